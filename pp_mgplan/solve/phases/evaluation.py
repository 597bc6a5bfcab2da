"""The upper bound: a design is dispatched and corrected until it passes every check.

This is successive linear programming. Each round runs the checks, which correct the linear model at
the AC solution and add cuts, and then solves the dispatch again.
"""

from __future__ import annotations

import math

import numpy as np

from ...milp.matrices import Matrices
from ...milp.program import DESIGN
from ...study.arrays import Floats
from .. import settings
from ..assembly import Integers
from ..checking import CheckedTrial
from ..context import Context
from .dispatch import Dispatch


class Evaluation:
    """Turns solutions of the master problem into plans."""

    def __init__(self, context: Context, dispatch: Dispatch) -> None:
        self._context, self._dispatch = context, dispatch
        self._assembly, self._program, self._bounds = (
            context.assembly,
            context.program,
            context.bounds,
        )
        self.last: CheckedTrial | None = None  # the latest integer trial, passed or not
        self.unconverged = 0
        self.corrections = 0  # how many trials have changed the master
        self._recommitted: CheckedTrial | None = None

    def committed(self, x: Floats) -> Floats | None:
        """Return an integer solution with the builds of `x`, if there is one."""
        problem, x = Matrices.of(self._program), self._program.padded(x)
        return x if problem.integral(x) else self._dispatch.commit(problem, x)

    def plan(self, x: Floats) -> CheckedTrial | None:
        """Turn an integer solution into a plan, unless the checks rule out its builds."""
        self._bounds.enter("checking")
        if checked := self.converge(x, Integers.ALL):
            self._bounds.offer(checked)
        return checked

    def recommit(self) -> None:
        """Solve the incumbent's unit commitment again, until that saves nothing.

        Its commitment was chosen before the sizes and the AC corrections were final.
        """
        bounds, context = self._bounds, self._context
        for _ in range(settings.MOST_RECOMMITMENTS):
            if not (plan := bounds.best) or plan is self._recommitted or context.clock.past_limit:
                return
            fresh = context.first_plan_suffices or context.strategy.proposed
            if fresh or not self._assembly.relaxed_at(Integers.DESIGN).any():
                return
            bounds.enter("dispatching afresh")
            self._recommitted = plan
            x = self._dispatch.commit(Matrices.of(self._program), self._program.padded(plan.x))
            cheaper = plan.trial.objective - bounds.negligible
            if x is not None and self._program.objective(x) < cheaper:
                self.plan(x)

    def converge(self, start: Floats, integers: Integers) -> CheckedTrial | None:
        """Check and redispatch in turn, with `integers` fixed at their values in `start`.

        A relaxed trial has converged once its cost is steady. An integer one must pass every check.
        """
        context, final = self._context, integers == Integers.ALL
        x: Floats | None = start
        if self._program.damping.any() or len(start) < self._program.columns:
            x = self._redispatch(start, integers, False)  # move towards the known AC solutions
        before, steady = math.inf, 0  # the last objective, and the rounds for which it has held
        all_checks = False  # whether the expensive checks run in every round
        for _ in range(settings.MOST_CORRECTIONS):
            if x is None:
                return None
            objective = self._program.objective(x)
            if math.isfinite(before) and objective > self._bounds.refuting:
                return None  # it will not beat the best plan
            unchanged = abs(objective - before) < settings.negligible(
                context.options.gap, objective
            )
            before, steady = objective, (steady + 1) * unchanged
            done = not final and (steady >= settings.STEADY_ROUNDS or context.clock.past_limit)
            all_checks = all_checks or (context.strategy.eager and (steady > 0 or not final))
            examined = context.examine(x, final, thorough=done or all_checks)
            if all_checks and not final:  # one round has added the rows that commitment needs
                return examined
            self.corrections += bool(examined.cuts)
            if final:
                self.last = examined
            if not examined.cuts or (done and not examined.expensive_cut):
                return None if final and examined.violations else examined
            steady *= not examined.expensive_cut
            x = self._redispatch(x, integers, keep_sizes=steady > 0)
        self.unconverged += 1
        return None

    def _redispatch(self, x: Floats, integers: Integers, keep_sizes: bool) -> Floats | None:
        """Solve the corrected master with the integers of `x` fixed.

        If that commitment is now infeasible, or the checks have added integer columns, the design
        is committed again.
        """
        problem = Matrices.of(self._program, damped=True).relaxed(
            self._assembly.relaxed_at(integers)
        )
        known, old = self._program.padded(x), np.arange(self._program.columns) < len(x)
        if integers == Integers.ALL:
            pieces, rounded = self._assembly.with_curve_pieces(known)
            proposed = np.where(old, known, rounded)
            if (solution := self._dispatch.repair(problem, proposed, old | pieces)) is not None:
                return solution
            if self._context.stretches:  # else the sizes would grow to suit the old pieces
                old &= ~pieces
        held = problem.fixed(problem.integer & old, known)
        solution = self._dispatch.with_design(held, known, keep_sizes)
        if solution is not None and held.integral(solution):
            return solution
        if integers < Integers.ALL or not self._assembly.relaxed_at(Integers.DESIGN).any():
            return None
        if solution is not None and (on := self._dispatch.on_curves(held, solution)) is not None:
            return on
        if solution is None or held.fractional(solution)[self._program.step == DESIGN].any():
            solution = self._redispatch(x, Integers.DESIGN, keep_sizes=True)
        return None if solution is None else self.committed(solution)
