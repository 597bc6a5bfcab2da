"""Unit commitment and economic dispatch for a given design."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...milp.backends.highs import Result, Simplex
from ...milp.matrices import Matrices
from ...milp.program import DESIGN
from ...milp.stretches import Stretches, StretchLp
from ...study.arrays import Flags, Floats
from ...study.deadline import OutOfTimeError
from ...study.errors import SolverError
from .. import settings
from ..context import Context
from ..scheduling.commitment import Commitment, commit_periods
from ..scheduling.long_commitment import LongCommitment


class Dispatch:
    """Works in the solver's units. A method returns None if the design cannot be operated."""

    def __init__(self, context: Context) -> None:
        self._context, self._assembly, self._program = context, context.assembly, context.program
        self._long = LongCommitment(context) if context.strategy.proposed else None

    def commit(self, problem: Matrices, x: Floats) -> Floats | None:
        """Commit each period separately for the design of `x`, then fit the sizes to that.

        The pieces of efficiency curves are rounded afterwards, unless that fails.
        """
        if (pieces := self._assembly.with_curve_pieces(x)[0] & problem.integer).any():
            if (relaxed := self._committed(problem.relaxed(pieces), x)) is None:
                return None
            if (rounded := self.on_curves(problem, relaxed)) is not None:
                return rounded
        return self._committed(problem, x)

    def on_curves(self, problem: Matrices, x: Floats) -> Floats | None:
        """Hold each storage on the piece of its efficiency curve at which it runs in `x`.

        Return None if other integers are fractional, or if a MILP might do clearly better.
        """
        context, (pieces, rounded) = self._context, self._assembly.with_curve_pieces(x)
        if not (pieces.any() and problem.integral(rounded)):
            return None
        if (solution := self.repair(problem, rounded, problem.integer)) is None:
            solution = self.with_design(problem.fixed(problem.integer, rounded), rounded, False)
        if solution is None or context.stretches or context.clock.past_limit:
            return solution
        near = Result(solution, problem.objective(x))
        return (
            solution if near.within(problem, settings.PIECE_SHARE * context.options.gap) else None
        )

    def _committed(self, problem: Matrices, x: Floats) -> Floats | None:
        for priced in self._lagrangian_relaxations(problem, x):
            integral = None
            if self._long:
                integral = self._long.commit(self._with_fixed_design(priced, x), x)
            if integral is None:
                commitment = self._commit(priced, x)
                integral = (
                    self._grown(problem, commitment) if commitment.failed.any() else commitment.x
                )
            if integral is not None:
                fitted = self.with_design(problem.fixed(problem.integer, integral), integral, False)
                if fitted is not None:
                    return fitted
        return None

    def repair(self, problem: Matrices, x: Floats, known: Flags) -> Floats | None:
        """On a long run, keep the `known` integers of `x` except where they are infeasible."""
        if not (self._long and self._context.strategy.stretched):
            return None
        held = self._with_fixed_design(problem, x)
        return self._long.near(held, x, known & held.integer) if held.integer.any() else None

    def _with_fixed_design(self, problem: Matrices, x: Floats) -> Matrices:
        return problem.fixed(self._assembly.free_design(problem), x)

    def by_periods(self, problem: Matrices) -> Result | None:
        """Solve the periods separately if nothing couples them, so that their bounds add up."""
        coupled = self._assembly.free_design(problem).any() or len(self._assembly.linking_rows())
        long = max(map(len, self._assembly.timeline.periods)) > 2 * settings.WINDOW
        if coupled or long or not problem.integer.any():
            return None
        if (x := self._context.simplex.solve(problem).x) is None:
            return None
        if (commitment := self._commit(problem, x)).failed.any():
            return None
        return Result(commitment.x, problem.objective(commitment.x) - commitment.short)

    def _commit(self, problem: Matrices, x: Floats) -> Commitment:
        context, assembly = self._context, self._assembly
        effort = context.effort(settings.COMMITMENT_SHARE * context.options.gap)
        given = self._program.when, assembly.timeline, effort, assembly.workers
        return commit_periods(problem, x, *given, lambda: context.clock.past_limit)

    def _lagrangian_relaxations(self, problem: Matrices, x: Floats) -> Iterator[Matrices]:
        """Yield the problem with the rows that couple periods moved into the objective.

        They are priced at their duals first, and then at ever higher multiples. The last problem
        keeps them as rows, which gives each period exactly the share that it uses in `x`.
        """
        rows, long = self._assembly.linking_rows(), self._context.strategy.long
        simplex = self._context.fixed_design_lp(0) if long else self._context.simplex
        design = self._assembly.free_design(problem) & (
            problem.integer | (long & np.isfinite(problem.upper))
        )
        if len(rows) and simplex.solve(problem.fixed(design, x)).x is not None:
            duals, block = simplex.duals()[rows], problem.matrix[rows]
            least = settings.LEAST_LINKING_PRICE * abs(problem.objective(x))
            least /= (abs(block) @ np.abs(x)).clip(1)
            side = 1.0 * np.isinf(problem.row_upper[rows]) - np.isinf(problem.row_lower[rows])
            rest = problem.without(rows)
            for markup in settings.LINKING_MARKUPS:
                raised = markup * side * np.maximum(np.abs(duals), least)
                prices = np.where((markup > 1) & (side != 0), raised, duals)
                yield replace(rest, cost=problem.cost - prices @ block)
        yield problem

    def _grown(self, problem: Matrices, commitment: Commitment) -> Floats | None:
        """Enlarge the design for the windows in which no integer commitment is feasible."""
        context, design = self._context, self._assembly.free_design(problem)
        entries, free = abs(problem.matrix), commitment.failed | design
        rows = (entries @ commitment.failed > 0) | (entries @ (self._program.step != DESIGN) == 0)
        x = np.where(problem.integer, commitment.x.round(), commitment.x)
        larger = problem.at_least(design, x).piece(rows, free, problem.matrix @ (x * ~free))
        effort = context.effort(context.options.gap)
        if (part := effort.solve(larger, None, context.stop).x) is None:
            return None
        x[free] = part
        return x

    def with_design(self, problem: Matrices, x: Floats, keep_sizes: bool) -> Floats | None:
        """Solve the dispatch LP, with the sizes of `x` if `keep_sizes` and they suffice.

        Otherwise the sizes are free. On a long run they may only grow, by as little as is needed.
        """
        context, design = self._context, self._assembly.free_design(problem)
        held, stretches = problem.fixed(design, x), context.stretches
        if stretches and context.strategy.stretched:
            partly = stretches.attempt(held, self._program.when, x)
            if stretches.solved:
                return partly
            if context.stretches_suffice(x) and design.any():
                return self._grown_in_turn(problem, partly, stretches)
        if stretches:  # in the undecomposed LP, monthly peaks can follow the dispatch
            held = problem.fixed(design := self._assembly.bounded_design(problem), x)
        if keep_sizes or context.strategy.long:
            if (
                solution := self._solved(held, context.fixed_design_lp(0))
            ) is not None or not design.any():
                return solution
            if context.strategy.long:
                problem = self._with_growing_sizes(problem, x)
        return self._solved(problem, context.simplex)

    def _with_growing_sizes(self, problem: Matrices, x: Floats) -> Matrices:
        """Return the problem in which sizes may only exceed those of `x`, at a premium."""
        assembly = self._assembly
        design = (
            assembly.bounded_design(problem)
            if self._context.stretches
            else assembly.free_design(problem)
        )
        premium = design * settings.SIZE_PREMIUM * np.abs(problem.cost[design]).max()
        return replace(problem.at_least(design, x), cost=problem.cost + premium)

    def _grown_in_turn(self, problem: Matrices, x: Floats, stretches: Stretches) -> Floats | None:
        """Enlarge the design for each stretch in which `x` violates a row, one at a time."""
        when, design, entries = (
            self._program.when,
            self._assembly.free_design(problem),
            abs(problem.matrix),
        )
        label = np.where(self._program.step == DESIGN, -1, stretches.layout.stretch[when])
        boundary = stretches.layout.stretches(problem.fixed(design, x), when, x).boundary
        inner = (problem.lower < problem.upper) & ~boundary & (label >= 0)
        of_design, count = entries @ (label >= 0) == 0, entries @ inner
        for k in np.unique(label[(problem.violated(x) @ entries > 0) & (label >= 0)]):
            in_stretch = inner & (label == k)
            rows = of_design | (
                (entries @ (label == k) > 0) & np.isclose(entries @ in_stretch, count)
            )
            free = in_stretch | design
            part = self._with_growing_sizes(problem, x).piece(
                rows, free, problem.matrix @ (x * ~free)
            )
            if not part.holds(x[free]):
                if (values := self._solved(part, Simplex())) is None:
                    return None
                x[free] = values
        return stretches.solve(problem.fixed(design, x), when, x)

    def _solved(self, problem: Matrices, lp: Simplex | StretchLp) -> Floats | None:
        """Solve an LP, and treat a failure of the solver as infeasibility.

        HiGHS may fail at the very edge of feasibility. The search then moves on to another design.
        """
        try:
            return lp.solve(problem).x
        except OutOfTimeError:
            raise
        except SolverError:
            return None
