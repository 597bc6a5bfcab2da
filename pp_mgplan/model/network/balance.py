"""Active and reactive power balance in each area, which is a part that existing branches join.

    the sum of injections[t] = load[t] + modelled losses[t] + offset[t]

The offset is the rest of the losses, which AC power flow supplies. There is no balance for each bus
(Chalil Madathil et al., equations (3)): ptdf.py has eliminated the flows within an area. In an area
that may be de-energised, a relief variable cancels the offset while it is.
"""

from __future__ import annotations

import numpy as np

from ...milp.builder import ModelBuilder
from ...milp.program import Soft
from ...study.arrays import Complexes, Flags, Ints
from ...study.errors import Violation
from .energisation import Energised
from .formulations import Formulation
from .injections import Injections
from .states import States

_MOST_LOSS = 0.25  # of an area's power, for the big-M of its relief
_LEAST_RELIEF = 0.02  # of the typical power
_PENALTIES = 100, 50  # in a diagnosis, for a typical active and reactive power


class Balance:
    """Injections = load + modelled loss + an offset, which AC power flow supplies."""

    def __init__(
        self,
        builder: ModelBuilder,
        states: States,
        terms: Injections,
        live: Energised,
        model: Formulation,
    ) -> None:
        self._builder, self._states = builder, states
        topology, loss = states.topology, model.columns
        consumption = topology.by_area(states.consumption)
        following = topology.by_area(states.following)
        shunts = topology.by_area(topology.shunt_power)
        self.rows = np.full((2, topology.areas, len(states)), -1)
        self._load, self._reliefs = np.zeros(self.rows.shape), np.full(self.rows.shape, -1)
        # The losses of converters need no relief: they vanish with the power of their devices.
        self._offset_is_all = not model.has_shunt_losses  # of a de-energised area's losses
        for area, on in enumerate(live.live):
            here = topology.area[terms.node] == area
            if not (on.parts or on.constant.any() or here.any()):
                continue
            switch, own = on.columns, builder.of(states.area_owner(area))
            most_loss = 2 * abs(shunts[area, 0]) + _MOST_LOSS * np.abs(consumption[area]).max()
            most_loss += (
                _MOST_LOSS * np.abs(following[area]).max()
                + _LEAST_RELIEF * states.study.power_scale
            )
            for kind, part in enumerate((np.real, np.imag)):
                columns = [terms.columns[here], switch[None]]
                factors = [part(terms.factor[here]), part(following[area])[None]]
                extra = [(loss[kind, area], -1.0)]
                if on.parts:  # without voltage there is nothing to lose
                    self._reliefs[kind, area] = self._relief(own, switch, most_loss)
                    extra.append((self._reliefs[kind, area], 1.0))
                columns += [column[None] for column, _ in extra]
                factors += [np.full((1, len(states)), factor) for _, factor in extra]
                load = part(consumption[area] - following[area] * on.constant)
                block = builder.program.block(np.vstack(columns).T, np.vstack(factors).T)
                rows = own.add_rows(
                    ("p_balance", "q_balance")[kind], block, load, load, self._soft(area, kind)
                )
                self.rows[kind, area], self._load[kind, area] = rows, load
        possible = np.array([bool(on.parts) | (on.constant > 0) for on in live.live])
        self.correct(shunts * possible * (not model.has_shunt_losses), possible)

    def correct(self, offset: Complexes, where: Flags) -> None:
        """Set the (areas, states) offsets."""
        program = self._builder.program
        for rows, load, part in zip(self.rows, self._load, (offset.real, offset.imag), strict=True):
            chosen = where & (rows >= 0)
            program.set_right_side(rows[chosen], (load + part)[chosen])
        # No more relief than cancels the offset, or a half-energised area would get power from it.
        chosen = where & (self._reliefs >= 0) & self._offset_is_all
        most = np.abs([offset.real, offset.imag])[chosen]
        program.set_bounds(self._reliefs[chosen], -most, most)

    def _relief(self, builder: ModelBuilder, switch: Ints, most: float) -> Ints:
        program = self._builder.program
        relief = builder.variables("loss_relief_mva", self._states.steps, -most, most).columns
        for sign in (1, -1):
            block = program.block(np.column_stack([relief, switch]), [sign, most])
            builder.add_rows("loss_relief_if_deenergised", block, -np.inf, most)
        return relief

    def _soft(self, area: int, kind: int) -> Soft:
        states = self._states
        bus = int(states.topology.grid.bus[states.topology.reference_nodes[area]])
        where = f" in the part around bus {bus}" if states.topology.areas > 1 else ""

        def describe(state: int, excess: float) -> Violation:
            amount, step = abs(excess), int(states.steps[state])
            if kind:
                name, text = (
                    "reactive",
                    f"the units' reactive limits are {amount:.4g} Mvar too tight",
                )
            elif excess < 0:
                name, text = "shortage", f"supply falls {amount:.4g} MW short of load and losses"
            else:
                name = "surplus"
                text = f"{amount:.4g} MW of minimum load or fixed generation has nowhere to go"
            return Violation(name, "bus", bus, step, amount, text + where)

        return Soft(_PENALTIES[kind] / states.study.power_scale, describe)
