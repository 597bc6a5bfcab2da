"""The headroom that units and grids keep for forecast errors."""

from __future__ import annotations

import math

import numpy as np

from ....milp.builder import ModelBuilder
from ....milp.expression import LinearExpression, limit, require
from ....model.assets.commitment import limit_daily_energy, limit_ramps
from ....model.assets.grid_exchange import Exchange
from ....model.assets.reactive_power import circle
from ....model.assets.units import UnitModel
from ....model.error_cover import ErrorCover
from ....model.master import Master
from ....model.network.injections import penalise
from ....model.owners import owner_of
from ....physics.error_sets import ErrorSet
from ....study.arrays import Floats
from ....study.risk import Policy
from ....study.solution import Solution

_NONE = 1e-9  # of the typical power: a smaller reserve counts as none


class ErrorReserves(ErrorCover):
    """The MW and Mvar that each responder holds, in both directions, for its share of the errors.

    The responders are the dispatchable units, and then the external grids.
    """

    def __init__(self, master: Master, error_set: ErrorSet) -> None:
        self.master, self.error_set, self.study = master, error_set, master.study
        self.responders: list[UnitModel | Exchange] = [*master.units, *master.exchanges]
        self.none = LinearExpression(np.zeros(len(self.study.timeline)))
        self.rule: dict[tuple[int, int, int], LinearExpression] = {}  # by responder, lag and source
        self._drift: dict[int, tuple[LinearExpression, LinearExpression]] = {}  # by storage
        self.drift_is_counted_on = False  # by another requirement, so it must be exact
        self.active, self.reactive = [], []
        for k, responder in enumerate(self.responders):
            unit = responder.unit if isinstance(responder, UnitModel) else None
            # Of equal choices the grid comes first, then engines, storage and renewables.
            tie_breaking = 1 if unit is None else 2 + bool(unit.store) + 2 * bool(unit.profile)
            self.active.append(self.variable(k, "error_reserve_mw", tie_breaking))
            helps = responder.q.parts and (unit is None or unit.reactive.controlled)
            mvar = self.variable(k, "error_reserve_mvar", tie_breaking) if helps else self.none
            self.reactive.append(mvar)

    def builder_of(self, k: int) -> ModelBuilder:
        """The builder for what belongs to responder k."""
        units, grids = self.study.units, self.study.connections
        responder = units[k] if k < len(units) else grids[k - len(units)]
        return self.master.builder.of(owner_of(responder))

    def variable(
        self, k: int, name: str, tie_breaking: float = 0, upper: Floats | float = math.inf
    ) -> LinearExpression:
        """A non-negative variable of responder k for each step, with a tie-breaking cost."""
        builder = self.builder_of(k)
        variables = builder.variables(name, self.study.timeline.steps, 0, upper)
        penalise(builder, self.study, variables.columns, tie_breaking)
        return LinearExpression.of(variables)

    def following(self, k: int) -> tuple[int, LinearExpression]:
        """A renewable's source of error, and the MW of its capacity that follow that error."""
        source, model = int(self.error_set.errors.of_units[k]), self.master.units[k]
        moves = (self.error_set.down + self.error_set.up)[source] > 0
        part = self.variable(k, "following_capacity_mw", 1, np.where(moves, np.inf, 0))
        limit(self.builder_of(k), "following_capacity_limit", part, model.offered)
        self.rule[k, 0, source] = part
        return source, part

    def summed(
        self, k: int, name: str, row_name: str, increment: LinearExpression, carried: Floats
    ) -> LinearExpression:
        """A running sum: total[t] >= carried[t] * total[t - 1] + increment[t]."""
        total, previous = self.variable(k, name), self.study.timeline.previous
        surplus = total - total.at(previous) * carried - increment
        require(self.builder_of(k), row_name, surplus, lower=0)
        return total

    def keep_headroom(
        self,
        k: int,
        up: LinearExpression,
        down: LinearExpression,
        unused: LinearExpression | None = None,
        *,
        over_time: bool = True,
    ) -> None:
        """Keep the responder's limits when it moves `up` or `down` from its planned output.

            p + up <= a * C,    p - down >= min_load * C,    q_min <= q +- reactive reserve <= q_max

        p and q are the planned output, C the capacity online and a the available share. Storage has
        its ratings in their place, and a grid its limits. Ramps, daily energy and apparent power
        hold at these extremes too. A renewable leaves `unused` of its forecast in place of `up`.
        Without `over_time`, the caller keeps the ramps and the daily energy.
        Source: standard spinning reserve constraints.
        """
        builder, model, spare = self.builder_of(k), self.responders[k], self.reactive[k]
        if isinstance(model, Exchange):
            model.keep_within(model.p + up, model.p - down, model.q + spare, model.q - spare)
            return
        unit, high, low, capacity = model.unit, model.p + up, model.p - down, model.capacity
        if unit.store and model.storage:
            limit(builder, "headroom_up", high, capacity, unit.store.discharge_share)
            limit(builder, "headroom_down", low * -1, capacity, unit.store.charge_share)
            least = model.storage.charge + model.storage.discharge - up - down
        else:
            needed = high if unused is None else model.p + unused
            available = self.study.timeline.values(unit.profile)
            limit(builder, "headroom_up", needed, model.offered, available)
            require(builder, "headroom_down", low - capacity * unit.min_load, lower=0)
            least = low
        if over_time:
            limit_daily_energy(builder, self.study, unit, high)
            limit_ramps(builder, self.study, unit, (high, low), capacity, model.sizing.size_mw)
        limits, sides = unit.reactive, [model.q]
        if spare.parts:
            sides = [model.q + spare, model.q - spare]
            most = min(limits.apparent, self.study.power_bound / unit.size_mw)
            limit(builder, "reactive_headroom_up", sides[0], capacity, min(limits.highest, most))
            limit(
                builder,
                "reactive_headroom_down",
                sides[1] * -1,
                capacity,
                min(-limits.lowest, most),
            )
            for side in (sides[0], sides[1] * -1) if limits.per_mw_output < math.inf else ():
                limit(builder, "power_factor_headroom", side, least, limits.per_mw_output)
        for p in (high, low) if unit.store else (high,):
            model.circles += [c for q in sides for c in circle(builder, unit, p, q, capacity)]

    def keep_energy(
        self, k: int, drawn: LinearExpression, added: LinearExpression
    ) -> tuple[LinearExpression, LinearExpression]:
        """Keep a store's energy limits when errors have `drawn` from it or `added` to it, in MWh.

            E - drawn >= E_min,    E + added <= E_max

        E is the planned energy. Returns the headroom that is left below and above.
        """
        model = self.master.units[k]
        assert model.storage and model.unit.store
        span = model.sizing.size_mwh * (model.unit.store.max_soc - model.unit.store.min_soc)
        below, above = model.storage.usable, span - model.storage.usable - model.storage.spread
        require(self.builder_of(k), "energy_headroom_below", below - drawn, lower=0)
        require(self.builder_of(k), "energy_headroom_above", above - added, lower=0)
        self._drift[k] = drawn * -1, added
        return below - drawn, above - added

    def count_on(self) -> None:
        self.drift_is_counted_on = True

    def charge_shift(self, k: int, upwards: bool) -> tuple[LinearExpression, LinearExpression]:
        timeline, at_end = self.study.timeline, self._drift[k][upwards]
        return at_end.at(timeline.previous) * (timeline.place_in_day > 0).astype(float), at_end

    def unknown_output(self) -> str:
        return "with memory, its output depends on earlier errors" * (self.error_set.lags > 1)

    def moves(self, errors: Floats, x: Floats, solution: Solution) -> list[LinearExpression]:
        """Each unit follows its rule, and takes its share of the imbalance D that is left.

            share = R * D / sum of R, which is about  theta * R + alpha * (D - theta * sum of R)

        R is its reserve. theta = D / sum of R and alpha = R / sum of R have their values at `x`.
        """
        study, sources, steps = self.study, self.error_set.errors, len(self.none)
        moves = [self.none] * len(self.responders)
        for (k, _, source), coefficient in self.rule.items():
            moves[k] += coefficient * errors[source]
        island = study.grid.islands(study.grid.closed(solution.design.built))
        served = sources.at(sources.of_loads, errors) * sources.per_load.real
        served *= 1 - solution.operation.shed
        given = sources.at(sources.of_fixed, errors) * sources.per_fixed.real[:, None]
        homes = island[study.responder_nodes]
        for home in np.unique(homes):
            members = np.flatnonzero(homes == home).tolist()
            load, output = (
                mw[island[[own.node for own in owners]] == home].sum(axis=0)
                for mw, owners in ((served, study.loads), (given, study.fixed_units))
            )
            due = LinearExpression(load - output)
            due -= LinearExpression.total([moves[k] for k in members], steps)
            held = LinearExpression.total([self.active[k] for k in members], steps)
            per_mw = 1 / np.where((mw := held.values(x)) > _NONE * study.power_scale, mw, np.inf)
            used: Floats = (due.values(x) * per_mw).clip(-1, 1)
            for k in members:
                share: Floats = self.active[k].values(x) * per_mw
                moves[k] += self.active[k] * used + (due - held * used) * share
        return moves[: len(study.units)]

    def policy(self, x: Floats) -> Policy:
        errors, steps = self.error_set.errors, len(self.none)
        rule = np.zeros((len(self.responders), self.error_set.lags, len(errors), steps))
        for place, coefficient in self.rule.items():
            rule[place] = coefficient.values(x)
        shares = [
            p.values(x) + 1j * q.values(x) for p, q in zip(self.active, self.reactive, strict=True)
        ]
        return Policy(errors, rule, np.reshape(shares, (-1, steps)))
