"""From traces to the figures that have limits."""

from __future__ import annotations

import numpy as np

from ...study.arrays import Flags, Floats
from ...study.dynamics import COLLAPSES, TRIPS_LATE, Fault, RideThroughResult
from .. import frequency
from .protection import ROCOF_WINDOW_S
from .simulation import Simulation, Trace
from .start import Microgrid, States

_COLLAPSED_VM_PU = 0.7


def measure(trace: Trace, microgrid: Microgrid, states: States, fault: Fault) -> RideThroughResult:
    times, f = trace.times_s, trace.deviation_hz
    starts = np.flatnonzero((times >= fault.opened_s) & (times <= fault.end_s - ROCOF_WINDOW_S))
    ends = np.searchsorted(times, times[starts] + ROCOF_WINDOW_S - 1e-9)
    rate = (f[ends] - f[starts]) / (times[ends] - times[starts])[:, None]
    last = times >= fault.recovered_s
    vm_pu = np.where(states.watched, trace.vm_pu, np.nan)
    low, high = np.fmin.reduce(vm_pu, 1, initial=np.inf), np.fmax.reduce(vm_pu, 1, initial=0)
    found: list[Floats] = [
        way for values in (rate, f, f[last]) for way in (-values.min(axis=0), values.max(axis=0))
    ]
    found += [low.min(axis=0), high.max(axis=0), low[last].min(axis=0), high[last].max(axis=0)]
    collapsed = COLLAPSES * (found[-2] < _COLLAPSED_VM_PU)
    found += [*(100 * trace.loading)]
    failure = np.where(trace.failure > 0, trace.failure, collapsed)
    drift_mw = np.where(failure > 0, 0, trace.taken_over_mw - trace.exchange.real)
    trips_s, stage = trace.timers.trips_s, trace.timers.stage
    tripped = np.isfinite(trips_s)
    lost_mw = trace.exchange.real + (states.power.real * tripped).sum(axis=0)
    settled = np.array(
        [_settled(microgrid, states, tripped, way, lost_mw, drift_mw) for way in (1, -1)]
    )
    overreach, pending = trace.timers.outlook(settled)
    if states.trips_s is None:
        # What follows a late trip is not known, so it must not pass.
        stage = np.where(tripped | (failure > 0), stage, pending)
        late = ((stage >= 0) & (trips_s > fault.latest_event_s)).any(axis=0)
        failure = np.where(late & (failure == 0), TRIPS_LATE, failure)
    measures, overreach = (np.where(failure > 0, np.nan, own) for own in (found, overreach))
    return RideThroughResult(
        measures, failure, settled, drift_mw, trace.exchange, trips_s, stage, overreach
    )


def _settled(
    microgrid: Microgrid,
    states: States,
    tripped: Flags,
    way: int,
    lost_mw: Floats,
    drift_mw: Floats,
) -> Floats:
    """A frequency that still drifts must not pass for steady. Load that the island's voltage has
    taken away does not count, as it returns with the voltage. Nor does a DC link, as it runs empty.
    """
    capacity = states.capacity * (microgrid.online(states) & ~tripped)
    headroom = way * (capacity * (states.highest if way > 0 else states.lowest) - states.power.real)
    system = frequency.System.of(
        microgrid.supports, microgrid.study.f_hz, capacity, headroom.clip(0)
    )
    noise = 1e-6 * microgrid.study.power_scale
    return frequency.steady(system, (way * lost_mw + (way * drift_mw).clip(0) - noise).clip(0))


def ride(microgrid: Microgrid, states: States, fault: Fault) -> RideThroughResult:
    with np.errstate(all="ignore"):
        return measure(Simulation(microgrid, states).run(fault), microgrid, states, fault)
