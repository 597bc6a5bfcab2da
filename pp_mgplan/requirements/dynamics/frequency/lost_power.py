"""The power that an event takes from its island: in a trial, and in the master's variables.

    lost = the output of the sources that trip + the inflow over the branches that trip
    inflow = the net injection beyond the cut - the losses there

The inflow is also the island's own net demand plus its losses, and the smaller side is used. AC
power flow supplies the losses. Source: our own.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from ....milp.expression import LinearExpression, limit, require
from ....model.master import Master
from ....model.owners import owner_of
from ....study.arrays import Floats, Ints
from ....study.assets import FixedUnit, Unit
from ....study.hybrid import Feeder
from ....study.outages import Outage
from ...base import Trial
from .events import Cut, Event
from .feeder_types import FeederTypes

_ABSENT = 1e-3  # of the least size that forms a grid: a smaller unit is the solver's rounding


class LostPower:
    def __init__(self, master: Master, types: FeederTypes) -> None:
        self._master, self._types, self._study = master, types, master.study
        self._steps, self._big_m = master.study.timeline.steps, master.study.power_bound
        self._none = LinearExpression(np.zeros(len(self._steps)))
        self._one = LinearExpression(np.ones(len(self._steps)))
        self._losses: dict[Cut, Floats] = {}  # the true inflow less the lossless one
        self._inflows: dict[Cut, tuple[LinearExpression, Ints]] = {}  # a variable, and its rows
        self._lossless, self._output = cache(self._new_lossless), cache(self._new_output)
        self._overload, self._forms = cache(self._new_overload), cache(self._new_forms)
        self._formed = cache(self._new_formed)

    def measured(self, event: Event, trial: Trial) -> Floats:
        """The MW that are lost in a trial, positive in the event's own direction."""
        study, outage, operation = self._study, event.outage, trial.solution.operation
        dc, lost = self._types.dc_in(trial.x), self._none.constant.copy()
        sources: list[tuple[Unit | FixedUnit, Floats]] = [
            *((study.units[k], operation.power[k].real) for k in outage.units),
            *((study.fixed_units[k], operation.fixed_power[k].real) for k in outage.fixed_units),
        ]
        for unit, p_mw in (source for source in sources if source[0].node in event.nodes):
            given, taken = self._gains(unit, self._types.of_node.get(unit.node) in dc)
            lost += p_mw * np.where(p_mw > 0, given, taken)
        for k in (k for k in outage.connections if study.connections[k].node in event.nodes):
            lost += operation.exchange[k].real
        if event.cut:
            lost += self._ac_inflow(event.cut, trial.x, dc)
        lost *= event.sign
        for feeder in event.weakened:
            lost += self._beyond_the_rest(feeder, event.sign).values(trial.x).clip(0)
        return lost - self._big_m * (1 - self._has_frequency(event, trial))

    def excess(self, event: Event) -> LinearExpression:
        """The MW that are lost, less a big-M wherever the event does not happen in this form."""
        master, outage, study = self._master, event.outage, self._study
        parts = [self._output(k) for k in outage.units if study.units[k].node in event.nodes]
        for k in (k for k in outage.fixed_units if study.fixed_units[k].node in event.nodes):
            p_mw = study.fixed_output[k].real
            given, taken = (LinearExpression((way * p_mw).clip(0)) for way in (1, -1))
            parts.append(self._on_ac_side(study.fixed_units[k], given, taken, 0.0))
        for k in (k for k in outage.connections if study.connections[k].node in event.nodes):
            parts.append(master.exchanges[k].p)
        if event.cut:
            parts.append(self._inflow(event.cut, outage))
        lost = sum(parts, self._none) * event.sign
        lost = sum((self._overload(feeder, event.sign) for feeder in event.weakened), lost)
        return lost - self._departures(event) * self._big_m

    def renew_losses(self, cut: Cut, trial: Trial) -> Floats:
        """Take the losses from the trial's power flow. Returns how far the rows' inflow fell."""
        ac, before = self._master.network.ac, self._losses.get(cut)
        assert ac
        # The slack's mismatch is no loss. The power balance is corrected for it.
        mismatch = ac.residual[list(cut.side)].real.sum(axis=0) * (-1 if cut.inside else 1)
        inflow = self._ac_inflow(cut, trial.x, self._types.dc_in(trial.x))
        losses = inflow - self._lossless(cut).values(trial.x) - mismatch * ac.converged
        self._losses[cut] = losses = losses * (self._link_of(cut) is None)
        if before is None or cut not in self._inflows:
            return 0 * losses
        rows = self._inflows[cut][1]
        self._master.program.set_right_side(rows, losses + self._lossless(cut).constant)
        return before - losses

    def _gains(self, unit: Unit | FixedUnit, on_dc: bool) -> tuple[float, float]:
        """The MW on the AC side for each MW that a unit gives, and for each that it takes.

        A link holds its feeder's voltage, so it passes a trip on. It is taken to import, which is
        the direction in which its losses add to the step.
        """
        link = self._types.of_node[unit.node].link.efficiency if on_dc else 1.0
        given, taken = (self._types.efficiency(unit, on_dc, way) / link for way in (True, False))
        return given, taken

    def _on_ac_side(
        self, unit: Unit | FixedUnit, given: LinearExpression, taken: LinearExpression, most: float
    ) -> LinearExpression:
        total, on_ac = self._none, self._gains(unit, False)
        on_dc = self._gains(unit, unit.node in self._types.of_node)
        for amount, way, ac, dc in zip((given, taken), (1, -1), on_ac, on_dc, strict=True):
            total += (amount * ac + self._types.dc_part(unit, amount, most) * (dc - ac)) * way
        return total

    def _new_output(self, k: int) -> LinearExpression:
        model = self._master.units[k]
        storage, most = model.storage, model.unit.size_mw * model.unit.count
        given, taken = (storage.discharge, storage.charge) if storage else (model.p, self._none)
        return self._on_ac_side(model.unit, given, taken, most)

    def _link_of(self, cut: Cut) -> Feeder | None:
        """The feeder whose link is the whole cut. Its flow is a variable of the master."""
        links = (own for own in self._types.link_mw if cut.ends == ((own.link.branch, 0),))
        return next(links, None)

    def _new_lossless(self, cut: Cut) -> LinearExpression:
        if feeder := self._link_of(cut):
            return self._types.link_output(feeder)
        injected = self._master.network.net_injection(np.array(sorted(cut.side)))
        return injected * (-1.0 if cut.inside else 1.0)

    def _ac_inflow(self, cut: Cut, x: Floats, dc: frozenset[Feeder]) -> Floats:
        """By AC power flow, or as planned where that has no solution."""
        ac, grid, inflow = self._master.network.ac, self._study.grid, self._none.constant.copy()
        planned = self._lossless(cut).values(x) + self._losses.get(cut, 0.0)
        if ac is None or self._link_of(cut):
            return planned
        for branch, end in cut.ends:
            node, flow = int(grid.ends[end, branch]), ac.current[end, branch].real
            if not any(own.link.branch == branch for own in dc):  # a link's current is its power
                flow = flow * np.nan_to_num(np.abs(ac.voltage[node]))
            if (feeder := self._types.of_node.get(node)) and feeder in dc:
                flow = flow / feeder.link.efficiency
            inflow += flow if end else -flow
        return np.where(ac.converged, inflow, planned)

    def _inflow(self, cut: Cut, outage: Outage) -> LinearExpression:
        if cut not in self._inflows:
            builder = self._master.builder.of(owner_of(outage))
            inflow = LinearExpression.of(
                builder.variables("tripped_inflow_mw", self._steps, -self._big_m, self._big_m)
            )
            losses, row = self._losses[cut], inflow - self._lossless(cut)
            rows = require(builder, "tripped_inflow_definition", row, losses, losses)
            self._inflows[cut] = inflow, rows
        return self._inflows[cut][0]

    def _beyond_the_rest(self, feeder: Feeder, sign: int) -> LinearExpression:
        """A link's power less what its other converters can take over when one of them fails."""
        left = 1 - 1 / self._study.grid.circuits[feeder.link.branch]
        return self._types.link_output(feeder) * sign - self._types.link_mw[feeder] * left

    def _new_overload(self, feeder: Feeder, sign: int) -> LinearExpression:
        builder = self._master.builder.of(("line", feeder.element))
        lost = LinearExpression.of(builder.variables("link_power_lost_mw", self._steps))
        limit(builder, "link_power_lost_definition", self._beyond_the_rest(feeder, sign), lost)
        return lost

    def _departures(self, event: Event) -> LinearExpression:
        """It is 0 where the island is that of the event and has a frequency, and else 1 or more."""
        master, premises, is_dc = self._master, event.premises, self._types.is_dc

        def built(branch: int) -> LinearExpression:
            line = master.builds.lines[branch]
            return LinearExpression.repeated(master.builder, line, len(self._steps))

        found = [built(branch) for branch in premises.unbuilt]
        found += [self._one - built(branch) for branch in premises.built]
        found += [mode for feeder, mode in is_dc.items() if feeder in premises.ac]
        found += [self._one - mode for feeder, mode in is_dc.items() if feeder in premises.dc]
        if event.formers is not None:
            found.append(self._one - self._formed(event.formers, event.outage))
        found.append(LinearExpression(1 - self._loaded(event)))
        return sum(found, self._none)

    def _loaded(self, event: Event) -> Floats:
        """By step: 0 where a trip separates an island that has no load to supply."""
        study = self._study
        if not event.cut:
            return self._one.constant
        own = [k for k, load in enumerate(study.loads) if load.node in event.nodes]
        flexible = any(study.loads[k].flexible for k in own)
        return np.where((study.demand[own] != 0).any(axis=0) | flexible, 1.0, 0.0)

    def _has_frequency(self, event: Event, trial: Trial) -> Floats:
        """By step: 1 or 0, or between them while commitment is relaxed."""
        if event.formers is None:
            return self._loaded(event)
        formed = self._none.constant
        for k in event.formers:
            unit, capacity = self._study.units[k], self._master.units[k].capacity.values(trial.x)
            share = capacity / (unit.size_mw * unit.count)
            if trial.final:
                share = (capacity > _ABSENT * self._study.forming_mw(unit)).astype(float)
            formed = np.maximum(formed, share * self._available(unit))
        return formed * self._loaded(event)

    def _available(self, unit: Unit) -> Floats:
        return (self._study.timeline.values(unit.profile) > 0).astype(float)

    def _new_formed(self, formers: tuple[int, ...], outage: Outage) -> LinearExpression:
        """At most 1, and 1 where any of these units is online."""
        builder = self._master.builder.of(owner_of(outage))
        formed = LinearExpression.of(builder.variables("island_formed", self._steps, 0, 1, scale=1))
        for k in formers:
            forms = self._forms(k) * self._available(self._study.units[k])
            require(builder, "island_formed_definition", formed - forms, lower=0)
        return formed

    def _new_forms(self, k: int) -> LinearExpression:
        """A binary that is 1 where a unit, or any of its group, is online."""
        model = self._master.units[k]
        unit, builder = model.unit, self._master.builder.of(owner_of(model.unit))
        if not model.capacity.parts:
            return LinearExpression((model.capacity.constant > 0).astype(float))
        if unit.count == 1 and model.online.parts:
            return model.online
        if unit.committed:
            present = LinearExpression.of(
                builder.variables("former_present", self._steps, 0, 1, integer=True)
            )
        else:
            single = builder.design_variable("former_present", 1, integer=True)
            present = LinearExpression.repeated(builder, single, len(self._steps))
        most = unit.size_mw * unit.count
        limit(builder, "former_present_definition", model.capacity, present, most)
        return present
