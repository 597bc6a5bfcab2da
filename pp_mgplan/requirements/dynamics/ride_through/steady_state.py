"""Steady-state rows that are known up front: a unit forms the grid, and droop takes over."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ....milp.expression import LinearExpression, limit, require
from ....milp.program import Soft
from ....model.assets.units import UnitModel
from ....model.master import Master
from ....model.owners import owner_of
from ....physics.transient.start import HOLD_H, fixed_range, forms_grid, support_of
from ....study.arrays import Flags, Floats, Ints
from ....study.dynamics import FAILURES, NO_FORMER
from ....study.errors import Violation
from .trip_choice import after_trips

Describe = Callable[[str, int, float, str], Violation]  # of a kind, a step, an excess and a text
_WAYS = (1, -1)  # the frequency falls, and rises
_INSIDE = 1 - 1e-4  # the share of the units' response that the rows count on
_SPARE = 1.1  # times the load that the simulation adds
_ENERGY_MARGIN = 1.0001
# Of the typical power: the tolerance of a row, its least tightening, and its least loosening.
_BINDING, _LEAST_TIGHTER, _LEAST_LOOSER = 1e-6, 1e-5, 2e-3
_TAKEOVER_WEIGHT, _FORMING_WEIGHT = 1e-3, 10  # in a diagnosis


@dataclass(frozen=True, eq=False)
class Island:
    """What the simulations say of the steady state. Each array has one column a step."""

    online: Flags  # by source
    tripped: Flags
    drift_mw: Floats  # the load that the island's voltage adds
    drifting: Flags  # by direction: the frequency settles beyond its limit


class SteadyStateRows:
    """Conditions on the island after the transient, at each step and in both directions.

        P <= sum of (D[u] * C[u] * F + r[u]),    r[u] <= min(R[u] * C[u] * F, H[u])
        sum of the units' grid-forming strengths >= 1
        storage can discharge and charge at its full rating for a minute

    P is the exchange that is lost, and F the deviation allowed, as a share of the nominal
    frequency. C is a unit's capacity online, D its damping, R its droop gain and H its headroom,
    which includes its deloading. A DC link does not count, as it runs empty.
    `most_hz` is the deviation allowed downwards and upwards.

    A unit that trips gives nothing, and its output is lost too. Only a simulation tells which do.
    So the first row is there twice: as a valid row, which counts on every trip that could help,
    and as a heuristic row with the trips and the load of the simulation.

    Source: the steady state of Nakiganda (2022), equation (6.7). The rest is our own.
    """

    def __init__(self, master: Master, most_hz: Floats, describe: Describe) -> None:
        self._master, self._study, self._describe = master, master.study, describe
        self._none = LinearExpression(np.zeros(len(master.study.timeline)))
        zone = master.topology.zone[master.topology.area]
        self._near = zone == zone[master.study.connections[0].node]
        self._units = [model for model in master.units if self._near[model.unit.node]]
        self._require_a_former()
        for model in self._units:
            self._keep_some_energy(model)
        self._most_hz, self._steps = most_hz, master.study.timeline.steps
        self._exchange = sum((grid.p for grid in master.exchanges), self._none)
        self._responses = [self._response(*pair) for pair in zip(_WAYS, most_hz, strict=True)]
        # The sources that the heuristic rows take to trip, by step.
        self._tripped = np.zeros((len(master.study.sources), len(self._steps)), dtype=bool)
        self._margin = np.zeros((len(_WAYS), len(self._steps)))
        self._active = np.zeros(self._margin.shape, dtype=np.int64)  # the heuristic rows in force
        self.rows: list[Ints] = []  # all heuristic rows
        for k, way in enumerate(_WAYS):
            lack = self._lack(k, self._steps, self._tripped) - self._relief(way)
            soft = self._soft(k, self._steps)
            require(master.builder, "ride_through_takeover", lack, upper=0, soft=soft)
            self._renew(k, self._steps)

    def lack(self, x: Floats, tripped: Flags) -> Floats:
        """By direction and step: the MW that are not taken over if these sources trip."""
        return np.array([self._lack(k, self._steps, tripped).values(x) for k in range(len(_WAYS))])

    def broken(self, x: Floats) -> Flags:
        """By direction and step: whether the heuristic row is violated, as in a diagnosis."""
        return self.lack(x, self._tripped) + self._margin > _BINDING * self._study.power_scale

    def correct(self, x: Floats, island: Island, renewed: Flags, gently: bool) -> bool:
        """Fit the heuristic rows to the simulated island, and return whether any moved.

        They take its trips at the steps whose cuts are `renewed`, and at those where they bind.
        """
        scale, broken = self._study.power_scale, self.broken(x)
        wanted = _SPARE * np.nan_to_num([island.drift_mw, -island.drift_mw]).clip(0)
        lack = self.lack(x, self._tripped)
        binding = broken if gently else lack + self._margin > -_BINDING * scale
        loosened = binding & (self._margin > _SPARE * wanted + _LEAST_LOOSER * scale)
        tighter = np.maximum(wanted, _SPARE * self._margin) + _LEAST_TIGHTER * scale
        margin = np.where(loosened, wanted, self._margin)
        margin = np.where(island.drifting & ~broken, tighter, margin)
        program, rows = self._master.program, self._active
        program.set_row_bounds(rows, upper=program.row_upper[rows] - (margin - self._margin))
        self._margin = margin

        # A unit that is off keeps what was last seen of it, or the plan would start it again.
        tripped = np.where(island.online, island.tripped, self._tripped)
        other = (tripped != self._tripped).any(axis=0) & (renewed | binding.any(axis=0))
        if len(steps := np.flatnonzero(other)):
            program.set_row_bounds(rows[:, steps], upper=np.inf)
            self._tripped[:, steps], self._margin[:, steps] = tripped[:, steps], wanted[:, steps]
            for k in range(len(_WAYS)):
                self._renew(k, steps)
        return bool(loosened.any() or island.drifting.any() or (other & ~renewed).any())

    def _renew(self, k: int, steps: Ints) -> None:
        """Add the heuristic rows of a direction. They allow for trips, and for added load."""
        lack, most = self._lack(k, steps, self._tripped), -self._margin[k, steps]
        soft = self._soft(k, steps)
        rows = require(self._master.builder, "ride_through_drift", lack, upper=most, soft=soft)
        self._active[k, steps] = rows
        self.rows.append(rows)

    def _lack(self, k: int, steps: Ints, tripped: Flags) -> LinearExpression:
        """The exchange and the output that are lost, less what the other sources give."""
        lack = self._exchange * _WAYS[k]
        for source, response in self._responses[k].items():
            lack += self._output(source) * (_WAYS[k] * 1.0 * tripped[source])
            lack -= response * (_INSIDE * ~tripped[source])
        return lack.at(steps)

    def _output(self, source: int) -> LinearExpression:
        if source < (units := len(self._study.units)):
            return self._master.units[source].p
        return LinearExpression(self._study.fixed_output[source - units].real)

    def _relief(self, way: int) -> LinearExpression:
        """The most that trips can help: a surplus falls if a unit that feeds it trips."""
        relief, units = self._none, len(self._study.units)
        for k, source in enumerate(self._study.sources):
            if not (source.dynamics.envelope and self._near[source.node]):
                continue
            if k >= units:
                relief += LinearExpression((-way * self._output(k).constant).clip(0))
            elif storage := self._master.units[k].storage:
                relief += storage.charge if way > 0 else storage.discharge
            elif way < 0:
                relief += self._output(k)
        return relief

    def _response(self, way: int, hz: float) -> dict[int, LinearExpression]:
        """By source of the microgrid: what it gives at that deviation."""
        study, share, found = self._study, hz / self._study.f_hz, {}
        for k, model in enumerate(self._master.units):
            if not self._near[model.unit.node]:
                continue
            support, store = support_of(model.unit), model.unit.store
            available = study.timeline.values(model.unit.profile)
            found[k] = model.capacity * np.where(available > 0, support.rotor_damping * share, 0.0)
            if gain := support.prompt + support.delayed:
                ends = (store.discharge_share, -store.charge_share) if store else (available, 0.0)
                builder = self._master.builder.of(owner_of(model.unit))
                given = LinearExpression.of(builder.variables("takeover_mw", study.timeline.steps))
                limit(builder, "takeover_by_gain", given, model.capacity, gain * share)
                headroom = (model.capacity * ends[way < 0] - model.p) * way
                limit(builder, "takeover_by_headroom", given, headroom)
                found[k] += given
        p_mw = study.fixed_output.real
        spare = way * (fixed_range(study, p_mw)[way < 0] - p_mw)
        fixed = zip(study.fixed_units, study.fixed_running, spare, strict=True)
        for k, (unit, running, most) in enumerate(fixed, len(study.units)):
            if self._near[unit.node]:
                damping, droop = unit.support.rotor_damping * share, unit.support.prompt * share
                found[k] = LinearExpression(running * damping + np.minimum(droop, most))
        return found

    def _soft(self, k: int, steps: Ints) -> Soft:
        describe = partial(self._too_much, k, steps, self._tripped[:, steps])
        return Soft(_TAKEOVER_WEIGHT / self._study.power_scale, describe)

    def _too_much(self, k: int, steps: Ints, tripped: Flags, row: int, mw: float) -> Violation:
        words = ("imported", "exported")[k]
        text = f"{mw:.4g} MW more are {words} than droop and headroom take over"
        text += f" within a steady deviation of {self._most_hz[k]:g} Hz"
        text += after_trips(self._study, tripped[:, row])
        return self._describe(words, int(steps[row]), mw, text)

    def _require_a_former(self) -> None:
        formers = (model.forming_after_outage for model in self._units if forms_grid(model.unit))
        forming = [strength for strength in formers if strength]
        soft = Soft(_FORMING_WEIGHT, partial(self._plainly, FAILURES[NO_FORMER]))
        total = sum(forming, self._none)
        require(self._master.builder, "ride_through_grid_forming", total, lower=1, soft=soft)

    def _keep_some_energy(self, model: UnitModel) -> None:
        """With this reserve, storage has its full power, so no cut depends on its charge."""
        if (storage := model.storage) and (store := model.unit.store):
            held = model.capacity * (_ENERGY_MARGIN * HOLD_H)
            least = held * (store.discharge_share / store.discharge_efficiency)
            most = model.sizing.size_mwh * (store.max_soc - store.min_soc) - storage.spread
            most -= held * (store.charge_share * store.best_charge_efficiency)
            text = f"{model.unit.label} has less than a minute of energy in reserve"
            soft = Soft(1 / self._study.power_scale, partial(self._plainly, text))
            builder = self._master.builder.of(owner_of(model.unit))
            for usable in (storage.usable, storage.usable_before):
                for headroom in (usable - least, most - usable):
                    require(builder, "ride_through_energy_reserve", headroom, 0, soft=soft)

    def _plainly(self, text: str, step: int, short: float) -> Violation:
        return self._describe(text, step, abs(short), text)
