"""Out-of-sample test of a plan: the limits that sampled errors violate, and the load that is lost.

The last two axes of each array are (samples, steps).
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..study.arrays import Complexes, Flags, Floats
from ..study.forecast import Errors
from ..study.solution import Solution
from ..study.study import Study
from .limits import thermal_excess, voltage_excess
from .recourse import Reaction, Recourse

Limit = tuple[str, int, str]  # et, element, and which of its limits
_NEGLIGIBLE = 1e-5  # share of the typical power below which a violation is ignored
_VOLTAGE_TOLERANCE = 1e-6  # pu
_LOADING_TOLERANCE = 1e-5  # share of the rating


class Settled(NamedTuple):
    """The response after those with headroom have taken over what the others cannot give."""

    power_mw: Floats  # by responder
    short_mw: Floats  # by island
    drift_mwh: Floats  # by unit: its stored energy at the step's end, less the planned one


class Excursions:
    """The plan's response to the sampled errors `drawn`, by AC power flow."""

    def __init__(self, recourse: Recourse, planned: Solution, drawn: Floats) -> None:
        self._errors: Errors = recourse.policy.errors
        self._study = study = self._errors.study
        self._drawn = drawn
        self._recourse, self._planned, self._shape = recourse, planned, drawn.shape[1:]
        timeline, lags = study.timeline, np.arange(recourse.policy.rule.shape[1])
        known = timeline.place_in_day[:, None] >= lags
        points = drawn[:, :, (timeline.steps[:, None] - lags) * known] * known
        points = points.transpose(1, 2, 3, 0).reshape(math.prod(self._shape), len(lags), len(drawn))
        self._reaction: Reaction = recourse.react(
            np.tile(timeline.steps, self._shape[0]), points, 1e-6
        )
        operation = self._reaction.operation
        self._power = self._by_sample(np.vstack([operation.power, operation.exchange]))
        self._capacity = planned.operation.online * planned.design.size_mw[:, None]
        self._size_mw = planned.design.count * planned.design.size_mw
        self._low, self._high = np.zeros((2, *self._power.shape))
        available = self._errors.at(self._errors.of_units, drawn)
        for k, unit in enumerate(study.units):
            offered = 1 - unit.support.deloading
            share = (-unit.store.charge_share, unit.store.discharge_share) if unit.store else (
                unit.min_load, (timeline.values(unit.profile) + available[k]) * offered
            )  # fmt: skip
            self._low[k], self._high[k] = (self._capacity[k] * end for end in share)
        for k, grid in enumerate(study.connections, len(study.units)):
            self._low[k], self._high[k] = np.clip([grid.min_p_mw, grid.max_p_mw], -1e9, 1e9)

    def _by_sample(self, table: np.ndarray) -> np.ndarray:
        return table.reshape(len(table), *self._shape)

    def broken(self) -> Iterator[tuple[Limit, Flags]]:
        """Yield each limit, with flags for the samples and steps that violate it."""
        study, grid, ac = self._study, self._study.grid, self._reaction.ac
        yield ("net", -1, "power flow"), ~ac.converged.reshape(self._shape)
        for name, excess in zip(("min_vm_pu", "max_vm_pu"), voltage_excess(grid, ac), strict=True):
            for node in np.flatnonzero((excess > _VOLTAGE_TOLERANCE).any(axis=1)):
                yield (
                    ("bus", int(grid.bus[node]), name),
                    excess[node].reshape(self._shape) > _VOLTAGE_TOLERANCE,
                )
        overloaded = self._by_sample(thermal_excess(grid, ac)) > _LOADING_TOLERANCE
        for branch in np.flatnonzero(overloaded.any(axis=(1, 2))):
            yield (grid.et[branch], int(grid.element[branch]), "loading"), overloaded[branch]
        for limit, beyond in self._sources():
            yield limit, beyond > _NEGLIGIBLE * study.power_scale

    def _sources(self) -> Iterator[tuple[Limit, Floats]]:
        study, design = self._study, self._planned.design
        names = [(u.et, u.elements[0]) for u in study.units]
        names += [("ext_grid", grid.element) for grid in study.connections]
        for name, power, low, high in zip(names, self._power, self._low, self._high, strict=True):
            words = {"storage": ("discharge", "charge"), "ext_grid": ("import", "export")}
            up, down = words.get(name[0], ("max_p_mw", "min_p_mw"))
            yield (*name, up), power.real - high
            yield (*name, down), low - power.real
        fixed = self._by_sample(self._reaction.operation.fixed_power)
        boxes = [(("ext_grid", g.element), g) for g in study.connections]
        boxes += [((u.et, u.element), u) for u in study.fixed_units]  # type: ignore[misc]
        for (name, source), power in zip(
            boxes, [*self._power[len(study.units) :], *fixed], strict=True
        ):
            yield (*name, "max_q_mvar"), power.imag - source.max_q_mvar
            yield (*name, "min_q_mvar"), source.min_q_mvar - power.imag
        for k, unit in enumerate(study.units):
            for limit, beyond in self._of_unit(
                k, self._power[k], design.size_mwh[k] * design.count[k]
            ):
                yield (unit.et, unit.elements[0], limit), beyond

    def _of_unit(self, k: int, power: Complexes, size_mwh: float) -> Iterator[tuple[str, Floats]]:
        unit, timeline, capacity = self._study.units[k], self._study.timeline, self._capacity[k]
        limits, hours = unit.reactive, timeline.duration_h
        if limits.controlled:
            yield "max_q_mvar", power.imag - capacity * min(limits.highest, 1e9)
            yield "min_q_mvar", capacity * max(limits.lowest, -1e9) - power.imag
            yield (
                "power factor",
                np.abs(power.imag) - min(limits.per_mw_output, 1e12) * (np.abs(power.real) + 1e-9),
            )
        beyond = np.abs(power) - capacity * min(limits.apparent, 1e9)
        yield "sn_mva", beyond * (power.real >= 0)
        yield "sn_mva, charging", beyond * (power.real < 0)
        running = (capacity > 0) & (capacity[timeline.previous] > 0)
        rise = power.real - power.real[:, timeline.previous]
        beyond_ramps = [
            change - per_h * hours * capacity
            for change, per_h in ((rise, unit.ramp.up), (-rise, unit.ramp.down))
            if per_h * hours < unit.full_range  # a faster one cannot bind, even in a group
        ]
        if beyond_ramps:
            yield "ramp", np.max(beyond_ramps, axis=0) * running
        if unit.max_mwh_per_day < math.inf:
            over = np.zeros(self._shape)
            for day in timeline.days:
                over[:, day[-1]] = (power.real[:, day] - unit.max_mwh_per_day / 24).sum(
                    axis=1
                ) * hours
            yield "max_mwh_per_day", over
        if store := unit.store:
            planned = self._planned.operation.power[k].real
            more = self._stored(k, power.real) - self._stored(k, planned)
            for at in timeline.through_the_day[1:]:
                more[:, at] += more[:, at - 1] * (1 - store.self_discharge_per_h) ** hours
            energy = self._planned.energy_mwh[k] + more
            yield "min_soc", store.min_soc * size_mwh - energy
            yield "max_soc", energy - store.max_soc * size_mwh

    def _stored(self, k: int, p_mw: Floats) -> Floats:
        """Return the change of a unit's stored energy in one step at this output."""
        store = self._study.units[k].store
        assert store
        return -self._study.timeline.duration_h * store.drawn_mw(p_mw, self._size_mw[k])

    @cached_property
    def settled(self) -> Settled:
        """Redistribute what a responder cannot supply to those with headroom."""
        study, planned, timeline = self._study, self._planned, self._study.timeline
        home, hours = self._recourse.island[self._recourse.nodes], timeline.duration_h
        within = 1.0 * (np.arange(self._recourse.island.max() + 1)[:, None] == home)
        power, short = self._power.real.copy(), np.zeros((len(within), *self._shape))
        drift = np.zeros((len(study.units), *self._shape))
        stores = [(k, unit.store) for k, unit in enumerate(study.units) if unit.store]
        for place, at in enumerate(timeline.through_the_day):
            low, high = self._low[..., at], self._high[..., at]
            for k, store in stores:
                drift[k][:, at] = (
                    drift[k][:, at - 1] * (place > 0) * (1 - store.self_discharge_per_h) ** hours
                )
                drift[k][:, at] -= self._stored(k, planned.operation.power[k, at].real)
                idle = planned.energy_mwh[k, at] + drift[k][:, at]
                size = planned.design.size_mwh[k] * planned.design.count[k]
                emptying, filling = (
                    store.output_mw((idle - soc * size) / hours, self._size_mw[k])
                    for soc in (store.min_soc, store.max_soc)
                )
                high[k], low[k] = np.minimum(high[k], emptying), np.maximum(low[k], filling)
            now = power[..., at].clip(np.minimum(low, high), high)
            missing = np.tensordot(within, power[..., at] - now, 1)
            headroom = np.where(missing[home] > 0, high - now, (now - low).clip(0))
            used = (missing / np.tensordot(within, headroom, 1).clip(1e-12)).clip(-1, 1)
            power[..., at] = now + headroom * used[home]
            short[..., at] = missing - np.tensordot(within, headroom * used[home], 1)
            for k, _ in stores:
                drift[k][:, at] += self._stored(k, power[k][:, at])
        return Settled(power, short * (short > _NEGLIGIBLE * study.power_scale), drift)

    def as_one_run(self) -> tuple[Study, Solution, Complexes]:
        """The samples one after another: their study, its settled operation, and its voltages."""
        timeline, planned, count = self._study.timeline, self._planned, self._shape[0]
        study = self._study.variant(timeline=timeline.on(timeline.periods * count))
        study = Errors(study).realised(self._drawn.reshape(len(self._drawn), -1))
        asked, drift = self._reaction.operation, self.settled.drift_mwh
        power = (self.settled.power_mw + 1j * self._power.imag).reshape(len(self._power), -1)
        operation = replace(
            asked, power=power[: len(study.units)], exchange=power[len(study.units) :]
        )
        before = drift[..., timeline.previous] * (timeline.place_in_day > 0)
        ends = np.array(
            [planned.opening_mwh[:, None] + before, planned.energy_mwh[:, None] + drift]
        )
        ends = ends.reshape(2, len(study.units), len(study.timeline))
        solution = replace(
            planned,
            operation=operation,
            opening_mwh=ends[0],
            energy_mwh=ends[1],
            energy_range=np.sort(ends, axis=0),
        )
        return study, solution, self._reaction.ac.voltage

    @property
    def shed_mw(self) -> Floats:
        """By load: the planned share of shedding, applied to the realised demand."""
        return self._by_sample(self._reaction.operation.unserved_mw)
