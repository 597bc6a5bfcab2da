"""N1(under_errors=True): each outage is survived under the forecast errors too."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ....model.master import Master
from ....study.arrays import Floats, Ints
from ....study.outages import LostUnderErrors, Outage, Response, Security, Sustained
from ...base import Check, Trial, Verdict
from ..under_errors.check import Exposure, UnderErrorsCheck
from ..under_errors.worst_errors import Remains
from .contingency_variables import ContingencyVariables
from .security_model import SecurityModel


class OutagesUnderErrors(UnderErrorsCheck[ContingencyVariables, SecurityModel]):
    name = "N-1 under errors"

    def __init__(
        self,
        security: SecurityModel,
        checks_of: Callable[[SecurityModel], Sequence[Check]],
        exposed: Exposure,
        forecast: Sequence[Check],
    ) -> None:
        super().__init__(security.master, exposed, forecast)
        self._security, self._checks_of = security, checks_of

    def _remains(self, trial: Trial) -> Mapping[ContingencyVariables, Remains]:
        remains, lasting = {}, self._security.settings.sustain_h
        for outage_vars, (design, _, headroom, _) in self._security.screened.items():
            contingency = outage_vars.contingency
            remains[outage_vars] = Remains(
                contingency.topology,
                design,
                headroom.capacity,
                (1 - headroom.offered) * ~contingency.unsuppliable[:, None],
                contingency.fixed_lost,
                contingency.connected,
                None if lasting or self._stores(headroom.capacity) else headroom.high,
            )
        return remains

    def _stores(self, capacity_mw: Floats) -> bool:
        """Whether storage takes part, whose output depends on what errors leave of its charge."""
        units = self._security.study.units
        return any(unit.store and mw.any() for unit, mw in zip(units, capacity_mw, strict=True))

    def _attach(self, stressed: Master) -> tuple[SecurityModel, Sequence[Check]]:
        security = SecurityModel(stressed, self._security.settings, self._security)
        return security, self._checks_of(security)

    def _watch(self, model: SecurityModel, outages: Sequence[ContingencyVariables]) -> None:
        model.watched = [self._same(model, outage_vars) for outage_vars in outages]

    def _same(
        self, model: SecurityModel, outage_vars: ContingencyVariables
    ) -> ContingencyVariables:
        return model.all_outage_vars[self._security.all_outage_vars.index(outage_vars)]

    def _response(
        self, model: SecurityModel, outage: ContingencyVariables
    ) -> tuple[Response, Ints] | None:
        screened = model.screened.get(self._same(model, outage))
        return (screened.response, model.study.timeline.steps) if screened else None

    def _evidence(self, verdicts: Sequence[Verdict]) -> LostUnderErrors:
        study = self._security.study
        none = np.zeros(len(study.timeline))
        outages = [outage_vars.contingency.outage for outage_vars in self._security.screened]
        lost = LostUnderErrors(dict.fromkeys(outages, none), dict.fromkeys(outages, none), {})

        def note(by_outage: dict[Outage, Floats], outage: Outage, amount: Floats) -> None:
            by_outage[outage] = np.maximum(by_outage.get(outage, none), amount)

        for evidence in (verdict.evidence for verdict in verdicts):
            for own in evidence.survivals if isinstance(evidence, Security) else ():
                shed_mw = own.response.operation.unserved_mw[~study.interruptible].sum(axis=0)
                note(lost.shed_mw, own.outage, shed_mw)
                note(lost.forced_mw, own.outage, own.forced_mw)
            for outage, mwh in evidence.shed_mwh.items() if isinstance(evidence, Sustained) else ():
                note(lost.sustained_mwh, outage, mwh)
        return lost
