"""Result tables for feeder types, the energy through converters, and voltages of DC buses."""

from __future__ import annotations

from collections import defaultdict

import numpy as np
import pandas as pd

from ...physics.ac import AcResult
from ...physics.states import device_powers
from ...study.arrays import Floats
from ...study.grid import Grid
from ...study.hybrid import CONVERSION, FEEDER, INVERTER, RECTIFIER
from ...study.solution import Solution
from ...study.study import Study
from .tables import LAYOUTS, Tables, table

Name = tuple[str, int]


def dc_tables(study: Study, solution: Solution, grid: Grid, ac: AcResult, made: Tables) -> Tables:
    """The new tables, and those of `made` that change. `grid` has the feeders as planned."""
    if not study.hybrid:
        return {}
    weight, flows = study.timeline.weight_h, _of_devices(study, solution, grid)
    rows, parts = [], []
    for feeder in study.hybrid.feeders:
        is_dc, (taken, given) = grid.dc[feeder.link.dc], ac.current[:, feeder.link.branch].real
        if is_dc:
            entering = np.maximum(taken, -given)
            flows[feeder.name] = np.array([entering, entering - (taken - given)])
        if feeder.et != FEEDER:
            continue
        inside = np.array([load.node in feeder.nodes for load in study.loads], dtype=bool)
        energy = study.demand.real.clip(0)[inside] @ weight
        shares = np.array([load.dc_share for load in study.loads])[inside]
        link_mw = grid.rating_mva[0, feeder.link.branch] if is_dc else np.nan
        share = shares @ energy / energy.sum() if energy.any() else np.nan
        rows.append((feeder.element, "dc" if is_dc else "ac", link_mw, share))
        parts += [
            (feeder.element, "bus", b) for b, k in grid.node_of_bus.items() if k in feeder.nodes
        ]
        closed = (grid.bus[grid.ends[:, feeder.branches]] >= 0) | (
            grid.ends[:, feeder.branches] == feeder.link.dc
        )
        parts += [
            (feeder.element, "line", k) for k in grid.element[feeder.branches[closed.all(axis=0)]]
        ]
    sources = made["source"].copy()
    for k, name in enumerate(zip(sources["et"], sources["element"], strict=True)):
        if name[0] in (FEEDER, RECTIFIER, INVERTER):
            sources.loc[k, ["input_mwh", "output_mwh"]] = flows[name] @ weight
            sources.loc[k, ["carrier", "renewable"]] = CONVERSION, False
    lost = sum((taken - given for taken, given in flows.values()), 0 * weight)
    return _dc_bus_tables(grid, ac) | {
        "feeder": table(rows, LAYOUTS["feeder"]),
        "feeder_part": table(parts, LAYOUTS["feeder_part"]),
        "source": sources,
        "step": made["step"].assign(conversion_loss_mw=lost),
    }


def _dc_bus_tables(grid: Grid, ac: AcResult) -> Tables:
    """The extreme voltages and the limits of the net's own DC buses, if it has any."""
    if not (nodes := list(grid.bus_dc)):
        return {}
    size, upper = np.abs(ac.voltage[nodes]), grid.max_vm_pu[nodes]
    columns = {
        "bus_dc": list(grid.bus_dc.values()),
        "min_vm_pu": np.fmin.reduce(size, axis=1),
        "max_vm_pu": np.fmax.reduce(size, axis=1),
        "lower_limit_pu": grid.min_vm_pu[nodes],
        "upper_limit_pu": np.where(np.isfinite(upper), upper, np.nan),
    }
    return {"bus_dc": pd.DataFrame(columns)}


def _of_devices(study: Study, solution: Solution, grid: Grid) -> dict[Name, Floats]:
    """The input and output of the rectifiers and inverters at each bus, in shape (2, steps)."""
    assert study.hybrid
    flows: dict[Name, Floats] = defaultdict(lambda: np.zeros((2, len(study.timeline))))
    for device, power, gives in device_powers(study, solution.operation):
        on_dc, p_mw = bool(grid.dc[device.node]), power.real
        if share := (1 - device.dc_share if on_dc else device.dc_share):
            loss = p_mw * (1 - study.hybrid.gain(device.dc_share, on_dc, p_mw > 0))
            given = np.abs(p_mw) * share - loss * (p_mw > 0)
            flows[INVERTER if gives != on_dc else RECTIFIER, device.bus] += [given + loss, given]
    return flows


def links_of(tables: Tables, dispatch: pd.DataFrame, year: int | None) -> pd.DataFrame:
    """The interlinking converters in one state, from its rows of the dispatch."""
    if tables["feeder"].empty:
        return pd.DataFrame({"element": []})
    built = tables["build"] if year is None else tables["standing"].query("year == @year")
    built = built.loc[built["et"] == FEEDER, ["element", "bus", "size_mw"]]
    own = dispatch.loc[dispatch["et"] == FEEDER, ["element", "q_mvar", "on", "vm_pu"]]
    return built.merge(own)
