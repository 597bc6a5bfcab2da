"""Contingency reserve: what a part of the network needs after an outage, whatever its flows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ....milp.expression import LinearExpression, require
from ....model.master import Master
from ....model.network.adequacy import Part, directions
from ....model.owners import owner_of
from ....study.arrays import Complexes, Flags, Floats, Ints
from .contingencies import PostContingencyState
from .contingency_variables import ContingencyVariables, Offers, in_columns
from .headroom import Envelopes

_FEW_UNITS = 8  # with more outages of units than this, their rows start at the peak step only
# The big-M of a tie line is a multiple of the load behind it, and of the load that can shift.
_BIG_M_PER_LOAD, _BIG_M_PER_SHIFTABLE = 1.5, 3
_ROUNDING = 1e-9  # of the typical power
_NEGLIGIBLE_LOAD = 1e-3  # of the typical power
_LOSS_MARGIN_PER_GAP, _LEAST_LOSS_MARGIN = 5, 1e-4  # as shares of the losses


@dataclass(frozen=True, eq=False)
class _Rows:
    """The reserve rows of one part, by step. A row's number is -1 until it is added."""

    rows: Ints
    need: Floats  # its bound without losses
    loss: Floats  # as AC power flow last found them


# An outage, and the areas that form one part of the network after it.
_Key = tuple[ContingencyVariables, tuple[int, ...]]


class Reserves:
    """The reserve constraints, for each outage, part of the network and step.

        sum of P[u] + relief >= D - G + L
        D * sum of f[u] + relief >= D        (only in a part without a grid)
        relief = lost + offered + M * sum of z[b]

    The sums over u are over the units that remain in the part. P is the most that one can give
    after the outage, and f its grid-forming strength. D is the load, G what fixed units and grids
    can give, and L the losses that AC power flow found. lost and offered are MW of load that need
    no supply. z is 1 if the tie line b joins the part to the rest, and M is a big-M.

    Source: the first row is the dynamic reserve of Mashayekh et al. (2018), equations (30) to (32).
    Its use for any part of the network, the losses and the second row are our own.
    """

    def __init__(self, master: Master, envelopes: Envelopes, offers: Offers) -> None:
        self._master, self._study, self._builder = master, master.study, master.builder
        self._envelopes, self._offers = envelopes, offers
        shiftable = (self._study.demand.real - self._study.least_demand).max(axis=1).sum()
        self._flexible = _BIG_M_PER_SHIFTABLE * shiftable + _BIG_M_PER_LOAD * self._study.driven_mva
        self._rows: dict[_Key, dict[complex, _Rows]] = {}  # by direction; 1 is active power

    def add_up_front(
        self, all_outage_vars: Sequence[ContingencyVariables], for_branches: bool
    ) -> None:
        """Add the rows that almost every study needs, before the first solve."""
        study, peak = self._study, np.array([self._study.peak_step])
        singles = {
            outage_vars.contingency.outage.units[0]: outage_vars
            for outage_vars in all_outage_vars
            if outage_vars.contingency.outage.units
            and len(outage_vars.contingency.outage.members) == 1
        }
        for outage_vars in all_outage_vars:
            outage = outage_vars.contingency.outage
            sources = [study.units[k].node for k in outage.units]
            sources += [study.connections[k].node for k in outage.connections]
            if sources:
                topology = outage_vars.contingency.topology
                steps = peak if outage.units and len(singles) > _FEW_UNITS else study.timeline.steps
                for zone in np.unique(topology.zone[topology.area[sources]]):
                    self.add(outage_vars, np.flatnonzero(topology.zone == zone), steps)
            elif outage.branches and for_branches:
                topology = outage_vars.contingency.topology
                sides = np.unique(topology.area[topology.grid.ends[:, list(outage.branches)]])
                for area in sides if len(sides) > 1 else ():
                    self.add(outage_vars, np.array([area]), peak)
        if singles:
            self._add_spare_cuts(singles)

    def add(self, outage_vars: ContingencyVariables, areas: Ints, steps: Ints) -> bool:
        """Add the rows of a part at those steps that lack them. Returns whether any is new."""
        contingency = outage_vars.contingency
        loads, load, net_load = _needs(contingency, areas)
        if not loads.any() or not np.isfinite(net_load).all():
            return False
        reserve = self._of(outage_vars, areas, 1)
        if not len(new := steps[reserve.rows[steps] < 0]):
            return False
        relief = self._relief([outage_vars], areas, loads, new, self._big_m(load))
        supply, forming = self._supply(contingency, areas, new)
        for k in (k for k in self._master.flexible_demands if loads[k]):
            supply -= (
                self._master.flexible_demands[k].wanted
                - LinearExpression(self._study.least_demand[k])
            ).at(new)
        builder = self._builder.of(owner_of(contingency.outage))
        rows = require(builder, "contingency_reserve", supply + relief, lower=net_load[new])
        self._record(reserve, new, rows)
        if not contingency.topology.on_grid[areas].any() and not (forming.constant >= 1).all():
            formed = forming * load[new] + relief
            require(builder, "contingency_grid_forming", formed, lower=load[new])
        return True

    def add_apparent(
        self, outage_vars: ContingencyVariables, areas: Ints, failing: Ints, x: Floats
    ) -> bool:
        """Add reserve rows along directions w in the P-Q plane. Returns whether any is new.

            the most that the remaining sources give along w + relief along w >= Re(conj(w) * S)

        S is the part's complex load. The directions are those in which `x` is furthest short at a
        failing step. The rows go in at all steps, or the next design would fail at others. Source:
        our own.
        """
        study, contingency, steps = self._study, outage_vars.contingency, self._study.timeline.steps
        loads, load, _ = _needs(contingency, areas)
        known = self._rows.get((outage_vars, tuple(areas.tolist())), {})
        if not (new := [way for way in directions(study) if way not in known]) or not loads.any():
            return False
        topology = contingency.topology
        left = [unit.capacity if unit else None for unit in self._envelopes.after(contingency)]
        inside = np.isin(topology.area, areas)
        part = Part(
            study, topology, inside, loads, left, contingency.fixed_lost, contingency.connected
        )
        x = self._builder.program.padded(x)
        short = np.array([part.need(way) - part.supply(way).values(x) for way in new])[:, failing]
        if not (broken := short.max(axis=0) > 0).any():
            return False
        relief = self._relief([outage_vars], areas, loads, steps, self._big_m(load))
        builder = self._builder.of(owner_of(contingency.outage))
        for direction in (new[k] for k in np.unique(short.argmax(axis=0)[broken])):
            total = part.supply(direction) + relief * part.per_mw(direction).max(axis=0)
            at = np.flatnonzero((need := part.need(direction)) > 0)
            rows = require(builder, "contingency_apparent_reserve", total.at(at), lower=need[at])
            self._record(self._of(outage_vars, areas, direction), at, rows)
        return True

    def _big_m(self, load: Floats) -> Floats:
        return _BIG_M_PER_LOAD * load + self._flexible

    def _of(self, outage_vars: ContingencyVariables, areas: Ints, direction: complex) -> _Rows:
        count, part = len(self._study.timeline), (outage_vars, tuple(areas.tolist()))
        empty = _Rows(np.full(count, -1), np.zeros(count), np.zeros(count))
        return self._rows.setdefault(part, {}).setdefault(direction, empty)

    def _record(self, reserve: _Rows, steps: Ints, rows: Ints) -> None:
        reserve.rows[steps] = rows
        reserve.need[steps] = self._builder.program.row_lower[reserve.rows[steps]]

    def note_losses(
        self, outage_vars: ContingencyVariables, areas: Ints, steps: Ints, loss: Complexes
    ) -> None:
        for direction, reserve in self._rows.get((outage_vars, tuple(areas.tolist())), {}).items():
            reserve.loss[steps] = (loss * np.conj(direction)).real.clip(0)

    def cover_losses(self, outage_vars: ContingencyVariables, areas: Ints) -> Flags:
        """Raise the rows by the losses that were noted. Returns, by step, whether any rose."""
        lower, rose = self._builder.program.row_lower, np.zeros(len(self._study.timeline), bool)
        for reserve in self._rows.get((outage_vars, tuple(areas.tolist())), {}).values():
            short = (
                reserve.need + reserve.loss
                > lower[reserve.rows] + _ROUNDING * self._study.power_scale
            )
            short &= reserve.rows >= 0
            # Add a margin, because the losses will change with the dispatch.
            margin = 1 + _LOSS_MARGIN_PER_GAP * self._study.options.gap + _LEAST_LOSS_MARGIN
            self._builder.program.set_row_bounds(
                reserve.rows[short], (reserve.need + reserve.loss * margin)[short]
            )
            rose |= short
        return rose

    def reopen(self) -> None:
        """Choose builds against the latest losses, and not the highest of any design so far."""
        for reserve in (reserve for part in self._rows.values() for reserve in part.values()):
            added = reserve.rows >= 0
            self._builder.program.set_row_bounds(
                reserve.rows[added], (reserve.need + reserve.loss)[added]
            )

    def _add_spare_cuts(self, singles: dict[int, ContingencyVariables]) -> None:
        """Add valid inequalities that the outages of units imply, but their LP relaxation does not.

        In the relaxation, many fractions of units hardly suffer from losing one. Let S be the size
        of each unit online, capped at the net load D. With integer commitment:

            sum of S - max of S >= D   implies   sum of S / (D + S) >= 1

        A unit that cannot fail, or is of free size and not committed, counts as its emergency
        capacity over D. Likewise, a zone without a grid needs two grid-forming units online, or one
        that cannot fail. Both rows have the relief of the reserve rows. Source: our own.
        """
        study, steps = self._study, self._study.timeline.steps
        contingency = next(iter(singles.values())).contingency
        topology = contingency.topology
        zones = topology.zone[topology.area[[unit.node for unit in study.units]]]
        for zone in np.unique(zones[list(singles)]):
            areas, members = np.flatnonzero(topology.zone == zone), np.flatnonzero(zones == zone)
            all_outage_vars = [singles[k] for k in members.tolist() if k in singles]
            loads, load, net_load = _needs(contingency, areas)
            if any(
                (outage_vars.contingency.unsuppliable & loads).any()
                for outage_vars in all_outage_vars
            ):
                continue
            short = steps[net_load > _NEGLIGIBLE_LOAD * study.power_scale]
            if not loads.any() or not len(short):
                continue
            relief, need = self._relief(all_outage_vars, areas, loads, short, load), net_load[short]
            capacity = sum(
                (self._spare_term(k, k in singles, short, need) for k in members.tolist()), relief
            )
            require(self._builder, "spare_capacity_cut", capacity, lower=need)
            formers = LinearExpression(np.zeros(len(short)))
            for k in (k for k in members.tolist() if study.units[k].grid_forming):
                formers += self._master.units[k].online.at(short) * (0.5 if k in singles else 1)
            if not topology.on_grid[areas].any() and not (formers.constant >= 1).all():
                require(
                    self._builder,
                    "spare_grid_forming_cut",
                    formers * load[short] + relief,
                    lower=load[short],
                )

    def _spare_term(self, k: int, fails: bool, steps: Ints, need: Floats) -> LinearExpression:
        """A unit's term in the spare capacity cut, multiplied by the net load."""
        model = self._master.units[k]
        if fails and (model.online.parts or not model.unit.investment):
            size = model.unit.size_mw * self._study.timeline.values(model.unit.profile)[steps]
            size = np.minimum(size, need)
            return model.online.at(steps) * (need * size / (need + size))
        return self._envelopes.most(k, False).at(steps)

    def _relief(
        self,
        all_outage_vars: Sequence[ContingencyVariables],
        areas: Ints,
        loads: Flags,
        steps: Ints,
        big_m: Floats,
    ) -> LinearExpression:
        """The MW that need no supply from within: lost, offered, or fed across the boundary."""
        contingency, demand = all_outage_vars[0].contingency, self._study.demand.real.clip(0)
        topology, parts = contingency.topology, []
        start, end = np.isin(topology.area[topology.grid.ends[:, topology.ties]], areas)
        for tie in topology.ties[start != end].tolist():
            column = np.full(len(steps), all_outage_vars[0].choice(tie))
            parts.append(in_columns(self._master, column) * big_m[steps])
        loaded = np.unique(contingency.load_area[loads]).tolist()
        parts += [
            outage_vars.lost(area, steps) for outage_vars in all_outage_vars for area in loaded
        ]
        parts += [(free * demand[k]).at(steps) for k, free in self._offers.free.items() if loads[k]]
        return sum(parts, LinearExpression(np.zeros(len(steps))))

    def _supply(
        self, contingency: PostContingencyState, areas: Ints, steps: Ints
    ) -> tuple[LinearExpression, LinearExpression]:
        supply = forming = LinearExpression(np.zeros(len(steps)))
        for k, envelope in enumerate(self._envelopes.after(contingency)):
            if envelope and contingency.topology.area[self._study.units[k].node] in areas:
                supply += self._envelopes.most(k, k in contingency.stopped).at(steps)
                if envelope.forming:
                    forming += envelope.forming.at(steps)
        return supply, forming


def _needs(contingency: PostContingencyState, areas: Ints) -> tuple[Flags, Floats, Floats]:
    """The loads of a part, their least MW by step, and the net load for dispatchable units.

    Fixed consumption is left to `cover_losses`, because a de-energised part has none.
    """
    study, area = contingency.study, contingency.topology.area
    loads = np.isin(contingency.load_area, areas) & ~contingency.unsuppliable & ~study.interruptible
    fixed = np.isin(area[[unit.node for unit in study.fixed_units]], areas)
    grids = np.isin(area[[grid.node for grid in study.connections]], areas) & contingency.connected
    imports = sum(study.connections[k].after_outage.max_p_mw for k in np.flatnonzero(grids))
    demand = study.least_demand[loads]
    given = contingency.fixed_output[fixed].real.clip(0).sum(axis=0) + imports
    return loads, demand.clip(0).sum(axis=0), demand.sum(axis=0) - given
