"""A long LP with its design fixed, solved in stretches of steps.

A pivot costs several times more in a year than in a week, and late rounds change only some weeks.
What joins two stretches, such as stored energy, stays as it was. So the solution bounds nothing,
but its basis is nearly that of the whole LP.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..study.arrays import Floats, Ints
from .highs import Simplex
from .matrices import Matrices
from .threads import side_by_side

_SAME = 1e-8  # a smaller change is below the solver's tolerance


class Stretches:
    """Each keeps its own warm LP. The problem may change as `Simplex.solve` allows."""

    def __init__(self, steps: int, length: int) -> None:
        self._length, self._parts = length, [_Stretch() for _ in range(max(steps // length, 1))]
        self._last: tuple[_Split, Floats] | None = None

    def solve(self, problem: Matrices, step: Ints, known: Floats) -> Floats | None:
        """With the design and the joints as in `known`; None if that is infeasible."""
        count = len(self._parts)
        split = _Split(problem, np.minimum(step // self._length, count - 1), count, known)
        found = side_by_side(lambda k: self._parts[k].solve(split.part(k)), range(count))
        x, self._last = split.given.copy(), None
        for columns, values in zip(split.columns, found, strict=True):
            if values is None:
                return None
            x[columns] = values
        if not problem.holds(x):  # a row of the design alone is in no stretch
            return None
        self._last = split, x
        return x

    def hand_over(self, whole: Simplex) -> None:
        """Let the whole LP go on from the last solution, if it has not had it yet."""
        if self._last is None:
            return
        (split, x), self._last = self._last, None
        problem = split.problem
        columns, rows = np.zeros(len(x), dtype=bool), np.ones(len(problem.row_lower), dtype=bool)
        slope = np.zeros(len(x))
        for part, own_columns, own_rows in zip(self._parts, split.columns, split.rows, strict=True):
            if len(own_columns):
                columns[own_columns], rows[own_rows] = part.simplex.basic()
                slope[own_columns] = part.simplex.reduced_costs()
        # A column that rests on a bound made from a row is basic in that row's place.
        row, column, ends = split.bounds
        upwards = np.where(split.held[column], x[column] > problem.lower[column], slope[column] < 0)
        resting = ~columns[column] & (
            np.abs(np.where(upwards, ends[1], ends[0]) - x[column]) < _SAME
        )
        column, first = np.unique(column[resting], return_index=True)
        columns[column], rows[row[resting][first]] = True, False
        whole.start_from(problem, x, columns, rows)


class _Stretch:
    def __init__(self) -> None:
        self.simplex = Simplex()
        self._problem: Matrices | None = None
        self._x: Floats | None = None

    def solve(self, new: Matrices) -> Floats | None:
        old, names = self._problem, ("row_lower", "row_upper", "lower", "upper", "cost")
        same = old is not None and old.matrix.shape == new.matrix.shape
        if not (same and all(_near(getattr(old, n), getattr(new, n)) for n in names)):
            self._problem, self._x = new, self.simplex.solve(new).x
        return self._x


def _near(old: Floats, new: Floats) -> bool:
    differ = old != new
    return bool((np.abs(old[differ] - new[differ]) < _SAME).all())


class _Split:
    """A row belongs to the last stretch that it touches, and holds its other columns fixed.
    Left with one column, it becomes a bound."""

    def __init__(self, problem: Matrices, home: Ints, count: int, known: Floats) -> None:
        self.problem, matrix = problem, problem.matrix
        height, column = matrix.shape[0], matrix.indices
        row = np.repeat(np.arange(height), np.diff(matrix.indptr))
        row_home, at = np.full(height, -1), home[column]
        np.maximum.at(row_home, row, at)
        inside = (at == row_home[row]) & (at >= 0)
        self.held = home < 0
        self.held[column[~inside]] = True
        self.given = given = known.clip(problem.lower, problem.upper) * self.held
        outside = np.bincount(row, matrix.data * given[column] * ~inside, height)
        self._sides = np.array([problem.row_lower, problem.row_upper]) - outside

        size = np.bincount(row[inside], minlength=height)
        one = np.flatnonzero(inside & (size[row] == 1) & (matrix.data != 0))
        ends = self._sides[:, row[one]] / matrix.data[one]
        ends = np.array([np.minimum(*ends), np.maximum(*ends)])
        self.bounds = row[one], column[one], ends
        self._box = np.array([problem.lower, problem.upper])
        np.maximum.at(self._box[0], column[one], ends[0])
        np.minimum.at(self._box[1], column[one], ends[1])
        self._box = np.where(self.held, given, np.minimum(self._box, self._box[1]))

        self.columns = _grouped(home, count)
        self.rows = _grouped(np.where(size > 1, row_home, -1), count)
        place = np.zeros(len(home), dtype=np.int32)
        for columns in self.columns:
            place[columns] = np.arange(len(columns))
        entries = matrix.data[inside], place[column[inside]], np.r_[0, size.cumsum()]
        self._packed = sparse.csr_array(entries, matrix.shape)

    def part(self, k: int) -> Matrices:
        columns, rows = self.columns[k], self.rows[k]
        own, sides, box = self._packed[rows], self._sides[:, rows], self._box[:, columns]
        matrix = sparse.csr_array((own.data, own.indices, own.indptr), (len(rows), len(columns)))
        cost, integer = self.problem.cost[columns], self.problem.integer[columns]
        return Matrices(matrix, sides[0], sides[1], box[0], box[1], cost, 0.0, integer)


def _grouped(home: Ints, count: int) -> list[Ints]:
    order = np.argsort(home.astype(np.int16), kind="stable")
    return np.split(order, np.searchsorted(home[order], np.arange(count)))[1:]
