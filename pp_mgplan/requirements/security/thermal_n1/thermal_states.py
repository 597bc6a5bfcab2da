"""Heat and cooling through the states of some outages."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ....milp.builder import ModelBuilder
from ....milp.expression import LinearExpression, limit, one_way, require
from ....model.network.injections import penalise
from ....model.owners import owner_of
from ....study.arrays import Floats
from ....study.assets import Store
from ....study.study import Study
from ....study.thermal import ELECTRICITY, HEAT, Converter, Equipment, Pipe
from ..islanding.island_units import Windows
from .thermal_outages import PreOutageEquipment


class ThermalStates:
    """In each state k, for each carrier and bus:

        converters + tanks + pipes + used = served + critical demand - lost
        used <= the heat recovered from generators,    served <= the other demand
        E[k] = (1 - d)^hours[k] * E[k - 1]
               + hours[k] * (eta_in * charge[k] - discharge[k] / eta_out - standby loss)

    E is the energy in a tank, which starts from that of normal operation. d is its self-discharge
    and eta an efficiency. All equipment keeps its ratings. What an empty tank lacks for its own
    losses counts as lost. Source: Mashayekh et al. (2018), equation (10) and those that follow it.
    Their use after an outage is our own.
    """

    def __init__(
        self,
        builder: ModelBuilder,
        study: Study,
        windows: Windows,
        equipment: Sequence[PreOutageEquipment],
        recovered: Sequence[tuple[int, LinearExpression]],
    ) -> None:
        self._builder, self._study, self._windows = builder, study, windows
        self._supply: dict[tuple[str, int], list[LinearExpression]] = defaultdict(list)
        self._two_way: list[tuple[Equipment, LinearExpression, LinearExpression]] = []
        self.lost_mw = LinearExpression(np.zeros(len(windows.steps)))
        self.electricity_mw: dict[int, LinearExpression] = {}  # by equipment that takes any
        for k, (item, before) in enumerate(zip(study.equipment, equipment, strict=True)):
            if isinstance(item, Converter):
                self._convert(k, item, before)
            elif isinstance(item, Pipe):
                self._carry(item, before)
            elif item.store:
                self._store(item, item.store, before)
        self._add_loads()
        for bus in sorted({bus for bus, _ in recovered if (HEAT, bus) in self._supply}):
            of_bus, heat = builder.of(("bus", bus)), [mw for at, mw in recovered if at == bus]
            used = LinearExpression.of(of_bus.variables("outage_recovered_mw", windows.steps))
            limit(of_bus, "outage_recovered_limit", used, LinearExpression.total(heat, len(used)))
            self._supply[HEAT, bus].append(used)
        for (_, bus), parts in self._supply.items():
            total = LinearExpression.total(parts, len(windows.steps))
            require(builder.of(("bus", bus)), "outage_thermal_balance", total, 0, 0)

    def _flow(self, item: Equipment, name: str) -> LinearExpression:
        variables = self._builder.of(owner_of(item)).variables(name, self._windows.steps)
        penalise(self._builder, self._study, variables.columns)
        return LinearExpression.of(variables)

    def _within_size(
        self,
        item: Equipment,
        mw: LinearExpression,
        before: PreOutageEquipment,
        share: Floats | float,
    ) -> None:
        size_mw = before.size_mw.at(self._windows.steps)
        limit(self._builder.of(owner_of(item)), "outage_thermal_size", mw, size_mw, share)

    def _convert(self, k: int, converter: Converter, before: PreOutageEquipment) -> None:
        values, steps = self._study.timeline.values, self._windows.steps
        intake = self._flow(converter, "outage_intake_mw")
        output = intake * values(converter.ratio)[steps]
        self._within_size(converter, output, before, values(converter.profile)[steps])
        self._supply[converter.carrier, converter.bus].append(output)
        if converter.takes == HEAT:
            self._supply[HEAT, converter.bus].append(intake * -1)
        elif converter.takes == ELECTRICITY:
            self.electricity_mw[k] = intake

    def _carry(self, pipe: Pipe, before: PreOutageEquipment) -> None:
        there, back = (self._flow(pipe, n) for n in ("outage_sent_mw", "outage_sent_back_mw"))
        for flow, start, end in ((there, pipe.bus, pipe.to_bus), (back, pipe.to_bus, pipe.bus)):
            self._within_size(pipe, flow, before, 1.0)
            self._supply[pipe.carrier, start].append(flow * -1)
            self._supply[pipe.carrier, end].append(flow * pipe.delivered)
        self._two_way.append((pipe, there, back))

    def _store(self, tank: Equipment, store: Store, before: PreOutageEquipment) -> None:
        builder, at = self._builder.of(owner_of(tank)), self._windows
        into, out = (self._flow(tank, n) for n in ("outage_charge_mw", "outage_discharge_mw"))
        self._within_size(tank, into, before, store.charge_share)
        self._within_size(tank, out, before, store.discharge_share)
        size_mwh = before.size_mwh.at(at.steps)
        usable = LinearExpression.of(builder.variables("outage_tank_mwh", at.steps))
        window = size_mwh * (store.max_soc - store.min_soc) - before.spread.at(at.start)
        limit(builder, "outage_tank_limit", usable, window)
        gained = into * store.charge_efficiency - out * (1 / store.discharge_efficiency)
        gained -= before.size_mw.at(at.steps) * store.standby_loss
        if store.standby_loss or (store.self_discharge_per_h and store.min_soc):
            lacking = self._flow(tank, "outage_tank_lacking_mw")
            gained, self.lost_mw = gained + lacking, self.lost_mw + lacking
        floor = size_mwh * store.min_soc
        opening = at.previous(usable, before.usable) + floor
        change = usable + floor - opening * (1 - store.self_discharge_per_h) ** at.hours
        require(builder, "outage_tank_balance", change - gained * at.hours, 0, 0)
        self._supply[tank.carrier, tank.bus].append(out - into)
        self._two_way.append((tank, into, out))

    def _add_loads(self) -> None:
        study, steps = self._study, self._windows.steps
        for load, demand in zip(study.thermal_loads, study.thermal_demand[:, steps], strict=True):
            builder = self._builder.of((load.et, load.element))
            short = LinearExpression.of(builder.variables("outage_unserved_mw", steps, 0, demand))
            self._supply[load.carrier, load.bus].append(short - LinearExpression(demand))
            if load.critical:
                self.lost_mw += short

    def forbid_both_directions(self, x: Floats, tolerance: float) -> bool:
        """Give a binary direction to each tank or pipe that runs both ways; whether any does.

        Wasting heat in that way would give the electricity of an engine somewhere to go.
        """
        both = [
            np.minimum(first.values(x), second.values(x)).max() > tolerance
            for _, first, second in self._two_way
        ]
        for (item, first, second), wastes in zip(self._two_way, both, strict=True):
            if wastes:
                builder, most = self._builder.of(owner_of(item)), item.size_mw
                one_way(builder, self._windows.steps, first, second, most, most)
        self._two_way = [own for own, wastes in zip(self._two_way, both, strict=True) if not wastes]
        return any(both)
