"""What only chance constraints need: participation factors, and errors that partly cancel."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ....milp.expression import LinearExpression, require
from ....model.assets.commitment import limit_daily_energy, limit_ramps
from ....study.arrays import Floats, Ints
from ....study.errors import Violation
from ...base import Check, Trial, Verdict
from .reserve_headroom import ErrorReserves

_LEAST_MARGIN, _MOST_MARGIN = 2e-3, 1e-2  # for the error of the tangents; between them, the gap
_TOLERANCES = 5  # a shortfall counts from this many of the trial's tolerances
_NEIGHBOURS = 0.7, 1, 1.4  # tangents on both sides keep the next solution from sliding far
_RAMP_SIDES = 16  # of a polygon in a quarter circle, which adds at most 0.12 % to a ramp's margin


def hold_shares(reserves: ErrorReserves) -> None:
    """Give each responder the headroom for its participation factor.

        p'[u] = p[u] + alpha[u] * imbalance,    sum of alpha[u] = 1
        R[u] = alpha[u] * the worst imbalance

    p is the planned output and p' the output under errors. The variable is the reserve R, and not
    the factor alpha, so that the units' limits stay linear. `ErrorCheck` makes the reserves cover
    the imbalance. Source: Chalil Madathil's dissertation, equations (4.3).
    """
    error_set, errors = reserves.error_set, reserves.error_set.errors
    for k, reserve in enumerate(reserves.active):
        if k >= len(errors.of_units):
            reserves.keep_headroom(k, reserve, reserve)
            continue
        if errors.of_units[k] < 0:  # `DriftCheck` keeps its daily energy
            reserves.keep_headroom(k, reserve, reserve, over_time=False)
            _keep_ramps(reserves, k)
            continue
        source, part = reserves.following(k)
        fall = np.minimum(error_set.down, errors.floor)[source]
        rise = np.minimum(error_set.up, errors.ceiling)[source]
        unused = (reserves.master.units[k].offered - part) * fall + reserve
        reserves.keep_headroom(k, part * rise + reserve, part * fall + reserve, unused)


def _keep_ramps(reserves: ErrorReserves, k: int) -> None:
    """Keep a margin on a unit's ramps for the errors of both steps, with R its reserve.

        margin[t] >= sqrt(R[t]^2 + R[t - 1]^2)    if the errors are drawn anew at t
        margin[t] >= R[t] + R[t - 1]              if they last, which holds for any correlation

    The cone is replaced by the sides of a polygon within it. Source: our own.
    """
    model, timeline, reserve = reserves.master.units[k], reserves.study.timeline, reserves.active[k]
    unit, spell = model.unit, reserves.error_set.errors.persistence_block
    if unit.ramp.slowest * timeline.duration_h >= unit.full_range:
        return
    builder, margin = reserves.builder_of(k), reserves.variable(k, "ramp_margin_mw")
    before, half = reserve.at(timeline.previous), np.pi / 4 / _RAMP_SIDES
    lasting = (timeline.place_in_day > 0) & (spell == spell[timeline.previous])
    sides = [(reserve + before, lasting)] + [
        ((reserve * np.cos(angle) + before * np.sin(angle)) * (1 / np.cos(half)), ~lasting)
        for angle in half * np.arange(1, 2 * _RAMP_SIDES, 2)
    ]
    for least, where in (side for side in sides if side[1].any()):
        require(builder, "ramp_margin_limit", (margin - least).at(np.flatnonzero(where)), lower=0)
    power = model.p, model.p
    limit_ramps(builder, reserves.study, unit, power, model.capacity, model.sizing.size_mw, margin)


def _keep_daily_energy(reserves: ErrorReserves, k: int, more: LinearExpression) -> LinearExpression:
    """Keep max_mwh_per_day with `more` MWh by the day's end. Returns the MWh that are then left."""
    model, timeline = reserves.master.units[k], reserves.study.timeline
    last = np.isin(timeline.steps, [day[-1] for day in timeline.days])
    place, hours = timeline.place_in_day, timeline.duration_h
    output = model.p + more * (last / hours)
    limit_daily_energy(reserves.builder_of(k), reserves.study, model.unit, output)
    allowed = np.where(last, model.unit.max_mwh_per_day * (place + 1) * hours / 24, np.inf)
    lags = range(place.max() + 1)
    used = [output.at(timeline.steps - lag) * (lag <= place).astype(float) for lag in lags]
    return LinearExpression(allowed) - LinearExpression.total(used, len(timeline)) * hours


@dataclass(frozen=True, eq=False)
class _Store:
    """A storage unit, or the daily energy of a generator."""

    number: int
    persistence_block: LinearExpression  # MWh of reserve since the errors last changed
    drift: LinearExpression  # at least the root of the sum of squares of the day's spells
    per_mwh: float  # the stored energy that is kept for each MWh of drift
    headroom: tuple[LinearExpression, ...]


class DriftCheck(Check):
    """Keeps headroom for the drift of stored energy, and of a day's output, from the plan.

    A spell is a time in which the errors stay the same. Spells are independent, so:

        drift[t] >= sqrt(drift[end of the last spell]^2 + spell[t]^2)

    spell[t] is the MWh of reserve since the present spell began. Each such cone gets tangents where
    a trial needs them. Source: our own, by outer approximation of second-order cones.
    """

    name = "stored energy"

    def __init__(self, reserves: ErrorReserves, deviations: float) -> None:
        self._reserves, study = reserves, reserves.study
        timeline, persistence_block = study.timeline, reserves.error_set.errors.persistence_block
        self._margin = float(np.clip(study.options.gap, _LEAST_MARGIN, _MOST_MARGIN))
        later = timeline.place_in_day > 0
        going_on = later & (persistence_block == persistence_block[timeline.previous])
        began = np.maximum.accumulate(timeline.steps * ~going_on)
        self._before, self._follows, self._stores = (began - 1).clip(0), persistence_block > 0, []
        for k, unit in enumerate(study.units):
            store, follows = unit.store, reserves.error_set.errors.of_units[k] >= 0
            if not store and (follows or unit.max_mwh_per_day == math.inf):
                continue
            energy = reserves.active[k] * timeline.duration_h
            drift = reserves.variable(k, "energy_deviation_mwh")
            per_mwh = (1 + self._margin) / (store.discharge_efficiency if store else 1)
            drawn = drift * per_mwh
            # Errors that cancel still cause round-trip losses. The mean move in one direction is at
            # most half a standard deviation.
            lost = 1 / store.discharge_efficiency - store.charge_efficiency if store else 0
            if deviations and lost:
                names = "round_trip_loss_mwh", "round_trip_loss_sum"
                loss = energy * (lost / 2 / deviations)
                drawn += reserves.summed(k, *names, loss, later.astype(float))
            if going_on.any():
                names = "reserve_energy_mwh", "reserve_energy_sum"
                energy = reserves.summed(k, *names, energy, going_on.astype(float))
            headroom = (
                reserves.keep_energy(k, drawn, drift * per_mwh)
                if store
                else (_keep_daily_energy(reserves, k, drawn),)
            )
            self._stores.append(variables := _Store(k, energy, drift, per_mwh, headroom))
            for angle in (
                np.zeros(len(persistence_block)),
                np.arctan2(1, np.sqrt(persistence_block)),
                np.full(len(persistence_block), np.pi / 2),
            ):
                self._touch(variables, timeline.steps, angle)

    def _touch(self, store: _Store, steps: Ints, angle: Floats) -> None:
        """Add the tangent drift >= cos(angle) * earlier drift + sin(angle) * spell."""
        earlier = store.drift.at(self._before[steps]) * (np.cos(angle) * self._follows[steps])
        least = earlier + store.persistence_block.at(steps) * np.sin(angle)
        builder = self._reserves.builder_of(store.number)
        require(builder, "energy_deviation_tangent", store.drift.at(steps) - least, lower=0)

    def examine(self, trial: Trial) -> Verdict:
        study, x, violations = self._reserves.study, trial.x, []
        timeline, persistence_block = (
            study.timeline,
            self._reserves.error_set.errors.persistence_block,
        )
        for store in self._stores:
            energy, true = np.zeros((2, len(timeline)))
            hourly = self._reserves.active[store.number].values(x) * timeline.duration_h
            for place, at in enumerate(timeline.through_the_day):
                energy[at] = hourly[at] + energy[at - 1] * (place > 0) * (
                    persistence_block[at] == persistence_block[at - 1]
                )
                true[at] = np.hypot(true[self._before[at]] * self._follows[at], energy[at])
            headroom = np.min([side.values(x) for side in store.headroom], axis=0)
            if self._reserves.drift_is_counted_on and study.units[store.number].store:
                headroom[:] = 0
            short = (true / (1 + self._margin) - store.drift.values(x)) * store.per_mwh - headroom
            failing = short > _TOLERANCES * trial.tolerance * study.power_scale
            if not failing.any():
                continue
            days = [
                day[: np.flatnonzero(failing[day])[-1] + 1]
                for day in timeline.days
                if failing[day].any()
            ]
            steps = np.concatenate(days)
            steps = steps[(energy[steps] > 0) & self._follows[steps]]
            for turn in _NEIGHBOURS:
                self._touch(
                    store, steps, np.arctan2(turn * energy[steps], true[self._before[steps]])
                )
            unit, step = study.units[store.number], int(short.argmax())
            text = f"{unit.label} is {short[step]:.4g} MWh short of headroom for forecast errors"
            violations.append(
                Violation("reserve", unit.et, unit.elements[0], step, short[step], text)
            )
        return Verdict(bool(violations), violations)
