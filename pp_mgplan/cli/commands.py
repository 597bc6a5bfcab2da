"""What each command does."""

from __future__ import annotations

import json
from argparse import Namespace
from pathlib import Path
from typing import Any

from .. import planner
from ..analysis import full_year
from ..io.cases import case_files
from ..io.files import check_output
from ..io.sheets import SUFFIXES as SHEETS
from ..io.sheets import write_tables
from ..net.files.nets import load_case, read_net, write_net
from ..net.inputs.options import STORED, resolve_options
from ..net.inputs.profiles import set_profiles
from ..net.inputs.rows import Net
from ..net.results.plan import quietly, read_plan, stored_tables
from ..net.results.wording import Wording
from ..report import gis, page
from ..report.figures import number
from ..report.sweep_chart import plot_sweep
from ..report.workbook import write_results
from ..run.job import Job
from ..solve.assembly import Assembly
from ..studies import sweep as sensitivity
from ..study.days import AUTO
from ..study.errors import InputError, Problem
from .executors import executor
from .terminal import NOT_VERIFIED, OK, tell


def demo(arguments: Namespace) -> int:
    net = load_case("village")
    print(f"Planning the case 'village': {net.name}")
    return _run(net, arguments, "USD")


def plan(arguments: Namespace) -> int:
    return _run(_load(arguments), arguments)


def check(arguments: Namespace) -> int:
    net = _load(arguments)
    job = Job(net, resolve_options(net, _given(arguments)), STORED)
    study = Assembly(job.read(job.options), job.requirements).study
    steps = study.timeline.series_steps if job.options.days == AUTO else len(study.timeline)
    candidates = sum(unit.count for unit in study.units if unit.investment)
    peak_mw = study.total_load_mw.max()
    thermal_mw = [
        study.thermal_demand[[load.carrier == carrier for load in study.thermal_loads]].sum(0).max()
        for carrier in {load.carrier for load in study.thermal_loads}
    ]
    peak = Wording.for_peak(max([peak_mw, *thermal_mw])).power(peak_mw)
    print(
        f"The study is valid: {len(study.grid.node_of_bus)} buses, {len(study.loads)} loads with a "
        f"peak of {peak}, {'on' if study.connections else 'off'}-grid, "
        f"{candidates} candidate units, {len(study.grid.investments)} candidate lines, "
        f"{steps} steps of {study.timeline.duration_h:g} h."
    )
    return OK


def evaluate(arguments: Namespace) -> int:
    net = read_net(arguments.planned)
    with executor(arguments.scheduler) as pool:
        drawn = _named(arguments, "samples", "seed", "outages")
        found = full_year.evaluate(
            net, executor=pool, progress=_progress(arguments), year=arguments.year, **drawn
        )
    print(found)
    return OK if drawn or found.holds else NOT_VERIFIED


def report(arguments: Namespace) -> int:
    net = read_net(arguments.planned)
    path = arguments.output or Path(arguments.planned).with_suffix(".html")
    page.write_report(net, path, **_named(arguments, "title", "currency", "years", "crs"))
    return _written(net, [path])


def export(arguments: Namespace) -> int:
    net, path = read_net(arguments.planned), Path(arguments.output)
    check_output(path, (*SHEETS, *gis.SUFFIXES))
    tables = path.suffix.lower() in SHEETS
    for flag in _named(arguments, "crs" if tables else "years"):
        cause = f"it has no meaning for a {path.suffix} file"
        raise InputError(Problem("options", None, f"--{flag}", cause, "Leave it out"))
    stored_tables(net)
    if tables:
        return _written(net, write_results(net, path, **_named(arguments, "years")))
    gis.write_gis(net, path, crs=arguments.crs)
    return _written(net, [path])


def sweep(arguments: Namespace) -> int:
    _check_outputs((arguments.output, SHEETS), (arguments.chart, page.SUFFIXES))
    net, lists = _load(arguments), [_lists(arguments, flag) for flag in ("set", "scale")]
    with executor(arguments.scheduler, arguments.jobs) as pool:
        table = sensitivity.sweep(
            net,
            lists[0],
            scale=lists[1],
            grid=not arguments.list,
            executor=pool,
            progress=_progress(arguments),
            **_given(arguments),
        )
    try:
        if arguments.output:
            write_tables({"sweep": table}, Path(arguments.output))
        if arguments.chart:
            page.write_chart(plot_sweep(table), net, arguments.chart)
    finally:
        shown = table.drop(columns=["message", *sensitivity.FINANCE[1:]])
        print(shown.to_string(index=False, float_format=number, na_rep=""))
    for text in table["message"][table["message"] != ""].drop_duplicates().items():
        tell(f"point {text[0] + 1}: {text[1]}")
    for path in filter(None, (arguments.output, arguments.chart)):
        print(f"Wrote {path}")
    return OK if table["verified"].all() else NOT_VERIFIED


def _lists(arguments: Namespace, flag: str) -> dict[str, list[Any]]:
    """The values of each parameter that `--set` or `--scale` names."""
    found: dict[str, list[Any]] = {}
    for text in getattr(arguments, flag):
        name, _, listed = text.rpartition("=")
        if not name or name in found or not all(map(str.strip, listed.split(","))):
            cause = f"{name} is given twice" if name in found else f"{text!r} is not NAME=A,B,..."
            raise InputError(Problem("options", None, f"--{flag}", cause, "Correct it"))
        found[name] = [_value(word.strip()) for word in listed.split(",")]
    return found


def _value(word: str) -> Any:
    if word.lower() in ("all", "none"):
        return None
    for convert in (json.loads, float):
        try:
            return convert(word.lower())
        except ValueError:
            continue
    return word


def _load(arguments: Namespace) -> Net:
    shipped = arguments.study in case_files() and not Path(arguments.study).is_file()
    net = load_case(arguments.study) if shipped else read_net(arguments.study)
    names = "step_minutes", "dayfirst", "decimal", "timezone", "encoding", "sheet"
    if arguments.profiles:
        for k, path in enumerate(arguments.profiles):
            set_profiles(net, path, append=k > 0, **_named(arguments, *names))
    elif flags := _named(arguments, *names):
        cause = "it has no meaning without --profiles"
        raise InputError(Problem("options", None, next(iter(flags)), cause, "Leave it out"))
    return net


def _given(arguments: Namespace) -> dict[str, Any]:
    """The options of `run_plan` that flags have set."""
    names = ("days", "gap", "time_limit_s", "solver", "flow", "verify_year")
    given = {k: v for k, v in vars(arguments).items() if k in names}
    return given | ({"days": None} if str(given.get("days", "")).lower() in ("all", "none") else {})


def _progress(arguments: Namespace) -> bool | None:
    return False if arguments.quiet else None


def _named(arguments: Namespace, *names: str) -> dict[str, Any]:
    """Those of the flags that were given."""
    return {k: v for k, v in vars(arguments).items() if k in names and v is not None}


def _check_outputs(*outputs: tuple[str | None, tuple[str, ...]]) -> None:
    for path, suffixes in outputs:
        if path:
            check_output(Path(path), suffixes)


def _run(net: Net, arguments: Namespace, currency: str = "") -> int:
    _check_outputs((arguments.output, (".json",)), (arguments.report, page.SUFFIXES))
    with executor(arguments.scheduler) as pool:
        found = planner.run_plan(
            net, executor=pool, progress=_progress(arguments), **_given(arguments)
        )
    try:
        if arguments.output:
            write_net(net, arguments.output)
        if arguments.report:
            page.write_report(net, arguments.report, currency=currency)
    finally:
        print(found, flush=True)
    if arguments.output:
        print(f"Saved to {arguments.output}")
    return _written(net, [arguments.report] * bool(arguments.report))


def _written(net: Net, paths: list[Any]) -> int:
    for path in paths:
        print(f"Wrote {path}")
    with quietly():
        return OK if read_plan(net).verified else NOT_VERIFIED
