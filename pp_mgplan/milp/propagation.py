"""Rows as inequalities, and the bounds that they imply for their columns."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..study.arrays import Flags, Floats, Ints
from .matrices import FEASIBLE, Matrices
from .program import DESIGN

FAR = 1e5  # typical values, which stand for no bound
_PASSES = 3  # from a size to the units online, to their output, to the flows


@dataclass(frozen=True, eq=False)
class Inequalities:
    """matrix @ x >= floor. Bounds are (columns, cases), so that many cases go at once."""

    matrix: sparse.csr_array
    floor: Floats
    integer: Flags

    @classmethod
    def of(cls, problem: Matrices) -> Inequalities:
        """Without the columns that are fixed."""
        free = problem.lower < problem.upper
        outside = problem.matrix @ np.where(free, 0, problem.lower)
        matrix = sparse.csr_array(problem.matrix * free)
        matrix.eliminate_zeros()
        floor = np.r_[problem.row_lower - outside, outside - problem.row_upper]
        both = cls(sparse.vstack([matrix, -matrix], format="csr"), floor, problem.integer)
        return both.only(np.isfinite(floor) & (np.diff(both.matrix.indptr) > 0))

    @cached_property
    def row(self) -> Ints:
        """Of each entry."""
        return np.repeat(np.arange(len(self.floor)), np.diff(self.matrix.indptr))

    def only(self, rows: Flags) -> Inequalities:
        return replace(self, matrix=self.matrix[rows], floor=self.floor[rows])

    def within_steps(self, step: Ints) -> tuple[Inequalities, Ints]:
        """The rows that hold one step's columns and else only the design's, and their steps."""
        at, starts = step[self.matrix.indices], self.matrix.indptr[:-1]
        last = np.maximum.reduceat(at, starts)
        first = np.minimum.reduceat(np.where(at == DESIGN, last[self.row], at), starts)
        own = (first == last) & (last != DESIGN)
        return self.only(own), last[own]

    def slack(self, lower: Floats, upper: Floats) -> Floats:
        """(rows, cases): how far above its floor each row can be."""
        highest = self.matrix.maximum(0) @ upper + self.matrix.minimum(0) @ lower
        return highest - self.floor[:, None]

    def propagate(self, lower: Floats, upper: Floats, movable: Flags) -> tuple[Floats, Floats]:
        """Tighter bounds: no term can fall from its highest by more than its row's slack."""
        columns = np.flatnonzero(movable & (abs(self.matrix).sum(axis=0) > 0))
        entries, integer = self.matrix[:, columns].tocsc(), self.integer[columns, None]
        lower, upper, factor = lower.clip(-FAR), upper.clip(max=FAR), entries.data[:, None]
        for _ in range(_PASSES):
            reach = self.slack(lower, upper).clip(0)[entries.indices] / np.abs(factor)
            ways = [
                np.minimum.reduceat(np.where(side, reach, np.inf), entries.indptr[:-1])
                for side in (factor > 0, factor < 0)
            ]
            down, up = (np.where(integer, np.floor(way + 100 * FEASIBLE), way) for way in ways)
            low, high = lower[columns], upper[columns]
            lower[columns] = np.maximum(low, high - down)
            upper[columns] = np.minimum(high, low + up).clip(lower[columns])
        return lower, upper

    def ratios(self, sizes: Ints, positive: Flags) -> Floats:
        """(sizes, columns): the least r for which these rows say column <= r * size; else inf."""
        matrix, row, gives = self.matrix, self.row, self.matrix.data > 0
        plain = (np.bincount(row, gives) == 1) & (self.floor >= 0)
        plain &= np.bincount(row, ~positive[matrix.indices]) == 0
        limited = plain[row] & ~gives & ~self.integer[matrix.indices]
        source = np.flatnonzero(gives)[np.searchsorted(row[gives], row[limited])]
        ratio = matrix.data[source] / -matrix.data[limited]
        found = np.full((len(sizes), matrix.shape[1]), np.inf)
        for own, size in zip(found, sizes, strict=True):
            own[size] = 1
            for _ in range(2):  # such as reserve, which the charge limits, and the size that
                np.minimum.at(own, matrix.indices[limited], ratio * own[matrix.indices[source]])
            own[size] = np.inf
        return found
