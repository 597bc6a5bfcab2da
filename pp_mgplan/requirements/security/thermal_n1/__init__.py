"""Critical heat and cooling are served through the outage of any one source or pipe."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

from ....model.master import Master
from ....study.arguments import check_numbers, is_integer_value, refuse
from ....study.outages import Element
from ....study.size import check_size
from ....study.study import Study
from ...base import Check, Requirement
from ...needs import Needs, Network
from .adequacy import check_adequacy
from .thermal_outages import can_fail, list_outages
from .thermal_screening import ModelledOutage, ThermalScreeningCheck, ThermalStatesCheck

_LIGHTER = 4  # so many states of an outage are as large as one step of the master
_MOST_HOURS = 24 * 31


@dataclass(frozen=True)
class ThermalN1(Requirement):
    """Critical heat and cooling are served if any one engine, converter, tank or pipe fails.

    The outage may begin at any step. A thermal load is critical if it has ``critical=True``, or if
    it has no `voll_per_mwh`. It is then not shed in normal operation either. An engine gives heat
    only as far as its electricity is used. A heat pump, electric boiler or chiller runs only on
    what the electric load leaves over. AC power flow checks both. `net.res_mg_thermal_outage` lists
    the outages.

    Parameters
    ----------
    hours : float, default 24.0
        How long the element is out, in hours, up to a month. A tank counts only with what it holds
        when the outage begins, and with what other sources put into it afterwards.
    start_h : float, default 0.25
        In hours. An engine that was off may run after this time, or after its `min_down_h` if that
        is longer. Converters and tanks respond at once.
    exclude : sequence of (str, int), default ()
        Elements that never fail, such as ``[("heat_pipe", 0)]``.

    Notes
    -----
    It does not secure electric load, and no line, battery or external grid fails. `N1` does that.
    Source: our own. Mashayekh et al. (2018) name thermal outages as future work. docs/heat.md has
    the details.

    Examples
    --------
    >>> import pp_mgplan as mg
    >>> net = mg.load_case("cigre_lv")
    >>> load = mg.create_heat_load(net, 2, 0.1, critical=True)
    >>> boiler = {"size_mw": 0.05, "capex_per_mw": 1e5, "cost_per_mwh": 90}
    >>> offered = mg.create_candidate_thermal_converters(net, 2, "boiler", count=4, **boiler)
    >>> plan = mg.run_plan(net, days=2, require=[mg.ThermalN1(hours=8)])
    >>> int((plan.builds.et == "thermal_converter").sum())
    3
    """

    hours: float = 24.0
    _: KW_ONLY
    start_h: float = 0.25
    exclude: Sequence[Element] = ()
    needs = Needs(network=Network.VOLTAGES, outages=True)
    _may_fail = False

    def __post_init__(self) -> None:
        check_numbers(self, "hours")
        check_numbers(self, "start_h", zero=True)
        if self.hours > _MOST_HOURS:
            refuse(self, "hours", "it is more than a month", "Plan without the element instead")
        listed = isinstance(self.exclude, Iterable) and not isinstance(self.exclude, str)
        named: list[Any] = list(self.exclude) if listed else [self.exclude]
        for entry in named:
            pair = isinstance(entry, list | tuple) and len(entry) == 2
            if not (pair and isinstance(entry[0], str) and is_integer_value(entry[1])):
                remedy = 'Write it as in [("heat_pipe", 0)]'
                refuse(self, "exclude", f"{entry!r} is not an element", remedy)
        object.__setattr__(self, "exclude", tuple(dict.fromkeys((et, int(k)) for et, k in named)))

    def named_elements(self) -> Sequence[Element]:
        return self.exclude

    def prepare(self, study: Study) -> Study:
        if not study.thermal_loads:
            refuse(self, None, "no heat or cooling load is in service", "Add one, or leave it out")
        if not any(load.critical for load in study.thermal_loads):
            cause = "no heat or cooling load is critical, because each has a voll_per_mwh"
            refuse(self, None, cause, "Set critical=True on those that must be served")
        elements = {(item.et, k) for item in can_fail(study) for k in item.elements}
        for et, element in (name for name in self.exclude if name not in elements):
            cause = f"{et} {element} is not in service, or is not among the elements that fail"
            refuse(self, "exclude", cause, "Name engines, thermal converters, tanks or pipes")
        if elements and elements <= set(self.exclude):
            refuse(self, "exclude", "it leaves no outage to study", "Exclude fewer elements")
        # Or a plan could build nothing that fails, and pay for never serving the critical load.
        loads = [
            replace(load, voll_per_mwh=None) if load.critical else load
            for load in study.thermal_loads
        ]
        return replace(study, thermal_loads=tuple(loads))

    def as_evaluated(self) -> Requirement:
        return _Evaluated(self.hours, start_h=self.start_h, exclude=self.exclude)

    def attach(self, master: Master) -> Sequence[Check]:
        study = master.study
        copies = -(-study.timeline.steps_in(self.hours) // _LIGHTER)
        check_size(study, copies, " with its thermal outages")
        listed = list(list_outages(master, self.hours, self.start_h, self.exclude))
        if not self._may_fail:
            check_adequacy(master, listed)
        outages = [ModelledOutage(master, outage, self._may_fail) for outage in listed]
        return [ThermalStatesCheck(outages), ThermalScreeningCheck(master, outages, self.hours)]


class _Evaluated(ThermalN1):
    """On a given design, the critical load that is lost is a result and not an error."""

    _may_fail = True
