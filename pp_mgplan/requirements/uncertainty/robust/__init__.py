"""The worst case within intervals, by column-and-constraint generation."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from ....model.master import Master
from ....study.arguments import check_flags, check_numbers, refuse
from ....study.errors import PlanWarning
from ....study.forecast import Errors
from ....study.study import Study
from ...base import Check, Requirement
from ...security.firm_capacity import FirmCapacity
from ..stochastic import Stochastic
from ..treatment import PRICES_ERRORS, Treatment
from .kept_charge import Kept, KeptCharge
from .realisations import Realisations
from .worst_case_check import WorstCaseCheck

_HOURS_A_DAY = 24


@dataclass(frozen=True)
class Robust(Treatment):
    """Two-stage robust planning: all limits hold, and the cost is paid, in the worst case.

    Each profile may be anywhere in its interval from `set_uncertainty`, for up to `budget` hours of
    each day. Builds, commitment and shifts of load are decided first. The dispatch then adapts,
    knowing the errors of the whole day. `Plan.worst_case` gives the result, and says for each day
    whether the worst case was proven.

    Parameters
    ----------
    budget : float
        The budget of uncertainty, from 0 to 24: the hours of a day in which each profile may differ
        from its forecast. It is rounded up to full steps.
    exact : bool, default True
        If True, dynamic programming finds the worst realisation and proves it, where it can. If
        False, it is only sought by marginal prices, which is faster and proves nothing.

    Notes
    -----
    The objective is:

        first-stage cost + sum over days of (max over errors of (min over dispatch of its cost))

    Source: Lotfi (2019), section 4.2 for the budget and section 4.3 for the search by marginal
    prices. It is solved by column-and-constraint generation. docs/uncertainty.md has the details.

    Examples
    --------
    >>> import pp_mgplan as mg
    >>> net = mg.load_case("cigre_lv_islanding")
    >>> mg.set_uncertainty(net, interval={"demand": 0.1})
    >>> plan = mg.run_plan(net, days=2, require=[mg.Robust(budget=4, exact=False)])
    """

    budget: float
    _: KW_ONLY
    exact: bool = True
    needs = PRICES_ERRORS
    _guarded = _keeps_charge = False

    def among(self, others: Sequence[Requirement]) -> Requirement:
        if any(other.under_errors for other in others):
            return _KeepingCharge(self.budget, exact=self.exact)
        guarded = not all(isinstance(other, Robust | Stochastic | FirmCapacity) for other in others)
        return _Guarded(self.budget, exact=self.exact) if guarded else self

    def __post_init__(self) -> None:
        check_numbers(self, "budget", zero=True)
        check_flags(self, "exact")
        if self.budget > _HOURS_A_DAY:
            refuse(self, "budget", "a day has only 24 hours", "Give the hours a day")

    def prepare(self, study: Study) -> Study:
        """Cut a long series into days, since the budget is for a day."""
        timeline = study.timeline
        if len(timeline.days) == len(timeline.periods) or not self._matters(study):
            return study
        if any(u.store or u.committed or u.ramp.slowest < math.inf for u in study.units):
            text = "With Robust, each day ends with the charge and commitment that it began with."
            warnings.warn(text, PlanWarning, stacklevel=2)
        period = np.cumsum(timeline.place_in_day == 0) - 1
        return replace(study, timeline=replace(timeline, period=period))

    def _matters(self, study: Study) -> bool:
        errors = self.errors(study, prices=True)
        return bool(self.budget and (errors.below + errors.above).any())

    def attach(self, master: Master) -> Sequence[Check]:
        study = master.study
        if not self._matters(study):
            return []
        self._refuse_what_is_not_convex(master, errors := Errors(study))
        kept: Kept = {}
        if self._keeps_charge and len(Errors(study, prices=False)):
            master.error_cover = cover = KeptCharge(master)
            kept = cover.kept
        realisations = Realisations(master, errors, self._guarded, kept)
        return [
            realisations,
            WorstCaseCheck(realisations, study.timeline.steps_in(self.budget), self.exact),
        ]

    def _refuse_what_is_not_convex(self, master: Master, errors: Errors) -> None:
        other = "Use DistributionallyRobust or Stochastic"
        if master.study.options.link_storage:
            refuse(self, None, "it cannot be combined with link_storage", other)
        if curved := [u for u in master.study.units if u.store and u.store.curve]:
            cause = f"its worst case is not exact with the efficiency_curve of {curved[0].label}"
            refuse(self, None, cause, other)
        if any(exchange.gainful.any() for exchange in master.exchanges):
            refuse(
                self, None, "its worst case is not exact where export pays more than import", other
            )
        powers = {*errors.of_loads, *errors.of_fixed, *errors.of_units} - {-1}
        for source in powers & {*errors.of_imports, *errors.of_exports}:
            cause = f"{errors.names[source]!r} is both a price and a power"
            refuse(self, None, cause, "Give the price a column of its own")


class _Guarded(Robust):
    """Robust beside requirements that constrain only the dispatch of the forecast."""

    _guarded = True


class _KeepingCharge(_Guarded):
    """Robust beside outages that must be survived under the errors too."""

    _keeps_charge = True
