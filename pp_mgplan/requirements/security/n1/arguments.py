"""The arguments of N1, checked."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, NoReturn

import numpy as np

from ....study.arguments import check_flags, check_numbers
from ....study.errors import InputError, Problem
from ....study.outages import Element

TABLES = (
    "gen",
    "sgen",
    "asymmetric_sgen",
    "storage",
    "ext_grid",
    "line",
    "trafo",
    "trafo3w",
    "impedance",
    "line_dc",
    "vsc",
    "dc_feeder",
)
_MOST_SUSTAIN_H = 24 * 31


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The arguments of `N1`, whose docstring describes them."""

    units: bool = True
    branches: bool = True
    grid: bool | None = None
    exclude: Sequence[Element] = ()
    outages: Sequence[Sequence[Element]] = ()
    response_s: float = 60.0
    hold_h: float = 0.25
    sustain_h: float | None = None
    switching: bool = False
    min_vm_pu: float | None = None
    max_vm_pu: float | None = None
    under_errors: bool = False

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {"exclude": _elements("exclude", self.exclude)}
        checked["outages"] = tuple(
            _elements("outages", o) for o in _listed("outages", self.outages)
        )
        if not all(checked["outages"]):
            _refuse("outages", "one of them is empty", "Name its elements")
        for name in (
            "units",
            "branches",
            "grid",
            "switching",
            "response_s",
            "hold_h",
            "min_vm_pu",
            "max_vm_pu",
        ):
            value = getattr(self, name)
            if value is None and name in ("grid", "min_vm_pu", "max_vm_pu"):
                continue
            if name.endswith(("_s", "_h", "_pu")):
                if not isinstance(value, Real) or not 0 <= float(value) < math.inf:
                    _refuse(name, f"{value!r} is not a finite number from 0 up", "Correct it")
                checked[name] = float(value)
            elif isinstance(value, bool | np.bool_):
                checked[name] = bool(value)
            else:
                _refuse(
                    name, f"{value!r} is neither True nor False", "Use exclude to leave some out"
                )
        check_flags(self, "under_errors")
        check_numbers(self, "sustain_h", optional=True)
        if self.sustain_h and self.sustain_h > _MOST_SUSTAIN_H:
            _refuse("sustain_h", "it is more than a month", "Plan without the element instead")
        if not (self.units or self.branches or self.grid or checked["outages"]):
            _refuse("units", "no outage is asked for", "Ask for units, branches, grid or outages")
        for name, value in checked.items():
            object.__setattr__(self, name, value)


def _listed(name: str, given: Any) -> list[Any]:
    if isinstance(given, str) or not isinstance(given, Iterable):
        _refuse(name, f"{given!r} is not a list", "Give a list")
    return list(given)


def _elements(name: str, given: Any) -> tuple[Element, ...]:
    elements = []
    for entry in _listed(name, given):
        pair = isinstance(entry, Sequence) and not isinstance(entry, str) and len(entry) == 2
        if not (pair and entry[0] in TABLES and isinstance(entry[1], Integral)):
            example = '[("line", 3)]' if name == "exclude" else '[[("line", 3), ("gen", 0)]]'
            _refuse(name, f"{entry!r} is not an element that can fail", f"Write it as in {example}")
        elements.append((str(entry[0]), int(entry[1])))
    return tuple(dict.fromkeys(elements))


def _refuse(name: str, cause: str, remedy: str) -> NoReturn:
    raise InputError(Problem("N1", None, name, cause, remedy))
