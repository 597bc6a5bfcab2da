"""The parameters that make an LP dearest, when only so many of each group may leave zero.

Marginal prices point to a good choice at once. To prove it, the LP's dual is maximised together
with the choice. Products of a price and a choice need bounds on the price, and those are the least
and the most that it takes in the probes and on the way.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..study.arrays import Flags, Floats, Ints
from ..study.errors import SolverError
from .highs import Simplex, solve_mip
from .matrices import Matrices

_MOST_CLIMBS, _MOST_NODES, _MOST_PROOFS = 8, 1500, 3


@dataclass(frozen=True, eq=False)
class Game:
    """Parameters add `shift @ e` to the rows, or `tilt @ e` to the costs. The LP has a solution
    for all of them, if need be by its `excess` columns."""

    problem: Matrices
    shift: sparse.csr_array
    tilt: sparse.csr_array
    below: Floats  # (groups, members)
    above: Floats
    most: int
    probes: Floats  # (count, groups, members): extremes, which need not keep the budget
    excess: Flags
    pairs: Ints  # (2, count): columns that should never both be above zero


@dataclass(frozen=True, eq=False)
class Worst:
    choice: Floats
    value: float
    known: float  # the highest value among the choices known before
    signalled: float  # that of the choice to which the prices at zero point
    bound: float  # NaN if none was sought
    breaks: bool  # the choice needs the excess columns, and the values are by how much
    sound: bool  # no choice needs them, as far as that was proven


def find_worst(game: Game, known: list[Floats], exact: bool, slack: float, allowed: float) -> Worst:
    """What breaks a row by more than `allowed` comes first. Costs within `slack` count as equal."""
    search, sound = _Search(game), exact
    if search.strained:
        zero = sparse.csr_array(game.tilt.shape)
        problem = replace(game.problem, cost=np.where(game.excess, 1e3, 0.0))
        found = _Search(replace(game, problem=problem, tilt=zero)).run(known, exact, 1e3 * allowed)
        if found.value > found.known + 1e3 * allowed:
            return replace(found, breaks=True)
        sound = bool(found.bound <= found.known + 2e3 * allowed)
    return replace(search.run(known, exact, slack), sound=sound and not search.relaxed)


class _Search:
    def __init__(self, game: Game) -> None:
        self._game, self._simplex = game, Simplex(lambda: False)
        self._seen: dict[bytes, tuple[float, Floats]] = {}
        self._by_row, self._by_column = game.shift.T, game.tilt.T
        self._priced = (np.diff(sparse.csc_array(game.tilt).indptr) > 0).reshape(game.above.shape)
        self.strained = self.relaxed = False
        self._starts = [self._solve(point)[1] for point in (0 * game.above, *game.probes)]

    def _solve(self, choice: Floats) -> tuple[float, Floats]:
        """The value, and its slopes."""
        if (key := (choice + 0.0).tobytes()) not in self._seen:
            game, usual, moved = self._game, self._game.problem, self._game.shift @ choice.ravel()
            problem = replace(
                usual,
                row_lower=usual.row_lower - moved,
                row_upper=usual.row_upper - moved,
                cost=usual.cost + game.tilt @ choice.ravel(),
            )
            if (x := (answer := self._simplex.solve(problem, watched=False)).x) is None:
                raise SolverError("The search for the worst case met a day without any dispatch.")
            self.strained |= bool((x[game.excess] > 1e-7).any())
            self.relaxed |= bool((x[game.pairs].min(axis=0) > 1e-6).any())
            slopes = self._by_column @ x - self._by_row @ self._simplex.duals()
            self._seen[key] = answer.bound, slopes.reshape(choice.shape)
        return self._seen[key]

    def _pointed_to(self, slopes: Floats) -> Floats:
        ends = np.where(slopes > 0, self._game.above, -self._game.below)
        return ends * self._best_few(ends * slopes)

    def _best_few(self, gain: Floats) -> Flags:
        rank = np.argsort(np.argsort(-gain.round(9), axis=1, kind="stable"), axis=1)
        return (rank < self._game.most) & (gain > 1e-9)

    def run(self, known: list[Floats], exact: bool, slack: float) -> Worst:
        choices = [0 * self._game.above, *known]
        best = max(choices, key=lambda choice: self._solve(choice)[0])
        before = self._solve(best)[0]
        for slopes in [*self._starts, self._solve(best)[1]]:
            value = -np.inf
            for _ in range(_MOST_CLIMBS):
                last, (value, slopes) = value, self._solve(choice := self._pointed_to(slopes))
                if value > self._solve(best)[0] + 1e-7:
                    best = choice
                if value <= last + 1e-7:
                    break
        bound = np.nan
        for _ in range(_MOST_PROOFS if exact else 0):
            ranges, value = self._ranges(), self._solve(best)[0]
            rival, bound = self._prove(ranges[0], ranges[1], value + slack)
            if rival is not None and self._solve(rival)[0] > value:
                best = rival
            if np.allclose(ranges, self._ranges(), 1e-6, 1e-6):
                break
        value, signalled = self._solve(best)[0], self._solve(self._pointed_to(self._starts[0]))[0]
        return Worst(best, value, before, signalled, float(np.maximum(bound, value)), False, False)

    def _ranges(self) -> Floats:
        slopes = np.array([slopes for _, slopes in self._seen.values()]) * ~self._priced
        return np.array([slopes.min(axis=0), slopes.max(axis=0)])

    def _prove(self, least: Floats, most: Floats, enough: float) -> tuple[Floats | None, float]:
        """A choice that may be better, and a bound. It stops once that is down to `enough`."""
        game = self._game
        ends = np.array([game.above, -game.below])
        low, high = np.sort([ends * least, ends * most], axis=0)
        gain = high.max(axis=0)
        simple = self._solve(0 * gain)[0] + gain[self._best_few(gain)].sum()  # by convexity
        if simple <= enough and not self._priced.any():
            return None, simple
        side, *place = np.nonzero((high > 1e-9) & ~self._priced)
        options = np.ravel_multi_index(place, gain.shape)
        priced = np.flatnonzero(self._priced & (game.above + game.below > 0))
        chosen = side, *place
        dual = _dual(game, options, ends[chosen], low[chosen], high[chosen], priced)

        def watch(_: float, bound: float, nodes: int) -> bool:
            return -bound <= enough or nodes > _MOST_NODES

        slack = enough - max(value for value, _ in self._seen.values() if value <= enough)
        answer = solve_mip(dual, 0.5 * slack / max(abs(enough), 1), watch, small=True)
        bound = -answer.bound if self._priced.any() else min(-answer.bound, simple)
        if answer.x is None or -dual.objective(answer.x) <= enough - slack:
            return None, np.inf if answer.infeasible else bound
        choice, count = np.zeros(gain.size), len(options)
        np.add.at(choice, options, ends[chosen] * answer.x[:count].round())
        choice[priced] = answer.x[count + len(priced) : count + 2 * len(priced)].round(9)
        return choice.reshape(gain.shape), bound


def _dual(
    game: Game, options: Ints, ends: Floats, low: Floats, high: Floats, priced: Ints
) -> Matrices:
    """Columns: whether each option is taken, whether each price moves and how far, what each
    option gains, and the duals of the rows and of the bounds."""
    lp, count, prices = game.problem, len(options), len(priced)
    both = sparse.vstack([lp.matrix, sparse.eye_array(len(lp.cost))], format="csr")
    lower, upper = np.r_[lp.row_lower, lp.lower], np.r_[lp.row_upper, lp.upper]
    rows = np.r_[
        np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper) & (lower < upper))
    ]
    from_below = np.arange(len(rows)) < np.isfinite(lower).sum()
    shift = sparse.vstack(
        [game.shift, sparse.csr_array((len(lp.cost), game.above.size))], format="csr"
    )
    slopes = -sparse.diags_array(ends) @ sparse.csr_array(shift[rows].T)[options]
    diagonal, one, unit = sparse.diags_array, sparse.eye_array(count), sparse.eye_array(prices)

    def counting(groups: Ints, size: int) -> sparse.csr_array:
        entries = np.ones(len(groups)), (groups, np.arange(len(groups)))
        return sparse.csr_array(entries, (size, len(groups)))

    groups, members = game.above.shape
    above, below = game.above.ravel()[priced], game.below.ravel()[priced]
    blocks = [
        [None, None, -game.tilt[:, priced], None, both[rows].T],
        [-diagonal(high), None, None, one, None],
        [-diagonal(low), None, None, one, -slopes],
        [None, -diagonal(above), unit, None, None],
        [None, -diagonal(below), -unit, None, None],
        [counting(options, game.above.size), None, None, None, None],
        [
            counting(options // members, groups),
            counting(priced // members, groups),
            None,
            None,
            None,
        ],
    ]
    sides = np.r_[
        0 * high, -low, 0 * above, 0 * below, np.ones(game.above.size), [game.most] * groups
    ]
    flags, free = count + prices, np.full(prices + count, np.inf)
    return Matrices(
        sparse.block_array(blocks, format="csr"),
        np.r_[lp.cost, np.full(len(sides), -np.inf)],
        np.r_[lp.cost, sides],
        np.r_[np.zeros(flags), -free, np.where(from_below & (lower < upper)[rows], 0, -np.inf)],
        np.r_[np.ones(flags), free, np.where(from_below, np.inf, 0)],
        -np.r_[
            np.zeros(flags + prices), np.ones(count), np.where(from_below, lower[rows], upper[rows])
        ],
        0.0,
        np.arange(2 * flags + len(rows)) < flags,
    )
