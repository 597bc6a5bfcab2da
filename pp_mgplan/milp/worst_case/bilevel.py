"""The max-min subproblem of robust optimisation. Source: Lotfi (2019), chapter 4.

An adversary chooses the parameters e, within a budget, to maximise the optimum of an LP:

    max over e of  min over x of  (c + tilt @ e) @ x   subject to   A x + shift @ e >= b
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from scipy import sparse

from ...study.arrays import Flags, Floats, Ints
from ..matrices import Matrices

IN_USE = 1e-6  # from this value, a column of a complementary pair counts as positive


@dataclass(frozen=True, eq=False)
class BilevelProblem:
    """An LP whose parameters e add `shift @ e` to the rows or `tilt @ e` to the costs.

    The LP is feasible for all parameters, if necessary by using its `excess` columns. `stage` and
    `states` are hints: poor ones make a proof fail, and never make it wrong.
    """

    problem: Matrices
    shift: sparse.csr_array
    cost_shift: sparse.csr_array
    below: Floats  # (groups, members): how far each parameter may fall
    above: Floats  # and how far it may rise
    most: int  # the budget: how many parameters of each group may be nonzero
    probes: Floats  # (count, groups, members): extreme points, which may exceed the budget
    excess: Flags
    pairs: Ints  # (2, count): complementary columns of one stage, which must not both be positive
    stage: Ints  # by column: the member that it belongs to, such as its step
    states: Ints  # (count, members): columns that may carry a state from each stage to the next

    @cached_property
    def priced(self) -> Flags:
        """(groups, members): the parameters that move the costs."""
        return (abs(self.cost_shift).sum(axis=0) > 0).reshape(self.above.shape)

    def complementary(self, x: Floats) -> bool:
        return not (x[self.pairs].min(axis=0) > IN_USE).any()
