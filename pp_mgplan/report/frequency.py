"""The report's section on frequency: the events, and what converters and links contribute."""

from __future__ import annotations

from collections.abc import Iterator

from ..net.inputs.options import option_values
from ..net.inputs.rows import Findings, rows
from ..net.results.wording import NONE, element_name, number
from ..study.support import SHORTEST_DELIVERY_S, Support
from . import resilience
from .blocks import Block, Heading, Subject, Table, Text
from .figures import listing, percent

_MOST_EVENTS = 8


def frequency(subject: Subject) -> Iterator[Block]:
    if subject.plan.frequency.empty:
        return
    yield from resilience.frequency(subject)
    yield from _events(subject)
    if blocks := [*_reserves(subject), *_links(subject)]:
        yield Heading("Support from converters")
        yield from blocks


def _events(subject: Subject) -> Iterator[Block]:
    table, required = subject.plan.frequency, option_values(subject.tables["setting"])["require"]
    if not any(entry["type"] == "N1" for entry in required):
        return
    events = table[table["lost_mw"] != 0].groupby(["et", "element"])["lost_mw"]
    ranked = sorted(events, key=lambda event: -len(event[1]))[:_MOST_EVENTS]
    lines = [
        [
            element_name(subject.net, et, element),
            number(len(lost)),
            *(subject.words.power(mw) if mw > 0 else NONE for mw in (lost.max(), -lost.min())),
        ]
        for (et, element), lost in ranked
    ]
    yield Table(["The worst event", "Steps", "Supply lost, at most", "Demand lost, at most"], lines)


def _reserves(subject: Subject) -> Iterator[Block]:
    net, sources = subject.net, subject.tables["source"]
    limits = resilience.settings_of(subject.tables, "FrequencyLimits")
    standing, lines, rationed = set(sources["element"][sources["et"] == "sgen"]), [], False
    for row in (row for row in rows(net, "sgen", Findings()) if row.index in standing):
        held, energy_s, carried = row["deloading"], row["dc_link_s"], [NONE] * 3
        if energy_s and limits["nadir_hz"]:
            support = Support(inertia=2 * row["inertia_h_s"], link_energy_s=energy_s)
            inertia, lasting = support.from_capacitor(
                limits["nadir_hz"] / net.f_hz, limits["hold_h"]
            )
            lasting *= bool(row["droop_pu"] or row["damping_pu"])
            carried = [number(energy_s), number(inertia / 2), percent(min(lasting, 1), 2)]
            rationed = True
        if held or energy_s:
            name = element_name(net, "sgen", row.index)
            lines.append([name, percent(held) if held else NONE, *carried])
    head = [
        "Unit",
        "Power held back",
        "Capacitor, s",
        "Inertia H from it, s",
        "Droop power from it",
    ]
    if lines:
        yield Table(head, lines)
    if rationed:
        seconds = number(max(3600 * limits["hold_h"], SHORTEST_DELIVERY_S))
        yield Text(
            "A capacitor's figures refer to its converter's rating. The controller must take no "
            f"more than this from it, so that it lasts for {seconds} s. Other units must have "
            "taken over its share by then."
        )


def _links(subject: Subject) -> Iterator[Block]:
    feeders = subject.plan.feeders
    direct = set(feeders["line"][feeders["type"] == "dc"])
    heads = [row for row in rows(subject.net, "line", Findings()) if row.index in direct]
    for supports, text in (
        (True, "The link passes on the response of the units on the DC feeder of {}."),
        (False, "The units on the DC feeder of {} give no support, as its link holds its power."),
    ):
        chosen = (row.index for row in heads if row["dc_frequency_support"] == supports)
        if names := [element_name(subject.net, "line", line) for line in chosen]:
            yield Text(text.format(listing(names)))
