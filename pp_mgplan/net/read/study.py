"""From a net to a study."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from ...io.daylight import ADVICE, SOLAR, against_the_sun
from ...study.assets import Ageing, FixedUnit, Unit
from ...study.dynamics import Dynamics
from ...study.errors import Problem
from ...study.grid import Grid
from ...study.hybrid import Hybrid
from ...study.options import Options
from ...study.scenarios import Scenario
from ...study.study import Study
from ...study.thermal import ELECTRICITY, HEAT, Converter, Pipe
from ...study.uncertainty import Uncertainty
from ..inputs import schema
from ..inputs.labels import cell_text
from ..inputs.profiles import Profiles, stored_profiles
from ..inputs.restoring import as_studied
from ..inputs.rows import Findings, Net, Row, rows
from ..inputs.uncertainty import read_uncertainty
from .costs import read_cost_tables, read_footprint
from .dc import DcParts, dc_node, read_dc
from .feeders import with_feeders
from .grid import GridReading, read_grid
from .loads import WARDS, read_connection, read_load, three_phase_power
from .screening import screen
from .series import make_timeline, mean_year, read_series, refuse_thermal_errors
from .thermal import converter_load, read_equipment, read_thermal_load
from .units import (
    dc_share_of,
    is_dispatchable,
    read_fixed_unit,
    read_unit,
    refuse_operating_columns,
)
from .used_profiles import Assets


def read_study(
    net: Net,
    options: Options,
    unmerged: Collection[tuple[str, int]] | None = (),
    extra_steps: Collection[int] = (),
    scenarios: Sequence[Scenario] = (),
    uncertain: bool = False,
    mean: bool = False,
) -> Study:
    """Read the net, without changing it. Raises an InputError that lists every fault found.

    Identical units at a bus are merged into a group, except those in `unmerged`; with None, no
    unit is merged. The days of `extra_steps` join the representative days. The forecast errors are
    read only if `uncertain`. With `mean`, the scenarios are averaged into one.
    """
    findings, net = Findings(), as_studied(net)
    if not screen(net, findings):
        findings.raise_problems()
    reading = read_grid(net, options, findings)
    profiles = stored_profiles(net, findings)
    assets = _read_assets(net, reading, profiles, options, findings)
    _read_thermal(net, assets, reading.grid, profiles, options, findings)
    dc = _read_dc(net, assets, reading.grid, profiles, options, findings)
    years = read_series(assets, profiles, scenarios, findings)
    _check_set_points(assets, findings)
    _check_daylight(net, assets, profiles, findings)
    if not options.horizon_years:
        _note_ageing(assets, findings)
    limits = {
        row.index: row.first("max_new_units", options.max_new_units)
        for row in rows(net, "bus", findings)
    }
    taken: dict[str, float] = {}
    for row in (row for table in schema.BUILDABLE for row in rows(net, table, findings)):
        if (group := row["exclusive_group"]) and row["in_service"] and not row["candidate"]:
            taken[group] = max(taken.get(group, 0), row.first("retire_year", math.inf))
    findings.raise_problems()
    uncertainty = read_uncertainty(net) if uncertain else Uncertainty()
    refuse_thermal_errors(assets, uncertainty)
    if mean:
        year, scenario = mean_year(years, scenarios)
        years, scenarios = [year], [scenario]
    timeline = make_timeline(years, scenarios, uncertainty, options, extra_steps)
    if per_element := {name for name, spread in uncertainty.spreads.items() if spread.per_element}:
        alone = [
            (unit.et, unit.elements[0]) for unit in assets.units if unit.profile in per_element
        ]
        unmerged = None if unmerged is None else {*unmerged, *alone}
    study = Study(
        grid=dc.grid,
        units=_merged(assets.units, timeline.duration_h, unmerged),
        fixed_units=tuple(assets.fixed_units),
        loads=tuple(assets.loads),
        connections=tuple(assets.connections),
        timeline=timeline,
        options=options,
        max_new_units={bus: limit for bus, limit in limits.items() if limit is not None},
        taken_groups=taken,
        line_om=reading.line_om,
        f_hz=float(net.f_hz),
        uncertainty=uncertainty,
        equipment=tuple(assets.equipment),
        thermal_loads=tuple(assets.thermal_loads),
        hybrid=Hybrid(feeders=tuple(dc.feeders), transfers=tuple(dc.transfers))
        if dc.feeders
        else None,
    )
    study = with_feeders(net, study, findings)
    findings.raise_problems()
    findings.warn()
    return study


def _active(net: Net, table: str, grid: Grid, findings: Findings) -> Iterator[tuple[Row, int]]:
    """The rows that take part, with their nodes."""
    for row in rows(net, table, findings):
        candidate = table in schema.BUILDABLE and row["candidate"]
        if candidate or row["in_service"]:
            ends = schema.THERMAL_BUSES.get(table, ("bus",))
            nodes = [grid.node_of_bus.get(row[end], -1) for end in ends]
            if min(nodes) >= 0:
                yield row, nodes[0]
            elif candidate:
                row.fault("bus", "this candidate's bus is out of service", "Move or drop it")
            else:
                row.note("its bus is out of service, so it takes no part")


def _read_assets(
    net: Net, reading: GridReading, profiles: Profiles, options: Options, findings: Findings
) -> Assets:
    assets, grid, costs = Assets(), reading.grid, read_cost_tables(net, findings)
    for table in schema.UNITS:
        for row, node in _active(net, table, grid, findings):
            listed = costs.get((table, row.index))
            if not is_dispatchable(row, listed):
                refuse_operating_columns(row)
                assets.fixed_units.append(read_fixed_unit(row, node))
            elif (unit := read_unit(row, node, listed)).size_mw:
                assets.units.append(unit)
            else:  # such as a synchronous condenser
                assets.fixed_units.append(replace(read_fixed_unit(row, node), power=0j))
    for row, node in _active(net, "asymmetric_sgen", grid, findings):
        power = three_phase_power(row)
        fixed = FixedUnit(row.table, row.index, row.raw("bus"), node, power, row["profile"])
        assets.fixed_units.append(
            replace(
                fixed,
                size_mw=abs(power.real),
                footprint=read_footprint(row),
                dc_share=dc_share_of(row),
                dynamics=Dynamics(abs(power) or 1.0),
            )
        )
    for table in (*schema.LOADS, *WARDS):
        for row, node in _active(net, table, grid, findings):
            assets.loads.append(read_load(row, node, options.voll_per_mwh, profiles.columns))
            if table == "xward":
                inner = reading.compiled.node_of_xward[row.index]
                source = FixedUnit(table, row.index, row.raw("bus"), inner, 0j, None, row["vm_pu"])
                assets.fixed_units.append(source)
    for row, node in _active(net, "ext_grid", grid, findings):
        listed = costs.get(("ext_grid", row.index))
        if any(other.node == node for other in assets.connections):
            row.fault("bus", "another grid is connected at this node", "Keep one of the two")
        assets.connections.append(read_connection(row, node, listed, reading.compiled.angles))
    return assets


def _read_thermal(
    net: Net, assets: Assets, grid: Grid, profiles: Profiles, options: Options, findings: Findings
) -> None:
    for table in schema.THERMAL_LOADS:
        for row, _ in _active(net, table, grid, findings):
            assets.thermal_loads.append(read_thermal_load(row, options.voll_per_mwh))
    for table in schema.EQUIPMENT:
        for row, node in _active(net, table, grid, findings):
            assets.equipment.append(item := read_equipment(row))
            if isinstance(item, Converter) and item.takes == ELECTRICITY:
                most_mw = (item.size_mw or 1) / profiles.least_positive(item.ratio)
                assets.loads.append(converter_load(row, node, most_mw))
    heat_buses = {load.bus for load in assets.thermal_loads if load.carrier == HEAT}
    heat_buses |= {
        item.bus for item in assets.equipment if isinstance(item, Converter) and item.takes == HEAT
    }
    heat_buses |= {
        end
        for item in assets.equipment
        if isinstance(item, Pipe)
        for end in (item.bus, item.to_bus)
    }
    sources = [(u.et, u.elements[0], u.bus) for u in assets.units if u.heat_per_mwh]
    sources += [(u.et, u.element, u.bus) for u in assets.fixed_units if u.heat_per_mwh]
    for et, element, _ in sources if not any(bus in heat_buses for *_, bus in sources) else ():
        findings.note(et, element, "no heat load or pipe is at its bus, so all its heat is dumped")


def _read_dc(
    net: Net, assets: Assets, grid: Grid, profiles: Profiles, options: Options, findings: Findings
) -> DcParts:
    parts = read_dc(net, grid, options, findings)
    assets.fixed_units += parts.fixed_units
    for row in (row for row in rows(net, "load_dc", findings) if row["in_service"]):
        if (node := dc_node(parts, row, "bus_dc", net)) is not None:
            assets.loads.append(read_load(row, node, options.voll_per_mwh, profiles.columns))
    return parts


def _note_ageing(assets: Assets, findings: Findings) -> None:
    ageing = [(a.et, a.elements[0], a.ageing) for a in (*assets.units, *assets.equipment)]
    for et, element, rule in ageing + [(u.et, u.element, u.ageing) for u in assets.fixed_units]:
        if rule != Ageing():
            findings.note(et, element, "without horizon_years, it neither degrades nor retires")


def _check_daylight(net: Net, assets: Assets, profiles: Profiles, findings: Findings) -> None:
    faults: dict[str, str] = {}
    units: list[Unit | FixedUnit] = [*assets.units, *assets.fixed_units]
    for unit in (unit for unit in units if unit.profile in profiles.columns):
        name, place = str(unit.profile), (net, unit.et, unit.elements[0])
        if SOLAR.search(f"{name} {cell_text(*place, 'type')} {cell_text(*place, 'name')}"):
            if name not in faults:
                values = profiles.values(name, Findings())
                faults[name] = against_the_sun(profiles.times, profiles.duration_h, values)
            if faults[name] and unit.et != "storage":
                findings.note(*place[1:], f"its profile {name!r} {faults[name]}. {ADVICE}")


def _check_set_points(assets: Assets, findings: Findings) -> None:
    held = {connection.node: connection.vm_pu for connection in assets.connections}
    for unit in assets.fixed_units:
        if unit.vm_pu and not math.isclose(held.setdefault(unit.node, unit.vm_pu), unit.vm_pu):
            cause = f"its bus is held at {held[unit.node]:g} pu by another element"
            findings.problems.append(
                Problem(unit.et, unit.element, "vm_pu", cause, "Make them equal")
            )


def _merged(
    units: list[Unit], duration_h: float, unmerged: Collection[tuple[str, int]] | None
) -> tuple[Unit, ...]:
    """Group the identical units at a bus, unless a constraint must follow each unit over time."""
    groups: dict[object, Unit] = {}
    for unit in units:
        alone = (
            unmerged is None
            or (unit.et, unit.elements[0]) in unmerged
            or (unit.grid_forming and unit.profile)
            or unit.sized
            or (unit.investment and unit.ageing.degradation)
            or (unit.store and (unit.store.sized or unit.store.curve))
            or (unit.investment and unit.investment.group)
            or max(unit.min_up_h, unit.min_down_h) > duration_h
            or unit.ramp.slowest * duration_h < 1
            or unit.max_mwh_per_day < math.inf
        )
        key = unit if alone else replace(unit, elements=())
        if earlier := groups.get(key):
            present_mw = earlier.present_mw + unit.present_mw
            unit = replace(unit, elements=earlier.elements + unit.elements, present_mw=present_mw)
        groups[key] = unit
    return tuple(groups.values())
