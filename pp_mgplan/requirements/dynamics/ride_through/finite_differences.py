"""The sensitivities of the transient measures to the plan's decisions, by finite differences."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ....physics.transient.protection import Relays
from ....physics.transient.start import Microgrid, States
from ....study.arrays import Complexes, Flags, Floats, Ints
from ....study.dynamics import MEASURES, SIGNS, VOLTAGE_SPAN, RideThroughResult

Simulate = Callable[[States], RideThroughResult]
_PERTURBATION = 0.01  # of a unit's capacity, or of the load
_FIRST_SIZE = 0.05  # of the typical power: what a unit of free size is tried at
_LEAST_STRENGTH = 0.05  # of the typical power
_ONE_MORE_UNIT = 0.999  # of a unit's size: with this much offline, one more unit can start
_LEAST_RANGE = 0.1  # of a unit's capacity, by which a perturbation of its power is scaled


class Excess:
    """By how much each measure is beyond its limit, as a share of it.

    The overreach of each relay follows, as one more measure.
    """

    def __init__(self, limits: Floats, relays: Relays) -> None:
        self.limits, given = limits, np.isfinite(limits)
        self.given: Flags = np.r_[given, np.ones(len(relays), dtype=bool)]
        voltage = np.array([measure.unit == "pu" for measure in MEASURES])
        self.span: Floats = np.where(voltage | ~given, VOLTAGE_SPAN, limits)

    def of(self, ride: RideThroughResult) -> Floats:
        """(measures, states); NaN without a limit, and where it is not stable."""
        own = SIGNS * (ride.measures - self.limits[:, None]) / self.span[:, None]
        return np.vstack([own, ride.overreach])


def controls(states: States, exchange: Complexes, units: int) -> Floats:
    """(controls, states): P, Q and capacity of each unit, then P and Q of the exchange."""
    power = states.power[:units]
    return np.vstack(
        [power.real, power.imag, states.capacity[:units], exchange.real, exchange.imag]
    )


def _of_frequency(relays: Relays) -> tuple[Flags, Flags]:
    """By measure: whether it is a rate of change of frequency, and whether a deviation."""
    unit = np.array([measure.unit for measure in MEASURES])
    return np.r_[unit == "Hz/s", relays.on_rocof], np.r_[unit == "Hz", relays.on_frequency]


def strength(microgrid: Microgrid, capacity: Floats) -> Floats:
    """(measures, states): the inertia or the gain of `capacity` that holds each measure down.

    A frequency measure is roughly the lost power divided by this, so its excess times this is
    nearly linear. For the other measures it is 1.
    """
    figures = microgrid.support * (microgrid.kinds >= 0)
    inertia, gain = figures[0] + figures[2], figures[1] + figures[3] + figures[4]
    floor = _LEAST_STRENGTH * microgrid.study.power_scale
    kinds = [own[:, None] for own in _of_frequency(microgrid.relays)]
    return np.select(kinds, [inertia @ capacity + floor, gain @ capacity + floor], 1.0)


def sensitivities(
    microgrid: Microgrid, states: States, excess: Excess, simulate: Simulate
) -> Floats:
    """(measures, controls, states): the gradient of excess * strength; 0 where it is unknown.

    If there are relays, `states` must give the times of the trips, so that no probe crosses one.
    """
    study, count = microgrid.study, states.power.shape[1]
    units, width = len(study.units), 3 * len(study.units) + 2
    # Each state is followed by one probe for each control. That of the exchange moves the load.
    probes, bases, used = _probes(microgrid, states)
    chosen = np.flatnonzero(used.ravel())
    ride = simulate(probes.at(chosen))
    values = np.full((len(excess.given), count * (width + 1)), np.nan)
    connected = probes.capacity[:, chosen] * ~ride.tripped
    values[:, chosen] = excess.of(ride) * strength(microgrid, connected)
    where = np.zeros((width, count * (width + 1)))
    where[:, chosen] = controls(probes.at(chosen), ride.exchange, units)
    gradient = np.zeros((len(excess.given), width, count))
    for state in range(count):
        perturbed = state * (width + 1) + np.arange(1, width + 1)
        base = state * (width + 1) + bases[state]
        rise = (values[:, perturbed] - values[:, base])[excess.given]
        finite = np.isfinite(rise).all(axis=0)
        moves = (where[:, perturbed] - where[:, base])[np.ix_(finite, finite)]
        solved = np.linalg.lstsq(moves.T, rise[:, finite].T)[0].T
        gradient[np.ix_(excess.given, finite, np.array([state]))] = solved[..., None]
    # Q moves the frequency through the voltage and the load. That is left out, or the plan would
    # import all the Q that it can, so that the island's voltage and load sag.
    frequency = np.logical_or(*_of_frequency(microgrid.relays))
    gradient[frequency, units : 2 * units] = gradient[frequency, -1] = 0
    return gradient


def _probes(microgrid: Microgrid, states: States) -> tuple[States, Ints, Flags]:
    """The perturbed states, the base state of each perturbation, and which are needed."""
    study, count = microgrid.study, states.power.shape[1]
    units, width = len(study.units), 3 * len(study.units) + 2
    probes = states.at(np.arange(count).repeat(width + 1))
    tables: tuple[Any, ...] = probes.power, probes.capacity, probes.load
    power, capacity, load = (
        table.reshape(len(table), count, width + 1) for table in tables
    )  # views
    bases, used = np.zeros((count, width), dtype=np.int64), np.ones((count, width + 1), dtype=bool)
    for k, unit in enumerate(study.units):
        p, q, size = 1 + k, 1 + units + k, 1 + 2 * units + k
        now, able = states.capacity[k], states.highest[k] > states.lowest[k]
        # A unit of fixed size is added in full. One that is off is started before it is perturbed.
        spare = unit.size_mw * unit.count - now > _ONE_MORE_UNIT * unit.size_mw
        first = min(_FIRST_SIZE * study.power_scale, unit.size_mw)
        more = np.where(now > 0, _PERTURBATION * now, first)
        more = more if unit.sized else np.where(spare, unit.size_mw, more)
        capacity[k, :, size] += more
        for probe in (p, q):
            capacity[k, :, probe] += more * (now == 0)
            bases[now == 0, probe - 1] = size
        perturbation = _PERTURBATION * capacity[k, :, p]
        middle = now * (states.highest[k] + states.lowest[k]) / 2
        inwards = np.where(states.power[k].real > middle, -1, 1)
        power[k, :, p] += (
            inwards * perturbation * (states.highest[k] - states.lowest[k]).clip(_LEAST_RANGE, 1)
        )
        power[k, :, q] += 1j * perturbation
        used[:, [p, q, size]] = (able & (microgrid.kinds[k] >= 0))[:, None]
        used[:, q] &= unit.reactive.controlled or bool(unit.reactive.tied_ratio)
        used[:, size] &= bool(unit.investment or unit.committed) | (now == 0)
    share = _PERTURBATION * np.abs(states.load)
    load[:, :, -2] += share
    load[:, :, -1] += 1j * share
    return probes, bases, used
