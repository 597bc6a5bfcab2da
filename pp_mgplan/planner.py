"""The main job: read the net, solve, confirm, write back."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from .analysis.tables import outcome_tables
from .analysis.year import Evaluation, evaluate_design
from .io.nets import check_output, replacing
from .milp import export as model_files
from .milp.other_solvers import find_solver
from .model.master import Master
from .net.compiled import working_copy
from .net.confirm import confirm
from .net.fingerprint import fingerprints
from .net.options import (
    FORMAT_VERSION,
    STORED,
    option_values,
    resolve_options,
    setting_table,
    store_options,
    stored_requirements,
)
from .net.plan import Plan, read_plan, stored_tables
from .net.read import read_study
from .net.results import Tables, violation_table
from .net.rows import Net
from .net.write import CHANGED_TABLES, store_results, write_design
from .requirements.base import Requirement
from .requirements.catalogue import from_stored, listed, to_stored
from .solve.assembly import assemble
from .solve.clock import Clock, Progress
from .solve.loop import Loop, Outcome
from .study.errors import InputError, PlanWarning, Problem, Violation
from .study.options import Options
from .study.study import Study
from .workers import Workers

Reporter = Callable[[Progress], None] | bool | None
_NOT_OPTIONS = ("net", "executor", "progress", "require", "export")
_YEAR_ROUNDS, _DAYS_A_ROUND = 12, 3


def run_plan(
    net: Net,
    *,
    days: int | str | None = STORED,
    require: Sequence[Requirement] = STORED,
    discount_rate: float = STORED,
    voll_per_mwh: float | None = STORED,
    gap: float = STORED,
    time_limit_s: float | None = STORED,
    method: str = STORED,
    solver: str = STORED,
    executor: Executor | None = None,
    progress: Reporter = None,
    clustering: str = STORED,
    link_storage: bool = STORED,
    verify_year: bool = STORED,
    capex_budget: float | None = STORED,
    max_new_units: int | None = STORED,
    min_vm_pu: float = STORED,
    max_vm_pu: float = STORED,
    min_forming_share: float = STORED,
    prediction_h: float | None = STORED,
    control_h: float | None = STORED,
    export: str | PathLike[str] | None = None,
) -> Plan:
    """Find the cheapest design, write it into `net`, and return it.

    An option that is not given comes from `set_options`, else from its default in
    docs/reference.md. `progress` is a function that takes a `Progress`, or True to print each.
    `executor` runs the independent parts, and `export` names an .mps or .lp file for the master.
    Raises `InputError` or `InfeasibleError`; after any error the net is as it was.
    """
    given = {name: value for name, value in locals().items() if name not in _NOT_OPTIONS}
    job = Job(net, resolve_options(net, given), require, executor, progress)
    if export is not None:
        check_output(Path(export), model_files.SUFFIXES)
    # The matrices are small: on a busy machine, BLAS threads only wait for each other.
    with threadpool_limits(1, "blas"), job.clock.catching_interrupts():
        master, outcome, tables, year = job.solve()
        job.clock.report("confirming with runpp", outcome.plan.cost, outcome.gap)
        planned = working_copy(net)
        write_design(planned, tables, master.study.peak_step)
        violations = outcome.plan.violations or confirm(planned, tables, master.study.power_scale)
    tables |= _verdict(master.study, outcome, tables, violations, year)
    if export is not None:
        with replacing(export) as draft:
            model_files.export(master.program, draft)
    if not tables["violation"].empty:
        causes = "; ".join(tables["violation"]["text"].iloc[:5])
        warnings.warn(f"This plan is not verified: {causes}", PlanWarning, stacklevel=2)
    for name in CHANGED_TABLES:
        net[name] = planned[name]
    store_results(net, tables | {"fingerprint": fingerprints(net)})
    return read_plan(net)


def set_options(
    net: Net,
    *,
    days: int | str | None = STORED,
    require: Sequence[Requirement] = STORED,
    discount_rate: float = STORED,
    voll_per_mwh: float | None = STORED,
    gap: float = STORED,
    time_limit_s: float | None = STORED,
    method: str = STORED,
    solver: str = STORED,
    clustering: str = STORED,
    link_storage: bool = STORED,
    verify_year: bool = STORED,
    capex_budget: float | None = STORED,
    max_new_units: int | None = STORED,
    min_vm_pu: float = STORED,
    max_vm_pu: float = STORED,
    min_forming_share: float = STORED,
    prediction_h: float | None = STORED,
    control_h: float | None = STORED,
) -> None:
    """Store options of `run_plan` in the net. Those not named keep their stored values."""
    given = {name: value for name, value in locals().items() if name != "net"}
    store_options(
        net, given | {"require": require if require is STORED else to_stored(listed(require))}
    )


def evaluate(
    net: Net,
    *,
    require: Sequence[Requirement] = STORED,
    in_order: bool | None = None,
    executor: Executor | None = None,
    progress: Reporter = None,
) -> Evaluation:
    """Dispatch the planned builds at every step of the profiles, with AC power flow.

    Options and requirements are those that the plan was made with. Each day repeats, as a
    representative day does; `in_order` carries charge and commitment from day to day, which is the
    default if the plan did so too. The net is not changed.
    """
    tables = stored_tables(net)
    used = option_values(tables["setting"])
    stored = used.pop("require")
    job = Job(
        net,
        resolve_options(net, used),
        from_stored(stored) if require is STORED else require,
        executor,
        progress,
    )
    with threadpool_limits(1, "blas"):
        return job.evaluate(tables, in_order)


class Job:
    """One call's net, options and means."""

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
        if options.solver != "highs":
            find_solver(options.solver)
        if options.verify_year and not all(entry.daily for entry in self.requirements):
            cause = "it cannot check constraints that span the year"
            raise InputError(
                Problem("options", None, "verify_year", cause, "Use days=None instead")
            )

    def read(self, options: Options, also: Collection[int] = ()) -> Study:
        named = {element for entry in self.requirements for element in entry.named_elements()}
        merging = all(entry.merges_twins for entry in self.requirements)
        return read_study(self.net, options, named if merging else None, also)

    def solve(self) -> tuple[Master, Outcome, Tables, Evaluation | None]:
        """With `verify_year`, the worst failing days join the representative ones each round."""
        also: set[int] = set()
        for _ in range(_YEAR_ROUNDS):
            with warnings.catch_warnings():
                if also:  # the first round has given them
                    warnings.simplefilter("ignore", PlanWarning)
                study = self.read(self.options, also)
            master, checks = assemble(study, self.requirements, self.workers)
            outcome = Loop(master, checks, self.clock).run()
            tables, year = outcome_tables(study, outcome), None
            tables["setting"] = setting_table(
                self.options, to_stored(self.requirements, strict=False)
            )
            if not (self.options.verify_year and study.timeline.calendar):
                break
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", PlanWarning)
                year = self.evaluate(tables, None)
            failing = year.steps[year.steps["failing"] & ~year.steps["step"].isin(also)]
            failing = failing.sort_values("short_mw", ascending=False, kind="stable")
            days = (failing["step"] * study.timeline.duration_h) // 24
            if failing.empty or self.clock.hurried:
                break
            also.update(failing["step"][~days.duplicated()].head(_DAYS_A_ROUND).tolist())
        return master, outcome, tables, year

    def evaluate(self, plan: Tables, in_order: bool | None) -> Evaluation:
        if in_order is None:
            in_order = self.options.link_storage or plan["step"]["period"].max() == 0
        if not all(entry.daily for entry in self.requirements):
            cause = "constraints of your own cannot be evaluated"
            raise InputError(Problem("evaluate", None, "require", cause, "Leave them out"))

        def tell(phase: str) -> None:
            self.clock.report(phase, None, None)

        study = self.read(replace(self.options, days=None))
        return evaluate_design(study, plan, self.requirements, in_order, self.workers, tell)


def _verdict(
    study: Study,
    outcome: Outcome,
    tables: Tables,
    violations: list[Violation],
    year: Evaluation | None,
) -> Tables:
    violations = study.timeline.summarise(violations)
    if year is not None and not year.holds:
        first = year.steps[year.steps["failing"]].iloc[0]
        text = f"it still fails for {year.failing_hours:g} h; at {first['time']}, {first['cause']}"
        violations.append(Violation("year", "net", None, None, year.failing_hours, text))
    losing = "contingency" in tables and tables["contingency"]["shed_mw"].any()
    summary = {
        "annual_cost": outcome.plan.cost,
        "gap": min(outcome.gap, 1e9),  # JSON has no infinity
        "status": outcome.status,
        "verified": not violations,
        "secure": not violations and not losing,
        "year_cost": float("nan") if year is None else year.annual_cost,
        "format_version": FORMAT_VERSION,
    }
    return {"summary": pd.DataFrame([summary]), "violation": violation_table(violations)}
