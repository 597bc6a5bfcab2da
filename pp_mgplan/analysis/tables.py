"""What the loop found, as result tables."""

from __future__ import annotations

from collections import Counter

import pandas as pd

from ..model.network import Comparison
from ..net.annual import branch_table, bus_table, source_table
from ..net.results import Tables, result_tables
from ..net.security import security_tables
from ..solve.loop import Outcome
from ..study.outages import Security
from ..study.study import Study


def outcome_tables(study: Study, outcome: Outcome) -> Tables:
    solution, verdicts = outcome.plan.trial.solution, outcome.plan.verdicts
    flow = next(v.evidence for v in verdicts if isinstance(v.evidence, Comparison))
    added: Counter[str] = Counter()
    for verdict in verdicts:
        added.update(verdict.costs)
    tables = result_tables(study, solution, flow.ac, flow.leads, added)
    for security in (v.evidence for v in verdicts if isinstance(v.evidence, Security)):
        tables |= security_tables(study, solution, security, tables)
    return tables | {
        "source": source_table(study, solution),
        "bus": bus_table(study.grid, flow.ac),
        "branch": branch_table(study.grid, solution.design, flow.ac),
        "round": pd.DataFrame(outcome.rounds).rename_axis("round").reset_index(),
    }
