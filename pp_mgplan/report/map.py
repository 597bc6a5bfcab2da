"""The plan on a map."""

from __future__ import annotations

from typing import Any

import plotly.graph_objects as go

from ..net.inputs.geography import Crs, read_geography
from ..net.inputs.restoring import as_studied
from ..net.inputs.rows import Net
from ..net.results.plan import planned_tables
from ..study.errors import InputError, Problem
from .canvas import Trace, on_plane, on_tiles
from .layers import draw_branches, draw_buses, draw_failed, draw_ground, draw_units, voltage_span
from .scene import set_scene
from .states import states, unplanned
from .style import plain


def plot_map(
    net: Net,
    *,
    outage: tuple[str, int] | None = None,
    step: int | None = None,
    tiles: bool | str = False,
    crs: Crs = None,
) -> go.Figure:
    """Draw the net with its builds, and with its worst voltages and loadings.

    By default the map shows normal operation, and a menu offers the worst outages. A net without a
    plan shows its candidates. AC and DC buses without coordinates are laid out automatically.

    Parameters
    ----------
    net : pandapowerNet
        A net with or without a plan. It is not changed.
    outage : tuple of (str, int), optional
        Show only this outage of the plan, such as ("line", 3), at its worst step or at `step`.
    step : int, optional
        Show only this step of `Plan.steps`. By default, the worst of all steps.
    tiles : bool or str, default False
        Draw on a base map, which needs the internet and geographic coordinates. True is
        "carto-positron"; the others are "carto-voyager", "carto-darkmatter", "open-street-map" and
        "white-bg".
    crs : str, int or pyproj.CRS, optional
        The system of the net's coordinates, such as "EPSG:25832". By default they are longitude and
        latitude if the lengths of the lines fit that, and else schematic.

    Returns
    -------
    plotly.graph_objects.Figure
        Sizes are in kW if the peak load is below 1 MW, and else in MW.

    Raises
    ------
    InputError
        If `outage` or `step` is not in a plan of this net, `tiles` or `crs` is not valid, or a base
        map is asked for without geographic coordinates.

    Warns
    -----
    PlanWarning
        If the net has changed since it was planned.
    """
    tables, net = planned_tables(net), as_studied(net)
    geography = read_geography(net, crs)
    if tables is None and (outage is not None or step is not None):
        raise InputError(Problem("net", None, None, "it holds no plan", "Call run_plan first"))
    scene = set_scene(net, tables, geography)
    shown = [unplanned()] if tables is None else states(net, tables, outage, step)
    span = voltage_span(shown)
    under, over = draw_ground(scene), draw_units(scene)
    layers = [
        [*draw_branches(scene, s), *draw_buses(scene, s, span), draw_failed(scene, s)]
        for s in shown
    ]
    traces = [*under, *layers[0][:-1], *over, layers[0][-1]]
    if tiles:
        figure, convert = on_tiles(traces, scene, geography.placed("a base map"), tiles)
    else:
        figure, convert = on_plane(traces, scene)
    if len(shown) == 1:
        return figure.update_layout(
            title={"text": plain(shown[0].title), "x": 0.01, "font_size": 14}
        )
    changing = [*range(len(under), len(under) + len(layers[0]) - 1), len(traces) - 1]
    buttons = [
        {
            "label": plain(state.title if len(state.title) < 90 else state.title[:87] + "..."),
            "method": "restyle",
            "args": [_restyle([convert(trace) for trace in layer]), changing],
        }
        for state, layer in zip(shown, layers, strict=True)
    ]
    menu = {"x": 0, "xanchor": "left", "y": 1.01, "yanchor": "bottom", "bgcolor": "white"}
    return figure.update_layout(updatemenus=[menu | {"buttons": buttons}])


def _restyle(traces: list[Trace]) -> dict[str, list[Any]]:
    names = [name for name in ("x", "y", "lon", "lat", "hovertext", "visible") if name in traces[0]]
    shades = [trace.get("marker", {}).get("color") for trace in traces]
    return {name: [trace[name] for trace in traces] for name in names} | {"marker.color": shades}
