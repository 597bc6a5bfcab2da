"""Whether the plan should avoid a trip, or withstand it."""

from __future__ import annotations

import numpy as np

from ....physics.transient.start import forms_grid
from ....study.arrays import Flags, Floats
from ....study.dynamics import Fault, RideThroughResult
from ....study.study import Study

_OPTIONS = 4
_FURTHEST_MW = 1e30  # stands for any distance that cannot be gone
_MOST_NAMED = 4  # units in a message


class TripChoice:
    """For each failing step, the trips that its cuts take as given.

    A trip makes the measures jump, so no gradient holds across it. With the time of each trip
    given, they are continuous again. A unit that is not given a trip has its relays as further
    limits. There are four options for what is given:

    1. every trip that comes early enough for the simulation to show its effect;
    2. the trips before the connection opens, which the fault causes;
    3. those of them whose units do not form the grid;
    4. none.

    The option whose cuts are nearest to the trial is taken. If the master cannot meet them, it is
    ruled out for that step. Source: our own.
    """

    def __init__(self, study: Study, fault: Fault) -> None:
        self._fault = fault
        self._forms = np.array([forms_grid(own) for own in study.sources], dtype=bool)[:, None]
        # By option and step. Options that gave the same trips as the one taken count as taken.
        self._taken = np.ones((_OPTIONS, len(study.timeline)), dtype=bool)
        self._ruled_out = ~self._taken

    def rule_out(self, unmet: Flags) -> Flags:
        """Rule out what was taken at these steps, if an option is left. Returns where it did."""
        steps: Flags = unmet & ~(self._ruled_out | self._taken).all(axis=0)
        self._ruled_out |= self._taken & steps
        self._taken[:, steps] = ~self._ruled_out[:, steps]
        return steps

    def options(self, ride: RideThroughResult, failing: Flags, kept: Flags) -> tuple[Floats, Flags]:
        """The times of the trips by option, source and step; and where each option is on offer.

        At the steps that are `kept`, only what was taken before is on offer.
        """
        in_fault = ride.trips_s <= self._fault.opened_s
        early = ride.trips_s <= self._fault.latest_event_s
        given = np.array([early, in_fault, in_fault & ~self._forms, np.zeros_like(early)])
        offered = failing & ~self._ruled_out & (self._taken | ~kept)
        for k in range(1, _OPTIONS):
            offered[k] &= ~((given[:k] == given[k]).all(axis=1) & offered[:k]).any(axis=0)
        return np.where(given, ride.trips_s, np.inf), offered

    def choose(self, options: Floats, offered: Flags, distance_mw: Floats) -> Flags:
        """By option and step: whether it is the nearest on offer."""
        best = np.where(offered, distance_mw.clip(None, _FURTHEST_MW), np.inf).argmin(axis=0)
        same = (options == np.take_along_axis(options, best[None, None], axis=0)).all(axis=1)
        self._taken = np.where(offered.any(axis=0), same, self._taken)
        return offered & (np.arange(_OPTIONS)[:, None] == best)


def after_trips(study: Study, tripped: Flags) -> str:
    """The end of a message, which names the sources that trip. It is empty if none does."""
    labels = [study.sources[k].label for k in np.flatnonzero(tripped)]
    more = f" and {len(labels) - _MOST_NAMED} more" * (len(labels) > _MOST_NAMED)
    return f", with the trip of {' and '.join(labels[:_MOST_NAMED])}{more}" * bool(labels)
