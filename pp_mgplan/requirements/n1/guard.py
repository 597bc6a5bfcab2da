"""What N-1 puts into the master: reserve rows, and whole states where those are not enough."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ...milp.algebra import Expression, Variables
from ...milp.amount import Amount
from ...model.cost_curves import pay_hourly
from ...model.injections import NUDGE
from ...model.master import Master
from ...physics.topology import Topology
from ...study.arrays import Flags, Floats, Ints
from ...study.outages import Response
from ...study.solution import Design
from .block import OutageBlock
from .outages import Aftermath, emergency_grid, list_outages
from .room import Envelopes
from .settings import Settings


@dataclass(eq=False)
class Watch:
    """One outage's part of the master."""

    aftermath: Aftermath
    lost: dict[int, Ints] = field(default_factory=dict)  # columns, by area and step
    switches: dict[int, int] = field(default_factory=dict)  # columns, by branch
    reserves: dict[tuple[int, ...], tuple[Ints, Floats]] = field(default_factory=dict)
    blocks: list[OutageBlock] = field(default_factory=list)
    covered: bool = False  # its reserve rows have been given their losses once

    def modelled(self) -> Flags:
        steps = self.aftermath.study.timeline.steps
        return np.isin(steps, [step for block in self.blocks for step in block.steps])

    def design(self, design: Design, x: Floats) -> Design:
        """With the switches that the master closes after this outage."""
        built = design.built.copy()
        built[list(self.switches)] = x[list(self.switches.values())] > 0.5
        return replace(design, built=built)


class Guard:
    def __init__(self, master: Master, settings: Settings) -> None:
        self.master, self.settings, self.study = master, settings, master.study
        study, self._algebra = master.study, master.algebra
        grid = emergency_grid(study, settings)
        shared = Topology(grid, study.connections, study.fixed_units, study.units)
        self.watches = [
            Watch(Aftermath(study, grid, o, shared)) for o in list_outages(study, settings)
        ]
        self.responses: dict[OutageBlock, Response] = {}  # in the trial being examined
        self._envelopes = Envelopes(master, settings)
        self._offers = {
            k: self._offer(k)
            for k, load in enumerate(study.loads)
            if load.outage_price_per_mwh is not None
        }
        for watch in self.watches:
            if study.options.method == "extensive":
                self.add_states(watch, study.timeline.steps).network.limits.add_all()
            elif study.options.method != "scenario":
                self._up_front(watch)
        if study.options.method == "extensive":
            master.network.limits.add_all()

    def _offer(self, k: int) -> tuple[Amount, Amount]:
        """The share of a load that is paid to go after any outage, and that with what is shed."""
        study, algebra = self.study, self._algebra
        paid = Amount.of(algebra.variables("offered", study.timeline.steps, 0, 1, scale=1))
        pay_hourly(algebra, study, paid, self._offer_price(k))
        for term in self.master.shed:
            if term.owner == k and (term.columns >= 0).any():
                columns = np.where(term.columns >= 0, term.columns, paid.parts[0][1].columns)
                return paid, paid + self._amount(columns)  # a stand-in where there is no demand
        return paid, paid

    def _offer_price(self, k: int) -> Floats:
        return (self.study.loads[k].outage_price_per_mwh or 0.0) * self.study.demand[k].real.clip(0)

    def offered(self, x: Floats) -> Floats:
        shares = np.zeros(self.study.demand.shape)
        for k, (_, free) in self._offers.items():
            shares[k] = free.values(x).clip(0, 1)
        return shares

    def offer_costs(self, x: Floats) -> dict[str, float]:
        hourly = sum(paid.values(x) * self._offer_price(k) for k, (paid, _) in self._offers.items())
        return (
            {"outage_curtailment": float(hourly @ self.study.timeline.weight_h)}
            if self._offers
            else {}
        )

    def conceded(self, watch: Watch) -> Floats:
        """By step: the MW that the master has found it cannot save."""
        upper = np.append(self._algebra.program.upper, 0)
        return sum(
            (upper[columns] for columns in watch.lost.values()), np.zeros(len(self.study.timeline))
        )

    def _amount(self, columns: Ints) -> Amount:
        return Amount.of(Variables(map(self._algebra.variable, columns.tolist()), columns))

    def _lost(self, watch: Watch, area: int, steps: Ints) -> Amount:
        columns = watch.lost.setdefault(area, np.full(len(self.study.timeline), -1))
        if len(new := steps[columns[steps] < 0]):
            columns[new] = self._algebra.variables("lost", new, 0, 0).columns
            self._algebra.program.priority[columns[new]] = self.study.timeline.weight_h[new]
        return self._amount(columns[steps])

    def _choice(self, watch: Watch, branch: int) -> int:
        """The column that says whether a candidate stands, or a switch closes after this outage."""
        if branch in self.master.built:
            return self.master.built[branch]
        if branch not in watch.switches:
            program = self._algebra.program
            column = self._algebra.column(self._algebra.design_variable("closes", 1, integer=True))
            program.nudge[column] = NUDGE * program.cost_scale
            watch.switches[branch] = column
            self.master.switches.append(column)
        return watch.switches[branch]

    def _up_front(self, watch: Watch) -> None:
        """Reserve for a source at every step; for a part that a branch cuts off, at the peak."""
        outage, study = watch.aftermath.outage, self.study
        if outage.branches and (self.settings.switching or not self.master.built):
            return
        topology = watch.aftermath.topology
        sources = [study.units[k] for k in outage.units] + [
            study.connections[k] for k in outage.connections
        ]
        for zone in {topology.zone[topology.area[source.node]] for source in sources}:
            self.add_reserve(watch, np.flatnonzero(topology.zone == zone), study.timeline.steps)
        if outage.branches and topology.areas > self.master.topology.areas:
            for area in np.unique(topology.area[topology.grid.ends[:, list(outage.branches)]]):
                self.add_reserve(watch, np.array([area]), np.array([study.peak_step]))

    def add_reserve(self, watch: Watch, areas: Ints, steps: Ints) -> Flags:
        """Unless a line joins it to the rest, a part needs its own capacity and grid-forming unit.

        This is the dynamic reserve of Mashayekh et al., for any part of the network. Returns
        which of the `steps` got their rows now.
        """
        aftermath, study, count = watch.aftermath, self.study, len(self.study.timeline)
        topology, key = aftermath.topology, tuple(areas.tolist())
        loads = np.isin(aftermath.load_area, areas) & ~aftermath.hopeless
        grids = [
            c
            for c, kept in zip(study.connections, aftermath.connected, strict=True)
            if kept and topology.area[c.node] in areas
        ]
        imports = sum(grid.max_p_mw for grid in grids)
        if not loads.any() or imports == np.inf:
            return np.zeros(len(steps), dtype=bool)
        rows, need = watch.reserves.setdefault(key, (np.full(count, -1), np.zeros(count)))
        fresh = rows[steps] < 0
        if not len(new := steps[fresh]):
            return fresh
        demand = study.demand[:, new].real * loads[:, None]
        load = demand.clip(0).sum(axis=0)
        fixed = np.isin(topology.area[[unit.node for unit in study.fixed_units]], areas)
        net_load = (
            demand.sum(axis=0)
            - aftermath.fixed_output[fixed][:, new].real.clip(0).sum(axis=0)
            - imports
        )
        relief = self._relief(watch, areas, loads, new, load)
        supply, forming = self._supply(aftermath, areas, new)
        # Fixed consumption is left to the offset, as a dark part has none.
        rows[new] = self._algebra.require(
            "reserve", (supply[s] + relief[s] >= n for s, n in enumerate(net_load.tolist()))
        )
        need[new] = self._algebra.program.row_lower[rows[new]]
        if not grids and not (forming.constant >= 1).all():
            self._algebra.require(
                "forming_reserve",
                (n * forming[s] + relief[s] >= n for s, n in enumerate(load.tolist())),
            )
        return fresh

    def _relief(
        self, watch: Watch, areas: Ints, loads: Flags, steps: Ints, load: Floats
    ) -> list[Expression]:
        """The MW that need no supply from within: lost, offered, or fed across the boundary."""
        topology, study = watch.aftermath.topology, self.study
        start, end = np.isin(topology.area[topology.grid.ends[:, topology.ties]], areas)
        links = sum(
            self._algebra.variable(self._choice(watch, tie))
            for tie in topology.ties[start != end].tolist()
        )
        lost = [
            self._lost(watch, area, steps)
            for area in np.unique(watch.aftermath.load_area[loads]).tolist()
        ]
        offers = [
            (free, study.demand[k].real.clip(0).tolist())
            for k, (_, free) in self._offers.items()
            if loads[k]
        ]
        return [
            sum(part[s] for part in lost)
            + sum(free[t] * mw[t] for free, mw in offers)
            + 1.5 * load.item(s) * links
            for s, t in enumerate(steps.tolist())
        ]

    def _supply(
        self, aftermath: Aftermath, areas: Ints, steps: Ints
    ) -> tuple[list[Expression], Amount]:
        limits, forming = [], Amount(np.zeros(len(steps)))
        for k, envelope in enumerate(self._envelopes.after(aftermath)):
            if envelope and aftermath.topology.area[self.study.units[k].node] in areas:
                if most := self._envelopes.most(k, k in aftermath.outage.units):
                    limits.append((most[0], most[1].tolist()))
                forming += envelope.forming.at(steps) if envelope.forming else forming * 0
        return [sum(share[t] * most[t] for most, share in limits) for t in steps.tolist()], forming

    def cover_losses(self, watch: Watch, areas: Ints, steps: Ints, loss: Floats) -> Flags:
        """Raise reserve rows by the losses that AC power flow found; which ones rose."""
        if (key := tuple(areas.tolist())) not in watch.reserves:
            return np.zeros(len(steps), dtype=bool)
        rows, need = (part[steps] for part in watch.reserves[key])
        lower = self._algebra.program.row_lower
        short = (rows >= 0) & (need + loss > lower[rows] + 1e-9 * self.study.power_scale)
        # A little more, as the losses will move with the dispatch.
        lower[rows[short]] = (need + loss * (1 + 5 * self.study.options.gap + 1e-4))[short]
        return short

    def add_states(self, watch: Watch, steps: Ints) -> OutageBlock:
        aftermath, topology = watch.aftermath, watch.aftermath.topology
        envelopes = [
            envelope and envelope.at(steps) for envelope in self._envelopes.after(aftermath)
        ]
        built = {branch: self._choice(watch, branch) for branch in topology.options.tolist()}

        def offered(load: int) -> Amount | None:
            return self._offers[load][1].at(steps) if load in self._offers else None

        def lost(area: int) -> Amount:
            return self._lost(watch, area, steps)

        watch.blocks.append(
            OutageBlock(self._algebra, aftermath, topology, steps, envelopes, built, lost, offered)
        )
        return watch.blocks[-1]
