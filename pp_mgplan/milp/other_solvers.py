"""Solvers other than HiGHS, through Pyomo."""

from __future__ import annotations

import logging
import math
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.core.expr import LinearExpression

from ..study.errors import InputError, Problem, SolverError
from .highs import Result
from .matrices import Matrices

_ALIASES = {"scip": "scip_direct"}
_GAP_OPTIONS = {"cbc": "ratioGap", "glpk": "mipgap", "cplex": "mipgap", "gurobi": "MIPGap"}


def find_solver(name: str) -> Any:
    """From Pyomo's current solver interface if it has one of this name, else from its older one."""
    with LoggingIntercept(module="pyomo", level=logging.ERROR):
        for known in dict.fromkeys((_ALIASES.get(name, name), name)):
            if known in SolverFactory and (solver := SolverFactory(known)).available():
                return solver
            if known in pyo.SolverFactory and pyo.SolverFactory(known).available(False):
                return pyo.SolverFactory(known)
    remedy = "Install it; SCIP comes with the extra pp_mgplan[scip]"
    raise InputError(Problem("options", None, "solver", f"Pyomo finds no solver {name!r}", remedy))


def takes_cones(name: str) -> bool:
    return name.split("_")[0] in ("scip", "gurobi", "cplex", "xpress")


def as_pyomo(problem: Matrices, cones: bool = False) -> Any:
    model, matrix = pyo.ConcreteModel(), problem.matrix

    def finite(value: float) -> float | None:
        return float(value) if math.isfinite(value) else None

    model.x = pyo.Var(range(matrix.shape[1]))
    x = list(model.x.values())
    for variable, low, high, whole in zip(
        x, problem.lower, problem.upper, problem.integer, strict=True
    ):
        variable.bounds = finite(low), finite(high)
        variable.domain = pyo.Integers if whole else pyo.Reals
    model.rows = pyo.ConstraintList()
    bounded = np.isfinite(problem.row_lower) | np.isfinite(problem.row_upper)
    for row in np.flatnonzero(bounded & (np.diff(matrix.indptr) > 0)):
        span = slice(*matrix.indptr[row : row + 2])
        terms = zip(matrix.data[span].tolist(), matrix.indices[span].tolist(), strict=True)
        body = LinearExpression([factor * x[column] for factor, column in terms])
        model.rows.add((finite(problem.row_lower[row]), body, finite(problem.row_upper[row])))
    for a, t, v in problem.cones.tolist() if cones and problem.cones is not None else ():
        model.rows.add(x[a] ** 2 <= x[t] * x[v])
    costs = zip(problem.cost.tolist(), x, strict=True)
    model.cost = pyo.Objective(expr=problem.constant + pyo.quicksum(c * v for c, v in costs if c))
    return model


def solve_with(name: str, problem: Matrices, gap: float, time_limit_s: float) -> Result:
    empty = np.diff(problem.matrix.indptr) == 0
    if (empty & ((problem.row_lower > 1e-7) | (problem.row_upper < -1e-7))).any():
        return Result(None, math.inf, infeasible=True)
    solver, model = find_solver(name), as_pyomo(problem, takes_cones(name))
    if hasattr(solver, "options"):
        if option := _GAP_OPTIONS.get(name.split("_")[0]):
            solver.options[option] = gap
        results = solver.solve(model, load_solutions=False, timelimit=math.ceil(time_limit_s))
        ending, bound = str(results.solver.termination_condition), results.problem.lower_bound
        if found := len(results.solution) > 0 and "infeasible" not in ending.lower():
            model.solutions.load_from(results)
    else:
        results = solver.solve(
            model, rel_gap=gap, time_limit=time_limit_s, load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
        )  # fmt: skip
        ending, bound = results.termination_condition.name, results.objective_bound
        if found := results.incumbent_objective is not None:
            results.solution_loader.load_vars()
    if "infeasible" in ending.lower():
        return Result(None, math.inf, infeasible=True)
    if not found and "time" not in ending.lower():
        raise SolverError(f"{name} ended with '{ending}'.")
    unused = np.clip(0, problem.lower, problem.upper)  # for a variable that is in no row
    values = [unused[k] if v.value is None else v.value for k, v in model.x.items()]
    return Result(np.array(values) if found else None, -math.inf if bound is None else float(bound))
