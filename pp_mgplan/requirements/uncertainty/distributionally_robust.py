"""Distributionally robust planning with linear decision rules."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

from ...model.master import Master
from ...physics.error_sets import Budgeted
from ...study.arguments import check_numbers, is_integer_value, refuse
from ..base import Check
from .affine_policy.decision_rules import DecisionRules
from .affine_policy.error_check import ErrorCheck
from .affine_policy.monitored_quantities import Reach
from .affine_policy.reserve_headroom import ErrorReserves
from .treatment import PRICES_ERRORS, Treatment


@dataclass(frozen=True)
class DistributionallyRobust(Treatment):
    """Every limit holds for all forecast errors within their intervals, `budget` at a time.

    The intervals are those of `set_uncertainty`. The cost is the highest expected cost of any
    distribution that has the forecast as its mean. Units respond by linear decision rules, which
    are optimised and shown in `Plan.rules`. Prices count at their means.

    Parameters
    ----------
    budget : float
        The budget of uncertainty, from 0 up: how many errors may be at the end of their interval at
        one step. It need not be an integer.
    memory : int, default 0
        In steps. A rule uses the errors of its own step, and of this many earlier steps of the same
        day. That lets storage make up for the energy that it gave.

    Notes
    -----
    At each step, the uncertainty set is:

        -below[i] <= e[i] <= above[i],    sum over i of |e[i]| / end[i] <= budget

    e[i] is the error of source i, and end[i] is the end of its interval on that side. Source:
    Nakiganda (2022), sections 5.2 and 5.3. docs/uncertainty.md has the details.

    Examples
    --------
    >>> import pp_mgplan as mg
    >>> net = mg.load_case("cigre_lv_islanding")
    >>> mg.set_uncertainty(net, interval={"demand": 0.1})
    >>> plan = mg.run_plan(net, days=2, require=[mg.DistributionallyRobust(budget=1)])
    """

    budget: float
    _: KW_ONLY
    memory: int = 0
    needs = PRICES_ERRORS

    def __post_init__(self) -> None:
        check_numbers(self, "budget", zero=True)
        if not is_integer_value(self.memory) or self.memory < 0:
            refuse(self, "memory", f"{self.memory!r} is not a whole number from 0 up", "Give steps")
        object.__setattr__(self, "memory", int(self.memory))

    def attach(self, master: Master) -> Sequence[Check]:
        lags = min(self.memory + 1, len(master.study.timeline.days[0]))
        error_set = Budgeted(self.errors(master.study, prices=False), self.budget, lags)
        if not (error_set.up + error_set.down).any():
            return []
        master.error_cover = reserves = ErrorReserves(master, error_set)
        return [DecisionRules(reserves, error_set), ErrorCheck(reserves, error_set, Reach())]
