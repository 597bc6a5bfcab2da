"""Shiftable load that is moved away from its planned schedule in an island."""

from __future__ import annotations

import numpy as np

from ....milp.builder import ModelBuilder
from ....milp.expression import LinearExpression, limit, require_sums
from ....model.assets.flexible_demand import most_gained
from ....model.network.injections import penalise
from ....study.arrays import Floats, Ints
from .island_units import Windows
from .outage_rules import OutageRules

# The strength of the tie-breaking cost, each way. Storage and engines are used before load moves.
_MOVE_TIE_BREAKING = 4


def rescheduled(
    builder: ModelBuilder, rules: OutageRules, windows: Windows, load: int, plan: LinearExpression
) -> LinearExpression:
    """The MW that a load asks for in each state k of some outages. `plan` is by step.

        wanted[k] = plan[k] + up[k] - down[k],    least[k] <= wanted[k] <= most[k]

    least and most are the limits of shifting in normal operation. For each day of an outage:

        sum over k of (down[k] - up[k]) <= sum over t of (most[t] - plan[t])
        sum over k of (up[k] - down[k]) <= sum over t of (plan[t] - least[t])

    t are the steps that are left of that day when the grid is back. So what is put off can be
    served later that day, and what is brought forward is not served twice. The first row has only
    the steps of `OutageRules.catch_up`.

    Source: Nakiganda (2022), equations (6.12e) to (6.12j), for one step. The rows for several
    steps and the limit on what is put off are our own. Reactive power follows the power factor.
    """
    study = rules.study
    if rules.catch_up is None or not study.loads[load].shiftable_share:
        return plan.at(windows.steps)
    most = study.demand[load].real + most_gained(study, load)
    above, below = _room(plan * -1, most), _room(plan, -study.least_demand[load])
    up = LinearExpression.of(builder.variables("island_moved_in_mw", windows.steps))
    down = LinearExpression.of(builder.variables("island_moved_out_mw", windows.steps))
    penalise(builder, study, np.r_[up.columns, down.columns], _MOVE_TIE_BREAKING)
    limit(builder, "island_moved_in_limit", up, above.at(windows.steps))
    limit(builder, "island_moved_out_limit", down, below.at(windows.steps))

    day = np.cumsum((windows.offset == 0) | (study.timeline.place_in_day[windows.steps] == 0)) - 1
    state, ahead = _rest_of_day(rules, windows)
    later = windows.steps[state] + ahead
    # A block may hold only the first states of its outages. The others may take load as well.
    takes = rules.catch_up[load, later] | (windows.offset[state] + ahead < rules.length)
    put_off = [(down - up, day), (above.at(later) * (-1.0 * takes), day[state])]
    require_sums(builder, "island_put_off_limit", put_off, upper=0)
    brought_forward = [(up - down, day), (below.at(later) * -1, day[state])]
    require_sums(builder, "island_brought_forward_limit", brought_forward, upper=0)
    return plan.at(windows.steps) + up - down


def _room(expression: LinearExpression, added: Floats) -> LinearExpression:
    """Their sum. A trial's numbers may be below zero by rounding, and are then raised to it."""
    room = expression + LinearExpression(added)
    return room if room.parts else LinearExpression(room.constant.clip(0))


def _rest_of_day(rules: OutageRules, windows: Windows) -> tuple[Ints, Ints]:
    """For each step that follows an outage in its day: the last state, and the steps since it."""
    left = np.concatenate([day[-1] - day for day in rules.study.timeline.days])[windows.steps]
    left = left * (windows.offset == windows.offset.max())
    state, before = np.nonzero(np.arange(left.max()) < left[:, None])
    return state, before + 1
