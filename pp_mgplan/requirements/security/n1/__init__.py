"""N-1 security: the plan survives the loss of any one element, at any step."""

from __future__ import annotations

from collections.abc import Sequence

from ....model.master import Master
from ....study.outages import Element
from ...base import Check, Requirement
from ...needs import Needs, Network
from ..under_errors.check import StressedStatesCheck, exposure
from .arguments import Settings
from .contingency_screening import OutageStatesCheck, ScreeningCheck
from .security_model import SecurityModel
from .sustained_outages import sustain_checks
from .under_errors import OutagesUnderErrors


class N1(Settings, Requirement):
    """N-1 security: survive the outage of any one unit, grid or branch, at every step.

    After an outage, the units that are online respond within their ramps. AC power flow checks each
    post-contingency state. The plan first loses as little load as any design can, and then
    minimises cost. `Plan.secure` and `Plan.contingencies` give the result.

    Parameters
    ----------
    units : bool, default True
        Whether each gen, sgen and storage unit can fail, existing or built.
    branches : bool, default True
        Whether each line, transformer, impedance and interlinking converter can fail. Of parallel
        circuits, one fails.
    grid : bool or None, default None
        Whether each external grid can fail. None means the same as `units`.
    exclude : sequence of (str, int), default ()
        Elements that never fail, such as ``[("line", 3)]``.
    outages : sequence of sequences of (str, int), default ()
        Further outages, each a list of elements that fail together, such as ``[[("line", 3),
        ("gen", 0)]]``.
    response_s : float, default 60.0
        In seconds. A unit moves as far as its ramp limits allow in this time.
    hold_h : float, default 0.25
        In hours. Storage must be able to hold its new output for this long.
    sustain_h : float or None, default None
        In hours, up to a month. If it is given, the load must be carried for this long with the
        element still out. Units that were off may start after `hold_h`.
    switching : bool, default False
        Whether normally open switches may close after an outage.
    min_vm_pu : float or None, default None
        In per unit. A wider lower voltage limit after an outage. None keeps the normal limit. The
        column `min_vm_pu_nminus1` of a bus comes first.
    max_vm_pu : float or None, default None
        In per unit. The same for the upper voltage limit.
    under_errors : bool, default False
        Whether each outage is survived under the forecast errors too, in the sense of the
        `ChanceConstraints`, `DistributionallyRobust` or `Robust` beside it. If False, outages are
        checked at the forecast, and one reserve may serve for both.

    Notes
    -----
    Sources: Chalil Madathil et al., equations (9a) to (9g), for the post-contingency states, and
    Mashayekh et al. (2018), section IV, for the reserve. docs/security.md has the details.

    Examples
    --------
    >>> import pp_mgplan as mg
    >>> net = mg.load_case("village")
    >>> security = mg.N1(branches=False, hold_h=0.5)
    >>> plan = mg.run_plan(net, days=2, require=[security])
    """

    needs = Needs(network=Network.VOLTAGES, outages=True)

    def attach(self, master: Master) -> Sequence[Check]:
        security = SecurityModel(master, self)
        security.add_up_front()
        checks = self._checks(security)
        if self.under_errors and (cover := master.error_cover):
            hours = self.response_s / 3600, self.sustain_h or 0
            exposed = exposure(self, master.study, cover, *hours)
            again = OutagesUnderErrors(security, self._checks, exposed, tuple(checks))
            checks += [StressedStatesCheck(again.stresses), again]
        return checks

    def _checks(self, security: SecurityModel) -> list[Check]:
        checks = [OutageStatesCheck(security), ScreeningCheck(security)]
        return checks + (sustain_checks(security, self.sustain_h) if self.sustain_h else [])

    def named_elements(self) -> Sequence[Element]:
        return [*self.exclude, *(member for outage in self.outages for member in outage)]
