"""What a treatment of the forecast errors tells the requirements that must hold under them."""

from __future__ import annotations

from abc import ABC, abstractmethod

from ..milp.expression import LinearExpression
from ..physics.error_sets import ErrorSet
from ..study.arrays import Floats
from ..study.solution import Solution


class ErrorCover(ABC):
    """The errors that a plan covers, and what they have done to normal operation."""

    error_set: ErrorSet  # those that may come at any one step

    @abstractmethod
    def count_on(self) -> None:
        """Called before any solve by each requirement that will use `charge_shift`."""

    @abstractmethod
    def charge_shift(self, k: int, upwards: bool) -> tuple[LinearExpression, LinearExpression]:
        """The MWh by which errors may have moved storage k from its plan, downwards or upwards.

        The two values are for the start and the end of each step. A fall is negative.
        """

    @abstractmethod
    def unknown_output(self) -> str:
        """Why `moves` cannot tell where a unit's output stands, or empty text if it can."""

    @abstractmethod
    def moves(self, errors: Floats, x: Floats, solution: Solution) -> list[LinearExpression]:
        """By unit: the MW by which it has answered these (sources, steps) errors.

        The expressions are exact at `x`, and linearised there.
        """

    def for_two_limits(self) -> ErrorCover:
        """The cover under which two limits hold together as surely as one does under this."""
        return self
