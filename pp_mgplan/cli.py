"""The mgplan command."""

from __future__ import annotations

import argparse
import logging
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from . import __version__
from .io.nets import case_files, load_case, read_net, write_net
from .net.options import STORED
from .net.profiles import set_profiles
from .net.rows import Net
from .planner import prepare, run_plan
from .solve.clock import Progress
from .study.errors import InfeasibleError, InputError, PlanError, PlanWarning, Problem

OK, NOT_VERIFIED, BAD_INPUT, INFEASIBLE, FAILED, ABORTED = 0, 1, 2, 3, 4, 130
_QUIET_S = 2.0  # a run shorter than this shows no progress


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    logging.getLogger("pandapower").setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", PlanWarning)
            warnings.showwarning = lambda message, *_, **__: _tell(f"warning: {message}")
            return int(arguments.run(arguments))
    except PlanError as error:
        _tell(f"error: {error}")
        codes = {InputError: BAD_INPUT, InfeasibleError: INFEASIBLE}
        return codes.get(type(error), FAILED)
    except OSError as error:
        _tell(f"error: {error}")
        return FAILED
    except KeyboardInterrupt:
        _tell("Aborted; nothing was written.")
        return ABORTED


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="mgplan", description="Design a microgrid in a pandapower net."
    )
    parser.add_argument("--version", action="version", version=f"pp_mgplan {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, run: Any, text: str) -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=text, description=text)
        added.set_defaults(run=run)
        return added

    demo = command("demo", _demo, "Plan the shipped off-grid village.")
    plan = command("plan", _plan, "Plan a study. Ctrl-C ends the search and keeps the best plan.")
    check = command("check", _check, "Validate a study without planning it.")
    command("cases", _cases, "List the shipped cases.")
    for entry in (plan, check):
        entry.add_argument("study", metavar="STUDY", help="a .json or .xlsx net, or a case's name")
        entry.add_argument("--profiles", metavar="FILE", help="a CSV or xlsx table of profiles")
        entry.add_argument(
            "--days", default=STORED, help="representative days, 'all' or 'day_types'"
        )
    for entry in (demo, plan):
        entry.add_argument(
            "-o", "--output", metavar="OUT.json", help="where to save the planned net"
        )
        entry.add_argument("--gap", type=float, default=STORED, help="such as 0.01 for 1 %%")
        entry.add_argument("--time-limit", type=float, default=STORED, metavar="SECONDS")
        entry.add_argument("-q", "--quiet", action="store_true", help="show no progress")
    return parser


def _demo(arguments: argparse.Namespace) -> int:
    net = load_case("village")
    print(f"Planning the case 'village': {net.name}")
    return _run(net, arguments, STORED)


def _plan(arguments: argparse.Namespace) -> int:
    return _run(_load(arguments), arguments, _days(arguments))


def _check(arguments: argparse.Namespace) -> int:
    net = _load(arguments)
    study = prepare(net, {"days": _days(arguments)})[0].study
    candidates = sum(unit.count for unit in study.units if unit.investment)
    print(
        f"The study is valid: {len(study.grid.node_of_bus)} buses, {len(study.loads)} loads with a "
        f"peak of {study.total_load_mw.max():.4g} MW, {'on' if study.connections else 'off'}-grid, "
        f"{candidates} candidate units, {len(study.grid.investments)} candidate lines, "
        f"{len(study.timeline)} steps of {study.timeline.duration_h:g} h."
    )
    return OK


def _cases(_: argparse.Namespace) -> int:
    for name in case_files():
        print(f"{name:<12}{load_case(name).name}")
    return OK


def _load(arguments: argparse.Namespace) -> Net:
    shipped = arguments.study in case_files() and not Path(arguments.study).is_file()
    net = load_case(arguments.study) if shipped else read_net(arguments.study)
    if arguments.profiles:
        set_profiles(net, arguments.profiles)
    return net


def _days(arguments: argparse.Namespace) -> Any:
    return None if str(arguments.days).lower() in ("all", "none") else arguments.days


def _run(net: Net, arguments: argparse.Namespace, days: Any) -> int:
    if arguments.output:
        _check_output(Path(arguments.output))
    progress = None if arguments.quiet else _ProgressLine()
    try:
        plan = run_plan(
            net, days=days, gap=arguments.gap, time_limit_s=arguments.time_limit, progress=progress
        )
    finally:
        if progress:
            progress.clear()
    print(plan)
    if arguments.output:
        write_net(net, arguments.output)
        print(f"Saved to {arguments.output}")
    return OK if plan.verified else NOT_VERIFIED


def _check_output(path: Path) -> None:
    """Before the run, so that no plan is lost to a mistyped path."""
    folder = path.resolve().parent
    if path.suffix.lower() != ".json" or path.is_dir():
        raise InputError(
            Problem(str(path), None, None, "the plan is saved as JSON", "Name a .json file")
        )
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        cause = "its folder does not exist or cannot be written to"
        raise InputError(Problem(str(path), None, None, cause, "Choose another path"))


class _ProgressLine:
    """One line rewritten in place on a terminal; elsewhere a new line every few seconds."""

    def __init__(self) -> None:
        self._live, self._next = sys.stderr.isatty(), _QUIET_S

    def __call__(self, progress: Progress) -> None:
        if self._live:
            print(f"\r\x1b[K{progress}", end="", file=sys.stderr, flush=True)
        elif progress.seconds >= self._next:
            self._next = progress.seconds + _QUIET_S
            _tell(str(progress))

    def clear(self) -> None:
        if self._live:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)


def _tell(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
