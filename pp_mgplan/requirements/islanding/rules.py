"""What every outage of the grid has in common, and the state from which one starts."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from ...milp.amount import Amount
from ...model.master import Master
from ...model.units import UnitModel
from ...physics.topology import Topology
from ...study.arrays import Floats
from ...study.grid import Grid
from ...study.study import Study


class Rules:
    def __init__(
        self, study: Study, hours: float, price: float | None, fuel_l: float | None
    ) -> None:
        self.study, self.fuel_l = study, math.inf if fuel_l is None else fuel_l
        self.length = study.timeline.steps_in(hours)
        prices = [
            0 if load.critical else load.island_price_per_mwh or price or 0 for load in study.loads
        ]
        self.price = np.array(prices, dtype=float) * ~study.interruptible
        self.critical = (self.price == 0) & ~study.interruptible
        self.setting = "in an island"

    def topology(self, grid: Grid) -> Topology:
        return Topology(grid, (), self.study.fixed_units, self.study.units)

    @cached_property
    def open_topology(self) -> Topology:
        """With the candidate lines still to be chosen."""
        return self.topology(self.study.grid)


@dataclass(frozen=True, eq=False)
class Before:
    """A unit in normal operation, at every step."""

    p: Amount
    online: Amount
    capacity: Amount
    forming: Amount
    count: Amount
    size_mw: Amount
    size_mwh: Amount
    usable: Amount  # at the step's start
    spread: Amount

    @classmethod
    def of(cls, model: UnitModel) -> Before:
        none, sizing, storage = model.p * 0, model.sizing, model.storage
        charge = (storage.usable_before, storage.spread) if storage else (none, none)
        state = model.p, model.online, model.capacity, model.forming or none
        return cls(*state, sizing.count, sizing.size_mw, sizing.size_mwh, *charge)


@dataclass(frozen=True, eq=False)
class Normal:
    """What an island inherits: variables in the master, and numbers in a trial."""

    units: list[Before]
    wanted: dict[int, Amount]  # the demand of flexible loads

    @classmethod
    def of(cls, master: Master) -> Normal:
        wanted = {load: own.wanted for load, own in master.draws.items()}
        return cls([Before.of(model) for model in master.units], wanted)

    def at(self, x: Floats) -> Normal:
        def frozen(amount: Amount) -> Amount:
            return Amount(amount.values(x))

        units = [
            Before(*(frozen(getattr(unit, f.name)) for f in fields(unit))) for unit in self.units
        ]
        return Normal(units, {load: frozen(amount) for load, amount in self.wanted.items()})
