"""Each flow model by itself, against the non-linear optimum."""

from __future__ import annotations

import copy
import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from ..milp.backends.highs import Simplex
from ..milp.matrices import Matrices
from ..model.master import Master
from ..model.network.formulations import FLOWS
from ..net.inputs.options import resolve_options
from ..net.inputs.profiles import DAY_WEIGHT, TABLE
from ..net.inputs.rows import Net, check_net
from ..net.read.study import read_study
from ..net.results.plan import quietly
from ..net.write.opf import Optimum, optimal_flow
from ..net.write.state import net_at
from ..planner import run_plan
from ..study.arrays import Floats
from ..study.costs import annual_costs
from ..study.days import AUTO, USUAL_DAYS
from ..study.errors import InputError, Problem
from ..study.flows import check_flow
from ..study.study import Study

_GAP = 1e-5  # the cones are refined in proportion to the gap, and the comparison needs them exact


def compare_flow_models(
    net: Net, flows: Sequence[str] | None = None, **options: Any
) -> pd.DataFrame:
    """Compare the power flow models with pandapower's AC optimal power flow (OPF).

    Each model is solved by itself, without AC corrections, and the OPF is solved at each step.
    So the net needs an external grid, linear costs and steps that are independent: no
    candidates, storage, unit commitment or ramp limits.

    Parameters
    ----------
    net : pandapowerNet
        The net with its profiles. It is not changed.
    flows : list of str, optional
        The models to compare, by their names in the option `flow` of `run_plan`. By default,
        all are compared.
    **options
        Options of `run_plan`, except `flow`, `gap` and `require`. Here, `days="auto"` means 12
        representative days.

    Returns
    -------
    pandas.DataFrame
        One row for the OPF and one for each model, with `flow`, `seconds` and `annual_cost`,
        which is empty if the model is infeasible. `gap_percent`, `v_percent`, `p_percent` and
        `q_percent` are the deviations from the OPF in cost, voltage, active flow and reactive
        flow. `violation_percent` is the worst excess over a limit, by AC power flow at the
        model's set-points. `residual_mva` is the largest error of a cone relaxation.

    Raises
    ------
    InputError
        If an option or the net is at fault, or the net holds something that the OPF cannot
        model.
    InfeasibleError
        If the net cannot be operated within its limits.
    SolverError
        If the OPF does not converge at some step.
    """
    check_net(net)
    names: list[Any] = (
        list(flows) if isinstance(flows, list | tuple) else [*FLOWS] if flows is None else [flows]
    )
    if {"flow", "require", "gap"} & set(options):
        _refuse("it sets flow and gap itself, and takes no requirements", "Leave them out")
    for name in names:
        resolve_options(net, options | {"flow": name})
    if resolve_options(net, options).days == AUTO:  # an OPF for each step of a year takes hours
        options = options | {"days": USUAL_DAYS if DAY_WEIGHT not in net.get(TABLE, ()) else None}
    study = read_study(
        net, resolve_options(net, options | {"gap": _GAP}), None, (), (), False, False
    )
    studies = {name: replace(study, options=replace(study.options, flow=name)) for name in names}
    for variant in studies.values():
        check_flow(variant)
    if feature := next(_beyond_opf(study), None):
        _refuse(f"pandapower's OPF cannot follow {feature}", "Compare a net without that")
    with quietly():
        run_plan(planned := copy.deepcopy(net), require=[], flow="lindistflow", **options)
    start = time.perf_counter()
    best = [optimal_flow(net_at(planned, k), study, k) for k in study.timeline.steps.tolist()]
    cost = float(study.timeline.weight_h @ [optimum.cost_per_h for optimum in best])
    rows = [{"flow": "opf", "seconds": time.perf_counter() - start, "annual_cost": cost}]
    return pd.DataFrame(rows + [_row(variant, best, cost) for variant in studies.values()])


def _beyond_opf(study: Study) -> Iterator[str]:
    """The features of the study that pandapower's OPF cannot model."""
    if not study.connections:
        yield "a net without a grid"
    if study.grid.investments or any(unit.investment for unit in study.units):
        yield "candidates"
    if (
        study.hybrid
        or study.equipment
        or study.options.horizon_years
        or study.options.co2_price_per_t
    ):
        yield "heat, converters, a horizon or a carbon price"
    for unit in study.units:
        limits, name = unit.reactive, f"{unit.et} {unit.elements[0]}"
        if unit.store or unit.committed or min(unit.ramp.slowest, unit.max_mwh_per_day) < math.inf:
            yield f"{name}, which is switched or links the steps"
        if len(unit.cost.pieces) > 1 or unit.cost.quadratic or unit.cost.idle:
            yield f"the cost curve of {name}"
        if limits.tied_ratio or min(limits.apparent, limits.per_mw_output) < math.inf:
            yield f"the power factor or sn_mva of {name}"
    for fixed in (fixed for fixed in study.fixed_units if fixed.vm_pu):
        yield f"{fixed.label}, which holds its voltage"
    for load in (load for load in study.loads if load.flexible or load.voll_per_mwh):
        yield f"shedding or shifting of {load.et} {load.element}"
    for grid in study.connections:
        bought, sold = (study.timeline.values(p) for p in (grid.import_price, grid.export_price))
        plain = len(grid.cost.pieces) == 1 and not (
            grid.cost.quadratic or grid.cost.pieces[0].per_mwh
        )
        if grid.demand_charge or grid.reactive_price or (sold > bought).any() or not plain:
            yield f"the tariff of ext_grid {grid.element}"
    if study.grid.voltage_dependence.any():
        yield "loads that depend on the voltage"


def _row(study: Study, best: list[Optimum], optimum: float) -> dict[str, Any]:
    """Solve the study's flow model alone, and measure it against the OPF's results in `best`."""
    start, master, simplex = time.perf_counter(), Master(study), Simplex()
    while (x := simplex.solve(Matrices.of(master.program)).x) is not None:
        if not master.network.tighten(x := x * master.program.scale):
            break
    row = {"flow": study.options.flow, "seconds": time.perf_counter() - start}
    if x is None:
        return row
    solution, grid = master.solution(x), study.grid
    vm_pu, power = master.network.own_flows(x)
    true_vm, true_power = (np.transpose([step[k] for step in best]) for k in (1, 2))
    costs = annual_costs(study, solution)
    found = master.network.compare(x, solution.design, solution.operation, 0, 1)
    size = np.abs(found.ac.voltage)
    over = found.ac.loading(grid) / grid.max_loading[:, None] - 1
    with np.errstate(divide="ignore"):
        beyond = [1 - size / grid.min_vm_pu[:, None], size / grid.max_vm_pu[:, None] - 1, over]
    return row | {
        "annual_cost": (cost := sum(costs.values()) - costs["fixed_om"]),
        "gap_percent": 100 * abs(cost - optimum) / max(abs(optimum), 1e-9),
        "v_percent": 100 * np.nanmean(np.abs(vm_pu / true_vm - 1)),
        "p_percent": _deviation(power.real, true_power.real),
        "q_percent": _deviation(power.imag, true_power.imag),
        "violation_percent": 100 * np.nanmax(np.vstack(beyond), initial=0),
        "residual_mva": np.nan if found.residual_mva is None else found.residual_mva.max(),
    }


def _deviation(modelled: Floats, true: Floats) -> float:
    """The sum of the deviations in per cent of the sum of flows, as single flows may be zero."""
    known = np.isfinite(true)
    return float(100 * np.abs(modelled - true)[known].sum() / max(np.abs(true[known]).sum(), 1e-12))


def _refuse(cause: str, remedy: str) -> NoReturn:
    raise InputError(Problem("compare_flow_models", None, None, cause, remedy))
