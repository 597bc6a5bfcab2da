"""Integer solutions from one warm LP.

A few builds over a large operating LP is a shape on which HiGHS spends seconds in root cuts and
restarts, where each branch here costs only some pivots.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np

from ..study.arrays import Flags, Floats
from .highs import Answer, Simplex
from .matrices import Matrices

_DIVE_DEPTH = 40


def close(answer: Answer, bound: float, gap: float) -> bool:
    return answer.x is not None and answer.bound - bound <= gap * abs(answer.bound) + 1e-7


def cheaper(first: Answer, second: Answer) -> Answer:
    return (
        second
        if second.x is not None and (first.x is None or second.bound < first.bound)
        else first
    )


def dive(
    simplex: Simplex, problem: Matrices, answer: Answer, gap: float, first: list[int]
) -> Answer:
    """Fix one integer at a time, trying the other way too where the nearer way is dear.

    The columns in `first` come before the others.
    """
    for _ in range(_DIVE_DEPTH):
        if answer.x is None or problem.integral(answer.x):
            return answer
        fraction = np.where(problem.integer, (answer.x + 1e-7) % 1, 0)
        if (fraction[first] > 2e-7).any():
            fraction *= np.isin(np.arange(len(fraction)), first)
        column, tries = np.arange(len(fraction)) == fraction.argmax(), []
        back, cutoff = simplex.bookmark(), math.inf
        for way in (np.ceil, np.floor) if fraction.max() > 0.3 else (np.floor, np.ceil):
            fixed = problem.fixed(column, way(answer.x))
            tried = simplex.solve(fixed, cutoff=cutoff)
            tries.append((tried, fixed, simplex.bookmark()))
            if close(tried, answer.bound, 0.3 * gap):
                break
            cutoff = math.inf if tried.x is None else tried.bound
            back()
        answer, problem, back = min(tries, key=lambda entry: entry[0].bound)
        back()
    if answer.x is None:
        return answer
    return simplex.solve(problem.fixed(problem.integer, np.ceil(answer.x - 1e-7)))


def branch_and_bound(
    simplex: Simplex,
    problem: Matrices,
    root: Answer,
    best: Answer,
    gap: float,
    stop: Callable[[int], bool],
    at_root: Callable[[], object],
    first: list[int],
) -> tuple[Answer, float]:
    """The best solution and a proven bound. `stop` is asked with the number of LPs solved."""
    integers, order = np.flatnonzero(problem.integer), count()
    gains = np.zeros((2, 2, len(integers)))  # sum and number, down and up, per unit moved
    assert root.x is not None
    nodes: list[tuple[Any, ...]] = [
        (
            root.bound,
            next(order),
            problem.lower[integers],
            problem.upper[integers],
            root.x[integers],
            at_root,
        )
    ]
    solved = 0
    while nodes and not close(best, nodes[0][0], gap) and not stop(solved):
        bound, _, lower, upper, values, back = heapq.heappop(nodes)
        k = _choose(values, gains, problem.cost[integers], np.isin(integers, first))
        for side, edge in enumerate((math.floor(values[k]), math.ceil(values[k]))):
            limits = [lower.copy(), upper.copy()]
            limits[1 - side][k] = edge
            low, high = problem.lower.copy(), problem.upper.copy()
            low[integers], high[integers] = limits
            back()
            cutoff, solved = math.inf if best.x is None else best.bound, solved + 1
            answer = simplex.solve(replace(problem, lower=low, upper=high), cutoff=cutoff)
            if answer.x is None and not answer.infeasible:  # stopped, so the node is still open
                return best, min(bound, nodes[0][0]) if nodes else bound
            gain = min(answer.bound - bound, 0.1 * abs(bound))
            gains[:, side, k] += gain / abs(edge - values[k]), 1
            if answer.x is not None and problem.integral(answer.x):
                best = cheaper(best, answer)
            elif answer.x is not None:
                state = answer.x[integers], simplex.bookmark()
                heapq.heappush(nodes, (answer.bound, next(order), *limits, *state))
    ends = [best.bound if best.x is not None else math.inf, *(node[0] for node in nodes[:1])]
    return best, min(ends)


def _choose(values: Floats, gains: Floats, cost: Floats, first: Flags) -> int:
    """By pseudo-costs; until a column has them, its own cost stands in."""
    distance = np.array([values - np.floor(values), np.ceil(values) - values])
    fractional = distance.min(axis=0) >= 1e-7
    fractional &= first | (not (fractional & first).any())
    guess = np.where(gains[1] > 0, gains[0] / gains[1].clip(1), np.abs(cost) + 1e-3)
    return int(np.argmax(np.where(fractional, (guess * distance).clip(1e-6).prod(axis=0), -1)))
