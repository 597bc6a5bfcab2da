"""Machines, converters and loads as differential equations. docs/ride-through.md describes them.

Each is an admittance and a current source at its node, and has its variables in one array of
(variables, devices, states). Speeds are deviations in per unit; phasors turn with a `frame`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ...study.arrays import Complexes, Flags, Floats, Ints
from .start import Sources

QUICKEST_S = 0.01  # shorter time constants are taken as this, which the steps can follow
STATOR_R, LEAKAGE, DAMPER_S, EXCITER_S = 0.01, 0.6, 0.02, 0.05
PLL_S, CURRENT_S, _METER_S, _BAND = 0.03, 0.02, 0.1, 0.1
COUPLING, VOLTAGE_GAIN, _VOLTAGE_S, _VOLTAGE_ROOM = 0.015 + 0.15j, 5.0, 0.1, 0.15
_LEAST_INERTIA, _SWING_DAMPING = 1.25, 20.0
_AT_LIMIT = 0.01  # of the rating: this far beyond its headroom, a converter has all that damping
_LINK_S = 0.02  # the power from a DC link fades with this time constant as its energy ends
_LEAST_VM_PU = 0.7  # below it, a load is an impedance
# Figures that are commonly quoted for a small industrial motor.
MOTOR = {"rs": 0.031, "xs": 0.1, "xm": 3.2, "rr": 0.018, "xr": 0.18, "h": 0.7, "loading": 0.6}
STALLED = 0.25  # slip


def _within(values: Floats, low: Floats | float, high: Floats | float) -> Floats:
    return np.minimum(np.maximum(values, low), high)  # np.clip takes three times as long


class Device(ABC):
    node: Ints
    admittance: Complexes  # in MW at 1 pu
    start: Floats
    linear = True  # its source does not depend on the voltage

    @abstractmethod
    def source(self, x: Floats, voltage: Complexes) -> Complexes: ...

    @abstractmethod
    def rates(self, x: Floats, voltage: Complexes, frame: Floats, centre: Floats) -> Floats:
        """After `source` with the same `x`. `centre` is the speed of the centre of inertia."""


class Generating(Device):
    current: Any  # at the last call of `rates`
    _power: Floats
    _first: Floats

    def __init__(self, own: Sources, turning: float) -> None:
        self.own, self.node, self._turning = own, own.node, turning
        self._vm = np.abs(own.voltage)
        self.rating = own.rating  # of those that have not tripped
        self._link_energy_s = own.link_energy_s if own.link_energy_s.any() else None

    def output_mw(self) -> Floats:
        """At the last call of `rates`: the active power beyond that at the start."""
        return self._power * self.rating - self._first * self.own.rating

    def disconnect(self, tripped: Flags) -> None:
        self.rating, self.admittance = self.rating * ~tripped, self.admittance * ~tripped

    def empty_links(self) -> None:
        self._link_energy_s = None

    def _up(self, drawn: Floats) -> Floats:
        """The headroom of a converter that has `drawn` so much energy from its DC link.

        drawn' = max(P - available power, 0),    P <= available power + (energy - drawn) / T

        The link is not charged again. Source: the reserve of Nakiganda (2022), equation (6.11).
        """
        if self._link_energy_s is None:
            return self.own.up
        return self.own.up + (self._link_energy_s - drawn).clip(0) / _LINK_S


class Machines(Generating):
    """Field and damper windings in two axes, a voltage regulator, a governor and a turbine."""

    def __init__(self, own: Sources, turning: float) -> None:
        super().__init__(own, turning)
        xdss, xds, xd, xq = (own.data[name] for name in ("xdss", "xds", "xd", "xq"))
        self.inertia, self._y = own.support[0], 1 / (STATOR_R + 1j * xdss)
        self.admittance = (own.rating * self._y).astype(complex)
        self._linked = xds - LEAKAGE * xdss
        self._share = (1 - LEAKAGE) * xdss / self._linked
        self._mutual = (xds - xdss) / self._linked**2
        self._times = DAMPER_S * xds / xdss, DAMPER_S * xq / xdss
        self._reaction = xd - xds, xq - xdss
        self._lags = [own.data["governor_time_s"].clip(QUICKEST_S), own.support[5].clip(QUICKEST_S)]

        current = (own.power / own.voltage).conj()
        angle = np.angle(own.voltage + (STATOR_R + 1j * xq) * current)
        back = 1j * np.exp(-1j * angle)
        inner, current = (own.voltage + current / self._y) * back, current * back
        field_flux = inner.imag + (xds - xdss) * current.real
        self._field = field_flux + (xd - xds) * current.real
        self._field_range = self._field.clip(None, 0), self._field.clip(own.data["max_field"])
        self._first = (inner * current.conj()).real
        damper, none = field_flux - self._linked * current.real, 0 * angle
        self.start = np.array(
            [angle, none, field_flux, damper, inner.real, self._field, none, none]
        )

    def source(self, x: Floats, voltage: Complexes) -> Complexes:
        self._turn = -1j * np.exp(1j * x[0])
        self._inner = x[4] + 1j * (x[3] + self._share * (x[2] - x[3]))
        return self._inner * self._turn * self.admittance

    def rates(self, x: Floats, voltage: Complexes, frame: Floats, centre: Floats) -> Floats:
        _, speed, flux, damper, cross, field, valve, turbine = x
        own, (_, damping, _, prompt, delayed, _) = self.own, self.own.support
        self.current = current = (self._inner - voltage * self._turn.conj()) * self._y
        self._power, direct = (self._inner * current.conj()).real, current.real
        driven = _within(prompt * valve + delayed * turbine, -own.down, own.up)
        armature = self._reaction[0] * (self._share * direct + self._mutual * (flux - damper))
        lowest, highest = ((end - field) / QUICKEST_S for end in self._field_range)
        wanted = self._field + own.data["avr_gain"] * (self._vm - np.abs(voltage))
        return np.array(
            [
                self._turning * (speed - frame),
                (self._first + driven - self._power - damping * speed) / self.inertia,
                (field - flux - armature) / own.data["field_time_s"],
                (flux - damper - self._linked * direct) / self._times[0],
                (self._reaction[1] * current.imag - cross) / self._times[1],
                _within((wanted - field) / EXCITER_S, lowest, highest),
                (-speed - valve) / self._lags[0],
                (valve - turbine) / self._lags[1],
            ]
        )


class FormingConverters(Generating):
    """A voltage behind a reactance, turned by droop and virtual inertia; its current is limited."""

    linear = False

    def __init__(self, own: Sources, turning: float) -> None:
        super().__init__(own, turning)
        self.inertia = np.maximum(own.support[2], own.support[3] * 2 * QUICKEST_S)
        self.inertia = self.inertia.clip(_LEAST_INERTIA)
        self.admittance, self._first = own.rating.astype(complex) / COUPLING, own.power.real
        current = (own.power / own.voltage).conj()
        self._most = np.abs(current).clip(own.data["max_current"])
        inner = own.voltage + COUPLING * current
        self.start = np.array([np.angle(inner), 0 * self._vm, np.abs(inner), 0 * self._vm])

    def source(self, x: Floats, voltage: Complexes) -> Complexes:
        wanted = (x[2] * np.exp(1j * x[0]) - voltage) / COUPLING
        self.current = wanted * (self._most / np.maximum(np.abs(wanted), self._most))
        return self.rating * self.current + self.admittance * voltage

    def rates(self, x: Floats, voltage: Complexes, frame: Floats, centre: Floats) -> Floats:
        (_, speed, size, drawn), own = x, self.own
        self._power = (voltage * self.current.conj()).real
        more, up = self._power - self._first, self._up(drawn)
        covered = _within(more, -own.down, up)
        wanted = _within(droop := -own.support[3] * speed, -own.down, up)
        # Droop damps the swing. Only where the headroom ends does a term of its own stand in,
        # since that term also lowers the RoCoF of the island.
        beyond = np.abs(droop - wanted) + np.abs(more - covered)
        damping = _SWING_DAMPING * np.minimum(beyond / _AT_LIMIT, 1)
        # Virtual inertia needs headroom: beyond it, the converter gives way at once.
        pull = (wanted - covered) / self.inertia + (covered - more) / _LEAST_INERTIA
        lift = _within(VOLTAGE_GAIN * (self._vm - np.abs(voltage)), -_VOLTAGE_ROOM, _VOLTAGE_ROOM)
        slip = speed - frame
        return np.array(
            [
                self._turning * slip,
                pull - damping * (speed - centre),
                (self.start[2] + lift - size) / _VOLTAGE_S,
                np.maximum(more - own.up, 0),
            ]
        )


class FollowingConverters(Generating):
    """A current in phase with a PLL. Outside a dead band, support of the voltage comes first."""

    def __init__(self, own: Sources, turning: float) -> None:
        super().__init__(own, turning)
        self.admittance, self._first = np.zeros_like(own.power), own.power.real
        current = own.power / self._vm
        self._most = np.abs(current).clip(own.data["max_current"])
        self._band = self._vm.clip(None, 1 - _BAND), self._vm.clip(1 + _BAND)
        none = 0 * self._vm
        self.start = np.array([np.angle(own.voltage), none, current.real, current.imag, none])

    def source(self, x: Floats, voltage: Complexes) -> Complexes:
        self._turn = np.exp(1j * x[0])
        return self.rating * (x[2] - 1j * x[3]) * self._turn

    def rates(self, x: Floats, voltage: Complexes, frame: Floats, centre: Floats) -> Floats:
        (_, metered, active, reactive, drawn), own = x, self.own
        vm, rate = np.maximum(np.abs(voltage), 0.01), (centre - metered) / _METER_S
        vm_in_band = _within(vm, *self._band)
        wanted_q = own.power.imag / vm_in_band + own.data["reactive_gain"] * (vm_in_band - vm)
        wanted_q = _within(wanted_q, -self._most, self._most)
        headroom = np.sqrt(self._most**2 - wanted_q**2)
        more = -own.support[2] * rate - own.support[3] * metered
        more = _within(more, -own.down, self._up(drawn))
        wanted_p = _within((self._first + more) / vm, -headroom, headroom)
        self._power, self.current = vm * active, np.hypot(active, reactive)
        return np.array(
            [
                (voltage * self._turn.conj()).imag / PLL_S,
                rate,
                (wanted_p - active) / CURRENT_S,
                (wanted_q - reactive) / CURRENT_S,
                np.maximum(vm * wanted_p - self._first - own.up, 0),
            ]
        )


class Motors(Device):
    """Single-cage induction motors, whose load goes with the square of their speed."""

    def __init__(self, node: Ints, p_mw: Floats, voltage: Complexes, turning: float) -> None:
        rs, xs, xm, rr, xr, _, loading = MOTOR.values()
        transient = xs + xm * xr / (xm + xr)
        self.node, self._turning, self._y = node, turning, 1 / (rs + 1j * transient)
        self._time_s, self._coupling = (xm + xr) / (turning * rr), 1j * (xs + xm - transient)
        slip = np.full(voltage.shape, rr * loading)
        for _ in range(25):
            inner = self._coupling / (1 + 1j * turning * slip * self._time_s)
            current = voltage / (1 / self._y + inner)
            taken = voltage * current.conj()
            slip = slip * loading / taken.real
        slip, inner = slip * taken.real / loading, inner * current
        rating = p_mw / taken.real
        self.power: Complexes = rating * taken
        self.admittance = rating * self._y
        self._load = (inner * current.conj()).real / (1 - slip) ** 2
        self.start = np.array([inner.real, inner.imag, -slip])

    def source(self, x: Floats, voltage: Complexes) -> Complexes:
        self._inner = x[0] + 1j * x[1]
        return self._inner * self.admittance

    def rates(self, x: Floats, voltage: Complexes, frame: Floats, centre: Floats) -> Floats:
        current, slip = (voltage - self._inner) * self._y, _within(frame - x[2], -STALLED, STALLED)
        change = (self._coupling * current - self._inner) / self._time_s
        change -= 1j * self._turning * slip * self._inner
        torque = (self._inner * current.conj()).real - self._load * (1 + x[2]) ** 2
        return np.array([change.real, change.imag, torque / (2 * MOTOR["h"])])

    def stalled(self, x: Floats, frame: Floats) -> Flags:
        return ((frame - x[2] > STALLED) & (self.power.real > 0)).any(axis=0)


class Loads(Device):
    """P and Q each follow a power of the voltage."""

    linear = False

    def __init__(self, node: Ints, power: Complexes, exponents: Floats, voltage: Complexes) -> None:
        self.node, self._vm = node, np.abs(voltage)
        self.admittance = power.conj() / self._vm**2
        self._beyond = exponents - 2
        self._least = np.minimum(_LEAST_VM_PU / self._vm, 1)
        self.start = np.empty((0, *voltage.shape))

    def source(self, x: Floats, voltage: Complexes) -> Complexes:
        ratio = np.maximum(np.abs(voltage) / self._vm, self._least)
        less = self.admittance.real * (1 - ratio ** self._beyond[0]) + 0j
        if self._beyond[1].any():
            less += 1j * self.admittance.imag * (1 - ratio ** self._beyond[1])
        return less * voltage

    def rates(self, x: Floats, voltage: Complexes, frame: Floats, centre: Floats) -> Floats:
        return self.start
