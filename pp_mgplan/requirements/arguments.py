"""Checking the arguments of a requirement."""

from __future__ import annotations

import math
from numbers import Real
from typing import NoReturn

from ..study.errors import InputError, Problem


def check_numbers(
    requirement: object, *names: str, optional: bool = False, zero: bool = False
) -> None:
    """Each must be finite and above 0, or with `zero` from 0 up. It is kept as a plain float."""
    for name in names:
        value = getattr(requirement, name)
        if value is None and optional:
            continue
        number = (
            float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
        )
        if not (0 <= number < math.inf and (number or zero)):
            cause = f"{value!r} is not a finite number {'from 0 up' if zero else 'above 0'}"
            refuse(requirement, name, cause, "Correct it" + ", or give None" * optional)
        object.__setattr__(requirement, name, number)


def refuse(requirement: object, name: str | None, cause: str, remedy: str) -> NoReturn:
    raise InputError(Problem(type(requirement).__name__, None, name, cause, remedy))
