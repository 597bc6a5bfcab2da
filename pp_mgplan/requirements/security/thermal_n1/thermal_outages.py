"""The elements that fail, and what is left to supply heat and cooling without each."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from ....milp.builder import Variables
from ....milp.expression import LinearExpression
from ....model.master import Master
from ....study.arrays import Floats
from ....study.assets import Asset, FixedUnit, Unit
from ....study.errors import Violation
from ....study.outages import Element
from ....study.solution import Design
from ....study.study import Study
from ....study.thermal import COLD, HEAT, Equipment
from ..islanding.outage_rules import OutageRules, PreOutageState, PreOutageUnit
from ..n1.arguments import Settings
from ..n1.headroom import Envelopes

_Part = TypeVar("_Part", PreOutageUnit, "PreOutageEquipment")
Change = Callable[[LinearExpression], LinearExpression]
LOST = "critical heat or cooling are lost"
_REMEDY = (
    "No design serves the critical heat and cooling after the outage of {}. Offer another source "
    "or a tank that reaches the load without it, shorten hours, or name it in exclude."
)


def uses_electricity(study: Study) -> bool:
    """Whether the supply of heat or cooling can depend on the electrical system."""
    driven = any(load.driven for load in study.loads)
    return driven or any(unit.heat_per_mwh for unit in study.sources)


def can_fail(study: Study) -> list[Unit | FixedUnit | Equipment]:
    """A gen without heat fails too, since converters and other engines may depend on it."""
    engines = [unit for unit in study.sources if unit.et == "gen" or unit.heat_per_mwh]
    thermal = [item for item in study.equipment if item.carrier in (HEAT, COLD)]
    return [*engines * uses_electricity(study), *thermal]


@dataclass(frozen=True, eq=False)
class PreOutageEquipment:
    """A converter, tank or pipe in normal operation, at every step."""

    size_mw: LinearExpression
    size_mwh: LinearExpression
    usable: LinearExpression  # at the step's start
    spread: LinearExpression
    intake: LinearExpression


@dataclass(frozen=True, eq=False)
class Before:
    """Normal operation less what fails: variables in the master, and numbers in a trial."""

    electric: PreOutageState
    equipment: list[PreOutageEquipment]
    recovered: list[tuple[int, LinearExpression]]  # the generators' heat, with their buses
    shed_mw: dict[int, LinearExpression]  # by electric load

    @classmethod
    def of(cls, master: Master) -> Before:
        study, thermal = master.study, master.thermal
        none, equipment = LinearExpression(np.zeros(len(study.timeline))), []
        for k, sizing in enumerate(master.builds.equipment):
            tank = thermal.stores.get(k)
            charge = (tank.usable_before, tank.spread) if tank else (none, none)
            intake = thermal.intake.get(k, none)
            equipment.append(PreOutageEquipment(sizing.size_mw, sizing.size_mwh, *charge, intake))
        shed = {k: demand.short for k, demand in master.flexible_demands.items()}
        for term in master.shed:
            if (consumes := term.columns >= 0).any():
                columns = np.where(consumes, term.columns, term.columns.max())  # any will do
                share = LinearExpression.of(Variables(master.builder, columns))
                shed[term.owner] = share * (study.demand[term.owner].real * consumes)
        # The electricity of a converter is a new decision, up to its rating.
        electric = PreOutageState.of(master)
        rated = {
            k: LinearExpression(none.constant + load.power.real)
            for k, load in enumerate(study.loads)
            if load.driven
        }
        electric = replace(electric, wanted=electric.wanted | rated)
        return cls(electric, equipment, thermal.recovered, shed)

    def at(self, x: Floats) -> Before:
        def frozen(expression: LinearExpression) -> LinearExpression:
            return LinearExpression(expression.values(x))

        return Before(
            self.electric.at(x),
            [_changed(item, frozen) for item in self.equipment],
            [(bus, frozen(heat)) for bus, heat in self.recovered],
            {k: frozen(mw) for k, mw in self.shed_mw.items()},
        )

    def without_storage(self, study: Study) -> Before:
        units = [
            _absent(before) if unit.store else before
            for unit, before in zip(study.units, self.electric.units, strict=True)
        ]
        equipment = [
            _absent(before) if item.store else before
            for item, before in zip(study.equipment, self.equipment, strict=True)
        ]
        return replace(self, electric=replace(self.electric, units=units), equipment=equipment)

    def at_its_best(self, study: Study) -> Before:
        """With every engine online, and every store full."""

        def filled(asset: Asset, before: _Part) -> _Part:
            window = asset.store.max_soc - asset.store.min_soc if asset.store else 0.0
            return replace(before, usable=before.size_mwh * window, spread=before.spread * 0)

        units = []
        for unit, before in zip(study.units, self.electric.units, strict=True):
            if unit.committed:
                forming = before.size_mw * (1 / study.forming_mw(unit))
                forming = forming if unit.sized else before.count
                before = replace(
                    before, online=before.count, capacity=before.size_mw, forming=forming
                )
            units.append(filled(unit, before))
        equipment = list(map(filled, study.equipment, self.equipment))
        return replace(self, electric=replace(self.electric, units=units), equipment=equipment)


def _changed(part: _Part, change: Change) -> _Part:
    return type(part)(*(change(getattr(part, field.name)) for field in fields(part)))


def _absent(part: _Part) -> _Part:
    return _changed(part, lambda expression: expression * 0)


@dataclass(frozen=True, eq=False)
class ThermalOutage:
    """The outage of one element, or of one of some identical engines."""

    item: Unit | FixedUnit | Equipment
    rules: OutageRules
    before: Before

    @property
    def name(self) -> Element:
        return self.item.et, self.item.elements[0]

    @property
    def of_engine(self) -> bool:
        return not isinstance(self.item, Equipment)

    @cached_property
    def disturbs_electricity(self) -> bool:
        """Whether the normal dispatch of electricity cannot go on."""
        loads = self.rules.study.loads
        return self.of_engine or any((load.et, load.element) == self.name for load in loads)

    def standing(self, design: Design) -> int:
        """How many of its elements this design has."""
        places = (k for k, asset in enumerate(self.rules.study.assets) if asset is self.item)
        return next((int(design.sizes[k, 0]) for k in places), 1)

    def violation(self, start: int, amount: float, what: str) -> Violation:
        label = "{} {}".format(*self.name)
        text = f"{what} if {label} is out for {self.rules.ends_h[-1]:g} h, beginning"
        return Violation(
            "thermal outage", *self.name, start, amount, text, "", _REMEDY.format(label)
        )

    def frozen(self, x: Floats) -> ThermalOutage:
        return replace(self, before=self.before.at(x))

    @property
    def steps_are_separable(self) -> bool:
        """Whether only storage couples one step of the outage to the next."""
        study = self.rules.study
        step_h, shortest_h = study.timeline.duration_h, self.rules.hours.min()
        return all(
            unit.ramp.slowest * shortest_h >= unit.full_range
            and unit.max_mwh_per_day == math.inf
            and not (unit.committed and max(unit.min_down_h, self.rules.start_h) > step_h)
            for unit in study.units
            if not unit.store
        )

    def single_step(self, started: bool) -> ThermalOutage:
        """One step of it without storage, with or without the engines that were off."""
        study, before = self.rules.study, self.before
        before = before.at_its_best(study) if started else before
        ends_h = np.array([study.timeline.duration_h])
        rules = replace(self.rules, ends_h=ends_h, start_h=math.inf)
        return replace(self, rules=rules, before=before.without_storage(study))


def list_outages(
    master: Master, hours: float, start_h: float, exclude: Collection[Element]
) -> Iterator[ThermalOutage]:
    study, normal = master.study, Before.of(master)
    step_ends = study.timeline.duration_h * np.arange(1, study.timeline.steps_in(hours))
    waits = [max(start_h, unit.min_down_h) for unit in study.units if unit.committed]
    ends_h = np.unique(np.r_[step_ends, np.minimum(waits, hours), hours].round(9))
    no_load, envelopes = np.zeros(len(study.loads), dtype=bool), Envelopes(master, Settings())
    # Unlike other sgens, one that gives heat is not curtailed in an outage, just as a gen is not.
    fixed = tuple(replace(u, et="gen") if u.heat_per_mwh else u for u in study.fixed_units)
    in_outage = study.variant(fixed_units=fixed)
    for item in can_fail(study):
        if (name := (item.et, item.elements[0])) in exclude:
            continue
        rules = OutageRules(
            study=in_outage,
            setting=f"in the thermal outage of {name[0]} {name[1]}",
            ends_h=ends_h[ends_h > 0],
            start_h=start_h,
            grid=study.grid,
            connected=np.ones(len(study.connections), dtype=bool),
            fixed_lost=np.array([unit is item for unit in study.fixed_units], dtype=bool),
            price=no_load * 0.0,
            critical=no_load,
            shed_whole=no_load,
        )
        units = list(normal.electric.units)
        for k in (k for k, unit in enumerate(study.units) if unit is item):
            with master.program.setting(rules.setting):
                units[k] = envelopes.less_one(k)
        equipment = [
            _absent(before) if own is item else before
            for own, before in zip(study.equipment, normal.equipment, strict=True)
        ]
        electric = replace(normal.electric, units=units)
        yield ThermalOutage(item, rules, replace(normal, electric=electric, equipment=equipment))
