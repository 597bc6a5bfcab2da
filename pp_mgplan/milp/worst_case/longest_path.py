"""The worst case of a cycle of stages that one state links, by dynamic programming on the dual.

In each stage t an adversary takes an option o, within budgets. The reply is

    min of sum over t of cost[t, o](change[t])
    y[t] = y[t - 1] + change[t],    y[-1] = kept * y[T - 1],    lower <= y <= upper

where each cost is convex and piecewise linear. With the price p[t] of the state, its dual is

    max of sum over t of (g[t, o](p[t]) + min over y[t] of (p[t] - p[t + 1]) * y[t])
    g[t, o](p) = min over change of (cost[t, o](change) - p * change),    p[T] = kept * p[0]

So the adversary and the dual maximise together. At a vertex of the dual, each price is the slope of
some cost, carried unchanged through a run of stages. The prices are therefore from a finite list,
and the worst case is a longest path through (stage, price, budgets used). No big-M is needed.
Lagrangian bounds on the rest of a path prune it. The cycle is closed by branching on p[0].
Source: our own.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...study import deadline
from ...study.arrays import Floats, Ints

_MOST_WORK = 3e8  # entries of all tables of one search, which take a few seconds
_MOST_ENTRIES = 1e7  # of one table
_PENALTY_ROUNDS = 3
_PENALTY_FACTORS = (0.0, 0.3, 3.0, 10.0, 30.0, 100.0)  # paths at other prices need other penalties


@dataclass(frozen=True, eq=False)
class Cycle:
    prices: Floats  # in rising order
    gain: Floats  # (stages, options, prices): g; minus infinity if the stage lacks the option
    uses: Ints  # (options, budgets): 0 or 1
    least: Ints  # (stages, budgets): how much is used up to and with the stage
    most: Ints  # the same; it never falls
    lower: Floats
    upper: Floats
    kept: float
    usual: float  # a likely y[T - 1]; it affects only the speed


def longest_path(cycle: Cycle, floor: float, slack: float) -> tuple[Ints | None, float, int]:
    """Return the options of a path longer than `floor`, if any, an upper bound, and the work done.

    The bound is at most `floor`, or `slack` above that path, unless the work limit was reached.
    """
    search, best = _Search(cycle), None
    open_ranges, bound = [(0, len(cycle.prices), np.inf)], -np.inf
    while open_ranges:
        first, end, known = open_ranges.pop()
        if known <= floor:
            bound = max(bound, known)
            continue
        value, path = search.between(first, end, floor)
        if path is None:
            bound = max(bound, min(value, known))
            continue
        options, opening, closing = path
        if opening == closing:
            best, floor, bound = options, value + slack, max(bound, value)
        else:
            middle = (opening + closing + 1) // 2
            open_ranges += [(first, middle, value), (middle, end, value)]
    return best, bound, search.work


class _Search:
    def __init__(self, cycle: Cycle) -> None:
        self._cycle, self.work = cycle, 0
        self._budgets = cycle.most[-1]
        self._radix = np.cumprod(np.r_[1, self._budgets + 1])[:-1]
        self._penalties = self._good_penalties()
        self._relaxed = np.array([self._best_gain(penalty) for penalty in self._penalties])

    def _best_gain(self, penalty: Floats) -> Floats:
        """(stages, prices): with a penalty for each use of a budget in place of its limit."""
        return (self._cycle.gain - (self._cycle.uses @ penalty)[:, None]).max(axis=1)

    def _good_penalties(self) -> Floats:
        """Any penalties give a valid bound. These are the marginal gains along a few long paths."""
        cycle, found = self._cycle, [np.zeros(self._cycle.uses.shape[1])]
        start, finish, _ = self._ends(0, len(cycle.prices))
        for _ in range(_PENALTY_ROUNDS if len(cycle.prices) > 1 else 1):
            penalty = found[-1].copy()
            rest = self._backward(self._best_gain(penalty)[None], finish)[0]
            path = [int(np.argmax(start + rest[0]))]
            for t in range(len(rest) - 1):
                path.append(int(np.argmax(rest[t + 1] + self._step(t, path[-1], slice(None)))))
            gain = cycle.gain[np.arange(len(path)), :, path]
            for k in [*range(len(penalty))] * _PENALTY_ROUNDS:
                penalty[k] = 0
                net, used = gain - cycle.uses @ penalty, cycle.uses[:, k] > 0
                spent, saved = net[:, used].max(axis=1), net[:, ~used].max(axis=1)
                chosen = np.isfinite(spent) & np.isfinite(saved)  # elsewhere there is no choice
                more = np.sort(np.subtract(spent, saved, np.zeros(len(net)), where=chosen))[::-1]
                penalty[k] = (
                    more[max(self._budgets[k] - 1, 0) : self._budgets[k] + 1].clip(0).mean()
                )
            found.append(penalty)
        others = [factor * found[-1] for factor in _PENALTY_FACTORS]
        return np.array([*found[1:], *others])

    def _step(self, t: int, before: int | slice, after: int | slice) -> Floats:
        """The dual's term for the state after stage t."""
        cycle = self._cycle
        fall = cycle.prices[before] - cycle.prices[after]
        return np.minimum(fall * cycle.lower[t], fall * cycle.upper[t])

    def _ends(self, first: int, end: int) -> tuple[Floats, Floats, Ints]:
        """Return what a path gets for its first price and for its last, and the p[0] of the last.

        The cycle is cut open. Its two copies of p[0] lie in this range, but they may differ.
        """
        cycle, place = self._cycle, np.arange(len(self._cycle.prices))
        wrapped = cycle.kept * cycle.prices
        start = np.where((first <= place) & (place < end), -cycle.usual * wrapped, -np.inf)
        near = np.searchsorted(wrapped, cycle.prices)  # a concave function is highest at its kink
        closing = np.array([near - 1, near, 0 * near, 0 * near + end]).clip(first, end - 1)
        fall = cycle.prices - wrapped[closing]
        finish = np.minimum(fall * cycle.lower[-1], fall * cycle.upper[-1])
        finish += cycle.usual * wrapped[closing]
        return start, finish.max(axis=0), closing[finish.argmax(axis=0), place]

    def _backward(self, gain: Floats, finish: Floats) -> Floats:
        """(penalties, stages, prices): the longest rest of a path, with that stage."""
        cycle, rest = self._cycle, gain.copy()
        rest[:, -1] += finish
        for t in range(gain.shape[1] - 2, -1, -1):
            rest[:, t] += _jump(rest[:, t + 1], -cycle.upper[t], -cycle.lower[t], cycle.prices)
        return rest

    def between(
        self, first: int, end: int, floor: float
    ) -> tuple[float, tuple[Ints, int, int] | None]:
        """Return an upper bound for this range of p[0], and a path that attains it above `floor`.

        A path is its options, and the places of its two copies of p[0] in the list of prices.
        """
        cycle, (start, finish, closing) = self._cycle, self._ends(first, end)
        rest = self._backward(self._relaxed, finish)
        self.work += rest.size
        codes, value, history = np.zeros(1, dtype=np.int64), start[None], []
        relaxed = float(self._promise(codes, value, rest[:, 0]).max())
        for t, gain in enumerate(cycle.gain):
            deadline.check()
            if t:
                value = _jump(value, cycle.lower[t - 1], cycle.upper[t - 1], cycle.prices)
            row, price = np.nonzero(self._promise(codes, value, rest[:, t]) > floor)
            if not len(row):
                return min(relaxed, floor), None
            alive, row_alive = np.unique(row, return_inverse=True)
            used = self._used(codes[alive])[:, None] + cycle.uses
            fits = ((cycle.least[t] <= used) & (used <= cycle.most[t])).all(axis=2)
            if not fits.any():
                return min(relaxed, floor), None
            following = np.where(fits, codes[alive, None] + cycle.uses @ self._radix, -1)
            new_codes, place = np.unique(following, return_inverse=True)
            entries = max(len(new_codes) * len(cycle.prices), len(row) * len(gain))
            self.work += value.size * len(rest) + 2 * entries
            if self.work > _MOST_WORK or entries > _MOST_ENTRIES:
                return relaxed, None
            history.append((codes, row, price, held := value[row, price]))
            value = np.full((len(new_codes), len(cycle.prices)), -np.inf)
            cell = place.reshape(fits.shape)[row_alive] * len(cycle.prices) + price[:, None]
            np.maximum.at(value.ravel(), cell.ravel(), (held[:, None] + gain[:, price].T).ravel())
            codes, value = new_codes[new_codes >= 0], value[new_codes >= 0]
        value = value + finish
        best, last = np.unravel_index(value.argmax(), value.shape)
        if value[best, last] <= floor:
            return min(relaxed, floor), None
        options, opening = self._trace(history, int(codes[best]), int(last))
        return float(value[best, last]), (options, opening, int(closing[last]))

    def _used(self, codes: Ints) -> Ints:
        return codes[:, None] // self._radix % (self._budgets + 1)

    def _promise(self, codes: Ints, value: Floats, rest: Floats) -> Floats:
        """(codes, prices): an upper bound on any path that goes on from here."""
        spare = (self._budgets - self._used(codes)) @ self._penalties.T
        least = np.full(value.shape, np.inf)
        for refund, longest in zip(spare.T, rest, strict=True):
            np.minimum(least, refund[:, None] + longest, out=least)
        return value + least

    def _trace(
        self, history: list[tuple[Ints, Ints, Ints, Floats]], code: int, last: int
    ) -> tuple[Ints, int]:
        """Follow the longest path back from its end. Return its options and its first price."""
        cycle, options = self._cycle, []
        onward = np.where(np.arange(len(cycle.prices)) == last, 0.0, -np.inf)
        for t, (codes, row, price, held) in reversed(list(enumerate(history))):
            wanted = self._used(np.array([code]))
            leads = (self._used(codes)[:, None] + cycle.uses == wanted).all(axis=2)
            label, option = np.nonzero(leads[row])
            length = held[label] + cycle.gain[t, option, price[label]] + onward[price[label]]
            best = length.argmax()
            code, last = codes[row[label[best]]], price[label[best]]
            options.append(option[best])
            onward = self._step(t - 1, slice(None), last)
        return np.array(options[::-1]), int(last)


def _jump(value: Floats, lower: float, upper: float, prices: Floats) -> Floats:
    """For each price q, the max over p of (value at p + min over y in its bounds of (p - q) y)."""
    rising = np.maximum.accumulate(value + upper * prices, axis=1) - upper * prices
    falling = np.maximum.accumulate((value + lower * prices)[:, ::-1], axis=1)[:, ::-1]
    return np.maximum(rising, falling - lower * prices)
