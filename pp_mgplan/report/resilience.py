"""Charts, findings and sections on islanding and frequency."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from ..net.inputs.options import option_values
from ..net.inputs.rows import Net
from ..net.results.plan import current_tables
from ..net.results.resilience import METRICS
from ..net.results.tables import Tables
from ..net.results.wording import NONE, element_name, number
from ..study.errors import InputError, Problem
from . import style
from .blocks import Block, Chart, Finding, Subject, Table, Text
from .figures import counted
from .time_axis import TimeAxis


def plot_survival(net: Net) -> go.Figure:
    """Draw the hours for which load is carried if the grid fails, for each step.

    Parameters
    ----------
    net : pandapowerNet
        A net that holds a plan made with `Islanding`. It is not changed.

    Returns
    -------
    plotly.graph_objects.Figure
        Hours for all load and for critical load, against the hours asked for. Beyond those, they
        are an estimate by energy balance, of up to two weeks.

    Raises
    ------
    InputError
        If the net holds no plan, or one made without `Islanding`.

    Warns
    -----
    PlanWarning
        If the net has changed since it was planned.
    """
    tables = _tables_with(net, "island", "Islanding")
    axis, islands, figure = (
        TimeAxis(tables["step"]),
        tables["island"].set_index("step"),
        go.Figure(),
    )
    alike = islands["survived_h"].equals(islands["all_load_h"])
    series = [("survived_h", "critical load", style.GOOD)] * (not alike)
    for column, name, colour in [*series, ("all_load_h", "all load", style.ACCENT)]:
        line = {"color": colour, "width": 1.6, "shape": "hv"}
        figure.add_scatter(**axis.held(islands[column]), name=name, mode="lines", line=line)
    line = {"color": style.BAD, "width": 1.2, "dash": "dash"}
    hours = [_island_hours(tables)] * 2
    figure.add_scatter(
        x=axis.span, y=hours, name="asked for", mode="lines", line=line, hoverinfo="skip"
    )
    return axis.apply_to(
        style.styled(figure, 290, yaxis_title="hours carried", yaxis_rangemode="tozero")
    )


def plot_frequency(net: Net) -> go.Figure:
    """Draw the frequency after the event with the deepest nadir.

    Parameters
    ----------
    net : pandapowerNet
        A net that holds a plan made with `FrequencyLimits`. It is not changed.

    Returns
    -------
    plotly.graph_objects.Figure
        Hz over the seconds after the event, with the limits on the nadir and the steady state.

    Raises
    ------
    InputError
        If the net holds no plan, or one made without `FrequencyLimits`.

    Warns
    -----
    PlanWarning
        If the net has changed since it was planned.
    """
    tables = _tables_with(net, "frequency", "FrequencyLimits")
    times, f_hz = (tables["trajectory"][name].to_numpy() for name in ("time_s", "f_hz"))
    limits, swing = settings_of(tables, "FrequencyLimits"), f_hz - f_hz[0]
    moving = times[np.abs(swing - swing[-1]) > 0.02 * np.abs(swing).max()]
    end, way = max(1.2 * moving.max(initial=0), 1), np.sign(swing[-1]) or -1
    figure, shown = go.Figure(), times <= end * 1.03
    line = {"color": style.ACCENT, "width": 2}
    figure.add_scatter(
        x=[-0.05 * end, *times[shown]],
        y=[f_hz[0], *f_hz[shown]],
        name="frequency",
        mode="lines",
        line=line,
    )
    for name, words, dash in (("nadir_hz", "nadir", "dash"), ("steady_hz", "steady state", "dot")):
        if limits[name]:
            line = {"color": style.BAD, "width": 1.2, "dash": dash}
            level = [f_hz[0] + way * limits[name]] * 2
            figure.add_scatter(
                x=[0, end], y=level, name=f"limit on the {words}", mode="lines", line=line
            )
    style.styled(
        figure, 300, xaxis_title="seconds after the loss", yaxis_title="Hz", showlegend=True
    )
    return figure.update_xaxes(range=[-0.05 * end, end]).update_yaxes(hoverformat=".3f")


def findings(subject: Subject) -> Iterator[Finding]:
    plan = subject.plan
    if not plan.verified:
        return
    if len(islands := plan.islanding):
        text = f"If the grid fails at any of those steps for {_island_hours(subject.tables):g} h,"
        moving = ""
        if moved := _moved_mwh(islands).max():
            moving = f" Up to {subject.words.energy(moved)} of shiftable load move within the day."
        if most := islands["shed_mwh"].max():
            shed = (
                f"up to {subject.words.energy(most)} of priced load are shed, but no critical load."
            )
            yield Finding("open", "Islands with shedding", f"{text} {shed}{moving}")
        else:
            yield Finding("good", "Survives islanding", f"{text} all load is carried.{moving}")
    if len(plan.frequency):
        nadir = number(plan.frequency["nadir_hz"].max())
        yield Finding(
            "good", "Frequency holds", f"It meets its limits, and deviates by {nadir} Hz at most."
        )


def islanding(subject: Subject) -> Iterator[Block]:
    if (islands := subject.plan.islanding).empty:
        return
    hours, shedding = _island_hours(subject.tables), islands[islands["shed_mwh"] > 0]
    yield Text(
        f"An outage of {hours:g} h was dispatched from each of {counted(len(islands), 'step')}, "
        "with the commitment and charge of that moment, and put through AC power flow. "
        f"Load is shed in {len(shedding) or 'none'} of them."
    )
    if (moved := _moved_mwh(islands)).any():
        yield Text(
            f"In {(moved > 0).sum()} of them, up to {subject.words.energy(moved.max())} of "
            "shiftable load are moved to other steps of the same day. That does not count as shed, "
            "but the load must be controlled in the island."
        )
    caption = f"Beyond {hours:g} h, this is an estimate by energy balance, up to two weeks."
    yield Chart(plot_survival(subject.net), caption)
    times = subject.plan.steps["time"].str[:16].str.replace("T", " ")
    rows = [
        [
            times[row["step"]],
            number(row["all_load_h"]),
            subject.words.energy(row["shed_mwh"]),
            number(row["penalty"]),
        ]
        for row in shedding.nlargest(8, "penalty").to_dict("records")
    ]
    yield Table(["The grid fails at", "Hours until shedding", "Shed", "Penalty"], rows)


def frequency(subject: Subject) -> Iterator[Block]:
    if (table := subject.plan.frequency).empty:
        return
    limits, worst = (
        settings_of(subject.tables, "FrequencyLimits"),
        table.loc[table["nadir_hz"].fillna(np.inf).idxmax()],
    )
    if not worst["lost_mw"]:
        yield Text("No power is at stake in any event, so the frequency does not move.")
        return
    what = "import" if worst["lost_mw"] > 0 else "export"
    what = (
        f"of {what}"
        if worst["et"] == "ext_grid"
        else f"from {element_name(subject.net, worst['et'], worst['element'])}"
    )
    yield Text(
        "The response of the centre of inertia was worked out for each event at every step, with "
        "only the units online, each within its headroom. The deepest is the loss of "
        f"{subject.words.power(abs(worst['lost_mw']))} {what} at step {worst['step']}."
    )
    yield Chart(plot_frequency(subject.net), "The frequency after that event.")
    titles = ("Rate of change, Hz/s", "Nadir, Hz", "Steady deviation, Hz")
    rows = [
        [
            title,
            number(table[name].max(skipna=False)),
            number(limits[name]) if limits[name] else NONE,
        ]
        for title, name in zip(titles, METRICS, strict=True)
    ]
    yield Table(["", "Worst", "Limit"], rows)


def _tables_with(net: Net, table: str, requirement: str) -> Tables:
    if (tables := current_tables(net))[table].empty:
        cause = f"it was made without {requirement}"
        raise InputError(Problem("plan", None, None, cause, f"Plan with mg.{requirement}()"))
    return tables


def settings_of(tables: Tables, requirement: str) -> dict[str, Any]:
    return next(e for e in option_values(tables["setting"])["require"] if e["type"] == requirement)


def _moved_mwh(islands: pd.DataFrame) -> pd.Series:
    """Plans of earlier releases lack the column, and move nothing."""
    return islands.get("moved_mwh", 0 * islands["shed_mwh"])


def _island_hours(tables: Tables) -> float:
    return float(
        (tables["contingency"]["et"] == "island").sum() * tables["step"]["duration_h"].iloc[0]
    )
