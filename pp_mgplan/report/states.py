"""The voltages and loadings that a map shows."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ..net.inputs.compiled import working_copy
from ..net.inputs.rows import Net
from ..net.results.tables import Tables
from ..net.results.wording import element_name, plan_units
from ..net.write.confirm import run_power_flow
from ..net.write.dc_state import loadings, voltages
from ..net.write.state import actions_of, check_step, outage_number, state_at
from .dc_parts import solved_dc_voltages, worst_dc_voltages
from .figures import for_report

Element = tuple[str, int]
# Limits on the outages in a map's menu and on the values that they add, to keep the figure small.
_MOST_OUTAGES, _MOST_VALUES = 40, 12_000


@dataclass(frozen=True, eq=False)
class State:
    title: str
    voltage: pd.DataFrame  # min_vm_pu and max_vm_pu by bus and `dc_nodes`; NaN without supply
    loading: dict[Element, float] = field(default_factory=dict)
    out: frozenset[Element] = frozenset()
    closed: frozenset[Element] = frozenset()  # by switching


def unplanned() -> State:
    return State("Not planned yet", pd.DataFrame(columns=["min_vm_pu", "max_vm_pu"], dtype=float))


def states(net: Net, tables: Tables, outage: Element | None, step: int | None) -> list[State]:
    """The state asked for. By default, normal operation and then the outages, worst first."""
    if step is not None:
        check_step(tables, step)
    if outage is not None:
        return [_solved(net, tables, outage_number(tables["contingency"], outage), step)]
    if step is not None:
        return [_solved(net, tables, None, step)]
    branch = tables["branch"].set_index(["et", "element"])["max_loading_percent"]
    voltage = tables["bus"].set_index("bus")[["min_vm_pu", "max_vm_pu"]]
    if len(direct := worst_dc_voltages(net, tables)):
        voltage = pd.concat([voltage, direct])
    normal = State("Normal operation, worst of all steps", voltage, branch.to_dict())
    count = min(_MOST_OUTAGES, max(_MOST_VALUES // (len(net.bus) + len(net.line)), 2))
    ranked = by_severity(tables["contingency"])
    worst = ranked.index[(ranked["et"] != "island") | ~ranked["et"].duplicated()][:count]
    return [normal, *(_solved(net, tables, number, None) for number in worst)]


def of_elements(outages: pd.DataFrame) -> pd.DataFrame:
    """The outages of elements, worst first. The rows that describe islanding are left out."""
    return by_severity(outages[outages["et"] != "island"])


def by_severity(outages: pd.DataFrame) -> pd.DataFrame:
    off = np.fmax(1 - outages["min_vm_pu"], outages["max_vm_pu"] - 1) / 0.05
    stress = np.fmax(off, outages["max_loading_percent"] / 100)
    keys = ["shed_mw", *outages.filter(["sustain_shed_mwh", "error_shed_mw"]), "stress"]
    ranked = outages.assign(stress=stress).sort_values(keys, ascending=False)
    return ranked.drop(columns="stress")


def outage_name(net: Net, tables: Tables, number: int) -> str:
    et, later = tables["contingency"].loc[number, ["et", "element"]]
    if et == "island":
        hours = later * tables["step"]["duration_h"].iloc[0]
        return "the external grid" + f", after {hours:g} h" * bool(later)
    members = tables["outage"].query("outage == @number and action == 'out'")
    return " and ".join(
        element_name(net, et, k)
        for et, k in members[["et", "element"]].drop_duplicates().to_numpy()
    )


def _solved(net: Net, tables: Tables, number: int | None, step: int | None) -> State:
    title = "Normal operation"
    if number is not None:
        row, title = (
            tables["contingency"].loc[number],
            f"Without {outage_name(net, tables, number)}",
        )
        if step is None:
            step = int(row["worst_step"])
            if row["shed_mw"] > 0:
                title += f": {for_report(plan_units(tables)).power(row['shed_mw'])} lost"
    assert step is not None
    actions, year = actions_of(tables, number, step), tables["step"].get("year")
    when = f"step {step}" + ("" if year is None else f", year {year[step]}")
    state = state_at(working_copy(net), tables, step, number)
    voltage, loading = pd.Series(np.nan, net.bus.index), dict[Element, float]()
    direct = solved_dc_voltages(net, None)
    if state.ext_grid["in_service"].any() or (state.gen["slack"] & state.gen["in_service"]).any():
        if run_power_flow(state):
            title += ": NO AC SOLUTION"
        else:
            voltage, loading = voltages(state), loadings(state)
            direct = solved_dc_voltages(net, state)
    voltage = voltage[net.bus["in_service"].astype(bool)]
    if len(direct):
        voltage = pd.concat([voltage, direct])
    out = actions.loc[actions["action"] == "out", ["et", "element"]].to_numpy()
    switches = net.switch.loc[actions.loc[actions["action"] == "close", "element"]]
    tables_of = {"l": "line", "t": "trafo", "t3": "trafo3w"}
    closed = [
        (tables_of[et], element) if et in tables_of else ("switch", k)
        for k, et, element in switches[["et", "element"]].itertuples()
    ]
    return State(
        f"{title} ({when})",
        pd.DataFrame({"min_vm_pu": voltage, "max_vm_pu": voltage}),
        loading,
        frozenset((et, k) for et, k in out),
        frozenset(closed),
    )
