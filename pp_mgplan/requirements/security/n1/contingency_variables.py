"""The master's variables for each contingency: load lost, load offered, and switches closed."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ....milp.builder import Variables
from ....milp.expression import LinearExpression
from ....model.assets.cost_curves import pay_hourly
from ....model.master import Master
from ....model.network.injections import TIE_BREAKING
from ....model.owners import owner_of
from ....study.arrays import Floats, Ints
from ....study.solution import Design
from ....study.study import Study
from .contingencies import PostContingencyState


class Offers:
    """The share of each priced load that is paid to be curtailed after any outage.

        cost = sum over t of weight[t] * price * demand[t] * offered[t],  0 <= offered[t] <= 1

    t is a step, weight its hours in a year, and price the load's `outage_price_per_mwh`. Source:
    the post-contingency load curtailment of Mashayekh et al. (2018), section IV.
    """

    def __init__(self, master: Master) -> None:
        self._study = study = master.study
        self._paid: dict[int, tuple[LinearExpression, Floats]] = {}
        # By load: the share that may be shed after an outage without counting as lost.
        self.free: dict[int, LinearExpression] = {}
        shed = {term.owner: term.columns for term in master.shed}
        for k, load in enumerate(study.loads):
            if load.interruptible:
                self.free[k] = LinearExpression(np.ones(len(study.timeline)))
            elif load.outage_price_per_mwh is not None:
                builder, steps = master.builder.of(owner_of(load)), study.timeline.steps
                share = builder.variables("offered_load_share", steps, 0, 1, scale=1)
                price = load.outage_price_per_mwh * study.demand[k].real.clip(0)
                self.free[k] = LinearExpression.of(share)
                self._paid[k] = self.free[k], price
                pay_hourly(master.builder, study, LinearExpression.of(share), price)
                if k in shed:  # where there is no demand, any column will do
                    self.free[k] += in_columns(
                        master, np.where(shed[k] >= 0, shed[k], share.columns)
                    )

    def shares(self, x: Floats) -> Floats:
        shares = np.zeros(self._study.demand.shape)
        for k, free in self.free.items():
            shares[k] = free.values(x).clip(0, 1)
        return shares

    def costs(self, x: Floats) -> dict[str, float]:
        weight = self._study.timeline.weight_h
        paid = [float(share.values(x) * price @ weight) for share, price in self._paid.values()]
        return {"outage_curtailment": sum(paid)} if paid else {}


@dataclass(eq=False)
class ContingencyVariables:
    """One outage's variables, each made when a row first needs it."""

    master: Master
    contingency: PostContingencyState
    _lost: dict[int, Ints] = field(default_factory=dict)  # columns, by area and step
    switches: dict[int, int] = field(default_factory=dict)  # columns, by branch

    def in_study(self, study: Study) -> ContingencyVariables:
        """The same variables, for a study that differs only in its profiles."""
        return replace(self, contingency=self.contingency.in_study(study))

    def lost(self, area: int, steps: Ints) -> LinearExpression:
        """The MW lost in an area. Minimising them comes before cost, lexicographically."""
        timeline, builder = self.master.study.timeline, self.master.builder
        columns = self._lost.setdefault(area, np.full(len(timeline), -1))
        if len(new := steps[columns[steps] < 0]):
            with builder.program.setting(self.contingency.outage.setting):
                of_area = builder.of(self.contingency.area_owner(area))
                columns[new] = of_area.variables("lost_load_mw", new, 0, 0).columns
            builder.program.set_priority(columns[new], timeline.weight_h[new])
        return in_columns(self.master, columns[steps])

    def conceded(self) -> Floats:
        """By step: the MW that the master has found it cannot save."""
        total, upper = np.zeros(len(self.master.study.timeline)), self.master.program.upper
        for columns in self._lost.values():
            total += np.where(columns >= 0, upper[columns], 0)
        return total

    def choice(self, branch: int) -> int:
        """The binary column of a candidate branch, or of a switch after this outage."""
        master = self.master
        if branch in master.feeders.is_ac:  # an AC feeder has no converter to lose
            return master.feeders.is_ac[branch]
        if branch not in master.built and branch not in self.switches:
            grid = master.study.grid
            builder = master.builder.of((grid.et[branch], int(grid.element[branch])))
            with master.program.setting(self.contingency.outage.setting):
                column = builder.column(builder.design_variable("switch_closed", 1, integer=True))
            master.program.set_tie_breaking(column, TIE_BREAKING * master.program.cost_scale)
            self.switches[branch] = column
        return (master.built if branch in master.built else self.switches)[branch]

    def design(self, design: Design, x: Floats) -> Design:
        """With the switches that the master closes after this outage."""
        built = design.built.copy()
        built[list(self.switches)] = x[list(self.switches.values())] > 0.5
        return replace(design, built=built)


def in_columns(master: Master, columns: Ints) -> LinearExpression:
    """The variables in these columns as a linear expression."""
    return LinearExpression.of(Variables(master.builder, columns))
