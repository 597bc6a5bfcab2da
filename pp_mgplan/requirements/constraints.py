"""The user's own Pyomo constraints."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import pyomo.environ as pyo

from ..milp.algebra import Expression
from ..milp.program import Soft
from ..model.master import Master
from ..model.units import UnitModel
from ..study.errors import InputError, Problem, Violation
from .base import Check, Requirement, Trial, Verdict

_T = TypeVar("_T")
_ALLOWED = (
    pyo.Var,
    pyo.Constraint,
    pyo.Objective,
    pyo.Expression,
    pyo.Param,
    pyo.Set,
    pyo.RangeSet,
    pyo.Block,
    pyo.SetOf,
)


class Model:
    """The plan's decisions as Pyomo expressions, in pandapower's units and signs.

    Linear constraints, variables and objectives added to `block` join the master; an objective is
    added to the annual cost.
    """

    def __init__(self, master: Master) -> None:
        self._master, timeline = master, master.study.timeline
        self.block = pyo.Block(concrete=True)
        self.steps = range(len(timeline))
        self.times: Sequence[str] = timeline.times
        self.weight_h: list[float] = timeline.weight_h.tolist()
        self._sizings = {
            (asset.et, asset.elements[0]): (asset, sizing)
            for asset, sizing in zip(master.study.assets, master.builds.assets, strict=True)
        }
        self._units = {(m.unit.et, m.unit.elements[0]): m for m in master.units}

    def built(self, et: str, element: int) -> Expression:
        """1 if it stands. For a unit of free size, this needs a `fixed_capex` or `min_size_mw`."""
        grid = self._master.study.grid
        for branch, variable in self._master.builds.lines.items():
            if (et, element) == ("line", grid.element[branch]):
                return variable
        asset, sizing = _find(self._sizings, et, element)
        if asset.investment and not sizing.count.parts:
            cause = "it has a size but no yes-or-no decision"
            raise InputError(
                Problem(et, element, None, cause, "Use size_mw(), or give it a min_size_mw")
            )
        return sizing.count[0]

    def size_mw(self, et: str, element: int) -> Expression:
        return _find(self._sizings, et, element)[1].size_mw[0]

    def size_mwh(self, element: int, et: str = "storage") -> Expression:
        return _find(self._sizings, et, element)[1].size_mwh[0]

    def p_mw(self, et: str, element: int, step: int) -> Expression:
        """Of a dispatchable unit or of an ext_grid."""
        for grid, exchange in zip(
            self._master.study.connections, self._master.exchanges, strict=True
        ):
            if (et, element) == ("ext_grid", grid.element):
                return exchange.p[step]
        return self._unit(et, element).p[step] * (-1 if et == "storage" else 1)

    def on(self, et: str, element: int, step: int) -> Expression:
        """A unit with nothing to gain from being off is on whenever it stands."""
        model = self._unit(et, element)
        return model.online[step] if model.unit.committed else self.built(et, element)

    def e_mwh(self, element: int, step: int) -> Expression:
        storage = self._unit("storage", element).storage
        assert storage
        return storage.energy[step]

    def _unit(self, et: str, element: int) -> UnitModel:
        return _find(self._units, et, element)


def _find(known: Mapping[tuple[str, int], _T], et: str, element: int) -> _T:
    if (et, element) not in known:
        cause = "it is no candidate and no dispatchable unit"
        raise InputError(
            Problem(str(et), element, None, cause, "Name one that the plan decides on")
        )
    return known[et, element]


@dataclass(frozen=True)
class Constraints(Requirement):
    """Calls `add` with a `Model`, to which it adds linear Pyomo constraints."""

    add: Callable[[Model], object]
    merges_twins = False
    daily = False

    def attach(self, master: Master) -> Sequence[Check]:
        model, algebra = Model(master), master.algebra
        self.add(model)
        block, master.coupled = model.block, True
        for component in block.component_objects(active=True):
            if component.ctype not in _ALLOWED:
                raise _refusal(f"{component.name} is a {component.ctype.__name__}")
        for variable in block.component_data_objects(pyo.Var):
            algebra.adopt(variable)
        try:
            for rule in block.component_objects(pyo.Constraint, active=True):
                rows = [row for row in rule.values() if row.active]
                algebra.require(
                    "own", (row.expr for row in rows), _soft([row.name for row in rows])
                )
            objectives = block.component_data_objects(pyo.Objective, active=True)
            costs = [objective.expr * int(objective.sense) for objective in objectives]
            algebra.minimise("own", costs)
        except ValueError as error:
            raise _refusal(str(error)) from None
        return [_OwnCost(master, sum(costs))] if costs else []


class _OwnCost(Check):
    def __init__(self, master: Master, cost: Expression) -> None:
        self._master, self._cost = master, cost

    def examine(self, trial: Trial) -> Verdict:
        return Verdict(False, costs={"own": self._master.algebra.value(self._cost, trial.x)})


def _soft(names: list[str]) -> Soft:
    def describe(row: int, amount: float) -> Violation:
        text = f"the constraint {names[row]} is missed by {abs(amount):.4g}"
        return Violation("constraint", names[row].split("[")[0], None, None, abs(amount), text)

    return Soft(1e-3, describe)


def _refusal(cause: str) -> InputError:
    remedy = "Add only variables, and linear constraints and objectives, to model.block"
    return InputError(Problem("Constraints", None, None, cause, remedy))
