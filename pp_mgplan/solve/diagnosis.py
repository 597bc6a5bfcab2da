"""Why a master is infeasible: the design that breaks the named limits least."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..model.program import DESIGN, Program
from ..study.arrays import Floats
from ..study.errors import Violation
from .clock import Clock
from .highs import solve_mip
from .matrices import Matrices

_POLLS = 2000


@dataclass(frozen=True, eq=False)
class Nearest:
    x: Floats
    distance: float
    violations: list[Violation]


def nearest(program: Program, clock: Clock, relaxed: bool) -> Nearest | None:
    """None if even breaking every soft row does not help."""
    plain = Matrices.of(program)
    if relaxed:
        plain = plain.relaxed(program.step != DESIGN)
    rows = np.concatenate([np.empty(0, dtype=np.int64), *(rows for rows, _ in program.soft)])
    weight = np.repeat([soft.weight for _, soft in program.soft], [len(r) for r, _ in program.soft])
    count, cost = len(rows), 1e3 * weight * program.row_scale[rows]
    slack = sparse.csr_array((np.ones(count), (rows, np.arange(count))), shape=(program.rows, count))
    # A trace of the real costs keeps the answer from wandering between rounds.
    trace = 1e-4 * plain.cost / max(np.abs(plain.cost).max(initial=0), 1)
    problem = Matrices(
        sparse.hstack([plain.matrix, -slack, slack], format="csr"),
        plain.row_lower,
        plain.row_upper,
        np.r_[plain.lower, np.zeros(2 * count)],
        np.r_[plain.upper, np.full(2 * count, np.inf)],
        np.r_[trace, cost, cost],
        0.0,
        np.r_[plain.integer, np.zeros(2 * count, dtype=bool)],
    )
    polls = iter(range(_POLLS))

    def watch(best: float, bound: float, nodes: int) -> bool:
        return clock.expired or (math.isfinite(best) and next(polls, None) is None)

    answer = solve_mip(problem, 1e-3, watch)
    if answer.x is None:
        return None
    above, below = answer.x[program.columns :].reshape(2, count)
    excess = np.where(np.abs(above - below) > 2e-7, above - below, 0)
    amounts, found, first = excess * program.row_scale[rows], [], 0
    for members, soft in program.soft:
        mine = amounts[first : first + len(members)]
        found += [soft.describe(int(k), float(mine[k])) for k in np.flatnonzero(mine)]
        first += len(members)
    x = answer.x[: program.columns] * program.scale
    return Nearest(x, float(np.abs(excess) @ cost), found)
