"""The same net with nothing built, at the same steps."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

from ..net.inputs.rows import Net
from ..net.results.annual import end_use
from ..net.results.coverage import is_in_order
from ..net.results.duration import loses_load
from ..net.results.plan import quietly
from ..net.results.tables import Tables
from ..net.results.wording import Wording
from ..requirements.base import Requirement
from ..requirements.catalogue import from_stored, storable
from ..run.base_case import dispatch_base, falls_short
from ..run.fixed_design import with_builds
from ..run.job import Job, planned_with
from ..solve.settings import LONG_RUN
from ..study.days import AUTO
from ..study.errors import InfeasibleError, SolverError
from ..study.flows import DEFAULT_FLOW
from ..study.hybrid import INVERTER, RECTIFIER


@dataclass(frozen=True, eq=False)
class Base:
    """The results with nothing built. `tables` is None if that is no alternative to the plan."""

    tables: Tables | None
    notes: tuple[str, ...] = ()


def base_case(net: Net, plan: Tables, words: Wording) -> Base:
    """Dispatch the net under the plan's requirements, or without them if it cannot meet them."""
    if plan["build"].empty:
        return Base(plan, ("The plan builds nothing, so there is no investment to repay.",))
    stored = planned_with(net, plan)[1]
    kept = [entry for entry in stored if storable(entry)]
    notes = ["With nothing built, the planner's own constraints are left out."] * (kept != stored)
    plan_short = end_use(plan)[1]
    try:
        found = dispatch_base(partial(_run, net, plan), from_stored(kept), plan_short)
    except InfeasibleError as error:
        cause = words.sentence(error.violations[0].text)
        return _no_base(f"the net cannot serve the load within its limits: {cause}")
    except SolverError:
        return _no_base("the search for a dispatch failed or was stopped")
    tables = found.tables
    if found.without_annual:
        notes.append("With nothing built, the annual limits are left out, as they shed load.")
    if found.unmet:
        notes.append(
            "With nothing built, the requirements cannot be met, so it is run without "
            f"them: {words.sentence(found.unmet.text)}."
        )
    if plan["build"]["et"].isin([RECTIFIER, INVERTER]).any():
        notes.append("With nothing built, the converters of what exists count as paid for.")
    served, short = end_use(tables)
    load = served + short
    if falls_short(tables, plan_short):
        amount = f"{words.energy(short)} a year, or {100 * short / load:.1f} %, go unserved"
        return _no_base(f"the net cannot serve the load: {amount}")
    if short > 1e-6 * load:
        notes.append(
            f"With nothing built, {words.energy(short)} a year go unserved, at their price."
        )
    if "contingency" in tables and (losing := loses_load(tables["contingency"]).sum()):
        count = len(tables["contingency"])
        notes.append(
            f"With nothing built, the net is not secure: {losing} of {count} outages lose load."
        )
    return Base(tables, tuple(notes))


def _no_base(cause: str) -> Base:
    return Base(None, (f"There is no base case to compare with. With nothing built, {cause}.",))


def _run(net: Net, plan: Tables, requirements: list[Requirement]) -> Tables:
    options = replace(
        planned_with(net, plan)[0], verify_year=False, method="auto", flow=DEFAULT_FLOW
    )
    job, added = Job(net, options, requirements), plan["added_day"]["step"].tolist()

    def run(days: int | str | None) -> Tables:
        with quietly():
            study = job.read(replace(options, days=days), added)
        return job.verified(with_builds(study, plan["build"].iloc[:0]), requirements)

    # Try representative days first: they show far sooner if the load cannot be served.
    long = is_in_order(plan) and len(plan["step"]) >= LONG_RUN
    if long and falls_short(tables := run(AUTO), end_use(plan)[1]):
        return tables
    return run(options.days)
