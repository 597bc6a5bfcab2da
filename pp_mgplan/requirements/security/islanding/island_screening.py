"""An outage of the grid from every step, under AC power flow."""

from __future__ import annotations

import numpy as np

from ....milp.expression import Highest, LinearExpression, minimise, require_sums
from ....model.master import Master
from ....study.arrays import Flags, Floats, Ints
from ....study.errors import Violation
from ....study.outages import Endurance, Response
from ....study.timeline import HOURS_PER_YEAR, LONG_RUN
from ...base import Check, SearchHints, Trial, Verdict
from .island_block import IslandBlock, IslandTrajectory
from .island_dispatch import IslandDispatches
from .outage_rules import OutageRules, PreOutageState

_SECONDS_A_NODE, _OVERHEAD_NODES = 3e-4, 8  # for each state of an island
# How many states the master gets in a round: at first, at most, and the factor between rounds. The
# worst few outages often secure the rest.
_FIRST_STATES, _MOST_STATES, _GROWTH = 24, 600, 3
_CHEAPER = 1 - 1e-9  # a penalty must fall below this share to count as lower
_SHARE_OF_GAP, _LEAST_ERROR = 0.1, 1e-7  # a smaller share of the objective may stay unpriced


class Islands:
    """The grid outages that the master has, and the penalty that it pays for them.

        penalty[s] = sum over states k and loads l of hours[k] * price[l] * shed[l, k]
        cost = max over s of penalty[s]                        (by default)
        cost = N * sum over s of weight[s] / 8760 * penalty[s]   (with outages_per_year = N)

    s is the step at which an outage starts, and weight its hours in a year. shed is in MW. Source:
    Nakiganda (2022), equation (6.9), for the worst outage. The mean is our own.
    """

    def __init__(self, master: Master, rules: OutageRules, per_year: float | None) -> None:
        self.master, self.rules, self.normal = master, rules, PreOutageState.of(master)
        study = master.study
        self.blocks: list[IslandBlock] = []
        self.openings: list[IslandBlock] = []
        self.opened = np.full(len(study.timeline), rules.length == 1)
        self.trajectories: dict[IslandBlock, IslandTrajectory] = {}  # in the trial being examined
        self.response: Response | None = None  # to the outages from all steps, in that trial
        self.modelled = np.zeros(len(study.timeline), dtype=bool)
        self.integer_columns: set[int] = set()
        self.by_likelihood = per_year is not None
        self._likelihood = (
            None if per_year is None else per_year * study.timeline.weight_h / HOURS_PER_YEAR
        )
        self._scale = (
            max(rules.price.max(initial=0), 1) * study.power_scale * study.timeline.duration_h
        )
        if self._likelihood is None and rules.price.any():
            self._worst = Highest(master.builder, "worst_island_penalty", np.ones(1), self._scale)

    def add_up_front(self) -> None:
        """Add the outage with the most load, or with method="extensive" all of them."""
        study, length = self.master.study, self.rules.length
        windows = study.total_load_mw[study.timeline.ahead(study.timeline.steps, length)]
        everything = study.options.method == "extensive"
        self.add(study.timeline.steps if everything else windows.sum(axis=1).argmax()[None])

    def add(self, starts: Ints) -> None:
        builder, rules = self.master.builder, self.rules
        self.blocks.append(block := self._block(starts, rules.length))
        self.modelled[starts] = True
        penalties = block.shed_mwh(rules.price)
        if self._likelihood is not None:
            minimise(builder, penalties * self._likelihood[block.windows.start])
        elif rules.price.any():
            total = LinearExpression.of(
                builder.variables("island_penalty", starts, scale=self._scale)
            )
            spread = total.at(block.windows.outage) * (1 / rules.length)
            by_outage = [(penalties - spread, block.windows.outage)]
            require_sums(builder, "island_penalty_definition", by_outage, upper=0)
            self._worst.include(total, starts, 0 * starts)

    def add_openings(self, starts: Ints) -> None:
        """Add only the first state, which ties a long outage to the commitment before it."""
        self.openings.append(self._block(starts, 1))
        self.opened[starts] = True

    def _block(self, starts: Ints, length: int) -> IslandBlock:
        master, rules = self.master, self.rules
        block = IslandBlock(
            master.builder, rules, rules.open_topology, starts, self.normal, master.built, length
        )
        block.serve_the_critical()
        return block

    def keep_integer(self, start: int) -> None:
        """Keep this outage's on/off decisions of loads integer while builds are chosen.

        Shedding a fraction of such a load would hide what a build saves.
        """
        for block in self.blocks:
            columns = block.switches[:, block.windows.start == start]
            self.integer_columns.update(columns[columns >= 0].tolist())

    def cost(self, penalty: Floats) -> float:
        return float(penalty.max() if self._likelihood is None else penalty @ self._likelihood)

    def share(self, penalty: Floats) -> Floats:
        """By start: what it would add to the annual cost alone."""
        return penalty if self._likelihood is None else penalty * self._likelihood

    def unpaid(self, penalty: Floats, x: Floats) -> Floats:
        """By start: the annual cost that the master does not see yet."""
        if self._likelihood is not None:
            return penalty * self._likelihood * ~self.modelled
        paid = self._worst.level.values(x)[0] if self.rules.price.any() else 0
        return (penalty - penalty[self.modelled].max(initial=paid)).clip(0)


class IslandStatesCheck(Check):
    """Corrects the outages that are in the master until they converge with AC power flow."""

    name = "island states"

    def __init__(self, islands: Islands) -> None:
        self._islands = islands

    def examine(self, trial: Trial) -> Verdict:
        islands, changed, violations = self._islands, False, list[Violation]()
        for block in islands.blocks + islands.openings:
            islands.trajectories[block], of_block, corrected = block.compare(
                trial.x, trial.solution.design, trial.tolerance
            )
            violations, changed = violations + of_block, changed or corrected
        return Verdict(changed, violations)

    def reopen(self) -> None:
        for block in self._islands.trajectories:
            block.network.reopen()

    def loosened(self) -> bool:
        return any(block.network.limits.loosened() for block in self._islands.trajectories)


class ScreeningCheck(Check):
    """Dispatches each outage on its own. Those that fail, or cost more, join the master.

    Source: column-and-constraint generation.
    """

    name = "islanding"
    expensive = True

    def __init__(self, islands: Islands) -> None:
        self._islands, self._rules, self._study = islands, islands.rules, islands.master.study
        first = _MOST_STATES // _GROWTH if len(self._study.timeline) >= LONG_RUN else _FIRST_STATES
        self._allowance = max(first // islands.rules.length, 1)
        self._dispatches = IslandDispatches(islands.rules, islands.master.workers)

    def examine(self, trial: Trial) -> Verdict:
        islands, study = self._islands, self._study
        normal = islands.normal.at(trial.x)
        trajectory = self._dispatches.of(trial, normal)
        critical, penalty, ac_feasible = self._judge(trajectory.response, trial)
        for block in islands.blocks:  # use the master's own dispatch where it is better
            in_master = islands.trajectories[block]
            lost, price, feasible = self._judge(in_master.response, trial)
            at = block.starts
            better = feasible & (
                ~ac_feasible[at] | (critical[at] > lost) | (price < penalty[at] * _CHEAPER)
            )
            states = np.flatnonzero(better[block.windows.outage])
            into = (block.windows.start * self._rules.length + block.windows.offset)[states]
            trajectory.response.fill(into, in_master.response.at(states))
            trajectory.energy_mwh[:, into] = in_master.energy_mwh[:, states]
        islands.response = trajectory.response
        critical, penalty, ac_feasible = self._judge(trajectory.response, trial)

        unpaid = islands.unpaid(penalty, trial.x)
        if self._negligible(unpaid, trial):
            unpaid = 0 * unpaid
        failing = (critical > 0) | ~ac_feasible
        to_add = np.flatnonzero((failing | (unpaid > 0)) & ~islands.modelled)
        at_once = trajectory.response.operation.unserved_mw[
            self._rules.critical, :: self._rules.length
        ].any(axis=0)
        if len(sudden := to_add[(at_once & (critical > 0) & ~islands.opened)[to_add]]):
            islands.add_openings(sudden)
        elif len(to_add):
            order = np.lexsort((-unpaid[to_add], ac_feasible[to_add], -critical[to_add]))
            islands.add(np.sort(to_add[order[: self._allowance]]))
            self._allowance += min(
                (_GROWTH - 1) * self._allowance,
                max(_MOST_STATES // self._rules.length - self._allowance, 1),
            )
        if trial.final and not len(to_add) and not self._negligible(islands.share(penalty), trial):
            islands.keep_integer(int(islands.share(penalty).argmax()))
        violations = [_violation(int(start), critical[start]) for start in np.flatnonzero(failing)]
        usable = np.reshape(
            [unit.usable.constant for unit in normal.units], (-1, len(study.timeline))
        )
        evidence = Endurance(
            trajectory.response,
            trajectory.energy_mwh,
            usable,
            self._rules.critical,
            penalty,
            self._rules.fuel_l,
        )
        return Verdict(
            bool(len(to_add)), violations, evidence, costs={"islanding": islands.cost(penalty)}
        )

    def hints(self) -> SearchHints:
        seconds = _SECONDS_A_NODE * self._rules.length * (self._study.grid.nodes + _OVERHEAD_NODES)
        return SearchHints(
            integer_columns=sorted(self._islands.integer_columns), seconds_a_step=seconds
        )

    def _negligible(self, unpaid: Floats, trial: Trial) -> bool:
        more = unpaid.sum() if self._islands.by_likelihood else unpaid.max()
        share = max(_SHARE_OF_GAP * self._study.options.gap, _LEAST_ERROR)
        return bool(more <= share * abs(trial.objective))

    def _judge(self, response: Response, trial: Trial) -> tuple[Floats, Floats, Flags]:
        """By outage: the critical MWh lost, the penalty, and whether AC power flow confirms it."""
        rules, study, shape = self._rules, self._study, (-1, self._rules.length)
        shed = response.operation.unserved_mw
        lost = shed[rules.critical].sum(axis=0)
        lost = lost * (lost > 2 * trial.tolerance * study.power_scale)
        sums = (
            study.timeline.duration_h * a.reshape(shape).sum(axis=1)
            for a in (lost, rules.price @ shed)
        )
        ac_feasible = np.asarray(
            response.ac_feasible.reshape(shape).all(axis=1) | (not trial.final)
        )
        return next(sums), next(sums), ac_feasible


def _violation(start: int, critical_mwh: float) -> Violation:
    text = (
        f"{critical_mwh:.4g} MWh of critical load are lost"
        if critical_mwh
        else "no dispatch keeps the limits"
    )
    return Violation("islanding", "net", None, start, critical_mwh, f"{text} if the grid fails")
