"""The one loop: solve the master, put the trial before the checks, and solve again."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ..model.master import Master
from ..requirements.base import Check, Trial, Verdict
from ..study.arrays import Floats
from ..study.costs import annual_costs
from ..study.errors import InfeasibleError, SolverError, Violation
from .clock import Clock
from .diagnosis import nearest
from .highs import Answer
from .search import Search

_MOST_DESIGNS = 40
_MOST_REDISPATCHES = 80
_MOST_DIAGNOSES = 15
_FRUITLESS_DESIGNS = 4


@dataclass(frozen=True, eq=False)
class Examined:
    trial: Trial
    cost: float
    verdicts: Sequence[Verdict]

    @property
    def violations(self) -> list[Violation]:
        return [found for verdict in self.verdicts for found in verdict.violations]

    @property
    def changed(self) -> bool:
        return any(verdict.changed for verdict in self.verdicts)


@dataclass(frozen=True, eq=False)
class Outcome:
    plan: Examined
    gap: float
    status: str


class Loop:
    def __init__(self, master: Master, checks: Sequence[Check], clock: Clock) -> None:
        self._master, self._checks, self._clock = master, checks, clock
        self._study, self._target = master.study, master.study.options.gap
        self._search = Search(master.program, self._study.timeline, self._target, clock, self._tell)
        self._phase, self._bound = "", -math.inf
        self._best: Examined | None = None  # the cheapest plan that passed every check
        self._last: Examined | None = None  # the latest with whole units, passed or not

    def run(self) -> Outcome:
        sketch = self._improve(self._search.design, final=not self._search.commits)
        if self._search.commits and not self._closed(self._best):
            if sketch and not (self._best and self._clock.hurried):
                self._enter("committing units")
                self._settle(sketch.trial.x, final=True)
            if not self._closed(self._best):
                self._improve(self._search.exact, final=True)
        plan = self._best or self._last
        if plan is None:
            raise SolverError(
                "Stopped before any plan was found. Allow more time, or plan fewer days."
                if self._clock.hurried
                else "No plan was found, though none was ruled out. Try fewer days or candidates."
            )
        return Outcome(plan, self._gap(plan, self._bound), self._status(plan))

    def _improve(self, solve: Callable[[Floats | None], Answer], final: bool) -> Examined | None:
        """Reopen the builds until the best settled trial is within the gap of the bound."""
        best, fruitless = self._best, 0
        for _ in range(_MOST_DESIGNS):
            if self._clock.expired or (best and self._clock.hurried):
                break
            self._enter("searching" if solve == self._search.exact else "choosing builds")
            answer = solve(best.trial.x if best else None)
            if answer.infeasible and best is None:
                self._diagnose(relaxed=solve != self._search.exact)
                continue
            if answer.x is None:
                break
            promised = self._master.program.objective(answer.x)
            settled = self._settle(answer.x, final)
            # If the corrections eased the model, its bound is lowered by as much.
            eased = max(promised - settled.trial.objective, 0) if settled else 0
            stopped_early = self._clock.hurried or solve == self._search.exact
            self._bound = max(answer.bound - eased, self._bound if stopped_early else -math.inf)
            improved = settled and (not best or settled.cost < best.cost - self._slack(best))
            fruitless = 0 if improved or not best else fruitless + 1
            if settled and (not best or settled.cost < best.cost):
                best = settled
            as_promised = settled and abs(settled.trial.objective - promised) <= self._slack(settled)
            if self._closed(best) or as_promised or fruitless >= _FRUITLESS_DESIGNS:
                break
        return best

    def _settle(self, first: Floats, final: bool) -> Examined | None:
        """Redispatch with the builds fixed until the checks pass; None if they cannot."""
        x = self._search.commit(first) if final else first
        self._enter("checking")
        for _ in range(_MOST_REDISPATCHES):
            if x is None or self._clock.expired:
                break
            examined = self._examine(x, final)
            if final:
                self._last = examined
                if not examined.violations and (not examined.changed or self._clock.hurried):
                    self._keep(examined)
                    return examined
            elif not examined.changed:
                return examined
            x = self._search.redispatch(x, final)
        return None

    def _examine(self, x: Floats, final: bool) -> Examined:
        solution = self._master.solution(x)
        trial = Trial(x, solution, self._master.program.objective(x), final)
        cost = sum(annual_costs(self._study, solution).values()) if final else trial.objective
        self._tell(-math.inf)
        return Examined(trial, cost, [check.examine(trial) for check in self._checks])

    def _keep(self, examined: Examined) -> None:
        if self._best is None or examined.cost < self._best.cost:
            self._best, self._search.have_plan = examined, True

    def _diagnose(self, relaxed: bool) -> None:
        """Raise, unless it was only a correction measured far from here that forbade a design."""
        self._enter("finding the cause")
        found, distance = None, math.inf
        for _ in range(_MOST_DIAGNOSES):
            found = nearest(self._master.program, self._clock, relaxed)
            if found is None or abs(found.distance - distance) <= 1e-3 * found.distance:
                break
            distance = found.distance
            if not found.violations:
                return
            self._examine(found.x, final=False)
        if found is None and self._clock.expired:
            return
        if found is None:
            text = "the limits of the units contradict each other"
            raise InfeasibleError([Violation("units", "net", None, None, 0.0, text)])
        if found.violations:
            raise InfeasibleError(self._study.timeline.summarise(found.violations))

    def _gap(self, plan: Examined, bound: float) -> float:
        x = plan.trial.x
        nudged = float(self._master.program.nudge[: len(x)] @ x) if plan.trial.final else 0
        open_by = max(plan.cost + nudged - bound, 0)
        return open_by / max(abs(plan.cost), self._master.program.cost_scale)

    def _closed(self, plan: Examined | None) -> bool:
        return plan is not None and self._gap(plan, self._bound) <= self._target + 1e-6

    def _slack(self, plan: Examined) -> float:
        return max(0.1 * self._target, 1e-7) * abs(plan.cost)

    def _status(self, plan: Examined) -> str:
        if plan is self._best and self._closed(plan):
            return "optimal"
        if self._clock.hurried:
            return "interrupted" if self._clock.interrupted else "time_limit"
        return "stalled"

    def _enter(self, phase: str) -> None:
        self._phase = phase
        self._tell(-math.inf)

    def _tell(self, bound: float) -> None:
        best = self._best
        gap = self._gap(best, max(bound, self._bound)) if best else None
        self._clock.report(self._phase, best.cost if best else None, gap)
