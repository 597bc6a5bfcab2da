"""The least cost of each stage of an LP, as a function of the change of a state in that stage.

The stages must be independent, so one solve serves them all. The corners of each convex curve are
found by parametric programming: the slope between two corners is tried as the price of the change,
until it finds no corner between them.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...study.arrays import Flags, Floats, Ints
from ..backends.highs import Simplex
from ..matrices import Matrices
from .bilevel import IN_USE

_SAME_CHANGE, _SAME_COST = 1e-8, 1e-9
_MOST_SOLVES = 200  # a curve that lacks corners is too high, so it is still a valid bound
_SHARE_OF_PENALTY = 0.2  # the highest price that is tried; it must not pay for a violation


class _Corner(NamedTuple):
    change: float
    cost: float
    violation: float
    sides: tuple[int, int]  # as bits: the pairs whose first column is in use, and whose second is


@dataclass(frozen=True, eq=False)
class Stages:
    """Each matrix has a row for each stage."""

    members: sparse.csr_array  # sums the columns of the stage
    change: sparse.csr_array  # of the state, with `constant`
    constant: Floats
    excess: Flags
    pairs: Ints  # (2, count): complementary columns
    stage_of_pair: Ints
    allowed: float  # the violation that passes in one stage

    def curves(self, simplex: Simplex, problem: Matrices, needed: Flags) -> Floats | None:
        """Return (2, stages, corners): the changes and their costs. None if the LP has no solution.

        A curve covers only the changes that need no violation, and no complementary pair with both
        its columns in use. It is NaN if there are none. Short curves repeat their last corner.
        """
        count = len(self.constant)
        steepest = _SHARE_OF_PENALTY * problem.cost[self.excess].max(initial=1.0)
        ends = [
            self._solve(simplex, problem, np.full(count, price))
            for price in ((-steepest, steepest) if self.change.nnz else (0.0,))
        ]
        if not all(ends):
            return None
        # Corners move from `ahead` to `done`, from the highest change to the lowest.
        done = [[corner] for corner in ends[-1]]
        ahead = [[corner] * bool(wanted) for corner, wanted in zip(ends[0], needed, strict=True)]
        for _ in range(_MOST_SOLVES):
            prices = np.zeros(count)
            for t in range(count):
                while ahead[t] and done[t][-1].change - ahead[t][-1].change < _SAME_CHANGE:
                    ahead[t].pop()
                if ahead[t]:
                    high, low = done[t][-1], ahead[t][-1]
                    prices[t] = (high.cost - low.cost) / (high.change - low.change)
            if not any(ahead):
                break
            if not (found := self._solve(simplex, problem, prices)):
                return None
            for t in (t for t in range(count) if ahead[t]):
                new, high, low = found[t], done[t][-1], ahead[t][-1]
                saved = high.cost - new.cost - prices[t] * (high.change - new.change)
                inside = low.change + _SAME_CHANGE < new.change < high.change - _SAME_CHANGE
                if inside and saved > _SAME_COST:
                    ahead[t].append(new)
                elif self._passes(high, high) and not self._passes(high, low):
                    ahead[t].clear()
                else:
                    done[t].append(ahead[t].pop())
        passing = [[c[:2] for c in row if self._passes(c, c)] or [(np.nan, np.nan)] for row in done]
        most = max(map(len, passing))
        return np.array([row + row[-1:] * (most - len(row)) for row in passing]).transpose(2, 0, 1)

    def _passes(self, one: _Corner, other: _Corner) -> bool:
        """Whether every point between two corners is a dispatch that counts."""
        both = (one.sides[0] | other.sides[0]) & (one.sides[1] | other.sides[1])
        return max(one.violation, other.violation) <= self.allowed and not both

    def _solve(self, simplex: Simplex, problem: Matrices, prices: Floats) -> list[_Corner]:
        cost = problem.cost - prices @ self.change if prices.any() else problem.cost
        if (x := simplex.solve(replace(problem, cost=cost)).x) is None:
            return []
        sides = [[0, 0] for _ in prices]
        for side, pair in np.argwhere(x[self.pairs] > IN_USE).tolist():
            sides[self.stage_of_pair[pair]][side] |= 1 << pair
        values = self.change @ x + self.constant, self.members @ (problem.cost * x)
        table = np.array([*values, self.members @ (x * self.excess)]).T.tolist()
        return [_Corner(a, b, c, (i, j)) for (a, b, c), (i, j) in zip(table, sides, strict=True)]
