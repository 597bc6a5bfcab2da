"""The arithmetic of cash flows. Year 0 is the start, and all else is paid at a year's end."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from ..net.results.tables import Tables
from ..study.arrays import Floats
from ..study.costs import NOT_PAID
from ..study.horizon import purchases


def yearly_costs(tables: Tables, years: int) -> pd.DataFrame:
    """A column for each item, a row for each year. Salvage is straight-line, and negative."""
    once = np.zeros((3, years + 1))
    for build in tables["build"].to_dict("records"):
        once += build["capex"] * purchases(
            build.get("build_year", 0), build["lifetime_years"], years
        )
    columns = dict(zip(("capital", "replacement", "salvage"), once, strict=True))
    by_year = tables.get("year", pd.DataFrame())
    for item, cost in tables["cost"][["item", "annual_cost"]].to_numpy():
        if item not in NOT_PAID:
            columns[item] = np.r_[0, by_year.get(item, np.full(years, cost))]
    return pd.DataFrame(columns)


def discounted(flows: Floats, rate: float) -> Floats:
    return flows / (1 + rate) ** np.arange(len(flows))


def internal_rate(savings: Floats) -> float:
    """The highest rate at which the savings repay the outlay; NaN if there is none."""

    def worth(rate: float) -> float:
        return float(discounted(savings, rate).sum())

    savings = savings[
        (np.abs(savings) > 1e-6 * np.abs(savings).max()).argmax() :
    ]  # from the first build
    rates = np.geomspace(1e-2, 1e6, 800) - 1
    with np.errstate(all="ignore"):
        paying = np.flatnonzero([worth(rate) >= 0 for rate in rates])
        if savings[0] >= 0 or not len(paying) or paying[-1] == len(rates) - 1:
            return math.nan
        return float(brentq(worth, rates[paying[-1]], rates[paying[-1] + 1], xtol=1e-12))


def payback_years(savings: Floats) -> float:
    """When the sum of the savings turns positive for good; NaN if it does not."""
    total = np.cumsum(savings)
    owing = np.flatnonzero(total < -1e-9 * np.abs(savings).max())
    if not len(owing) or owing[-1] == len(total) - 1:
        return math.nan
    return float(owing[-1] - total[owing[-1]] / savings[owing[-1] + 1])
