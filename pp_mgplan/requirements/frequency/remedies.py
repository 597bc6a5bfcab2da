"""The two ways to tell the master that an event breaks a limit."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np

from ...milp.amount import Amount, limit, require
from ...milp.program import DESIGN, Soft
from ...physics import frequency
from ...physics.frequency import System
from ...study.arrays import Floats, Ints
from ...study.errors import Violation
from ...study.outages import Limits
from .helpers import Event, Helper, Helpers

_EXACT, _CURVED = 1 - 1e-5, 1 - 5e-4  # how far inside a limit the rows aim
_STRIDE = 0.7  # of the way to what an event can bear


class Remedy:
    def __init__(self, helpers: Helpers, limits: Limits) -> None:
        self._helpers, self._limits, self._master = helpers, limits, helpers.master

    def mend(self, event: Event, steps: Ints, system: System, loss: Floats, x: Floats) -> bool:
        """`system` and `loss` are at `steps`, which fail. Whether the master has changed."""
        raise NotImplementedError

    def _soft(self, event: Event, steps: Ints, words: str) -> Soft:
        def describe(row: int, mw: float) -> Violation:
            outage, text = event.outage, f"{abs(mw):.4g} MW more are lost than {words}"
            found = Violation(words, outage.et, outage.element, int(steps[row]), abs(mw), text)
            return found.within(outage.setting)

        return Soft(1 / self._master.study.power_scale, describe)


class Cuts(Remedy):
    """RoCoF and the steady state are linear. The nadir gets tangents of the loss that it allows."""

    def __init__(self, helpers: Helpers, limits: Limits) -> None:
        super().__init__(helpers, limits)
        self._known: set[Event] = set()
        self._share = cache(self._new_share)

    def mend(self, event: Event, steps: Ints, system: System, loss: Floats, x: Floats) -> bool:
        if event not in self._known:
            self._known.add(event)
            self._add_rows(event)
        elif most := self._limits.nadir_hz:
            beyond = (frequency.nadir(system, loss) > most) & (
                frequency.steady(system, loss) < most
            )
            if beyond.any():
                self._cut(event, steps[beyond], system.at(beyond), loss[beyond], most)
        return True  # if nothing was added, the next dispatch has the losses that this one lacked

    def _add_rows(self, event: Event) -> None:
        helpers, steps, limits = self._helpers, self._master.study.timeline.steps, self._limits
        for most, first, words in (
            (limits.rocof_hz_per_s, True, "the inertia online allows for the limit on RoCoF"),
            (limits.settled_hz, False, "droop and headroom allow for the steady-state limit"),
        ):
            if most:
                shares = (self._share(h, event.sign, most, first) for h in helpers.left(event))
                borne = sum(shares, helpers.relief(event))
                soft = self._soft(event, steps, words)
                require(
                    self._master.algebra,
                    "frequency",
                    helpers.lost(event) - borne * _EXACT,
                    upper=0,
                    soft=soft,
                )

    def _new_share(self, helper: Helper, sign: int, most: float, first: bool) -> Amount:
        """The MW that a unit gives at a limit: in the `first` instant, or in the end."""
        support, algebra, study = helper.support, self._master.algebra, self._master.study
        free = support.rotor_inertia if first else support.rotor_damping
        gain = support.inertia if first else support.prompt + support.delayed
        share = helper.capacity * (free * most / study.f_hz)
        if not gain:
            return share
        given = Amount.of(algebra.variables("support", study.timeline.steps))
        limit(algebra, "support_by_gain", given, helper.capacity, gain * most / study.f_hz)
        limit(algebra, "support_by_headroom", given, self._helpers.headroom(helper, sign))
        return share + given

    def _cut(self, event: Event, steps: Ints, system: System, loss: Floats, most: float) -> None:
        """Each step gets its own tangent, and all get that of the worst."""
        helpers, every = self._helpers, self._master.study.timeline.steps
        bearable = frequency.bearable(system, loss, most)
        order = np.r_[np.arange(len(steps)), np.full(len(every), (loss - bearable).argmax())]
        by_capacity, by_headroom = (
            _CURVED * slopes[:, order] for slopes in frequency.worth(system, bearable)
        )
        steps = np.r_[steps, every]
        excess = (helpers.lost(event) - helpers.relief(event)).at(steps)
        for helper, first, second in zip(
            helpers.left(event), by_capacity, by_headroom, strict=True
        ):
            excess -= (
                helper.capacity.at(steps) * first
                + helpers.headroom(helper, event.sign).at(steps) * second
            )
        soft = self._soft(event, steps, "the units online allow for the limit on the nadir")
        require(self._master.algebra, "nadir", excess, upper=0, soft=soft)


class Tightening(Remedy):
    """Lowers the bound on the exchange. The master never learns what more support would allow."""

    def __init__(self, helpers: Helpers, limits: Limits) -> None:
        super().__init__(helpers, limits)
        self._rows: Callable[[Event], Ints] = cache(self._new_rows)

    def mend(self, event: Event, steps: Ints, system: System, loss: Floats, x: Floats) -> bool:
        program, limits = self._master.program, self._limits
        builds = x[(program.integer & (program.step == DESIGN))[: len(x)]]
        if (np.abs(builds - builds.round()) > 1e-6).any():  # no bound for a design that cannot be
            return False
        rotor, damping, virtual, prompt, delayed = system.gains
        bearable = loss.copy()
        for most, free, gain in (
            (limits.rocof_hz_per_s, rotor, virtual),
            (limits.settled_hz, damping, prompt + delayed),
        ):
            if most:
                given = free * most + np.minimum(gain * most, system.headroom)
                bearable = np.minimum(bearable, _EXACT * given.sum(axis=0))
        if (
            limits.nadir_hz
            and (beyond := frequency.nadir(system, bearable) > limits.nadir_hz).any()
        ):
            bearable[beyond] = _CURVED * frequency.bearable(
                system.at(beyond), bearable[beyond], limits.nadir_hz
            )
        near = loss - bearable < 0.01 * self._master.study.power_scale
        rows = self._rows(event)[steps]
        bound = loss - np.where(near, 1, _STRIDE) * (loss - bearable)
        program.row_upper[rows] = np.minimum(program.row_upper[rows], bound)
        self._master.restricted = True
        return True

    def _new_rows(self, event: Event) -> Ints:
        study, words = self._master.study, 'a tightened bound allows; method="cuts" may find a plan'
        exchange = self._helpers.lost(event) - self._helpers.relief(event)
        soft = self._soft(event, study.timeline.steps, words)
        return require(
            self._master.algebra, "tightened", exchange, upper=20 * study.power_bound, soft=soft
        )
