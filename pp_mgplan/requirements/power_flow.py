"""AC power flow must confirm every step."""

from __future__ import annotations

from ..model.master import Master
from .base import Check, Trial, Verdict


class PowerFlowCheck(Check):
    def __init__(self, master: Master) -> None:
        self._network = master.network
        self._accuracy = max(0.05 * master.study.options.gap, 1e-7)

    def examine(self, trial: Trial) -> Verdict:
        design, operation = trial.solution.design, trial.solution.operation
        found = self._network.compare(trial.x, design, operation, trial.tolerance, self._accuracy)
        return Verdict(found.changed, found.violations, found)
