"""Finding the equations of an LP that carry a state, such as stored energy, round its stages."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ...study.arrays import Floats, Ints
from ..matrices import Matrices

STATIC = -1  # the stage of a column that is the same for all parameters
_CANCELLED = 1e-12  # what rounding leaves of a coefficient


@dataclass(frozen=True, eq=False)
class Chain:
    """Its rows read y[t] = y[t - 1] + change[t], where y = scale * state, y[-1] = kept * y[T - 1].

    The change is `weight` times what the row's other terms leave of its bound.
    """

    states: Ints
    rows: Ints
    weight: Floats
    scale: Floats
    kept: float

    @classmethod
    def find(cls, lp: Matrices, stage: Ints, states: Ints, order: Ints) -> Chain | None:
        """Return the chain of `states` through the stages in `order`, if the LP has one.

        Each row must hold a state, the state before it with the other sign, and otherwise only
        static columns and those of its own stage. The states must be bounded, and cost nothing.
        """
        states, count = states[order], len(order)
        table = lp.matrix[:, states].toarray()
        carries = (table * np.roll(table, 1, axis=1) < 0) & (lp.row_lower == lp.row_upper)[:, None]
        carries &= (np.count_nonzero(table, axis=1) == 2)[:, None]
        entries, touched = lp.matrix.tocoo(), np.zeros(table.shape, dtype=bool)
        own = stage[entries.col] != STATIC
        touched[entries.row[own], np.argsort(order)[stage[entries.col[own]]]] = True
        carries &= touched.sum(axis=1, keepdims=True) == touched  # it touches no other stage
        rows, stages = carries.argmax(axis=0), np.arange(count)
        found = carries.any(axis=0).all() and len(set(rows)) == count
        bounded = np.isfinite([lp.lower[states], lp.upper[states]]).all()
        if not (found and bounded) or lp.cost[states].any():
            return None
        now, before = table[rows, stages], -table[rows, stages - 1]
        scale = 1 / np.cumprod(np.r_[1, (before / now)[1:]])
        return cls(states, rows, scale / now, scale, float(np.prod(before / now)))

    def span(self, lp: Matrices) -> float:
        return float((self.scale * (lp.upper - lp.lower)[self.states]).mean())

    def leading(self, other: Chain, lp: Matrices, x: Floats) -> tuple[Matrices, Floats]:
        """Return `lp` and its solution `x` after the substitution y' = offset + share * y.

        y' is the state of `other`, whose columns now hold the offset. The share is the ratio of the
        two ranges. If the offset is static, the two stores fill and empty together.
        """
        share, (height, width) = other.span(lp) / self.span(lp), lp.matrix.shape
        follows = sparse.csr_array(
            (share * self.scale / other.scale, (other.states, self.states)), (width, width)
        )
        cancels = sparse.csr_array(
            (share * self.weight / other.weight, (other.rows, self.rows)), (height, height)
        )
        columns = sparse.eye_array(width, format="csr") + follows
        matrix = sparse.csr_array((lp.matrix - cancels @ lp.matrix) @ columns)
        matrix.data[abs(matrix.data) < _CANCELLED] = 0
        matrix.eliminate_zeros()
        moved, lower, upper = cancels @ lp.row_lower, lp.lower.copy(), lp.upper.copy()
        lower[other.states], upper[other.states] = -np.inf, np.inf
        rows = lp.row_lower - moved, lp.row_upper - moved
        tied = replace(
            lp, matrix=matrix, row_lower=rows[0], row_upper=rows[1], lower=lower, upper=upper
        )
        bounds = lp.lower[other.states], lp.upper[other.states]
        return tied.with_rows(columns[other.states], *bounds), x - follows @ x
