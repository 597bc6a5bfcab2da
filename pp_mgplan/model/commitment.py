"""When units are online, and what ties one step to the next."""

from __future__ import annotations

import math

from ..milp.algebra import Algebra
from ..milp.amount import Amount, limit, minimise, require
from ..milp.program import Soft
from ..study.arrays import Ints
from ..study.assets import Unit
from ..study.errors import Violation
from ..study.study import Study
from .investment import Sizing


def commit(algebra: Algebra, study: Study, unit: Unit, sizing: Sizing) -> tuple[Amount, Amount]:
    """How many of the unit are online at each step, and their capacity in MW."""
    if not unit.committed:
        return sizing.count, sizing.size_mw
    steps = study.timeline.steps
    online = Amount.of(algebra.variables("online", steps, 0, unit.count, integer=True))
    limit(algebra, "online_if_built", online, sizing.count)
    _starts(algebra, study, unit, online, sizing.count)
    if not unit.sized:
        return online, online * unit.size_mw

    capacity = Amount.of(algebra.variables("online_mw", steps))  # online * size, made linear
    limit(algebra, "capacity_if_online", capacity, online, unit.size_mw)
    limit(algebra, "capacity_within_size", capacity, sizing.size_mw)
    limit(
        algebra, "all_of_the_size", sizing.size_mw - capacity, sizing.count - online, unit.size_mw
    )
    return online, capacity


def _starts(algebra: Algebra, study: Study, unit: Unit, online: Amount, count: Amount) -> None:
    timeline = study.timeline
    up, down = timeline.steps_in(unit.min_up_h), timeline.steps_in(unit.min_down_h)
    if not unit.start_cost and up <= 1 and down <= 1:
        return
    started = Amount.of(algebra.variables("started", timeline.steps, 0, unit.count, scale=1))
    require(algebra, "start", started - online + online.at(timeline.previous), lower=0)
    minimise(algebra, started * (unit.start_cost * timeline.weight_h / timeline.duration_h))

    def recent(length: int) -> tuple[Amount, Ints]:
        """The starts in the last `length` steps of the period, and the step before those."""
        total, when = started * 0, timeline.steps
        for _ in range(min(length, len(timeline.periods[0]))):
            total, when = total + started.at(when), timeline.previous[when]
        return total, when

    if up > 1:
        require(algebra, "min_up", recent(up)[0] - online, upper=0)
    if down > 1:  # a unit that was online cannot start within the down time that follows
        starts, before = recent(down)
        require(algebra, "min_down", starts + online.at(before) - count, upper=0)


def limit_ramps(
    algebra: Algebra,
    study: Study,
    unit: Unit,
    p: tuple[Amount, Amount],
    capacity: Amount,
    size: Amount,
) -> None:
    """`p` is the highest and lowest output. A start may go to any, and a stop come from any."""
    reach = unit.ramp_per_h * study.timeline.duration_h
    if reach >= (2 if unit.store else 1):
        return

    def too_fast(step: int, amount: float) -> Violation:
        text = f"{unit.label} would have to ramp {amount:.4g} MW more than ramp_per_h allows"
        return Violation("ramp", unit.et, unit.elements[0], step, amount, text)

    now, before = study.timeline.steps, study.timeline.previous
    for name, high, low in (("ramp_up", now, before), ("ramp_down", before, now)):
        allowed = (size - capacity * (1 - reach)).at(low)
        soft = Soft(2 / study.power_scale, too_fast)
        require(algebra, name, p[0].at(high) - p[1].at(low) - allowed, upper=0, soft=soft)


def limit_daily_energy(algebra: Algebra, study: Study, unit: Unit, p: Amount) -> None:
    if unit.max_mwh_per_day == math.inf:
        return
    days, hours = study.timeline.days, study.timeline.duration_h

    def used_up(day: int, amount: float) -> Violation:
        text = f"{unit.label} needs {amount:.4g} MWh more than max_mwh_per_day in the day starting"
        return Violation("energy", unit.et, unit.elements[0], int(days[day][0]), amount, text)

    rows = (  # a part of a day has its part of the limit
        hours * sum(p[t] for t in day.tolist()) <= unit.max_mwh_per_day * len(day) * hours / 24
        for day in days
    )
    algebra.require("daily_energy", rows, Soft(0.1 / study.power_scale, used_up))
