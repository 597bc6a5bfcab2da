"""`Plan`, and reading it back from the result tables of a net."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from ...study.errors import InputError, PlanWarning, Problem
from ...study.hybrid import FEEDER
from ..inputs.fingerprint import changed_tables
from ..inputs.labels import exists
from ..inputs.options import check_format, option_values
from ..inputs.rows import Net, check_net, flagged
from ..inputs.schema import BUILDABLE
from .annual import known_total
from .coverage import coverage, gap_words
from .duration import loses_load, span
from .printout import Statement, aligned, first_few, html_output, html_statements, html_table
from .promises import promises
from .queries import QUERY, client_queries
from .tables import LAYOUTS, PREFIX, Tables, table
from .terms import cost_item
from .trips import stored_trips
from .wording import Wording, element_name, plan_wording

# An outage is listed with the energy that it loses later, if the power that it loses at once is
# below this many MW for each of those MWh.
_BESIDE_LATER_LOSS = 0.01
_LISTED_OUTAGES = 10
NO_BOUND = 1e9  # stands for an infinite gap, which JSON cannot hold
_ENDINGS = {
    "stalled": "; the search had stopped making progress",
    "time_limit": "; stopped at the time limit",
    "interrupted": "; interrupted",
}


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """A design, its dispatch, and the evidence that it holds.

    `run_plan` and `read_plan` return one. Printing it gives a summary, which a notebook shows as
    tables. The summary uses kW and kWh if the peak load is below 1 MW. The attributes always use
    MW, MWh and the money of the input. In a table, `et` and `element` are the name of a table of
    the net and the index of a row in it. A table that does not apply to the plan is empty.

    Attributes
    ----------
    annual_cost : float
        The annuity of the capital, fixed O&M and operation, in money a year. For a plan over many
        years it is levelised.
    gap : float
        The optimality gap, (cost - lower bound) / cost: the share by which another plan could be
        cheaper. It is 1e9 if no bound is known.
    status : str
        "optimal" if the gap is within the one asked for; else "stalled", "time_limit" or
        "interrupted".
    verified : bool
        Whether AC power flow meets every limit at every modelled step and after every outage that
        was asked for. If not, `violations` says why.
    secure : bool
        Whether the plan is verified and no outage that was asked for loses load. With storage, this
        covers only the `hold_h` of `N1`; `N1(sustain_h=...)` plans for longer outages.
    co2_t : float
        CO2 in tonnes a year. Sources without a CO2 factor are left out; NaN if that leaves none.
    builds : pandas.DataFrame
        What is built: `et, element, bus, size_mw, size_mwh, capex, annual_cost, lifetime_years`,
        and `build_year` in a plan over many years.
    steps : pandas.DataFrame
        The modelled steps: `step, time, period, duration_h, weight_h, load_mw, unserved_mw,
        loss_mw, min_vm_pu, max_vm_pu, max_loading_percent, co2_t_per_h`. `weight_h` is the number
        of hours in a year that the step stands for.
    dispatch : pandas.DataFrame
        Each unit and external grid at each step: `step, et, element, p_mw, q_mvar, on, e_mwh,
        vm_pu, slack`. Storage is positive when it charges, and `e_mwh` is at the end of the step.
    costs : pandas.DataFrame
        `item, annual_cost`. The items sum to `annual_cost`.
    unserved : pandas.DataFrame
        Load that is shed: `step, et, element, p_mw, share`.
    violations : pandas.DataFrame
        Why the plan is not verified: `kind, et, element, step, text`.
    contingencies : pandas.DataFrame
        One row an outage: `et, element, worst_step, shed_mw, min_vm_pu, max_loading_percent,
        max_vm_pu, mean_shed_mw, forced_mw, sustained_h, sustain_shed_mwh, error_shed_mw`. See
        docs/security.md.
    reserve : pandas.DataFrame
        With `N1`, the largest source that could fail at each step and what the others could add:
        `step, et, element, largest_loss_mw, reserve_mw`.
    islanding : pandas.DataFrame
        With `Islanding`, one row for each step at which the grid could fail: `step, survived_h,
        all_load_h, shed_mwh, penalty, min_vm_pu, max_vm_pu, max_loading_percent, moved_mwh`.
    frequency : pandas.DataFrame
        With `FrequencyLimits`, the worst event at each step: `step, et, element, lost_mw,
        rocof_hz_per_s, nadir_hz, steady_hz`.
    ride_through : pandas.DataFrame
        With `RideThrough`, one row a step and one column for each of its limits.
    trips : pandas.DataFrame
        With `RideThrough`, the converters that trip: `step, et, element, time_s, cause, p_mw`.
    shifts : pandas.DataFrame
        Shiftable loads: `step, et, element, p_mw, q_mvar, shift_mw`.
    scenarios : pandas.DataFrame
        With `Stochastic`: `name, probability, annual_cost, unserved_mwh`.
    participation : pandas.DataFrame
        The shares in which sources balance forecast errors: `step, et, element, p_share, q_share`.
    rules : pandas.DataFrame
        The linear response of sources to each forecast error: `step, et, element, error, lag,
        p_mw`.
    worst_case : pandas.DataFrame
        With `Robust`, one row a day: `period, extra_cost, signalled_cost, bound, safe, proven,
        unserved_mwh`. See docs/uncertainty.md.
    thermal : pandas.DataFrame
        Heat and cooling: `step, et, element, bus, carrier, p_mw, input_mw, e_mwh, dumped_mw,
        unserved_mw`. `p_mw` is what enters the bus.
    emissions : pandas.DataFrame
        `co2_t, served_mwh, renewable_share, weight_price_per_t`, for each scenario and modelled
        year.
    years : pandas.DataFrame
        In a plan over many years, each `year`, whether it is `modelled`, and its peak load, energy,
        fuel, CO2 and cost items.
    feeders : pandas.DataFrame
        Each feeder that may become DC: `line, type, link_mw, dc_share`.
    """

    annual_cost: float
    gap: float
    status: str
    verified: bool
    secure: bool
    co2_t: float
    builds: pd.DataFrame
    steps: pd.DataFrame
    dispatch: pd.DataFrame
    costs: pd.DataFrame
    unserved: pd.DataFrame
    violations: pd.DataFrame
    contingencies: pd.DataFrame
    reserve: pd.DataFrame
    islanding: pd.DataFrame
    frequency: pd.DataFrame
    ride_through: pd.DataFrame
    trips: pd.DataFrame
    shifts: pd.DataFrame
    scenarios: pd.DataFrame
    participation: pd.DataFrame
    rules: pd.DataFrame
    worst_case: pd.DataFrame
    thermal: pd.DataFrame
    emissions: pd.DataFrame
    years: pd.DataFrame
    feeders: pd.DataFrame
    _promises: tuple[Statement, ...] = ()
    _queries: tuple[str, ...] = ()
    _checked: str = ""
    _gap: str = ""
    _year_cost: float = math.nan
    _sustain_h: float = 0.0
    _names: dict[tuple[str, int], str] = field(default_factory=dict)
    _wording: Wording = field(default_factory=Wording)

    def __repr__(self) -> str:
        lines = [self._cost_title(), *aligned(cost_rows(self.costs))]
        lines += [self._build_title(), *aligned(self._build_rows())]
        return "\n".join(lines + [line for own in self._statements() for line in own.lines()])

    def _repr_html_(self) -> str:
        return html_output(
            html_table(self._cost_title(), ("Item", "Cost a year"), cost_rows(self.costs)),
            html_table(self._build_title(), ("Build", "Size", "Capital"), self._build_rows()),
            html_statements(self._statements()),
        )

    def _cost_title(self) -> str:
        levelised = f", levelised over {len(self.years)} years" * bool(len(self.years))
        ending = _ENDINGS.get(self.status, "")
        return f"Annual cost {money(self.annual_cost)}{levelised} ({self._gap}{ending})"

    def _build_title(self) -> str:
        if self.builds.empty:
            return "Build nothing"
        return f"Build, for a capital of {money(self.builds['capex'].sum())}"

    def _build_rows(self) -> list[tuple[str, str, str]]:
        rows, words = [], self._wording
        for row in self.builds.to_dict("records"):
            key = row["et"], row["element"]
            what = self._names.get(key) or words.element(*key)
            what = f"year {row['build_year']}: {what}" if "build_year" in row else what
            size = words.size(row["size_mw"], row["size_mwh"], ", ") * pd.notna(row["size_mw"])
            rows.append((what, size, money(row["capex"])))
        return rows

    def _statements(self) -> list[Statement]:
        queries = [Statement(QUERY, text) for text in self._queries]
        checked = Statement("Hours checked", self._checked)
        return [*self._unserved(), checked, *self._verdicts(), *queries]

    def _unserved(self) -> Iterator[Statement]:
        weight_h, thermal = self.steps["weight_h"].to_numpy(), self.thermal
        for what, mwh in (
            ("load", self.steps["unserved_mw"] @ weight_h),
            ("heat and cooling", thermal["unserved_mw"].fillna(0) @ weight_h[thermal["step"]]),
        ):
            if mwh > 1e-6:
                yield Statement(f"Unserved {what}", f"{self._wording.energy(mwh)} a year")

    def _verdicts(self) -> Iterator[Statement]:
        steps = self.steps
        if not self.verified:
            causes = [self._wording.sentence(text) for text in self.violations["text"]]
            yield Statement("NOT VERIFIED by AC power flow", "", causes)
            return
        yield Statement(
            f"Verified by AC power flow at all {len(steps)} modelled steps",
            f"{steps['min_vm_pu'].min():.3f} to {steps['max_vm_pu'].max():.3f} pu, "
            f"loading up to {steps['max_loading_percent'].max():.0f} %",
        )
        yield from (*self._security(), *self._resilience(), *self._promises)
        if math.isfinite(self._year_cost):
            losing = bool(loses_load(self.contingencies).any())
            apart = ", apart from the load that outages lose" * losing
            text = f"it then costs {money(self._year_cost)} a year"
            yield Statement(f"Holds at every step of the profiles{apart}", text)

    @property
    def _secure_title(self) -> str:
        """For outages that lose no load. The plan may still lack a proof under the errors."""
        unproven = not self.secure and not loses_load(self.contingencies).any()
        return "Secure at the forecast" if unproven else "Secure"

    def _security(self) -> Iterator[Statement]:
        outages = self.contingencies[self.contingencies["et"] != "island"]
        losing = outages[loses_load(outages)].sort_values("shed_mw", ascending=False, kind="stable")
        if len(losing):
            worst = [self._loss(row) for row in losing.head(_LISTED_OUTAGES).to_dict("records")]
            text = f"{len(losing)} of {len(outages)} outages lose load"
            yield Statement("NOT SECURE", text, first_few(worst, len(losing)))
        elif len(outages):
            yield Statement(
                self._secure_title, f"none of {len(outages)} outages loses load at any step"
            )

    def _loss(self, outage: dict[Any, Any]) -> str:
        words, later_mwh = self._wording, np.nan_to_num(outage.get("sustain_shed_mwh", 0))
        name = words.element(outage["et"], outage["element"])
        error_mw = np.nan_to_num(outage.get("error_shed_mw", 0))
        if error_mw > max(outage["shed_mw"], _BESIDE_LATER_LOSS * later_mwh):
            return f"{name}: up to {words.power(error_mw)} under the forecast errors"
        if outage["shed_mw"] > _BESIDE_LATER_LOSS * later_mwh:
            return f"{name}: up to {words.power(outage['shed_mw'])}, at step {outage['worst_step']}"
        return f"{name}: up to {words.energy(later_mwh)} within {span(self._sustain_h)}"

    def _resilience(self) -> Iterator[Statement]:
        if len(islands := self.islanding):
            hours = (self.contingencies["et"] == "island").sum() * self.steps["duration_h"].iloc[0]
            if shedding := (islands["shed_mwh"] > 0).sum():
                most = self._wording.energy(islands["shed_mwh"].max())
                yield Statement(
                    f"Islanding for {hours:g} h SHEDS priced load",
                    f"up to {most}, if the grid fails at any of {shedding} of {len(islands)} steps",
                )
            else:
                text = f"all load is carried for {hours:g} h if the grid fails at any step"
                if "moved_mwh" in islands and (moved := islands["moved_mwh"].max()):
                    text += f", by moving up to {self._wording.energy(moved)} within its day"
                yield Statement(self._secure_title, text)
        if len(self.frequency):
            worst = self.frequency[["rocof_hz_per_s", "nadir_hz", "steady_hz"]].max(skipna=False)
            text = "RoCoF {:.3g} Hz/s, nadir {:.3g} Hz, steady-state deviation {:.3g} Hz"
            yield Statement("Frequency within limits", text.format(*worst.fillna(math.inf)))


def cost_rows(costs: pd.DataFrame) -> list[tuple[str, str]]:
    """The items of a cost table that are not zero, in words and figures."""
    negligible = 1e-9 * abs(costs["annual_cost"].sum())
    items = zip(costs["item"], costs["annual_cost"], strict=True)
    return [(cost_item(item), money(cost)) for item, cost in items if abs(cost) > negligible]


def money(amount: float) -> str:
    return f"{amount:,.0f}" if abs(amount) >= 1000 else f"{amount:.4g}"


@cache
def _empty(name: str) -> pd.DataFrame:
    return table([], LAYOUTS[name])


def stored_tables(net: Net) -> Tables:
    check_net(net)
    summary = net.get(PREFIX + "summary")
    if not isinstance(summary, pd.DataFrame) or summary.empty:
        raise InputError(Problem("net", None, None, "it holds no plan", "Call run_plan first"))
    check_format(summary["format_version"].iloc[0])
    found = {name.removeprefix(PREFIX): net[name] for name in net if name.startswith(PREFIX)}
    return _with_scenario_names(with_empty(found))


def _with_scenario_names(tables: Tables) -> Tables:
    """Take the names from the settings, because Excel turns one such as "2030" into a number."""
    if tables["scenario"].empty:
        return tables
    required = option_values(tables["setting"])["require"]
    names = pd.Series([s["name"] for entry in required for s in entry.get("scenarios", ())])
    years = tables["step"]["scenario"].astype(str).factorize()[0]
    return tables | {
        "scenario": tables["scenario"].assign(name=names),
        "step": tables["step"].assign(scenario=names.to_numpy()[years]),
    }


def with_empty(tables: Tables) -> Tables:
    return {name: _empty(name).copy() for name in LAYOUTS if name not in tables} | tables


def warn_if_stale(net: Net, tables: Tables) -> str:
    """Warn if the net has changed since it was planned, and return the cause, if any."""
    if not (changed := changed_tables(net, tables["fingerprint"])):
        return ""
    text = f"the plan was made before a change to {', '.join(changed)}"
    warnings.warn(f"Run run_plan again: {text}.", PlanWarning, stacklevel=3)
    return text


def check_builds(net: Net, tables: Tables) -> None:
    """A plan may be evaluated on a changed net, but only if its builds have kept their indices."""
    for et, builds in tables["build"][tables["build"]["et"].isin(BUILDABLE)].groupby("et"):
        frame = net.get(et, pd.DataFrame(columns=["bus"]))
        offered = frame[flagged(frame, "candidate")]
        moved = ~builds["element"].isin(offered.index)
        if "bus" in frame:
            moved |= builds["bus"] != builds["element"].map(offered["bus"])
        if (
            not (standing := offered.index[flagged(offered, "in_service")])
            .isin(builds["element"])
            .all()
        ):
            moved |= ~builds["element"].isin(standing)
        for element in builds["element"][moved]:
            cause = "the plan builds it, but it has been dropped, moved or renumbered"
            raise InputError(Problem(str(et), element, None, cause, "Call run_plan again"))


def current_tables(net: Net) -> Tables:
    """The plan's tables, with a warning if the net has changed since."""
    tables = stored_tables(net)
    warn_if_stale(net, tables)
    return tables


def planned_tables(net: Net, warn: bool = True) -> Tables | None:
    """The plan's tables, or None for a net without a plan."""
    check_net(net)
    if PREFIX + "summary" not in net:
        return None
    return current_tables(net) if warn else stored_tables(net)


@contextmanager
def quietly() -> Iterator[None]:
    """Suppress `PlanWarning`, for work whose warnings have been given already."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PlanWarning)
        yield


def read_plan(net: Net) -> Plan:
    """Return the plan that `run_plan` stored in a net.

    The plan is kept in the net's `res_mg_*` tables, so it can also be read from a saved net.

    Parameters
    ----------
    net : pandapowerNet
        A net that holds a plan. It is not changed.

    Returns
    -------
    Plan
        With copies of the result tables. If the net has changed since it was planned, the plan is
        neither verified nor secure.

    Raises
    ------
    InputError
        If the net holds no plan, or one of a later format.

    Warns
    -----
    PlanWarning
        If the net has changed since it was planned.
    """
    tables = stored_tables(net)
    summary, violations = tables["summary"].iloc[0], tables["violation"].copy()
    if stale := warn_if_stale(net, tables):
        violations.loc[len(violations)] = ["stale", "net", math.nan, math.nan, stale]
    built = zip(tables["build"]["et"], tables["build"]["element"], strict=True)
    words, required = plan_wording(net, tables), option_values(tables["setting"])["require"]
    return Plan(
        annual_cost=float(summary["annual_cost"]),
        gap=float(summary["gap"]),
        status=str(summary["status"]),
        verified=bool(summary["verified"]) and not stale,
        secure=bool(summary["secure"]) and not stale,
        co2_t=known_total(tables["source"], "co2_t"),
        builds=tables["build"].copy(),
        steps=tables["step"].copy(),
        dispatch=tables["dispatch"].copy(),
        costs=tables["cost"].copy(),
        unserved=tables["unserved"].copy(),
        violations=violations,
        contingencies=tables["contingency"].copy(),
        reserve=tables["reserve"].copy(),
        islanding=tables["island"].copy(),
        frequency=tables["frequency"].copy(),
        ride_through=tables["ride_through"].copy(),
        trips=stored_trips(tables).copy(),
        shifts=tables["shift"].copy(),
        scenarios=tables["scenario"].copy(),
        participation=tables["participation"].copy(),
        rules=tables["rule"].copy(),
        worst_case=tables["worst_case"].copy(),
        thermal=tables["thermal"].copy(),
        emissions=tables["emission"].copy(),
        years=tables["year"].copy(),
        feeders=tables["feeder"].copy(),
        _promises=tuple(Statement(own.title, own.text) for own in promises(tables, words)),
        _queries=tuple(client_queries(net, tables)),
        _checked=words.sentence(coverage(net, tables).statement),
        _gap=gap_words(tables),
        _sustain_h=max((entry.get("sustain_h") or 0.0 for entry in required), default=0.0),
        _wording=words,
        _year_cost=float(summary["year_cost"]),
        _names={(et, k): _describe(net, et, k) for et, k in built if exists(net, et, k)},
    )


def _describe(net: Net, et: str, element: int) -> str:
    """A build and its place, as in "PV 0 (roof) at bus 1"."""
    name = element_name(net, et, element)
    if et not in net:  # a power converter, which is numbered by its line or its bus
        return name if et == FEEDER else f"{et}s at bus {element}"
    row = net[et].loc[element]
    if "bus" in row:
        return f"{name} at bus {row['bus']}"
    old = f", replacing line {row['replaces']:.0f}" if pd.notna(row.get("replaces")) else ""
    return f"{name} from bus {row['from_bus']} to {row['to_bus']}{old}"
