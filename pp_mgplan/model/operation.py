"""Normal operation of a design at every step of a study."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..milp.builder import ModelBuilder
from ..milp.expression import LinearExpression
from ..milp.matrices import FEASIBLE
from ..physics.topology import Topology
from ..study.arrays import Floats, Ints
from ..study.assets import Asset
from ..study.solution import Solution
from ..study.study import Study
from .assets.complementarity import Complementarity
from .assets.cost_curves import pay_hourly
from .assets.emissions import Emissions
from .assets.flexible_demand import FlexibleDemand, served_demand, shifted_demand
from .assets.grid_exchange import Exchange
from .assets.investment import Builds
from .assets.thermal import ThermalModel
from .assets.units import UnitModel
from .network.formulations import FLOWS
from .network.injections import Source, Term, terms
from .network.network_block import Network
from .network.states import States, shedding, voltage_support
from .owners import owner_of


class NormalOperation:
    """The variables and constraints of operation without an outage, for given `builds`.

    With `forecast`, it is a realisation of the errors at some of that model's steps. It then shares
    that model's commitment, shifts of load and monthly peaks. `extra` are further injections.
    """

    def __init__(
        self,
        builder: ModelBuilder,
        study: Study,
        builds: Builds,
        forecast: tuple[NormalOperation, Ints] | None = None,
        extra: Sequence[Term] = (),
    ) -> None:
        self.builder, self.program = builder, builder.program
        self.study, self.builds, first = study, builds, builder.program.columns
        self._forecast: NormalOperation | None = forecast[0] if forecast else None
        self._steps_there = forecast[1] if forecast else study.timeline.steps

        self._add_units()  # commitment, output, ramps, storage, reactive power, running cost
        self._add_grid_exchange()  # import, export and the tariff
        self._add_voltage_support()  # of units that are not dispatched
        self._add_load_shedding()  # at the value of lost load
        self._add_load_shifting()
        self._add_thermal_equipment()  # converters, thermal storage and pipes
        self._add_network(extra)  # energisation, losses, power balance, voltage and thermal limits
        self._add_thermal_balance()
        self._add_emissions()  # and their price

        self.columns = np.arange(first, self.program.columns)  # those that come later cost nothing

    def _add_units(self) -> None:
        self.units: list[UnitModel] = []
        for k, (unit, sizing) in enumerate(zip(self.study.units, self.builds.units, strict=True)):
            shared = (self._forecast.units[k], self._steps_there) if self._forecast else None
            builder, sizing = self.builder.of(owner_of(unit)), sizing.at(self._steps_there)
            self.units.append(UnitModel(builder, self.study, unit, sizing, shared))
        self.sizes = [(model.sizing.count, model.sizing.size_mw) for model in self.units]
        self.parabolas = [unit.price.parabola for unit in self.units if unit.price.parabola]

    def _add_grid_exchange(self) -> None:
        study = self.study
        self.exchanges: list[Exchange] = [
            Exchange(self.builder, study, grid, study.timeline.steps) for grid in study.connections
        ]
        for k, exchange in enumerate(self.exchanges):
            shared = (self._forecast.exchanges[k], self._steps_there) if self._forecast else None
            self.parabolas += exchange.pay(shared)

    def _add_voltage_support(self) -> None:
        none_lost = np.zeros(len(self.study.fixed_units), dtype=bool)
        self.support = voltage_support(
            self.builder, self.study, self.study.timeline.steps, none_lost
        )

    def _add_load_shedding(self) -> None:
        study = self.study
        self.shed: list[Term] = []
        for k, load in enumerate(study.loads):
            if load.voll_per_mwh is not None and not load.flexible:
                self.shed.append(term := shedding(self.builder, study, k, study.timeline.steps))
                cost = load.voll_per_mwh * study.demand[k].real * study.timeline.weight_h
                self.program.add_cost(term.columns[term.columns >= 0], cost[term.columns >= 0])

    def _add_load_shifting(self) -> None:
        builder, study, forecast = self.builder, self.study, self._forecast
        self.flexible_demands: dict[int, FlexibleDemand] = {}
        for k, load in enumerate(study.loads):
            if not load.shiftable_share:
                continue
            if forecast:
                usual = LinearExpression(forecast.study.demand[k].real)
                shift = (forecast.flexible_demands[k].wanted - usual).at(self._steps_there)
                wanted = shift + LinearExpression(study.demand[k].real)
            else:
                wanted = shifted_demand(builder, study, k)
            firm = load.voll_per_mwh is None
            demand = served_demand(builder, study, k, study.timeline.steps, wanted, firm)
            pay_hourly(builder, study, demand.short, load.voll_per_mwh or 0)
            self.flexible_demands[k] = demand

    def _add_thermal_equipment(self) -> None:
        sizings = [sizing.at(self._steps_there) for sizing in self.builds.equipment]
        self.thermal = ThermalModel(self.builder, self.study, sizings)
        self.flexible_demands |= self.thermal.flexible_demands

    def _add_thermal_balance(self) -> None:
        self.thermal.balance(self._recovered_heat(self._fixed_on))

    def _add_emissions(self) -> None:
        self.emissions = Emissions(
            self.builder,
            self.study,
            self.units,
            self._fixed_on,
            self.exchanges,
            self.shed,
            self.flexible_demands,
            self.thermal,
        )
        if price := self.study.options.co2_price_per_t:
            pay_hourly(self.builder, self.study, self.emissions.co2_t_per_h, price)

    @property
    def _fixed_on(self) -> list[LinearExpression]:
        """By unit that is not dispatched: whether it is energised."""
        return [self.network.energised(unit.node) for unit in self.study.fixed_units]

    def _add_network(self, extra: Sequence[Term]) -> None:
        study, acting = self.study, [*self.support, *extra]
        self.topology: Topology = (self._forecast and self._forecast.topology) or Topology(
            study.grid, study.connections, study.fixed_units, study.units
        )
        self.built = {k: self.builder.column(line) for k, line in self.builds.lines.items()}
        for k, model in enumerate(self.units):
            acting += terms(Source.UNIT, k, model.unit.node, model.p, model.q)
        for k, exchange in enumerate(self.exchanges):
            acting += terms(Source.CONNECTION, k, study.connections[k].node, exchange.p, exchange.q)
        acting += self.shed + [own.term for own in self.flexible_demands.values()]
        given = (
            acting,
            self._formers(),
            self.built,
            study.fixed_output,
            self.flexible_demands,
            self.sizes,
        )
        states = States(study, self.topology, study.timeline.steps, *given)
        self.network: Network = Network(self.builder, states, FLOWS[study.options.flow])

    def _formers(self) -> dict[int, LinearExpression]:
        """Storage keeps no reserve where a grid, or a generator that never stops, does that job."""
        area = self.topology.area[[model.unit.node for model in self.units]]
        found = {k: own.forming for k, own in enumerate(self.units) if not own.storage}
        formed = self.topology.on_grid.copy()
        formed[[area[k] for k, own in found.items() if own and (own.constant >= 1).all()]] = True
        found |= {k: own.forming for k, own in enumerate(self.units) if not formed[area[k]]}
        return {k: own for k, own in found.items() if own}

    @property
    def scheduled(self) -> Ints:
        """The columns of commitment and shifting, which all realisations share."""
        shifted = (
            own
            for k, own in self.flexible_demands.items()
            if k not in self.thermal.flexible_demands
        )
        shifts = [own.columns for load in shifted for _, own in load.wanted.parts]
        return np.concatenate([self.columns[:0], *(u.commitment for u in self.units), *shifts])

    @property
    def complementarity(self) -> list[tuple[Asset, Complementarity]]:
        found: list[tuple[Asset, Complementarity]] = [
            (m.unit, m.storage.complementarity)
            for m in self.units
            if m.storage and not m.storage.curve
        ]
        return found + [
            (self.study.equipment[k], own) for k, own in self.thermal.complementarity.items()
        ]

    def _recovered_heat(
        self, fixed_on: Sequence[LinearExpression]
    ) -> list[tuple[int, LinearExpression]]:
        study = self.study
        found = [(m.unit.bus, m.p * m.unit.heat_per_mwh) for m in self.units if m.unit.heat_per_mwh]
        return found + [
            (unit.bus, on * (unit.heat_per_mwh * p_mw.clip(0)))
            for unit, p_mw, on in zip(
                study.fixed_units, study.fixed_output.real, fixed_on, strict=True
            )
            if unit.heat_per_mwh
        ]

    def linearise_at_set_points(self, x: Floats) -> bool:
        """Correct the network at the state that the net itself describes: nothing built, and the
        units at their p_mw and vm_pu, following the load. Whether AC power flow has a solution.

        `x` is filled with that state. From then on, leaving it has a price."""
        study, nominal = self.study, sum(load.power.real for load in self.study.loads)
        share = study.total_load_mw / nominal if nominal > 0 else 1.0
        for model in (m for m in self.units if not (m.unit.investment or m.storage)):
            unit = model.unit
            most = unit.size_mw * unit.count * study.timeline.values(unit.profile)
            x[model.p.columns] = np.clip(unit.present_mw * share, 0, most)
            if unit.committed:
                x[model.online.columns] = unit.count
        for live in (self.network.energised(int(node)) for node in self.topology.reference_nodes):
            x[live.columns[live.columns >= 0]] = 1
        solution = self.solution(x)
        return self.network.linearise_at(x, solution.design, solution.operation)

    def solution(self, x: Floats) -> Solution:
        design, shape = self.builds.design(x), (len(self.units), len(self.study.timeline))
        online, energy = np.zeros(shape), np.full(shape, np.nan)
        opening, extent = energy.copy(), np.full((2, *shape), np.nan)
        for k, model in enumerate(self.units):
            # Rounded up, so that a relaxed commitment still has a unit behind its output.
            online[k] = (
                np.minimum(np.ceil(model.online.values(x) - FEASIBLE), design.count[k]) + 0.0
            )
            if model.storage:
                storage = model.storage
                energy[k] = storage.energy.values(x)
                opening[k] = start = energy[k] + (storage.usable_before - storage.usable).values(x)
                extent[:, k] = (
                    np.minimum(start, energy[k]),
                    np.maximum(start, energy[k]) + storage.spread.values(x),
                )
        operation = self.network.operation(x, online)
        return Solution(design, operation, energy, extent, self.thermal.operation(x), opening)
