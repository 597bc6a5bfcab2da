"""The lower and the upper bound on the least cost, and the record of how they moved."""

from __future__ import annotations

import logging
import math
from collections.abc import Mapping
from typing import NamedTuple

from ..milp.program import Program
from . import settings
from .assembly import Integers
from .checking import Examined
from .clock import Clock

_log = logging.getLogger("pp_mgplan")


class Round(NamedTuple):
    """How the search stood after a trial; NaN for what it did not have yet."""

    kind: str  # "relaxed", "whole" or "done"
    trial_cost: float
    best_cost: float
    bound: float


class _Proof(NamedTuple):
    bound: float
    integers: Integers  # of the relaxation
    heuristic: bool  # it had rows that may cut off good plans, so it only says when to stop


class Bounds:
    """The upper bound is a plan that passed every check. The lower one is a solver's bound on a
    relaxation, which is never adjusted: it stands as it was found, or it is withdrawn."""

    def __init__(self, program: Program, target: float, clock: Clock) -> None:
        self._program, self._target, self._clock = program, target, clock
        self.best: Examined | None = None
        self.rounds: list[Round] = []
        self._proofs: list[_Proof] = []
        self._phase, self._withdrawals = "", 0

    @property
    def upper(self) -> float:
        """With the costs that break ties, as the relaxation has them too."""
        return self.best.cost + self.best.tie_breaking if self.best else math.inf

    @property
    def lower(self) -> float:
        return max((p.bound for p in self._proofs if p.bound < self.refuting), default=-math.inf)

    @property
    def refuting(self) -> float:
        """A bound this high cuts off the best plan, so its master is no relaxation."""
        margin = max(settings.REFUTING_SHARE * self._target, settings.AC_NOISE)
        return self.upper + margin * self._size if self.best else math.inf

    @property
    def goal(self) -> float:
        """The lower bound that closes the gap."""
        return self.upper - self._target * self._size if self.best else math.inf

    @property
    def closed(self) -> bool:
        return self.best is not None and self.gap(self.best) <= self._target + settings.ROUNDING

    @property
    def negligible(self) -> float:
        return settings.negligible(self._target, self._size)

    @property
    def _size(self) -> float:
        return max(abs(self.best.cost) if self.best else 0, self._program.cost_scale)

    def gap(self, plan: Examined, pending: float = -math.inf) -> float:
        open_by = plan.cost + plan.tie_breaking - max(self.lower, pending)
        return max(open_by, 0) / max(abs(plan.cost), self._program.cost_scale)

    def offer(self, plan: Examined) -> None:
        if self.best is None or plan.cost < self.best.cost:
            self.best = plan

    def prove(self, bound: float, integers: Integers, heuristic: bool) -> None:
        self._proofs.append(_Proof(bound, integers, heuristic))
        self._tell(f"relaxation {bound:,.2f}")

    def refute(self, cost: float, integers: Integers) -> None:
        """The master has loosened if it now has such a solution below an earlier bound."""
        cost += settings.AC_NOISE * abs(cost)
        self._proofs = [p for p in self._proofs if p.bound <= cost or p.integers > integers]

    def withdraw(self) -> bool:
        """Drop the latest bound, as its corrections proved too strict; whether that was allowed."""
        self._withdrawals += 1
        if allowed := self._withdrawals <= settings.MOST_WITHDRAWALS and not self._clock.past_limit:
            del self._proofs[-1:]
        return allowed

    def drop_all(self) -> None:
        """Before the master is loosened."""
        self._proofs = []

    def drop_heuristic(self) -> None:
        self._proofs = [proof for proof in self._proofs if not proof.heuristic]

    def enter(self, phase: str) -> None:
        self._phase = phase
        self.report()

    def report(self, pending: float = -math.inf) -> None:
        cost, gap = (self.best.cost, self.gap(self.best, pending)) if self.best else (None, None)
        self._clock.report(self._phase, cost, gap)

    def record(self, kind: str, cost: float, cuts: Mapping[str, int]) -> None:
        best = self.best.cost if self.best else math.nan
        bound = min(self.lower, best) if math.isfinite(self.lower) else math.nan
        self.rounds.append(Round(kind, cost, best, bound))
        added = ", ".join(f"{check} {rows}" for check, rows in cuts.items()) or "none"
        self._tell(f"round {len(self.rounds) - 1}, trial {cost:,.2f}, cuts: {added}")

    def _tell(self, event: str) -> None:
        cost, clock = self.best.cost if self.best else math.inf, self._clock
        state = f"{self._program.rows} rows, bound {self.lower:,.2f}, cost {cost:,.2f}"
        _log.log(clock.log_level, "%s: %s; %s, %.1f s", self._phase, event, state, clock.seconds)
