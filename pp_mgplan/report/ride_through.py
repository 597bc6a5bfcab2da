"""The chart and the section on riding through a fault."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from ..analysis.transient_run import Trajectory, simulate_step
from ..net.results.plan import quietly
from ..net.results.trips import trip_sentence
from ..net.results.wording import NONE, element_name, number
from ..study.dynamics import METRICS
from . import style
from .blocks import Block, Chart, Subject, Table, Text
from .figures import counted
from .resilience import settings_of

_TITLES = {
    "rocof_hz_per_s": "Rate of change, Hz/s",
    "nadir_hz": "Nadir, Hz",
    "zenith_hz": "Zenith, Hz",
    "steady_hz": "Steady deviation, Hz",
    "min_vm_pu": "Lowest voltage at a unit, pu",
    "max_vm_pu": "Highest voltage at a unit, pu",
    "min_recovery_vm_pu": "Lowest after recovery, pu",
    "max_recovery_vm_pu": "Highest after recovery, pu",
    "max_recovery_loading_percent": "Loading of a unit or branch after recovery, %",
}


def transient_figure(trajectory: Trajectory) -> go.Figure:
    figure = make_subplots(2, 1, shared_xaxes=True, vertical_spacing=0.05)
    fault, f_hz = trajectory.fault, trajectory.frequency["f_hz"]
    begin, voltages = -0.04 * fault.end_s, trajectory.voltages.drop(columns="time_s")
    curves = [(1, "frequency", f_hz, style.INK)]
    names = {column: trajectory.wording.sentence(column) for column in voltages}
    shades = style.colours(names.values())
    curves += [
        (2, style.plain(own), voltages[column], shades[own]) for column, own in names.items()
    ]
    for row, name, values, colour in curves:
        x, y = [begin, *trajectory.frequency["time_s"]], [values.iloc[0], *values]
        line = {"color": colour, "width": 1.7}
        figure.add_scatter(x=x, y=y, name=name, mode="lines", line=line, row=row, col=1)
    limit, late = trajectory.metrics.set_index("metric")["limit"], fault.recovered_s
    levels = [
        (1, begin, f_hz[0] - limit["nadir_hz"]),
        (1, begin, f_hz[0] + limit["zenith_hz"]),
        *((1, late, f_hz[0] + way * limit["steady_hz"]) for way in (-1, 1)),
        *((2, late if "recovery" in n else begin, limit[n]) for n in _TITLES if n.endswith("pu")),
    ]
    for k, (row, start, level) in enumerate(own for own in levels if pd.notna(own[2])):
        figure.add_scatter(
            x=[start, fault.end_s],
            y=[level] * 2,
            name="limits",
            legendgroup="limits",
            showlegend=not k,
            mode="lines",
            line={"color": style.BAD, "width": 1.1, "dash": "dash"},
            row=row,
            col=1,
        )
    _mark_trips(figure, trajectory)
    figure.add_vrect(0, fault.cleared_s, fillcolor=style.BAD, opacity=0.1, line_width=0)
    figure.add_vline(fault.opened_s, line={"color": style.MUTED, "width": 1, "dash": "dot"})
    style.styled(figure, 470, yaxis_title="Hz", yaxis2_title="pu", showlegend=True)
    title = "seconds after the fault (shaded); the connection opens at the dotted line"
    if trajectory.failure:
        title = f"seconds after the fault; {trajectory.failure}"
    figure.update_xaxes(range=[begin, fault.end_s], zeroline=False)
    return figure.update_layout(xaxis2_title=title).update_yaxes(hoverformat=".3f")


def _mark_trips(figure: go.Figure, trajectory: Trajectory) -> None:
    """Put a cross on the frequency at the time of each trip. The legend says which and why."""
    curve = trajectory.frequency
    for time_s, trips in trajectory.trips.groupby("time_s"):
        sentences = [trip_sentence(trip, trajectory.wording) for trip in trips.to_dict("records")]
        name = sentences[0] if len(trips) == 1 else f"{len(trips)} units trip at {time_s:.3g} s"
        figure.add_scatter(
            x=[time_s],
            y=[np.interp(np.array(time_s), curve["time_s"], curve["f_hz"]).item()],
            name=style.plain(name),
            hovertext="<br>".join(map(style.plain, sentences)),
            hoverinfo="text",
            mode="markers",
            marker={"symbol": "x", "size": 10, "color": style.BAD},
            row=1,
            col=1,
        )


def _trips(subject: Subject) -> Iterator[Block]:
    if (trips := subject.plan.trips).empty:
        return
    held = " The figures above include these trips."
    yield Text("These converters leave their ride-through envelopes, and trip." + held)
    words, rows = subject.words, []
    for _, own in trips.groupby(["et", "element", "cause"]):
        first = own.iloc[0]
        rows.append(
            [
                element_name(subject.net, first["et"], first["element"]),
                first["cause"],
                str(len(own)),
                number(own["time_s"].min()),
                words.figure(own["p_mw"].abs().max(), "MW"),
            ]
        )
    head = ["Unit", "Cause", "Steps", "Earliest, s", f"Most power, {words.unit('MW')}"]
    yield Table(head, rows, words=2)


def ride_through(subject: Subject) -> Iterator[Block]:
    if (table := subject.plan.ride_through.set_index("step")).empty:
        return
    asked = settings_of(subject.tables, "RideThrough")
    yield Text(
        f"A fault upstream that leaves {asked['fault_vm_pu']:g} pu for {asked['fault_s']:g} s, and "
        f"the opening of the connection, were simulated at each of {counted(len(table), 'step')}."
    )
    rows, nearest = [], (-1e9, 0)
    for name, title in _TITLES.items():
        step = int((table[name] * METRICS[name]).fillna(1e9).idxmax())
        value, limit = table.at[step, name], asked[name]
        rows.append([title, number(value), str(step), number(limit) if limit else NONE])
        nearest = max(nearest, ((value / limit - 1) * METRICS[name], step)) if limit else nearest
    if subject.plan.verified:
        with quietly():
            figure = transient_figure(simulate_step(subject.net, subject.tables, nearest[1]))
        yield Chart(figure, f"Step {nearest[1]}, which comes nearest to a limit.")
    yield Table(["", "Worst", "At step", "Limit"], rows)
    yield from _trips(subject)
