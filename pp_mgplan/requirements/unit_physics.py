"""Lazy constraints on units: the master gets them only once a trial violates them."""

from __future__ import annotations

from functools import partial
from itertools import product

import numpy as np

from ..milp.expression import require
from ..milp.program import Soft
from ..model.network.adequacy import Part, directions
from ..model.operation import NormalOperation
from ..study.arrays import Floats, Ints
from ..study.assets import Asset
from ..study.errors import Violation
from .base import Check, Trial, Verdict

_LAST_CAUSE = 1e-3  # the weight in a diagnosis of rows that only repeat the power balances
_MOST_TANGENT_ROUNDS = 60
_SHARE_OF_GAP = 0.05  # that the tangents may miss of the quadratic costs
_LEAST_COST_ERROR = 1e-8  # the same as a share of the objective, for a gap of zero
_SHARE_OF_ERROR = 0.3  # a step gets a tangent if it misses this much of its part of that error


class UnitPhysicsCheck(Check):
    """Enforces apparent-power limits, efficiency curves, and one way for each storage and pipe."""

    name = "unit limits"

    def __init__(self, master: NormalOperation) -> None:
        self._master, self._adequate = master, False

    def examine(self, trial: Trial) -> Verdict:
        master, x = self._master, trial.x
        tolerance = trial.tolerance * master.study.power_scale
        faults: list[tuple[Asset, str]] = [
            (model.unit, "exceeds its apparent power")
            for model in master.units
            for circle in model.circles
            if circle.enforce(x, tolerance)
        ]
        if faults and not self._adequate and any(unit.committed for unit in master.study.units):
            self._require_adequacy(x)
        faults += [
            (asset, "runs both ways at once")
            for asset, flows in master.complementarity
            if flows.forbid_both(x, tolerance)
        ]
        faults += [
            (model.unit, "leaves its efficiency curve")
            for model in master.units
            if trial.final and model.storage and model.storage.curve
            if model.storage.curve.enforce(x, tolerance)
        ]
        violations = [
            Violation(fault, asset.et, asset.elements[0], None, 1.0, f"{asset.label} {fault}")
            for asset, fault in faults
        ]
        return Verdict(bool(violations), violations)

    def _require_adequacy(self, x: Floats) -> None:
        """Once a trial violates one of them, add these rows for each zone, step and direction w:

            the most that the units online, fixed units and grids give along w >= Re(conj(w) * S)

        S is the complex power of the loads that must be served, and w is a direction in the plane
        of P and Q. The rows follow from the power balances and the units' limits, but they tie the
        commitment to the load directly. Source: our own.
        """
        master, study, topology = self._master, self._master.study, self._master.topology
        capacities, zones = [model.capacity for model in master.units], topology.zone[topology.area]
        firm = np.array([load.voll_per_mwh is None for load in study.loads], dtype=bool)
        lost, connected = (
            np.zeros(len(study.fixed_units), bool),
            np.ones(len(study.connections), bool),
        )
        rows = []
        for zone, direction in product(np.unique(zones), directions(study)):
            loads = firm & (zones[[load.node for load in study.loads]] == zone)
            part = Part(study, topology, zones == zone, loads, capacities, lost, connected)
            rows.append((part.supply(direction), part.need(direction)))
        self._adequate = any((supply.values(x) < need).any() for supply, need in rows)
        for supply, need in rows if self._adequate else ():
            at = np.flatnonzero(need > 0)
            soft = Soft(_LAST_CAUSE / study.power_scale, partial(_inadequate, at))
            require(
                master.builder, "apparent_power_adequacy", supply.at(at), lower=need[at], soft=soft
            )


def _inadequate(steps: Ints, row: int, mva: float) -> Violation:
    text = f"the units' apparent power is {abs(mva):.4g} MVA short of the load"
    return Violation("apparent power", "net", None, int(steps[row]), abs(mva), text)


class CostCurveCheck(Check):
    """Adds tangents to quadratic costs until they miss only a small part of the gap.

    Source: outer approximation by Kelley's cutting planes. `Parabola` has the rows.
    """

    name = "cost curves"

    def __init__(self, master: NormalOperation) -> None:
        self._master, self._rounds = master, 0

    def examine(self, trial: Trial) -> Verdict:
        study, parabolas = self._master.study, self._master.parabolas
        weight = study.timeline.weight_h
        allowed = max(_SHARE_OF_GAP * study.options.gap, _LEAST_COST_ERROR) * abs(trial.objective)
        missed = [parabola.shortfall(trial.x) for parabola in parabolas]
        error = sum(cost @ weight for cost, _ in missed)
        if self._rounds >= _MOST_TANGENT_ROUNDS or error <= allowed:
            return Verdict(False)
        self._rounds += 1
        for parabola, (cost, p_each) in zip(parabolas, missed, strict=True):
            steps = np.flatnonzero(cost > _SHARE_OF_ERROR * allowed / weight.sum() / len(parabolas))
            parabola.touch(steps, p_each[steps])
        return Verdict(True)
