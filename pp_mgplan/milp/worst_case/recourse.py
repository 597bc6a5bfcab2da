"""The recourse LP of a bilevel problem, with each vertex of the uncertainty set as a variant of it.

A vertex is given by a sign for each parameter: -1 or 1 for an end of its interval, or 0.

The optimum is convex in a parameter that moves the rows, so an end is its worst value. Such a
parameter is a fixed column here. The optimum is concave in a parameter that moves the costs, so its
worst value may lie inside the interval. By the minimax theorem the LP can find that value itself:

    y >= above * (tilt @ x),    y >= -below * (tilt @ x),    and y costs 1 if the sign is not 0
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from ...study.arrays import Flags, Floats, Ints
from ...study.errors import SolverError
from ..backends.highs import Simplex
from ..matrices import FEASIBLE, Matrices
from .bilevel import BilevelProblem

_MOST_REDUCTIONS = 8  # rounds of presolve
_REDUNDANT = 1e-10  # how far the activity of a redundant row may pass its bound


class Recourse:
    """The columns are those of the LP, then the parameters, then the surcharge y of each price."""

    def __init__(self, bilevel: BilevelProblem) -> None:
        self.bilevel, self._simplex = bilevel, Simplex()
        lp, shape, priced = bilevel.problem, bilevel.above.shape, bilevel.priced.ravel()
        above, below, width = bilevel.above.ravel(), bilevel.below.ravel(), len(lp.cost)
        self._prices = prices = np.flatnonzero(priced)
        self.parameters = width + np.arange(len(above))
        self.surcharges = width + len(above) + np.arange(len(prices))
        none = sparse.csr_array((len(lp.row_lower), len(prices)))
        lp = lp.with_columns(
            sparse.hstack([bilevel.shift, none]),
            np.r_[-below * ~priced, np.zeros(len(prices))],
            np.r_[above * ~priced, np.full(len(prices), np.inf)],
            np.r_[0 * above, np.ones(len(prices))],
        )
        if len(prices):
            tilt, rows = bilevel.cost_shift[:, prices].T.toarray(), np.arange(2 * len(prices))
            both = np.zeros((len(rows), len(lp.cost)))
            both[:, :width] = np.r_[-above[prices, None] * tilt, below[prices, None] * tilt]
            both[rows, np.tile(self.surcharges, 2)] = 1
            lp = lp.with_rows(sparse.csr_array(both), 0, np.inf)
        lp.matrix.eliminate_zeros()
        member = np.arange(len(above)) % shape[1]
        self.stage = np.r_[bilevel.stage, member, member[prices]]
        self.excess = np.pad(bilevel.excess, (0, len(lp.cost) - width))
        self._whole, self.problem = lp, self._reduced(lp)
        # An end that loosens every row cannot be the worst.
        rises, falls = (locked[self.parameters] for locked in _locks(self.problem))
        up = np.where(priced, above + below > 0, rises & (above > 0))
        self.harmful = np.reshape([up, falls & (below > 0) & ~priced], (2, *shape))

    def at(self, problem: Matrices, signs: Ints) -> Matrices:
        """Return `problem`, which starts with the columns of this LP, at a vertex."""
        lower, upper, cost = problem.lower.copy(), problem.upper.copy(), problem.cost.copy()
        moved = self._ends(signs) * ~self.bilevel.priced
        lower[self.parameters] = upper[self.parameters] = moved.ravel()
        cost[self.surcharges] = signs.ravel()[self._prices] != 0
        return replace(problem, lower=lower, upper=upper, cost=cost)

    def _ends(self, signs: Ints) -> Floats:
        return (signs > 0) * self.bilevel.above - (signs < 0) * self.bilevel.below

    def dispatch(self, signs: Ints) -> Floats:
        if (x := self._simplex.solve(self.at(self._whole, signs)).x) is None:
            raise SolverError("The search for the worst case met a day without any dispatch.")
        return x

    def cost(self, signs: Ints, x: Floats) -> float:
        return self.at(self._whole, signs).objective(x)

    def choice(self, signs: Ints) -> Floats:
        """Return the worst parameters of a vertex. The duals of the rows of y give the prices."""
        choice, prices = self._ends(signs).ravel(), self._prices
        if len(prices):
            self.dispatch(signs)
            up, down = self._simplex.duals()[-2 * len(prices) :].clip(0, 1).reshape(2, -1)
            above, below = self.bilevel.above.ravel()[prices], self.bilevel.below.ravel()[prices]
            choice[prices] = (up * above - down * below).round(9) * (signs.ravel()[prices] != 0)
        return choice.reshape(signs.shape)

    def count(self) -> int:
        """Return how many vertices `vertices` yields."""
        total = 1
        for ends in self.harmful.sum(axis=0):
            one, two = int((ends == 1).sum()), int((ends == 2).sum())
            total *= sum(
                math.comb(one, i) * math.comb(two, j) * 2**j
                for i in range(self.bilevel.most + 1)
                for j in range(self.bilevel.most + 1 - i)
            )
        return total

    def vertices(self) -> Iterator[Ints]:
        """Yield every vertex that has no harmless end."""
        return map(np.array, itertools.product(*map(self._of_group, self.harmful.swapaxes(0, 1))))

    def _of_group(self, harmful: Flags) -> list[list[int]]:
        found: list[list[int]] = [[]]
        for ends in harmful.T:
            signs = np.array([1, -1])[ends].tolist()
            spare = [start for start in found if np.count_nonzero(start) < self.bilevel.most]
            found = [[*start, 0] for start in found] + [[*a, b] for a in spare for b in signs]
        return found

    def _reduced(self, lp: Matrices) -> Matrices:
        """Presolve for all parameters at once, so that fewer rows link the stages.

        Redundant rows go, inequalities of one column become its bounds, and a column that no row
        holds up is fixed at its lower bound. The excess columns count as zero. So a solution of the
        result is a solution of `lp`, and `lp` has no better one without excess.
        """
        plus, minus = lp.matrix.maximum(0), lp.matrix.minimum(0)
        pattern = abs(lp.matrix.sign())
        decision = ~self.excess
        decision[self.parameters] = decision[self.surcharges] = False
        fixable = decision & (lp.cost >= 0)
        row_lower, row_upper = lp.row_lower.copy(), lp.row_upper.copy()
        lower, upper = lp.lower.copy(), np.where(self.excess, 0, lp.upper)
        for _ in range(_MOST_REDUCTIONS):
            before = np.r_[lower, upper]
            free, loose = lower < upper, row_lower < row_upper
            row_lower[loose & (plus @ lower + minus @ upper >= row_lower - _REDUNDANT)] = -np.inf
            row_upper[loose & (plus @ upper + minus @ lower <= row_upper + _REDUNDANT)] = np.inf
            bounded = np.isfinite(row_lower) | np.isfinite(row_upper)
            single = (pattern @ free == 1) & (pattern @ (free & decision) == 1)
            rows = np.flatnonzero(loose & bounded & single)
            column = (pattern @ (free * np.arange(len(free))))[rows].astype(np.int64)
            factor, rest = (lp.matrix @ free)[rows], (lp.matrix @ np.where(free, 0, lower))[rows]
            least, most = np.sort((np.array([row_lower[rows], row_upper[rows]]) - rest) / factor, 0)
            new_lower, new_upper = lower.copy(), upper.copy()
            np.maximum.at(new_lower, column, least)
            np.minimum.at(new_upper, column, most)
            agree = new_lower <= new_upper + FEASIBLE  # or else the rows stay, with their excess
            lower = np.where(agree, np.minimum(new_lower, new_upper), lower)
            upper = np.where(agree, new_upper, upper)
            row_lower[rows[agree[column]]], row_upper[rows[agree[column]]] = -np.inf, np.inf
            held_up = minus.T @ np.isfinite(row_upper) - plus.T @ np.isfinite(row_lower) < 0
            upper = np.where(fixable & ~held_up & np.isfinite(lower), lower, upper)
            if (before == np.r_[lower, upper]).all():
                break
        kept = np.isfinite(row_lower) | np.isfinite(row_upper)
        upper = np.where(self.excess & (pattern.T @ kept > 0), lp.upper, upper)
        lp = replace(lp, row_lower=row_lower, row_upper=row_upper, lower=lower, upper=upper)
        return lp.only(kept)


def _locks(lp: Matrices) -> tuple[Flags, Flags]:
    """Flag the columns whose rise may violate a row, and those whose fall may."""
    plus, minus = lp.matrix.maximum(0).T, -lp.matrix.minimum(0).T
    lower, upper = np.isfinite(lp.row_lower), np.isfinite(lp.row_upper)
    return plus @ upper + minus @ lower > 0, plus @ lower + minus @ upper > 0
