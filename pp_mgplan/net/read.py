"""From a net to a study."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace

from ..study.assets import Connection, FixedUnit, Load, Unit
from ..study.days import Series, select_steps
from ..study.errors import Problem
from ..study.grid import Grid
from ..study.options import Options
from ..study.study import Study
from . import schema
from .profiles import Profiles, stored_profiles
from .read_costs import read_cost_tables, read_footprint
from .read_grid import GridReading, read_grid
from .read_loads import WARDS, read_connection, read_load, three_phase_power
from .read_units import is_dispatchable, read_fixed_unit, read_unit, refuse_operating_columns
from .rows import Findings, Net, Row, rows
from .schedules import prices_at
from .screening import screen


@dataclass
class _Assets:
    units: list[Unit] = field(default_factory=list)
    fixed_units: list[FixedUnit] = field(default_factory=list)
    loads: list[Load] = field(default_factory=list)
    connections: list[Connection] = field(default_factory=list)


def read_study(
    net: Net,
    options: Options,
    apart: Collection[tuple[str, int]] | None = (),
    also: Collection[int] = (),
) -> Study:
    """Raises an InputError that lists every fault found. The net is not changed.

    Units in `apart`, or all if it is None, are not merged with their twins. The days of the steps
    in `also` join the representative ones.
    """
    findings = Findings()
    if not screen(net, findings):
        findings.raise_problems()
    reading = read_grid(net, options, findings)
    profiles = stored_profiles(net, findings)
    assets = _read_assets(net, reading, profiles, options, findings)
    series = _series(assets, profiles, findings)
    _check_set_points(assets, findings)
    limits = {
        row.index: row.first("max_new_units", options.max_new_units)
        for row in rows(net, "bus", findings)
    }
    taken = {
        row["exclusive_group"]
        for table in schema.BUILDABLE
        for row in rows(net, table, findings)
        if row["in_service"] and not row["candidate"]
    }
    findings.raise_problems()
    timeline = select_steps(series, options.days, options.clustering, also)
    findings.warn()
    return Study(
        grid=reading.grid,
        units=_merged(assets.units, timeline.duration_h, apart),
        fixed_units=tuple(assets.fixed_units),
        loads=tuple(assets.loads),
        connections=tuple(assets.connections),
        timeline=timeline,
        options=options,
        max_new_units={bus: limit for bus, limit in limits.items() if limit is not None},
        taken_groups=frozenset(taken - {None}),
        line_om=reading.line_om,
        f_hz=float(net.f_hz),
    )


def _active(net: Net, table: str, grid: Grid, findings: Findings) -> Iterator[tuple[Row, int]]:
    """The rows that take part, with their nodes."""
    for row in rows(net, table, findings):
        candidate = table in schema.UNITS and row["candidate"]
        if candidate or row["in_service"]:
            if (node := grid.node_of_bus.get(row.raw("bus"))) is not None:
                yield row, node
            elif candidate:
                row.fault("bus", "this candidate's bus is out of service", "Move or drop it")
            else:
                row.note("its bus is out of service, so it takes no part")


def _read_assets(
    net: Net, reading: GridReading, profiles: Profiles, options: Options, findings: Findings
) -> _Assets:
    assets, grid, costs = _Assets(), reading.grid, read_cost_tables(net, findings)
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
            replace(fixed, size_mw=abs(power.real), footprint=read_footprint(row))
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


def _series(assets: _Assets, profiles: Profiles, findings: Findings) -> Series:
    """The profiles in use, checked for the use that is made of them."""
    load_mw: dict[str, float] = defaultdict(float)
    renewable_mw: dict[str, float] = defaultdict(float)
    used = {}

    def use(name: object, table: str, row: int, column: str = "profile") -> bool:
        if not isinstance(name, str):
            return False
        if name not in profiles.columns:
            findings.problems.append(profiles.missing(name, table, row, column))
            return False
        if name not in used:
            used[name] = profiles.values(name, findings)
        return True

    for load in assets.loads:
        if use(load.p_profile, load.et, load.element) and use(
            load.q_profile, load.et, load.element
        ):
            load_mw[str(load.p_profile)] += load.power.real
            if load.shiftable_share and used[str(load.p_profile)].min() < 0:
                cause, remedy = "its profile goes below zero", "Give generation a row of its own"
                findings.problems.append(
                    Problem(load.et, load.element, "shiftable_share", cause, remedy)
                )
    for fixed in assets.fixed_units:
        if use(fixed.profile, fixed.et, fixed.element) and fixed.et != "storage":
            renewable_mw[str(fixed.profile)] += fixed.power.real
    forced_mw = dict(renewable_mw)
    for unit in assets.units:
        if use(name := unit.profile, unit.et, unit.elements[0]) and name:
            renewable_mw[name] += unit.size_mw
            if used[name].min() < 0 or used[name].max() > 1 + 1e-9:
                cause = f"{name!r} runs from {used[name].min():g} to {used[name].max():g}"
                remedy = "Give the available share of the size, from 0 to 1"
                findings.problems.append(
                    Problem(unit.et, unit.elements[0], "profile", cause, remedy)
                )
    for grid in assets.connections:
        prices = {"price_per_mwh": grid.import_price, "export_price_per_mwh": grid.export_price}
        for column, price in prices.items():
            if "=" not in str(price):
                use(price, "ext_grid", grid.element, column)
            elif len(profiles.times) > 1:
                used[str(price)] = prices_at(str(price), profiles.times)
            else:
                cause, remedy = "a time-of-use price needs times", "Call set_profiles"
                findings.problems.append(Problem("ext_grid", grid.element, column, cause, remedy))
    return Series(
        profiles.times, profiles.duration_h, used, dict(load_mw), dict(renewable_mw), forced_mw
    )


def _check_set_points(assets: _Assets, findings: Findings) -> None:
    held = {connection.node: connection.vm_pu for connection in assets.connections}
    for unit in assets.fixed_units:
        if unit.vm_pu and not math.isclose(held.setdefault(unit.node, unit.vm_pu), unit.vm_pu):
            cause = f"its bus is held at {held[unit.node]:g} pu by another element"
            findings.problems.append(
                Problem(unit.et, unit.element, "vm_pu", cause, "Make them equal")
            )


def _merged(
    units: list[Unit], duration_h: float, apart: Collection[tuple[str, int]] | None
) -> tuple[Unit, ...]:
    """Identical units at a bus become one group, where nothing ties a step to the next per unit."""
    groups: dict[object, Unit] = {}
    for unit in units:
        alone = (
            apart is None
            or (unit.et, unit.elements[0]) in apart
            or (unit.grid_forming and unit.profile)
            or unit.sized
            or unit.store
            or (unit.investment and unit.investment.group)
            or max(unit.min_up_h, unit.min_down_h) > duration_h
            or unit.ramp_per_h * duration_h < 1
            or unit.max_mwh_per_day < math.inf
        )
        key = unit if alone else replace(unit, elements=())
        earlier = groups[key].elements if key in groups else ()
        groups[key] = replace(unit, elements=earlier + unit.elements)
    return tuple(groups.values())
