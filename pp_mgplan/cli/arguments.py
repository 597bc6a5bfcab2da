"""The commands and their flags."""

from __future__ import annotations

import argparse
from typing import Any

from ..analysis.finance import YEARS
from ..net.inputs.options import STORED
from ..version import __version__
from . import commands


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="mgplan", description="Design a microgrid in a pandapower net."
    )
    top.add_argument("--version", action="version", version=f"pp_mgplan {__version__}")
    choices = top.add_subparsers(required=True, metavar="COMMAND")

    def command(run: Any) -> argparse.ArgumentParser:
        added = choices.add_parser(run.__name__, help=run.__doc__, description=run.__doc__)
        added.set_defaults(run=run)
        return added

    demo, plan, check = map(command, (commands.demo, commands.plan, commands.check))
    year, report, export = map(command, (commands.evaluate, commands.report, commands.export))
    sweep = command(commands.sweep)
    command(commands.cases)
    for entry in (year, report, export):
        entry.add_argument("planned", metavar="PLANNED.json")
    for entry in (plan, check, sweep):
        entry.add_argument("study", metavar="STUDY", help="a .json or .xlsx net, or a case's name")
        entry.add_argument("--profiles", metavar="FILE", help="a CSV or xlsx table of profiles")
        _profile_flags(entry)
        entry.add_argument(
            "--days", default=STORED, help="representative days, 'all' or 'day_types'"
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
            "--years", type=int, help=f"of the cash flows; by default the horizon, or {YEARS}"
        )
        entry.add_argument("--crs", help="of the net's coordinates, such as EPSG:25832")
    year.add_argument("--samples", type=int, metavar="N", help="draw forecast errors instead")
    year.add_argument("--seed", type=int, help="of those draws")
    year.add_argument("--year", type=int, help="of a plan with a horizon: only this one")
    _sweep_flags(sweep)
    for entry in (demo, plan, sweep):
        _search_flags(entry)
    for entry in (demo, plan, year, sweep):
        entry.add_argument("--scheduler", metavar="ADDRESS", help="of a Dask cluster to work on")
        entry.add_argument("-q", "--quiet", action="store_true", help="show no progress")
        entry.add_argument(
            "-v",
            "--verbose",
            action="count",
            default=0,
            help="log each round; twice, the solver too",
        )
    return top


def _profile_flags(entry: argparse.ArgumentParser) -> None:
    group = entry.add_argument_group("to settle what --profiles leaves in doubt")
    group.add_argument("--step-minutes", type=float, metavar="N", help="of rows without times")
    group.add_argument("--dayfirst", action=argparse.BooleanOptionalAction, help="in 01/02/2025")
    group.add_argument("--decimal", metavar="MARK", help="a comma or a point")
    group.add_argument("--timezone", metavar="ZONE", help="such as Europe/Berlin")
    group.add_argument("--encoding", help="such as cp1250")
    group.add_argument("--sheet", help="of a workbook")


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
    entry.add_argument("--gap", type=float, default=STORED, help="such as 0.01 for 1 %%")
    entry.add_argument(
        "--time-limit", dest="time_limit_s", type=float, default=STORED, metavar="SECONDS"
    )
    entry.add_argument("--flow", default=STORED, help="the flow model, such as extended")
    entry.add_argument("--solver", default=STORED, help="such as highs or scip")
    entry.add_argument(
        "--verify-year", action="store_true", default=STORED, help="add days until every step holds"
    )
