"""What holds through a lasting outage, whenever it begins, and the state from which it starts."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from itertools import compress

import numpy as np

from ....milp.expression import LinearExpression
from ....model.assets.units import UnitModel
from ....model.master import Master
from ....physics.topology import Topology
from ....study.arrays import Flags, Floats, Ints
from ....study.assets import Unit
from ....study.errors import InputError, Problem
from ....study.grid import Grid
from ....study.study import Study
from .catch_up import catch_up_steps

_INSTANT_H = 1e-9


@dataclass(frozen=True, eq=False)
class OutageRules:
    """The conditions of a lasting outage, which is a sequence of states, each within one step."""

    study: Study
    setting: str
    ends_h: Floats  # of its states, from its start
    start_h: float  # after which an engine that was off may run
    grid: Grid
    connected: Flags  # by external grid
    fixed_lost: Flags
    price: Floats  # by load, of shedding it
    critical: Flags  # by load: it must be served
    shed_whole: Flags
    fuel_l: float = math.inf
    # By (load, step): it may take load that was put off. With None, loads keep their schedule.
    catch_up: Flags | None = None

    def __post_init__(self) -> None:
        """Storage with a curve counts with its worst efficiencies, so it may be fuller than that.
        This is safe while every surplus can be curtailed, which a slow ramp prevents."""
        units = self.study.units
        curved = [u for u in units if u.store and u.store.curve]
        slow = [u for u in units if u.ramp.slowest * self.hours.min() < u.full_range]
        if curved and slow:
            cause = f"a lasting outage cannot follow it beside the ramp limit of {slow[0].label}"
            remedy = "Use constant efficiencies, or clear that ramp limit"
            raise InputError(
                Problem("storage", curved[0].elements[0], "efficiency_curve", cause, remedy)
            )

    @classmethod
    def of_island(
        cls, study: Study, hours: float, price: float | None, fuel_l: float | None
    ) -> OutageRules:
        step_h, loads = study.timeline.duration_h, study.loads
        given = [0 if load.critical else load.island_price_per_mwh or price or 0 for load in loads]
        prices = np.array(given, dtype=float) * ~study.interruptible
        shiftable = any(load.shiftable_share for load in loads)
        return cls(
            study=study,
            setting="in an island",
            ends_h=step_h * np.arange(1.0, study.timeline.steps_in(hours) + 1),
            start_h=step_h,
            grid=study.grid,
            connected=np.zeros(len(study.connections), dtype=bool),
            fixed_lost=np.zeros(len(study.fixed_units), dtype=bool),
            price=prices,
            critical=(prices == 0) & ~study.interruptible,
            shed_whole=np.array([load.shed_whole for load in loads], dtype=bool),
            fuel_l=math.inf if fuel_l is None else fuel_l,
            catch_up=catch_up_steps(study) if shiftable else None,
        )

    @property
    def length(self) -> int:
        return len(self.ends_h)

    @property
    def spans_the_day(self) -> bool:
        """Whether an outage depends on normal operation at the other steps of its days."""
        limited = any(unit.max_mwh_per_day < math.inf for unit in self.study.units)
        return limited or self.catch_up is not None

    @cached_property
    def hours(self) -> Floats:
        return np.diff(self.ends_h, prepend=0)

    @cached_property
    def lag(self) -> Ints:
        """By state: how many steps after the start it is."""
        middle = self.ends_h - self.hours / 2
        return (middle // self.study.timeline.duration_h).astype(np.int64)

    def steps(self, starts: Ints) -> Ints:
        """(starts, states): the steps whose profiles hold."""
        return self.study.timeline.ahead(starts, int(self.lag[-1]) + 1)[:, self.lag]

    def started(self, unit: Unit) -> Flags:
        """By state: whether the unit may run though it was off."""
        return self.ends_h - self.hours >= max(self.start_h, unit.min_down_h) - _INSTANT_H

    def topology(self, grid: Grid) -> Topology:
        study = self.study
        connections = list(compress(study.connections, self.connected))
        fixed = list(compress(study.fixed_units, ~self.fixed_lost))
        return Topology(grid, connections, fixed, study.units)

    @cached_property
    def open_topology(self) -> Topology:
        """With the candidate lines still to be chosen."""
        return self.topology(self.grid)


@dataclass(frozen=True, eq=False)
class PreOutageUnit:
    """A unit in normal operation, at every step."""

    p: LinearExpression
    online: LinearExpression
    capacity: LinearExpression
    forming: LinearExpression  # of a generator
    count: LinearExpression
    size_mw: LinearExpression
    size_mwh: LinearExpression
    usable: LinearExpression  # at the step's start
    spread: LinearExpression

    @classmethod
    def of(cls, model: UnitModel) -> PreOutageUnit:
        none, sizing, storage = model.p * 0, model.sizing, model.storage
        charge = (storage.usable_before, storage.spread) if storage else (none, none)
        state = model.p, model.online, model.capacity, (not storage and model.forming) or none
        return cls(*state, sizing.count, sizing.size_mw, sizing.size_mwh, *charge)

    def at(self, x: Floats) -> PreOutageUnit:
        """As numbers. Rounding or forecast errors may take a capacity or a charge below zero."""
        p, *others = (getattr(self, field.name).values(x) for field in fields(self))
        return PreOutageUnit(LinearExpression(p), *(LinearExpression(v.clip(0)) for v in others))


@dataclass(frozen=True, eq=False)
class PreOutageState:
    """The state from which an outage starts: variables in the master, and numbers in a trial."""

    units: list[PreOutageUnit]  # without what is lost
    # By unit: how many were built, and their MW.
    sizes: Sequence[tuple[LinearExpression, LinearExpression]]
    wanted: dict[int, LinearExpression]  # the demand of flexible loads
    offered: dict[int, LinearExpression]  # by load: the share that may go without counting as lost

    @classmethod
    def of(cls, master: Master) -> PreOutageState:
        wanted = {load: demand.wanted for load, demand in master.flexible_demands.items()}
        return cls([PreOutageUnit.of(model) for model in master.units], master.sizes, wanted, {})

    def at(self, x: Floats) -> PreOutageState:
        def frozen(expression: LinearExpression) -> LinearExpression:
            return LinearExpression(expression.values(x))

        units = [unit.at(x) for unit in self.units]
        sizes = [(frozen(count), frozen(size_mw)) for count, size_mw in self.sizes]
        wanted, offered = (
            {load: frozen(expression) for load, expression in by_load.items()}
            for by_load in (self.wanted, self.offered)
        )
        return PreOutageState(units, sizes, wanted, offered)
