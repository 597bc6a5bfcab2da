"""A solution of the master, put before every check of every modelled year."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from ..requirements.base import Trial, Verdict
from ..study import deadline
from ..study.arrays import Floats
from ..study.costs import annual_costs
from ..study.errors import Violation
from .assembly import Assembly, Year


@dataclass(eq=False)
class Judged:
    """A trial as one year sees it."""

    trial: Trial
    verdicts: list[Verdict]


@dataclass(frozen=True, eq=False)
class Examined:
    x: Floats  # in the solver's units, as everywhere in the search; a trial's is in MW
    years: Sequence[Judged]
    cost: float
    tie_breaking: float  # what the master's objective has on top of that
    violations: list[Violation]
    cuts: Counter[str]  # the rows from each check that changed the master; 0 if it only corrected
    costly_cut: bool

    @property
    def trial(self) -> Trial:
        """The first year's; only the solution differs in the others."""
        return self.years[0].trial


def examine(
    master: Assembly, scaled: Floats, final: bool, thorough: bool, tell: Callable[[], None]
) -> Examined:
    """Costly checks wait until the others change nothing, unless `thorough`."""
    program, objective = master.program, master.program.objective(scaled)
    x = scaled * program.scale[: len(scaled)]
    years = [
        (year, Judged(Trial(x, year.master.solution(x), objective, final), []))
        for year in master.years
    ]
    cuts, costly_cut, violations = Counter[str](), False, list[Violation]()
    queue = [(k, check, *pair) for pair in years for k, check in enumerate(pair[0].checks)]
    waiting, place = False, None
    for k, check, year, own in sorted(queue, key=lambda entry: (entry[1].costly, entry[0])):
        # The years' checks of one kind go together, or each would cost a round of its own.
        if waiting := k != place and check.costly and bool(cuts) and not thorough:
            break
        place, rows = k, program.rows
        deadline.check()
        tell()
        with year.entered():
            own.verdicts.append(verdict := check.examine(own.trial))
        own.trial = replace(own.trial, solution=verdict.solution or own.trial.solution)
        violations += [v.later(year.steps[0]).within(year.words) for v in verdict.violations]
        if verdict.changed:
            cuts[check.name] += program.rows - rows
            costly_cut |= check.costly
    if waiting and not violations:
        text = "some checks were not reached"
        violations.append(Violation("unchecked", "net", None, None, 0.0, text))
    cost, tie_breaking = objective, 0.0
    if final:
        cost = master.staged_cost(x) + sum(year.share * _cost(year, own) for year, own in years)
        tie_breaking = float((program.tie_breaking * program.share)[: len(x)] @ x)
    return Examined(
        scaled, [own for _, own in years], cost, tie_breaking, violations, cuts, costly_cut
    )


def _cost(year: Year, own: Judged) -> float:
    added = sum(sum(verdict.costs.values()) + verdict.steering for verdict in own.verdicts)
    return sum(annual_costs(year.master.study, own.trial.solution).values()) + added
