"""One call's work: read the study, solve it, and try the design on the whole year."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from ..milp.other_solvers import find_solver
from ..net.inputs.fingerprint import UNCERTAINTY, changed_tables
from ..net.inputs.options import (
    STORED,
    option_values,
    resolve_options,
    setting_table,
    stored_requirements,
)
from ..net.inputs.rows import Net
from ..net.read.study import read_study
from ..net.results.plan import quietly
from ..net.results.tables import Tables
from ..net.results.years import modelled_years, of_year
from ..requirements.base import Requirement, combined
from ..requirements.catalogue import from_stored, listed, storable, to_stored
from ..requirements.emissions import CarbonWeight
from ..solve.assembly import Assembly
from ..solve.clock import Clock, Progress
from ..solve.loop import Loop, Outcome
from ..study import deadline
from ..study.ageing import in_year
from ..study.arguments import is_whole
from ..study.errors import InfeasibleError, InputError, PlanWarning, Problem, Violation
from ..study.flows import DEFAULT_FLOW, check_flow
from ..study.options import Options
from ..study.study import Study
from ..workers import Workers
from .carbon import check_factors, weight_price
from .monte_carlo import Risk, simulate
from .tables import outcome_tables
from .year import Evaluation, evaluate_design, over_the_years

Reporter = Callable[[Progress], None] | bool | None
_YEAR_ROUNDS, _DAYS_A_ROUND = 12, 3


class Job:
    def __init__(
        self,
        net: Net,
        options: Options,
        require: Any,
        executor: Any = None,
        progress: Reporter = None,
    ) -> None:
        self.net, self.options, self.workers = net, options, Workers(executor)
        self.requirements = (
            from_stored(stored_requirements(net)) if require is STORED else listed(require)
        )
        self.clock = Clock(options.time_limit_s, print if progress is True else progress or None)
        self.unchecked: list[Violation] = []  # what the time limit left no time for
        if options.solver != "highs":
            find_solver(options.solver)
        if options.verify_year and not all(entry.daily for entry in self.requirements):
            cause = "it cannot check constraints that span the year"
            raise InputError(
                Problem("options", None, "verify_year", cause, "Use days=None instead")
            )

    def read(
        self, options: Options, also: Collection[int] = (), errors: bool = False, mean: bool = False
    ) -> Study:
        named = {element for entry in self.requirements for element in entry.named_elements()}
        merging = all(entry.merges_twins for entry in combined(self.requirements))
        if not all(entry.merges_stores for entry in self.requirements):
            named |= {("storage", k) for k in self.net.storage.index}
        years = [scenario for entry in self.requirements for scenario in entry.years()]
        errors |= any(entry.reads_errors for entry in self.requirements)
        study = read_study(self.net, options, named if merging else None, also, years, errors, mean)
        check_flow(study)
        for entry in self.requirements:
            entry.admit(study)
            study = entry.shape(study)
        if (
            options.co2_price_per_t
            or options.co2_weight
            or any(e.counts_co2 for e in self.requirements)
        ):
            check_factors(study)
        return study

    def solve(self) -> tuple[Assembly, Outcome, Tables, Evaluation | None]:
        """With `verify_year`, the worst failing days join the representative ones each round."""
        also: set[int] = set()
        study, year = self.read(self.options), None
        price = self._weight_price(study)
        assembly, outcome, tables = self._plan(study, price, also)
        try:
            for rounds_left in reversed(range(_YEAR_ROUNDS)):
                if not (self.options.verify_year and study.timeline.calendar):
                    break
                year = None
                with quietly():
                    evaluated = self.evaluate(tables, None)
                deadline.check()  # or its last days may have been cut short
                year, steps = evaluated, evaluated.steps
                failing = steps[steps["failing"] & ~steps["step"].isin(also)]
                failing = failing.sort_values("short_mw", ascending=False, kind="stable")
                days = (failing["step"] * study.timeline.duration_h) // 24
                if failing.empty or self.clock.past_limit or not rounds_left:
                    break
                also.update(failing["step"][~days.duplicated()].head(_DAYS_A_ROUND).tolist())
                with quietly():
                    study = self.read(self.options, also)
                assembly, outcome, tables = self._plan(study, price, also)
        except deadline.OutOfTimeError:
            if year is None:
                text = "the time ran out before the whole year was checked"
                self.unchecked.append(Violation("year", "net", None, None, 0.0, text))
        if year:
            self._warn_of_annual_limits()
        return assembly, outcome, tables, year

    def _plan(self, study: Study, price: float, also: set[int]) -> tuple[Assembly, Outcome, Tables]:
        assembly = Assembly(study, self._steered(price), self.workers)
        self.clock.keep_back(assembly.needs.outages)
        outcome = Loop(assembly, self.clock).run()
        tables = outcome_tables(assembly, outcome)
        tables["emission"]["weight_price_per_t"] = price
        tables["added_day"] = pd.DataFrame({"step": sorted(also)}, dtype="int64")
        tables["setting"] = setting_table(self.options, to_stored(self.requirements, strict=False))
        return assembly, outcome, tables

    def _warn_of_annual_limits(self) -> None:
        for name in (type(entry).__name__ for entry in self.requirements if entry.annual):
            text = f"{name} limits a whole year, so no day is dispatched to keep it."
            warnings.warn(
                f"{text} It holds only over the modelled steps.", PlanWarning, stacklevel=4
            )

    def _weight_price(self, study: Study) -> float:
        if not self.options.co2_weight:
            return 0.0
        combined(self._steered(1))  # what cannot go with it is refused before any work
        assembly = Assembly(study, self.requirements, self.workers)
        return weight_price(assembly, Loop(assembly, self.clock, self.clock.limited).run().plan)

    def _steered(self, price_per_t: float) -> list[Requirement]:
        return self.requirements + [CarbonWeight(price_per_t)] * bool(price_per_t)

    def tell(self, phase: str) -> None:
        self.clock.report(phase, None, None)

    def verified(self, study: Study, requirements: Sequence[Requirement]) -> Tables:
        """The tables of a plan that passes every check; else an InfeasibleError."""
        with threadpool_limits(1, "blas"), self.clock.searching():
            assembly = Assembly(study, requirements, self.workers)
            outcome = Loop(assembly, self.clock).run()
        if outcome.plan.violations:
            raise InfeasibleError(assembly.timeline.summarise(outcome.plan.violations))
        return outcome_tables(assembly, outcome)

    def evaluate(self, plan: Tables, in_order: bool | None, year: int | None = None) -> Evaluation:
        if in_order is None:
            years = max(len(plan["scenario"]) if "scenario" in plan else 0, 1)
            years *= len(modelled_years(plan)) or 1
            in_order = self.options.link_storage or plan["step"]["period"].nunique() == years
        if not all(entry.daily for entry in self.requirements):
            cause = "constraints of your own cannot be evaluated"
            raise InputError(Problem("evaluate", None, "require", cause, "Leave them out"))

        study = self.read(replace(self.options, days=None, day_quantile=None, flow=DEFAULT_FLOW))
        wanted = self._steered(float(plan["emission"]["weight_price_per_t"].iloc[0]))
        self._warn_of_annual_limits()
        daily = [entry for entry in wanted if not entry.annual]
        given = daily, in_order, self.workers, self.tell
        if not (wanted_years := modelled_years(plan) if year is None else [year]):
            return evaluate_design(study, plan, *given)
        own = {k: of_year(plan, k) for k in wanted_years}
        found = {k: evaluate_design(in_year(study, k), own[k], *given) for k in own}
        return over_the_years(found, [tables["step"]["weight_h"].sum() for tables in own.values()])


def sample(
    net: Net,
    plan: Tables,
    samples: Any,
    seed: Any,
    executor: Any,
    progress: Reporter,
    year: int | None = None,
) -> Risk:
    """Monte Carlo on the modelled steps. The errors may differ from those that were planned for."""
    for name, value, least in (("samples", samples, 2), ("seed", seed, 0)):
        if not is_whole(value) or value < least:
            cause = f"{value!r} is not a whole number from {least} up"
            raise InputError(Problem("evaluate", None, name, cause, "Correct it"))
    if changed := [t for t in changed_tables(net, plan["fingerprint"]) if t not in UNCERTAINTY]:
        cause = f"the plan was made before a change to {', '.join(changed)}"
        raise InputError(Problem("evaluate", None, "samples", cause, "Call run_plan again"))
    job, study = read_as_planned(net, plan, executor, progress, errors=True)
    if study.hybrid:
        cause, remedy = "errors cannot be sampled with converters or DC parts", "Use Stochastic"
        raise InputError(Problem("evaluate", None, "samples", cause, remedy))
    if not (study.uncertainty.spreads or study.timeline.scenario_names):
        cause, remedy = "the net does not say what is uncertain", "Call mg.set_uncertainty first"
        raise InputError(Problem("evaluate", None, "samples", cause, remedy))
    if year is not None:
        plan, study = of_year(plan, year), in_year(study, year)
    elif known := modelled_years(plan):
        cause, remedy = (
            "errors are sampled in one year at a time",
            f"Give a year, such as {known[-1]}",
        )
        raise InputError(Problem("evaluate", None, "year", cause, remedy))
    return simulate(study, plan, int(samples), int(seed), job.workers, job.tell)


def read_as_planned(
    net: Net, plan: Tables, executor: Any = None, progress: Reporter = None, errors: bool = False
) -> tuple[Job, Study]:
    """The study on the plan's own steps, with those of its requirements that were stored."""
    options, stored = planned_with(net, plan)
    job = Job(net, options, from_stored(filter(storable, stored)), executor, progress)
    with quietly():
        return job, job.read(options, plan["added_day"]["step"].tolist(), errors=errors)


def planned_with(net: Net, plan: Tables) -> tuple[Options, list[dict[str, Any]]]:
    """The options of a plan, and its requirements as they are stored."""
    used = option_values(plan["setting"])
    stored = used.pop("require")
    return resolve_options(net, used), stored
