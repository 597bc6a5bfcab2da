"""Complementarity of two opposite flows a and b, which would waste energy if they ran at once:

    a[t] <= M * z[t],  b[t] <= M * (1 - z[t]),  z binary

These big-M constraints are lazy: most solutions keep them without being told.
"""

from __future__ import annotations

import numpy as np

from ...milp.builder import ModelBuilder
from ...milp.expression import LinearExpression, one_way
from ...study.arrays import Floats, Ints
from ...study.timeline import Timeline


class Complementarity:
    """They get a binary direction only where a trial runs both."""

    def __init__(
        self,
        builder: ModelBuilder,
        timeline: Timeline,
        first: LinearExpression,
        second: LinearExpression,
        most: float,
        steps: Ints | None = None,
    ) -> None:
        """They are given at these `steps`; by default at all."""
        self._builder, self._most = builder, most
        self._steps = timeline.steps if steps is None else steps
        self._day = np.cumsum(timeline.place_in_day == 0)[self._steps]
        self.first, self.second = first, second
        self.direction = np.full(len(first), -1)  # by state: the column of z, if it has one

    def forbid_both(self, x: Floats, tolerance: float) -> bool:
        """Give a direction to the days on which both run; whether there were any."""
        both = np.minimum(self.first.values(x), self.second.values(x)) > tolerance
        # Whole days, as the surplus would otherwise just move on by a step.
        states = np.flatnonzero(np.isin(self._day, self._day[both & (self.direction < 0)]))
        if len(states):
            flows = self.first.at(states), self.second.at(states), self._most, self._most
            self.direction[states] = one_way(self._builder, self._steps[states], *flows)
        return bool(len(states))
