"""Every outage of a plan, from every step of some samples of the forecast errors.

Each is first answered by a simple rule under AC power flow. Where that fails, the optimal response
is sought. Nothing here uses the errors at which the plan was checked.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..net.results.tables import Tables
from ..physics.excursions import Limit
from ..physics.response import Headroom, respond
from ..requirements.base import Requirement, Trial
from ..requirements.security.islanding import Islanding
from ..requirements.security.islanding.island_dispatch import dispatch_outages
from ..requirements.security.islanding.outage_rules import OutageRules
from ..requirements.security.n1 import N1
from ..requirements.security.n1.contingencies import PostContingencyState, post_contingency_states
from ..requirements.security.n1.corrective_redispatch import best_response
from ..requirements.security.n1.headroom import headroom_after, headroom_of
from ..requirements.security.n1.sustained_outages import sustained_rules
from ..requirements.security.n1.sustained_simulation import Simulation, lost_mw, pre_outage_state
from ..study.arrays import Complexes, Flags, Floats, Ints
from ..study.outages import Element, Response
from ..study.solution import Design, Solution
from ..study.study import Study

_TOLERANCE = 5e-6  # of the typical power
_STATES_A_PROBLEM = 200


class SampledOutages:
    """The outages that these requirements ask a plan to survive. `study` has its builds."""

    def __init__(
        self,
        study: Study,
        plan: Tables,
        requirements: Sequence[Requirement],
        planned: Solution,
        voltage: Complexes,
    ) -> None:
        self._n1 = next((own for own in requirements if isinstance(own, N1)), None)
        self._islanding = next((own for own in requirements if isinstance(own, Islanding)), None)
        # Each with its switching, and by load and step whether it is cut off at the forecast.
        self._outages: list[tuple[PostContingencyState, Design, Flags]] = []
        if not self._n1:
            return
        before = headroom_of(study, self._n1, planned, _offered(study))
        for after in post_contingency_states(study, self._n1):
            design = replace(planned.design, built=_switches(plan, after))
            if after.happens(design):
                cut_off = _response(after, design, headroom_after(before, after), voltage)
                self._outages.append((after, design, cut_off.deenergised))

    def failures(
        self, study: Study, solution: Solution, voltage: Complexes
    ) -> Iterator[tuple[Limit, Flags]]:
        """Yield each outage, with the steps of the samples' `study` at which it is not survived."""
        trial = Trial(np.empty(0), solution, math.nan, final=True)
        if n1 := self._n1:
            before = headroom_of(study, n1, solution, _offered(study))
            for at_forecast, design, cut_off in self._outages:
                after, left = at_forecast.in_study(study), headroom_after(before, at_forecast)
                cut_off = np.tile(cut_off, len(study.timeline) // cut_off.shape[1])
                left = replace(left, offered=np.maximum(left.offered, cut_off))
                fails = _fails_at_once(after, design, left, voltage)
                name = after.outage.et, after.outage.element
                yield (*name, "outage"), fails
                if n1.sustain_h:
                    rules, standing = sustained_rules(after, n1, n1.sustain_h), design.count.copy()
                    standing[list(after.stopped)] -= 1
                    later = _fails_later(rules, design, standing, left, voltage, trial, fails)
                    yield from _by_state((*name, "outage"), rules, later)
        if own := self._islanding:
            rules = OutageRules.of_island(study, own.hours, own.price_per_mwh, own.fuel_l)
            left = headroom_of(study, N1(), solution, np.zeros(study.demand.shape))
            left = replace(left, connected=rules.connected)
            design, none = solution.design, np.zeros(len(study.timeline), dtype=bool)
            fails = _fails_later(rules, design, design.count, left, voltage, trial, none)
            yield from _by_state(("net", -1, "islanding"), rules, fails)


def _by_state(limit: Limit, rules: OutageRules, fails: Flags) -> Iterator[tuple[Limit, Flags]]:
    """Each state of a lasting outage is a limit of its own, named by its time."""
    for begins_h, own in zip(rules.ends_h - rules.hours, fails.T, strict=True):
        yield (*limit[:2], limit[2] + f" after {begins_h:g} h" * bool(begins_h)), own


def _offered(study: Study) -> Floats:
    """A load with a price for outages, or an interruptible one, may be shed."""
    free = [load.interruptible or load.outage_price_per_mwh is not None for load in study.loads]
    return np.outer(free, np.ones(len(study.timeline)))


def _switches(plan: Tables, after: PostContingencyState) -> Flags:
    """By branch: the switches that the plan closes after this outage."""
    study, outage, rows = after.study, after.outage, plan["outage"]
    grid = study.grid
    names: set[Element] = {(outage.et, outage.element)}
    if len(outage.members) == 1:  # a line's outage has the name of its upgrade, if that is built
        names |= {(grid.et[k], int(grid.element[k])) for k in outage.branches}
    listed = zip(plan["contingency"]["et"], plan["contingency"]["element"], strict=True)
    numbers = [number for number, name in enumerate(listed) if name in names]
    closed = rows.loc[rows["outage"].isin(numbers) & (rows["action"] == "close"), "element"]
    return grid.normally_open & np.isin(grid.element, closed)


def _response(
    after: PostContingencyState, design: Design, left: Headroom, voltage: Complexes
) -> Response:
    steps = after.study.timeline.steps
    return respond(after.study, after.topology, design, left, voltage, _TOLERANCE, steps)


def _centred(after: PostContingencyState, response: Response, voltage: Complexes) -> Complexes:
    """Voltages at which the slack units would put the response in the middle of the band."""
    grid, (lowest, highest, _) = after.topology.grid, response.extremes
    band = grid.min_vm_pu[grid.named].max() + grid.max_vm_pu[grid.named].min()
    return voltage * np.nan_to_num(band / (lowest + highest), nan=1, posinf=1)


def _fails_at_once(
    after: PostContingencyState, design: Design, left: Headroom, voltage: Complexes
) -> Flags:
    def lost(response: Response, steps: Ints) -> Floats:
        shed = (response.operation.shed - left.offered[:, steps]).clip(0)
        mw = (shed * left.demand[:, steps].real.clip(0)).sum(axis=0)
        return mw * (mw > 2 * _TOLERANCE * after.study.power_scale)

    response = _response(after, design, left, voltage)
    if len(at := np.flatnonzero(~response.within_limits)):
        centred = _centred(after, response.at(at), voltage[:, at])
        again = respond(after.study, after.topology, design, left.at(at), centred, _TOLERANCE, at)
        response.fill(at[again.ac_feasible], again.at(np.flatnonzero(again.ac_feasible)))
    mw = lost(response, after.study.timeline.steps)
    fails = (mw > 0) | ~response.ac_feasible
    # The rule sheds load only when every source is at its limit, so no dispatch saves more than
    # the losses.
    doubtful = ~response.ac_feasible & ~(mw > np.abs(response.loss.real.sum(axis=0)))
    for steps in _batches(np.flatnonzero(doubtful), _STATES_A_PROBLEM):
        if better := best_response(after, design, left, steps, _TOLERANCE):
            fails[steps] = (lost(better, steps) > 0) | ~better.ac_feasible
    return fails


def _fails_later(
    rules: OutageRules,
    design: Design,
    standing: Floats,
    left: Headroom,
    voltage: Complexes,
    trial: Trial,
    known: Flags,
) -> Flags:
    """(starts, states): whether a lasting outage loses critical load or breaks a limit.

    The starts that are `known` to fail at once are skipped.
    """
    doubtful, fails = ~known, np.zeros((len(known), rules.length), dtype=bool)
    if rules.fuel_l == math.inf:  # the rule does not save fuel
        needed = replace(left, demand=left.demand * rules.critical[:, None])
        simulation = Simulation(rules, design, standing, needed, voltage, trial)
        doubtful &= simulation.shortfall(keeps_load=np.zeros(len(known), dtype=bool)) > 0
    before = pre_outage_state(rules.study, trial.solution, standing, left)
    count = max(_STATES_A_PROBLEM // rules.length, 1)
    for starts in _batches(np.flatnonzero(doubtful), count):
        response = dispatch_outages(rules, design, before, starts, _TOLERANCE, True).response
        offered = left.offered[:, rules.steps(starts).ravel()]
        failing = (lost_mw(rules, response, offered, _TOLERANCE) > 0) | ~response.ac_feasible
        fails[starts] = failing.reshape(len(starts), -1)
    return fails


def _batches(steps: Ints, size: int) -> Iterator[Ints]:
    return (steps[first : first + size] for first in range(0, len(steps), size))
