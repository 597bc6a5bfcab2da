"""Computes the frequency response to every event at every step, and enforces its limits."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ....physics import frequency
from ....study.arrays import Floats
from ....study.errors import Violation
from ....study.outages import Excursion, Frequency, Limits, Outage
from ...base import Check, SearchHints, Trial, Verdict
from .events import Events
from .frequency_constraints import LimitMethod
from .frequency_support import Providers
from .lost_power import LostPower

_NAMES = ("the RoCoF is {:.4g} Hz/s", "the nadir is {:.4g} Hz", "the steady deviation is {:.4g} Hz")
_BINDING = 0.99  # of a limit


class FrequencyCheck(Check):
    name = "frequency"

    def __init__(
        self,
        events: Events,
        providers: Providers,
        lost: LostPower,
        limits: Limits,
        method: LimitMethod,
    ) -> None:
        self._events, self._providers, self._lost = events, providers, lost
        self._limits, self._method, self._study = limits, method, providers.master.study

    def hints(self) -> SearchHints:
        return SearchHints(heuristic_rows=self._method.heuristic_rows)

    def examine(self, trial: Trial) -> Verdict:
        changed, violations, excursions = False, list[Violation](), []
        worst, curve = 0.0, (np.zeros(1), np.zeros(1))
        events = self._events.of(trial)
        cuts = dict.fromkeys(event.cut for event in events if event.cut)
        fallen = {cut: self._lost.renew_losses(cut, trial) for cut in cuts}
        for event in events:
            # A loss within the tolerance of AC power flow is not an event.
            tolerance_mw = 2 * trial.tolerance * self._study.power_scale
            loss = (self._lost.measured(event, trial) - tolerance_mw).clip(0)
            if not loss.any():
                continue
            system = self._providers.system(event, trial.x)
            metrics = np.array(
                [m(system, loss) for m in (frequency.rocof, frequency.nadir, frequency.steady)]
            )
            shares = self._limits.shares(metrics)
            if len(steps := np.flatnonzero((shares > 1).any(axis=0))):
                changed |= self._method.enforce(
                    event, steps, system.at(steps), loss[steps], trial.x
                )
                violations += self._violations(event.outage, metrics, shares)
            elif event.cut:  # a limit may have bound only because the rows' losses were too high
                freed = event.sign * fallen[event.cut]
                bound = shares.max(axis=0) * (loss + freed) > _BINDING * loss
                changed |= bool((bound & (freed > tolerance_mw)).any())
            excursions.append(Excursion(event.outage, event.sign * loss, metrics))
            depth = np.where(np.isfinite(metrics[1]), metrics[1], 0)
            if trial.final and depth.max() > worst:
                worst, step = depth.max(), np.array([depth.argmax()])
                deepest = event, system, loss
        if worst and not changed:
            event, system, loss = deepest
            times, deviation = frequency.trajectory(system.at(step), loss[step])
            curve = times, -event.sign * deviation[:, 0]
        return Verdict(changed, violations, Frequency(self._limits, excursions, *curve))

    def _violations(self, outage: Outage, metrics: Floats, shares: Floats) -> Iterator[Violation]:
        for words, values, share in zip(_NAMES, metrics, shares, strict=True):
            if share[step := int(share.argmax())] > 1:
                text = words.format(values[step]) + ", beyond its limit"
                violation = Violation(
                    words.split(" is")[0], outage.et, outage.element, step, share[step], text
                )
                yield violation.within(outage.setting)
