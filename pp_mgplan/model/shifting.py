"""Loads whose consumption is a decision."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..milp.algebra import Algebra
from ..milp.amount import Amount, require, require_sums
from ..study.arrays import Ints
from ..study.study import Study
from .cost_curves import pay_hourly
from .injections import Source, Term, discourage


@dataclass(frozen=True, eq=False)
class Draw:
    """The MW that a load asks for at some states, and those that it gets."""

    wanted: Amount
    served: Amount
    term: Term
    firm: bool

    @property
    def short(self) -> Amount:
        return self.wanted - self.served


def draw(algebra: Algebra, study: Study, k: int, steps: Ints, wanted: Amount, firm: bool) -> Draw:
    served = algebra.variables("served", steps)
    require(algebra, "demand", wanted - Amount.of(served), 0, 0 if firm else np.inf)
    term = Term(Source.DRAW, k, study.loads[k].node, served.columns, -study.per_mw(k)[steps])
    return Draw(wanted, Amount.of(served), term, firm)


def shifted_demand(algebra: Algebra, study: Study, k: int) -> Amount:
    """A share of each step's load may move within its day. No step gains more than that share of
    the day's peak."""
    load, timeline, usual = study.loads[k], study.timeline, study.demand[k].real
    day = np.concatenate([np.full(len(steps), n) for n, steps in enumerate(timeline.days)])
    peak = np.array([usual[steps].max() for steps in timeline.days])[day]
    less = algebra.variables("shifted_out", timeline.steps, 0, load.shiftable_share * usual)
    more = algebra.variables("shifted_in", timeline.steps, 0, load.shiftable_share * peak)
    require_sums(algebra, "daily_demand", Amount.of(more) - Amount.of(less), day, 0, 0)
    pay_hourly(algebra, study, Amount.of(less), load.shift_price_per_mwh)
    discourage(algebra, study, less.columns)
    return Amount(usual.copy()) + Amount.of(more) - Amount.of(less)
