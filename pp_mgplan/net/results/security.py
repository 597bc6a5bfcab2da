"""The evidence on outages as result tables."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...study.arrays import Flags, Floats, Ints
from ...study.hybrid import FEEDER
from ...study.outages import ContingencyResult, Element, LostUnderErrors, Security, Sustained
from ...study.solution import Operation, Solution
from ...study.study import Study
from ...study.timeline import HOURS_PER_YEAR
from .duration import duration
from .tables import LAYOUTS, Tables, dispatch_table, stored_energy, table, unserved_table

SHED_TOLERANCE = 1e-6  # a smaller share of the typical power does not count as shed


def security_tables(
    study: Study,
    solution: Solution,
    security: Security,
    normal: Tables,
    sustained: Sustained | None,
    under_errors: LostUnderErrors | None,
) -> Tables:
    """The tables on outages, in which an outage's number is its row in `contingency`.

    A response holds only what differs from the normal dispatch, and leaves out de-energised parts.
    """
    rows: list[tuple[object, ...]] = []
    members, responses, shed = [], [], []
    for survival in security.survivals:
        lasts_h, later_mwh = duration(study, solution, survival, sustained)
        error_mw = np.full(len(study.timeline), np.nan)
        if under_errors and survival.outage in under_errors.shed_mw:
            error_mw = under_errors.shed_mw[survival.outage]
            error_mw = np.where(error_mw > SHED_TOLERANCE * study.power_scale, error_mw, 0)
            if survival.outage in under_errors.sustained_mwh:
                later_mwh = max(later_mwh, under_errors.sustained_mwh[survival.outage].max())
        for name, lost, active in _instances(study, solution, survival):
            number = len(rows)
            *worst, forced_mw = _worst(study, solution, survival, active, normal["step"])
            lasting = 0.0 if forced_mw else lasts_h, later_mwh
            rows.append((*name, *worst, forced_mw, *lasting, (error_mw * active).max()))
            members += [(number, *member, "out") for member in lost]
            members += [(number, "switch", study.grid.element[k], "close") for k in survival.closed]
            responses.append(
                _changes(study, solution, survival, lost, active, normal["dispatch"]).assign(
                    outage=number
                )
            )
            if survival.outage.et == "island":
                responses.append(_rescheduled(study, solution, survival).assign(outage=number))
            operation = survival.response.operation
            listed = ~survival.response.deenergised | study.interruptible[:, None]
            partly = unserved_table(study, operation.demand, operation.shed * listed * active)
            shed.append(partly.assign(outage=number))
    return {
        "contingency": table(rows, LAYOUTS["contingency"]),
        "outage": table(members, LAYOUTS["outage"]),
        "response": _joined(responses, "response"),
        "response_unserved": _joined(shed, "response_unserved"),
        "reserve": _reserve(study, solution, security),
    }


def _joined(frames: list[pd.DataFrame], name: str) -> pd.DataFrame:
    filled = [frame[list(LAYOUTS[name])] for frame in frames if len(frame)]
    return pd.concat(filled, ignore_index=True) if filled else table([], LAYOUTS[name])


def _instances(
    study: Study, solution: Solution, survival: ContingencyResult
) -> Iterator[tuple[Element, list[Element], Flags]]:
    """The outage's name, its elements and its steps, once for each of some identical units."""
    outage, design, grid = survival.outage, solution.design, study.grid
    always = np.ones(len(study.timeline), dtype=bool)
    if len(outage.members) == 1 and outage.units and study.units[outage.units[0]].count > 1:
        k, unit = outage.units[0], study.units[outage.units[0]]
        for rank, element in enumerate(unit.elements[: int(design.count[k])]):
            online = solution.operation.online[k]
            yield (unit.et, element), [(unit.et, element)], (online > rank) | (online == 0)
        return
    closed = grid.closed(design.built)
    lost = [
        (study.units[k].et, study.units[k].elements[0]) for k in outage.units if design.count[k]
    ]
    lost += [(study.fixed_units[k].et, study.fixed_units[k].element) for k in outage.fixed_units]
    lost += [("ext_grid", study.connections[k].element) for k in outage.connections]
    lost += [(grid.et[k], int(grid.element[k])) for k in outage.branches if closed[k]]
    lost = list(dict.fromkeys(lost))
    yield (
        ((outage.et, outage.element) if outage.et in ("outage", "island") else lost[0]),
        lost,
        always,
    )


def _worst(
    study: Study,
    solution: Solution,
    survival: ContingencyResult,
    active: Flags,
    steps: pd.DataFrame,
) -> tuple[object, ...]:
    """The figures of an outage. Its worst step loses most load, or else is nearest to a limit."""
    response, names = survival.response, ["min_vm_pu", "max_vm_pu", "max_loading_percent"]
    shares = np.where(active, response.operation.shed, solution.operation.shed)
    shed = (shares * response.operation.demand.real.clip(0))[~study.interruptible].sum(axis=0)
    shed = np.where(shed > SHED_TOLERANCE * study.power_scale, shed, 0)
    low, high, loading = np.where(active, response.extremes, steps[names].to_numpy().T)
    grid, live = study.grid, study.grid.named
    below, above = (
        max(1 - grid.min_vm_pu[live].min(), 0.01),
        max(grid.max_vm_pu[live].max() - 1, 0.01),
    )
    near = np.nan_to_num([loading / 100, (1 - low) / below, (high - 1) / above])
    # The sum breaks the tie if one bus is at its limit at every step.
    stress = near.max(axis=0) + 0.2 * near.clip(0).sum(axis=0) + 9 * active
    step = int(shed.argmax() if shed.any() else (stress + 1e-9 * study.total_load_mw).argmax())
    lowest, highest = np.fmin.reduce(low), np.fmax.reduce([high, loading], axis=1)
    mean, forced = (
        shed @ study.timeline.weight_h / HOURS_PER_YEAR,
        np.minimum(survival.forced_mw, shed).max(),
    )
    return step, shed[step], lowest, highest[1], highest[0], mean, forced


def _changes(
    study: Study,
    solution: Solution,
    survival: ContingencyResult,
    lost: list[Element],
    active: Flags,
    normal: pd.DataFrame,
) -> pd.DataFrame:
    """The rows of the post-contingency dispatch that differ from the `normal` one."""
    response = survival.response
    lost = [name for name in lost if name[0] != FEEDER]  # the rest of its converters may run on
    after = dispatch_table(
        study, solution.design, response.operation, response.unit_vm_pu, response.slack_units, lost
    )
    after["e_mwh"] = stored_energy(study, after, survival.energy_mwh)
    changed = (after[["on", "slack"]] != normal[["on", "slack"]]).any(axis=1) | after[
        "e_mwh"
    ].notna()
    powers = ["p_mw", "q_mvar"]
    changed |= ((after[powers] - normal[powers]).abs() > 1e-12 * study.power_scale).any(axis=1)
    changed |= after["on"] & (
        after["et"].isin(["gen", FEEDER]) | after["slack"]
    )  # their voltage is a set-point
    # A part without a slack needs no rows, because runpp leaves it out by itself.
    changed &= after["vm_pu"].notna() | normal["slack"] | (survival.outage.et == "island")
    changed |= after["et"] == FEEDER
    return after[changed & active[after["step"]]]


def moved_mw(study: Study, solution: Solution, island: Operation, steps: Ints) -> Floats:
    """By (load, state): how much more a load asks for in an island than is planned at `steps`."""
    more = (island.demand - solution.operation.demand[:, steps]).real
    shiftable = np.array([load.shiftable_share > 0 for load in study.loads], dtype=bool)
    return np.asarray(more * shiftable[:, None] * (abs(more) > SHED_TOLERANCE * study.power_scale))


def _rescheduled(study: Study, solution: Solution, survival: ContingencyResult) -> pd.DataFrame:
    """A row for each load that leaves its schedule in an island: its demand before any shedding."""
    island, timeline = survival.response.operation, study.timeline
    steps = timeline.ahead(timeline.steps, survival.outage.element + 1)[:, -1]
    rows = (
        (0, step, "load", study.loads[k].element, power.real, power.imag, True, None, False, None)
        for k, step in np.argwhere(moved_mw(study, solution, island, steps))
        for power in [island.demand[k, step]]
    )
    return table(rows, LAYOUTS["response"])


def _reserve(study: Study, solution: Solution, security: Security) -> pd.DataFrame:
    """At each step, the largest source that could be lost, and what the others could add."""
    operation, options = solution.operation, []
    each = operation.power.real / operation.online.clip(1)
    for survival in (
        s for s in security.survivals if not s.outage.branches and s.outage.et != "island"
    ):
        outage = survival.outage
        parts = each[list(outage.units)], operation.fixed_power[list(outage.fixed_units)].real
        lost = np.vstack([*parts, operation.exchange[list(outage.connections)].real]).sum(axis=0)
        options.append(
            (outage, lost, np.where(np.isfinite(survival.reserve_mw), survival.reserve_mw, np.nan))
        )
    largest = np.argmax([lost for _, lost, _ in options], axis=0) if options else []
    rows = (
        (step, outage.et, outage.element, lost[step], reserve[step])
        for step, k in enumerate(largest)
        for outage, lost, reserve in [options[k]]
    )
    return table(rows, LAYOUTS["reserve"])
