"""The errors that a plan must withstand at a step, and the worst of them for a linear limit."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from ..study.arrays import Floats, Ints
from ..study.forecast import Errors


class ErrorSet(ABC):
    """A *point* has an error for each source at its step and at the `lags - 1` steps before."""

    errors: Errors
    lags: int
    down: Floats  # (sources, steps): how far one source goes alone
    up: Floats

    @abstractmethod
    def worst(self, slopes: Floats, steps: Ints) -> Floats:
        """(count, lags, sources): the points with the highest product with these slopes."""

    def earlier(self, table: Floats, steps: Ints) -> Floats:
        """(steps, lags, sources) from (sources, all steps); 0 before the day began."""
        lag = np.arange(self.lags)
        known = self.errors.study.timeline.place_in_day[steps, None] >= lag
        return table.T[(steps[:, None] - lag) * known] * known[..., None]


class Ellipsoid(ErrorSet):
    """What holds on it holds for all but the tail beyond `deviations` standard deviations."""

    def __init__(self, errors: Errors, deviations: float) -> None:
        self.errors, self.lags = errors, 1
        self.down = self.up = deviations * errors.std

    def worst(self, slopes: Floats, steps: Ints) -> Floats:
        reach = self.earlier(self.up, steps)
        turned = (slopes * reach) @ self.errors.correlation
        length = np.sqrt((turned * slopes * reach).sum(axis=-1, keepdims=True).clip(1e-300))
        return reach * turned / length


class Budgeted(ErrorSet):
    """At each step, the errors as shares of their intervals sum to at most the budget."""

    def __init__(self, errors: Errors, budget: float, lags: int) -> None:
        self.errors, self.lags, self.budget = errors, lags, budget
        self.down, self.up = (min(budget, 1) * end for end in (errors.below, errors.above))

    def worst(self, slopes: Floats, steps: Ints) -> Floats:
        above, below = (self.earlier(end, steps) for end in (self.errors.above, self.errors.below))
        ends = np.where(slopes >= 0, above, -below)
        rank = np.argsort(np.argsort(-ends * slopes, axis=-1, kind="stable"), axis=-1)
        return ends * (self.budget - rank).clip(0, 1)
