"""The steps that are modelled, and the profiles' values at them."""

from __future__ import annotations

import math
from calendar import monthrange
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .arrays import Floats, Ints
from .errors import Violation

HOURS_PER_YEAR = 8760.0


@dataclass(frozen=True, eq=False)
class Timeline:
    """Steps in periods. Each period repeats, so its last step comes before its first."""

    times: tuple[str, ...]
    period: Ints
    duration_h: float
    weight_h: Floats  # hours of the year that a step stands for
    profiles: Mapping[str, Floats]
    calendar: tuple[int, ...] = ()  # the period that stands for each day of the series
    dates: tuple[str, ...] = ()  # of those days

    def __len__(self) -> int:
        return len(self.times)

    @cached_property
    def steps(self) -> Ints:
        return np.arange(len(self))

    @cached_property
    def periods(self) -> list[Ints]:
        return np.split(self.steps, np.flatnonzero(np.diff(self.period)) + 1)

    @cached_property
    def previous(self) -> Ints:
        return np.concatenate([np.roll(steps, 1) for steps in self.periods])

    @cached_property
    def days(self) -> list[Ints]:
        """Each period cut into runs of 24 hours; the last may be shorter."""
        runs = []
        for steps in self.periods:
            day = np.floor(np.arange(len(steps)) * self.duration_h / 24 + 1e-9)
            runs += np.split(steps, np.flatnonzero(np.diff(day)) + 1)
        return runs

    @cached_property
    def months(self) -> list[tuple[Ints, float]]:
        """The steps that stand for each month, and how many of a year's twelve it counts for."""
        steps: dict[str, set[int]] = defaultdict(set)
        hours: Counter[str] = Counter()
        spans = zip(self.dates, (self.periods[k] for k in self.calendar), strict=True)
        for time, own in (
            spans if self.calendar else zip(self.times, self.steps[:, None], strict=True)
        ):
            steps[time[:7]].update(own.tolist())
            hours[time[:7]] += len(own)
        shares = [hours[month] / monthrange(int(month[:4]), int(month[5:]))[1] for month in steps]
        return [
            (np.array(sorted(own)), 12 * share / sum(shares))
            for own, share in zip(steps.values(), shares, strict=True)
        ]

    def values(self, source: str | float | None) -> Floats:
        """A profile by name, or a constant; no source means 1."""
        if isinstance(source, str):
            return self.profiles[source]
        return np.full(len(self), 1.0 if source is None else source)

    def ahead(self, starts: Ints, count: int) -> Ints:
        """(starts, count): each and the steps that follow it, around its period."""
        first, length = np.array([(steps[0], len(steps)) for steps in self.periods])[
            self.period[starts]
        ].T
        return first[:, None] + ((starts - first)[:, None] + np.arange(count)) % length[:, None]

    def starts(self, online: Floats) -> float:
        """How often in a year a unit comes online."""
        started = np.maximum(online - online[self.previous], 0)
        return float(started @ self.weight_h) / self.duration_h

    def steps_in(self, hours: float) -> int:
        return math.ceil(hours / self.duration_h - 1e-9)

    def summarise(self, violations: Iterable[Violation]) -> list[Violation]:
        """The worst violation of each limit, with its time and how often it occurs."""
        groups: dict[tuple[object, ...], list[Violation]] = {}
        for found in violations:
            groups.setdefault((found.setting, found.kind, found.et, found.element), []).append(
                found
            )
        worst = []
        for group in groups.values():
            found = max(group, key=lambda entry: entry.amount)
            if found.step is not None:
                when = f" at step {found.step} ({self.times[found.step]})"
                if (others := len({entry.step for entry in group}) - 1) > 0:
                    when += f" and {others} more step{'s' * (others > 1)}"
                found = replace(found, text=found.text + when)
            worst.append(found)
        return sorted(worst, key=lambda entry: (entry.kind, -entry.amount))
