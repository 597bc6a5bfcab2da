"""A design dispatched at every step of the profiles."""

from __future__ import annotations

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..net.results.plan import money
from ..net.results.resilience import METRICS
from ..net.results.tables import Tables
from ..requirements.base import Requirement
from ..requirements.islanding import Islanding
from ..solve.assembly import Assembly
from ..solve.clock import Clock
from ..solve.loop import Loop
from ..study import dynamics
from ..study.arrays import Ints
from ..study.costs import demand_charges
from ..study.deadline import OutOfTimeError
from ..study.errors import InfeasibleError, SolverError, Violation
from ..study.outages import Security
from ..study.risk import WorstCase
from ..study.study import Study
from ..study.timeline import HOURS_PER_YEAR
from ..workers import Workers
from .fixed_design import on_periods, with_builds
from .tables import year_tables

_DAYS_A_TASK = 16
_EVIDENCE = {
    "island": {
        "survived_h": "survived_h",
        "shed_mwh": "island_shed_mwh",
        "penalty": "island_penalty",
    },
    "frequency": {name: name for name in METRICS},
    "ride_through": {name: f"ride_{name}" for name in dynamics.METRICS},
}
_FIRM_PRICE = 300  # times a typical price: firm load goes only if nothing else helps
_NOTICED = 1e-4  # of the typical power


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """How a plan's builds fare at every step. docs/results.md describes the tables."""

    annual_cost: float
    unserved_mwh: float
    co2_t: float
    failing_hours: float
    steps: pd.DataFrame
    dispatch: pd.DataFrame
    costs: pd.DataFrame

    @property
    def holds(self) -> bool:
        return self.failing_hours == 0

    def __repr__(self) -> str:
        failing = self.steps[self.steps["failing"]]
        if "year" in failing:
            failing = failing.assign(
                time="year " + failing["year"].astype(str) + ", " + failing["time"]
            )
        lines = [
            f"Over all {len(self.steps)} steps: annual cost {money(self.annual_cost)}, "
            f"unserved load {self.unserved_mwh:.4g} MWh a year"
            + f", {self.co2_t:,.6g} t of CO2"
            * (self.co2_t > 0),
            "The design holds at every step"
            if self.holds
            else f"It FAILS for {self.failing_hours:g} h:",
        ]
        if (shed := self.steps.get("island_shed_mwh", pd.Series([0]))).max() > 0:
            starts, most = (shed > 0).sum(), shed.max()
            lines.insert(1, f"Islands from {starts} steps shed priced load, up to {most:.4g} MWh")
        lines += [
            f"  - {time}: {cause}" for time, cause in failing[["time", "cause"]].head(5).to_numpy()
        ]
        return "\n".join(lines + [f"  ... and {len(failing) - 5} more steps"] * (len(failing) > 5))


@dataclass(frozen=True, eq=False)
class _Part:
    """Some days' results, by the steps of the whole series."""

    steps: pd.DataFrame
    dispatch: pd.DataFrame
    costs: pd.Series  # annual, as if all days were like these


def evaluate_design(
    study: Study,
    plan: Tables,
    requirements: Sequence[Requirement],
    in_order: bool,
    workers: Workers,
    tell: Callable[[str], None],
) -> Evaluation:
    """`study` has every step. Unless `in_order`, each day repeats, as a representative one does."""
    study, timeline = with_builds(study, plan["build"]), study.timeline
    periods = timeline.periods if in_order else timeline.days
    outages = plan.get("contingency", pd.DataFrame()).to_dict("records")
    known = {(row["et"], row["element"]): row["forced_mw"] for row in outages}
    size = max(_DAYS_A_TASK * len(timeline.days[0]) // len(periods[0]), 1)
    batches = [periods[first : first + size] for first in range(0, len(periods), size)]
    tasks = [
        (on_periods(study, batch), np.concatenate(batch), requirements, known) for batch in batches
    ]
    parts: list[_Part] = []
    for done, found in enumerate(workers.map(_dispatch, tasks)):
        parts += found
        tell(f"evaluating the year, {(done + 1) / len(tasks):.0%}")

    steps = pd.concat([part.steps for part in parts]).sort_values("step", ignore_index=True)
    steps = steps.assign(weight_h=timeline.weight_h, failing=steps["cause"] != "")
    steps = steps.assign(**timeline.scenario_column)
    priced = [part for part in parts if len(part.costs)]
    counts = np.array([timeline.weight_h[part.steps["step"]].sum() for part in priced])
    costs = (
        (counts / counts.sum()) @ pd.DataFrame([part.costs for part in priced])
        if priced
        else pd.Series({"operation": np.nan})
    )
    for item in ("capital", "fixed_om"):
        costs[item] = plan["cost"].set_index("item")["annual_cost"][item]
    dispatch = pd.concat([part.dispatch for part in priced] or [pd.DataFrame()], ignore_index=True)
    if "demand_charge" in costs:  # the days were solved apart, but a month has one peak
        bought = dispatch[dispatch["et"] == "ext_grid"].pivot(
            index="element", columns="step", values="p_mw"
        )
        bought = bought.reindex(
            [grid.element for grid in study.connections], columns=timeline.steps
        )
        costs["demand_charge"] = demand_charges(study, bought.fillna(0).to_numpy())
    if "islanding" in costs and any(
        isinstance(r, Islanding) and r.outages_per_year is None for r in requirements
    ):
        costs["islanding"] = steps["island_penalty"].max()
    return Evaluation(
        annual_cost=float(costs.sum(skipna=False)),
        unserved_mwh=float(steps.filter(like="unserved_").sum(axis=1) @ timeline.weight_h),
        co2_t=_annual(steps, "co2_t_per_h") if priced else np.nan,
        failing_hours=float(steps["failing"].sum() * timeline.duration_h),
        steps=steps,
        dispatch=dispatch,
        costs=costs.rename_axis("item").reset_index(name="annual_cost"),
    )


def over_the_years(years: dict[int, Evaluation], shares: Sequence[float]) -> Evaluation:
    """Steps count from 0 in each year. Hours add up; annual figures are weighted by `shares`."""
    weight, parts = np.array(shares) / sum(shares), list(years.values())

    def stacked(name: str) -> pd.DataFrame:
        frames = [getattr(own, name).assign(year=year) for year, own in years.items()]
        return pd.concat(frames, ignore_index=True)

    costs = weight @ pd.DataFrame(
        [own.costs.set_index("item")["annual_cost"] for own in parts]
    ).fillna(0)
    return Evaluation(
        annual_cost=float(weight @ [own.annual_cost for own in parts]),
        unserved_mwh=float(weight @ [own.unserved_mwh for own in parts]),
        co2_t=float(weight @ [own.co2_t for own in parts]),
        failing_hours=sum(own.failing_hours for own in parts),
        steps=stacked("steps"),
        dispatch=stacked("dispatch"),
        costs=costs.rename_axis("item").reset_index(name="annual_cost"),
    )


def _annual(steps: pd.DataFrame, column: str) -> float:
    """Steps without a dispatch count as average ones."""
    known = steps.dropna(subset=column)
    return float(np.average(known[column], weights=known["weight_h"]) * HOURS_PER_YEAR)


def _with_all_load_priced(study: Study, price: float) -> Study:
    loads = tuple(replace(load, voll_per_mwh=load.voll_per_mwh or price) for load in study.loads)
    # Cheaper than the electricity that it would take, so that it is the one to go.
    thermal = tuple(
        replace(own, voll_per_mwh=own.voll_per_mwh or price / 10) for own in study.thermal_loads
    )
    options = replace(study.options, method="auto", time_limit_s=None)
    return replace(study, loads=loads, thermal_loads=thermal, options=options)


def _dispatch(
    study: Study,
    steps: Ints,
    requirements: Sequence[Requirement],
    known: dict[tuple[str, int], float],
) -> list[_Part]:
    price = _FIRM_PRICE * max(
        [study.price_scale, *((load.voll_per_mwh or 0) / 30 for load in study.loads)]
    )
    lenient = _with_all_load_priced(study, price)
    loop = Loop(Assembly(lenient, requirements), Clock(None, None, logging.DEBUG), True)
    try:
        outcome = loop.run()
    except InfeasibleError as error:
        broken = loop.feasibility.broken or error.violations
        return _around_the_infeasible(study, steps, requirements, known, broken)
    except SolverError as error:  # a day whose corrections do not converge is not shown to hold
        if isinstance(error, OutOfTimeError) or not loop.feasibility.broken:
            raise
        return _around_the_infeasible(study, steps, requirements, known, loop.feasibility.broken)

    tables = year_tables(
        study, outcome.plan.years[0]
    )  # at the user's prices, where firm load has none
    firm = np.array([load.voll_per_mwh is None for load in study.loads], dtype=bool)
    shed = outcome.plan.trial.solution.operation.unserved_mw
    short, cause = shed[firm].sum(axis=0), np.full(len(steps), "", dtype=object)
    severity = np.zeros(len(steps))
    for evidence in (verdict.evidence for verdict in outcome.plan.years[0].verdicts):
        for survival in evidence.survivals if isinstance(evidence, Security) else ():
            outage = survival.outage
            extra = survival.forced_mw - 1.01 * known.get((outage.et, outage.element), 0)
            for k in np.flatnonzero(extra > np.maximum(severity, _NOTICED * study.power_scale)):
                cause[k], severity[k] = (
                    f"{outage.setting}, {survival.forced_mw[k]:.4g} MW are lost",
                    extra[k],
                )
    costs = tables["cost"].set_index("item")["annual_cost"]
    for evidence in (verdict.evidence for verdict in outcome.plan.years[0].verdicts):
        if isinstance(evidence, WorstCase):
            more = evidence.operation.unserved_mw[firm].sum(axis=0)
            costs["worst_case"] -= price * (more - short) @ study.timeline.weight_h
            for k in np.flatnonzero(more > _NOTICED * study.power_scale):
                cause[k] = f"in a worst case, {more[k]:.4g} MW of firm load are not served"
                severity[k] += more[k]
    for k in np.flatnonzero(short > _NOTICED * study.power_scale):
        cause[k], severity[k] = (
            f"{short[k]:.4g} MW of firm load are not served",
            severity[k] + short[k],
        )
    for own, mw in zip(
        study.thermal_loads, outcome.plan.trial.solution.thermal.unserved_mw, strict=True
    ):
        for k in np.flatnonzero(mw > _NOTICED * study.power_scale) if not own.voll_per_mwh else ():
            cause[k] = cause[k] or f"{mw[k]:.4g} MW of {own.et} {own.element} are not served"
            severity[k] += mw[k]
    for violation in outcome.plan.violations:
        cause[slice(None) if violation.step is None else violation.step] = violation.text
    table = tables["step"].drop(columns="period").assign(step=steps, cause=cause, short_mw=severity)
    for name, columns in _EVIDENCE.items():
        if name in tables:
            table = table.join(tables[name][list(columns)].rename(columns=columns))
    dispatch = tables["dispatch"].assign(step=steps[tables["dispatch"]["step"]])
    table["unserved_thermal_mw"] = outcome.plan.trial.solution.thermal.unserved_mw.sum(axis=0)
    return [_Part(table, dispatch, costs)]


def _around_the_infeasible(
    study: Study,
    steps: Ints,
    requirements: Sequence[Requirement],
    known: dict[tuple[str, int], float],
    broken: Sequence[Violation],
) -> list[_Part]:
    """Days that no shedding mends are named and have no dispatch; the others are solved anew."""
    timeline, cause = study.timeline, np.full(len(steps), "", dtype=object)
    for violation in broken:
        cause[slice(None) if violation.step is None else violation.step] = violation.text
    good = [period for period in timeline.periods if not any(cause[period])]
    rest = np.concatenate([np.empty(0, dtype=np.int64), *good])
    columns = {"step": steps, "time": timeline.times, "duration_h": timeline.duration_h}
    table = pd.DataFrame(columns).assign(
        load_mw=study.total_load_mw, unserved_mw=np.nan, cause=cause, short_mw=0.0
    )
    failed = _Part(table.drop(index=rest), pd.DataFrame(), pd.Series(dtype=float))
    return [
        failed,
        *(_dispatch(on_periods(study, good), steps[rest], requirements, known) if good else []),
    ]
