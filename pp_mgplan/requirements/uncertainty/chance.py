"""Chance constraints: reserve against forecast errors with known standard deviations."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from statistics import NormalDist

from ...milp.expression import LinearExpression
from ...model.error_cover import ErrorCover
from ...model.master import Master
from ...physics.error_sets import Ellipsoid
from ...study.arguments import check_flags, check_numbers, refuse
from ...study.arrays import Floats
from ...study.solution import Solution
from ..base import Check
from .affine_policy.error_check import ErrorCheck
from .affine_policy.monitored_quantities import Reach
from .affine_policy.participation_factors import DriftCheck, hold_shares
from .affine_policy.reserve_headroom import ErrorReserves
from .treatment import Treatment

_LEAST_EPSILON, _MOST_EPSILON = 1e-9, 0.5
_OWN_RISKS = "epsilon_thermal", "epsilon_p", "epsilon_q"


@dataclass(frozen=True)
class ChanceConstraints(Treatment):
    """Each limit holds at each step with a probability of at least ``1 - epsilon``.

    The forecast errors are those of `set_uncertainty`. Online units, storage and grids share them
    by participation factors, which are optimised and shown in `Plan.participation`. The probability
    is for each side of each limit alone, so the chance that some limit breaks is higher. Prices
    count at their means.

    Parameters
    ----------
    epsilon : float, default 0.05
        The probability with which one limit may be violated at one step, from 1e-9 to 0.5.
    distribution_free : bool, default False
        If False, the errors are Gaussian. If True, they may have any distribution with the same
        standard deviations, which takes more reserve.
    epsilon_thermal : float or None, default None
        A probability of its own for the loading of lines and transformers. None means `epsilon`.
    epsilon_p : float or None, default None
        The same for limits on active power: output, ramps, energy and exchange with a grid. It is
        also the risk of losing load in an outage with ``under_errors=True``.
    epsilon_q : float or None, default None
        The same for limits on reactive power. Voltage limits always have `epsilon`.

    Notes
    -----
    A limit y <= y_max becomes:

        y at the forecast + k * standard deviation of y <= y_max

    k is the standard normal quantile at 1 - epsilon. With `distribution_free` it is
    sqrt(1 / epsilon - 1), by Cantelli's inequality. Source: Chalil Madathil's dissertation,
    equations (4.6). docs/uncertainty.md has the details.

    Examples
    --------
    >>> import pp_mgplan as mg
    >>> net = mg.load_case("cigre_lv_islanding")
    >>> mg.set_uncertainty(net, std={"demand": 0.05})
    >>> plan = mg.run_plan(net, days=2, require=[mg.ChanceConstraints(epsilon=0.05)])
    """

    epsilon: float = 0.05
    _: KW_ONLY
    distribution_free: bool = False
    epsilon_thermal: float | None = None
    epsilon_p: float | None = None
    epsilon_q: float | None = None

    def __post_init__(self) -> None:
        check_numbers(self, "epsilon")
        check_numbers(self, *_OWN_RISKS, optional=True)
        check_flags(self, "distribution_free")
        for name in ("epsilon", *_OWN_RISKS):
            if not _LEAST_EPSILON <= (getattr(self, name) or self.epsilon) <= _MOST_EPSILON:
                refuse(self, name, "it is not from 1e-9 to 0.5", "Write 0.05 for 5 %")

    def _deviations(self, epsilon: float | None) -> float:
        """The k for a limit with this risk of its own, or with none."""
        epsilon = epsilon or self.epsilon
        if self.distribution_free:  # Cantelli's inequality
            return math.sqrt(1 / epsilon - 1)
        return -NormalDist().inv_cdf(epsilon)

    def attach(self, master: Master) -> Sequence[Check]:
        errors = self.errors(master.study, prices=False)
        risks = None, self.epsilon_thermal, self.epsilon_p, self.epsilon_q
        deviations = Reach(*map(self._deviations, risks))
        widest = Ellipsoid(errors, most := max(deviations))
        if not widest.up.any():
            return []
        reserves = ErrorReserves(master, Ellipsoid(errors, deviations.active))
        hold_shares(reserves)
        master.error_cover = _AtRisk(reserves, self._deviations, self.epsilon_p or self.epsilon)
        checks: list[Check] = [ErrorCheck(reserves, widest, Reach(*(k / most for k in deviations)))]
        return [*checks, DriftCheck(reserves, deviations.active)]


class _AtRisk(ErrorCover):
    """The errors and the drift of stored energy that are exceeded with the probability `risk`."""

    def __init__(
        self,
        reserves: ErrorReserves,
        deviations: Callable[[float], float],
        risk: float,
        limits: int = 1,
    ) -> None:
        self._reserves, self._deviations, self._risk = reserves, deviations, risk
        held, wanted = deviations(risk), deviations(risk / limits)  # by Boole's inequality
        self.error_set = Ellipsoid(reserves.error_set.errors, wanted)
        self._drift_factor = wanted / held if held else 0.0

    def count_on(self) -> None:
        self._reserves.count_on()

    def charge_shift(self, k: int, upwards: bool) -> tuple[LinearExpression, LinearExpression]:
        at_start, at_end = self._reserves.charge_shift(k, upwards)
        return at_start * self._drift_factor, at_end * self._drift_factor

    def unknown_output(self) -> str:
        return self._reserves.unknown_output()

    def moves(self, errors: Floats, x: Floats, solution: Solution) -> list[LinearExpression]:
        return self._reserves.moves(errors, x, solution)

    def for_two_limits(self) -> ErrorCover:
        return _AtRisk(self._reserves, self._deviations, self._risk, limits=2)
