"""The optimal dispatch through some outages, with the design and normal operation fixed."""

from __future__ import annotations

from copy import deepcopy
from dataclasses import replace

import numpy as np

from ....milp.backends.highs import Simplex
from ....milp.expression import minimise
from ....milp.matrices import Matrices
from ....milp.parts import solve_parts
from ....milp.program import Program
from ....model.master import new_builder
from ....run.workers import Workers
from ....study.arrays import Floats, Ints
from ....study.errors import SolverError
from ....study.outages import Response
from ....study.solution import Design
from ...base import Trial
from .island_block import IslandBlock, IslandTrajectory
from .island_units import DRAINED
from .outage_rules import OutageRules, PreOutageState

_MOST_ROUNDS, _MOST_RETRIES = 40, 4
_STATES_A_TASK = 200
_SAME = 1e-9  # of a typical power
_ELASTIC = 1e3  # the price of violating a soft row, as a multiple of the highest cost
_CRITICAL_PRICE = 100  # times the highest price of any other load
_EARLY_SURCHARGE = 1e-4  # on shedding early in an outage, so that load is shed as late as it can be
_CHEAPEST_SHEDDING = 0.1  # its cost in the subproblem, as a share of the typical price
_ZERO, _VIOLATED = 1e-7, 1e-6  # in the solver's units
_SHARE_OF_GAP, _LEAST_GAP = 0.1, 1e-6  # for the MILP of a subproblem
_ROUNDS_IF_INFEASIBLE = 8


class IslandDispatches:
    """Dispatches an outage from every step, and reuses those whose pre-outage state is the same."""

    def __init__(self, rules: OutageRules, workers: Workers) -> None:
        self._rules, self._workers = rules, workers
        self._last: tuple[bytes, Floats, IslandTrajectory] | None = None

    def of(self, trial: Trial, normal: PreOutageState) -> IslandTrajectory:
        rules, timeline, design = self._rules, self._rules.study.timeline, trial.solution.design
        setting = np.r_[trial.final, design.sizes.ravel(), design.built].tobytes()
        expressions = [
            *(expression for unit in normal.units for expression in vars(unit).values()),
            *normal.wanted.values(),
        ]
        state = np.reshape([expression.constant for expression in expressions], (-1, len(timeline)))
        starts, known = timeline.steps, None
        if self._last and self._last[0] == setting:
            _, before, known = self._last
            moved = np.abs(state - before).max(axis=0, initial=0) > _SAME * min(
                rules.study.power_scale, 1
            )
            if rules.spans_the_day:
                moved = np.concatenate([np.full(len(d), moved[d].any()) for d in timeline.days])
            starts = starts[moved[timeline.ahead(starts, rules.length)].any(axis=1)]
        count = max(_STATES_A_TASK // rules.length, 1)
        tasks = [
            (rules, design, normal, starts[first : first + count], trial.tolerance, trial.final)
            for first in range(0, len(starts), count)
        ]
        parts = self._workers.solve(dispatch_outages, tasks)
        if known is None:
            known = IslandTrajectory(
                Response.joined([part.response for part in parts]),
                np.hstack([part.energy_mwh for part in parts]),
            )
        else:
            for task, part in zip(tasks, parts, strict=True):
                states = (task[3][:, None] * rules.length + np.arange(rules.length)).ravel()
                known.response.fill(states, part.response)
                known.energy_mwh[:, states] = part.energy_mwh
        self._last = setting, state, known
        return deepcopy(known)


def dispatch_outages(
    rules: OutageRules,
    design: Design,
    normal: PreOutageState,
    starts: Ints,
    tolerance: float,
    integer: bool,
) -> IslandTrajectory:
    """Minimise the priced energy that an `IslandBlock` sheds. Critical load is shed last.

    Unless `integer` is set, the integer variables are relaxed.
    """
    study, builder = rules.study, new_builder(rules.study)
    program, topology = builder.program, rules.topology(rules.grid.as_built(design.built))
    block = IslandBlock(builder, rules, topology, starts, normal, {}, rules.length)
    prices = rules.price[rules.price > 0] if rules.price.any() else np.ones(1)
    weights = np.where(rules.critical, _CRITICAL_PRICE * prices.max(), rules.price) / prices.min()
    sooner = 1 + _EARLY_SURCHARGE * (1 - block.windows.offset / rules.length)
    typical = study.price_scale * study.timeline.weight_h.mean() / study.timeline.duration_h
    minimise(builder, block.shed_mwh(weights) * (_CHEAPEST_SHEDDING * typical * sooner))
    critical = [v.columns for _, v in block.shed_mwh(rules.critical.astype(float)).parts]
    simplex, design = Simplex(), replace(design, built=np.zeros_like(design.built))
    x, retries = np.empty(0), 0
    for round_ in range(_MOST_ROUNDS):
        slack = program.penalty > 0
        problem = elastic(program)
        known = np.arange(program.columns) < len(x) * integer
        held = problem.fixed(problem.integer & known, program.padded(x))
        if (solved := simplex.solve(held).x) is None and (
            solved := simplex.solve(problem).x
        ) is None:
            raise SolverError("An island has no state at all. Look at the units' ramps and losses.")
        x = solved
        to_resolve = problem.integer & (np.abs(x - x.round()) > _ZERO)
        if known.any() and retries < _MOST_RETRIES:  # other integers may do better with the losses
            to_resolve |= slack & (x > _ZERO)
            for columns in critical:
                to_resolve[columns[columns >= 0]] |= x[columns[columns >= 0]] > _ZERO
        if integer and problem.integer.any() and to_resolve.any():
            retries += 1
            x = solve_parts(problem, x, to_resolve, _SHARE_OF_GAP * study.options.gap + _LEAST_GAP)
            clean = simplex.solve(problem.fixed(problem.integer, x)).x
            x = x if clean is None else clean
        scale = program.scale
        trajectory, _, changed = block.compare(x * scale, design, tolerance)
        if not changed or ((x[slack] > _VIOLATED).any() and round_ >= _ROUNDS_IF_INFEASIBLE):
            break
    # AC power flow reveals a violated power balance, but not a violated energy balance.
    drained = [v.step or 0 for v in program.broken(x * scale) if v.kind == DRAINED]
    trajectory.response.ac_feasible[np.isin(block.windows.start, drained)] = False
    return trajectory


def elastic(program: Program) -> Matrices:
    """Let soft rows be violated at a price, so that one infeasible outage hides no other."""
    problem, slack = Matrices.of(program, damped=True), program.penalty > 0
    cost = problem.cost + slack * _ELASTIC * problem.cost.max(initial=1)
    return replace(problem, cost=cost, upper=np.where(slack, np.inf, problem.upper))
