"""Valid cuts from tangents of the bearable loss, which is the largest that keeps the nadir limit.

That loss is not concave in the units online: a tangent can lie a quarter below it elsewhere. So
each tangent is tested on a sample of the systems that the plan could reach, and raised until it
cuts off none of them. Source: our own.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from ....physics import frequency
from ....physics.frequency import System
from ....study.arrays import Flags, Floats
from ....study.outages import Limits
from .frequency_support import Provider, nesting_of

_SAMPLES = 256
_NOISE = 1.002  # a ratio below this is an error of the simulation or of the bearable loss
_RAISE_MARGIN, _CHANGE_MARGIN = 1.01, 1.05  # for the systems between the samples
_AT_A_LEVEL = 1e-7  # of the largest capacity
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Tangents:
    """loss <= by_capacity @ capacity + by_headroom @ headroom, with a column for each state."""

    by_capacity: Floats
    by_headroom: Floats
    raised: Floats  # multiplied by this, the tangent is valid for all sampled systems
    # Or it is valid with this added for each MW by which on/off units differ from the state's.
    by_change: Floats
    constant: Floats
    integer: Flags  # the state's commitment is integer
    exact: Flags  # with `by_change`, the tangent is valid for all systems


class SampledSystems:
    """A sample of the combinations of capacity online and headroom, with their bearable losses."""

    def __init__(self, providers: Sequence[Provider], limits: Limits, f_hz: float) -> None:
        self._providers, rng = providers, np.random.default_rng(0)
        # A converter and its source share one capacity.
        distinct = {each.capacity: each.levels for each in providers}
        levels, rows = distinct.values(), [list(distinct).index(own.capacity) for own in providers]
        if math.prod(map(len, levels)) <= _SAMPLES:
            capacity = np.array(list(product(*levels))).T[rows]
        else:
            capacity = np.array([rng.choice(choices, _SAMPLES) for choices in levels])[rows]
        scarce = capacity[:, np.arange(_SAMPLES) % capacity.shape[1]]
        headroom = np.hstack([2 * capacity, scarce * rng.uniform(0, 1, scarce.shape) ** 2])
        supports, capacity = [each.support for each in providers], np.hstack([capacity, scarce])
        self._system = System.of(supports, f_hz, capacity, headroom, nesting_of(providers))
        self._bearable = frequency.allowed(self._system, limits)
        self._worth = self._system.per_mw.sum(axis=0)

    def tangents(self, system: System, max_loss_for_nadir: Floats) -> Tangents:
        by_capacity, by_headroom = frequency.worth(system, max_loss_for_nadir)
        samples, capacity = self._system, system.capacity
        values = (
            by_capacity.T @ samples.capacity + by_headroom.T @ samples.headroom
        )  # (states, samples)
        raised = (self._bearable / values.clip(_ROUNDING * max_loss_for_nadir[:, None])).max(axis=1)
        raised = np.where(raised > _NOISE, _RAISE_MARGIN * raised, 1)

        ends = np.array([[each.levels[0], each.levels[-1]] for each in self._providers]).T[
            ..., None
        ]
        stepped = np.array([[not each.sized] for each in self._providers])
        low, high = np.isclose(capacity, ends, atol=_AT_A_LEVEL * ends.max()) & stepped
        way = self._worth * (1.0 * low - high)  # from an end, a change has only one direction
        constant = -(way * capacity).sum(axis=0)
        distance = way.T @ samples.capacity + constant[:, None]
        differs = distance > _ROUNDING * np.abs(way).sum(axis=0)[:, None] * ends.max()
        needed = (self._bearable - values).clip(0) * differs / np.where(differs, distance, 1)
        per_mw = _CHANGE_MARGIN * needed.max(axis=1) * (raised > 1)
        integer = [
            each.sized
            | np.isclose(mw[:, None], each.levels, atol=_AT_A_LEVEL * ends.max()).any(axis=1)
            for each, mw in zip(self._providers, capacity, strict=True)
        ]
        exact = (raised == 1) | ((low | high).all(axis=0) & ~by_headroom.any(axis=0))
        return Tangents(
            by_capacity,
            by_headroom,
            raised,
            way * per_mw,
            constant * per_mw,
            np.all(integer, axis=0),
            exact,
        )
