"""The quantities whose limits forecast errors may violate, and the worst errors for each."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from ....milp.program import Owner
from ....model.owners import owner_of
from ....physics.error_sets import Budgeted, ErrorSet
from ....physics.recourse import Reaction, Recourse
from ....study.arrays import Complexes, Floats, Ints
from ....study.errors import Violation

IMBALANCE, VOLTAGE, CURRENT, HOLDER = range(4)
_NUMBERS = 3_000_000  # in one batch of sensitivities
_WATCHED = 4  # the most limits of one kind that are probed at a step
_NEAR = 0.25  # a limit is probed if errors come within this share of their swing of it
_PERTURBATION = 0.1  # of an error's range, for finite differences
_NO_SWING = 1e-10
_LEAST_REACH = 0.1
_TURNS = 3  # iterations for the direction of a current, which turns as it grows
_LOSS_SWING = 5  # times the swing of the load, for the margin of cuts on losses


class Reach(NamedTuple):
    """How far into the error set each kind of limit must hold, as a share of its radius."""

    voltage: float = 1.0
    thermal: float = 1.0
    active: float = 1.0
    reactive: float = 1.0


@dataclass(frozen=True, eq=False)
class Probes:
    """Each asks that Re(`weight` * `quantity`) keeps its limit at one point of the error set."""

    step: Ints
    point: Floats  # (probes, lags, sources): the errors
    quantity: Ints
    weight: Complexes  # the direction of the limit in the complex plane
    swing: Floats  # how far the errors move the quantity
    sensitivities: Floats  # of the quantity to each error of a point

    def __len__(self) -> int:
        return len(self.step)

    def __getitem__(self, chosen: np.ndarray) -> Probes:
        return Probes(*(getattr(self, field.name)[chosen] for field in fields(self)))

    @staticmethod
    def joined(parts: list[Probes]) -> Probes:
        return Probes(
            *(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(Probes))
        )


class MonitoredQuantities:
    """The monitored quantities, as AC power flow gives them. There are four kinds.

    IMBALANCE is the power imbalance of each area's island. VOLTAGE is V^2 / 2 at each node. CURRENT
    is the current at each end of each branch. HOLDER is the power of each grid, and of each fixed
    unit that holds a voltage.
    """

    def __init__(
        self, recourse: Recourse, error_set: ErrorSet, reach: Reach, reference_nodes: Ints
    ) -> None:
        self._recourse, self._error_set, self._study = recourse, error_set, error_set.errors.study
        study, grid, self._homes = self._study, self._study.grid, recourse.island[reference_nodes]
        self.holders = [k for k, unit in enumerate(study.fixed_units) if unit.vm_pu]
        sizes = (
            len(reference_nodes),
            grid.nodes,
            2 * grid.branches,
            len(study.connections) + len(self.holders),
        )
        self.kind = np.repeat(np.arange(4), sizes)
        self.number = np.concatenate([np.arange(size) for size in sizes])
        powers = [reach.active, reach.reactive]
        # By quantity, for its real and its imaginary part.
        self._reach = np.array([powers, [reach.voltage] * 2, [reach.thermal] * 2, powers])[
            self.kind
        ]
        # How many times their reserves the responders may be asked for, at the errors of a probe.
        self.most_used = max(reach) / max(reach.active, _LEAST_REACH)
        self.scale = np.where(self.kind == VOLTAGE, 1, study.power_scale)
        self.standing = np.arange(grid.branches)  # the branch that carries each corridor's current
        upgrades = np.flatnonzero(recourse.closed & (grid.replaces >= 0))
        self.standing[grid.replaces[upgrades]] = upgrades
        # The limit in the directions 1, j, -1 and -j; a current's is the same all round.
        self._limits = np.full((len(self.kind), 4), np.inf)
        self._limits[self.kind == VOLTAGE, ::2] = np.c_[grid.max_vm_pu**2, -(grid.min_vm_pu**2)] / 2
        used = recourse.closed[self.standing] & (grid.replaces < 0)
        ratings = np.where(used, grid.limit_mva[:, self.standing], np.inf)
        self._limits[self.kind == CURRENT] = ratings.reshape(-1, 1)
        fed = [recourse.island[grid.node] for grid in study.connections]
        boxes = [  # a grid that is alone keeps its limits by the reserve that it holds
            [g.max_p_mw, g.max_q_mvar, -g.min_p_mw, -g.min_q_mvar]
            if fed.count(home) > 1
            else [np.inf] * 4
            for g, home in zip(study.connections, fed, strict=True)
        ]
        units = [study.fixed_units[k] for k in self.holders]
        boxes += [[np.inf, unit.max_q_mvar, np.inf, -unit.min_q_mvar] for unit in units]
        self._limits[self.kind == HOLDER] = np.reshape(boxes, (-1, 4))
        self.held = (
            self._homes[:, None] == recourse.island[recourse.nodes]
        ) @ recourse.policy.shares

    def _read(self, reaction: Reaction) -> Complexes:
        operation, ac = reaction.operation, reaction.ac
        currents = ac.current[:, self.standing].reshape(-1, len(ac.converged))
        parts = reaction.imbalance[self._homes], np.abs(ac.voltage) ** 2 / 2, currents
        readings = np.vstack([*parts, operation.exchange, operation.fixed_power[self.holders]])
        return np.where(ac.converged, readings, np.nan)

    def _limit(self, quantity: Ints, weight: Complexes, step: Ints) -> Floats:
        side = np.round(-np.angle(weight) / (np.pi / 2)).astype(np.int64) % 4
        held = self.held[quantity.clip(max=len(self.held) - 1), step]
        reserve = np.where(side % 2, held.imag, held.real)
        return np.where(self.kind[quantity] == IMBALANCE, reserve, self._limits[quantity, side])

    def measure(self, probes: Probes, aim: bool = False) -> tuple[Probes, Floats]:
        """The probes, and the excess of each over its limit; NaN if AC power flow diverges.

        With `aim`, the direction of a probe of a current is first turned to that of the current.
        """
        values, size = [np.empty(0, dtype=complex)], max(_NUMBERS // len(self.kind), 1)
        for first in range(0, len(probes), size):
            part = probes[np.arange(first, min(first + size, len(probes)))]
            readings = self._read(self._recourse.react(part.step, part.point))
            values.append(readings[part.quantity, np.arange(len(part))])
        value, weight = np.concatenate(values), probes.weight
        if aim:
            turned = (self.kind[probes.quantity] == CURRENT) & np.isfinite(value)
            weight = np.where(turned, np.exp(-1j * np.angle(value)), weight)
        excess = (weight * value).real - self._limit(probes.quantity, weight, probes.step)
        return replace(probes, weight=weight), excess

    def screen(self, steps: Ints) -> Probes:
        """For each limit that errors bring near, the point at which its tangent is highest."""
        error_set = self._error_set
        size = max(_NUMBERS // (len(self.kind) * (1 + error_set.lags * len(error_set.errors))), 1)
        return Probes.joined(
            [self._screen(steps[first : first + size]) for first in range(0, len(steps), size)]
        )

    def _screen(self, steps: Ints) -> Probes:
        error_set = self._error_set
        up, down = (error_set.earlier(end, steps) for end in (error_set.up, error_set.down))
        far, trial = np.maximum(up, down), _PERTURBATION * np.where(up >= down, up, -down)
        state, lag, source = np.nonzero(trial)
        points = np.zeros((len(steps) + len(state), *trial.shape[1:]))
        points[len(steps) + np.arange(len(state)), lag, source] = trial[state, lag, source]
        readings = self._read(self._recourse.react(np.r_[steps, steps[state]], points))
        base, sensitivities = (
            readings[:, : len(steps)],
            np.zeros((len(readings), *trial.shape), complex),
        )
        change = readings[:, len(steps) :] - base[:, state]
        sensitivities[:, state, lag, source] = np.nan_to_num(change / trial[state, lag, source])
        most, selected = (np.abs(sensitivities) * far).sum(axis=(2, 3)), []
        facing = np.where(self.kind[:, None] == CURRENT, np.exp(-1j * np.angle(base)), 1)
        first_of_island = np.isin(
            np.arange(len(base)), np.unique(self._homes, return_index=True)[1]
        )
        for side, turn in enumerate((1, -1j, -1, 1j)):
            bound = (facing * turn * base).real + 2 * most - self._limits[:, [side]]
            balanced = first_of_island[:, None] & (side % 2 == 0 or self._study.needs_reactive)
            quantity, at = np.nonzero(
                ((bound > 0) & (most > _NO_SWING)) | (balanced & far.any(axis=(1, 2)))
            )
            weight, gradient = (facing * turn)[quantity, at], sensitivities[quantity, at]
            reach = self._reach[quantity, side % 2, None, None]
            for _ in range(_TURNS):
                point = error_set.worst((weight[:, None, None] * gradient).real, steps[at]) * reach
                moved = (gradient * point).sum(axis=(1, 2))
                value = base[quantity, at] + moved
                weight = np.where(
                    self.kind[quantity] == CURRENT, np.exp(-1j * np.angle(value)), weight
                )
            probes = Probes(
                steps[at],
                point,
                quantity,
                weight,
                np.abs((weight * moved).real),
                (weight[:, None, None] * gradient).real,
            )
            excess = (weight * value).real - self._limit(quantity, weight, steps[at])
            always = self.kind[quantity] == IMBALANCE
            chosen = np.flatnonzero((excess > -_NEAR * probes.swing) & ~always)
            selected.append(probes[_worst_few(chosen, 4 * at + self.kind[quantity], excess)])
            selected += self._with_extremes(probes[np.flatnonzero(always)])
        return Probes.joined(selected)

    def _with_extremes(self, probes: Probes) -> list[Probes]:
        """Rules leave only losses to share, which are nonlinear, so probe the extreme loads too."""
        error_set, errors = self._error_set, self._error_set.errors
        if not isinstance(error_set, Budgeted):
            return [probes]
        load = np.zeros((len(errors) + 1, errors.per_load.shape[1]))
        np.add.at(load, errors.of_loads, errors.per_load.real)
        np.add.at(load, errors.of_fixed, -errors.per_fixed.real[:, None])
        following = self._recourse.policy.rule[np.arange(len(errors.of_units)), 0, errors.of_units]
        np.add.at(load, errors.of_units, -following)
        sensitivities = np.zeros_like(probes.point)
        sensitivities[:, 0] = load[:-1, probes.step].T
        points = [
            probes.point,
            *(error_set.worst(sign * sensitivities, probes.step) for sign in (1, -1)),
        ]
        # Losses change with every rule, so the cuts on them get a wider margin.
        swing = probes.swing + _LOSS_SWING * (sensitivities * points[1]).sum(axis=(1, 2))
        return [replace(probes, point=point, swing=swing) for point in points]

    def owners(self, probes: Probes) -> list[Owner]:
        """The element that each probe is about."""
        known = {quantity: self._owner(quantity) for quantity in set(probes.quantity.tolist())}
        return [known[quantity] for quantity in probes.quantity.tolist()]

    def _owner(self, quantity: int) -> Owner:
        study, grid = self._study, self._study.grid
        kind, number = self.kind[quantity], int(self.number[quantity])
        if kind == IMBALANCE:
            inside = (self._recourse.island == self._homes[number]) & (grid.bus >= 0)
            return "bus", int(grid.bus[inside][0])
        if kind == VOLTAGE:
            return "bus", int(grid.bus[number])
        if kind == CURRENT:
            branch = self.standing[number % grid.branches]
            return grid.et[branch], int(grid.element[branch])
        if number < len(study.connections):
            return owner_of(study.connections[number])
        return owner_of(study.fixed_units[self.holders[number - len(study.connections)]])

    def violation(self, probes: Probes, k: int, excess: float) -> Violation:
        step, kind = int(probes.step[k]), self.kind[probes.quantity[k]]
        et, element = self._owner(int(probes.quantity[k]))
        weight = probes.weight[k]
        unit = "MW" if abs(weight.real) > 0.5 else "Mvar"
        if kind == IMBALANCE:
            name = f"reserve in {unit}"
            text = f"the reserve for them around bus {element} is {excess:.4g} {unit} short"
        elif kind == VOLTAGE:
            name = "voltage"
            side = "above max_vm_pu" if weight.real > 0 else "below min_vm_pu"
            text = f"voltage at bus {element} is {excess:.2g} pu {side}"
        elif kind == CURRENT:
            name = "loading"
            text = f"{et} {element} carries {excess:.4g} MVA more than its limit"
        else:
            name = "output"
            text = f"{et} {element} is {excess:.4g} {unit} beyond its limit"
        if np.isnan(excess):
            name, excess, text = "collapse", 1.0, "AC power flow does not converge"
        return Violation(name, et, element, step, excess, text).within("with forecast errors")


def _worst_few(chosen: Ints, group: Ints, excess: Floats) -> Ints:
    order = chosen[np.lexsort((-excess[chosen], group[chosen]))]
    rank = np.arange(len(order)) - np.searchsorted(group[order], group[order])
    return order[rank < _WATCHED]
