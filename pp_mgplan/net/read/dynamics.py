"""The columns that only a time-domain simulation reads."""

from __future__ import annotations

import math

from ...study.dynamics import PROTECTIONS, Composition, Dynamics, Stage
from ..inputs.rows import Row

_POWER_FACTOR = 0.8  # of a machine without sn_mva


def read_dynamics(row: Row, rated_mva: float | None, power: complex, per: float = 1.0) -> Dynamics:
    """`power` is the most that the unit gives, and its rating is stated for each `per`."""
    if row.table != "gen":
        return Dynamics(
            (rated_mva or abs(power) or per) / per,
            max_current=row["max_current_pu"],
            reactive_gain=row["reactive_gain_pu"],
            feeding=row["converter_control"] == "grid_feeding",
            envelope=tuple(
                Stage(protection, threshold, delay_s)
                for protection in PROTECTIONS
                for threshold, delay_s in row[protection.column] or ()
            ),
        )
    usual = Dynamics()
    xdss = row["xdss_pu"] or usual.xdss * row.first("xds_pu", usual.xds) / usual.xds
    xds = row.first("xds_pu", usual.xds * xdss / usual.xdss)
    xd = row.first("xd_pu", max(usual.xd, 2 * xds))
    xq = row.first("xq_pu", max(usual.xq * xd / usual.xd, xds))
    for name, value, least in (("xds_pu", xds, xdss), ("xd_pu", xd, xds), ("xq_pu", xq, xdss)):
        if value < least:
            cause = f"{value:g} is below the quicker reactance of {least:g}"
            row.fault(name, cause, "Give xdss_pu, xds_pu and xd_pu in rising order")
    rating = rated_mva or abs(power.real) / _POWER_FACTOR or abs(power) or per
    at_once = row["turbine_fraction"] if row["turbine_time_s"] else 1.0
    times, field = (
        (row["field_time_s"], row["governor_time_s"]),
        (row["avr_gain_pu"], row["max_field_pu"]),
    )
    return Dynamics(rating / per, xdss, xds, xd, xq, *times, *field, prompt_share=at_once)


def most_reactive(*limits: float) -> float:
    return max((abs(limit) for limit in limits if math.isfinite(limit)), default=0.0)


def read_composition(row: Row) -> Composition:
    if row.table != "load":
        return Composition(motor_share=float(row.table == "motor"))
    exponents = []
    for way, usual in (("p", Composition.p_exponent), ("q", Composition.q_exponent)):
        current, impedance = (row.first(f"const_{part}_{way}_percent", 0) for part in "iz")
        exponents.append(row.first(f"{way}_exponent", (current + 2 * impedance) / 100 or usual))
    return Composition(row["motor_share"], *exponents)
