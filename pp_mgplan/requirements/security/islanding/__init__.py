"""The microgrid carries its load for a while if the grid fails."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

from ....model.master import Master
from ....study.arguments import check_flags, check_numbers, refuse
from ....study.size import check_size
from ...base import Check, Requirement
from ...needs import Needs, Network
from ..under_errors.check import StressedStatesCheck, exposure
from .island_screening import Islands, IslandStatesCheck, ScreeningCheck
from .outage_rules import OutageRules
from .under_errors import IslandsUnderErrors

_LIGHTER = 4  # so many states of an island are as large as one step of the master
_MOST_HOURS = 24 * 31


@dataclass(frozen=True)
class Islanding(Requirement):
    """The external grids may all fail at any step, and the net then runs as an island.

    A load with a price may be shed in the island, and the penalty is the cost item `islanding`. A
    load without a price, or with ``critical=True``, must be served. A load's `shiftable_share` may
    be moved within its day, which does not count as shedding. AC power flow checks every step of
    every such outage. `Plan.islanding` gives the result.

    Parameters
    ----------
    hours : float, default 1.0
        How long the island lasts, in hours, up to a month. It is rounded up to full steps.
    price_per_mwh : float or None, default None
        The penalty, in money per MWh, for shedding a load that has neither an
        `island_price_per_mwh` nor a `voll_per_mwh`. With None, those loads must be served.
    outages_per_year : float or None, default None
        How often the grid fails in a year. The annual cost then holds that many times the mean
        penalty. With None, it holds the penalty of the worst outage, once.
    fuel_l : float or None, default None
        The fuel in stock, in litres, which all engines share. None means no limit.
    under_errors : bool, default False
        Whether the load that must be served is carried under the forecast errors too, in the sense
        of the `ChanceConstraints`, `DistributionallyRobust` or `Robust` beside it. Each error is
        taken to last through the outage. The penalty still counts at the forecast.

    Notes
    -----
    Source: Nakiganda (2022), equations (6.9) and (6.12). Storage through the outage, the fuel stock
    and the mean penalty are our own. docs/islanding.md has the details.

    Examples
    --------
    >>> import pp_mgplan as mg
    >>> net = mg.load_case("cigre_lv_islanding")
    >>> plan = mg.run_plan(net, days=2, require=[mg.Islanding(hours=2, price_per_mwh=2000)])
    """

    hours: float = 1.0
    _: KW_ONLY
    price_per_mwh: float | None = None
    outages_per_year: float | None = None
    fuel_l: float | None = None
    under_errors: bool = False
    needs = Needs(network=Network.VOLTAGES, outages=True)

    def __post_init__(self) -> None:
        check_numbers(self, "hours")
        check_numbers(self, "price_per_mwh", optional=True)
        check_numbers(self, "outages_per_year", "fuel_l", optional=True, zero=True)
        check_flags(self, "under_errors")
        if self.hours > _MOST_HOURS:
            refuse(self, "hours", "it is more than a month", "Plan off-grid instead")

    def attach(self, master: Master) -> Sequence[Check]:
        study = master.study
        if not study.connections:
            refuse(self, None, "no ext_grid is in service, so none can fail", "Leave it out")
        for unit in study.units if self.fuel_l is not None else ():
            if unit.footprint.fuel_l_per_mwh is None and not unit.footprint.renewable:
                remedy = "Give it a fuel_l_per_mwh, which is 0 if it burns none of this stock"
                refuse(self, "fuel_l", f"the fuel of {unit.label} is not known", remedy)
        rules = OutageRules.of_island(study, self.hours, self.price_per_mwh, self.fuel_l)
        if self.under_errors and not rules.critical.any():
            cause = "it protects the load that must be served, but every load may be shed"
            refuse(self, "under_errors", cause, "Set critical=True on some load")
        check_size(study, -(-rules.length // _LIGHTER), " with its islands")
        islands = Islands(master, rules, self.outages_per_year)
        islands.add_up_front()
        checks = [IslandStatesCheck(islands), ScreeningCheck(islands)]
        if self.under_errors and (cover := master.error_cover):
            hours = study.timeline.duration_h, self.hours
            exposed = exposure(self, study, cover, *hours, self.fuel_l is not None)
            again = IslandsUnderErrors(islands, exposed, tuple(checks))
            checks += [StressedStatesCheck(again.stresses), again]
        return checks
