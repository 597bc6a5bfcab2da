"""The network block: all network constraints of some states on one topology.

Normal operation and each post-contingency state use the same block.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...milp.builder import ModelBuilder, Variables
from ...milp.expression import LinearExpression
from ...physics.ac import AcResult
from ...physics.set_points import within_reactive_limits
from ...study.arrays import Complexes, Floats, Ints
from ...study.errors import COLLAPSE, NETWORK_LIMITS, Violation
from ...study.solution import Design, Operation
from .ac_check import AcCheck, AcState, Comparison
from .ac_corrections import AcCorrections
from .balance import Balance
from .converters import Conversion
from .damping import Damping
from .dc_limits import DcLimits
from .energisation import Energised
from .formulations import Formulation
from .injections import Source
from .lazy_limits import LazyLimits
from .linear_flows import linear_flows
from .ptdf import PtdfModel
from .states import States

_NO_DEMAND = 1e-7  # of the typical power
_NO_SHEDDING = 1e-9  # of a load


class Network:
    def __init__(
        self, builder: ModelBuilder, states: States, formulation: type[Formulation] = Formulation
    ) -> None:
        self._states, self._topology, self._study = states, states.topology, states.study
        self._energised = energised = Energised(builder, states)
        self._builder = builder
        self.conversion = conversion = Conversion(builder, states, energised)
        self._ptdf = ptdf = PtdfModel(builder, states, conversion.terms)
        energised.forbid_power_without_voltage(ptdf.injections)
        self._formulation = losses = formulation(builder, states, ptdf, energised)
        self._balance = Balance(builder, states, ptdf.injections, energised, losses)
        self.limits = LazyLimits(builder, states, ptdf, conversion.on_dc, losses.keeps_limits)
        dc_limits = DcLimits(builder, states, ptdf.injections, conversion.on_dc)
        self._damping = Damping(builder, states, ptdf)

        self._check = AcCheck(states, ptdf, conversion, losses.keeps_limits)
        self._corrections = AcCorrections(
            states, losses, conversion, self._balance, self.limits, dc_limits, self._damping
        )
        # Of the trial that was last compared.
        self.voltage: Complexes = np.full_like(self._corrections.error, np.nan)
        self.broken = np.zeros(len(states), dtype=bool)  # by state: outside a limit
        self.ac: AcResult | None = None

    @property
    def line_loss_mw(self) -> Floats:
        return self._corrections.line_loss_mw

    @property
    def balance_rows(self) -> Ints:
        """(areas that can be energised, states): the rows of active power."""
        rows = self._balance.rows[0]
        return rows[rows[:, 0] >= 0]

    def energised(self, node: int) -> LinearExpression:
        return self._energised.live[self._topology.area[node]]

    def net_injection(self, nodes: Ints) -> LinearExpression:
        """The MW that the devices at these nodes give, less what they take."""
        states, terms = self._states, self._ptdf.injections
        factors = terms.factor.real * (terms.columns >= 0)
        own = np.isin(terms.node, nodes) & (terms.source != Source.BRANCH.value)
        parts = tuple(
            (factors[k], Variables(self._builder, terms.columns[k]))
            for k in np.flatnonzero(own & factors.any(axis=1))
        )
        total = LinearExpression(-states.consumption[nodes].real.sum(axis=0), parts)
        for node in nodes[states.following[nodes].real.any(axis=1)].tolist():
            total += self.energised(node) * states.following[node].real
        return total

    def reopen(self) -> None:
        """Drop the margins and damping that served one design, before the next is chosen."""
        self._damping.reset()
        self.limits.reopen()

    def operation(self, x: Floats, online: Floats) -> Operation:
        study, terms = self._study, self._ptdf.injections
        energised = self._energised.values(x)[self._topology.area]
        fixed = self._states.fixed_output + terms.by_owner(
            x, Source.FIXED_UNIT, len(study.fixed_units)
        )
        shed = terms.by_owner(x, Source.SHED, len(study.loads)).real.clip(0, 1)
        demand = study.demand[:, self._states.steps]
        for k, load in self._states.flexible_demands.items():
            wanted = load.wanted.values(x).clip(0)
            demand[k] = -wanted * load.term.factor
            shed[k] = (load.short.values(x) / wanted.clip(_NO_DEMAND * study.power_scale)).clip(
                0, 1 - load.firm
            )
        online = online * energised[[unit.node for unit in study.units]]
        return Operation(
            power=terms.by_owner(x, Source.UNIT, len(study.units)) * (online > 0),
            online=online,
            fixed_power=fixed * energised[[unit.node for unit in study.fixed_units]],
            exchange=terms.by_owner(x, Source.CONNECTION, len(study.connections)),
            demand=demand,
            shed=np.where(
                energised[[load.node for load in study.loads]], shed * (shed > _NO_SHEDDING), 1.0
            ),
        )

    def compare(
        self, x: Floats, design: Design, operation: Operation, tolerance: float, gap: float
    ) -> Comparison:
        """Judge a trial by AC power flow, and then correct the model where the two differ.

        `tolerance` is the mismatch of power that passes, as a share of the typical power. The
        wider the `gap`, the rougher the tangents of the losses may be.
        """
        check, corrections, formulation = self._check, self._corrections, self._formulation
        planned = check.planned(x, design, operation)
        rejected = corrections.reject_far_off(planned)
        state = check.run(
            x, planned, planned.flows.potential + corrections.error, rejected, tolerance
        )
        verdict = check.judge(planned, state, gap)
        self.voltage, self.broken, self.ac = verdict.ac.voltage, verdict.broken, verdict.ac

        update = formulation.update(x, planned.injected, planned.closed, gap, state.allowed_mva)
        changed, linear = update.refined or update.pinned, planned.flows
        if update.ready_for_ac:
            converged = verdict.balanced & ~verdict.broken | update.refined
            moved, linear = corrections.apply(
                x, planned, state, rejected, converged, check.pv_buses, tolerance
            )
            changed |= moved or any(self._is_learnt(v, tolerance) for v in verdict.violations)
        return replace(
            verdict,
            changed=changed,
            linear_vm_pu=np.sqrt(2 * linear.without_dc(planned.grid).potential.real.clip(0)),
            residual_mva=formulation.residual_mva,
            recovered=formulation.pinned.copy(),
        )

    def _is_learnt(self, violation: Violation, tolerance: float) -> bool:
        """Whether the corrections take it into the model."""
        if violation.kind == COLLAPSE and not self._formulation.keeps_limits:
            return False
        return violation.amount > tolerance or violation.kind not in NETWORK_LIMITS

    def linearise_at(self, x: Floats, design: Design, operation: Operation) -> bool:
        """Measure all corrections where gens hold their set-points, however far off the linear
        model is there, and damp every move from there. Whether AC power flow converged."""
        check, planned = self._check, self._check.planned(x, design, operation)
        none = np.zeros(len(self._states), dtype=bool)

        def run(vm_pu: Floats) -> AcState:
            start = vm_pu**2 / 2 + 1j * planned.flows.potential.imag
            return check.run(x, planned, start, none, 0.0)

        vm_pu = np.ones(self.voltage.shape)
        for unit in self._study.units:
            vm_pu[unit.node] = unit.vm_pu
        check.pv_buses[:] = True
        case = run(vm_pu).case
        ac = within_reactive_limits(self._study, planned.grid, planned.closed, case, operation)
        state = run(np.nan_to_num(abs(ac.voltage), nan=1))
        self.voltage, self.broken = state.result.voltage, check.judge(planned, state, 0).broken
        self._damping.hold()
        converged = state.result.converged
        self._corrections.apply(x, planned, state, none, converged, check.pv_buses, 0.0)
        return bool(converged.all())

    def own_flows(self, x: Floats) -> tuple[Floats, Complexes]:
        """The formulation's voltages, and its power into each branch, where nothing is built."""
        return self._formulation.flows(x, self._nodal(x))

    def tighten(self, x: Floats) -> bool:
        """Refine the formulation by itself, without AC power flow; whether there was need."""
        closed, nodal = self._topology.existing, self._nodal(x)
        if not self._formulation.screened_linearly:
            return self._formulation.refine(x, nodal, closed, self._study.options.gap)
        reference = self._ptdf.reference_potential(x)
        linear = linear_flows(self._topology, closed, nodal, 0 * nodal, reference)
        return bool(self.limits.add(linear, linear, closed).any())

    def _nodal(self, x: Floats) -> Complexes:
        fixed = self._states.following - self._states.consumption - self._topology.shunt_power
        return self._ptdf.injections.by_node(x, len(fixed)) + fixed
