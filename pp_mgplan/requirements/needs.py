"""What each requirement needs of a study, and so what can be combined.

`conflict` is the one rule for it. Both the errors and the table in docs/combining.md come from it.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum, IntEnum
from typing import NamedTuple

from ..study.flows import COPPERPLATE, DEFAULT_FLOW

DC = "dc"  # stands for power converters and DC parts among the features
HORIZON = "horizon_years"


class Grouping(IntEnum):
    """Which identical units at a bus may be planned as one group with an integer count."""

    NONE = 0
    GENERATORS = 1
    ALL = 2  # storage too, whose energy is then known for the group alone


class Network(Enum):
    """What it needs of the power flow formulation."""

    ANY = 0
    VOLTAGES = 1  # so not the copper plate
    LINEAR = 2  # the sensitivities of the default formulation


class ErrorUse(IntEnum):
    """What it does with the forecast errors."""

    IGNORED = 0
    COVERED = 1  # limits hold under them
    PRICED = 2  # and their worst case is part of the cost


class Span(Enum):
    """Over what time it must hold."""

    STEP = 0  # so failing days can be added to the representative ones
    YEAR = 1  # a sum over the year, which the same days can also be scaled to meet
    UNKNOWN = 2  # the user's own: it is treated as annual, and added days may not meet it


@dataclass(frozen=True)
class Needs:
    """What a requirement declares. The defaults ask for nothing."""

    grouping: Grouping = Grouping.GENERATORS
    network: Network = Network.ANY
    errors: ErrorUse = ErrorUse.IGNORED
    span: Span = Span.STEP
    one_year: bool = False  # it cannot follow builds in stages
    ac_only: bool = False  # it cannot follow power converters and DC
    outages: bool = False  # it takes elements out
    co2: bool = False  # every source must have an emission factor
    prices_risk: bool = False  # it weighs expensive scenarios more than their probability does

    @property
    def annual(self) -> bool:
        return self.span is not Span.STEP


class Conflict(NamedTuple):
    cause: str
    remedy: str
    reason: str  # for the manual


def conflict(needs: Needs, other: str | tuple[str, Needs]) -> Conflict | None:
    """Why it does not go with a flow model, `DC`, `HORIZON` or another requirement by its name."""
    if isinstance(other, tuple):
        if not (needs.errors and other[1].errors):
            return None
        cause = f"{other[0]} treats the same errors in another way"
        reason = "They treat the same forecast errors in different ways."
        return Conflict(cause, "Choose one; docs/uncertainty.md compares them", reason)
    if other == DC:
        cause = "it cannot be combined with power converters or DC parts"
        reason = "They do not model power converters and DC links."
        return Conflict(cause, "Leave out one of the two", reason) if needs.ac_only else None
    if other == HORIZON:
        reason = "It needs all capital to be spent at the start, and the same savings in each year."
        cause, remedy = f"it cannot be combined with {HORIZON}", "Plan for one typical year"
        return Conflict(cause, remedy, reason) if needs.one_year else None
    if needs.network is Network.LINEAR and other != DEFAULT_FLOW:
        reason = "The response to forecast errors is that of the default, linear flow model."
    elif needs.network is Network.VOLTAGES and other == COPPERPLATE:
        reason = "They need voltages. For a quick sizing, put everything on one bus."
    else:
        return None
    return Conflict(f"it cannot be combined with flow={other!r}", f"Use {DEFAULT_FLOW!r}", reason)
