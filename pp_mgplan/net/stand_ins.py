"""Rows that let plain runpp show a state it has no elements for."""

from __future__ import annotations

import pandapower as pp

from .rows import STAND_IN, Net, put
from .values import is_empty


def drop_stand_ins(net: Net) -> None:
    for table in ("gen", "sgen"):
        if STAND_IN in net[table]:
            own = [is_empty(mark) for mark in net[table][STAND_IN]]
            net[table] = net[table].loc[own].drop(columns=STAND_IN)


def stand_in(net: Net, table: str, et: str, element: int) -> int:
    """A gen that is slack for a converter, or an sgen that carries a grid's reactive power."""
    mark, frame = f"{et} {element}", net[table]
    if STAND_IN in frame and (frame[STAND_IN] == mark).any():
        return int(frame.index[frame[STAND_IN] == mark][0])
    create = pp.create_gen if table == "gen" else pp.create_sgen
    role = "slack for" if table == "gen" else "reactive power of"
    index = int(
        create(net, net[et].at[element, "bus"], p_mw=0.0, name=f"{role} {mark}", in_service=False)
    )
    put(net[table], index, STAND_IN, mark)
    return index
