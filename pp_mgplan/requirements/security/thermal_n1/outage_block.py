"""Some starts of a thermal outage: heat and cooling, and the electricity that they depend on."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ....milp.builder import ModelBuilder
from ....milp.expression import LinearExpression, limit, require
from ....model.owners import owner_of
from ....physics.topology import Topology
from ....study.arrays import Flags, Floats, Ints
from ....study.errors import Violation
from ....study.solution import Design
from ..islanding.island_block import IslandBlock
from ..islanding.island_units import Windows
from .thermal_outages import ThermalOutage
from .thermal_states import ThermalStates


class _Electricity(IslandBlock):
    """The network and its units through an outage, with the external grids still connected."""

    def recovered_heat(self) -> list[tuple[int, LinearExpression]]:
        study, steps = self._rules.study, self.windows.steps
        output = study.fixed_output.real[:, steps].clip(0) * ~self._rules.fixed_lost[:, None]
        powers = [model.p for model in self._units] + [
            self.network.energised(unit.node) * p_mw
            for unit, p_mw in zip(study.fixed_units, output, strict=True)
        ]
        return [
            (unit.bus, p * unit.heat_per_mwh)
            for unit, p in zip(study.sources, powers, strict=True)
            if unit.heat_per_mwh
        ]


class OutageBlock:
    """`ThermalStates`, tied to an `IslandBlock` on `topology`. In each state:

        recovered heat = heat_per_mwh * the output of a generator in this state
        the intake of an electric converter = what the network serves of it
        shed[l] <= the shedding of normal operation + demand[l] * cut
        intake <= rating * (1 - cut)

    l is an electric load. So electric load is never shed to run a converter. The binary `cut`
    exists only after the outage of an engine, once for each zone with electric converters.

    Without a `topology` there is no network. Electricity then goes on as in normal operation if it
    can, and is otherwise not used for heat at all. Source: our own.

    `excess_mw` is by how much a state breaks these ties. It is held at zero unless `elastic`.
    """

    def __init__(
        self,
        builder: ModelBuilder,
        outage: ThermalOutage,
        starts: Ints,
        topology: Topology | None,
        built: Mapping[int, int],
        elastic: bool = False,
    ) -> None:
        self._builder, self._outage, self.starts = builder, outage, starts
        rules, before = outage.rules, outage.before
        self.windows = Windows.of(rules, starts, rules.length)
        self.electricity, steps = None, self.windows.steps
        self._most_excess = np.inf if elastic else 0.0
        self.excess_mw = LinearExpression(np.zeros(len(steps)))
        as_planned = float(not outage.disturbs_electricity)
        recovered = [(bus, heat.at(steps) * as_planned) for bus, heat in before.recovered]
        if topology:
            self.electricity = _Electricity(
                builder, rules, topology, starts, before.electric, built, rules.length
            )
            recovered = self.electricity.recovered_heat()
        with builder.program.setting(rules.setting):
            self._thermal = ThermalStates(
                builder, rules.study, self.windows, before.equipment, recovered
            )
            if topology and self.electricity:
                self._supply_converters(self.electricity, topology)
            else:
                for k, intake in self._thermal.electricity_mw.items():
                    planned = before.equipment[k].intake.at(steps) * as_planned
                    limit(builder, "outage_intake_as_planned", intake, planned)
                    self.excess_mw += planned - intake
        self.lost_mw = self._thermal.lost_mw

    def _supply_converters(self, electricity: _Electricity, topology: Topology) -> None:
        study, steps, before = self._outage.rules.study, self.windows.steps, self._outage.before
        place = {(load.et, load.element): k for k, load in enumerate(study.loads)}
        zones = topology.zone[topology.area[[load.node for load in study.loads]]]
        cuts: dict[int, LinearExpression] = {}
        for k, intake in self._thermal.electricity_mw.items():
            builder = self._builder.of(owner_of(study.equipment[k]))
            load = place[owner_of(study.equipment[k])]
            rating = before.electric.wanted[load].at(steps)
            served = rating - electricity.shed_mw[load]
            require(builder, "outage_intake_definition", intake - served, 0, 0)
            if zones[load] not in cuts:
                cuts[zones[load]] = self._cut(builder)
            allowed = rating - cuts[zones[load]] * rating.constant
            limit(builder, "outage_intake_unless_cut", intake, allowed)
        for k, own in enumerate(study.loads):
            if zones[k] in cuts and not own.driven:
                self._keep_served(k, electricity.shed_mw[k], cuts[zones[k]])

    def _cut(self, builder: ModelBuilder) -> LinearExpression:
        steps = self.windows.steps
        if not self._outage.of_engine:
            return LinearExpression(np.zeros(len(steps)))
        return LinearExpression.of(builder.variables("outage_load_cut", steps, 0, 1, integer=True))

    def _keep_served(self, k: int, shed: LinearExpression, cut: LinearExpression) -> None:
        study, steps, before = self._outage.rules.study, self.windows.steps, self._outage.before
        builder, demand = self._builder.of(owner_of(study.loads[k])), study.demand[k].real.clip(0)
        excess = LinearExpression.of(
            builder.variables("outage_excess_shed_mw", steps, 0, self._most_excess)
        )
        allowed = excess + cut * (demand[steps] + study.loads[k].shiftable_share * demand.max())
        if k in before.shed_mw:
            allowed += before.shed_mw[k].at(steps)
        require(builder, "outage_electric_load_first", shed - allowed, upper=0)
        self.excess_mw += excess

    def by_start(self, by_state: Floats | Flags) -> Floats:
        """The sum over each outage's hours."""
        table = np.asarray(by_state, dtype=np.float64).reshape(len(self.starts), -1)
        return table @ self._outage.rules.hours

    def compare(
        self, x: Floats, design: Design, tolerance: float
    ) -> tuple[Flags, list[Violation], bool]:
        """By state, whether AC power flow confirms it; the violations; whether rows changed."""
        rules = self._outage.rules
        confirmed, violations, changed = np.ones(len(self.lost_mw), bool), list[Violation](), False
        if self.electricity:
            trajectory, violations, changed = self.electricity.compare(x, design, tolerance)
            confirmed = trajectory.response.ac_feasible
        if self._thermal.electricity_mw:
            with self._builder.program.setting(rules.setting):
                error = tolerance * rules.study.power_scale
                if self._thermal.forbid_both_directions(x, error):
                    return confirmed & False, violations, True
        return confirmed, violations, changed
