"""A second opinion: pandapower's own runpp on the states that matter most."""

from __future__ import annotations

import numpy as np
import pandapower as pp
import pandas as pd

from ..study.errors import Violation
from . import schema
from .compiled import working_copy
from .results import Tables
from .rows import Net
from .stand_ins import drop_stand_ins
from .state import set_step

_VOLTAGE, _LOADING, _POWER = 2e-5, 5e-2, 1e-5  # pu, per cent, share of the typical power


def confirm_steps(net: Net, tables: Tables, power_scale: float) -> list[Violation]:
    """Run the steps of the highest and lowest load and voltage, and of the highest loading."""
    steps, dispatch, found = tables["step"], tables["dispatch"], []
    scores = [steps[name] for name in ("load_mw", "max_vm_pu", "max_loading_percent")]
    scores += [-steps["load_mw"], -steps["min_vm_pu"]]
    for step in sorted({int(np.nan_to_num(score, nan=-np.inf).argmax()) for score in scores}):
        state = working_copy(net)
        drop_stand_ins(state)
        set_step(state, tables, step)
        planned = dispatch[dispatch["step"] == step]
        if cause := disagreement(state, planned, steps.loc[step], power_scale):
            found.append(Violation("runpp", "net", None, step, 1.0, cause))
    return found


def disagreement(state: Net, dispatch: pd.DataFrame, extremes: pd.Series, scale: float) -> str:
    """How runpp on `state` differs from the plan; empty if it does not."""
    slacks = dispatch[dispatch["slack"] & dispatch["on"]]
    if slacks.empty:  # nothing is energised
        return ""
    try:
        pp.runpp(state, numba=False, lightsim2grid=False)
    except (pp.LoadflowNotConverged, UserWarning, ValueError, FloatingPointError) as error:
        return f"pandapower's runpp fails ({error})"
    loadings = [state[f"res_{et}"]["loading_percent"].max() for et in schema.BRANCHES]
    seen = {
        "min_vm_pu": (state.res_bus["vm_pu"].min(), _VOLTAGE),
        "max_vm_pu": (state.res_bus["vm_pu"].max(), _VOLTAGE),
    }
    for name, (value, tolerance) in seen.items():
        if not abs(value - extremes[name]) <= tolerance:
            return f"pandapower's runpp finds {name} {value:.6f}, not {extremes[name]:.6f}"
    if (loading := np.nanmax([0, *loadings])) > extremes["max_loading_percent"] + _LOADING:
        return f"pandapower's runpp finds a loading of {loading:.2f} %"
    given = state.res_gen["p_mw"].sum() + state.res_ext_grid["p_mw"].sum()
    planned = dispatch.loc[dispatch["et"].isin(["gen", "ext_grid"]), "p_mw"].sum()
    if not abs(given - planned) <= _POWER * scale + 1e-8 * state.sn_mva * len(
        state.bus
    ):  # runpp's own tolerance
        return f"pandapower's runpp needs {given - planned:.3g} MW more from the slack than planned"
    return ""
