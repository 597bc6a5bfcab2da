"""Unit commitment of a long run with a fixed design, by a fix-and-optimise heuristic.

1. Dynamic programming proposes how many engines are online at each step.
2. Each stretch is dispatched with that proposal. A small MILP repairs it around the steps at which
   it is infeasible.
3. The most expensive windows are solved again as MILPs, and then more of them while the saving is
   large enough.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...milp.backends.highs import Result, Simplex
from ...milp.matrices import FEASIBLE, Matrices
from ...milp.split import Split
from ...milp.threads import map_in_threads
from ...study.arrays import Flags, Floats, Ints
from .. import settings
from ..context import Context
from .proposal import Proposer
from .windows import cut_periods


class LongCommitment:
    """Its problems have a fixed design, and no row that couples non-adjacent stretches."""

    def __init__(self, context: Context) -> None:
        assert context.stretches
        self._context, self._stretches, self._assembly = (
            context,
            context.stretches,
            context.assembly,
        )
        self._program = context.program
        self._effort = context.effort(
            settings.COMMITMENT_SHARE * context.options.gap, patience=settings.WINDOW_PATIENCE
        )

    @property
    def _online(self) -> Flags:
        """Flag the columns that count the engines online."""
        flags = np.zeros(self._program.columns, dtype=bool)
        for master in self._assembly.masters:
            for model in (model for model in master.units if model.unit.committed):
                flags[model.online.columns] = True
        return flags

    def commit(self, problem: Matrices, x: Floats) -> Floats | None:
        """Commit the units, with the stored energy between stretches fixed as in `x`."""
        if (relaxed := self._stretches.solve(problem, self._program.when, x)) is None:
            return None
        solution = self.near(problem, self._proposal(problem, relaxed), self._online)
        if solution is None:
            return None
        return self._improved(problem, solution, relaxed)

    def _proposal(self, problem: Matrices, x: Floats) -> Floats:
        duals, online = self._stretches.duals(), self._online
        proposed = np.where(online, np.ceil(x - FEASIBLE), x)
        for year in self._assembly.years:
            committed = any(unit.committed for unit in year.master.study.units)
            if committed and (proposal := Proposer(year, problem, x, duals).propose(x)):
                proposed[proposal.columns] = proposal.online
        return proposed

    def near(self, problem: Matrices, proposed: Floats, held: Flags) -> Floats | None:
        """Find an integer solution whose `held` columns follow `proposed` where they can."""
        x = self._stretches.attempt(problem.fixed(held, proposed), self._program.when, proposed)
        if problem.holds(x) and problem.integral(x):
            return x
        if (loose := self._failing_pieces(problem, x)).any():
            # An LP and a rounding find new pieces of efficiency curves far faster than a MILP.
            if (relaxed := self._mended(problem.relaxed(loose), x, held & ~loose)) is None:
                return None
            proposed = np.where(loose, self._assembly.with_curve_pieces(relaxed)[1], relaxed)
            return self._mended(problem, proposed, problem.integer)
        return self._repaired_everywhere(problem, x)

    def _failing_pieces(self, problem: Matrices, x: Floats) -> Flags:
        """Flag the binaries of efficiency curves in the stretches in which `x` violates a row."""
        if not (pieces := self._assembly.with_curve_pieces(x)[0] & problem.integer).any():
            return pieces
        stretch = self._stretches.layout.stretch[self._program.when]
        failing = (problem.violated(x) @ abs(problem.matrix) > 0) & (problem.lower < problem.upper)
        return pieces & np.isin(stretch, stretch[failing])

    def _mended(self, problem: Matrices, proposed: Floats, held: Flags) -> Floats | None:
        x = self._stretches.attempt(problem.fixed(held, proposed), self._program.when, proposed)
        if problem.holds(x) and problem.integral(x):
            return x
        return self._repaired_everywhere(problem, x)

    def _repaired_everywhere(self, problem: Matrices, x: Floats) -> Floats | None:
        when, layout = self._program.when, self._stretches.layout
        stretches = layout.stretches(problem, when, x)
        if (solution := self._repaired(stretches, x)) is None or not problem.holds(solution):
            # The infeasibility is at a boundary between stretches, so the boundaries are repaired
            # first. Only the stored energy stays fixed there.
            seams = layout.seams(problem.fixed(stretches.states, x), when, x)
            if (repaired := self._repaired(seams, x)) is None:
                return None
            x = np.where(stretches.boundary | problem.integer, repaired, x)
            if (solution := self._repaired(layout.stretches(problem, when, x), x)) is None:
                return None
        return self._stretches.solve(problem.fixed(problem.integer, solution), when, solution)

    def _repaired(self, split: Split, x: Floats) -> Floats | None:
        online, when, x = self._online, self._program.when, x.copy()

        def repair(k: int) -> Floats | None:
            columns = split.columns[k]
            return self._repair(split.part(k), x[columns], online[columns], when[columns])

        for columns, values in zip(
            split.columns, map_in_threads(repair, range(len(split))), strict=True
        ):
            if values is None:
                return None
            x[columns] = values
        return x

    def _repair(self, part: Matrices, x: Floats, online: Flags, step: Ints) -> Floats | None:
        inside = (x >= part.lower - FEASIBLE) & (x <= part.upper + FEASIBLE)
        proposed = np.ceil(x - FEASIBLE).clip(part.lower, part.upper)
        if inside.all() and part.holds(x):
            solution = x if part.integral(x) else self._rounded(part, x, proposed, online)
            if solution is not None:
                return solution
        return self._with_more_online(part, proposed, step)

    def _rounded(self, part: Matrices, x: Floats, proposed: Floats, online: Flags) -> Floats | None:
        """Round up the other integers, such as whether an area is energised; mostly for free."""
        solution = Simplex().solve(part.fixed(part.integer, proposed)).x
        if Result(solution, part.objective(x)).within(part, self._effort.gap):
            return solution
        return self._search(part.fixed(online, x), proposed)

    def _with_more_online(self, part: Matrices, proposed: Floats, step: Ints) -> Floats | None:
        """Find where more engines are needed, by an LP that penalises each further one."""
        integer = part.integer
        more = replace(
            part.at_least(integer, proposed), cost=part.cost + settings.REPAIR_PRICE * integer
        )
        if (solution := Simplex().solve(more).x) is not None:
            if not len(failing := np.unique(step[integer & (solution > proposed + FEASIBLE)])):
                return solution
            start = np.ceil(solution - FEASIBLE)
            for reach in settings.REPAIR_REACH:
                around = np.isin(step, failing[:, None] + np.arange(-reach, reach + 1))
                if (
                    repaired := self._search(part.part(around, solution), start[around])
                ) is not None:
                    solution[around] = repaired
                    return solution
        return self._search(part, proposed)

    def _search(self, problem: Matrices, start: Floats) -> Floats | None:
        clock = self._context.clock
        return self._effort.solve(problem, start, lambda solved, _: solved and clock.past_limit).x

    def _improved(self, problem: Matrices, x: Floats, relaxed: Floats) -> Floats:
        """Solve windows again, starting with those that cost most above the relaxation."""
        timeline, when = self._assembly.timeline, self._program.when
        enough = settings.POOR_PROPOSAL * self._context.options.gap * abs(problem.objective(x))
        if problem.objective(x) - problem.objective(relaxed) <= enough:
            return x
        windows = cut_periods(timeline, settings.WINDOW)
        label = np.r_[np.repeat(np.arange(len(windows)), [len(steps) for steps in windows]), -1][
            when
        ]
        split = Split(problem, label, x)

        def search(k: int) -> Floats:
            part, current = split.part(k), x[split.columns[k]]
            solution = None if self._context.clock.past_limit else self._search(part, current)
            if solution is None or part.objective(solution) >= part.objective(current):
                return current
            return solution

        above = [problem.cost[columns] @ (x - relaxed)[columns] for columns in split.columns]
        waiting, better, count = np.argsort(above)[::-1], x.copy(), settings.SAMPLE_WINDOWS
        while len(waiting):
            chosen, waiting, before = waiting[:count], waiting[count:], problem.objective(better)
            for k, values in zip(chosen, map_in_threads(search, chosen.tolist()), strict=True):
                better[split.columns[k]] = values
            if (before - problem.objective(better)) * len(waiting) / len(chosen) <= enough:
                break
            count *= 2
        return better
