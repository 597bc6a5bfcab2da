"""The data and the results of the time-domain simulation of fault ride-through."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .arrays import Complexes, Flags, Floats, Ints


class Protection(NamedTuple):
    """A cause for which a converter trips: above a threshold, or below it if `sign` is -1."""

    column: str
    cause: str
    unit: str  # of the quantity that it watches
    sign: int


# Source: Nakiganda (2022), equations (2.10) to (2.14).
PROTECTIONS = (
    Protection("trip_min_vm_pu", "undervoltage", "pu", -1),
    Protection("trip_max_vm_pu", "overvoltage", "pu", 1),
    Protection("trip_min_f_hz", "underfrequency", "Hz", -1),
    Protection("trip_max_f_hz", "overfrequency", "Hz", 1),
    Protection("trip_rocof_hz_per_s", "RoCoF", "Hz/s", 1),
)


class Stage(NamedTuple):
    """A corner of a ride-through envelope: a threshold, and the time for which it may be passed."""

    protection: Protection
    threshold: float
    delay_s: float


@dataclass(frozen=True)
class Dynamics:
    """The dynamic parameters of a machine or converter, in per unit of its rating."""

    rating: float = 1.0  # MVA per MW for a dispatchable unit, otherwise MVA in all
    xdss: float = 0.15  # subtransient reactance
    xds: float = 0.25  # transient reactance
    xd: float = 2.0  # synchronous reactance, d axis
    xq: float = 1.2  # synchronous reactance, q axis
    field_time_s: float = 3.0
    governor_time_s: float = 0.2
    avr_gain: float = 50.0
    max_field: float = 5.0
    max_current: float = 1.2
    reactive_gain: float = 2.0
    prompt_share: float = 1.0  # the share of the droop response that acts at once
    feeding: bool = False  # a grid-feeding converter, which gives no frequency support
    envelope: tuple[Stage, ...] = ()  # outside it, a converter trips


@dataclass(frozen=True)
class Composition:
    """A load's share of induction motors, and the voltage exponents of the remainder."""

    motor_share: float = 0.0
    p_exponent: float = 1.0
    q_exponent: float = 2.0


@dataclass(frozen=True)
class Fault:
    """A voltage dip of the external grid from time 0, its clearing, and the disconnection."""

    vm_pu: float
    cleared_s: float
    opened_s: float
    end_s: float

    @property
    def recovered_s(self) -> float:
        """The time from which recovery and the steady state are measured."""
        return self.end_s - 0.1 * (self.end_s - self.opened_s)

    @property
    def latest_event_s(self) -> float:
        """What switches after this time leaves too little of the simulation to show its effect."""
        return (self.opened_s + self.end_s) / 2


class Measure(NamedTuple):
    """A monitored quantity with an upper limit, or with a lower one if `sign` is -1."""

    name: str  # of its limit, and of its column in the results
    words: str
    unit: str
    sign: int = 1


# Under- and over-frequency are separate measures, since what improves one worsens the other.
MEASURES = (
    Measure("rocof_hz_per_s", "the RoCoF downwards", "Hz/s"),
    Measure("rocof_hz_per_s", "the RoCoF upwards", "Hz/s"),
    Measure("nadir_hz", "the nadir", "Hz"),
    Measure("zenith_hz", "the zenith", "Hz"),
    Measure("steady_hz", "the steady deviation downwards", "Hz"),
    Measure("steady_hz", "the steady deviation upwards", "Hz"),
    Measure("min_vm_pu", "the lowest voltage at a unit", "pu", -1),
    Measure("max_vm_pu", "the highest voltage at a unit", "pu"),
    Measure("min_recovery_vm_pu", "the lowest voltage after recovery", "pu", -1),
    Measure("max_recovery_vm_pu", "the highest voltage after recovery", "pu"),
    Measure("max_recovery_loading_percent", "the loading of a unit after recovery", "%"),
    Measure("max_recovery_loading_percent", "the loading of a branch after recovery", "%"),
)
SETTLING = slice(2, 6)  # the measures that are at least the steady-state deviation
SIGNS = np.array([[measure.sign] for measure in MEASURES])
METRICS = {measure.name: measure.sign for measure in MEASURES}
FAILURES = (
    "",
    "no unit that forms a grid is online",
    "the simulation diverges",
    "a unit loses synchronism",
    "motors stall",
    "the voltage collapses",
    "the frequency runs away, as the units have no headroom left",
    "every unit that forms the grid trips",
    "a unit trips too late for duration_s to show what follows",
)
NO_FORMER, DIVERGES, SLIPS, STALLS, COLLAPSES, RUNS_AWAY, FORMERS_TRIP, TRIPS_LATE = range(
    1, len(FAILURES)
)
NO_TRIP = -1  # in place of the index of a stage
VOLTAGE_SPAN = 0.2  # pu that count as much as the whole of a limit on frequency
RUN_AWAY_HZ = 5.0


@dataclass(frozen=True, eq=False)
class RideThroughResult:
    """The ride-through results of some states. Each array has one column for each state."""

    measures: Floats  # within the simulated time; NaN for an unstable state
    failure: Ints  # an index into FAILURES
    # The deviation, downwards and upwards, at which droop and headroom finally balance the load.
    steady_state_hz: Floats
    drift_mw: Floats  # the load at the end minus the load at the start
    exchange: Complexes
    trips_s: Floats  # by source: when it trips; infinite if not within the simulated time
    trip_stage: Ints  # by source: the stage of its envelope that trips it, then or later
    # By relay: how far beyond its threshold the quantity stays for the whole of its delay, as a
    # share of the threshold. It trips if this is above 0. NaN for an unstable state.
    overreach: Floats

    @classmethod
    def joined(cls, parts: Sequence[RideThroughResult]) -> RideThroughResult:
        return cls(*map(np.hstack, zip(*(vars(part).values() for part in parts), strict=True)))

    def at(self, states: Ints) -> RideThroughResult:
        return RideThroughResult(*(values[..., states] for values in vars(self).values()))

    def patched(self, states: Ints, other: RideThroughResult) -> RideThroughResult:
        """With the results of `other` at these states."""
        order = np.arange(len(self.failure))
        order[states] = len(order) + np.arange(len(states))
        return self.joined([self, other]).at(order)

    @property
    def stable(self) -> Flags:
        return self.failure == 0

    @property
    def tripped(self) -> Flags:
        """By source, within the simulated time."""
        return np.isfinite(self.trips_s)

    @property
    def final_failure(self) -> Ints:
        """The failure, including a frequency that runs away after the simulated time."""
        beyond = self.stable & (self.steady_state_hz.max(axis=0) > RUN_AWAY_HZ)
        return np.where(beyond, RUNS_AWAY, self.failure)

    def metrics(self) -> dict[str, Floats]:
        """Return each metric in its worse direction, steady state included; NaN on failure."""
        names, values = np.array([measure.name for measure in MEASURES]), self.measures.copy()
        values[SETTLING] = np.maximum(values[SETTLING], np.tile(self.steady_state_hz, (2, 1)))
        values[:, self.final_failure > 0] = np.nan
        return {name: values[names == name].max(axis=0).clip(0) for name in METRICS}
