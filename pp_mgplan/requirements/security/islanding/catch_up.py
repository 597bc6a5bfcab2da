"""The steps at which the grid can serve load that was put off in an island."""

from __future__ import annotations

import numpy as np

from ....model.assets.flexible_demand import most_gained
from ....physics.ac import AcResult, solve_ac
from ....physics.limits import ROUNDING, thermal_excess, voltage_excess
from ....physics.states import ac_case, nodal_power
from ....physics.topology import Topology
from ....study.arrays import Complexes, Flags
from ....study.solution import Operation
from ....study.study import Study


def catch_up_steps(study: Study) -> Flags:
    """By (load, step): whether the load may rise to its upper limit once the grid is back.

    It may if the existing network and the external grids keep their limits under AC power flow,
    with every flexible load at its upper limit. A network limit does not count if shiftable load
    does not bear on it. No dispatchable unit helps, because the island may have used up its charge
    or its fuel. So the rule holds for any dispatch before the outage. Source: our own.
    """
    grid, topology = study.grid, Topology(study.grid, study.connections, [], [])
    area = topology.area[[load.node for load in study.loads]]
    fed = topology.on_grid[area]
    awaits_a_line = ~fed & np.isin(topology.zone[area], topology.zone[topology.on_grid])
    if study.hybrid or awaits_a_line.any():  # the flows then depend on what is built
        return np.zeros(study.demand.shape, dtype=bool)
    low, high = (_on_the_grid(study, topology, demand) for demand in _extreme_demands(study))
    rounding = ROUNDING * study.power_scale
    worse = np.vstack(voltage_excess(grid, high)) > np.vstack(voltage_excess(grid, low)) + ROUNDING
    overloaded = (thermal_excess(grid, high) > 0) & (abs(high.current - low.current)[0] > rounding)
    kept = low.converged & high.converged & ~worse.any(axis=0) & ~overloaded.any(axis=0)
    for node in {connection.node for connection in study.connections}:
        here, taken = [c for c in study.connections if c.node == node], high.residual[node]
        kept &= taken.real <= sum(c.max_p_mw for c in here) + rounding
        kept &= taken.imag <= sum(c.max_q_mvar for c in here) + rounding
        kept &= taken.imag >= sum(c.min_q_mvar for c in here) - rounding
    return np.asarray(fed[:, None] & kept)


def _extreme_demands(study: Study) -> tuple[Complexes, Complexes]:
    """Shiftable loads at their lower and upper limits, and thermal converters at their rating."""
    low, high = study.demand.copy(), study.demand.copy()
    for k, load in enumerate(study.loads):
        if load.driven:
            low[k] = high[k] = load.power
        elif load.shiftable_share:
            low[k] *= 1 - load.shiftable_share
            high[k] += most_gained(study, k) * study.per_mw(k)
    return low, high


def _on_the_grid(study: Study, topology: Topology, demand: Complexes) -> AcResult:
    """The power flow with every dispatchable unit off. The residual is what the grids supply."""
    count = len(study.timeline)
    idle, grids = (np.zeros((len(own), count), complex) for own in (study.units, study.connections))
    operation = Operation(idle, idle.real, study.fixed_output, grids, demand, 0 * demand.real)
    start = topology.nominal[topology.area, None] + topology.base.no_load + np.zeros(count)
    case = ac_case(study, topology, nodal_power(study, operation), idle.real > 0, start)
    return solve_ac(study.grid, topology.existing, case)
