"""The frequency stays within limits when a source is lost."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

from ....model.master import Master
from ....study.arguments import check_numbers, refuse
from ....study.dynamics import Dynamics
from ....study.errors import PlanWarning
from ....study.outages import Limits, Outage
from ....study.study import Study
from ....study.support import Support
from ...base import Check, Requirement
from ...needs import Grouping, Needs
from ...security.n1 import N1
from ...security.n1.contingencies import list_outages
from .events import Events
from .feeder_types import FeederTypes
from .frequency_check import FrequencyCheck
from .frequency_constraints import BoundTightening, FrequencyCuts
from .frequency_support import Providers, gives_support
from .lost_power import LostPower

_METHODS = {"cuts": FrequencyCuts, "tightening": BoundTightening}
_MOST_NAMED = 8  # units in a warning
_ROUNDING = 1e-9


@dataclass(frozen=True)
class FrequencyLimits(Requirement):
    """Limits on the frequency after the sudden loss of all external grids, at any step.

    They hold in import and in export. With `N1`, they also hold in each island that is without a
    grid after the outage of a unit, of a DC link, or of a branch that supplied the island. Units
    that are online give support by their `inertia_h_s`, `damping_pu` and `droop_pu`, within their
    headroom and what their `dc_link_s` adds to it. `Plan.frequency` gives the result.

    Parameters
    ----------
    rocof_hz_per_s : float or None, default 2.0
        The highest rate of change of frequency (RoCoF), in Hz/s. None means no limit.
    nadir_hz : float or None, default 0.8
        The largest deviation from `net.f_hz` in either direction, in Hz. None means no limit.
        A converter with `dc_link_s` needs this limit.
    steady_hz : float or None, default 0.2
        The largest steady-state deviation, in Hz. None means no limit. At least one of the three
        limits must be given.
    hold_h : float, default 0.25
        In hours. Storage counts with the power that it can hold for this long. So does a DC-link
        capacitor, for at least 30 s.
    method : {"cuts", "tightening"}, default "cuts"
        "cuts" adds linear constraints on the support that is online. "tightening" is a heuristic
        that only lowers the exchange with the grid, and cannot cover outages of units.

    Notes
    -----
    Source: Nakiganda (2022), equations (6.5) to (6.7) for the three quantities, section 7.4 for
    cuts and section 6.5.3 for tightening. docs/frequency.md has the details.

    Examples
    --------
    >>> import pp_mgplan as mg
    >>> net = mg.load_case("cigre_lv_islanding")
    >>> limits = mg.FrequencyLimits(rocof_hz_per_s=2, nadir_hz=0.8, steady_hz=None)
    >>> plan = mg.run_plan(net, days=2, require=[limits])
    """

    rocof_hz_per_s: float | None = 2.0
    nadir_hz: float | None = 0.8
    steady_hz: float | None = 0.2
    _: KW_ONLY
    hold_h: float = 0.25
    method: str = "cuts"

    def __post_init__(self) -> None:
        check_numbers(self, "rocof_hz_per_s", "nadir_hz", "steady_hz", optional=True)
        check_numbers(self, "hold_h", zero=True)
        if not (self.rocof_hz_per_s or self.nadir_hz or self.steady_hz):
            refuse(self, None, "it has no limit", "Give at least one")
        if self.method not in tuple(_METHODS):
            refuse(self, "method", f"{self.method!r} is unknown", "Use cuts or tightening")

    def among(self, others: Sequence[Requirement]) -> Requirement:
        n1 = next((other for other in others if isinstance(other, N1)), None)
        return _WithTrips(self, n1) if n1 else self

    def attach(self, master: Master, trips: Sequence[Outage] = ()) -> Sequence[Check]:
        study = master.study
        grids = tuple(("ext_grid", grid.element) for grid in study.connections)
        events = [Outage(*grids[0], grids, connections=tuple(range(len(grids))))] if grids else []
        if not (events or trips or study.unbuilt):  # what could trip may not have been built
            cause = "no ext_grid is in service, so nothing is lost"
            refuse(self, None, cause, "Add mg.N1(), so that it covers the trip of a unit")
        if not self.nadir_hz and (own := [u for u in study.sources if u.support.link_energy_s]):
            cause = f"{own[0].label} has a dc_link_s, whose use depends on the largest deviation"
            refuse(self, "nadir_hz", cause, "Give that limit, or clear dc_link_s")
        _warn_of_limited_support(study, self)
        limits = Limits(self.rocof_hz_per_s, self.nadir_hz, self.steady_hz)
        types = FeederTypes(master)
        providers = Providers(master, types, self.hold_h, self.nadir_hz)
        lost, found = LostPower(master, types), Events(master, types, [*events, *trips])
        method = _METHODS[self.method](providers, lost, limits)
        return [FrequencyCheck(found, providers, lost, limits, method)]


def _warn_of_limited_support(study: Study, limits: FrequencyLimits) -> None:
    feeders = [own for own, _ in study.feeder_units if own.forced and not own.supports]
    holding = {node for feeder in feeders for node in feeder.nodes.tolist()}

    def rationed(support: Support) -> bool:
        if not (support.link_energy_s and limits.nadir_hz):
            return False
        deviation_pu = limits.nadir_hz / study.f_hz
        inertia, lasting = support.from_capacitor(deviation_pu, limits.hold_h)
        carried = inertia + lasting / deviation_pu
        return carried < (support.inertia + support.prompt) * (1 - _ROUNDING)

    def fragile(dynamics: Dynamics) -> bool:
        deviation_hz, rocof = limits.nadir_hz or math.inf, limits.rocof_hz_per_s or math.inf
        return any(
            (protection.unit == "Hz" and abs(threshold - study.f_hz) < deviation_hz)
            or (protection.unit == "Hz/s" and threshold < rocof)
            for protection, threshold, _ in dynamics.envelope
        )

    for units, text in (
        (
            [u for u in study.sources if fragile(u.dynamics)],
            "it may trip within the limits of FrequencyLimits, which takes it to stay connected; "
            "tighten them, or add RideThrough",
        ),
        (
            [u for u in study.units if u.et == "gen" and not gives_support(u.support)],
            "without inertia_h_s or droop_pu, it gives no support",
        ),
        (
            [u for u in study.sources if u.node in holding and gives_support(u.support)],
            "on a DC feeder without dc_frequency_support, it gives no support",
        ),
        (
            [u for u in study.sources if rationed(u.support)],
            "its dc_link_s cannot carry its full response for hold_h, so the plan holds only if "
            "its controller rations the capacitor; see docs/frequency.md",
        ),
    ):
        if units:
            labels = "; ".join(unit.label for unit in units[:_MOST_NAMED])
            warnings.warn(f"{labels}: {text}.", PlanWarning, stacklevel=3)


@dataclass(frozen=True)
class _WithTrips(Requirement):
    """Frequency limits beside N1, whose outages are then events too."""

    limits: FrequencyLimits
    n1: N1

    @property
    def needs(self) -> Needs:
        """A trip takes away one unit's own output, so identical units cannot be grouped."""
        single = self.n1.units or self.n1.outages
        return Needs(grouping=Grouping.NONE if single else Grouping.GENERATORS)

    def attach(self, master: Master) -> Sequence[Check]:
        outages = list_outages(master.study, self.n1)
        trips = [o for o in outages if o.units or o.fixed_units or o.branches]
        if any(not o.branches for o in trips) and self.limits.method == "tightening":
            cause = "tightening bounds only the exchange with a grid, and N1 trips units too"
            refuse(self.limits, "method", cause, 'Use method="cuts"')
        return self.limits.attach(master, trips)
