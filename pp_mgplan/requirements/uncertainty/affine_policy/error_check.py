"""AC power flow at the worst errors for each limit, and a cut wherever one is violated."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np

from ....milp.program import Soft
from ....physics.error_sets import ErrorSet
from ....physics.recourse import Recourse
from ....study.arrays import Floats, Ints
from ....study.errors import Violation
from ...base import Check, SearchHints, Trial, Verdict
from .limit_cuts import Cut
from .monitored_quantities import CURRENT, VOLTAGE, MonitoredQuantities, Probes, Reach
from .reserve_headroom import ErrorReserves
from .sensitivities import Sensitivities

Key = tuple[int, int, int]  # a monitored quantity, a step, and a direction
# After the first of these counts of violations, each one doubles a cut's margin, up to the second.
_FREE_MISSES, _MOST_DOUBLINGS = 1, 5
# The margin of a cut, as a share of the swing: a share of the gap, within these bounds.
_MARGIN_PER_GAP, _LEAST_MARGIN, _MOST_MARGIN = 0.3, 1e-4, 3e-3
_ROUGH = 0.01  # of the swing: an excess that passes while commitment is relaxed
_STEP_IF_DIVERGED = 0.1  # of the swing
_LOOSENED = 5  # margins, by which a cut must be loosened for the master to count as changed
_WEIGHT = 0.3  # of the cuts in a diagnosis
_ROUNDING = 1e-6  # of the typical power, or pu
_SECONDS_A_NODE = 3e-3  # for each step


class ErrorCheck(Check):
    """Enforces the limits on the monitored quantities for all errors of the set.

    Source: a cutting-plane method. The correction of the cuts by AC power flow is our own.
    """

    name = "forecast errors"

    def __init__(self, reserves: ErrorReserves, error_set: ErrorSet, reach: Reach) -> None:
        self._error_set, self._reach = error_set, reach
        self._reserves, self._master = reserves, reserves.master
        margin = _MARGIN_PER_GAP * reserves.study.options.gap
        self._margin = float(np.clip(margin, _LEAST_MARGIN, _MOST_MARGIN))
        self._cuts: list[tuple[bytes, Cut]] = []  # each with the islands for which it was made
        self._misses: Counter[Key] = Counter()  # with these builds
        self._passed: dict[bytes, Floats] = {}  # the state of each step when it last passed

    def hints(self) -> SearchHints:
        return SearchHints(growth=1, seconds_a_step=_SECONDS_A_NODE * self._master.study.grid.nodes)

    def reopen(self) -> None:
        """Drop the extra margins, so that builds are chosen against the limits themselves."""
        self._misses.clear()
        self._passed.clear()
        for _, cut in self._cuts:
            cut.bound(cut.limit + cut.extra)
            cut.extra[:] = 0

    def _margins(self, probes: Probes) -> tuple[Floats, Floats]:
        """The usual and the extra margin by which each cut aims inside its limit.

        Without a margin, the cuts would approach the limit for ever. The extra one grows each time
        that the limit is violated again.
        """
        usual = self._margin * probes.swing
        misses = np.array([self._misses[key] for key in _keys(probes)])
        return usual, usual * (2.0 ** (misses - _FREE_MISSES).clip(0, _MOST_DOUBLINGS) - 1)

    def examine(self, trial: Trial) -> Verdict:
        master, reserves, planned = self._master, self._reserves, trial.solution.operation
        policy, voltage = reserves.policy(trial.x), master.network.voltage
        vm_pu = np.abs(voltage[[unit.node for unit in reserves.study.units]])
        recourse = Recourse(master.topology, trial.solution.design, planned, vm_pu, policy)
        solved = np.isfinite(voltage).any(axis=0) & recourse.alive.any(axis=0)
        powers = [planned.power, planned.unserved_mw, planned.demand, policy.shares, policy.rule]
        state = np.vstack([table.reshape(-1, voltage.shape[1]) for table in powers])
        state = np.vstack(
            [state / reserves.study.power_scale, np.nan_to_num(np.abs(voltage)), planned.online]
        )
        name = recourse.closed.tobytes() + bytes([trial.final])
        passed = self._passed.setdefault(name, np.full_like(state, np.nan))
        steps = np.flatnonzero(solved & ~(np.abs(state - passed) < 0.1 * _ROUNDING).all(axis=0))
        violations, failed = self._enforce(trial, recourse, steps) if len(steps) else ([], steps)
        passed[:, steps] = state[:, steps]
        passed[:, failed] = np.nan
        return Verdict(bool(len(failed)), violations, replace(policy, shares=recourse.shares))

    def _enforce(
        self, trial: Trial, recourse: Recourse, steps: Ints
    ) -> tuple[list[Violation], Ints]:
        """The violations at these steps, and the steps at which the master has changed."""
        master, reserves = self._master, self._reserves
        monitored = MonitoredQuantities(
            recourse, self._error_set, self._reach, master.topology.reference_nodes
        )
        probes, excess = monitored.measure(monitored.screen(steps), aim=True)
        allowed = max(_ROUNDING, 0.1 * trial.tolerance) * monitored.scale[probes.quantity]
        broken = ~(excess <= allowed + _ROUGH * probes.swing * (not trial.final))
        probes, excess = probes[broken], excess[broken]
        violations = [
            monitored.violation(probes, k, excess[k]) for k in _worst_of_each(probes, excess)
        ]
        keys = _keys(probes)
        self._misses.update(set(keys) if trial.final else ())
        islands = recourse.island[master.topology.reference_nodes].tobytes()
        cuts = [cut for how, cut in self._cuts if how == islands]
        loosened, renewed = self._renew(trial, monitored, cuts, steps)
        usual, extra = self._margins(probes)
        covered = np.array([renewed.get(key, -np.inf) for key in keys]) >= excess - 0.5 * usual
        # Where AC power flow does not converge, the cut asks for a part of the swing at a time.
        wanted = (
            np.where(np.isnan(excess), _STEP_IF_DIVERGED * probes.swing, excess) + usual + extra
        )
        sensitivities, kinds = (
            Sensitivities(reserves, recourse, monitored, trial.x),
            monitored.kind[probes.quantity],
        )
        for kind in np.unique(kinds[~covered]):
            chosen = np.flatnonzero((kinds == kind) & ~covered)
            if on_network := kind in (VOLTAGE, CURRENT):
                chosen = chosen[master.network.limits.ready(probes.step[chosen], len(trial.x))]
            if len(chosen):
                weight = _WEIGHT / monitored.scale[probes.quantity[chosen[0]]]
                soft = Soft(weight, partial(monitored.violation, probes[chosen]))
                owners = monitored.owners(probes[chosen])
                row = sensitivities.of(probes[chosen], trial.solution.operation)
                cut = Cut(reserves, probes[chosen], owners, *row, trial.x, soft, on_network)
                cut.bound(cut.at(trial.x)[1] - wanted[chosen])
                cut.extra = extra[chosen]
                self._cuts.append((islands, cut))
        return violations, np.union1d(probes.step, loosened)

    def _renew(
        self, trial: Trial, monitored: MonitoredQuantities, cuts: list[Cut], steps: Ints
    ) -> tuple[Ints, dict[Key, float]]:
        """Correct the binding cuts by AC power flow.

        Returns the steps at which that loosened a cut by much, and the largest excess over each
        limit at the cuts' points.
        """
        binding = []
        for cut in (cut for cut in cuts if np.isin(cut.steps, steps).any()):
            probes, value = cut.at(trial.x)
            near = self._margin * probes.swing + _ROUNDING * monitored.scale[probes.quantity]
            rows = np.flatnonzero((cut.limit - value < near) & np.isin(cut.steps, steps))
            binding.append((cut, rows, probes[rows], value[rows], cut.limit[rows]))
        if not binding:
            return steps[:0], {}
        cuts, places, parts, *columns = map(list, zip(*binding, strict=True))
        probes, excess = monitored.measure(Probes.joined(parts))
        (value, before), (usual, extra) = map(np.concatenate, columns), self._margins(probes)
        limit = np.where(np.isnan(excess), before, value - excess - usual - extra)
        ends = np.cumsum([len(rows) for rows in places])[:-1]
        for cut, rows, new, more in zip(
            cuts, places, np.split(limit, ends), np.split(extra, ends), strict=True
        ):
            cut.bound(new, rows)
            cut.extra[rows] = more
        most: dict[Key, float] = {}
        for key, above in zip(_keys(probes), excess, strict=True):
            most[key] = np.fmax(most.get(key, -np.inf), above)
        noticed = max(_ROUNDING, trial.tolerance) * monitored.scale[probes.quantity]
        return probes.step[limit - before > _LOOSENED * (usual + extra) + noticed], most


def _keys(probes: Probes) -> list[Key]:
    side = np.round(np.angle(probes.weight) / (np.pi / 2)).astype(int) % 4
    return list(zip(probes.quantity.tolist(), probes.step.tolist(), side.tolist(), strict=True))


def _worst_of_each(probes: Probes, excess: Floats) -> list[int]:
    order = np.argsort(-np.nan_to_num(excess, nan=np.inf), kind="stable")
    return order[np.unique(probes.quantity[order], return_index=True)[1]].tolist()
