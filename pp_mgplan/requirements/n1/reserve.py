"""Reserve rows: what a part of the network needs after an outage, ignoring its inner limits.

They are the dynamic reserve of Mashayekh et al., stated for any part of the network.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...milp.amount import Amount, require
from ...model.master import Master
from ...study.arrays import Flags, Floats, Ints
from .ledger import Ledger, Offers, amount
from .outages import Aftermath
from .room import Envelopes

_FEW = 8  # with more outages of units than this, their own rows start at the peak only


class Reserves:
    def __init__(self, master: Master, envelopes: Envelopes, offers: Offers) -> None:
        self._master, self._study, self._algebra = master, master.study, master.algebra
        self._envelopes, self._offers = envelopes, offers
        shiftable = (self._study.demand.real - self._study.least_demand).max(axis=1).sum()
        self._flexible = 3 * shiftable + 1.5 * self._study.driven_mva
        self._rows: dict[tuple[Ledger, tuple[int, ...]], tuple[Ints, Floats]] = {}

    def add_up_front(self, ledgers: Sequence[Ledger], for_branches: bool) -> None:
        study, peak = self._study, np.array([self._study.peak_step])
        singles = {
            ledger.aftermath.outage.units[0]: ledger
            for ledger in ledgers
            if ledger.aftermath.outage.units and len(ledger.aftermath.outage.members) == 1
        }
        for ledger in ledgers:
            outage = ledger.aftermath.outage
            sources = [study.units[k].node for k in outage.units]
            sources += [study.connections[k].node for k in outage.connections]
            if sources:
                topology = ledger.aftermath.topology
                steps = peak if outage.units and len(singles) > _FEW else study.timeline.steps
                for zone in np.unique(topology.zone[topology.area[sources]]):
                    self.add(ledger, np.flatnonzero(topology.zone == zone), steps)
            elif outage.branches and for_branches:
                topology = ledger.aftermath.topology
                sides = np.unique(topology.area[topology.grid.ends[:, list(outage.branches)]])
                for area in sides if len(sides) > 1 else ():
                    self.add(ledger, np.array([area]), peak)
        if singles:
            self._need_a_spare(singles)

    def add(self, ledger: Ledger, areas: Ints, steps: Ints) -> bool:
        """Unless a line joins it to the rest, a part needs its own capacity and a grid-forming
        unit. Returns whether any row is new."""
        aftermath, count = ledger.aftermath, len(self._study.timeline)
        loads, load, net_load = _needs(aftermath, areas)
        if not loads.any() or not np.isfinite(net_load).all():
            return False
        empty = np.full(count, -1), np.zeros(count)
        rows, need = self._rows.setdefault((ledger, tuple(areas.tolist())), empty)
        if not len(new := steps[rows[steps] < 0]):
            return False
        relief = self._relief([ledger], areas, loads, new, 1.5 * load + self._flexible)
        supply, forming = self._supply(aftermath, areas, new)
        for k in (k for k in self._master.draws if loads[k]):
            supply -= (self._master.draws[k].wanted - Amount(self._study.least_demand[k])).at(new)
        rows[new] = require(self._algebra, "reserve", supply + relief, lower=net_load[new])
        need[new] = self._algebra.program.row_lower[rows[new]]
        if not aftermath.topology.on_grid[areas].any() and not (forming.constant >= 1).all():
            require(self._algebra, "forming_reserve", forming * load[new] + relief, lower=load[new])
        return True

    def cover_losses(self, ledger: Ledger, areas: Ints, steps: Ints, loss: Floats) -> Flags:
        """Raise rows by the losses that AC power flow found; which ones rose."""
        if (key := (ledger, tuple(areas.tolist()))) not in self._rows:
            return np.zeros(len(steps), dtype=bool)
        rows, need = self._rows[key][0][steps], self._rows[key][1][steps]
        lower = self._algebra.program.row_lower
        short = (rows >= 0) & (need + loss > lower[rows] + 1e-9 * self._study.power_scale)
        # A little more, as the losses will move with the dispatch.
        lower[rows[short]] = (need + loss * (1 + 5 * self._study.options.gap + 1e-4))[short]
        return short

    def _need_a_spare(self, singles: dict[int, Ledger]) -> None:
        """Rows that all outages of units imply together, but their LP relaxation does not.

        There, many fractions of units hardly suffer from losing one. With whole units of size S,
        capped at the load D, sum S - max S >= D gives sum S / (D + S) >= 1.
        """
        study, steps = self._study, self._study.timeline.steps
        aftermath = next(iter(singles.values())).aftermath
        topology = aftermath.topology
        zones = topology.zone[topology.area[[unit.node for unit in study.units]]]
        for zone in np.unique(zones[list(singles)]):
            areas, members = np.flatnonzero(topology.zone == zone), np.flatnonzero(zones == zone)
            ledgers = [singles[k] for k in members.tolist() if k in singles]
            loads, load, net_load = _needs(aftermath, areas)
            if any((ledger.aftermath.hopeless & loads).any() for ledger in ledgers):
                continue
            if not loads.any() or not len(short := steps[net_load > 1e-3 * study.power_scale]):
                continue
            relief, need = self._relief(ledgers, areas, loads, short, load), net_load[short]
            worth = sum(
                (self._worth(k, k in singles, short, need) for k in members.tolist()), relief
            )
            require(self._algebra, "spare_capacity", worth, lower=need)
            formers = Amount(np.zeros(len(short)))
            for k in (k for k in members.tolist() if study.units[k].grid_forming):
                formers += self._master.units[k].online.at(short) * (0.5 if k in singles else 1)
            if not topology.on_grid[areas].any() and not (formers.constant >= 1).all():
                require(
                    self._algebra, "spare_former", formers * load[short] + relief, lower=load[short]
                )

    def _worth(self, k: int, fails: bool, steps: Ints, need: Floats) -> Amount:
        model = self._master.units[k]
        if fails and (model.online.parts or not model.unit.investment):
            size = model.unit.size_mw * self._study.timeline.values(model.unit.profile)[steps]
            size = np.minimum(size, need)
            return model.online.at(steps) * (need * size / (need + size))
        return self._envelopes.most(k, False).at(steps)

    def _relief(
        self, ledgers: Sequence[Ledger], areas: Ints, loads: Flags, steps: Ints, per_link: Floats
    ) -> Amount:
        """The MW that need no supply from within: lost, offered, or fed across the boundary."""
        aftermath, demand = ledgers[0].aftermath, self._study.demand.real.clip(0)
        topology, parts = aftermath.topology, []
        start, end = np.isin(topology.area[topology.grid.ends[:, topology.ties]], areas)
        for tie in topology.ties[start != end].tolist():
            column = np.full(len(steps), ledgers[0].choice(tie))
            parts.append(amount(self._master, column) * per_link[steps])
        loaded = np.unique(aftermath.load_area[loads]).tolist()
        parts += [ledger.lost(area, steps) for ledger in ledgers for area in loaded]
        parts += [(free * demand[k]).at(steps) for k, free in self._offers.free.items() if loads[k]]
        return sum(parts, Amount(np.zeros(len(steps))))

    def _supply(self, aftermath: Aftermath, areas: Ints, steps: Ints) -> tuple[Amount, Amount]:
        supply = forming = Amount(np.zeros(len(steps)))
        for k, envelope in enumerate(self._envelopes.after(aftermath)):
            if envelope and aftermath.topology.area[self._study.units[k].node] in areas:
                supply += self._envelopes.most(k, k in aftermath.stopped).at(steps)
                if envelope.forming:
                    forming += envelope.forming.at(steps)
        return supply, forming


def _needs(aftermath: Aftermath, areas: Ints) -> tuple[Flags, Floats, Floats]:
    """The loads of a part; by step their least MW, and what is left of that for dispatchable units.

    Fixed consumption is left to `cover_losses`, as a part without voltage has none.
    """
    study, area = aftermath.study, aftermath.topology.area
    loads = np.isin(aftermath.load_area, areas) & ~aftermath.hopeless & ~study.interruptible
    fixed = np.isin(area[[unit.node for unit in study.fixed_units]], areas)
    grids = np.isin(area[[grid.node for grid in study.connections]], areas) & aftermath.connected
    imports = sum(study.connections[k].max_p_mw for k in np.flatnonzero(grids))
    demand = study.least_demand[loads]
    given = aftermath.fixed_output[fixed].real.clip(0).sum(axis=0) + imports
    return loads, demand.clip(0).sum(axis=0), demand.sum(axis=0) - given
