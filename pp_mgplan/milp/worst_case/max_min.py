"""The worst case of an LP over a budgeted uncertainty set: a local search, and then a proof.

Each method of proof shows that every vertex has a dispatch within the limits, and bounds its cost.
None assumes a bound on the duals. They are tried from the cheapest, until the bound is close:

1. `stagewise`, with every state held on its course in the worst case found.
2. `stagewise`, with one state free. This is exact if nothing else links the stages. Otherwise it
   bounds the nodes of a branch and bound on the use of the budgets.
3. Enumeration, if the vertices are few. This is exact for any LP.
4. `affine_bound`, for stages with too many parameters for `stagewise`.

The cost is that of the LP, so it includes the price of any violation that passes. A method that
stops at a limit on its work leaves the bound as it was.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ...study import deadline
from ...study.arrays import Floats, Ints
from .affine_bound import affine_bound
from .ascent import Ascent
from .bilevel import BilevelProblem
from .recourse import Recourse
from .stagewise import Outcome, Stagewise
from .vertex_region import Region

_VIOLATION_COST = 1e3  # where only the violation is minimised
_HYSTERESIS = 2  # a proof lets pass this many times the violation that makes a vertex count
_SHARE_OF_SLACK = 0.5  # what the static values and the longest path may each use of it
_MOST_ROUNDS = 8  # of choosing the static values of one region
_MOST_WORK = 300_000  # rows of all LPs of the branching, which take some ten seconds
_FEW_VERTICES, _MOST_VERTICES = 30, 5000  # they are enumerated first, and as the last resort


@dataclass(frozen=True, eq=False)
class Worst:
    """The worst parameters that were found, and what is proven about them."""

    choice: Floats
    value: float
    known: float  # the highest value among the choices known before
    signalled: float  # the value of the vertex that the sensitivities at zero point to
    bound: float  # an upper bound on the value; NaN if there is none
    breaks: bool  # the choice needs the excess columns; the values then measure that violation
    robustly_feasible: bool  # it is proven that no choice needs the excess columns
    postponed: bool  # the proof waits until the choice is among the known ones


def find_worst(
    bilevel: BilevelProblem,
    known: list[Floats],
    final: bool,
    exact: bool,
    slack: float,
    allowed: float,
    enough: float,
) -> Worst:
    """Find the parameters that violate the rows most, or else those that cost most.

    Only a violation above `allowed` counts. Costs within `slack` count as equal. `known` holds
    earlier choices. `exact` asks for a proof, and `final` for more starting points. The proof
    ends early if its first, quick bound is within `enough` of the value.
    """
    search = _Search(bilevel, [0 * bilevel.above, *known], slack, allowed)
    search.climb(final)
    if exact:
        search.prove(enough)
    return search.result()


@dataclass(eq=False)
class _Node:
    region: Region
    bound: float
    vertices: list[Ints]  # those of the region that were met so far
    forms: list[Stagewise]  # the most promising first
    rounds: int = 0


class _Search:
    def __init__(
        self, bilevel: BilevelProblem, known: list[Floats], slack: float, allowed: float
    ) -> None:
        self._bilevel, self._known, self._slack, self._allowed = bilevel, known, slack, allowed
        self._costs = Ascent(bilevel)
        self._best = max(known, key=self._costs.value)
        self._breaking: Floats | None = None
        self._seconds, self._postponed = deadline.seconds_left(), False
        self._bound = math.inf  # finite only if every vertex is proven feasible

    @cached_property
    def _violations(self) -> Ascent:
        bilevel = self._bilevel
        problem = replace(bilevel.problem, cost=np.where(bilevel.excess, _VIOLATION_COST, 0.0))
        no_tilt = sparse.csr_array(bilevel.cost_shift.shape)
        return Ascent(replace(bilevel, problem=problem, cost_shift=no_tilt))

    @cached_property
    def _recourse(self) -> Recourse:
        return Recourse(self._bilevel)

    @property
    def _value(self) -> float:
        return self._costs.value(self._best)

    @property
    def _settled(self) -> bool:
        return self._breaking is not None or self._bound <= self._value + self._slack

    def _goes_on(self) -> bool:
        """Whether a long proof is still worth its time.

        If the known choices leave much unpaid, the LP is about to change. Half of the time that
        was left is kept for what follows, so that a proof does not cost the plan itself.
        """
        if self._breaking is not None or deadline.seconds_left() < self._seconds / 2:
            return False
        self._postponed |= self._value - max(map(self._costs.value, self._known)) > self._slack
        return not self._postponed

    def climb(self, thorough: bool) -> None:
        self._best = self._costs.climb([self._best], [])
        if self._costs.used_excess:
            starts = self._violations.windows() if thorough else []
            self._consider(self._violations.climb([*self._known, self._best], starts))

    def _consider(self, choice: Floats) -> None:
        """Keep this choice if it is the worst so far.

        Known choices may show a violation too, where the LP is rougher than the model that passed
        them. A new choice is then worth adding only if it violates more.
        """
        self._best = max(self._best, choice, key=self._costs.value)
        if self._costs.used_excess and self._breaking is None:
            passed = max(map(self._violations.value, self._known))
            if self._violations.value(choice) > passed + _VIOLATION_COST * self._allowed:
                self._breaking = choice

    def prove(self, enough: float) -> None:
        if self._settled:
            return
        recourse, states = self._recourse, self._bilevel.states
        if (count := recourse.count()) <= _FEW_VERTICES:
            self._enumerate()
        if self._settled:
            return
        x, lp = recourse.dispatch(_signs(self._best)), recourse.problem
        spans = (lp.upper[states] - lp.lower[states]).sum(axis=1)
        states = states[np.argsort(-spans)][: np.count_nonzero(spans)]
        # The cycle is cut open after the lowest state, which few parameters move.
        order = np.roll(np.arange(states.shape[1]), -1 - x[states].sum(axis=0).argmin())
        whole = Region.whole(order, len(self._bilevel.above), self._bilevel.most)
        if (held := Stagewise(recourse, states[:0], x, order)).usable:
            self._bound = self._try(held, held.guess, whole).bound
        if self._bound <= self._value + enough:
            return
        if held.usable and not self._settled:
            free = [states, *(states[:, None] if len(states) > 1 else [])]
            forms = [Stagewise(recourse, columns, x, order) for columns in free]
            self._branch([form for form in forms if form.usable] or [held], whole)
        if not self._settled and _FEW_VERTICES < count <= _MOST_VERTICES and self._goes_on():
            self._enumerate()
        if not self._settled and self._goes_on():
            self._bound = min(self._bound, affine_bound(recourse, _HYSTERESIS * self._allowed))

    def _try(self, form: Stagewise, x: Floats, region: Region) -> Outcome:
        share = _SHARE_OF_SLACK * self._slack
        floor = self._value + (share if form.exact else self._slack)
        outcome = form.worst(x, region, floor, share, _HYSTERESIS * self._allowed)
        if outcome.rival is not None:
            self._consider(self._recourse.choice(outcome.rival))
        return outcome

    def _branch(self, forms: list[Stagewise], whole: Region) -> None:
        """Split the vertices into regions, until each has static values that prove it."""
        if forms[0].exact:
            self._bound = min(self._bound, self._try(forms[0], forms[0].guess, whole).bound)
            return
        met = [_signs(choice) for choice in (*self._known, self._best)]
        waiting, finished = [_Node(whole, self._bound, met, forms)], []
        while waiting and self._goes_on() and sum(form.work for form in forms) < _MOST_WORK:
            node = waiting.pop(0)
            following = self._follow(node)
            waiting += following
            finished += [] if following else [node.bound]
        self._bound = max([*finished, *(node.bound for node in waiting)])

    def _follow(self, node: _Node) -> list[_Node]:
        """Choose static values for a node and test them. Return what is left to do of the node."""
        target, tried = self._value + self._slack, []
        if node.bound <= target:
            return []
        for form in node.forms:
            if static := form.best_static(node.vertices, target - _SHARE_OF_SLACK * self._slack):
                tried.append((static, form))
                if static.cost <= target and static.violation <= _HYSTERESIS * self._allowed:
                    break
        if not tried:
            return []
        static, form = min(tried, key=lambda pair: pair[0].cost)
        node.forms = [form, *(other for other in node.forms if other is not form)]
        holds = static.violation <= _HYSTERESIS * self._allowed
        if (
            holds
            and (static.cost <= target or node.bound == math.inf)
            and node.rounds < _MOST_ROUNDS
        ):
            outcome = self._try(form, static.x, node.region)
            node.bound, rival = min(node.bound, outcome.bound), outcome.rival
            if node.bound <= self._value + self._slack:
                return []
            if rival is not None and not any((rival == old).all() for old in node.vertices):
                return [replace(node, vertices=[*node.vertices, rival], rounds=node.rounds + 1)]
        return [
            _Node(half, node.bound, list(filter(half.holds, node.vertices)), node.forms)
            for half in node.region.halves(node.vertices, static.pull)
        ]

    def _enumerate(self) -> None:
        recourse, highest, feasible = self._recourse, -math.inf, True
        for signs in recourse.vertices():
            x = recourse.dispatch(signs)
            cost, violation = recourse.cost(signs, x), x[recourse.excess].sum()
            if cost > max(highest, self._value) or violation > self._allowed:
                self._consider(recourse.choice(signs))
            if self._breaking is not None or deadline.seconds_left() < self._seconds / 2:
                return
            highest = max(highest, cost)
            feasible &= violation <= _HYSTERESIS * self._allowed and self._bilevel.complementary(x)
        if feasible:
            self._bound = min(self._bound, highest)

    def result(self) -> Worst:
        breaks = self._breaking is not None
        search = self._violations if breaks else self._costs
        choice = self._best if self._breaking is None else search.climb([self._breaking], [])
        value, known = search.value(choice), max(map(search.value, self._known))
        feasible = not breaks and self._bound < math.inf
        bound = max(self._bound, value) if feasible else math.nan
        postponed = self._postponed and not self._settled
        return Worst(choice, value, known, search.signalled(), bound, breaks, feasible, postponed)


def _signs(choice: Floats) -> Ints:
    return np.sign(choice).astype(np.int64)
