"""The mgplan command."""

from __future__ import annotations

import argparse
import logging
import math
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from . import __version__
from .io.nets import case_files, check_output, load_case, read_net, write_net
from .net.options import STORED, resolve_options
from .net.profiles import set_profiles
from .net.rows import Net
from .planner import Job, evaluate, run_plan
from .solve.assembly import assemble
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
    year = command("evaluate", _evaluate, "Dispatch a plan's builds at every step of the profiles.")
    year.add_argument("planned", metavar="PLANNED.json")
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
        entry.add_argument(
            "--time-limit", dest="time_limit_s", type=float, default=STORED, metavar="SECONDS"
        )
        entry.add_argument("--solver", default=STORED, help="such as highs or scip")
        entry.add_argument(
            "--verify-year",
            action="store_true",
            default=STORED,
            help="add days until every step holds",
        )
    for entry in (demo, plan, year):
        entry.add_argument("--scheduler", metavar="ADDRESS", help="of a Dask cluster to work on")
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
    job = Job(net, resolve_options(net, {"days": _days(arguments)}), STORED)
    study = assemble(job.read(job.options), job.requirements)[0].study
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


def _evaluate(arguments: argparse.Namespace) -> int:
    net = read_net(arguments.planned)
    with _cluster(arguments.scheduler) as executor, _ProgressLine(arguments.quiet) as progress:
        year = evaluate(net, executor=executor, progress=progress)
    print(year)
    return OK if year.holds else NOT_VERIFIED


def _run(net: Net, arguments: argparse.Namespace, days: Any) -> int:
    if arguments.output:
        check_output(Path(arguments.output), (".json",))
    options = {
        name: getattr(arguments, name) for name in ("gap", "time_limit_s", "solver", "verify_year")
    }
    with _cluster(arguments.scheduler) as executor, _ProgressLine(arguments.quiet) as progress:
        plan = run_plan(net, days=days, executor=executor, progress=progress, **options)
    print(plan)
    if arguments.output:
        write_net(net, arguments.output)
        print(f"Saved to {arguments.output}")
    return OK if plan.verified else NOT_VERIFIED


@contextmanager
def _cluster(address: str | None) -> Iterator[Any]:
    """A Dask client on the scheduler at `address`, or None."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client

        client = Client(address, timeout=10, set_as_default=False)
    except ImportError:
        cause, remedy = "it needs Dask", "Install the extra pp_mgplan[dask]"
    except (OSError, ValueError) as error:
        cause, remedy = f"no scheduler answers at {address} ({error})", "Check the address"
    else:
        with client:
            if client.nthreads():
                yield client
                return
        cause, remedy = "the scheduler has no workers", "Start some with dask worker"
    raise InputError(Problem("options", None, "--scheduler", cause, remedy))


class _ProgressLine:
    """One line rewritten in place on a terminal; elsewhere a new line every few seconds."""

    def __init__(self, quiet: bool) -> None:
        self._live = sys.stderr.isatty() and not quiet
        self._next = math.inf if quiet else _QUIET_S

    def __enter__(self) -> _ProgressLine:
        return self

    def __call__(self, progress: Progress) -> None:
        if self._live:
            print(f"\r\x1b[K{progress}", end="", file=sys.stderr, flush=True)
        elif progress.seconds >= self._next:
            self._next = progress.seconds + _QUIET_S
            _tell(str(progress))

    def __exit__(self, *_: object) -> None:
        if self._live:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)


def _tell(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
