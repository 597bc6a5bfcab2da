"""Setting a net to one state of its plan."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ...io.numbers import as_numbers
from ...study.arguments import is_integer_value
from ...study.errors import InputError, Problem
from ...study.hybrid import FEEDER
from ...study.timeline import FACTORS
from ..inputs import schema
from ..inputs.compiled import DC_TABLES, working_copy
from ..inputs.pandapower_options import as_planned
from ..inputs.restoring import restore
from ..inputs.rows import Net, flagged
from ..inputs.values import is_empty, parse
from ..results.dc import links_of
from ..results.plan import stored_tables, warn_if_stale
from ..results.tables import Tables
from ..results.years import first_step, modelled_years, year_of
from .dc_state import ready_for_runpp, show_conversion
from .stand_ins import node_labels, stand_in, stand_in_load

_POWER_COLUMNS = {
    "load": (["p_mw"], ["q_mvar"]),
    "load_dc": (["p_dc_mw"], []),
    "asymmetric_load": (["scaling"], []),
    "asymmetric_sgen": (["scaling"], []),
    "motor": (["scaling"], []),
    "ward": (["ps_mw", "qs_mvar"], []),
    "xward": (["ps_mw", "qs_mvar"], []),
}
SET_TABLES = (*_POWER_COLUMNS, *schema.BUILDABLE, "ext_grid", "bus", *DC_TABLES, "user_pf_options")
_REACTIVE_BAND = 1e-4  # half the width of a pinned reactive range, as a share of the largest power


def net_at(
    net: Net, step: int, outage: tuple[str, int] | None = None, *, year: int | None = None
) -> Net:
    """Return a copy of the net in the state that the plan has at one step.

    Loads, set-points, switches and slack units are set so that a plain `pp.runpp` on the copy
    gives the result that the plan has verified.

    Parameters
    ----------
    net : pandapowerNet
        A net that holds a plan from `run_plan`. It is not changed.
    step : int
        The step, counted from 0 as in `plan.steps`. With a horizon, the steps count on through
        the modelled years, unless `year` is given.
    outage : (str, int), optional
        The `et` and `element` of a row of `plan.contingencies`, such as `("line", 3)`. The copy
        is then in the post-contingency state, with the response of the units and any switching.
        `("island", k)` gives the state `k` steps after the grid has failed at `step`. By
        default, the state is that of normal operation.
    year : int, optional
        With a horizon, one of the modelled years. `step` then counts from the start of that
        year.

    Returns
    -------
    pandapowerNet
        The copy, ready for `pp.runpp`.

    Raises
    ------
    InputError
        If the net holds no plan, or the plan has no such step, outage or year.

    Warns
    -----
    PlanWarning
        If the net has changed since it was planned.

    Examples
    --------
    >>> import pandapower as pp
    >>> import pp_mgplan as mg
    >>> net = mg.load_case("cigre_lv")
    >>> plan = mg.run_plan(net, days=2)
    >>> evening = mg.net_at(net, step=18)
    >>> pp.runpp(evening)
    """
    tables = stored_tables(net)
    check_step(tables, step, year)
    step += 0 if year is None else first_step(tables, year)
    warn_if_stale(net, tables)
    number = None if outage is None else outage_number(tables["contingency"], outage)
    return state_at(working_copy(net, deep=True), tables, int(step), number)


def state_at(state: Net, tables: Tables, step: int, outage: int | None) -> Net:
    """Put a copy of the net in that state; `outage` is a row of the contingencies."""
    restore(state)
    set_step(state, tables, step, outage)
    return state


def outage_number(contingencies: pd.DataFrame, outage: Any) -> int:
    known = list(zip(contingencies["et"], contingencies["element"], strict=True))
    if isinstance(outage, tuple | list) and tuple(outage) in known:
        return known.index(tuple(outage))
    remedy = "Give the et and element of a row of plan.contingencies, as in ('line', 3)"
    cause = f"it does not cover {outage!r}"
    raise InputError(Problem("plan", None, "outage", cause, remedy if known else "Plan with N1"))


def check_step(tables: Tables, step: Any, year: int | None = None) -> None:
    count = len(tables["step"]) // (1 if year is None else len(modelled_years(tables)) or 1)
    if not is_integer_value(step) or not 0 <= int(step) < count:
        remedy = f"Give a step from 0 to {count - 1}"
        raise InputError(Problem("plan", None, "step", f"there is no step {step!r}", remedy))


def set_step(net: Net, tables: Tables, step: int, outage: int | None = None) -> pd.DataFrame:
    """Set the net to one step, before or after an outage, and return the dispatch that was set."""
    dispatch, unserved = (
        tables[name][tables[name]["step"] == step] for name in ("dispatch", "unserved")
    )
    if (year := year_of(tables, step)) is not None:
        _set_year(net, tables, year)
    shifted = shifted_loads(tables, step, outage)
    if outage is not None:
        response, shed = (
            tables[name][(tables[name]["outage"] == outage) & (tables[name]["step"] == step)]
            for name in ("response", "response_unserved")
        )
        dispatch = _overlaid(dispatch, response[response["et"] != "load"])
        unserved = shed if len(response) or len(shed) else unserved
        for action in actions_of(tables, outage, step).to_dict("records"):
            dispatch = _act(net, dispatch, action["et"], action["element"], action["action"])
        step = moment(tables, step, outage)
    set_loads(net, tables["profile"], step, unserved)
    _set_shifted(net, shifted, unserved)
    _set_flexible_demands(net, tables["draw"][tables["draw"]["step"] == step], unserved)
    set_units(net, dispatch)
    show_conversion(net, tables, links_of(tables, dispatch, year))
    net.user_pf_options = as_planned(net.user_pf_options)
    ready_for_runpp(net)
    return dispatch


def switch_lines(net: Net, built: pd.Series) -> None:
    line, candidate = net.line, flagged(net.line, "candidate")
    if not candidate.any():
        return
    replaces = as_numbers(line.get("replaces", pd.Series(np.nan, line.index)))
    restored = replaces[candidate & flagged(line, "in_service")]
    service = (flagged(line, "in_service") & ~candidate) | line.index.isin([*restored, *built])
    line["in_service"] = service & ~line.index.isin(replaces[built.to_numpy()])


def _set_year(net: Net, tables: Tables, year: int) -> None:
    """Put in service what has been built by this year, at its size after degradation."""
    standing = tables["standing"][tables["standing"]["year"] == year]
    switch_lines(net, standing.loc[standing["et"] == "line", "element"])
    for et in (et for et in (*schema.UNITS, *schema.EQUIPMENT) if et in net):
        frame, built = net[et], standing[standing["et"] == et].set_index("element")
        offered = frame.index[flagged(frame, "candidate")]
        retired = as_numbers(frame.get("retire_year", pd.Series(np.nan, frame.index))) <= year
        frame["in_service"] = flagged(frame, "in_service") & ~np.asarray(retired)
        frame.loc[offered, "in_service"] = offered.isin(built.index)
        for size, columns in (("size_mw", "_p_mw"), ("size_mwh", "_e_mwh")):
            if len(built) and f"max{columns}" in frame:
                left = built[size] / frame.loc[built.index, f"max{columns}"]
                for name in (end + columns for end in ("min", "max") if end + columns in frame):
                    frame.loc[built.index, name] *= left.fillna(1)


def moment(tables: Tables, step: int, outage: int) -> int:
    """The step whose profiles apply. An island runs on from `step`, cyclically in its period."""
    et, later = tables["contingency"].loc[outage, ["et", "element"]]
    period = tables["step"]["period"].to_numpy()
    same_period = np.flatnonzero(period == period[step])
    return (
        int(same_period[(step - same_period[0] + later) % len(same_period)])
        if et == "island"
        else step
    )


def shifted_loads(tables: Tables, step: int, outage: int | None) -> pd.DataFrame:
    """The demand of the shiftable loads in a state: as planned, or as rescheduled in an island."""
    now = step if outage is None else moment(tables, step, outage)
    planned = tables["shift"][tables["shift"]["step"] == now]
    if outage is None or planned.empty:
        return planned
    rows = tables["response"]
    moved = rows[(rows["outage"] == outage) & (rows["step"] == step) & (rows["et"] == "load")]
    return _overlaid(planned, moved)


def actions_of(tables: Tables, outage: int | None, step: int) -> pd.DataFrame:
    """What an outage takes out and closes. That is nothing in a year that lacks its element."""
    actions = tables["outage"][tables["outage"]["outage"] == outage]
    return (
        actions[actions["year"] == tables["step"].at[step, "year"]]
        if "year" in actions
        else actions
    )


def _overlaid(normal: pd.DataFrame, changes: pd.DataFrame) -> pd.DataFrame:
    both = pd.concat([normal, changes]) if len(changes) else normal
    return both.drop_duplicates(["et", "element"], keep="last")


def _act(net: Net, dispatch: pd.DataFrame, et: str, element: int, action: str) -> pd.DataFrame:
    if et == FEEDER:  # the response says whether it still runs
        return dispatch
    if action == "close":
        net.switch.at[element, "closed"] = True
    elif et in ("line", "trafo", "line_dc") and net[et].at[element, "parallel"] > 1:
        net[et].at[element, "parallel"] -= 1
    else:
        net[et].at[element, "in_service"] = False
    lost = (dispatch["et"] == et) & (dispatch["element"] == element)
    return dispatch.assign(
        **{name: dispatch[name].astype(bool) & ~lost for name in ("on", "slack")},
        **{name: dispatch[name] * ~lost for name in ("p_mw", "q_mvar")},
    )


def set_loads(net: Net, profiles: pd.DataFrame, step: int, unserved: pd.DataFrame) -> None:
    values = profiles.loc[step].to_dict() if profiles.shape[1] else {}
    growth = values.get(FACTORS["load"], 1.0)
    for table, (active, reactive) in _POWER_COLUMNS.items():
        frame = net[table]
        if frame.empty:
            continue
        mine = unserved[unserved["et"] == table]
        served = 1 - pd.Series(mine["share"].to_numpy(), mine["element"]).reindex(
            frame.index, fill_value=0
        )
        named = table in schema.column("load", "profile").tables and "profile" in frame
        names = frame["profile"] if named else [None] * len(frame)
        for columns, endings in ((active, ("", "_pload")), (reactive, ("", "_qload", "_pload"))):
            factor = served * [_profile_value(values, name, endings) for name in names]
            factor *= 1 if table == "asymmetric_sgen" else growth
            for column in columns:
                frame[column] = frame[column].astype(float) * factor


def _set_shifted(net: Net, shifted: pd.DataFrame, unserved: pd.DataFrame) -> None:
    for row in shifted.to_dict("records"):
        _set_served(net, row["element"], row, unserved)


def _set_flexible_demands(net: Net, demands: pd.DataFrame, unserved: pd.DataFrame) -> None:
    for row in demands.to_dict("records"):
        _set_served(net, stand_in_load(net, row["et"], row["element"]), row, unserved)


def _set_served(net: Net, load: int, asked: dict[Any, Any], unserved: pd.DataFrame) -> None:
    mine = (unserved["et"] == asked["et"]) & (unserved["element"] == asked["element"])
    served = 1 - unserved["share"][mine].sum()
    values = [asked["p_mw"] * served, asked["q_mvar"] * served, 1.0]
    net.load.loc[load, ["p_mw", "q_mvar", "scaling"]] = values


def _profile_value(values: dict[Any, float], name: Any, endings: tuple[str, ...]) -> float:
    """1 for a row without a profile, or for one that took no part in the plan."""
    if is_empty(name):
        return 1.0
    name = parse(schema.column("load", "profile"), name)
    return next((values[name + end] for end in endings if name + end in values), 1.0)


def set_units(net: Net, dispatch: pd.DataFrame) -> None:
    """Give every unit its row of the dispatch, and each island its slack."""
    net.gen["slack"] = False
    for et in (*schema.UNITS, "ext_grid"):
        rows, frame = dispatch[dispatch["et"] == et], net[et]
        elements = rows["element"].to_numpy()
        if len(lost := np.setdiff1d(elements, frame.index)):
            cause = "the plan uses it, but it is gone"
            raise InputError(Problem(et, int(lost[0]), None, cause, "Call run_plan again"))
        frame["in_service"] = frame.index.isin(elements[rows["on"].to_numpy(dtype=bool)])
        if et != "ext_grid" and len(rows):
            frame.loc[elements, "p_mw"] = rows["p_mw"].to_numpy()
            frame.loc[elements, "scaling"] = 1.0
            column = "vm_pu" if et == "gen" else "q_mvar"
            frame.loc[elements, column] = rows[column].fillna(1.0).to_numpy()
    for row in dispatch[dispatch["et"] == "asymmetric_sgen"].to_dict("records"):
        phases = net.asymmetric_sgen.loc[row["element"], ["p_a_mw", "p_b_mw", "p_c_mw"]].sum()
        if phases:  # it may have been turned down
            net.asymmetric_sgen.at[row["element"], "scaling"] = row["p_mw"] / phases
    online = dispatch[dispatch["on"].astype(bool)]
    reactive = {
        int(k): q for k, q in online.loc[online["et"] == "gen", ["element", "q_mvar"]].to_numpy()
    }
    for row in online[online["slack"].astype(bool) & (online["et"] != "ext_grid")].to_dict(
        "records"
    ):
        gen = (
            row["element"]
            if row["et"] == "gen"
            else stand_in(net, "gen", row["et"], row["element"])
        )
        net.gen.loc[gen, ["in_service", "slack", "vm_pu"]] = [
            True,
            True,
            np.nan_to_num(row["vm_pu"], nan=1),
        ]
        reactive.setdefault(gen, 0.0)
    _share_reactive_power(net, reactive, online[online["et"] == "ext_grid"])


def _share_reactive_power(net: Net, reactive: dict[int, float], grids: pd.DataFrame) -> None:
    """Make runpp split the reactive power at a node as the plan does.

    By itself, runpp shares it among gens by their ranges, and gives none to a grid. So the gens get
    narrow ranges, and a stand-in carries the grid's part.
    """
    node = node_labels(net)
    places = [node[net.gen.at[gen, "bus"]] for gen in reactive]
    fed = {
        node[net.ext_grid.at[k, "bus"]]: (k, q)
        for k, q in zip(grids["element"], grids["q_mvar"], strict=True)
    }
    width = _REACTIVE_BAND * max(np.abs([*reactive.values(), *net.gen["p_mw"].fillna(0), 1e-6]))
    for (gen, q_mvar), place in zip(reactive.items(), places, strict=True):
        if places.count(place) > 1:
            net.gen.loc[gen, ["min_q_mvar", "max_q_mvar"]] = [q_mvar - width, q_mvar + width]
        if place in fed:
            carrier = stand_in(net, "sgen", "ext_grid", fed[place][0])
            net.sgen.loc[carrier, ["in_service", "q_mvar"]] = [True, fed[place][1]]
