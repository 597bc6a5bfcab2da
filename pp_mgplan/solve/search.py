"""Ways to solve the master, from a quick relaxation to the full search for integers."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ..milp.branching import branch_and_bound, cheaper, close, dive
from ..milp.highs import Answer, Simplex, Watcher, solve_mip
from ..milp.matrices import Matrices
from ..milp.program import DESIGN
from ..model.master import Master
from ..study.arrays import Flags, Floats, Ints
from .clock import Clock
from .neighbours import Move, neighbours
from .rolling import rolling_horizon

_WINDOW, _LOOK_AHEAD = 48, 12  # steps, when a long period is committed piece by piece
_WINDOW_PATIENCE = 500
_FEW_INTEGERS, _MOST_BRANCHES = 100, 80  # up to here, branching on the warm LP comes first
_FAILED_MOVES = 3
_PATIENCE = 2e6  # nodes times rows in which a search must cut its gap by a fifth
_POLL_WORK = 10  # the nodes that a round of cuts or a dive counts for


class Whole(IntEnum):
    """Which integers are kept whole. Lines always are, as AC power flow needs a topology."""

    LINES = 0
    BUILDS = 1
    ALL = 2


class Search:
    """Takes and returns solutions and bounds in the program's own units."""

    def __init__(self, master: Master, clock: Clock, tell: Callable[[float], None]) -> None:
        self._master, self._program, self._clock, self._tell = master, master.program, clock, tell
        self._gap = 0.7 * master.study.options.gap  # the rest is for what the checks correct
        self._simplex = Simplex(lambda: clock.expired)
        self.have_plan = False

    def loose(self, whole: Whole) -> Flags:
        """The integer columns that are relaxed."""
        program = self._program
        kept = (
            program.step == DESIGN
            if whole == Whole.BUILDS
            else np.full(program.columns, whole == Whole.ALL)
        )
        kept[[*self._master.built.values(), *self._master.switches]] = True
        return program.integer & ~kept

    def solve(self, whole: Whole, prove: bool, start: Floats | None) -> Answer:
        """Without `prove`, integers come from a dive and the bound is the LP's."""
        problem = Matrices.of(self._program).relaxed(self.loose(whole))
        return self._unscaled(self._mip(problem, self._scaled(start), prove))

    def roll(self) -> Answer:
        """By rolling horizon, which proves nothing: the bound is the LP's."""
        problem = Matrices.of(self._program)
        root = self._simplex.solve(problem)
        if root.x is None:
            return self._unscaled(root)

        def solve(window: Matrices) -> Floats | None:
            self._tell(-math.inf)
            return solve_mip(window, self._gap, self._watcher(self._patience(window), False)).x

        x = rolling_horizon(problem, self._program.step, self._master.study, solve)
        answer = (
            Answer(None) if x is None else self._simplex.solve(problem.fixed(problem.integer, x))
        )
        if answer.x is None:  # the windows ran into a dead end
            return self.solve(Whole.ALL, False, None)
        return self._unscaled(Answer(answer.x, root.bound))

    def concede(self, whole: Whole) -> bool:
        """Allow as little as possible of what comes before cost; whether that is feasible."""
        program = self._program
        if not (first := program.priority > 0).any():
            return False
        problem = Matrices.of_priorities(program).relaxed(self.loose(whole))
        gap, self._gap = self._gap, 1e-6
        x = self._unscaled(self._mip(problem, None, prove=True, diagnosing=True)).x
        self._gap = gap
        if x is not None:  # with some room, or each correction would make it infeasible again
            least = np.where(x > 1e-7 * program.scale, x, 0)[first]
            program.upper[first] = least * (1 + max(0.1 * gap, 1e-6)) + 1e-7 * program.scale[
                first
            ] * (least > 0)
        return x is not None

    def nearest(self, whole: Whole, start: Floats | None, prove: bool) -> Floats | None:
        """The solution that breaks the soft rows least; None if breaking them does not help."""
        problem = Matrices.of(self._program, damped=True, elastic=True).relaxed(self.loose(whole))
        return self._unscaled(self._mip(problem, self._scaled(start), prove, diagnosing=True)).x

    def redispatch(self, x: Floats, whole: Whole, keep_sizes: bool = False) -> Floats | None:
        """Solve again with the whole integers of `x` as they are.

        With the sizes kept too, as long as they suffice, the days part and the LP is much quicker.
        """
        problem = Matrices.of(self._program, damped=True).relaxed(self.loose(whole))
        known = self._scaled(x)
        assert known is not None
        old = np.arange(len(known)) < len(x)
        problem, answer = problem.fixed(problem.integer & old, known), Answer(None)
        if keep_sizes:
            sizes = (self._program.step == DESIGN) & old
            answer = self._simplex.solve(problem.fixed(sizes, known))
        if answer.x is None:
            answer = self._simplex.solve(problem)
        if answer.x is not None and problem.integral(answer.x):
            return self._unscaled(answer).x
        if whole == Whole.ALL and self.loose(Whole.BUILDS).any() and not self._clock.expired:
            relaxed = self.redispatch(x, Whole.BUILDS)
            return None if relaxed is None else self.commit(relaxed)
        return None

    def commit(self, relaxed: Floats) -> Floats | None:
        """Make operation whole: fix the design, solve each window alone, then free the sizes."""
        problem, x = Matrices.of(self._program), self._scaled(relaxed)
        assert x is not None
        if len(relaxed) == len(x) and problem.integral(x):
            return relaxed
        step, failed = self._program.step, np.zeros(len(x), dtype=bool)
        for window, reach in self._windows():
            deciding, free = np.isin(step, window), np.isin(step, reach)
            part = problem.relaxed(~deciding).part(free, x)
            if part.integral(x[free]) and len(relaxed) == len(x):
                continue
            answer = solve_mip(part, self._gap / 3, self._watcher(_WINDOW_PATIENCE, False))
            if answer.x is None:
                failed |= deciding
            else:
                x[free] = answer.x
            self._tell(-math.inf)
        if failed.any():  # the design is too tight for whole units there, so it may grow
            rest = problem.fixed(self.loose(Whole.BUILDS) & ~failed, x)
            answer = solve_mip(rest, self._gap, self._watcher(self._patience(rest), False))
            if answer.x is None:
                return None
            x = answer.x
        return self._unscaled(self._simplex.solve(problem.fixed(problem.integer, x))).x

    def vary(self, x: Floats) -> Floats | None:
        """A cheaper solution with whole commitment among the neighbours of `x`, if one is found."""
        cost, best, failures = self._program.objective, x, 0
        tried: list[Move] = []
        while failures < _FAILED_MOVES and not self._clock.hurried:
            move = next((m for m in neighbours(self._master, best) if m not in tried), None)
            if move is None:
                break
            tried.append(move)
            sketch = self._moved(best, move)
            found = (
                self.commit(sketch) if sketch is not None and cost(sketch) < cost(best) else None
            )
            if found is not None and cost(found) < cost(best) - max(0.1 * self._gap, 1e-6) * abs(
                cost(best)
            ):
                best, failures = found, 0
            else:
                failures += 1
        return None if best is x else best

    def _moved(self, x: Floats, move: Move) -> Floats | None:
        """The relaxed solution with the move made, and the other whole builds as they are."""
        problem = Matrices.of(self._program).relaxed(self.loose(Whole.BUILDS))
        values, columns = self._scaled(x), list(move)
        assert values is not None
        values[columns] = np.array(list(move.values())) / self._program.scale[columns]
        held = problem.integer & (self._program.cost > 0)
        held[columns] = True
        return self._unscaled(self._mip(problem.fixed(held, values), None, prove=False)).x

    def _windows(self) -> list[tuple[Ints, Ints]]:
        found = []
        for steps in self._master.study.timeline.periods:
            length = len(steps) if len(steps) <= 2 * _WINDOW else _WINDOW
            for first in range(0, len(steps), length):
                found.append((steps[first:][:length], steps[first:][: length + _LOOK_AHEAD]))
        return found

    def _mip(
        self, problem: Matrices, start: Floats | None, prove: bool, diagnosing: bool = False
    ) -> Answer:
        """The LP alone often settles it, and the warm one is far quicker than a new MILP."""
        root = self._simplex.solve(problem)
        if root.x is None or problem.integral(root.x):
            return root
        simplex, gap, best, bound = self._simplex, self._gap, Answer(None), root.bound
        if start is not None:
            best = simplex.solve(problem.fixed(problem.integer, start))
        if not close(best, bound, gap) and (best.x is None or not prove):
            best = cheaper(best, dive(simplex, problem, root, gap))

        def enough(solved: int = 0) -> bool:
            self._tell(-math.inf)
            return solved >= _MOST_BRANCHES or (
                best.x is not None and (not prove or self._clock.hurried)
            )

        if problem.integer.sum() <= _FEW_INTEGERS and not enough():
            best, bound = branch_and_bound(simplex, problem, root, best, gap, enough)
        if bound == math.inf:
            return Answer(None, bound, infeasible=True)
        if close(best, bound, gap) or enough():
            return Answer(best.x, bound)
        patience = math.inf if self._clock.limited and not diagnosing else self._patience(problem)
        answer = solve_mip(problem, gap, self._watcher(patience, not diagnosing), best.x)
        if answer.x is not None:  # solved again so that the checks see a clean vertex
            polished = simplex.solve(problem.fixed(problem.integer, answer.x))
            best = cheaper(
                best,
                Answer(answer.x, problem.objective(answer.x)) if polished.x is None else polished,
            )
        if best.x is None:
            return answer
        return Answer(best.x, bound if answer.infeasible else max(answer.bound, bound))

    def _patience(self, problem: Matrices) -> float:
        reference = self._master.study.options.method in ("extensive", "scenario")
        return max(_PATIENCE / max(problem.matrix.shape[0], 1), 100) * (50 if reference else 1)

    def _watcher(self, patience: float, bounds: bool) -> Watcher:
        progress = _Stall(patience)

        def watch(best: float, bound: float, nodes: int) -> bool:
            self._tell(bound * self._program.cost_scale if bounds else -math.inf)
            if self._clock.expired or (self._clock.hurried and self.have_plan):
                return True
            return (math.isfinite(best) and self._clock.hurried) or progress.stalled(
                best - bound, nodes
            )

        return watch

    def _scaled(self, x: Floats | None) -> Floats | None:
        if x is None:
            return None
        return np.r_[x, np.zeros(self._program.columns - len(x))] / self._program.scale

    def _unscaled(self, answer: Answer) -> Answer:
        x = None if answer.x is None else answer.x * self._program.scale
        return Answer(x, answer.bound * self._program.cost_scale, answer.infeasible)


@dataclass
class _Stall:
    """Counts the solver's work and not seconds, so the same input stops at the same point."""

    patience: float
    _gap: float = math.inf
    _polls: int = 0
    _since: int = 0

    def stalled(self, gap: float, nodes: int) -> bool:
        self._polls += 1
        work = nodes + _POLL_WORK * self._polls
        if gap < 0.8 * self._gap:
            self._gap, self._since = gap, work
        return work - self._since > self.patience * (1 if math.isfinite(self._gap) else 10)
