"""Benders decomposition on the design, stabilised by a trust region.

A size appears in a row of every step, which makes each pivot of a long LP dear. Held fixed by its
bounds it costs nothing, and its reduced cost is the slope of the total cost. So the subproblem is
the same warm LP, and the master has only the design columns and a cut for each design tried. Where
periods or scenarios are solved apart, each gives its own cut, which takes far fewer designs.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..study.arrays import Flags, Floats
from .apart import Apart
from .cuts import Cuts, Cutter
from .highs import INFEASIBLE, Result, Simplex, solve_mip
from .matrices import Matrices

_KEPT = 4_000_000  # duals, which is 32 MB
_MISSED = 1e-4  # of the cost, by cuts that wait


@dataclass(frozen=True)
class TrustRegion:
    first: float  # radius in typical powers, without a start
    near: float  # and with one
    grow: float  # after a step that gained most of what the cuts promised
    shrink: float  # after one that gained nothing
    probe: float  # of the way from the best design to another choice of integers
    most_cuts: int


def benders(
    simplex: Simplex | Apart,
    problem: Matrices,
    design: Flags,
    penalty: Floats,
    gap: float,
    start: Floats | None,
    stop: Callable[[float], bool],
    duals: list[Floats],
    region: TrustRegion,
    wide: bool,
) -> Result:
    """A solution and a proven bound. Columns with a `penalty` let soft rows break at that price,
    which keeps the subproblem feasible; the solution may still use them a little.

    `duals` are those of earlier runs, which still give cuts, and it gets this run's. A `wide`
    design, with many times the integers, is searched more roughly; that slows a narrow one.
    """
    elastic = replace(
        problem, cost=problem.cost + penalty, upper=np.where(penalty > 0, np.inf, problem.upper)
    )
    whole = (np.zeros(size, dtype=np.int64) for size in problem.matrix.shape)
    parts = simplex.labels if isinstance(simplex, Apart) else (next(whole), next(whole))
    cutter = Cutter(elastic, design, parts)
    master, shortfall = _Master(problem, design, cutter, gap * wide), _Shortfall(design)
    for prices in duals:
        master.cut(cutter.lagrangian(prices), used=False)
    radius = region.first if start is None else region.near
    centre = master.nearest(np.full(design.sum(), 0.5) if start is None else start[design])
    trial, best, bound, promised = centre, Result(None, math.inf), -math.inf, -math.inf
    integer, missed, probed = problem.integer[design], False, set[bytes]()
    for _ in range(region.most_cuts):
        if trial is None or centre is None:
            return INFEASIBLE
        values, choice = np.zeros(len(design)), trial[integer].round().tobytes()
        # Far from the best design the slopes are those of penalties, which prove little. So once
        # a jump has failed, a new choice of integers is first looked at from part of the way.
        probing = missed and choice not in probed and choice != centre[integer].round().tobytes()
        probed.add(choice)
        values[design] = centre + region.probe * (trial - centre) if probing else trial
        held = (elastic.relaxed(design) if probing else elastic).fixed(design, values)
        result = simplex.solve(held)
        if result.x is not None:
            master.cut(cutter.touching(result.x, simplex.duals()))
            duals[:] = [*duals[-1 - _KEPT // len(problem.row_lower) :], simplex.duals()]
            if result.bound < best.bound and not probing:
                if best.bound - result.bound > 0.6 * (best.bound - promised) > 0:
                    radius *= region.grow
                centre, best = trial, result
            elif not probing:
                radius, missed = max(region.shrink * radius, 1e-4), wide
        elif result.infeasible and (short := shortfall.at(held)) is not None:
            master.forbid(values[design], short[0], short[1][: len(design)][design])
        else:
            return Result(None)  # the caller solves the LP whole, and names the cause
        if best.x is None:
            trial = master.nearest(trial)
            continue
        trial, promised = master.lowest(None, math.inf)
        bound = promised
        if best.bound - bound <= gap * abs(best.bound) + 1e-7 or stop(bound):
            break
        # Where the region has nothing left to gain, look further out.
        while not problem.integer[design].all():
            trial, promised = master.lowest(centre, radius)
            if best.bound - promised > 0.3 * gap * abs(best.bound) + 5e-8 or radius > 1e6:
                break
            radius *= 2
    return Result(best.x, bound)


class _Shortfall:
    """By how much, in all, a design misses the rows it appears in, and the slope of that.

    Unlike a dual ray it speaks of every step at once.
    """

    def __init__(self, design: Flags) -> None:
        self._design = design
        self._simplex = Simplex()

    def at(self, held: Matrices) -> tuple[float, Floats] | None:
        rows = np.flatnonzero(abs(held.matrix) @ self._design)
        slack = sparse.eye_array(held.matrix.shape[0], format="csc")[:, rows]
        problem = replace(held, cost=0 * held.cost, constant=0.0).with_columns(
            sparse.hstack([slack, -slack]), 0, np.inf, np.ones(2 * len(rows))
        )
        result = self._simplex.solve(problem)
        if result.x is None or result.bound <= 0:
            return None
        return result.bound, self._simplex.reduced_costs()


class _Master:
    """The design columns and their own rows, and a further column for each part's cost."""

    def __init__(self, problem: Matrices, design: Flags, cutter: Cutter, gap: float) -> None:
        self._gap = max(0.1 * gap, 1e-7)
        operating = ~design & (problem.lower < problem.upper)
        only = problem.only(abs(problem.matrix) @ operating == 0)
        self._own = only.part(design, np.where(operating, 0, problem.lower))
        self._constant, self._parts = cutter.constant, cutter.count
        self._floors, self._slopes = (
            np.empty((0, cutter.count)),
            np.empty((0, cutter.count, design.sum())),
        )
        self._used = np.empty((0, cutter.count), dtype=bool)

    def cut(self, cuts: Cuts, used: bool = True) -> None:
        """Unless `used`, they wait until a design is found that they cut off."""
        self._floors = np.vstack([self._floors, cuts.floors])
        self._slopes = np.vstack([self._slopes, cuts.slopes[None]])
        self._used = np.vstack([self._used, np.full(self._parts, used or self._parts == 1)])

    def forbid(self, at: Floats, excess: float, slope: Floats) -> None:
        """Require excess + slope @ (design - at) <= 0, with a hair to spare."""
        own, size = self._own, max(np.abs(slope).max(initial=0), 1e-9)
        floor = (excess - float(slope @ at)) / size + 1e-7 * bool(slope.any())
        self._own = own.with_rows(sparse.csr_array(-slope[None] / size), floor, np.inf)

    def lowest(self, centre: Floats | None, radius: float) -> tuple[Floats | None, float]:
        own, reach = self._own, np.where(self._own.integer, np.inf, radius)
        middle = own.lower if centre is None else centre
        box = np.maximum(own.lower, middle - reach), np.minimum(own.upper, middle + reach)
        own = replace(own, lower=box[0], upper=box[1], constant=self._constant)
        while True:
            parts = np.eye(self._parts)[np.nonzero(self._used)[1]]
            rows = np.c_[-self._slopes[self._used], parts]
            result = _least(own, rows, self._floors[self._used], self._gap)
            if result.x is None:
                return None, result.bound
            design, costs = np.split(result.x, [len(reach)])
            missed = self._floors + self._slopes @ design - costs
            if missed.max(axis=0).clip(0).sum() <= _MISSED * abs(result.bound) or self._used.all():
                return design, result.bound
            before = self._used.sum()
            self._used |= (missed > 0) & (missed >= np.sort(missed, axis=0)[-2:].min(axis=0))
            if self._used.sum() == before:
                return design, result.bound

    def nearest(self, point: Floats) -> Floats | None:
        """The allowed design whose largest distance from `point` is least."""
        own, count = self._own, len(point)
        point = point.clip(own.lower, own.upper)
        point = np.where(own.integer, np.ceil(point - 1e-7), point)
        rows = np.c_[np.vstack([np.eye(count), -np.eye(count)]), np.ones(2 * count)]
        result = _least(replace(own, cost=0 * own.cost), rows, np.r_[point, -point])
        return None if result.x is None else result.x[:-1]


def _least(own: Matrices, rows: Floats, floors: Floats, gap: float = 1e-7) -> Result:
    """With further free columns that each cost 1, and rows over all that are at least `floors`."""
    more = np.ones(rows.shape[1] - len(own.cost))
    spare = sparse.csr_array((own.matrix.shape[0], len(more)))
    problem = own.with_columns(spare, -np.inf, np.inf, more)
    problem = problem.with_rows(sparse.csr_array(rows), floors, np.inf)
    return solve_mip(problem, gap, lambda *_: False, small=True)
