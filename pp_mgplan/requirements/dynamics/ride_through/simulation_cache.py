"""A cache of simulations, so that identical states are simulated only once."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ....physics.transient.measures import ride
from ....physics.transient.start import Microgrid, States
from ....run.workers import Workers
from ....study.arrays import Flags, Floats
from ....study.dynamics import Fault, RideThroughResult

_NUMBERS, _FEWEST = 12_000, 64  # nodes times states in one task, and states worth a task
_SAME, _SIMILAR = 1e-8, 0.01  # of the typical power


def fingerprint(states: States, scale: float) -> Floats:
    powers = np.vstack([states.power, states.load])
    headroom = states.capacity * states.highest, states.capacity * states.lowest
    return np.vstack([powers.real, powers.imag, states.capacity, *headroom]) / scale


class Simulator:
    """Runs each different state once, on the workers."""

    def __init__(self, microgrid: Microgrid, fault: Fault, workers: Workers) -> None:
        self.microgrid, self._fault, self._workers = microgrid, fault, workers

    def __call__(self, states: States) -> RideThroughResult:
        keys = (fingerprint(states, self.microgrid.study.power_scale) / _SAME).round()
        keys = np.vstack([keys + 0.0, states.watched])
        keys = keys if states.trips_s is None else np.vstack([keys, states.trips_s])
        _, first, back = np.unique(keys, axis=1, return_index=True, return_inverse=True)
        size = max(_NUMBERS // int(self.microgrid.live.sum()), _FEWEST)
        count = max(-(-len(first) // size), 1 + (self._workers.parallel and len(first) > _FEWEST))
        tasks = [
            (self.microgrid, states.at(part), self._fault) for part in np.array_split(first, count)
        ]
        return RideThroughResult.joined(list(self._workers.map(ride, tasks))).at(back.ravel())


class StepCache:
    """The last simulation of each step, on one topology."""

    def __init__(self, simulate: Simulator) -> None:
        self.simulate = simulate
        self._known: tuple[Floats, RideThroughResult] | None = None

    def recall(
        self, states: States, easy: Callable[[RideThroughResult], Flags]
    ) -> RideThroughResult:
        """Simulate the steps that changed. One that was `easy` must have changed by much."""
        now = fingerprint(states, self.simulate.microgrid.study.power_scale)
        seen, known = self._known or (now, self.simulate(states))
        moved = np.abs(now - seen).max(axis=0) > np.where(easy(known), _SIMILAR, _SAME)
        if len(steps := np.flatnonzero(moved)):
            known = known.patched(steps, self.simulate(states.at(steps)))
        self._known = np.where(moved, now, seen), known
        return known
