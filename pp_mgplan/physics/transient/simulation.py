"""The devices on the network, stepped through a fault by Heun's method."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...study import deadline
from ...study.arrays import Complexes, Flags, Floats, Ints
from ...study.dynamics import DIVERGES, FORMERS_TRIP, NO_FORMER, SLIPS, STALLS, Fault
from .devices import (
    QUICKEST_S,
    Device,
    FollowingConverters,
    FormingConverters,
    Generating,
    Loads,
    Machines,
    Motors,
)
from .protection import Timers
from .start import FOLLOWING, FORMING, MACHINE, Microgrid, Sources, States

_HECTIC_S = 0.3  # after the opening; until then, steps are half as long
# The network is solved by a set number of passes, so a state's result is a smooth function of it
# and does not depend on the others in its batch.
_PASSES, _PASSES_AT_A_SWITCH, _PASSES_AT_A_TRIP = 2, 40, 10


@dataclass(frozen=True, eq=False)
class Trace:
    """An instant at which something switches is there twice, before and after."""

    times_s: Floats
    deviation_hz: Floats  # (times, states), of the centre of inertia
    vm_pu: Floats  # (times, sources, states); NaN outside the microgrid
    failure: Ints  # by state
    lasted_s: Floats  # by state: until when its course means anything
    taken_over_mw: Floats  # by state: what the units give at the end beyond their start
    exchange: Complexes  # by state, at the start
    # (2, states) at the end: the highest share of a unit's rating, and of a branch's limit
    loading: Floats
    timers: Timers  # of the relays, with the trips


class Simulation:
    def __init__(self, microgrid: Microgrid, states: States) -> None:
        self._microgrid, self._states, self._f_hz = microgrid, states, microgrid.study.f_hz
        voltage, power, exchange = microgrid.steady(states)
        self._exchange = exchange.sum(axis=0)
        self._failure: Ints = np.where(np.isnan(voltage[microgrid.live]).any(axis=0), DIVERGES, 0)
        voltage, turning = np.nan_to_num(voltage, nan=1), 2 * math.pi * self._f_hz
        self._first: Complexes = voltage[microgrid.live]
        kinds: dict[int, Callable[[Sources, float], Generating]] = {
            MACHINE: Machines,
            FORMING: FormingConverters,
            FOLLOWING: FollowingConverters,
        }
        self._sources: list[Generating] = [
            made(microgrid.sources(kind, states, power, voltage), turning)
            for kind, made in kinds.items()
            if kind in microgrid.kinds
        ]
        self._rotors = [s for s in self._sources if isinstance(s, Machines | FormingConverters)]
        self._weigh()
        self._failure[~states.capacity[microgrid.forms].any(axis=0)] = NO_FORMER

        self._grids = microgrid.place[[grid.node for grid in microgrid.study.connections]]
        there = self._first[self._grids]
        self._grid_source = (exchange / there).conj() + microgrid.grid_admittance[:, None] * there
        taken = -self._first * (microgrid.ybus @ self._first).conj()
        np.add.at(taken, self._grids, exchange)
        for own in self._sources:
            np.add.at(taken, own.node, own.own.power * own.own.rating)
        self._devices: list[Device] = [*self._sources, *self._consumers(states, taken, turning)]
        nodes = np.eye(len(self._first))
        self._gather = [sparse.csr_array(nodes[:, own.node] + 0j) for own in self._devices]

    def _weigh(self) -> None:
        """Find each rotor's share in the centre of inertia."""
        weights = [own.inertia * own.rating for own in self._rotors]
        total = sum((own.sum(axis=0) for own in weights), np.zeros(len(self._failure)))
        self._weights = [own / total.clip(1e-300) for own in weights]

    def _consumers(self, states: States, taken: Complexes, turning: float) -> list[Device]:
        """One motor and one static load a node. The static one has all that the motor leaves."""
        microgrid, sums = self._microgrid, np.zeros((5, *taken.shape))
        for load, power in zip(microgrid.study.loads, states.load, strict=True):
            if microgrid.live[load.node]:
                own = load.composition
                motor = own.motor_share * power.real.clip(0)
                p, q = np.abs(power.real - motor) + 1e-12, np.abs(power.imag) + 1e-12
                sums[:, microgrid.place[load.node]] += [
                    motor,
                    p * own.p_exponent,
                    q * own.q_exponent,
                    p,
                    q,
                ]
        found: list[Device] = []
        if len(own_nodes := np.flatnonzero(sums[0].any(axis=1))):
            found.append(
                motors := Motors(own_nodes, sums[0, own_nodes], self._first[own_nodes], turning)
            )
            taken[own_nodes] -= motors.power
        loaded = np.flatnonzero(sums[3].any(axis=1) | (np.abs(taken) > 1e-9).any(axis=1))
        exponents = np.divide(sums[1:3], sums[3:], out=2 + 0 * sums[3:], where=sums[3:] > 0)
        return [*found, Loads(loaded, taken[loaded], exponents[:, loaded], self._first[loaded])]

    def run(self, fault: Fault, finer: int = 1) -> Trace:
        """With `finer`, there are that many times as many steps and passes."""
        x, voltage = [own.start for own in self._devices], self._first
        times, speeds, sizes = [0.0], [np.zeros(len(self._failure))], [self._terminals(voltage)]
        lasted, microgrid = np.zeros(len(self._failure)), self._microgrid
        timers = Timers(microgrid.relays, fault, microgrid.online(self._states), sizes[0])
        fine_steps_end_s = min(fault.opened_s + _HECTIC_S, fault.end_s)
        marks = pairwise((0, fault.cleared_s, fault.opened_s, fine_steps_end_s, fault.end_s))
        for (begin, end), level in zip(marks, (fault.vm_pu, 1, None, None), strict=True):
            if end <= begin:
                continue
            self._switch(level)
            count = finer * math.ceil(
                (end - begin) / QUICKEST_S * (1 + (begin < fine_steps_end_s)) - 1e-9
            )
            step, passes = (end - begin) / count, finer * _PASSES_AT_A_SWITCH
            for k in range(count + 1):
                deadline.check()
                times.append(begin + k * step)
                if times[-1] > fault.latest_event_s:
                    for source in self._sources:
                        source.empty_links()
                guess, (voltage, slopes) = voltage, self._rates(x, voltage, passes)
                speeds.append(self._centre)
                sizes.append(self._terminals(voltage))
                if len(microgrid.relays):
                    timers.read(times[-1], self._f_hz * self._centre, sizes[-1])
                    if (now := timers.trip(self._failure == 0, self._states.trips_s)).any():
                        lasted[self._failure == 0] = times[-1]
                        self._trip(now, np.isfinite(timers.trips_s), level)
                        after = self._rates(x, voltage, finer * _PASSES_AT_A_TRIP)[0]
                        guess = np.where(now.any(axis=0), after, guess)
                        voltage, slopes = self._rates(x, guess, passes)
                if k < count:
                    ahead = [own + step * slope for own, slope in zip(x, slopes, strict=True)]
                    voltage, later = self._rates(ahead, voltage, finer * _PASSES)
                    x = [a + step / 2 * (b + c) for a, b, c in zip(x, slopes, later, strict=True)]
                    passes = finer
                    if k % 5 == 0:
                        lasted[self._failure == 0] = times[-1]
                        voltage = self._watch(x, voltage)
        lasted[self._failure == 0] = np.inf
        vm_pu = np.where(self._microgrid.kinds[:, None] < 0, np.nan, sizes)
        speed = self._f_hz * np.array(speeds)
        more = sum((s.output_mw().sum(axis=0) for s in self._sources), 0 * speed[0])
        return Trace(
            np.array(times),
            speed,
            vm_pu,
            self._failure,
            lasted,
            more,
            self._exchange,
            self._loading(voltage),
            timers,
        )

    def _trip(self, now: Flags, tripped: Flags, level: float | None) -> None:
        """Disconnect the sources that trip `now`. `tripped` includes those of earlier times."""
        for source in self._sources:
            source.disconnect(now[source.own.members])
        if now[forms := self._microgrid.forms].any():
            self._weigh()
            self._switch(level)
            left = (self._states.capacity * ~tripped)[forms].any(axis=0)
            self._failure[~left & (self._failure == 0)] = FORMERS_TRIP

    def _loading(self, voltage: Complexes) -> Floats:
        none = np.zeros((1, voltage.shape[1]))
        currents = (np.abs(s.current) * (s.own.watched & (s.rating > 0)) for s in self._sources)
        units = np.vstack([none, *currents])
        return np.array([units.max(axis=0), self._microgrid.branch_loading(voltage)])

    def _terminals(self, voltage: Complexes) -> Floats:
        return np.abs(voltage[self._microgrid.place[self._microgrid.nodes]])

    def _switch(self, level: float | None) -> None:
        """The grid's source is at this share of its voltage, or gone."""
        self._connected, self._fed = level is not None, np.zeros_like(self._first)
        own = np.full_like(self._first, 1e-9)  # an island may have nothing else to ground
        for device, gather in zip(self._devices, self._gather, strict=True):
            own += gather @ device.admittance
        if level is not None:
            own[self._grids] += self._microgrid.grid_admittance[:, None]
            self._fed[self._grids] = level * self._grid_source
        self._fed += 1e-9 * self._first * self._connected
        states = sparse.eye_array(own.shape[1])
        whole = sparse.kron(self._microgrid.ybus, states) + sparse.diags_array(own.ravel())
        self._solve = splu(sparse.csc_array(whole), relax=1, panel_size=1).solve

    def _rates(
        self, x: list[Floats], voltage: Complexes, passes: int
    ) -> tuple[Complexes, list[Floats]]:
        fed, bending = self._fed, []
        for device, gather, own in zip(self._devices, self._gather, x, strict=True):
            if device.linear:
                fed = fed + gather @ device.source(own, voltage)
            else:
                bending.append((device, gather, own))
        for _ in range(passes):
            current = sum((g @ d.source(own, voltage[d.node]) for d, g, own in bending), fed)
            voltage = self._solve(current.ravel()).reshape(fed.shape)
        speeds = ((w * own[1]).sum(axis=0) for w, own in zip(self._weights, x, strict=False))
        self._centre: Floats = sum(speeds, np.zeros(fed.shape[1]))
        self._frame = self._centre * (not self._connected)
        return voltage, [
            device.rates(own, voltage[device.node], self._frame, self._centre)
            for device, own in zip(self._devices, x, strict=True)
        ]

    def _watch(self, x: list[Floats], voltage: Complexes) -> Complexes:
        """Note what has gone wrong, and put such states back before their numbers overflow."""
        found = DIVERGES * ~((np.abs(voltage).max(axis=0) < 3) & (np.abs(self._centre) < 0.5))
        turned = [own[0] - rotor.start[0] for rotor, own in zip(self._rotors, x, strict=False)]
        mean = sum((w * own).sum(axis=0) for w, own in zip(self._weights, turned, strict=True))
        for weight, own in zip(self._weights, turned, strict=True):
            apart = np.abs(own - mean * (not self._connected)) * (weight > 0)
            found[(apart > math.pi).any(axis=0)] = SLIPS
        for device, own in zip(self._devices, x, strict=True):
            if isinstance(device, Motors):
                found[device.stalled(own, self._frame)] = STALLS
        self._failure = np.where(self._failure > 0, self._failure, found)
        if (lost := self._failure > 0).any():
            for device, own in zip(self._devices, x, strict=True):
                own[..., lost] = device.start[..., lost]
        return np.where(lost, self._first, voltage)
