"""Islanding(under_errors=True): the critical load is carried under the forecast errors too."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ....model.master import Master
from ....study.arrays import Ints
from ....study.outages import Response
from ...base import Check, Trial
from ..under_errors.check import Exposure, UnderErrorsCheck
from ..under_errors.worst_errors import Remains
from .catch_up import catch_up_steps
from .island_screening import Islands, IslandStatesCheck, ScreeningCheck


class IslandsUnderErrors(UnderErrorsCheck[None, Islands]):
    """Each step of an island has its worst errors, as if they lasted through the outage."""

    name = "islanding under errors"

    def __init__(
        self,
        islands: Islands,
        exposed: Exposure,
        forecast: Sequence[Check],
    ) -> None:
        super().__init__(islands.master, exposed, forecast)
        self._rules = islands.rules

    def _remains(self, trial: Trial) -> Mapping[None, Remains]:
        rules, design = self._rules, trial.solution.design
        always = np.ones(len(rules.study.timeline))
        capacity, counted = (
            np.outer(a, always) for a in (design.count * design.size_mw, rules.critical)
        )
        left = rules.fixed_lost, rules.connected
        return {None: Remains(rules.open_topology, design, capacity, counted, *left)}

    def _attach(self, stressed: Master) -> tuple[Islands, Sequence[Check]]:
        # The penalty counts at the forecast, so here all other load may be shed for nothing.
        rules = replace(self._rules, study=stressed.study, price=0 * self._rules.price)
        if rules.catch_up is not None:
            rules = replace(rules, catch_up=rules.catch_up & catch_up_steps(stressed.study))
        islands = Islands(stressed, rules, None)
        return islands, [IslandStatesCheck(islands), ScreeningCheck(islands)]

    def _watch(self, model: Islands, outages: Sequence[None]) -> None:
        """There is only one outage."""

    def _response(self, model: Islands, outage: None) -> tuple[Response, Ints] | None:
        steps = self._rules.steps(self._rules.study.timeline.steps).ravel()
        return (model.response, steps) if model.response else None
