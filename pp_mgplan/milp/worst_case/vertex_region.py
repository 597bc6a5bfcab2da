"""A part of a budgeted set, for branching: limits on how much of a budget is used by each stage."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...study.arrays import Floats, Ints

_NEARLY = 0.95  # of the splits that are this good, the middle one is taken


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

    def halves(self, vertices: list[Ints], pull: Floats) -> list[Region]:
        """Split it between vertices that `pull` in opposite directions, or not at all."""
        used = np.array([self._used(signs) for signs in vertices])
        below = used[..., None] <= np.arange(self.most.max())  # (vertices, groups, stages, counts)
        if not (splits := np.argwhere(below.any(axis=0) & ~below.all(axis=0))).size:
            return []
        sides = below[:, *splits.T].T
        apart = np.minimum(*(np.linalg.norm(side @ pull, axis=1) for side in (sides, ~sides)))
        best = splits[apart >= _NEARLY * apart.max()]
        group, stage, count = best[len(best) // 2]
        least, most = self.least.copy(), self.most.copy()
        most[group, stage], least[group, stage] = count, count + 1
        low = np.minimum.accumulate(most[:, ::-1], axis=1)[:, ::-1]
        high = np.maximum.accumulate(least, axis=1)
        return [Region(self.order, self.least, low), Region(self.order, high, self.most)]
