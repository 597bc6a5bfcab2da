"""Uncertainty sets of forecast errors, and the worst point of each for a linear constraint.

A constraint a @ e <= b holds on a set if it holds at the point e that maximises a @ e. Both sets
here give that point in closed form.
"""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from ..study.arrays import Floats, Ints
from ..study.forecast import Errors

_MOST_STRETCH, _BISECTIONS = 1e3, 30  # of a point whose other errors are at their limits
_TINY = 1e-300


class ErrorSet(ABC):
    """A *point* has an error for each source, at one step and at the `lags - 1` before it."""

    errors: Errors
    lags: int
    down: Floats  # (sources, steps): the largest error of one source alone
    up: Floats

    @abstractmethod
    def worst(self, slopes: Floats, steps: Ints) -> Floats:
        """Return the points that maximise the product with the gradients `slopes`.

        Both are (count, lags, sources).
        """

    def worst_at_each_step(self, gradient: Floats, margin: float = 0.0) -> Floats:
        """Return the present errors that maximise the product with a (sources, steps) gradient.

        If the set is smooth, they lie this share beyond it, as far as that is physically possible.
        """
        slopes = np.zeros((gradient.shape[1], self.lags, len(gradient)))
        slopes[:, 0] = gradient.T
        return self.worst(slopes, self.errors.study.timeline.steps)[:, 0].T * (gradient != 0)

    def earlier(self, table: Floats, steps: Ints) -> Floats:
        """Turn (sources, all steps) into (steps, lags, sources), with 0 before the day began."""
        lag = np.arange(self.lags)
        known = self.errors.study.timeline.place_in_day[steps, None] >= lag
        return table.T[(steps[:, None] - lag) * known] * known[..., None]


class Ellipsoid(ErrorSet):
    """The ellipsoid of k = `deviations` standard deviations, for chance constraints.

    With covariance C, the worst point is e = k C a / sqrt(a' C a). A constraint that holds there
    fails only in the tail beyond k standard deviations.
    """

    def __init__(self, errors: Errors, deviations: float) -> None:
        self.errors, self.lags = errors, 1
        self.down = self.up = deviations * errors.std

    def worst(self, slopes: Floats, steps: Ints) -> Floats:
        reach = self.earlier(self.up, steps)
        correlated = (slopes * reach) @ self.errors.correlation
        norm = np.sqrt((correlated * slopes * reach).sum(axis=-1, keepdims=True).clip(_TINY))
        return reach * correlated / norm

    def worst_at_each_step(self, gradient: Floats, margin: float = 0.0) -> Floats:
        """An error that meets its physical limit leaves the rest of the radius to the others."""
        errors, radius = self.errors, 1 + margin
        worst = self.worst(gradient.T[:, None], errors.study.timeline.steps)[:, 0].T * radius
        at = np.flatnonzero(((worst < -errors.floor) | (worst > errors.ceiling)).any(axis=0))
        if not len(at):
            return worst
        inverse, reach = np.linalg.pinv(errors.correlation), self.up[:, at].clip(_TINY)
        low, high = np.zeros(len(at)), np.full(len(at), np.log(_MOST_STRETCH))
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            point = (worst[:, at] * np.exp(middle)).clip(
                -errors.floor[:, at], errors.ceiling[:, at]
            )
            inside = (point / reach * (inverse @ (point / reach))).sum(axis=0) <= radius**2
            low, high = np.where(inside, middle, low), np.where(inside, high, middle)
        worst[:, at] *= np.exp(low)
        return worst.clip(-errors.floor, errors.ceiling)


class Budgeted(ErrorSet):
    """The budgeted (polyhedral) uncertainty set.

    At each step, the errors as shares of their intervals sum to at most `budget`. The worst point
    spends the budget on the sources with the largest effect.
    """

    def __init__(self, errors: Errors, budget: float, lags: int) -> None:
        self.errors, self.lags, self.budget = errors, lags, budget
        self.down, self.up = (min(budget, 1) * end for end in (errors.below, errors.above))

    def worst(self, slopes: Floats, steps: Ints) -> Floats:
        above, below = (self.earlier(end, steps) for end in (self.errors.above, self.errors.below))
        ends = np.where(slopes >= 0, above, -below)
        rank = np.argsort(np.argsort(-ends * slopes, axis=-1, kind="stable"), axis=-1)
        return ends * (self.budget - rank).clip(0, 1)
