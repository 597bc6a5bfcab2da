"""When to stop searching, and the one call that hands a whole MILP to a solver."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

from ..study.arrays import Floats
from .highs import Answer, solve_mip
from .matrices import Matrices
from .other_solvers import solve_with

_PATIENCE = 2e6  # nodes times rows in which a search must cut its gap by a fifth
_POLL_WORK = 10  # the nodes that a round of cuts or a dive counts for
_OTHER_SOLVER_S = 120.0  # these cannot be watched, so without a limit each call gets this long


@dataclass(frozen=True)
class Effort:
    """How hard to try. Work is counted and not timed, so the same input stops at the same point."""

    solver: str
    gap: float
    patience: float = 1.0  # times the usual; infinite to go on until the gap closes
    seconds: float = math.inf  # for other solvers only

    def solve(
        self,
        problem: Matrices,
        start: Floats | None = None,
        stop: Callable[[bool, float], bool] = lambda found, bound: False,
    ) -> Answer:
        """`stop` is asked now and then, with whether there is a solution and with the bound."""
        if self.solver != "highs" and problem.matrix.shape[1]:
            seconds = self.seconds if math.isfinite(self.seconds) else _OTHER_SOLVER_S
            return solve_with(self.solver, problem, self.gap, seconds)
        allowed = self.patience * min(max(_PATIENCE / max(problem.matrix.shape[0], 1), 100), 5000)
        polls, since, least = 0, 0, math.inf

        def watch(best: float, bound: float, nodes: int) -> bool:
            nonlocal polls, since, least
            polls += 1
            work = nodes + _POLL_WORK * polls
            if best - bound < 0.8 * least:
                since, least = work, best - bound
            stalled = work - since > allowed * (1 if math.isfinite(least) else 10)
            return stop(math.isfinite(best), bound) or stalled

        return solve_mip(problem, self.gap, watch, start)
