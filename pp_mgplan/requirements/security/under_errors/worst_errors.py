"""In which directions forecast errors strain what is left after an outage.

A limit that binds gives each node a marginal price: what one more MW and Mvar of load there add to
the strain. With those prices lambda, the gradient of the strain in the error of a source is

    sum over its loads of lambda * power - sum over its units of max(lambda, 0) * capacity

The worst errors are the point of the error set that is furthest along that gradient. The prices are
equal all over an island for the balance of power, and are PTDFs for a limit of the network. Source:
our own.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....milp.expression import LinearExpression
from ....model.network.adequacy import Part, directions
from ....physics.ac import AcResult, solve_ac
from ....physics.error_sets import ErrorSet
from ....physics.states import ac_case, nodal_power
from ....physics.topology import Topology
from ....study.arrays import Complexes, Flags, Floats, Ints
from ....study.outages import Response
from ....study.solution import Design

_NONLINEAR = 1.25  # times a linear estimate, to allow for what it leaves out
_LOSSES = 0.15  # of the load: an allowance for losses, when deciding whether a balance is tight
_SECTORS = 24  # of the P-Q plane, to which the direction of a current is rounded
_NO_PRICE = 1e-9  # of the highest price


@dataclass(frozen=True, eq=False)
class Remains:
    """What an outage leaves, and what that must carry."""

    topology: Topology
    design: Design  # with the switches that are closed after it
    capacity_mw: Floats  # (units, steps)
    counted: Floats  # (loads, steps): the share of each that must be served
    fixed_lost: Flags
    connected: Flags  # by external grid
    most_mw: Floats | None = None  # (units, steps): their highest output; None if it varies


@dataclass(frozen=True, eq=False)
class Strain:
    """How one limit depends on the errors."""

    gradient: Floats  # (sources, steps)
    steps: Flags  # at which errors may make it bind
    surplus: bool  # it is strained by too much power, and not by too little


class Strains:
    """The strains on the remains of one outage.

    `responses` has, for each unit whose output limits its response, the (sources, steps) MW by
    which it answers a unit of error.
    """

    def __init__(
        self, error_set: ErrorSet, remains: Remains, responses: Mapping[int, Floats]
    ) -> None:
        self._error_set, self._remains, self._responses = error_set, remains, responses
        self._study, self._grid = error_set.errors.study, remains.topology.grid
        self._closed = self._grid.closed(remains.design.built)
        self._flow, self._island, self._first_areas = remains.topology.linear(self._closed)
        self._load_nodes = [load.node for load in self._study.loads]

    def of_balances(self) -> Iterator[Strain]:
        """For each island with load: a shortage of active and of apparent power, and a surplus."""
        for label in np.unique(self._island[self._load_nodes]):
            inside = self._island == label
            if self._remains.counted[inside[self._load_nodes]].any():
                yield from self._of_shortages(inside)
            if self._inflexible[inside].any():
                yield from self._strains(np.where(inside, -1 + 0j, 0j), -np.inf)

    def _of_shortages(self, inside: Flags) -> Iterator[Strain]:
        study, remains = self._study, self._remains
        loads = inside[self._load_nodes] & remains.counted.any(axis=1)
        capacities = [LinearExpression(mw) for mw in remains.capacity_mw]
        left = remains.fixed_lost, remains.connected
        part = Part(study, remains.topology, inside, loads, capacities, *left)
        # `Part` counts only the load that cannot shift, but all of it may be there at any step.
        shiftable = [abs(load.power) * (load.shiftable_share + load.driven) for load in study.loads]
        allowance = _LOSSES * np.abs(study.demand[loads]).sum(axis=0) + 2 * (shiftable @ loads)
        spare: Floats | float = -np.inf
        if remains.most_mw is not None and not study.grid.voltage_dependence.any():
            here = inside[[unit.node for unit in study.units]]
            with np.errstate(invalid="ignore"):  # no number, for a grid without limits
                spare = remains.most_mw[here].sum(axis=0) - part.need(1 + 0j) - allowance
        yield from self._strains(inside.astype(complex), spare, always=True)
        if ways := directions(study):
            spares = np.array([part.supply(way).constant - part.need(way) for way in ways])
            for k in np.unique(spares.argmin(axis=0)):
                own = np.where(spares.argmin(axis=0) == k, spares[k] - allowance, np.inf)
                yield from self._strains(np.where(inside, ways[k], 0j), own)

    @cached_property
    def _inflexible(self) -> Flags:
        """By node: whether it has a source that cannot be turned down at once."""
        study, found = self._study, np.zeros(self._grid.nodes, dtype=bool)
        for k in self._responses:
            found[study.units[k].node] |= self._remains.capacity_mw[k].any()
        for unit, lost in zip(study.fixed_units, self._remains.fixed_lost, strict=True):
            found[unit.node] |= not (lost or unit.et.endswith("sgen"))
        for load in study.loads:
            found[load.node] |= load.power.real < 0
        return found

    def of_network(
        self, response: Response, steps: Ints, voltage: Complexes, errors: Floats
    ) -> Iterator[Strain]:
        """For each limit of voltage or current that other errors than `errors` may reach.

        `response` has the states under `errors`, at these `steps`. `voltage` is that of normal
        operation, by step.
        """
        if not self._closed.any():
            return
        ac = self._power_flow(response, voltage[:, steps])
        for node, weights, spare in self._limits(ac, response):
            by_step = np.full(len(self._study.timeline), np.inf)
            np.minimum.at(by_step, steps, np.nan_to_num(spare, nan=np.inf, posinf=np.inf))
            for prices in self._prices(node, weights):
                if by_step.min() < 2 * _NONLINEAR * np.abs(prices) @ self._nodal_swing:
                    yield from self._strains(prices, by_step, errors)

    def _power_flow(self, response: Response, voltage: Complexes) -> AcResult:
        study, known = self._study, np.where(np.isfinite(voltage), voltage, 1)
        vm_pu = np.abs(known)
        vm_pu[study.source_nodes] = np.nan_to_num(response.unit_vm_pu, nan=1)
        power, potential = (
            nodal_power(study, response.operation),
            vm_pu**2 / 2 + 1j * np.angle(known),
        )
        case = ac_case(study, self._remains.topology, power, response.slack_units, potential)
        return solve_ac(self._grid, self._closed, case)

    def _limits(self, ac: AcResult, response: Response) -> Iterator[tuple[int, Complexes, Floats]]:
        """Yield for each limit its node, its PTDFs, and what is left of it in each state.

        The real and imaginary parts of the PTDFs are for active and reactive injections.
        """
        grid, nodes = self._grid, np.arange(self._grid.nodes)
        potential, half = self._flow.response(nodes), np.abs(ac.voltage) ** 2 / 2
        held = self._remains.topology.reference_nodes[self._first_areas]
        for k in np.argsort(counts := response.slack_units.sum(axis=1)):
            if counts[k]:
                held[self._island[self._study.units[k].node]] = self._study.units[k].node
        for node in np.flatnonzero(np.isfinite(half).any(axis=1)).tolist():
            rise = potential[node] - potential[held[self._island[node]]]
            yield node, rise, grid.max_vm_pu[node] ** 2 / 2 - half[node]
            yield node, -rise, half[node] - grid.min_vm_pu[node] ** 2 / 2
        spare = (grid.limit_mva[..., None] - np.abs(ac.current)).min(axis=0)
        sector = np.round(np.angle(np.nan_to_num(ac.current[0])) * _SECTORS / (2 * np.pi))
        for branch in np.flatnonzero(self._closed & np.isfinite(spare).any(axis=1)):
            start, end = grid.ends[:, branch]
            ptdf = self._flow.admittance[branch] * (potential[start] - potential[end])
            near = spare[branch] < 2 * _NONLINEAR * self._nodal_swing.sum()
            for own in np.unique(sector[branch, near]):
                way = np.exp(2j * np.pi * own / _SECTORS)
                yield start, way * ptdf, np.where(sector[branch] == own, spare[branch], np.inf)

    def _prices(self, node: int, ptdf: Complexes) -> Iterator[Complexes]:
        """The nodal prices of a limit when the source that is worst placed for it is marginal.

        Where a source cannot be turned down, the best placed may be marginal too.
        """
        study, remains, inside = self._study, self._remains, self._island == self._island[node]
        grids = [g.node for g, on in zip(study.connections, remains.connected, strict=True) if on]
        units = [u for u, mw in zip(study.units, remains.capacity_mw, strict=True) if mw.any()]
        active = [n for n in (*grids, *(u.node for u in units)) if inside[n]]
        reactive = grids + [u.node for u in units if u.reactive.controlled]
        if not active:
            return
        of_q = ptdf.imag[[n for n in reactive if inside[n]] or active].max()
        ends = [ptdf.real[active].max()]
        ends += [ptdf.real[active].min()] * bool(self._inflexible[inside].any())
        for of_p in dict.fromkeys(ends):
            prices = (of_p + 1j * of_q - ptdf) * inside
            rounding = _NO_PRICE * np.abs(ptdf).max()
            yield np.where(np.abs(prices) > rounding, prices, 0)

    @cached_property
    def _nodal_swing(self) -> Floats:
        """By node: the most MVA by which errors move its loads and units."""
        errors, study = self._error_set.errors, self._study
        far, swing = (
            np.maximum(self._error_set.up, self._error_set.down),
            np.zeros(len(self._island)),
        )
        for owners, sources, size in (
            (study.loads, errors.of_loads, errors.per_load),
            (study.fixed_units, errors.of_fixed, errors.per_fixed[:, None]),
            (study.units, errors.of_units, self._remains.capacity_mw),
        ):
            most = (errors.at(sources, far) * np.abs(size)).max(axis=1, initial=0)
            np.add.at(swing, np.array([own.node for own in owners], dtype=np.int64), most)
        return swing

    def _strains(
        self,
        prices: Complexes,
        spare: Floats | float,
        errors: Floats | float = 0.0,
        always: bool = False,
    ) -> Iterator[Strain]:
        """The strains of a limit of which `spare` is left under `errors`, if it may bind."""
        for gradient in self._gradients(prices):
            rise = (gradient * (self._error_set.worst_at_each_step(gradient) - errors)).sum(axis=0)
            steps = ~(spare >= _NONLINEAR * rise) & (rise > 0)
            if always or steps.any():
                yield Strain(gradient, steps, bool((prices.real <= 0).all() and prices.real.any()))

    def _gradients(self, prices: Complexes) -> list[Floats]:
        """With the units at their capacity, and if that differs, with them at their ramps."""
        study, errors, remains = self._study, self._error_set.errors, self._remains
        gradient = np.zeros((len(errors) + 1, len(study.timeline)))
        by_load = (prices[self._load_nodes, None].conj() * errors.per_load).real
        np.add.at(gradient, errors.of_loads, by_load * np.where(by_load > 0, remains.counted, 1))
        for k, fixed in enumerate(study.fixed_units):
            relief = (prices[fixed.node].conj() * errors.per_fixed[k]).real * ~remains.fixed_lost[k]
            gradient[errors.of_fixed[k]] -= max(relief, 0) if fixed.et.endswith("sgen") else relief
        at_ramps = gradient.copy()
        for k, unit in enumerate(study.units):
            price, capacity = prices[unit.node].real, remains.capacity_mw[k]
            gradient[errors.of_units[k]] -= max(price, 0) * capacity
            if k in self._responses:
                at_ramps[:-1] -= price * self._responses[k] * (capacity > 0)
            else:
                at_ramps[errors.of_units[k]] -= max(price, 0) * capacity
        return [gradient[:-1], *[at_ramps[:-1]] * (not np.array_equal(at_ramps, gradient))]
