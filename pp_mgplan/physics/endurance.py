"""How long an island lasts, by a balance of power and energy that ignores the network's limits."""

from __future__ import annotations

import math

import numpy as np

from ..study.arrays import Floats
from ..study.solution import Design
from ..study.study import Study


def hours_carried(
    study: Study, design: Design, usable_mwh: Floats, need_mw: Floats, fuel_l: float, most_h: float
) -> Floats:
    """From each step, up to `most_h`. `need_mw` is by load, and `usable_mwh` by unit at the start.

    Renewables give first, then engines, then storage. Any surplus charges; so do the engines,
    unless their fuel is limited.
    """
    timeline, island = study.timeline, study.grid.islands(study.grid.closed(design.built))
    hours, sizes = timeline.duration_h, design.count * design.size_mw
    homes = island[[unit.node for unit in study.units]]
    net = np.zeros((island.max() + 1, len(timeline)))
    np.add.at(net, island[[load.node for load in study.loads]], need_mw)
    formed = homes[
        [unit.grid_forming and size > 0 for unit, size in zip(study.units, sizes, strict=True)]
    ]
    dark = net[np.setdiff1d(np.arange(len(net)), formed)].clip(0).sum(axis=0) > 0
    np.add.at(net, island[[unit.node for unit in study.fixed_units]], -study.fixed_output.real)
    most = [
        np.minimum(
            size * timeline.values(unit.profile), count * unit.max_mwh_per_day / 24 if count else 0
        )
        for unit, size, count in zip(study.units, sizes, design.count, strict=True)
    ]
    engines = [
        k
        for k, unit in enumerate(study.units)
        if unit.footprint.fuel_l_per_mwh and math.isfinite(fuel_l)
    ]
    for k, unit in enumerate(study.units):
        if not unit.store and k not in engines:
            net[homes[k]] -= most[k]

    stored, fuel = usable_mwh.copy(), np.full(len(timeline), fuel_l)
    alive, lasted = np.ones(len(timeline), dtype=bool), np.zeros(len(timeline))
    for steps in timeline.ahead(timeline.steps, timeline.steps_in(most_h)).T:
        short = net[:, steps]
        for k in engines:
            given = short[homes[k]].clip(0, most[k][steps])
            running = np.ceil(given / max(design.size_mw[k], 1e-12) - 1e-9)
            burnt = (
                hours
                * study.units[k].footprint.hourly(given, running, running * design.size_mw[k])[0]
            )
            enough = burnt <= fuel + 1e-6
            short[homes[k]], fuel = short[homes[k]] - given * enough, fuel - burnt * enough
        for k, store in ((k, unit.store) for k, unit in enumerate(study.units) if unit.store):
            stored[k] = stored[k] * (1 - store.self_discharge_per_h) ** hours
            stored[k] = (stored[k] - hours * sizes[k] * store.standby_loss).clip(0)
            free = design.size_mwh[k] * (store.max_soc - store.min_soc) - stored[k]
            most_out = np.minimum(
                sizes[k] * store.discharge_share, stored[k] * store.discharge_efficiency / hours
            )
            most_in = np.minimum(
                sizes[k] * store.charge_share, free / store.charge_efficiency / hours
            )
            given = short[homes[k]].clip(-most_in.clip(0), most_out)
            short[homes[k]] -= given
            stored[k] -= (
                hours
                * given
                * np.where(given > 0, 1 / store.discharge_efficiency, store.charge_efficiency)
            )
        alive &= (short <= 1e-6 * study.power_scale).all(axis=0) & ~dark[steps]
        if not alive.any():
            break
        lasted += hours * alive
    return lasted
