"""N1(sustain_h=...): from any step, the load is carried that long with the element still out.

Such an outage is a sequence of states, as an island is, so it uses the same block. As with the
first response, losing as little load as any design can comes before cost.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ....milp.expression import LinearExpression, require_sums
from ....model.owners import owner_of
from ....study.arrays import Flags, Floats, Ints
from ....study.errors import Violation
from ....study.outages import Sustained
from ....study.size import check_size
from ....study.solution import Design
from ....study.timeline import LONG_RUN
from ...base import Check, SearchHints, Trial, Verdict
from ..islanding.island_block import IslandBlock, IslandTrajectory
from ..islanding.island_dispatch import dispatch_outages
from ..islanding.outage_rules import OutageRules, PreOutageState
from .arguments import Settings
from .contingencies import PostContingencyState
from .contingency_variables import ContingencyVariables
from .headroom import headroom_after, headroom_of
from .security_model import SecurityModel
from .sustained_simulation import Simulation, lost_mw

# How many starts of an outage the master gets at first. The worst few often secure the rest.
_FIRST_STARTS, _FIRST_ON_A_LONG_RUN = 3, 100
_AFTER_THE_RESPONSE = 0.01  # the weight of a MW that is lost later, against one lost at once
_STATES_A_TASK = 200
_LIGHTER = 4  # so many states of an outage are as large as one step of the master
# Seconds for each state and node of a simulated outage, and of one that the master may need.
_SIMULATED_S, _MODELLED_S, _OVERHEAD_NODES = 8e-6, 3e-4, 8


def sustain_checks(security: SecurityModel, hours: float) -> list[Check]:
    outages = [
        LastingOutage(security, outage_vars, hours) for outage_vars in security.all_outage_vars
    ]
    check_size(
        security.study, -(-security.study.timeline.steps_in(hours) // _LIGHTER), " with sustain_h"
    )
    return [SustainedStatesCheck(outages), SustainCheck(security, outages, hours)]


def sustained_rules(
    contingency: PostContingencyState, settings: Settings, hours: float
) -> OutageRules:
    study, hold_h = contingency.study, settings.hold_h
    step_ends = study.timeline.duration_h * np.arange(1, study.timeline.steps_in(hours))
    ends_h = np.unique(np.r_[step_ends, min(hold_h, hours), hours].round(9))
    return OutageRules(
        study=study,
        setting=f"within {hours:g} h {contingency.outage.setting}",
        ends_h=ends_h[ends_h > 0],
        start_h=hold_h,
        grid=contingency.topology.grid,
        connected=contingency.connected,
        fixed_lost=contingency.fixed_lost,
        price=np.zeros(len(study.loads)),
        critical=~contingency.unsuppliable & ~study.interruptible,
        shed_whole=np.zeros(len(study.loads), dtype=bool),
    )


def _left(security: SecurityModel, outage_vars: ContingencyVariables) -> PreOutageState:
    """Normal operation, less the units that are lost."""
    normal = PreOutageState.of(security.master)
    for k in outage_vars.contingency.stopped:
        normal.units[k] = security.envelopes.less_one(k)
    return replace(normal, offered=security.offers.free)


class LastingOutage:
    """One sustained outage, and those of its starts that the master has.

    For each start, beside the constraints of `IslandBlock`:

        sum over states k and critical loads l of hours[k] * shed[l, k] <= lost

    shed is the MW shed beyond a load's offer. lost is in MWh, and minimising it comes before cost.
    Source: our own.
    """

    def __init__(
        self, security: SecurityModel, outage_vars: ContingencyVariables, hours: float
    ) -> None:
        self.outage_vars, self._master = outage_vars, security.master
        self.rules = sustained_rules(outage_vars.contingency, security.settings, hours)
        self.normal, steps = _left(security, outage_vars), security.study.timeline.steps
        self.blocks: list[IslandBlock] = []
        self.trajectories: dict[IslandBlock, IslandTrajectory] = {}  # in the trial being examined
        self.modelled = np.zeros(len(steps), dtype=bool)
        if security.study.options.method == "extensive" and not security.under_errors:
            self.add(steps)

    def add(self, starts: Ints) -> None:
        builder, rules, topology = self._master.builder, self.rules, self.rules.open_topology
        built = {branch: self.outage_vars.choice(branch) for branch in topology.options.tolist()}
        block = IslandBlock(builder, rules, topology, starts, self.normal, built, rules.length)
        of_outage = builder.of(owner_of(self.outage_vars.contingency.outage))
        lost = LinearExpression.of(of_outage.variables("sustained_lost_load_mwh", starts, 0, 0))
        builder.program.set_priority(
            lost.columns,
            _AFTER_THE_RESPONSE * rules.study.timeline.weight_h[starts] / rules.ends_h[-1],
        )
        shed = block.shed_mwh(rules.critical.astype(float)), block.windows.outage
        sums = [shed, (lost * -1, np.arange(len(starts)))]
        require_sums(of_outage, "sustained_lost_load_definition", sums, upper=0)
        self.blocks.append(block)
        self.modelled[starts] = True


class SustainedStatesCheck(Check):
    """Corrects the starts that are in the master until they converge with AC power flow."""

    name = "sustained states"

    def __init__(self, outages: list[LastingOutage]) -> None:
        self._outages = outages

    def examine(self, trial: Trial) -> Verdict:
        changed, violations = False, list[Violation]()
        for outage in self._outages:
            contingency = outage.outage_vars.contingency
            # While commitment is relaxed, a fraction of a unit can fail, so a state says little.
            meaningful = trial.final or not contingency.outage.units
            outage.trajectories = {}
            for block in (
                outage.blocks if meaningful and contingency.happens(trial.solution.design) else ()
            ):
                design = outage.outage_vars.design(trial.solution.design, trial.x)
                outage.trajectories[block], of_block, corrected = block.compare(
                    trial.x, design, trial.tolerance
                )
                violations, changed = violations + of_block, changed or corrected
        return Verdict(changed, violations)

    def reopen(self) -> None:
        for block in (block for outage in self._outages for block in outage.blocks):
            block.network.reopen()

    def loosened(self) -> bool:
        return any(b.network.limits.loosened() for outage in self._outages for b in outage.blocks)


class SustainCheck(Check):
    """Tries a dispatch rule, then the optimal dispatch. Starts that fail both join the master."""

    name = "sustain"
    expensive = True

    def __init__(self, security: SecurityModel, outages: list[LastingOutage], hours: float) -> None:
        self._security, self._study = security, security.study
        self._outages, self._hours = outages, hours
        long = len(self._study.timeline) >= LONG_RUN
        self._first = _FIRST_ON_A_LONG_RUN if long else _FIRST_STARTS

    def examine(self, trial: Trial) -> Verdict:
        security, evidence, violations = self._security, Sustained(self._hours, {}), []
        offered = security.offers.shares(trial.x)
        headroom = headroom_of(self._study, security.settings, trial.solution, offered)
        for outage in (
            outage for outage in self._outages if outage.outage_vars in security.screened
        ):
            contingency = outage.outage_vars.contingency
            design, keeps_load, *_ = security.screened[outage.outage_vars]
            standing = design.count.copy()
            standing[list(contingency.stopped)] -= 1
            left, voltage = headroom_after(headroom, contingency), security.master.network.voltage
            simulation = Simulation(outage.rules, design, standing.clip(0), left, voltage, trial)
            short = simulation.shortfall(keeps_load)
            evidence.shed_mwh[contingency.outage] = _conceded(outage, offered, trial) * (short > 0)
            if len(
                failing := self._failing(outage, design, short * ~outage.modelled, offered, trial)
            ):
                outage.add(np.sort(failing))
                text = f"load is lost needlessly {outage.rules.setting}"
                name = contingency.outage.et, contingency.outage.element
                violations.append(Violation("outage", *name, int(failing[0]), 0.0, text))
        return Verdict(bool(violations), violations, evidence)

    def hints(self) -> SearchHints:
        if not self._outages:
            return SearchHints()
        states, nodes = self._outages[0].rules.length, self._study.grid.nodes
        seconds = _SIMULATED_S * nodes * len(self._outages)
        if any(unit.store for unit in self._study.units):
            seconds += _MODELLED_S * states * (nodes + _OVERHEAD_NODES)
        return SearchHints(seconds_a_step=seconds)

    def _failing(
        self, outage: LastingOutage, design: Design, short: Floats, offered: Floats, trial: Trial
    ) -> Ints:
        """The worst starts to add to the master; none if the optimal dispatch carries all."""
        candidates = np.argsort(-short, kind="stable")[: np.count_nonzero(short)]
        most = max(self._first, 2 * int(outage.modelled.sum()))
        first, rest = np.split(candidates, [_FIRST_STARTS])
        if self._fails_at_best(outage, design, first, offered, trial).any():
            return candidates[:most]
        if not trial.final:
            return first[:0]
        return rest[self._fails_at_best(outage, design, rest, offered, trial)][:most]

    def _fails_at_best(
        self, outage: LastingOutage, design: Design, starts: Ints, offered: Floats, trial: Trial
    ) -> Flags:
        if not len(starts):
            return np.zeros(0, dtype=bool)
        rules, normal = outage.rules, outage.normal.at(trial.x)
        each = max(_STATES_A_TASK // rules.length, 1)
        batches = np.split(starts, np.arange(each, len(starts), each))
        tasks = [(rules, design, normal, batch, trial.tolerance, trial.final) for batch in batches]
        fails = []
        for batch, trajectory in zip(
            batches, self._security.master.workers.solve(dispatch_outages, tasks), strict=True
        ):
            broken = ~trajectory.response.ac_feasible.reshape(len(batch), -1) & trial.final
            fails.append(
                (broken | (_lost(rules, batch, trajectory, offered, trial) > 0)).any(axis=1)
            )
        return np.concatenate(fails)


def _conceded(outage: LastingOutage, offered: Floats, trial: Trial) -> Floats:
    """By start, the MWh lost. In a trial that passes, only the master's starts lose any."""
    lost = np.zeros(len(outage.modelled))
    for block, trajectory in outage.trajectories.items():
        lost[block.starts] = (
            _lost(outage.rules, block.starts, trajectory, offered, trial) @ outage.rules.hours
        )
    return lost


def _lost(
    rules: OutageRules, starts: Ints, trajectory: IslandTrajectory, offered: Floats, trial: Trial
) -> Floats:
    """(starts, states): the MW of critical load that are lost."""
    steps = rules.steps(starts)
    by_state = lost_mw(rules, trajectory.response, offered[:, steps.ravel()], trial.tolerance)
    return by_state.reshape(steps.shape)
