"""One family of variables and constraints for every dispatchable unit, existing or not."""

from __future__ import annotations

import numpy as np

from ..milp.algebra import Algebra
from ..milp.amount import Amount, limit
from ..study.arrays import Ints
from ..study.assets import Unit
from ..study.costs import fuel_factor
from ..study.study import Study
from .commitment import commit, limit_daily_energy, limit_ramps
from .cost_curves import pay
from .injections import TIE_BREAKING
from .investment import Sizing
from .reactive import circle, reactive_power
from .storage import Storage


class UnitModel:
    """The operation of a unit or group over all steps. One `like` another at some of its
    steps shares its commitment."""

    def __init__(
        self,
        algebra: Algebra,
        study: Study,
        unit: Unit,
        sizing: Sizing,
        like: tuple[UnitModel, Ints] | None = None,
    ) -> None:
        timeline = study.timeline
        self.unit, self.sizing = unit, sizing
        self.online: Amount
        self.capacity: Amount
        if like:
            self.online, self.capacity = like[0].online.at(like[1]), like[0].capacity.at(like[1])
        else:
            first = algebra.program.columns
            self.online, self.capacity = commit(algebra, study, unit, sizing)
            self.commitment = np.arange(first, algebra.program.columns)
        self.storage = Storage(algebra, study, unit, unit.store, sizing) if unit.store else None
        if self.storage:
            self.p = self.storage.discharge - self.storage.charge
            throughput = self.storage.discharge + self.storage.charge
        else:
            self.p = throughput = Amount.of(algebra.variables("output", timeline.steps))
            limit(algebra, "available", self.p, self.capacity, timeline.values(unit.profile))
            if unit.min_load:
                limit(algebra, "min_load", self.capacity * unit.min_load, self.p)
            limit_daily_energy(algebra, study, unit, self.p)
        limit_ramps(algebra, study, unit, (self.p, self.p), self.capacity, sizing.size_mw)
        self.q = reactive_power(algebra, study, unit, timeline.steps, throughput, self.capacity)
        self.circles = circle(algebra, unit, self.p, self.q, self.capacity)
        span = (-unit.size_mw if unit.store else unit.min_load * unit.size_mw, unit.size_mw)
        fuel = fuel_factor(timeline, unit)
        self.price = pay(algebra, study, unit.cost, self.p, self.online, self.capacity, span, fuel)
        self.forming = self._forming(algebra, study) if unit.grid_forming else None

    def _forming(self, algebra: Algebra, study: Study) -> Amount:
        """At least 1 where it can hold up an island. A token size must not count."""
        unit, (least, energy) = self.unit, study.forming_size(self.unit)
        strength = self.capacity * (1 / least) if unit.sized else self.online
        if unit.store and unit.store.sized:
            backed = algebra.design_variable("forming", 1, scale=1)
            # As high as the sizes allow, since a dispatch holds it fixed with them.
            algebra.program.tie_breaking[algebra.column(backed)] = (
                -TIE_BREAKING * algebra.program.cost_scale
            )
            rows = [backed <= strength[0], energy * backed <= self.sizing.size_mwh[0]]
            algebra.require("forming_needs_energy", rows)
            return Amount.repeated(algebra, backed, len(strength))
        if not unit.profile and not (unit.sized and unit.committed):
            return strength
        running = Amount.of(algebra.variables("forming", study.timeline.steps, scale=1))
        available = (study.timeline.values(unit.profile) > 0).astype(float)
        limit(algebra, "forming_needs_size", running, strength, available)
        limit(algebra, "forming_needs_online", running, self.online)
        return running
