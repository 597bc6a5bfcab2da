"""A second opinion: pandapower's own runpp on the states that matter most."""

from __future__ import annotations

import numpy as np
import pandapower as pp
import pandas as pd

from ...study import deadline
from ...study.errors import Violation
from ..inputs.compiled import unbooked_mw, working_copy
from ..inputs.restoring import CONVERTED, restore
from ..inputs.rows import STAND_IN, Net, flagged
from ..results.tables import Tables
from .dc_state import loadings, voltages
from .state import moment, set_step, shifted_loads

_VOLTAGE_SOURCES = ("ext_grid", "gen")
# How far runpp may differ from the plan.
_VOLTAGE_TOLERANCE = 2e-5  # pu
_LOADING_TOLERANCE = 5e-2  # per cent
_POWER_TOLERANCE = 1e-5  # share of the typical power
_RUNPP_TOLERANCE = 1e-8  # runpp's own, in pu at each bus


def confirm(net: Net, tables: Tables, power_scale: float) -> list[Violation]:
    """Run runpp on the plan's extreme states, and return where it disagrees.

    They are the steps of the highest and lowest load and voltage and of the highest loading, and
    the worst step of each outage. Of a long island, only the first, last and worst states are run.
    """
    steps, violations = tables["step"], list[Violation]()
    scores = [steps[name] for name in ("load_mw", "max_vm_pu", "max_loading_percent")]
    scores += [-steps["load_mw"], -steps["min_vm_pu"]]
    chosen = sorted({int(np.nan_to_num(score, nan=-np.inf).argmax()) for score in scores})
    states = [(step, None, steps.loc[step].rename({"unserved_mw": "shed_mw"})) for step in chosen]
    outages = tables.get("contingency", pd.DataFrame())
    if len(outages) and len(islands := outages[outages["et"] == "island"].fillna(0)):
        worst = [islands[name].idxmax() for name in ("shed_mw", "max_vm_pu", "max_loading_percent")]
        kept = [*islands.index[[0, -1]], *worst, islands["min_vm_pu"].idxmin()]
        outages = outages.drop(islands.index.difference(kept))
    states += [(row["worst_step"], number, row) for number, row in outages.iterrows()]
    base = working_copy(net)
    restore(base)
    for done, (step, outage, promised) in enumerate(states):
        if deadline.passed():
            text = f"the time ran out when runpp had confirmed {done} of {len(states)} states"
            return [*violations, Violation("unchecked", "net", None, None, 0.0, text)]
        state = working_copy(base)
        dispatch = set_step(state, tables, step, outage)
        served = _demand_mw(tables, step, outage) - promised["shed_mw"]
        if cause := disagreement(state, dispatch, promised, served, power_scale):
            setting = (
                ""
                if outage is None
                else f"after the outage of {promised['et']} {promised['element']}"
            )
            violations.append(Violation("runpp", "net", None, step, 1.0, cause).within(setting))
    return violations


def _demand_mw(tables: Tables, step: int, outage: int | None) -> float:
    """What all loads ask for in a state, after any rescheduling."""
    now = step if outage is None else moment(tables, step, outage)
    asked, planned = shifted_loads(tables, step, outage), shifted_loads(tables, now, None)
    return float(tables["step"].at[now, "load_mw"] + asked["p_mw"].sum() - planned["p_mw"].sum())


def run_power_flow(state: Net) -> str:
    """Run a plain runpp, and return why it failed, or empty text."""
    held = np.concatenate([state[et]["vm_pu"][state[et]["in_service"]] for et in _VOLTAGE_SOURCES])
    try:  # the start is runpp's own, which it takes long to work out
        pp.runpp(state, numba=False, lightsim2grid=False, init_vm_pu=float(held.mean()))
    except (pp.LoadflowNotConverged, UserWarning, ValueError, FloatingPointError) as error:
        return f"pandapower's runpp fails ({error})"
    return ""


def _own_dc_voltages(state: Net) -> list[pd.Series]:
    """The voltages of the user's DC buses. runpp leaves those without supply at exactly 1 pu."""
    if state.bus_dc.empty:
        return []
    buses = state.bus_dc.index[
        state.bus_dc.get(STAND_IN, pd.Series(None, state.bus_dc.index)).isna()
    ]
    vm_pu = state.res_bus_dc["vm_pu"].reindex(buses)
    return [vm_pu[(vm_pu != 1) & (vm_pu > 0)]] * bool(len(buses))


def disagreement(
    state: Net, dispatch: pd.DataFrame, promised: pd.Series, served_mw: float, scale: float
) -> str:
    """How runpp on `state` is worse than the plan has promised; empty if it is not."""
    tolerance = _POWER_TOLERANCE * scale + _RUNPP_TOLERANCE * state.sn_mva * len(state.bus)
    if not (dispatch["slack"] & dispatch["on"]).any():
        return "" if served_mw <= tolerance else "there is no slack for runpp"
    if failure := run_power_flow(state):
        return failure
    vm_pu = state.res_bus["vm_pu"]
    every = pd.concat([voltages(state), *_own_dc_voltages(state)])
    for name, value, sign, margin in (
        ("min_vm_pu", every.min(), -1, _VOLTAGE_TOLERANCE),
        ("max_vm_pu", every.max(), 1, _VOLTAGE_TOLERANCE),
        ("max_loading_percent", np.nanmax([0, *loadings(state).values()]), 1, _LOADING_TOLERANCE),
    ):
        if not sign * (value - promised[name]) <= margin:
            return f"pandapower's runpp finds {name} {value:.6g}, not {promised[name]:.6g}"
    losses = (
        state.load.get(STAND_IN, pd.Series("", state.load.index)).astype(str).str.startswith("bus")
    )
    loads = state.load[state.load["in_service"].astype(bool) & ~losses]
    deenergised = (
        (loads["p_mw"] * loads["scaling"])
        .clip(lower=0)[vm_pu[loads["bus"]].isna().to_numpy()]
        .sum()
    )
    studied = flagged(state.bus, "in_service") | flagged(state.bus, CONVERTED)
    if deenergised > promised["shed_mw"] + tolerance and studied[loads["bus"]].all():
        return f"pandapower's runpp leaves {deenergised:.4g} MW without voltage"
    sources = dispatch[dispatch["et"].isin(["gen", "ext_grid"])]
    energised = [
        vm_pu[state[et].at[k, "bus"]] > 0
        for et, k in zip(sources["et"], sources["element"], strict=True)
    ]
    extra = (
        state.res_gen["p_mw"].sum()
        + state.res_ext_grid["p_mw"].sum()
        - sources["p_mw"][energised].sum()
    )
    extra += unbooked_mw(state)
    if not abs(extra) <= tolerance:
        return f"pandapower's runpp needs {extra:.3g} MW more from the slack than planned"
    return ""
