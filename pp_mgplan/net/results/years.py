"""Joining the result tables of several modelled years into one plan's, and splitting them."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from ...study.arrays import Floats
from ...study.errors import InputError, Problem
from .tables import SOURCE_FIGURES, Tables

_ELEMENT = ["et", "element"]
_OF_OUTAGES = ("outage", "response", "response_unserved")
_BY_YEAR = ("outage", "emission", "standing", "step", "feeder")


def joined(years: Mapping[int, Tables], shares: Floats) -> Tables:
    """Steps and periods are numbered through all years, and annual figures weighted by `shares`."""
    parts = [
        _placed(tables, year, k, share)
        for k, ((year, tables), share) in enumerate(zip(years.items(), shares, strict=True))
    ]
    found = {}
    for name in dict.fromkeys(name for part in parts for name in part):
        frames = [part[name] for part in parts if name in part]
        filled = [frame for frame in frames if len(frame)]
        found[name] = pd.concat(filled or frames[:1], ignore_index=True)
    if "contingency" in found:
        found |= _outages(found, [len(part.get("contingency", ())) for part in parts], parts)
    if "trajectory" in found:
        curves = [part["trajectory"] for part in parts]
        found["trajectory"] = max(curves, key=lambda curve: np.ptp(curve["f_hz"]))
    for name in (name for name in ("error", "feeder_part") if name in found):
        found[name] = found[name].drop_duplicates(ignore_index=True)
    if "bus_dc" in found:
        found["bus_dc"] = _grouped(found["bus_dc"], ["bus_dc"], "max", min_vm_pu="min")
    if "scenario" in found:
        found["scenario"] = _grouped(found["scenario"], ["name"], "sum", probability="first")
    bus = {name: "min" if name == "min_vm_pu" else "max" for name in found["bus"].columns[1:]}
    kept = dict.fromkeys(("bus", "new", "renewable", "carrier", "size_mw", "size_mwh"), "last")
    return found | {
        "profile": found["profile"].reindex(found["step"].index),
        "cost": _grouped(found["cost"], ["item"], "sum"),
        "source": _grouped(found["source"], _ELEMENT, lambda v: v.sum(min_count=1), **kept),
        "bus": _grouped(
            found["bus"], ["bus"], "max", **bus | {"mean_linear_error_percent": "mean"}
        ),
        "branch": _grouped(found["branch"], _ELEMENT, "max"),
    }


def _grouped(frame: pd.DataFrame, keys: list[str], usually: Any, **own: str) -> pd.DataFrame:
    ways = {name: own.get(name, usually) for name in frame if name not in keys}
    return frame.groupby(keys, sort=False, as_index=False).agg(ways)[list(frame)]


def _placed(tables: Tables, year: int, rank: int, share: float) -> Tables:
    steps = tables["step"]
    offsets = dict.fromkeys(("step", "worst_step"), rank * len(steps))
    offsets["period"] = rank * steps["period"].nunique()
    weighted = {
        "step": ["weight_h"],
        "cost": ["annual_cost"],
        "source": list(SOURCE_FIGURES[2:]),
        "scenario": ["annual_cost", "unserved_mwh"],
        "contingency": ["mean_shed_mw"],
        "worst_case": ["extra_cost", "signalled_cost", "bound", "unserved_mwh"],
    }
    found = {}
    for name, frame in tables.items():
        changes = {column: frame[column] * share for column in weighted.get(name, ())}
        if name != "profile":  # its columns have the user's names
            changes |= {key: frame[key] + by for key, by in offsets.items() if key in frame}
        found["standing" if name == "build" else name] = frame.assign(**changes)
    found["standing"] = found["standing"][[*_ELEMENT, "bus", "size_mw", "size_mwh"]]
    return found | {name: found[name].assign(year=year) for name in _BY_YEAR if name in found}


def _outages(found: Tables, counts: list[int], parts: list[Tables]) -> Tables:
    """An element's outage is one row, with the worst of all years."""
    rows = found["contingency"]
    number = rows.groupby(_ELEMENT, sort=False).ngroup()
    stress = rows["max_loading_percent"].fillna(0) / 100 - 20 * rows["min_vm_pu"].fillna(1)
    worst = rows.assign(stress=stress).sort_values(["shed_mw", "stress"], kind="stable")
    ways = {"worst_step": "last", "min_vm_pu": "min", "mean_shed_mw": "sum", "sustained_h": "min"}
    merged = _grouped(worst.drop(columns="stress"), _ELEMENT, "max", **ways)
    tables = {"contingency": rows[_ELEMENT].drop_duplicates().merge(merged)}
    firsts = np.cumsum([0, *counts])[:-1]
    for name in _OF_OUTAGES:
        before = np.repeat(firsts, [len(part.get(name, ())) for part in parts])
        outage = number.to_numpy()[found[name]["outage"].to_numpy() + before]
        tables[name] = found[name].assign(outage=outage)
    return tables


def modelled_years(tables: Tables) -> list[int]:
    """The years that were dispatched. The list is empty for a plan of one typical year."""
    return tables["step"]["year"].unique().tolist() if "year" in tables["step"] else []


def year_of(tables: Tables, step: int) -> int | None:
    return int(tables["step"].at[step, "year"]) if "year" in tables["step"] else None


def first_step(tables: Tables, year: Any) -> int:
    known = modelled_years(tables)
    if not isinstance(year, Integral) or year not in known:
        remedy = f"Use one of {', '.join(map(str, known))}" if known else "Plan with horizon_years"
        raise InputError(Problem("plan", None, "year", f"year {year!r} is not modelled", remedy))
    return int((tables["step"]["year"] < year).sum())


def of_year(tables: Tables, year: Any) -> Tables:
    """The tables of one modelled year as if it had been planned alone, for an evaluation."""
    first, count = first_step(tables, year), len(tables["step"]) // len(modelled_years(tables))
    found = dict(tables)
    for name, frame in tables.items():
        if "step" in frame and name not in ("profile", "added_day", "violation"):
            own = frame[frame["step"].between(first, first + count - 1)]
            found[name] = own.assign(step=own["step"] - first).reset_index(drop=True)
    return found | {"build": tables["standing"][tables["standing"]["year"] == year]}


def totals(builds: pd.DataFrame) -> pd.DataFrame:
    """One row for each element, summed over its stages. `build_year` is that of the first."""
    if "build_year" not in builds:
        return builds
    first = dict.fromkeys(("bus", "lifetime_years", "build_year"), "first")
    return _grouped(builds, _ELEMENT, lambda values: values.sum(min_count=1), **first)
