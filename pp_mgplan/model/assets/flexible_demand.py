"""Flexible demand: loads whose consumption is a decision.

wanted[t] = profile[t] + shifted_in[t] - shifted_out[t]
the sum of shifted_in - shifted_out over each day = 0
0 <= served[t] <= wanted[t], with equality for firm load
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...milp.builder import ModelBuilder
from ...milp.expression import LinearExpression, require, require_sums
from ...study.arrays import Floats, Ints
from ...study.study import Study
from ..network.injections import Source, Term, penalise
from ..owners import owner_of
from .cost_curves import pay_hourly


@dataclass(frozen=True, eq=False)
class FlexibleDemand:
    """The MW that a load asks for at some states, and those that it gets."""

    wanted: LinearExpression
    served: LinearExpression
    term: Term
    firm: bool

    @property
    def short(self) -> LinearExpression:
        return self.wanted - self.served


def served_demand(
    builder: ModelBuilder, study: Study, k: int, steps: Ints, wanted: LinearExpression, firm: bool
) -> FlexibleDemand:
    builder = builder.of(owner_of(study.loads[k]))
    served = builder.variables("served_mw", steps)
    require(
        builder, "served_demand", wanted - LinearExpression.of(served), 0, 0 if firm else np.inf
    )
    term = Term(
        Source.FLEXIBLE_DEMAND, k, study.loads[k].node, served.columns, -study.per_mw(k)[steps]
    )
    return FlexibleDemand(wanted, LinearExpression.of(served), term, firm)


def most_gained(study: Study, k: int) -> Floats:
    """By step: the most MW that may be moved to it, which is a share of the day's peak."""
    usual = study.demand[k].real
    peaks = [np.full(len(steps), usual[steps].max()) for steps in study.timeline.days]
    return study.loads[k].shiftable_share * np.concatenate(peaks)


def shifted_demand(builder: ModelBuilder, study: Study, k: int) -> LinearExpression:
    """A share of each step's load may move within its day. No step gains more than that share of
    the day's peak."""
    load, timeline, usual = study.loads[k], study.timeline, study.demand[k].real
    builder = builder.of(owner_of(load))
    day = np.concatenate([np.full(len(steps), n) for n, steps in enumerate(timeline.days)])
    less = builder.variables("shifted_out_mw", timeline.steps, 0, load.shiftable_share * usual)
    more = builder.variables("shifted_in_mw", timeline.steps, 0, most_gained(study, k))
    require_sums(
        builder,
        "daily_demand",
        [(LinearExpression.of(more) - LinearExpression.of(less), day)],
        0,
        0,
    )
    pay_hourly(builder, study, LinearExpression.of(less), load.shift_price_per_mwh)
    penalise(builder, study, less.columns)
    return LinearExpression(usual.copy()) + LinearExpression.of(more) - LinearExpression.of(less)
