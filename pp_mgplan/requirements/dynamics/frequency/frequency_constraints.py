"""Frequency constraints in the master: by cutting planes, or by bound tightening."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from ....milp.expression import LinearExpression, limit, require
from ....milp.program import DESIGN, Soft
from ....model.owners import owner_of
from ....physics import frequency
from ....physics.frequency import System
from ....study.arrays import Flags, Floats, Ints
from ....study.errors import Violation
from ....study.outages import Limits
from .events import Event
from .frequency_support import Provider, Providers
from .lost_power import LostPower
from .tangents import SampledSystems

# The share of a limit that the rows allow: for RoCoF and the steady state, and for the nadir.
_LINEAR_SAFETY, _NADIR_SAFETY = 1 - 1e-5, 1 - 5e-4
_MOST_RAISED = 10  # a tangent that must be raised by this factor is too weak to add
_STRIDE = 0.7  # tightening goes this share of the way to the bearable loss
_NEAR = 0.01  # of the typical power: from this distance, it goes all the way
_UNBOUNDED = 20  # times the study's bound on power, for an exchange that is not yet tightened
_INTEGER_TOLERANCE = 1e-6
# A diagnosis blames a line's trip first. Many lines in a row often cut off the same unit.
_CUT_WEIGHT = 0.02


class LimitMethod:
    """A way to keep the master from events that violate a frequency limit."""

    def __init__(self, providers: Providers, lost: LostPower, limits: Limits) -> None:
        self._providers, self._limits, self._master = providers, limits, providers.master
        self._lost = lost
        self.heuristic_rows: list[int] = []

    def enforce(self, event: Event, steps: Ints, system: System, loss: Floats, x: Floats) -> bool:
        """Add or tighten rows for an event, and return whether the master changed.

        `system` and `loss` are given at `steps`, which are the steps that fail.
        """
        raise NotImplementedError

    def _soft(self, event: Event, steps: Ints, words: str) -> Soft:
        def describe(row: int, mw: float) -> Violation:
            outage, text = event.outage, f"{abs(mw):.4g} MW more are lost than {words}"
            violation = Violation(words, outage.et, outage.element, int(steps[row]), abs(mw), text)
            return violation.within(outage.setting)

        weight = _CUT_WEIGHT if event.cut else 1
        return Soft(weight / self._master.study.power_scale, describe)


class FrequencyCuts(LimitMethod):
    """Linear rows for RoCoF and the steady state, and cutting planes for the nadir.

    For an event that loses P MW, at each step, with sums over the units u that remain:

        P <= sum of (M[u] * C[u] * rocof / f + v[u]),   v[u] <= min(V[u] * C[u] * rocof / f, H[u])
        P <= sum of (D[u] * C[u] * steady / f + r[u]),  r[u] <= min(R[u] * C[u] * steady / f, H[u])
        P <= sum of (a[u] * C[u] + b[u] * H[u])

    C is the capacity online, H the headroom and f the nominal frequency. M and D are a rotor's
    inertia and damping, V is virtual inertia and R the controller's gain, all for each MW. rocof
    and steady are the limits. a and b are the gradient of the bearable loss, which is the largest P
    that keeps the nadir within its limit. The v or r of a converter or link includes those of the
    units behind it. A big-M lifts the rows where the design makes another island.

    Source: Nakiganda (2022), equations (6.5) to (6.7) and section 7.4. The limits by headroom, and
    the validation of the cuts in tangents.py, are our own.
    """

    def __init__(self, providers: Providers, lost: LostPower, limits: Limits) -> None:
        super().__init__(providers, lost, limits)
        self._known: set[Event] = set()
        self._share = cache(self._new_share)
        self._samples = cache(
            lambda left: SampledSystems(left, limits, providers.master.study.f_hz)
        )

    def enforce(self, event: Event, steps: Ints, system: System, loss: Floats, x: Floats) -> bool:
        if event not in self._known:
            self._known.add(event)
            self._add_rows(event)
        elif most := self._limits.nadir_hz:
            beyond = (frequency.nadir(system, loss) > most) & (
                frequency.steady(system, loss) < most
            )
            if beyond.any():
                return self._cut(event, steps[beyond], system.at(beyond), loss[beyond], most)
        # If no row was added, this dispatch lacked network losses that the next one will have.
        return True

    def _add_rows(self, event: Event) -> None:
        providers, steps, limits = self._providers, self._master.study.timeline.steps, self._limits
        builder = self._master.builder.of(owner_of(event.outage))
        by_inertia = "the inertia online allows for the limit on RoCoF"
        by_droop = "droop and headroom allow for the steady-state limit"
        for name, most, first, words in (
            ("rocof_limit", limits.rocof_hz_per_s, True, by_inertia),
            ("steady_frequency_limit", limits.steady_state_hz, False, by_droop),
        ):
            if most:
                left = providers.left(event)
                shares = (
                    self._share(each, _within(each, left), event.sign, most, first)
                    for each in left
                    if not each.outer
                )
                excess = self._lost.excess(event) - sum(shares, providers.none) * _LINEAR_SAFETY
                require(builder, name, excess, upper=0, soft=self._soft(event, steps, words))

    def _new_share(
        self, provider: Provider, within: tuple[Provider, ...], sign: int, most: float, first: bool
    ) -> LinearExpression:
        """The MW that a unit gives at a limit: in the `first` instant, or in the steady state.

        That includes the providers `within` it.
        """
        support, study = provider.support, self._master.study
        builder = self._master.builder.of(provider.owner)
        free = support.rotor_inertia if first else support.rotor_damping
        gain = support.inertia if first else support.prompt + support.delayed
        share = provider.capacity * (free * most / study.f_hz)
        wanted = provider.capacity * (gain * most / study.f_hz)
        for each in (each for each in within if each.outer is provider):
            wanted += self._share(each, _within(each, within), sign, most, first)
        if not (wanted.parts or wanted.constant.any()):
            return share
        name, by_gain, by_headroom = (
            ("virtual_inertia_mw", "virtual_inertia_by_gain", "virtual_inertia_by_headroom")
            if first
            else ("droop_response_mw", "droop_response_by_gain", "droop_response_by_headroom")
        )
        given = LinearExpression.of(builder.variables(name, study.timeline.steps))
        limit(builder, by_gain, given, wanted)
        limit(builder, by_headroom, given, self._providers.headroom(provider, sign))
        return share + given

    def _cut(self, event: Event, steps: Ints, system: System, loss: Floats, most: float) -> bool:
        """Give each failing step its own tangent, and all steps that of the worst.

        Returns whether any of them cuts the trial off.
        """
        providers, every = self._providers.left(event), self._master.study.timeline.steps
        max_loss_for_nadir = frequency.max_loss_for_nadir(system, loss, most)
        tangents = self._samples(tuple(providers)).tangents(system, max_loss_for_nadir)
        cutting = tangents.integer | (tangents.raised * max_loss_for_nadir < loss)
        if not cutting.any():
            return False
        worst = np.where(cutting, loss - max_loss_for_nadir, -np.inf).argmax()
        order = np.r_[np.flatnonzero(cutting), np.full(len(every), worst)]
        at = np.r_[steps[cutting], every]
        tangent = LinearExpression(np.zeros(len(at)))
        change = LinearExpression(tangents.constant[order])
        for k, provider in enumerate(providers):
            capacity = provider.capacity.at(at)
            headroom = self._providers.headroom(provider, event.sign).at(at)
            tangent += (
                capacity * tangents.by_capacity[k, order]
                + headroom * tangents.by_headroom[k, order]
            )
            change += capacity * tangents.by_change[k, order]
        lost = self._lost.excess(event).at(at)

        builder = self._master.builder.of(owner_of(event.outage))

        def add(bound: LinearExpression, chosen: Flags) -> Ints:
            rows = np.flatnonzero(chosen[order])
            soft = self._soft(event, at[rows], "the units online allow for the limit on the nadir")
            excess = (lost - bound * _NADIR_SAFETY).at(rows)
            return require(builder, "nadir_cut", excess, upper=0, soft=soft)

        add(tangent * tangents.raised[order], tangents.raised < _MOST_RAISED)
        tight = tangents.integer & (tangents.raised > 1)
        add(tangent + change, tight & tangents.exact)
        self.heuristic_rows += add(tangent + change, tight & ~tangents.exact).tolist()
        return True


class BoundTightening(LimitMethod):
    """Lowers the bound on the exchange at each step that fails.

        P <= P* - stride * (P* - B)

    P is the exchange that is lost, P* its value in the trial, and B the bearable loss with the
    trial's units. The master never learns what more support would allow, so this is a heuristic.
    Source: Nakiganda (2022), section 6.5.3.
    """

    def __init__(self, providers: Providers, lost: LostPower, limits: Limits) -> None:
        super().__init__(providers, lost, limits)
        self._rows: Callable[[Event], Ints] = cache(self._new_rows)

    def enforce(self, event: Event, steps: Ints, system: System, loss: Floats, x: Floats) -> bool:
        program, limits = self._master.program, self._limits
        builds = x[(program.integer & (program.step == DESIGN))[: len(x)]]
        if (np.abs(builds - builds.round()) > _INTEGER_TOLERANCE).any():
            return False  # a design with fractional builds gives no bound
        max_loss_for_nadir = _NADIR_SAFETY * np.minimum(frequency.allowed(system, limits), loss)
        near = loss - max_loss_for_nadir < _NEAR * self._master.study.power_scale
        rows = self._rows(event)[steps]
        bound = loss - np.where(near, 1, _STRIDE) * (loss - max_loss_for_nadir)
        bound -= self._lost.excess(event).constant[steps]  # a row holds only the variables
        program.set_row_bounds(rows, upper=np.minimum(program.row_upper[rows], bound))
        return True

    def _new_rows(self, event: Event) -> Ints:
        study, words = self._master.study, 'a tightened bound allows; method="cuts" may find a plan'
        exchange = self._lost.excess(event)
        soft = self._soft(event, study.timeline.steps, words)
        builder = self._master.builder.of(owner_of(event.outage))
        most = _UNBOUNDED * study.power_bound
        rows = require(builder, "tightened_exchange_limit", exchange, upper=most, soft=soft)
        self.heuristic_rows += rows.tolist()
        return rows


def _within(outer: Provider, providers: Sequence[Provider]) -> tuple[Provider, ...]:
    """The providers whose response passes through `outer`, directly or not."""
    inner = [each for each in providers if each.outer is outer]
    return tuple(own for each in inner for own in (*_within(each, providers), each))
