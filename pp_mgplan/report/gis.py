"""The net and its plan as GIS layers."""

from __future__ import annotations

import json
import warnings
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..io.files import check_output, replacing
from ..net.inputs.geography import WGS84, Crs, Geography, read_geography
from ..net.inputs.labels import cell_text, named
from ..net.inputs.restoring import as_studied
from ..net.inputs.rows import Net, flagged
from ..net.inputs.schema import LOADS, THERMAL_LOADS
from ..net.results.plan import planned_tables
from ..net.results.tables import Tables
from ..net.results.years import totals
from ..study.errors import InputError, PlanWarning, Problem
from .layout import branches
from .scene import dc_lines, unit_table

SUFFIXES = (".gpkg", ".geojson")
# The columns with the buses at which a layer's features lie, where that is not just "bus".
_AT = {
    "line": ("from_bus", "to_bus"),
    "heat_pipe": ("from_bus", "to_bus"),
    "trafo": ("hv_bus",),
    "bus_dc": ("bus_dc",),
    "line_dc": ("from_bus_dc", "to_bus_dc"),
    "load_dc": ("bus_dc",),
}


def to_geodataframes(net: Net, *, crs: Crs = None) -> dict[str, Any]:
    """Return the net and its plan as GIS layers.

    Parameters
    ----------
    net : pandapowerNet
        A net with coordinates, with or without a plan. It is not changed.
    crs : str, int or pyproj.CRS, optional
        The system of the net's coordinates, such as "EPSG:25832". By default they are longitude and
        latitude if the lengths of the lines fit that, and else schematic.

    Returns
    -------
    dict of str to geopandas.GeoDataFrame
        The layers "bus", "line", "trafo", "unit" and "load", and "heat_pipe" if the net has that
        table. A net with DC buses of its own also has "bus_dc", "line_dc", "vsc" and "load_dc". A
        plan adds its sizes, capital costs, and worst voltages and loadings, with the column names
        and units of the result tables (MW). The layers are in the net's own coordinates; schematic
        ones have no CRS.

    Raises
    ------
    InputError
        If no bus has coordinates, or the coordinates or `crs` are not valid.

    Warns
    -----
    PlanWarning
        If some buses have no coordinates, or the net has changed since it was planned.
    """
    import geopandas
    import shapely

    tables, net = planned_tables(net), as_studied(net)
    geography = read_geography(net, crs)
    if not len(geography.known):
        raise InputError(
            Problem("bus", None, "geo", "no bus has coordinates", "Give the buses geodata")
        )
    if missing := len(net.bus) + len(net.bus_dc) - len(geography.known):
        text = f"{missing} buses have no coordinates, so what is at them has no geometry."
        warnings.warn(text, PlanWarning, stacklevel=2)
    layers = {}
    for name, table in _attributes(net, tables).items():
        shapes = [
            (shapely.Point if len(xy) == 1 else shapely.LineString)(xy)
            if np.isfinite(xy).all()
            else None
            for xy in _coordinates(name, table, geography)
        ]
        geometry = geopandas.GeoSeries(shapes, crs=geography.crs)
        layers[name] = geopandas.GeoDataFrame(table.reset_index(drop=True), geometry=geometry)
    return layers


def write_gis(net: Net, path: str | PathLike[str], *, crs: Crs = None) -> None:
    """Write the layers of `to_geodataframes` to a file for a GIS.

    Parameters
    ----------
    net : pandapowerNet
        A net with geographic coordinates, with or without a plan. It is not changed.
    path : str or path-like
        A .gpkg file gets the layers in the net's own system. A .geojson file gets all features in
        longitude and latitude, each with the property "layer". A file that exists is replaced.
    crs : str, int or pyproj.CRS, optional
        The system of the net's coordinates, such as "EPSG:25832". By default they are longitude and
        latitude if the lengths of the lines fit that, and else schematic.

    Raises
    ------
    InputError
        If the path is not such a file in a writable folder, `crs` is not valid, or the coordinates
        are missing or schematic.
    OSError
        If the file cannot be written.

    Warns
    -----
    PlanWarning
        If some buses have no coordinates, or the net has changed since it was planned.
    """
    path = Path(path)
    check_output(path, SUFFIXES)
    system = read_geography(net, crs).placed("a GIS file").crs
    layers = {
        name: layer for name, layer in to_geodataframes(net, crs=system).items() if len(layer)
    }
    with replacing(path) as draft:
        try:
            if path.suffix.lower() == ".gpkg":
                for name, layer in layers.items():
                    layer.to_file(draft, layer=name, driver="GPKG")
            else:
                features = [
                    feature
                    for name, layer in layers.items()
                    for feature in layer.to_crs(WGS84)
                    .assign(layer=name)
                    .iterfeatures("drop", drop_id=True)
                ]
                draft.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
        except RuntimeError as error:  # GDAL raises this for a full disk and similar faults
            raise OSError(f"{path} could not be written ({error})") from error


def _coordinates(layer: str, table: pd.DataFrame, geography: Geography) -> list[np.ndarray]:
    """For each feature: its one point, or its path."""
    points = geography.dc_points if layer.endswith("_dc") else geography.points
    at = np.stack([points.reindex(table[side]) for side in _AT.get(layer, ("bus",))], axis=1)
    if drawn := {"line": geography.paths, "line_dc": geography.dc_paths}.get(layer):
        return [drawn.get(k, ends) for k, ends in zip(table["element"], at, strict=True)]
    return list(at)


def _rows(net: Net, et: str, *columns: str) -> pd.DataFrame:
    table = net[et].reindex(columns=list(columns)).assign(in_service=flagged(net[et], "in_service"))
    return named(net, table.rename_axis("element").reset_index().assign(et=et))


def _dc_attributes(net: Net, tables: Tables) -> dict[str, pd.DataFrame]:
    """The net's own DC parts, with those results that `tables` has."""
    if net.bus_dc.empty:
        return {}
    bus = _rows(net, "bus_dc", "vn_kv").drop(columns="et").rename(columns={"element": "bus_dc"})
    line = _rows(net, "line_dc", "from_bus_dc", "to_bus_dc", "length_km", "parallel")
    line["std_type"] = [cell_text(net, "line_dc", k, "std_type") for k in line["element"]]
    line["status"] = np.where(line["in_service"], "existing", "open")
    controls = [f"control_{what}_{side}" for side in ("ac", "dc") for what in ("mode", "value")]
    return {
        "bus_dc": bus.merge(tables["bus_dc"], how="left") if "bus_dc" in tables else bus,
        "line_dc": line.merge(tables["branch"], how="left") if tables else line,
        "vsc": _rows(net, "vsc", "bus", "bus_dc", *controls),
        "load_dc": _rows(net, "load_dc", "bus_dc", "p_dc_mw", "scaling"),
    }


def _attributes(net: Net, tables: Tables | None) -> dict[str, pd.DataFrame]:
    own = partial(_rows, net)
    bus = own("bus", "vn_kv").drop(columns="et").rename(columns={"element": "bus"})
    line = own("line", "from_bus", "to_bus", "length_km", "parallel")
    line["std_type"] = [cell_text(net, "line", k, "std_type") for k in line["element"]]
    closed = line["element"].isin(branches(net).query("et == 'line' and closed")["element"])
    candidate = flagged(net.line, "candidate").to_numpy()
    line["status"] = np.select(
        [candidate & closed, candidate, closed], ["new", "candidate", "existing"], "open"
    )
    windings = [own(et, "hv_bus", "lv_bus") for et in ("trafo", "trafo3w")]
    trafo = pd.concat([frame for frame in windings if len(frame)] or windings)
    unit = named(net, unit_table(net, tables).drop(columns="new", errors="ignore"))
    layers = {"bus": bus, "line": line, "trafo": trafo, "unit": unit}
    if tables is not None:
        capex = totals(tables["build"]).filter(["et", "element", "capex", "build_year"])
        layers = {
            "bus": bus.merge(tables["bus"], how="left"),
            "line": line.merge(tables["branch"], how="left").merge(capex, how="left"),
            "trafo": trafo.merge(tables["branch"], how="left"),
            "unit": unit.merge(capex, how="left"),
        }
        if len(tables["feeder"]):
            layers["line"]["dc"] = layers["line"]["element"].isin(dc_lines(tables))
    if "heat_pipe" in net:
        pipe = own("heat_pipe", "from_bus", "to_bus", "length_km", "size_mw")
        offered, on = flagged(net.heat_pipe, "candidate").to_numpy(), pipe["in_service"]
        pipe["status"] = np.select(
            [offered & on, offered, on], ["new", "candidate", "existing"], "open"
        )
        layers["heat_pipe"] = pipe
    kinds = [et for et in (*LOADS, *THERMAL_LOADS) if et in net]
    loads = [own(et, "bus", "p_mw", "q_mvar", "scaling") for et in kinds]
    for name, phase in (("p_mw", "p_{}_mw"), ("q_mvar", "q_{}_mvar")):
        phases = net.asymmetric_load[[phase.format(k) for k in "abc"]]
        loads[LOADS.index("asymmetric_load")][name] = phases.sum(axis=1).to_numpy()
    layers["load"] = pd.concat([frame for frame in loads if len(frame)] or loads)
    return layers | _dc_attributes(net, tables or {})
