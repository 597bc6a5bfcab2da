"""PV and wind profiles from a weather file."""

from __future__ import annotations

import calendar
from collections.abc import Sequence
from importlib.util import find_spec
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from ..study.arrays import Floats
from ..study.errors import InputError, Problem
from .weather_files import Weather, read_weather

_RANGES = {
    "tilt_deg": (0, 90),
    "azimuth_deg": (0, 360),
    "pv_losses": (0, 1),
    "hub_height_m": (1, 300),
    "wind_losses": (0, 1),
    "year": (1900, 2200),
    "utc_offset_h": (-12, 14),
}
_CUT_IN, _RATED, _CUT_OUT = 3.0, 11.5, 25.0  # m/s
_PER_KELVIN = -0.004


def profiles_from_weather(
    path: str | PathLike[str],
    *,
    tilt_deg: float | None = None,
    azimuth_deg: float | None = None,
    pv_losses: float = 0.14,
    hub_height_m: float = 50,
    power_curve: Sequence[tuple[float, float]] | None = None,
    wind_losses: float = 0.1,
    year: int | None = None,
    utc_offset_h: float | None = None,
) -> pd.DataFrame:
    """Hourly columns `pv` and `wind`, as shares of the size, from a TMY3, EPW or PVGIS file.

    The index is the start of each hour in local standard time; docs/data.md has the models.
    `azimuth_deg` is 180 for south. `power_curve` is pairs of wind speed in m/s and output.
    """
    for name, value in dict(locals()).items():
        low, high = _RANGES.get(name, (0, 0))
        if (
            high
            and value is not None
            and not (isinstance(value, Real) and low <= float(value) <= high)
        ):
            _refuse(name, f"{value!r} is not a number from {low} to {high}", "Correct it")
    if find_spec("pvlib") is None:
        _refuse(None, "it needs pvlib", "Install the extra pp_mgplan[weather]")
    weather = read_weather(Path(path))
    if not weather.typical:
        for name, value in (("tilt_deg", tilt_deg), ("azimuth_deg", azimuth_deg), ("year", year)):
            if value is not None:
                _refuse(name, "a PVGIS hourly series has its own plane and dates", "Leave it out")
    hub = weather.table["wind_speed"].to_numpy() * (hub_height_m / 10) ** (1 / 7)
    pv = (1 - pv_losses) * _solar(weather, tilt_deg, azimuth_deg)
    shares = np.column_stack([pv.clip(0, 1), (1 - wind_losses) * _turbine(hub, power_curve)])
    if utc_offset_h is None:
        utc_offset_h = weather.clock_h if weather.local else round(weather.longitude / 15)
    # The hours that pass one end of the series come back at the other.
    shares, times = (
        np.roll(shares, round(utc_offset_h - weather.clock_h), axis=0),
        weather.table.index,
    )
    if weather.typical:
        year = int(year or 2025)
        if calendar.isleap(year):  # 28 February twice
            shares = shares[np.r_[: 59 * 24, 58 * 24 : 8760]]
        times = pd.date_range(f"{year}-01-01", periods=len(shares), freq="h")
    return pd.DataFrame(shares, times.rename("time"), ["pv", "wind"])


def _solar(weather: Weather, tilt_deg: float | None, azimuth_deg: float | None) -> Floats:
    import pvlib

    table = {name: values.to_numpy(float) for name, values in weather.table.items()}
    if weather.typical:
        hours = pd.date_range("2025-01-01", periods=8760, freq="h", tz="UTC")
        moments = hours + pd.Timedelta(hours=weather.sun_h - weather.clock_h)
        sun = pvlib.solarposition.get_solarposition(moments, weather.latitude, weather.longitude)
        table["poa_global"] = pvlib.irradiance.get_total_irradiance(
            np.clip(abs(weather.latitude), 10, 50) if tilt_deg is None else tilt_deg,
            180 * (weather.latitude >= 0) if azimuth_deg is None else azimuth_deg,
            sun["apparent_zenith"].to_numpy(),
            sun["azimuth"].to_numpy(),
            *(table[name] for name in ("dni", "ghi", "dhi")),
        )["poa_global"]
    cell = pvlib.temperature.faiman(table["poa_global"], table["temp_air"], table["wind_speed"])
    return np.asarray(pvlib.pvsystem.pvwatts_dc(table["poa_global"], cell, 1.0, _PER_KELVIN))


def _turbine(speed: Floats, curve: Any) -> Floats:
    if curve is None:
        rising = (speed**3 - _CUT_IN**3) / (_RATED**3 - _CUT_IN**3)
        return rising.clip(0, 1) * (speed < _CUT_OUT)
    try:
        pairs = curve.items() if isinstance(curve, dict | pd.Series) else np.asarray(curve).tolist()
        speeds, power = np.array(sorted(pairs), dtype=float).T
    except (TypeError, ValueError):
        speeds = power = np.zeros(1)
    if not (speeds.size > 1 and min(*power, *speeds) >= 0 and 0 < power.max() < np.inf):
        remedy = "Give pairs of m/s and output, as [(3, 0), (12, 250), (25, 250)]"
        _refuse("power_curve", "it is not a power curve", remedy)
    return np.interp(speed, speeds, power / power.max(), left=0, right=0)


def _refuse(name: str | None, cause: str, remedy: str) -> NoReturn:
    raise InputError(Problem("profiles_from_weather", None, name, cause, remedy))
