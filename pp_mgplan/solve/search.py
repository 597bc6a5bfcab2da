"""The moves of the loop: choose builds, commit units, redispatch, concede, diagnose."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from enum import IntEnum

import numpy as np

from ..milp.highs import Answer
from ..milp.matrices import Matrices
from ..milp.program import DESIGN
from ..study.arrays import Flags, Floats
from .assembly import Assembly
from .clock import Clock
from .commitment import Commitment, commit_periods
from .integers import Solver
from .neighbours import Move, neighbours
from .pricing import priced
from .rolling import rolling_horizon

_FAILED_MOVES = 3


class Whole(IntEnum):
    """Which integers are kept whole. Lines always are, as AC power flow needs a topology."""

    LINES = 0
    BUILDS = 1
    ALL = 2


class Search:
    """Takes and returns solutions and bounds in the program's own units."""

    def __init__(self, master: Assembly, clock: Clock, tell: Callable[[float], None]) -> None:
        self._master, self._program, self._clock = master, master.program, clock
        self.solver = Solver(master, clock, tell)
        self.committed_bound = -math.inf  # of the last commitment, where there is nothing to build

    def loose(self, whole: Whole) -> Flags:
        """The integer columns that are relaxed."""
        program = self._program
        kept = (whole == Whole.ALL) | ((whole == Whole.BUILDS) & (program.step == DESIGN))
        kept[self._master.topological] = True
        kept[self._master.decisive] |= whole > Whole.LINES
        return program.integer & ~kept

    def solve(self, whole: Whole, prove: bool, start: Floats | None, coarse: float) -> Answer:
        problem = Matrices.of(self._program).relaxed(self.loose(whole))
        known = None if start is None else self._scaled(start)
        if self._master.study.options.method == "rolling":
            return self._unscaled(self._roll(problem))
        return self._unscaled(self.solver.cheapest(problem, known, prove, coarse))

    def with_other_type(self, x: Floats, columns: list[int]) -> Floats | None:
        """The relaxed solution with this feeder as it is not in the last year of `x`."""
        problem = Matrices.of(self._program).relaxed(self.loose(Whole.BUILDS))
        own, values = np.isin(np.arange(self._program.columns), columns), self._scaled(x)
        values[columns] = 1 - round(x[columns[-1]])
        return self._unscaled(self.solver.cheapest(problem.fixed(own, values), None, True)).x

    def true_bound(self, start: Floats) -> float:
        """Without the rows that are only heuristics."""
        problem = Matrices.of(self._program).relaxed(self.loose(Whole.BUILDS))
        problem.row_upper[self._master.heuristic_rows] = np.inf
        answer = self.solver.cheapest(problem, self._scaled(start), not self._clock.hurried)
        return -math.inf if answer.infeasible else self._unscaled(answer).bound

    def _roll(self, problem: Matrices) -> Answer:
        """The rolling horizon proves nothing, so the bound is the LP's."""
        solver, master = self.solver, self._master
        if (root := solver.simplex.solve(problem)).x is None:
            return root

        def solve(window: Matrices) -> Floats | None:
            return (
                solver.effort(solver.gap).solve(window, None, lambda found, _: solver.stop(found)).x
            )

        x = rolling_horizon(
            problem, self._program.when, master.timeline, master.study.options, solve
        )
        if x is None or (x := solver.simplex.solve(problem.fixed(problem.integer, x)).x) is None:
            return solver.cheapest(problem, None, prove=False)  # the windows met a dead end
        return Answer(x, root.bound)

    def concede(self, whole: Whole) -> bool:
        """Allow as little as possible of what comes before cost; whether that is feasible."""
        program = self._program
        if not (first := program.priority > 0).any():
            return False
        problem = Matrices.of_priorities(program).relaxed(self.loose(whole))
        if (x := self.solver.least(problem, None, prove=True, gap=1e-6).x) is not None:
            # With some room, or each correction would make it infeasible again.
            roomy = x * (1 + max(0.1 * self.solver.gap, 1e-6)) + 1e-7
            program.upper[first] = (np.where(x > 1e-7, roomy, 0) * program.scale)[first]
        return x is not None

    def nearest(self, whole: Whole, start: Floats | None, prove: bool) -> Floats | None:
        """The solution that breaks the soft rows least; None if breaking them does not help."""
        problem = Matrices.of(self._program, damped=True, elastic=True).relaxed(self.loose(whole))
        known = None if start is None else self._scaled(start)
        return self._unscaled(
            self.solver.least(problem, known, prove, max(self.solver.gap, 1e-3))
        ).x

    def redispatch(self, x: Floats, whole: Whole, keep_sizes: bool = False) -> Floats | None:
        """Solve again with the whole integers of `x` as they are."""
        problem = Matrices.of(self._program, damped=True).relaxed(self.loose(whole))
        known, old = self._scaled(x), np.arange(self._program.columns) < len(x)
        problem = problem.fixed(problem.integer & old, known)
        answer = self.solver.with_design(problem, known, keep_sizes)
        if answer.x is not None and problem.integral(answer.x):
            return self._unscaled(answer).x
        if whole == Whole.ALL and self.loose(Whole.BUILDS).any() and not self._clock.expired:
            relaxed = self.redispatch(x, Whole.BUILDS)
            return None if relaxed is None else self.commit(relaxed)
        return None

    def commit(self, relaxed: Floats) -> Floats | None:
        """Make operation whole: fix the design, solve the periods apart, then free the sizes."""
        problem, x = Matrices.of(self._program), self._scaled(relaxed)
        if len(relaxed) == len(x) and problem.integral(x):
            return relaxed
        if rows := self._master.priced_rows:
            relaxation = problem.relaxed(self.loose(Whole.BUILDS))
            relaxation = relaxation.fixed(relaxation.integer, x)
            for apart in priced(problem, relaxation, rows, self.solver.simplex):
                if (found := self._commit(problem, apart, x)) is not None:
                    return found
        return self._commit(problem, problem, x)

    def _commit(self, problem: Matrices, apart: Matrices, x: Floats) -> Floats | None:
        """`apart` is the problem as the periods see it."""
        program, solver, master = self._program, self.solver, self._master
        effort, timeline = solver.effort(solver.gap / 3), master.timeline
        found = commit_periods(
            apart, x, program.when, timeline, effort, master.workers, lambda: solver.stop(True)
        )
        if not solver.free_design(problem).any() and not master.coupled:
            self.committed_bound = (problem.objective(found.x) - found.short) * program.cost_scale
        wholes = self._grown(problem, found) if found.failed.any() else [found.x]
        for whole in (whole for whole in wholes if whole is not None):
            answer = solver.with_design(problem.fixed(problem.integer, whole), whole, False)
            if answer.x is not None:
                return self._unscaled(answer).x
        return None

    def _grown(self, problem: Matrices, found: Commitment) -> Iterator[Floats | None]:
        """The design is too tight for whole units in some windows. First it grows for those alone,
        and then it is chosen anew beside the others' commitment."""
        solver, design = self.solver, self.solver.free_design(problem)

        def solve(part: Matrices) -> Floats | None:
            return solver.effort(solver.gap).solve(part, None, lambda any_, _: solver.stop(any_)).x

        entries, free = abs(problem.matrix), found.failed | design
        own = (entries @ found.failed > 0) | (entries @ (self._program.step != DESIGN) == 0)
        x = np.where(problem.integer, found.x.round(), found.x)
        larger = replace(
            problem, lower=np.where(design, x.clip(problem.lower, problem.upper), problem.lower)
        )
        if (part := solve(larger.piece(own, free, problem.matrix @ (x * ~free)))) is not None:
            x[free] = part
            yield x
        yield solve(problem.fixed(self.loose(Whole.BUILDS) & ~found.failed, found.x))

    def vary(self, x: Floats) -> Floats | None:
        """A cheaper solution with whole commitment among the neighbours of `x`, if one is found."""
        cost, best, failures = self._program.objective, x, 0
        tried: list[Move] = []
        while failures < _FAILED_MOVES and not (self._clock.hurried or self._master.stages):
            move = next(
                (m for m in neighbours(self._master.masters[0], best) if m not in tried), None
            )
            if move is None:
                break
            tried.append(move)
            wanted = cost(best) - max(0.1 * self.solver.gap, 1e-6) * abs(cost(best))
            found = self._moved(best, move)
            if found is not None and cost(found) < wanted:
                found = self.commit(found)
            if found is not None and cost(found) < wanted:
                best, failures = found, 0
            else:
                failures += 1
        return None if best is x else best

    def _moved(self, x: Floats, move: Move) -> Floats | None:
        """The relaxed solution with the move made, and the other whole builds as they are."""
        problem = Matrices.of(self._program).relaxed(self.loose(Whole.BUILDS))
        values, columns = self._scaled(x), list(move)
        values[columns] = np.array(list(move.values())) / self._program.scale[columns]
        held = problem.integer & (self._program.cost > 0)
        held[columns] = True
        return self._unscaled(self.solver.cheapest(problem.fixed(held, values), None, False)).x

    def _scaled(self, x: Floats) -> Floats:
        return np.r_[x, np.zeros(self._program.columns - len(x))] / self._program.scale

    def _unscaled(self, answer: Answer) -> Answer:
        x = None if answer.x is None else answer.x * self._program.scale
        return Answer(x, answer.bound * self._program.cost_scale, answer.infeasible)
