"""What the master leaves out of a unit until a trial needs it."""

from __future__ import annotations

import numpy as np

from ..model.operating import Operating
from ..study.assets import Asset
from ..study.errors import Violation
from .base import Check, Trial, Verdict


class UnitPhysicsCheck(Check):
    """Apparent-power circles, and storage or pipes that run both ways at once."""

    def __init__(self, master: Operating) -> None:
        self._master = master

    def examine(self, trial: Trial) -> Verdict:
        master, x = self._master, trial.x
        tolerance = trial.tolerance * master.study.power_scale
        faults: list[tuple[Asset, str]] = [
            (model.unit, "exceeds its apparent power")
            for model in master.units
            for circle in model.circles
            if circle.enforce(x, tolerance)
        ]
        faults += [
            (asset, "runs both ways at once")
            for asset, flows in master.opposed
            if flows.forbid_both(x, tolerance)
        ]
        found = [
            Violation(fault, asset.et, asset.elements[0], None, 1.0, f"{asset.label} {fault}")
            for asset, fault in faults
        ]
        return Verdict(bool(found), found)


class CostCurveCheck(Check):
    """Adds tangents to quadratic costs until they miss only a small part of the gap."""

    def __init__(self, master: Operating) -> None:
        self._master, self._rounds = master, 0

    def examine(self, trial: Trial) -> Verdict:
        study, parabolas = self._master.study, self._master.parabolas
        weight = study.timeline.weight_h
        allowed = max(0.05 * study.options.gap, 1e-8) * abs(trial.objective)
        missed = [parabola.shortfall(trial.x) for parabola in parabolas]
        if self._rounds >= 60 or sum(cost @ weight for cost, _ in missed) <= allowed:
            return Verdict(False)
        self._rounds += 1
        for parabola, (cost, p_each) in zip(parabolas, missed, strict=True):
            steps = np.flatnonzero(cost > 0.3 * allowed / weight.sum() / len(parabolas))
            parabola.touch(steps, p_each[steps])
        return Verdict(True)
