"""The net's own DC buses, converters and DC loads, as a map describes them."""

from __future__ import annotations

import networkx as nx
import numpy as np
import pandas as pd

from ..io.numbers import as_number, as_numbers
from ..net.inputs.rows import Net, flagged
from ..net.results.tables import Tables
from ..net.results.wording import Wording, number
from .layout import dc_nodes

DC_LOAD, DC_GENERATION = "DC load", "DC generation"


def dc_loads(net: Net) -> pd.DataFrame:
    """The rows of load_dc that are in service, in the columns of a map's units."""
    loads = net.load_dc[flagged(net.load_dc, "in_service")]
    p_mw = as_numbers(loads["p_dc_mw"]) * as_numbers(loads["scaling"])
    columns = {"et": "load_dc", "element": loads.index, "bus": loads["bus_dc"].map(dc_nodes(net))}
    columns |= {"size_mw": p_mw.abs(), "status": "existing"}
    return pd.DataFrame(columns | {"technology": np.where(p_mw < 0, DC_GENERATION, DC_LOAD)})


def converter_duty(net: Net, element: int, words: Wording) -> str:
    """What a vsc controls on its DC side."""
    mode, cell = net.vsc.loc[element, ["control_mode_dc", "control_value_dc"]]
    value = as_number(cell)
    if mode == "p_mw":
        power = words.power(abs(value))
        return f"takes {power} from DC" if value > 0 else f"gives {power} to DC"
    return f"holds {number(value, 4)} pu on DC" if mode == "vm_pu" else f"control mode {mode}"


def worst_dc_voltages(net: Net, tables: Tables) -> pd.DataFrame:
    """The extremes of normal operation by `dc_nodes`, as far as the plan has them."""
    columns = ["min_vm_pu", "max_vm_pu"]
    found = tables.get("bus_dc", pd.DataFrame(columns=["bus_dc", *columns], dtype=float))
    found = found[found["bus_dc"].isin(net.bus_dc.index)]
    return found.set_index(found["bus_dc"].map(dc_nodes(net)))[columns]


def solved_dc_voltages(net: Net, state: Net | None) -> pd.Series:
    """From runpp on `state`, by `dc_nodes`. They are NaN without supply, or without a `state`.

    runpp leaves a DC bus without supply at 1 pu, so the topology must tell.
    """
    nodes = dc_nodes(net)[flagged(net.bus_dc, "in_service")]
    if state is None or nodes.empty:
        return pd.Series(np.nan, nodes.to_numpy())
    lines = state.line_dc[flagged(state.line_dc, "in_service")]
    graph = nx.Graph(zip(lines["from_bus_dc"], lines["to_bus_dc"], strict=True))
    graph.add_nodes_from(nodes.index)
    holders = flagged(state.vsc, "in_service") & (state.vsc["control_mode_dc"] == "vm_pu")
    held = set(state.vsc.loc[holders, "bus_dc"])
    parts = nx.connected_components(graph.subgraph(nodes.index))
    supplied = [bus for part in parts if part & held for bus in part]
    return state.res_bus_dc.loc[supplied, "vm_pu"].reindex(nodes.index).set_axis(nodes.to_numpy())
