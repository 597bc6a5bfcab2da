"""Heat and cooling: converters, thermal storage, pipes, and the balance of each at each bus.

    output[t] = efficiency[t] * intake[t] <= profile[t] * S       a converter; or with its COP
    sent[t] <= S, and (1 - loss) * sent[t] arrives                a pipe, in either direction
    dumped[t] <= the heat recovered from generators
    converters + storage + pipes + recovered - dumped = demand - unserved

After Mashayekh et al., equation (10) and those that follow it.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ...milp.builder import ModelBuilder
from ...milp.expression import LinearExpression, limit, require
from ...milp.program import Soft
from ...study.arrays import Floats
from ...study.errors import Violation
from ...study.study import Study
from ...study.thermal import COLD, ELECTRICITY, HEAT, Converter, Pipe, ThermalOperation
from ..network.injections import Source, Term, penalise
from ..owners import owner_of
from .complementarity import Complementarity
from .cost_curves import pay_hourly
from .flexible_demand import FlexibleDemand
from .investment import Sizing
from .storage import Storage

_WORDS = {HEAT: "heat", COLD: "cooling"}
_PENALTY = 10  # in a diagnosis, for a typical power


class ThermalModel:
    """Made before the network, which needs its `flexible_demands`, and balanced after it."""

    def __init__(self, builder: ModelBuilder, study: Study, sizings: Sequence[Sizing]) -> None:
        self._builder, self._study = builder, study
        self._supply: dict[tuple[str, int], list[LinearExpression]] = defaultdict(list)
        self._loads = {(load.et, load.element): k for k, load in enumerate(study.loads)}
        self._dumped: dict[int, LinearExpression] = {}
        self._power: list[LinearExpression] = []
        self.stores: dict[int, Storage] = {}  # by equipment
        self.recovered: list[tuple[int, LinearExpression]] = []  # as given to `balance`
        self.intake: dict[int, LinearExpression] = {}  # by equipment, of converters
        self.flexible_demands: dict[int, FlexibleDemand] = {}  # by load
        self.complementarity: dict[int, Complementarity] = {}  # by equipment
        for k, (equipment, sizing) in enumerate(zip(study.equipment, sizings, strict=True)):
            own = builder.of(owner_of(equipment))
            if isinstance(equipment, Converter):
                self._power.append(self._convert(own, k, equipment, sizing))
            elif isinstance(equipment, Pipe):
                self._power.append(self._carry(own, k, equipment, sizing))
            elif equipment.store:
                storage = Storage(own, study, equipment, equipment.store, sizing)
                self._power.append(storage.discharge - storage.charge)
                self._supply[equipment.carrier, equipment.bus].append(self._power[-1])
                self.stores[k], self.complementarity[k] = storage, storage.complementarity
            else:
                self._power.append(sizing.count * 0)
        self.unserved = [self._serve(k) for k in range(len(study.thermal_loads))]

    def _flow(self, builder: ModelBuilder, name: str) -> LinearExpression:
        variables = builder.variables(name, self._study.timeline.steps)
        penalise(self._builder, self._study, variables.columns)
        return LinearExpression.of(variables)

    def _convert(
        self, builder: ModelBuilder, k: int, converter: Converter, sizing: Sizing
    ) -> LinearExpression:
        study, timeline = self._study, self._study.timeline
        self.intake[k] = intake = self._flow(builder, "intake_mw")
        output = intake * timeline.values(converter.ratio)
        limit(
            builder,
            "thermal_converter_size",
            output,
            sizing.size_mw,
            timeline.values(converter.profile),
        )
        priced = intake * timeline.factor("fuel_price") if converter.burns else output
        pay_hourly(builder, study, priced * converter.cost_per_mwh)
        self._supply[converter.carrier, converter.bus].append(output)
        if converter.takes == HEAT:
            self._supply[HEAT, converter.bus].append(intake * -1)
        elif converter.takes == ELECTRICITY:
            load = self._loads[converter.et, converter.elements[0]]
            node, factor = study.loads[load].node, -study.per_mw(load)
            term = Term(Source.FLEXIBLE_DEMAND, load, node, intake.columns, factor)
            self.flexible_demands[load] = FlexibleDemand(intake, intake, term, firm=False)
        return output

    def _carry(self, builder: ModelBuilder, k: int, pipe: Pipe, sizing: Sizing) -> LinearExpression:
        there, back = self._flow(builder, "heat_sent_mw"), self._flow(builder, "heat_sent_back_mw")
        for flow, start, end in ((there, pipe.bus, pipe.to_bus), (back, pipe.to_bus, pipe.bus)):
            limit(builder, "pipe_size", flow, sizing.size_mw)
            self._supply[pipe.carrier, start].append(flow * -1)
            self._supply[pipe.carrier, end].append(flow * pipe.delivered)
        self.complementarity[k] = Complementarity(
            builder, self._study.timeline, there, back, pipe.size_mw
        )
        return there - back

    def _serve(self, k: int) -> LinearExpression:
        study, load = self._study, self._study.thermal_loads[k]
        demand = study.thermal_demand[k]
        short = LinearExpression(0 * demand)
        if load.voll_per_mwh is not None:
            steps = study.timeline.steps
            short = LinearExpression.of(
                self._builder.of((load.et, load.element)).variables(
                    "thermal_unserved_mw", steps, 0, demand
                )
            )
            pay_hourly(self._builder, study, short, load.voll_per_mwh)
        self._supply[load.carrier, load.bus].append(short - LinearExpression(demand))
        return short

    def balance(self, recovered: Sequence[tuple[int, LinearExpression]]) -> None:
        """`recovered` is the heat of generators with their buses. Only that may be dumped."""
        builder, steps = self._builder, self._study.timeline.steps
        self.recovered = list(recovered)
        for bus in sorted({bus for bus, _ in recovered if (HEAT, bus) in self._supply}):
            heat = LinearExpression.total(
                [own for place, own in recovered if place == bus], len(steps)
            )
            self._dumped[bus] = LinearExpression.of(
                builder.of(("bus", bus)).variables("dumped_heat_mw", steps)
            )
            limit(builder.of(("bus", bus)), "dumped_heat_limit", self._dumped[bus], heat)
            self._supply[HEAT, bus].append(heat - self._dumped[bus])
        for (carrier, bus), parts in self._supply.items():
            total = LinearExpression.total(parts, len(steps))
            require(
                builder.of(("bus", bus)),
                f"{carrier}_balance",
                total,
                0,
                0,
                self._soft(carrier, bus),
            )

    def _soft(self, carrier: str, bus: int) -> Soft:
        def describe(step: int, excess: float) -> Violation:
            text = f"{_WORDS[carrier]} at bus {bus} falls {abs(excess):.4g} MW short of its load"
            return Violation(_WORDS[carrier], "bus", bus, step, abs(excess), text)

        # Cheaper to break than the electrical balance, so that it is the one that gets named.
        return Soft(_PENALTY / self._study.power_scale, describe)

    def operation(self, x: Floats) -> ThermalOperation:
        shape = -1, len(self._study.timeline)
        power = np.reshape([expression.values(x) for expression in self._power], shape)
        energy = np.full_like(power, np.nan)
        for k, storage in self.stores.items():
            energy[k] = storage.energy.values(x)
        unserved = np.reshape([expression.values(x) for expression in self.unserved], shape)
        dumped = {bus: expression.values(x) for bus, expression in self._dumped.items()}
        return ThermalOperation(power, energy, unserved, dumped)
