"""The best dispatch through a thermal outage, with the design and normal operation fixed."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ....milp.backends.highs import Simplex
from ....milp.expression import minimise
from ....milp.matrices import FEASIBLE
from ....milp.parts import solve_parts
from ....model.master import new_builder
from ....run.workers import Workers
from ....study.arrays import Flags, Floats, Ints
from ....study.solution import Design
from ...base import Trial
from ..islanding.island_dispatch import elastic
from .outage_block import OutageBlock
from .thermal_outages import ThermalOutage, uses_electricity

_MOST_ROUNDS, _MOST_RETRIES, _ROUNDS_IF_INFEASIBLE = 40, 4, 8
_STATES_A_TASK, _STATES_WITHOUT_NETWORK = 200, 5000
_EXCESS_PRICE = 100  # times that of lost heat, which is more than any COP
_GAP = 1e-6  # for the MILP of one start
_ROUNDING = 5  # times the tolerance of a trial: a smaller loss does not count


def counted(mw: Floats, outage: ThermalOutage, tolerance: float) -> Floats:
    return mw * (mw > _ROUNDING * tolerance * outage.rules.study.power_scale)


@dataclass(frozen=True, eq=False)
class Dispatcher:
    """Finds the starts from which an outage loses critical load in one trial."""

    trial: Trial
    workers: Workers

    def doubts(self, outage: ThermalOutage, starts: Ints) -> Floats:
        """By start: 0 if the load is served without any storage, else about the MWh at stake.

        Without storage the steps are independent, so each is solved once for all starts. The
        network is left out first, which is far quicker and is enough where boilers stand by.
        """
        rules = outage.rules
        steps, first_step = rules.steps(starts), outage.single_step(started=False)
        doubts = self._by_step(first_step, steps, False) @ rules.hours
        if not (uses_electricity(rules.study) and outage.steps_are_separable):
            return doubts
        left = np.flatnonzero(doubts)
        waiting = np.zeros(rules.length, dtype=bool)  # by state: for an engine to start
        for unit in (unit for unit in rules.study.units if unit.committed):
            waiting |= ~rules.started(unit)
        short = self._by_step(outage.single_step(started=True), steps[left], True)
        if waiting.any():
            short[:, waiting] = self._by_step(first_step, steps[left][:, waiting], True)
        doubts[left] = short @ rules.hours
        return doubts

    def _by_step(self, single_step: ThermalOutage, steps: Ints, network: bool) -> Floats:
        """For each of `steps`, the MW that are lost, or the typical power if it fails otherwise."""
        study, distinct = single_step.rules.study, np.unique(steps)
        lost_mwh, confirmed = self._dispatch(single_step, distinct, network)
        short = np.zeros(len(study.timeline))
        short[distinct] = np.where(
            confirmed, lost_mwh / study.timeline.duration_h, study.power_scale
        )
        return short[steps]

    def at_best(self, outage: ThermalOutage, starts: Ints) -> tuple[Floats, Flags]:
        """By start: the least MWh that are lost, and whether that dispatch keeps all limits."""
        lost_mwh, confirmed = self._dispatch(outage, starts, False)
        if uses_electricity(outage.rules.study):
            left = (lost_mwh > 0) | ~confirmed
            lost_mwh[left], confirmed[left] = self._dispatch(outage, starts[left], True)
        return lost_mwh, confirmed

    def batch_size(self, outage: ThermalOutage) -> int:
        """How many starts `at_best` solves as one task."""
        return _batch_size(outage, uses_electricity(outage.rules.study))

    def _dispatch(self, outage: ThermalOutage, starts: Ints, network: bool) -> tuple[Floats, Flags]:
        trial, size = self.trial, _batch_size(outage, network)
        given = network, trial.solution.design, trial.tolerance, trial.final
        tasks = [(outage, starts[k : k + size], *given) for k in range(0, len(starts), size)]
        parts = [(np.zeros(0), np.zeros(0, dtype=bool)), *self.workers.solve(_least_loss, tasks)]
        lost_mwh, confirmed = map(np.concatenate, zip(*parts, strict=True))
        return lost_mwh, confirmed


def _batch_size(outage: ThermalOutage, network: bool) -> int:
    return max((_STATES_A_TASK if network else _STATES_WITHOUT_NETWORK) // outage.rules.length, 1)


def _least_loss(
    outage: ThermalOutage,
    starts: Ints,
    network: bool,
    design: Design,
    tolerance: float,
    final: bool,
) -> tuple[Floats, Flags]:
    """Minimise the critical energy that is lost, and correct that dispatch by AC power flow.

    Unless `final`, the integer variables are relaxed and the first solution is taken as it is.
    """
    rules, study = outage.rules, outage.rules.study
    builder, simplex = new_builder(study), Simplex()
    topology = rules.topology(rules.grid.as_built(design.built)) if network else None
    program, block = builder.program, OutageBlock(builder, outage, starts, topology, {}, True)
    price = study.price_scale * study.timeline.weight_h.mean() / study.timeline.duration_h
    short = block.lost_mw + block.excess_mw * _EXCESS_PRICE
    minimise(builder, short * (price * block.windows.hours))
    short_columns = np.concatenate([variables.columns for _, variables in short.parts])
    design = replace(design, built=np.zeros_like(design.built))
    x, retries, confirmed = np.empty(0), 0, np.ones(len(short), dtype=bool)
    for round_ in range(_MOST_ROUNDS):
        problem, slack = elastic(program), program.penalty > 0
        known = problem.integer & (np.arange(program.columns) < len(x))
        solved = simplex.solve(problem.fixed(known, program.padded(x))).x
        if solved is None and (solved := simplex.solve(problem).x) is None:
            return np.zeros(len(starts)), np.zeros(len(starts), dtype=bool)  # the master decides
        x, scale = solved, program.scale
        if not final:
            break
        again = problem.integer & (np.abs(x - x.round()) > FEASIBLE)
        if known.any() and retries < _MOST_RETRIES:  # other integers may do better with the losses
            again |= (slack | np.isin(np.arange(len(x)), short_columns)) & (x > FEASIBLE)
        if again.any():
            retries, x = retries + 1, solve_parts(problem, x, again, _GAP)
            clean = simplex.solve(problem.fixed(problem.integer, x)).x
            x = x if clean is None else clean
        confirmed, _, changed = block.compare(x * scale, design, tolerance)
        if not changed or ((x[slack] > FEASIBLE).any() and round_ >= _ROUNDS_IF_INFEASIBLE):
            break
    lost, excess = (
        counted(mw.values(x * scale), outage, tolerance) for mw in (block.lost_mw, block.excess_mw)
    )
    # A soft row that AC power flow cannot judge, such as a battery's energy, names its start.
    broken = np.isin(starts, [violation.step or 0 for violation in program.broken(x * scale)])
    return block.by_start(lost), (block.by_start(~confirmed | (excess > 0)) == 0) & ~broken
