"""Places for buses that have no coordinates."""

from __future__ import annotations

import networkx as nx
import numpy as np
import pandas as pd

from ..net.inputs.rows import Net, flagged
from .crowd import AVOIDED_PATHS, Crowd

_SPRING_BUSES = 150  # a meshed net with at most so many buses gets a spring layout
_OVERLAP = 0.02  # of the map's extent: a DC bus that is nearer to an AC bus is moved
_DC_STEP = 0.1  # of the map's extent: how far a DC bus moves from the AC bus that it covers
_DC_PIXELS = 64  # the length of a branch to such a bus, with space for a converter's symbol
_JOINS = {"et": object, "element": int, "start": int, "end": int, "closed": bool}
ENDS = {
    "line": [("from_bus", "to_bus")],
    "impedance": [("from_bus", "to_bus")],
    "trafo": [("hv_bus", "lv_bus")],
    "trafo3w": [("hv_bus", "mv_bus"), ("hv_bus", "lv_bus")],
    "switch": [("bus", "element")],
}


def branches(net: Net) -> pd.DataFrame:
    """`et, element, start, end, closed` for every element that joins two buses."""
    frames, switch = [], net.switch
    shut = switch["closed"].astype(bool)
    for et, sides in ENDS.items():
        frame = switch[switch["et"] == "b"] if et == "switch" else net[et]
        kind = {"line": "l", "trafo": "t", "trafo3w": "t3"}.get(et)
        closed = flagged(frame, "closed" if et == "switch" else "in_service")
        closed &= ~frame.index.isin(switch.loc[(switch["et"] == kind) & ~shut, "element"])
        for start, end in sides:
            columns = {"start": frame[start], "end": frame[end], "closed": closed}
            frames.append(pd.DataFrame({"et": et, "element": frame.index, **columns}))
    return _between_buses(net, pd.concat(frames, ignore_index=True))


def pipes(net: Net) -> pd.DataFrame:
    """The same table as `branches` gives, for heat pipes."""
    frame = net.get("heat_pipe", pd.DataFrame(columns=["from_bus", "to_bus"]))
    columns = {
        "start": frame["from_bus"],
        "end": frame["to_bus"],
        "closed": flagged(frame, "in_service"),
    }
    return _between_buses(net, pd.DataFrame({"et": "heat_pipe", "element": frame.index, **columns}))


def dc_nodes(net: Net) -> pd.Series:
    """By DC bus: its number on a map, where it follows the AC buses."""
    first = max(net.bus.index, default=0) + 1
    return pd.Series(range(first, first + len(net.bus_dc)), net.bus_dc.index, np.int64)


def dc_branches(net: Net) -> pd.DataFrame:
    """The same table as `branches` gives, for DC lines and converters, with their `dc_nodes`."""
    nodes, line, vsc = dc_nodes(net), net.line_dc, net.vsc
    ends = {
        "line_dc": (line["from_bus_dc"].map(nodes), line["to_bus_dc"].map(nodes)),
        "vsc": (vsc["bus"].where(vsc["bus"].isin(net.bus.index)), vsc["bus_dc"].map(nodes)),
    }
    rows = [
        (et, k, start, end, closed)
        for et, sides in ends.items()
        for k, start, end, closed in zip(
            net[et].index, *sides, flagged(net[et], "in_service"), strict=True
        )
    ]
    return pd.DataFrame(rows, columns=list(_JOINS)).dropna().astype(_JOINS)


def _between_buses(net: Net, joins: pd.DataFrame) -> pd.DataFrame:
    found = joins.astype(_JOINS)
    return found[found["start"].isin(net.bus.index) & found["end"].isin(net.bus.index)]


def complete(net: Net, points: pd.DataFrame) -> pd.DataFrame:
    """Place buses without coordinates beside their neighbours, or lay out the whole net.

    `points` has the AC buses and the `dc_nodes`.
    """
    if points["x"].notna().all():
        return points
    graph = nx.Graph()
    joins = pd.concat([pipes(net).assign(closed=False), branches(net), dc_branches(net)])
    graph.add_nodes_from(points.index)
    for start, end, closed in joins.sort_values("closed")[["start", "end", "closed"]].to_numpy():
        graph.add_edge(start, end, cost=1 if closed else len(graph))
    places = {bus: np.array(xy) for bus, *xy in points.dropna().itertuples()}
    places = _beside(graph, places) if places else _whole_layout(net, graph)
    return pd.DataFrame([places[bus] for bus in points.index], points.index, ["x", "y"])


def spread_dc_buses(net: Net, places: pd.DataFrame, given: pd.Series) -> pd.DataFrame:
    """Move DC buses into free space if their place was not `given`, or covers an AC bus.

    The two sides of a converter often have the same coordinates.
    """
    at, nodes = dict(zip(places.index, places.to_numpy(), strict=True)), set(dc_nodes(net))
    settled = {node: xy for node, xy in at.items() if given[node] or node not in nodes}
    extent = float(np.ptp(list(settled.values()), axis=0).max()) or 100.0
    graph = nx.Graph(dc_branches(net)[["start", "end"]].to_numpy().tolist())
    joins = [*branches(net)[["start", "end"]].to_numpy().tolist(), *graph.edges]
    paths = [np.array([at[a], at[b]]) for a, b in joins if a in settled and b in settled]
    avoided = paths if len(paths) <= AVOIDED_PATHS else ()
    crowd = Crowd(np.array(list(settled.values())), avoided, extent)
    alternating = places.loc[net.bus.index].to_numpy()
    for node in sorted(nodes.intersection(settled)):
        if (np.hypot(*(alternating - at[node]).T) < _OVERLAP * extent).any():
            onward = [at[other] for other in graph.adj.get(node, ()) if other in nodes & {*settled}]
            way = np.mean(onward or [at[node]], axis=0) - at[node]
            # Towards its own lines, so that they do not run back through the AC bus.
            settled[node] = (
                at[node] + way * (_DC_STEP * extent / length)
                if (length := np.hypot(*way)) > 2 * _DC_STEP * extent
                else crowd.marker(at[node], _DC_PIXELS)
            )
    for layer in nx.bfs_layers(graph, [node for node in graph if node in settled]):
        for node in (node for node in layer if node not in settled):
            near = [settled[other] for other in graph[node] if other in settled]
            settled[node] = crowd.marker(np.mean(near, axis=0), _DC_PIXELS)
    return pd.DataFrame(list((at | settled).values()), places.index, places.columns)


def _beside(graph: nx.Graph, places: dict[int, np.ndarray]) -> dict[int, np.ndarray]:
    known = np.array(list(places.values()))
    reach, corner = 0.04 * (np.ptp(known, axis=0).max() or 1e-2), known.min(axis=0)
    order = [bus for layer in nx.bfs_layers(graph, list(places)) for bus in layer]
    for turn, bus in enumerate(bus for bus in dict.fromkeys([*order, *graph]) if bus not in places):
        near = [places[other] for other in graph[bus] if other in places] or [corner]
        aside = reach * np.array([np.cos(2.4 * turn + 1), np.sin(2.4 * turn + 1)])
        places[bus] = np.mean(near, axis=0) + aside
    return places


def _whole_layout(net: Net, graph: nx.Graph) -> dict[int, np.ndarray]:
    """Draw each connected part as a tree below its source, with the leaves side by side."""
    sources = [*net.ext_grid["bus"], *net.gen["bus"], *graph]
    places: dict[int, np.ndarray] = {}
    leaves = 0.0
    for root in (bus for bus in sources if bus in graph and bus not in places):
        parents = nx.dijkstra_predecessor_and_distance(graph, root, weight="cost")[0]
        tree = nx.DiGraph((above[0], bus) for bus, above in parents.items() if above)
        tree.add_node(root)
        depth = nx.single_source_shortest_path_length(tree, root)
        for bus in nx.dfs_postorder_nodes(tree, root):
            below = [places[child][0] for child in tree[bus]]
            leaves += not below
            places[bus] = np.array([(below[0] + below[-1]) / 2 if below else leaves, -depth[bus]])
    drawn = np.array(list(places.values()))
    drawn = (drawn - drawn.min(axis=0)) / np.ptp(drawn, axis=0).clip(1) * [1.6, 1]
    places = dict(zip(places, drawn, strict=True))
    if len(graph) <= _SPRING_BUSES and nx.is_connected(graph) and not nx.is_forest(graph):
        perturbed = {bus: xy + 1e-3 * np.sin([bus, 2 * bus]) for bus, xy in places.items()}
        drawn = np.array(list(nx.kamada_kawai_layout(graph, pos=perturbed, weight=None).values()))
        turned = drawn @ np.linalg.svd(drawn, full_matrices=False)[2].T  # long side horizontal
        return dict(zip(graph, turned, strict=True))
    return places
