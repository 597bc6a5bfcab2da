"""The units ride through a fault upstream and the islanding that follows."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ....model.master import Master
from ....physics.transient.start import forms_grid, support_of
from ....study.arguments import check_numbers, refuse
from ....study.arrays import Floats
from ....study.assets import Unit
from ....study.dynamics import MEASURES, METRICS, Fault
from ....study.errors import InputError, PlanWarning, Problem
from ....study.study import Study
from ...base import Check, Requirement
from ...needs import Needs, Network
from .simulation_check import RideThroughCheck

_CYCLES = 5  # from clearing the fault to opening the connection, by default
_MOST_MVAR = 0.6  # for each MVA of a unit that has no reactive limit
_MOST_DEVIATION_HZ = 15  # a larger limit was meant as a frequency, and not as a deviation
_MOST_VM_PU = 3
_LEAST_ISLAND_S, _MOST_DURATION_S = 0.5, 60
_SLOWER_F_HZ = 50  # for checking the times before the net's frequency is known
_MOST_NAMED = 8  # units in a warning


@dataclass(frozen=True, kw_only=True)
class RideThrough(Requirement):
    """Limits on frequency and voltage through an upstream fault and the islanding that follows.

    The fault, its clearing and the opening of all grid connections are simulated in the time
    domain, from every step. A step also fails if the island is not stable. A limit of None is left
    out. A converter trips outside the envelope that its `trip_` columns give, and the limits must
    then hold without it. `Plan.ride_through` and `Plan.trips` give the result.

    Parameters
    ----------
    rocof_hz_per_s : float or None, default 3.0
        The highest rate of change of frequency, in Hz/s, over any 0.1 s from the opening on.
    nadir_hz : float or None, default 0.4
        The largest deviation below `net.f_hz`, in Hz.
    zenith_hz : float or None, default 0.8
        The largest deviation above `net.f_hz`, in Hz.
    steady_hz : float or None, default 0.2
        The largest deviation after recovery, in Hz. That is the last tenth of the island's time.
    min_vm_pu : float or None, default 0.45
        The lowest voltage at a unit that is online, at any time, in per unit.
    max_vm_pu : float or None, default 1.2
        The highest such voltage, in per unit.
    min_recovery_vm_pu : float or None, default 0.9
        The lowest voltage at a unit after recovery, in per unit.
    max_recovery_vm_pu : float or None, default 1.1
        The highest such voltage, in per unit.
    max_recovery_loading_percent : float or None, default 110.0
        The highest current of a unit or branch at the end, in per cent of its rating or limit.
    fault_vm_pu : float, default 0.5
        The grid's voltage during the fault, in per unit. 0 is a bolted fault.
    fault_s : float, default 0.1
        How long the fault lasts, in seconds.
    open_after_s : float or None, default None
        The time from clearing to the opening of the connection, in seconds. None is five cycles.
    duration_s : float, default 5.0
        The time that is simulated from the fault on, in seconds. It must reach half a second beyond
        the opening, and be at most 60.

    Notes
    -----
    Source: Nakiganda (2022), section 8.3 for the method and section 8.4.1 for the default limits.
    The limit on loading and the depth of the dip are our own. docs/ride-through.md has the details.

    Examples
    --------
    >>> import pp_mgplan as mg
    >>> net = mg.load_case("mv30")
    >>> limits = mg.RideThrough(fault_vm_pu=0.7, duration_s=2)
    >>> plan = mg.run_plan(net, days=2, require=[limits])
    """

    rocof_hz_per_s: float | None = 3.0
    nadir_hz: float | None = 0.4
    zenith_hz: float | None = 0.8
    steady_hz: float | None = 0.2
    min_vm_pu: float | None = 0.45
    max_vm_pu: float | None = 1.2
    min_recovery_vm_pu: float | None = 0.9
    max_recovery_vm_pu: float | None = 1.1
    max_recovery_loading_percent: float | None = 110.0
    fault_vm_pu: float = 0.5
    fault_s: float = 0.1
    open_after_s: float | None = None
    duration_s: float = 5.0
    needs = Needs(network=Network.VOLTAGES, ac_only=True)

    def __post_init__(self) -> None:
        check_numbers(self, *METRICS, optional=True)
        check_numbers(self, "fault_vm_pu", "fault_s", zero=True)
        check_numbers(self, "open_after_s", optional=True, zero=True)
        check_numbers(self, "duration_s")
        for name in ("nadir_hz", "zenith_hz", "steady_hz"):
            if (getattr(self, name) or 0) > _MOST_DEVIATION_HZ:
                refuse(self, name, "it is a deviation from net.f_hz", "Give 0.4 for 49.6 Hz")
        for name in ("min_vm_pu", "min_recovery_vm_pu", "fault_vm_pu"):
            if (getattr(self, name) or 0) > 1:
                refuse(self, name, "it is above 1", "Give it in per unit")
        for name in ("max_vm_pu", "max_recovery_vm_pu"):
            if not 1 <= (getattr(self, name) or 1) <= _MOST_VM_PU:
                refuse(self, name, "it is not from 1 to 3", "Give it in per unit")
        shortest_s = self.fault(_SLOWER_F_HZ).opened_s + _LEAST_ISLAND_S
        if not shortest_s <= self.duration_s <= _MOST_DURATION_S:
            cause = "it must reach half a second beyond the opening, and be a minute at most"
            refuse(self, "duration_s", cause, "Give all times in seconds")

    def fault(self, f_hz: float) -> Fault:
        """The fault and its times, in a net of this nominal frequency."""
        later = _CYCLES / f_hz if self.open_after_s is None else self.open_after_s
        return Fault(self.fault_vm_pu, self.fault_s, self.fault_s + later, self.duration_s)

    def limits(self) -> Floats:
        """The limit of each measure, or NaN where there is none."""
        return np.array([getattr(self, measure.name) or math.nan for measure in MEASURES])

    def prepare(self, study: Study) -> Study:
        self.check_net(study)
        if not any(map(forms_grid, study.units)):
            remedy = "Offer a gen or a storage, or make an existing one dispatchable"
            refuse(self, None, "no unit can form a grid, so no island can exist", remedy)
        return replace(study, units=tuple(map(_bounded, study.units)))

    def check_net(self, study: Study) -> None:
        """Refuse what cannot be simulated."""
        if not study.connections:
            refuse(self, None, "no ext_grid is in service, so none can fail", "Leave it out")
        island = study.grid.islands(study.grid.closed(np.zeros(study.grid.branches, dtype=bool)))
        if len({island[grid.node] for grid in study.connections}) > 1:
            cause = "it follows one microgrid, but the ext_grids feed separate networks"
            refuse(self, None, cause, "Plan them separately")
        if any(unit.et == "xward" for unit in study.fixed_units):
            refuse(self, None, "an xward has no dynamic model", "Replace it by a gen and a load")
        _check_envelopes(study)
        if assumed := [
            unit.label
            for unit in study.sources
            if (unit.et == "gen" or not unit.support.prompt) and support_of(unit) != unit.support
        ]:
            text = "defaults stand in for inertia_h_s or droop_pu, on which ride-through depends."
            units = "; ".join(assumed[:_MOST_NAMED])
            warnings.warn(f"{units}: {text}", PlanWarning, stacklevel=2)

    def attach(self, master: Master) -> Sequence[Check]:
        return [RideThroughCheck(master, self.fault(master.study.f_hz), self.limits())]


def _check_envelopes(study: Study) -> None:
    """Refuse a threshold on frequency that does not suit the nominal frequency."""
    problems = [
        Problem(
            source.et,
            source.elements[0],
            protection.column,
            f"{threshold:g} Hz is not {'above' if protection.sign > 0 else 'below'} net.f_hz of "
            f"{study.f_hz:g} Hz by up to {_MOST_DEVIATION_HZ} Hz",
            f"Give the frequency itself, such as {study.f_hz + 1.5 * protection.sign:g}",
        )
        for source in study.sources
        for protection, threshold, _ in source.dynamics.envelope
        if protection.unit == "Hz"
        and not 0 < protection.sign * (threshold - study.f_hz) <= _MOST_DEVIATION_HZ
    ]
    if problems:
        raise InputError(problems)


def _bounded(unit: Unit) -> Unit:
    """The unit with finite reactive limits. Without them, the cuts could drive Q to any value."""
    reactive, most = unit.reactive, _MOST_MVAR * unit.dynamics.rating
    if min(reactive.apparent, reactive.per_mw_output) < math.inf:
        return unit
    low, high = (
        math.copysign(most, q) if math.isinf(q) else q for q in (reactive.lowest, reactive.highest)
    )
    return replace(unit, reactive=replace(reactive, lowest=low, highest=high))
