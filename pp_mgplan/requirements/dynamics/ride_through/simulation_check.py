"""Simulate the trial, and cut it off where it breaks a limit."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ....model.master import Master
from ....physics.transient.protection import Relays
from ....physics.transient.start import Microgrid, States
from ....study.arrays import Flags, Floats, Ints
from ....study.dynamics import (
    FAILURES,
    MEASURES,
    NO_TRIP,
    RUN_AWAY_HZ,
    RUNS_AWAY,
    SETTLING,
    TRIPS_LATE,
    Fault,
    RideThroughResult,
)
from ....study.errors import Violation
from ...base import Check, SearchHints, Trial, Verdict
from .finite_differences import Excess, sensitivities, strength
from .sensitivity_cuts import STABILITY, Cut, SensitivityCuts
from .simulation_cache import Simulator, StepCache
from .stabilisation import stabilising_cut
from .steady_state import Island, SteadyStateRows
from .trip_choice import TripChoice, after_trips

_SETTING = "as the grid is lost in a fault"
_RELAYS = slice(len(MEASURES), None)  # among the measures
# These six are excesses over a limit, as shares of it.
_AIM = 0.004  # a cut aims this far inside its limit
_ROUGH = 0.03  # passes while commitment is relaxed
_NEAR = -0.1  # at a failing step, a measure above this gets a cut too
_EASY = -0.3  # a step with all measures below this is far from failing
_OFF = -1.0  # of a measure that does not apply
_AT_THRESHOLD = -1e-6  # a relay above this may trip
_PROBES, _FEWEST_PROBED = 400, 4  # simulations for one round's gradients, and the fewest steps
_STATED, _STATED_UNSTABLE = 0.95, 0.01  # a row that states this much of an excess covers it
_FREE_FAILURES = 3  # of a step, before its cuts aim further inside
# Distances between steps, in typical powers: for a measure that fails at only one of the two, and
# below which they share a gradient.
_OTHER_MEASURE, _SIMILAR = 0.2, 0.02
_SECONDS_A_STEP = 0.5
_MOST_LOOSENINGS = 3  # for one choice of builds
_MOST_RETRACTIONS = 2  # of the cuts of one step, in all


@dataclass(frozen=True, eq=False)
class _Case:
    """A trial's steps, simulated with the trips that its relays cause, or with assumed ones."""

    states: States
    ride: RideThroughResult
    excess: Floats  # by measure
    weight: Floats  # by measure: its strength
    beyond: Flags  # by measure: it is not met
    drifting: Flags  # by direction: the frequency settles beyond its limit


class RideThroughCheck(Check):
    name = "ride-through"
    expensive = True

    def __init__(self, master: Master, fault: Fault, limits: Floats) -> None:
        self._master, self._study, self._fault = master, master.study, fault
        self._relays = Relays(master.study)
        self._excess = Excess(limits, self._relays)
        self._cuts = SensitivityCuts(master, len(self._excess.given))
        self._choice = TripChoice(master.study, fault)
        self._caches: dict[bytes, StepCache] = {}
        self._failures, self._loosenings = np.zeros(len(master.study.timeline)), 0
        self._retractions, self._retracted = np.zeros(len(self._failures)), False
        self._most_hz = np.fmin.reduce(limits[SETTLING].reshape(2, 2), initial=RUN_AWAY_HZ)
        self._steady_state = SteadyStateRows(master, self._most_hz, self._violation)

    def hints(self) -> SearchHints:
        return SearchHints(
            heuristic_rows=np.concatenate([self._cuts.rows, *self._steady_state.rows]).tolist(),
            seconds_a_step=_SECONDS_A_STEP,
        )

    def reopen(self) -> None:
        self._failures[:], self._loosenings, self._retracted = 0, 0, False

    def loosened(self) -> bool:
        return self._retracted

    def examine(self, trial: Trial) -> Verdict:
        cache, controls = self._cache(trial), self._cuts.controls(trial.x)
        units, microgrid = len(self._study.units), cache.simulate.microgrid
        states = States.of(self._study, trial.solution, controls[2 * units : 3 * units])
        ride = cache.recall(states, lambda known: self._easy(known) & (not trial.final))
        found = self._case(microgrid, states, ride, trial.final)
        gently = self._loosenings >= _MOST_LOOSENINGS
        loosened = self._cuts.loosen(controls, found.excess * found.weight, ride.stable, gently)
        trips = (ride.trip_stage != NO_TRIP).any(axis=0)
        self._failures += (found.beyond.any(axis=0) | (~ride.stable & trips)) * trial.final
        failing = found.beyond.any(axis=0) | found.drifting.any(axis=0) | ~ride.stable
        online = microgrid.online(states)
        retracted = self._retract(online & ~ride.tripped & ~failing)
        steered = self._steer(cache.simulate, trial, controls, found, failing)
        island = Island(online, steered.ride.tripped, steered.ride.drift_mw, steered.drifting)
        loosened |= self._steady_state.correct(trial.x, island, failing | retracted, gently)
        loosened |= bool(retracted.any())
        self._loosenings += loosened
        violations = list(self._violations(found))
        return Verdict(loosened or bool(violations), violations, ride)

    def _retract(self, untripped: Flags) -> Flags:
        """Take back cuts for a trip that no longer happens, as they may hold a build in place."""
        steps = self._cuts.retract(untripped & (self._retractions < _MOST_RETRACTIONS))
        self._retractions += steps
        self._retracted |= bool(steps.any())
        return steps

    def _easy(self, ride: RideThroughResult) -> Flags:
        return (self._excess.of(ride)[self._excess.given] < _EASY).all(axis=0) & ride.stable

    def _cache(self, trial: Trial) -> StepCache:
        built, master = trial.solution.design.built, self._master
        if built.tobytes() not in self._caches:
            microgrid = Microgrid(self._study, master.topology, built)
            cache = StepCache(Simulator(microgrid, self._fault, master.workers))
            self._caches[built.tobytes()] = cache
        return self._caches[built.tobytes()]

    def _case(
        self, microgrid: Microgrid, states: States, ride: RideThroughResult, final: bool
    ) -> _Case:
        """A relay is a limit only where its unit is assumed not to trip."""
        excess, relays, tolerance = self._excess.of(ride), self._relays, _ROUGH * (not final)
        online = microgrid.online(states)
        excess[_RELAYS] = np.where(online[relays.source], excess[_RELAYS], _OFF)
        beyond = excess > tolerance
        spared = ~ride.tripped[relays.source] & (states.trips_s is not None)
        # Where the frequency runs away its relays have no gradient. The steady-state rows act.
        spared &= ~(relays.on_frequency[:, None] & (ride.final_failure == RUNS_AWAY))
        beyond[_RELAYS] = spared & (excess[_RELAYS] > _AT_THRESHOLD)
        drifting = (ride.steady_state_hz > self._most_hz[:, None] * (1 + tolerance)) & ride.stable
        weight = strength(microgrid, states.capacity * ~ride.tripped)
        return _Case(states, ride, excess, weight, beyond, drifting)

    def _steer(
        self, simulate: Simulator, trial: Trial, controls: Floats, found: _Case, failing: Flags
    ) -> _Case:
        """Add cuts at the failing steps, and return the case that they assume."""
        if not len(self._relays):
            for cut in self._proposed(simulate, controls, found, failing):
                self._cuts.add(cut)
            return found
        # Rows are broken only in a diagnosis, when the master cannot meet them.
        unmet = [self._cuts.broken(controls) > _STATED_UNSTABLE, self._steady_state.broken(trial.x)]
        broken: Flags = np.logical_or.reduce(np.vstack(unmet))
        self._cuts.release(self._choice.rule_out(failing & broken))
        options, offered = self._choice.options(found.ride, failing, broken)
        distance, proposals, rides = np.zeros(offered.shape), [], []
        for trips_s, wanted, far in zip(options, offered, distance, strict=True):
            states, ride = replace(found.states, trips_s=trips_s), found.ride
            # Where the relays cause just these trips, the simulation is known.
            other = (trips_s != ride.trips_s).any(axis=0) | (ride.failure == TRIPS_LATE)
            if len(steps := np.flatnonzero(wanted & other)):
                ride = ride.patched(steps, simulate(states.at(steps)))
            case = self._case(simulate.microgrid, states, ride, trial.final)
            far[:] = self._steady_state.lack(trial.x, ride.tripped).max(axis=0).clip(0)
            proposals.append(cuts := list(self._proposed(simulate, controls, case, wanted)))
            for cut in cuts:
                np.maximum.at(
                    far, cut.steps, self._cuts.distance(cut, controls, trial.solution.design)
                )
            rides.append(ride)
        chosen, ride = self._choice.choose(options, offered, distance), found.ride
        for wanted, cuts, own in zip(chosen, proposals, rides, strict=True):
            for cut in cuts:
                self._cuts.add(cut.only(wanted))
            ride = ride.patched(steps := np.flatnonzero(wanted), own.at(steps))
        return self._case(simulate.microgrid, found.states, ride, trial.final)

    def _proposed(
        self, simulate: Simulator, controls: Floats, case: _Case, wanted: Flags
    ) -> Iterator[Cut]:
        """The cuts for those of the `wanted` steps that fail."""
        # In a diagnosis, violated rows may already state the excess, and no new cut is needed.
        stated = self._cuts.broken(controls)
        covered = (stated[:-1] > 0) & (stated[:-1] >= _STATED * case.excess * case.weight)
        if len(steps := np.flatnonzero(wanted & (case.beyond & ~covered).any(axis=0))):
            yield from self._linearised(simulate, controls, case, steps)
        unstable = ~case.ride.stable & (stated[STABILITY] < _STATED_UNSTABLE)
        if len(steps := np.flatnonzero(wanted & unstable)):
            own, ride = controls[:, steps], case.ride.at(steps)
            exchange = own[-2] + 1j * own[-1]
            gradient, far = stabilising_cut(simulate, case.states.at(steps), exchange, ride)
            offset = far - (gradient * own).sum(axis=0)
            describe = partial(self._unstable, case.ride)
            yield Cut(
                STABILITY, steps, gradient, offset, 0 * far, 1 + 0 * far, ride.tripped, describe
            )

    def _linearised(
        self, simulate: Simulator, controls: Floats, case: _Case, steps: Ints
    ) -> Iterator[Cut]:
        """Gradients are measured at a few dissimilar steps; the rest use the nearest."""
        excess, weight = case.excess, case.weight
        worst = np.nan_to_num(excess[:, steps], nan=_OFF)
        worst[_RELAYS] = np.where(case.beyond[_RELAYS, steps], worst[_RELAYS], _OFF)
        places = np.vstack(
            [controls[:, steps] / self._study.power_scale, _OTHER_MEASURE * (worst > 0)]
        )
        most = max(_PROBES // len(controls), _FEWEST_PROBED)
        # Steps at which other units trip have other gradients, however near they are.
        groups = np.unique(case.ride.tripped[:, steps], axis=1, return_inverse=True)[1].ravel()
        probed, nearest = _spread(places, worst.max(axis=0), groups, most)
        gradients = sensitivities(
            simulate.microgrid, case.states.at(steps[probed]), self._excess, simulate
        )
        # A step that keeps failing aims further inside, which ends any zigzag.
        aim = _AIM * (1 + (self._failures - _FREE_FAILURES).clip(0) ** 2 / 4)
        for k in np.flatnonzero((worst > _NEAR).any(axis=1)).tolist():
            there = steps[near := worst[k] > _NEAR]
            gradient = gradients[k][:, nearest[near]] / weight[k, there]
            offset = excess[k, there] - (gradient * controls[:, there]).sum(axis=0)
            # A measure that passes must not be cut off by the aim alone.
            failed = case.beyond[k, there] | (excess[k, there] > 0)
            inside = np.where(failed, aim[there], np.minimum(-excess[k, there], _AIM))
            describe = partial(self._beyond, case.ride, k, "about ")
            tripped = case.ride.tripped[:, there]
            yield Cut(k, there, gradient, offset, inside, weight[k, there], tripped, describe)

    def _violations(self, found: _Case) -> Iterator[Violation]:
        ride = found.ride
        for way, step in np.argwhere(found.drifting).tolist():
            hz, text = ride.steady_state_hz[way, step], FAILURES[RUNS_AWAY]
            text = f"the frequency settles {hz:.4g} Hz off" if hz <= RUN_AWAY_HZ else text
            text += after_trips(self._study, ride.tripped[:, step])
            yield self._violation("settling", step, min(hz, RUN_AWAY_HZ), text)
        for k, step in np.argwhere(found.beyond).tolist():
            yield self._beyond(ride, k, "", step, found.excess[k, step])
        yield from (
            self._unstable(ride, step, 1.0) for step in np.flatnonzero(~ride.stable).tolist()
        )

    def _beyond(
        self, ride: RideThroughResult, k: int, about: str, step: int, excess: float
    ) -> Violation:
        if (relay := k - _RELAYS.start) >= 0:
            source = self._study.sources[self._relays.source[relay]]
            protection, threshold, delay_s = self._relays.stages[relay]
            kind = f"{source.label} trips on {protection.cause}"
            text = f"{kind} ({protection.column}={threshold:g}:{delay_s:g}), and the island is not"
            text += " shown to ride through that within duration_s"
            return self._violation(kind, step, excess, text)
        measure, limit = MEASURES[k], self._excess.limits[k]
        value = limit + measure.sign * excess * self._excess.span[k]
        text = f"{measure.words} is {about}{value:.4g} {measure.unit} ({measure.name}={limit:g})"
        text += after_trips(self._study, ride.tripped[:, step])
        return self._violation(measure.words, step, excess, text)

    def _unstable(self, ride: RideThroughResult, step: int, excess: float) -> Violation:
        words = FAILURES[int(ride.failure[step])]
        text = words + after_trips(
            self._study, ride.tripped[:, step] | (ride.trip_stage[:, step] != NO_TRIP)
        )
        return self._violation(words, step, excess, text)

    def _violation(self, kind: str, step: int, excess: float, text: str) -> Violation:
        grid = self._study.connections[0].element
        return Violation(kind, "ext_grid", grid, step, excess, text).within(_SETTING)


def _spread(places: Floats, badness: Floats, groups: Ints, most: int) -> tuple[Ints, Ints]:
    """Farthest-point sampling from the worst step, with at least one step of each group.

    Returns the chosen steps, and for each step the nearest of them in its group.
    """
    chosen, distances = [int(badness.argmax())], []
    while True:
        distance = np.abs(places - places[:, chosen[-1:]]).sum(axis=0)
        distances.append(np.where(groups == groups[chosen[-1]], distance, np.inf))
        gaps = np.min(distances, axis=0)
        if (len(chosen) >= most and np.isfinite(gaps).all()) or gaps.max() < _SIMILAR:
            return np.array(chosen), np.argmin(distances, axis=0)
        chosen.append(int(gaps.argmax()))
