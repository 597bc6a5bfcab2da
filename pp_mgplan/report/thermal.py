"""The dispatch of heat and cooling as a chart, and their section of the report."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import pandas as pd
import plotly.graph_objects as go

from ..net.inputs.rows import Net
from ..net.results.duration import span
from ..net.results.plan import current_tables
from ..net.results.tables import Tables
from ..net.results.thermal_outages import thermal_outages
from ..net.results.wording import NONE, Wording, element_name, plan_units
from ..study.arguments import is_integer_value
from ..study.errors import InputError, Problem
from ..study.thermal import COLD, ELECTRICITY, HEAT
from . import style
from .blocks import Block, Chart, Heading, Subject, Table, Text
from .charts import chosen_steps, sources_of
from .evidence import source_rows, steps_to_show
from .figures import percent
from .resilience import settings_of
from .stack import Stack

_WORDS = {HEAT: "heat", COLD: "cooling"}


def plot_thermal(
    net: Net, carrier: str = HEAT, *, bus: int | None = None, steps: Iterable[int] | None = None
) -> go.Figure:
    """Draw the supply of heat or cooling by technology against its load.

    Parameters
    ----------
    net : pandapowerNet
        A net that holds a plan with heat or cooling. It is not changed.
    carrier : {"heat", "cold"}, default "heat"
        Which of the two to draw.
    bus : int, optional
        Draw only this bus. By default all buses together.
    steps : iterable of int, optional
        The steps of `Plan.steps` to show. By default all.

    Returns
    -------
    plotly.graph_objects.Figure
        Stacked areas, above the state of charge of any thermal storage.
        Power is in kW if the plan's peak load is below 1 MW, and else in MW.

    Raises
    ------
    InputError
        If the net holds no plan, or the plan has no such carrier, bus or step.

    Warns
    -----
    PlanWarning
        If the net has changed since it was planned.
    """
    tables = current_tables(net)
    flows = tables["thermal"][tables["thermal"]["carrier"] == carrier]
    _check(tables, carrier, flows, bus)
    chosen, sources = chosen_steps(tables, steps), sources_of(net, tables)
    flows = flows[flows["step"].isin(chosen["step"]) & ((flows["bus"] == bus) | (bus is None))]
    flows = flows.merge(sources[["et", "element", "technology"]], how="left")
    shades = style.colours(sources["technology"])

    def total(rows: pd.DataFrame, column: str = "p_mw") -> pd.Series:
        return rows.groupby("step")[column].sum().reindex(chosen["step"], fill_value=0)

    loads, pipes = flows[flows["unserved_mw"].notna()], flows["et"] == "heat_pipe"
    load = total(loads, "unserved_mw") - total(loads)
    stored = flows.dropna(subset="e_mwh")
    peak_mw = max(load.max(), flows["p_mw"].abs().max())
    stack = Stack(chosen, peak_mw, bool(len(stored)), plan_units(tables))
    units = flows[flows["technology"].notna() & ~pipes]
    for kind in units.sort_values("et", kind="stable")["technology"].unique():
        own = units[units["technology"] == kind]
        name = f"{kind} heat" if own["dumped_mw"].notna().any() else kind
        taking = f"{kind} charging" if own["e_mwh"].notna().any() else kind
        stack.both_ways(own["p_mw"], own["step"], (name, taking), shades[kind])
    piped = total(flows[pipes])
    names = "from pipes", "pipe losses" if bus is None else "into pipes"
    stack.both_ways(piped, piped.index, names, style.PIPE)
    stack.area(total(loads, "unserved_mw"), "unserved", style.BAD)
    stack.area(total(flows, "dumped_mw"), "dumped", style.FAINT)
    stack.line(load, f"{_WORDS[carrier]} load")
    stack.charge(stored, sources.merge(stored[["et", "element"]].drop_duplicates()), shades)
    return stack.figure()


def _check(tables: Tables, carrier: str, flows: pd.DataFrame, bus: int | None) -> None:
    if flows.empty:
        known = " or ".join(map(repr, tables["thermal"]["carrier"].unique()))
        remedy = f"Use {known}" if known else "Add a heat or cooling load, and plan again"
        cause = f"the plan has no {carrier!r}"
        raise InputError(Problem("plot_thermal", None, "carrier", cause, remedy))
    if bus is not None and not (is_integer_value(bus) and bus in set(flows["bus"])):
        remedy = f"Use one of {', '.join(map(str, sorted(set(flows['bus']))[:20]))}"
        cause = f"there is no {carrier} at bus {bus!r}"
        raise InputError(Problem("plot_thermal", None, "bus", cause, remedy))


def heat_and_cooling(subject: Subject) -> Iterator[Block]:
    flows, sources, words = subject.plan.thermal, subject.tables["source"], subject.words
    shown, caption = steps_to_show(subject, "Supply against load, for all buses together.")
    for carrier, word in _WORDS.items():
        if (own := flows[flows["carrier"] == carrier]).empty:
            continue
        yield Heading(word.capitalize())
        yield Text(_summary(own, subject.plan.steps["weight_h"], words))
        yield Chart(plot_thermal(subject.net, carrier, steps=shown), caption)
        units = sources[(sources["carrier"] == carrier) & (sources["et"] != "heat_pipe")]
        if len(units):
            yield source_rows(subject, units)
    if len(pipes := sources[(sources["carrier"] != ELECTRICITY) & (sources["et"] == "heat_pipe")]):
        sent = (-flows[flows["et"] == "heat_pipe"].groupby("element")["p_mw"].min()).clip(
            lower=0
        ) + 0.0
        rows = [
            [
                element_name(subject.net, "heat_pipe", k),
                words.power(size_mw),
                percent(sent[k] / size_mw, 0),
                words.figure(given, "MWh"),
                words.figure(taken - given, "MWh"),
            ]
            for k, size_mw, given, taken in pipes[
                ["element", "size_mw", "output_mwh", "input_mwh"]
            ].itertuples(index=False)
        ]
        yield Heading("Pipes")
        energies = [f"{title}, {words.unit('MWh')}" for title in ("Delivered", "Losses")]
        yield Table(["Pipe", "Size", "Highest loading", *energies], rows)
    yield from _outages(subject)


def _outages(subject: Subject) -> Iterator[Block]:
    if (outages := thermal_outages(subject.tables)).empty or not subject.plan.verified:
        return
    hours, words = span(settings_of(subject.tables, "ThermalN1")["hours"]), subject.words
    times = subject.plan.steps["time"].str[5:16].str.replace("T", " ")
    yield Heading("Outages of heat and cooling")
    yield Text(
        f"Each element below was taken out for {hours}, from every modelled step. The others must "
        "then serve the critical load. Where they rely on a new dispatch of electricity, AC power "
        "flow has checked it."
    )
    rows = [
        [
            element_name(subject.net, row["et"], row["element"]),
            times[row["worst_step"]] if row["supply_mw"] else NONE,
            words.power(row["supply_mw"]),
            words.energy(row["shed_mwh"]) if row["shed_mwh"] else "none",
        ]
        for row in outages.to_dict("records")
    ]
    yield Table(["Outage", "Supplies most at", "Highest supply", "Critical load lost"], rows, 2)


def _summary(flows: pd.DataFrame, weight_h: pd.Series, words: Wording) -> str:
    def annual(rows: pd.DataFrame, column: str) -> float:
        return float(rows[column] @ weight_h.to_numpy()[rows["step"]])

    loads, engines = flows.dropna(subset="unserved_mw"), flows.dropna(subset="dumped_mw")
    peak = (loads["unserved_mw"] - loads["p_mw"]).groupby(loads["step"]).sum().max()
    text = f"The load peaks at {words.power(peak)}. " * bool(len(loads))
    text += f"In a year, {words.energy(-annual(loads, 'p_mw'))} are served"
    if (short := annual(loads, "unserved_mw")) > 1e-6:
        text += f" and {words.energy(short)} are not"
    if len(engines):
        text += f". Of the generators' heat, {words.energy(annual(engines, 'p_mw'))} are used and "
        text += f"{words.energy(annual(engines, 'dumped_mw'))} are dumped"
    return text + "."
