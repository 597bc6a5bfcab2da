"""What stands where on a map."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..io.numbers import as_number, as_numbers
from ..net.inputs.geography import Geography
from ..net.inputs.labels import cell_text, technologies
from ..net.inputs.profiles import TABLE as PROFILES
from ..net.inputs.rows import STAND_IN, Net, flagged
from ..net.inputs.schema import CONVERTER, ROUTES, TANK, UNITS
from ..net.results.tables import Tables
from ..net.results.terms import table_noun
from ..net.results.wording import Wording, element_name, number, plan_units, technology_names
from ..study.arrays import Floats
from ..study.hybrid import INVERTER, RECTIFIER
from .crowd import AVOIDED_PATHS, Crowd
from .dc_parts import converter_duty, dc_loads
from .figures import for_report
from .layout import branches, complete, dc_branches, dc_nodes, pipes, spread_dc_buses

_NAMED_BUSES, LABELLED_BUILDS = 40, 12


@dataclass(frozen=True, eq=False)
class Scene:
    """Places are in metres on a plane if `to_scale`, and else in the net's schematic units.

    DC buses go by their `dc_nodes`.
    """

    buses: pd.DataFrame  # x, y, dc, label; in a small net also a short name and its side
    branches: pd.DataFrame  # et, element, closed, new, offered, dc, path, middle, label, detail
    sites: pd.DataFrame  # x, y, bus, technology, status, size_mw, members, lines
    pipes: pd.DataFrame  # as branches
    to_scale: bool
    extent: float
    words: Wording


def set_scene(net: Net, tables: Tables | None, geography: Geography) -> Scene:
    words = for_report(_units_without_plan(net) if tables is None else plan_units(tables))
    points = pd.concat([geography.points, geography.dc_points.set_axis(dc_nodes(net).to_numpy())])
    places = geography.metres(complete(net, points).to_numpy())
    names = [(et, k) for et in ("bus", "bus_dc") for k in net[et].index]
    buses = pd.DataFrame(places, points.index, ["x", "y"])
    if len(net.bus_dc) and len(geography.known):
        buses = spread_dc_buses(net, buses, points["x"].notna())
    extent = float(np.ptp(buses.to_numpy(), axis=0).max()) or 100.0
    buses["dc"] = [et == "bus_dc" for et, _ in names]
    buses["label"] = [
        f"{element_name(net, et, k)}, {net[et].at[k, 'vn_kv']:g} kV" for et, k in names
    ]
    joins = _branches(net, geography, buses, extent, words)
    joins["dc"] = (joins["et"] == "line") & joins["element"].isin(dc_lines(tables))
    joins["detail"] = [text + ", as DC" * dc for text, dc in joins[["detail", "dc"]].to_numpy()]
    piped = joins["et"] == "heat_pipe"
    avoided = joins["path"] if len(joins) <= AVOIDED_PATHS else ()
    crowd = Crowd(buses[["x", "y"]].to_numpy(), avoided, extent)
    sites = _sites(net, tables, buses, crowd, words)
    if len(buses) <= _NAMED_BUSES:
        buses["short"] = [
            cell_text(net, et, k, "name")[:24] or "DC " * (et == "bus_dc") + str(k)
            for et, k in names
        ]
        buses["side"] = [
            crowd.label(np.array([x, y]), len(name), 9)
            for x, y, name in buses[["x", "y", "short"]].to_numpy()
        ]
    return Scene(buses, joins[~piped], sites, joins[piped], geography.to_scale, extent, words)


def _units_without_plan(net: Net) -> Wording:
    """The peak load is taken as the sum of the peaks of the loads."""
    loads, profiles = net.load[flagged(net.load, "in_service")], net.get(PROFILES, pd.DataFrame())
    names = [cell_text(net, "load", k, "profile") for k in loads.index]
    peaks = [as_numbers(profiles[name]).max() if name in profiles else 1.0 for name in names]
    return Wording.for_peak(
        (as_numbers(loads["p_mw"]) * as_numbers(loads["scaling"]) * peaks).sum()
    )


def dc_lines(tables: Tables | None) -> list[int]:
    """The lines of the feeders that the plan converts, in any year."""
    if tables is None:
        return []
    parts, direct = tables["feeder_part"], tables["feeder"].query("type == 'dc'")["line"]
    return parts["element"][(parts["et"] == "line") & parts["feeder"].isin(direct)].tolist()


def unit_table(net: Net, tables: Tables | None) -> pd.DataFrame:
    """Units and grids with their `status`: those of the plan, or else all on offer."""
    if tables is not None:
        units = tables["source"].assign(status=np.where(tables["source"]["new"], "new", "existing"))
        units = units[~units["et"].isin(["heat_pipe", RECTIFIER, INVERTER])]
        return units.assign(technology=technologies(net, units))
    frames = []
    for et in (et for et in (*UNITS, "ext_grid", *CONVERTER, *TANK) if et in net):
        frame = net[et][net[et].get(STAND_IN, pd.Series(None, net[et].index, object)).isna()]
        offered = flagged(frame, "candidate")
        names = ["size_mw", "max_size_mw", "max_p_mw", "p_mw"] * (et != "ext_grid")
        sizes = frame.reindex(columns=[*names, "none"]).apply(as_numbers)
        columns = {"et": et, "element": frame.index, "bus": frame["bus"], "size_mwh": np.nan}
        columns |= {"size_mw": sizes.astype(float).bfill(axis=1).iloc[:, 0].abs()}
        columns |= {"status": np.where(offered, "candidate", "existing")}
        frames.append(pd.DataFrame(columns)[offered | flagged(frame, "in_service")])
    units = pd.concat([frame for frame in frames if len(frame)] or frames, ignore_index=True)
    return units.assign(technology=technologies(net, units))


def _branches(
    net: Net, geography: Geography, buses: pd.DataFrame, extent: float, words: Wording
) -> pd.DataFrame:
    joins = pd.concat([branches(net), dc_branches(net), pipes(net)], ignore_index=True)
    places = dict(zip(buses.index, buses[["x", "y"]].to_numpy(), strict=True))
    offers = [
        (et, k) for et in ROUTES if et in net for k in net[et].index[flagged(net[et], "candidate")]
    ]
    candidate = joins.set_index(["et", "element"]).index.isin(offers)
    joins = joins.assign(new=candidate & joins["closed"], offered=candidate & ~joins["closed"])
    joins = joins.sort_values(["offered", "new"], kind="stable")
    paths, details, taken = [], [], dict[frozenset[int], int]()
    described = ["length_km", "std_type", "parallel", "replaces"]
    lines = {et: net[et].reindex(columns=described).to_dict("index") for et in ("line", "line_dc")}
    drawn = {"line": geography.paths, "line_dc": geography.dc_paths}
    bus_dc = dict(zip(dc_nodes(net), net.bus_dc.index, strict=True))
    for et, k, start, end in joins[["et", "element", "start", "end"]].to_numpy():
        own = drawn.get(et, {}).get(k)
        path = np.array([places[start], places[end]]) if own is None else geography.metres(own)
        if et == "line_dc":  # its buses may have been moved
            path = _ending_at(path, places[start], places[end])
        rank = taken[frozenset((start, end))] = taken.get(frozenset((start, end)), -1) + 1
        paths.append(_bowed(path if start < end else path[::-1], rank, extent))
        detail = _line_detail(lines[et][k]) if et in lines else ""
        if et == "heat_pipe":
            km, size_mw = as_numbers(net[et].loc[k, ["length_km", "size_mw"]])
            detail = f", {number(km)} km, {words.power(size_mw)}"
        if et == "vsc":
            details.append(f"bus {start} to DC bus {bus_dc[end]}, {converter_duty(net, k, words)}")
        elif et == "line_dc":
            details.append(f"DC bus {bus_dc[start]} to {bus_dc[end]}{detail}")
        else:
            details.append(f"bus {start} to {end}{detail}")
    return joins.assign(
        path=pd.Series(paths, joins.index, object),
        middle=pd.Series([_middle(path) for path in paths], joins.index, object),
        label=[element_name(net, et, k) for et, k in joins[["et", "element"]].to_numpy()],
        detail=details,
    )


def _line_detail(line: dict[str, object]) -> str:
    words = [f"{number(as_number(line['length_km']))} km"]
    words += [str(line["std_type"])] * isinstance(line["std_type"], str)
    words += [f"{line['parallel']} circuits"] * (line["parallel"] != 1)
    words += [f"replaces line {line['replaces']:.0f}"] if pd.notna(line["replaces"]) else []
    return "".join(f", {word}" for word in words)


def _ending_at(path: Floats, start: Floats, end: Floats) -> Floats:
    backwards = np.hypot(*(path[-1] - start)) < np.hypot(*(path[0] - start))
    return np.vstack([start, (path[::-1] if backwards else path)[1:-1], end])


def _bowed(path: Floats, rank: int, extent: float) -> Floats:
    """Branches between the same buses are drawn side by side."""
    along = path[-1] - path[0]
    if not rank or not along.any():
        return path
    length = float(np.hypot(*along))
    aside = along[::-1] * [-1, 1] / length * min(0.028 * extent, 0.2 * length)
    inner = path[1:-1] if len(path) > 2 else path[0] + np.outer([0.15, 0.85], along)
    return np.vstack([path[0], inner + aside * ((rank + 1) // 2) * (-1) ** rank, path[-1]])


def _middle(path: Floats) -> Floats:
    way = np.r_[0, np.hypot(*np.diff(path, axis=0).T).cumsum()]
    return np.array([np.interp(way[-1] / 2, way, values) for values in path.T])


def _sites(
    net: Net, tables: Tables | None, buses: pd.DataFrame, crowd: Crowd, words: Wording
) -> pd.DataFrame:
    """One marker for each bus, technology and status, beside its bus where most space is free."""
    units, rows = unit_table(net, tables), []
    units = units[units["bus"].isin(net.bus.index)]
    units = units.assign(technology=technology_names(net, units))
    if len(loads := dc_loads(net).dropna(subset="bus").astype({"bus": int})):
        units = pd.concat([units, loads], ignore_index=True)
    for (bus, status, kind), group in units.groupby(["bus", "status", "technology"]):
        members = list(zip(group["et"], group["element"], strict=True))
        total = words.size(group["size_mw"].sum(), group["size_mwh"].sum(min_count=1))
        lines = [f"{kind}, {status}" + f": {total}" * (members[0][0] != "ext_grid")]
        lines += [
            f"at {buses.at[bus, 'label']}",
            *(element_name(net, *member) for member in members[:6]),
        ]
        lines += [f"and {len(members) - 6} more"] * (len(members) > 6)
        if "output_mwh" in group and members[0][0] != "load_dc":
            lines.append(f"gives {words.energy(group['output_mwh'].sum())} a year")
        rows.append((bus, kind, status, group["size_mw"].sum(), members, lines))
    sites = pd.DataFrame(
        rows, columns=["bus", "technology", "status", "size_mw", "members", "lines"]
    )
    places = buses.loc[sites["bus"], ["x", "y"]].to_numpy()
    grids = sites["technology"] == table_noun("ext_grid")
    apart = (sites["status"] != "existing") | grids | (len(sites) <= 40)
    sides, reach = ["top center"] * len(sites), 40 if apart.sum() <= 12 else 24
    for k in np.flatnonzero(apart) if apart.sum() <= 150 else ():
        places[k] = crowd.marker(places[k], reach)
    for k in np.flatnonzero(sites["status"] == "new")[:LABELLED_BUILDS]:
        sides[k] = crowd.label(places[k], 8, 16)
    return sites.assign(x=places[:, 0], y=places[:, 1], side=sides, apart=apart)
