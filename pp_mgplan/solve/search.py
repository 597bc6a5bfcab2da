"""Ways to solve the master, from a quick relaxation to the full search for integers."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..model.program import DESIGN, Program
from ..study.arrays import Flags, Floats, Ints
from ..study.timeline import Timeline
from .clock import Clock
from .highs import Answer, Simplex, Watcher, solve_mip
from .matrices import Matrices

_WINDOW, _LOOK_AHEAD = 48, 12  # steps, when a long period is committed piece by piece
_WINDOW_PATIENCE = 200
_PATIENCE = 4e6  # polls of the solver, times the model's rows, without real progress


class Search:
    """Takes and returns solutions and bounds in the program's own units."""

    def __init__(
        self, program: Program, timeline: Timeline, gap: float, clock: Clock, tell: Callable[[float], None]
    ) -> None:
        self._program, self._timeline, self._clock, self._tell = program, timeline, clock, tell
        self._gap = 0.7 * gap  # the rest is left for what the checks will correct
        self._simplex = Simplex(self._stop_lp)
        self.have_plan = False

    @property
    def commits(self) -> bool:
        """Whether operation has integers of its own."""
        return bool((self._program.integer & self._operational).any())

    @property
    def _operational(self) -> Flags:
        return self._program.step != DESIGN

    def design(self, start: Floats | None) -> Answer:
        """Choose the builds, with commitment relaxed."""
        problem = Matrices.of(self._program).relaxed(self._operational)
        return self._unscaled(self._mip(problem, self._scaled(start)))

    def exact(self, start: Floats | None) -> Answer:
        return self._unscaled(self._mip(Matrices.of(self._program), self._scaled(start)))

    def redispatch(self, x: Floats, final: bool) -> Floats | None:
        """Solve again with the integers of `x`: all of them if `final`, else only the builds."""
        problem, known = Matrices.of(self._program), self._scaled(x)
        assert known is not None
        if not final:
            problem = problem.relaxed(self._operational)
        old = np.arange(len(known)) < len(x)
        answer = self._simplex.solve(problem.fixed(problem.integer & old, known))
        if answer.x is not None and problem.integral(answer.x):
            return self._unscaled(answer).x
        if final and self.commits and (answer.x is not None or answer.infeasible):
            relaxed = self.redispatch(x, final=False)
            return None if relaxed is None else self.commit(relaxed)
        return None

    def commit(self, relaxed: Floats) -> Floats | None:
        """Make a relaxed solution whole: fix its design, solve each window alone, free the sizes."""
        problem, x = Matrices.of(self._program), self._scaled(relaxed)
        assert x is not None
        if len(relaxed) == len(x) and problem.integral(x):
            return relaxed
        step, failed = self._program.step, np.zeros(len(x), dtype=bool)
        for window, reach in self._windows():
            deciding, free = np.isin(step, window), np.isin(step, reach)
            part = problem.relaxed(~deciding).part(free, x)
            if part.integral(x[free]):
                continue
            answer = solve_mip(part, self._gap / 3, self._watcher(_WINDOW_PATIENCE, False))
            if answer.x is None:
                failed |= deciding
            else:
                x[free] = answer.x
            self._tell(-math.inf)
        if failed.any():  # the design is too tight for whole units there, so it may grow
            rest = problem.fixed(problem.integer & self._operational & ~failed, x)
            answer = solve_mip(rest, self._gap, self._watcher(self._patience(rest), False))
            if answer.x is None:
                return None
            x = answer.x
        return self._unscaled(self._simplex.solve(problem.fixed(problem.integer, x))).x

    def _windows(self) -> list[tuple[Ints, Ints]]:
        found = []
        for steps in self._timeline.periods:
            length = len(steps) if len(steps) <= 2 * _WINDOW else _WINDOW
            for first in range(0, len(steps), length):
                reach = np.arange(first, first + min(length + _LOOK_AHEAD, len(steps)))
                found.append((steps[first : first + length], steps[reach[reach < len(steps)]]))
        return found

    def _mip(self, problem: Matrices, start: Floats | None) -> Answer:
        """The LP alone often settles it, and the warm one is far quicker than a new MILP."""
        root = self._simplex.solve(problem)
        if root.x is None or problem.integral(root.x):
            return root
        self._tell(root.bound * self._program.cost_scale)
        guess = np.ceil(root.x - 1e-7) if start is None else start
        best = self._simplex.solve(problem.fixed(problem.integer, guess))
        if best.x is not None and (
            best.bound - root.bound <= self._gap * abs(best.bound) or self._clock.hurried
        ):
            return Answer(best.x, root.bound)
        patience = math.inf if self._clock.limited else self._patience(problem)
        answer = solve_mip(problem, self._gap, self._watcher(patience, True), best.x)
        if answer.x is not None:  # solved again so that the checks see a clean vertex
            polished = self._simplex.solve(problem.fixed(problem.integer, answer.x))
            best = answer if polished.x is None else polished
        if best.x is None:
            return answer
        return Answer(best.x, root.bound if answer.infeasible else max(answer.bound, root.bound))

    def _patience(self, problem: Matrices) -> float:
        return max(_PATIENCE / max(problem.matrix.shape[0], 1), 50)

    def _watcher(self, patience: float, bounds: bool) -> Watcher:
        progress = _Stall(patience)

        def watch(best: float, bound: float, nodes: int) -> bool:
            self._tell(bound * self._program.cost_scale if bounds else -math.inf)
            if self._clock.expired or (self._clock.hurried and self.have_plan):
                return True
            return math.isfinite(best) and (self._clock.hurried or progress.stalled(best - bound))

        return watch

    def _stop_lp(self) -> bool:
        return self._clock.expired

    def _scaled(self, x: Floats | None) -> Floats | None:
        if x is None:
            return None
        return np.r_[x, np.zeros(self._program.columns - len(x))] / self._program.scale

    def _unscaled(self, answer: Answer) -> Answer:
        x = None if answer.x is None else answer.x * self._program.scale
        return Answer(x, answer.bound * self._program.cost_scale, answer.infeasible)


@dataclass
class _Stall:
    """Counts the solver's polls and not seconds, so the same input stops at the same point."""

    patience: float
    _gap: float = math.inf
    _idle: int = 0

    def stalled(self, gap: float) -> bool:
        self._idle += 1
        if gap < 0.8 * self._gap:
            self._gap, self._idle = gap, 0
        return self._idle > self.patience
