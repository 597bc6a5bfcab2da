"""Finds each period's worst realisation for a trial, and adds to the master those that it lacks."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ....milp.worst_case.max_min import Worst, find_worst
from ....study.costs import demand_charges
from ....study.errors import Violation
from ....study.risk import WorstCase
from ...base import Check, SearchHints, Trial, Verdict
from .realisations import Realisations
from .subproblem import WorstCaseSubproblem

# The shortfall that passes, in typical powers: while commitment is relaxed, with a network (whose
# corrections by AC power flow are no more exact), and on one bus.
_ROUGH, _WITH_NETWORK, _ON_ONE_BUS = 0.05, 1e-4, 1e-6
_SHARE_OF_GAP, _LEAST_ERROR = 0.2, 1e-7  # the share of the objective that may stay unpriced
_SHARE_OF_SLACK = 0.3  # a period gets a realisation if it leaves this much of its slack unpriced
_PROOF_TOLERANCE = 1.01  # times the slack
_GROWTH = 3  # the master gets a few realisations of each day
_MOST_REALISATIONS = 30  # of one period
_MANY_PERIODS = 100  # with more, a period that is safe and within the whole gap may stay unproven
_SECONDS_A_STEP = 0.05  # where builds are chosen


class WorstCaseCheck(Check):
    name = "worst case"
    expensive = True

    def __init__(self, realisations: Realisations, most: int, exact: bool) -> None:
        self._realisations, self._master, self._exact = realisations, realisations.master, exact
        self._subproblem = WorstCaseSubproblem(
            realisations.master, realisations.errors, most, realisations.kept
        )
        self._study = realisations.master.study
        # By period: the first stage that was searched, whether exactly, and the worst case found.
        self._found: dict[int, tuple[bytes, bool, Worst]] = {}
        timeline = self._study.timeline
        self._share = np.bincount(timeline.period, timeline.weight_h) / timeline.weight_h.sum()

    def hints(self) -> SearchHints:
        return SearchHints(growth=_GROWTH, seconds_a_step=_SECONDS_A_STEP)

    def examine(self, trial: Trial) -> Verdict:
        """Marginal prices come first, and the proof only once they find nothing more."""
        signatures, exact = self._subproblem.signatures(trial.x), self._exact and trial.final
        cost = max(abs(trial.objective) / self._master.program.cost_scale, 1)
        slack = max(_SHARE_OF_GAP * self._study.options.gap, _LEAST_ERROR) * cost * self._share
        at_once = exact and not any(signatures)  # there is nothing to choose before the errors
        lacking: dict[int, Worst] = {}
        for proving in (False, True) if exact and not at_once else (at_once,):
            if lacking:
                break
            self._search(trial, signatures, proving, slack)
            worst = {k: case for k, (*_, case) in self._found.items()}
            unpaid = {k: w.value - w.known for k, w in worst.items() if not w.breaks}
            underpriced = sum(unpaid.values()) > slack.sum()
            lacking = {
                k: w
                for k, w in worst.items()
                if w.breaks
                or w.postponed
                or (underpriced and unpaid[k] > _SHARE_OF_SLACK * slack[k])
            }
            full = {k for k in lacking if len(self._realisations.known(k)) >= _MOST_REALISATIONS}
            lacking = {k: w for k, w in lacking.items() if k not in full}
        broken = [self._violation(k) for k, w in worst.items() if w.breaks]
        if not lacking:
            evidence, peaks = self._evidence(trial, slack), self._unused_peaks(trial)
            costs = {"worst_case": float(evidence.extra.sum()) + peaks}
            return Verdict(False, broken, evidence, costs=costs)
        self._realisations.add({k: w.choice for k, w in lacking.items()})
        for k, w in lacking.items():
            signature, proved, _ = self._found.pop(k)
            if not (w.breaks or w.postponed):
                self._found[k] = signature, proved, replace(w, known=w.value)
        text = "the worst case has not been priced yet"
        return Verdict(True, broken or [Violation("worst case", "net", None, None, 0.0, text)])

    def _search(
        self, trial: Trial, signatures: list[bytes], exact: bool, slack: np.ndarray
    ) -> None:
        periods = [
            k
            for k, signature in enumerate(signatures)
            if k not in self._found or self._found[k][0] != signature or self._found[k][1] < exact
        ]
        if not periods:
            return
        in_the_end = _WITH_NETWORK if self._study.grid.branches else _ON_ONE_BUS
        allowed = in_the_end if trial.final else _ROUGH
        enough = slack / (_SHARE_OF_GAP if len(slack) > _MANY_PERIODS else 1)
        tasks = [
            (problem, self._realisations.known(k), trial.final, exact, slack[k], allowed, enough[k])
            for k, problem in zip(
                periods, self._subproblem.bilevel_problems(trial, periods, exact), strict=True
            )
        ]
        for k, worst in zip(periods, self._master.workers.solve(find_worst, tasks), strict=True):
            self._found[k] = signatures[k] if trial.final else b"rough", exact, worst

    def _violation(self, period: int) -> Violation:
        text = "a realisation of the errors breaks a limit in the day starting"
        return Violation(
            "worst case", "net", None, int(self._study.timeline.periods[period][0]), 1.0, text
        )

    def _unused_peaks(self, trial: Trial) -> float:
        """The demand charges that the worst realisations add to those of the forecast."""
        program = self._master.program
        levels = [grid.peaks.level.columns for grid in self._master.exchanges if grid.peaks]
        paid = sum(program.cost[columns] @ trial.x[columns] for columns in levels)
        usual = demand_charges(self._study, trial.solution.operation.exchange.real) if levels else 0
        return max(float(paid - usual), 0)

    def _evidence(self, trial: Trial, slack: np.ndarray) -> WorstCase:
        errors, timeline = self._realisations.errors, self._study.timeline
        extra, worst_errors = np.zeros(len(slack)), np.zeros_like(errors.above)
        operation = trial.solution.operation.at(timeline.steps)
        energy = trial.solution.energy_mwh.copy()
        costs = [
            realised.extra_cost @ trial.x[: realised.extra_cost.shape[1]]
            for realised in self._realisations.all
        ]
        usual = costs[0].clip(max=0) if self._realisations.guarded else 0 * extra
        for realised, cost in zip(self._realisations.all, costs, strict=True):
            assert realised.solution
            extra_cost = cost - usual[realised.periods]
            chosen = np.isin(
                timeline.period[realised.steps],
                realised.periods[extra_cost > extra[realised.periods]],
            )
            extra[realised.periods] = np.maximum(extra[realised.periods], extra_cost)
            tables = [
                realised.errors,
                realised.solution.energy_mwh,
                *vars(realised.solution.operation).values(),
            ]
            for table, values in zip(
                [worst_errors, energy, *vars(operation).values()], tables, strict=True
            ):
                table[:, realised.steps[chosen]] = values[:, chosen]
        worst = [self._found[k][2] for k in range(len(slack))]
        known, value, signalled, bound = np.array(
            [[w.known, w.value, w.signalled, w.bound] for w in worst]
        ).T
        safe = np.array([w.robustly_feasible for w in worst])
        full = np.array(
            [len(self._realisations.known(k)) >= _MOST_REALISATIONS for k in range(len(slack))]
        )
        # A period that has its most realisations cannot add, and so pay for, a more expensive one.
        proven = safe & ~full & (bound <= value + _PROOF_TOLERANCE * slack)
        signalled, bound = (
            extra + (np.array([signalled, bound]) - known) * self._master.program.cost_scale
        )
        return WorstCase(
            errors, worst_errors, operation, energy, extra, signalled.clip(0), bound, safe, proven
        )
