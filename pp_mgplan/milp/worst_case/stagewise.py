"""A restriction of the recourse LP whose worst case dynamic programming finds exactly.

Whatever links the stages is decided before the parameters are known, except for one state:

- The other states are *static*, the same for all parameters, or follow the free one in proportion.
- A row over several stages is split. The part of each stage stays below a static share, and the
  shares add up to the row's bound.

Any static values give an upper bound on the worst case of the LP. If nothing is static, the bound
is exact. Good values come from an LP with a copy of the recourse for each vertex met so far, as in
column-and-constraint generation. Source: our own.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...study.arrays import Flags, Floats, Ints
from ..backends.highs import Simplex
from ..matrices import FEASIBLE, Matrices
from .longest_path import Cycle, longest_path
from .recourse import Recourse
from .state_chain import STATIC, Chain
from .value_curves import Stages
from .vertex_region import Region

_MOST_OPTIONS = 250  # of one stage: the combinations of its parameters' signs
_MOST_GAINS = 2e7  # stages times options times prices
_ENTRIES_A_ROW = 2000  # so many entries of a table take as long as a row of an LP
_PRICE_DIGITS = 9
# The weights of each vertex's own cost, and of each extreme's. They keep the static values central.
_OF_VERTEX, _OF_EXTREME = 1e-2, 1e-5


@dataclass(frozen=True, eq=False)
class Outcome:
    rival: Ints | None  # a vertex that is infeasible in the restriction, or costs too much in it
    bound: float = math.inf  # on the cost of every vertex; finite only if all are feasible


@dataclass(frozen=True, eq=False)
class Static:
    x: Floats
    cost: float  # the highest of the vertices that it was chosen for
    violation: float  # the same
    pull: Floats  # (vertices, static columns): each vertex's share of their marginal cost


class Stagewise:
    """Its columns are those of the recourse LP, and then the shares."""

    def __init__(self, recourse: Recourse, states: Ints, x: Floats, order: Ints) -> None:
        """The first of `states` is free, and any others follow it. `x` is a likely dispatch.

        `order` is that of the stages. It says where their cycle is cut open.
        """
        self._recourse, self._simplex, self._order = recourse, Simplex(), order
        lp, self._count = recourse.problem, len(order)
        block = np.where(lp.lower < lp.upper, recourse.stage, STATIC)
        block[recourse.bilevel.states] = STATIC
        found = [Chain.find(lp, block, columns, order) for columns in states]
        chains, x = [chain for chain in found if chain], x.clip(lp.lower, lp.upper)
        self._chain = chain = chains[0] if chains else None
        if chain:
            block[chain.states] = self._count + np.arange(self._count)
            for other in chains[1:]:
                lp, x = chain.leading(other, lp, x)
        self._problem, self._rows_of_chain, self.guess = self._split(lp, block, x)
        self._block = np.pad(block, (0, len(self.guess) - len(block)), constant_values=STATIC)
        self.exact = not (self._problem.lower < self._problem.upper)[self._block == STATIC].any()
        self.work = 0  # the rows of the LPs that it has solved, roughly
        ends = recourse.harmful.sum(axis=2).T > 0
        signs = [[0, *np.array([1, -1])[harmful]] for harmful in ends]
        self.usable = math.prod(map(len, signs)) <= _MOST_OPTIONS and all(found)
        self._options = np.array(list(itertools.product(*signs)) if self.usable else [])

    def _split(self, lp: Matrices, block: Ints, x: Floats) -> tuple[Matrices, Ints, Floats]:
        """Return the restricted LP, the rows of the chain in it, and a solution that extends x."""
        entries = lp.matrix.tocoo()
        adapts, size = block[entries.col] != STATIC, 2 * self._count
        parts = np.unique(entries.row[adapts] * size + block[entries.col[adapts]])
        linking = np.bincount(parts // size, minlength=len(lp.row_lower)) > 1
        chain = self._chain.rows if self._chain else np.zeros(0, dtype=np.int64)
        linking[chain] = False
        if not linking.any():
            return lp, chain, x
        up, down = linking & np.isfinite(lp.row_upper), linking & np.isfinite(lp.row_lower)
        links = sparse.vstack([lp.matrix[up], -lp.matrix[down]], format="coo")
        bounds, adapts = np.r_[lp.row_upper[up], -lp.row_lower[down]], block[links.col] != STATIC
        parts, part = np.unique(
            links.row[adapts] * size + block[links.col[adapts]], return_inverse=True
        )
        link, shares, width = parts // size, len(parts), len(block)
        own = sparse.csr_array((links.data[adapts], (part, links.col[adapts])), (shares, width))
        total = sparse.csr_array((np.ones(shares), (link, np.arange(shares))))
        rest = links @ sparse.diags_array((block == STATIC).astype(float))
        rows = sparse.block_array([[own, -sparse.eye_array(shares)], [rest, total]], format="csr")
        spare = (bounds - links @ x) / np.bincount(link)
        others = lp.only(~linking)
        empty = sparse.csr_array((len(others.row_lower), shares))
        problem = others.with_columns(empty, -np.inf, np.inf, np.zeros(shares))
        problem = problem.with_rows(rows, -np.inf, np.r_[np.zeros(shares), bounds])
        return problem, (np.cumsum(~linking) - 1)[chain], np.r_[x, own @ x + spare[link]]

    def best_static(self, vertices: list[Ints], enough: float) -> Static | None:
        """Return static values that suit these vertices, if there are any.

        Costs up to `enough` count as equal.
        """
        recourse, problem = self._recourse, self._problem
        static, excess = self._block == STATIC, self._padded(recourse.excess)
        extremes = [np.sign(probe).astype(np.int64) for probe in recourse.bilevel.probes[:2]]
        # The extremes exceed the budget, but any one stage may meet them: those lack the chain.
        copies = [recourse.at(problem, signs) for signs in (*vertices, *extremes, *extremes)]
        copies[-2:] = [copy.without(self._rows_of_chain) for copy in copies[-2:]]
        real = np.arange(len(copies)) < len(vertices)
        alone = np.arange(len(copies)) >= len(copies) - len(extremes)
        costs = np.array([copy.cost for copy in copies])
        centring = np.where(real, _OF_VERTEX, _OF_EXTREME)
        of_violation = np.select([real, alone], [1.0, _OF_VERTEX], _OF_EXTREME)
        weights = np.where(excess, of_violation[:, None], centring[:, None]) * costs
        each, own, shared = sparse.eye_array(len(copies)), ~static, np.ones((len(copies), 1))
        blocks = [
            [
                sparse.kron(each, problem.matrix[:, own], format="csr"),
                sparse.kron(shared, problem.matrix[:, static], format="csr"),
                None,
            ],
            [
                sparse.block_diag([row[None] for row in costs[:, own]], format="csr")[real],
                sparse.csr_array(costs[real][:, static]),
                sparse.csr_array(-shared[real]),
            ],
        ]
        none = np.zeros(len(vertices))
        joint = Matrices(
            sparse.block_array(blocks, format="csr"),
            np.concatenate([*(copy.row_lower for copy in copies), none - np.inf]),
            np.concatenate([*(copy.row_upper for copy in copies), none]),
            np.concatenate([*(c.lower[own] for c in copies), problem.lower[static], [enough]]),
            np.concatenate([*(c.upper[own] for c in copies), problem.upper[static], [np.inf]]),
            np.r_[weights[:, own].ravel(), weights[:, static].sum(axis=0), 1],
            0.0,
            np.zeros(len(copies) * own.sum() + static.sum() + 1, dtype=bool),
        )
        self.work += len(joint.row_lower)
        if (found := (simplex := Simplex()).solve(joint).x) is None:
            return None
        x = np.zeros(len(static))
        x[own], x[static] = found[: own.sum()], found[len(copies) * own.sum() : -1]
        duals = simplex.duals()[: -len(vertices)].reshape(len(copies), -1)[real]
        solutions = found[: len(copies) * own.sum()].reshape(len(copies), -1)
        violation = (solutions[real] @ excess[own]).max()
        return Static(x, float(found[-1]), violation, duals @ problem.matrix[:, static])

    def _padded(self, flags: Flags) -> Flags:
        return np.pad(flags, (0, len(self._block) - len(flags)))

    def worst(
        self, x: Floats, region: Region, floor: float, slack: float, allowed: float
    ) -> Outcome:
        """Seek a vertex that violates the rows by more than `allowed`, or costs more than `floor`.

        The static columns have their values in `x`.
        """
        problem, block, count = self._problem, self._block, self._count
        static, local = block == STATIC, (block != STATIC) & (block < count)
        pattern, outside = abs(problem.matrix), problem.matrix @ (x * static)
        inner = pattern @ local > 0
        inner[self._rows_of_chain] = False
        unmoved = pattern @ ~static == 0
        missed = np.maximum(problem.row_lower - outside, outside - problem.row_upper)[unmoved]
        pairs = self._recourse.bilevel.pairs
        lower, upper = self._range_of_state(outside, ~inner & ~unmoved)
        if max(missed.sum(where=missed > FEASIBLE), (lower - upper).max()) > allowed:
            return Outcome(None)
        stages = self._stages(local, outside, pairs, allowed)
        apart = problem.fixed(~local, x * static).only(inner)
        curves, paid = [], float(problem.cost @ (x * static))
        for signs in self._options:
            up, down = self._recourse.harmful[..., self._order]
            needed = np.where(signs[:, None] > 0, up, down)[signs != 0].all(axis=0)
            option = self._recourse.at(apart, np.repeat(signs[:, None], count, axis=1))
            if (found := stages.curves(self._simplex, option, needed)) is None:
                return Outcome(None)
            curves.append((found, needed))
        self.work += len(curves) * len(apart.row_lower)
        bounds = np.minimum(lower, upper), upper
        options, violation = self._longest(curves, bounds, region, None, allowed, allowed)
        if violation > allowed:
            return Outcome(self._vertex(options))
        moves = [np.diff(curve[:, needed]) for curve, needed in curves]
        slopes = [cost[change < 0] / change[change < 0] for change, cost in moves]
        options, cost = self._longest(
            curves, bounds, region, np.concatenate(slopes), floor - paid, slack
        )
        return Outcome(self._vertex(options), cost + paid)

    def _vertex(self, options: Ints | None) -> Ints | None:
        return None if options is None else self._options[options[np.argsort(self._order)]].T

    def _range_of_state(self, outside: Floats, rows: Flags) -> tuple[Floats, Floats]:
        """The bounds of y. Each of `rows` holds one state and no other column that adapts."""
        problem, chain = self._problem, self._chain
        if not chain:
            return np.zeros(self._count), np.zeros(self._count)
        rows[self._rows_of_chain] = False
        entries = problem.matrix[rows][:, chain.states].tocoo()
        sides = (np.array([problem.row_lower, problem.row_upper]) - outside)[:, rows]
        least, most = np.sort(sides[:, entries.row] / entries.data, axis=0)
        lower, upper = problem.lower[chain.states], problem.upper[chain.states]
        np.maximum.at(lower, entries.col, least)
        np.minimum.at(upper, entries.col, most)
        return lower * chain.scale, upper * chain.scale

    def _stages(self, local: Flags, outside: Floats, pairs: Ints, allowed: float) -> Stages:
        problem, chain, rows = self._problem, self._chain, self._rows_of_chain
        place, shape = np.argsort(self._order)[self._block[local]], (self._count, len(local))
        members = sparse.csr_array((np.ones(len(place)), (place, np.flatnonzero(local))), shape)
        change, constant = sparse.csr_array(shape), np.zeros(self._count)
        if chain:
            terms = problem.matrix[rows] @ sparse.diags_array(local.astype(float))
            change = sparse.csr_array(sparse.diags_array(-chain.weight) @ terms)
            constant = chain.weight * (problem.row_lower - outside)[rows]
        stage = np.argsort(self._order)[self._recourse.stage[pairs[0]]]
        excess = self._padded(self._recourse.excess)
        return Stages(members, change, constant, excess, pairs, stage, allowed)

    def _longest(
        self,
        curves: list[tuple[Floats, Flags]],
        bounds: tuple[Floats, Floats],
        region: Region,
        slopes: Floats | None,
        floor: float,
        slack: float,
    ) -> tuple[Ints | None, float]:
        """The worst cost or, without `slopes`, the worst violation of the chain.

        The violation is the optimum with no costs, where any change can be bought at the price 1.
        """
        chain, recourse = self._chain, self._recourse
        kept, usual = (
            (chain.kept, chain.scale[-1] * self.guess[chain.states[-1]]) if chain else (1, 0)
        )
        own = np.array([-1.0, 1.0] * bool(chain)) if slopes is None else slopes
        prices = np.unique(np.r_[0, own, own * kept, own / kept].round(_PRICE_DIGITS))
        prices = prices[abs(prices) <= 1] if slopes is None else prices
        shape = self._count, len(curves), len(prices)
        if math.prod(shape) > _MOST_GAINS:
            return None, math.inf
        gain = np.full(shape, -np.inf)
        for option, (curve, needed) in enumerate(curves):
            change, cost = curve[:, needed, :, None]
            gain[needed, option] = ((0 if slopes is None else cost) - change * prices).min(axis=1)
        # Where no change of the state helps, the violation is too high.
        gain[np.isnan(gain)] = 1 + abs(floor) if slopes is None else -np.inf
        limited = recourse.harmful.any(axis=0).sum(axis=1) > recourse.bilevel.most
        limited |= (region.least > 0).any(axis=1) | (region.most < recourse.bilevel.most).any(
            axis=1
        )
        limited &= self._options.any(axis=0)
        used = region.least[limited].T, region.most[limited].T
        cycle = Cycle(prices, gain, abs(self._options[:, limited]), *used, *bounds, kept, usual)
        options, bound, entries = longest_path(cycle, floor, slack)
        self.work += entries // _ENTRIES_A_ROW
        return options, bound
