"""A plan's dispatch under sampled forecast errors."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ..net.inputs.fingerprint import changed_tables
from ..net.inputs.rows import Net
from ..net.inputs.table_checksum import UNCERTAINTY
from ..net.results.plan import money
from ..net.results.printout import Statement, first_few
from ..net.results.tables import Tables
from ..net.results.terms import term
from ..net.results.wording import Wording, plan_wording
from ..net.results.years import modelled_years, of_year
from ..physics.excursions import Excursions, Limit
from ..physics.recourse import Recourse
from ..physics.topology import Topology
from ..requirements.base import Requirement
from ..requirements.security.islanding import Islanding
from ..requirements.security.n1 import N1
from ..run.fixed_design import with_builds
from ..run.job import read_as_planned
from ..run.workers import Workers
from ..solve.progress import ProgressCallback
from ..study.ageing import in_year
from ..study.arguments import is_integer_value
from ..study.arrays import Floats
from ..study.costs import fuel_factor, scenario_costs
from ..study.emissions import tonnes_per_h
from ..study.errors import InputError, Problem
from ..study.forecast import Errors
from ..study.solution import Solution
from ..study.study import Study
from .sampled_outages import SampledOutages
from .stored_plan import planned_policy, planned_solution

_NUMBERS = 400_000  # the most nodes times states in one task
_Z = 1.959964  # the normal quantile for a two-sided confidence of 95 %
_LISTED_LIMITS = 8


@dataclass(frozen=True, eq=False, repr=False)
class Risk:
    """How the dispatch of a plan performs under sampled forecast errors.

    `evaluate` returns one if it is given `samples`. Printing it gives a summary, in the same units
    as that of the plan. The attributes always use MWh and the money of the input.

    Attributes
    ----------
    annual_cost : float
        The mean over the samples, in money a year.
    unserved_mwh : float
        The mean unserved load, in MWh a year.
    violation_rate : float
        The share of samples that break the worst limit at its worst step, from 0 to 1. As the worst
        of many steps, it tends to lie above the true rate.
    summary : pandas.DataFrame
        For each `figure` of `samples`: its `mean`, the 95 % confidence interval `low, high` of that
        mean, and `std, p05, p95`.
    limits : pandas.DataFrame
        The worst step of each limit that is broken, as in `violations`, with the `hours` a year in
        which it is broken.
    violations : pandas.DataFrame
        Each limit and step at which a sample breaks it: `et, element, limit, step, rate`, and the
        95 % confidence interval `low, high` of the rate. If outages are sampled, the limit
        "outage" of an element is broken where its outage is not survived, and the limit
        "islanding" where that of the grid is not. "islanding after 2 h" is a later state of it.
    samples : pandas.DataFrame
        One row a sample: `annual_cost, unserved_mwh, violation_h`, and its `scenario` if the plan
        has scenarios.
    """

    annual_cost: float
    unserved_mwh: float
    violation_rate: float
    summary: pd.DataFrame
    limits: pd.DataFrame
    violations: pd.DataFrame
    samples: pd.DataFrame
    _wording: Wording = field(default_factory=Wording)

    def __repr__(self) -> str:
        cost, short = (
            self.summary.set_index("figure").loc[k] for k in ("annual_cost", "unserved_mwh")
        )
        words = self._wording
        low, high = (words.figure(short[end], "MWh") for end in ("low", "high"))
        lines = [
            f"Over {len(self.samples):,} samples, with 95 % confidence intervals",
            f"Annual cost {money(cost['mean'])} ({money(cost['low'])} to {money(cost['high'])}); "
            f"nine samples in ten cost {money(cost['p05'])} to {money(cost['p95'])}",
            f"Unserved load {words.energy(short['mean'])} a year ({low} to {high})",
        ]
        if self.limits.empty:
            return "\n".join([*lines, "No limit is broken"])
        worst = [
            f"{'the net' if row['et'] == 'net' else words.element(row['et'], row['element'])}, "
            f"{limit_name(row['limit'])}: {100 * row['rate']:.2f} % "
            f"({100 * row['low']:.2f} to {100 * row['high']:.2f} %) at step {row['step']}"
            for row in self.limits.head(_LISTED_LIMITS).to_dict("records")
        ]
        title = "Limits broken, each at its worst step"
        return "\n".join(lines + Statement(title, "", first_few(worst, len(self.limits))).lines())


def limit_name(limit: str) -> str:
    """The words for an entry of the column `limit`, such as "sn_mva, charging"."""
    return ", ".join(map(term, limit.split(", ")))


def sample(
    net: Net,
    plan: Tables,
    samples: Any,
    seed: Any,
    executor: Any,
    progress: ProgressCallback,
    year: int | None = None,
    outages: Any = False,
) -> Risk:
    """Monte Carlo on the modelled steps. The errors may differ from those that were planned for."""
    for name, value, least in (("samples", samples, 2), ("seed", seed, 0)):
        if not is_integer_value(value) or value < least:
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
    words = plan_wording(net, plan)
    if year is not None:
        plan, study = of_year(plan, year), in_year(study, year)
    elif known := modelled_years(plan):
        cause, remedy = (
            "errors are sampled in one year at a time",
            f"Give a year, such as {known[-1]}",
        )
        raise InputError(Problem("evaluate", None, "year", cause, remedy))
    survived = _with_outages(job.requirements, outages)
    found = simulate(study, plan, int(samples), int(seed), job.workers, job.tell, survived)
    return replace(found, _wording=words)


def _with_outages(requirements: Sequence[Requirement], outages: Any) -> list[Requirement]:
    """The requirements whose outages are sampled, by the argument `outages` of `evaluate`."""
    if not (outages is None or isinstance(outages, bool | np.bool_)):
        cause = f"{outages!r} is neither True nor False"
        raise InputError(Problem("evaluate", None, "outages", cause, "Correct it"))
    known = [own for own in requirements if isinstance(own, N1 | Islanding)]
    if outages and not known:
        cause = "the plan was made without N1 and without Islanding"
        raise InputError(Problem("evaluate", None, "outages", cause, "Leave it out"))
    return [own for own in known if (own.under_errors if outages is None else outages)]


def simulate(
    study: Study,
    plan: Tables,
    samples: int,
    seed: int,
    workers: Workers,
    tell: Callable[[str], None],
    survived: Sequence[Requirement] = (),
) -> Risk:
    """Sample the errors, and in each sample every outage of the requirements in `survived`."""
    study, timeline = with_builds(study, plan["build"]), study.timeline
    planned, vm_pu = planned_solution(study, plan)
    policy = planned_policy(Errors(study), plan, planned)
    width = max(study.grid.nodes, len(study.loads), policy.rule[0].size // len(timeline), 4)
    size = max(_NUMBERS // (width * len(timeline)), 1)
    counts = [min(size, samples - first) for first in range(0, samples, size)]
    choosing, *seeds = np.random.SeedSequence(seed).spawn(len(counts) + 1)
    topology = Topology(study.grid, study.connections, study.fixed_units, study.units)
    recourse = Recourse(topology, planned.design, planned.operation, vm_pu, policy)
    outages = SampledOutages(study, plan, survived, planned, recourse.voltage) if survived else None
    tasks = [(planned, recourse, outages, *task) for task in zip(counts, seeds, strict=True)]
    broken: dict[Limit, Floats] = defaultdict(lambda: np.zeros(len(timeline)))
    parts = []
    for done, (found, figures) in enumerate(workers.map(_sample, tasks)):
        for limit, count in found.items():
            broken[limit] += count
        parts.append(figures)
        tell(f"sampling, {(done + 1) / len(tasks):.0%}")
    chance = timeline.probabilities
    year = np.random.default_rng(choosing).choice(len(chance), samples, p=chance)
    change, unserved, hours = (
        np.concatenate(parts, axis=1)[:, np.arange(samples), year] / chance[year]
    )
    capital = plan["cost"].set_index("item")["annual_cost"]["capital"]
    cost = capital + scenario_costs(study, planned)[year] + change
    drawn = pd.DataFrame({"annual_cost": cost, "unserved_mwh": unserved, "violation_h": hours})
    summary, violations = _summary(drawn), _violations(broken, samples)
    if timeline.scenario_names:
        drawn["scenario"] = np.array(timeline.scenario_names, dtype=object)[year]
    limits = _worst_steps(violations, timeline.weight_h)
    rate = float(violations["rate"].to_numpy().max(initial=0))
    return Risk(
        float(cost.mean()), float(unserved.mean()), rate, summary, limits, violations, drawn
    )


def _worst_steps(violations: pd.DataFrame, weight_h: Floats) -> pd.DataFrame:
    """The worst step of each limit, and the expected hours a year in which it is broken."""
    keys = ["et", "element", "limit"]
    worst = violations.sort_values("rate", ascending=False, kind="stable")
    worst["hours"] = worst["rate"] * weight_h[worst["step"]]
    worst["hours"] = worst.groupby(keys)["hours"].transform("sum")
    return worst.drop_duplicates(keys, ignore_index=True)


def _sample(
    planned: Solution,
    recourse: Recourse,
    outages: SampledOutages | None,
    count: int,
    seed: np.random.SeedSequence,
) -> tuple[dict[Limit, Floats], Floats]:
    """Draw `count` samples, and count how often each limit is broken at each step.

    The second result has the shape (figure, sample, scenario). Its figures are the change of cost,
    the unserved energy and the hours with a broken limit, each weighted by probability.
    """
    errors, study = recourse.policy.errors, recourse.policy.errors.study
    timeline, operation = study.timeline, planned.operation
    drawn = errors.draw(np.random.default_rng(seed), count)
    excursions, flags = Excursions(recourse, planned, drawn), dict[Limit, np.ndarray]()
    for limit, broken in excursions.broken():
        if broken.any():
            flags[limit] = flags.get(limit, False) | broken
    in_the_intact_net = list(flags.values())
    for limit, broken in outages.failures(*excursions.as_one_run()) if outages else ():
        flags[limit] = flags.get(limit, False) | broken.reshape(count, -1)
    power, short, drift = excursions.settled
    lacking = -drift.sum(axis=0) * np.isin(timeline.steps, [day[-1] for day in timeline.days])
    usual = np.vstack([operation.power, operation.exchange]).real[:, None]
    planned_cost = _hourly(errors, planned, usual, 0 * drawn[:, :1])
    hourly = _hourly(errors, planned, power, drawn) - planned_cost
    voll = np.array([load.voll_per_mwh or 0.0 for load in study.loads])
    hourly += np.tensordot(voll, excursions.shed_mw, 1) - voll @ operation.unserved_mw
    home = recourse.island[[load.node for load in study.loads]]
    for island, missing in enumerate(short):
        hourly += missing * min(voll[(home == island) & (voll > 0)], default=0)
    for day in timeline.days:  # what storage lacks at midnight is bought at the day's mean cost
        price = max(planned_cost[0, day].sum(), 0) / max(study.total_load_mw[day].sum(), 1e-9)
        hourly[:, day] += lacking[:, day] * price / timeline.duration_h
    unserved = short.sum(axis=0) + excursions.shed_mw.sum(axis=0)
    failing = np.any([0 * unserved, *in_the_intact_net], axis=0)
    weighted = np.array([hourly, unserved, failing]) * timeline.weight_h
    return {k: v.sum(axis=0) for k, v in flags.items()}, np.add.reduceat(
        weighted, [y[0] for y in timeline.years], axis=2
    )


def _hourly(errors: Errors, planned: Solution, power: Floats, drawn: Floats) -> Floats:
    """The hourly cost of the units and grids that balance the errors, by (sample, step)."""
    study, timeline, total = errors.study, errors.study.timeline, np.zeros(power.shape[1:])
    for unit, p_mw, online in zip(study.units, power, planned.operation.online, strict=False):
        total += unit.cost.hourly(p_mw, online, online * unit.size_mw) * fuel_factor(timeline, unit)
        total += unit.store.cost_per_mwh * p_mw.clip(0) if unit.store else 0
        total += study.options.co2_price_per_t * tonnes_per_h(
            unit.footprint, p_mw, online, unit.size_mw
        )
    moved = [errors.at(sources, drawn) for sources in (errors.of_imports, errors.of_exports)]
    factor = timeline.factor("grid_price")
    for grid, p_mw, *change in zip(
        study.connections, power[len(study.units) :], *moved, strict=True
    ):
        total += p_mw * np.where(
            p_mw >= 0, *(study.prices(grid)[:, None] + np.array(change) * factor)
        )
        total += grid.cost.hourly(p_mw, np.ones_like(p_mw), 0 * p_mw) * factor
        total += study.options.co2_price_per_t * tonnes_per_h(
            grid.footprint, p_mw, np.ones(len(timeline)), 0
        )
        for steps, count in timeline.months if grid.demand_charge else ():
            peak = p_mw[:, steps].max(axis=1).clip(0)
            total[:, steps[0]] += grid.demand_charge * count * peak / timeline.weight_h[steps[0]]
    return total


def _summary(drawn: pd.DataFrame) -> pd.DataFrame:
    mean, std = drawn.mean(), drawn.std()
    error = _Z * std / np.sqrt(len(drawn))
    columns = {"mean": mean, "low": mean - error, "high": mean + error, "std": std}
    table = pd.DataFrame(columns | {"p05": drawn.quantile(0.05), "p95": drawn.quantile(0.95)})
    table.loc[table.index[1:], "low"] = table["low"].clip(lower=0)
    return table.rename_axis("figure").reset_index()


def wilson(rate: Floats, samples: int) -> tuple[Floats, Floats]:
    """The Wilson score interval of a rate, at a confidence of 95 %."""
    extra = _Z**2 / samples
    middle, half = rate + extra / 2, np.sqrt(extra * rate * (1 - rate) + extra**2 / 4)
    return ((middle - half) / (1 + extra)).clip(0), (middle + half) / (1 + extra)


def _violations(broken: dict[Limit, Floats], samples: int) -> pd.DataFrame:
    rows = [
        (*limit, k, count[k] / samples)
        for limit, count in broken.items()
        for k in np.flatnonzero(count)
    ]
    kinds = {"et": object, "element": np.int64, "limit": object, "step": np.int64, "rate": float}
    table = pd.DataFrame(rows, columns=list(kinds)).astype(kinds)
    table["low"], table["high"] = wilson(table["rate"].to_numpy(), samples)
    return table
