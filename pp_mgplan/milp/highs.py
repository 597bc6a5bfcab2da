"""The one place that talks to HiGHS."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import highspy
import numpy as np

from ..study.arrays import Flags, Floats
from ..study.errors import SolverError
from .matrices import Matrices

_Status = highspy.HighsModelStatus
_INFEASIBLE = (_Status.kInfeasible, _Status.kUnboundedOrInfeasible)
_STOPPED = (_Status.kInterrupt, _Status.kSolutionLimit, _Status.kTimeLimit)

Watcher = Callable[[float, float, int], bool]  # (best objective, bound, nodes) -> stop now


@dataclass(frozen=True, eq=False)
class Answer:
    """`x` is None if the problem is infeasible, or if the solver was stopped before it had one."""

    x: Floats | None
    bound: float = -math.inf
    infeasible: bool = False


class Simplex:
    """One LP that lives on between solves, so each starts from the basis of the last."""

    def __init__(self, stop: Callable[[], bool]) -> None:
        self._highs = _new()
        self._highs.setOptionValue("simplex_scale_strategy", 0)  # the program is scaled already
        # Devex: steepest-edge weights are dear to renew after each change.
        self._highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)
        self._held: Matrices | None = None
        self._poll = lambda event: event.interrupt(stop())

    def solve(self, problem: Matrices, watched: bool = True, cutoff: float = math.inf) -> Answer:
        """`problem` may differ from the last by new columns and rows, bounds and costs.

        Asking at each pivot whether to stop doubles the time of an LP with cheap pivots, so it
        is left out unless `watched`. What is proven dearer than `cutoff` may count as infeasible.
        """
        if not problem.matrix.shape[1]:
            return _without_columns(problem)
        self._update(problem)
        highs = self._highs
        warm = highs.getBasis().valid
        highs.cbSimplexInterrupt.clear()
        if watched:
            highs.cbSimplexInterrupt.subscribe(self._poll)
        highs.setOptionValue("objective_bound", cutoff)
        highs.run()
        highs.setOptionValue("objective_bound", math.inf)
        status = highs.getModelStatus()
        if status == _Status.kObjectiveBound:
            return Answer(None, math.inf, infeasible=True)
        if status not in (_Status.kOptimal, *_STOPPED) and not (warm and status in _INFEASIBLE):
            status = _again(highs)
        if status == _Status.kOptimal:
            x = np.array(highs.getSolution().col_value)
            return Answer(x, problem.objective(x))
        return _no_solution(highs, status)

    def bookmark(self) -> Callable[[], object]:
        """A function that returns to the present basis, while only bounds have changed."""
        basis = self._highs.getBasis()
        return lambda: basis.valid and self._highs.setBasis(basis)

    def basic(self) -> tuple[Flags, Flags]:
        """Which columns and rows are in the basis."""
        assert self._held is not None
        height, width = self._held.matrix.shape
        columns, rows = np.zeros(width, dtype=bool), np.zeros(height, dtype=bool)
        if height:
            found = self._highs.getBasicVariables()[1]
            columns[found[found >= 0]], rows[-1 - found[found < 0]] = True, True
        return columns, rows

    def start_from(self, problem: Matrices, x: Floats, columns: Flags, rows: Flags) -> None:
        """Take these as basic; all others rest on the bound that is nearer at `x`."""
        self._update(problem)
        kinds, basis, activity = highspy.HighsBasisStatus, highspy.HighsBasis(), problem.matrix @ x
        states = np.array([kinds.kLower, kinds.kUpper, kinds.kBasic], dtype=object)
        high = problem.upper - x < x - problem.lower
        basis.col_status = states[np.where(columns, 2, high)].tolist()
        high = problem.row_upper - activity < activity - problem.row_lower
        basis.row_status = states[np.where(rows, 2, high)].tolist()
        basis.valid, basis.alien = True, False
        self._highs.setBasis(basis)  # one that HiGHS refuses only costs time

    def reduced_costs(self) -> Floats:
        return np.array(self._highs.getSolution().col_dual)

    def duals(self) -> Floats:
        return np.array(self._highs.getSolution().row_dual)

    def _update(self, new: Matrices) -> None:
        highs, old, self._held = self._highs, self._held, new
        if old is None:
            _load(highs, new, integers=False)
            return
        rows, columns = old.matrix.shape
        if added := new.matrix.shape[1] - columns:
            highs.addVars(added, new.lower[columns:], new.upper[columns:])
        if new.matrix.shape[0] > rows:
            part = new.matrix[rows:]
            bounds = new.row_lower[rows:], new.row_upper[rows:]
            highs.addRows(
                part.shape[0], *bounds, part.nnz, part.indptr[:-1], part.indices, part.data
            )
        where = np.flatnonzero(
            (new.lower[:columns] != old.lower) | (new.upper[:columns] != old.upper)
        )
        highs.changeColsBounds(len(where), where, new.lower[where], new.upper[where])
        where = np.flatnonzero(new.cost != np.r_[old.cost, np.zeros(added)])
        highs.changeColsCost(len(where), where, new.cost[where])
        moved = (new.row_lower[:rows] != old.row_lower) | (new.row_upper[:rows] != old.row_upper)
        where = np.flatnonzero(moved)
        highs.changeRowsBounds(len(where), where, new.row_lower[where], new.row_upper[where])


def solve_mip(
    problem: Matrices, gap: float, watch: Watcher, start: Floats | None = None, small: bool = False
) -> Answer:
    if not problem.matrix.shape[1]:
        return _without_columns(problem)
    highs = _new()
    highs.setOptionValue("mip_rel_gap", gap)
    highs.setOptionValue("mip_feasibility_tolerance", 1e-7)
    if (
        start is not None or small
    ):  # the search for a first solution, and strong branching, take longest
        for heuristic in ("rins", "rens", "root_reduced_cost", "feasibility_jump"):
            highs.setOptionValue(f"mip_heuristic_run_{heuristic}", False)
        highs.setOptionValue("mip_pscost_minreliable", 0)
        highs.setOptionValue("mip_allow_cut_separation_at_nodes", False)
    _load(highs, problem, integers=True)
    if start is not None:  # the integers alone: HiGHS finds the rest for the rows as they are now
        where = np.flatnonzero(problem.integer[: len(start)])
        highs.setSolution(len(where), where.astype(np.int32), start[where].round())
    raised: list[BaseException] = []

    def poll(event: Any) -> None:
        out = event.data_out
        try:
            event.interrupt(watch(out.mip_primal_bound, out.mip_dual_bound, out.mip_node_count))
        except BaseException as error:  # it must not unwind through the solver
            raised.append(error)
            event.interrupt()

    highs.cbMipInterrupt += poll
    highs.run()
    status = highs.getModelStatus()
    if status not in (_Status.kOptimal, *_STOPPED) and not raised:
        status = _again(highs)
    if raised:
        raise raised[0]
    info = highs.getInfo()
    bound = info.mip_dual_bound if problem.integer.any() else info.objective_function_value
    if status == _Status.kOptimal or (status in _STOPPED and info.primal_solution_status == 2):
        return Answer(np.array(highs.getSolution().col_value), bound)
    return Answer(None, bound) if status in _STOPPED else _no_solution(highs, status)


def write_model(problem: Matrices, columns: list[str], rows: list[str], path: Path) -> None:
    highs = _new()
    _load(highs, problem, integers=True)
    model = highs.getLp()
    model.col_names_, model.row_names_ = columns, rows
    highs.passModel(model)
    if highs.writeModel(str(path)) == highspy.HighsStatus.kError:
        raise OSError(f"HiGHS could not write {path}")


def release_thread() -> None:
    """HiGHS keeps a scheduler for each thread, which on Windows may hang as the thread ends."""
    highspy.Highs.resetGlobalScheduler(False)


def _new() -> Any:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("small_matrix_value", 1e-11)
    return highs


def _load(highs: Any, problem: Matrices, integers: bool) -> None:
    matrix = problem.matrix
    status = highs.passModel(
        matrix.shape[1],
        matrix.shape[0],
        matrix.nnz,
        int(highspy.MatrixFormat.kRowwise),
        int(highspy.ObjSense.kMinimize),
        problem.constant,
        problem.cost,
        problem.lower,
        problem.upper,
        problem.row_lower,
        problem.row_upper,
        matrix.indptr.astype(np.int32),
        matrix.indices.astype(np.int32),
        matrix.data,
        (problem.integer & integers).astype(np.int32),
    )
    if status == highspy.HighsStatus.kError:
        raise SolverError("HiGHS refused the model. Look for an extreme size, cost or impedance.")


def _again(highs: Any) -> Any:
    """Presolve has been seen to call feasible big-M models infeasible, and simplex can stall."""
    scaled = ("simplex_scale_strategy", 2)
    for option, value in (("presolve", "off"), scaled, ("solver", "ipm")):
        usual = highs.getOptionValue(option)[1]
        highs.clearSolver()
        highs.setOptionValue(option, value)
        highs.run()
        highs.setOptionValue(option, usual)
        if highs.getModelStatus() in (_Status.kOptimal, *_INFEASIBLE, *_STOPPED):
            break
    return highs.getModelStatus()


def _no_solution(highs: Any, status: Any) -> Answer:
    if status in _INFEASIBLE:
        return Answer(None, math.inf, infeasible=True)
    if status in _STOPPED:
        return Answer(None)
    raise SolverError(
        f"HiGHS ended with '{highs.modelStatusToString(status)}'. "
        "Look for an extreme size, cost or impedance."
    )


def _without_columns(problem: Matrices) -> Answer:
    if (problem.row_lower > 1e-7).any() or (problem.row_upper < -1e-7).any():
        return Answer(None, math.inf, infeasible=True)
    return Answer(np.empty(0), problem.constant)
