"""Documenting the parameters that are columns or options, from the schema."""

from __future__ import annotations

import inspect
import math
import re
import textwrap
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from .schema import Column

Function = TypeVar("Function", bound=Callable[..., Any])

# The entries of a NumPy-style Parameters section: each is a line, and the indented lines below it.
_SECTION = re.compile(r"(?<=^Parameters\n-{10}\n)(?:.+\n?)*", re.MULTILINE)
_ENTRY = re.compile(r"^\**(\w+).*\n?(?: .*\n?)*", re.MULTILINE)
_WIDTH = 92
_TYPES = {
    "number": "float",
    "integer": "int",
    "flag": "bool",
    "text": "str",
    "price": "float, str or dict",
    "series": "float or str",
    "curve": "str or list of (float, float)",
    "envelope": "float, str or list of (float, float)",
    "days": "int, str or None",
    "years": "list of int",
}


def with_parameters(columns: Iterable[Column]) -> Callable[[Function], Function]:
    """A decorator that completes the Parameters section of a function's docstring.

    Each parameter that has no entry there gets one from the column of its name, and the entries
    are put in the order of the signature. The function itself is returned, and not a wrapper.
    """
    by_name = {column.name: column for column in columns}

    def complete(function: Function) -> Function:
        text = inspect.cleandoc(function.__doc__ or "")
        if section := _SECTION.search(text):  # python -OO removes docstrings
            written = {entry[1]: entry[0].rstrip() for entry in _ENTRY.finditer(section[0])}
            entries = [
                written.get(name) or _entry(parameter, by_name[name])
                for name, parameter in inspect.signature(function).parameters.items()
                if name in written or name in by_name
            ]
            before, after = text[: section.start()], text[section.end() :]
            function.__doc__ = before + "\n".join(entries) + "\n" + after
        return function

    return complete


def _entry(parameter: inspect.Parameter, column: Column) -> str:
    kind, sentences = _TYPES[column.kind], [column.meaning]
    if column.unit:
        sentences.append(f"Unit: {column.unit}.")
    if column.kind == "text" and column.limits:
        kind = "{" + ", ".join(map(repr, column.limits.split("|"))) + "}"
    elif limits := _range_in_words(column.limits):
        sentences.append(f"Range: {limits}.")
    if parameter.default is not parameter.empty:
        # None and STORED leave the cell or the option empty, so the schema's default holds.
        stated = isinstance(parameter.default, bool | int | float | str)
        default = parameter.default if stated else column.default
        kind += ", optional" if default in (None, math.inf) else f", default {default!r}"
    description = textwrap.fill(" ".join(sentences), _WIDTH - 4, break_on_hyphens=False)
    return f"{parameter.name} : {kind}\n{textwrap.indent(description, '    ')}"


def _range_in_words(interval: str) -> str:
    """For example, "(0, 1]" becomes "above 0 and at most 1"."""
    if not interval:
        return ""
    low, high = interval[1:-1].split(", ")
    ends = {
        f"{'at least' if interval[0] == '[' else 'above'} {low}": low != "-inf",
        f"{'at most' if interval[-1] == ']' else 'below'} {high}": high != "inf",
    }
    return " and ".join(words for words, finite in ends.items() if finite)
