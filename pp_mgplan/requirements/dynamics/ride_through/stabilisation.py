"""Cuts for unstable states, where the measures have no gradient."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ....physics.transient.start import States
from ....study.arrays import Complexes, Floats
from ....study.dynamics import FORMERS_TRIP, RideThroughResult
from .simulation_cache import Simulator

_LADDER = 2.0 ** np.arange(-6, 1)  # the shares of the full move that are simulated
_NEGLIGIBLE = 1e-4  # of the typical power


def stabilising_cut(
    simulate: Simulator, states: States, exchange: Complexes, ride: RideThroughResult
) -> tuple[Floats, Floats]:
    """The gradient by control of a cut, and how far it must take each state.

        added capacity / (s * spare capacity) + cut in exchange / (s * |exchange|) >= distance

    The capacity is that of grid-forming units that are not taken to trip. If all that are online
    trip, the exchange is left out. s is the least share of both moves together that a simulation
    finds stable, and the distance is then 1. If no share is stable, s is 1 and both moves are
    needed in full. Source: our own.
    """
    microgrid, count = simulate.microgrid, len(exchange)
    units, small = microgrid.study.units, _NEGLIGIBLE * microgrid.study.power_scale
    most = np.array([unit.size_mw * unit.count for unit in units])[:, None]
    forms = microgrid.forms[: len(units), None] & (states.highest > states.lowest)[: len(units)]
    if states.trips_s is not None:
        forms &= np.isinf(states.trips_s[: len(units)])
    more = forms * (most - states.capacity[: len(units)]).clip(0)
    shares = forms * most / (forms * most).sum(axis=0).clip(small)

    tried, way = states.at(np.arange(count).repeat(len(_LADDER))), np.tile(_LADDER, count)
    capacity, power = tried.capacity.copy(), tried.power.copy()
    capacity[: len(units)] += way * more.repeat(len(_LADDER), axis=1)
    power[: len(units)] += way * (shares * exchange).repeat(len(_LADDER), axis=1)
    stable = simulate(replace(tried, capacity=capacity, power=power)).stable.reshape(count, -1)
    far = np.where(stable.any(axis=1), _LADDER[stable.argmax(axis=1)], 1)

    headroom, size = more.sum(axis=0), np.abs(exchange) * (ride.failure != FORMERS_TRIP)
    by_capacity = forms * (headroom > small) / (far * headroom.clip(small))
    by_exchange = exchange * (size > small) / (far * size.clip(small) ** 2)
    none = np.zeros((2 * len(units), count))
    ways = np.maximum(1.0 * (headroom > small) + (size > small), 1)
    gradient = np.vstack([none, -by_capacity, by_exchange.real, by_exchange.imag])
    return gradient, np.where(stable.any(axis=1), 1.0, ways)
