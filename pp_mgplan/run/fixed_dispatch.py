"""The dispatch of a fixed design over some steps, with the cause of each step that fails."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..net.results.resilience import METRICS
from ..requirements.base import Requirement
from ..solve.assembly import Assembly
from ..solve.clock import Clock
from ..solve.loop import Loop, Outcome
from ..solve.settings import LONG_RUN
from ..study import deadline, dynamics
from ..study.arrays import Floats, Ints
from ..study.deadline import OutOfTimeError
from ..study.errors import InfeasibleError, SolverError, Violation
from ..study.outages import LostUnderErrors, Security, Sustained
from ..study.risk import WorstCase
from ..study.study import Study
from ..study.thermal import ThermalSecurity
from .fixed_design import on_periods
from .result_tables import year_tables

_EVIDENCE = {
    "island": {
        "survived_h": "survived_h",
        "shed_mwh": "island_shed_mwh",
        "penalty": "island_penalty",
    },
    "frequency": {name: name for name in METRICS},
    "ride_through": {name: f"ride_{name}" for name in dynamics.METRICS},
}
# by outage: the MW at once, the MWh in all, and the MW at once under forecast errors
AcceptedLoss = dict[tuple[str, int], tuple[float, float, float]]
_NO_LOSS = 0.0, 0.0, 0.0
_FIRM_PRICE = 300  # times the typical price, so that firm load is shed only as a last resort
_NEGLIGIBLE = 1e-4  # share of the typical power below which a shortfall is ignored
_VOLL_DIVISOR = 30  # keeps firm load's price at least ten times any value of lost load
_THERMAL_DIVISOR = 10  # firm thermal load is priced at this fraction of firm electric load
_ACCEPTED_MARGIN = 1.01  # an outage fails once it loses this multiple of what the plan accepted


@dataclass(frozen=True, eq=False)
class Part:
    """The results of some days, numbered by the steps of the full series."""

    steps: pd.DataFrame
    dispatch: pd.DataFrame
    costs: pd.Series  # annual, as if all days were like these
    missed: Sequence[str] = ()  # the annual limits that are not met


def _with_all_load_priced(study: Study, price: float) -> Study:
    loads = tuple(replace(load, voll_per_mwh=load.voll_per_mwh or price) for load in study.loads)
    # Thermal load is cheaper to shed than the electricity that it needs, so it is shed first.
    thermal = tuple(
        replace(load, voll_per_mwh=load.voll_per_mwh or price / _THERMAL_DIVISOR)
        for load in study.thermal_loads
    )
    return replace(study, loads=loads, thermal_loads=thermal)


def dispatch_steps(
    study: Study,
    steps: Ints,
    requirements: Sequence[Requirement],
    accepted: AcceptedLoss,
    tell: Callable[[str], None] | None = None,
) -> list[Part]:
    """Dispatch a fixed design, under its original requirements if that is feasible.

    Otherwise firm load may be shed at a high price, which shows where the design fails, and annual
    limits are measured but not enforced. `steps` are the step numbers in the full series.
    `accepted` is the load that the plan allows each outage to lose.
    """
    study = replace(study, options=replace(study.options, method="auto", time_limit_s=None))
    clock = Clock(
        None, tell and (lambda now: tell(f"evaluating the year: {now.phase}")), logging.DEBUG
    )
    annual = [entry for entry in requirements if entry.needs.annual]
    if annual or len(steps) >= LONG_RUN:  # otherwise a separate attempt saves nothing
        loop = Loop(Assembly(study, requirements), clock, True)
        loop.feasibility.explains = False
        with suppress(InfeasibleError, SolverError):
            if not (outcome := loop.run()).plan.violations:
                return [_part(study, steps, outcome, accepted, 0.0)]
        deadline.check()
    return _with_shedding(
        study, steps, [r for r in requirements if not r.needs.annual], accepted, clock, annual
    )


def _with_shedding(
    study: Study,
    steps: Ints,
    requirements: Sequence[Requirement],
    accepted: AcceptedLoss,
    clock: Clock,
    annual: Sequence[Requirement],
) -> list[Part]:
    price = _FIRM_PRICE * max(
        [study.price_scale, *((load.voll_per_mwh or 0) / _VOLL_DIVISOR for load in study.loads)]
    )
    lenient = _with_all_load_priced(study, price)
    loop = Loop(Assembly(lenient, requirements), clock, True)
    try:
        outcome = loop.run()
    except (InfeasibleError, SolverError) as error:
        # A day whose AC corrections do not converge is not proven feasible, so it fails too.
        broken = loop.feasibility.broken or getattr(error, "violations", [])
        if isinstance(error, OutOfTimeError) or not broken:
            raise
        failed, *rest = _around_the_infeasible(study, steps, requirements, accepted, broken)
        return [replace(failed, missed=[_unknown(entry) for entry in annual]), *rest]
    part, solution = _part(study, steps, outcome, accepted, price), outcome.plan.trial.solution
    measured = [(entry, entry.missed(study, solution)) for entry in annual]
    missed = [text for _, texts in measured for text in texts or ()]
    if any(part.steps["cause"]) or missed:
        missed += [_unknown(entry) for entry, texts in measured if texts is None]
    else:
        missed += [
            f"no dispatch keeps your {type(entry).__name__}"
            for entry, texts in measured
            if texts is None
        ]
    return [replace(part, missed=missed)]


def _unknown(entry: Requirement) -> str:
    return f"{type(entry).__name__} could not be checked, as the design fails otherwise"


def _outage_losses(outcome: Outcome, accepted: AcceptedLoss) -> Iterator[tuple[Floats, float, str]]:
    """Yield each outage's loss by step, its accepted loss, and a template for the message."""
    for evidence in (verdict.evidence for verdict in outcome.plan.years[0].verdicts):
        for survival in evidence.survivals if isinstance(evidence, Security) else ():
            allowed = accepted.get((survival.outage.et, survival.outage.element), _NO_LOSS)[0]
            yield survival.forced_mw, allowed, survival.outage.setting + ", {:.4g} MW are lost"
        if isinstance(evidence, LostUnderErrors):
            for outage, mw in evidence.forced_mw.items():
                template = f"{outage.setting} with forecast errors" + ", {:.4g} MW are lost"
                yield mw, accepted.get((outage.et, outage.element), _NO_LOSS)[2], template
            for outage, mwh in evidence.sustained_mwh.items():
                template = f"{outage.setting} with forecast errors" + ", {:.4g} MWh are lost"
                yield mwh, accepted.get((outage.et, outage.element), _NO_LOSS)[1], template
        if isinstance(evidence, ThermalSecurity):
            for (et, element), mwh in evidence.lost_mwh.items():
                setting = f"within {evidence.hours:g} h after the outage of {et} {element}"
                yield mwh, 0.0, setting + ", {:.4g} MWh of critical heat or cooling are lost"
        if isinstance(evidence, Sustained):
            for outage, mwh in evidence.shed_mwh.items():
                template = f"within {evidence.hours:g} h {outage.setting}" + ", {:.4g} MWh are lost"
                yield mwh, accepted.get((outage.et, outage.element), _NO_LOSS)[1], template


def _part(
    study: Study, steps: Ints, outcome: Outcome, accepted: AcceptedLoss, price: float
) -> Part:
    """Tabulate an outcome. `price` is the penalty that was put on shedding firm load."""
    # The tables use the user's prices, in which firm load has no value of lost load.
    tables = year_tables(study, outcome.plan.years[0])
    firm = np.array([load.voll_per_mwh is None for load in study.loads], dtype=bool)
    shed = outcome.plan.trial.solution.operation.unserved_mw
    short, cause = shed[firm].sum(axis=0), np.full(len(steps), "", dtype=object)
    severity = np.zeros(len(steps))
    for lost, allowed, template in _outage_losses(outcome, accepted):
        extra = lost - _ACCEPTED_MARGIN * allowed
        for k in np.flatnonzero(extra > np.maximum(severity, _NEGLIGIBLE * study.power_scale)):
            cause[k], severity[k] = template.format(lost[k]), extra[k]
    costs = tables["cost"].set_index("item")["annual_cost"]
    for evidence in (verdict.evidence for verdict in outcome.plan.years[0].verdicts):
        if isinstance(evidence, WorstCase):
            more = evidence.operation.unserved_mw[firm].sum(axis=0)
            costs["worst_case"] -= price * (more - short) @ study.timeline.weight_h
            for k in np.flatnonzero(more > _NEGLIGIBLE * study.power_scale):
                cause[k] = f"in a worst case, {more[k]:.4g} MW of firm load are not served"
                severity[k] += more[k]
    for k in np.flatnonzero(short > _NEGLIGIBLE * study.power_scale):
        cause[k], severity[k] = (
            f"{short[k]:.4g} MW of firm load are not served",
            severity[k] + short[k],
        )
    for thermal, mw in zip(
        study.thermal_loads, outcome.plan.trial.solution.thermal.unserved_mw, strict=True
    ):
        for k in (
            np.flatnonzero(mw > _NEGLIGIBLE * study.power_scale) if not thermal.voll_per_mwh else ()
        ):
            cause[k] = (
                cause[k] or f"{mw[k]:.4g} MW of {thermal.et} {thermal.element} are not served"
            )
            severity[k] += mw[k]
    for violation in outcome.plan.violations:
        cause[slice(None) if violation.step is None else violation.step] = violation.text
    table = tables["step"].drop(columns="period").assign(step=steps, cause=cause, short_mw=severity)
    for name, columns in _EVIDENCE.items():
        if name in tables:
            table = table.join(tables[name][list(columns)].rename(columns=columns))
    dispatch = tables["dispatch"].assign(step=steps[tables["dispatch"]["step"]])
    table["unserved_thermal_mw"] = outcome.plan.trial.solution.thermal.unserved_mw.sum(axis=0)
    return Part(table, dispatch, costs)


def _around_the_infeasible(
    study: Study,
    steps: Ints,
    requirements: Sequence[Requirement],
    accepted: AcceptedLoss,
    broken: Sequence[Violation],
) -> list[Part]:
    """Mark the days that are infeasible even with shedding, and solve the others again."""
    timeline, cause = study.timeline, np.full(len(steps), "", dtype=object)
    for violation in broken:
        cause[slice(None) if violation.step is None else violation.step] = violation.text
    good = [period for period in timeline.periods if not any(cause[period])]
    rest = np.concatenate([np.empty(0, dtype=np.int64), *good])
    columns = {"step": steps, "time": timeline.times, "duration_h": timeline.duration_h}
    table = pd.DataFrame(columns).assign(
        load_mw=study.total_load_mw, unserved_mw=np.nan, cause=cause, short_mw=0.0
    )
    failed = Part(table.drop(index=rest), pd.DataFrame(), pd.Series(dtype=float))
    return [
        failed,
        *(
            dispatch_steps(on_periods(study, good), steps[rest], requirements, accepted)
            if good
            else []
        ),
    ]
