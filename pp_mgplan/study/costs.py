"""The annual cost of a solution, computed from the data and independently of the model."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .arrays import Floats
from .assets import Unit
from .emissions import co2_t_per_h, intake_mw
from .solution import Design, Operation, Solution
from .study import Study
from .thermal import Converter, Equipment
from .timeline import Timeline

FOR_RISK = ("risk_premium", "worst_case", "forecast_errors")  # they steer the design only
NOT_PAID = ("capital", *FOR_RISK)  # the cost items that are no yearly payment


def annual_costs(study: Study, solution: Solution) -> dict[str, float]:
    """Return the annual cost by item. Revenue is negative."""
    costs = {
        **ownership_costs(study, solution.design),
        **_running(study, solution),
        **_exchange(study, solution.operation),
    }
    operation, weight = solution.operation, study.timeline.weight_h
    voll = np.array([load.voll_per_mwh or 0.0 for load in study.loads])
    costs["unserved_load"] = voll @ operation.unserved_mw @ weight
    for load, short in zip(study.thermal_loads, solution.thermal.unserved_mw, strict=True):
        costs["unserved_load"] += (load.voll_per_mwh or 0.0) * float(short @ weight)
    if price := study.options.co2_price_per_t:
        costs["carbon"] = price * float(co2_t_per_h(study, solution) @ weight)
    if any(load.shiftable_share for load in study.loads):
        prices = np.array([load.shift_price_per_mwh for load in study.loads])
        costs["load_shifting"] = prices @ (study.demand - operation.demand).real.clip(0) @ weight
    if any(grid.demand_charge for grid in study.connections):
        costs["demand_charge"] = demand_charges(study, operation.exchange.real)
    if any(grid.reactive_price for grid in study.connections):
        costs["reactive_energy"] = sum(
            grid.reactive_price
            * (abs(s.imag) - grid.free_reactive_share * s.real.clip(0)).clip(0)
            @ weight
            for grid, s in zip(study.connections, operation.exchange, strict=True)
        )
    return {item: float(cost) + 0.0 for item, cost in costs.items()}


def scenario_costs(study: Study, solution: Solution) -> Floats:
    """Return the annual cost in each scenario."""
    timeline, costs = study.timeline, []
    for year in timeline.years:
        weight = timeline.weight_h * np.isin(timeline.steps, year)
        alone = replace(timeline, weight_h=weight * timeline.weight_h.sum() / weight.sum())
        costs.append(sum(annual_costs(study.variant(timeline=alone), solution).values()))
    return np.array(costs)


def demand_charges(study: Study, import_mw: Floats) -> float:
    return sum(
        grid.demand_charge * count * p_mw[steps].max(initial=0)
        for grid, p_mw in zip(study.connections, import_mw, strict=True)
        for steps, count in study.timeline.months
    )


def ownership_costs(study: Study, design: Design) -> dict[str, float]:
    """Return the annualised capital cost and the fixed O&M cost."""
    rate, capital, upkeep = study.options.discount_rate, 0.0, study.existing_om
    for asset, (count, size_mw, size_mwh) in zip(study.assets, design.sizes, strict=True):
        upkeep += count * size_mw * asset.om_per_mw_year
        if investment := asset.investment:
            capital += count * investment.capex(size_mw, size_mwh) * investment.annuity(rate)
    for branch, investment in study.grid.investments.items():
        capital += design.built[branch] * investment.capex() * investment.annuity(rate)
    closed = study.grid.closed(design.built)
    upkeep += sum(cost for branch, cost in study.line_om.items() if closed[branch])
    return {"capital": capital, "fixed_om": upkeep}


def _running(study: Study, solution: Solution) -> dict[str, float]:
    operation, total = solution.operation, np.zeros(2)
    for k, unit in enumerate(study.units):
        p_mw, online = operation.power[k].real, operation.online[k]
        total += running_costs(study.timeline, unit, solution.design.size_mw[k], p_mw, online)
    for equipment, p_mw in zip(study.equipment, solution.thermal.power, strict=True):
        total[0] += equipment_cost(study, equipment, p_mw)
    return {"operation": total[0], "starts": total[1]}


def equipment_cost(study: Study, equipment: Equipment, p_mw: Floats) -> float:
    """Return the annual operating cost of one piece of thermal equipment."""
    price = equipment.store.cost_per_mwh if equipment.store else 0.0
    if isinstance(equipment, Converter):
        price = equipment.cost_per_mwh
        if equipment.burns:
            p_mw = intake_mw(study, equipment, p_mw) * study.timeline.factor("fuel_price")
    return price * float(p_mw.clip(0) @ study.timeline.weight_h)


def fuel_factor(timeline: Timeline, unit: Unit) -> Floats:
    burns = not (unit.store or unit.footprint.renewable)
    return timeline.factor("fuel_price") if burns else np.ones(len(timeline))


def running_costs(
    timeline: Timeline, unit: Unit, size_mw: float, p_mw: Floats, online: Floats
) -> tuple[float, float]:
    """Return a unit's annual operating cost and its annual start-up cost."""
    hourly = unit.cost.hourly(p_mw, online, online * size_mw) * fuel_factor(timeline, unit)
    if unit.store:
        hourly = hourly + unit.store.cost_per_mwh * np.maximum(p_mw, 0)
    return float(hourly @ timeline.weight_h), unit.start_cost * timeline.starts(online)


def _exchange(study: Study, operation: Operation) -> dict[str, float]:
    timeline, bought, sold = study.timeline, 0.0, 0.0
    for connection, p_mw in zip(study.connections, operation.exchange.real, strict=True):
        curve = connection.cost.hourly(p_mw, np.ones_like(p_mw), 0 * p_mw)
        hourly = np.where(p_mw >= 0, *study.prices(connection)) * p_mw
        hourly += curve * timeline.factor("grid_price")
        bought += (hourly * (p_mw >= 0)) @ timeline.weight_h
        sold += (hourly * (p_mw < 0)) @ timeline.weight_h
    return {"grid_import": bought, "grid_export": sold}
