"""Rows of the thermal tables as loads and equipment."""

from __future__ import annotations

import math
from typing import Any

from ...study.assets import Footprint, Investment, Load
from ...study.thermal import COLD, FUEL, HEAT, KINDS, SUN, Converter, Equipment, Pipe, ThermalLoad
from ..inputs.rows import Row
from .units import candidate_size, read_ageing, read_investment, read_store


def read_thermal_load(row: Row, voll_per_mwh: float | None) -> ThermalLoad:
    carrier = HEAT if row.table == "heat_load" else COLD
    p_mw, price = row.required("p_mw") * row["scaling"], row.first("voll_per_mwh", voll_per_mwh)
    place, critical = (row.table, row.index, row["bus"]), row["critical"] or price is None
    return ThermalLoad(*place, carrier, p_mw, row["profile"], price, critical)


def read_equipment(row: Row) -> Equipment:
    if row.table == "heat_pipe":
        return _pipe(row)
    sizes = _sizes(row)
    if row.table == "thermal_converter":
        return _converter(row, sizes)
    if not (row["candidate"] or row.has("size_mwh") or row.has("duration_h")):
        row.fault("max_e_mwh", "it needs an energy size", "Give size_mwh")
    return Equipment(**sizes, carrier=row["carrier"], store=read_store(row, sizes["size_mw"] or 1))


def _sizes(row: Row) -> dict[str, Any]:
    candidate = row["candidate"]
    if row.first("scaling", 1) != 1:
        row.fault("scaling", "only a load can be scaled", "Change its size")
    for name in () if candidate else ("max_size_mw", "max_size_mwh"):
        if row.has(name):
            row.fault(name, "only a candidate can be sized", "Set candidate=True, or clear it")
    return {
        "et": row.table,
        "elements": (row.index,),
        "bus": row["bus"],
        "size_mw": candidate_size(row) if candidate else row.required("size_mw"),
        "sized": candidate and row.has("max_size_mw"),
        "min_size_mw": row["min_size_mw"] if candidate else 0.0,
        "investment": read_investment(row) if candidate else None,
        "om_per_mw_year": row["om_per_mw_year"],
        "ageing": read_ageing(row),
    }


def _converter(row: Row, sizes: dict[str, Any]) -> Converter:
    if not row.has("kind"):
        row.fault("kind", "it is empty", f"Use {' or '.join(KINDS)}")
    takes, gives, ratio = KINDS[kind := row["kind"] or "boiler"]
    burns = takes == FUEL
    needed = {"cop": ratio == "cop", "profile": takes == SUN, "cost_per_mwh": burns}
    idle = {name: name != ratio for name in ("cop", "efficiency")}
    idle |= dict.fromkeys(("fuel_l_per_mwh", "co2_t_per_mwh", "renewable"), not burns)
    idle |= dict.fromkeys(("cos_phi", "interruptible"), takes in (FUEL, SUN, HEAT))
    for name in (name for name in needed if needed[name] and not row.has(name) and row["kind"]):
        row.fault(name, f"a {kind} needs it", "Give one")
    for name in (name for name in idle if idle[name] and row.has(name) and row["kind"]):
        row.fault(name, f"it has no meaning for the kind {kind}", "Clear it")
    footprint = Footprint(takes == SUN, fuel_l_per_mwh=0.0, co2_t_per_mwh=0.0)
    if burns:
        factors = {name: row[name] for name in ("fuel_l_per_mwh", "co2_t_per_mwh")}
        footprint = Footprint(row["renewable"], **factors)
    return Converter(
        **sizes,
        carrier=gives,
        takes=takes,
        ratio=row.first(ratio, 1.0) if ratio else 1.0,
        ratio_name=ratio or "efficiency",
        profile=row["profile"],
        cost_per_mwh=row["cost_per_mwh"],
        footprint=footprint,
    )


def converter_load(row: Row, node: int, most_mw: float) -> Load:
    """What an electric converter is to the network."""
    power = most_mw * complex(1, math.tan(math.acos(row["cos_phi"])))
    place = row.table, row.index, row["bus"], node
    return Load(*place, power, None, None, None, driven=True, interruptible=row["interruptible"])


def _pipe(row: Row) -> Pipe:
    size_mw, km = row.required("size_mw"), row.required("length_km")
    if row["from_bus"] == row["to_bus"]:
        row.fault("to_bus", "both ends are at one bus", "Join two buses")
    if (lost := row["loss_per_km"] * km) >= 1:
        row.fault("loss_per_km", f"over {km:g} km all heat is lost", "Write 0.02 for 2 % a km")
    capex = row["fixed_capex"] + row["capex_per_km"] * km
    investment = Investment(capex, 0.0, 0.0, row["lifetime_years"], row["exclusive_group"])
    return Pipe(
        et=row.table,
        elements=(row.index,),
        bus=row["from_bus"],
        to_bus=row["to_bus"],
        size_mw=size_mw,
        sized=False,
        min_size_mw=0.0,
        investment=investment if row["candidate"] else None,
        om_per_mw_year=row["om_per_km_year"] * km / (size_mw or 1),
        ageing=read_ageing(row),
        carrier=HEAT,
        delivered=1 - lost,
    )
