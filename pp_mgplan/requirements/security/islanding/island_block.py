"""Some lasting outages, state by state, on a network block."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ....milp.builder import ModelBuilder, Variables
from ....milp.expression import LinearExpression, limit, require_sums
from ....milp.program import Soft
from ....model.assets.flexible_demand import served_demand
from ....model.assets.grid_exchange import remaining_exchange
from ....model.network.injections import Source, Term, penalise, terms
from ....model.network.network_block import Network
from ....model.network.states import States, curtailment, shedding, voltage_support
from ....model.owners import owner_of
from ....physics.limits import broken
from ....physics.response import summarise
from ....physics.topology import Topology
from ....study.arrays import Floats, Ints
from ....study.errors import Violation
from ....study.outages import Response
from ....study.solution import Design
from .island_units import IslandUnit, Windows
from .outage_rules import OutageRules, PreOutageState
from .rescheduling import rescheduled

# The strengths of the tie-breaking costs. An area that is energised earns a reward.
_SHED_TIE_BREAKING, _ENERGISED_TIE_BREAKING = 10, -10
_CRITICAL_WEIGHT = 0.5  # in a diagnosis, for each typical power that is lost for an hour
_INTEGER_TOLERANCE = 1e-7


@dataclass(frozen=True, eq=False)
class IslandTrajectory:
    """The dispatch through some outages. Each array has one column for each state."""

    response: Response
    energy_mwh: Floats  # by unit, at the state's end


class IslandBlock:
    """A copy of the network for each state of some outages, with an `IslandUnit` for each unit.

    For each outage, beside the constraints of the network and of the units:

        sum over states k and critical loads l of hours[k] * shed[l, k] <= 0
        sum over states k and engines u of litres[u, k] <= fuel stock

    shed is in MW. The first row is added by `serve_the_critical`. Source: Nakiganda (2022),
    equations (6.12), for islanded operation. The fuel stock is our own.

    In the master the pre-outage state holds variables; in a subproblem it is numbers.
    """

    def __init__(
        self,
        builder: ModelBuilder,
        rules: OutageRules,
        topology: Topology,
        starts: Ints,
        normal: PreOutageState,
        built: Mapping[int, int],
        length: int,
    ) -> None:
        self._builder, self._rules, self._topology, self.starts = builder, rules, topology, starts
        self.windows = Windows.of(rules, starts, length)
        study, steps = rules.study, self.windows.steps
        with builder.program.setting(rules.setting):
            self._units = [
                IslandUnit(builder.of(owner_of(unit)), rules, self.windows, unit, before)
                for unit, before in zip(study.units, normal.units, strict=True)
            ]
            fixed = study.fixed_output[:, steps] * ~rules.fixed_lost[:, None]
            injections = voltage_support(builder, study, steps, rules.fixed_lost)
            injections += curtailment(builder, study, topology, steps, fixed)
            for k, (unit, model) in enumerate(zip(study.units, self._units, strict=True)):
                injections += terms(Source.UNIT, k, unit.node, model.p, model.q)
            for k in np.flatnonzero(rules.connected).tolist():
                of_grid = builder.of(owner_of(study.connections[k]))
                injections += remaining_exchange(of_grid, study, k, steps)
            flexible_demands = {}
            for k, planned in normal.wanted.items():
                wanted = rescheduled(self._of_load(k), rules, self.windows, k, planned)
                flexible_demands[k] = served_demand(builder, study, k, steps, wanted, False)
            self.shed_mw: list[LinearExpression] = []  # by load
            # The binary columns of the loads that can only be shed in full.
            self.switches = np.full((len(study.loads), len(steps)), -1)
            for k in range(len(study.loads)):
                term, short = (
                    (flexible_demands[k].term, flexible_demands[k].short)
                    if k in flexible_demands
                    else self._shedding(k)
                )
                if k in flexible_demands and rules.shed_whole[k]:
                    self._on_or_off(k, flexible_demands[k].served, short)
                injections.append(term)
                if k in normal.offered and rules.critical[k]:
                    short = self._beyond_offer(k, short, normal.offered[k])
                self.shed_mw.append(short)
            forming = {k: model.forming for k, model in enumerate(self._units) if model.forming}
            states = States(
                study,
                topology,
                steps,
                injections,
                forming,
                built,
                fixed,
                flexible_demands,
                normal.sizes,
            )
            self.network = Network(builder, states)
            self._couple_states()

    def _of_load(self, k: int) -> ModelBuilder:
        return self._builder.of(owner_of(self._rules.study.loads[k]))

    def _shedding(self, k: int) -> tuple[Term, LinearExpression]:
        builder, rules = self._of_load(k), self._rules
        in_full = rules.shed_whole[k] and not rules.critical[k]
        term = shedding(builder, rules.study, k, self.windows.steps, in_full)
        if in_full:
            self.switches[k] = term.columns
        penalise(builder, rules.study, term.columns[term.columns >= 0], _SHED_TIE_BREAKING)
        demand_mw = rules.study.demand[k, self.windows.steps].real.clip(0)
        return term, LinearExpression.of(Variables(builder, term.columns)) * demand_mw

    def _beyond_offer(
        self, k: int, short: LinearExpression, offered: LinearExpression
    ) -> LinearExpression:
        """The MW shed beyond the offered share: beyond >= shed - offered * demand."""
        steps, demand = self.windows.steps, self._rules.study.demand[k].real.clip(0)
        builder = self._of_load(k)
        beyond = LinearExpression.of(builder.variables("shed_beyond_offer_mw", steps))
        limit(builder, "shed_within_offer", short - beyond, (offered * demand).at(steps))
        return beyond

    def _on_or_off(self, k: int, served: LinearExpression, short: LinearExpression) -> None:
        """Shed the part F of a flexible load that cannot shift either in full or not at all.

        With a binary `off`: shed >= F * off, and served >= F * (1 - off).
        """
        builder, steps = self._of_load(k), self.windows.steps
        off = LinearExpression.of(builder.variables("island_load_off", steps, 0, 1, integer=True))
        self.switches[k] = off.columns
        firm = self._rules.study.least_demand[k, steps]
        limit(builder, "island_shed_if_off", off * firm, short)
        limit(builder, "island_served_if_on", LinearExpression(firm) - off * firm, served)

    def _couple_states(self) -> None:
        """Add what couples the states of an outage: ramps and the fuel stock."""
        builder, rules = self._builder, self._rules
        ones = LinearExpression(np.ones(len(self.windows.steps)))
        for reference in self._topology.reference_nodes:
            # Without a reward, the variable would be left fractional.
            if (energised := self.network.energised(reference)).parts:
                penalise(builder, rules.study, energised.columns, _ENERGISED_TIE_BREAKING)
        for unit, model in zip(rules.study.units, self._units, strict=True):
            model.limit_ramps(ones - self.network.energised(unit.node))
        if math.isfinite(rules.fuel_l):
            litres = sum((model.litres for model in self._units), ones * 0)
            by_outage = [(litres, self.windows.outage)]
            require_sums(builder, "island_fuel_stock", by_outage, upper=rules.fuel_l)

    def shed_mwh(self, weights: Floats) -> LinearExpression:
        """By state, the sum over the loads of their weight times the energy shed."""
        hours = self.windows.hours
        return LinearExpression.total(
            [mw * (hours * w) for mw, w in zip(self.shed_mw, weights, strict=True)],
            len(self.windows.steps),
        )

    def serve_the_critical(self) -> None:
        study, hours = self._rules.study, self._rules.ends_h[-1]

        def short(outage: int, mwh: float) -> Violation:
            text = f"{mwh:.4g} MWh of critical load are lost if the grid fails for {hours:g} h"
            return Violation("islanding", "net", None, int(self.starts[outage]), mwh, text)

        lost = [(self.shed_mwh(self._rules.critical.astype(float)), self.windows.outage)]
        soft = Soft(_CRITICAL_WEIGHT / study.power_scale, short)
        require_sums(self._builder, "island_critical_load", lost, upper=0, soft=soft)

    def compare(
        self, x: Floats, design: Design, tolerance: float
    ) -> tuple[IslandTrajectory, list[Violation], bool]:
        """The outages in `x` under AC power flow, their violations, and whether rows changed."""
        study, setting = self._rules.study, self._rules.setting
        shape = -1, len(self.windows.steps)
        online = np.reshape(
            [np.ceil(model.online.values(x) - _INTEGER_TOLERANCE) for model in self._units], shape
        )
        energy = np.reshape([model.energy.values(x) for model in self._units], shape)
        error = tolerance * study.power_scale
        with self._builder.program.setting(setting):
            operation = self.network.operation(x, np.minimum(online, design.count[:, None]) + 0.0)
            comparison = self.network.compare(x, design, operation, tolerance, 1.0)
            cut = [c.enforce(x, error) for model in self._units for c in model.circles]
            cut += [model.forbid_both_directions(x, error) for model in self._units]
        ac_feasible = ~broken(comparison.grid, comparison.ac) & comparison.balanced & (not any(cut))
        response = summarise(
            study,
            self._topology,
            comparison.grid,
            comparison.operation,
            comparison.ac,
            comparison.slack_units,
            ac_feasible,
        )
        # One row, since the master's block has more areas than a design with its lines built.
        response = replace(response, loss=response.loss.sum(axis=0, keepdims=True))
        violations = [violation.within(setting) for violation in comparison.violations]
        return IslandTrajectory(response, energy), violations, comparison.changed or any(cut)
