"""Turning a cell or an argument into the value that its schema entry describes."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ...io.numbers import FLAGS, flag_word, typed_number
from ...study.days import AUTO, DAY_TYPES
from .schedules import as_text, read_schedule
from .schema import PROFILE_KINDS, Column


class BadValueError(ValueError):
    """Its arguments are the cause and the remedy."""


def is_empty(value: Any) -> bool:
    if isinstance(value, str):
        return not value.strip()
    return value is None or value is pd.NA or (isinstance(value, Real) and math.isnan(value))


def parse(column: Column, value: Any) -> Any:
    """The checked value, or the default for an empty one."""
    if is_empty(value):
        return column.default
    if column.kind == "flag":
        return _flag(value)
    if column.kind == "text":
        return _text(column, value)
    if column.kind == "curve":
        return _curve(value)
    if column.kind == "envelope":
        return _envelope(column, value)
    if column.kind == "years":
        return _years(column, value)
    if column.kind == "price" and (isinstance(value, Mapping) or "=" in str(value)):
        return _schedule(as_text(value) if isinstance(value, Mapping) else str(value))
    if column.kind == "days" and isinstance(value, str) and value in (AUTO, DAY_TYPES):
        return value
    try:
        number = float(typed_number(value)) if not isinstance(value, bool | np.bool_) else math.nan
    except (TypeError, ValueError):
        if column.kind in PROFILE_KINDS and isinstance(value, str):
            return value
        number = math.nan
    if math.isnan(number):
        other = f', None, "{AUTO}" or "{DAY_TYPES}"' if column.kind == "days" else ""
        raise BadValueError(f"{value!r} is not a number", f"Give a number{other}")
    if not column.allows(number):
        raise BadValueError(f"{number:g} is out of range", f"Give a value in {column.limits}")
    if column.kind in ("integer", "days"):
        if number != round(number):
            raise BadValueError(f"{number:g} is not a whole number", "Give a whole number")
        return int(number)
    return number


def _years(column: Column, value: Any) -> tuple[int, ...]:
    listed = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    years = {parse(replace(column, kind="integer", default=None), year) for year in listed}
    if not years or None in years:
        raise BadValueError(f"{value!r} is not a list of years", "Write it as [0, 5, 10]")
    return tuple(sorted(years))


def _schedule(text: str) -> str:
    try:
        read_schedule(text)
    except ValueError as error:
        remedy = 'Write it as {"default": 120, "jun-aug mon-fri 07:00-22:00": 220}'
        raise BadValueError(str(error), remedy) from None
    return text


def _flag(value: Any) -> bool:
    if (word := flag_word(value)) not in FLAGS:
        raise BadValueError(f"{value!r} is neither true nor false", "Give True or False")
    return FLAGS[word]


def _text(column: Column, value: Any) -> str:
    if isinstance(value, Real) and not isinstance(value, bool):
        value = f"{float(value):.15g}"  # a label that a table has turned into a number
    if not isinstance(value, str):
        raise BadValueError(f"a {type(value).__name__} is not a name", "Give a text")
    value = value.strip().lower() if column.limits else value.strip()
    if column.limits and value not in column.limits.split("|"):
        raise BadValueError(f"{value!r} is unknown", f"Use {column.limits.replace('|', ' or ')}")
    return value


def _pairs(value: Any, remedy: str) -> tuple[tuple[float, float], ...]:
    try:
        if isinstance(value, str):
            value = [pair.split(":") for pair in re.split(r"[\s,;]+", value.strip())]
        pairs = value.items() if isinstance(value, dict) else value
        return tuple(sorted((float(first), float(second)) for first, second in pairs))
    except (TypeError, ValueError):
        raise BadValueError("it is not a list of pairs", remedy) from None


def _envelope(column: Column, value: Any) -> tuple[tuple[float, float], ...]:
    """Pairs of a threshold, which the column's limits apply to, and a time in seconds."""
    threshold = replace(column, kind="number")
    if isinstance(value, Real) or (isinstance(value, str) and ":" not in value):
        return ((parse(threshold, value), 0.0),)
    remedy = "Give pairs of threshold and seconds, each written as threshold:seconds"
    stages = _pairs(value, remedy)
    if not stages or not all(math.isfinite(level) and 0 <= s < math.inf for level, s in stages):
        raise BadValueError("each stage needs a threshold, and a time of 0 or more", remedy)
    return tuple((parse(threshold, level), seconds) for level, seconds in stages)


def _curve(value: Any) -> tuple[tuple[float, float], ...]:
    remedy = "Give pairs of load share and efficiency, as '0.25:0.28 0.5:0.33 1:0.35'"
    points = _pairs(value, remedy)
    inside = all(0 < load <= 1 and 0 < efficiency <= 1 for load, efficiency in points)
    if not points or not inside or len(dict(points)) < len(points):
        raise BadValueError("loads must differ, and all numbers be in (0, 1]", remedy)
    return points


def as_cell(column: Column, value: Any) -> Any:
    """A parsed value in a form that JSON and Excel keep."""
    if column.kind in ("curve", "envelope") and value:
        return " ".join(f"{first!r}:{second!r}" for first, second in value)
    return value
