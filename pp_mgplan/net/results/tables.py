"""A solution as the flat res_mg_* tables."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...physics.ac import AcResult
from ...physics.limits import extremes
from ...physics.states import source_voltages
from ...study.arrays import Complexes, Flags, Floats
from ...study.costs import annual_costs
from ...study.dynamics import METRICS
from ...study.emissions import co2_t_per_h
from ...study.errors import Violation
from ...study.grid import Grid
from ...study.solution import Design, Operation, Solution
from ...study.study import Study

Tables = dict[str, pd.DataFrame]
PREFIX = "res_mg_"
UNLISTED = ("xward", "vsc")  # fixed units that only the model needs

SOURCE_FIGURES = (
    "size_mw", "size_mwh", "output_mwh", "input_mwh", "curtailed_mwh", "online_h", "starts",
    "fuel_l", "co2_t", "fixed_om", "running_cost",
)  # fmt: skip

# The columns of the tables that can be empty. Excel drops empty tables, so reading restores them.
_ELEMENT: dict[str, type] = {"et": object, "element": np.int64}
LAYOUTS: dict[str, dict[str, type]] = {
    "build": _ELEMENT
    | {"bus": np.int64}
    | dict.fromkeys(("size_mw", "size_mwh", "capex", "annual_cost"), float)
    | {"lifetime_years": float},
    "unserved": {"step": np.int64, **_ELEMENT, "p_mw": float, "share": float},
    "shift": {"step": np.int64, **_ELEMENT, "p_mw": float, "q_mvar": float, "shift_mw": float},
    "draw": {"step": np.int64, **_ELEMENT, "p_mw": float, "q_mvar": float},
    "thermal": {"step": np.int64, **_ELEMENT, "bus": np.int64, "carrier": object}
    | dict.fromkeys(("p_mw", "input_mw", "e_mwh", "dumped_mw", "unserved_mw"), float),
    "violation": {"kind": object, "et": object, "element": float, "step": float, "text": object},
    "profile": {},
    "year": {"year": np.int64, "modelled": bool},
    "standing": {
        **_ELEMENT,
        "bus": np.int64,
        "size_mw": float,
        "size_mwh": float,
        "year": np.int64,
    },
    "feeder": {"line": np.int64, "type": object, "link_mw": float, "dc_share": float},
    "feeder_part": {"feeder": np.int64, **_ELEMENT},
    "added_day": {"step": np.int64},
    "branch": {**_ELEMENT, "max_loading_percent": float, "limit_percent": float},
    "source": {**_ELEMENT, "bus": np.int64, "new": bool, "renewable": bool}
    | dict.fromkeys(SOURCE_FIGURES, float)
    | {"carrier": object},
    "contingency": {**_ELEMENT, "worst_step": np.int64}
    | dict.fromkeys(
        ("shed_mw", "min_vm_pu", "max_loading_percent", "max_vm_pu", "mean_shed_mw", "forced_mw"),
        float,
    )
    | {"sustained_h": float, "sustain_shed_mwh": float, "error_shed_mw": float},
    "outage": {"outage": np.int64, **_ELEMENT, "action": object},
    "response": {"outage": np.int64, "step": np.int64, **_ELEMENT}
    | {"p_mw": float, "q_mvar": float, "on": bool, "vm_pu": float, "slack": bool, "e_mwh": float},
    "response_unserved": {
        "outage": np.int64,
        "step": np.int64,
        **_ELEMENT,
        "p_mw": float,
        "share": float,
    },
    "island": {"step": np.int64}
    | dict.fromkeys(("survived_h", "all_load_h", "shed_mwh", "penalty"), float)
    | dict.fromkeys(("min_vm_pu", "max_vm_pu", "max_loading_percent", "moved_mwh"), float),
    "frequency": {"step": np.int64, **_ELEMENT}
    | dict.fromkeys(("lost_mw", "rocof_hz_per_s", "nadir_hz", "steady_hz"), float),
    "ride_through": {"step": np.int64} | dict.fromkeys(METRICS, float),
    "scenario": {"name": object}
    | dict.fromkeys(("probability", "annual_cost", "unserved_mwh"), float),
    "error": {"error": object},
    "participation": {"step": np.int64, **_ELEMENT, "p_share": float, "q_share": float},
    "rule": {"step": np.int64, **_ELEMENT, "error": object, "lag": np.int64, "p_mw": float},
    "worst_case": {"period": np.int64}
    | dict.fromkeys(("extra_cost", "signalled_cost", "bound"), float)
    | {"safe": bool, "proven": bool, "unserved_mwh": float},
    "worst_error": {"step": np.int64, "error": object, "change": float},
    "reserve": {"step": np.int64, **_ELEMENT, "largest_loss_mw": float, "reserve_mw": float},
}


def result_tables(
    study: Study,
    solution: Solution,
    grid: Grid,
    ac: AcResult,
    slack_units: Flags,
    added: Mapping[str, float],
) -> Tables:
    timeline, operation = study.timeline, solution.operation
    steps = {
        "step": timeline.steps,
        "time": timeline.times,
        "period": timeline.period,
        "duration_h": timeline.duration_h,
        "weight_h": timeline.weight_h,
        **timeline.scenario_column,
    }
    served = (operation.demand.real * (1 - operation.shed)).sum(axis=0)
    supplied = [operation.power, operation.fixed_power, operation.exchange]
    steps |= {
        "load_mw": operation.demand.real.sum(axis=0),
        "unserved_mw": (operation.demand.real * operation.shed).sum(axis=0),
        "loss_mw": np.vstack(supplied).real.sum(axis=0) - served,
        **extremes(grid, ac),
        "co2_t_per_h": co2_t_per_h(study, solution),
    }
    costs = annual_costs(study, solution) | dict(added)
    dispatch = dispatch_table(
        study, solution.design, operation, source_voltages(study, ac), slack_units
    )
    dispatch.insert(6, "e_mwh", stored_energy(study, dispatch, solution.energy_mwh))
    return {
        "build": build_table(study, solution.design),
        "step": pd.DataFrame(steps),
        "dispatch": dispatch,
        "unserved": unserved_table(study, operation.demand, operation.shed),
        "shift": _shifts(study, operation.demand),
        "draw": _draws(study, solution),
        "cost": pd.DataFrame({"item": list(costs), "annual_cost": list(costs.values())}),
        "profile": pd.DataFrame(dict(timeline.profiles), index=timeline.steps),
    }


def stored_energy(study: Study, dispatch: pd.DataFrame, energy_mwh: Floats | None) -> Floats:
    """The stored energy for each row of a dispatch. It is NaN where the row is no storage."""
    found = np.full(len(dispatch), np.nan)
    for k, unit in enumerate(study.units):
        if unit.store and energy_mwh is not None:
            mine = (dispatch["et"] == unit.et) & dispatch["element"].isin(unit.elements)
            identical = max(dispatch["element"][mine].nunique(), 1)
            found[mine] = energy_mwh[k].clip(0).repeat(identical)[: mine.sum()] / identical
    return found


def table(rows: Iterable[Sequence[Any]], columns: Mapping[str, type]) -> pd.DataFrame:
    return pd.DataFrame(list(rows), columns=list(columns)).astype(dict(columns))


def violation_table(violations: Iterable[Violation]) -> pd.DataFrame:
    rows = ((v.kind, v.et, v.element, v.step, v.text) for v in violations)
    return table(rows, LAYOUTS["violation"])


def build_table(study: Study, design: Design) -> pd.DataFrame:
    rate, grid = study.options.discount_rate, study.grid
    rows: list[Sequence[Any]] = []
    for unit, (count, size_mw, size_mwh) in zip(study.assets, design.sizes, strict=True):
        if unit.investment:
            capex = unit.investment.capex(size_mw, size_mwh)
            annual = capex * unit.investment.annuity(rate) + size_mw * unit.om_per_mw_year
            energy, life = size_mwh if unit.store else np.nan, unit.investment.lifetime_years
            for element in unit.elements[: int(count)]:
                rows.append((unit.et, element, unit.bus, size_mw, energy, capex, annual, life))
    for branch, investment in grid.investments.items():
        if design.built[branch]:
            capex, bus = investment.capex(), grid.bus[grid.ends[0, branch]]
            annual = capex * investment.annuity(rate) + study.line_om.get(branch, 0)
            life = investment.lifetime_years
            rows.append(("line", grid.element[branch], bus, np.nan, np.nan, capex, annual, life))
    return table(rows, LAYOUTS["build"])


def dispatch_table(
    study: Study,
    design: Design,
    operation: Operation,
    vm_pu: Floats,
    slack_units: Flags,
    lost: Sequence[tuple[str, int]] = (),
) -> pd.DataFrame:
    """One row for each step and each existing or built unit, in pandapower's signs.

    `vm_pu` is at the units, the fixed units and the connections, in that order.
    """
    steps, voltages = study.timeline.steps, iter(vm_pu)
    never, entries = np.zeros(len(steps), dtype=bool), []
    for k, (unit, size) in enumerate(zip(study.units, voltages, strict=False)):
        each, rank = operation.power[k] / np.maximum(operation.online[k], 1), 0
        for element in unit.elements[: int(design.count[k])]:
            gone = (unit.et, element) in lost
            on = (operation.online[k] > rank) & (not gone)
            entries.append(
                (unit.et, element, each * on, on, size, slack_units[k] & on & (rank == 0))
            )
            rank += not gone
    for fixed, power, size in zip(study.fixed_units, operation.fixed_power, voltages, strict=False):
        if fixed.et not in UNLISTED:
            on = (np.isfinite(size) | (power != 0)) & ((fixed.et, fixed.element) not in lost)
            entries.append((fixed.et, fixed.element, power, on, size, never))
    for grid, power, size in zip(study.connections, operation.exchange, voltages, strict=True):
        on = ~never & (("ext_grid", grid.element) not in lost)
        entries.append(("ext_grid", grid.element, power, on, size, on))

    def by_step(field: int, kind: type) -> Any:
        values: Any = np.array([entry[field] for entry in entries], dtype=kind)
        return np.tile(values, len(steps)) if values.ndim == 1 else values.T.ravel()

    et = by_step(0, object)
    power = by_step(2, complex) * np.where(et == "storage", -1, 1)
    return pd.DataFrame(
        {
            "step": np.repeat(steps, len(entries)),
            "et": et,
            "element": by_step(1, np.int64),
            "p_mw": power.real + 0.0,
            "q_mvar": power.imag + 0.0,
            "on": by_step(3, bool),
            "vm_pu": by_step(4, float),
            "slack": by_step(5, bool),
        }
    )


def _shifts(study: Study, demand: Complexes) -> pd.DataFrame:
    rows = (
        (step, load.et, load.element, power.real, power.imag, (power - usual).real)
        for k, load in enumerate(study.loads)
        if load.shiftable_share
        for step, (power, usual) in enumerate(zip(demand[k], study.demand[k], strict=True))
    )
    return table(rows, LAYOUTS["shift"])


def _draws(study: Study, solution: Solution) -> pd.DataFrame:
    counts = zip(study.equipment, solution.design.equipment[0], strict=True)
    standing = {(own.et, own.elements[0]) for own, count in counts if count}
    rows = (
        (step, load.et, load.element, power.real + 0.0, power.imag + 0.0)
        for load, demand in zip(study.loads, solution.operation.demand, strict=True)
        if (load.et, load.element) in standing
        for step, power in enumerate(demand)
    )
    return table(rows, LAYOUTS["draw"])


def unserved_table(study: Study, demand: Complexes, shed: Floats) -> pd.DataFrame:
    step, load = np.nonzero((shed * np.abs(demand)).T)
    columns = {
        "step": step,
        "et": np.array([entry.et for entry in study.loads], dtype=object)[load],
        "element": np.array([entry.element for entry in study.loads], dtype=np.int64)[load],
        "p_mw": demand[load, step].real * shed[load, step],
        "share": shed[load, step],
    }
    return pd.DataFrame(columns)
