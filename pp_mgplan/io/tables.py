"""Profile tables, from files or DataFrames, as regular series."""

from __future__ import annotations

import csv
import warnings
import zipfile
from os import PathLike
from pathlib import Path
from typing import NoReturn

import numpy as np
import pandas as pd

from ..study.errors import InputError, Problem

_TIME_NAMES = ("time", "timestamp", "datetime", "date")
_WHOLE_YEARS = {hours * per: 60 / per for hours in (8760, 8784) for per in (1, 2, 4, 6, 12)}


def read_table(path: str | PathLike[str]) -> pd.DataFrame:
    path = Path(path)
    try:
        if path.suffix.lower() in (".xlsx", ".xlsm"):
            cells = pd.read_excel(path, header=None)
        else:
            with path.open(encoding="utf-8-sig") as file:
                header = file.readline()
            cells = pd.read_csv(
                path,
                header=None,
                dtype=str,
                sep=max(",;\t", key=header.count),
                encoding="utf-8-sig",
            )
    except OSError as error:
        raise InputError(
            Problem(str(path), None, None, str(error.strerror), "Check the path")
        ) from None
    except (ValueError, csv.Error, zipfile.BadZipFile) as error:
        cause = f"it cannot be read as a table ({str(error).strip()})"
        raise InputError(
            Problem(str(path), None, None, cause, "Save it as UTF-8 CSV or xlsx")
        ) from None
    if cells.empty:
        _refuse(None, None, "the table is empty", "Give at least one row")
    # The header is read as data, as pandas would rename a repeated name in silence.
    names = ["" if pd.isna(name) else str(name) for name in cells.iloc[0]]
    return cells.iloc[1:].set_axis(names, axis="columns").reset_index(drop=True)


def regular_profiles(table: pd.DataFrame, step_minutes: float | None) -> pd.DataFrame:
    """A `time` column of ISO text at a regular step, and a column of numbers for each profile."""
    if not len(table):
        _refuse(None, None, "the table is empty", "Give at least one row")
    table = table.rename(columns=lambda name: str(name).strip())
    if table.columns.has_duplicates:
        name = table.columns[table.columns.duplicated()][0]
        _refuse(None, name, "two columns have this name", "Rename one")
    label = next((name for name in table.columns if name.lower() in _TIME_NAMES), None)
    if label is None and table.shape[1] and not _is_number(table.iloc[0, 0]):
        label = table.columns[0] if table.index.dtype.kind in "iuf" else None
    if label is not None:
        times, table = (
            _parse_times(pd.Index(table[label].infer_objects())),
            table.drop(columns=label),
        )
    elif table.index.dtype.kind not in "iuf":
        times = _parse_times(table.index)
    else:
        times = _implied_times(len(table), step_minutes)
    order = np.argsort(times.asi8, kind="stable")
    _check_steps(times[order], order, step_minutes)
    numbers, problems = {}, []
    for name in table.columns:
        column = pd.to_numeric(table[name], errors="coerce").to_numpy(dtype=float, na_value=np.nan)
        numbers[name] = column[order]
        problems += not_numbers(name, column, table[name])
    if problems:
        raise InputError(problems)
    return pd.DataFrame({"time": [time.isoformat() for time in times[order]], **numbers})


def not_numbers(name: str, numbers: np.ndarray, cells: pd.Series) -> list[Problem]:
    bad = np.flatnonzero(~np.isfinite(numbers))
    if not len(bad):
        return []
    cell = cells.iloc[bad[0]]
    cause = "the cell is empty" if pd.isna(cell) else f"{cell!r} is not a finite number"
    cause += f"; {len(bad)} cells of this column are no numbers" * (len(bad) > 1)
    return [Problem("profiles", int(bad[0]), name, cause, "Fill in a number with a decimal point")]


def _is_number(cell: object) -> bool:
    return bool(pd.isna(cell)) or not pd.isna(pd.to_numeric(str(cell), errors="coerce"))


def _parse_times(cells: pd.Index) -> pd.DatetimeIndex:
    if isinstance(cells, pd.PeriodIndex):
        cells = cells.to_timestamp()
    if not isinstance(cells, pd.DatetimeIndex):
        text = cells.astype(str).str.strip()
        zoned = bool(text.str.contains(r":\d\d(?:\.\d+)?\s?(?:Z|[+-]\d\d:?\d\d)$").any())
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            parsed = pd.to_datetime(text, format="ISO8601", errors="coerce", utc=zoned)
        if zoned and not pd.isna(parsed[0]):  # one offset for all rows, so days stay 24 hours long
            parsed = parsed.tz_convert(pd.Timestamp(text[0]).tz)
    else:
        parsed = cells
    if parsed.hasnans:
        row = int(np.flatnonzero(parsed.isna())[0])
        _refuse(
            row, "time", f"{cells[row]!r} is not an ISO time", "Write times as 2025-01-31 13:00"
        )
    return parsed.as_unit("ns")


def _implied_times(rows: int, step_minutes: float | None) -> pd.DatetimeIndex:
    minutes = step_minutes or (60 if rows == 1 else _WHOLE_YEARS.get(rows))
    if minutes is None:
        cause = f"there is no time column, and {rows} rows are not a year"
        _refuse(None, "time", cause, "Add a time column, or pass step_minutes")
    start = "2024-01-01" if rows * minutes == 8784 * 60 else "2025-01-01"
    return pd.date_range(start, periods=rows, freq=pd.Timedelta(minutes=minutes)).as_unit("ns")


def _check_steps(times: pd.DatetimeIndex, rows: np.ndarray, step_minutes: float | None) -> None:
    gaps = np.diff(times.asi8) / 60e9
    if not len(gaps):
        return
    usual = float(np.sort(gaps)[(len(gaps) - 1) // 2])
    problems = []
    for k in np.flatnonzero((gaps != usual) | (gaps == 0))[:10]:
        cause = f"{times[k + 1]} comes {gaps[k]:g} min after {times[k]}, not {usual:g} min"
        cause = cause if gaps[k] else f"{times[k]} occurs twice"
        remedy = "Give one row for every step, without daylight-saving jumps"
        problems.append(Problem("profiles", int(rows[k + 1]), "time", cause, remedy))
    if problems:
        raise InputError(problems)
    if step_minutes not in (None, usual):
        _refuse(
            None, "time", f"its step is {usual:g} min, not step_minutes", "Leave out step_minutes"
        )


def _refuse(row: int | None, column: str | None, cause: str, remedy: str) -> NoReturn:
    raise InputError(Problem("profiles", row, column, cause, remedy))
