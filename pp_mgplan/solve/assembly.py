"""The master problem: a study and its requirements, assembled into one program with its checks.

A multi-year study has one `Master` for each modelled year. They share one program, and `Stages`
links their investments. A vector `x` is in the solver's scaled units unless it says otherwise.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np
from scipy import sparse

from ..milp.matrices import FEASIBLE, Matrices
from ..milp.program import DESIGN
from ..model.assets.stages import Stages
from ..model.master import Master, new_builder
from ..requirements.base import Check, Requirement, SearchHints, combined
from ..requirements.power_flow import PowerFlowCheck
from ..requirements.unit_physics import CostCurveCheck, UnitPhysicsCheck
from ..run.workers import Workers
from ..study.ageing import in_year
from ..study.arrays import Flags, Floats, Ints
from ..study.costs import ownership_costs
from ..study.errors import InfeasibleError, Violation
from ..study.horizon import Horizon
from ..study.size import check_size
from ..study.study import Study
from ..study.timeline import Timeline
from .causes import with_causes
from .settings import WINDOW


class Integers(IntEnum):
    """Which integer columns a relaxation keeps integer."""

    TOPOLOGY = 0  # lines and switches, without which there is no network for AC power flow
    DESIGN = 1  # all investment decisions, and the integers that a check needs with them
    ALL = 2


@dataclass(frozen=True, eq=False)
class Year:
    """One modelled year. Its master problem is built without reference to the other years."""

    master: Master
    steps: Ints  # its positions among the steps of all years
    share: float  # its weight in the annual cost
    label: str  # such as "in year 5", for messages; empty without a horizon
    checks: list[Check] = field(default_factory=list)

    def entered(self) -> AbstractContextManager[None]:
        """Return a context in which new rows, columns and costs belong to this year."""
        return self.master.program.year(self.label, int(self.steps[0]), self.share)


class Assembly:
    """The master problem over all modelled years. A study without a horizon has one year."""

    def __init__(
        self, study: Study, requirements: Sequence[Requirement], workers: Workers | None = None
    ) -> None:
        self.study, self.workers = study, workers or Workers()
        self.stages: Stages | None = None
        year_studies: list[tuple[int | None, Study, float]] = [(None, study, 1.0)]
        if study.options.horizon_years:
            horizon = Horizon.of(study)
            shares = zip(horizon.modelled, horizon.shares, strict=True)
            year_studies = [(year, in_year(study, year), share) for year, share in shares]
        check_size(study, len(year_studies))
        builder = new_builder(
            max((aged for _, aged, _ in year_studies), key=lambda s: s.power_scale)
        )
        self.program, self.years = builder.program, list[Year]()
        if study.options.horizon_years:
            self.stages = Stages(builder, study, horizon)
        for k, (number, year_study, share) in enumerate(year_studies):
            steps, label = (
                year_study.timeline.steps + k * len(year_study.timeline),
                _year_label(number),
            )
            with self.program.year(label, int(steps[0]), share):
                master = Master(year_study, self.workers, builder)
                checks = [PowerFlowCheck(master), UnitPhysicsCheck(master), CostCurveCheck(master)]
                for requirement in combined(requirements):
                    checks += requirement.attach(master)
            if self.stages and number is not None:
                self.stages.tie(number, master)
            self.years.append(Year(master, steps, share, label, checks))
        self.masters = masters = [year.master for year in self.years]
        builds = [*(self.stages.builds.values() if self.stages else ())]
        builds += [master.builds for master in masters]
        self.build_columns = np.concatenate([group.columns for group in builds])
        self.totals = [column for group in builds for column in group.totals]
        self.timeline = _joined(study.timeline, [year.share for year in self.years])
        self._checks = [check for year in self.years for check in year.checks]

    @property
    def hints(self) -> SearchHints:
        return SearchHints.of_all([check.hints() for check in self._checks])

    def reopen(self) -> None:
        for check in self._checks:
            check.reopen()

    def loosened(self) -> bool:
        return any(check.loosened() for check in self._checks)

    def relaxed_at(self, integers: Integers) -> Flags:
        """Flag the integer columns that are relaxed when only `integers` are kept."""
        program, hints = self.program, self.hints
        kept = (integers == Integers.ALL) | (
            (integers == Integers.DESIGN) & (program.step == DESIGN)
        )
        kept[[k for master in self.masters for k in master.topology_columns]] = True
        kept[hints.topology_columns] = True
        kept[hints.integer_columns] |= integers > Integers.TOPOLOGY
        return program.integer & ~kept

    def builds_of(self, x: Floats) -> Floats:
        """Return the builds in MW and MWh, which also fit the study on another timeline."""
        return x[self.build_columns] * self.program.scale[self.build_columns]

    def with_builds(self, builds: Floats) -> Floats:
        """Return a scaled solution vector that has these builds and is zero elsewhere."""
        x = np.zeros(self.program.columns)
        x[self.build_columns] = builds / self.program.scale[self.build_columns]
        return x

    def configurations(self, x: Floats) -> int:
        """Count the combinations in which the engines of this design can be online."""
        counts = self.masters[-1].engine_counts(x * self.program.scale[: len(x)])
        return math.prod(count + 1 for count in counts)

    @property
    def allows_lost_load(self) -> bool:
        """Whether some outage is allowed to lose load, because no design can prevent it."""
        return bool(self.program.upper[self.program.priority > 0].any())

    def infeasible(self, violations: Iterable[Violation]) -> InfeasibleError:
        """Build the error that lists each violated limit once, after the likely cause."""

        def study_at(step: int) -> tuple[Study, int]:
            year = next(later for later in reversed(self.years) if later.steps[0] <= step)
            return year.master.study, step - int(year.steps[0])

        return InfeasibleError(with_causes(self.timeline.summarise(violations), study_at))

    def storage_h(self, x: Floats) -> float:
        """Return the hours for which all storage of this design could supply the mean load."""
        master, value = self.masters[-1], x * self.program.scale[: len(x)]
        mwh = sum(sizing.size_mwh.values(value)[0] for sizing in master.builds.assets)
        load = master.study.total_load_mw + master.study.thermal_demand.sum(axis=0)
        return float(mwh / max(load.mean(), 1e-12))

    @property
    def choices(self) -> Ints:
        """The columns of each candidate unit's power size (or count) and energy size."""
        sizings = self.masters[0].builds.units
        columns = np.unique(
            [size.columns[0] for sizing in sizings for size in (sizing.size_mw, sizing.size_mwh)]
        )
        return columns[columns >= 0].astype(np.int64)

    def free_design(self, problem: Matrices) -> Flags:
        """Flag the design columns that `problem` does not fix."""
        return (self.program.step == DESIGN) & (problem.lower < problem.upper)

    def bounded_design(self, problem: Matrices) -> Flags:
        """Flag the free design columns with finite bounds. This omits a month's peak import."""
        return self.free_design(problem) & np.isfinite(problem.upper - problem.lower)

    def linking_rows(self) -> Ints:
        """Return the rows that couple periods, or more than adjacent windows of one period."""
        program, periods = self.program, self.timeline.periods
        columns = np.flatnonzero(program.step != DESIGN)
        entries, when = abs(program.matrix())[:, columns], program.when[columns]

        def touched(label: Ints) -> Ints:
            parts = sparse.eye_array(label.max() + 1, format="csr")[label[when]]
            return np.diff((entries @ parts).indptr)

        windows = np.concatenate([np.arange(len(steps)) // WINDOW for steps in periods])
        return np.flatnonzero((touched(self.timeline.period) > 1) | (touched(windows) > 3))

    @property
    def modes(self) -> Ints:
        """(modes, steps): the integer columns that set each step's operating mode, or -1."""
        by_year = [master.modes for master in self.masters]
        most = max(map(len, by_year))
        return np.hstack(
            [np.pad(m, ((0, most - len(m)), (0, 0)), constant_values=-1) for m in by_year]
        )

    def with_curve_pieces(self, x: Floats) -> tuple[Flags, Floats]:
        """Flag the binaries that choose the pieces of efficiency curves, and return `x` with these
        rounded to the pieces that give its stored energy."""
        flags, rounded = np.zeros(len(x), dtype=bool), x.copy()
        value, tolerance = x * self.program.scale[: len(x)], FEASIBLE * self.study.power_scale
        for model in (model for master in self.masters for model in master.units):
            if model.storage and model.storage.curve:
                columns, pieces = model.storage.curve.pieces(value, tolerance)
                flags[columns], rounded[columns] = True, pieces
        return flags, rounded

    def balance_sums(self) -> sparse.csr_array:
        """Return the matrix that adds up the areas' scaled active power balances by step."""
        rows = [master.network.balance_rows for master in self.masters]
        unit = sparse.diags_array(self.program.row_scale / self.study.power_scale, format="csr")
        sums = [sum(unit[area] for area in areas) for areas in rows if len(areas) > 1]
        return sparse.vstack([unit[:0], *sums], format="csr")

    @property
    def types(self) -> list[list[int]]:
        """For each feeder that may be DC, its binary column in every year."""
        return [
            list(columns)
            for columns in zip(*(m.feeders.is_dc.values() for m in self.masters), strict=True)
        ]

    @property
    def line_loss_share(self) -> float:
        """The line losses as a share of the load, in the trial that was last checked."""
        lost = np.concatenate([master.network.line_loss_mw for master in self.masters])
        load = np.concatenate([master.study.total_load_mw for master in self.masters])
        return float(lost @ self.timeline.weight_h / max(load @ self.timeline.weight_h, 1e-12))

    @property
    def cases(self) -> Ints | None:
        """A label by step for its pair of year and scenario; None if there is only one pair."""
        scenario = self.study.timeline.year
        labels = (np.arange(len(self.years))[:, None] * (scenario[-1] + 1) + scenario).ravel()
        return labels if labels[-1] else None

    def staged_cost(self, x: Floats) -> float:
        """Return the annualised cost of staged investments, which belongs to no single year."""
        additions = self.stages.additions(x) if self.stages else ()
        return sum(sum(ownership_costs(added.study, added.design).values()) for added in additions)


def _year_label(year: int | None) -> str:
    return "" if year is None else f"in year {year}"


def _joined(timeline: Timeline, shares: list[float]) -> Timeline:
    """Repeat the timeline for each modelled year, with that year's weight and no profiles."""
    count, periods = len(shares), len(timeline.periods)
    return Timeline(
        times=timeline.times * count,
        period=np.concatenate([timeline.period + k * periods for k in range(count)]),
        duration_h=timeline.duration_h,
        weight_h=np.outer(shares, timeline.weight_h).ravel(),
        profiles={},
        scenario=None if timeline.scenario is None else np.tile(timeline.scenario, count),
        scenario_names=timeline.scenario_names,
    )
