"""What converters do to the injections of a network block, for either type of each feeder.

Every injection is a factor times a variable v from 0 up. Its converter's loss on AC is a further
term in v. What changes on DC is a term in v * is_dc, made linear by its McCormick envelope. The
link of a DC feeder, of size S and efficiency eta, passes what the feeder lacks:

    eta * inward - outward + the feeder's own supply = its lines' loss, from power flow
    inward <= S,  eta * outward <= S

After Lotfi, chapters 2 and 3, whose feeders have no network of their own.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...milp.builder import ModelBuilder, Variables
from ...milp.expression import LinearExpression, limit, require
from ...milp.program import Soft
from ...physics.ac import AcResult
from ...study.arrays import Complexes, Floats, Ints
from ...study.errors import Violation
from ...study.grid import Grid
from ...study.hybrid import Feeder
from ..assets.complementarity import Complementarity
from .energisation import Energised
from .injections import Source, Term, penalise, terms
from .states import States

_MARGIN = 1e-5  # of a converter's size


@dataclass(frozen=True, eq=False)
class _Flow:
    node: int
    expression: LinearExpression  # one variable, or ones
    most: Floats | float
    factor: Complexes
    on_ac: Floats  # MW at the bus, for each unit of the variable
    on_dc: Floats
    optional: bool = False  # its reactive power may be zero


@dataclass(frozen=True, eq=False)
class _Interlink:
    feeder: Feeder
    supply: LinearExpression  # of the feeder's own devices
    flows: Complementarity
    rows: Ints


class Conversion:
    def __init__(self, builder: ModelBuilder, states: States, live: Energised) -> None:
        self._builder, self._states, self._live = builder, states, live
        self._hybrid, self._ones = states.study.hybrid, LinearExpression(np.ones(len(states)))
        self.terms: list[Term] = []
        self._links: list[_Interlink] = []
        # By node: whether it is DC.
        self.on_dc: dict[int, LinearExpression] = {
            node: mode for feeder, mode, _ in states.feeders for node in feeder.nodes.tolist()
        }
        if not self._hybrid:
            return
        self._one = LinearExpression.of(builder.variables("one", states.steps, 1, 1, scale=1))
        supply, reactive = defaultdict(list), defaultdict(list)
        for flow in self._flows():
            self._add(flow.node, flow.expression, (flow.on_ac - flow.factor.real).astype(complex))
            if flow.node not in self.on_dc:
                continue
            if flow.optional and flow.factor.imag.all() and not flow.factor.real.any():
                reactive[id(self.on_dc[flow.node])].append(flow)
            else:
                there = self._times_type(flow, self.on_dc[flow.node])
                self._add(flow.node, there, flow.on_dc - flow.on_ac - 1j * flow.factor.imag)
                supply[flow.node].append(there * flow.on_dc)
        area = states.topology.area
        for feeder, mode, size_mw in states.feeders:
            if own_q := reactive[id(mode)]:
                mvar = LinearExpression.total([flow.expression for flow in own_q], len(states))
                most = sum(flow.most for flow in own_q)
                limit(builder, "no_mvar_on_dc", mvar, self._ones - mode, most)
            if size_mw is not None and states.topology.existing[feeder.link.branch]:
                joined = feeder.nodes[area[feeder.nodes] == area[feeder.link.dc]].tolist()
                own = LinearExpression.total(
                    [part for node in joined for part in supply[node]], len(states)
                )
                self._interlink(feeder, mode, size_mw, own)

    def link_output(self, branch: int) -> LinearExpression:
        """The MW that the link at this branch gives to its AC side; 0 while its feeder is AC."""
        for own in (own for own in self._links if own.feeder.link.branch == branch):
            return own.flows.second * own.feeder.link.efficiency - own.flows.first
        return self._ones * 0

    def _add(self, node: int, expression: LinearExpression, factor: Complexes) -> None:
        if factor.any():
            for share, variables in (*expression.parts, *(self._one * expression.constant).parts):
                self.terms.append(
                    Term(Source.CONVERSION, 0, node, variables.columns, share * factor)
                )

    def _flows(self) -> Iterator[_Flow]:
        states, study, program = self._states, self._states.study, self._builder.program
        for term in (term for term in states.terms if term.source is not Source.CONNECTION):
            factor = np.broadcast_to(term.factor, len(states)) * (term.columns >= 0)
            most = np.minimum(program.upper[term.columns], study.power_bound + 1)
            optional = False
            if term.source is Source.UNIT:
                unit = study.units[term.owner]
                optional = unit.reactive.lowest <= 0 <= unit.reactive.highest
                share, giving = unit.dc_share, factor.real > 0
                most = np.where(factor.real != 0, np.minimum(most, unit.size_mw * unit.count), most)
            elif term.source is Source.FIXED_UNIT:
                share = study.fixed_units[term.owner].dc_share
                giving = states.fixed_output[term.owner].real > 0
            else:
                share, giving = study.loads[term.owner].dc_share, factor.real * 0 > 0
            expression = LinearExpression.of(Variables(self._builder, term.columns))
            at_bus = self._at_bus(factor, share, giving)
            yield _Flow(term.node, expression, most, factor, *at_bus, optional)
        yield from self._constants()

    def _at_bus(self, power: Complexes, share: float, giving: np.ndarray) -> tuple[Floats, Floats]:
        assert self._hybrid
        on_ac, on_dc = (power.real * self._hybrid.gain(share, side, giving) for side in (0, 1))
        return on_ac, on_dc

    def _constants(self) -> Iterator[_Flow]:
        """One for each node's loads, and one for what comes and goes with its voltage."""
        states, study = self._states, self._states.study
        steady = states.firm | states.sheddable
        sums: dict[tuple[int, bool], Complexes] = defaultdict(
            lambda: np.zeros((3, len(states)), dtype=complex)
        )

        def add(node: int, follows: bool, power: Complexes, share: float) -> None:
            if power.any():
                sums[node, follows] += [power, *self._at_bus(power, share, power.real > 0)]

        for k, load in enumerate(study.loads):
            for follows in (False, True) if k not in states.flexible_demands else ():
                power = -study.demand[k, states.steps] * (steady[k] != follows)
                add(load.node, follows, power, load.dc_share)
        for unit, power in zip(study.fixed_units, states.fixed_output, strict=True):
            add(unit.node, True, power, unit.dc_share)
        for (node, follows), (power, on_ac, on_dc) in sums.items():
            expression = self._live.live[states.topology.area[node]] if follows else self._ones
            yield _Flow(node, expression, 1.0, power, on_ac.real, on_dc.real)

    def _times_type(self, flow: _Flow, mode: LinearExpression) -> LinearExpression:
        if not mode.parts:
            return flow.expression * mode.constant
        if not flow.expression.parts:
            return mode * flow.expression.constant
        builder, columns = self._builder, flow.expression.columns
        scale = float(builder.program.scale[columns.max()])
        there = LinearExpression.of(builder.variables("on_dc", self._states.steps, scale=scale))
        limit(builder, "only_if_dc", there, mode, flow.most)
        limit(builder, "part_on_dc", there, flow.expression)
        limit(builder, "all_if_dc", flow.expression - there, self._ones - mode, flow.most)
        return there

    def _interlink(
        self,
        feeder: Feeder,
        mode: LinearExpression,
        size_mw: LinearExpression,
        supply: LinearExpression,
    ) -> None:
        """It passes what the feeder lacks or has over, and its lines' loss by AC power flow."""
        builder, states, link = (
            self._builder.of(("line", feeder.element)),
            self._states,
            feeder.link,
        )
        study, topology = states.study, states.topology
        inward, outward, idle = (
            LinearExpression.of(builder.variables(name, states.steps))
            for name in ("link_inward_mw", "link_outward_mw", "link_idle_mw")
        )
        penalise(builder, study, np.r_[inward.columns, outward.columns])
        left = abs(study.grid.impedance[link.branch] / topology.grid.impedance[link.branch])
        for on_ac_side in (inward, outward * link.efficiency):
            excess = on_ac_side - size_mw * (left * (1 - _MARGIN))
            require(builder, "link_size", excess, upper=0, soft=self._too_small(feeder))
        unused = self._ones * 2 - mode - self._live.live[topology.area[link.dc]]
        limit(builder, "link_idle_if_unused", idle, unused, study.power_scale)
        passed = inward * link.efficiency - outward + idle + supply
        rows = require(
            builder, "link_balance", LinearExpression(0 * passed.constant, passed.parts), 0, 0
        )
        lost, none = (inward + outward) * (link.efficiency - 1), self._ones * 0
        self.terms += terms(Source.CONVERSION, 0, link.ac, lost, none)
        flows = Complementarity(
            builder, study.timeline, inward, outward, study.power_bound, states.steps
        )
        self._links.append(_Interlink(feeder, supply, flows, rows))
        self._set(self._links[-1], 0 * supply.constant)

    def _too_small(self, feeder: Feeder) -> Soft:
        def describe(state: int, excess: float) -> Violation:
            text = (
                f"the converter of the feeder of line {feeder.element} is {excess:.4g} MW too small"
            )
            return Violation("loading", *feeder.name, int(self._states.steps[state]), excess, text)

        return Soft(1 / self._states.study.power_scale, describe)

    def _set(self, own: _Interlink, loss_mw: Floats) -> None:
        self._builder.program.set_right_side(own.rows, loss_mw - own.supply.constant)

    def link_losses(self, x: Floats, ac: AcResult | None = None) -> Complexes:
        """(nodes, states), as injections: as planned, or at the flows of AC power flow."""
        shape = self._states.study.grid.nodes, len(self._states)
        nodal = np.zeros(shape if self._links else (1, 1), dtype=complex)
        for own in self._links:
            link = own.feeder.link
            given = own.flows.first.values(x) * link.efficiency - own.flows.second.values(x)
            if ac is not None:
                given = ac.current[1, link.branch].real * (self.on_dc[link.dc].values(x) > 0.5)
            nodal[link.ac] -= link.before_resistance(given, 1.0) - given
        return nodal

    def planned_losses(self, x: Floats) -> tuple[Complexes, Floats]:
        """The links' losses, and what they waste by running both ways, as a relaxed trial can."""
        lost = self.link_losses(x)
        wasted = lost.real.copy()
        for own in self._links:
            link, passed = own.feeder.link, (own.flows.first + own.flows.second).values(x)
            wasted[link.ac] += passed * (1 - link.efficiency)
        return lost, wasted

    def correct(self, x: Floats, grid: Grid, ac: AcResult, tolerance: float) -> bool:
        """Renew the feeders' losses, and forbid running both ways; whether that added rows."""
        for own in (own for own in self._links if grid.dc[own.feeder.link.dc]):
            link = own.feeder.link
            loss = ac.current[1, link.branch].real + own.supply.values(x)
            self._set(own, np.where(np.isfinite(ac.voltage[link.dc]), loss, 0).clip(0))
        return any([own.flows.forbid_both(x, tolerance) for own in self._links])  # noqa: C419
