"""Two opposite flows, which would burn energy if they ran at once."""

from __future__ import annotations

import numpy as np

from ..milp.algebra import Algebra
from ..milp.amount import Amount, one_way
from ..study.arrays import Floats
from ..study.timeline import Timeline


class Opposed:
    """They get a binary direction only where a trial runs both."""

    def __init__(
        self, algebra: Algebra, timeline: Timeline, first: Amount, second: Amount, most: float
    ) -> None:
        self._algebra, self._timeline, self._most = algebra, timeline, most
        self.first, self.second = first, second
        self._one_way = np.zeros(len(timeline), dtype=bool)

    def forbid_both(self, x: Floats, tolerance: float) -> bool:
        """Give a direction to the days on which both run; whether there were any."""
        both = np.minimum(self.first.values(x), self.second.values(x)) > tolerance
        # Whole days, as the surplus would otherwise just move on by a step.
        days = [day for day in self._timeline.days if (both & ~self._one_way)[day].any()]
        if not days:
            return False
        steps = np.concatenate(days)
        self._one_way[steps] = True
        first, second = self.first.at(steps), self.second.at(steps)
        one_way(self._algebra, steps, first, second, self._most, self._most)
        return True
