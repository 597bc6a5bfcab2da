"""A limit on the simple payback time, against the net with nothing built."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...milp.builder import Variables
from ...milp.expression import LinearExpression, require_sums
from ...milp.program import Soft
from ...model.master import Master
from ...study.arguments import check_numbers, refuse
from ...study.arrays import Floats
from ...study.assets import Investment
from ...study.costs import annual_costs
from ...study.errors import Violation
from ...study.horizon import PROJECT_YEARS, purchases
from ..base import Check, Requirement, Trial, Verdict
from ..needs import Grouping, Needs, Span

_MOST_YEARS = 200
_ROUNDING = 1e-7  # of the base case's cost
_NOISE = 1e-6  # of that cost: a smaller saving may be the solver's rounding, and repays nothing
# With nothing built, the cost may exceed that of the base case by the gap and this share of it.
_UNBUILT_MARGIN = 0.02
_PENALTY = 1e-2  # in a diagnosis, for the base case's whole cost: the limit gives way first
_REMEDY = (
    "No design that meets the other limits pays back within {:g} years. What is built for security "
    "or for less CO2 often saves nothing. Allow more years, or leave out PaybackLimit."
)


@dataclass(frozen=True)
class PaybackLimit(Requirement):
    """The builds repay their capital within some years, from what they save.

    The savings are measured against the net with nothing built. That base case and the simple
    payback are those of `finance`, so its `payback_years` is within the limit. Building nothing
    always meets it.

    Parameters
    ----------
    years : float
        The longest simple payback, in years, above 0.

    Notes
    -----
    For y = years, and for each later year y of a project of 20 years, the constraint is:

        sum over builds of capex * purchases[y] <= y * (base running cost - running cost)

    purchases[y] counts how often a build has been bought by then, with its replacements. Source:
    Mashayekh et al. (2018), the end of section III, who give no formula. docs/finance.md has the
    details.

    Examples
    --------
    >>> import pp_mgplan as mg
    >>> net = mg.load_case("cigre_lv")
    >>> plan = mg.run_plan(net, days=2, require=[mg.PaybackLimit(8)])
    """

    years: float
    needs = Needs(grouping=Grouping.ALL, span=Span.YEAR, one_year=True, ac_only=True)

    def __post_init__(self) -> None:
        check_numbers(self, "years")
        if self.years > _MOST_YEARS:
            refuse(self, "years", f"it is above {_MOST_YEARS}", "Give the time in years")

    def attach(self, master: Master) -> Sequence[Check]:
        """The rows need the cost of the base case, so `AgainstBase` adds them."""
        return []

    def shares(self, lifetimes: Sequence[float]) -> Floats:
        """(times, builds): the share of each capex that a year's savings must cover, to have
        repaid all purchases at that time. Times that another one implies are left out."""
        project = max(PROJECT_YEARS, math.ceil(self.years))
        times = np.unique(np.r_[self.years, math.ceil(self.years) : project + 1])
        bought = (purchases(0, life, project)[:2].sum(axis=0).cumsum() for life in lifetimes)
        shares = [np.interp(times, np.arange(project + 1), own) / times for own in bought]
        rows = np.unique(np.reshape(shares, (len(lifetimes), len(times))).T, axis=0)
        return rows[(rows[:, None] <= rows[None]).all(axis=2).sum(axis=1) == 1]

    def shortfall(self, capex: Floats, lifetimes: Sequence[float], saving: float) -> float:
        """By how much the annual `saving` is too small. Without capital, nothing is to repay."""
        return float((self.shares(lifetimes) @ capex).max() - saving) if capex.any() else 0.0

    def violation(self, shortfall: float) -> Violation:
        text = f"the savings are {shortfall:,.0f} a year too small"
        text += f" to repay the capital within {self.years:g} years"
        cause = _REMEDY.format(self.years)
        return Violation("payback", "net", None, None, shortfall, text, cause=cause)


@dataclass(frozen=True)
class AgainstBase(Requirement):
    """A `PaybackLimit`, with the running cost of the base case at the same steps.

    It must be attached first, while the objective holds only ownership and normal operation.
    """

    limit: PaybackLimit
    base_cost: float
    needs = PaybackLimit.needs

    def attach(self, master: Master) -> Sequence[Check]:
        return [_PaybackCheck(master, self.limit, self.base_cost)]


class _PaybackCheck(Check):
    """For each time at which the capital must be repaid:

        running cost + sum over builds of share * capex <= base cost + margin * (1 - invests)
        sum over builds of capex <= its largest value * invests

    `invests` is binary. The margin lets a plan build nothing although its dispatch costs a little
    more than that of the base case. The check adds the costs that the master has too low, such as
    those of losses and between the tangents of a cost curve.
    """

    name = "payback"

    def __init__(self, master: Master, limit: PaybackLimit, base_cost: float) -> None:
        study, builder, program = master.study, master.builder, master.program
        self._master, self._limit, self._base_cost = master, limit, base_cost
        self._scale = max(abs(base_cost), program.cost_scale)
        investments, self._capex = zip(*_capital(master), strict=True)
        self._lifetimes = [investment.lifetime_years for investment in investments]
        annuities = [investment.annuity(study.options.discount_rate) for investment in investments]
        columns, first = np.flatnonzero(program.cost), np.zeros(1, dtype=np.int64)
        self._objective = LinearExpression.of(Variables(builder, columns)) * program.cost[columns]
        self._fixed_cost, self._annuities = program.constant, np.array(annuities)

        invests = LinearExpression.repeated(
            builder, builder.design_variable("invests", 1, integer=True), 1
        )
        capital = LinearExpression.total(self._capex, 1)
        most = capital.values(program.upper).item()
        require_sums(builder, "invests_definition", [(capital - invests * most, first)], upper=0)
        margin = (study.options.gap + _UNBUILT_MARGIN) * self._scale
        noise = _NOISE * self._scale
        soft = Soft(_PENALTY / self._scale, lambda _, excess: limit.violation(excess - noise))
        self._rows = []
        for shares in limit.shares(self._lifetimes):
            repaid = [own * by for own, by in zip(self._capex, shares - annuities, strict=True)]
            design = LinearExpression.total([*repaid, invests * (margin + noise)], 1)
            pieces = [(self._objective, 0 * columns), (design, first)]
            upper = base_cost + margin - program.constant
            self._rows += require_sums(builder, "payback", pieces, upper=upper, soft=soft).tolist()
        self._upper = program.row_upper[self._rows]

    def examine(self, trial: Trial) -> Verdict:
        if not trial.final:
            return Verdict(False)
        costs = annual_costs(self._master.study, trial.solution)
        running = sum(costs.values()) - costs["capital"]
        capex = np.concatenate([own.values(trial.x) for own in self._capex]) * bool(
            costs["capital"]
        )
        short = self._limit.shortfall(capex, self._lifetimes, self._base_cost - running)
        if short <= _ROUNDING * self._scale:
            return Verdict(False)
        modelled = self._objective.values(trial.x).sum() + self._fixed_cost
        missed = max(running - (modelled - self._annuities @ capex), 0)
        program, tighter = self._master.program, self._upper - missed - _ROUNDING * self._scale
        program.set_row_bounds(self._rows, upper=np.minimum(program.row_upper[self._rows], tighter))
        return Verdict(True, [self._limit.violation(short)])

    def reopen(self) -> None:
        self._master.program.set_row_bounds(self._rows, upper=self._upper)


def _capital(master: Master) -> list[tuple[Investment, LinearExpression]]:
    """Each candidate's investment, and its capital cost as an expression with one entry."""
    study, builds, first = master.study, master.builds, np.zeros(1, dtype=np.int64)
    found = []
    for asset, sizing in zip(study.assets, builds.assets, strict=True):
        if own := asset.investment:
            capex = sizing.count * own.fixed_capex + sizing.size_mw * own.capex_per_mw
            found.append((own, (capex + sizing.size_mwh * own.capex_per_mwh).at(first)))
    for branch, own in study.grid.investments.items():
        built = LinearExpression.repeated(master.builder, builds.lines[branch], 1)
        found.append((own, built * own.capex()))
    return found
