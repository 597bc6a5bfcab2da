"""Annual totals and extremes, in one row for each source, bus and branch."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ...physics.ac import AcResult
from ...study.arrays import Floats
from ...study.assets import Footprint
from ...study.costs import equipment_cost, running_costs
from ...study.emissions import (
    co2_t_per_h,
    conventional_mw,
    creditable_mw,
    driven_mw,
    electricity_mw,
    end_use_mw,
    intake_mw,
)
from ...study.grid import Grid
from ...study.solution import Design, Solution
from ...study.study import Study
from ...study.thermal import ELECTRICITY, Converter, Pipe
from ...study.timeline import Timeline
from .tables import LAYOUTS, UNLISTED, Tables


def source_table(study: Study, solution: Solution) -> pd.DataFrame:
    rows = [*_sources(study, solution), *_equipment(study, solution)]
    return pd.DataFrame(rows, columns=list(LAYOUTS["source"])).astype(LAYOUTS["source"])


def unknown(sources: pd.DataFrame, column: str) -> pd.DataFrame:
    """The sources that run without a factor for their fuel or CO2."""
    return sources[sources[column].isna() & (sources["output_mwh"] > 1e-9)]


def known_total(sources: pd.DataFrame, column: str) -> float:
    """The sum of fuel or CO2. It is NaN if it is zero only because factors are missing."""
    total = float(sources[column].sum())
    return np.nan if total == 0 and len(unknown(sources, column)) else total


def end_use(tables: Tables) -> tuple[float, float]:
    """The MWh a year of electricity, heat and cooling that are served, and that are not."""
    steps, weight = tables["step"], tables["step"]["weight_h"].to_numpy()
    draws, loads = tables["draw"], tables["thermal"].dropna(subset="unserved_mw")
    served = (steps["load_mw"] - steps["unserved_mw"]) @ weight
    served -= draws["p_mw"] @ weight[draws["step"]] + loads["p_mw"] @ weight[loads["step"]]
    unserved = steps["unserved_mw"] @ weight + loads["unserved_mw"] @ weight[loads["step"]]
    return float(served), float(unserved)


def emission_table(study: Study, solution: Solution) -> pd.DataFrame:
    """The annual CO2 and renewable share, in one row or in one for each scenario."""
    by_year, names = study.timeline.by_year, study.timeline.scenario_names
    wasted = by_year(driven_mw(study, solution) - creditable_mw(study)).clip(0)
    electricity = by_year(electricity_mw(solution)) - wasted
    conventional = by_year(conventional_mw(study, solution))
    columns = {
        "co2_t": by_year(co2_t_per_h(study, solution)),
        "served_mwh": by_year(end_use_mw(study, solution)),
        "renewable_share": (1 - conventional / np.where(electricity > 0, electricity, np.nan)).clip(
            0
        ),
    }
    return pd.DataFrame(({"scenario": names} if names else {}) | columns)


def _equipment(study: Study, solution: Solution) -> Iterator[dict[str, Any]]:
    timeline, weight = study.timeline, study.timeline.weight_h
    for own, (count, size_mw, size_mwh), p_mw in zip(
        study.equipment, solution.design.equipment.T, solution.thermal.power, strict=True
    ):
        if not count:
            continue
        given, taken = p_mw.clip(0), (-p_mw).clip(0)
        footprint = Footprint(fuel_l_per_mwh=0.0, co2_t_per_mwh=0.0)
        if isinstance(own, Pipe):
            given, taken = np.abs(p_mw) * own.delivered, np.abs(p_mw)
        elif isinstance(own, Converter):
            footprint, taken = own.footprint, intake_mw(study, own, given)
        yield _year(timeline, footprint, taken, 1.0 * (p_mw.round(9) != 0), size_mw) | {
            "et": own.et,
            "element": own.elements[0],
            "bus": own.bus,
            "carrier": own.carrier,
            "new": own.investment is not None,
            "size_mwh": size_mwh if own.store else np.nan,
            "output_mwh": given @ weight,
            "input_mwh": taken @ weight,
            "fixed_om": size_mw * own.om_per_mw_year,
            "running_cost": equipment_cost(study, own, p_mw),
        }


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
        if fixed.et not in UNLISTED:
            row = _year(timeline, fixed.footprint, power, 1.0 * (power != 0), fixed.size_mw)
            row |= {"et": fixed.et, "element": fixed.element, "bus": fixed.bus}
            held_back = fixed.support.deloading / (1 - fixed.support.deloading)
            row["curtailed_mwh"] = row["output_mwh"] * held_back * fixed.footprint.renewable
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
        "carrier": ELECTRICITY,
        "renewable": footprint.renewable,
        "size_mw": size_mw,
        "output_mwh": p_mw.clip(0) @ weight,
        "input_mwh": (-p_mw).clip(0) @ weight,
        "online_h": online @ weight,
        "starts": timeline.starts(online),
        "fuel_l": fuel_l @ weight,
        "co2_t": co2_t @ weight,
    }


def bus_table(grid: Grid, ac: AcResult, linear_vm_pu: Floats) -> pd.DataFrame:
    nodes, size = list(grid.node_of_bus.values()), np.abs(ac.voltage)
    error = pd.DataFrame(100 * np.abs(linear_vm_pu / size - 1))
    columns = {
        "min_vm_pu": np.fmin.reduce(size, axis=1),
        "max_vm_pu": np.fmax.reduce(size, axis=1),
        "lower_limit_pu": grid.min_vm_pu,
        "upper_limit_pu": np.where(np.isfinite(grid.max_vm_pu), grid.max_vm_pu, np.nan),
        "mean_linear_error_percent": error.mean(axis=1).to_numpy(),
        "max_linear_error_percent": error.max(axis=1).to_numpy(),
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
