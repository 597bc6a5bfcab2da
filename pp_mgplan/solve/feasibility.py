"""What to do when the master has no solution: concede what cannot be saved, or name the cause."""

from __future__ import annotations

import math

import numpy as np

from ..milp.matrices import FEASIBLE, Matrices
from ..study.errors import InfeasibleError, Violation
from . import settings
from .assembly import Integers
from .context import Context
from .relaxation import Relaxation


class Feasibility:
    def __init__(self, context: Context, relaxation: Relaxation) -> None:
        self._context, self._relaxation = context, relaxation
        self._master, self._program = context.master, context.program
        self.broken: list[Violation] = []  # at every step, by the nearest design

    def restore(self, integers: Integers) -> None:
        """Returns once the master is worth solving again; else raises."""
        if not self._concede(integers):
            self._diagnose(integers)

    def _concede(self, integers: Integers) -> bool:
        """Allow as little as possible of what comes before cost; whether that is feasible."""
        program = self._program
        if not (first := program.priority > 0).any():
            return False
        problem = Matrices.of_priorities(program).relaxed(self._master.relaxed_at(integers))
        if (x := self._relaxation.least(problem, settings.ROUNDING).x) is not None:
            # With some headroom, or each correction would make it infeasible again.
            allowed = (
                x
                + settings.negligible(settings.MASTER_SHARE * self._context.options.gap, 1) * x
                + FEASIBLE
            )
            program.upper[first] = (np.where(x > FEASIBLE, allowed, 0) * program.scale)[first]
        return x is not None

    def _diagnose(self, integers: Integers) -> None:
        """Correct the master at the design that breaks the soft rows least, until that is steady.
        It may turn out that only a correction measured far from there forbade a design."""
        context, program, distance, thorough = self._context, self._program, math.inf, False
        context.bounds.enter("finding the cause")
        self._master.reopen()
        gap = max(settings.MASTER_SHARE * context.options.gap, settings.DIAGNOSIS_GAP)
        for round_ in range(settings.MOST_DIAGNOSES):
            problem = Matrices.of(program, damped=True, elastic=True)
            x = self._relaxation.least(problem.relaxed(self._master.relaxed_at(integers)), gap).x
            if x is None:
                break
            if not (found := program.broken(x * program.scale)):
                context.examine(x, final=False)
                return
            before, distance = distance, float(program.penalty @ (x * program.scale))
            steady = abs(distance - before) <= settings.DIAGNOSIS_GAP * distance
            if (steady and thorough) or round_ == settings.MOST_DIAGNOSES - 1:
                self.broken = found
                raise InfeasibleError(self._master.timeline.summarise(found))
            context.examine(x, final=False, thorough=(thorough := steady))
        text = "the limits of the units contradict each other"
        raise InfeasibleError([Violation("units", "net", None, None, 0.0, text)])
