"""The operation of a dispatchable unit, or of a group of identical ones, existing or candidate.

    min_load * C[t] <= p[t] <= (1 - deloading) * profile[t] * C[t]

C is the capacity online (Chalil Madathil et al., equations (2) and (5)). For storage, p is
discharge less charge.
"""

from __future__ import annotations

from copy import copy
from functools import cached_property

import numpy as np

from ...milp.builder import ModelBuilder
from ...milp.expression import LinearExpression, limit
from ...study.arrays import Ints
from ...study.assets import Unit
from ...study.costs import fuel_factor
from ...study.study import Study
from .commitment import commit, limit_daily_energy, limit_ramps
from .cost_curves import pay
from .grid_forming import generator_forming, storage_forming
from .investment import Sizing
from .reactive_power import circle, reactive_power
from .storage import Storage


class UnitModel:
    """With `forecast`, it shares the commitment of that model at some of its steps."""

    def __init__(
        self,
        builder: ModelBuilder,
        study: Study,
        unit: Unit,
        sizing: Sizing,
        forecast: tuple[UnitModel, Ints] | None = None,
    ) -> None:
        timeline = study.timeline
        self.unit, self.sizing = unit, sizing
        self.online: LinearExpression
        self.capacity: LinearExpression
        if forecast:
            self.online, self.capacity = (
                forecast[0].online.at(forecast[1]),
                forecast[0].capacity.at(forecast[1]),
            )
        else:
            first = builder.program.columns
            self.online, self.capacity = commit(builder, study, unit, sizing)
            self.commitment = np.arange(first, builder.program.columns)
        self.storage = Storage(builder, study, unit, unit.store, sizing) if unit.store else None
        if self.storage:
            self.p = self.storage.discharge - self.storage.charge
            throughput = self.storage.discharge + self.storage.charge
        else:
            self.p = throughput = LinearExpression.of(builder.variables("p_mw", timeline.steps))
            limit(builder, "max_output", self.p, self.offered, timeline.values(unit.profile))
            if unit.min_load:
                limit(builder, "min_output", self.capacity * unit.min_load, self.p)
            limit_daily_energy(builder, study, unit, self.p)
        limit_ramps(builder, study, unit, (self.p, self.p), self.capacity, sizing.size_mw)
        self.q = reactive_power(builder, study, unit, timeline.steps, throughput, self.capacity)
        self.circles = circle(builder, unit, self.p, self.q, self.capacity)
        span = (-unit.size_mw if unit.store else unit.min_load * unit.size_mw, unit.size_mw)
        fuel = fuel_factor(timeline, unit)
        self.price = pay(builder, study, unit.cost, self.p, self.online, self.capacity, span, fuel)
        self._builder, self._study = builder, study
        self._generator_forming = None
        if unit.grid_forming and not self.storage:
            self._generator_forming = generator_forming(
                builder, study, unit, self.online, self.capacity
            )

    @property
    def offered(self) -> LinearExpression:
        """The capacity online that normal operation may use, which is less any deloading."""
        return self.capacity * (1 - self.unit.support.deloading)

    def changed(
        self, study: Study, unit: Unit, p: LinearExpression, storage: Storage | None
    ) -> UnitModel:
        """A view of this model with other profiles, output and charge, but the same commitment."""
        other = copy(self)
        other._study, other.unit, other.p, other.storage = study, unit, p, storage
        for name in ("forming", "forming_after_outage"):
            vars(other).pop(name, None)
        if self._generator_forming:
            available = np.sign(study.timeline.values(unit.profile).clip(0))
            other._generator_forming = self._generator_forming * available
        return other

    @cached_property
    def forming(self) -> LinearExpression | None:
        """In normal operation. The rows for storage are made when they are first needed."""
        return self._forming(headroom=True)

    @cached_property
    def forming_after_outage(self) -> LinearExpression | None:
        return self._forming(headroom=False)

    def _forming(self, headroom: bool) -> LinearExpression | None:
        if not (self.storage and self.unit.grid_forming):
            return self._generator_forming
        return storage_forming(
            self._builder, self._study, self.unit, self.storage, self.sizing, headroom
        )
