"""The master's account of each outage: load lost, load offered, and switches closed."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ...milp.algebra import Variables
from ...milp.amount import Amount
from ...model.cost_curves import pay_hourly
from ...model.injections import TIE_BREAKING
from ...model.master import Master
from ...study.arrays import Floats, Ints
from ...study.solution import Design
from .outages import Aftermath


class Offers:
    """Shares of priced loads that are paid to go after any outage, as in Mashayekh et al."""

    def __init__(self, master: Master) -> None:
        self._study = study = master.study
        self._paid: dict[int, tuple[Amount, Floats]] = {}
        self.free: dict[int, Amount] = {}  # by load: what is paid for, or may go anyway
        shed = {term.owner: term.columns for term in master.shed}
        for k, load in enumerate(study.loads):
            if load.interruptible:
                self.free[k] = Amount(np.ones(len(study.timeline)))
            elif load.outage_price_per_mwh is not None:
                share = master.algebra.variables("offered", study.timeline.steps, 0, 1, scale=1)
                price = load.outage_price_per_mwh * study.demand[k].real.clip(0)
                self._paid[k], self.free[k] = (Amount.of(share), price), Amount.of(share)
                pay_hourly(master.algebra, study, Amount.of(share), price)
                if k in shed:  # where there is no demand, any column will do
                    self.free[k] += amount(master, np.where(shed[k] >= 0, shed[k], share.columns))

    def shares(self, x: Floats) -> Floats:
        found = np.zeros(self._study.demand.shape)
        for k, free in self.free.items():
            found[k] = free.values(x).clip(0, 1)
        return found

    def costs(self, x: Floats) -> dict[str, float]:
        weight = self._study.timeline.weight_h
        paid = [float(share.values(x) * price @ weight) for share, price in self._paid.values()]
        return {"outage_curtailment": sum(paid)} if paid else {}


@dataclass(eq=False)
class Ledger:
    """One outage's variables, each made when a row first needs it."""

    master: Master
    aftermath: Aftermath
    _lost: dict[int, Ints] = field(default_factory=dict)  # columns, by area and step
    switches: dict[int, int] = field(default_factory=dict)  # columns, by branch

    def lost(self, area: int, steps: Ints) -> Amount:
        """MW lost in an area. Keeping this at its least comes before cost."""
        timeline, algebra = self.master.study.timeline, self.master.algebra
        columns = self._lost.setdefault(area, np.full(len(timeline), -1))
        if len(new := steps[columns[steps] < 0]):
            columns[new] = algebra.variables("lost", new, 0, 0).columns
            algebra.program.priority[columns[new]] = timeline.weight_h[new]
        return amount(self.master, columns[steps])

    def conceded(self) -> Floats:
        """By step: the MW that the master has found it cannot save."""
        total, upper = np.zeros(len(self.master.study.timeline)), self.master.program.upper
        for columns in self._lost.values():
            total += np.where(columns >= 0, upper[columns], 0)
        return total

    def choice(self, branch: int) -> int:
        """The column that says whether a candidate stands, or a switch closes after this outage."""
        master = self.master
        if branch in master.feeders.is_ac:  # an AC feeder has no converter to lose
            return master.feeders.is_ac[branch]
        if branch not in master.built and branch not in self.switches:
            column = master.algebra.column(
                master.algebra.design_variable("closes", 1, integer=True)
            )
            master.program.tie_breaking[column] = TIE_BREAKING * master.program.cost_scale
            self.switches[branch] = column
        return (master.built if branch in master.built else self.switches)[branch]

    def design(self, design: Design, x: Floats) -> Design:
        """With the switches that the master closes after this outage."""
        built = design.built.copy()
        built[list(self.switches)] = x[list(self.switches.values())] > 0.5
        return replace(design, built=built)


def amount(master: Master, columns: Ints) -> Amount:
    return Amount.of(Variables(master.algebra, columns))
