"""The efficiency curve of storage, as a convex combination of its points (x[j], y[j]).

With the weight w[j] >= 0 in MW, and the size S, at each step:

    sum of w[j] = S
    discharge = sum of x[j] * w[j] over x[j] > 0,   charge = -sum of x[j] * w[j] over x[j] < 0
    drawn = sum of y[j] * w[j]

These rows are linear in S, and they are the convex hull of the curve. So they are a relaxation, as
are equations (7) of Chalil Madathil et al. A trial in the hull may lose less than the curve does,
where the efficiency is poor at low load, or more, to get rid of energy. It is on the curve if only
two neighbours have weight (a special ordered set of type 2). That is, for each inner point k,

    the sum of w[j] over j < k   and   the sum of w[j] over j > k   are not both above zero.

Each such pair is a `Complementarity`, which gets its binary only where a trial breaks it. The pair
at the point (0, 0) keeps the storage from charging and discharging at once.
"""

from __future__ import annotations

import numpy as np

from ...milp.builder import ModelBuilder
from ...milp.expression import LinearExpression, require
from ...study.arrays import Floats, Ints
from ...study.storage_curve import StorageCurve
from ...study.timeline import Timeline
from .complementarity import Complementarity


class EfficiencyCurve:
    """`drawn` is the power that leaves the store. `most_mw` is the largest size on offer."""

    def __init__(
        self,
        builder: ModelBuilder,
        timeline: Timeline,
        curve: StorageCurve,
        flows: tuple[LinearExpression, LinearExpression],
        size_mw: LinearExpression,
        most_mw: float,
    ) -> None:
        """`flows` are the charge and the discharge."""
        steps, output = timeline.steps, np.array(curve.output)
        weights = [
            LinearExpression.of(builder.variables("curve_weight_mw", steps, 0, most_mw))
            for _ in output
        ]

        def combined(factors: Floats) -> LinearExpression:
            terms = [weight * factor for weight, factor in zip(weights, factors, strict=True)]
            return LinearExpression.total(terms, len(steps))

        require(builder, "curve_weights", combined(np.ones(len(output))) - size_mw, 0, 0)
        require(builder, "curve_charge", flows[0] - combined((-output).clip(0)), 0, 0)
        require(builder, "curve_discharge", flows[1] - combined(output.clip(0)), 0, 0)
        self.drawn = combined(np.array(curve.drawn))
        self._above = [self.drawn - size_mw * y for y in curve.drawn[1:-1]]
        self._corners = [
            Complementarity(
                builder,
                timeline,
                combined(1.0 * (output > x)),
                combined(1.0 * (output < x)),
                most_mw,
            )
            for x in output[1:-1]
        ]

    def enforce(self, x: Floats, tolerance: float) -> bool:
        """Add binaries on the days on which the trial leaves the curve; whether there were any."""
        return any([corner.forbid_both(x, tolerance) for corner in self._corners])  # noqa: C419

    def pieces(self, x: Floats, tolerance: float) -> tuple[Ints, Floats]:
        """The columns of the binaries, and their values that let the stored energy stay as in `x`.

        At a corner this is the piece of less output, since true losses mostly need more energy.
        """
        columns = np.ravel([corner.direction for corner in self._corners])
        above = np.ravel([distance.values(x) > tolerance for distance in self._above])
        return columns[columns >= 0], 1.0 * above[columns >= 0]
