"""The report's sections on the map, dispatch, finance and security."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import pandas as pd

from ..net.results.duration import HORIZON_H, loses_load, span
from ..net.results.wording import NONE, number, technology_names
from ..study.thermal import ELECTRICITY
from .blocks import Block, Chart, Heading, Subject, Table, Text
from .charts import plot_cash_flows, plot_costs, plot_dispatch, plot_reserve, plot_voltages
from .figures import counted, percent
from .map import plot_map
from .states import of_elements, outage_name

_OUTAGE_ROWS, _MOST_OUTAGE_ROWS = 20, 200


def the_map(subject: Subject) -> Iterator[Block]:
    if "stale" in subject.plan.violations["kind"].tolist():
        yield Text("The net has changed since it was planned, so there is no map.")
        return
    text = "A marker's area grows with its power. Colours show the worst voltage and loading."
    text += " On screen, the menu shows the state after an outage." * bool(
        len(subject.plan.contingencies)
    )
    yield Chart(plot_map(subject.net, crs=subject.crs), text)


def dispatch(subject: Subject) -> Iterator[Block]:
    net, steps, words = subject.net, subject.plan.steps, subject.words
    served, losses = (
        mw @ steps["weight_h"] for mw in (steps["load_mw"] - steps["unserved_mw"], steps["loss_mw"])
    )
    yield Text(
        f"The load peaks at {words.power(steps['load_mw'].max())}. In a year, "
        f"{words.energy(served)} are served and {words.energy(losses)} are lost in the network."
    )
    shown, caption = steps_to_show(
        subject, "Supply against load. Charging and export are below zero."
    )
    yield Chart(plot_dispatch(net, steps=shown), caption)
    sources = subject.tables["source"]
    yield source_rows(subject, sources[sources["carrier"] == ELECTRICITY])


def steps_to_show(subject: Subject, caption: str) -> tuple[Sequence[int] | None, str]:
    """As many steps as a chart can hold, and the caption with a sentence on which they are."""
    steps, shown = subject.plan.steps, None
    week = round(168 / steps["duration_h"].iloc[0])
    if "year" in steps:
        steps = steps[steps["year"] == steps["year"].max()]
        shown, caption = steps["step"].tolist(), f"{caption} This is year {steps['year'].max()}."
    if "scenario" in steps and len(steps) * steps["duration_h"].iloc[0] > 16 * 24:
        likeliest = subject.plan.scenarios.set_index("name")["probability"].idxmax()
        steps = steps[steps["scenario"] == likeliest]
        shown, caption = steps["step"].tolist(), f"{caption} This is the likeliest scenario."
    if steps["period"].nunique() > 1 and len(steps) / steps["period"].nunique() <= week / 7:
        if steps["period"].nunique() <= 16:
            caption += " Each representative day is marked with how many days it stands for."
    elif len(steps) > 2 * week:
        first = min(max(int(steps["load_mw"].argmax()) - week // 2, 0), len(steps) - week)
        first += int(steps["step"].iloc[0])
        return range(first, first + week), f"{caption} This is the week of the peak."
    return shown, caption


def source_rows(subject: Subject, sources: pd.DataFrame) -> Table:
    """A year of each technology. Columns that hold only zeros are left out."""
    columns = {
        "size_mw": ("Size", "MW"),
        "output_mwh": ("Output", "MWh"),
        "input_mwh": ("Intake", "MWh"),
        "curtailed_mwh": ("Curtailed", "MWh"),
        "fuel_l": ("Fuel", "l"),
        "co2_t": ("CO\N{SUBSCRIPT TWO}", "t"),
    }
    kinds, words = technology_names(subject.net, sources), subject.words
    sums = sources.groupby(kinds)[list(columns)].sum(min_count=1)
    sums = sums.loc[:, sums.abs().max() > 1e-7].sort_index(key=lambda names: names.str.lower())
    shown = {name: columns[name] for name in sums}
    rows = [
        [str(kind), *(words.figure(row[name], unit) for name, (_, unit) in shown.items())]
        for kind, row in sums.iterrows()
    ]
    head = [f"{title}, {words.unit(unit)}" for title, unit in shown.values()]
    return Table(["In a year", *head], rows)


def finance(subject: Subject) -> Iterator[Block]:
    money = subject.finance
    text = (
        f"Over {counted(money.years, 'year')}, discounted at {100 * money.discount_rate:g} %, "
        f"the net present cost (NPC) is {subject.money(money.net_present_cost)}."
    )
    if math.isfinite(money.payback_years):
        text += (
            f" Against building nothing, the capital is repaid in {money.payback_years:.1f} years"
        )
        if math.isfinite(later := money.discounted_payback_years):
            text += f", or {later:.1f} with discounting"
        text += "."
    yield Text(" ".join([text, *money.notes]))
    yield Chart(plot_costs(subject.net), "Where the annual cost goes.")
    figures = money.comparison.set_index("figure")
    sides = ["plan", "base"] if math.isfinite(money.base_net_present_cost) else ["plan"]
    words, energy = subject.words, subject.words.unit("MWh")
    titles = {
        "capital": "Capital",
        "running_cost": "Running cost a year",
        "net_present_cost": "Net present cost (NPC)",
        "lcoe_per_mwh": f"Levelised cost of energy (LCOE), per {energy}",
        "renewable_share": "Renewable share of supply",
        "fuel_l": "Fuel, litres a year",
        "co2_t": "CO\N{SUBSCRIPT TWO}, tonnes a year",
        "curtailed_mwh": f"Curtailed, {energy} a year",
        "unserved_mwh": f"Unserved, {energy} a year",
    }
    units = {"lcoe_per_mwh": "money/MWh", "curtailed_mwh": "MWh", "unserved_mwh": "MWh"}

    def shown(name: str, value: float) -> str:
        return percent(value) if "share" in name else words.figure(value, units.get(name, ""))

    rows = [
        [title, *(shown(name, value) for value in figures.loc[name, sides])]
        for name, title in titles.items()
    ]
    yield Table(["", "This plan", "Nothing built"][: len(sides) + 1], rows)
    caption = "Cash flows, not discounted. What has life left at the end is credited as salvage."
    yield Chart(plot_cash_flows(money.cash_flows), caption)
    yield _cash_table(money.cash_flows)


def _cash_table(flows: pd.DataFrame) -> Table:
    """Consecutive years with the same figures share a row."""
    once = flows["capital"] + flows["replacement"] + flows["salvage"]
    columns = {"Investment": once, "Running": flows["total"] - once, "Total": flows["total"]}
    columns |= {"Nothing built": flows["base_total"], "Saving": flows["saving"]}
    table, rows = pd.DataFrame(columns).dropna(axis=1).round(2), []
    for _, run in table.groupby(table.diff().ne(0).any(axis=1).cumsum()):
        years = f"{run.index[0]}" + f" to {run.index[-1]}, each" * (len(run) > 1)
        rows.append([years, *map(number, run.iloc[0])])
    return Table(["Year", *table], rows)


def security(subject: Subject) -> Iterator[Block]:
    net, plan, steps = subject.net, subject.plan, subject.plan.steps
    yield Heading("Normal operation")
    yield Text(
        f"By AC power flow at {counted(len(steps), 'step')}, voltages run from "
        f"{steps['min_vm_pu'].min():.3f} to {steps['max_vm_pu'].max():.3f} pu, and no branch is "
        f"loaded above {steps['max_loading_percent'].max():.1f} %."
    )
    if (error := subject.tables["bus"].set_index("bus")["max_linear_error_percent"]).max() > 0:
        text = "Before AC power flow corrected it, the linear model's voltage was off by up to "
        yield Text(f"{text}{number(error.max(), 2)} %, at bus {error.idxmax()}.", "note")
    if len(plan.violations):
        causes = [[subject.words.sentence(text)] for text in plan.violations["text"]]
        yield Table(["What is not met"], causes)
    yield Chart(plot_voltages(net), "The lowest and highest bus voltage at each step.")
    if (outages := of_elements(plan.contingencies)).empty:
        return
    yield Heading("Outages")
    count = min(max(loses_load(outages).sum(), _OUTAGE_ROWS), _MOST_OUTAGE_ROWS)
    yield Text(
        f"Each of {counted(len(outages), 'outage')} was put through AC power flow at every step, "
        "after the response of the units that are online. That is the steady state: it says "
        "nothing of frequency or protection."
    )
    if len(plan.reserve):
        caption = "The largest source that could fail, and what all others could add at once."
        yield Chart(plot_reserve(net), caption)
    times = steps["time"].str[5:16].str.replace("T", " ")
    rows = [
        [
            outage_name(net, subject.tables, k),
            f"{times[row['worst_step']]}, step {row['worst_step']:.0f}",
            subject.words.power(row["shed_mw"]) if row["shed_mw"] else "none",
            _carried(row.get("sustained_h", math.nan)),
            f"{row['min_vm_pu']:.3f} to {row['max_vm_pu']:.3f}" if row["min_vm_pu"] > 0 else NONE,
            percent(row["max_loading_percent"] / 100),
        ]
        for k, row in outages.head(count).iterrows()
    ]
    head = [
        "Outage, worst first",
        "Worst at",
        "Load lost",
        "Supply then lasts",
        "Voltage, pu",
        "Loading",
    ]
    if "error_shed_mw" in outages and outages["error_shed_mw"].notna().any():
        head.insert(3, "Under forecast errors")
        for cells, mw in zip(rows, outages["error_shed_mw"], strict=False):
            cells.insert(3, subject.words.power(mw) if mw else "none")
    yield Table(head, rows)
    if len(outages) > count:
        yield Text(f"The other {len(outages) - count:,} are milder.", "note")


def _carried(hours: float) -> str:
    return NONE if math.isnan(hours) else span(hours) + " or more" * (hours >= HORIZON_H)
