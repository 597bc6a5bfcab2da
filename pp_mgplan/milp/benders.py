"""Benders decomposition on the design, stabilised by a trust region.

A size appears in a row of every step, which makes each pivot of a long LP dear. Held fixed by its
bounds it costs nothing, and its reduced cost is the slope of the total cost. So the subproblem is
the same warm LP, and the master has only the design columns and one cut for each design tried.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from ..study.arrays import Flags, Floats
from .apart import Apart
from .highs import Answer, Simplex, solve_mip
from .matrices import Matrices

_MOST_CUTS = 400
_KEPT = 4_000_000  # duals
_FAR = 1e3  # typical values, which no column without a bound comes near
_FIRST_RADIUS, _NEAR_RADIUS = 0.4, 0.1  # typical powers, with no start and with one


def benders(
    simplex: Simplex | Apart,
    problem: Matrices,
    design: Flags,
    penalty: Floats,
    gap: float,
    start: Floats | None,
    stop: Callable[[], bool],
    duals: list[Floats],
) -> Answer:
    """A solution and a proven bound. Columns with a `penalty` let soft rows break at that price,
    which keeps the subproblem feasible; the solution may still use them a little.

    `duals` are those of earlier runs, which still give cuts, and it gets this run's.
    """
    elastic = replace(
        problem, cost=problem.cost + penalty, upper=np.where(penalty > 0, np.inf, problem.upper)
    )
    master, shortfall = _Master(problem, design), _Shortfall(design)
    for prices in duals:
        master.cut(np.zeros(design.sum()), *_lagrangian(elastic, design, prices))
    radius = _FIRST_RADIUS if start is None else _NEAR_RADIUS
    centre = master.nearest(np.full(design.sum(), 0.5) if start is None else start[design])
    trial, best, bound, promised = centre, Answer(None, math.inf), -math.inf, -math.inf
    for _ in range(_MOST_CUTS):
        if trial is None:
            return Answer(None, math.inf, infeasible=True)
        values = np.zeros(len(design))
        values[design] = trial
        held = elastic.fixed(design, values)
        answer = simplex.solve(held, watched=False)
        if answer.x is not None:
            master.cut(trial, answer.bound, simplex.reduced_costs()[design])
            duals[:] = [*duals[-1 - _KEPT // len(problem.row_lower) :], simplex.duals()]
            if answer.bound < best.bound:
                if best.bound - answer.bound > 0.6 * (best.bound - promised) > 0:
                    radius *= 1.5
                centre, best = trial, answer
            else:
                radius = max(0.6 * radius, 1e-4)
        elif answer.infeasible and (short := shortfall.at(held)) is not None:
            master.forbid(trial, short[0], short[1][: len(design)][design])
        else:
            return Answer(None)  # the caller solves the LP whole, and names the cause
        if best.x is None:
            trial = master.nearest(trial)
            continue
        trial, promised = master.lowest(None, math.inf)
        bound = promised
        if best.bound - bound <= gap * abs(best.bound) + 1e-7 or stop():
            break
        # Where the region has nothing left to gain, look further out.
        while not problem.integer[design].all():
            trial, promised = master.lowest(centre, radius)
            if best.bound - promised > 0.3 * gap * abs(best.bound) + 5e-8 or radius > 1e6:
                break
            radius *= 2
    return Answer(best.x, bound)


def _lagrangian(problem: Matrices, design: Flags, prices: Floats) -> tuple[float, Floats]:
    """Any prices on the rows bound the cost from below: at a design of zero, and by what slope."""
    prices = np.pad(prices, (0, len(problem.row_lower) - len(prices)))
    sides = np.where(prices > 0, problem.row_lower, problem.row_upper)
    prices = prices * np.isfinite(sides)
    slopes = problem.cost - prices @ problem.matrix
    ends = np.nan_to_num(
        np.where(slopes > 0, problem.lower, problem.upper), posinf=_FAR, neginf=-_FAR
    )
    value = prices @ np.where(prices != 0, sides, 0) + slopes[~design] @ ends[~design]
    return value + problem.constant, slopes[design]


class _Shortfall:
    """By how much, in all, a design misses the rows it appears in, and the slope of that.

    Unlike a dual ray it speaks of every step at once.
    """

    def __init__(self, design: Flags) -> None:
        self._design = design
        self._simplex = Simplex(lambda: False)

    def at(self, held: Matrices) -> tuple[float, Floats] | None:
        rows = np.flatnonzero(abs(held.matrix) @ self._design)
        slack = sparse.eye_array(held.matrix.shape[0], format="csc")[:, rows]
        extra = np.ones(2 * len(rows))
        problem = Matrices(
            sparse.hstack([held.matrix, slack, -slack], format="csr"),
            held.row_lower,
            held.row_upper,
            np.r_[held.lower, 0 * extra],
            np.r_[held.upper, np.inf * extra],
            np.r_[0 * held.cost, extra],
            0.0,
            np.zeros(len(held.cost) + len(extra), bool),
        )
        answer = self._simplex.solve(problem, watched=False)
        if answer.x is None or answer.bound <= 0:
            return None
        return answer.bound, self._simplex.reduced_costs()


class _Master:
    """The design columns and their own rows, and a last column for the total cost."""

    def __init__(self, problem: Matrices, design: Flags) -> None:
        operating = ~design & (problem.lower < problem.upper)
        own = abs(problem.matrix) @ operating == 0
        only = replace(
            problem,
            matrix=problem.matrix[own],
            row_lower=problem.row_lower[own],
            row_upper=problem.row_upper[own],
        )
        self._own = only.part(design, np.where(operating, 0, problem.lower))
        self._slopes: list[Floats] = []
        self._floors: list[float] = []

    def cut(self, at: Floats, cost: float, slope: Floats) -> None:
        self._slopes.append(np.r_[-slope, 1])
        self._floors.append(cost - float(slope @ at))

    def forbid(self, at: Floats, excess: float, slope: Floats) -> None:
        """Require excess + slope @ (design - at) <= 0, with a hair to spare."""
        size = max(np.abs(slope).max(initial=0), 1e-9)
        self._slopes.append(np.r_[-slope, 0] / size)
        self._floors.append((excess - float(slope @ at)) / size + 1e-7 * bool(slope.any()))

    def lowest(self, centre: Floats | None, radius: float) -> tuple[Floats | None, float]:
        own, reach = self._own, np.where(self._own.integer, np.inf, radius)
        middle = own.lower if centre is None else centre
        box = np.maximum(own.lower, middle - reach), np.minimum(own.upper, middle + reach)
        answer = self._solve(*box, np.empty((0, len(reach) + 1)), np.empty(0))
        return None if answer.x is None else answer.x[:-1], answer.bound

    def nearest(self, point: Floats) -> Floats | None:
        """The allowed design whose largest distance from `point` is least."""
        own, count = self._own, len(point)
        point = point.clip(own.lower, own.upper)
        point = np.where(own.integer, np.ceil(point - 1e-7), point)
        rows = np.c_[np.vstack([np.eye(count), -np.eye(count)]), np.ones(2 * count)]
        answer = self._solve(own.lower, own.upper, rows, np.r_[point, -point])
        return None if answer.x is None else answer.x[:-1]

    def _solve(self, lower: Floats, upper: Floats, rows: Floats, floors: Floats) -> Answer:
        own, floors = self._own, np.r_[self._floors, floors]
        spare = sparse.csr_array((own.matrix.shape[0], 1))
        cuts = sparse.csr_array(np.vstack([*self._slopes, rows]))
        problem = Matrices(
            sparse.vstack([sparse.hstack([own.matrix, spare]), cuts], format="csr"),
            np.r_[own.row_lower, floors],
            np.r_[own.row_upper, np.full(len(floors), np.inf)],
            np.r_[lower, -np.inf],
            np.r_[upper, np.inf],
            np.r_[np.zeros(len(lower)), 1.0],
            0.0,
            np.r_[own.integer, False],
        )
        return solve_mip(problem, 1e-7, lambda *_: False, small=True)
