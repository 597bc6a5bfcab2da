"""What a plan costs over the years, what it saves, and what it burns."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ..net.inputs.options import option_values
from ..net.inputs.rows import Net
from ..net.results.annual import end_use, known_total, unknown
from ..net.results.plan import money, stored_tables, warn_if_stale
from ..net.results.printout import Statement, aligned, html_output, html_statements, html_table
from ..net.results.tables import Tables
from ..net.results.wording import Wording, plan_wording
from ..run.base_case import running_cost
from ..study.arguments import is_integer_value
from ..study.costs import FOR_RISK
from ..study.errors import InputError, Problem
from ..study.horizon import PROJECT_YEARS
from ..study.thermal import ELECTRICITY
from .base_case import Base, base_case
from .cash_flows import discounted, internal_rate, payback_years, yearly_costs


@dataclass(frozen=True, eq=False, repr=False)
class Finance:
    """The cost of a plan over the project's life, and what it saves against building nothing.

    `finance` returns one. Printing it gives the main figures, which a notebook shows as a table, in
    the same units as the summary of the plan. The attributes always use MWh and the money of the
    input, at constant prices and before tax. A figure that does not exist is NaN. The base case is
    the same net with nothing built.

    Attributes
    ----------
    years : int
        The length of the project.
    discount_rate : float
        The plan's rate, as a share a year.
    capital : float
        The money spent on the first purchase of the builds.
    net_present_cost : float
        NPC: the discounted sum of all cash flows, with unserved load at its price.
    lcoe_per_mwh : float
        LCOE, in money per MWh: the NPC as an annuity, less the price of unserved load and the
        penalty of islanding, divided by `served_mwh`. Export counts as revenue.
    base_net_present_cost : float
        The NPC of the base case.
    net_present_value : float
        NPV: the NPC of the base case less that of the plan.
    irr : float
        The internal rate of return, as a share a year: the highest discount rate at which the
        savings repay the outlay.
    payback_years, discounted_payback_years : float
        When the sum of the savings, or of the discounted savings, turns positive for good. Salvage
        does not count.
    served_mwh, unserved_mwh : float
        Electricity, heat and cooling that are served and that are not, in MWh a year.
    curtailed_mwh : float
        What renewable units with a profile could have given beyond their output, in MWh a year.
    renewable_share : float
        Renewable electricity as a share of all generation and import, from 0 to 1.
    fuel_l, co2_t : float
        Litres of fuel and tonnes of CO2 a year, of the sources that have a factor for them.
    cash_flows : pandas.DataFrame
        By `year`, from 0: `capital, replacement, salvage`, the plan's other cost items, `total,
        discounted, base_total, saving`. Costs are positive.
    comparison : pandas.DataFrame
        Each main `figure`, for the `plan` and for the `base` case.
    notes : tuple of str
        Why a figure is missing, and what the figures leave out.
    """

    years: int
    discount_rate: float
    capital: float
    net_present_cost: float
    lcoe_per_mwh: float
    base_net_present_cost: float
    net_present_value: float
    irr: float
    payback_years: float
    discounted_payback_years: float
    served_mwh: float
    unserved_mwh: float
    curtailed_mwh: float
    renewable_share: float
    fuel_l: float
    co2_t: float
    cash_flows: pd.DataFrame
    comparison: pd.DataFrame
    notes: tuple[str, ...]
    _wording: Wording = field(default_factory=Wording)

    def __repr__(self) -> str:
        return "\n".join([self._title(), *aligned(self._rows()), *self.notes])

    def _repr_html_(self) -> str:
        return html_output(
            html_table(self._title(), ("Figure", "Value"), self._rows()),
            html_statements(Statement("Note", text) for text in self.notes),
        )

    def _title(self) -> str:
        years = f"{self.years} year{'s' * (self.years > 1)}"
        return f"Over {years} at a discount rate of {100 * self.discount_rate:g} %"

    def _rows(self) -> list[tuple[str, str]]:
        """The figures that exist, in words."""
        words, energy = self._wording, self._wording.unit("MWh")

        def percent(share: float) -> str:
            return f"{100 * share:.1f} %"

        figures: tuple[tuple[str, float, Callable[[float], str]], ...] = (
            ("capital", self.capital, money),
            ("net present cost (NPC)", self.net_present_cost, money),
            (
                f"levelised cost of energy (LCOE), per {energy}",
                self.lcoe_per_mwh * words.factor("money/MWh"),
                money,
            ),
            ("net present value (NPV) of building", self.net_present_value, money),
            ("internal rate of return (IRR)", self.irr, percent),
            ("simple payback", self.payback_years, "{:.1f} years".format),
            ("renewable share", self.renewable_share, percent),
            ("fuel a year", self.fuel_l, lambda litres: words.quantity(litres, "litres")),
            ("CO2 a year", self.co2_t, lambda tonnes: words.quantity(tonnes, "t")),
            ("curtailed energy a year", self.curtailed_mwh, words.energy),
            ("unserved load a year", self.unserved_mwh, words.energy),
        )
        return [(name, show(value)) for name, value, show in figures if math.isfinite(value)]


def finance(net: Net, *, years: int | None = None, compare: bool = True) -> Finance:
    """Work out the cash flows, NPC, LCOE, IRR and payback of a plan.

    The discount rate is the one that the plan was made with. Capital is paid at the start of a year
    and all else at its end. A build is bought again when its lifetime ends, and the share of its
    life that is left at the end is credited as salvage.

    Parameters
    ----------
    net : pandapowerNet
        A net that holds a plan. It is not changed.
    years : int, optional
        The length of the project, from 1 to 200. The default is 20. A plan over many years has its
        own horizon, and no other length is allowed.
    compare : bool, default True
        Whether to dispatch the net with nothing built too. Without that base case, NPV, IRR and
        payback are NaN.

    Returns
    -------
    Finance
        Cash flows, NPC, LCOE, fuel and CO2, and the comparison with building nothing.

    Raises
    ------
    InputError
        If the net holds no plan, or `years` is not allowed.

    Warns
    -----
    PlanWarning
        If the net has changed since it was planned. There is then no base case.
    """
    plan = stored_tables(net)
    years = _checked_years(years, len(plan["year"]))
    words = plan_wording(net, plan)
    if stale := warn_if_stale(net, plan):
        base = Base(None, (f"There is no base case to compare with, as {words.sentence(stale)}.",))
    else:
        base = base_case(net, plan, words) if compare else Base(None)
    rate = option_values(plan["setting"])["discount_rate"]
    flows, figures = _appraise(plan, years, rate)
    flows["base_total"], before = np.nan, dict.fromkeys(figures, math.nan)
    if base.tables is not None:
        base_flows, before = _appraise(base.tables, years, rate)
        flows["base_total"] = base_flows["total"]
    flows["saving"] = flows["base_total"] - flows["total"]
    savings = flows["saving"].to_numpy()
    repaying = savings + flows["salvage"].to_numpy()  # salvage is a book value and repays nothing
    comparison = pd.DataFrame({"plan": figures, "base": before}).rename_axis("figure")
    del figures["running_cost"]
    return Finance(
        years=int(years),
        discount_rate=rate,
        base_net_present_cost=before["net_present_cost"],
        net_present_value=before["net_present_cost"] - figures["net_present_cost"],
        irr=internal_rate(savings),
        payback_years=payback_years(repaying),
        discounted_payback_years=payback_years(discounted(repaying, rate)),
        cash_flows=flows.rename_axis("year").reset_index(),
        comparison=comparison.reset_index(),
        notes=(*base.notes, *_notes(plan, repaying, words)),
        _wording=words,
        **figures,
    )


def _checked_years(years: int | None, horizon: int) -> int:
    years = (horizon or PROJECT_YEARS) if years is None else years
    if not is_integer_value(years) or not 1 <= years <= 200:
        cause = f"{years!r} is not a whole number from 1 to 200"
        raise InputError(Problem("finance", None, "years", cause, "Give the project's length"))
    if horizon and years != horizon:
        cause = f"the plan has a schedule for {horizon} years"
        raise InputError(Problem("finance", None, "years", cause, "Leave it out"))
    return years


def _appraise(tables: Tables, years: int, rate: float) -> tuple[pd.DataFrame, dict[str, float]]:
    """The cash flows and the main figures of a plan or of its base case."""
    flows = yearly_costs(tables, years)
    flows["total"] = flows.sum(axis=1)
    flows["discounted"] = discounted(flows["total"].to_numpy(), rate)
    sources, costs = tables["source"], tables["cost"]
    served, unserved = end_use(tables)
    paid = flows["discounted"].sum() / discounted(np.r_[0, np.ones(years)], rate).sum()
    paid -= costs.set_index("item")["annual_cost"].filter(["unserved_load", "islanding"]).sum()
    electric = (sources["carrier"] == ELECTRICITY) & (sources["et"] != "storage")
    supply = sources.loc[electric, "output_mwh"]
    green = supply[sources["renewable"].astype(bool)].sum()
    figures = {
        "capital": flows["capital"].sum(),
        "running_cost": running_cost(costs),
        "net_present_cost": flows["discounted"].sum(),
        "lcoe_per_mwh": paid / served if served > 1e-9 else math.nan,
        "served_mwh": served,
        "unserved_mwh": unserved,
        "curtailed_mwh": sources["curtailed_mwh"].sum(),
        "renewable_share": green / supply.sum() if supply.sum() > 0 else math.nan,
    }
    for column in ("fuel_l", "co2_t"):
        figures[column] = known_total(sources, column)
    return flows, {name: float(value) for name, value in figures.items()}


def _notes(plan: Tables, repaying: np.ndarray, words: Wording) -> Iterator[str]:
    if repaying[0] < 0 and math.isnan(payback_years(repaying)):
        yield f"The savings do not repay the capital within {len(repaying) - 1} years."
    for column, what, factor in (("fuel_l", "Fuel", "fuel use"), ("co2_t", "CO2", "CO2 factor")):
        left = unknown(plan["source"], column)
        names = [words.element(et, k) for et, k in zip(left["et"], left["element"], strict=True)]
        if names:
            listed = ", ".join(names[:6]) + f" and {len(names) - 6} more" * (len(names) > 6)
            yield f"{what} is not counted for {listed}, whose {factor} is not given."
    if plan["thermal"]["unserved_mw"].notna().any():
        yield "The energy served, and so the LCOE, counts electricity, heat and cooling."
    if len(plan["year"]):
        yield "Figures for a year are means over the horizon, discounted as money is."
    if plan["cost"]["item"].isin(FOR_RISK).any():
        yield "Cash flows are those of the forecast, without what the plan's cost adds for risk."
    if not plan["summary"]["verified"].iloc[0]:
        yield "The plan is not verified by AC power flow."
