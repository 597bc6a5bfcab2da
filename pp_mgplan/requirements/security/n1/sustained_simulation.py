"""A sustained outage under a dispatch rule and AC power flow, for many starts at once.

Generators give all that is needed or can be stored, and storage gives the rest. A unit whose ramp
or daily energy limit couples its steps stays on its normal schedule. So a start that passes here is
feasible, and one that fails may still have a better dispatch.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ....milp.expression import LinearExpression
from ....physics.response import Headroom, respond
from ....study.arrays import Complexes, Flags, Floats, Ints
from ....study.assets import Unit
from ....study.outages import Response
from ....study.solution import Design, Solution
from ....study.study import Study
from ...base import Trial
from ..islanding.outage_rules import OutageRules, PreOutageState, PreOutageUnit
from .headroom import forming_strength


def lost_mw(rules: OutageRules, response: Response, offered: Floats, tolerance: float) -> Floats:
    """By state: the MW lost of the load that must be carried."""
    operation = response.operation
    counted = (operation.shed - offered).clip(0) * operation.demand.real.clip(0)
    lost = counted[rules.critical].sum(axis=0)
    return lost * (lost > 2 * tolerance * rules.study.power_scale)


def pre_outage_state(
    study: Study, solution: Solution, standing: Floats, left: Headroom
) -> PreOutageState:
    """The state of `solution` in numbers, with the units `standing` and their headroom `left`."""
    design, always, units = solution.design, np.ones(len(study.timeline)), []
    for k, unit in enumerate(study.units):
        size_mw, size_mwh = standing[k] * design.size_mw[k], standing[k] * design.size_mwh[k]
        usable = 0 * always
        if unit.store and standing[k]:
            usable = (solution.opening_mwh[k] - unit.store.min_soc * size_mwh).clip(0)
        state = left.power[k].real, left.online[k], left.capacity[k], left.forming[k]
        values = *state, standing[k], size_mw, size_mwh, usable, 0
        units.append(PreOutageUnit(*(LinearExpression(always * own) for own in values)))
    wanted = {
        k: LinearExpression(left.demand[k].real.clip(0))
        for k, load in enumerate(study.loads)
        if load.flexible
    }
    offered = {k: LinearExpression(own) for k, own in enumerate(left.offered) if own.any()}
    return PreOutageState(units, [(own.count, own.size_mw) for own in units], wanted, offered)


class Simulation:
    def __init__(
        self,
        rules: OutageRules,
        design: Design,
        standing: Floats,
        headroom: Headroom,
        voltage: Complexes,
        trial: Trial,
    ) -> None:
        """`standing` is how many of each unit remain, and `headroom` theirs after the outage."""
        self._rules, self._study, self._design = rules, rules.study, design
        self._standing, self._headroom = standing, headroom
        self._voltage, self._trial = voltage, trial
        self._stores = [k for k, unit in enumerate(self._study.units) if unit.store and standing[k]]

    def shortfall(self, keeps_load: Flags) -> Floats:
        """By start: 0 if the load is carried, else about the MWh that are lost."""
        rules, steps = self._rules, self._study.timeline.steps
        short = np.full(len(steps), math.inf)
        if any(self._coupled(self._study.units[k]) for k in self._stores):
            return short
        # Usually the other generators and the grid suffice without storage, once started.
        prompt = all(unit.min_down_h <= rules.start_h for unit in self._study.units)
        alone = self._state(steps, steps, rules.length - 1, None)[1] == 0
        short[alone[rules.steps(steps)].all(axis=1) & keeps_load & prompt] = 0
        if len(remaining := np.flatnonzero(short)):
            short[remaining] = self._with_storage(remaining)
        return short

    def _coupled(self, unit: Unit) -> bool:
        """Whether a ramp or a daily energy limit couples the unit's states."""
        slow = unit.ramp.slowest * self._rules.hours.min() < unit.full_range
        return bool(slow or unit.max_mwh_per_day < math.inf)

    def _with_storage(self, starts: Ints) -> Floats:
        rules, study, design = self._rules, self._study, self._design
        energy = self._trial.solution.opening_mwh[:, starts]
        short = np.zeros(len(starts))
        for state, (steps, hours) in enumerate(
            zip(rules.steps(starts).T, rules.hours, strict=True)
        ):
            for k in self._stores:
                store = study.units[k].store
                assert store
                energy[k] *= (1 - store.self_discharge_per_h) ** hours
                energy[k] -= hours * store.standby_loss * design.size_mw[k]
            response, lost = self._state(starts, steps, state, energy)
            short += hours * lost
            for k in self._stores:
                store, p_mw = study.units[k].store, response.operation.power[k].real
                assert store
                energy[k] -= hours * np.maximum(
                    p_mw / store.discharge_efficiency, p_mw * store.charge_efficiency
                )
                drained = store.min_soc * design.size_mwh[k] - energy[k]
                short += drained * (drained > self._trial.tolerance * study.power_scale)
        return short

    def _state(
        self, starts: Ints, steps: Ints, state: int, energy: Floats | None
    ) -> tuple[Response, Floats]:
        """One state's response, and the MW lost. Without `energy`, storage takes no part."""
        rules, study, tolerance = self._rules, self._study, self._trial.tolerance
        headroom = self._headroom.at(steps)
        for k, unit in enumerate(study.units):
            if unit.store:
                self._set_storage(headroom, k, rules.hours[state], energy)
            elif self._coupled(unit):
                headroom.low[k] = headroom.high[k] = headroom.power[k].real
            else:
                started = rules.started(unit)[state]
                headroom.online[k] = (
                    self._standing[k] if started else self._headroom.online[k, starts]
                )
                self._set_generator(headroom, k, steps)
        headroom = replace(headroom, shed=0 * headroom.shed)
        given = self._design, headroom, self._voltage[:, steps], tolerance, steps
        response = respond(study, rules.open_topology, *given)
        broken = study.power_scale * tolerance * ~response.ac_feasible
        return response, lost_mw(rules, response, headroom.offered, tolerance) + broken

    def _set_generator(self, headroom: Headroom, k: int, steps: Ints) -> None:
        unit, size_mw = self._study.units[k], self._design.size_mw[k]
        available = self._study.timeline.values(unit.profile)[steps]
        headroom.capacity[k] = headroom.online[k] * size_mw
        headroom.low[k] = 0
        headroom.high[k] = headroom.capacity[k] * available.clip(max=unit.reactive.apparent)
        strength = forming_strength(self._study, unit, size_mw, None) if unit.sized else 1
        headroom.forming[k] = unit.grid_forming * strength * headroom.online[k] * (available > 0)
        if not headroom.connected.any():  # else the grid would take the surplus, for nothing
            headroom.power.real[k] = headroom.high[k]

    def _set_storage(self, headroom: Headroom, k: int, hours: float, energy: Floats | None) -> None:
        unit, store = self._study.units[k], self._study.units[k].store
        assert store
        headroom.low[k] = headroom.high[k] = headroom.forming[k] = 0
        if energy is not None and self._standing[k]:
            size_mw, size_mwh = self._design.size_mw[k], self._design.size_mwh[k]
            usable = (energy[k] - store.min_soc * size_mwh).clip(0)
            free = (store.max_soc * size_mwh - energy[k]).clip(0)
            most_out, most_in = (
                size_mw * min(share, unit.reactive.apparent)
                for share in (store.discharge_share, store.charge_share)
            )
            headroom.high[k] = np.minimum(most_out, usable * store.discharge_efficiency / hours)
            headroom.low[k] = -np.minimum(most_in, free / store.charge_efficiency / hours)
            headroom.forming[k] = unit.grid_forming * forming_strength(
                self._study, unit, size_mw, usable
            )
        headroom.power.real[k] = 0 if headroom.connected.any() else headroom.low[k]
