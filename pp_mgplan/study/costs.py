"""The annual cost of a solution, worked out from the data and not from the model."""

from __future__ import annotations

import numpy as np

from .solution import Design, Operation, Solution
from .study import Study


def annual_costs(study: Study, solution: Solution) -> dict[str, float]:
    """Cost by item; revenue is negative."""
    costs = {
        **_ownership(study, solution.design),
        **_running(study, solution),
        **_exchange(study, solution.operation),
    }
    voll = np.array([load.voll_per_mwh or 0.0 for load in study.loads])
    unserved = solution.operation.shed * np.maximum(study.demand.real, 0)
    costs["unserved_load"] = voll @ unserved @ study.timeline.weight_h
    return {item: float(cost) + 0.0 for item, cost in costs.items()}


def _ownership(study: Study, design: Design) -> dict[str, float]:
    rate, capital, upkeep = study.options.discount_rate, 0.0, study.existing_om
    for k, unit in enumerate(study.units):
        upkeep += design.count[k] * design.size_mw[k] * unit.om_per_mw_year
        if unit.investment:
            capex = unit.investment.capex(design.size_mw[k], design.size_mwh[k])
            capital += design.count[k] * capex * unit.investment.annuity(rate)
    for branch, investment in study.grid.investments.items():
        capital += design.built[branch] * investment.capex() * investment.annuity(rate)
    closed = study.grid.closed(design.built)
    upkeep += sum(cost for branch, cost in study.line_om.items() if closed[branch])
    return {"capital": capital, "fixed_om": upkeep}


def _running(study: Study, solution: Solution) -> dict[str, float]:
    timeline, operation = study.timeline, solution.operation
    running, starts = 0.0, 0.0
    for k, unit in enumerate(study.units):
        p_mw, online = operation.power[k].real, operation.online[k]
        hourly = unit.cost.hourly(p_mw, online, online * solution.design.size_mw[k])
        if unit.store:
            hourly = hourly + unit.store.cost_per_mwh * np.maximum(p_mw, 0)
        running += float(hourly @ timeline.weight_h)
        started = np.maximum(online - online[timeline.previous], 0)
        starts += unit.start_cost * float(started @ timeline.weight_h) / timeline.duration_h
    return {"operation": running, "starts": starts}


def _exchange(study: Study, operation: Operation) -> dict[str, float]:
    timeline, bought, sold = study.timeline, 0.0, 0.0
    for connection, p_mw in zip(study.connections, operation.exchange.real, strict=True):
        price = np.where(
            p_mw >= 0,
            timeline.values(connection.import_price),
            timeline.values(connection.export_price),
        )
        hourly = price * p_mw + connection.cost.hourly(p_mw, np.ones_like(p_mw), 0 * p_mw)
        bought += (hourly * (p_mw >= 0)) @ timeline.weight_h
        sold += (hourly * (p_mw < 0)) @ timeline.weight_h
    return {"grid_import": bought, "grid_export": sold}
