"""The study: all the data that the model is built from."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .arrays import Complexes, Flags, Floats
from .assets import Asset, Connection, FixedUnit, Load, Unit
from .grid import Grid
from .hybrid import FEEDER, Feeder, Hybrid
from .options import Options
from .thermal import Converter, Equipment, ThermalLoad
from .timeline import HOURS_PER_YEAR, Timeline
from .uncertainty import Uncertainty

# The largest share of its size that storage reserves for grid forming, so that a small battery can
# still form a small island.
_MOST_RESERVED = 0.5
# The cached properties that a variant inherits.
_INHERITED = ("power_scale", "power_bound", "price_scale", "needs_reactive", "_island_peaks")
_TYPICAL_DISCOUNT_RATE = 0.06  # only for scaling; costs use the option discount_rate


@dataclass(frozen=True, eq=False)
class Study:
    """The network, the assets, the time steps and the options of one planning problem.

    Arrays "by unit", "by load" and so on follow the order of the tuples here.
    """

    grid: Grid
    units: tuple[Unit, ...]
    fixed_units: tuple[FixedUnit, ...]
    loads: tuple[Load, ...]
    connections: tuple[Connection, ...]
    timeline: Timeline
    options: Options
    max_new_units: Mapping[int, int]  # by bus
    # "At most one" groups that an existing asset fills, with the year until which it does.
    taken_groups: Mapping[str, float]
    line_om: Mapping[int, float]  # annual O&M cost, by branch
    f_hz: float
    # For a fixed design: 1 for each candidate that was built, and 0 for each that was not.
    decided: Mapping[tuple[str, int], int] = field(default_factory=dict)
    uncertainty: Uncertainty = field(default_factory=Uncertainty)
    equipment: tuple[Equipment, ...] = ()
    thermal_loads: tuple[ThermalLoad, ...] = ()
    hybrid: Hybrid | None = None

    @property
    def assets(self) -> tuple[Asset, ...]:
        return *self.units, *self.equipment

    @cached_property
    def unbuilt(self) -> frozenset[tuple[str, int]]:
        return frozenset(name for name, built in self.decided.items() if not built)

    @property
    def sources(self) -> tuple[Unit | FixedUnit, ...]:
        return *self.units, *self.fixed_units

    @property
    def converters(self) -> list[tuple[int, Converter]]:
        """The thermal converters, each with its position in `equipment`."""
        return [(k, item) for k, item in enumerate(self.equipment) if isinstance(item, Converter)]

    @cached_property
    def feeder_units(self) -> list[tuple[Feeder, int | None]]:
        """The feeders that can be DC, each with the position of its converter unit or None."""
        positions = {(unit.et, unit.elements[0]): k for k, unit in enumerate(self.units)}
        feeders = self.hybrid.feeders if self.hybrid else ()
        return [
            (feeder, positions.get(feeder.name))
            for feeder in feeders
            if feeder.et != FEEDER or feeder.name in positions
        ]

    def grid_in_use(self, grid: Grid, size_mw: Floats) -> Grid:
        """Return `grid` with each feeder as DC whose converter is built. Sizes are by unit."""
        if not self.hybrid:
            return grid
        sizes = {feeder: np.inf if k is None else size_mw[k] for feeder, k in self.feeder_units}
        return self.hybrid.converted(
            grid, self.grid, [sizes.get(f, 0) for f in self.hybrid.feeders]
        )

    def variant(self, **changes: Any) -> Study:
        """Return a copy with small changes that keeps this study's scales and thresholds."""
        other = replace(self, **changes)
        vars(other).update({name: getattr(self, name) for name in _INHERITED})
        return other

    def prices(self, connection: Connection) -> Floats:
        """Return the import and export prices as (2, steps)."""
        both = map(self.timeline.values, (connection.import_price, connection.export_price))
        return np.array(list(both)) * self.timeline.factor("grid_price")

    @cached_property
    def demand(self) -> Complexes:
        """The complex demand as (loads, steps). It is 0 for a load that the plan decides."""
        values = self.timeline.values
        rows = [
            load.power.real * values(load.p_profile) + 1j * load.power.imag * values(load.q_profile)
            for load in self.loads
        ]
        table = np.array(rows, dtype=complex).reshape(len(rows), len(self.timeline))
        table[[load.driven for load in self.loads]] = 0
        return table * self.timeline.factor("load")

    @cached_property
    def thermal_demand(self) -> Floats:
        """The demand for heat and cooling in MW, as (thermal loads, steps)."""
        rows = [load.p_mw * self.timeline.values(load.profile) for load in self.thermal_loads]
        return np.reshape(rows, (-1, len(self.timeline))) * self.timeline.factor("load")

    @cached_property
    def interruptible(self) -> Flags:
        """By load: whether it may be shed after an outage without counting as lost."""
        return np.array([load.interruptible for load in self.loads], dtype=bool)

    @property
    def driven_mva(self) -> float:
        """The largest electricity demand of all thermal converters together."""
        return sum(abs(load.power) for load in self.loads if load.driven)

    def per_mw(self, load: int) -> Complexes:
        """Return by step the complex power for each MW of a load, at its power factor."""
        usual, rated = self.demand[load], self.loads[load].power
        return np.divide(
            usual, usual.real, out=np.full_like(usual, rated / rated.real), where=usual.real > 0
        )

    @cached_property
    def least_demand(self) -> Floats:
        """The MW that cannot be shifted to another step, as (loads, steps)."""
        return self.demand.real * np.array(
            [[1 - load.shiftable_share] for load in self.loads]
        ).reshape(-1, 1)

    @cached_property
    def fixed_output(self) -> Complexes:
        """The complex output of the non-dispatchable units, as (fixed units, steps)."""
        rows = [
            unit.support.deloaded(unit.power) * self.timeline.values(unit.profile)
            for unit in self.fixed_units
        ]
        return np.array(rows, dtype=complex).reshape(len(rows), len(self.timeline))

    @cached_property
    def fixed_running(self) -> Flags:
        """By (fixed unit, step): whether it runs. It is off while its profile is 0."""
        steady = np.array([not unit.profile for unit in self.fixed_units], dtype=bool)
        return (self.fixed_output != 0) | steady[:, None]

    @cached_property
    def total_load_mw(self) -> Floats:
        return np.maximum(self.demand.real, 0).sum(axis=0)

    @cached_property
    def source_nodes(self) -> list[int]:
        """The nodes of the units, the fixed units and the connections, in that order."""
        kinds = self.units, self.fixed_units, self.connections
        return [source.node for kind in kinds for source in kind]

    @property
    def responder_nodes(self) -> list[int]:
        """The nodes of the units and then of the connections."""
        return [unit.node for unit in self.units] + [grid.node for grid in self.connections]

    @property
    def existing_om(self) -> float:
        """The annual fixed O&M cost of the non-dispatchable units."""
        return sum(unit.size_mw * unit.om_per_mw_year for unit in self.fixed_units)

    @property
    def peak_step(self) -> int:
        return int(self.total_load_mw.argmax())

    @cached_property
    def power_scale(self) -> float:
        """The *typical power* in MW, which scales the tolerances and the solver's numbers."""
        fixed = np.abs(self.demand).sum(axis=0) + np.abs(self.fixed_output).sum(axis=0)
        fixed = np.maximum(fixed, self.thermal_demand.sum(axis=0))
        return float(fixed.max()) or max((unit.size_mw for unit in self.units), default=0) or 1.0

    @cached_property
    def power_bound(self) -> float:
        """A big-M for any flow. Ratings cannot serve, because many are placeholders."""
        sizes = sum(unit.size_mw * unit.count for unit in self.units if unit.et != FEEDER)
        sizes += self.driven_mva
        charging = self.grid.admittance.sum(axis=(0, 1))[self.grid.ratio == 1]
        shunts = np.abs(self.grid.shunt).sum() + np.abs(charging).sum()
        lossy = min(self.hybrid.rectifier, self.hybrid.inverter) if self.hybrid else 1
        return 2 * (self.power_scale + sizes + float(shunts)) / lossy

    @cached_property
    def price_scale(self) -> float:
        """The *typical price* per MWh: the median over the sources, capital included."""
        prices = [np.abs(self.timeline.values(c.import_price)).mean() for c in self.connections]
        prices += [abs(c.cost.pieces[-1].per_mwh) for c in self.connections]
        for unit in (unit for unit in self.units if unit.et != FEEDER):
            price = abs(unit.cost.pieces[-1].per_mwh) + unit.cost.quadratic * unit.size_mw
            if unit.investment:
                capital = unit.investment.capex(unit.size_mw) / unit.size_mw
                price += capital * unit.investment.annuity(_TYPICAL_DISCOUNT_RATE) / HOURS_PER_YEAR
            prices.append(price)
        positive = [price for price in prices if price > 0]
        return float(np.median(positive)) if positive else 1.0

    @cached_property
    def needs_reactive(self) -> bool:
        """False for a single bus at which nothing consumes or supplies reactive power."""
        limits = [(unit.reactive.lowest, unit.reactive.highest) for unit in self.units]
        limits += [(source.min_q_mvar, source.max_q_mvar) for source in self.connections]
        return bool(
            self.grid.branches
            or self.grid.shunt.imag.any()
            or self.demand.imag.any()
            or any(load.driven and load.power.imag for load in self.loads)
            or any(unit.power.imag or unit.vm_pu for unit in self.fixed_units)
            or any(unit.reactive.tied_ratio for unit in self.units)
            or any(low > 0 or high < 0 for low, high in limits)
        )

    @cached_property
    def _island_peaks(self) -> Floats:
        """The peak load of each node's island as (2, nodes), without and with candidates."""
        grid, peaks = self.grid, []
        for closed in (grid.in_service & ~grid.candidate, grid.in_service):
            island = grid.islands(closed)
            load = np.zeros((island.max() + 1, len(self.timeline)))
            np.add.at(load, island[[entry.node for entry in self.loads]], self.demand.real.clip(0))
            peaks.append(load.max(axis=1)[island])
        return np.array(peaks)

    def forming_mw(self, unit: Unit) -> float:
        """Return the least size at which a unit of free size counts as grid-forming."""
        peak = next((mw for mw in self._island_peaks[:, unit.node] if mw), self.power_scale)
        return min(self.options.min_forming_share * peak, unit.size_mw)

    def forming_reserve(self, unit: Unit) -> tuple[float, float]:
        """Return the MW and MWh that storage must keep in reserve while it forms a grid."""
        reserve_mw = min(self.forming_mw(unit), _MOST_RESERVED * unit.size_mw)
        return reserve_mw, reserve_mw * self.options.min_forming_h
