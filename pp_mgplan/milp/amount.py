"""A quantity that has a value at each state, as Pyomo expressions and as numbers."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..study.arrays import Floats, Ints
from .algebra import Algebra, Expression, Variables


@dataclass(frozen=True, eq=False)
class Amount:
    """constant + the sum of factor * variable, at each state."""

    constant: Floats
    parts: tuple[tuple[float, Variables], ...] = ()

    @classmethod
    def of(cls, variables: Variables) -> Amount:
        return cls(np.zeros(len(variables)), ((1.0, variables),))

    @classmethod
    def repeated(cls, algebra: Algebra, single: Expression, states: int) -> Amount:
        """A number or a design variable, the same at every state."""
        if isinstance(single, int | float):
            return cls(np.full(states, float(single)))
        return cls.of(Variables([single] * states, np.full(states, algebra.column(single))))

    def __len__(self) -> int:
        return len(self.constant)

    def __getitem__(self, state: int) -> Expression:
        total: Expression = self.constant.item(state)
        for factor, variables in self.parts:
            total = total + factor * variables[state]
        return total

    def __add__(self, other: Amount) -> Amount:
        return Amount(self.constant + other.constant, self.parts + other.parts)

    def __sub__(self, other: Amount) -> Amount:
        return self + other * -1.0

    def __mul__(self, number: float) -> Amount:
        parts = tuple((factor * number, variables) for factor, variables in self.parts if number)
        return Amount(self.constant * number, parts)

    def at(self, states: Ints) -> Amount:
        parts = tuple(
            (factor, Variables((variables[s] for s in states.tolist()), variables.columns[states]))
            for factor, variables in self.parts
        )
        return Amount(self.constant[states], parts)

    def values(self, x: Floats) -> Floats:
        return sum((factor * x[v.columns] for factor, v in self.parts), self.constant.copy())


def limit(
    algebra: Algebra, name: str, amount: Amount, capacity: Amount, share: Floats | float = 1.0
) -> None:
    """Require amount <= share * capacity, as a bound wherever that is a plain number."""
    shares = np.broadcast_to(share, len(amount))
    plain = np.zeros(len(amount), dtype=bool)
    if len(amount.parts) == 1 and amount.parts[0][0] > 0:
        factor, variables = amount.parts[0]
        plain = (shares == 0) if capacity.parts else ~plain
        bound = ((shares * capacity.constant - amount.constant) / factor)[plain]
        columns, upper = variables.columns[plain], algebra.program.upper
        upper[columns] = np.minimum(upper[columns], bound)
    rows = [(s, shares.item(s)) for s in np.flatnonzero(~plain).tolist()]
    algebra.require(name, (amount[s] <= k * capacity[s] for s, k in rows if k < math.inf))


def one_way(
    algebra: Algebra, steps: Ints, first: Amount, second: Amount, most: float, other_most: float
) -> None:
    """At these steps, let only one of two opposite flows be above zero."""
    way = Amount.of(algebra.variables("direction", steps, 0, 1, integer=True))
    limit(algebra, "one_way", first.at(steps), way, most)
    limit(algebra, "other_way", second.at(steps), Amount(np.ones(len(steps))) - way, other_most)
