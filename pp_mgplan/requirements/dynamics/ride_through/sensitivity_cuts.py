"""Sensitivity cuts, which are loosened again where a simulation shows that they are too strict."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ....milp.expression import LinearExpression, require
from ....milp.program import Soft
from ....model.master import Master
from ....study.arrays import Flags, Floats, Ints
from ....study.errors import Violation
from ....study.solution import Design

STABILITY = -1  # in place of a measure
_WEIGHT = 1e-3  # so that a diagnosis names these rows, and not the load
_NOTICED = 0.02  # a row is loosened if it overstates the excess by more than this
_RETREAT = 0.4  # by which a stability row is loosened once its step is stable
_ALL_BUILT = 0.999  # of the most capacity that is offered
_BINDING = 1e-4  # the tolerance within which a row counts as binding


@dataclass(frozen=True, eq=False)
class Cut:
    """gradients @ controls + offset <= -aim, for one measure at each of some steps."""

    measure: int
    steps: Ints
    gradients: Floats  # (controls, steps)
    offset: Floats
    aim: Floats
    strength: Floats
    tripped: Flags  # by source: the trips that it assumes
    describe: Callable[[int, float], Violation]  # of a step and its excess

    def only(self, wanted: Flags) -> Cut:
        """At those of its steps that are `wanted`, which is by step of the timeline."""
        names = "steps", "gradients", "offset", "aim", "strength", "tripped"
        kept = wanted[self.steps]
        return replace(self, **{name: getattr(self, name)[..., kept] for name in names})


class SensitivityCuts:
    """Each row keeps the linearised excess of one measure at one step below zero, with a margin.

        e(u*) + g @ (u - u*) <= -aim

    u holds the controls: P, Q and capacity online of each unit, and P and Q of the exchange. u* is
    their value in a trial, e the simulated excess over the limit, and g its gradient. The rows are
    heuristic, so they are not part of the lower bound.

    Source: Nakiganda (2022), section 8.3.2, equation (8.5). The capacity as a control, and the
    loosening, are our own.
    """

    def __init__(self, master: Master, measures: int) -> None:
        self._master, self._measures, steps = master, measures, len(master.study.timeline)
        by_kind = [
            [getattr(model, name) for model in master.units] for name in ("p", "q", "capacity")
        ]
        self._controls = [control for of_units in by_kind for control in of_units]
        self._controls += [
            LinearExpression.total([getattr(grid, name) for grid in master.exchanges], steps)
            for name in "pq"
        ]
        self.rows, self._measure, self._step = np.empty((3, 0), dtype=np.int64)
        self._gradients: Floats = np.empty((len(self._controls), 0))
        self._offset, self._aim, self._strength = np.empty((3, 0))
        self._tripped: Flags = np.empty((len(master.study.sources), 0), dtype=bool)

    def controls(self, x: Floats) -> Floats:
        """(controls, steps), in the order of `finite_differences.controls`."""
        return np.array([control.values(x) for control in self._controls])

    def add(self, cut: Cut) -> None:
        if not len(steps := cut.steps):
            return
        parts = [
            control.at(steps) * gradient
            for control, gradient in zip(self._controls, cut.gradients, strict=True)
        ]
        soft = Soft(_WEIGHT, lambda row, more: cut.describe(int(steps[row]), more))
        total, upper = LinearExpression.total(parts, len(steps)), -cut.offset - cut.aim
        rows = require(self._master.builder, "ride_through_cut", total, upper=upper, soft=soft)
        self.rows, self._step = np.r_[self.rows, rows], np.r_[self._step, steps]
        self._measure = np.r_[self._measure, np.full(len(steps), cut.measure)]
        self._gradients = np.hstack([self._gradients, cut.gradients])
        self._offset, self._aim = np.r_[self._offset, cut.offset], np.r_[self._aim, cut.aim]
        self._strength = np.r_[self._strength, cut.strength]
        self._tripped = np.hstack([self._tripped, cut.tripped])

    def release(self, steps: Flags) -> None:
        """Take back all rows of these steps."""
        self._release(steps[self._step])

    def retract(self, untripped: Flags) -> Flags:
        """Take back the rows that assume a trip of these sources, which are by step.

        Returns, by step, whether there were any.
        """
        own = (self._tripped & untripped[:, self._step]).any(axis=0) & np.isfinite(self._offset)
        self._release(own)
        return np.isin(np.arange(untripped.shape[1]), self._step[own])

    def _release(self, own: Flags) -> None:
        self._offset[own] = -np.inf
        self._master.program.set_row_bounds(self.rows[own], upper=np.inf)

    def distance(self, cut: Cut, controls: Floats, design: Design) -> Floats:
        """By its steps: the least move of one control that meets a cut, in MW or Mvar.

        A unit of fixed size is built whole, and capacity cannot grow beyond what is offered.
        """
        units, now = self._master.study.units, controls[:, cut.steps]
        excess = ((cut.gradients * now).sum(axis=0) + cut.offset).clip(0)
        moves = np.divide(
            excess, np.abs(cut.gradients), out=np.full(now.shape, np.inf), where=cut.gradients != 0
        )
        for k, unit in enumerate(units):
            row, built = 2 * len(units) + k, design.count[k] * design.size_mw[k]
            builds = (cut.gradients[row] < 0) & (now[row] + moves[row] > built)
            offered = built < _ALL_BUILT * unit.count * unit.size_mw
            least = unit.size_mw * (not unit.sized) if offered else np.inf
            moves[row, builds] = moves[row, builds].clip(least)
        return moves.min(axis=0)

    def broken(self, controls: Floats) -> Floats:
        """(measures and then stability, steps): the largest excess that a violated row states."""
        stated, most = self._stated(controls), np.zeros((self._measures + 1, controls.shape[1]))
        np.maximum.at(most, (self._measure, self._step), stated * self._strength)
        return most

    def _stated(self, controls: Floats) -> Floats:
        return (self._gradients * controls[:, self._step]).sum(axis=0) + self._offset

    def loosen(self, controls: Floats, weighted: Floats, stable: Flags, gently: bool) -> bool:
        """Loosen the binding rows that overstate the trial's excess. Returns whether any moved.

        `weighted` is the simulated excess times strength. If `gently`, only violated rows move.
        """
        stated = self._stated(controls)
        over = stated - weighted[self._measure, self._step] / self._strength
        retreat = (_RETREAT + (stated + self._aim).clip(0)) * stable[self._step]
        over = np.where(self._measure == STABILITY, retreat, over)
        binding = stated + self._aim > (_BINDING if gently else -_BINDING)
        over = np.where(binding & (over > _NOTICED), over, 0)
        self._offset -= over
        program = self._master.program
        program.set_row_bounds(self.rows, upper=program.row_upper[self.rows] + over)
        return bool(over.any())
