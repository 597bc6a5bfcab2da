"""A design dispatched at every step of the profiles."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ..net.results.plan import cost_rows, money
from ..net.results.printout import Statement, first_few, html_output, html_statements, html_table
from ..net.results.tables import Tables
from ..net.results.wording import Wording
from ..requirements.base import Requirement
from ..requirements.security.islanding import Islanding
from ..solve.settings import LONG_RUN
from ..study.costs import demand_charges
from ..study.errors import Violation
from ..study.study import Study
from ..study.timeline import HOURS_PER_YEAR
from .fixed_design import on_periods, with_builds
from .fixed_dispatch import Part, dispatch_steps
from .workers import Workers

_DAYS_A_TASK = 16
# Buses times steps in one task with unit commitment, which is quicker for many days at once.
_COMMITTED_BUS_STEPS = 400_000
_LISTED_STEPS = 5


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """How the builds of a plan perform at every step of the profiles.

    `evaluate` returns one. Printing it gives a summary, which a notebook shows as tables, in the
    same units as the summary of the plan. The attributes always use MW, MWh and the money of the
    input. For a plan over many years, the tables have a column `year`, hours are summed over the
    modelled years, and annual figures are levelised.

    Attributes
    ----------
    annual_cost : float
        Money a year, as in a `Plan`. Firm load that is not served has no price. A day without a
        feasible dispatch counts as an average day, and the cost is NaN if no day has one.
    unserved_mwh : float
        Electricity, heat and cooling that are shed, firm or priced, in MWh a year.
    co2_t : float
        CO2 in tonnes a year.
    failing_hours : float
        The hours in which firm load is shed, a limit is broken, or an outage loses more load than
        it does in the plan.
    steps : pandas.DataFrame
        As in a `Plan`, with `failing`, its `cause` in words, `short_mw` and `unserved_thermal_mw`.
        `Islanding`, `FrequencyLimits` and `RideThrough` add their figures; see docs/results.md.
    dispatch : pandas.DataFrame
        As in a `Plan`, for every step that has a feasible dispatch.
    costs : pandas.DataFrame
        `item, annual_cost`, as in a `Plan`.
    missed : tuple of str
        In words, the annual limits that no dispatch of this design keeps.
    holds : bool
        Whether no step fails and no annual limit is missed. It can be true for a plan that is not
        secure.
    """

    annual_cost: float
    unserved_mwh: float
    co2_t: float
    failing_hours: float
    steps: pd.DataFrame
    dispatch: pd.DataFrame
    costs: pd.DataFrame
    missed: tuple[str, ...] = ()
    _wording: Wording = field(default_factory=Wording)
    _outages: int = 0  # how many the plan covers
    _losing_outages: int = 0  # how many of them lose load in the plan

    @property
    def holds(self) -> bool:
        """Whether no step fails and no annual limit is missed.

        Load that an outage already loses in the plan is no failure, so this can be true for a plan
        that is not secure. `Plan.secure` tells that.

        Returns
        -------
        bool
        """
        return self.failing_hours == 0 and not self.missed

    def __repr__(self) -> str:
        lines = [line for statement in self._statements() for line in statement.lines()]
        return "\n".join([self._title(), *lines])

    def _repr_html_(self) -> str:
        return html_output(
            html_table(self._title(), ("Item", "Cost a year"), cost_rows(self.costs)),
            html_statements(self._statements()),
        )

    def _title(self) -> str:
        known = np.isfinite(self.annual_cost)
        return (
            f"Over all {len(self.steps)} steps: "
            f"annual cost {money(self.annual_cost) if known else 'unknown'}, "
            f"unserved load {self._wording.energy(self.unserved_mwh)} a year"
            + f", {self.co2_t:,.6g} t of CO2"
            * (self.co2_t > 0)
        )

    def _statements(self) -> Iterator[Statement]:
        words = self._wording
        if self._losing_outages:
            text = f"{self._losing_outages} of {self._outages} outages lose load in the plan"
            yield Statement("NOT SECURE", text)
        shed = self.steps.get("island_shed_mwh", pd.Series([0]))
        if starts := int((shed > 0).sum()):
            text = f"up to {words.energy(shed.max())}, if the grid fails at any of {starts} steps"
            yield Statement("Islanding SHEDS priced load", text)
        if self.failing_hours:
            yield Statement(f"It FAILS for {self.failing_hours:g} h", "", self._failing_steps())
        elif self._losing_outages or starts:
            yield Statement("Apart from that, the design holds at every step")
        else:
            yield Statement("The design holds at every step")
        for text in self.missed:
            yield Statement("Over the year it FAILS", words.sentence(text))

    def _failing_steps(self) -> list[str]:
        failing = self.steps[self.steps["failing"]]
        first = [
            (f"year {row['year']}, " if "year" in row else "")
            + f"{row['time']}: {self._wording.sentence(row['cause'])}"
            for row in failing.head(_LISTED_STEPS).to_dict("records")
        ]
        return first_few(first, len(failing), "steps")


def violations_of(year: Evaluation) -> list[Violation]:
    texts = [f"over the whole year, {text}" for text in year.missed]
    for first in year.steps[year.steps["failing"]].head(1).to_dict("records"):
        texts.insert(
            0, f"it still fails for {year.failing_hours:g} h; at {first['time']}, {first['cause']}"
        )
    return [Violation("year", "net", None, None, year.failing_hours, text) for text in texts]


def evaluate_design(
    study: Study,
    plan: Tables,
    requirements: Sequence[Requirement],
    in_order: bool,
    workers: Workers,
    tell: Callable[[str], None],
) -> Evaluation:
    """Dispatch the builds of `plan` at every step of `study`, in batches of days.

    Unless `in_order`, each day is cyclic, as a representative day is.
    """
    study, timeline = with_builds(study, plan["build"]), study.timeline
    periods = timeline.periods if in_order else timeline.days
    outages = plan.get("contingency", pd.DataFrame()).to_dict("records")
    known = {
        (row["et"], row["element"]): (
            row["forced_mw"],
            np.nan_to_num(row.get("sustain_shed_mwh", 0)),
            np.fmax(row.get("error_shed_mw", 0), row["forced_mw"]),
        )
        for row in outages
    }
    steps_a_task = _DAYS_A_TASK * len(timeline.days[0])
    if any(entry.needs.annual for entry in requirements):
        steps_a_task = len(timeline)
    elif any(unit.committed for unit in study.units) and len(timeline) >= LONG_RUN:
        steps_a_task = max(_COMMITTED_BUS_STEPS // study.grid.nodes, steps_a_task)
    size = max(steps_a_task // len(periods[0]), 1) + (steps_a_task == len(timeline)) * len(periods)
    batches = [periods[first : first + size] for first in range(0, len(periods), size)]
    # A single task runs in this process, so it can report its own progress.
    own = (requirements, known, tell if len(batches) == 1 else None)
    tasks = [(on_periods(study, batch), np.concatenate(batch), *own) for batch in batches]
    parts: list[Part] = []
    for done, found in enumerate(workers.map(dispatch_steps, tasks)):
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
    if "demand_charge" in costs:  # the days were solved separately, but a month has one peak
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
        missed=tuple(text for part in parts for text in part.missed),
    )


def over_the_years(years: dict[int, Evaluation], shares: Sequence[float]) -> Evaluation:
    """Join the evaluations of several years, in each of which the steps count from 0.

    Failing hours are summed, and annual figures are weighted by `shares`.
    """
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
        missed=tuple(
            f"in year {year}, {text}" for year, own in years.items() for text in own.missed
        ),
    )


def _annual(steps: pd.DataFrame, column: str) -> float:
    """The annual total of an hourly column. Steps without a dispatch count as average ones."""
    known = steps.dropna(subset=column)
    return float(np.average(known[column], weights=known["weight_h"]) * HOURS_PER_YEAR)
