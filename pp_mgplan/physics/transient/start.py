"""The steady state from which a simulation starts."""

from __future__ import annotations

from dataclasses import astuple, dataclass, replace

import numpy as np
from scipy import sparse

from ...study.arrays import Complexes, Flags, Floats, Ints
from ...study.assets import FixedUnit, Unit
from ...study.dynamics import Dynamics
from ...study.solution import Operation, Solution
from ...study.study import Study
from ...study.support import Support
from ..ac import bus_admittance, solve_ac
from ..states import ac_case, nodal_power
from ..topology import Topology
from .protection import Relays

HOLD_H = 1 / 60  # storage helps with no more power than it can keep up for this long
_INERTIA_H_S, _DROOP_PU = 1.5, 0.04  # of a unit that forms a grid and does not say
FILTER_S = 0.1  # on the power of a droop converter; it acts as inertia
_STIFF = 1e3  # the short-circuit power of a grid that does not say, in the largest flows
MACHINE, FORMING, FOLLOWING = range(3)


@dataclass(frozen=True, eq=False)
class States:
    """What a plan decides, with one column a state. Sources are units, then fixed units."""

    power: Complexes  # by source
    capacity: Floats  # by source: MW online, or for a fixed unit 1 if it runs
    highest: Floats  # by source: the most and least output for each of that
    lowest: Floats
    watched: Flags  # by source: its voltage and loading count
    load: Complexes  # by load, as served
    # By source: when it is taken to trip, or infinite. Without these times, its relays decide.
    trips_s: Floats | None = None

    def at(self, states: Ints) -> States:
        given = (values for values in vars(self).values() if values is not None)
        return States(*(values.take(states, axis=1) for values in given))

    @classmethod
    def of(cls, study: Study, solution: Solution, capacity: Floats) -> States:
        """`capacity` is by unit and step."""
        operation, timeline = solution.operation, study.timeline
        highest, lowest = np.ones(capacity.shape), np.zeros(capacity.shape)
        for k, unit in enumerate(study.units):
            highest[k] = timeline.values(unit.profile)
            if store := unit.store:
                size = solution.design.size_mwh[k] * solution.design.count[k]
                least, most = solution.energy_range[:, k]
                held = HOLD_H * capacity[k].clip(1e-12)
                up = (least - store.min_soc * size) * store.discharge_efficiency / held
                down = (store.max_soc * size - most) / store.best_charge_efficiency / held
                # One that is not built is tried as if it had the energy.
                up, down = np.where(capacity[k] > 0, [up, down], np.inf)
                highest[k] = up.clip(0, store.discharge_share)
                lowest[k] = -down.clip(0, store.charge_share)
        capacity = capacity * (capacity > 1e-6 * study.power_scale) * (highest > lowest)
        capacity = np.vstack([capacity, study.fixed_running])
        fixed_highest, fixed_lowest = fixed_range(study, operation.fixed_power.real)
        return cls(
            np.vstack([operation.power, operation.fixed_power]),
            capacity,
            np.vstack([highest, fixed_highest]),
            np.vstack([lowest, fixed_lowest]),
            capacity > 0,
            operation.demand * (1 - operation.shed),
        )


def fixed_range(study: Study, p_mw: Floats) -> tuple[Floats, Floats]:
    """The most and the least that the fixed units can give while their output is `p_mw`.

    One that supports the frequency can release its deloading, and can fall to zero.
    """
    figures = [(unit.support.controlled, unit.support.deloading) for unit in study.fixed_units]
    controlled, deloading = np.reshape(figures, (-1, 2)).T[..., None]
    free = controlled * p_mw.clip(0)
    return p_mw + free * deloading / (1 - deloading), p_mw - free


def kind_of(source: Unit | FixedUnit) -> int:
    if source.et == "gen":
        return MACHINE
    return FORMING if forms_grid(source) else FOLLOWING


def forms_grid(source: Unit | FixedUnit) -> bool:
    return isinstance(source, Unit) and source.grid_forming and not source.dynamics.feeding


def support_of(source: Unit | FixedUnit) -> Support:
    """Its own, and defaults for what a unit that forms a grid cannot be without."""
    own, rating, kind = source.support, source.dynamics.rating, kind_of(source)
    if kind == FOLLOWING:
        return own
    if isinstance(source, Unit) and not (own.prompt or own.delayed):
        gain, at_once = rating / _DROOP_PU, source.dynamics.prompt_share
        own = replace(own, prompt=gain * at_once, delayed=gain * (1 - at_once))
    if kind == MACHINE:
        return replace(own, rotor_inertia=own.rotor_inertia or 2 * _INERTIA_H_S * rating)
    return replace(own, inertia=own.inertia or FILTER_S * own.prompt)


@dataclass(frozen=True, eq=False)
class Sources:
    """Some sources in per unit of their ratings. Each array has one row a source."""

    node: Ints
    rating: Floats  # MVA online, by state
    watched: Flags
    power: Complexes
    up: Floats  # headroom
    down: Floats
    voltage: Complexes
    support: Floats  # (the first six fields of Support; sources, 1)
    link_energy_s: Floats  # (sources, 1)
    data: dict[str, Floats]  # the numbers of Dynamics, as columns
    members: Ints  # their places among all sources


class Microgrid:
    """The part of a built design that a grid feeds."""

    def __init__(self, study: Study, topology: Topology, built: Flags) -> None:
        self.study, self._topology, self._closed = study, topology, study.grid.closed(built)
        island = study.grid.islands(self._closed)
        self.live: Flags = island == island[study.connections[0].node]
        self.place: Ints = np.cumsum(self.live) - 1
        self.ybus: sparse.csr_array = bus_admittance(study.grid, self._closed)[self.live][
            :, self.live
        ]
        self.members = study.sources
        self.nodes: Ints = np.array([own.node for own in self.members], dtype=np.int64)
        self.kinds: Ints = np.where(
            self.live[self.nodes], [kind_of(own) for own in self.members], -1
        )
        self.forms: Flags = np.array([forms_grid(own) for own in self.members], dtype=bool)
        self.forms &= self.kinds >= 0
        self.supports = [support_of(own) for own in self.members]
        self.support: Floats = np.reshape([astuple(own)[:6] for own in self.supports], (-1, 6)).T
        self.relays = Relays(study)
        self.grid_admittance: Complexes = np.array(
            [
                (grid.short_circuit_mva or _STIFF * study.power_bound)
                * np.hypot(grid.rx, 1)
                / complex(grid.rx, 1)
                for grid in study.connections
            ]
        )

    def online(self, states: States) -> Flags:
        """By source and state: whether it runs in the microgrid."""
        return (states.capacity > 0) & (self.kinds >= 0)[:, None]

    def steady(self, states: States) -> tuple[Complexes, Complexes, Complexes]:
        """By AC power flow: voltages by node, and the power of the sources and of the grids."""
        study, topology, count = self.study, self._topology, len(self.study.units)
        power, exchange = states.power.copy(), np.zeros((len(study.connections), 1), complex)
        none = np.zeros(states.load.shape)
        operation = Operation(power[:count], none, power[count:], exchange, states.load, none)
        given = nodal_power(study, operation)
        flow, island, leaders = topology.linear(self._closed)
        guess = flow.potentials(given[0] + given[1]) + topology.nominal[leaders][island][:, None]
        no_slack_units = np.zeros((count, power.shape[1]), dtype=bool)
        ac = solve_ac(
            study.grid, self._closed, ac_case(study, topology, given, no_slack_units, guess)
        )
        names = [(own.et, own.element) for own in study.fixed_units]
        for hold in (hold for hold in topology.holds if hold.et != "ext_grid"):
            power[count + names.index((hold.et, hold.element))] += ac.residual[hold.node]
        return ac.voltage, power, ac.residual[[grid.node for grid in study.connections]]

    def branch_loading(self, voltage: Complexes) -> Floats:
        """By state: the highest share of a limit after an outage, at the live nodes' `voltage`."""
        grid = self.study.grid
        own = self._closed & self.live[grid.ends[0]]
        current = np.einsum(
            "ijb,jbs->ibs", grid.admittance[..., own], voltage[self.place[grid.ends[:, own]]]
        )
        most = (grid.rating_mva * grid.emergency_loading)[:, own, None]
        return (np.abs(current) / most).max(axis=(0, 1), initial=0)

    def sources(self, kind: int, states: States, power: Complexes, voltage: Complexes) -> Sources:
        own = np.flatnonzero(self.kinds == kind)
        data = {
            name: np.array([[getattr(self.members[k].dynamics, name)] for k in own], dtype=float)
            for name in vars(Dynamics())
            if name != "envelope"
        }
        per_mw, capacity = data["rating"], states.capacity[own]
        support = self.support[:, own, None]
        support[:5] /= per_mw
        share = np.divide(power[own], capacity, out=0 * power[own], where=capacity > 0)
        return Sources(
            self.place[self.nodes[own]],
            capacity * per_mw,
            states.watched[own],
            share / per_mw,
            (states.highest[own] - share.real).clip(0) / per_mw,
            (share.real - states.lowest[own]).clip(0) / per_mw,
            voltage[self.nodes[own]],
            support,
            np.array([[self.supports[k].link_energy_s] for k in own]) / per_mw,
            data,
            own,
        )
