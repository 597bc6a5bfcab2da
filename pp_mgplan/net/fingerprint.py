"""Noticing that a net has changed since it was planned."""

from __future__ import annotations

import zlib

import numpy as np
import pandas as pd

from . import schema, uncertainty
from .rows import STAND_IN, Net

_TABLES = (
    "bus", "line", "trafo", "trafo3w", "impedance", "switch", "shunt", "ward", "xward", "ext_grid",
    *schema.LOADS, *schema.UNITS, "asymmetric_sgen", "mg_profile", *schema.THERMAL_BUSES,
)  # fmt: skip
UNCERTAINTY = (uncertainty.TABLE, uncertainty.CORRELATION)
_PLAIN = {"in_service", "closed", "parallel", "df", "tap_pos", "step", "scaling"}
_WORDS = (
    "profile",
    "price_per_mwh",
    "export_price_per_mwh",
    "converter_control",
    "efficiency_curve",
    "kind",
    "carrier",
    "cop",
    "efficiency",
)
_ENDINGS = ("_mw", "_mvar", "_mva", "_kv", "_km", "_ka", "_pu", "_ohm", "bus")


def fingerprints(net: Net, uncertain: bool) -> pd.DataFrame:
    """A weighted sum for each table. Unlike a hash, it survives the rounding of JSON and Excel."""
    names = _TABLES + UNCERTAINTY * uncertain
    sums = [_checksum(net[name], name) if name in net else 0.0 for name in names]
    return pd.DataFrame({"table": names, "checksum": sums})


def changed_tables(net: Net, planned: pd.DataFrame) -> list[str]:
    now = [_checksum(net[name], name) if name in net else 0.0 for name in planned["table"]]
    same = np.isclose(now, planned["checksum"], rtol=1e-8, atol=1e-5)
    return planned["table"][~same].tolist()


def _checksum(frame: pd.DataFrame, table: str) -> float:
    if frame.empty:
        return 0.0
    if STAND_IN in frame:
        frame = frame[frame[STAND_IN].isna()]
    ours = {column.name for column in schema.columns_of(table)}
    weights, total = 1.5 + np.sin(frame.index.to_numpy(dtype=float)), 0.0
    for name in map(str, frame.columns):
        if (
            name in ours | _PLAIN
            or table in UNCERTAINTY
            or name.endswith(_ENDINGS)
            or (table == "mg_profile" and name != "time")
        ):
            cells = frame[name]
            if name in _WORDS or table in UNCERTAINTY:
                cells = cells.map(
                    lambda c: zlib.crc32(c.encode()) if isinstance(c, str) and c else c
                )
            if cells.dtype.kind == "O":
                cells = pd.to_numeric(cells, errors="coerce")
            values = cells.to_numpy(dtype=float, na_value=np.nan)
            # Flattened, so that a large cost does not drown a small load.
            flat = np.arcsinh(1e3 * np.where(np.isfinite(values), values, 0))
            total += float(weights @ flat) * (1 + zlib.crc32(name.encode()) / 2**32)
    return total
