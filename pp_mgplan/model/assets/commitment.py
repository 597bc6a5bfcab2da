"""Unit commitment: units online, starts, minimum up and down times, ramps and daily energy.

Identical units are clustered: u[t] is the integer count that is online, of the n that are built.
The constraints are those of Chalil Madathil et al., equations (5), in their clustered form.
Each period is cyclic, so t - 1 of its first step is its last.
"""

from __future__ import annotations

import math

from ...milp.builder import ModelBuilder
from ...milp.expression import LinearExpression, limit, minimise, require
from ...milp.program import Soft
from ...study.arrays import Ints
from ...study.assets import Unit
from ...study.errors import Violation
from ...study.study import Study
from .investment import Sizing

_RAMP_PENALTY, _ENERGY_PENALTY = 2, 0.1  # in a diagnosis, for a typical power and its hour


def commit(
    builder: ModelBuilder, study: Study, unit: Unit, sizing: Sizing
) -> tuple[LinearExpression, LinearExpression]:
    """How many of the unit are online at each step, and their capacity C in MW.

    u[t] <= n. For a unit of free size S <= M, C[t] = u[t] * S is made linear by its McCormick
    envelope: C[t] <= M * u[t], C[t] <= S and S - C[t] <= M * (n - u[t]).
    """
    if not unit.committed:
        return sizing.count, sizing.size_mw
    steps = study.timeline.steps
    online = LinearExpression.of(builder.variables("online", steps, 0, unit.count, integer=True))
    limit(builder, "online_if_built", online, sizing.count)
    _starts(builder, study, unit, online, sizing.count)
    if not unit.sized:
        return online, online * unit.size_mw

    capacity = LinearExpression.of(
        builder.variables("online_mw", steps)
    )  # online * size, made linear
    limit(builder, "capacity_if_online", capacity, online, unit.size_mw)
    limit(builder, "capacity_within_size", capacity, sizing.size_mw)
    limit(
        builder, "capacity_is_size", sizing.size_mw - capacity, sizing.count - online, unit.size_mw
    )
    return online, capacity


def _starts(
    builder: ModelBuilder,
    study: Study,
    unit: Unit,
    online: LinearExpression,
    count: LinearExpression,
) -> None:
    """With v[t] the starts, these are the turn-on inequalities of Rajan and Takriti:

    v[t] >= u[t] - u[t - 1]
    sum of v over the last `up` steps <= u[t]
    sum of v over the last `down` steps <= n - u[t - down]
    """
    timeline = study.timeline
    up, down = timeline.steps_in(unit.min_up_h), timeline.steps_in(unit.min_down_h)
    if not unit.start_cost and up <= 1 and down <= 1:
        return
    started = LinearExpression.of(
        builder.variables("starts", timeline.steps, 0, unit.count, scale=1)
    )
    require(builder, "start_definition", started - online + online.at(timeline.previous), lower=0)
    minimise(builder, started * (unit.start_cost * timeline.weight_h / timeline.duration_h))

    def recent(length: int) -> tuple[LinearExpression, Ints]:
        """The starts in the last `length` steps of the period, and the step before those."""
        total, when = started * 0, timeline.steps
        for _ in range(min(length, len(timeline.periods[0]))):
            total, when = total + started.at(when), timeline.previous[when]
        return total, when

    if up > 1:
        require(builder, "min_up_time", recent(up)[0] - online, upper=0)
    if down > 1:  # a unit that was online cannot start within the down time that follows
        starts, before = recent(down)
        require(builder, "min_down_time", starts + online.at(before) - count, upper=0)


def limit_ramps(
    builder: ModelBuilder,
    study: Study,
    unit: Unit,
    p: tuple[LinearExpression, LinearExpression],
    capacity: LinearExpression,
    size: LinearExpression,
    margin: LinearExpression | None = None,
) -> None:
    """With r the share of its size by which a unit can move in a step, and S the size built:

    p[t] - p[t - 1] <= r_up * C[t - 1] + (S - C[t - 1])
    p[t - 1] - p[t] <= r_down * C[t] + (S - C[t])

    So a start may go to any output, and a stop come from any. `p` is the highest and the lowest
    output, which differ where headroom is kept. A `margin` is kept free of the ramp into each step.
    """

    def too_fast(step: int, amount: float) -> Violation:
        text = f"{unit.label} would have to ramp {amount:.4g} MW more than its ramp limit allows"
        return Violation("ramp", unit.et, unit.elements[0], step, amount, text)

    now, before = study.timeline.steps, study.timeline.previous
    for name, per_h, high, low in (
        ("ramp_up", unit.ramp.up, now, before),
        ("ramp_down", unit.ramp.down, before, now),
    ):
        if (reach := per_h * study.timeline.duration_h) >= unit.full_range:
            continue
        allowed = (size - capacity * (1 - reach)).at(low)
        if margin is not None:
            allowed -= margin
        soft = Soft(_RAMP_PENALTY / study.power_scale, too_fast)
        require(builder, name, p[0].at(high) - p[1].at(low) - allowed, upper=0, soft=soft)


def limit_daily_energy(
    builder: ModelBuilder, study: Study, unit: Unit, p: LinearExpression
) -> None:
    """The sum of p[t] * hours over each day <= max_mwh_per_day."""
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
    builder.require("daily_energy", rows, Soft(_ENERGY_PENALTY / study.power_scale, used_up))
