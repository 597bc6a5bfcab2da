"""pandapower's own optimal power flow of a step, as the measure of the flow models."""

from __future__ import annotations

import math
from itertools import product
from typing import NamedTuple

import numpy as np
import pandapower as pp
from pandapower.auxiliary import OPFNotConverged

from ...physics.linear import LinearFlow
from ...study.arrays import Complexes, Floats
from ...study.errors import SolverError
from ...study.study import Study
from ..inputs.rows import Net

_FIRST_ENDS = {"line": "from", "trafo": "hv"}
_ACCURACY = ("PDIPM_GRADTOL", "PDIPM_COMPTOL", "PDIPM_COSTTOL", "PDIPM_FEASTOL")
_LOOP_ANGLE_RAD = 0.02  # phase shifts that add up to less around a loop count as cancelling


class Optimum(NamedTuple):
    """NaN for nodes without a bus, and for branches that are no line or two-winding trafo."""

    cost_per_h: float
    vm_pu: Floats
    power: Complexes  # into each branch, at its first end


def optimal_flow(state: Net, study: Study, step: int) -> Optimum:
    """Solve the OPF on `state`, which must have the loads of that step, and is changed."""
    grid, bound = study.grid, study.power_bound
    _set_limits(state, study)
    for unit in study.units:
        state[unit.et].loc[list(unit.elements), "in_service"] = False
        size = unit.size_mw * unit.count
        most = size * study.timeline.values(unit.profile)[step] * (1 - unit.support.deloading)
        low, high = (
            np.clip(q * size, -bound, bound) for q in (unit.reactive.lowest, unit.reactive.highest)
        )
        price = unit.cost.pieces[0].per_mwh * study.timeline.factor("fuel_price")[step]
        _offer(state, unit.bus, (min(unit.min_load * size, most), most), (low, high), price)
    for connection in study.connections:
        prices = (
            study.timeline.values(p)[step]
            for p in (connection.import_price, connection.export_price)
        )
        low, high = np.clip([connection.min_p_mw, connection.max_p_mw], -bound, bound).tolist()
        limits = (
            max(low, 0),
            max(high, 0),
            max(connection.min_q_mvar, -bound),
            min(connection.max_q_mvar, bound),
        )
        names = ["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]
        state.ext_grid.loc[connection.element, names] = limits
        pp.create_poly_cost(state, connection.element, "ext_grid", next(prices))
        _offer(state, connection.bus, (min(low, 0), min(high, 0)), (0, 0), next(prices))
    if _shifts_can_be_dropped(study):  # the OPF's solver fails behind a phase shift
        state.trafo["shift_degree"] = 0.0
    for accuracy, start in product((1e-9, 1e-6), ("pf", "flat")):
        try:
            pp.runopp(state, init=start, numba=False, **dict.fromkeys(_ACCURACY, accuracy))
            break
        except OPFNotConverged:
            continue
    else:
        raise SolverError(f"pandapower's OPF does not converge at step {step}.")
    power = np.full(grid.branches, complex(math.nan, math.nan))
    for k, (et, element) in enumerate(zip(grid.et, grid.element, strict=True)):
        if (side := _FIRST_ENDS.get(et)) and grid.in_service[k]:
            power[k] = complex(*state[f"res_{et}"].loc[element, [f"p_{side}_mw", f"q_{side}_mvar"]])
    return Optimum(state.res_cost, state.res_bus["vm_pu"].reindex(grid.bus).to_numpy(), power)


def _shifts_can_be_dropped(study: Study) -> bool:
    """Whether the shifts are those of vector groups, and add up to nothing around any loop."""
    grid, island = study.grid, study.grid.islands(study.grid.in_service)
    flow = LinearFlow(grid, grid.in_service, np.unique(island, return_index=True)[1])
    angle, shift = flow.no_load[grid.ends, 0].imag, np.angle(grid.ratio)
    left = (angle[0] - angle[1] - shift) * grid.in_service
    grouped = np.allclose(np.sin(6 * shift), 0, atol=1e-6)
    return len(study.connections) == 1 and grouped and bool((np.abs(left) < _LOOP_ANGLE_RAD).all())


def _set_limits(state: Net, study: Study) -> None:
    grid = study.grid
    buses, nodes = list(grid.node_of_bus), list(grid.node_of_bus.values())
    state.bus.loc[buses, "min_vm_pu"] = grid.min_vm_pu[nodes]
    state.bus.loc[buses, "max_vm_pu"] = grid.max_vm_pu[nodes].clip(max=2)
    for et, element, share in zip(grid.et, grid.element, grid.max_loading, strict=True):
        if et in (*_FIRST_ENDS, "trafo3w"):
            state[et].loc[element, "max_loading_percent"] = 100 * share
    for et in ("gen", "sgen", "storage", "load", "ext_grid"):
        state[et]["controllable"] = False
    state.poly_cost, state.pwl_cost = state.poly_cost.iloc[:0], state.pwl_cost.iloc[:0]


def _offer(
    state: Net, bus: int, p_mw: tuple[float, float], q_mvar: tuple[float, float], price: float
) -> None:
    limits = dict(
        zip(("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"), (*p_mw, *q_mvar), strict=True)
    )
    sgen = pp.create_sgen(state, bus, 0.0, controllable=True, **limits)
    pp.create_poly_cost(state, sgen, "sgen", price)
