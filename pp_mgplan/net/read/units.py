"""Rows of gen, sgen and storage as units."""

from __future__ import annotations

import math
import re
from dataclasses import replace
from itertools import pairwise

from ...study.assets import Ageing, CostCurve, FixedUnit, Investment, Ramp, Reactive, Store, Unit
from ...study.storage_curve import StorageCurve
from ..inputs import schema
from ..inputs.labels import NO_TECHNOLOGY
from ..inputs.rows import Row
from .costs import generator_cost, read_footprint
from .dynamics import most_reactive, read_dynamics
from .support import read_support

_DC_SOURCE = re.compile(r"(?<![a-z])(pv|sun(?![a-z]))|solar|photovolt|fuel.?cell", re.IGNORECASE)
_MATPOWER_BASE_MVA = 100  # which pandapower's converter writes into sn_mva
_GEN_MVAR_PER_MW = 0.75  # Mvar per MW: a power factor of 0.8 at full output
_NO_LIMIT = 1e9  # what pandapower writes where it means no limit
_LOOKS_LIKE_A_DATE = 1000  # a larger retire_year is probably a calendar year


def is_dispatchable(row: Row, listed: CostCurve | None) -> bool:
    wanted = row["candidate"] or row["controllable"] or (row.table == "gen" and row["slack"])
    if listed and not wanted and row.has("controllable") and not row.has("cost_per_mwh"):
        row.note("its poly_cost or pwl_cost makes it dispatchable, though it is not controllable")
    return bool(wanted or listed or row.has("cost_per_mwh"))


def refuse_operating_columns(row: Row) -> None:
    """Refuse the columns that would have no effect on a unit that is not dispatched."""
    remedy = "Set controllable=True or give it a cost_per_mwh"
    for column in schema.COLUMNS:
        wanted = column.operating and row.table in column.tables and row.has(column.name)
        if wanted and row[column.name] not in (column.default, False):
            row.fault(column.name, "it has no effect on a unit that follows its profile", remedy)


def read_fixed_unit(row: Row, node: int) -> FixedUnit:
    q_mvar = 0.0 if row.table == "gen" else row.first("q_mvar", 0.0)
    power = complex(row.required("p_mw"), q_mvar) * row["scaling"]
    unit = FixedUnit(row.table, row.index, row.raw("bus"), node, power, row["profile"])
    size_mw, upkeep = row.first("size_mw", abs(power.real)), row["om_per_mw_year"]
    unit = replace(unit, size_mw=size_mw, om_per_mw_year=upkeep, footprint=read_footprint(row))
    unit = replace(
        unit,
        dc_share=dc_share_of(row),
        ageing=read_ageing(row),
        support=read_support(row, _finite(row["sn_mva"]) or size_mw, False),
        dynamics=read_dynamics(row, _finite(row["sn_mva"]), complex(size_mw, power.imag)),
    )
    if row.table == "storage":
        if power.real < 0 and not row["profile"]:
            remedy = "Set controllable=True so that its energy is tracked, or give it a profile"
            row.fault("p_mw", "it would discharge all year without ever charging", remedy)
        elif not row["profile"]:
            row.note("it stays at its p_mw; set controllable=True to have it dispatched")
        return replace(unit, power=-power)
    unit = replace(unit, heat_per_mwh=row["heat_per_mwh"])
    if row.table == "gen":
        lowest, highest = _box(row)
        if rated := _rating(row):
            headroom = math.sqrt(max(rated**2 - power.real**2, 0))
            lowest, highest = max(lowest, -headroom), min(highest, headroom)
        return replace(unit, vm_pu=row["vm_pu"], min_q_mvar=lowest, max_q_mvar=highest)
    return unit


def read_unit(row: Row, node: int, listed: CostCurve | None) -> Unit:
    """A size of zero means a unit that can do nothing."""
    candidate = row["candidate"]
    size = candidate_size(row) if candidate else _existing_size(row)
    reactive, per = _reactive(row, size or 1.0), size or 1.0
    boxed = most_reactive(reactive.lowest, reactive.highest, reactive.tied_ratio)
    most = per * complex(1, boxed or most_reactive(reactive.per_mw_output))
    unit = Unit(
        et=row.table,
        elements=(row.index,),
        bus=row.raw("bus"),
        node=node,
        size_mw=size,
        sized=candidate and row.has("max_size_mw"),
        min_size_mw=row["min_size_mw"] if candidate else 0.0,
        investment=read_investment(row) if candidate else None,
        om_per_mw_year=row["om_per_mw_year"],
        profile=row["profile"],
        cost=listed or CostCurve(),
        reactive=reactive,
        grid_forming=row["grid_forming"],
        vm_pu=row["vm_pu"] if row.table == "gen" and not candidate else 1.0,
        ramp=Ramp(_ramp(row, "ramp_up_per_h"), _ramp(row, "ramp_down_per_h")),
        footprint=read_footprint(row),
        dc_share=dc_share_of(row),
        ageing=read_ageing(row),
        support=read_support(row, (_finite(row["sn_mva"]) or size) / per, True),
        dynamics=read_dynamics(row, _finite(row["sn_mva"]), most, per),
    )
    if row.table == "storage":
        if unit.profile:
            row.note("it is dispatchable, so its profile is not used")
        return replace(unit, profile=None, store=_with_curve(row, read_store(row, size or 1.0)))
    if row.table == "gen" and listed is None and not row.has("cost_per_mwh"):
        if candidate:
            row.fault("cost_per_mwh", "a candidate gen needs a running cost", "Give one, if only 0")
        else:
            row.note("it is dispatchable but has no cost, so it runs free of charge")
    return replace(
        unit,
        cost=generator_cost(row, listed),
        present_mw=0.0 if candidate else row.first("p_mw", 0.0) * row["scaling"],
        min_load=_min_load(row, size or 1.0),
        must_run=row["must_run"],
        start_cost=row["start_cost"],
        min_up_h=row["min_up_h"],
        min_down_h=row["min_down_h"],
        max_mwh_per_day=row["max_mwh_per_day"],
        heat_per_mwh=row["heat_per_mwh"],
    )


def _ramp(row: Row, name: str) -> float:
    both_ways: float = row["ramp_per_h"]
    if row[name] == math.inf and both_ways < math.inf:
        cause = "a saved net keeps inf as an empty cell, so ramp_per_h would then hold"
        row.fault(name, cause, "Clear it and ramp_per_h, and give only the other direction")
    return float(row.first(name, both_ways))


def _with_curve(row: Row, store: Store) -> Store:
    """The store with the row's efficiency curve, and with the plain efficiencies that bound it."""
    if not (points := row["efficiency_curve"]):
        return store
    if points[-1][0] < 1:
        cause = f"it ends at {points[-1][0]:g} of the size"
        row.fault("efficiency_curve", cause, "Add the efficiency at full power, such as 1:0.95")
        return store
    for (low, at_low), (high, at_high) in pairwise(points):
        if low * at_low >= high * at_high or low / at_low >= high / at_high:
            cause = f"at {high:g} of the size it would move no more stored energy than at {low:g}"
            row.fault("efficiency_curve", cause, "Correct one of these two points")
            return store
    curve = StorageCurve.of(points, store.charge_efficiency, store.discharge_efficiency)
    least, most = float(curve.slopes.min()), float(curve.slopes.max())
    return replace(store, curve=curve, charge_efficiency=least, discharge_efficiency=1 / most)


def dc_share_of(row: Row) -> float:
    if row.table not in (*schema.UNITS, "asymmetric_sgen"):
        return row["dc_share"] if row.table == "load" else float(row.table == "load_dc")
    typed = row.has("type") and str(row.raw("type")).lower() not in NO_TECHNOLOGY
    words = " ".join(str(row.raw(name)) for name in ("profile", "type" if typed else "name"))
    solar = row.table != "gen" and bool(_DC_SOURCE.search(words))
    return float(row.first("dc", solar or row.table == "storage"))


def read_ageing(row: Row) -> Ageing:
    if row.has("retire_year") and row["candidate"]:
        cause = "a candidate is replaced when its lifetime_years end"
        row.fault("retire_year", cause, "Clear it; it is for existing units")
    if row.first("retire_year", 0) > _LOOKS_LIKE_A_DATE:
        row.fault("retire_year", "it looks like a date", "Count the years of the horizon from 0")
    return Ageing(row.first("degradation_per_year", 0.0), row.first("retire_year", math.inf))


def candidate_size(row: Row) -> float:
    if row.has("size_mw") == row.has("max_size_mw"):
        row.fault("size_mw", "a candidate needs either size_mw or max_size_mw", "Give one of them")
    size = row["size_mw"] or row["max_size_mw"] or 0.0
    if row["min_size_mw"] and (row.has("size_mw") or row["min_size_mw"] > size):
        row.fault("min_size_mw", "it needs a max_size_mw at or above it", "Correct or clear it")
    if row.first("scaling", 1) != 1:
        row.fault("scaling", "a candidate cannot be scaled", "Set it to 1 and change the size")
    return size


def _existing_size(row: Row) -> float:
    for name in ("max_size_mw", "max_size_mwh"):
        if row.has(name):
            row.fault(name, "only a candidate can be sized", "Set candidate=True, or clear it")
    rated, present = _finite(row["sn_mva"]), abs(row.first("p_mw", 0.0) * row["scaling"])
    if row.table == "storage":
        limits = [abs(v) for v in (_finite(row["max_p_mw"]), _finite(row["min_p_mw"])) if v]
        choices = [row["size_mw"], max(limits, default=None), rated, present or None]
    elif row.table == "gen":
        choices = [row["size_mw"], _finite(row["max_p_mw"]), rated, present or None]
    else:  # the p_mw of an sgen is what its source gives; its sn_mva is only the converter
        available = present if row.first("p_mw", 0.0) else rated
        choices = [row["size_mw"], _finite(row["max_p_mw"]), available]
    size = next((choice for choice in choices if choice is not None), None)
    if size is None or size < 0:
        row.fault("max_p_mw", "a dispatchable unit needs a size", "Give max_p_mw or size_mw")
    return max(size or 0.0, 0.0)


def _rating(row: Row) -> float | None:
    """The limit on apparent power, with a warning if the unit's other limits go beyond it."""
    rated = _finite(row["sn_mva"])
    if not rated or row["candidate"]:
        return rated
    names = ["max_p_mw", "min_q_mvar", "max_q_mvar"] + ["p_mw"] * (row.table == "gen")
    if not (beyond := [name for name in names if abs(_finite(row[name]) or 0) > rated]):
        return rated
    if rated == _MATPOWER_BASE_MVA and row.table != "storage":
        row.note(
            "its sn_mva of 100 is below its limits, so it is taken as MATPOWER's base, and not "
            "as a rating"
        )
        return None
    row.note(f"its sn_mva is below its {beyond[0]}, and limits it; clear it if it is only a base")
    return rated


def _finite(value: float | None) -> float | None:
    """The value, or None if it stands for no limit."""
    return value if value is not None and abs(value) < _NO_LIMIT else None


def read_investment(row: Row) -> Investment:
    per_mwh = row["capex_per_mwh"] if row.table in schema.STORES else 0.0
    per_mw = row.required("capex_per_mw")
    return Investment(
        row["fixed_capex"], per_mw, per_mwh, row["lifetime_years"], row["exclusive_group"]
    )


def _min_load(row: Row, size: float) -> float:
    if row.has("min_load") or row["candidate"]:
        return float(row.first("min_load", 0.0))
    least = _finite(row["min_p_mw"]) or 0.0
    if least < 0:
        row.note("its min_p_mw is below zero, but it is planned as a generator only")
    if least > size:
        row.fault("min_p_mw", f"{least:g} is above its size of {size:g} MW", "Correct one of them")
    return min(max(least / size, 0.0), 1.0)


def _box(row: Row) -> tuple[float, float]:
    lowest, highest = _finite(row["min_q_mvar"]), _finite(row["max_q_mvar"])
    lowest = -math.inf if lowest is None else lowest
    highest = math.inf if highest is None else highest
    if lowest > highest:
        row.fault("min_q_mvar", "it is above max_q_mvar", "Correct one of them")
    return lowest, highest


def _reactive(row: Row, size: float) -> Reactive:
    lowest, highest = _box(row)
    if row.table == "storage":
        lowest, highest = -highest, -lowest
    factor, rated = row["min_power_factor"], _rating(row)
    limits = Reactive(
        lowest / size,
        highest / size,
        rated / size if rated else math.inf,
        math.tan(math.acos(factor)) if factor else math.inf,
    )
    if limits != Reactive():
        return limits
    if row.table == "gen":  # an existing gen without limits has none, as in pandapower
        return Reactive(-_GEN_MVAR_PER_MW, _GEN_MVAR_PER_MW) if row["candidate"] else limits
    if row.table == "storage" or row["grid_forming"]:
        return Reactive(apparent=1.0)
    p_mw = 0.0 if row["candidate"] else row.first("p_mw", 0.0)
    return Reactive(0.0, 0.0, tied_ratio=row.first("q_mvar", 0.0) / p_mw if p_mw else 0.0)


def read_store(row: Row, size: float) -> Store:
    candidate = row["candidate"]
    given = [name for name in ("size_mwh", "max_size_mwh", "duration_h") if row.has(name)]
    energy = row["size_mwh"] or row["max_size_mwh"] or (row["duration_h"] or 0.0) * size
    if len(given) > 1 or (candidate and not given):
        remedy = "Give one of max_size_mwh, duration_h and size_mwh"
        row.fault("max_size_mwh", "the energy size must be given once", remedy)
    elif row.has("size_mwh") and candidate and row.has("max_size_mw"):
        row.fault("size_mwh", "a fixed energy size needs a fixed size_mw", "Use max_size_mwh")
    elif not given and not (energy := row["max_e_mwh"] or 0.0):
        row.fault("max_e_mwh", "a dispatchable storage needs an energy size", "Give max_e_mwh")
    least_h = row["min_duration_h"] if row.table == "storage" else 0.0
    if least_h and not (candidate and row.has("max_size_mwh")):
        row.fault("min_duration_h", "it needs a free energy size", "Give max_size_mwh, or clear it")
    elif least_h * (row["size_mw"] or row["min_size_mw"]) > energy:
        row.fault(
            "min_duration_h",
            "even the least size would need more than max_size_mwh",
            "Correct one of them",
        )
    min_soc = row.first(
        "min_soc", 0.0 if candidate else row.first("min_e_mwh", 0) / (energy or 1.0)
    )
    if min_soc > row["max_soc"]:
        row.fault("min_soc", "it is above max_soc", "Correct one of them")
    by_limits = not candidate and not row.has("size_mw")
    charge, discharge = (
        _finite(row[name]) if by_limits else None for name in ("max_p_mw", "min_p_mw")
    )
    return Store(
        size_mwh=energy,
        sized=candidate and row.has("max_size_mwh"),
        duration_h=row["duration_h"],
        charge_share=1.0 if charge is None else max(charge, 0) / size,
        discharge_share=1.0 if discharge is None else max(-discharge, 0) / size,
        charge_efficiency=row["charge_efficiency"],
        discharge_efficiency=row["discharge_efficiency"],
        self_discharge_per_h=row["self_discharge_per_h"],
        standby_loss=row.first("standby_loss", 0.0),
        min_soc=min_soc,
        max_soc=row["max_soc"],
        cost_per_mwh=row.first("cost_per_mwh", 0.0),
        min_duration_h=least_h,
    )
