"""The report as one HTML file that needs nothing else."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from os import PathLike
from pathlib import Path

import jinja2
import plotly.graph_objects as go
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from ..analysis.finance import finance
from ..io.files import check_output, replacing
from ..net.inputs.geography import Crs, read_geography
from ..net.inputs.rows import Net
from ..net.inputs.values import is_empty
from ..net.results.plan import quietly, read_plan, stored_tables
from ..version import __version__
from . import evidence, resilience, schedule, style
from .assumptions import assumptions
from .blocks import Block, Chart, Subject
from .feeders import ac_and_dc
from .figures import report_wording
from .frequency import frequency
from .ride_through import ride_through
from .thermal import heat_and_cooling
from .uncertainty import uncertainty
from .verdict import verdict

SUFFIXES = (".html", ".htm")
# A section that yields no block is left out.
SECTIONS: tuple[tuple[str, Callable[[Subject], Iterable[Block]]], ...] = (
    ("Verdict", verdict),
    ("Map", evidence.the_map),
    ("Years", schedule.years),
    ("Dispatch", evidence.dispatch),
    ("AC and DC", ac_and_dc),
    ("Heat and cooling", heat_and_cooling),
    ("Finance", evidence.finance),
    ("Security", evidence.security),
    ("Islanding", resilience.islanding),
    ("Frequency", frequency),
    ("Ride-through", ride_through),
    ("Uncertainty", uncertainty),
    ("Assumptions", assumptions),
)


def write_report(
    net: Net,
    path: str | PathLike[str],
    *,
    title: str | None = None,
    currency: str = "",
    years: int | None = None,
    crs: Crs = None,
) -> None:
    """Write the plan as one HTML page for a client.

    The page has about 5 MB, works offline and prints on A4. It holds the verdict, the map, the
    dispatch, the finance, the evidence for each requirement, and the assumptions. It uses kW and
    kWh if the peak load is below 1 MW, and else MW and MWh.

    Parameters
    ----------
    net : pandapowerNet
        A net that holds a plan. It is not changed.
    path : str or path-like
        A .html or .htm file. One that exists is replaced once the new one is complete.
    title : str, optional
        The heading. By default the net's name.
    currency : str, default ""
        A label for the money, such as "EUR". Nothing is converted.
    years : int, optional
        The length of the cash flows, as in `finance`: by default the plan's horizon, or 20.
    crs : str, int or pyproj.CRS, optional
        The system of the net's coordinates, such as "EPSG:25832". By default they are longitude and
        latitude if the lengths of the lines fit that, and else schematic.

    Raises
    ------
    InputError
        If the net holds no plan, the path is not such a file in a writable folder, or `years` or
        `crs` is not valid.
    OSError
        If the file cannot be written.

    Warns
    -----
    PlanWarning
        If the net has changed since it was planned. The page then says "Not verified" and has no
        map.
    """
    check_output(Path(path), SUFFIXES)
    plan, system = read_plan(net), read_geography(net, crs).crs
    with quietly():
        tables, money = stored_tables(net), finance(net, years=years)
        subject = Subject(net, tables, plan, money, system, currency, report_wording(net, tables))
        sections = [(name, list(section(subject))) for name, section in SECTIONS]
    _write(path, net, title, [(name, blocks) for name, blocks in sections if blocks])


def write_chart(figure: go.Figure, net: Net, path: str | PathLike[str]) -> None:
    """A page with only the chart of a sweep."""
    caption = "An open marker is a plan that is not verified or loses load in an outage."
    _write(path, net, None, [("Sensitivity", [Chart(figure, caption)])])


def _write(
    path: str | PathLike[str], net: Net, title: str | None, sections: list[tuple[str, list[Block]]]
) -> None:
    pages = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    pages.filters["kind"] = lambda block: type(block).__name__
    pages.filters["figure"] = lambda figure: Markup(figure.to_json().replace("<", "\\u003c"))
    text = pages.get_template("page.html").render(
        title=title or ("Microgrid plan" if is_empty(net.name) else net.name),
        sections=sections,
        style=style,
        version=__version__,
        plotly=Markup(get_plotlyjs()),
    )
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", errors="replace")
