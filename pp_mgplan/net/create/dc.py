"""Converters, and feeders that may become DC."""

from __future__ import annotations

from collections.abc import Mapping

import pandas as pd

from ...study.errors import InputError, Problem
from ..inputs.docstrings import with_parameters
from ..inputs.options import mark_format
from ..inputs.references import check_references, mark_references
from ..inputs.rows import Findings, Net, Row, check_net, put
from ..inputs.schema import CONVERTER_KINDS, POWER_CONVERTER, columns_of
from .units import Indices, existing

ByKind = float | Mapping[str, float]


def set_converters(
    net: Net, *, capex_per_mw: ByKind, efficiency: ByKind, lifetime_years: ByKind = 20
) -> None:
    """Make every later plan count the capital cost and the losses of power converters.

    A DC device on an AC bus then needs a converter, and so does an AC device on a DC feeder.
    The plan pays for all of them, those of existing devices too. So leave converters out of the
    prices and efficiencies of the units themselves.

    Each keyword is one number for all converters, or a dict with the keys "rectifier",
    "inverter" and "link". The link is the interlinking converter that joins a DC feeder to the
    AC network. The values are stored in `net.power_converter`.

    Parameters
    ----------
    net : pandapowerNet
        The net, which is changed in place.
    capex_per_mw : float or dict
        The capital cost for each MW of a converter's rating. Unit: money/MW.
    efficiency : float or dict
        The output power divided by the input power, from 0.5 to 1. It is the same at any load.
    lifetime_years : float or dict, default 20
        The economic lifetime, over which the capital cost is turned into equal yearly payments.
        Unit: years.

    Raises
    ------
    InputError
        If a value is out of range, or a dict does not have exactly the three keys. The net is
        then not changed.

    Examples
    --------
    >>> import pp_mgplan as mg
    >>> net = mg.load_case("cigre_mv")
    >>> efficiency = {"rectifier": 0.94, "inverter": 0.96, "link": 0.985}
    >>> mg.set_converters(net, capex_per_mw=8e4, efficiency=efficiency)
    """
    given = {name: value for name, value in locals().items() if name != "net"}
    check_net(net)
    findings, table = Findings(), []
    for name, value in given.items():
        if isinstance(value, Mapping) and set(value) != set(CONVERTER_KINDS):
            remedy = f"Give a number, or one for each of {', '.join(CONVERTER_KINDS)}"
            raise InputError(Problem(POWER_CONVERTER, None, name, "its kinds are not ours", remedy))
    for kind in CONVERTER_KINDS:
        cells = {k: v[kind] if isinstance(v, Mapping) else v for k, v in given.items()}
        row = Row(POWER_CONVERTER, None, cells, findings)
        table.append({"kind": kind} | {name: row.required(name) for name in cells})
    check_references(net, findings)
    findings.raise_problems()
    mark_format(net)
    net[POWER_CONVERTER] = pd.DataFrame(table)
    mark_references(net)


@with_parameters(columns_of("line"))
def create_candidate_dc_feeders(
    net: Net,
    lines: Indices,
    *,
    dc_vn_kv: float,
    dc_choice: str = "either",
    dc_group: str | None = None,
    dc_fixed_capex: float = 0,
    dc_converters: int = 1,
    dc_frequency_support: bool | None = None,
) -> list[int]:
    """Let the plan choose whether some existing feeders run on AC or on DC.

    A feeder is everything beyond its first line. It may hold only existing lines, loads, and
    units that do not control the voltage. The keywords set the columns of their names in
    `net.line`, for the first lines. Call `set_converters` too before planning.

    Parameters
    ----------
    net : pandapowerNet
        The net, which is changed in place.
    lines : int or iterable of int
        The index of the first line of each feeder.

    Returns
    -------
    list of int
        The indices of these lines, which name the feeders in the results.

    Raises
    ------
    InputError
        If a line does not exist, or a value is out of range. The net is then not changed.
    """
    cells = {name: value for name, value in locals().items() if name not in ("net", "lines")}
    check_net(net)
    findings = Findings()
    heads, row = existing(net, "line", lines, findings), Row("line", None, cells, findings)
    row.required("dc_vn_kv")
    values = {name: row[name] for name in cells if row.has(name) or name in net.line}
    findings.raise_problems()
    mark_format(net)
    for name, value in values.items():
        put(net.line, heads, name, value)
    return heads
