"""The outcome of the search as result tables."""

from __future__ import annotations

from collections import Counter
from typing import TypeVar

import pandas as pd

from ..model.network.ac_check import Comparison
from ..net.results.annual import branch_table, bus_table, emission_table, source_table
from ..net.results.dc import dc_tables
from ..net.results.resilience import frequency_tables, island_survivals, island_table
from ..net.results.risk import policy_tables, scenario_table, worst_case_tables
from ..net.results.security import security_tables
from ..net.results.tables import Tables, result_tables
from ..net.results.thermal import thermal_table
from ..net.results.thermal_outages import thermal_outage_tables
from ..net.results.trips import trip_table
from ..solve.assembly import Assembly
from ..solve.checking import CheckedYear
from ..solve.loop import Outcome
from ..study.dynamics import RideThroughResult
from ..study.errors import Violation
from ..study.outages import (
    ContingencyResult,
    Endurance,
    Frequency,
    LostUnderErrors,
    Security,
    Sustained,
)
from ..study.risk import Policy, WorstCase
from ..study.study import Study
from ..study.thermal import ThermalSecurity
from .staged_tables import staged_tables

Evidence = TypeVar("Evidence")


def outcome_tables(assembly: Assembly, outcome: Outcome) -> Tables:
    pairs = zip(assembly.masters, outcome.plan.years, strict=True)
    tables, *_ = years = [year_tables(master.study, checked) for master, checked in pairs]
    if assembly.stages:
        tables = staged_tables(assembly.study, assembly.stages, outcome.plan.trial.x, years)
    return tables | {"round": pd.DataFrame(outcome.rounds).rename_axis("round").reset_index()}


def waived(assembly: Assembly, outcome: Outcome) -> list[Violation]:
    """Return the limits that are violated because the chosen flow model does not enforce them."""
    pairs = zip(assembly.years, outcome.plan.years, strict=True)
    return [
        v.later(y.steps[0]).within(y.label) for y, checked in pairs for v in _flow(checked).waived
    ]


def _flow(year: CheckedYear) -> Comparison:
    return next(v.evidence for v in year.verdicts if isinstance(v.evidence, Comparison))


def _first(year: CheckedYear, kind: type[Evidence]) -> Evidence | None:
    return next((v.evidence for v in year.verdicts if isinstance(v.evidence, kind)), None)


def year_tables(study: Study, year: CheckedYear) -> Tables:
    solution, verdicts = year.trial.solution, year.verdicts
    flow = _flow(year)
    added: Counter[str] = Counter()
    for verdict in verdicts:
        added.update(verdict.costs)
    tables = result_tables(study, solution, flow.grid, flow.ac, flow.slack_units, added)
    if flow.residual_mva is not None:
        tables["step"] = tables["step"].assign(
            residual_mva=flow.residual_mva, recovered=flow.recovered
        )
    survivals: list[ContingencyResult] = []
    for evidence in (verdict.evidence for verdict in verdicts):
        if isinstance(evidence, Security):
            survivals += evidence.survivals
        elif isinstance(evidence, Endurance):
            survivals += island_survivals(study, evidence)
            tables["island"] = island_table(study, solution, evidence)
        elif isinstance(evidence, Frequency):
            tables |= frequency_tables(study, evidence)
        elif isinstance(evidence, RideThroughResult):
            tables["ride_through"] = pd.DataFrame(
                {"step": study.timeline.steps} | evidence.metrics()
            )
            if len(trips := trip_table(study, solution, evidence, study.timeline.steps)):
                tables["trip"] = trips
        elif isinstance(evidence, Policy):
            tables |= policy_tables(study, solution, evidence)
        elif isinstance(evidence, WorstCase):
            tables |= worst_case_tables(study, solution, evidence)
    if study.timeline.scenario_names:
        tables["scenario"] = scenario_table(study, solution)
    if survivals:
        sustained, under_errors = _first(year, Sustained), _first(year, LostUnderErrors)
        security = Security(tuple(survivals))
        tables |= security_tables(study, solution, security, tables, sustained, under_errors)
    tables |= {
        "source": source_table(study, solution),
        "bus": bus_table(flow.grid, flow.ac, flow.linear_vm_pu),
        "thermal": thermal_table(study, solution),
        "emission": emission_table(study, solution),
        "branch": branch_table(flow.grid, solution.design, flow.ac),
    }
    if thermal := _first(year, ThermalSecurity):
        tables |= thermal_outage_tables(thermal, tables["thermal"])
    return tables | dc_tables(study, solution, flow.grid, flow.ac, tables)
