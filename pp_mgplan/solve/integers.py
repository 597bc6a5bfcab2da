"""Solving one version of the master, by whichever way suits its shape."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..milp.apart import Apart
from ..milp.benders import benders
from ..milp.branching import branch_and_bound, cheaper, close, dive
from ..milp.effort import Effort
from ..milp.highs import Answer, Simplex
from ..milp.matrices import Matrices
from ..milp.other_solvers import takes_cones
from ..milp.program import DESIGN
from ..milp.stretches import Stretches
from ..study.arrays import Flags, Floats
from ..study.errors import SolverError
from ..study.timeline import HOURS_PER_YEAR
from .assembly import Assembly
from .clock import Clock
from .first_guess import first_guess

LONG_RUN = 1200  # steps, from which the design is decomposed from operation
_BULKY = 5000  # rows, from which periods with forecast errors are solved apart
_PLAIN_GROWTH = 0.125  # so without errors, from eight times as many
_STRETCH, _ROUGH = 168, 0.1
_FEW_INTEGERS, _MOST_BRANCHES = 100, 80  # up to here, branching on the warm LP comes first
_REFERENCE_PATIENCE = 50


class Solver:
    """Works in the solver's units. All its LPs share one warm basis."""

    def __init__(self, master: Assembly, clock: Clock, tell: Callable[[float], None]) -> None:
        self._program, self._study, self._clock, self._tell = (
            master.program,
            master.study,
            clock,
            tell,
        )
        options = master.study.options
        self._simplex = Simplex(lambda: clock.expired)
        self.gap = 0.7 * options.gap  # the rest is for what the checks correct
        timeline = master.timeline
        bulky = max(master.growth, _PLAIN_GROWTH) * master.program.rows > _BULKY
        daily = bulky and len(timeline.periods) > 1 and len(timeline) < LONG_RUN
        self.long = (len(timeline) >= LONG_RUN or daily) and options.method == "auto"
        # A design that is only being evaluated gets its very best dispatch.
        weekly = self.long and any(len(own.columns) for own in master.builds) and not master.coupled
        length = len(timeline.periods[0]) if daily else _STRETCH
        self._stretches = Stretches(len(timeline), length) if weekly else None
        self._parts = [timeline.period if daily or master.stages else None, master.cases]
        self._apart = Apart(master.workers.solve)
        # Benders leaves sizes that hardly cost anything wherever they happen to be.
        self._trims = daily and not master.growth
        self._parting = not master.priced_rows  # whether the days part once the sizes are held
        self._daily, self._duals = daily, list[Floats]()
        self.have_plan, self._totals, self._staged = False, master.totals, bool(master.stages)
        self._design: Floats | None = None  # Benders' last, where its next run starts

    @property
    def simplex(self) -> Simplex:
        if self._stretches:
            self._stretches.hand_over(self._simplex)
        return self._simplex

    def effort(self, gap: float, until_the_limit: bool = False) -> Effort:
        options = self._study.options
        patience = _REFERENCE_PATIENCE if options.method in ("extensive", "scenario") else 1.0
        patience = math.inf if until_the_limit and self._clock.limited else patience
        return Effort(options.solver, gap, patience, self._clock.left)

    def stop(self, found: bool, bound: float = -math.inf) -> bool:
        self._tell(bound * self._program.cost_scale)
        return self._clock.expired or (self._clock.hurried and (found or self.have_plan))

    def free_design(self, problem: Matrices) -> Flags:
        return (self._program.step == DESIGN) & (problem.lower < problem.upper)

    def cheapest(
        self, problem: Matrices, start: Floats | None, prove: bool, coarse: float = 0
    ) -> Answer:
        """Without `prove`, a good solution will do, and the bound may be only the LP's.
        A `coarse` gap widens the usual one."""
        # A cut cannot bound what has no bounds, such as a month's peak, so that stays in the LP.
        design = self.free_design(problem) & np.isfinite(problem.upper - problem.lower)
        apart = self.long and design.any() and not (problem.integer & ~design).any()
        if apart and self._study.options.solver == "highs":
            rough = (
                self._daily and not prove and self._design is None
            )  # the checks know nothing yet
            answer = self._decomposed(problem, design, start, max(self.gap, _ROUGH * rough))
            if answer.x is not None and self._trims and not rough:
                trimmed = self.simplex.solve(problem.fixed(problem.integer, answer.x)).x
                answer = answer if trimmed is None else Answer(trimmed, answer.bound)
            if answer.x is not None or answer.infeasible:
                return answer
        return self.least(problem, start, prove, max(self.gap, coarse), is_cost=True)

    def least(
        self,
        problem: Matrices,
        start: Floats | None,
        prove: bool,
        gap: float,
        is_cost: bool = False,
    ) -> Answer:
        simplex, best, bound = self.simplex, Answer(None), -math.inf
        if (solver := self._study.options.solver) == "highs":
            root = simplex.solve(problem)
            if root.x is None or problem.integral(root.x):
                return root
            best, bound = self._on_the_warm_lp(problem, root, start, prove, gap)
            if bound == math.inf:
                return Answer(None, bound, infeasible=True)
            if close(best, bound, gap) or (best.x is not None and (not prove or self.stop(True))):
                return Answer(best.x, bound)

        def stop(found: bool, proven: float) -> bool:
            return self.stop(found, proven if is_cost else -math.inf)

        answer = self.effort(gap, until_the_limit=is_cost).solve(problem, best.x, stop)
        if answer.x is not None and problem.cones is not None and takes_cones(solver):
            return answer
        if answer.x is not None:  # solved again so that the checks see a clean vertex
            polished = simplex.solve(problem.fixed(problem.integer, answer.x))
            rough = Answer(answer.x, problem.objective(answer.x))
            best = cheaper(best, rough if polished.x is None else polished)
        if best.x is None:
            return answer
        return Answer(best.x, bound if answer.infeasible else max(answer.bound, bound))

    def _on_the_warm_lp(
        self, problem: Matrices, root: Answer, start: Floats | None, prove: bool, gap: float
    ) -> tuple[Answer, float]:
        best, at_root = Answer(None), self.simplex.bookmark()
        if start is not None:
            best = self.simplex.solve(problem.fixed(problem.integer, start))
        if not close(best, root.bound, gap) and (best.x is None or not prove):
            at_root()
            best = cheaper(best, dive(self.simplex, problem, root, gap, self._totals))
        if problem.integer.sum() > _FEW_INTEGERS or (best.x is not None and not prove):
            return best, root.bound

        def enough(solved: int) -> bool:
            return solved >= _MOST_BRANCHES or self.stop(best.x is not None)

        return branch_and_bound(
            self.simplex, problem, root, best, gap, enough, at_root, self._totals
        )

    def _decomposed(
        self, problem: Matrices, design: Flags, start: Floats | None, gap: float
    ) -> Answer:
        study, program = self._study, self._program
        # Several times what a MW of anything costs a year.
        price = 5 * HOURS_PER_YEAR * study.price_scale * study.power_scale / program.cost_scale
        if start is None and self._design is None:
            start = None if study.options.horizon_years else first_guess(study, len(design))
        elif start is None and self._design is not None:
            start = np.r_[self._design, np.zeros(len(design) - len(self._design))]
        subproblem = self._subproblem(problem, design)
        for growth in (1, 30):
            penalty = self._elastic() * price * growth
            answer = benders(
                subproblem,
                problem,
                design,
                penalty,
                gap,
                start,
                lambda: self.stop(True),
                self._duals,
                self._staged,
            )
            if answer.x is None:
                return answer
            start = self._design = answer.x
            if not start[penalty > 0].any():
                return answer
            if (x := self.with_design(problem.fixed(problem.integer, start), start).x) is None:
                continue
            if problem.objective(x) - answer.bound <= 1.3 * gap * abs(answer.bound) or growth > 1:
                return Answer(x, answer.bound)
        return Answer(None)

    def _elastic(self) -> Flags:
        """The columns that a design which falls short may use at a price."""
        program = self._program
        return (program.penalty > 0) | ((program.priority > 0) & (program.upper == 0))

    def _subproblem(self, problem: Matrices, design: Flags) -> Simplex | Apart:
        """Bulky periods, or scenarios, are solved apart unless more than the design joins them."""
        program = self._program
        free = ~design & ((problem.lower < problem.upper) | self._elastic())
        for part in (part for part in self._parts if part is not None):
            label = np.where(program.step == DESIGN, -1, part[program.when])
            if self._apart.split(problem.matrix, free, label):
                return self._apart
        return self.simplex

    def with_design(self, problem: Matrices, x: Floats, keep: bool = True) -> Answer:
        """The LP with the sizes of `x`, if `keep` and they suffice; else with free sizes.

        Sizes held let the days part, so that the LP is much quicker. On a long run they are not
        freed but only grow, by as little as will do.
        """
        if self._stretches and not self._clock.expired:
            found = self._stretches.solve(problem, self._program.when, x)
            if found is not None:
                return Answer(found, problem.objective(found))
        design = self.free_design(problem)
        if ((keep and self._parting) or self.long) and design.any():
            answer = self._if_decided(problem.fixed(design, x))
            if not answer.infeasible:
                return answer
            if self.long:
                dearer = problem.cost + design * 30 * np.abs(problem.cost[design]).max()
                lower = np.where(design, x.clip(problem.lower, problem.upper), problem.lower)
                problem = replace(problem, lower=lower, cost=dearer)
        return self._if_decided(problem)

    def _if_decided(self, problem: Matrices) -> Answer:
        """On the very edge of feasible, HiGHS may fail to say which side. Other builds will do."""
        try:
            return self.simplex.solve(problem)
        except SolverError:
            return Answer(None, math.inf, infeasible=True)
