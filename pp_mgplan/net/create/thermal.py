"""Heat and cooling loads, converters, thermal storage and pipes, each in a table of its own."""

from __future__ import annotations

from collections.abc import Iterable
from numbers import Integral
from typing import Any

import pandas as pd

from ...study.errors import InputError, Problem
from ..inputs import schema
from ..inputs.docstrings import with_parameters
from ..inputs.options import mark_format
from ..inputs.references import check_references, mark_references
from ..inputs.rows import Findings, Net, Row, check_net, flagged, put
from ..read.thermal import read_equipment, read_thermal_load
from .lines import paired
from .units import Indices, existing, site_list

_PLACING = ("net", "from_buses", "to_buses", "length_km")


@with_parameters(schema.columns_of("heat_load"))
def create_heat_load(
    net: Net,
    bus: int,
    p_mw: float,
    *,
    profile: str | None = None,
    voll_per_mwh: float | None = None,
    critical: bool | None = None,
    name: str | None = None,
) -> int:
    """Add a demand for heat at a bus.

    It must be met by sources at the same bus or through heat pipes. Electric lines do not carry
    heat.

    Parameters
    ----------
    net : pandapowerNet
        The net, which is changed in place.
    bus : int
        The index of the bus.
    p_mw : float
        The demand for heat, as thermal power in MW; at least 0.
    profile : str, optional
        The name of a profile from `set_profiles`, which multiplies `p_mw`. By default, the
        demand is constant.
    name : str, optional
        The name of the new row.

    Returns
    -------
    int
        The index of the new row in `net.heat_load`.

    Raises
    ------
    InputError
        If the bus does not exist, or a value is out of range. The net is then not changed.
    """
    return _existing("heat_load", **locals())


@with_parameters(schema.columns_of("cooling_load"))
def create_cooling_load(
    net: Net,
    bus: int,
    p_mw: float,
    *,
    profile: str | None = None,
    voll_per_mwh: float | None = None,
    critical: bool | None = None,
    name: str | None = None,
) -> int:
    """Add a demand for cooling at a bus.

    It must be met by sources at the same bus. Electric lines do not carry cold, and there are
    no pipes for it.

    Parameters
    ----------
    net : pandapowerNet
        The net, which is changed in place.
    bus : int
        The index of the bus.
    p_mw : float
        The demand for cooling, as thermal power in MW; at least 0.
    profile : str, optional
        The name of a profile from `set_profiles`, which multiplies `p_mw`. By default, the
        demand is constant.
    name : str, optional
        The name of the new row.

    Returns
    -------
    int
        The index of the new row in `net.cooling_load`.

    Raises
    ------
    InputError
        If the bus does not exist, or a value is out of range. The net is then not changed.
    """
    return _existing("cooling_load", **locals())


@with_parameters(schema.columns_of("thermal_converter"))
def create_thermal_converter(
    net: Net,
    bus: int,
    kind: str,
    *,
    size_mw: float,
    efficiency: float | str | None = None,
    cop: float | str | None = None,
    profile: str | None = None,
    cost_per_mwh: float | None = None,
    om_per_mw_year: float | None = None,
    fuel_l_per_mwh: float | None = None,
    co2_t_per_mwh: float | None = None,
    renewable: bool | None = None,
    cos_phi: float | None = None,
    interruptible: bool | None = None,
    name: str | None = None,
    type: str | None = None,
) -> int:
    """Add an existing boiler, heat pump, solar thermal collector or chiller.

    It can run at any output from zero to its size. One that takes electricity is a load on the
    network.

    Parameters
    ----------
    net : pandapowerNet
        The net, which is changed in place.
    bus : int
        The index of the bus.
    kind : str
        What the converter takes and gives. Heat comes from a "boiler" (which burns fuel and
        needs `cost_per_mwh`), an "electric_boiler", a "heat_pump" (which needs `cop`) or
        "solar_thermal" (which needs `profile`). Cold comes from an "electric_chiller" or an
        "absorption_chiller" (which takes heat); both need `cop`.
    size_mw : float
        The largest output of heat or cold, in MW; above 0.
    profile : str, optional
        The name of a profile from `set_profiles`, which gives the share of the size that is
        available at each step, from 0 to 1. By default, the full size is always available.
    name : str, optional
        The name of the new row.

    Returns
    -------
    int
        The index of the new row in `net.thermal_converter`.

    Raises
    ------
    InputError
        If a bus does not exist, a value is out of range, or a keyword is missing or has no
        meaning for this kind. The net is then not changed.

    Examples
    --------
    >>> import pp_mgplan as mg
    >>> net = mg.load_case("cigre_lv")
    >>> load = mg.create_heat_load(net, 12, p_mw=0.08)
    >>> boiler = mg.create_thermal_converter(
    ...     net, 12, "boiler", size_mw=0.1, efficiency=0.9, cost_per_mwh=110
    ... )
    """
    return _existing("thermal_converter", **locals())


@with_parameters(schema.columns_of("thermal_converter"))
def create_candidate_thermal_converters(
    net: Net,
    buses: Indices,
    kind: str,
    *,
    count: int = 1,
    size_mw: float | None = None,
    max_size_mw: float | None = None,
    min_size_mw: float | None = None,
    capex_per_mw: float,
    fixed_capex: float = 0,
    lifetime_years: float = 20,
    efficiency: float | str | None = None,
    cop: float | str | None = None,
    profile: str | None = None,
    cost_per_mwh: float | None = None,
    om_per_mw_year: float | None = None,
    fuel_l_per_mwh: float | None = None,
    co2_t_per_mwh: float | None = None,
    renewable: bool | None = None,
    cos_phi: float | None = None,
    interruptible: bool | None = None,
    exclusive_group: str | None = None,
    name: str | None = None,
    type: str | None = None,
) -> list[int]:
    """Add candidate boilers, heat pumps, solar thermal collectors or chillers.

    Give either `size_mw`, for a converter that is built at that size or not at all, or
    `max_size_mw`, for one of any size up to it. Sizes and their costs refer to the output of
    heat or cold.

    Parameters
    ----------
    net : pandapowerNet
        The net, which is changed in place.
    buses : int or iterable of int
        The indices of the buses at which candidates are offered.
    count : int, default 1
        The number of identical candidates at each bus. Each is a row of its own.
    kind : str
        What the converter takes and gives. Heat comes from a "boiler" (which burns fuel and
        needs `cost_per_mwh`), an "electric_boiler", a "heat_pump" (which needs `cop`) or
        "solar_thermal" (which needs `profile`). Cold comes from an "electric_chiller" or an
        "absorption_chiller" (which takes heat); both need `cop`.
    profile : str, optional
        The name of a profile from `set_profiles`, which gives the share of the size that is
        available at each step, from 0 to 1. By default, the full size is always available.
    name : str, optional
        The name of each new row.

    Returns
    -------
    list of int
        The indices of the new rows in `net.thermal_converter`.

    Raises
    ------
    InputError
        If a bus does not exist, a value is out of range, or a keyword is missing or has no
        meaning for this kind. The net is then not changed.

    Examples
    --------
    >>> import pp_mgplan as mg
    >>> net = mg.load_case("cigre_lv")
    >>> pumps = mg.create_candidate_thermal_converters(
    ...     net, [11, 12], "heat_pump", max_size_mw=0.1, cop=3.2, capex_per_mw=9e5
    ... )
    """
    return _candidates("thermal_converter", **locals())


@with_parameters(schema.columns_of("thermal_storage"))
def create_thermal_storage(
    net: Net,
    bus: int,
    carrier: str = "heat",
    *,
    size_mwh: float,
    size_mw: float | None = None,
    charge_efficiency: float = 1.0,
    discharge_efficiency: float = 1.0,
    self_discharge_per_h: float = 0.0,
    min_soc: float | None = None,
    max_soc: float | None = None,
    cost_per_mwh: float | None = None,
    om_per_mw_year: float | None = None,
    name: str | None = None,
    type: str | None = None,
) -> int:
    """Add an existing store of heat or cold, such as a water tank.

    Parameters
    ----------
    net : pandapowerNet
        The net, which is changed in place.
    bus : int
        The index of the bus.
    size_mwh : float
        The energy capacity, in MWh; above 0.
    size_mw : float, optional
        The largest power of charging and of discharging, in MW. By default, the store can be
        filled or emptied in one hour.
    name : str, optional
        The name of the new row.

    Returns
    -------
    int
        The index of the new row in `net.thermal_storage`.

    Raises
    ------
    InputError
        If the bus does not exist, or a value is out of range. The net is then not changed.
    """
    size_mw = size_mwh if size_mw is None else size_mw
    return _existing("thermal_storage", **locals())


@with_parameters(schema.columns_of("thermal_storage"))
def create_candidate_thermal_storages(
    net: Net,
    buses: Indices,
    carrier: str = "heat",
    *,
    count: int = 1,
    size_mwh: float | None = None,
    max_size_mwh: float | None = None,
    duration_h: float | None = None,
    size_mw: float | None = None,
    max_size_mw: float | None = None,
    min_size_mw: float | None = None,
    capex_per_mwh: float,
    capex_per_mw: float = 0,
    fixed_capex: float = 0,
    lifetime_years: float = 20,
    charge_efficiency: float = 1.0,
    discharge_efficiency: float = 1.0,
    self_discharge_per_h: float = 0.0,
    min_soc: float | None = None,
    max_soc: float | None = None,
    cost_per_mwh: float | None = None,
    om_per_mw_year: float | None = None,
    exclusive_group: str | None = None,
    name: str | None = None,
    type: str | None = None,
) -> list[int]:
    """Add candidate stores of heat or cold that the plan may build.

    Give the energy capacity by one of `size_mwh`, `max_size_mwh` and `duration_h`. Give the
    power rating by `size_mw` or `max_size_mw`. If you give neither, the power may be up to the
    full energy capacity in one hour; `duration_h` needs one of them.

    Parameters
    ----------
    net : pandapowerNet
        The net, which is changed in place.
    buses : int or iterable of int
        The indices of the buses at which candidates are offered.
    count : int, default 1
        The number of identical candidates at each bus. Each is a row of its own.
    capex_per_mw : float, default 0
        The capital cost for each MW of power rating. Unit: money/MW.
    name : str, optional
        The name of each new row.

    Returns
    -------
    list of int
        The indices of the new rows in `net.thermal_storage`.

    Raises
    ------
    InputError
        If an argument is out of range, two arguments contradict each other, or a bus does not
        exist. The net is then not changed.
    """
    if size_mw is None and max_size_mw is None:
        size_mw, max_size_mw = size_mwh, max_size_mwh
    return _candidates("thermal_storage", **locals())


@with_parameters(schema.columns_of("heat_pipe"))
def create_heat_pipe(
    net: Net,
    from_bus: int,
    to_bus: int,
    *,
    length_km: float,
    size_mw: float,
    loss_per_km: float = 0.0,
    om_per_km_year: float | None = None,
    name: str | None = None,
) -> int:
    """Add an existing pipe that carries heat between two buses, in either direction.

    It delivers the share `1 - loss_per_km * length_km` of the heat that it takes in.
    Temperatures, pumps and delays are not modelled.

    Parameters
    ----------
    net : pandapowerNet
        The net, which is changed in place.
    size_mw : float
        The most heat that the pipe takes in at either end, in MW; above 0.
    name : str, optional
        The name of the new row.

    Returns
    -------
    int
        The index of the new row in `net.heat_pipe`.

    Raises
    ------
    InputError
        If a bus does not exist, both ends are at one bus, a value is out of range, or all heat
        would be lost. The net is then not changed.
    """
    return _existing("heat_pipe", **locals())


@with_parameters(schema.columns_of("heat_pipe"))
def create_candidate_heat_pipes(
    net: Net,
    from_buses: Indices,
    to_buses: Indices,
    *,
    length_km: float | Iterable[float],
    size_mw: float,
    loss_per_km: float = 0.0,
    capex_per_km: float = 0,
    fixed_capex: float = 0,
    lifetime_years: float = 40,
    om_per_km_year: float | None = None,
    exclusive_group: str | None = None,
    name: str | None = None,
) -> list[int]:
    """Add candidate heat pipes, each of which the plan builds at its full size or not at all.

    The first of `from_buses` is joined to the first of `to_buses`, and so on. A pipe works as
    described in `create_heat_pipe`.

    Parameters
    ----------
    net : pandapowerNet
        The net, which is changed in place.
    from_buses : int or iterable of int
        The index of the bus at the start of each route. A single index serves for all routes.
    to_buses : int or iterable of int
        The index of the bus at the end of each route. A single index serves for all routes.
    length_km : float or iterable of float
        The length of each route in km, above 0. A single length serves for all routes.
    size_mw : float
        The most heat that the pipe takes in at either end, in MW; above 0.
    name : str, optional
        The name of each new row.

    Returns
    -------
    list of int
        The indices of the new rows in `net.heat_pipe`.

    Raises
    ------
    InputError
        If a bus does not exist, both ends are at one bus, the lists differ in length, a value
        is out of range, or all heat would be lost. The net is then not changed.
    """
    cells = {key: value for key, value in locals().items() if key not in _PLACING}
    routes = paired(net, "heat_pipe", from_buses, to_buses, length_km)
    return _append(net, "heat_pipe", routes, cells | {"candidate": True})


def _existing(table: str, net: Net, **cells: Any) -> int:
    check_net(net)
    findings, place = Findings(), {name: cells.pop(name) for name in schema.THERMAL_BUSES[table]}
    for name, bus in place.items():
        if not isinstance(bus, Integral):
            cause, remedy = f"{bus!r} is not one bus", "Give one index of net.bus"
            raise InputError(Problem(table, None, name, cause, remedy))
        existing(net, "bus", bus, findings)
    findings.raise_problems()
    return _append(net, table, [place], cells)[0]


def _candidates(table: str, net: Net, buses: Indices, count: int, **cells: Any) -> list[int]:
    findings = Findings()
    sites = site_list(net, table, buses, count, findings)
    findings.raise_problems()
    return _append(net, table, [{"bus": bus} for bus in sites], cells | {"candidate": True})


def _append(net: Net, table: str, places: list[dict[str, Any]], cells: dict[str, Any]) -> list[int]:
    findings, name = Findings(), cells.pop("name")
    cells |= {"in_service": not cells.get("candidate")}
    new = [Row(table, None, place | cells, findings) for place in places]
    for row in new:
        read_equipment(row) if table in schema.EQUIPMENT else read_thermal_load(row, None)
    given = [key for key in (*places[0], *cells) if new[0].has(key)]
    values = [{key: row[key] for key in given} for row in new]
    check_references(net, findings)
    findings.raise_problems()
    mark_format(net)
    old = net.get(table, pd.DataFrame())
    first = int(old.index.max()) + 1 if len(old) else 0
    indices = list(range(first, first + len(new)))
    frame = pd.DataFrame(index=[*old.index, *indices])
    for column in old:
        frame[column] = old[column].astype(object)
    for index, checked in zip(indices, values, strict=True):
        for column, value in ({"name": name} | checked).items():
            put(frame, index, column, value)
    if table in schema.EQUIPMENT:
        frame["candidate"] = flagged(frame, "candidate")
    net[table] = _tidy(frame, schema.THERMAL_BUSES[table])
    mark_references(net)
    return indices


def _tidy(frame: pd.DataFrame, buses: tuple[str, ...]) -> pd.DataFrame:
    """The table with the dtypes that pandapower's own tables have."""
    frame = frame.infer_objects().astype(dict.fromkeys(buses, "int64"))
    words = frame.select_dtypes("object")
    return frame.assign(**{str(k): words[k].where(words[k].notna(), None) for k in words})
