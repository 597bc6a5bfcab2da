"""The relays that trip a converter outside its ride-through envelope.

Each stage of an envelope is a definite-time relay. With the quantity q that it watches,

    it trips at the first time t with  sign * (q(s) - threshold) > 0  for all s in (t - delay, t]

The trip is latched. Source: Nakiganda (2022), equations (2.10) to (2.14) for the thresholds, and
tables 2.2 and 2.3 for the delays.
"""

from __future__ import annotations

from bisect import bisect_right

import numpy as np

from ...study.arrays import Flags, Floats, Ints
from ...study.dynamics import NO_TRIP, RUN_AWAY_HZ, VOLTAGE_SPAN, Fault
from ...study.study import Study

ROCOF_WINDOW_S = 0.1
_INSTANT_S = 1e-9  # times that are nearer than this are the same
_FREQUENCY, _ROCOF, _VOLTAGES = range(3)  # the rows of a reading; each source has a voltage


class Relays:
    """The stages of all sources. Each array has one row for each of them."""

    def __init__(self, study: Study) -> None:
        places = [
            (k, rank, stage)
            for k, source in enumerate(study.sources)
            for rank, stage in enumerate(source.dynamics.envelope)
        ]
        self.source: Ints = np.array([k for k, _, _ in places], dtype=np.int64)
        self.rank: Ints = np.array([rank for _, rank, _ in places], dtype=np.int64)
        self.stages = [stage for _, _, stage in places]
        unit = np.array([stage.protection.unit for stage in self.stages], dtype=str)
        self.on_frequency: Flags = unit == "Hz"
        self.on_rocof: Flags = unit == "Hz/s"
        self.row: Ints = np.select(
            [self.on_frequency, self.on_rocof], [_FREQUENCY, _ROCOF], _VOLTAGES + self.source
        )
        figures = [(s.protection.sign, s.threshold, s.delay_s) for s in self.stages]
        self.sign, threshold, self.delay_s = np.reshape(figures, (-1, 3)).T[..., None]
        self._threshold = threshold - study.f_hz * self.on_frequency[:, None]
        self._span = np.where(unit[:, None] == "pu", VOLTAGE_SPAN, np.abs(self._threshold))

    def __len__(self) -> int:
        return len(self.stages)

    def beyond(self, watched: Floats) -> Floats:
        """How far each relay's quantity is beyond its threshold, as a share of that."""
        return self.sign * (watched - self._threshold) / self._span


class Timers:
    """The relays through one simulation.

    They see the voltage at their unit, and the frequency of the centre of inertia. They see its
    rate of change from the opening of the connection on, as a mean over `ROCOF_WINDOW_S`.
    """

    def __init__(self, relays: Relays, fault: Fault, online: Flags, vm_pu: Floats) -> None:
        self._relays, self._opened_s, self._online = relays, fault.opened_s, online
        self.trips_s: Floats = np.full(online.shape, np.inf)  # by source and state
        self.stage: Ints = np.full(online.shape, NO_TRIP)
        self._times = [0.0]
        self._readings = [np.vstack([np.zeros((_VOLTAGES, online.shape[1])), vm_pu])]
        self._inside_s = np.zeros((len(relays), online.shape[1]))  # when each was last inside

    def read(self, time_s: float, deviation_hz: Floats, vm_pu: Floats) -> None:
        rocof = 0 * deviation_hz
        if time_s > self._opened_s + _INSTANT_S:
            since_s = max(time_s - ROCOF_WINDOW_S, self._opened_s)
            earlier = bisect_right(self._times, since_s + _INSTANT_S) - 1
            window_s = max(time_s - self._times[earlier], ROCOF_WINDOW_S)
            rocof = np.abs(deviation_hz - self._readings[earlier][_FREQUENCY]) / window_s
        self._times.append(time_s)
        self._readings.append(np.vstack([deviation_hz, rocof, vm_pu]))

    def trip(self, stable: Flags, given_s: Floats | None) -> Flags:
        """By source and state: which trip at the last reading. `given_s` overrules the relays."""
        relays, time_s = self._relays, self._times[-1]
        connected = self._online & stable & np.isinf(self.trips_s)
        if given_s is not None:
            now = connected & (given_s <= time_s + _INSTANT_S)
        else:
            outside = relays.beyond(self._readings[-1][relays.row]) > 0
            self._inside_s[~outside] = time_s
            due = outside & (time_s - self._inside_s >= relays.delay_s - _INSTANT_S)
            stage = self._by_source(due & connected[relays.source])
            self.stage = np.where(now := stage != NO_TRIP, stage, self.stage)
        self.trips_s[now] = time_s
        return now

    def outlook(self, settled_hz: Floats) -> tuple[Floats, Ints]:
        """Each relay's overreach, and by source the stage that would trip it after the end.

        The overreach is the highest level beyond the threshold that lasts for the whole delay.
        Unlike a trip, it is continuous in the state. What is reached at the end is taken to last,
        and so is `settled_hz`, the deviation downwards and upwards in the steady state.
        """
        relays, times, readings = self._relays, np.array(self._times), np.array(self._readings)
        down, up = settled_hz.clip(None, RUN_AWAY_HZ)
        last = readings[-1, relays.row]
        settled = np.where(relays.on_frequency[:, None], np.where(relays.sign < 0, -down, up), last)
        final = np.maximum(relays.beyond(last), relays.beyond(settled))
        keys = list(zip(relays.row, relays.sign[:, 0], relays.delay_s[:, 0], strict=True))
        held = {
            (row, sign, delay_s): sign * sustained(times, sign * readings[:, row], delay_s)
            for row, sign, delay_s in set(keys)
        }
        within = relays.beyond(np.reshape([held[key] for key in keys], last.shape))
        pending = self._by_source((final > 0) & self._online[relays.source])
        return np.maximum(within, final), pending

    def _by_source(self, due: Flags) -> Ints:
        """From relays to the stage of each source that is due."""
        stage, (relay, state) = np.full(self.stage.shape, NO_TRIP), np.nonzero(due)
        stage[self._relays.source[relay], state] = self._relays.rank[relay]
        return stage


def sustained(times_s: Floats, values: Floats, delay_s: float) -> Floats:
    """The highest level that `values`, which are (times, states), keep for `delay_s` on end.

    The least value of a window is the lesser of two windows whose length is a power of two.
    """
    last = np.flatnonzero(times_s >= delay_s - _INSTANT_S)
    first = np.searchsorted(times_s, times_s[last] - delay_s + _INSTANT_S, "right").clip(None, last)
    powers = np.log2(last - first + 1).astype(np.int64)
    highest = np.full(values.shape[1], -np.inf)
    for power in range(powers.max(initial=-1) + 1):
        own, length = powers == power, 2**power
        least = np.minimum(values[first[own]], values[last[own] - length + 1])
        highest = np.maximum(highest, least.max(axis=0, initial=-np.inf))
        values = np.minimum(values[:-length], values[length:])
    return highest
