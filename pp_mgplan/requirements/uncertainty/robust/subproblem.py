"""The bilevel subproblem: each period's dispatch as a function of its errors.

    max over errors e in the budgeted set of (min over dispatch y of cost(y, e))

Builds and commitment are fixed. Limits may be violated at a high price, so an infeasible
realisation is the most expensive one. Source: Lotfi (2019), section 4.2.

The model is built with every uncertain power at the top of its interval. An error then only takes
something away, through a column of its own, so it changes only the right-hand sides of rows.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

import numpy as np
from scipy import sparse

from ....milp.backends.highs import Simplex
from ....milp.builder import Variables
from ....milp.expression import LinearExpression, require
from ....milp.matrices import Matrices
from ....milp.program import DESIGN, Soft
from ....milp.worst_case.max_min import BilevelProblem
from ....model.assets.investment import Builds
from ....model.master import Master, new_builder
from ....model.network.injections import Source, Term
from ....model.operation import NormalOperation
from ....study.arrays import Complexes, Floats, Ints
from ....study.assets import FixedUnit
from ....study.errors import Violation
from ....study.forecast import Errors
from ...base import Trial
from ...power_flow import PowerFlowCheck
from ...unit_physics import CostCurveCheck
from .kept_charge import Kept, keep_charge, kept_columns, kept_variables

_PENALTY = 30  # times the highest price, for a MW beyond any limit
_PROBING_ROUNDS = 4
_LEAST_HIGHEST_PRICE = 10  # times the study's typical price
_DIGITS = 7  # to which two first-stage decisions must agree
_CIRCLE_TOLERANCE = 1e-4  # of the typical power


class WorstCaseSubproblem:
    def __init__(self, master: Master, errors: Errors, most: int, kept: Kept) -> None:
        self._master, self._errors, self._most = master, errors, most
        study, self._simplex = master.study, Simplex()
        priced = np.isin(np.arange(len(errors)), [*errors.of_imports, *errors.of_exports])
        top, builder = errors.realised(errors.above * ~priced[:, None]), new_builder(study)
        builds, effects = Builds(builder, study), self._effects()
        # What errors take away: the source, the columns, and the master's expression that scales
        # it.
        self._taken: list[tuple[int, Ints, LinearExpression]] = []

        def taken(source: int, by: LinearExpression, most: float) -> Ints:
            upper = most * (errors.above + errors.below)[source]
            steps = study.timeline.steps
            columns = builder.variables("error_below_top", steps, 0, upper, scale=most).columns
            self._taken.append((source, columns, by))
            return columns

        area, first = master.topology.area, len(study.fixed_units)
        places = {(source, area[node]): node for source, node in effects}
        less = {p: taken(p[0], master.network.energised(node), 1) for p, node in places.items()}
        terms = [
            Term(Source.FIXED_UNIT, first + k, node, less[source, area[node]], -effect)
            for k, ((source, node), effect) in enumerate(effects.items())
        ]
        carriers = [FixedUnit("error", k, -1, term.node, 0j, None) for k, term in enumerate(terms)]
        top = top.variant(fixed_units=(*top.fixed_units, *carriers))
        self._model = model = NormalOperation(builder, top, builds, extra=terms)
        soft = Soft(1, lambda *_: Violation("error", "net", None, None, 0, ""))
        for term in (term for term in model.shed if errors.of_loads[term.owner] >= 0):
            gone = Variables(builder, less[errors.of_loads[term.owner], area[term.node]])
            row = (
                LinearExpression.of(Variables(builder, term.columns))
                - LinearExpression(np.ones(len(gone)))
            ) * top.demand[term.owner].real
            row += LinearExpression.of(gone) * errors.per_load[term.owner].real
            row = row.at(np.flatnonzero(term.columns >= 0))
            require(builder, "shed_within_realised_load", row, upper=0, soft=soft)
        for k in (k for k in model.flexible_demands if errors.of_loads[k] >= 0):
            gone = Variables(builder, less[errors.of_loads[k], area[study.loads[k].node]])
            row = (
                LinearExpression.of(gone) * errors.per_load[k].real
                - model.flexible_demands[k].served
            )
            require(builder, "shed_within_realised_load", row, upper=0, soft=soft)
        for here, in_master, source in zip(model.units, master.units, errors.of_units, strict=True):
            if source >= 0:
                lost = Variables(builder, taken(source, in_master.capacity, study.power_scale))
                available = here.capacity * top.timeline.values(here.unit.profile)
                require(
                    builder,
                    "realised_availability",
                    here.p
                    + (LinearExpression.of(lost) - available) * (1 - here.unit.support.deloading),
                    upper=0,
                    soft=soft,
                )
        kept_here = kept_variables(model) if kept else {}
        keep_charge(model, kept_here, study.timeline.steps, soft)
        self._given = self._decided_first(kept_here, kept)
        self._checks = PowerFlowCheck(model), CostCurveCheck(model)

    def _effects(self) -> dict[tuple[int, int], Complexes]:
        """By source and node: the injection of a unit of error."""
        errors, study = self._errors, self._master.study
        effects: dict[tuple[int, int], Complexes] = defaultdict(
            lambda: np.zeros(len(study.timeline), complex)
        )
        for load, source, power in zip(study.loads, errors.of_loads, errors.per_load, strict=True):
            effects[source, load.node] -= power
        for unit, source, power in zip(
            study.fixed_units, errors.of_fixed, errors.per_fixed, strict=True
        ):
            effects[source, unit.node] += power
        return {place: effect for place, effect in effects.items() if place[0] >= 0}

    def _decided_first(self, kept_here: Kept, kept: Kept) -> Ints:
        """(2, count): the first-stage columns here, and the master's whose values they take."""

        def of(model: NormalOperation, own: Kept) -> Ints:
            parts = [model.builds.columns, model.scheduled, *kept_columns(own)]
            parts += [
                model.network.energised(node).columns for node in model.topology.reference_nodes
            ]
            parts.append(model.columns[model.program.step[model.columns] == DESIGN])
            columns = np.concatenate(parts)
            return columns[(columns >= 0) & (model.program.penalty[columns] == 0)]

        return np.array([of(self._model, kept_here), of(self._master, kept)])

    def signatures(self, x: Floats) -> list[bytes]:
        """By period: what is decided before the errors are known."""
        program, columns = self._master.program, self._given[1]
        values, step = (
            (x[columns] / program.scale[columns]).round(_DIGITS) + 0.0,
            program.step[columns],
        )
        timeline = self._master.study.timeline
        period = np.where(step == DESIGN, -1, timeline.period[step])
        return [
            values[(period < 0) | (period == k)].tobytes() for k in range(len(timeline.periods))
        ]

    def _extremes(self) -> Floats:
        """(probes, sources, steps): all against the plan, all for it, and by turns."""
        errors, study = self._errors, self._master.study
        supply = np.zeros(len(errors) + 1)
        np.add.at(supply, errors.of_loads, -errors.per_load.real.mean(axis=1))
        np.add.at(supply, errors.of_fixed, errors.per_fixed.real)
        np.add.at(supply, errors.of_units, study.power_bound)
        supply[errors.of_exports] = 1
        supply[errors.of_imports] = -1
        helps, odd = supply[:-1, None] > 0, study.timeline.steps % 2 == 1
        turns = [helps, ~helps]
        if any(np.isfinite(unit.ramp.slowest) for unit in study.units):
            turns += [helps ^ odd, helps ^ ~odd]
        if study.grid.branches and len(errors) > 1:  # a line may be worst off between two sources
            turns += [helps ^ (np.arange(len(errors))[:, None] == k) for k in range(len(errors))]
        return np.array([np.where(down, -errors.below, errors.above) for down in turns])

    def _snapshot(self, x: Floats) -> tuple[Matrices, sparse.csr_array, sparse.csr_array]:
        """The LP at the forecast, and how far errors move its fixed columns and its costs."""
        program, errors, study = self._model.program, self._errors, self._master.study
        problem = Matrices.of(program).relaxed(program.integer)
        values, held = np.zeros(program.columns), np.zeros(program.columns, dtype=bool)
        values[self._given[0]], held[self._given[0]] = x[self._given[1]], True
        steps, weight = study.timeline.steps, study.timeline.weight_h
        moves, tilts = [], []
        for source, columns, expression in self._taken:
            by = expression.values(x)
            values[columns], held[columns] = by * errors.above[source], True
            moves.append((-by / program.scale[columns], columns, source * len(steps) + steps))
        for grid, *sources in zip(
            self._model.exchanges, errors.of_imports, errors.of_exports, strict=True
        ):
            for source, columns, sign in zip(
                sources, (grid.bought.columns, grid.sold.columns), (1, -1), strict=True
            ):
                per = sign * weight * study.timeline.factor("grid_price") * program.scale[columns]
                tilts += [(per / program.cost_scale, columns, source * len(steps) + steps)] * int(
                    source >= 0
                )
        highest = max(
            _LEAST_HIGHEST_PRICE * study.price_scale,
            *(load.voll_per_mwh or 0 for load in study.loads),
            0,
        )
        price = _PENALTY * highest * study.power_scale * weight.max() / program.cost_scale
        soft = program.penalty > 0
        problem = replace(
            problem, cost=problem.cost + soft * price, upper=np.where(soft, np.inf, problem.upper)
        )
        shape = program.columns, errors.above.size
        return (
            problem.fixed(held, values / program.scale),
            _sparse(moves, shape),
            _sparse(tilts, shape),
        )

    def _probe(self, trial: Trial, proving: bool) -> None:
        """Gather the rows and losses of any realisation, by AC power flow at the extremes."""
        model, program = self._model, self._model.program
        circles = [circle for unit in model.units for circle in unit.circles]
        if not (
            model.study.grid.branches or model.parabolas or (circles and model.study.needs_reactive)
        ):
            return
        model.network.reopen()
        # The corrections that stay are those of the harshest, so for a proof they must converge.
        for k, errors in reversed(list(enumerate(self._extremes()))):
            exact = proving and k == 0
            for _ in range(_PROBING_ROUNDS):
                problem, moves, tilts = self._snapshot(trial.x)
                moved, tilted = moves @ errors.ravel(), tilts @ errors.ravel()
                problem = replace(
                    problem,
                    lower=problem.lower + moved,
                    upper=problem.upper + moved,
                    cost=problem.cost + tilted,
                )
                if (x := self._simplex.solve(problem).x) is None:
                    break
                x, rows = x * program.scale, program.rows
                probe = Trial(x, model.solution(x), trial.objective, final=exact)
                changed = [check.examine(probe).changed for check in self._checks]
                for circle in circles:
                    circle.enforce(x, _CIRCLE_TOLERANCE * model.study.power_scale)
                if program.rows == rows and not (exact and any(changed)):
                    break
        model.network.reopen()

    def bilevel_problems(
        self, trial: Trial, periods: list[int], proving: bool
    ) -> list[BilevelProblem]:
        """The bilevel problem of each of these periods, for the trial's first stage."""
        self._probe(trial, proving)
        program, errors, timeline = self._model.program, self._errors, self._master.study.timeline
        problem, moves, tilts = self._snapshot(trial.x)
        matrix, free = problem.matrix, problem.lower < problem.upper
        row = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        home = np.where(program.step == DESIGN, -1, timeline.period[program.step])
        row_home, excess = np.full(matrix.shape[0], -1), program.penalty > 0
        np.maximum.at(row_home, row, home[matrix.indices])
        np.maximum.at(home, matrix.indices, np.where(excess[matrix.indices], row_home[row], -1))
        step, row_step = program.step.copy(), np.full(matrix.shape[0], DESIGN)
        np.maximum.at(row_step, row, step[matrix.indices])
        np.maximum.at(step, matrix.indices, np.where(excess[matrix.indices], row_step[row], DESIGN))
        row_home[
            (abs(matrix) @ free == 0) | (np.isinf(problem.row_lower) & np.isinf(problem.row_upper))
        ] = -1
        outside, shift = matrix @ np.where(free, 0, problem.lower), sparse.csr_array(matrix @ moves)
        stores = [flows for _, flows in self._model.complementarity]
        shape = len(stores), 2, len(timeline)
        pairs = np.reshape([[s.first.columns, s.second.columns] for s in stores], shape).astype(
            np.int64
        )
        usable = [unit.storage.usable.columns for unit in self._model.units if unit.storage]
        states = np.array(usable, dtype=np.int64).reshape(-1, len(timeline))
        extremes, problems = self._extremes(), []
        for period in periods:
            rows, columns = (
                np.flatnonzero(row_home == period),
                np.flatnonzero((home == period) & free),
            )
            steps = timeline.periods[period]
            of_period = (np.arange(len(errors))[:, None] * len(timeline) + steps).ravel()
            both = pairs[..., steps].transpose(1, 0, 2).reshape(2, -1)
            problems.append(
                BilevelProblem(
                    problem.piece(rows, columns, outside),
                    shift[rows][:, of_period],
                    tilts[columns][:, of_period],
                    errors.below[:, steps],
                    errors.above[:, steps],
                    self._most,
                    extremes[..., steps],
                    excess[columns],
                    np.searchsorted(columns, both[:, free[both].all(axis=0)]),
                    np.searchsorted(steps, step[columns]),
                    np.searchsorted(columns, states[free[states[:, steps]].all(axis=1)][:, steps]),
                )
            )
        return problems


def _sparse(entries: list[tuple[Floats, Ints, Ints]], shape: tuple[int, int]) -> sparse.csr_array:
    if not entries:
        return sparse.csr_array(shape)
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    return sparse.csr_array((values, (rows, columns)), shape)
