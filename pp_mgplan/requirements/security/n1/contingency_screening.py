"""Contingency screening: every outage at every step, under AC power flow."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, islice

import numpy as np

from ....physics.response import Headroom, energised_nodes
from ....study.arrays import Flags, Floats, Ints
from ....study.errors import Violation
from ....study.outages import ContingencyResult, Response, Security
from ....study.solution import Design
from ....study.timeline import LONG_RUN
from ...base import Check, SearchHints, Trial, Verdict
from .contingency_variables import ContingencyVariables
from .corrective_redispatch import best_response
from .headroom import headroom_after, headroom_of
from .response_cache import Responses
from .security_model import Screened, SecurityModel

# With more fixed units than the first number, only the largest few are screened at first.
_MANY_FIXED_UNITS, _LARGEST_FEW = 12, 2
_SECONDS_A_NODE = 8e-6  # for each outage and step
# How many states of an outage the master gets at first. The worst few often secure the rest.
_FIRST_STATES, _FIRST_STATES_ON_A_LONG_RUN = 3, 400
_LOSS_ALLOWANCE = 1.1  # times the network's losses, by which lost load may exceed the master's
_SHEDDING_SEVERITY = 2  # ranks a step that loses load above one that only violates a limit


class OutageStatesCheck(Check):
    """Corrects the master's post-contingency states until they converge with AC power flow."""

    name = "outage states"

    def __init__(self, security: SecurityModel) -> None:
        self._security = security

    def examine(self, trial: Trial) -> Verdict:
        security, changed = self._security, False
        violations: list[Violation] = []
        security.responses = {}
        for outage_vars, blocks in security.blocks.items():
            fractional = outage_vars.contingency.outage.units and not trial.final
            if (
                not blocks
                or fractional
                or not outage_vars.contingency.happens(trial.solution.design)
            ):
                continue
            online = trial.solution.operation.online.copy()
            online[list(outage_vars.contingency.stopped)] -= 1
            design = outage_vars.design(trial.solution.design, trial.x)
            for block in blocks:
                states = online[:, block.steps].clip(0)
                response, of_block, corrected = block.compare(
                    trial.x, design, states, trial.tolerance
                )
                security.responses[block] = response
                violations, changed = violations + of_block, changed or corrected
        return Verdict(changed, violations)

    def reopen(self) -> None:
        for block in chain(*self._security.blocks.values()):
            block.network.reopen()

    def loosened(self) -> bool:
        return any(b.network.limits.loosened() for b in chain(*self._security.blocks.values()))


@dataclass(eq=False)
class _Case:
    """One outage in one trial."""

    outage_vars: ContingencyVariables
    design: Design
    headroom: Headroom
    response: Response
    conceded: Floats  # by step: the MW that no design can save
    modelled: Flags  # by step: the master has the post-contingency state
    tolerance: float
    already_violated: Flags  # by step: a relaxed solution violates a limit before the outage

    def fill(self, steps: Ints, better: Response) -> None:
        self.response.fill(steps, better)
        vars(self).pop("excess", None)

    @cached_property
    def excess(self) -> Floats:
        """By step: the MW lost beyond what is offered, unsuppliable or conceded."""
        # Where some load is lost anyway, the master knows how much only up to the losses.
        losses = _LOSS_ALLOWANCE * np.abs(self.response.loss.real.sum(axis=0)) * (self.conceded > 0)
        return self._lost_mw() - self.conceded - losses

    @property
    def keeps_load(self) -> Flags:
        return self._lost_mw() <= 0

    def _lost_mw(self) -> Floats:
        contingency, shed = self.outage_vars.contingency, self.response.operation.shed
        counted = (shed - self.headroom.offered).clip(0) * ~contingency.unsuppliable[:, None]
        lost = (counted * self.headroom.demand.real.clip(0)).sum(axis=0)
        return lost - 2 * self.tolerance * contingency.study.power_scale

    @property
    def failing(self) -> Flags:
        return (
            (self.excess > 0) | ~(self.response.ac_feasible | self.already_violated)
        ) & ~self.modelled

    def worst(self, count: int) -> Ints:
        """The `count` failing steps that lose the most load, or else have the highest load."""
        study, steps = self.outage_vars.contingency.study, np.flatnonzero(self.failing)
        load = study.total_load_mw[steps] / study.power_scale
        severity = np.where(
            self.excess[steps] > 0,
            _SHEDDING_SEVERITY + self.excess[steps] / study.power_scale,
            load,
        )
        return np.sort(steps[np.argsort(-severity, kind="stable")[:count]])


class ScreeningCheck(Check):
    """Screens all contingencies, and adds to the master what is needed to secure them.

    1. The proportional response, in which units help by their headroom, goes through AC power flow.
    2. A part of the network that lacks capacity gets reserve rows.
    3. Any other failure gets a corrective redispatch. If that fails too, the post-contingency state
    joins the master.

    Source: constraint generation. With method="scenario" it is algorithm 1 of Chalil Madathil et
    al.; the three stages are our own.
    """

    name = "N-1"
    expensive = True

    def __init__(self, security: SecurityModel) -> None:
        self._security, self._study = security, security.study
        # The outages whose reserve rows have been raised by the network's losses at least once.
        self._covered: set[ContingencyVariables] = set()
        self._responses = Responses(security.master)
        self._long = len(self._study.timeline) >= LONG_RUN

    def examine(self, trial: Trial) -> Verdict:
        security = self._security
        headroom = headroom_of(
            self._study, security.settings, trial.solution, security.offers.shares(trial.x)
        )
        possible = [
            variables
            for variables in security.watched
            if variables.contingency.happens(trial.solution.design)
        ]
        largest, minor = self._minor(possible)
        cases = self._screen(
            [variables for variables in possible if variables not in minor],
            trial,
            headroom,
            headroom,
        )
        changed = self._extend_master(list(cases.values()), trial, len(cases))
        if minor and trial.final and not changed:
            more = self._screen(minor, trial, headroom, _following(headroom, cases[largest[0]]))
            changed = self._extend_master(list(more.values()), trial, _LARGEST_FEW)
            cases |= more
        ordered = [cases[outage_vars] for outage_vars in possible if outage_vars in cases]
        security.screened = {
            case.outage_vars: Screened(case.design, case.keeps_load, case.headroom, case.response)
            for case in ordered
        }
        for case in ordered:
            passed = (case.excess <= 0) & case.response.ac_feasible & ~case.modelled
            self._responses.keep(case.outage_vars.contingency, case.design, case.response, passed)
        violations = [_violation(c) for c in ordered if c.failing.any()] if changed else []
        if trial.final and len(ordered) < len(possible):
            text = "some outages were not reached"
            violations.append(Violation("unchecked", "net", None, None, 0.0, text))
        evidence = Security(tuple(self._survival(case) for case in ordered))
        return Verdict(changed, violations, evidence, costs=security.offers.costs(trial.x))

    def hints(self) -> SearchHints:
        all_outage_vars = self._security.all_outage_vars
        switches = [
            column for outage_vars in all_outage_vars for column in outage_vars.switches.values()
        ]
        seconds = _SECONDS_A_NODE * self._study.grid.nodes * len(all_outage_vars)
        return SearchHints(
            topology_columns=switches, outages=len(all_outage_vars), seconds_a_step=seconds
        )

    def reopen(self) -> None:
        self._security.reserves.reopen()

    def _minor(
        self, possible: list[ContingencyVariables]
    ) -> tuple[list[ContingencyVariables], list[ContingencyVariables]]:
        """Split the outages of many fixed units into the largest and the rest.

        The rest tend to fail as the largest do, so they wait until the largest are secure.
        """
        size = np.abs(self._study.fixed_output).max(axis=1)
        alone = [
            (variables, variables.contingency.outage)
            for variables in possible
            if len(variables.contingency.outage.members) == 1
        ]
        sizes = {
            variables: size[outage.fixed_units[0]]
            for variables, outage in alone
            if outage.fixed_units
        }
        ranked = sorted(sizes, key=lambda outage_vars: -sizes[outage_vars])
        if len(ranked) <= _MANY_FIXED_UNITS or self._study.options.method in (
            "scenario",
            "extensive",
        ):
            return ranked, []
        return ranked[:_LARGEST_FEW], ranked[_LARGEST_FEW:]

    def _screen(
        self,
        all_outage_vars: list[ContingencyVariables],
        trial: Trial,
        headroom: Headroom,
        start: Headroom,
    ) -> dict[ContingencyVariables, _Case]:
        """The proportional responses, in which the units move on from `start`."""
        work = [
            (outage_vars.contingency, self._design(outage_vars, trial, headroom))
            for outage_vars in all_outage_vars
        ]
        responses = self._responses.to(work, headroom, start, trial.tolerance)
        return {
            outage_vars: self._case(outage_vars, design, response, trial, headroom)
            for outage_vars, (_, design), response in zip(
                all_outage_vars, work, responses, strict=True
            )
        }

    def _extend_master(self, cases: list[_Case], trial: Trial, most: int) -> bool:
        """Add rows, or the states of up to `most` outages. Returns whether the master changed."""
        security, scenario = self._security, self._study.options.method == "scenario"
        if not scenario and any([self._add_reserve(case, trial) for case in cases]):  # noqa: C419
            return True
        # While commitment is relaxed, a fraction of a unit can fail or respond, so a post-
        # contingency state says little.
        integer = trial.final or not any(unit.committed for unit in self._study.units)
        meaningful = (
            case for case in cases if integer or case.outage_vars.contingency.outage.branches
        )
        failing = list(
            islice((c for c in meaningful if not self._redispatch(c, trial.final)), most)
        )
        if scenario and failing:  # algorithm 1 of Chalil Madathil et al.
            worst = max(failing, key=lambda case: case.excess.clip(0).sum())
            security.add_states(worst.outage_vars, self._study.timeline.steps)
        for case in () if scenario else failing:
            count = max(
                _FIRST_STATES_ON_A_LONG_RUN if self._long and trial.final else _FIRST_STATES,
                2 * int(case.modelled.sum()),
            )
            security.add_states(case.outage_vars, case.worst(count))
        return bool(failing)

    def _design(self, outage_vars: ContingencyVariables, trial: Trial, before: Headroom) -> Design:
        design = outage_vars.design(trial.solution.design, trial.x)
        if self._security.settings.switching and not outage_vars.switches:
            return self._restored(
                outage_vars, design, headroom_after(before, outage_vars.contingency)
            )
        return design

    def _case(
        self,
        outage_vars: ContingencyVariables,
        design: Design,
        response: Response,
        trial: Trial,
        before: Headroom,
    ) -> _Case:
        headroom = headroom_after(before, outage_vars.contingency)
        case = _Case(
            outage_vars,
            design,
            headroom,
            response,
            outage_vars.conceded(),
            self._security.modelled(outage_vars),
            trial.tolerance,
            self._security.master.network.broken & (not trial.final),
        )
        passes = (case.excess <= 0) & response.ac_feasible
        # Use the master's own response where the proportional one fails.
        for block in self._security.blocks[outage_vars]:
            if block in self._security.responses:
                needed = np.flatnonzero(~passes[block.steps])
                case.fill(block.steps[needed], self._security.responses[block].at(needed))
        return case

    def _restored(
        self, outage_vars: ContingencyVariables, design: Design, headroom: Headroom
    ) -> Design:
        """Close all switches, then reopen each one that energises no further load."""
        topology, study = outage_vars.contingency.topology, self._study
        nodes, grid = [load.node for load in study.loads], topology.grid

        def energised_load(built: Flags) -> float:
            island = grid.islands(grid.closed(built))
            return float(
                (
                    energised_nodes(study, topology, island, headroom)[island[nodes]]
                    * abs(headroom.demand)
                ).sum()
            )

        built = design.built | grid.normally_open
        if (most := energised_load(built)) <= energised_load(design.built):
            return design
        for branch in np.flatnonzero(grid.normally_open):
            built[branch] = False
            built[branch] = energised_load(built) < most
        return replace(design, built=built)

    def _add_reserve(self, case: _Case, trial: Trial) -> bool:
        """Add reserve rows for each island that is short, and raise existing rows by its losses.

        Returns whether the master changed.
        """
        outage_vars, security = case.outage_vars, self._security
        contingency = outage_vars.contingency
        topology, response = contingency.topology, case.response
        island = topology.grid.islands(topology.grid.closed(case.design.built))[
            topology.reference_nodes
        ]
        short = (response.operation.shed > case.headroom.offered) & (case.headroom.demand.real > 0)
        short &= (case.excess > 0) & ~contingency.unsuppliable[:, None]
        # An area with no load and no source online counts with the rest of its zone. The parts are
        # then the same as those whose rows were added up front.
        nodes = [
            u.node
            for u, on in zip(self._study.units, case.headroom.online, strict=True)
            if on.any()
        ]
        nodes += self._study.source_nodes[len(self._study.units) :]
        empty = ~np.isin(island, island[[*contingency.load_area, *topology.area[nodes]]])
        added, raised, failing = False, False, np.flatnonzero(case.failing)
        for label in np.unique(island[contingency.load_area]):
            inside = island == label
            areas = np.flatnonzero(inside | (empty & np.isin(topology.zone, topology.zone[inside])))
            steps = np.flatnonzero(short[inside[contingency.load_area]].any(axis=0))
            wanted = self._study.timeline.steps if self._long or security.under_errors else steps
            new = bool(len(steps)) and security.reserves.add(outage_vars, areas, wanted)
            if len(failing) and not new:
                new = security.reserves.add_apparent(outage_vars, areas, failing, trial.x)
            added |= new
            if self._study.hybrid:  # converters' losses depend too much on the design
                continue
            loss = response.loss[inside].sum(axis=0) - self._fixed_consumption(case, inside)
            energised = (
                ~response.deenergised[inside[contingency.load_area]].any(axis=0)
                & response.within_limits
            )
            every = np.flatnonzero(energised & (case.conceded == 0))
            security.reserves.note_losses(outage_vars, areas, every, loss[every])
            # Raise the rows of all steps, or another step would fail in the next round.
            if len(failing) or len(steps) or outage_vars not in self._covered:
                raised |= bool(
                    security.reserves.cover_losses(outage_vars, areas)[np.r_[steps, failing]].any()
                )
        self._covered.add(outage_vars)
        return added or raised

    def _fixed_consumption(self, case: _Case, inside: Flags) -> Floats:
        here = inside[
            case.outage_vars.contingency.topology.area[[u.node for u in self._study.fixed_units]]
        ]
        return case.headroom.fixed_power[here].real.clip(None, 0).sum(axis=0)

    def _redispatch(self, case: _Case, thorough: bool) -> bool:
        """Try a corrective redispatch, worst steps first. Returns whether all steps now pass."""
        for count in (_FIRST_STATES, len(self._study.timeline))[: 1 + thorough]:
            if not len(steps := case.worst(count)):
                break
            better = best_response(
                case.outage_vars.contingency, case.design, case.headroom, steps, case.tolerance
            )
            if better is not None:
                case.fill(steps, better)
            if case.failing[steps].any():
                return False
        return True

    def _survival(self, case: _Case) -> ContingencyResult:
        study, headroom = self._study, case.headroom
        spare = [
            c.max_p_mw - headroom.exchange[k].real
            for k, c in enumerate(study.connections)
            if headroom.connected[k]
        ]
        reserve = (headroom.high - headroom.power.real).sum(axis=0) + sum(spare)
        reserve += headroom.demand[study.interruptible].real.sum(axis=0)
        closed = np.flatnonzero(case.design.built & study.grid.normally_open)
        unpaid = (case.response.operation.shed - headroom.offered).clip(0)
        forced = (unpaid * headroom.demand.real.clip(0)).sum(axis=0)
        return ContingencyResult(
            case.outage_vars.contingency.outage, closed, case.response, forced, reserve
        )


def _following(headroom: Headroom, case: _Case) -> Headroom:
    """The headroom with the units at their output after that outage, which they can reach."""
    after, lost = case.response.operation, case.outage_vars.contingency.fixed_lost[:, None]
    fixed_power = np.where(
        lost | ~case.response.ac_feasible, headroom.fixed_power, after.fixed_power
    )
    power = np.where(case.response.ac_feasible, after.power, headroom.power)
    return replace(headroom, power=power, fixed_power=fixed_power)


def _violation(case: _Case) -> Violation:
    outage, step = case.outage_vars.contingency.outage, int(case.worst(1)[0])
    lost_mw = max(case.excess[step], 0)
    text = f"{lost_mw:.4g} MW are lost needlessly" if lost_mw else "no response keeps the limits"
    return Violation("outage", outage.et, outage.element, step, lost_mw, text).within(
        outage.setting
    )
