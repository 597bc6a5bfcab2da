"""A multi-year horizon: the years that are modelled, their weights, and the cost of a build.

Years count from 0. Capital is paid at the start of its year, and all other costs at the end of
theirs. Present values are levelised into an equivalent annual cost over the horizon.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from .arrays import Floats
from .study import Study

PROJECT_YEARS = 20  # the usual length of a project without a horizon


def purchases(built: int, life: float, years: int) -> Floats:
    """Return the cash flows of an asset with a price of 1, at the times 0 to `years`.

    The rows are capital, replacement and salvage. The asset is replaced whenever its life ends, and
    its remaining share of life is credited at the end of the horizon.
    """
    flows, span = np.zeros((3, years + 1)), years - built
    lives = max(math.ceil(span / life - 1e-9), 1)
    flows[0, built] = 1
    bought = np.minimum(np.floor(np.arange(span + 1) / life + 1e-9) + 1, lives)
    flows[1, built + 1 :] = np.diff(bought)
    flows[2, -1] = -max(lives - span / life, 0)
    return flows


def health(degradation: float, life: float, built: int, year: int) -> float:
    """Return the share of the capacity that is left in `year`. A replacement restores all."""
    age = year - built
    return (1 - degradation) ** (age - math.floor(age / life + 1e-9) * life)


@dataclass(frozen=True, eq=False)
class Horizon:
    years: int
    rate: float
    build_years: tuple[int, ...]
    modelled: tuple[int, ...]
    blend: Floats  # (years, modelled): weights that interpolate between the modelled years

    @classmethod
    def of(cls, study: Study) -> Horizon:
        """Choose the years to model.

        Events are builds, retirements and replacements. Between two events the net changes only
        gradually, so the first and last year are modelled, and others at most `year_step` apart.
        One year is enough if nothing changes.
        """
        options, years = study.options, int(study.options.horizon_years or 1)
        ageing = [asset.ageing for asset in study.assets] + [u.ageing for u in study.fixed_units]
        events = {0, *options.build_years, *(entry.retire_year for entry in ageing)}
        for asset in study.assets:
            if asset.investment and asset.ageing.degradation:
                for built in options.build_years:
                    renewed = purchases(built, asset.investment.lifetime_years, years)[1]
                    events.update(np.flatnonzero(renewed).tolist())
        rates = options.load_growth, options.fuel_escalation, options.price_escalation
        drifts = any(rates) or any(entry.degradation for entry in ageing)
        modelled: list[int] = []
        blend = np.zeros((years, years))
        for first, end in pairwise([*sorted(int(e) for e in events if e < years), years]):
            count = math.ceil((end - 1 - first) / options.year_step) + 1 if drifts else 1
            chosen = np.linspace(first, end - 1, count).round().astype(int)
            for year in chosen:
                blend[first:end, year] = np.interp(
                    np.arange(first, end), chosen, 1.0 * (chosen == year)
                )
            modelled += chosen.tolist()
        rate = options.discount_rate
        return cls(years, rate, options.build_years, tuple(modelled), blend[:, modelled])

    @cached_property
    def _levelised(self) -> Floats:
        """The equivalent annual cost of a payment of 1 at each time."""
        present = (1 + self.rate) ** -np.arange(self.years + 1.0)
        return present / present[1:].sum()

    @cached_property
    def shares(self) -> Floats:
        """The weight of each modelled year in the annual cost. The weights sum to 1."""
        return self._levelised[1:] @ self.blend

    def level_cost(self, built: int, life: float) -> float:
        """Return the equivalent annual cost for a price of 1, with replacements and salvage."""
        return float(purchases(built, life, self.years).sum(axis=0) @ self._levelised)
