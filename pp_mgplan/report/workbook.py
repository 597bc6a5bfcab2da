"""A plan's results for a spreadsheet."""

from __future__ import annotations

from os import PathLike
from pathlib import Path

import pandas as pd

from ..analysis.finance import finance
from ..io.files import check_output
from ..io.sheets import SUFFIXES, write_tables
from ..net.inputs.labels import named
from ..net.inputs.rows import Net
from ..net.results.plan import quietly, read_plan, stored_tables

_TABLES = {
    "builds": "build", "costs": "cost", "sources": "source", "steps": "step",
    "dispatch": "dispatch", "unserved": "unserved", "buses": "bus", "branches": "branch",
    "contingencies": "contingency", "reserve": "reserve", "islanding": "island",
    "frequency": "frequency", "shifts": "shift", "scenarios": "scenario",
    "participation": "participation", "rules": "rule", "worst_case": "worst_case",
    "years": "year", "feeders": "feeder", "thermal": "thermal", "emissions": "emission",
    "ride_through": "ride_through", "settings": "setting",
}  # fmt: skip


def write_results(net: Net, path: str | PathLike[str], *, years: int | None = None) -> list[Path]:
    """Write the plan's result tables and its cash flows for a spreadsheet.

    The tables keep their column names and their units: MW, MWh and the money of the input. Text
    that a spreadsheet would read as a formula stays text.

    Parameters
    ----------
    net : pandapowerNet
        A net that holds a plan. It is not changed.
    path : str or path-like
        "plan.xlsx" gets a sheet for each table. "plan.csv" gets the summary, with "plan_builds.csv"
        and so on beside it. Files that exist are replaced.
    years : int, optional
        The length of the cash flows, as in `finance`: by default the plan's horizon, or 20.

    Returns
    -------
    list of pathlib.Path
        The files that were written.

    Raises
    ------
    InputError
        If the net holds no plan, the path is not such a file in a writable folder, or `years` is
        not allowed.
    OSError
        If a file cannot be written.

    Warns
    -----
    PlanWarning
        If the net has changed since it was planned.
    """
    check_output(Path(path), SUFFIXES)
    return write_tables(_tables(net, years), Path(path))


def _tables(net: Net, years: int | None) -> dict[str, pd.DataFrame]:
    plan, stored = read_plan(net), stored_tables(net)
    with quietly():
        money = finance(net, years=years, compare=False)
    summary = {
        name: getattr(plan, name) for name in ("annual_cost", "gap", "status", "verified", "secure")
    }
    summary |= {"outages_checked": len(plan.contingencies), "years": money.years}
    summary |= money.comparison.set_index("figure")["plan"].to_dict()
    tables = {"summary": pd.DataFrame({"figure": list(summary), "value": list(summary.values())})}
    for title, name in _TABLES.items():
        tables[title] = named(net, stored[name]) if "element" in stored[name] else stored[name]
    if "bus_dc" in stored:
        tables["dc_buses"] = stored["bus_dc"]
    if len(plan.trips):
        tables["trips"] = named(net, plan.trips)
    flows = money.cash_flows.drop(columns=["base_total", "saving"])
    return tables | {"cash_flows": flows, "violations": plan.violations}
