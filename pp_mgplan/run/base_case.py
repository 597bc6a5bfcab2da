"""The base case, which is the net with nothing built, and the payback against it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NoReturn

import pandas as pd

from ..net.results.annual import end_use
from ..net.results.tables import Tables
from ..requirements.base import Requirement
from ..requirements.policy.payback import PaybackLimit
from ..requirements.security.islanding import Islanding
from ..requirements.security.n1 import N1
from ..study.arguments import refuse
from ..study.costs import NOT_PAID
from ..study.errors import InfeasibleError, Violation
from ..study.study import Study

# A base case is no alternative if it sheds this share of the load beyond what the plan sheds.
_COMPARABLE_SHARE = 0.01
_ROUNDING = 1e-6  # of the base case's cost

Dispatch = Callable[[list[Requirement]], Tables]


@dataclass(frozen=True, eq=False)
class BaseDispatch:
    tables: Tables
    without_annual: bool = False  # the annual limits were left out, as they shed load
    unmet: Violation | None = None  # why all requirements were left out


def falls_short(base: Tables, plan_unserved_mwh: float) -> bool:
    served, short = end_use(base)
    return short - plan_unserved_mwh > _COMPARABLE_SHARE * (served + short)


def dispatch_base(
    run: Dispatch, requirements: Sequence[Requirement], plan_unserved_mwh: float
) -> BaseDispatch:
    """Dispatch under the requirements, or without those that the base case cannot meet."""
    required = [entry for entry in requirements if not isinstance(entry, PaybackLimit)]
    at_each_step = [entry for entry in required if not entry.needs.annual]
    try:
        tables = run(required)
        if at_each_step != required and falls_short(tables, plan_unserved_mwh):
            return BaseDispatch(run(at_each_step), without_annual=True)
    except InfeasibleError as error:
        if not required:
            raise
        return BaseDispatch(run([]), unmet=error.violations[0])
    return BaseDispatch(tables)


def running_cost(costs: pd.DataFrame) -> float:
    return float(costs.loc[~costs["item"].isin(NOT_PAID), "annual_cost"].sum())


def base_cost(limit: PaybackLimit, run: Dispatch, requirements: Sequence[Requirement]) -> float:
    """The running cost that `limit` measures savings against. Raises an InputError if none."""

    def no_base(cause: str) -> NoReturn:
        cause = f"there is no base case to save against, because with nothing built {cause}"
        refuse(limit, None, cause, "Add today's supply to the net, or use capex_budget instead")

    try:
        tables = dispatch_base(run, requirements, 0.0).tables
    except InfeasibleError as error:
        no_base(error.violations[0].text)
    if falls_short(tables, 0.0):
        no_base(f"{end_use(tables)[1]:,.6g} MWh a year go unserved")
    return running_cost(tables["cost"])


def refuse_penalties(limit: PaybackLimit, study: Study, others: Sequence[Requirement]) -> None:
    """`finance` counts these costs, but they enter the master after the limit's rows."""
    for other in others:
        loads = [load for load in study.loads if not load.critical and not load.interruptible]
        if isinstance(other, Islanding) and any(
            load.island_price_per_mwh or other.price_per_mwh for load in loads
        ):
            cause = "it cannot count the penalty for load that Islanding may shed"
            refuse(limit, None, cause, "Make all loads critical, or leave out one of the two")
        if isinstance(other, N1) and any(load.outage_price_per_mwh for load in study.loads):
            cause = "it cannot count what N1 pays to loads with an outage_price_per_mwh"
            refuse(limit, None, cause, "Clear that column, or leave out one of the two")


def refuse_own_costs(limit: PaybackLimit, costs: pd.DataFrame) -> None:
    if costs.loc[costs["item"] == "own", "annual_cost"].any():
        cause = "it cannot count the objective of your own Constraints"
        refuse(limit, None, cause, "Leave out one of the two")


def payback_missed(
    limit: PaybackLimit, builds: pd.DataFrame, costs: pd.DataFrame, base: float
) -> list[str]:
    """In words, how `builds` with these annual `costs` miss the limit."""
    capex, lifetimes = builds["capex"].to_numpy(float), builds["lifetime_years"].tolist()
    short = limit.shortfall(capex, lifetimes, base - running_cost(costs))
    return [limit.violation(short).text] if short > _ROUNDING * abs(base) else []
