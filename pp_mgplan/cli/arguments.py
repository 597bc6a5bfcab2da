"""The commands and their flags. It imports nothing slow, so that help comes at once."""

from __future__ import annotations

import argparse
from typing import Any

from ..version import __version__

_HELP = {
    "demo": "Plan the shipped off-grid village, and write its report.",
    "plan": "Plan a study. Ctrl-C ends the search and keeps the best plan.",
    "check": "Validate a study without planning it.",
    "evaluate": "Dispatch a plan's builds at every step of the profiles, or under sampled errors.",
    "report": "Write a saved plan's report, as one HTML page.",
    "export": "Write a saved plan's tables for a spreadsheet, or its layers for a GIS.",
    "sweep": "Plan a study again for each of some values.",
    "cases": "List the shipped cases.",
}
_UNSET = argparse.SUPPRESS  # a flag that is left out does not override the net's stored option


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="mgplan", description="Design a microgrid in a pandapower net."
    )
    top.add_argument("--version", action="version", version=f"pp_mgplan {__version__}")
    choices = top.add_subparsers(required=True, metavar="COMMAND", dest="command")
    demo, plan, check, year, report, export, sweep, _ = (
        choices.add_parser(name, help=text, description=text) for name, text in _HELP.items()
    )
    for entry in (year, report, export):
        entry.add_argument("planned", metavar="PLANNED.json")
    for entry in (plan, check, sweep):
        entry.add_argument(
            "study", metavar="STUDY", help="a .json, .xlsx, .m, .mat or .dss net, or a case's name"
        )
        entry.add_argument(
            "--profiles",
            metavar="FILE",
            action="append",
            help="a table of profiles; repeat the flag to join more tables",
        )
        _profile_flags(entry)
        entry.add_argument(
            "--days", default=_UNSET, help="'auto', representative days, 'all' or 'day_types'"
        )
    for entry, page in ((demo, "village-report.html"), (plan, None)):
        entry.add_argument(
            "-o", "--output", metavar="OUT.json", help="where to save the planned net"
        )
        entry.add_argument(
            "--report", metavar="OUT.html", default=page, help="where to write the report"
        )
    report.add_argument("-o", "--output", metavar="OUT.html", help="by default beside the plan")
    report.add_argument("--currency", help="only labels the money, such as EUR")
    report.add_argument("--title", help="by default the net's name")
    export.add_argument(
        "-o", "--output", metavar="OUT", required=True, help="a .xlsx, .csv, .gpkg or .geojson file"
    )
    for entry in (report, export):
        entry.add_argument(
            "--years", type=int, help="the years of cash flows; by default the horizon, or 20"
        )
        entry.add_argument("--crs", help="the net's coordinate system, such as EPSG:25832")
    year.add_argument(
        "--samples", type=int, metavar="N", help="draw N samples of forecast errors instead"
    )
    year.add_argument("--seed", type=int, help="the seed of those samples")
    year.add_argument(
        "--outages", action="store_true", default=None, help="try every outage in each sample"
    )
    year.add_argument("--year", type=int, help="in a plan over many years, only this year")
    _sweep_flags(sweep)
    for entry in (demo, plan, sweep):
        _search_flags(entry)
    for entry in (demo, plan, year, sweep):
        entry.add_argument(
            "--scheduler", metavar="ADDRESS", help="the scheduler of a Dask cluster to work on"
        )
        entry.add_argument("-q", "--quiet", action="store_true", help="show no progress")
        entry.add_argument(
            "-v",
            "--verbose",
            action="count",
            default=0,
            help="log the search; -vv adds the solver's own log",
        )
    return top


def _profile_flags(entry: argparse.ArgumentParser) -> None:
    group = entry.add_argument_group("how to read --profiles, where the file is ambiguous")
    group.add_argument(
        "--step-minutes", type=float, metavar="N", help="the step of rows that have no times"
    )
    group.add_argument(
        "--dayfirst", action=argparse.BooleanOptionalAction, help="read 01/02/2025 as 1 February"
    )
    group.add_argument("--decimal", metavar="MARK", help="a comma or a point")
    group.add_argument("--timezone", metavar="ZONE", help="such as Europe/Berlin")
    group.add_argument("--encoding", help="such as cp1250")
    group.add_argument("--sheet", help="the sheet of a workbook")


def _sweep_flags(sweep: argparse.ArgumentParser) -> None:
    many: dict[str, Any] = {"action": "append", "default": [], "metavar": "NAME=A,B,..."}
    sweep.add_argument("--set", **many, help="values, as in discount_rate=0.04,0.08")
    sweep.add_argument("--scale", **many, help="factors, as in gen.cost_per_mwh=1,1.5")
    sweep.add_argument(
        "--list", action="store_true", help="run the lists side by side, not as a grid"
    )
    sweep.add_argument("--jobs", type=int, default=1, metavar="N", help="processes to work in")
    sweep.add_argument("-o", "--output", metavar="OUT", help="a .csv or .xlsx file for the table")
    sweep.add_argument("--chart", metavar="OUT.html", help="where to write the chart")


def _search_flags(entry: argparse.ArgumentParser) -> None:
    entry.add_argument("--gap", type=float, default=_UNSET, help="such as 0.01 for 1 %%")
    entry.add_argument(
        "--time-limit", dest="time_limit_s", type=float, default=_UNSET, metavar="SECONDS"
    )
    entry.add_argument("--flow", default=_UNSET, help="the flow model, such as extended")
    entry.add_argument("--solver", default=_UNSET, help="such as highs or scip")
    entry.add_argument(
        "--verify-year", action="store_true", default=_UNSET, help="add days until every step holds"
    )
