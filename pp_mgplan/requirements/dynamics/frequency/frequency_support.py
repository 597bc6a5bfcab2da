"""The units that support the frequency, and the events in which they must."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np

from ....milp.expression import LinearExpression, limit
from ....milp.program import Owner
from ....model.assets.units import UnitModel
from ....model.master import Master
from ....model.owners import owner_of
from ....physics.frequency import System
from ....study.arrays import Floats
from ....study.outages import Outage
from ....study.support import Support
from ...security.n1.arguments import Settings
from ...security.n1.headroom import Envelopes

_NO_RAMP_LIMIT_S = 1e9  # a response time in which every unit covers its whole range
_ROUNDING = 1e-9  # of the typical power
_SMALLEST_LEVEL, _LEVELS = 0.01, 8  # the sizes at which a unit of free size is sampled


@dataclass(frozen=True, eq=False)
class Provider:
    """A unit that provides inertia, damping or droop response."""

    owner: Owner
    support: Support
    area: int
    capacity: LinearExpression
    headrooms: dict[int, list[LinearExpression]]  # by direction, the limits on how far it can move
    levels: Floats  # the values that its capacity can have, or a sample of them if it is `sized`
    sized: bool
    unit: int | None = None
    fixed_unit: int | None = None


@dataclass(frozen=True)
class Event:
    """An outage as one island sees it. `sign` is 1 where it loses supply, and -1 for demand."""

    outage: Outage
    areas: tuple[int, ...]
    sign: int


class Providers:
    """All units that support the frequency, in the master's variables."""

    def __init__(self, master: Master, hold_h: float) -> None:
        self.master, study, area = master, master.study, master.topology.area
        self.none = LinearExpression(np.zeros(len(study.timeline)))
        envelopes = Envelopes(master, Settings(response_s=_NO_RAMP_LIMIT_S, hold_h=hold_h))
        self._all: list[Provider] = []
        for k, model in enumerate(master.units):
            if _gives_support(model.unit.support):
                headroom = envelopes.intact(k)
                up = [most - model.p for most in headroom.most_out]
                down = [model.p + most for most in headroom.most_in or (self.none,)]
                headrooms = {1: up, -1: down} if model.unit.support.controlled else {1: [], -1: []}
                self._all.append(
                    Provider(
                        owner_of(model.unit),
                        model.unit.support,
                        area[model.unit.node],
                        model.capacity,
                        headrooms,
                        _levels(model),
                        model.unit.sized,
                        k,
                    )
                )
        for k, unit in enumerate(study.fixed_units):
            if _gives_support(unit.support):
                turning = LinearExpression(1.0 * study.fixed_running[k])
                self._all.append(
                    Provider(
                        owner_of(unit),
                        unit.support,
                        area[unit.node],
                        turning,
                        {1: [], -1: []},
                        np.unique(turning.constant),
                        False,
                        None,
                        k,
                    )
                )
        self.headroom = cache(self._headroom)

    def left(self, event: Event) -> list[Provider]:
        """The providers that remain in the event's island."""
        outage = event.outage
        return [
            provider
            for provider in self._all
            if provider.area in event.areas
            and provider.unit not in outage.units
            and provider.fixed_unit not in outage.fixed_units
        ]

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
        )

    def lost(self, event: Event) -> LinearExpression:
        """The MW that the event takes away, positive in the event's own direction."""
        master, outage, study = self.master, event.outage, self.master.study
        parts = [(study.units[k].node, master.units[k].p) for k in outage.units]
        parts += [
            (study.fixed_units[k].node, LinearExpression(study.fixed_output[k].real))
            for k in outage.fixed_units
        ]
        parts += [(study.connections[k].node, master.exchanges[k].p) for k in outage.connections]
        inside = (p for node, p in parts if master.topology.area[node] in event.areas)
        return sum(inside, self.none) * event.sign

    def relief(self, event: Event) -> LinearExpression:
        """A big-M term that lifts the rows if a candidate line joins the island to another."""
        master, topology = self.master, self.master.topology
        start, end = np.isin(topology.area[topology.grid.ends[:, topology.ties]], event.areas)
        built = (master.builds.lines[tie] for tie in topology.ties[start != end].tolist())
        ties = (LinearExpression.repeated(master.builder, line, len(self.none)) for line in built)
        return sum(ties, self.none) * master.study.power_bound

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


def _gives_support(support: Support) -> bool:
    return bool(support.controlled or support.rotor_inertia or support.rotor_damping)
