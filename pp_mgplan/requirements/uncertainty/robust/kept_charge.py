"""The charge that every realisation keeps, so that an outage under errors can count on it."""

from __future__ import annotations

import numpy as np

from ....milp.builder import ModelBuilder
from ....milp.expression import LinearExpression, require
from ....milp.program import Soft
from ....model.error_cover import ErrorCover
from ....model.master import Master
from ....model.network.injections import penalise
from ....model.operation import NormalOperation
from ....model.owners import owner_of
from ....physics.error_sets import Budgeted
from ....study.arrays import Floats, Ints
from ....study.forecast import Errors
from ....study.solution import Solution

# By storage unit: the usable MWh that it keeps at the end of each step, and the free MWh.
Kept = dict[int, tuple[LinearExpression, LinearExpression]]


def kept_variables(model: NormalOperation) -> Kept:
    def variable(builder: ModelBuilder, name: str) -> LinearExpression:
        variables = builder.variables(name, model.study.timeline.steps)
        penalise(builder, model.study, variables.columns)
        return LinearExpression.of(variables)

    builders = {
        k: model.builder.of(owner_of(m.unit)) for k, m in enumerate(model.units) if m.storage
    }
    return {
        k: (variable(builder, "kept_charge_mwh"), variable(builder, "kept_free_mwh"))
        for k, builder in builders.items()
    }


def kept_columns(kept: Kept) -> list[Ints]:
    return [side.columns for sides in kept.values() for side in sides]


def keep_charge(model: NormalOperation, kept: Kept, steps: Ints, soft: Soft | None = None) -> None:
    """kept charge <= usable energy <= its upper limit - kept free energy, in one dispatch."""
    for k, (charge, free) in kept.items():
        builder, (usable, unused) = (
            model.builder.of(owner_of(model.units[k].unit)),
            _energy(model, k),
        )
        require(builder, "kept_charge_limit", usable - charge.at(steps), lower=0, soft=soft)
        require(builder, "kept_free_limit", unused - free.at(steps), lower=0, soft=soft)


def _energy(model: NormalOperation, k: int) -> tuple[LinearExpression, LinearExpression]:
    """The usable and the free MWh of a storage unit at the end of each step."""
    own, store = model.units[k], model.units[k].unit.store
    assert own.storage and store
    window = own.sizing.size_mwh * (store.max_soc - store.min_soc)
    return own.storage.usable, window - own.storage.usable


class KeptCharge(ErrorCover):
    """Any one step may have all its errors at once, with the least charge of any realisation.

    That charge is decided before the errors are known, like the commitment. So outages need no
    place in the bilevel subproblem. Source: our own.
    """

    def __init__(self, master: Master) -> None:
        errors = Errors(master.study, prices=False)
        self._master, self.error_set = master, Budgeted(errors, len(errors), lags=1)
        self.kept = kept_variables(master)
        keep_charge(master, self.kept, master.study.timeline.steps)

    def count_on(self) -> None:
        """It exists only where a requirement counts on it."""

    def charge_shift(self, k: int, upwards: bool) -> tuple[LinearExpression, LinearExpression]:
        (charge, free), (usable, unused) = self.kept[k], _energy(self._master, k)
        at_end = unused - free if upwards else charge - usable
        return at_end.at(self._master.study.timeline.previous), at_end

    def unknown_output(self) -> str:
        return "with Robust, its output differs from one realisation to the next"

    def moves(self, errors: Floats, x: Floats, solution: Solution) -> list[LinearExpression]:
        return [LinearExpression(np.zeros(errors.shape[1]))] * len(self._master.units)
