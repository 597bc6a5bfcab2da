"""From the profiles that the assets use to the timeline of a study."""

from __future__ import annotations

import warnings
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..study.assets import Connection, FixedUnit, Load, Unit
from ..study.days import Series, select_steps
from ..study.errors import InputError, PlanWarning, Problem
from ..study.options import Options
from ..study.scenarios import Scenario, end_to_end
from ..study.thermal import COLD, HEAT, Converter, Equipment, ThermalLoad
from ..study.timeline import FACTORS, Timeline
from ..study.uncertainty import Uncertainty, spreads_at
from . import schema
from .profiles import Profiles
from .rows import Findings
from .schedules import prices_at
from .uncertainty import check_names


@dataclass
class Assets:
    units: list[Unit] = field(default_factory=list)
    fixed_units: list[FixedUnit] = field(default_factory=list)
    loads: list[Load] = field(default_factory=list)
    connections: list[Connection] = field(default_factory=list)
    equipment: list[Equipment] = field(default_factory=list)
    thermal_loads: list[ThermalLoad] = field(default_factory=list)

    @property
    def converters(self) -> list[Converter]:
        return [own for own in self.equipment if isinstance(own, Converter)]


def refuse_thermal_errors(assets: Assets, uncertainty: Uncertainty) -> None:
    used: set[object] = {load.profile for load in assets.thermal_loads}
    used |= {name for own in assets.converters for name in (own.profile, own.ratio)}
    for name in (name for name in uncertainty.spreads if name in used):
        cause = f"heat or cooling follows {name!r}, and forecast errors act on electricity only"
        remedy = "Give them a column without errors, and vary that by Stochastic"
        raise InputError(Problem("uncertainty", None, None, cause, remedy))


def read_series(
    assets: Assets, profiles: Profiles, scenarios: Sequence[Scenario], findings: Findings
) -> list[Series]:
    """One for each scenario, or the only one."""
    usual = _series(assets, profiles, findings)
    return [_in_scenario(assets, profiles, usual, s, findings) for s in scenarios] or [usual]


def make_timeline(
    years: Sequence[Series],
    scenarios: Sequence[Scenario],
    uncertainty: Uncertainty,
    options: Options,
    also: Collection[int],
) -> Timeline:
    """The steps in `also` count through the years, one after the other."""
    check_names(uncertainty, years[0].profiles, "nothing in service follows the profile {!r}")
    timelines, length = [], len(years[0].times)
    for k, series in enumerate(years):
        own = [step % length for step in also if step // length == k]
        timeline = select_steps(series, options.days, options.clustering, own, options.day_quantile)
        timelines.append(replace(timeline, spreads=spreads_at(timeline, series, uncertainty)))
    return end_to_end(timelines, scenarios) if scenarios else timelines[0]


def mean_year(years: Sequence[Series], scenarios: Sequence[Scenario]) -> tuple[Series, Scenario]:
    def mean(values: list[Any]) -> Any:
        return np.average(values, axis=0, weights=[entry.probability for entry in scenarios])

    profiles = {name: mean([year.profiles[name] for year in years]) for name in years[0].profiles}
    factors = {name: mean([getattr(entry, name) for entry in scenarios]) for name in FACTORS}
    return replace(years[0], profiles=profiles), Scenario("mean", 1, **factors)


def _in_scenario(
    assets: Assets, profiles: Profiles, usual: Series, scenario: Scenario, findings: Findings
) -> Series:
    place, columns = f"scenario {scenario.name!r}", dict(profiles.columns)
    for argument in ("profiles", "scale"):
        for name in (n for n in getattr(scenario, argument) if n not in usual.profiles):
            cause = f"nothing in service follows a profile {name!r}"
            remedy = f"Use one of {', '.join(list(usual.profiles)[:10]) or 'the profiles in use'}"
            findings.problems.append(Problem(place, None, argument, cause, remedy))
    fuelled = [not (u.store or u.footprint.renewable) for u in assets.units]
    if scenario.fuel_price != 1 and not any([*fuelled, *(c.burns for c in assets.converters)]):
        text = "its fuel_price acts on nothing; an sgen that burns fuel needs renewable=False"
        warnings.warn(f"In {place}, {text}.", PlanWarning, stacklevel=2)
    if scenario.grid_price != 1 and not assets.connections:
        warnings.warn(f"In {place}, grid_price acts on nothing.", PlanWarning, stacklevel=2)
    for name, other in scenario.profiles.items():
        if other in profiles.columns:
            columns[name] = profiles.columns[other]
        else:
            findings.problems.append(profiles.missing(other, place, None, "profiles"))
    series, own = usual, Findings()
    if scenario.profiles and not findings.problems:
        series = _series(assets, replace(profiles, columns=columns), own)
        findings.problems += [replace(p, cause=f"in {place}, {p.cause}") for p in own.problems]
    values = dict(series.profiles)
    for name in scenario.scale.keys() & values.keys():
        scaled = values[name] * scenario.scale[name]
        values[name] = scaled.clip(max=1) if name in series.shares else scaled
    load_mw = {name: mw * scenario.load for name, mw in series.load_mw.items()}
    return replace(series, profiles=values, load_mw=load_mw)


def _series(assets: Assets, profiles: Profiles, findings: Findings) -> Series:
    """The profiles in use, checked for the use that is made of them."""
    load_mw: dict[str, float] = defaultdict(float)
    renewable_mw: dict[str, float] = defaultdict(float)
    used = {}

    def use(name: object, table: str, row: int, column: str = "profile") -> bool:
        if not isinstance(name, str):
            return False
        if name not in profiles.columns:
            findings.problems.append(profiles.missing(name, table, row, column))
            return False
        if name not in used:
            used[name] = profiles.values(name, findings)
        return True

    for load in assets.loads:
        if use(load.p_profile, load.et, load.element) and use(
            load.q_profile, load.et, load.element
        ):
            load_mw[str(load.p_profile)] += load.power.real
            if load.shiftable_share and used[str(load.p_profile)].min() < 0:
                cause, remedy = "its profile goes below zero", "Give generation a row of its own"
                findings.problems.append(
                    Problem(load.et, load.element, "shiftable_share", cause, remedy)
                )
    for fixed in assets.fixed_units:
        if use(fixed.profile, fixed.et, fixed.element) and fixed.et != "storage":
            renewable_mw[str(fixed.profile)] += fixed.power.real
    forced_mw = dict(renewable_mw)
    available: list[Unit | Converter] = [*assets.units, *assets.converters]
    for unit in available:
        if use(name := unit.profile, unit.et, unit.elements[0]) and isinstance(name, str):
            renewable_mw[name] += unit.size_mw
            if used[name].min() < 0 or used[name].max() > 1 + 1e-9:
                cause = f"{name!r} runs from {used[name].min():g} to {used[name].max():g}"
                remedy = "Give the available share of the size, from 0 to 1"
                findings.problems.append(
                    Problem(unit.et, unit.elements[0], "profile", cause, remedy)
                )
    thermal_mw = {carrier: defaultdict[str, float](float) for carrier in (HEAT, COLD)}
    for own in assets.thermal_loads:
        if use(own.profile, own.et, own.element):
            thermal_mw[own.carrier][str(own.profile)] += own.p_mw
            if used[str(own.profile)].min() < 0:
                cause, remedy = "it goes below zero", "Give heating and cooling a load each"
                findings.problems.append(Problem(own.et, own.element, "profile", cause, remedy))
    for converter in assets.converters:
        et, element = converter.et, converter.elements[0]
        if use(converter.ratio, et, element, converter.ratio_name):
            entry, values = schema.column(et, converter.ratio_name), used[str(converter.ratio)]
            if not (entry.allows(values.min()) and entry.allows(values.max())):
                cause = f"{converter.ratio!r} runs from {values.min():g} to {values.max():g}"
                remedy = f"Give values in {entry.limits}, and switch it off by its profile"
                findings.problems.append(Problem(et, element, entry.name, cause, remedy))
    for grid in assets.connections:
        prices = {"price_per_mwh": grid.import_price, "export_price_per_mwh": grid.export_price}
        for column, price in prices.items():
            if "=" not in str(price):
                use(price, "ext_grid", grid.element, column)
            elif len(profiles.times) > 1:
                used[str(price)] = prices_at(str(price), profiles.times)
            else:
                cause, remedy = "a time-of-use price needs times", "Call set_profiles"
                findings.problems.append(Problem("ext_grid", grid.element, column, cause, remedy))
    return Series(
        profiles.times,
        profiles.duration_h,
        used,
        dict(load_mw),
        dict(renewable_mw),
        forced_mw,
        shares=frozenset(str(unit.profile) for unit in available if unit.profile),
        import_prices=frozenset(str(grid.import_price) for grid in assets.connections),
        export_prices=frozenset(str(grid.export_price) for grid in assets.connections),
        thermal_mw=tuple(map(dict, thermal_mw.values())),
        ratios=frozenset(str(own.ratio) for own in assets.converters),
    )
