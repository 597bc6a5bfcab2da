"""AC power flow at the worst errors for each limit, and a cut wherever one is broken."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...milp.amount import require
from ...milp.program import Soft
from ...physics.recourse import Recourse
from ...study.arrays import Floats, Ints
from ..base import Check, Trial, Verdict
from .gauges import CURRENT, VOLTAGE, Gauges, Probes
from .holding import Holding
from .slopes import Slopes

_ROUNDING = 1e-6  # of the typical power, or pu


@dataclass(frozen=True, eq=False)
class _Cuts:
    probes: Probes
    rows: Ints
    islands: bytes  # how the areas were joined


class ErrorCheck(Check):
    def __init__(self, holding: Holding) -> None:
        self._holding, self._master = holding, holding.master
        # Cuts aim inside by this share of the swing, or they would creep up on a cone for ever.
        self._margin = float(np.clip(0.3 * holding.study.options.gap, 1e-4, 3e-3))
        self._cuts: list[_Cuts] = []

    def examine(self, trial: Trial) -> Verdict:
        master, holding, planned = self._master, self._holding, trial.solution.operation
        policy, voltage = holding.policy(trial.x), master.network.voltage
        vm_pu = np.abs(voltage[[unit.node for unit in holding.study.units]])
        recourse = Recourse(master.topology, trial.solution.design, planned, vm_pu, policy)
        gauges = Gauges(recourse, holding.reach, master.topology.anchors)
        policy = replace(policy, shares=recourse.shares)
        solved = np.isfinite(voltage).any(axis=0) & recourse.alive.any(axis=0)
        if not solved.any():
            return Verdict(False, evidence=policy)
        islands = recourse.island[master.topology.anchors].tobytes()
        eased = self._renew(trial, gauges, islands)
        probes, excess = gauges.measure(gauges.screen(np.flatnonzero(solved)), aim=True)
        allowed = max(_ROUNDING, 0.1 * trial.tolerance) * gauges.scale[probes.gauge]
        allowed += 0.01 * probes.swing * (not trial.final)
        broken = np.flatnonzero(~(excess <= allowed))
        found = [
            gauges.violation(probes, k, excess[k]) for k in _worst_of_each(probes, excess, broken)
        ]
        # Where there is no solution, the cut asks for a tenth of the swing at a time.
        excess = np.where(np.isnan(excess), 0.1 * probes.swing, excess)
        slopes = Slopes(holding, recourse, gauges, trial.x)
        for kind in np.unique(gauges.kind[probes.gauge[broken]]):
            own = broken[gauges.kind[probes.gauge[broken]] == kind]
            if kind in (VOLTAGE, CURRENT):
                own = own[master.network.limits.ready(probes.step[own], len(trial.x))]
            if len(own):
                self._cut(trial, slopes, gauges, probes[own], excess[own], islands)
        return Verdict(bool(found) or eased, found, policy)

    def _activity(self, x: Floats, rows: Ints) -> Floats:
        program = self._master.program
        whole = np.pad(x, (0, program.columns - len(x))) * (program.penalty == 0)
        return program.matrix()[rows] @ whole

    def _cut(
        self,
        trial: Trial,
        slopes: Slopes,
        gauges: Gauges,
        probes: Probes,
        excess: Floats,
        islands: bytes,
    ) -> None:
        master, row = self._master, slopes.of(probes, trial.solution.operation)
        weight = 0.3 / gauges.scale[probes.gauge[0]]
        soft = Soft(weight, lambda k, amount: gauges.violation(probes, k, amount))
        rows = require(master.algebra, "forecast_errors", row, upper=0, soft=soft)
        wanted = excess + self._margin * probes.swing
        master.program.row_upper[rows] = self._activity(trial.x, rows) - wanted
        self._cuts.append(_Cuts(probes, rows, islands))

    def _renew(self, trial: Trial, gauges: Gauges, islands: bytes) -> bool:
        """Correct the cuts that bind by AC power flow; whether that eased any by much."""
        program, alike = self._master.program, [c for c in self._cuts if c.islands == islands]
        if not alike:
            return False
        probes, rows = (
            Probes.joined([c.probes for c in alike]),
            np.concatenate([c.rows for c in alike]),
        )
        activity = self._activity(trial.x, rows)
        binding = np.flatnonzero(
            program.row_upper[rows] - activity < 1e-6 * gauges.scale[probes.gauge]
        )
        probes, excess = gauges.measure(probes[binding])
        known = np.isfinite(excess)
        rows, swing = rows[binding][known], probes.swing[known]
        bound = activity[binding][known] - excess[known] - self._margin * swing
        change = bound - program.row_upper[rows]
        program.row_upper[rows] = bound
        noticed = max(_ROUNDING, trial.tolerance) * gauges.scale[probes.gauge[known]]
        return bool((change > 5 * self._margin * swing + noticed).any())


def _worst_of_each(probes: Probes, excess: Floats, broken: Ints) -> list[int]:
    order = broken[np.argsort(-np.nan_to_num(excess[broken], nan=np.inf), kind="stable")]
    return order[np.unique(probes.gauge[order], return_index=True)[1]].tolist()
