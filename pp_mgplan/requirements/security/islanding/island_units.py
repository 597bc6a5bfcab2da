"""A unit through the steps of some outages."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ....milp.builder import ModelBuilder
from ....milp.expression import LinearExpression, limit, one_way, require, require_sums
from ....milp.program import Soft
from ....model.assets.grid_forming import charged_forming
from ....model.assets.reactive_power import circle, reactive_power
from ....model.network.injections import penalise
from ....study.arrays import Floats, Ints
from ....study.assets import Store, Unit
from ....study.errors import Violation
from .outage_rules import OutageRules, PreOutageUnit

DRAINED = "drained"
# The strengths of the tie-breaking costs. Renewables have none, so they run first.
_CHARGE_TIE_BREAKING, _DISCHARGE_TIE_BREAKING, _ENGINE_TIE_BREAKING = 0.5, 1, 2
_DRAINED_WEIGHT = 100  # in a diagnosis, for each typical power that is missing for an hour
_ROUNDING = 1e-6  # of a daily energy limit


@dataclass(frozen=True, eq=False)
class Windows:
    """The states of some outages, one outage after the other."""

    steps: Ints  # whose profiles hold
    start: Ints
    outage: Ints  # counted from 0
    offset: Ints  # states since the start
    hours: Floats

    @classmethod
    def of(cls, rules: OutageRules, starts: Ints, length: int) -> Windows:
        outage, offset = np.divmod(np.arange(len(starts) * length), length)
        steps = rules.steps(starts)[:, :length].ravel()
        return cls(steps, starts[outage], outage, offset, rules.hours[offset])

    def previous(self, expression: LinearExpression, before: LinearExpression) -> LinearExpression:
        """`expression` one state earlier. For the first state it is `before`, which is by step."""
        first = 1.0 * (self.offset == 0)
        return (
            expression.at(np.arange(len(first)) - 1) * (1 - first) + before.at(self.start) * first
        )


class IslandUnit:
    """The variables and constraints of one unit in each state k of some outages.

        0 <= p[k] <= a[k] * C[k]
        -r_down <= (p[k] - p[k - 1]) / (hours[k] * S) <= r_up    (unless its island is de-energised)
        E[k] = (1 - d)^hours[k] * E[k - 1]
               + hours[k] * (eta_in * charge[k] - discharge[k] / eta_out - standby loss)

    p is the output, a the available share and S the size. C is the capacity that was online before
    the outage. It becomes S after the time to start, or after the minimum down time. E is stored
    energy, d its self-discharge and eta an efficiency. Charge, discharge and E keep their ratings.
    The first state follows on from normal operation.

    Source: Nakiganda (2022), equations (6.12), for generators; the standard energy balance for
    storage. The delayed start is our own.
    """

    def __init__(
        self,
        builder: ModelBuilder,
        rules: OutageRules,
        windows: Windows,
        unit: Unit,
        before: PreOutageUnit,
    ) -> None:
        self._builder, self._study, self._windows, self._unit = builder, rules.study, windows, unit
        self._rules, self._before, study, steps = rules, before, rules.study, windows.steps
        self._size_mw = before.size_mw.at(steps)
        self.online, capacity, self._forming = self._available()
        self.litres = self._size_mw * 0
        self.energy = LinearExpression(np.full(len(steps), np.nan))
        if unit.store:
            self._out = self._power("island_discharge_mw", _DISCHARGE_TIE_BREAKING)
            self._into = self._power("island_charge_mw", _CHARGE_TIE_BREAKING)
            self._store(unit.store)
        else:
            tie_breaking = 0 if unit.footprint.renewable else _ENGINE_TIE_BREAKING
            self._out, self._into = self._power("island_output_mw", tie_breaking), self._size_mw * 0
            if math.isfinite(rules.fuel_l) and unit.footprint.fuel_l_per_mwh:
                capacity = self._count_fuel(capacity)
            limit(
                builder,
                "island_output_limit",
                self._out,
                capacity,
                study.timeline.values(unit.profile)[steps],
            )
            self._limit_daily_energy()
        self.p = self._out - self._into
        self.q = reactive_power(builder, study, unit, steps, self._out + self._into, capacity)
        self.circles = circle(builder, unit, self.p, self.q, capacity)
        self.forming = self._forming if unit.grid_forming else None
        self._one_way = False

    def _power(self, name: str, tie_breaking: float) -> LinearExpression:
        variables = self._builder.variables(name, self._windows.steps)
        penalise(self._builder, self._study, variables.columns, tie_breaking)
        return LinearExpression.of(variables)

    def _available(self) -> tuple[LinearExpression, LinearExpression, LinearExpression]:
        """How many units may run, their capacity, and their grid-forming strength."""
        unit, before, at, timeline = self._unit, self._before, self._windows, self._study.timeline
        if not unit.committed:
            return before.online.at(at.steps), self._size_mw, before.forming.at(at.steps)
        late = self._rules.started(unit)[at.offset].astype(float)
        strength = (
            before.size_mw * (1 / self._study.forming_mw(unit)) if unit.sized else before.count
        )
        online, capacity, forming = (
            then.at(at.start) * (1 - late) + built.at(at.start) * late
            for then, built in (
                (before.online, before.count),
                (before.capacity, before.size_mw),
                (before.forming, strength),
            )
        )
        return online, capacity, forming * np.sign(timeline.values(unit.profile)[at.steps])

    def _store(self, store: Store) -> None:
        builder, before, at, hours = self._builder, self._before, self._windows, self._windows.hours
        size_mwh = before.size_mwh.at(at.steps)
        usable = LinearExpression.of(builder.variables("island_usable_energy_mwh", at.steps))
        floor = size_mwh * store.min_soc
        self.energy = usable + floor
        limit(builder, "island_discharge_limit", self._out, self._size_mw, store.discharge_share)
        limit(builder, "island_charge_limit", self._into, self._size_mw, store.charge_share)
        window = size_mwh * (store.max_soc - store.min_soc) - before.spread.at(at.start)
        limit(builder, "island_energy_limit", usable, window)
        gained = self._into * store.charge_efficiency - self._out * (1 / store.discharge_efficiency)
        gained -= self._size_mw * store.standby_loss
        opening = at.previous(usable, before.usable)
        kept = (opening + floor) * (1 - store.self_discharge_per_h) ** hours
        if self._unit.grid_forming:
            spare_mw = self._size_mw * store.discharge_share
            self._forming = charged_forming(
                builder, self._study, self._unit, at.steps, spare_mw, [opening]
            )
        unit, draining = self._unit, store.standby_loss or store.self_discharge_per_h

        def drained(state: int, mwh: float) -> Violation:
            text = f"{unit.label} lacks {abs(mwh):.4g} MWh for its own losses"
            return Violation(
                DRAINED, unit.et, unit.elements[0], int(at.start[state]), abs(mwh), text
            )

        soft = Soft(_DRAINED_WEIGHT / self._study.power_scale, drained) if draining else None
        require(builder, "island_energy_balance", self.energy - kept - gained * hours, 0, 0, soft)

    def _count_fuel(self, capacity: LinearExpression) -> LinearExpression:
        """Count the unit's fuel, and return the capacity that runs.

            intake >= slope * p + idle * running,  for each piece of the fuel curve
            litres = hours * (fuel_l_per_mwh * intake + no_load_fuel_l_per_h * running)

        A unit that burns fuel when idle may stop, so `running` is then an integer variable. Source:
        the epigraph of a convex piecewise linear curve.
        """
        builder, unit, steps = self._builder, self._unit, self._windows.steps
        footprint = unit.footprint
        if footprint.no_load_fuel_l_per_h or footprint.intake.idle:
            running = LinearExpression.of(
                builder.variables("island_running", steps, 0, unit.count, integer=True)
            )
            limit(builder, "island_running_limit", running, self.online)
            left = LinearExpression.of(builder.variables("island_capacity_mw", steps))
            forming = LinearExpression.of(builder.variables("island_forming_strength", steps))
            limit(builder, "island_capacity_limit", left, capacity)
            limit(builder, "island_capacity_if_running", left, running, unit.size_mw)
            limit(builder, "island_forming_limit", forming, self._forming)
            limit(builder, "island_forming_if_running", forming, running)
            self.online, capacity, self._forming = running, left, forming
        intake = self._power("island_intake_mw", 0)
        for piece in footprint.intake.pieces:
            idle = self.online * (piece.per_capacity_mw_h * unit.size_mw)
            limit(builder, "island_intake_curve", self._out * piece.per_mwh + idle, intake)
        hourly = (
            intake * (footprint.fuel_l_per_mwh or 0) + self.online * footprint.no_load_fuel_l_per_h
        )
        self.litres = hourly * self._windows.hours
        return capacity

    def _limit_daily_energy(self) -> None:
        """For each day: energy before the outage + energy in it <= max_mwh_per_day."""
        unit, at, timeline = self._unit, self._windows, self._study.timeline
        if unit.max_mwh_per_day == math.inf:
            return
        length = len(timeline.days[0])
        place = np.concatenate([np.arange(len(day)) for day in timeline.days])[at.start]
        used = self._out * (at.hours / timeline.duration_h)
        for lag in range(1, length):
            used += self._before.p.at(at.start - lag) * (1.0 * ((at.offset == 0) & (lag <= place)))
        day = (place + self._rules.lag[at.offset]) // length
        days = np.unique(np.c_[at.outage, day], axis=0, return_inverse=True)[1]
        most = unit.max_mwh_per_day * length / 24 * (1 + _ROUNDING)
        require_sums(self._builder, "island_daily_energy", [(used, days.ravel())], upper=most)

    def limit_ramps(self, deenergised: LinearExpression) -> None:
        """Limit ramps from the pre-outage output on, unless the unit's island is de-energised."""
        unit = self._unit
        change = self.p - self._windows.previous(self.p, self._before.p)
        for sign, per_h in ((1, unit.ramp.up), (-1, unit.ramp.down)):
            if (ramp := per_h * self._windows.hours).min() < unit.full_range:
                allowed = self._size_mw * ramp + deenergised * (unit.size_mw * unit.count)
                require(self._builder, "island_ramp", change * sign - allowed, upper=0)

    def forbid_both_directions(self, x: Floats, tolerance: float) -> bool:
        """If storage charges and discharges at once, add a binary direction and return True."""
        if (
            self._one_way
            or not (np.minimum(self._out.values(x), self._into.values(x)) > tolerance).any()
        ):
            return False
        self._one_way, size = True, self._unit.size_mw
        one_way(self._builder, self._windows.steps, self._out, self._into, size, size)
        return True
