"""The headroom of each unit after an outage: as numbers, and in the master's variables."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np

from ....milp.builder import ModelBuilder
from ....milp.expression import LinearExpression, limit, require
from ....model.master import Master
from ....model.owners import owner_of
from ....physics.response import Headroom
from ....study.arrays import Floats, Ints
from ....study.assets import Unit
from ....study.solution import Solution
from ....study.study import Study
from ..islanding.outage_rules import PreOutageUnit
from .arguments import Settings
from .contingencies import PostContingencyState

_ROUNDING = 1e-7  # of the typical power, for an hour
_FULL_RANGE = 2  # of a unit's size: from full charging to full discharging
_INSTANT_H = 1e-12
_FORMING_SLACK = 1 + 1e-6  # so that rounding does not leave an island without a grid-forming unit


def ramp_shares(unit: Unit, settings: Settings) -> tuple[float, float]:
    """The shares of its size by which a unit can rise and fall within the response time."""
    up, down = (
        min(per_h * settings.response_s / 3600, _FULL_RANGE) if per_h < np.inf else _FULL_RANGE
        for per_h in (unit.ramp.up, unit.ramp.down)
    )
    return up, down


def headroom_of(study: Study, settings: Settings, solution: Solution, offered: Floats) -> Headroom:
    """The headroom of a solution before any outage. `Envelopes` has the formulas."""
    design, operation, timeline = solution.design, solution.operation, study.timeline
    capacity, p = operation.online * design.size_mw[:, None], operation.power.real
    low, high, forming = np.zeros((3, *p.shape))
    for k, unit in enumerate(study.units):
        up, down = (share * capacity[k] for share in ramp_shares(unit, settings))
        most = min(unit.reactive.apparent, 1) * capacity[k]
        available = timeline.values(unit.profile)
        if store := unit.store:
            # The outage may come at any moment of the step, so use the worse of its two ends.
            left = solution.energy_range[0, k] - store.min_soc * design.size_mwh[k]
            free = store.max_soc * design.size_mwh[k] - solution.energy_range[1, k]
            hours = max(settings.hold_h, _INSTANT_H)
            lasting = np.maximum([left, free], 0) / hours + (np.inf if not settings.hold_h else 0)
            out = [
                most,
                store.discharge_share * capacity[k],
                p[k].clip(0) + up,
                lasting[0] * store.discharge_efficiency,
            ]
            into = [
                most,
                store.charge_share * capacity[k],
                down - p[k].clip(None, 0),
                lasting[1] / store.best_charge_efficiency,
            ]
            low[k], high[k] = -np.min(into, axis=0), np.min(out, axis=0)
        else:
            high[k] = np.min([most, available * capacity[k], p[k] + up], axis=0)
            low[k] = (p[k] - down).clip(0, high[k])
        strength = forming_strength(study, unit, design.size_mw[k], left if store else None)
        forming[k] = unit.grid_forming * strength * operation.online[k] * (available > 0)
    return Headroom(
        operation.online, capacity, operation.power, low, high, forming, operation.fixed_power,
        operation.exchange, np.ones(len(study.connections), dtype=bool), operation.demand,
        operation.shed, offered,
    )  # fmt: skip


def forming_strength(study: Study, unit: Unit, size_mw: float, usable_mwh: Floats | None) -> Floats:
    """The grid-forming strength of each unit online after an outage, as in grid_forming.py."""
    if unit.store is None or usable_mwh is None:
        return np.minimum(size_mw / study.forming_mw(unit), 1)
    reserve_mw, reserve_mwh = study.forming_reserve(unit)
    by_power = min(size_mw * unit.store.discharge_share / reserve_mw, 1)
    charge = usable_mwh * unit.store.discharge_efficiency + _ROUNDING * study.power_scale
    return (charge / reserve_mwh).clip(0, by_power) if reserve_mwh else np.array(by_power)


def headroom_after(headroom: Headroom, contingency: PostContingencyState) -> Headroom:
    """The headroom without the units and grids that this contingency takes out."""
    left = np.ones_like(headroom.online)
    lost = list(contingency.stopped)
    left[lost] = (headroom.online[lost] - 1).clip(0) / headroom.online[lost].clip(1)
    names = ("capacity", "power", "low", "high", "forming")
    return replace(
        headroom,
        **{name: getattr(headroom, name) * left for name in names},
        online=(headroom.online * left).round(),
        fixed_power=headroom.fixed_power * ~contingency.fixed_lost[:, None],
        connected=contingency.connected,
    )


@dataclass(frozen=True, eq=False)
class Envelope:
    """The operating limits of one unit or group after an outage, as linear expressions."""

    before: LinearExpression  # the pre-contingency output
    capacity: LinearExpression  # the MW that are still online
    forming: LinearExpression | None  # the grid-forming strength that is left
    most_out: tuple[LinearExpression, ...]  # upper limits on the output
    most_in: tuple[LinearExpression, ...] = ()  # upper limits on charging
    least: LinearExpression | None = None  # the lower limit that its ramp sets

    def at(self, states: Ints) -> Envelope:
        out, into = (tuple(a.at(states) for a in s) for s in (self.most_out, self.most_in))
        forming, least = (a.at(states) if a else None for a in (self.forming, self.least))
        return Envelope(self.before.at(states), self.capacity.at(states), forming, out, into, least)


def fixed_envelopes(study: Study, headroom: Headroom) -> list[Envelope | None]:
    """By unit: constant envelopes for a given headroom, or None if it is never online."""
    envelopes: list[Envelope | None] = []
    for k, unit in enumerate(study.units):
        envelope = Envelope(
            LinearExpression(headroom.power[k].real),
            LinearExpression(headroom.capacity[k]),
            LinearExpression(headroom.forming[k] * _FORMING_SLACK) if unit.grid_forming else None,
            (LinearExpression(headroom.high[k]),),
            (LinearExpression(-headroom.low[k]),) if unit.store else (),
            LinearExpression(headroom.low[k]) if (headroom.low[k] > 0).any() else None,
        )
        envelopes.append(envelope if headroom.online[k].any() else None)
    return envelopes


class Envelopes:
    """The post-contingency limits of all units, in the master's variables.

    At each step, for a generator and for storage:

        p - r_down * C <= p' <= min(a * C, p + r_up * C)
        discharge' <= min(discharge rating, discharge + r_up * C, eta_out * E / hold_h)
        charge'    <= min(charge rating, charge + r_down * C, (E_max - E) / (eta_in * hold_h))

    A prime marks the value after the outage. p is the output, C the capacity online, a the
    available share, and r the share of C that the ramp covers in `response_s`. E is the usable
    energy at either end of the step, E_max its upper limit, and eta an efficiency. Source:
    Mashayekh et al. (2018), equations (24) to (29).

    If one of a group of identical units of size S fails, C becomes C - S * y, and p becomes p - p /
    n. Here n is the number online, and y is 1 if n > 0. The units share their load equally, so the
    group needs no binary for each unit. Source: our own.
    """

    def __init__(
        self, master: Master, settings: Settings, forecast: Envelopes | None = None
    ) -> None:
        """With `forecast`, it shares the integer variables of those envelopes."""
        self._master, self._settings = master, settings
        self._envelopes: dict[tuple[int, bool], Envelope | None] = {}
        self._most: dict[tuple[int, bool], LinearExpression] = {}
        self._any_built: dict[int, LinearExpression] = forecast._any_built if forecast else {}
        self._any_on: dict[int, LinearExpression] = forecast._any_on if forecast else {}

    def after(self, contingency: PostContingencyState) -> list[Envelope | None]:
        return [self._of(k, k in contingency.stopped) for k in range(len(self._master.units))]

    def less_one(self, k: int) -> PreOutageUnit:
        """What is left of a unit, or of a group of identical ones, when one has failed."""
        model = self._master.units[k]
        none = model.p * 0
        gone = PreOutageUnit(*[none] * len(fields(PreOutageUnit)))
        if not (rest := self._of(k, True)):
            return gone
        count = model.sizing.count - self.any_built(k)
        return replace(
            gone,
            p=rest.before,
            online=rest.capacity * (1 / model.unit.size_mw),
            capacity=rest.capacity,
            forming=rest.forming or none,
            count=count,
            size_mw=count * model.unit.size_mw,
        )

    def intact(self, k: int) -> Envelope:
        envelope = self._of(k, False)
        assert envelope
        return envelope

    def most(self, k: int, fails: bool) -> LinearExpression:
        """The most that a unit can give after an outage, as a single linear expression."""
        envelope = self._of(k, fails)
        assert envelope
        if len(envelope.most_out) == 1:
            return envelope.most_out[0]
        if (k, fails) not in self._most:
            builder, steps = self._builder_of(k), self._master.study.timeline.steps
            most = LinearExpression.of(builder.variables("emergency_capacity_mw", steps))
            for bound in envelope.most_out:
                limit(builder, "emergency_capacity_limit", most, bound)
            self._most[k, fails] = most
        return self._most[k, fails]

    def _builder_of(self, k: int) -> ModelBuilder:
        return self._master.builder.of(owner_of(self._master.units[k].unit))

    def _of(self, k: int, fails: bool) -> Envelope | None:
        if (k, fails) not in self._envelopes:
            gone = fails and self._master.units[k].unit.count == 1
            self._envelopes[k, fails] = None if gone else self._make(k, fails)
        return self._envelopes[k, fails]

    def _make(self, k: int, fails: bool) -> Envelope:
        model, timeline = self._master.units[k], self._master.study.timeline
        unit, (up, down) = model.unit, ramp_shares(model.unit, self._settings)
        p, capacity, forming = model.p, model.capacity, model.forming_after_outage
        share = np.minimum(timeline.values(unit.profile), unit.reactive.apparent)
        if (storage := model.storage) and (store := unit.store):
            out = [capacity * np.minimum(share, store.discharge_share)]
            into = [capacity * np.minimum(share, store.charge_share)]
            if up < 1:
                out.append(storage.discharge + capacity * up)
            if down < 1:
                into.append(storage.charge + capacity * down)
            for left in (storage.usable, storage.usable_before) if self._settings.hold_h else ():
                window = model.sizing.size_mwh * (store.max_soc - store.min_soc)
                free, rate = window - left - storage.spread, 1 / self._settings.hold_h
                out.append(left * (rate * store.discharge_efficiency))
                into.append(free * (rate / store.best_charge_efficiency))
            return Envelope(p, capacity, forming, tuple(out), tuple(into))
        if fails:
            if k not in self._any_on:
                self._any_on[k] = self._any_online(k)
            lost = self._any_on[k]
            capacity, forming = capacity - lost * unit.size_mw, forming and forming - lost
            if min(up, down) < 1:
                p = p - _output_of_each(self._builder_of(k), unit, timeline.steps, model.online, p)
        limits = (capacity * share, *([p + capacity * up] if up < 1 else []))
        least = p - capacity * down if down < 1 else None
        return Envelope(p, capacity, forming, limits, least=least)

    def any_built(self, k: int) -> LinearExpression:
        """Of a group with N of at most K units built: a binary b with b <= N <= K * b."""
        builder, model = self._builder_of(k), self._master.units[k]
        if not (built := model.sizing.count).parts:
            return LinearExpression(np.ones(len(built)))
        if k not in self._any_built:
            single = builder.design_variable("any_built", 1, integer=True)
            rows = [built[0] <= model.unit.count * single, single <= built[0]]
            builder.require("any_built_definition", rows)
            self._any_built[k] = LinearExpression.repeated(builder, single, len(built))
        return self._any_built[k]

    def _any_online(self, k: int) -> LinearExpression:
        """Of a group with n online: a binary y with y <= n <= K * y and n - y <= N - b."""
        builder, model = self._builder_of(k), self._master.units[k]
        steps, count = self._master.study.timeline.steps, model.unit.count
        if not model.online.parts:
            return LinearExpression(np.ones(len(steps)))
        built, any_built = model.sizing.count, self.any_built(k)
        if not model.unit.committed:
            return any_built
        any_online = LinearExpression.of(builder.variables("any_online", steps, 0, 1, integer=True))
        limit(builder, "any_online_lower", model.online, any_online, count)
        limit(builder, "any_online_upper", any_online, model.online)
        if built.parts:  # without it, the LP relaxation would lose only a fraction of a unit
            limit(builder, "others_online_limit", model.online - any_online, built - any_built)
        return any_online


def _output_of_each(
    builder: ModelBuilder, unit: Unit, steps: Ints, online: LinearExpression, p: LinearExpression
) -> LinearExpression:
    """The output e = p / online of each unit of a group, as a linear expression.

        online = sum of 2^j * b[j],    p = sum of 2^j * w[j]
        w[j] <= S * b[j],    w[j] <= e,    e - w[j] <= S * (1 - b[j])

    b[j] is a binary digit, S the size of a unit, and w[j] equals b[j] * e. Source: binary expansion
    with McCormick envelopes.
    """
    if not online.parts:
        return p * (1 / unit.count)
    each = LinearExpression.of(builder.variables("output_of_each_mw", steps, 0, unit.size_mw))
    ones = LinearExpression(np.ones(len(steps)))
    number, total = ones * 0, ones * 0
    for place in range(unit.count.bit_length()):
        digit = LinearExpression.of(builder.variables("online_digit", steps, 0, 1, integer=True))
        product = LinearExpression.of(builder.variables("digit_output_mw", steps))
        limit(builder, "digit_output_if_set", product, digit, unit.size_mw)
        limit(builder, "digit_output_upper", product, each)
        limit(builder, "digit_output_lower", each - product, ones - digit, unit.size_mw)
        number, total = number + digit * 2**place, total + product * 2**place
    require(builder, "online_digit_sum", number - online, 0, 0)
    require(builder, "digit_output_sum", total - p, 0, 0)
    limit(builder, "output_of_each_limit", each, p)
    return each
