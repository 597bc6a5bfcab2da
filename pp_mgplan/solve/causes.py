"""Diagnosis of an infeasible study.

The design that comes nearest to feasibility still violates some limits. Simple balances of power
and energy turn those violations into a likely cause and a remedy that a planner can act on.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..study.assets import Unit
from ..study.errors import COLLAPSE, Violation
from ..study.study import Study

_REINFORCE = "Offer upgrades or parallel lines, or units nearer to the load"
_UNITS = " Check too that p_mw is in MW and length_km in km."
# A violation this large suggests that the input has a wrong unit of measurement.
_ABSURD_OVERLOAD, _ABSURD_PU = 10, 0.3


@dataclass(frozen=True)
class _Island:
    """The units and totals that existing or candidate lines connect to a bus, at one step."""

    units: list[Unit]
    load_mw: float
    fixed_mw: float
    import_mw: float
    export_mw: float
    step: int

    @classmethod
    def around(cls, study: Study, bus: int, step: int) -> _Island:
        label = study.grid.islands(study.grid.in_service)
        inside = label == label[study.grid.node_of_bus[bus]]
        grids = [grid for grid in study.connections if inside[grid.node]]
        return cls(
            [unit for unit in study.units if inside[unit.node]],
            study.demand[inside[[load.node for load in study.loads]], step].real.sum(),
            study.fixed_output[
                inside[[fixed.node for fixed in study.fixed_units]], step
            ].real.sum(),
            sum(grid.max_p_mw for grid in grids),
            sum(-grid.min_p_mw for grid in grids),
            step,
        )

    @property
    def demand(self) -> str:
        less = f", less {self.fixed_mw:.4g} MW of fixed generation" * bool(self.fixed_mw > 0)
        return f"the demand of {self.load_mw:.4g} MW{less}"


def with_causes(
    violations: Sequence[Violation], study_at: Callable[[int], tuple[Study, int]]
) -> list[Violation]:
    """Return the violations, with the likely cause attached to one of them.

    `study_at` maps a step to the study of its modelled year and to its number within that year.
    """
    listed = list(violations)
    # limits that the user set
    if any(violation.kind in ("budget", "choice") for violation in listed):
        listed.sort(key=lambda violation: violation.kind not in ("budget", "choice"))
        return [replace(listed[0], cause=f"The {listed[0].text}."), *listed[1:]]
    for kind, explain in _EXPLANATIONS.items():
        for k, violation in enumerate(listed):
            study, step = study_at(violation.step or 0)
            if violation.kind == kind and (cause := explain(study, violation, step)):
                listed[k] = replace(violation, cause=cause)
                return listed
    for first in listed[:1]:  # no explanation fits, so the limit itself is named
        listed[0] = replace(first, cause=first.cause or f"At best, {first.text}.")
    return listed


def _island(study: Study, violation: Violation, step: int) -> _Island | None:
    """Return None after an outage, because the intact network's totals do not apply then."""
    intact = "outage" not in violation.setting and "island" not in violation.setting
    if not intact or violation.element is None or violation.element not in study.grid.node_of_bus:
        return None
    return _Island.around(study, violation.element, step)


def _least_mw(unit: Unit) -> float:
    return unit.min_load * (unit.min_size_mw if unit.sized else unit.size_mw)


def _minimum_load(units: Sequence[Unit], least_mw: float, island: _Island) -> str:
    return (
        f"The minimum load of {' and '.join(unit.label for unit in units)}, {least_mw:.4g} MW, is "
        f"above {island.demand}. Offer a smaller engine or more storage, or lower min_load."
    )


def _no_grid_forming_unit(study: Study, violation: Violation, step: int) -> str:
    if not (island := _island(study, violation, step)):
        return ""
    if not (formers := [unit for unit in island.units if unit.grid_forming]):
        return (
            f"Nothing can hold the voltage at bus {violation.element}. Offer a gen, storage or a "
            "line to one, close a switch that cuts it off, or set grid_forming=True on an sgen."
        )
    if engines := [unit for unit in formers if not unit.store]:
        smallest = min(engines, key=_least_mw)
        if _least_mw(smallest) > max(island.load_mw - island.fixed_mw, 0):
            return _minimum_load([smallest], _least_mw(smallest), island)
    for unit in (unit for unit in formers if unit.store):
        return (
            f"To form the grid, {unit.label} must keep charge and headroom for "
            f"{study.forming_reserve(unit)[0]:.4g} MW over {study.options.min_forming_h:g} h, and "
            "it cannot. Offer more storage or an engine, or lower min_forming_h."
        )
    return ""


def _surplus(study: Study, violation: Violation, step: int) -> str:
    if not (island := _island(study, violation, step)):
        return ""
    if island.fixed_mw > island.load_mw + island.export_mw:
        return (
            f"Fixed generation of {island.fixed_mw:.4g} MW is above the demand of "
            f"{island.load_mw:.4g} MW. Set controllable=True so that it can be curtailed, or offer "
            "storage or export."
        )
    engines = [unit for unit in island.units if unit.min_load]
    running = [unit for unit in engines if unit.must_run]
    least_mw = sum(_least_mw(unit) * unit.count for unit in running)
    if engines and not running:
        running = [min(engines, key=_least_mw)]
        least_mw = _least_mw(running[0])
    too_much = running and least_mw > island.load_mw - island.fixed_mw
    return _minimum_load(running, least_mw, island) if too_much else ""


def _shortage(study: Study, violation: Violation, step: int) -> str:
    if not (island := _island(study, violation, step)):
        return ""
    most = island.fixed_mw + island.import_mw
    most += sum(u.size_mw * u.count * study.timeline.values(u.profile)[step] for u in island.units)
    remedy = "Offer more, or give the load a voll_per_mwh so that it may be shed."
    if most < island.load_mw:
        text = f"The load of {island.load_mw:.4g} MW is above the {most:.4g} MW that all sources"
        return f"{text} can give then, with every candidate built. {remedy}"
    if any(unit.store or unit.max_mwh_per_day < np.inf for unit in island.units):
        return f"The sources have the power for the load, but too little energy. {remedy}"
    if study.grid.branches:
        text = "The sources could carry the load, but not with what the cables lose on the way"
        return f"{text}, so those may be too thin. {_REINFORCE}."
    return ""


def _overload(study: Study, violation: Violation, step: int) -> str:
    weak = "The cables are too thin" if violation.et == "line" else "The network is too weak"
    return (
        f"{weak} for the power that {violation.et} {violation.element} must carry. {_REINFORCE}."
        + _UNITS * bool(violation.amount > _ABSURD_OVERLOAD)
    )


def _voltage(study: Study, violation: Violation, step: int) -> str:
    place = f"{violation.et} {violation.element}"
    for grid in study.connections:
        if ("bus", grid.bus) == (violation.et, violation.element):
            return f"The vm_pu of ext_grid {grid.element} is outside the band of {place}."
    if "above max_vm_pu" in violation.text and (study.connections or study.fixed_units):
        return (
            f"Generation or a tap lifts the voltage at {place} too high for its cables. Let units "
            "be curtailed (controllable=True), offer upgrades, or change the tap or max_vm_pu."
        )
    return (
        f"The cables to {place} are too thin or too long for the load, so the voltage leaves "
        f"its band. {_REINFORCE}, or change a tap or min_vm_pu."
    ) + _UNITS * bool(violation.amount > _ABSURD_PU)


def _collapse(study: Study, violation: Violation, step: int) -> str:
    return f"The cables are too thin to carry the load at any voltage. {_REINFORCE}.{_UNITS}"


def _reactive(study: Study, violation: Violation, step: int) -> str:
    return (
        "The sources cannot give or take the reactive power of loads and cables. Widen min_q_mvar, "
        "max_q_mvar or sn_mva, or add a shunt."
    )


# The explanation for each kind of violation, with the likelier root causes first.
_EXPLANATIONS: dict[str, Callable[[Study, Violation, int], str]] = {
    "grid-forming": _no_grid_forming_unit,
    "surplus": _surplus,
    "loading": _overload,
    "voltage": _voltage,
    COLLAPSE: _collapse,
    "shortage": _shortage,
    "reactive": _reactive,
}
