"""A part of a budgeted set, for branching: limits on how much of a budget is used by each stage."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..study.arrays import Ints


@dataclass(frozen=True, eq=False)
class Region:
    order: Ints  # of the stages
    least: Ints  # (groups, stages in that order): the nonzero parameters up to and with the stage
    most: Ints

    @classmethod
    def whole(cls, order: Ints, groups: int, budget: int) -> Region:
        none = np.zeros((groups, len(order)), dtype=np.int64)
        return cls(order, none, none + budget)

    def _used(self, signs: Ints) -> Ints:
        return np.cumsum(signs[:, self.order] != 0, axis=1)

    def holds(self, signs: Ints) -> bool:
        used = self._used(signs)
        return bool(((self.least <= used) & (used <= self.most)).all())

    def halves(self, vertices: list[Ints]) -> list[Region]:
        """Split it so that these vertices are as far apart as possible, or not at all."""
        used = np.array([self._used(signs) for signs in vertices])
        spread = used.var(axis=0)
        if not spread.any():
            return []
        group, stages = np.nonzero(spread == spread.max())
        place = group[len(group) // 2], stages[len(group) // 2]
        least, most = self.least.copy(), self.most.copy()
        most[place] = np.floor(used[:, place[0], place[1]].mean())
        least[place] = most[place] + 1
        low = np.minimum.accumulate(most[:, ::-1], axis=1)[:, ::-1]
        high = np.maximum.accumulate(least, axis=1)
        return [Region(self.order, self.least, low), Region(self.order, high, self.most)]
