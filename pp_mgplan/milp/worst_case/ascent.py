"""A local search for the worst case of an LP. It finds a good vertex quickly, and proves nothing.

It alternates between solving the LP and moving to the vertex that its sensitivities point to.
Source: Lotfi (2019), section 4.3.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...study.arrays import Floats
from ...study.errors import SolverError
from ..backends.highs import Simplex
from ..matrices import FEASIBLE
from .bilevel import BilevelProblem

_MOST_STEPS = 8
_LEAST_RISE, _LEAST_GAIN = 1e-7, 1e-9  # of a step of the search, and of a parameter in it
_DIGITS = 9  # to which gains tie
_HALF_A_DAY = 12


class Ascent:
    def __init__(self, bilevel: BilevelProblem) -> None:
        self._bilevel, self._simplex = bilevel, Simplex()
        self._seen: dict[bytes, tuple[float, Floats]] = {}
        self._by_row, self._by_column = bilevel.shift.T, bilevel.cost_shift.T
        self.used_excess = False
        self._starts = [self._solve(point)[1] for point in (0 * bilevel.above, *bilevel.probes)]

    def value(self, choice: Floats) -> float:
        return self._solve(choice)[0]

    def signalled(self) -> float:
        """Return the value of the vertex that the sensitivities at zero point to."""
        return self.value(self._best_vertex(self._starts[0]))

    def windows(self) -> list[Floats]:
        """Return the gradients with the first two probes applied to runs of members only.

        Storage runs empty only after a run of bad steps, and until then no gradient points that
        way.
        """
        most, members = self._bilevel.most, self._bilevel.above.shape[1]
        lengths = {min(length, members) for length in (most + 1, 2 * most, 3 * most, _HALF_A_DAY)}
        runs = [
            (np.arange(members) - first) % members < length
            for length in sorted(lengths)
            for first in range(0, members, max(length // 3, 1))
        ]
        return [self._solve(probe * run)[1] for probe in self._bilevel.probes[:2] for run in runs]

    def climb(self, choices: list[Floats], starts: list[Floats]) -> Floats:
        """Return the best of `choices`, or a better vertex. `starts` are more gradients to try."""
        best = max(choices, key=self.value)
        for gradient in [*self._starts, self._solve(best)[1], *starts]:
            value = -np.inf
            for _ in range(_MOST_STEPS):
                last, (value, gradient) = value, self._solve(choice := self._best_vertex(gradient))
                if value > self.value(best) + _LEAST_RISE:
                    best = choice
                if value <= last + _LEAST_RISE:
                    break
        return best

    def _solve(self, choice: Floats) -> tuple[float, Floats]:
        """Return the LP's optimum at these parameters, and its gradient with respect to them."""
        if (key := (choice + 0.0).tobytes()) not in self._seen:
            bilevel, usual = self._bilevel, self._bilevel.problem
            moved = bilevel.shift @ choice.ravel()
            problem = replace(
                usual,
                row_lower=usual.row_lower - moved,
                row_upper=usual.row_upper - moved,
                cost=usual.cost + bilevel.cost_shift @ choice.ravel(),
            )
            if (x := (result := self._simplex.solve(problem)).x) is None:
                raise SolverError("The search for the worst case met a day without any dispatch.")
            self.used_excess |= bool((x[bilevel.excess] > FEASIBLE).any())
            gradient = self._by_column @ x - self._by_row @ self._simplex.duals()
            self._seen[key] = result.bound, gradient.reshape(choice.shape)
        return self._seen[key]

    def _best_vertex(self, gradient: Floats) -> Floats:
        ends = np.where(gradient > 0, self._bilevel.above, -self._bilevel.below)
        gain = ends * gradient
        rank = np.argsort(np.argsort(-gain.round(_DIGITS), axis=1, kind="stable"), axis=1)
        return ends * ((rank < self._bilevel.most) & (gain > _LEAST_GAIN))
