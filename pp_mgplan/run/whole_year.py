"""From a job to a plan, on the steps that the option `days` asks for.

With "auto", representative days only give a starting design. The plan itself is then made on every
step in chronological order, unless that would take too long.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace

from ..net.results.plan import quietly
from ..solve import settings
from ..solve.assembly import Assembly
from ..solve.strategy import Start
from ..study.days import AUTO, USUAL_DAYS
from ..study.deadline import OutOfTimeError
from ..study.errors import InfeasibleError, PlanError, SolverError
from ..study.study import Study
from .added_days import verified_on_year
from .fixed_design import with_lines
from .job import Job, Planned
from .run_time_estimate import expected_seconds, reason_too_large, reason_too_slow
from .year_evaluation import violations_of

_SHORT = 2  # a series of up to this many times the days' steps is planned in full at once
_FEW_DAYS = 8  # days for a starting design; proving the commitment of more would take long
_DAYS_SHARE = 0.3  # the share of a time limit that the representative days may always use
_MOST_S = 900.0  # without a time limit, the search on the year stops after this long


def plan_job(job: Job) -> Planned:
    """Plan on every step, on representative days, or on the days and then on every step."""
    study = job.read(job.options)
    job.weigh_co2(study)
    if job.options.days == AUTO and study.timeline.calendar and job.options.day_quantile is None:
        return _plan_auto(job, study)
    if job.options.days is None:
        return job.plan(job.assemble(study), _warm_start(job, study))
    return _plan_on_days(job, job.assemble(study))


def _warm_start(job: Job, year: Study) -> Start | None:
    """Plan a few days first, which finds the binding network limits far sooner than a year."""
    usual = (job.options.method, job.options.solver) == ("auto", "highs")
    offers = year.grid.investments or any(asset.investment for asset in year.assets)
    if usual and offers and year.grid.branches and len(year.timeline) >= settings.LONG_RUN:
        with suppress(PlanError), job.clock.within(_DAYS_SHARE * job.clock.left):
            days = _read(job, USUAL_DAYS)
            if len(days.timeline) < settings.LONG_RUN:
                return job.first_design(days)
    return None


def _plan_on_days(job: Job, assembly: Assembly) -> Planned:
    planned = job.plan(assembly)
    if job.options.verify_year and assembly.study.timeline.calendar:
        return verified_on_year(job, planned)
    return planned


def _plan_auto(job: Job, days: Study) -> Planned:
    """Plan on representative days, and then on the full year if time and size allow."""
    if days.timeline.series_steps <= _SHORT * len(days.timeline):
        return job.plan(job.assemble(_read(job, None)))
    assembly, clock = job.assemble(days), job.clock
    if cause := reason_too_slow(assembly, clock):
        return _unchecked(job, job.plan(assembly), cause)
    fewer = any(unit.committed for unit in days.units) and not clock.limited
    try:
        with clock.within(
            max(clock.left - expected_seconds(assembly), _DAYS_SHARE * clock.left), strict=False
        ):
            first = job.plan(job.assemble(_read(job, _FEW_DAYS)) if fewer else assembly)
    except InfeasibleError as refusal:
        if not any(
            [
                *(asset.store for asset in days.assets),
                *(entry.needs.annual for entry in job.requirements),
            ]
        ):
            raise
        # The days may be infeasible although the year is not: a sunless day repeats for ever in
        # them, and their annual sums are estimates.
        with suppress(PlanError), clock.within(math.inf if clock.limited else _MOST_S):
            return job.plan(job.assemble(_read_year(job)), explain=False)
        setting = "on representative days"
        raise InfeasibleError(
            [violation.within(setting) for violation in refusal.violations]
        ) from None
    if not (cause := reason_too_large(first.tables, first.assembly.study.timeline)):
        try:
            with clock.within(math.inf if clock.limited else _MOST_S):
                planned = _plan_on_year(job, first)
                if planned.outcome.plan.violations and clock.past_limit:
                    raise OutOfTimeError
            return planned
        except OutOfTimeError:
            cause = "the run was interrupted" if clock.interrupted else "the time ran out"
        except SolverError:  # fall back on checking the days' design at every step
            return verified_on_year(job, job.plan(assembly) if fewer else first)
    return _unchecked(job, job.plan(assembly) if fewer and not clock.past_limit else first, cause)


def _unchecked(job: Job, days: Planned, cause: str) -> Planned:
    if job.options.verify_year:
        return verified_on_year(job, days)
    outcome = replace(days.outcome, status=job.clock.reason or days.outcome.status)
    return replace(days, outcome=outcome, unchecked=cause)


def _read_year(job: Job) -> Study:
    study = _read(job, None)
    return replace(study, options=replace(study.options, method="auto", solver="highs"))


def _read(job: Job, days: int | None) -> Study:
    with quietly():
        return job.read(replace(job.options, days=days, link_storage=False))


def _plan_on_year(job: Job, first: Planned) -> Planned:
    """Plan on every step, starting from the plan on the representative days."""
    study, days = _read_year(job), first.assembly
    start, rows = (
        Start(
            days.builds_of(first.outcome.plan.x),
            first.outcome.plan.cost,
            trusted=True,
            loses_load=days.allows_lost_load,
        ),
        days.program.rows * len(study.timeline) / len(days.timeline),
    )
    if rows > settings.HEAVY_ROWS and days.masters[0].topology_columns:
        with suppress(InfeasibleError):  # other lines may be feasible
            planned = job.plan(_with_network_of(job, study, first), start, explain=False)
            return _with_gap_of(planned, first, math.nan)  # its bound is for this network alone
    try:  # on a network, the diagnosis may also correct the master and find a plan
        planned = job.plan(job.assemble(study), start, explain=bool(study.grid.branches))
    except InfeasibleError:
        if study.grid.branches:
            raise
        with quietly():
            failing = violations_of(job.evaluate(first.tables, in_order=True))
        text = "no design holds all year. The best for the representative days does not, as "
        if failing:
            raise InfeasibleError([replace(v, text=text + v.text) for v in failing]) from None
        raise
    if planned.outcome.status != "optimal" and first.outcome.gap < planned.outcome.gap:
        return _with_gap_of(planned, first, planned.outcome.gap)
    return planned


def _with_network_of(job: Job, study: Study, days: Planned) -> Assembly:
    """Assemble the year with the lines and the feeder types fixed as in `days`."""
    x, built = days.outcome.plan.trial.x, days.outcome.plan.trial.solution.design.built
    if not (days.assembly.stages or study.hybrid or (study.grid.replaces[built] >= 0).any()):
        return job.assemble(with_lines(study, built), offered=study)
    year = job.assemble(study)
    for master, other in zip(year.masters, days.assembly.masters, strict=True):
        columns, program = master.topology_columns, year.program
        program.fix(columns, x[other.topology_columns].round())
    return year


def _with_gap_of(year: Planned, days: Planned, year_gap: float) -> Planned:
    """Report the gap of the representative days, since the year allows only a weaker bound."""
    stopped = year.outcome.status in ("time_limit", "interrupted")
    status = year.outcome.status if stopped else days.outcome.status
    timeline = days.assembly.study.timeline
    return replace(
        year,
        outcome=replace(year.outcome, gap=days.outcome.gap, status=status),
        gap_days=len(timeline.periods) // len(timeline.years),
        year_gap=year_gap if year_gap < 1 else math.nan,
    )
