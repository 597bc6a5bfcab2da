"""Many years: which of them are modelled, what each weighs, and what a build costs over them.

Years count from 0. Capital is paid at the start of its year, and all else at a year's end.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from .arrays import Floats
from .study import Study


def purchases(built: int, life: float, years: int) -> Floats:
    """(capital, replacement, salvage; times 0 to `years`) for a price of 1.

    It is bought again whenever its life ends, and the share of life that is left is credited.
    """
    flows, span = np.zeros((3, years + 1)), years - built
    lives = max(math.ceil(span / life - 1e-9), 1)
    flows[0, built] = 1
    bought = np.minimum(np.floor(np.arange(span + 1) / life + 1e-9) + 1, lives)
    flows[1, built + 1 :] = np.diff(bought)
    flows[2, -1] = -max(lives - span / life, 0)
    return flows


def health(degradation: float, life: float, built: int, year: int) -> float:
    """The share of its size that is left. A replacement is as good as new."""
    age = year - built
    return (1 - degradation) ** (age - math.floor(age / life + 1e-9) * life)


@dataclass(frozen=True, eq=False)
class Horizon:
    years: int
    rate: float
    build_years: tuple[int, ...]
    modelled: tuple[int, ...]
    blend: Floats  # (years, modelled): each year as a mix of the modelled ones around it

    @classmethod
    def of(cls, study: Study) -> Horizon:
        """Between two events the net only drifts, so both ends are modelled and some between."""
        options, years = study.options, int(study.options.horizon_years or 1)
        ageing = [own.ageing for own in study.assets] + [own.ageing for own in study.fixed_units]
        events = {0, *options.build_years, *(own.retire_year for own in ageing)}
        for asset in study.assets:
            if asset.investment and asset.ageing.degradation:
                for built in options.build_years:
                    renewed = purchases(built, asset.investment.lifetime_years, years)[1]
                    events.update(np.flatnonzero(renewed).tolist())
        rates = options.load_growth, options.fuel_escalation, options.price_escalation
        drifts = any(rates) or any(own.degradation for own in ageing)
        modelled: list[int] = []
        blend = np.zeros((years, years))
        for first, end in pairwise([*sorted(int(e) for e in events if e < years), years]):
            count = math.ceil((end - 1 - first) / options.year_step) + 1 if drifts else 1
            own = np.linspace(first, end - 1, count).round().astype(int)
            for year in own:
                blend[first:end, year] = np.interp(np.arange(first, end), own, 1.0 * (own == year))
            modelled += own.tolist()
        rate = options.discount_rate
        return cls(years, rate, options.build_years, tuple(modelled), blend[:, modelled])

    @cached_property
    def _worth(self) -> Floats:
        """Of 1 paid at each time, as a level payment in every year."""
        present = (1 + self.rate) ** -np.arange(self.years + 1.0)
        return present / present[1:].sum()

    @cached_property
    def shares(self) -> Floats:
        """By modelled year; they sum to 1."""
        return self._worth[1:] @ self.blend

    def level_cost(self, built: int, life: float) -> float:
        """Of a price of 1, with its replacements and salvage."""
        return float(purchases(built, life, self.years).sum(axis=0) @ self._worth)
