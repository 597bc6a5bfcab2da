"""An upper bound on the worst case from an affine decision rule, for many parameters in a stage.

    x(z) = x0 + sum over k of z[k] * X[k]

z[k] is 1 if the parameter of option k is at that option's end. X[k] has entries only in the stage
of that parameter, and none for states or complementary columns. Each row must hold for all z. By LP
duality, a row a @ x <= b does so if

    a @ x0 + sum over groups of most * u[group] + sum over parameters of v[parameter] <= b
    u[group of k] + v[parameter of k] >= a @ X[k],    u >= 0,    v >= 0

The cost is one more such row. A row that too few parameters reach to use up a budget needs no u.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse

from ...study.arrays import Ints
from ..backends.highs import Simplex
from ..matrices import Matrices
from .recourse import Recourse

_MOST_ROWS = 60_000  # of the robust counterpart


def affine_bound(recourse: Recourse, allowed: float) -> float:
    """Return a bound on the cost of every vertex, which also proves them feasible, or infinity.

    The violations of all stages may add up to `allowed`.
    """
    lp, bilevel = recourse.problem, recourse.bilevel
    (groups, members), width = bilevel.above.shape, len(lp.cost)
    end, parameter = np.nonzero(recourse.harmful.reshape(2, -1))
    count, priced = len(end), bilevel.priced.ravel()[parameter]
    adapts = (lp.lower < lp.upper) & ~recourse.excess
    for static in (bilevel.states, bilevel.pairs, recourse.parameters, recourse.surcharges):
        adapts[static] = False
    option, column = np.nonzero(
        adapts & (recourse.stage == (parameter % members)[:, None]) & ~priced[:, None]
    )

    # The unknowns are x0 and X. Each option also moves its parameter, or adds a surcharge.
    base = recourse.at(lp, np.zeros((groups, members), dtype=np.int64))
    size = np.array([bilevel.above.ravel(), -bilevel.below.ravel()])[end, parameter] * ~priced
    moved = sparse.csr_array(
        (size, (recourse.parameters[parameter], np.arange(count))), (width, count)
    )
    equal, one = base.row_lower == base.row_upper, sparse.eye_array(width, format="csr")
    up, down = np.isfinite(base.row_upper) & ~equal, np.isfinite(base.row_lower) & ~equal
    capped, floored = adapts & np.isfinite(lp.upper), adapts & np.isfinite(lp.lower)
    limits = [lp.matrix[up], -lp.matrix[down], one[capped], -one[floored]]
    rows = sparse.vstack([lp.matrix[equal], *limits, base.cost[None]], format="csr")
    sides = np.r_[
        base.row_upper[equal], base.row_upper[up], -base.row_lower[down],
        lp.upper[capped], -lp.lower[floored], 0,
    ]  # fmt: skip
    cost_row, equations = len(sides) - 1, int(equal.sum())

    # One term a @ X[k] for each row and each option that reaches it.
    by_rule, by_parameter = rows[:, column].tocoo(), sparse.coo_array(rows @ moved)
    keys = [
        by_rule.row.astype(np.int64) * count + option[by_rule.col],
        by_parameter.row.astype(np.int64) * count + by_parameter.col,
        cost_row * count + np.flatnonzero(priced),
    ]
    terms = np.unique(np.concatenate(keys))
    if not 0 < len(terms) <= _MOST_ROWS:
        return math.inf
    ruled, shifted, charged = (np.searchsorted(terms, key) for key in keys)
    rule = sparse.csr_array((by_rule.data, (ruled, by_rule.col)), (len(terms), len(column)))
    paid = recourse.surcharges[np.cumsum(bilevel.priced)[parameter[priced]] - 1]
    surcharge = sparse.csr_array((np.ones(len(paid)), (charged, paid)), (len(terms), width))
    constant = np.bincount(shifted, by_parameter.data, len(terms))
    row, of = terms // count, parameter[terms % count]
    bounded = np.flatnonzero(row >= equations)
    v_terms, v_rows = _shared(row, of, bounded, len(sides))
    u_terms, u_rows = _shared(row, of // members, bounded, len(sides))
    limited = ((u_terms.T @ v_terms) > 0).sum(axis=1) > bilevel.most
    u_terms, u_rows = u_terms[:, limited], u_rows[:, limited]
    highest = sparse.csr_array(([-1.0], ([cost_row], [0])), (len(sides), 1))
    violation = sparse.csr_array(recourse.excess[None].astype(float))
    matrix = sparse.block_array(
        [
            [rows, None, v_rows, bilevel.most * u_rows, highest],
            [surcharge, rule, -v_terms, -u_terms, None],
            [violation, None, None, None, None],
        ],
        format="csr",
    )
    duals, free = v_rows.shape[1] + u_rows.shape[1], np.full(len(column), np.inf)
    problem = Matrices(
        matrix,
        np.r_[
            sides[:equations], np.full(len(sides) - equations, -np.inf),
            np.where(row < equations, -constant, -np.inf), 0,
        ],
        np.r_[sides, -constant, allowed],
        np.r_[base.lower, -free, np.zeros(duals), -np.inf],
        np.r_[base.upper, free, np.full(duals + 1, np.inf)],
        np.r_[np.zeros(matrix.shape[1] - 1), 1],
        0.0,
        np.zeros(matrix.shape[1], dtype=bool),
    )  # fmt: skip
    result = Simplex(interruptible=True).solve(problem)
    return result.bound if result.x is not None and bilevel.complementary(result.x) else math.inf


def _shared(
    row: Ints, label: Ints, terms: Ints, rows: int
) -> tuple[sparse.csr_array, sparse.csr_array]:
    """One column for each row and label among `terms`: its entries by term, and by row."""
    pairs, column = np.unique([row[terms], label[terms]], axis=1, return_inverse=True)
    count = pairs.shape[1]
    return (
        sparse.csr_array((np.ones(len(terms)), (terms, column.ravel())), (len(row), count)),
        sparse.csr_array((np.ones(count), (pairs[0], np.arange(count))), (rows, count)),
    )
