"""What the loop knows about a check."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

from ..study.arrays import Floats
from ..study.errors import Violation
from ..study.solution import Solution


@dataclass(frozen=True, eq=False)
class Trial:
    """A solution of the master, put before the checks."""

    x: Floats
    solution: Solution
    objective: float
    final: bool  # False while commitment is relaxed, when only the rough picture matters

    @property
    def tolerance(self) -> float:
        """The error in power that passes, as a share of the study's typical power."""
        return 2e-7 if self.final else 1e-3


@dataclass(frozen=True, eq=False)
class Verdict:
    changed: bool  # the check cut the trial off, or corrected the master
    violations: Sequence[Violation] = ()
    evidence: object = None  # what the results should show of this check
    solution: Solution | None = None  # the trial's, made more exact


class Check(ABC):
    """Examines a trial and changes the master where the trial falls short."""

    @abstractmethod
    def examine(self, trial: Trial) -> Verdict: ...

    def reopen(self) -> None:  # noqa: B027
        """Called before the builds are chosen anew."""

    def eased(self) -> bool:
        """Whether corrections have loosened so much since `reopen` that better builds may fit."""
        return False
