"""The units, loads and grid connections of a study.

A source's power is positive when it enters the network, and a load's when it is consumed. `et` and
`element` are the pandapower table and index. `node` is a position in the `Grid`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from .arrays import Floats
from .dynamics import Composition, Dynamics
from .storage_curve import StorageCurve
from .support import Support


@dataclass(frozen=True)
class Investment:
    """The capital cost of one candidate. At most one candidate of a `group` is built."""

    fixed_capex: float
    capex_per_mw: float
    capex_per_mwh: float
    lifetime_years: float
    group: str | None

    def capex(self, size_mw: float = 0.0, size_mwh: float = 0.0) -> float:
        return self.fixed_capex + self.capex_per_mw * size_mw + self.capex_per_mwh * size_mwh

    def annuity(self, rate: float) -> float:
        """Return the capital recovery factor, rate / (1 - (1 + rate)^-lifetime)."""
        if rate == 0:
            return 1 / self.lifetime_years
        return rate / -math.expm1(-self.lifetime_years * math.log1p(rate))


@dataclass(frozen=True)
class CostPiece:
    """One linear piece of an hourly cost, in output, units online and capacity online."""

    per_mwh: float
    per_unit_h: float = 0.0
    per_capacity_mw_h: float = 0.0


@dataclass(frozen=True)
class CostCurve:
    """A convex hourly cost: the maximum of its linear pieces, plus `quadratic` * p^2 a unit."""

    pieces: tuple[CostPiece, ...] = (CostPiece(0.0),)
    quadratic: float = 0.0

    def hourly(self, p_mw: Floats, online: Floats, capacity_mw: Floats) -> Floats:
        linear = [
            piece.per_mwh * p_mw + piece.per_unit_h * online + piece.per_capacity_mw_h * capacity_mw
            for piece in self.pieces
        ]
        return np.max(linear, axis=0) + self.quadratic * p_mw**2 / np.maximum(online, 1)

    @property
    def idle(self) -> bool:
        """Whether it has a no-load cost."""
        return max(piece.per_unit_h + piece.per_capacity_mw_h for piece in self.pieces) > 1e-12


@dataclass(frozen=True)
class Footprint:
    """The fuel use and emissions of a source. None means that the net gives no value."""

    renewable: bool = False
    intake: CostCurve = CostCurve((CostPiece(1.0),))  # the hourly MWh to which the factors apply
    fuel_l_per_mwh: float | None = None
    no_load_fuel_l_per_h: float = 0.0
    co2_t_per_mwh: float | None = None

    @property
    def idle_mwh(self) -> float:
        """The hourly MWh of intake that are equivalent to one unit's no-load fuel."""
        return self.no_load_fuel_l_per_h / self.fuel_l_per_mwh if self.fuel_l_per_mwh else 0.0

    def hourly(self, p_mw: Floats, online: Floats, capacity_mw: Floats) -> tuple[Floats, Floats]:
        """Return the litres of fuel and the tonnes of CO2 an hour; NaN where unknown."""
        mwh = self.intake.hourly(p_mw.clip(0), online, capacity_mw) + online * self.idle_mwh
        unknown = 0.0 if self.renewable else math.nan
        fuel, co2 = (unknown if f is None else f for f in (self.fuel_l_per_mwh, self.co2_t_per_mwh))
        return fuel * mwh, co2 * mwh


@dataclass(frozen=True)
class Reactive:
    """Reactive power limits, which all apply. The first three are per MW of capacity online."""

    lowest: float = -math.inf
    highest: float = math.inf
    apparent: float = math.inf
    per_mw_output: float = math.inf  # |q| <= this * |p|
    tied_ratio: float = 0.0  # q = this * p, for a unit with no reactive control

    @property
    def controlled(self) -> bool:
        """Whether the reactive power is a decision."""
        return self.lowest != 0 or self.highest != 0


@dataclass(frozen=True)
class Store:
    """The energy side of a storage unit.

    With a `curve`, the two efficiencies are its worst marginal ones: each further MW of output
    draws between `charge_efficiency` and 1 / `discharge_efficiency` MW from the store. A model that
    uses them never counts on more energy than there is, from idle or from any planned output. The
    room that charging needs follows from `best_charge_efficiency`.
    """

    size_mwh: float
    sized: bool  # the energy size is a decision, up to size_mwh
    duration_h: float | None  # if given, the energy size is this times the power size
    charge_share: float  # the charging limit, as a share of the power size
    discharge_share: float
    charge_efficiency: float
    discharge_efficiency: float
    self_discharge_per_h: float
    standby_loss: float
    min_soc: float
    max_soc: float
    cost_per_mwh: float  # for each MWh discharged
    min_duration_h: float = 0.0  # the least ratio of a free energy size to the power size
    curve: StorageCurve | None = None

    @property
    def best_charge_efficiency(self) -> float:
        """The largest share of the charging power that is stored."""
        return self.curve.best_charge_efficiency if self.curve else self.charge_efficiency

    @property
    def mean_efficiencies(self) -> tuple[float, float]:
        """Of charging and discharging, if all powers are equally likely. For heuristics only."""
        if self.curve:
            return self.curve.mean_efficiencies
        return self.charge_efficiency, self.discharge_efficiency

    def drawn_mw(self, p_mw: Floats, size_mw: float) -> Floats:
        """The power that leaves the store at this output. Both are negative while it charges."""
        if self.curve:
            return self.curve.drawn_mw(p_mw, size_mw)
        return p_mw * np.where(p_mw > 0, 1 / self.discharge_efficiency, self.charge_efficiency)

    def output_mw(self, drawn_mw: Floats, size_mw: float) -> Floats:
        """The inverse of `drawn_mw`."""
        if self.curve:
            return self.curve.output_mw(drawn_mw, size_mw)
        return drawn_mw * np.where(
            drawn_mw > 0, self.discharge_efficiency, 1 / self.charge_efficiency
        )


@dataclass(frozen=True)
class Ramp:
    """The largest rise and fall of a unit's output in one hour, as shares of its size."""

    up: float = math.inf
    down: float = math.inf

    @property
    def slowest(self) -> float:
        return min(self.up, self.down)


@dataclass(frozen=True)
class Ageing:
    degradation: float = 0.0  # the share of the capacity that is lost each year
    retire_year: float = math.inf


@dataclass(frozen=True, kw_only=True)
class Asset:
    """Equipment with a size. It is a candidate if it has an `investment`, and else it exists."""

    et: str
    elements: tuple[int, ...]
    bus: int
    size_mw: float  # of each element; the upper limit if `sized`
    sized: bool  # the power size is a decision
    min_size_mw: float
    investment: Investment | None
    om_per_mw_year: float
    store: Store | None = None
    ageing: Ageing = Ageing()

    @property
    def count(self) -> int:
        return len(self.elements)

    @property
    def label(self) -> str:
        return f"{self.et} {', '.join(map(str, self.elements))}"


@dataclass(frozen=True, kw_only=True)
class Unit(Asset):
    """One dispatchable unit, or several identical ones at a bus that share their load equally."""

    node: int
    profile: str | float | None
    cost: CostCurve
    reactive: Reactive
    grid_forming: bool
    vm_pu: float
    min_load: float = 0.0
    must_run: bool = False
    start_cost: float = 0.0
    min_up_h: float = 0.0
    min_down_h: float = 0.0
    ramp: Ramp = Ramp()
    max_mwh_per_day: float = math.inf
    footprint: Footprint = Footprint()
    support: Support = field(default_factory=Support)
    heat_per_mwh: float = 0.0
    dc_share: float = 0.0
    dynamics: Dynamics = field(default_factory=Dynamics)
    present_mw: float = field(default=0.0, compare=False)  # its total output in the net

    @property
    def full_range(self) -> int:
        """The span of its output, in sizes: a storage can go from charging to discharging."""
        return 2 if self.store else 1

    @property
    def committed(self) -> bool:
        """Whether it needs unit commitment. If not, it is online whenever it exists."""
        return self.store is None and not self.must_run and (self.min_load > 0 or self.cost.idle)


@dataclass(frozen=True)
class FixedUnit:
    """A non-dispatchable unit that follows its profile. A gen or xward also holds a voltage.

    Its `support` is that of the entire unit, and not per MW.
    """

    et: str
    element: int
    bus: int
    node: int
    power: complex
    profile: str | None
    vm_pu: float | None = None
    min_q_mvar: float = -math.inf
    max_q_mvar: float = math.inf
    size_mw: float = 0.0
    om_per_mw_year: float = 0.0
    footprint: Footprint = Footprint()
    support: Support = field(default_factory=Support)
    heat_per_mwh: float = 0.0
    ageing: Ageing = Ageing()
    dc_share: float = 0.0
    dynamics: Dynamics = field(default_factory=Dynamics)

    @property
    def elements(self) -> tuple[int, ...]:
        return (self.element,)

    @property
    def label(self) -> str:
        return f"{self.et} {self.element}"


@dataclass(frozen=True)
class Load:
    """A load. Without a value of lost load, `voll_per_mwh`, it is firm and must be served."""

    et: str
    element: int
    bus: int
    node: int
    power: complex
    p_profile: str | None
    q_profile: str | None
    voll_per_mwh: float | None
    outage_price_per_mwh: float | None = None
    shiftable_share: float = 0.0
    shift_price_per_mwh: float = 0.0
    critical: bool = False
    island_price_per_mwh: float | None = None
    shed_whole: bool = False
    dc_share: float = 0.0
    # A thermal converter's electricity demand. The plan decides it, and `power` is its maximum.
    driven: bool = False
    interruptible: bool = False  # it may be shed after an outage without counting as lost
    composition: Composition = field(default_factory=Composition)

    @property
    def flexible(self) -> bool:
        """Whether its demand is a decision."""
        return self.driven or bool(self.shiftable_share)


@dataclass(frozen=True)
class Connection:
    """A connection to an external grid. A price is a number or the name of a profile."""

    element: int
    bus: int
    node: int
    vm_pu: float
    va_rad: float
    import_price: float | str
    export_price: float | str
    cost: CostCurve  # from poly_cost or pwl_cost, as a function of the signed import
    min_p_mw: float
    max_p_mw: float
    min_q_mvar: float
    max_q_mvar: float
    footprint: Footprint
    demand_charge: float  # for each MW of a month's highest import
    reactive_price: float
    free_reactive_share: float
    short_circuit_mva: float | None = None
    rx: float = 0.1

    @property
    def after_outage(self) -> Connection:
        """The connection after an outage, when a minimum import or export no longer applies."""
        return replace(
            self,
            min_p_mw=min(self.min_p_mw, 0),
            max_p_mw=max(self.max_p_mw, 0),
            min_q_mvar=min(self.min_q_mvar, 0),
            max_q_mvar=max(self.max_q_mvar, 0),
        )
