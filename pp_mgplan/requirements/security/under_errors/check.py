"""Runs a requirement's checks again under the errors that are worst for each outage."""

from __future__ import annotations

from abc import abstractmethod
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from ....model.error_cover import ErrorCover
from ....model.master import Master
from ....study.arguments import refuse
from ....study.arrays import Floats, Ints
from ....study.errors import Violation
from ....study.outages import Response
from ....study.study import Study
from ...base import Check, Requirement, SearchHints, Trial, Verdict
from .stressed_operation import StressedOperation
from .worst_errors import Remains, Strain, Strains

SETTING = "with forecast errors"
# The errors of a stress lie this share beyond a smooth error set, so that they also serve for
# gradients nearby. It is a share of the gap, within these bounds.
_MARGIN_PER_GAP, _LEAST_MARGIN, _MOST_MARGIN = 0.3, 1e-4, 3e-3
_ROUNDING = 1e-9  # of a strain
_CHECKED_AGAIN = 2  # roughly how many times each outage is

Key = TypeVar("Key", bound=Hashable)  # of an outage
Model = TypeVar("Model")  # what a requirement adds to a master


@dataclass(frozen=True, eq=False)
class Stress(Generic[Model]):
    """One value of the errors at each step, with the requirement attached under them."""

    operation: StressedOperation
    model: Model
    checks: Sequence[Check]


class Exposure(NamedTuple):
    """How the errors bear on a requirement's outages."""

    cover: ErrorCover
    followed: Sequence[int]  # the units whose output before an outage limits their response


def exposure(
    requirement: Requirement,
    study: Study,
    cover: ErrorCover,
    response_h: float,
    lasting_h: float,
    fuel_is_limited: bool = False,
) -> Exposure:
    """For outages that units answer within `response_h`, and that are followed for `lasting_h`."""
    daily = [unit.max_mwh_per_day < np.inf for unit in study.units]
    followed = [
        k
        for k, unit in enumerate(study.units)
        if (unit.ramp.slowest < np.inf and unit.ramp.slowest * response_h < unit.full_range)
        or (lasting_h and daily[k])
    ]
    if followed and (why := cover.unknown_output()):
        label = study.units[followed[0]].label
        cause = f"the ramp or daily energy of {label} limits its response, but {why}"
        remedy = "Use ChanceConstraints, or DistributionallyRobust without memory"
        refuse(requirement, "under_errors", cause, remedy)
    step_h = study.timeline.duration_h
    slow = [unit for unit in study.units if unit.ramp.slowest * step_h < unit.full_range]
    if slow and lasting_h > step_h:  # errors that last are then not the worst
        cause = f"{slow[0].label} ramps too slowly to follow errors that change during an outage"
        remedy = "Study an outage of one step, clear that ramp limit, or use scenarios"
        refuse(requirement, "under_errors", cause, remedy)
    cover.count_on()
    # Power and energy run short for different errors, once the errors of earlier steps have used
    # energy: in the outage, or before it where no grid takes them all.
    limited = fuel_is_limited or any(daily) or any(unit.store for unit in study.units)
    unlimited = [grid.max_p_mw == np.inf == -grid.min_p_mw for grid in study.connections]
    if limited and (lasting_h > step_h or not any(unlimited)):
        cover = cover.for_two_limits()
    return Exposure(cover, followed)


class UnderErrorsCheck(Check, Generic[Key, Model]):
    """Finds the worst errors for each outage, and checks the outage under them.

    The errors for which an outage can be survived form a convex set, in the linear model. So it is
    survived on the whole error set if it is survived at the worst point for each limit. The
    balances of power come first. Their states then show which limits of the network are near.

    A point that no earlier stress stands for becomes a new one. Source: constraint generation, with
    the errors as the scenarios. Its use for outages is our own.
    """

    expensive = True

    def __init__(self, master: Master, exposed: Exposure, forecast: Sequence[Check]) -> None:
        """`forecast` are the requirement's checks at the forecast, which must run first."""
        self._master, (self._cover, self._followed) = master, exposed
        self._forecast, self.stresses = forecast, list[Stress[Model]]()
        margin = _MARGIN_PER_GAP * master.study.options.gap
        self._margin = float(np.clip(margin, _LEAST_MARGIN, _MOST_MARGIN))

    @abstractmethod
    def _remains(self, trial: Trial) -> Mapping[Key, Remains]:
        """What each outage that can happen in this trial leaves."""

    @abstractmethod
    def _attach(self, stressed: Master) -> tuple[Model, Sequence[Check]]:
        """Attach the requirement to normal operation under some errors."""

    @abstractmethod
    def _watch(self, model: Model, outages: Sequence[Key]) -> None:
        """Have the checks of `model` examine only these outages."""

    @abstractmethod
    def _response(self, model: Model, outage: Key) -> tuple[Response, Ints] | None:
        """The states that its checks have just found, with their steps."""

    def _evidence(self, verdicts: Sequence[Verdict]) -> object:
        return None

    def examine(self, trial: Trial) -> Verdict:
        responses, error_set = self._responses(trial), self._cover.error_set
        strains = {
            outage: Strains(error_set, remains, responses)
            for outage, remains in self._remains(trial).items()
        }
        current = [s for s in self.stresses if s.operation.is_current(trial, self._margin)]
        chosen = {k: self._choose(own.of_balances(), current, trial) for k, own in strains.items()}
        verdicts = self._run(chosen, trial)
        if not any(verdict.changed for verdict in verdicts):
            for outage, stresses in chosen.items():
                of_network: Iterable[Strain] = ()
                if stresses and (states := self._response(stresses[0].model, outage)):
                    voltage, errors = self._master.network.voltage, stresses[0].operation.errors
                    of_network = strains[outage].of_network(*states, voltage, errors)
                chosen[outage] = self._choose(of_network, current, trial, stresses)
            verdicts += self._run(chosen, trial)
        return _merged(verdicts, self._evidence(verdicts))

    def _responses(self, trial: Trial) -> dict[int, Floats]:
        """For each followed unit: the (sources, steps) MW by which it answers a unit of error."""
        if not self._followed:
            return {}
        count, steps = self._cover.error_set.up.shape
        moves = [
            self._cover.moves(np.outer(source, np.ones(steps)), trial.x, trial.solution)
            for source in np.eye(count)
        ]
        return {k: np.array([own[k].values(trial.x) for own in moves]) for k in self._followed}

    def _choose(
        self,
        strains: Iterable[Strain],
        current: list[Stress[Model]],
        trial: Trial,
        done: Sequence[Stress[Model]] = (),
    ) -> list[Stress[Model]]:
        """The stresses that cover these strains, beside those `done`. New ones join `current`."""
        chosen: list[Stress[Model]] = []
        for strain in strains:
            worst = self._cover.error_set.worst_at_each_step(strain.gradient)
            needed = (strain.gradient * worst).sum(axis=0)
            covering = []
            for stress in (s for s in current if s.operation.surplus == strain.surplus):
                reached = (strain.gradient * stress.operation.errors).sum(axis=0)
                if (reached >= needed * (1 - _ROUNDING))[strain.steps].all():
                    covering.append((stress in [*done, *chosen], reached.sum(), stress))
            if covering:
                stress = max(covering, key=lambda entry: entry[:2])[2]
            else:
                current.append(stress := self._add(strain, trial))
            chosen += [stress] * (stress not in [*done, *chosen])
        return chosen

    def _add(self, strain: Strain, trial: Trial) -> Stress[Model]:
        errors = self._cover.error_set.worst_at_each_step(strain.gradient, self._margin)
        operation = StressedOperation(
            self._master, self._cover, errors, strain.surplus, self._followed, trial
        )
        self.stresses.append(Stress(operation, *self._attach(operation.master)))
        return self.stresses[-1]

    def _run(self, chosen: Mapping[Key, Sequence[Stress[Model]]], trial: Trial) -> list[Verdict]:
        outages: dict[Stress[Model], list[Key]] = defaultdict(list)
        for outage, stresses in chosen.items():
            for stress in stresses:
                outages[stress].append(outage)
        verdicts = []
        for stress, own in outages.items():
            self._watch(stress.model, own)
            # Stresses and their checks add variables, of which this trial has no values.
            x = self._master.program.padded(trial.x)
            stressed = stress.operation.trial(replace(trial, x=x))
            for check in (check for check in stress.checks if check.expensive):
                verdicts.append(check.examine(stressed))
                if verdicts[-1].changed:
                    break
        return verdicts

    def hints(self) -> SearchHints:
        seconds = sum(check.hints().seconds_a_step for check in self._forecast)
        checks = [check for stress in self.stresses for check in stress.checks]
        integers = [column for check in checks for column in check.hints().integer_columns]
        return SearchHints(
            integer_columns=integers, growth=1, seconds_a_step=_CHECKED_AGAIN * seconds
        )

    def reopen(self) -> None:
        for check in (check for stress in self.stresses for check in stress.checks):
            check.reopen()

    def loosened(self) -> bool:
        return any(check.loosened() for stress in self.stresses for check in stress.checks)


class StressedStatesCheck(Check):
    """Corrects the master's states under errors until they converge with AC power flow."""

    name = "states under errors"

    def __init__(self, stresses: Sequence[Stress[Model]]) -> None:
        self._stresses = stresses

    def examine(self, trial: Trial) -> Verdict:
        verdicts = []
        for stress in self._stresses:
            stressed = stress.operation.trial(trial)
            verdicts += [check.examine(stressed) for check in stress.checks if not check.expensive]
        return _merged(verdicts, None)


def _merged(verdicts: Sequence[Verdict], evidence: object) -> Verdict:
    """Costs are left out, because they count at the forecast."""
    violations: list[Violation] = [v.within(SETTING) for own in verdicts for v in own.violations]
    return Verdict(any(verdict.changed for verdict in verdicts), violations, evidence)
