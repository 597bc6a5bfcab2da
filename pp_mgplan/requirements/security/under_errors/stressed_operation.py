"""Normal operation as it is under some forecast errors: the state from which an outage starts."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import replace

import numpy as np

from ....milp.expression import LinearExpression
from ....model.assets.units import UnitModel
from ....model.error_cover import ErrorCover
from ....model.master import Master
from ....study.arrays import Floats
from ...base import Trial

# For a unit whose output matters: its move, and for storage that of its discharge and its charge.
Moves = dict[int, tuple[LinearExpression, ...]]
_ROUNDING = 1e-6  # of the typical power


class StressedOperation:
    """A view of the master under the errors e, given as (sources, steps). It adds no variables.

        demand' = demand + e * size,    available share' = available share + e
        E' = E + the most that errors may have moved the stored energy
        p' = p + the unit's response to e

    Builds, commitment and shifts of load are those of the forecast. E falls, unless the errors
    bring a `surplus`. The output p matters only where it limits the response to an outage, so only
    the units in `followed` move. Source: our own.
    """

    def __init__(
        self,
        master: Master,
        cover: ErrorCover,
        errors: Floats,
        surplus: bool,
        followed: Sequence[int],
        trial: Trial,
    ) -> None:
        self.errors, self.surplus = errors, surplus
        self._forecast, self._cover, self._followed = master, cover, followed
        self._moves = self._linearised(trial)
        self._shifts = {
            k: cover.charge_shift(k, surplus) for k, own in enumerate(master.units) if own.storage
        }
        sources = cover.error_set.errors
        self._more_demand = sources.at(sources.of_loads, errors) * sources.per_load
        self.master = view = copy(master)
        view.study = sources.realised(errors)
        view.units = [self._unit(k) for k in range(len(master.units))]
        view.flexible_demands = {
            k: replace(own, wanted=own.wanted + LinearExpression(self._more_demand[k].real))
            for k, own in master.flexible_demands.items()
        }

    def _linearised(self, trial: Trial) -> Moves:
        if not self._followed:
            return {}
        of_units, moves = self._cover.moves(self.errors, trial.x, trial.solution), Moves()
        for k in self._followed:
            move, p_mw = of_units[k], trial.solution.operation.power[k].real
            moves[k] = (move,)
            if self._forecast.units[k].storage:
                moves[k] += move * (1.0 * (p_mw > 0)), move * (-1.0 * (p_mw < 0))
        return moves

    def _unit(self, k: int) -> UnitModel:
        forecast = self._forecast.units[k]
        unit, storage = self.master.study.units[k], copy(forecast.storage)
        move, *flows = self._moves.get(k, (forecast.p * 0,))
        if storage:
            at_start, at_end = self._shifts[k]
            storage.usable_before += at_start
            storage.usable += at_end
            storage.energy += at_end
            if flows:
                storage.discharge += flows[0]
                storage.charge += flows[1]
        return forecast.changed(self.master.study, unit, forecast.p + move, storage)

    def is_current(self, trial: Trial, tolerance: float) -> bool:
        """Whether the linearised responses are right in this trial, to within this share."""
        rounding = _ROUNDING * self.master.study.power_scale
        for k, fresh in self._linearised(trial).items():
            true = np.array([move.values(trial.x) for move in fresh])
            modelled = np.array([move.values(trial.x) for move in self._moves[k]])
            if (np.abs(modelled - true) > tolerance * np.abs(true[0]).max() + rounding).any():
                return False
        return True

    def trial(self, trial: Trial) -> Trial:
        """The trial with its normal operation under the errors."""
        x, solution = trial.x, trial.solution
        operation, sources = solution.operation, self._cover.error_set.errors
        power = operation.power.copy()
        for k, (move, *_) in self._moves.items():
            power[k] += move.values(x)
        more_output = sources.at(sources.of_fixed, self.errors) * sources.per_fixed[:, None]
        operation = replace(
            operation,
            power=power,
            fixed_power=operation.fixed_power + more_output * (operation.fixed_power != 0),
            demand=operation.demand + self._more_demand,
        )
        ends = np.array([solution.opening_mwh, solution.energy_mwh])
        spread = solution.energy_range[1] - ends.max(axis=0)
        for k, shifts in self._shifts.items():
            ends[:, k] += [shift.values(x) for shift in shifts]
        stressed = replace(
            solution,
            operation=operation,
            opening_mwh=ends[0],
            energy_mwh=ends[1],
            energy_range=np.array([ends.min(axis=0), ends.max(axis=0) + spread]),
        )
        return replace(trial, solution=stressed)
