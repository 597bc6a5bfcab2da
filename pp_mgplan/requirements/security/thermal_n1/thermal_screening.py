"""Each thermal outage from every step. The starts that fail join the master.

Source: column-and-constraint generation.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ....milp.expression import LinearExpression, require_sums
from ....milp.program import Soft
from ....model.master import Master
from ....study.arrays import Floats, Ints
from ....study.errors import Violation
from ....study.thermal import ThermalSecurity
from ....study.timeline import LONG_RUN
from ...base import Check, SearchHints, Trial, Verdict
from .outage_block import OutageBlock
from .thermal_dispatch import Dispatcher, counted
from .thermal_outages import LOST, ThermalOutage, uses_electricity

# How many starts of an outage the master gets at first. The worst few often secure the rest.
_FIRST_STARTS, _FIRST_ON_A_LONG_RUN = 2, 10
_LOST_WEIGHT = 0.05  # in a diagnosis, for each typical power that is lost for the whole outage
_AFTER_ELECTRIC_LOAD = 0.01  # the priority of lost heat, against the load that N1 loses
# Seconds for each state of an outage: without a network, and for each node of one.
_THERMAL_S, _SECONDS_A_NODE, _OVERHEAD_NODES = 2e-4, 3e-4, 8


class ModelledOutage:
    """One outage, and those of its starts that the master has. For each, beside an `OutageBlock`:

        sum over states k of hours[k] * critical load lost[k] <= 0

    If the design `may_fail`, the right side is a variable, and minimising it comes before cost.
    """

    def __init__(self, master: Master, outage: ThermalOutage, may_fail: bool) -> None:
        self._master, self.outage, self.may_fail = master, outage, may_fail
        self.blocks: list[OutageBlock] = []
        self.modelled = np.zeros(len(master.study.timeline), dtype=bool)
        if master.study.options.method == "extensive":
            self.add(master.study.timeline.steps)

    def add(self, starts: Ints) -> None:
        master, rules, name = self._master, self.outage.rules, self.outage.name
        study, hours, builder = master.study, rules.ends_h[-1], master.builder.of(name)
        topology = rules.open_topology if uses_electricity(study) else None
        block = OutageBlock(master.builder, self.outage, starts, topology, master.built)
        sums = [(block.lost_mw * block.windows.hours, block.windows.outage)]
        if self.may_fail:
            lost = LinearExpression.of(builder.variables("thermal_lost_mwh", starts, 0, 0))
            weight = _AFTER_ELECTRIC_LOAD * study.timeline.weight_h[starts] / hours
            master.program.set_priority(lost.columns, weight)
            sums.append((lost * -1, np.arange(len(starts))))
        soft = Soft(
            _LOST_WEIGHT / (study.power_scale * hours),
            lambda row, mwh: self.violation(int(starts[row]), mwh),
        )
        require_sums(builder, "thermal_critical_load", sums, upper=0, soft=soft)
        self.blocks.append(block)
        self.modelled[starts] = True

    def violation(self, start: int, mwh: float) -> Violation:
        text = f"{mwh:.4g} MWh of {LOST}" if mwh else "no dispatch keeps the electrical limits"
        return self.outage.violation(start, mwh, text)

    def lost_mwh(self, trial: Trial) -> Floats:
        """By start, in the master's own dispatch."""
        lost = np.zeros(len(self.modelled))
        for block in self.blocks:
            mw = counted(block.lost_mw.values(trial.x), self.outage, trial.tolerance)
            lost[block.starts] = block.by_start(mw)
        return lost


class ThermalStatesCheck(Check):
    """Corrects the starts that are in the master until they converge with AC power flow."""

    name = "thermal outage states"

    def __init__(self, outages: list[ModelledOutage]) -> None:
        self._outages = outages

    def examine(self, trial: Trial) -> Verdict:
        changed, violations, design = False, list[Violation](), trial.solution.design
        for own in self._outages:
            # While commitment is relaxed, a fraction of an engine can fail, so a state says little.
            meaningful = trial.final or not own.outage.of_engine
            for block in own.blocks if meaningful and own.outage.standing(design) else ():
                _, of_block, corrected = block.compare(trial.x, design, trial.tolerance)
                violations, changed = violations + of_block, changed or corrected
        return Verdict(changed, violations)

    def reopen(self) -> None:
        for block in (block for own in self._outages for block in own.blocks):
            if block.electricity:
                block.electricity.network.reopen()

    def loosened(self) -> bool:
        networks = (block.electricity for own in self._outages for block in own.blocks)
        return any(own.network.limits.loosened() for own in networks if own)


class ThermalScreeningCheck(Check):
    """Tries each start without storage, and then with its best dispatch."""

    name = "thermal outages"
    expensive = True

    def __init__(self, master: Master, outages: list[ModelledOutage], hours: float) -> None:
        self._master, self._outages, self._hours = master, outages, hours
        long = len(master.study.timeline) >= LONG_RUN
        self._first = _FIRST_ON_A_LONG_RUN if long else _FIRST_STARTS

    def examine(self, trial: Trial) -> Verdict:
        dispatcher, violations = Dispatcher(trial, self._master.workers), []
        evidence = ThermalSecurity(self._hours, {})
        for own in self._outages:
            if not (standing := own.outage.standing(trial.solution.design)):
                continue
            lost_mwh = own.lost_mwh(trial)
            if len(failing := self._failing(own, dispatcher, lost_mwh)):
                violations += [own.violation(int(k), lost_mwh[k]) for k in failing]
                own.add(np.sort(failing))
            item = own.outage.item
            evidence.lost_mwh.update({(item.et, k): lost_mwh for k in item.elements[:standing]})
        return Verdict(bool(violations), violations, evidence)

    def _failing(self, own: ModelledOutage, dispatcher: Dispatcher, lost_mwh: Floats) -> Ints:
        """The worst starts that the master needs. What they lose is entered in `lost_mwh`."""
        outage, starts = own.outage.frozen(dispatcher.trial.x), np.flatnonzero(~own.modelled)
        doubts = dispatcher.doubts(outage, starts)
        starts = starts[np.argsort(-doubts, kind="stable")[: np.count_nonzero(doubts)]]
        most, failing = max(self._first, int(own.modelled.sum())), list[int]()
        size = max(dispatcher.batch_size(outage), most)
        while len(starts) and len(failing) < most:
            batch, starts = starts[:size], starts[size:]
            lost, confirmed = dispatcher.at_best(outage, batch)
            lost_mwh[batch], fails = lost, (lost > 0) | ~confirmed
            if own.may_fail:  # the master cannot help a start that fails from the best state too
                best = replace(outage, before=outage.before.at_its_best(outage.rules.study))
                lost_mwh[batch[lost > 0]] = least = dispatcher.at_best(best, batch[lost > 0])[0]
                fails[lost > 0] = least == 0
            order = np.argsort(-lost, kind="stable")
            failing += batch[order[fails[order]]].tolist()
            if not dispatcher.trial.final:
                break
            size *= 2
        return np.array(failing[:most], dtype=np.int64)

    def hints(self) -> SearchHints:
        study = self._master.study
        tanks = any(item.store for item in study.equipment)
        seconds = _THERMAL_S * (study.timeline.steps_in(self._hours) if tanks else 1)
        if uses_electricity(study):
            seconds += _SECONDS_A_NODE * (study.grid.nodes + _OVERHEAD_NODES)
        return SearchHints(seconds_a_step=seconds * len(self._outages))
