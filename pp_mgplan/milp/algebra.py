"""A Pyomo model whose variables and constraints are compiled as they are added."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyomo.environ as pyo
from numpy.typing import ArrayLike
from pyomo.common.gc_manager import PauseGC
from pyomo.repn import generate_standard_repn
from scipy import sparse

from ..study.arrays import Floats, Ints
from .program import DESIGN, Program, Soft

Expression = Any  # a number, a Pyomo variable, or a linear expression or relation of them


class Variables(list[Expression]):
    """Pyomo variables, one a step or state, with their columns in the program."""

    def __init__(self, variables: Iterable[Expression], columns: Ints) -> None:
        super().__init__(variables)
        self.columns = columns


class Algebra:
    """Each addition is compiled once, so a round of the loop costs only what it adds."""

    def __init__(self, power_scale: float, cost_scale: float) -> None:
        self.pyomo = pyo.ConcreteModel()
        self.program = Program(cost_scale)
        self.power_scale = power_scale
        self._column: dict[int, int] = {}
        self._variables: dict[int, Expression] = {}
        self._names: Counter[str] = Counter()

    def variables(
        self,
        name: str,
        steps: Ints,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = math.inf,
        *,
        integer: bool = False,
        scale: float | None = None,
    ) -> Variables:
        """One variable for each of `steps`. `scale` is a typical value; by default a power."""
        component = pyo.Var(range(len(steps)), domain=pyo.Integers if integer else pyo.Reals)
        self._add(name, component)
        typical = 1.0 if integer else scale or self.power_scale
        columns = self.program.add_columns(steps, lower, upper, integer, typical)
        found = Variables(component.values(), columns)
        self._column.update(zip(map(id, found), columns.tolist(), strict=True))
        self._variables.update(zip(columns.tolist(), found, strict=True))
        return found

    def design_variable(
        self, name: str, upper: float, *, integer: bool = False, scale: float | None = None
    ) -> Expression:
        steps = np.array([DESIGN])
        return self.variables(name, steps, 0.0, upper, integer=integer, scale=scale)[0]

    def column(self, variable: Expression) -> int:
        return self._column[id(variable)]

    def variable(self, column: int) -> Expression:
        return self._variables[column]

    def require(self, name: str, relations: Iterable[Expression], soft: Soft | None = None) -> Ints:
        """Add linear relations and return their rows. One between numbers may be true or false."""
        component = pyo.ConstraintList()
        self._add(name, component)
        starts, columns, values, lower, upper = [0], [], [], [], []
        with PauseGC():
            for relation in relations:
                if isinstance(relation, bool | np.bool_):
                    low, high, constant = None, 0.0, 0.0 if relation else 1.0
                else:
                    low, body, high = component.add(relation).to_bounded_expression(True)
                    where, coefficients, constant = self._linear(body)
                    columns += where
                    values += coefficients
                starts.append(len(columns))
                lower.append(-math.inf if low is None else low - constant)
                upper.append(math.inf if high is None else high - constant)
        entries = (np.array(values, dtype=float), np.array(columns, dtype=np.int64), starts)
        block = sparse.csr_array(entries, shape=(len(lower), self.program.columns))
        return self.program.add_rows(block, lower, upper, soft)

    def minimise(self, name: str, terms: Iterable[Expression]) -> None:
        """Add annual costs to the objective."""
        with PauseGC():
            total = pyo.quicksum(terms)
            self._add(name, pyo.Expression(expr=total))
            columns, coefficients, constant = self._linear(total)
        self.program.cost[columns] += coefficients
        self.program.constant += constant

    def value(self, expression: Expression, x: Floats) -> float:
        columns, coefficients, constant = self._linear(expression)
        return float(x[columns] @ coefficients) + constant

    def _linear(self, expression: Expression) -> tuple[list[int], list[float], float]:
        form = generate_standard_repn(expression, quadratic=False)
        if form.nonlinear_expr is not None:
            raise ValueError(f"The model takes linear terms only, not {form.nonlinear_expr}")
        columns = [self._column[id(variable)] for variable in form.linear_vars]
        return columns, list(form.linear_coefs), float(form.constant)

    def _add(self, name: str, component: Any) -> None:
        self._names[name] += 1
        self.pyomo.add_component(f"{name}_{self._names[name]}", component)
