"""For how long the load is carried after each outage, and how to say it."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...physics.endurance import RemainingAssets, hours_carried
from ...study.outages import ContingencyResult, Sustained
from ...study.solution import Solution
from ...study.study import Study
from .tables import Tables
from .wording import Wording

HORIZON_H = 24.0


def duration(
    study: Study, solution: Solution, survival: ContingencyResult, sustained: Sustained | None
) -> tuple[float, float]:
    """The hours for which load is carried after an outage, and the MWh lost within `sustain_h`.

    Both are for the worst step at which it could begin. Load that is shed at once is left out.
    """
    if survival.outage.et == "island":
        return np.nan, np.nan
    most_h = max(HORIZON_H, sustained.hours if sustained else 0)
    hours = _by_balance(study, solution, survival, most_h)
    if not sustained:
        return hours, np.nan
    if shed_mwh := sustained.shed_mwh[survival.outage].max():
        return min(hours, sustained.hours), shed_mwh
    return max(hours, sustained.hours), 0.0


def _by_balance(
    study: Study, solution: Solution, survival: ContingencyResult, most_h: float
) -> float:
    """The hours carried, up to `most_h`, by an energy balance of what is left in each island."""
    outage, design, operation = survival.outage, solution.design, survival.response.operation
    count, built = design.count.copy(), design.built.copy()
    count[list(outage.units)] -= 1
    if not any(
        n > 0 and (unit.store or unit.max_mwh_per_day < np.inf)
        for unit, n in zip(study.units, count, strict=True)
    ):
        return most_h
    grid = study.grid.without_circuit(outage.branches)
    closed = grid.closed(built)
    closed[survival.closed] = True
    left = RemainingAssets(
        replace(design, count=count.clip(0)),
        grid.islands(closed),
        ~np.isin(np.arange(len(study.connections)), outage.connections),
        np.isin(np.arange(len(study.fixed_units)), outage.fixed_units),
    )
    floor = [unit.store.min_soc if unit.store else 0 for unit in study.units] * design.size_mwh
    usable = (np.nan_to_num(solution.opening_mwh) - floor[:, None]).clip(0)
    need = operation.demand.real * (1 - operation.shed) * ~study.interruptible[:, None]
    return float(hours_carried(study, left, usable, need, most_h).min())


def loses_load(outages: pd.DataFrame) -> pd.Series:
    """For each outage, whether it loses load at once, within `sustain_h`, or under errors."""
    return (outages.filter(["shed_mw", "sustain_shed_mwh", "error_shed_mw"]) > 0).any(axis=1)


def span(hours: float) -> str:
    return f"{60 * hours:.0f} min" if 0 < hours < 1 else f"{hours:.3g} h"


def how_long(tables: Tables, n1: dict[str, Any], words: Wording) -> tuple[str, bool]:
    """For how long the verdict on outages holds, and whether that leaves no reservation."""
    outages = tables["contingency"][tables["contingency"]["et"] != "island"]
    if asked := n1.get("sustain_h"):
        text = f"Each outage was followed for {span(asked)} with the element still out."
        kept = not (outages["sustain_shed_mwh"] > 0).any()
    elif (tables["source"]["et"] == "storage").any():
        text = f"The verdict covers the first {span(n1['hold_h'])} after an outage."
        kept = False
    else:
        text, kept = "No response draws on storage, so it holds while the element is out.", True
    if "sustained_h" not in outages:  # the plan was saved without this column
        return text, kept
    if (at_once := outages["forced_mw"] > 0).all():
        return "Each outage loses load at once.", False
    worst = outages.loc[outages.loc[~at_once, "sustained_h"].idxmin()]
    text += " This applies to the outages that lose no load at once." * bool(at_once.any())
    if worst["sustained_h"] >= HORIZON_H:
        more = f" With the other units started, supply lasts {span(worst['sustained_h'])} or more."
        return (text, kept) if kept or asked else (text + more, True)
    text += f" Even with all other units started, load can be lost {span(worst['sustained_h'])}"
    text += f" after the outage of {words.element(worst['et'], worst['element'])}."
    return text, kept and bool(asked)
