"""Heat and cooling: loads, the equipment that serves them, and how it is run."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from .arrays import Floats
from .assets import Asset, Footprint

ELECTRICITY, HEAT, COLD, FUEL, SUN = "electricity", "heat", "cold", "fuel", "sun"


class Conversion(NamedTuple):
    takes: str
    gives: str
    ratio: str | None  # the column that holds its output for each unit of input


KINDS = {
    "boiler": Conversion(FUEL, HEAT, "efficiency"),
    "electric_boiler": Conversion(ELECTRICITY, HEAT, "efficiency"),
    "heat_pump": Conversion(ELECTRICITY, HEAT, "cop"),
    "solar_thermal": Conversion(SUN, HEAT, None),
    "electric_chiller": Conversion(ELECTRICITY, COLD, "cop"),
    "absorption_chiller": Conversion(HEAT, COLD, "cop"),
}


@dataclass(frozen=True, kw_only=True)
class Equipment(Asset):
    """Equipment for heat or cooling. With a `store` it is a thermal storage."""

    carrier: str  # the carrier that it supplies


@dataclass(frozen=True, kw_only=True)
class Converter(Equipment):
    """A boiler, heat pump, chiller or collector. Size is of output, footprint of input."""

    takes: str
    ratio: float | str  # the efficiency or COP, as a number or a profile's name
    ratio_name: str
    profile: str | None
    cost_per_mwh: float  # per MWh of fuel if it burns any, and otherwise of output
    footprint: Footprint

    @property
    def burns(self) -> bool:
        return self.takes == FUEL


@dataclass(frozen=True, kw_only=True)
class Pipe(Equipment):
    """A heat pipe. Its size is the most that it can take in at either end."""

    to_bus: int
    delivered: float  # the share that arrives


@dataclass(frozen=True)
class ThermalLoad:
    et: str
    element: int
    bus: int
    carrier: str
    p_mw: float
    profile: str | None
    voll_per_mwh: float | None
    critical: bool  # it must be served through a thermal outage


@dataclass(frozen=True, eq=False)
class ThermalOperation:
    """The dispatch of heat and cooling. Each array has one column for each step."""

    power: Floats  # by equipment: output, discharge less charge, or what is sent towards `to_bus`
    energy_mwh: Floats  # by equipment; NaN without a store
    unserved_mw: Floats  # by thermal load
    dumped_mw: dict[int, Floats]  # the generators' unused heat, by bus


@dataclass(frozen=True, eq=False)
class ThermalSecurity:
    """The results of thermal outages that last for `hours`."""

    hours: float
    # By the element that fails: the critical load that is lost, by the step at which it fails.
    lost_mwh: dict[tuple[str, int], Floats]
