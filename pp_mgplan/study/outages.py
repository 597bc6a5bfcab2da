"""Contingencies, and the results of checking them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from .arrays import Complexes, Flags, Floats, Ints
from .solution import Operation

Element = tuple[str, int]


@dataclass(frozen=True, eq=False)
class Outage:
    """A contingency: the elements that fail together, as positions in the study.

    A group of identical units loses one of its members.
    """

    et: str
    element: int
    members: tuple[Element, ...]
    branches: tuple[int, ...] = ()
    units: tuple[int, ...] = ()
    fixed_units: tuple[int, ...] = ()
    connections: tuple[int, ...] = ()
    ports: tuple[int, ...] = ()  # the units that represent its interlinking converters

    @property
    def setting(self) -> str:
        return "after the outage of " + " and ".join(f"{et} {k}" for et, k in self.members)


@dataclass(frozen=True, eq=False)
class Response:
    """The post-contingency states of one outage. Each array has one column for each state."""

    operation: Operation
    slack_units: Flags  # by unit
    unit_vm_pu: Floats  # at the nodes of units, fixed units and connections, in that order
    extremes: Floats  # lowest voltage, highest voltage, highest loading in per cent
    deenergised: Flags  # by load: it has no voltage
    loss: Complexes  # by area: the network's losses
    within_limits: Flags  # of voltage and loading
    ac_feasible: Flags  # within limits, and the slack units give the planned power

    def at(self, states: Ints) -> Response:
        operation = Operation(**{k: v[..., states] for k, v in vars(self.operation).items()})
        return Response(operation, *(v[..., states] for v in list(vars(self).values())[1:]))

    @classmethod
    def joined(cls, parts: Sequence[Response]) -> Response:
        def join(objects: Sequence[object], names: Iterable[str]) -> list[Any]:
            return [np.concatenate([getattr(o, name) for o in objects], axis=-1) for name in names]

        operation = Operation(*join([part.operation for part in parts], vars(parts[0].operation)))
        return cls(operation, *join(parts, list(vars(parts[0]))[1:]))

    def fill(self, states: Ints, other: Response) -> None:
        """Overwrite some states with those of `other`."""
        for mine, theirs in ((self, other), (self.operation, other.operation)):
            for name, values in vars(mine).items():
                if isinstance(values, np.ndarray):
                    values[..., states] = getattr(theirs, name)


@dataclass(frozen=True, eq=False)
class ContingencyResult:
    """The result of one outage at every step."""

    outage: Outage
    closed: Ints  # the normally open branches that are closed after it
    response: Response
    forced_mw: Floats  # load that is lost without being paid for
    reserve_mw: Floats  # the other sources' headroom; infinite with an unlimited grid
    energy_mwh: Floats | None = None  # stored energy by unit, if it is tracked


@dataclass(frozen=True, eq=False)
class Security:
    """The results of all contingencies."""

    survivals: tuple[ContingencyResult, ...]


@dataclass(frozen=True, eq=False)
class Sustained:
    """The results of outages that last for `hours`."""

    hours: float
    shed_mwh: dict[Outage, Floats]  # by the step at which the outage begins


@dataclass(frozen=True, eq=False)
class LostUnderErrors:
    """The most load that each outage loses under the forecast errors, by step."""

    shed_mw: dict[Outage, Floats]  # at once
    forced_mw: dict[Outage, Floats]  # the part of that which is not paid for
    sustained_mwh: dict[Outage, Floats]  # while it lasts


@dataclass(frozen=True, eq=False)
class Endurance:
    """The results of islanding from every step. The states are in order of start, then time."""

    response: Response
    energy_mwh: Floats  # (units, states)
    usable_mwh: Floats  # (units, steps), at the moment when the grid fails
    critical: Flags  # by load
    penalty: Floats  # by step
    fuel_l: float


@dataclass(frozen=True)
class Limits:
    """The limits on the frequency response. None means no limit."""

    rocof_hz_per_s: float | None
    nadir_hz: float | None
    steady_hz: float | None

    @property
    def steady_state_hz(self) -> float | None:
        """The effective steady-state limit, since the nadir is at least that deviation."""
        return min(filter(None, (self.nadir_hz, self.steady_hz)), default=None)

    def shares(self, metrics: Floats) -> Floats:
        """Return each of RoCoF, nadir and steady state as a share of its limit."""
        return np.array(
            [
                v / most if most else np.zeros(len(v))
                for v, most in zip(metrics, astuple(self), strict=True)
            ]
        )


@dataclass(frozen=True, eq=False)
class Excursion:
    """The frequency response to one outage at every step."""

    outage: Outage
    lost_mw: Floats  # by step; negative if the lost element consumed power
    metrics: Floats  # (RoCoF, nadir and steady state; steps)


@dataclass(frozen=True, eq=False)
class Frequency:
    limits: Limits
    excursions: Sequence[Excursion]
    times_s: Floats  # the trajectory of the deepest excursion
    deviation_hz: Floats
