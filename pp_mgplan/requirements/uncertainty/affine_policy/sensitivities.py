"""The sensitivities of the monitored quantities to the master's variables.

They are those of the linear power flow (PTDFs). The constant of each row comes from AC power flow.
"""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from ....milp.builder import Variables
from ....milp.expression import LinearExpression
from ....model.network.injections import Source
from ....model.network.ptdf import Linear
from ....physics.linear import LinearFlow
from ....physics.recourse import Recourse
from ....physics.states import nodal_power
from ....study.arrays import Complexes, Floats, Ints
from ....study.solution import Operation
from ....study.study import Study
from .monitored_quantities import HOLDER, IMBALANCE, VOLTAGE, MonitoredQuantities, Probes
from .reserve_headroom import ErrorReserves

ByError = dict[tuple[int, int], LinearExpression]  # by lag and source
_LEAST_MW = 1e-12  # avoids a division by zero
_ROUNDING = 1e-11  # of two responses: a smaller difference between them is zero


class Sensitivities:
    def __init__(
        self, reserves: ErrorReserves, recourse: Recourse, monitored: MonitoredQuantities, x: Floats
    ) -> None:
        self._reserves, self._recourse, self._monitored, self._x = reserves, recourse, monitored, x
        self._master, self._study = reserves.master, reserves.study

    def of(self, probes: Probes, planned: Operation) -> tuple[LinearExpression, ByError]:
        """For probes of one kind: the term without errors, and the coefficient of each error."""
        kind = self._monitored.kind[probes.quantity[0]]
        if kind == IMBALANCE:
            return self._imbalance(probes)
        if kind == HOLDER:
            return self._holder(probes), {}
        return self._network(probes, kind == VOLTAGE, planned)

    def _moves(self, probes: Probes, weights: Complexes) -> ByError:
        """What rules and shedding add to Re(weight * injection), with (probes, nodes) weights."""
        errors, steps, parts = self._reserves.error_set.errors, probes.step, defaultdict(list)
        for (k, lag, source), coefficient in self._reserves.rule.items():
            per_mw = (weights[:, self._recourse.nodes[k]] * self._recourse.tied[k]).real
            parts[lag, source].append(coefficient.at(steps) * per_mw)
        for term in self._master.shed:
            if (source := errors.of_loads[term.owner]) >= 0:
                share = LinearExpression.of(Variables(self._master.builder, term.columns[steps]))
                per_share = (weights[:, term.node] * errors.per_load[term.owner, steps]).real
                parts[0, source].append(share * (per_share * (term.columns[steps] >= 0)))
        return {place: LinearExpression.total(terms, len(probes)) for place, terms in parts.items()}

    def _built(self, branch: int, count: int) -> LinearExpression:
        return LinearExpression.of(
            Variables(self._master.builder, np.full(count, self._master.built[branch]))
        )

    def _imbalance(self, probes: Probes) -> tuple[LinearExpression, ByError]:
        """The row: the island's imbalance - the sum of its reserves <= 0."""
        reserves, recourse, topology = self._reserves, self._recourse, self._master.topology
        inside = recourse.island[topology.reference_nodes[probes.quantity], None] == recourse.island
        row, active = LinearExpression(np.zeros(len(probes))), probes.weight.imag == 0
        for node, p, q in zip(recourse.nodes, reserves.active, reserves.reactive, strict=True):
            row -= (p.at(probes.step) * active + q.at(probes.step) * ~active) * inside[:, node]
        for tie in topology.ties.tolist():  # a tie line to another island lifts the row by a big-M
            start, end = inside[:, topology.grid.ends[:, tie]].T
            if tie in self._master.built:
                row -= self._built(tie, len(probes)) * (self._study.power_bound * (start != end))
        return row, self._moves(probes, -probes.weight[:, None] * inside)

    def _holder(self, probes: Probes) -> LinearExpression:
        reserves, master, steps = self._reserves, self._master, probes.step
        number, row = (
            self._monitored.number[probes.quantity],
            LinearExpression(np.zeros(len(probes))),
        )
        for k, grid in enumerate(master.exchanges):
            exchange = grid.p.at(steps) * probes.weight.real - grid.q.at(steps) * probes.weight.imag
            row += exchange * (number == k)
        owners = np.array([-1] * len(master.exchanges) + self._monitored.holders)[number]
        for term in (term for term in master.support if term.source is Source.FIXED_UNIT):
            factor = (probes.weight * np.broadcast_to(term.factor, len(reserves.none))[steps]).real
            row += LinearExpression.of(Variables(master.builder, term.columns[steps])) * (
                factor * (owners == term.owner)
            )
        return row

    def _network(
        self, probes: Probes, voltage: bool, planned: Operation
    ) -> tuple[LinearExpression, ByError]:
        """The forecast's row, plus the effects of the rules, the reserves and candidate lines."""
        master, recourse, steps = self._master, self._recourse, probes.step
        number, grid = self._monitored.number[probes.quantity], self._study.grid
        if voltage:
            usual = master.network.limits.voltage_rows(number, steps, probes.weight)
        else:
            end, corridor = np.divmod(number, grid.branches)
            usual = master.network.limits.current_rows(corridor, steps, probes.weight, end)
        weights = self._weights(probes, voltage, recourse.closed)
        reaction = recourse.react(steps, probes.point)
        place = number if voltage else grid.ends[0, number % grid.branches]
        inside = recourse.island[place, None] == recourse.island
        imbalance = reaction.imbalance[recourse.island[place], np.arange(len(probes))]
        row, best = self._expression(usual), np.zeros(len(probes), dtype=complex)
        sharing = inside[:, recourse.nodes]
        for turn, held, due in (
            (1, self._reserves.active, imbalance.real),
            (1j, self._reserves.reactive, imbalance.imag),
        ):
            able = sharing & np.array([bool(reserve.parts) for reserve in held])
            total = sum(
                a.at(steps).values(self._x) * on for a, on in zip(held, able.T, strict=True)
            )
            effect = (weights[:, recourse.nodes] * turn).real * np.sign(due)[:, None]
            # Relative to the best responder, so that more reserve than needed never seems to help.
            least = np.where(able.any(axis=1), np.where(able, effect, np.inf).min(axis=1), 0)
            best += least * np.sign(due) * np.conj(turn)
            least_total = np.abs(due).clip(_LEAST_MW) / self._monitored.most_used
            used = np.abs(due) / np.maximum(total, least_total)
            for k, reserve in enumerate(held):
                row += reserve.at(steps) * ((effect[:, k] - least) * used * able[:, k])
        change = _nodal(self._study, reaction.operation) - _nodal(self._study, planned)[:, steps]
        now = (weights * change.T).real.sum(axis=1)
        for branch in master.built:  # what building or not building a line would take off it
            built = recourse.closed & grid.candidate
            built[branch] ^= True
            then = (self._weights(probes, voltage, grid.closed(built)) * change.T).real.sum(axis=1)
            row += self._built(branch, len(probes)) * (
                (now - then).clip(0) * (-1 if built[branch] else 1)
            )
        return row, self._moves(probes, weights - best[:, None] * inside)

    def _weights(self, probes: Probes, voltage: bool, closed: np.ndarray) -> Complexes:
        """(probes, nodes): the quantity changes by Re(weight * injection)."""
        grid, number = self._study.grid, self._monitored.number[probes.quantity]
        flow, island, reference_areas = self._master.topology.linear(closed)
        if voltage:
            held = self._master.topology.reference_nodes[reference_areas][island[number]]
            for unit, slack_units in zip(
                self._study.units, self._recourse.slack_units, strict=True
            ):
                held[slack_units[probes.step] & (island[number] == island[unit.node])] = unit.node
            return (probes.weight[:, None] * _between(flow, number, held)).conj()
        corridor = number % grid.branches
        admittance = flow.admittance.copy()
        np.add.at(admittance, grid.replaces[grid.replaces >= 0], admittance[grid.replaces >= 0])
        drop = _between(flow, *grid.ends[:, corridor])
        return probes.weight[:, None] * (admittance[corridor, None] * drop).conj()

    def _expression(self, row: Linear) -> LinearExpression:
        builder = self._master.builder
        pairs = zip(row.coefficients.T, row.columns.T, strict=True)
        return LinearExpression(
            0 * row.constant, tuple((c, Variables(builder, columns)) for c, columns in pairs)
        )


def _between(flow: LinearFlow, first: Ints, second: Ints) -> Complexes:
    nodes, place = np.unique([first, second], return_inverse=True)
    response = flow.response(nodes)[place.reshape(2, -1)]
    difference = response[0] - response[1]
    return np.where(np.abs(difference) > _ROUNDING * np.abs(response).sum(axis=0), difference, 0)


def _nodal(study: Study, operation: Operation) -> Complexes:
    return np.sum(nodal_power(study, operation), axis=0)
