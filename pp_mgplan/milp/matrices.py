"""A scaled snapshot of the program, and the variants of it that the search solves."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..study.arrays import Flags, Floats, Ints
from .program import DESIGN, Program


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
    cones: Ints | None = None  # as in the program; a part of the problem has only their tangents

    @classmethod
    def of(cls, program: Program, damped: bool = False, elastic: bool = False) -> Matrices:
        """`elastic` lets soft rows break, and minimises that in place of the cost."""
        plain, scale, row_scale = program.matrix(), program.scale, program.row_scale
        data = plain.data * scale[plain.indices] / np.repeat(row_scale, np.diff(plain.indptr))
        per_unit = program.share * scale / program.cost_scale
        cost, damping = (
            (program.cost + program.nudge) * per_unit,
            damped * program.damping * per_unit,
        )
        upper, constant = program.upper / scale, program.constant / program.cost_scale
        if elastic:  # a trace of the real cost keeps the answer tidy
            trace = np.where(program.step == DESIGN, 1e-7, 1e-3) * cost
            cost, damping = 1e3 * program.penalty * scale + trace, 0.1 * damping
            upper, constant = np.where(program.penalty + program.priority > 0, np.inf, upper), 0.0
        return cls(
            sparse.csr_array((data, plain.indices, plain.indptr), shape=plain.shape),
            program.row_lower / row_scale,
            program.row_upper / row_scale,
            program.lower / scale,
            upper,
            cost + damping,
            constant,
            program.integer.copy(),
            program.cones if len(program.cones) else None,
        )

    @classmethod
    def of_priorities(cls, program: Program) -> Matrices:
        """Minimises what comes before cost."""
        plain, cost = cls.of(program), program.priority * program.scale
        upper = np.where(cost > 0, np.inf, plain.upper)
        return replace(plain, cost=1e3 * cost / cost.max(), constant=0.0, upper=upper)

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

    def piece(self, rows: Ints | Flags, columns: Ints | Flags, outside: Floats) -> Matrices:
        """These rows and columns, where all other columns add `outside` to each row."""
        return Matrices(
            self.matrix[rows][:, columns],
            self.row_lower[rows] - outside[rows],
            self.row_upper[rows] - outside[rows],
            self.lower[columns],
            self.upper[columns],
            self.cost[columns],
            0.0,
            self.integer[columns],
        )

    def objective(self, x: Floats) -> float:
        return float(self.cost @ x) + self.constant

    def holds(self, x: Floats) -> bool:
        activity = self.matrix @ x
        return bool(
            ((activity >= self.row_lower - 1e-6) & (activity <= self.row_upper + 1e-6)).all()
        )

    def integral(self, x: Floats) -> bool:
        return bool((np.abs(x - x.round())[self.integer] < 1e-7).all())
