"""The realisations of the forecast errors that the master dispatches, beside the forecast."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ....milp.expression import LinearExpression, require
from ....milp.program import DESIGN, Soft
from ....model.master import Master
from ....model.network.injections import keep_cheap
from ....model.operation import NormalOperation
from ....study.arrays import Floats, Ints
from ....study.errors import Violation
from ....study.forecast import Errors
from ....study.solution import Solution
from ...base import Check, Trial, Verdict
from ...power_flow import PowerFlowCheck
from ...unit_physics import CostCurveCheck, UnitPhysicsCheck
from .kept_charge import Kept, keep_charge

SETTING = "in a worst case"
_COST_SCALE = 100  # times the program's, for each step: a typical extra cost of a period
_ADEQUACY_WEIGHT = 100  # in a diagnosis, for each typical power


@dataclass(eq=False)
class Realisation:
    """One value of every error through some periods, with its own copy of their dispatch."""

    periods: Ints
    steps: Ints
    errors: Floats  # (sources, its steps)
    block: NormalOperation
    checks: list[Check]
    extra_cost: sparse.csr_array  # by period: its cost above the forecast's
    solution: Solution | None = None  # in the trial being examined


class Realisations(Check):
    """Each period pays for its most expensive realisation.

        extra[d] >= cost[d, r] - cost[d, forecast],    extra[d] >= 0

    d is a period, r a realisation, and cost that of the dispatch. Each realisation has a copy of
    the period's dispatch and network, and shares the builds and the commitment. As a check, this
    corrects each copy until it converges with AC power flow. Source: the master problem of
    column-and-constraint generation.
    """

    name = "realisations"

    def __init__(self, master: Master, errors: Errors, guarded: bool, kept: Kept) -> None:
        """If other requirements guard the forecast, start with a realisation of no errors.

        Those requirements do not hold in any realisation. So this one is the base against which the
        cost of the errors is measured. Every realisation holds the charge that is `kept`.
        """
        self.guarded, self.kept = guarded, kept
        self.master, self.errors, self.all = master, errors, list[Realisation]()
        program, timeline = master.program, master.study.timeline
        scale = program.cost_scale * _COST_SCALE * len(timeline.periods[0])
        firsts = np.array([steps[0] for steps in timeline.periods])
        self._extra = master.builder.variables("worst_case_extra_cost", firsts, scale=scale).columns
        program.add_cost(self._extra, 1.0)
        second_stage = np.setdiff1d(
            master.columns[program.step[master.columns] != DESIGN], master.scheduled
        )
        self._usual = second_stage, program.cost[second_stage].copy()
        keep_cheap(program, *self._usual)
        self._cover_each_step()
        if guarded:
            self.add({k: 0 * errors.above[:, steps] for k, steps in enumerate(timeline.periods)})

    def _cover_each_step(self) -> None:
        """Any one step may have all its errors at once. These rows save many realisations.

            lowest available capacity online + import limits + lowest fixed output >= highest load

        There is one for each zone and step, for the load that must be served. Source: our own.
        """
        master, errors, study = self.master, self.errors, self.master.study
        if study.grid.voltage_dependence.any():
            return
        zone, steps = master.topology.zone[master.topology.area], len(study.timeline)
        rise = np.maximum(
            *(
                errors.at(errors.of_loads, end) * errors.per_load.real
                for end in (errors.above, -errors.below)
            )
        )
        fixed = [
            errors.at(errors.of_fixed, end) * errors.per_fixed.real[:, None]
            for end in (errors.above, -errors.below)
        ]
        given = study.fixed_output.real + np.minimum(*fixed)
        fall = errors.at(errors.of_units, errors.below)
        for here in np.unique(zone):
            grids = sum(grid.max_p_mw for grid in study.connections if zone[grid.node] == here)
            spare = LinearExpression(np.full(steps, float(grids)))
            for k, load in enumerate(study.loads):
                need = study.least_demand[k] + rise[k]
                spare -= LinearExpression(
                    need * (zone[load.node] == here) * ((load.voll_per_mwh is None) | (need < 0))
                )
            for unit, power in zip(study.fixed_units, given, strict=True):
                spare += LinearExpression(power.clip(0) * (zone[unit.node] == here))
            for model, less in zip(master.units, fall, strict=True):
                available = study.timeline.values(model.unit.profile) - less
                spare += model.offered * (available * (zone[model.unit.node] == here))
            if np.isfinite(grids) and spare.parts:
                soft = Soft(_ADEQUACY_WEIGHT / study.power_scale, _short)
                require(master.builder, "worst_step_adequacy", spare, lower=0, soft=soft)

    def add(self, by_period: dict[int, Floats]) -> None:
        """Add one more realisation in each of these periods."""
        master, program, timeline = self.master, self.master.program, self.master.study.timeline
        periods = np.array(sorted(by_period))
        runs = [timeline.periods[k] for k in periods]
        steps, errors = np.concatenate(runs), np.zeros_like(self.errors.above)
        errors[:, steps] = np.hstack([by_period[k] for k in periods])
        study = self.errors.realised(errors)
        study = study.variant(timeline=study.timeline.on(runs))
        # What it shares with the forecast is paid once, and the rest through the worst case.
        with program.costs_set_aside() as costs, program.setting(SETTING, steps):
            block = NormalOperation(master.builder.on(steps), study, master.builds, (master, steps))
            keep_charge(block, self.kept, steps)
        second_stage = block.columns[program.step[block.columns] != DESIGN]
        prices = costs[0][second_stage]
        keep_cheap(program, second_stage, prices)
        columns, values = np.r_[second_stage, self._usual[0]], np.r_[prices, -self._usual[1]]
        shape = len(timeline.periods), program.columns
        extra_cost = sparse.csr_array(
            (values, (timeline.period[program.step[columns]], columns)), shape
        )
        extra_cost.eliminate_zeros()
        rows = extra_cost[periods] - program.block(self._extra[periods, None], 1.0)
        master.builder.add_rows("worst_case_cost_bound", rows, -np.inf, 0)
        checks = [PowerFlowCheck(block), UnitPhysicsCheck(block), CostCurveCheck(block)]
        self.all.append(
            Realisation(periods, steps, errors[:, steps], block, checks, extra_cost[periods])
        )

    def known(self, period: int) -> list[Floats]:
        """The errors of the realisations that the master has for this period."""
        of = self.master.study.timeline.period
        return [c.errors[:, of[c.steps] == period] for c in self.all if period in c.periods]

    def examine(self, trial: Trial) -> Verdict:
        changed, violations = False, list[Violation]()
        for realisation in self.all:
            realised = replace(trial, solution=realisation.block.solution(trial.x))
            with self.master.program.setting(SETTING, realisation.steps):
                for check in realisation.checks:
                    verdict = check.examine(realised)
                    changed |= verdict.changed
                    violations += [v.within(SETTING, realisation.steps) for v in verdict.violations]
                    realised = replace(realised, solution=verdict.solution or realised.solution)
            realisation.solution = realised.solution
        return Verdict(changed, violations)

    def reopen(self) -> None:
        for realisation in self.all:
            realisation.block.network.reopen()

    def loosened(self) -> bool:
        return any(realisation.block.network.limits.loosened() for realisation in self.all)


def _short(step: int, mw: float) -> Violation:
    text = f"supply falls {abs(mw):.4g} MW short of load"
    return Violation("shortage", "net", None, step, abs(mw), text).within(SETTING)
