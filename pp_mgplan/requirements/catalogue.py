"""The requirements that a net can store, as JSON."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import asdict, is_dataclass
from typing import Any

from ..study.errors import InputError, Problem
from .base import Requirement
from .dynamics.frequency import FrequencyLimits
from .dynamics.ride_through import RideThrough
from .policy.emissions import EmissionCap, RenewableShare
from .policy.payback import PaybackLimit
from .security.firm_capacity import FirmCapacity
from .security.islanding import Islanding
from .security.n1 import N1
from .security.thermal_n1 import ThermalN1
from .uncertainty.chance import ChanceConstraints
from .uncertainty.distributionally_robust import DistributionallyRobust
from .uncertainty.robust import Robust
from .uncertainty.stochastic import Stochastic

_KINDS = (
    N1,
    Islanding,
    ThermalN1,
    FrequencyLimits,
    RideThrough,
    FirmCapacity,
    Stochastic,
    ChanceConstraints,
    DistributionallyRobust,
    Robust,
    EmissionCap,
    RenewableShare,
    PaybackLimit,
)
_STORABLE = {kind.__name__: kind for kind in _KINDS}


def listed(require: Any) -> list[Requirement]:
    """The argument `require` as a checked list."""
    many = isinstance(require, Iterable) and not isinstance(require, str)
    requirements = list(require) if many else [require] * (require is not None)
    for entry in requirements:
        if not isinstance(entry, Requirement):
            raise _refusal(f"{entry!r} is not a requirement", "Give a list such as [mg.N1()]")
    for name, kind in _STORABLE.items():
        if sum(isinstance(entry, kind) for entry in requirements) > 1:
            raise _refusal(f"{name} is given twice", "Put all that it should cover into one")
    return requirements


def to_stored(requirements: list[Requirement], strict: bool = True) -> list[dict[str, Any]]:
    """Unless `strict`, one of the user's own is kept by its name and its plain arguments."""
    entries = []
    for entry in requirements:
        plain = type(entry) in _STORABLE.values()
        if strict and not plain:
            raise _refusal(f"a {type(entry).__name__} cannot be stored", "Pass it to run_plan")
        arguments = asdict(entry) if plain and is_dataclass(entry) else _plain_arguments(entry)
        entries.append({"type": type(entry).__name__, **arguments})
    return entries


def _plain_arguments(entry: Requirement) -> dict[str, Any]:
    """Its finite numbers, flags and texts, for the report."""
    return {
        name: value
        for name, value in getattr(entry, "__dict__", {}).items()
        if name != "type" and not name.startswith("_") and type(value) in (bool, int, float, str)
        if isinstance(value, str) or math.isfinite(value)
    }


def storable(entry: dict[str, Any]) -> bool:
    """Whether `from_stored` can rebuild this entry."""
    return entry["type"] in _STORABLE


def from_stored(entries: Any) -> list[Requirement]:
    try:
        return listed(_STORABLE[entry.pop("type")](**entry) for entry in map(dict, entries))
    except (KeyError, TypeError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise _refusal(
            f"the stored requirement {error} cannot be rebuilt", "Pass require yourself"
        ) from None


def _refusal(cause: str, remedy: str) -> InputError:
    return InputError(Problem("options", None, "require", cause, remedy))
