"""The main job: read the net, solve, confirm, write back."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from concurrent.futures import Executor
from os import PathLike
from pathlib import Path

import pandas as pd
from threadpoolctl import threadpool_limits

from .io.files import check_output, replacing
from .milp import export as model_files
from .net.inputs.compiled import working_copy
from .net.inputs.docstrings import with_parameters
from .net.inputs.fingerprint import fingerprints
from .net.inputs.options import FORMAT_VERSION, STORED, resolve_options, store_options
from .net.inputs.references import check_references, mark_references
from .net.inputs.rows import Findings, Net, check_net
from .net.inputs.schema import OPTIONS
from .net.results.coverage import coverage
from .net.results.duration import loses_load
from .net.results.plan import NO_BOUND, Plan, read_plan, with_empty
from .net.results.promises import charge_is_unproven, promises
from .net.results.queries import QUERY, queries
from .net.results.tables import Tables, violation_table
from .net.write.confirm import confirm
from .net.write.design import CHANGED_TABLES, store_results, write_design
from .requirements.base import Requirement
from .requirements.catalogue import listed, to_stored
from .run.job import Job, Planned
from .run.result_tables import waived
from .run.whole_year import plan_job
from .solve.progress import Reporter, reporting
from .study.errors import PlanWarning, Violation

_NOT_OPTIONS = ("net", "executor", "progress", "require", "export")
_VIOLATIONS_IN_WARNING = 5


@with_parameters(OPTIONS)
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
    flow: str = STORED,
    clustering: str = STORED,
    day_quantile: float | None = STORED,
    link_storage: bool = STORED,
    verify_year: bool = STORED,
    horizon_years: int | None = STORED,
    build_years: Sequence[int] = STORED,
    year_step: int = STORED,
    load_growth: float = STORED,
    fuel_escalation: float = STORED,
    price_escalation: float = STORED,
    co2_price_per_t: float = STORED,
    co2_weight: float = STORED,
    capex_budget: float | None = STORED,
    max_new_units: int | None = STORED,
    min_vm_pu: float = STORED,
    max_vm_pu: float = STORED,
    min_forming_share: float = STORED,
    min_forming_h: float = STORED,
    prediction_h: float | None = STORED,
    control_h: float | None = STORED,
    export: str | PathLike[str] | None = None,
) -> Plan:
    """Find the cheapest design that meets all limits and requirements, and write it into the net.

    The plan chooses which candidates to build, their sizes, and the dispatch at each step. AC
    power flow then checks it. An option that is not given here has the value that `set_options`
    has stored in the net, or else the default below. Money is in any one currency.

    Parameters
    ----------
    net : pandapowerNet
        The net with its profiles and candidates. It is changed in place: the candidates that
        are built go in service, and the results are stored in tables named `res_mg_*`. After
        any error, the net is as it was.
    require : list of requirements, optional
        What the plan must meet beyond normal operation, such as `[N1(), EmissionCap(500)]`. The
        list replaces a stored one for this run. By default there is none.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Runs the independent subproblems, such as days and outages, in parallel. By default,
        everything runs in this process.
    progress : callable or bool, optional
        A function that is called with a `Progress` as the search goes on. True prints each of
        them, and False shows nothing. By default, a terminal or a notebook shows one line that
        is kept up to date.
    export : str or path, optional
        Writes the planning model to this .lp or .mps file. Its variables and constraints have
        the names that they have in `to_pyomo`.

    Returns
    -------
    Plan
        The design with its costs, its dispatch and the result of the checks. Print it for a
        summary.

    Raises
    ------
    InputError
        If the net or an option is at fault. It lists every problem that was found.
    InfeasibleError
        If no design meets the limits. It describes the design that comes nearest.
    SolverError
        If the solver failed, or was stopped before it had any plan.

    Warns
    -----
    PlanWarning
        If some input is overridden or left out, if the plan is not verified, or if
        `days="auto"` could not check every hour.

    Examples
    --------
    >>> import pp_mgplan as mg
    >>> net = mg.load_case("cigre_lv")
    >>> plan = mg.run_plan(net, days=2, discount_rate=0.08)
    >>> plan.verified
    True
    """
    given = {name: value for name, value in locals().items() if name not in _NOT_OPTIONS}
    options = resolve_options(net, given)
    if export is not None:
        check_output(Path(export), model_files.SUFFIXES)
    # The matrices are small: on a busy machine, BLAS threads only wait for each other.
    with reporting(progress) as tell, threadpool_limits(1, "blas"):
        job = Job(net, options, require, executor, tell)
        with job.clock.catching_interrupts():
            with job.clock.searching():
                result = plan_job(job)
            planned, violations = _confirmed(job, result)
    assembly, tables = result.assembly, result.tables | _verdict(result, violations)
    if export is not None:
        with replacing(export) as draft:
            model_files.export(assembly.program, draft)
    if not tables["violation"].empty:
        causes = "; ".join(tables["violation"]["text"].iloc[:_VIOLATIONS_IN_WARNING])
        warnings.warn(f"This plan is not verified: {causes}", PlanWarning, stacklevel=2)
    if result.unchecked:
        text = coverage(net, tables).text
        warnings.warn(f"Hours checked: {text}", PlanWarning, stacklevel=2)
    for promise in (promise for promise in promises(with_empty(tables)) if promise.alarming):
        warnings.warn(f"{promise.title}: {promise.text}", PlanWarning, stacklevel=2)
    for text in queries(net, with_empty(tables)):
        warnings.warn(f"{QUERY}: {text}", PlanWarning, stacklevel=2)
    for name in (name for name in CHANGED_TABLES if name in planned):
        net[name] = planned[name]
    store_results(
        net, tables | {"fingerprint": fingerprints(net, bool(assembly.study.uncertainty.spreads))}
    )
    return read_plan(net)


@with_parameters(OPTIONS)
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
    flow: str = STORED,
    clustering: str = STORED,
    day_quantile: float | None = STORED,
    link_storage: bool = STORED,
    verify_year: bool = STORED,
    horizon_years: int | None = STORED,
    build_years: Sequence[int] = STORED,
    year_step: int = STORED,
    load_growth: float = STORED,
    fuel_escalation: float = STORED,
    price_escalation: float = STORED,
    co2_price_per_t: float = STORED,
    co2_weight: float = STORED,
    capex_budget: float | None = STORED,
    max_new_units: int | None = STORED,
    min_vm_pu: float = STORED,
    max_vm_pu: float = STORED,
    min_forming_share: float = STORED,
    min_forming_h: float = STORED,
    prediction_h: float | None = STORED,
    control_h: float | None = STORED,
) -> None:
    """Store options of `run_plan` in the net, so that they hold for later runs and are saved with
    it.

    An option that is not given keeps its stored value. If it was never stored, it has the
    default below. An argument of `run_plan` overrides a stored option for that run.

    Parameters
    ----------
    net : pandapowerNet
        The net, which is changed in place. The options are kept in `net.mg_option`.
    require : list of requirements, optional
        What every plan must meet beyond normal operation, such as `[N1(), EmissionCap(500)]`.
        The list replaces the stored one, so `[]` removes all.

    Raises
    ------
    InputError
        If a value is out of range, two options contradict each other, or a requirement cannot
        be stored. The net is then not changed.

    Examples
    --------
    >>> import pp_mgplan as mg
    >>> net = mg.load_case("cigre_lv")
    >>> mg.set_options(net, discount_rate=0.08, require=[mg.N1()])
    """
    given = {name: value for name, value in locals().items() if name != "net"}
    check_net(net)
    check_references(net, findings := Findings(), stored=require is STORED)
    findings.raise_problems()
    stored = require if require is STORED else to_stored(listed(require))
    store_options(net, given | {"require": stored})
    mark_references(net)


def _confirmed(job: Job, result: Planned) -> tuple[Net, list[Violation]]:
    """A copy of the net with the design in it, and the violations that checks or runpp find."""
    outcome, last = result.outcome, result.assembly.years[-1]
    job.clock.report("confirming with runpp", outcome.plan.cost, outcome.gap)
    planned, tables = working_copy(job.net), with_empty(result.tables)
    write_design(planned, tables, int(last.steps[last.master.study.peak_step]))
    with job.clock.confirming():
        return planned, (
            outcome.plan.violations
            or waived(result.assembly, outcome)
            or confirm(planned, tables, last.master.study.power_scale)
        )


def _verdict(result: Planned, violations: list[Violation]) -> Tables:
    """The result tables `summary` and `violation`."""
    outcome, tables, year = result.outcome, result.tables, result.year
    violations = [*result.assembly.timeline.summarise(violations), *result.violations]
    timeline = result.assembly.study.timeline
    sheds_load = "contingency" in tables and loses_load(tables["contingency"]).any()
    summary = {
        "annual_cost": float(tables["cost"]["annual_cost"].sum()),
        "gap": min(outcome.gap, NO_BOUND),
        "status": outcome.status,
        "verified": not violations,
        "secure": not (violations or sheds_load or charge_is_unproven(tables)),
        "year_cost": float("nan") if year is None else year.annual_cost,
        "format_version": FORMAT_VERSION,
        "profile_steps": timeline.series_steps // len(timeline.years),
        "unchecked": result.unchecked,
        "gap_days": result.gap_days,
        "year_gap": result.year_gap,
    }
    return {"summary": pd.DataFrame([summary]), "violation": violation_table(violations)}
