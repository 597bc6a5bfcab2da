"""The evidence on islanding and frequency as result tables."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ...physics.endurance import RemainingAssets, hours_carried
from ...study.arrays import Floats
from ...study.outages import ContingencyResult, Endurance, Frequency, Outage
from ...study.solution import Solution
from ...study.study import Study
from .security import SHED_TOLERANCE, moved_mw
from .tables import Tables

_HORIZON_H = 336
METRICS = ("rocof_hz_per_s", "nadir_hz", "steady_hz")


def island_survivals(study: Study, found: Endurance) -> list[ContingencyResult]:
    """One outage for each step after the grid fails. Its states are by the step of failure."""
    count = len(study.timeline)
    length, none = len(found.response.ac_feasible) // count, np.zeros(count)
    grids = tuple(("ext_grid", grid.element) for grid in study.connections)
    survivals = []
    for offset in range(length):
        outage = Outage("island", offset, grids, connections=tuple(range(len(grids))))
        states = np.arange(count) * length + offset
        response, energy = found.response.at(states), found.energy_mwh[:, states]
        survivals.append(
            ContingencyResult(outage, np.empty(0, dtype=int), response, none, none, energy)
        )
    return survivals


def island_table(study: Study, solution: Solution, found: Endurance) -> pd.DataFrame:
    timeline, operation, shape = study.timeline, found.response.operation, (len(study.timeline), -1)
    shed = operation.unserved_mw * (operation.unserved_mw > SHED_TOLERANCE * study.power_scale)
    shed[study.interruptible] = 0
    length = len(found.response.ac_feasible) // len(timeline)
    hours = length * timeline.duration_h
    served = (operation.demand.real * (1 - operation.shed)).clip(0).sum()
    losses = 1 + max(found.response.loss.real.sum(), 0) / max(served, 1e-12)
    island = study.grid.islands(study.grid.closed(solution.design.built))
    connected, lost = (np.zeros(len(own), bool) for own in (study.connections, study.fixed_units))
    left = RemainingAssets(solution.design, island, connected, lost, found.fuel_l)

    def lasting(loads: Floats) -> Floats:
        """Hours carried: by AC power flow within the outage, and by energy balance beyond it."""
        fails = (loads @ shed > 0).reshape(shape)
        need = solution.operation.demand.real * loads[:, None] * losses
        most_h = max(_HORIZON_H, hours)
        beyond = hours_carried(study, left, found.usable_mwh, need, most_h)
        beyond = np.floor(beyond / timeline.duration_h + 1e-9) * timeline.duration_h
        return np.where(
            fails.any(axis=1), fails.argmax(axis=1) * timeline.duration_h, beyond.clip(hours)
        )

    everything = lasting((~study.interruptible).astype(float))
    low, high, loading = (values.reshape(shape) for values in found.response.extremes)
    moved = moved_mw(study, solution, operation, timeline.ahead(timeline.steps, length).ravel())
    columns = {
        "step": timeline.steps,
        "survived_h": np.maximum(lasting(found.critical.astype(float)), everything)
        if found.critical.any()
        else everything,
        "all_load_h": everything,
        "shed_mwh": shed.sum(axis=0).reshape(shape).sum(axis=1) * timeline.duration_h,
        "penalty": found.penalty,
        "min_vm_pu": np.fmin.reduce(low, axis=1),
        "max_vm_pu": np.fmax.reduce(high, axis=1),
        "max_loading_percent": np.fmax.reduce(loading, axis=1),
        "moved_mwh": (-moved).clip(0).sum(axis=0).reshape(shape).sum(axis=1) * timeline.duration_h,
    }
    return pd.DataFrame(columns)


def frequency_tables(study: Study, found: Frequency) -> Tables:
    """At each step, the event with the deepest nadir, and each metric's worst over all events."""
    steps, events = study.timeline.steps, found.excursions
    table = pd.DataFrame({"step": steps, "et": "", "element": -1, "lost_mw": 0.0})
    metrics = np.max([np.zeros((3, len(steps))), *(event.metrics for event in events)], axis=0)
    if events:
        worst = np.lexsort([[-event.metrics[k] for event in events] for k in (0, 1)], axis=0)[0]
        for step in np.flatnonzero(metrics.any(axis=0)):
            event = events[worst[step]]
            table.loc[step, ["et", "element", "lost_mw"]] = [
                event.outage.et,
                event.outage.element,
                event.lost_mw[step],
            ]
    # JSON has no infinity.
    table[list(METRICS)] = np.where(np.isfinite(metrics), metrics, np.nan).T
    curve = {"time_s": found.times_s, "f_hz": study.f_hz + found.deviation_hz}
    return {"frequency": table, "trajectory": pd.DataFrame(curve)}
