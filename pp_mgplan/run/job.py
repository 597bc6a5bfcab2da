"""The work of one call: read the study, and then plan it or evaluate a design on the full year."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from ..milp.backends.pyomo_solvers import find_solver
from ..net.inputs.options import (
    STORED,
    option_values,
    resolve_options,
    setting_table,
    stored_requirements,
)
from ..net.inputs.rows import Net
from ..net.read.study import read_study
from ..net.results.coverage import is_in_order
from ..net.results.plan import quietly
from ..net.results.tables import LAYOUTS, Tables, table
from ..net.results.years import modelled_years, of_year
from ..requirements.base import Requirement, check_needs, combined
from ..requirements.catalogue import from_stored, listed, storable, to_stored
from ..requirements.needs import Grouping, Span
from ..requirements.policy.emissions import CarbonWeight
from ..requirements.policy.payback import AgainstBase, PaybackLimit
from ..solve import settings
from ..solve.assembly import Assembly
from ..solve.clock import Clock
from ..solve.loop import Loop, Outcome
from ..solve.progress import ProgressCallback
from ..solve.strategy import Start
from ..study.ageing import in_year
from ..study.days import AUTO
from ..study.errors import InputError, Problem, Violation
from ..study.flows import DEFAULT_FLOW, check_flow
from ..study.options import Options
from ..study.study import Study
from ..study.timeline import Timeline
from .base_case import base_cost, payback_missed, refuse_own_costs, refuse_penalties
from .carbon import check_factors, weight_price
from .fixed_design import on_periods, with_builds
from .result_tables import outcome_tables
from .workers import Workers
from .year_evaluation import Evaluation, evaluate_design, over_the_years


@dataclass(frozen=True, eq=False)
class Planned:
    """A finished plan, with its model and its result tables."""

    assembly: Assembly
    outcome: Outcome
    tables: Tables
    year: Evaluation | None = None  # the full-year check of a design from representative days
    violations: Sequence[Violation] = ()  # in addition to those of the outcome
    unchecked: str = ""  # why days="auto" did not go on to the full year
    gap_days: int = 0  # if not 0, the gap was proven on this many representative days
    year_gap: float = math.nan  # in that case, the gap that is proven on the plan's own steps


class Job:
    """A net with its options and requirements, and the clock and workers that its solves share."""

    def __init__(
        self,
        net: Net,
        options: Options,
        require: Any,
        executor: Any = None,
        progress: ProgressCallback = None,
    ) -> None:
        self.net, self.options, self.workers = net, options, Workers(executor)
        self.requirements = (
            from_stored(stored_requirements(net)) if require is STORED else listed(require)
        )
        self.clock = Clock(options.time_limit_s, progress)
        self._weight_price = 0.0
        self._payback = next((r for r in self.requirements if isinstance(r, PaybackLimit)), None)
        self._base_costs: dict[Timeline, float] = {}
        if options.solver != "highs":
            find_solver(options.solver)
        if options.verify_year and any(
            entry.needs.span is Span.UNKNOWN for entry in self.requirements
        ):
            cause = "added days cannot meet constraints of your own"
            raise InputError(
                Problem("options", None, "verify_year", cause, 'Use days="auto" instead')
            )

    def read(
        self, options: Options, also: Collection[int] = (), errors: bool = False, mean: bool = False
    ) -> Study:
        """Read the study. The days that contain the steps in `also` are modelled as they are."""
        named = {element for entry in self.requirements for element in entry.named_elements()}
        needs = [entry.needs for entry in combined(self.requirements)]
        grouping = min((need.grouping for need in needs), default=Grouping.ALL)
        if grouping < Grouping.ALL:
            named |= {("storage", k) for k in self.net.storage.index}
        scenarios = [
            scenario for entry in self.requirements for scenario in entry.timeline_scenarios()
        ]
        errors |= any(need.errors for need in needs)
        ungrouped = None if grouping is Grouping.NONE else named
        study = read_study(self.net, options, ungrouped, also, scenarios, errors, mean)
        check_flow(study)
        for entry in self.requirements:
            check_needs(entry, study)
            study = entry.prepare(study)
        if self._payback:
            refuse_penalties(self._payback, study, self.requirements)
        if options.co2_price_per_t or options.co2_weight or any(need.co2 for need in needs):
            check_factors(study)
        return study

    def plan(self, assembly: Assembly, start: Start | None = None, explain: bool = True) -> Planned:
        """Run the search. Unless `explain`, an InfeasibleError comes at once, without a cause."""
        self.clock.reserve_confirmation_time(assembly.hints.outages)
        loop = Loop(assembly, self.clock, start=start)
        loop.feasibility.explains = explain
        outcome = loop.run()
        tables = outcome_tables(assembly, outcome)
        if self._payback:
            refuse_own_costs(self._payback, tables["cost"])
        tables["emission"]["weight_price_per_t"] = self._weight_price
        tables["added_day"] = pd.DataFrame({"step": []}, dtype="int64")
        tables["setting"] = setting_table(self.options, to_stored(self.requirements, strict=False))
        return Planned(assembly, outcome, tables)

    def first_design(self, study: Study) -> Start:
        """Return the design of a good plan. Commitment is not proven optimal, to save time."""
        assembly, committed = self.assemble(study), any(unit.committed for unit in study.units)
        plan = Loop(assembly, self.clock, committed).run().plan
        return Start(assembly.builds_of(plan.x), plan.cost, trusted=False)

    def assemble(self, study: Study, offered: Study | None = None) -> Assembly:
        """If `study` has some candidates decided already, `offered` is the study before that."""
        return self._assembly(study, self._with_carbon_weight(self._weight_price), offered)

    def _assembly(
        self, study: Study, requirements: Sequence[Requirement], offered: Study | None = None
    ) -> Assembly:
        offers = study.grid.investments or any(asset.investment for asset in study.assets)
        if self._payback and offers:
            cost = self._base_cost(self._payback, offered or study, requirements)
            requirements = [AgainstBase(self._payback, cost), *requirements]
        return Assembly(study, requirements, self.workers)

    def _base_cost(
        self, limit: PaybackLimit, study: Study, requirements: Sequence[Requirement]
    ) -> float:
        """The running cost with nothing built, at the steps of `study`, as `finance` finds it."""
        if study.timeline not in self._base_costs:
            self.tell("dispatching the net with nothing built")
            options = replace(study.options, method="auto", flow=DEFAULT_FLOW)
            base = with_builds(replace(study, options=options), table([], LAYOUTS["build"]))
            kept = [entry for entry in requirements if storable({"type": type(entry).__name__})]
            self._base_costs[study.timeline] = base_cost(limit, partial(self.verified, base), kept)
        return self._base_costs[study.timeline]

    def weigh_co2(self, study: Study) -> None:
        """Find the CO2 price that is equivalent to `co2_weight`, from the cheapest plan."""
        if self.options.co2_weight:
            # refuse incompatible requirements before any work
            combined(self._with_carbon_weight(1))
            assembly = self._assembly(study, self.requirements)
            cheapest = Loop(assembly, self.clock, self.clock.limited).run().plan
            self._weight_price = weight_price(assembly, cheapest)

    def _with_carbon_weight(self, price_per_t: float) -> list[Requirement]:
        return self.requirements + [CarbonWeight(price_per_t)] * bool(price_per_t)

    def tell(self, phase: str) -> None:
        self.clock.report(phase, None, None)

    def verified(self, study: Study, requirements: Sequence[Requirement]) -> Tables:
        """Return the tables of a plan that passes every check, or raise an InfeasibleError."""
        with threadpool_limits(1, "blas"), self.clock.searching():
            assembly = self._assembly(study, requirements)
            fixed = not len(assembly.build_columns) and len(assembly.timeline) >= settings.LONG_RUN
            outcome = Loop(assembly, self.clock, first_plan_suffices=fixed).run()
        if outcome.plan.violations:
            raise assembly.infeasible(outcome.plan.violations)
        return outcome_tables(assembly, outcome)

    def evaluate(self, plan: Tables, in_order: bool | None, year: int | None = None) -> Evaluation:
        """Evaluate the design of `plan` at every step, in one modelled year or in all."""
        study = self.read(replace(self.options, days=None, day_quantile=None, flow=DEFAULT_FLOW))
        if in_order and len(study.timeline.periods) > len(study.timeline.years):
            cause = "days with day_weights have no order"
            raise InputError(Problem("evaluate", None, "in_order", cause, "Leave it out"))
        if in_order is None:
            in_order = self.options.link_storage or is_in_order(plan)
        weighted = self._with_carbon_weight(float(plan["emission"]["weight_price_per_t"].iloc[0]))
        requirements = [entry.as_evaluated() for entry in weighted if entry is not self._payback]
        arguments = requirements, in_order, self.workers, self.tell
        if not (wanted_years := modelled_years(plan) if year is None else [year]):
            found = evaluate_design(study, plan, *arguments)
            if not self._payback or plan["build"].empty:
                return found
            steps = study if in_order else on_periods(study, study.timeline.days)
            try:
                cost = self._base_cost(self._payback, steps, self.requirements)
                missed = payback_missed(self._payback, plan["build"], found.costs, cost)
            except InputError as error:  # at these steps there is no base case
                missed = [error.problems[0].cause]
            return replace(found, missed=(*found.missed, *missed))
        plans = {k: of_year(plan, k) for k in wanted_years}
        evaluations = {k: evaluate_design(in_year(study, k), plans[k], *arguments) for k in plans}
        return over_the_years(
            evaluations, [tables["step"]["weight_h"].sum() for tables in plans.values()]
        )


def read_as_planned(
    net: Net,
    plan: Tables,
    executor: Any = None,
    progress: ProgressCallback = None,
    errors: bool = False,
) -> tuple[Job, Study]:
    """Read the study on the plan's own steps, with those requirements that could be stored."""
    options, stored = planned_with(net, plan)
    job = Job(net, options, from_stored(filter(storable, stored)), executor, progress)
    with quietly():
        return job, job.read(options, plan["added_day"]["step"].tolist(), errors=errors)


def planned_with(net: Net, plan: Tables) -> tuple[Options, list[dict[str, Any]]]:
    """Return the options of a plan, and its requirements in their stored form."""
    used = option_values(plan["setting"])
    stored = used.pop("require")
    if used["days"] == AUTO and is_in_order(plan):
        used["days"] = None
    return resolve_options(net, used), stored
