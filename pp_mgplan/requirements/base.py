"""What the loop knows about requirements and their checks."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import permutations

from ..model.master import Master
from ..study.arguments import refuse
from ..study.arrays import Floats
from ..study.errors import Violation
from ..study.scenarios import Scenario
from ..study.solution import Solution
from ..study.study import Study
from .needs import DC, HORIZON, Needs, conflict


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
    costs: Mapping[str, float] = field(default_factory=dict)  # annual, that the check has added
    steering: float = 0.0  # what it has added to the objective that is no cost


@dataclass(frozen=True)
class SearchHints:
    """What the search must know of the rows and columns that a check has added."""

    heuristic_rows: list[int] = field(default_factory=list)  # they may cut off good plans
    topology_columns: list[int] = field(default_factory=list)  # AC power flow needs them integer
    integer_columns: list[int] = field(default_factory=list)  # relaxed, they mislead the design
    growth: float = 0.0  # how many times the master's rows it is likely to add
    outages: int = 0  # that runpp will repeat
    seconds_a_step: float = 0.0  # roughly what it takes, in all rounds, on two cores

    @classmethod
    def of_all(cls, needs: Sequence[SearchHints]) -> SearchHints:
        return cls(
            [row for own in needs for row in own.heuristic_rows],
            [column for own in needs for column in own.topology_columns],
            [column for own in needs for column in own.integer_columns],
            max(own.growth for own in needs),
            sum(own.outages for own in needs),
            sum(own.seconds_a_step for own in needs),
        )


class Check(ABC):
    """Examines a trial and changes the master where the trial falls short."""

    name = "check"  # in the log
    expensive = False  # if so, it runs only on trials that the other checks leave unchanged

    @abstractmethod
    def examine(self, trial: Trial) -> Verdict: ...

    def hints(self) -> SearchHints:
        return SearchHints()

    def reopen(self) -> None:  # noqa: B027
        """Called before the builds are chosen anew."""

    def loosened(self) -> bool:
        """Whether corrections have loosened so much since `reopen` that better builds may fit."""
        return False


def combined(requirements: Sequence[Requirement]) -> list[Requirement]:
    """Each as it is beside the others, and after those that it builds on.

    Raises an InputError if two cannot be combined.
    """
    for entry, other in permutations(requirements, 2):
        if found := conflict(entry.needs, (type(other).__name__, other.needs)):
            refuse(entry, None, found.cause, found.remedy)
    for entry in (entry for entry in requirements if entry.under_errors):
        if not any(other.needs.errors for other in requirements):
            cause = "no requirement says which forecast errors to cover"
            remedy = "Add ChanceConstraints, DistributionallyRobust or Robust"
            refuse(entry, "under_errors", cause, remedy)
    in_order = sorted(requirements, key=lambda entry: entry.under_errors)
    return [entry.among(requirements) for entry in in_order]


def check_needs(requirement: Requirement, study: Study) -> None:
    """Raises an InputError if the study cannot give what the requirement declares."""
    features = [DC] * bool(study.hybrid) + [HORIZON] * bool(study.options.horizon_years)
    for feature in [*features, study.options.flow]:
        if found := conflict(requirement.needs, feature):
            refuse(requirement, None, found.cause, found.remedy)
    if not requirement.needs.outages:
        return
    if study.hybrid and study.hybrid.transfers:
        cause = 'it cannot follow a vsc whose control_mode_dc is "p_mw" through an outage'
        refuse(requirement, None, cause, "Take that converter out of service")
    firm = [load for load in study.loads if load.driven and not load.interruptible]
    if firm and any(load.voll_per_mwh is not None for load in study.thermal_loads):
        cause = (
            f"{firm[0].et} {firm[0].element} is not interruptible, but thermal load has a "
            "voll_per_mwh, so never serving it would count as secure"
        )
        refuse(requirement, None, cause, "Give that price to electric loads only")


class Requirement(ABC):
    """Something that a plan must survive or satisfy, passed to `run_plan` in `require`.

    It declares its `needs` and implements `attach`. The other methods are optional, and stand here
    in the order in which a run calls them.
    """

    under_errors: bool = False  # it builds on the `error_cover` that a treatment gives the master

    @property
    def needs(self) -> Needs:
        """A class whose needs do not depend on its arguments sets this as an attribute."""
        return Needs()

    def named_elements(self) -> Sequence[tuple[str, int]]:
        """Elements that it refers to. They are not grouped with identical units."""
        return ()

    def timeline_scenarios(self) -> Sequence[Scenario]:
        """The scenarios that the timeline must hold, if any."""
        return ()

    def prepare(self, study: Study) -> Study:
        """The study as it needs it. Raises an InputError if it cannot apply to this study."""
        return study

    def among(self, others: Sequence[Requirement]) -> Requirement:
        """What it amounts to beside the study's other requirements."""
        return self

    def as_evaluated(self) -> Requirement:
        """What `evaluate` asks of a given design, which may fail it."""
        return self

    @abstractmethod
    def attach(self, master: Master) -> Sequence[Check]:
        """Add the constraints that are known up front to the master, and return the checks."""

    def missed(self, study: Study, solution: Solution) -> list[str] | None:
        """Of an annual limit: in words, how a year that was dispatched without it breaks it.
        None if it cannot tell."""
        return None
