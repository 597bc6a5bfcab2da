"""The arithmetic of cash flows. Year 0 is the start, and all else is paid at a year's end."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from ..study.arrays import Floats

FOR_RISK = ("risk_premium", "worst_case", "forecast_errors")  # these only steer the choice
NOT_PAID = ("capital", *FOR_RISK)  # each year


def yearly_costs(builds: pd.DataFrame, costs: pd.DataFrame, years: int) -> pd.DataFrame:
    """A column for each item, a row for each year. Salvage is straight-line, and negative."""
    capital, replacement, salvage = np.zeros((3, years + 1))
    for capex, life in zip(builds["capex"], builds["lifetime_years"], strict=True):
        lives = max(math.ceil(years / life - 1e-9), 1)
        bought = np.minimum(np.floor(np.arange(years + 1) / life + 1e-9) + 1, lives)
        capital[0] += capex
        replacement[1:] += capex * np.diff(bought)
        salvage[-1] -= capex * max(lives - years / life, 0)
    running = np.r_[0, np.ones(years)]
    items = dict(zip(costs["item"], costs["annual_cost"], strict=True))
    columns = {"capital": capital, "replacement": replacement, "salvage": salvage}
    return pd.DataFrame(
        columns | {k: cost * running for k, cost in items.items() if k not in NOT_PAID}
    )


def discounted(flows: Floats, rate: float) -> Floats:
    return flows / (1 + rate) ** np.arange(len(flows))


def internal_rate(savings: Floats) -> float:
    """The highest rate at which the savings repay the outlay; NaN if there is none."""

    def worth(rate: float) -> float:
        return float(discounted(savings, rate).sum())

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
