"""Keeping profiles in the net, and getting them back."""

from __future__ import annotations

import difflib
from dataclasses import dataclass
from os import PathLike

import numpy as np
import pandas as pd

from ..io.tables import not_numbers, read_table, regular_profiles
from ..study.arrays import Floats
from ..study.errors import InputError, Problem
from .options import mark_format
from .rows import Findings, Net

TABLE = "mg_profile"


def set_profiles(
    net: Net, table: pd.DataFrame | str | PathLike[str], *, step_minutes: float | None = None
) -> None:
    """Store profiles in the net, in place of any that it had.

    `table` is a DataFrame, or the path of a CSV or xlsx file, with times as its index or in a
    `time` column and one column for each profile. Without times, give `step_minutes`, unless the
    rows make a whole year.
    """
    if isinstance(table, pd.Series):
        table = table.to_frame()
    if not isinstance(table, pd.DataFrame | str | PathLike):
        cause = f"a {type(table).__name__} is not a table"
        raise InputError(
            Problem("profiles", None, None, cause, "Give a DataFrame or a file's path")
        )
    if step_minutes is not None and not (
        isinstance(step_minutes, int | float) and step_minutes > 0
    ):
        raise InputError(
            Problem("profiles", None, "step_minutes", "it is not above 0", "Correct it")
        )
    found = regular_profiles(
        table if isinstance(table, pd.DataFrame) else read_table(table), step_minutes
    )
    mark_format(net)
    net[TABLE] = found


@dataclass(frozen=True, eq=False)
class Profiles:
    times: tuple[str, ...]
    duration_h: float
    columns: dict[str, pd.Series]

    def values(self, name: str, findings: Findings) -> Floats:
        cells = self.columns[name]
        numbers = pd.to_numeric(cells, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
        findings.problems += not_numbers(name, numbers, cells)
        return numbers

    def least_positive(self, source: str | float) -> float:
        """Of a constant or a profile; 1 for one whose faults are found elsewhere."""
        if not isinstance(source, str):
            return source
        values = pd.to_numeric(self.columns.get(source, pd.Series([1])), errors="coerce")
        return float(values[values > 0].min()) if (values > 0).any() else 1.0

    def missing(self, name: str, table: str, row: int | None, column: str) -> Problem:
        remedy = "Call set_profiles with a column of this name"
        if close := difflib.get_close_matches(name.lower(), list(self.columns), n=1):
            remedy = f"Did you mean {close[0]!r}? If not, add it with set_profiles"
        elif self.columns:
            remedy += f", or use one of {', '.join(list(self.columns)[:10])}"
        return Problem(table, row, column, f"there is no profile {name!r}", remedy)


def stored_profiles(net: Net, findings: Findings) -> Profiles:
    """Ours and SimBench's. A net with neither has one step that stands for the year."""
    own, simbench = net.get(TABLE), _simbench_columns(net)
    if isinstance(own, pd.DataFrame):
        own = own.sort_index()
        times = regular_profiles(own[["time"]] if "time" in own else own[[]], None)["time"]
        columns = {str(name): own[name] for name in own if name != "time"}
        same_span = {k: v for k, v in simbench.items() if len(v) == len(own) and k != "time"}
        columns = same_span | columns
    elif simbench:
        # Its clock follows daylight saving, but its rows are evenly spaced.
        first = pd.to_datetime(simbench.pop("time").iloc[:2], dayfirst=True)
        rows, step = len(next(iter(simbench.values()))), first.iloc[-1] - first.iloc[0]
        stamps = pd.date_range(first.iloc[0], periods=rows, freq=step or "h")
        times, columns = pd.Series(stamps.strftime("%Y-%m-%dT%H:%M:%S")), simbench
    else:
        times, columns = pd.Series(["2025-01-01T00:00:00"]), {}
    span = pd.Timestamp(times.iloc[min(1, len(times) - 1)]) - pd.Timestamp(times.iloc[0])
    return Profiles(tuple(times), span.total_seconds() / 3600 or 1.0, columns)


def _simbench_columns(net: Net) -> dict[str, pd.Series]:
    frames = net.get("profiles")
    columns = {
        str(name): frame[name]
        for frame in (frames.values() if isinstance(frames, dict) else ())
        if isinstance(frame, pd.DataFrame) and "time" in frame and len(frame)
        for frame in [frame.sort_index()]
        for name in frame
    }
    return columns if len(columns) > 1 else {}
