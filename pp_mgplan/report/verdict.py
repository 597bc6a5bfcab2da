"""The report's first section: what to build, what it costs, and what has been shown."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import pandas as pd

from ..net.inputs.labels import built_km, cell_text, exists
from ..net.inputs.options import option_values
from ..net.inputs.rows import Net
from ..net.inputs.schema import ROUTES
from ..net.results.coverage import above_least_cost, coverage, gap_days, gap_words
from ..net.results.duration import loses_load
from ..net.results.promises import charge_is_unproven
from ..net.results.queries import QUERY, client_queries
from ..net.results.terms import capitalised, table_noun
from ..net.results.wording import NONE, Wording, element_noun, number, technology_names
from ..study.costs import FOR_RISK
from ..study.hybrid import FEEDER, INVERTER, RECTIFIER
from . import uncertainty
from .blocks import Block, Finding, KeyFigures, Subject, Table, Text
from .figures import counted, listing, percent, short
from .resilience import findings, settings_of
from .states import of_elements, outage_name

_ENDINGS = {
    "stalled": "The search ended because it had stopped making progress.",
    "time_limit": "The search was stopped at its time limit.",
    "interrupted": "The search was interrupted.",
}


def verdict(subject: Subject) -> Iterator[Block]:
    net, plan, money = subject.net, subject.plan, subject.finance
    builds = plan.builds.loc[
        [exists(net, et, k) for et, k in plan.builds[["et", "element"]].to_numpy()]
    ]
    builds = builds.assign(kind=technology_names(net, builds))
    yield Text(_opening(subject, builds), "lead")
    unit, words = subject.currency, subject.words
    figures = [
        (short(money.capital), f"{unit} of capital".removeprefix(" of ")),
        (short(plan.annual_cost), f"{unit or 'cost'} a year"),
        (short(money.net_present_cost), f"NPC over {counted(money.years, 'year')}"),
        (
            words.figure(money.lcoe_per_mwh, "money/MWh"),
            f"LCOE, {unit} per {words.unit('MWh')}".replace("  ", " "),
        ),
        (percent(money.renewable_share, 0), "renewable"),
    ]
    if math.isfinite(money.payback_years):
        figures.append((f"{money.payback_years:.1f} years", "payback"))
    if math.isfinite(money.irr):
        figures.append((percent(money.irr), "IRR"))
    yield KeyFigures(figures)
    yield from (_verified(subject), _secure(subject), *findings(subject), _checked(subject))
    yield from (*uncertainty.findings(subject), _optimal(subject))
    yield from (Finding("open", QUERY, text) for text in client_queries(net, subject.tables))
    if money.unserved_mwh > 1e-6 * money.served_mwh:
        share = percent(money.unserved_mwh / (money.unserved_mwh + money.served_mwh), 2)
        text = f"{words.energy(money.unserved_mwh)} a year, or {share}, go unserved at their price."
        yield Finding("open", "Load is shed", text)
    if len(builds):
        total = [
            "Total",
            "",
            "",
            *(number(builds[name].sum()) for name in ("capex", "annual_cost")),
        ]
        head = ["Build", "Where", "Size", "Capital", "Annuity and O&M"]
        yield Table(head, [*_build_rows(net, builds, words), total], words=2, total=True)


def _opening(subject: Subject, builds: pd.DataFrame) -> str:
    parts, money = [], subject.finance
    for kind, group in builds[~builds["et"].isin(ROUTES)].groupby("kind", sort=False):
        size = subject.words.size(group["size_mw"].sum(), group["size_mwh"].sum(min_count=1))
        parts.append(f"{size} of {kind}")
    for et, km in built_km(subject.net, builds).items():
        parts.append(f"{number(km)} km of {table_noun(et)}")
    yearly = f"Supply then costs {subject.money(subject.plan.annual_cost)} a year"
    yearly += ", levelised" * bool(len(subject.plan.years))
    priced = subject.plan.costs.query("item in ['unserved_load', 'islanding']")["annual_cost"].sum()
    penalties = f" and {subject.money(priced)} for shed load" * bool(priced >= 0.5)
    if (risk := subject.plan.costs.set_index("item")["annual_cost"].filter(FOR_RISK).sum()) >= 0.5:
        penalties += f" and {subject.money(risk)} for risk"
    if not parts:
        return f"Build nothing. {yearly}."
    text = f"Build {listing(parts)}, for {subject.money(money.capital)}."
    text += f" {yearly}, with capital{penalties}."
    if math.isfinite(value := money.net_present_value):
        change = (
            f"saves {subject.money(value)} against"
            if value >= 0
            else f"costs {subject.money(-value)} more than"
        )
        text += f" Over {counted(money.years, 'year')}, discounted, that {change} building nothing."
        text += " Building nothing is less secure." * any(
            "not secure" in note for note in money.notes
        )
    return text


def _verified(subject: Subject) -> Finding:
    plan, steps = subject.plan, subject.plan.steps
    if not plan.verified:
        causes = "; ".join(map(subject.words.sentence, plan.violations["text"].iloc[:5]))
        return Finding("bad", "Not verified", f"Do not rely on this plan: {causes}.")
    text = f"AC power flow finds every limit met at all {counted(len(steps), 'modelled step')}."
    return Finding("good", "Verified", text)


def _checked(subject: Subject) -> Finding:
    found = coverage(subject.net, subject.tables)
    text = subject.words.sentence(found.statement)
    return Finding("good" if found.complete else "open", "Hours checked", text)


def _secure(subject: Subject) -> Finding:
    outages = of_elements(subject.plan.contingencies)
    required = option_values(subject.tables["setting"])["require"]
    if not any(entry["type"] == "N1" for entry in required) and outages.empty:
        text = "No outage of a unit or line was asked for, so one may cut off load."
        return Finding("open", "N-1 not studied", text)
    losing = outages[loses_load(outages)]
    if losing.empty and not subject.plan.verified:
        text = "N-1 was asked for, but a plan that is not verified cannot count as secure."
        return Finding("bad", "Not secure", text)
    on_grid, words = bool(subject.net.ext_grid["in_service"].any()), subject.words
    scope = _scope(settings_of(subject.tables, "N1"), on_grid, words)
    if outages.empty:
        text = "N-1 was asked for, but nothing that it covers stands in this plan."
        return Finding("open", "No outage to study", text + scope)
    if losing.empty:
        text = f"At those steps, none of {counted(len(outages), 'outage')} loses any load."
        if charge_is_unproven(subject.tables):
            return Finding("open", "Secure at the forecast", text + scope)
        return Finding("good", "Secure" if subject.plan.secure else "N-1 secure", text + scope)
    worst, name = losing.iloc[0], outage_name(subject.net, subject.tables, losing.index[0])
    if worst["shed_mw"]:
        lost = words.power(worst["shed_mw"])
    elif worst["sustain_shed_mwh"] > 0:
        lost = words.energy(worst["sustain_shed_mwh"])
    else:
        lost = f"{words.power(worst['error_shed_mw'])} under the forecast errors"
    text = f"Load is lost in {len(losing)} of {counted(len(outages), 'outage')}."
    return Finding("bad", "Not secure", f"{text} The worst is {name}: {lost}.{scope}")


def _scope(n1: dict[str, Any], on_grid: bool, words: Wording) -> str:
    """What the verdict on outages does not cover, or relies on."""
    grid = n1["units"] if n1["grid"] is None else n1["grid"]
    left = ["units"] * (not n1["units"]) + ["lines", "transformers"] * (not n1["branches"])
    left += ["the external grid"] * (on_grid and not grid)
    left += [words.element(et, k) for et, k in n1["exclude"][:6]]
    left += ["others"] * (len(n1["exclude"]) > 6)
    text = f" Not studied: the loss of {listing(left)}." * bool(left)
    return text + " Open switches are taken to close after an outage." * n1["switching"]


def _optimal(subject: Subject) -> Finding:
    plan = subject.plan
    ending = _ENDINGS.get(plan.status, "")
    if plan.gap >= 1:
        return Finding("open", "Cost not proven", f"A much cheaper plan is not ruled out. {ending}")
    text = f"In the model, this plan is {above_least_cost(plan.gap)} of meeting the requirements."
    if gap_days(subject.tables):
        found = capitalised(gap_words(subject.tables))
        text = f"{found}. The search went on from those days over the whole year."
    if plan.status == "optimal":
        return Finding("good", "Least cost", text)
    return Finding("open", "Search not finished", f"{text} {ending}")


def _build_rows(net: Net, builds: pd.DataFrame, words: Wording) -> Iterator[list[str]]:
    """Identical units at a bus share a row."""

    def place(bus: int) -> str:
        name = cell_text(net, "bus", bus, "name")
        return (
            f"{name} (bus {bus})"
            if name.lower() not in ("", str(bus), f"bus {bus}")
            else f"bus {bus}"
        )

    small = builds["et"].isin([RECTIFIER, INVERTER])  # there may be some at every bus
    named = builds[~small].assign(
        name=[
            cell_text(net, et, k, "name")
            for et, k in builds.loc[~small, ["et", "element"]].to_numpy()
        ],
        own=builds["element"].where(builds["et"].isin(ROUTES), -1),
    )
    keys = [
        "et",
        "own",
        "kind",
        "name",
        "bus",
        "size_mw",
        "size_mwh",
        *builds.filter(["build_year"]),
    ]
    for _, group in named.groupby(keys, sort=False, dropna=False):
        first, indices = group.iloc[0], ", ".join(map(str, group["element"]))
        what, where = first["name"] or first["kind"], place(first["bus"])
        amount = f"{len(group)} \N{MULTIPLICATION SIGN} " * (len(group) > 1)
        amount += words.size(first["size_mw"], first["size_mwh"]).replace(NONE, "")
        if first["et"] in ROUTES:
            line = net[first["et"]].loc[first["element"]]
            where = f"{place(line['from_bus'])} to {place(line['to_bus'])}"
            where += (
                f", replacing line {line['replaces']:.0f}" if pd.notna(line.get("replaces")) else ""
            )
            amount = f"{number(line['length_km'])} km"
        where += f", in year {first['build_year']}" if "build_year" in first else ""
        costs = (number(group[name].sum()) for name in ("capex", "annual_cost"))
        et = first["et"]
        noun = "feeder of line" if et == FEEDER else element_noun(net, et, first["element"])
        rows = f"{noun} {indices}"
        yield [rows if what == noun else f"{what} ({rows})", where, amount, *costs]
    for kind, group in builds[small].groupby("kind"):
        buses = group["bus"].unique()
        where = place(buses[0]) if len(buses) == 1 else f"{len(buses)} buses"
        costs = (number(group[name].sum()) for name in ("capex", "annual_cost"))
        yield [f"{kind}s", where, words.power(group["size_mw"].sum()), *costs]
