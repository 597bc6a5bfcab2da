"""The year in one row for each source, bus and branch."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..physics.ac import AcResult
from ..study.arrays import Floats
from ..study.assets import Footprint
from ..study.costs import running_costs
from ..study.grid import Grid
from ..study.solution import Design, Solution
from ..study.study import Study
from ..study.timeline import Timeline
from .results import LAYOUTS


def source_table(study: Study, solution: Solution) -> pd.DataFrame:
    rows = pd.DataFrame(_sources(study, solution), columns=list(LAYOUTS["source"]))
    return rows.astype(LAYOUTS["source"])


def _sources(study: Study, solution: Solution) -> Iterator[dict[str, Any]]:
    timeline, design, operation = study.timeline, solution.design, solution.operation
    for k, unit in enumerate(study.units):
        each, size_mw = operation.power[k].real / operation.online[k].clip(1), design.size_mw[k]
        for rank, element in enumerate(unit.elements[: int(design.count[k])]):
            online = (operation.online[k] > rank).astype(float)
            p_mw, offered = each * online, size_mw * timeline.values(unit.profile)
            wasted = (offered - p_mw).round(9).clip(0) * bool(
                unit.profile and unit.footprint.renewable
            )
            yield _year(timeline, unit.footprint, p_mw, online, size_mw) | {
                "et": unit.et,
                "element": element,
                "bus": unit.bus,
                "new": unit.investment is not None,
                "size_mwh": design.size_mwh[k] if unit.store else np.nan,
                "curtailed_mwh": wasted @ timeline.weight_h,
                "fixed_om": size_mw * unit.om_per_mw_year,
                "running_cost": sum(running_costs(timeline, unit, size_mw, p_mw, online)),
            }
    for fixed, power in zip(study.fixed_units, operation.fixed_power.real, strict=True):
        if fixed.et != "xward":
            row = _year(timeline, fixed.footprint, power, 1.0 * (power != 0), fixed.size_mw)
            row |= {"et": fixed.et, "element": fixed.element, "bus": fixed.bus}
            yield row | {"fixed_om": fixed.size_mw * fixed.om_per_mw_year}
    for grid, power in zip(study.connections, operation.exchange.real, strict=True):
        row = _year(timeline, grid.footprint, power, np.ones(len(timeline)), np.nan)
        yield row | {"et": "ext_grid", "element": grid.element, "bus": grid.bus}


def _year(
    timeline: Timeline, footprint: Footprint, p_mw: Floats, online: Floats, size_mw: float
) -> dict[str, Any]:
    weight = timeline.weight_h
    fuel_l, co2_t = footprint.hourly(p_mw, online, online * np.nan_to_num(size_mw))
    return dict.fromkeys(("curtailed_mwh", "fixed_om", "running_cost"), 0.0) | {
        "new": False,
        "renewable": footprint.renewable,
        "size_mw": size_mw,
        "output_mwh": p_mw.clip(0) @ weight,
        "input_mwh": (-p_mw).clip(0) @ weight,
        "online_h": online @ weight,
        "starts": timeline.starts(online),
        "fuel_l": fuel_l @ weight,
        "co2_t": co2_t @ weight,
    }


def bus_table(grid: Grid, ac: AcResult) -> pd.DataFrame:
    nodes, size = list(grid.node_of_bus.values()), np.abs(ac.voltage)
    columns = {
        "min_vm_pu": np.fmin.reduce(size, axis=1),
        "max_vm_pu": np.fmax.reduce(size, axis=1),
        "lower_limit_pu": grid.min_vm_pu,
        "upper_limit_pu": np.where(np.isfinite(grid.max_vm_pu), grid.max_vm_pu, np.nan),
    }
    return pd.DataFrame({"bus": list(grid.node_of_bus)} | {k: v[nodes] for k, v in columns.items()})


def branch_table(grid: Grid, design: Design, ac: AcResult) -> pd.DataFrame:
    columns = {
        "et": np.array(grid.et, dtype=object),
        "element": grid.element,
        "max_loading_percent": 100 * ac.loading(grid).max(axis=1, initial=0),
        "limit_percent": 100 * grid.max_loading,
    }
    windings = pd.DataFrame(columns)[grid.closed(design.built)]
    return windings.groupby(["et", "element"], as_index=False).max()
