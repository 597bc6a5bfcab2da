"""The units that support the frequency, and the converters and links that limit them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ....milp.expression import LinearExpression, limit
from ....milp.program import Owner
from ....model.assets.units import UnitModel
from ....model.master import Master
from ....model.owners import owner_of
from ....physics.frequency import Nesting, System
from ....study.arrays import Floats
from ....study.assets import FixedUnit, Unit
from ....study.hybrid import Feeder
from ....study.support import Support
from ...security.n1.arguments import Settings
from ...security.n1.headroom import Envelopes
from .events import Event
from .feeder_types import FeederTypes

_NO_RAMP_LIMIT_S = 1e9  # a response time in which every unit covers its whole range
_ROUNDING = 1e-9  # of the typical power
_SMALLEST_LEVEL, _LEVELS = 0.01, 8  # the sizes at which a unit of free size is sampled


@dataclass(frozen=True, eq=False)
class Provider:
    """A source of inertia, damping or droop response, as the AC network sees it.

    With an `outer` provider, its response passes through that one and shares its headroom.
    """

    owner: Owner
    support: Support
    node: int
    capacity: LinearExpression
    headrooms: dict[int, list[LinearExpression]]  # by direction, the limits on how far it can move
    levels: Floats  # the values that its capacity can have, or a sample of them if it is `sized`
    sized: bool = False
    unit: int | None = None
    fixed_unit: int | None = None
    outer: Provider | None = None


def nesting_of(providers: Sequence[Provider]) -> Nesting:
    return tuple((k, providers.index(own.outer)) for k, own in enumerate(providers) if own.outer)


class Providers:
    """All units that support the frequency, in the master's variables."""

    def __init__(
        self, master: Master, types: FeederTypes, hold_h: float, nadir_hz: float | None
    ) -> None:
        self.master, self._types, study = master, types, master.study
        self._hold_h, self._deviation_pu = hold_h, (nadir_hz or math.inf) / study.f_hz
        self.none = LinearExpression(np.zeros(len(study.timeline)))
        self._envelopes = Envelopes(master, Settings(response_s=_NO_RAMP_LIMIT_S, hold_h=hold_h))
        self._links = {own: self._link(own) for own in types.link_mw if own.supports}
        self._all: list[Provider] = []  # each comes before its outer provider
        for k, model in enumerate(master.units):
            if gives_support(model.unit.support):
                self._all += self._routed(model.unit, *self._dispatchable(k, model))
        for k, unit in enumerate(study.fixed_units):
            if gives_support(unit.support):
                self._all += self._routed(unit, *self._fixed(k, unit))
        self._all += self._links.values()
        self.headroom = cache(self._headroom)

    def left(self, event: Event) -> list[Provider]:
        """The providers that remain in the event's island."""
        outage, busy = event.outage, [self._links.get(feeder) for feeder in event.weakened]

        def remains(provider: Provider) -> bool:
            return (
                provider.node in event.nodes
                and provider.unit not in outage.units
                and provider.fixed_unit not in outage.fixed_units
                and provider not in busy
                and (provider.outer is None or remains(provider.outer))
            )

        return [provider for provider in self._all if remains(provider)]

    def system(self, event: Event, x: Floats) -> System:
        """The frequency response model of the event's island in the solution `x`."""
        providers, study, shape = self.left(event), self.master.study, (-1, len(self.none))
        capacity = np.reshape([provider.capacity.values(x) for provider in providers], shape)
        headrooms = [
            np.min(
                [headroom.values(x) for headroom in each.headrooms[event.sign] or [self.none]],
                axis=0,
            )
            for each in providers
        ]
        capacity = capacity * (capacity > _ROUNDING * study.power_scale)
        return System.of(
            [each.support for each in providers],
            study.f_hz,
            capacity,
            np.reshape(headrooms, shape).clip(0),
            nesting_of(providers),
        )

    def _dispatchable(self, k: int, model: UnitModel) -> tuple[Provider, LinearExpression]:
        """The unit at its own terminals, and the MW that are left of its converter's rating."""
        unit, envelope = model.unit, self._envelopes.intact(k)
        up = [most - model.p for most in envelope.most_out]
        down = [model.p + most for most in envelope.most_in or (self.none,)]
        headrooms = {1: up, -1: down} if unit.support.controlled else {1: [], -1: []}
        rating = unit.reactive.apparent if math.isfinite(unit.reactive.apparent) else 1.0
        own = owner_of(unit), unit.support, unit.node, model.capacity, headrooms, _levels(model)
        return Provider(*own, unit.sized, unit=k), model.capacity * rating - model.p

    def _fixed(self, k: int, unit: FixedUnit) -> tuple[Provider, LinearExpression]:
        """The same for a unit that follows its profile: a rotor, or a converter with a reserve."""
        study, support = self.master.study, unit.support
        capacity, p_mw = 1.0 * study.fixed_running[k], study.fixed_output[k].real.clip(0)
        rating = math.sqrt(max(unit.dynamics.rating**2 - unit.power.imag**2, 0))
        spare = (rating - p_mw).clip(0)
        headrooms: dict[int, list[LinearExpression]] = {1: [], -1: []}
        if support.controlled:  # a converter stays connected while its source gives nothing
            held_back = np.minimum(p_mw * support.deloading / (1 - support.deloading), spare)
            headrooms = {1: [LinearExpression(held_back)], -1: [LinearExpression(p_mw)]}
            capacity = np.full(len(p_mw), unit.dynamics.rating)
            support = support.scaled(1 / unit.dynamics.rating)
        own = owner_of(unit), support, unit.node, LinearExpression(capacity), headrooms
        return Provider(*own, np.unique(capacity), fixed_unit=k), LinearExpression(spare)

    def _routed(
        self, unit: Unit | FixedUnit, provider: Provider, spare: LinearExpression
    ) -> Iterator[Provider]:
        """The unit on an AC bus, and behind a link that passes its response on.

        A response is multiplied by the efficiency of each converter on its way. That understates it
        a little while the converter runs the other way. A rotor behind a converter gives nothing.
        """
        types, feeder = self._types, self._types.of_node.get(unit.node)
        decoupled = replace(provider.support, rotor_inertia=0.0, rotor_damping=0.0)
        on_ac = replace(provider, support=decoupled) if unit.dc_share else provider
        if feeder:
            on_dc = types.dc_part(unit, provider.capacity, provider.levels[-1])
            levels = np.union1d(provider.levels, [0.0] if types.is_dc[feeder].parts else [])
            on_ac = replace(on_ac, capacity=provider.capacity - on_dc, levels=levels)
            if link := self._links.get(feeder):
                own = replace(
                    provider, support=decoupled, capacity=on_dc, levels=levels, outer=link
                )
                efficiency = types.efficiency(unit, True) * feeder.link.efficiency
                yield from self._with_capacitor(own, spare, efficiency)
            if not types.is_dc[feeder].parts:
                return
        yield from self._with_capacitor(on_ac, spare, types.efficiency(unit, False))

    def _with_capacitor(
        self, provider: Provider, spare: LinearExpression, efficiency: float
    ) -> Iterator[Provider]:
        """The source, and around it the converter if that has a capacitor. Together they give

            min(V_c x' + min((V - V_c) x' + P x, H + r * C), S - p)

        V_c and r are those of `Support.from_capacitor`. H is the source's headroom, C the capacity
        and S - p the `spare` rating. The capacitor is not counted on to absorb energy.
        """
        support = provider.support.scaled(efficiency)
        up, down = ([own * efficiency for own in provider.headrooms[sign]] for sign in (1, -1))
        source = replace(provider, support=support, headrooms={1: up, -1: down})
        if not (support.link_energy_s and support.controlled):
            yield source
            return
        inertia, lasting = support.from_capacitor(self._deviation_pu, self._hold_h)
        converter = replace(
            source, support=Support(inertia=inertia), headrooms={1: [spare * efficiency], -1: down}
        )
        yield replace(
            source,
            support=replace(support, inertia=support.inertia - inertia),
            headrooms={1: [own + provider.capacity * lasting for own in up], -1: down},
            outer=converter,
        )
        yield converter

    def _link(self, feeder: Feeder) -> Provider:
        """It has no response of its own. Its capacity only sets the range of its samples."""
        size_mw, output = self._types.link_mw[feeder], self._types.link_output(feeder)
        units = [own for own in self.master.study.sources if own.node in feeder.nodes]
        most = sum(own.size_mw * len(own.elements) for own in units)
        headrooms = {1: [size_mw - output], -1: [size_mw + output]}
        capacity = LinearExpression(np.full(len(output), float(most)))
        owner = "line", feeder.element
        return Provider(owner, Support(), feeder.link.ac, capacity, headrooms, np.array([most]))

    def _headroom(self, provider: Provider, sign: int) -> LinearExpression:
        """One expression for a unit's headroom, which is at most each of its limits."""
        headrooms, builder = provider.headrooms[sign], self.master.builder.of(provider.owner)
        if len(headrooms) < 2:
            return headrooms[0] if headrooms else self.none
        steps = self.master.study.timeline.steps
        least = LinearExpression.of(builder.variables("frequency_headroom_mw", steps))
        for headroom in headrooms:
            limit(builder, "frequency_headroom_limit", least, headroom)
        return least


def _levels(model: UnitModel) -> Floats:
    unit = model.unit
    if unit.sized:
        return unit.size_mw * np.r_[0, np.geomspace(_SMALLEST_LEVEL, 1, _LEVELS)]
    return unit.size_mw * np.arange(0 if model.capacity.parts else unit.count, unit.count + 1.0)


def gives_support(support: Support) -> bool:
    return bool(support.controlled or support.rotor_inertia or support.rotor_damping)
