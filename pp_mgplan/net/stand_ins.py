"""Rows that let plain runpp show a state it has no elements for."""

from __future__ import annotations

import pandapower as pp

from .rows import STAND_IN, Net, put
from .values import is_empty

_MAKERS = {
    "gen": (pp.create_gen, "slack for"),
    "sgen": (pp.create_sgen, "reactive power of"),
    "load": (pp.create_load, "load of"),
}


def drop_stand_ins(net: Net) -> None:
    for table in _MAKERS:
        if STAND_IN in net[table]:
            own = [is_empty(mark) for mark in net[table][STAND_IN]]
            net[table] = net[table].loc[own].drop(columns=STAND_IN)


def stand_in(net: Net, table: str, et: str, element: int) -> int:
    """A gen that is slack for an inverter, an sgen that carries a grid's reactive power, or the
    load of a thermal converter."""
    mark, frame = f"{et} {element}", net[table]
    if STAND_IN in frame and (frame[STAND_IN] == mark).any():
        return int(frame.index[frame[STAND_IN] == mark][0])
    create, role = _MAKERS[table]
    index = int(
        create(net, net[et].at[element, "bus"], p_mw=0.0, name=f"{role} {mark}", in_service=False)
    )
    put(net[table], index, STAND_IN, mark)
    return index
