"""Rows that span the year, traded for prices so that each period can be committed alone."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..milp.highs import Simplex
from ..milp.matrices import Matrices

_MARKUPS = (1, 4, 40)
_LEAST = 0.02  # of the cost: what a row's whole activity is priced at, where its dual is 0


def priced(
    problem: Matrices, relaxation: Matrices, rows: list[int], simplex: Simplex
) -> Iterator[Matrices]:
    """`problem` without these upper limits, at their duals and then at ever higher prices.

    Held as rows, they would give each period just the share that it had with fractions of units.
    """
    if not rows or (x := simplex.solve(relaxation).x) is None:
        return
    duals, block = (-simplex.duals()[rows]).clip(0), problem.matrix[rows]
    least = _LEAST * abs(problem.objective(x)) / (abs(block) @ np.abs(x)).clip(1)
    upper = problem.row_upper.copy()
    upper[rows] = np.inf
    for markup in _MARKUPS:
        prices = duals if markup == 1 else markup * np.maximum(duals, least)
        yield replace(problem, row_upper=upper, cost=problem.cost + prices @ block)
