"""The outages of `ThermalN1` as a table, and what they show in words."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ...study.thermal import ThermalSecurity
from .duration import span
from .tables import Tables, table
from .wording import Wording

TABLE = "thermal_outage"  # only a plan with `ThermalN1` has it
_LAYOUT: dict[str, type] = {
    "et": object,
    "element": np.int64,
    "worst_step": np.int64,
    "supply_mw": float,
    "shed_mwh": float,
}
_NAMED = 6  # so many excluded elements are named


def thermal_outage_tables(security: ThermalSecurity, flows: pd.DataFrame) -> Tables:
    """`flows` is the table `thermal`. An outage that loses nothing is worst where the element
    supplies most."""
    supply = flows.groupby(["et", "element", "step"])["p_mw"].max().clip(lower=0)
    by_element = {name: own.to_numpy() for name, own in supply.groupby(level=["et", "element"])}
    rows = []
    for name, lost_mwh in security.lost_mwh.items():
        mw = by_element.get(name, 0 * lost_mwh)
        rows.append(
            (*name, (lost_mwh if lost_mwh.any() else mw).argmax(), mw.max(), lost_mwh.max())
        )
    return {TABLE: table(rows, _LAYOUT)}


def thermal_outages(tables: Tables) -> pd.DataFrame:
    """One row for each element, with the worst of all modelled years, and the worst first."""
    rows = tables.get(TABLE, table([], _LAYOUT))
    worst = rows.sort_values(["shed_mwh", "supply_mw"], ascending=False, kind="stable")
    return worst.drop_duplicates(["et", "element"])


def thermal_verdict(tables: Tables, asked: dict[str, Any], words: Wording) -> tuple[str, str]:
    """What `ThermalN1` with the arguments `asked` has shown, and what it leaves out."""
    count = len(thermal_outages(tables))
    shown = f"Critical load is served for {span(asked['hours'])} from any step, in "
    shown += f"each of {count} outages" if count > 1 else "the one outage"
    shown += " of an engine, converter, tank or pipe."
    if not count:
        shown = "No engine, converter, tank or pipe that could fail stands in this plan."
    names = [words.element(et, k) for et, k in asked["exclude"][:_NAMED]]
    names += ["others"] * (len(asked["exclude"]) > _NAMED)
    left = f"the loss of {', '.join(names)}; " * bool(names)
    if len(tables["draw"]) or tables["thermal"]["dumped_mw"].notna().any():
        left += "the loss of a line, an external grid or another source of electricity; "
    left += "forecast errors; " * bool(len(tables["error"]) or len(tables["worst_case"]))
    left += "the supply of fuel; and the electricity for pumps and burners."
    return shown, left.replace("; and", ", and" if left.count(";") == 1 else "; and")
