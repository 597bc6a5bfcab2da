"""Feeders that may become DC, and the converters that the plan sizes."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...io.numbers import as_numbers
from ...study.arrays import Ints
from ...study.assets import CostCurve, Footprint, Investment, Reactive, Unit
from ...study.errors import Problem
from ...study.grid import Grid, Link
from ...study.hybrid import CONVERSION, FEEDER, INVERTER, RECTIFIER, Feeder, Hybrid
from ...study.study import Study
from ...study.thermal import Equipment
from ..inputs.rows import Findings, Net, Row, rows
from ..inputs.schema import CONVERTER_KINDS, POWER_CONVERTER
from .grid_parts import with_branch, with_node

_LINK_MVAR_PER_MW = 0.33  # of an interlinking converter: a power factor of 0.95
_SMALLEST_LINK = 1e-4  # of the typical power: the size of a converter that passes nothing
# The impedance in place of the converter while the feeder is AC. It is too small to cause a loss,
# but large enough to avoid rounding noise.
_BYPASS_PU = 3e-8
_FIRST_LINE_COLUMNS = ("dc_choice", "dc_group", "dc_fixed_capex", "dc_converters")


def converter_rows(net: Net, findings: Findings) -> dict[str, Row]:
    """The row of each kind of converter; empty if converters are not counted."""
    by_kind = {row["kind"]: row for row in rows(net, POWER_CONVERTER, findings)}
    if by_kind and (
        set(by_kind) != set(CONVERTER_KINDS) or len(net[POWER_CONVERTER]) > len(by_kind)
    ):
        cause, remedy = "it does not have one row for each kind", "Call set_converters again"
        findings.problems.append(Problem(POWER_CONVERTER, None, "kind", cause, remedy))
        return {}
    return by_kind


def with_feeders(net: Net, study: Study, findings: Findings) -> Study:
    """Each feeder gets a node and a branch for its converter, ahead of its first line."""
    kinds, lines = converter_rows(net, findings), {r.index: r for r in rows(net, "line", findings)}
    heads = [row for row in lines.values() if row.has("dc_vn_kv")]
    for row in (row for row in lines.values() if row not in heads):
        given = [name for name in _FIRST_LINE_COLUMNS if row.has(name)]
        for name in given + ["dc_frequency_support"] * row["dc_frequency_support"]:
            row.fault(name, "it belongs to a feeder's first line", "Give dc_vn_kv too, or clear it")
    if not kinds:
        shared = [row for row in rows(net, "load", findings) if row["dc_share"]]
        shared += [
            r for et in ("gen", "sgen", "storage") for r in rows(net, et, findings) if r["dc"]
        ]
        for row in (*heads, *shared):
            row.fault(
                None, "DC needs the costs and efficiencies of converters", "Call set_converters"
            )
        return study
    rectifier, inverter = (kinds[kind].required("efficiency") for kind in (RECTIFIER, INVERTER))
    hybrid = replace(study.hybrid or Hybrid(), rectifier=rectifier, inverter=inverter)
    most = _most_mw(study) / min(row.required("efficiency") or 1 for row in kinds.values()) ** 2
    buses = {row.index: row for row in rows(net, "bus", findings)}
    for head in (row for row in heads if row["dc_choice"] != "ac"):
        if (added := _feeder(net, study, head, lines, buses, kinds["link"], hybrid)) is not None:
            grid, feeder = added
            port = _port(study, head, grid, feeder, kinds["link"], most)
            study = replace(study, grid=grid, units=(*study.units, port))
            hybrid = replace(hybrid, feeders=(*hybrid.feeders, feeder))
    for group in {row["dc_group"] for row in heads if row["dc_choice"] == "ac"} - {None}:
        for row in (r for r in heads if r["dc_group"] == group and r["dc_choice"] != "ac"):
            row.fault("dc_choice", 'another of its group is fixed at "ac"', "Make them equal")
    converters = tuple(_device_converters(study, hybrid, kinds, most))
    if converters and study.options.horizon_years and 0 not in study.options.build_years:
        cause = "the converters of what exists are bought in year 0"
        findings.problems.append(Problem("options", None, "build_years", cause, "Add that year"))
    return replace(study, hybrid=hybrid, equipment=(*study.equipment, *converters))


def _most_mw(study: Study) -> float:
    """An upper bound on the power of all devices together, in any year."""
    growth = max(1 + study.options.load_growth, 1) ** (study.options.horizon_years or 0)
    loads = 2 * growth * np.abs(study.demand.real).max(axis=1, initial=0).sum() + study.driven_mva
    fixed = np.abs(study.fixed_output).max(axis=1, initial=0).sum()
    sizes = sum(u.size_mw * u.count for u in study.units) + sum(
        u.size_mw for u in study.fixed_units
    )
    return float(loads + fixed + sizes) or 1.0


def _investment(kind: Row, fixed_capex: float = 0.0) -> Investment:
    return Investment(fixed_capex, kind.required("capex_per_mw"), 0, kind["lifetime_years"], None)


def _beyond(study: Study, head: Row, hybrid: Hybrid) -> tuple[int, int, Ints] | None:
    """The line's branch, which of its ends is fed, and the nodes beyond the other."""
    grid = study.grid
    matches = np.flatnonzero((np.array(grid.et) == "line") & (grid.element == head.index))
    if not len(matches) or grid.candidate[matches[0]]:
        head.fault("dc_vn_kv", "this line is a candidate or out of service", "Mark an existing one")
        return None
    closed, branch = grid.in_service & ~grid.candidate, int(matches[0])
    closed[branch] = False
    island = grid.islands(closed)
    sides, fed = island[grid.ends[:, branch]], island[[c.node for c in study.connections]]
    end = int(sides[1] in fed and sides[0] not in fed)
    nodes = np.flatnonzero(island == sides[1 - end])
    touching = np.flatnonzero(np.isin(grid.ends, nodes).any(axis=0) & grid.in_service)
    others = [grid.label(k) for k in touching.tolist() if grid.et[k] != "line" or grid.candidate[k]]
    others += [f"ext_grid {c.element}" for c in study.connections if c.node in nodes]
    others += [f"{u.et} {u.element}" for u in study.fixed_units if u.vm_pu and u.node in nodes]
    others += [f"the shunt at bus {grid.bus[k]}" for k in nodes if grid.shunt[k]]
    remedy = "A feeder may hold only existing lines, loads, and units that hold no voltage"
    if sides[0] == sides[1]:
        head.fault("dc_vn_kv", "the buses beyond it are also fed another way", "Open the loop")
    elif any(np.isin(feeder.nodes, grid.ends[:, branch]).any() for feeder in hybrid.feeders):
        head.fault("dc_vn_kv", "it lies within another feeder that may be DC", "Mark only one")
    elif others:
        head.fault("dc_vn_kv", f"its feeder has {', '.join(others[:4])}", remedy)
    else:
        return branch, end, nodes
    return None


def _feeder(
    net: Net,
    study: Study,
    head: Row,
    lines: dict[int, Row],
    buses: dict[int, Row],
    link: Row,
    hybrid: Hybrid,
) -> tuple[Grid, Feeder] | None:
    if (beyond := _beyond(study, head, hybrid)) is None:
        return None
    (first, end, nodes), grid, kv = beyond, study.grid, head["dc_vn_kv"] or 1.0
    busbar, inner = int(grid.ends[end, first]), grid.nodes
    branches = np.flatnonzero(np.isin(grid.ends, nodes).any(axis=0) & grid.in_service)
    grid = with_node(grid, busbar)
    grid = with_branch(
        grid,
        (FEEDER, head.index),
        (busbar, inner),
        _BYPASS_PU / study.power_scale,
        circuits=head["dc_converters"],
    )
    grid.ends[end, first], grid.upstream[nodes] = inner, busbar
    nodes = np.r_[nodes, inner]
    band = np.array([grid.min_vm_pu, grid.max_vm_pu])
    for bus, node in ((bus, node) for bus, node in grid.node_of_bus.items() if node in nodes):
        band[:, node] = [
            buses[bus].first(f"dc_{end}_vm_pu", band[k, node])
            for k, end in enumerate(("min", "max"))
        ]
    data = np.array([dc_line(lines[k], net) for k in grid.element[branches].tolist()])
    for k in grid.element[branches[data[:, 0] <= 0]].tolist():
        lines[k].fault("dc_r_ohm_per_km", "as DC it would have no resistance", "Give one")
    circuits, km, derated = np.array(
        [
            [lines[k][name] for name in ("parallel", "length_km", "df")]
            for k in grid.element[branches].tolist()
        ]
    ).T
    return grid, Feeder(
        FEEDER,
        head.index,
        Link(grid.branches - 1, busbar, inner, efficiency=link.required("efficiency")),
        nodes,
        band[:, nodes],
        branches,
        data[:, 0] * km / circuits / kv**2,
        data[:, 1] * derated * circuits * kv,
        head["dc_choice"] == "dc",
        head["dc_group"],
        head["dc_frequency_support"],
    )


def dc_line(row: Row, net: Net) -> tuple[float, float]:
    """Ohm for each km there and back, and the kA that the line and its switches are rated for."""
    rated = math.inf if row.raw("max_i_ka") == math.inf else row.first("max_i_ka", math.inf)
    rated, switch = row.first("dc_max_i_ka", rated), net.switch
    if "in_ka" in switch:
        in_ka = switch["in_ka"][(switch["et"] == "l") & (switch["element"] == row.index)]
        ratings = as_numbers(in_ka).dropna() / (row["parallel"] * row["df"])
        rated = min([rated, *ratings])
    return row.first("dc_r_ohm_per_km", 2 * row["r_ohm_per_km"]), rated


def _port(study: Study, head: Row, grid: Grid, feeder: Feeder, link: Row, most: float) -> Unit:
    """The interlinking converter as a unit: it has a size and gives reactive power."""
    count = head["dc_converters"]
    reactive = _LINK_MVAR_PER_MW * (1 - 1 / count if count > 1 else 1)  # also with one of them out
    busbar = grid.node_of_bus.get(head.raw("from_bus")) == feeder.link.ac
    return Unit(
        et=FEEDER,
        elements=(head.index,),
        bus=head.raw("from_bus" if busbar else "to_bus"),
        node=feeder.link.ac,
        size_mw=2 * most,
        sized=True,
        min_size_mw=_SMALLEST_LINK * study.power_scale,
        investment=_investment(link, head["dc_fixed_capex"]),
        om_per_mw_year=0.0,
        profile=0.0,
        cost=CostCurve(),
        reactive=Reactive(-reactive, reactive),
        grid_forming=False,
        vm_pu=1.0,
        footprint=Footprint(renewable=True),
    )


def _device_converters(
    study: Study, hybrid: Hybrid, kinds: dict[str, Row], most: float
) -> list[Equipment]:
    """A candidate converter of each kind at every bus that could need it."""
    either = {node for f in hybrid.feeders if f.et == FEEDER for node in f.nodes.tolist()}
    devices = [(u.bus, u.node, u.dc_share, True) for u in study.units]
    devices += [(u.bus, u.node, u.dc_share, True) for u in study.fixed_units]
    devices += [(load.bus, load.node, load.dc_share, False) for load in study.loads]
    wanted = set()
    for bus, node, share, gives in (device for device in devices if study.grid.bus[device[1]] >= 0):
        if share > 0:
            wanted.add((INVERTER if gives else RECTIFIER, bus))
        if share < 1 and node in either:
            wanted.add((RECTIFIER if gives else INVERTER, bus))
    return [
        Equipment(
            et=kind,
            elements=(bus,),
            bus=bus,
            size_mw=most,
            sized=True,
            min_size_mw=0.0,
            investment=_investment(kinds[kind]),
            om_per_mw_year=0.0,
            carrier=CONVERSION,
        )
        for kind, bus in sorted(wanted)
    ]
