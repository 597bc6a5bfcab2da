"""Linear decision rules on a budgeted uncertainty set, made finite by duality."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from ....milp.builder import Variables
from ....milp.expression import LinearExpression, require
from ....milp.program import Soft
from ....model.assets.cost_curves import Parabola, Price, hourly_cost, pay_hourly
from ....model.assets.grid_exchange import Exchange
from ....physics.error_sets import Budgeted
from ....study.arrays import Flags, Floats
from ....study.errors import Violation
from ...base import Check, Trial, Verdict
from .reserve_headroom import ErrorReserves

# By lag and source: the positive and the negative part of the coefficient of an error.
Coefficients = dict[tuple[int, int], tuple[LinearExpression, LinearExpression]]
_RULE_TIE_BREAKING = 0.1
_BALANCE_WEIGHT = 0.1  # in a diagnosis, for each typical power
_SYMMETRIC = 1e-12  # two ends of an interval that differ by less are equal


class DecisionRules(Check):
    """Puts the rules into the master. As a check, it only reports their expected cost.

        p'[u, t] = p[u, t] + sum over lags j and sources i of K[u, j, i, t] * e[i, t - j]

    p is the planned output of responder u at step t, and p' its output under the errors e. The
    coefficients K are variables. Source: Nakiganda (2022), section 5.3.1.
    """

    name = "decision rules"

    def __init__(self, reserves: ErrorReserves, error_set: Budgeted) -> None:
        self._reserves, self._error_set, self._builder = (
            reserves,
            error_set,
            reserves.master.builder,
        )
        errors, timeline, self._none = error_set.errors, reserves.study.timeline, reserves.none
        self._below, self._above = (
            error_set.earlier(end, timeline.steps).transpose(1, 2, 0)
            for end in (errors.below, errors.above)
        )
        self._moves = self._below + self._above > 0  # (lags, sources, steps)
        self._places = [(int(lag), int(k)) for lag, k in np.argwhere(self._moves.any(axis=2))]
        self._most = self._sizes()
        self._piecewise_costs: list[tuple[LinearExpression, Price, Floats]] = []
        self._quadratic_costs: list[tuple[Floats, LinearExpression, LinearExpression]] = []
        for k in range(len(reserves.responders)):
            self._respond(k)
        self._balance()

    def _free(self, k: int, names: tuple[str, str], places: list[tuple[int, int]]) -> Coefficients:
        """A pair of non-negative variables for each place, which is a lag and a source."""
        uppers = {place: np.where(self._moves[place], np.inf, 0) for place in places}
        variable, (plus, minus) = self._reserves.variable, names
        return {
            p: (variable(k, plus, 0, upper), variable(k, minus, 0, upper))
            for p, upper in uppers.items()
        }

    def _sizes(self) -> Floats:
        """(2, sources, steps): the most MW of load, and of supply, that a unit of error brings."""
        errors, study = self._error_set.errors, self._reserves.study
        sizes = np.zeros((2, len(errors) + 1, len(self._none)))
        supply = np.array([unit.size_mw * unit.count for unit in study.units])
        for sources, load in (
            (errors.of_loads, errors.per_load.real),
            (errors.of_fixed, -errors.per_fixed.real[:, None]),
            (errors.of_units, -supply[:, None]),
        ):
            np.add.at(sizes[0], sources, load.clip(0))
            np.add.at(sizes[1], sources, (-load).clip(0))
        return sizes[:, :-1]

    def _rule(
        self, k: int, places: list[tuple[int, int]], tie_breaking: float, active: Floats
    ) -> Coefficients:
        """The coefficients of one responder's rule.

        It takes a part of a present error: it never works against it, or gives more than all of it.
        For an earlier error it may move either way, as a store does that recharges.
        """
        rule = {}
        for lag, source in places:
            most = self._most[:, source]
            if lag:
                most = np.tile(np.roll(most.max(axis=0), lag), (2, 1))
            uppers = most * self._moves[lag, source] * active
            plus, minus = (
                self._reserves.variable(k, name, tie_breaking * (1 + lag), upper)
                if upper.any()
                else self._none
                for name, upper in zip(("rule_up_mw", "rule_down_mw"), uppers, strict=True)
            )
            rule[lag, source] = plus, minus
        return rule

    def _split(self, k: int, coefficients: dict[tuple[int, int], LinearExpression]) -> Coefficients:
        """Split each coefficient into a positive and a negative part."""
        halves = self._free(k, ("coefficient_plus", "coefficient_minus"), list(coefficients))
        for place, (plus, minus) in halves.items():
            steps = np.flatnonzero(self._moves[place])
            difference = (plus - minus - coefficients[place]).at(steps)
            require(self._reserves.builder_of(k), "coefficient_split", difference, 0, 0)
        return halves

    def _highest(self, k: int, coefficients: Coefficients, sign: int = 1) -> LinearExpression:
        """An upper bound on sign * K @ e over the uncertainty set, which is tight where it binds.

        For each lag, with the coefficients K:

            bound = budget * y + sum over sources i of z[i]
            y + z[i] >= the most that e[i] alone adds within its interval,    y, z >= 0

        y is the dual variable of the budget, and z that of an interval. Source: LP duality, as in
        Nakiganda (2022), section 5.3.3.
        """
        budget, total = self._error_set.budget, self._none
        for lag in sorted({lag for lag, _ in coefficients}):
            ends = {
                place: halves[sign < 0] * self._above[place] + halves[sign > 0] * self._below[place]
                for place, halves in coefficients.items()
                if place[0] == lag
            }
            if budget >= self._moves[lag, [source for _, source in ends]].sum(axis=0).max():
                total = LinearExpression.total([total, *ends.values()], len(total))
                continue
            total += (budget_dual := self._reserves.variable(k, "budget_dual")) * budget
            for place, end in ends.items():
                interval_dual = self._none
                if budget > 1:
                    total += (interval_dual := self._reserves.variable(k, "interval_dual"))
                steps = np.flatnonzero(self._moves[place] & self._possible(end))
                surplus = (interval_dual + budget_dual - end).at(steps)
                require(self._reserves.builder_of(k), "dual_feasibility", surplus, lower=0)
        return total

    def _possible(self, expression: LinearExpression) -> Flags:
        """The steps at which it can be other than zero."""
        upper = self._builder.program.upper
        return np.any(
            [expression.constant, *(f * (upper[v.columns] > 0) for f, v in expression.parts)],
            axis=0,
        )

    def _both_ways(
        self, k: int, coefficients: Coefficients
    ) -> tuple[LinearExpression, LinearExpression]:
        """Bounds on how far these coefficients can move a quantity up, and down."""
        up = self._highest(k, coefficients)
        symmetric = all(
            np.allclose(self._above[p], self._below[p], 0, _SYMMETRIC) for p in coefficients
        )
        return up, up if symmetric else self._highest(k, coefficients, -1)

    def _respond(self, k: int) -> None:
        """Add one responder's rule, with the headroom and the cost that it takes."""
        reserves, model, none = self._reserves, self._reserves.responders[k], self._none
        errors, reserve, unused = self._error_set.errors, reserves.active[k], None
        follows = not isinstance(model, Exchange) and errors.of_units[k] >= 0
        # A renewable responds only to the present errors of loads and of its own weather.
        places = [p for p in self._places if not follows or (not p[0] and p[1] in errors.of_loads)]
        profile = None if isinstance(model, Exchange) else model.unit.profile
        tie_breaking = _RULE_TIE_BREAKING * (1 if isinstance(model, Exchange) else 2 + follows)
        coefficients = self._rule(
            k, places, tie_breaking, np.sign(reserves.study.timeline.values(profile))
        )
        reserves.rule |= {
            (k, *place): plus - minus for place, (plus, minus) in coefficients.items()
        }
        if follows:
            source, part = reserves.following(k)
            rest = reserves.master.units[k].offered - part
            unused = self._highest(k, coefficients | {(0, source): (none, rest)}) + reserve
            coefficients[0, source] = part, none
        up, down = self._both_ways(k, coefficients)
        reserves.keep_headroom(k, up + reserve, down + reserve, unused)
        prices = model.prices if isinstance(model, Exchange) else [model.price]
        if not isinstance(model, Exchange) and model.storage and (store := model.unit.store):
            self._keep_energy(k, up + reserve, down + reserve)
            wear = np.full(len(none), store.cost_per_mwh)
            prices.append(
                Price([0 * wear, wear], [none, model.p * wear], model.storage.discharge * wear)
            )
        for price in prices:
            online = (
                LinearExpression(np.ones(len(none)))
                if isinstance(model, Exchange)
                else model.online
            )
            self._pay(k, price, (up + down) * 0.5, online)

    def _keep_energy(self, k: int, up: LinearExpression, down: LinearExpression) -> None:
        """Bound the energy that errors draw from a store, or add to it, through the day.

        An error counts with the sum of the responses to it so far, so a later response can undo an
        earlier one. Source: our own.
        """
        reserves, timeline = self._reserves, self._reserves.study.timeline
        store, hours, last = (
            reserves.study.units[k].store,
            timeline.duration_h,
            self._error_set.lags - 1,
        )
        assert store
        later = 1.0 * (timeline.place_in_day > 0)
        kept = (1 - store.self_discharge_per_h) ** hours * later
        recent, old = (self._none, self._none), (up, down)
        if last:
            so_far: dict[tuple[int, int], LinearExpression] = {}
            for lag, source in self._places:
                before = so_far.get((lag - 1, source), self._none).at(timeline.previous) * kept
                so_far[lag, source] = reserves.rule[k, lag, source] + before
            halves = self._split(k, so_far)
            recent = self._both_ways(k, {p: parts for p, parts in halves.items() if p[0] < last})
            high, low = self._both_ways(
                k, {p: parts for p, parts in halves.items() if p[0] == last}
            )
            old = high + reserves.active[k], low + reserves.active[k]
        # Each MWh moves the store by the charging efficiency, and by a round trip's loss at most.
        gain = store.charge_efficiency * hours
        lost = hours / store.discharge_efficiency - gain
        names = ("energy_drawn_mwh", "energy_drawn_sum"), ("energy_added_mwh", "energy_added_sum")
        drawn, added = (
            reserves.summed(k, *pair, older * gain + move * lost, kept) + fresh * gain
            for pair, older, fresh, move in zip(names, old, recent, (up, down), strict=True)
        )
        reserves.keep_energy(k, drawn, added)

    def _pay(self, k: int, price: Price, swing: LinearExpression, online: LinearExpression) -> None:
        """Pay the worst expected cost of any distribution whose mean is the forecast.

        A linear cost has its mean at the forecast. For a piecewise linear one:

            minimise h  subject to  h + g @ e >= each piece of the cost, for all errors e in the set

        h is the height at the forecast of a plane above the cost, and g is its gradient. Source:
        Nakiganda (2022), section 5.2.5. A quadratic cost pays for a bound on the variance.
        """
        reserves, builder, study = (
            self._reserves,
            self._reserves.builder_of(k),
            self._reserves.study,
        )
        if price.parabola:  # a variance is at most the square of half the range
            quadratic = price.parabola.quadratic
            reserves.master.parabolas.append(Parabola(builder, study, quadratic, swing, online))
            self._quadratic_costs.append((quadratic, swing, online))
        model = reserves.responders[k]
        piecewise = np.ptp(price.slopes, axis=0) > 0
        if isinstance(model, Exchange) and price is model.prices[0]:
            piecewise = price.slopes[0] > price.slopes[1]
        if not piecewise.any():
            return
        rule = {
            place[1:]: coefficient for place, coefficient in reserves.rule.items() if place[0] == k
        }
        places = [place for place in rule if place in self._places]
        # Measured from the flattest piece, in MW, so that the plane's tilt is scaled as a rule is.
        least, span = (
            np.min(price.slopes, axis=0),
            np.where(piecewise, np.ptp(price.slopes, axis=0), 1),
        )
        tilt = self._free(k, ("cost_plane_plus_mw", "cost_plane_minus_mw"), places)
        height = hourly_cost(builder, study, -np.inf)
        pay_hourly(builder, study, price.paid, -1)
        require(builder, "worst_mean_cost_at_forecast", height - price.paid, lower=0)
        for slope, piece in zip(price.slopes, price.pieces, strict=True):
            if ((slope == least) | ~piecewise).all():
                rise = self._highest(k, tilt, -1)
            else:
                share = (slope - least) / span
                rise = self._highest(
                    k,
                    self._split(k, {p: rule[p] * share - tilt[p][0] + tilt[p][1] for p in places}),
                )
            rows = (height - piece - rise * span).at(np.flatnonzero(piecewise))
            require(builder, "worst_mean_cost_piece", rows, lower=0)
        self._piecewise_costs.append((height, price, piecewise))

    def _balance(self) -> None:
        """In each zone the rules add up to the errors, so that only losses are left to share.

        sum over responders u of K[u, 0, i] = the net load that a unit of error i adds
        sum over responders u of K[u, j, i] = 0  for each lag j > 0
        """
        reserves, master, errors = self._reserves, self._reserves.master, self._error_set.errors
        study, topology = reserves.study, master.topology
        zone, sums = topology.zone[topology.area], defaultdict(list)
        nodes = study.responder_nodes
        for (k, *place), coefficient in reserves.rule.items():
            sums[zone[nodes[k]], *place].append(coefficient)
        for fixed, source, size in zip(
            study.fixed_units, errors.of_fixed, errors.per_fixed, strict=True
        ):
            sums[zone[fixed.node], 0, source].append(
                master.network.energised(fixed.node) * size.real
            )
        shed = {term.owner: term.columns for term in master.shed}
        for k, (load, source) in enumerate(zip(study.loads, errors.of_loads, strict=True)):
            served = master.network.energised(load.node)
            if k in shed:
                may = np.where(shed[k] >= 0, 1.0, 0.0)
                off = LinearExpression.of(Variables(self._builder, shed[k])) * may
                served = LinearExpression(may) - off + served * (1 - may)
            sums[zone[load.node], 0, source].append(served * -errors.per_load[k].real)
        for (_, lag, source), terms in sums.items():
            if (lag, source) in self._places:
                steps = np.flatnonzero(self._moves[lag, source])
                total = LinearExpression.total(terms, len(self._none)).at(steps)
                soft = self._unanswered(steps, lag, source)
                require(self._builder, "rule_balance", total, 0, 0, soft)

    def _unanswered(self, steps: np.ndarray, lag: int, source: int) -> Soft:
        widest = np.maximum(self._above, self._below)[lag, source]

        def describe(row: int, excess: float) -> Violation:
            step, name = int(steps[row]), self._error_set.errors.names[source]
            mw = abs(excess) * widest[step] * min(self._error_set.budget, 1)
            text = f"there is no headroom for {mw:.4g} MW of the error of {name!r}"
            return Violation("reserve", name, None, step, mw, text)

        return Soft(_BALANCE_WEIGHT / self._reserves.study.power_scale, describe)

    def examine(self, trial: Trial) -> Verdict:
        x, hourly = trial.x, self._none.constant.copy()
        for height, price, piecewise in self._piecewise_costs:
            planned = np.max([piece.values(x) for piece in price.pieces], axis=0)
            hourly += (height.values(x) - planned) * piecewise
        for quadratic, swing, online in self._quadratic_costs:
            hourly += quadratic * swing.values(x) ** 2 / online.values(x).clip(1)
        extra = max(float(hourly @ self._reserves.study.timeline.weight_h), 0)
        return Verdict(False, costs={"forecast_errors": extra})
