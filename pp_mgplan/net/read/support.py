"""A unit's columns on frequency response."""

from __future__ import annotations

from dataclasses import replace

from ...study.support import Support
from ..inputs.rows import Row

_BARRED = {
    "droop": ("inertia_h_s", "damping_pu"),
    "grid_feeding": ("inertia_h_s", "damping_pu", "droop_pu"),
}


def read_support(row: Row, rating: float, dispatchable: bool) -> Support:
    """`rating` is the MVA that the columns refer to, for each MW of a dispatchable unit."""
    inertia, damping = 2 * row["inertia_h_s"] * rating, row["damping_pu"] * rating
    gain = rating / row["droop_pu"] if row["droop_pu"] else 0.0
    if row.table == "gen":
        delay_s = row["turbine_time_s"]
        prompt = gain * (row["turbine_fraction"] if delay_s else 1)
        support = Support(inertia, damping, 0.0, prompt, gain - prompt, delay_s or 1.0)
    else:
        _check_control(row)
        support = Support(inertia=inertia, prompt=damping + gain)
    if row.table == "sgen":
        energy = row["dc_link_s"] * rating
        support = replace(support, link_energy_s=energy, deloading=row["deloading"])
    if support.controlled and not dispatchable:
        column = next(name for name in ("droop_pu", "inertia_h_s", "damping_pu") if row[name])
        cause = "a unit that follows its profile holds no headroom"
        row.fault(column, cause, "Set controllable=True or give it a cost_per_mwh")
    return support


def _check_control(row: Row) -> None:
    control = row["converter_control"]
    needed = {"droop": "droop_pu", "virtual_synchronous": "inertia_h_s"}.get(control)
    if needed and not row[needed]:
        row.fault(needed, f"a {control} converter needs it", "Give a value above 0")
    for name in (name for name in _BARRED.get(control, ()) if row[name]):
        row.fault(name, f"a {control} converter has none", "Clear it, or change converter_control")
