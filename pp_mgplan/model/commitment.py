"""When units are online, and what ties one step to the next."""

from __future__ import annotations

import math

from ..milp.algebra import Algebra, Variables
from ..milp.amount import Amount, limit
from ..milp.program import Soft
from ..study.assets import Unit
from ..study.errors import Violation
from ..study.study import Study
from .investment import Sizing


def commit(algebra: Algebra, study: Study, unit: Unit, sizing: Sizing) -> tuple[Amount, Amount]:
    """How many of the unit are online at each step, and their capacity in MW."""
    if not unit.committed:
        return sizing.count, sizing.size_mw
    steps = study.timeline.steps
    switch = algebra.variables("online", steps, 0, unit.count, integer=True)
    online = Amount.of(switch)
    limit(algebra, "online_if_built", online, sizing.count)
    _starts(algebra, study, unit, switch, sizing.count)
    if not unit.sized:
        return online, online * unit.size_mw

    capacity = Amount.of(algebra.variables("online_mw", steps))  # online * size, made linear
    limit(algebra, "capacity_if_online", capacity, online, unit.size_mw)
    limit(algebra, "capacity_within_size", capacity, sizing.size_mw)
    limit(
        algebra, "all_of_the_size", sizing.size_mw - capacity, sizing.count - online, unit.size_mw
    )
    return online, capacity


def _starts(algebra: Algebra, study: Study, unit: Unit, online: Variables, count: Amount) -> None:
    timeline = study.timeline
    up, down = timeline.steps_in(unit.min_up_h), timeline.steps_in(unit.min_down_h)
    if not unit.start_cost and up <= 1 and down <= 1:
        return
    before = timeline.previous.tolist()
    started = algebra.variables("started", timeline.steps, 0, unit.count, scale=1)
    algebra.require("start", (started[t] >= online[t] - online[s] for t, s in enumerate(before)))
    per_year = (unit.start_cost * timeline.weight_h / timeline.duration_h).tolist()
    algebra.minimise(
        "starts", (cost * start for cost, start in zip(per_year, started, strict=True))
    )

    for period in (steps.tolist() for steps in timeline.periods):
        on, off = min(up, len(period)), min(down, len(period))
        if on > 1:
            algebra.require(
                "min_up",
                (
                    sum(started[period[k - back]] for back in range(on)) <= online[t]
                    for k, t in enumerate(period)
                ),
            )
        if off > 1:  # a unit that was online cannot start within the down time that follows
            algebra.require(
                "min_down",
                (
                    sum(started[period[k - back]] for back in range(off))
                    <= count[t] - online[period[k - off]]
                    for k, t in enumerate(period)
                ),
            )


def limit_ramps(
    algebra: Algebra, study: Study, unit: Unit, p: Amount, capacity: Amount, size: Amount
) -> None:
    """A start may go to any output, and a stop may come from any."""
    reach = unit.ramp_per_h * study.timeline.duration_h
    if reach >= (2 if unit.store else 1):
        return

    def too_fast(step: int, amount: float) -> Violation:
        text = f"{unit.label} would have to ramp {amount:.4g} MW more than ramp_per_h allows"
        return Violation("ramp", unit.et, unit.elements[0], step, amount, text)

    pairs = list(enumerate(study.timeline.previous.tolist()))
    for name, order in (("ramp_up", pairs), ("ramp_down", [(s, t) for t, s in pairs])):
        rows = (p[high] - p[low] <= size[low] - (1 - reach) * capacity[low] for high, low in order)
        algebra.require(name, rows, Soft(2 / study.power_scale, too_fast))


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
