"""The traces of a map. Every state has the same ones, so that a menu can swap their data."""

from __future__ import annotations

import math
from collections.abc import Iterable
from itertools import compress, pairwise
from typing import Any

import numpy as np
import pandas as pd

from ..study.arrays import Floats
from . import style
from .canvas import Trace
from .scene import LABELLED_BUILDS, Scene
from .states import State
from .style import hover, plain

_LOADINGS = (-math.inf, 25, 50, 75, 100.05, math.inf)
_CLASSES = (
    ("under 25 %", "#7f96ab"),
    ("25 to 50 %", "#2f6f9f"),
    ("50 to 75 %", "#e0a030"),
    ("75 to 100 %", "#d9622b"),
    ("over 100 %", "#a4161a"),
)
_VOLTAGES = ("#b2182b", "#f4a582", "#ffffff", "#92c5de", "#2166ac")
_SYMBOLS = {"gen": "square", "storage": "diamond", "ext_grid": "hexagon"}
_SYMBOLS |= {
    "thermal_converter": "triangle-up",
    "thermal_storage": "pentagon",
    "dc_feeder": "bowtie",
    "load_dc": "triangle-down",
}
_DC_BAND = "#c9b6f0"


def voltage_span(shown: list[State]) -> tuple[float, float]:
    voltages = np.concatenate([state.voltage.to_numpy(float).ravel() for state in shown])
    low, high = np.fmin.reduce(voltages, initial=0.98), np.fmax.reduce(voltages, initial=1.02)
    return math.floor(100 * low + 1e-3) / 100, math.ceil(100 * high - 1e-3) / 100


def _paths(paths: Iterable[Floats], name: str, colour: str, width: float, **more: Any) -> Trace:
    xy = np.vstack([np.empty((0, 2)), *(row for path in paths for row in (path, [np.nan] * 2))])
    line = {"color": colour, "width": width, "dash": more.pop("dash", "solid")}
    return _trace(xy, name, mode="lines", line=line, hoverinfo="skip", **more)


def _trace(xy: Any, name: str, hovertext: Iterable[str] = (), **more: Any) -> Trace:
    xy = np.array(list(xy), dtype=float).reshape(-1, 2)
    trace = {"xy": xy, "name": name, "hovertext": list(hovertext), "visible": bool(len(xy))}
    return trace | {"hoverinfo": "text", "mode": "markers", "showlegend": bool(name)} | more


def _group(title: str) -> dict[str, Any]:
    return {"legendgroup": title, "legendgrouptitle": {"text": f"<b>{title}</b>"}}


def _weight(scene: Scene) -> float:
    """A factor that makes lines thinner and dots smaller in larger nets."""
    return float(np.interp(math.log10(len(scene.buses)), [1.4, 2.3, 3.4], [1, 0.7, 0.35]))


def draw_ground(scene: Scene) -> list[Trace]:
    joins, sites, lines = scene.branches, scene.sites, _group("Branches")
    ends = scene.buses.loc[sites["bus"], ["x", "y"]].to_numpy(), sites[["x", "y"]].to_numpy(float)
    idle = ~joins["closed"] & ~joins["offered"]
    direct, band = joins["path"][joins["et"] == "line_dc"], 5 + 8 * _weight(scene)
    return [
        _paths(joins["path"][joins["dc"]], "DC feeder", _DC_BAND, band, **lines),
        *([_paths(direct, "DC line", _DC_BAND, band, **_group("DC"))] if len(direct) else ()),
        _paths(joins["path"][joins["new"]], "new line", "#8fe0b4", 4 + 6 * _weight(scene), **lines),
        _paths(
            joins["path"][joins["offered"]],
            "candidate, not built",
            "#9aa5b1",
            1,
            dash="dot",
            **lines,
        ),
        _paths(joins["path"][idle], "open or replaced", "#9aa5b1", 1.2, dash="dash", **lines),
        _paths(np.stack(ends, axis=1), "", "#9aa5b1", 1),
        *(_draw_pipes(scene.pipes) if len(scene.pipes) else ()),
    ]


def _draw_pipes(pipes: pd.DataFrame) -> list[Trace]:
    group, kinds = (
        _group("Heat"),
        np.select([pipes["new"], pipes["offered"]], ["new", "candidate"], ""),
    )
    notes = [hover(*lines) for lines in zip(pipes["label"], pipes["detail"], kinds, strict=True)]
    return [
        _paths(pipes["path"][pipes["new"]], "new pipe", "#8fe0b4", 8, **group),
        _paths(
            pipes["path"][pipes["closed"]], "heat pipe", style.PIPE, 2.4, dash="dashdot", **group
        ),
        _paths(
            pipes["path"][pipes["offered"]], "pipe, not built", style.PIPE, 1, dash="dot", **group
        ),
        _trace(pipes["middle"], "", notes, mode="lines", line={"width": 0}),
    ]


def draw_branches(scene: Scene, state: State) -> list[Trace]:
    joins, weight = scene.branches, _weight(scene)
    keys = list(zip(joins["et"], joins["element"], strict=True))
    loading = pd.Series([state.loading.get(key, np.nan) for key in keys], joins.index, float)
    converters = joins["et"] == "vsc"
    loading[converters] = np.nan  # they have no rating
    out = np.array([key in state.out for key in keys], dtype=bool)
    live = joins["closed"] | np.array([key in state.closed for key in keys], dtype=bool)
    live &= ~out | (loading > 0)  # one of several circuits may be out
    deenergised = state.voltage.index[state.voltage["min_vm_pu"].isna()]
    loading[joins["start"].isin(deenergised) & joins["end"].isin(deenergised)] = np.nan
    traces = [
        _paths(joins["path"][live & loading.isna()], "", "#b4bec8", 2 * weight),
        _paths(joins["path"][out], "", style.BAD, 1.5, dash="dot"),
    ]
    for k, ((low, high), (name, colour)) in enumerate(
        zip(pairwise(_LOADINGS), _CLASSES, strict=True)
    ):
        chosen = joins["path"][live & (loading >= low) & (loading < high)]
        traces.append(
            _paths(chosen, f"loaded {name}", colour, (2.6 + 0.5 * k) * weight, **_group("Branches"))
        )
    kinds = np.select([joins["new"], joins["offered"], ~live], ["new", "candidate", "open"], "")
    notes = [
        hover(name, detail, kind, f"loading {value:.1f} %" * bool(on and value >= 0))
        for name, detail, kind, value, on in zip(
            joins["label"], joins["detail"], kinds, loading, live, strict=True
        )
    ]
    # A line of zero width shows the hover text without adding an SVG element for each point.
    traces.append(_trace(joins["middle"], "", notes, mode="lines", line={"width": 0}))
    if converters.any():
        marker = {"color": style.DC, "size": 7 + 7 * weight, "symbol": "hourglass"}
        texts, places = compress(notes, converters), joins["middle"][converters]
        traces.append(_trace(places, "AC/DC converter", texts, marker=marker, **_group("DC")))
    return traces


def draw_buses(scene: Scene, state: State, span: tuple[float, float]) -> list[Trace]:
    buses, weight, traces = scene.buses, _weight(scene), []
    deenergised = state.voltage.index[state.voltage["min_vm_pu"].isna()]
    voltage = state.voltage.reindex(buses.index)
    low, high = voltage["min_vm_pu"], voltage["max_vm_pu"]
    figures = [
        f"{a:.3f} pu" if f"{a:.3f}" == f"{b:.3f}" else f"{a:.3f} to {b:.3f} pu"
        for a, b in zip(low, high, strict=True)
    ]
    notes = [
        hover(name, text * ("nan" not in text))
        for name, text in zip(buses["label"], figures, strict=True)
    ]
    bar = {"title": {"text": "Bus voltage, pu", "side": "top"}, "orientation": "h", "thickness": 10}
    bar |= {"len": 0.34, "x": 1, "xanchor": "right", "y": 0, "yanchor": "top", "outlinewidth": 0.5}
    white = (1 - span[0]) / (span[1] - span[0])
    shade, direct = low.where(1 - low >= high - 1, high).fillna(1).round(4), buses["dc"]
    places = buses[["x", "y"]].to_numpy()
    marker = {
        "color": shade[~direct].tolist(),
        "size": 11 * weight,
        "line": {"color": style.INK, "width": weight**2},
        "colorscale": list(zip([0, white / 2, white, (1 + white) / 2, 1], _VOLTAGES, strict=True)),
        "cmin": span[0],
        "cmax": span[1],
        "showscale": not state.voltage.empty,
        "colorbar": bar | {"tickvals": [span[0], 1, span[1]], "tickformat": ".2f"},
    }
    traces.append(_trace(places[~direct], "", compress(notes, ~direct), marker=marker))
    if direct.any():
        square = marker | {"color": shade[direct].tolist(), "symbol": "square", "showscale": False}
        square |= {"line": {"color": style.DC, "width": 2 * weight}}
        texts = compress(notes, direct)
        traces.append(_trace(places[direct], "DC bus", texts, marker=square, **_group("DC")))
    notes = [hover(name, "without supply") for name in buses.loc[deenergised, "label"]]
    marker = {"color": style.INK, "size": 12 * weight}
    traces.append(
        _trace(
            buses.loc[deenergised, ["x", "y"]].to_numpy(),
            "without supply",
            notes,
            marker=marker,
            **_group("State"),
        )
    )
    return traces


def draw_failed(scene: Scene, state: State) -> Trace:
    joins = scene.branches
    out = [key in state.out for key in zip(joins["et"], joins["element"], strict=True)]
    sites = scene.sites[~scene.sites["members"].map(state.out.isdisjoint).astype(bool)]
    places = [
        *joins["middle"][np.array(out, dtype=bool)],
        *sites.reindex(columns=["x", "y"]).to_numpy(),
    ]
    marker = {"color": style.BAD, "size": 15, "symbol": "x", "line": {"color": "white", "width": 1}}
    return _trace(
        places, "failed", [plain(state.title)] * len(places), marker=marker, **_group("State")
    )


def draw_units(scene: Scene) -> list[Trace]:
    sites, buses, traces = scene.sites, scene.buses, []
    shades, largest = style.colours(sites["technology"]), sites["size_mw"].max() or 1
    few = (sites["status"] == "new").sum() <= LABELLED_BUILDS
    for (status, kind), group in sites.groupby(["status", "technology"]):
        et = group["members"].iloc[0][0][0]
        width = 7 + (17 if few else 12) * np.sqrt(group["size_mw"].to_numpy(float) / largest)
        ringed = not group["apart"].any()  # too many to place beside their buses, so they ring them
        width = 0.4 * width + 10 * _weight(scene) if ringed else width
        marker = {
            "size": 16 if et == "ext_grid" else width.round(1).tolist(),
            "symbol": _SYMBOLS.get(et, "circle") + "-open" * (status != "new"),
            "color": shades[kind],
            "opacity": 0.5 if status == "candidate" else 1,
            "line": {"color": style.INK, "width": 1 if status == "new" or ringed else 2},
        }
        total = "" if et == "ext_grid" else f", {scene.words.power(group['size_mw'].sum())}"
        trace = _trace(
            group[["x", "y"]].to_numpy(),
            plain(kind) + total,
            [hover(*lines) for lines in group["lines"]],
            marker=marker,
            **_group({"new": "Build"}.get(status, status.title())),
        )
        if status == "new" and few:
            words = [f"<b>{scene.words.power(mw)}</b>" for mw in group["size_mw"]]
            trace |= {"mode": "markers+text", "text": words, "textposition": group["side"].tolist()}
        traces.append(trace | {"legendrank": 10 if status == "new" else 20})
    if "short" in buses:
        names = {
            "text": [plain(name) for name in buses["short"]],
            "textposition": buses["side"].tolist(),
        }
        font = {"textfont": {"size": 10, "color": style.MUTED}, "hoverinfo": "skip"}
        marker = {"size": 12, "opacity": 0}
        traces.append(
            _trace(
                buses[["x", "y"]].to_numpy(),
                "",
                mode="markers+text",
                marker=marker,
                **names,
                **font,
            )
        )
    return traces
