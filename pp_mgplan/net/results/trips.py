"""The converters that trip in a simulation, as a table and in words."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...study.arrays import Ints
from ...study.dynamics import NO_TRIP, RideThroughResult
from ...study.solution import Solution
from ...study.study import Study
from .tables import Tables, table
from .wording import Wording

_LAYOUT: dict[str, type] = {"step": np.int64, "et": object, "element": np.int64}
_LAYOUT |= {"time_s": float, "cause": object, "p_mw": float}
_MOST_NAMED = 4  # trips in a sentence


def trip_table(
    study: Study, solution: Solution, ride: RideThroughResult, steps: Ints
) -> pd.DataFrame:
    """One row for each element that trips. `ride` has one state for each of `steps`."""
    operation, rows = solution.operation, []
    power = np.vstack([operation.power, operation.fixed_power]).real
    for k, state in np.argwhere(ride.trip_stage != NO_TRIP).tolist():
        source, step, time_s = study.sources[k], steps[state], ride.trips_s[k, state]
        count = max(round(operation.online[k, step]), 1) if k < len(study.units) else 1
        p_mw = power[k, step] / count * (-1 if source.et == "storage" else 1) + 0.0
        cause = source.dynamics.envelope[ride.trip_stage[k, state]].protection.cause
        time_s = time_s if math.isfinite(time_s) else math.nan
        rows += [(step, source.et, own, time_s, cause, p_mw) for own in source.elements[:count]]
    return table(rows, _LAYOUT).sort_values(["step", "time_s"], kind="stable", ignore_index=True)


def stored_trips(tables: Tables) -> pd.DataFrame:
    """A net holds this table only if something trips."""
    return tables["trip"] if "trip" in tables else table([], _LAYOUT)


def trip_sentence(trip: Mapping[Any, Any], words: Wording) -> str:
    time_s = trip["time_s"]
    when = "after the simulated time" if math.isnan(time_s) else f"at {time_s:.3g} s"
    return f"{words.element(trip['et'], trip['element'])} trips on {trip['cause']} {when}"


def who_trips(trips: pd.DataFrame, words: Wording) -> str:
    """As in "PV 0 on undervoltage, storage 1 on RoCoF"."""
    found = trips[["et", "element", "cause"]].drop_duplicates().to_numpy()
    named = [f"{words.element(et, element)} on {cause}" for et, element, cause in found]
    more = f" and {len(named) - _MOST_NAMED} more" * (len(named) > _MOST_NAMED)
    return ", ".join(named[:_MOST_NAMED]) + more
