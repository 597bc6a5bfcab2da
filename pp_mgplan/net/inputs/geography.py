"""Where a net's buses and lines are, and what their coordinates mean."""

from __future__ import annotations

import json
import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pyproj import CRS, Geod, Transformer
from pyproj.exceptions import CRSError

from ...io.numbers import as_numbers
from ...study.arrays import Floats
from ...study.errors import InputError, PlanWarning, Problem
from .rows import Net, check_net
from .values import is_empty

Crs = str | int | CRS | None
WGS84 = "EPSG:4326"
_EARTH = Geod(ellps="WGS84")
_METRES = 0.7e-3, 2e-3  # km of line for each unit of distance, if the coordinates are metres


@dataclass(frozen=True, eq=False)
class Geography:
    """Coordinates are (n, 2) arrays of x and y, or of longitude and latitude."""

    points: pd.DataFrame  # x and y by bus; NaN where it has none
    paths: dict[int, Floats]  # of the lines that have their own
    dc_points: pd.DataFrame  # the same for bus_dc
    dc_paths: dict[int, Floats]  # and for line_dc
    crs: CRS | None
    km_per_unit: float = np.nan  # without a CRS: what the lines' lengths suggest

    @property
    def to_scale(self) -> bool:
        return self.crs is not None or _METRES[0] < self.km_per_unit < _METRES[1]

    @property
    def known(self) -> Floats:
        """The places of all AC and DC buses that have one."""
        return np.vstack([self.points.dropna().to_numpy(), self.dc_points.dropna().to_numpy()])

    def at(self, buses: Any) -> Floats:
        return self.points.loc[list(buses)].to_numpy()

    def lonlat(self, xy: Floats) -> Floats:
        return transformed(xy, self.crs, WGS84)

    def metres(self, xy: Floats) -> Floats:
        """On a plane around the net, with north up. Without a CRS, the coordinates as they are."""
        return xy if self.crs is None else np.column_stack(self._plane.transform(*xy.T))

    def from_metres(self, xy: Floats) -> Floats:
        """Longitude and latitude of places on that plane."""
        return transformed(xy, self._plane.target_crs, WGS84)

    @cached_property
    def _plane(self) -> Transformer:
        places = self.lonlat(self.known)
        east = np.angle(np.exp(1j * np.radians(places[:, 0])).mean(), deg=True)  # a circular mean
        plane = CRS(proj="aeqd", lon_0=east, lat_0=places[:, 1].mean(), datum="WGS84")
        return Transformer.from_crs(self.crs, plane, always_xy=True)

    def distance_km(self, start: Floats, end: Floats) -> Floats:
        if self.crs is None:
            return np.hypot(*(end - start).T) * (1e-3 if self.to_scale else self.km_per_unit)
        return _geodesic_km(self.lonlat(start), self.lonlat(end))

    def placed(self, purpose: str) -> Geography:
        """Return itself, or raise an InputError if the net's place on earth is not known."""
        if self.crs is None:
            known = len(self.known)
            cause = "are not longitude and latitude" if known else "are missing"
            remedy = (
                "Name their system with crs=, unless they are schematic"
                if known
                else "Give the buses geodata"
            )
            text = f"{purpose} needs the net's place on earth, but its coordinates {cause}"
            raise InputError(Problem("bus", None, "geo", text, remedy))
        return self


def transformed(xy: Floats, source: Crs, target: Crs) -> Floats:
    return np.column_stack(Transformer.from_crs(source, target, always_xy=True).transform(*xy.T))


def read_geography(net: Net, crs: Crs = None) -> Geography:
    """Without `crs`, coordinates count as longitude and latitude if the lines' lengths fit."""
    check_net(net)
    geography = Geography(*_places(net, "bus", "line"), *_places(net, "bus_dc", "line_dc"), None)
    if not len(everywhere := geography.known):
        return geography if crs is None else geography.placed("crs")
    if crs is not None:
        return _in_system(geography, crs)
    start, end = (
        np.vstack(
            [
                geography.points.reindex(net.line[side]),
                geography.dc_points.reindex(net.line_dc[f"{side}_dc"]),
            ]
        )
        for side in ("from_bus", "to_bus")
    )
    lengths = np.hstack(
        [as_numbers(net[et]["length_km"]).to_numpy(float) for et in ("line", "line_dc")]
    )
    used = (np.hypot(*(end - start).T) > 0) & (lengths > 0)
    start, end, lengths = start[used], end[used], lengths[used]
    misfit = _misfit(everywhere, start, end, lengths)
    swapped = _misfit(everywhere[:, ::-1], start[:, ::-1], end[:, ::-1], lengths)
    if len(lengths) >= 5 and misfit > 0.08 and swapped < 0.25 * min(misfit, 1):
        text = "The lines' lengths fit better if bus.geo holds latitude first; x must be longitude."
        warnings.warn(text, PlanWarning, stacklevel=3)
    if np.isfinite(misfit):
        return replace(geography, crs=CRS(WGS84))
    ratios = lengths / np.hypot(*(end - start).T)
    return replace(geography, km_per_unit=float(np.median(ratios)) if len(ratios) else np.nan)


def _places(net: Net, buses: str, lines: str) -> tuple[pd.DataFrame, dict[int, Floats]]:
    """The points of one table of buses, and the paths of the lines between them."""
    points = pd.DataFrame(np.nan, net[buses].index, ["x", "y"])
    if located := _shapes(net[buses], buses, "Point"):
        points.loc[list(located)] = np.vstack(list(located.values()))
    paths = _shapes(net[lines], lines, "LineString")
    for line, path in paths.items():  # a bus without a place may be at a line's end
        for side, end in ((f"from_{buses}", path[0]), (f"to_{buses}", path[-1])):
            if (bus := net[lines].at[line, side]) not in located and bus in points.index:
                points.loc[bus] = end
    return points, paths


def _in_system(geography: Geography, crs: Crs) -> Geography:
    try:
        geography = replace(geography, crs=CRS.from_user_input(crs))
        places = geography.lonlat(geography.known)
    except (CRSError, RuntimeError):
        cause = f"{crs!r} is not a known coordinate system"
    else:
        if (np.abs(places) <= [180, 90]).all():
            return geography
        cause = f"in {crs}, the coordinates are not on earth"
    raise InputError(Problem("bus", None, "crs", cause, 'Give the right code, as in "EPSG:25832"'))


def _misfit(points: Floats, start: Floats, end: Floats, lengths: Floats) -> float:
    """How unevenly the lengths fit the points as longitude and latitude; infinite if not at all."""
    drawn = (np.abs(10 * points - (10 * points).round()) < 1e-9).all()  # on a coarse raster
    at_sea = (np.abs(points.mean(axis=0)) < 3).all()
    if at_sea or (np.abs(points) > [180, 90]).any():
        return np.inf
    span = np.ptp(points, axis=0).max()
    if not len(lengths):
        return np.inf if drawn or span > 1 else 0.0
    ratios = np.log(lengths / _geodesic_km(start, end).clip(1e-9))
    if not np.log(0.1) < np.median(ratios) < np.log(100) or (drawn and span > 2):
        return np.inf
    return float(np.median(np.abs(ratios - np.median(ratios))))


def _geodesic_km(start: Floats, end: Floats) -> Floats:
    return np.asarray(_EARTH.inv(*start.T, *end.T)[2]) / 1e3


def _shapes(frame: pd.DataFrame, table: str, kind: str) -> dict[int, Floats]:
    shapes = {}
    for index, cell in frame.get("geo", pd.Series(dtype=object)).items():
        try:
            shape = cell
            # Each pass through Excel wraps the cell of a DC table in one more JSON string.
            while isinstance(shape, str) and not is_empty(shape):
                shape = json.loads(shape)
            if is_empty(shape) or not len(shape["coordinates"]):
                continue
            xy = np.atleast_2d(np.array(shape["coordinates"], dtype=float))[:, [0, 1]]
            if shape["type"] != kind or xy.ndim != 2:
                raise ValueError
        except (ValueError, TypeError, KeyError, IndexError):
            cause = f"it is not a GeoJSON {kind}"
            raise InputError(Problem(table, index, "geo", cause, "Correct or clear it")) from None
        if np.isfinite(xy).all() and len(xy) >= (1 if kind == "Point" else 2):
            shapes[int(index)] = xy
    return shapes
