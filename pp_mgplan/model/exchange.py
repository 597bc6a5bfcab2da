"""Import from and export to an external grid."""

from __future__ import annotations

import math

import numpy as np

from ..milp.algebra import Algebra
from ..milp.amount import Amount, Highest, one_way, require
from ..milp.program import Soft
from ..study.arrays import Ints
from ..study.assets import Connection
from ..study.errors import Violation
from ..study.study import Study
from .cost_curves import Parabola, pay, pay_hourly

_FAR = 20  # times the bound on flows: two grids in one net can drive a large current through it


class Exchange:
    """The power of one connection at some states, within its limits."""

    def __init__(self, algebra: Algebra, study: Study, connection: Connection, steps: Ints) -> None:
        self._algebra, self._study, self._connection, self._steps = (
            algebra,
            study,
            connection,
            steps,
        )
        far = _FAR * study.power_bound
        self._bought = Amount.of(algebra.variables("import", steps, 0, far))
        self._sold = Amount.of(algebra.variables("export", steps, 0, far))
        self.p = self._bought - self._sold
        self.q = Amount(np.zeros(len(steps)))
        self._within(self.p, connection.max_p_mw, "import", "MW")
        self._within(self.p * -1, -connection.min_p_mw, "export", "MW")
        if study.needs_reactive:
            self.q = Amount.of(algebra.variables("grid_q", steps, -far, far))
            self._within(self.q, connection.max_q_mvar, "reactive import", "Mvar")
            self._within(self.q * -1, -connection.min_q_mvar, "reactive export", "Mvar")

    def _within(self, amount: Amount, most: float, what: str, unit: str) -> None:
        """Rows and not bounds, so that a diagnosis can name them."""
        if most == math.inf:
            return
        element = self._connection.element

        def exceeded(state: int, excess: float) -> Violation:
            text = (
                f"{what} at ext_grid {element} is {excess:.4g} {unit} "
                f"above its limit of {most + 0:g} {unit}"
            )
            if most < 0:  # a least flow the other way
                other = what[:-6] + ("export" if what.endswith("import") else "import")
                text = f"{other} at ext_grid {element} is {excess:.4g} {unit} "
                text += f"below its least of {-most:g} {unit}"
            return Violation(what, "ext_grid", element, int(self._steps[state]), excess, text)

        soft = Soft(3 / self._study.power_scale, exceeded)
        require(self._algebra, "exchange_limit", amount, upper=most, soft=soft)

    def pay(self) -> list[Parabola]:
        """Price the exchange of normal operation."""
        algebra, study, connection = self._algebra, self._study, self._connection
        buy = study.timeline.values(connection.import_price)
        sell = study.timeline.values(connection.export_price)
        pay_hourly(algebra, study, self._bought, buy)
        pay_hourly(algebra, study, self._sold, -sell)
        most_in = min(max(connection.max_p_mw, 0), study.power_bound)
        most_out = min(max(-connection.min_p_mw, 0), study.power_bound)
        gainful = sell + connection.reactive_price * connection.free_reactive_share > buy
        if len(steps := np.flatnonzero(gainful)):  # else it would buy only to sell
            one_way(algebra, steps, self._bought.at(steps), self._sold.at(steps), most_in, most_out)
        if connection.demand_charge:
            self._pay_for_peaks()
        if connection.reactive_price and self.q.parts:
            billed = Amount.of(algebra.variables("billed_mvar", self._steps))
            allowed = billed + self._bought * connection.free_reactive_share
            for sign in (1, -1):
                require(algebra, "reactive_bill", allowed - self.q * sign, lower=0)
            pay_hourly(algebra, study, billed, connection.reactive_price)
        span = (-min(most_out, study.power_scale), min(most_in, study.power_scale))
        always = Amount(np.ones(len(self.p)))
        parabola = pay(algebra, study, connection.cost, self.p, always, always * 0, span)
        return [parabola] if parabola else []

    def _pay_for_peaks(self) -> None:
        algebra, months = self._algebra, self._study.timeline.months
        charge = self._connection.demand_charge * np.array([count for _, count in months])
        month = np.concatenate([np.full(len(steps), k) for k, (steps, _) in enumerate(months)])
        steps = np.concatenate([steps for steps, _ in months])
        peaks = Highest(algebra, "monthly_peak", charge, self._study.power_scale)
        peaks.include(self.p.at(steps), steps, month)
