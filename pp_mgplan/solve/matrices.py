"""A scaled snapshot of the program, and the variants of it that the search solves."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..model.program import Program
from ..study.arrays import Flags, Floats


@dataclass(frozen=True, eq=False)
class Matrices:
    """Minimise cost @ x + constant, in the solver's units."""

    matrix: sparse.csr_array
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    cost: Floats
    constant: float
    integer: Flags

    @classmethod
    def of(cls, program: Program) -> Matrices:
        plain, scale, row_scale = program.matrix(), program.scale, program.row_scale
        data = plain.data * scale[plain.indices] / np.repeat(row_scale, np.diff(plain.indptr))
        return cls(
            sparse.csr_array((data, plain.indices, plain.indptr), shape=plain.shape),
            program.row_lower / row_scale,
            program.row_upper / row_scale,
            program.lower / scale,
            program.upper / scale,
            (program.cost + program.nudge) * scale / program.cost_scale,
            program.constant / program.cost_scale,
            program.integer.copy(),
        )

    def relaxed(self, columns: Flags) -> Matrices:
        return replace(self, integer=self.integer & ~columns)

    def fixed(self, columns: Flags, x: Floats) -> Matrices:
        """With `columns` held at `x`, rounded where they are integers."""
        value = np.where(self.integer, x.round(), x)
        lower, upper = np.where(columns, value, self.lower), np.where(columns, value, self.upper)
        return replace(self, lower=lower, upper=upper, integer=self.integer & ~columns)

    def part(self, free: Flags, x: Floats) -> Matrices:
        """Only the `free` columns and their rows, with all else at `x`."""
        inside = self.matrix[:, free]
        rows = np.flatnonzero(np.diff(inside.indptr))
        outside = self.matrix[rows] @ (x * ~free)
        return Matrices(
            inside[rows],
            self.row_lower[rows] - outside,
            self.row_upper[rows] - outside,
            self.lower[free],
            self.upper[free],
            self.cost[free],
            0.0,
            self.integer[free],
        )

    def objective(self, x: Floats) -> float:
        return float(self.cost @ x) + self.constant

    def integral(self, x: Floats) -> bool:
        return bool((np.abs(x - x.round())[self.integer] < 1e-7).all())
