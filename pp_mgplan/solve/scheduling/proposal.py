"""A unit commitment for any design, and its cost, by dynamic programming on the merit orders."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from ...milp.matrices import FEASIBLE, Matrices
from ...milp.threads import map_in_threads
from ...study.arrays import Floats, Ints
from .. import settings
from ..assembly import Year
from .dynamic_programming import AggregateStorage, DynamicProgramme
from .merit_order import MeritOrder
from .windows import cut_periods


@dataclass(frozen=True, eq=False)
class Proposal:
    columns: Ints
    online: Floats  # the proposed values of those columns
    cost: float  # of a year's operation, up to a constant, with a high penalty on any shortfall


class Proposer:
    """Proposes a commitment for one modelled year, or for one in `every` of its stretches."""

    def __init__(
        self, year: Year, problem: Matrices, x: Floats, duals: Floats, every: int = 1
    ) -> None:
        """`x` and `duals` solve `problem` for one design, with commitment relaxed."""
        self._master, self._timeline = year.master, year.master.study.timeline
        segments = cut_periods(self._timeline)
        # A sample omits the last stretch, whose different length would need its own recursion.
        self._segments = (
            segments[every // 2 : -1 : every] if 1 < every < len(segments) else segments
        )
        self._steps = np.concatenate(self._segments)
        self._order = MeritOrder(year, problem, x, duals, self._steps)
        self._engines = [unit for unit in year.master.study.units if unit.committed]
        self._hours = year.share * self._timeline.weight_h.mean() / year.master.program.cost_scale
        stored, size = x[self._order.energy].sum(axis=0), self._aggregate_storage(x).size
        self._levels = settings.CHARGE_LEVELS[bool(size > settings.SMALL_STORE)]
        self._state_of_charge = (
            stored / self._timeline.duration_h / size if size else 0.5 + stored * 0
        )

    def propose(self, design: Floats) -> Proposal | None:
        """Return the commitment for `design`, or None if it has too many configurations.

        Each stretch begins and ends at the state of charge that the relaxed solution has there.
        """
        timeline, counts = self._timeline, self._master.engine_counts(self._in_mw(design))
        if math.prod(count + 1 for count in counts) > settings.MOST_RECURSION_CONFIGURATIONS:
            return None
        online = np.array(list(product(*(range(count + 1) for count in counts))), dtype=float)
        starts = (online - online[:, None]).clip(0) @ [unit.start_cost for unit in self._engines]
        starts *= self._hours / timeline.duration_h
        storage, price = self._aggregate_storage(design), self._engine_price()
        recursion = DynamicProgramme(
            self._order.options(design, online, price), storage, starts, price, self._levels
        )

        lengths, stored = (
            np.array([len(segment) for segment in self._segments]),
            storage.size * self._state_of_charge,
        )
        firsts = lengths.cumsum() - lengths
        places = [
            firsts[lengths == length, None] + np.arange(length) for length in np.unique(lengths)
        ]
        before, after = stored[timeline.previous[self._steps]], stored[self._steps]
        schedules = map_in_threads(
            lambda at: recursion.solve(at, before[at[:, 0]], after[at[:, -1]]), places
        )
        chosen = np.zeros(len(self._steps), dtype=np.int64)
        for at, schedule in zip(places, schedules, strict=True):
            chosen[at] = schedule.configuration
        cost = sum(part.cost + settings.FIRM_MARKUP * price * part.missed for part in schedules)
        share = timeline.weight_h[self._steps].sum() / timeline.weight_h.sum()
        return Proposal(self._order.online[:, self._steps], online[chosen].T, cost / share)

    def _in_mw(self, x: Floats) -> Floats:
        return x * self._master.program.scale[: len(x)]

    def _engine_price(self) -> float:
        """Return the cost of the typical power for one step, at the highest full-load price."""
        study, prices = self._master.study, []
        for unit in self._engines:
            full = np.full(1, unit.size_mw)
            prices.append(unit.cost.hourly(full, np.ones(1), full)[0] / unit.size_mw)
        return float(max(*prices, study.price_scale) * study.power_scale * self._hours)

    def _aggregate_storage(self, design: Floats) -> AggregateStorage:
        hours, value, figures = self._timeline.duration_h, self._in_mw(design), []
        for model in self._master.units:
            if store := model.unit.store:
                mw, mwh = (
                    sized.values(value)[0]
                    for sized in (model.sizing.size_mw, model.sizing.size_mwh)
                )
                kept = (1 - store.self_discharge_per_h) ** hours
                size = mwh * (store.max_soc - store.min_soc) / hours
                leak = mw * store.standby_loss + mwh * store.min_soc * (1 - kept) / hours
                figures.append((size, leak, *store.mean_efficiencies, kept))
        table = np.reshape(figures, (-1, 5))
        size, leak = table[:, :2].sum(axis=0) / self._master.study.power_scale
        if size < FEASIBLE:
            return AggregateStorage(0.0, 1.0, 1.0, 1.0, 0.0)
        charging, discharging, kept = np.average(table[:, 2:], axis=0, weights=table[:, 0])
        return AggregateStorage(size, charging, discharging, kept, leak)
