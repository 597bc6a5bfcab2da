"""Candidate units, and the tariff."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any

import pandapower as pp

from ...study.errors import InputError, Problem
from ..inputs import schema
from ..inputs.docstrings import with_parameters
from ..inputs.options import mark_format
from ..inputs.rows import Findings, Net, Row, flagged, keeping_rows, put
from ..inputs.values import as_cell
from ..read.units import read_unit

Indices = int | Iterable[int]
Price = float | str | Mapping[str, float]
Curve = str | Sequence[tuple[float, float]]


@with_parameters(schema.columns_of("gen"))
def create_candidate_gens(
    net: Net,
    buses: Indices,
    *,
    count: int = 1,
    size_mw: float | None = None,
    max_size_mw: float | None = None,
    min_size_mw: float | None = None,
    capex_per_mw: float,
    fixed_capex: float = 0,
    lifetime_years: float = 20,
    om_per_mw_year: float | None = None,
    cost_per_mwh: float,
    no_load_cost_per_h: float = 0,
    start_cost: float | None = None,
    min_load: float = 0,
    must_run: bool | None = None,
    min_up_h: float | None = None,
    min_down_h: float | None = None,
    ramp_per_h: float | None = None,
    ramp_up_per_h: float | None = None,
    ramp_down_per_h: float | None = None,
    max_mwh_per_day: float | None = None,
    efficiency_curve: Curve | None = None,
    standby_loss: float | None = None,
    fuel_l_per_mwh: float | None = None,
    no_load_fuel_l_per_h: float | None = None,
    co2_t_per_mwh: float | None = None,
    renewable: bool | None = None,
    heat_per_mwh: float | None = None,
    profile: str | None = None,
    min_q_mvar: float | None = None,
    max_q_mvar: float | None = None,
    sn_mva: float | None = None,
    min_power_factor: float | None = None,
    grid_forming: bool = True,
    inertia_h_s: float | None = None,
    damping_pu: float | None = None,
    droop_pu: float | None = None,
    turbine_fraction: float | None = None,
    turbine_time_s: float | None = None,
    governor_time_s: float | None = None,
    xdss_pu: float | None = None,
    xds_pu: float | None = None,
    xd_pu: float | None = None,
    xq_pu: float | None = None,
    field_time_s: float | None = None,
    avr_gain_pu: float | None = None,
    max_field_pu: float | None = None,
    dc: bool | None = None,
    exclusive_group: str | None = None,
    name: str | None = None,
    type: str | None = None,
) -> list[int]:
    """Add candidate generators, such as engines and turbines, that the plan may build.

    Give either `size_mw`, for a unit that is built at that size or not at all, or
    `max_size_mw`, for a unit of any size up to it. Each candidate is a row of `net.gen`, which
    is out of service until a plan builds it. Every keyword except `count` sets the column of
    its name.

    Parameters
    ----------
    net : pandapowerNet
        The net, which is changed in place.
    buses : int or iterable of int
        The indices of the buses at which candidates are offered.
    count : int, default 1
        The number of identical candidates at each bus. Each is a row of its own.
    profile : str, optional
        The name of a profile from `set_profiles`, which gives the share of the size that is
        available at each step, from 0 to 1. By default, the full size is always available.
    name : str, optional
        The name of each new row.
    type : str, optional
        The name of the technology, such as "diesel". The results are grouped by it.

    Returns
    -------
    list of int
        The indices of the new rows in `net.gen`.

    Raises
    ------
    InputError
        If an argument is out of range, two arguments contradict each other, or a bus does not
        exist. The net is then not changed.

    Notes
    -----
    Without `min_q_mvar`, `max_q_mvar`, `sn_mva` or `min_power_factor`, a candidate can give or
    take 0.75 Mvar for each MW of its size. That is a power factor of 0.8 at full output.

    Examples
    --------
    >>> import pp_mgplan as mg
    >>> net = mg.load_case("cigre_lv")
    >>> engines = mg.create_candidate_gens(
    ...     net, 1, count=3, size_mw=0.1, capex_per_mw=880e3, cost_per_mwh=270, min_load=0.3
    ... )
    >>> len(engines)
    3
    """
    return _create_units("gen", **locals())


@with_parameters(schema.columns_of("sgen"))
def create_candidate_sgens(
    net: Net,
    buses: Indices,
    *,
    profile: str | None,
    count: int = 1,
    size_mw: float | None = None,
    max_size_mw: float | None = None,
    min_size_mw: float | None = None,
    capex_per_mw: float,
    fixed_capex: float = 0,
    lifetime_years: float = 20,
    om_per_mw_year: float | None = None,
    degradation_per_year: float | None = None,
    cost_per_mwh: float = 0,
    no_load_cost_per_h: float | None = None,
    start_cost: float | None = None,
    min_load: float | None = None,
    must_run: bool | None = None,
    min_up_h: float | None = None,
    min_down_h: float | None = None,
    ramp_per_h: float | None = None,
    ramp_up_per_h: float | None = None,
    ramp_down_per_h: float | None = None,
    max_mwh_per_day: float | None = None,
    efficiency_curve: Curve | None = None,
    standby_loss: float | None = None,
    fuel_l_per_mwh: float | None = None,
    no_load_fuel_l_per_h: float | None = None,
    co2_t_per_mwh: float | None = None,
    renewable: bool | None = None,
    heat_per_mwh: float | None = None,
    min_q_mvar: float | None = None,
    max_q_mvar: float | None = None,
    sn_mva: float | None = None,
    min_power_factor: float | None = None,
    grid_forming: bool = False,
    inertia_h_s: float | None = None,
    damping_pu: float | None = None,
    droop_pu: float | None = None,
    converter_control: str | None = None,
    dc_link_s: float | None = None,
    deloading: float | None = None,
    max_current_pu: float | None = None,
    reactive_gain_pu: float | None = None,
    trip_min_vm_pu: float | Curve | None = None,
    trip_max_vm_pu: float | Curve | None = None,
    trip_min_f_hz: float | Curve | None = None,
    trip_max_f_hz: float | Curve | None = None,
    trip_rocof_hz_per_s: float | Curve | None = None,
    dc: bool | None = None,
    exclusive_group: str | None = None,
    name: str | None = None,
    type: str | None = None,
) -> list[int]:
    """Add candidate static generators, such as PV, wind or run-of-river, that the plan may build.

    The plan may curtail their output. Give either `size_mw`, for a unit that is built at that
    size or not at all, or `max_size_mw`, for a unit of any size up to it. Each candidate is a
    row of `net.sgen`, which is out of service until a plan builds it. Every keyword except
    `count` sets the column of its name.

    Parameters
    ----------
    net : pandapowerNet
        The net, which is changed in place.
    buses : int or iterable of int
        The indices of the buses at which candidates are offered.
    count : int, default 1
        The number of identical candidates at each bus. Each is a row of its own.
    profile : str or None
        The name of a profile from `set_profiles`, which gives the share of the size that is
        available at each step, from 0 to 1. With None, the full size is always available.
    name : str, optional
        The name of each new row.
    type : str, optional
        The name of the technology, such as "PV". The results are grouped by it.

    Returns
    -------
    list of int
        The indices of the new rows in `net.sgen`.

    Raises
    ------
    InputError
        If an argument is out of range, two arguments contradict each other, or a bus does not
        exist. The net is then not changed.

    Notes
    -----
    Without `min_q_mvar`, `max_q_mvar`, `sn_mva` or `min_power_factor`, a candidate gives no
    reactive power. If it is grid-forming, it may give reactive power up to an apparent power
    equal to its size.

    Examples
    --------
    >>> import pp_mgplan as mg
    >>> net = mg.load_case("cigre_lv")
    >>> roofs = mg.create_candidate_sgens(
    ...     net, [12, 16], profile="pv", max_size_mw=0.2, capex_per_mw=1.1e6, type="PV"
    ... )
    >>> net.sgen.loc[roofs, "bus"].tolist()
    [12, 16]
    """
    return _create_units("sgen", **locals())


@with_parameters(schema.columns_of("storage"))
def create_candidate_storages(
    net: Net,
    buses: Indices,
    *,
    count: int = 1,
    size_mw: float | None = None,
    max_size_mw: float | None = None,
    min_size_mw: float | None = None,
    size_mwh: float | None = None,
    max_size_mwh: float | None = None,
    duration_h: float | None = None,
    min_duration_h: float | None = None,
    capex_per_mw: float,
    capex_per_mwh: float = 0,
    fixed_capex: float = 0,
    lifetime_years: float = 20,
    om_per_mw_year: float | None = None,
    degradation_per_year: float | None = None,
    cost_per_mwh: float | None = None,
    charge_efficiency: float = 0.95,
    discharge_efficiency: float = 0.95,
    efficiency_curve: Curve | None = None,
    self_discharge_per_h: float | None = None,
    standby_loss: float | None = None,
    min_soc: float = 0,
    max_soc: float | None = None,
    ramp_per_h: float | None = None,
    ramp_up_per_h: float | None = None,
    ramp_down_per_h: float | None = None,
    min_q_mvar: float | None = None,
    max_q_mvar: float | None = None,
    sn_mva: float | None = None,
    min_power_factor: float | None = None,
    grid_forming: bool = True,
    inertia_h_s: float | None = None,
    damping_pu: float | None = None,
    droop_pu: float | None = None,
    converter_control: str | None = None,
    max_current_pu: float | None = None,
    reactive_gain_pu: float | None = None,
    trip_min_vm_pu: float | Curve | None = None,
    trip_max_vm_pu: float | Curve | None = None,
    trip_min_f_hz: float | Curve | None = None,
    trip_max_f_hz: float | Curve | None = None,
    trip_rocof_hz_per_s: float | Curve | None = None,
    dc: bool | None = None,
    exclusive_group: str | None = None,
    name: str | None = None,
    type: str | None = None,
) -> list[int]:
    """Add candidate storage, such as batteries, that the plan may build.

    Give the power rating, at the AC side, by either `size_mw` or `max_size_mw`. Give the energy
    capacity by one of `max_size_mwh`, `duration_h` and `size_mwh`; the last needs a fixed
    `size_mw`. Each candidate is a row of `net.storage`, which is out of service until a plan
    builds it. Every keyword except `count` sets the column of its name.

    Parameters
    ----------
    net : pandapowerNet
        The net, which is changed in place.
    buses : int or iterable of int
        The indices of the buses at which candidates are offered.
    count : int, default 1
        The number of identical candidates at each bus. Each is a row of its own.
    cost_per_mwh : float, optional
        The variable cost for each MWh that is discharged, such as that of wear. By default
        there is none. Unit: money/MWh.
    name : str, optional
        The name of each new row.
    type : str, optional
        The name of the technology, such as "battery". The results are grouped by it.

    Returns
    -------
    list of int
        The indices of the new rows in `net.storage`.

    Raises
    ------
    InputError
        If an argument is out of range, two arguments contradict each other, or a bus does not
        exist. The net is then not changed.

    Notes
    -----
    Without `min_q_mvar`, `max_q_mvar`, `sn_mva` or `min_power_factor`, a candidate may give
    reactive power up to an apparent power equal to its size.

    Examples
    --------
    >>> import pp_mgplan as mg
    >>> net = mg.load_case("cigre_lv")
    >>> batteries = mg.create_candidate_storages(
    ...     net, 1, max_size_mw=0.5, max_size_mwh=2, capex_per_mw=3e5, capex_per_mwh=3e5
    ... )
    """
    return _create_units("storage", **locals())


@with_parameters(schema.columns_of("ext_grid"))
def set_tariff(
    net: Net,
    *,
    price_per_mwh: Price,
    export_price_per_mwh: Price = 0,
    max_import_mw: float | None = None,
    max_export_mw: float | None = None,
    demand_charge_per_mw_month: float | None = None,
    reactive_price_per_mvarh: float | None = None,
    free_reactive_share: float | None = None,
    co2_t_per_mwh: float | None = None,
    ext_grids: Indices | None = None,
) -> None:
    """Set the prices and limits of the exchange with the external grids.

    The keywords set the columns of their names in `net.ext_grid`. Limits and charges apply to
    each connection separately, and `math.inf` removes a limit. Both prices are set by every
    call. Any other keyword that is not given keeps its earlier value, and has the default below
    only if it was never set.

    Parameters
    ----------
    net : pandapowerNet
        The net, which is changed in place.
    co2_t_per_mwh : float, optional
        The CO2 that is emitted for each MWh of import. Export earns no credit. Unit: t/MWh.
    ext_grids : int or iterable of int, optional
        The indices of the external grids to which the tariff applies. By default, it applies to
        all.

    Raises
    ------
    InputError
        If a value is out of range, a schedule cannot be read, or there is no such external
        grid. The net is then not changed.

    Notes
    -----
    A price may be negative. A time-of-use schedule is a dict with the key "default" and further
    keys that combine months, weekdays and hours, on the clock of the profiles. Where two
    entries overlap, the later one holds.

    Examples
    --------
    >>> import pp_mgplan as mg
    >>> net = mg.load_case("cigre_lv")
    >>> prices = {"default": 120, "mon-fri 07:00-22:00": 220, "jun-aug mon-fri 14-18": 350}
    >>> mg.set_tariff(net, price_per_mwh=prices, export_price_per_mwh=40, max_export_mw=0.5)
    """
    cells = {name: value for name, value in locals().items() if name not in ("net", "ext_grids")}
    cells = {
        name: value for name, value in cells.items() if value is not None or "price_per_mwh" in name
    }
    findings = Findings()
    chosen = existing(
        net, "ext_grid", net.ext_grid.index if ext_grids is None else ext_grids, findings
    )
    row = Row("ext_grid", None, cells, findings)
    values = {name: row[name] for name in cells}
    if not row.has("price_per_mwh"):
        row.fault("price_per_mwh", "it is empty", "Give a number or a profile's name")
    findings.raise_problems()
    mark_format(net)
    for name, value in values.items():
        put(net.ext_grid, chosen, name, float("nan") if value in (None, float("inf")) else value)


def existing(net: Net, table: str, given: Any, findings: Findings) -> list[int]:
    """One index or many, checked against the table."""
    listed = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not listed:
        findings.problems.append(Problem(table, None, None, "none is given", "Name at least one"))
    known = [k for k in listed if isinstance(k, Integral) and k in net[table].index]
    for unknown in (k for k in listed if k not in known):
        cause = f"there is no {table} with the index {unknown!r}"
        findings.problems.append(Problem(table, None, None, cause, f"Use an index of net.{table}"))
    return [int(k) for k in known]


def site_list(net: Net, table: str, buses: Indices, count: int, findings: Findings) -> list[int]:
    """Each of the buses, `count` times."""
    sites = existing(net, "bus", buses, findings)
    if isinstance(count, Integral) and count >= 1:
        return [bus for bus in sites for _ in range(count)]
    cause = f"{count!r} is not a whole number above 0"
    findings.problems.append(Problem(table, None, "count", cause, "Give 1 or more"))
    return []


def fill(net: Net, table: str, indices: list[int], row: Row, names: Iterable[str]) -> None:
    """Mark new rows as candidates, and give them the checked cells of `row`."""
    mark_format(net)
    frame = net[table]
    if "candidate" not in frame or frame["candidate"].map(lambda v: v is None or v != v).any():
        frame["candidate"] = flagged(frame, "candidate")
    put(frame, indices, "candidate", True)
    for name in names:
        if row.has(name) and row[name] != float("inf"):  # JSON cannot hold infinity
            put(frame, indices, name, as_cell(schema.column(table, name), row[name]))


def _create_units(
    table: str,
    net: Net,
    buses: Indices,
    count: int,
    name: str | None,
    type: str | None,
    **cells: Any,
) -> list[int]:
    findings = Findings()
    sites = site_list(net, table, buses, count, findings)
    row = Row(table, None, {**cells, "candidate": True}, findings)
    read_unit(row, 0, None)
    if findings.problems:
        raise InputError(findings.problems)
    extra = {"max_e_mwh": 0.0} if table == "storage" else {}
    create = {"gen": pp.create_gen, "sgen": pp.create_sgen, "storage": pp.create_storage}[table]
    with keeping_rows(net, table):
        indices = [
            int(create(net, bus, p_mw=0.0, in_service=False, name=name, type=type, **extra))
            for bus in sites
        ]
    fill(net, table, indices, row, cells)
    return indices
