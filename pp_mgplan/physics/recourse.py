"""AC power flow with a distributed slack, after forecast errors have been realised.

Each unit and grid connection first follows its affine decision rule. They then share the remaining
imbalance of their island, losses included, by their participation factors.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..study.arrays import Complexes, Flags, Floats, Ints
from ..study.risk import Policy
from ..study.solution import Design, Operation
from .ac import AcResult, solve_ac
from .states import ac_case, choose_slack_units, nodal_power
from .topology import Topology

_MOST_PASSES = 12


@dataclass(frozen=True, eq=False)
class Reaction:
    operation: Operation  # as the policy asks, even beyond the units' limits
    ac: AcResult
    imbalance: Complexes  # (islands, states): the imbalance that the responders shared


class Recourse:
    """A plan's response to errors. Each slack unit keeps its `vm_pu`, given by (unit, step)."""

    def __init__(
        self, topology: Topology, design: Design, planned: Operation, vm_pu: Floats, policy: Policy
    ) -> None:
        self._topology, self._planned, self.policy = topology, planned, policy
        self._study = study = policy.errors.study
        self.closed, steps = study.grid.closed(design.built), study.timeline.steps
        flow, self.island, first_areas = topology.linear(self.closed)
        self.slack_units = choose_slack_units(
            study, topology, self.island, design, planned.online, steps
        )
        nodal = np.sum(nodal_power(study, planned), axis=0) - topology.shunt_power
        self._potential = flow.potentials(nodal) + topology.nominal[first_areas][self.island, None]
        for unit, slack_units, vm in zip(study.units, self.slack_units, vm_pu, strict=True):
            shift = np.nan_to_num(vm**2 / 2 - self._potential[unit.node].real) * slack_units
            self._potential[self.island == self.island[unit.node]] += shift
        self.nodes = np.array(study.responder_nodes, dtype=np.int64)
        self._summing = sparse.csr_array(
            (np.ones(len(self.island)), (self.island, np.arange(len(self.island))))
        )
        holding = {hold.element for hold in topology.holds if hold.et == "ext_grid"}
        grids = np.array([grid.element in holding for grid in study.connections], dtype=bool)
        self._slack: Flags = np.vstack([self.slack_units, np.tile(grids[:, None], len(steps))])
        self.shares = self._normalised(policy.shares.real) + 1j * self._normalised(
            policy.shares.imag
        )
        self.tied = np.array(
            [1 + 1j * unit.reactive.tied_ratio for unit in study.units] + [1 + 0j] * len(grids)
        )
        self._forecast = self._flow(steps, planned)
        self.voltage = self._forecast.voltage  # (nodes, steps), at the forecast
        self.alive: Flags = np.isfinite(self.voltage)

    def _normalised(self, weights: Floats) -> Floats:
        """Scale participation factors to sum to 1 in each island; by default the slack has all."""
        home, units = self.island[self.nodes], len(self._study.units)
        together, weights = home[:, None] == home, weights.copy()
        weights[:units] *= self._planned.online > 0
        weights[weights < 1e-9 * self._study.power_scale] = 0
        weights = np.where(together @ weights > 0, weights, self._slack)
        return weights / (together @ weights).clip(1e-300)

    def _flow(self, steps: Ints, operation: Operation) -> AcResult:
        study, power = self._study, nodal_power(self._study, operation)
        slack_units, potential = self.slack_units[:, steps], self._potential[:, steps]
        return solve_ac(
            study.grid, self.closed, ac_case(study, self._topology, power, slack_units, potential)
        )

    def react(self, steps: Ints, points: Floats, tolerance: float = 1e-7) -> Reaction:
        """Solve the states for the errors `points`, which are (states, lags, sources).

        `tolerance` is a share of the typical power.
        """
        study, errors, planned = self._study, self.policy.errors, self._planned
        now, units, alive = points[:, 0].T, len(study.units), self.alive[:, steps]
        fixed_nodes = [unit.node for unit in study.fixed_units]
        fixed = errors.at(errors.of_fixed, now) * errors.per_fixed[:, None] * alive[fixed_nodes]
        ruled = np.zeros((len(self.nodes), len(steps)))
        for k in np.flatnonzero(self.policy.rule.any(axis=(1, 2, 3))):
            ruled[k] = np.einsum("lkn,nlk->n", self.policy.rule[k][..., steps], points)
        before = planned.at(steps)
        moved = replace(
            before,
            fixed_power=before.fixed_power + fixed,
            demand=before.demand + errors.at(errors.of_loads, now) * errors.per_load[:, steps],
        )

        def responding(change: Complexes, states: Ints) -> Operation:
            chosen = moved.at(states)
            power, exchange = chosen.power + change[:units], chosen.exchange + change[units:]
            return replace(chosen, power=power, exchange=exchange)

        by_rule, states = ruled * self.tied[:, None] * alive[self.nodes], np.arange(len(steps))
        nodal = np.subtract(
            nodal_power(study, before), nodal_power(study, responding(by_rule, states))
        )
        imbalance, change = self._summing @ nodal.sum(axis=0), by_rule.copy()
        ac, pending = None, states  # the states whose sharing has not converged
        for _ in range(_MOST_PASSES):
            at = steps[pending]
            due, shares = imbalance[:, pending][self.island[self.nodes]], self.shares[:, at]
            asked = by_rule[:, pending] + shares.real * due.real * self.tied[:, None]
            asked += 1j * shares.imag * due.imag
            result = self._flow(at, responding(asked, pending))
            ac = ac or result
            for name, table in vars(result).items():
                getattr(ac, name)[..., pending] = table
            residual = (result.residual - self._forecast.residual[:, at]) * result.converged
            slack_residual = self._slack[:, at] * residual[self.nodes]
            change[:, pending] = asked + slack_residual
            imbalance[:, pending] += (more := self._summing[:, self.nodes] @ slack_residual)
            shared = (shares * ~self._slack[:, at]).any(axis=0)
            if not len(
                pending := pending[
                    shared & (np.abs(more) > tolerance * study.power_scale).any(axis=0)
                ]
            ):
                break
        assert ac
        residual = (ac.residual - self._forecast.residual[:, steps]) * ac.converged
        holding = {(hold.et, hold.element) for hold in self._topology.holds}
        holds = np.array([(u.et, u.element) in holding for u in study.fixed_units], dtype=bool)
        given = moved.fixed_power + 1j * residual[fixed_nodes].imag * holds[:, None]
        return Reaction(replace(responding(change, states), fixed_power=given), ac, imbalance)
