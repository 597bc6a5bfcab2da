"""The main job: read the net, solve, confirm, write back."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from .model.master import Master
from .model.network import Comparison
from .net.compiled import working_copy
from .net.confirm import confirm
from .net.options import FORMAT_VERSION, STORED, resolve_options, store_options, stored_requirements
from .net.plan import Plan, read_plan
from .net.read import read_study
from .net.results import result_tables, violation_table
from .net.rows import Net
from .net.security import security_tables
from .net.write import CHANGED_TABLES, store_results, write_design
from .requirements.base import Check, Requirement
from .requirements.catalogue import from_stored, listed, to_stored
from .requirements.power_flow import PowerFlowCheck
from .requirements.unit_physics import CostCurveCheck, UnitPhysicsCheck
from .solve.clock import Clock, Progress
from .solve.loop import Loop, Outcome
from .study.errors import InputError, PlanWarning, Problem
from .study.outages import Security
from .study.study import Study


def run_plan(
    net: Net,
    *,
    days: int | str | None = STORED,
    require: Sequence[Requirement] = STORED,
    discount_rate: float = STORED,
    voll_per_mwh: float | None = STORED,
    gap: float = STORED,
    time_limit_s: float | None = STORED,
    method: str = STORED,
    solver: str = STORED,
    executor: Executor | None = None,
    progress: Callable[[Progress], None] | bool | None = None,
    clustering: str = STORED,
    capex_budget: float | None = STORED,
    max_new_units: int | None = STORED,
    min_vm_pu: float = STORED,
    max_vm_pu: float = STORED,
    min_forming_share: float = STORED,
    prediction_h: float | None = STORED,
    control_h: float | None = STORED,
) -> Plan:
    """Find the cheapest design, write it into `net`, and return it.

    An option that is not given comes from `set_options`, else from its default in
    docs/reference.md. `progress` is a function that takes a `Progress`, or True to print each.
    Raises `InputError` or `InfeasibleError`; after any error the net is as it was.
    """
    given = {
        k: v for k, v in locals().items() if k not in ("net", "executor", "progress", "require")
    }
    if executor is not None:
        raise InputError(
            Problem("options", None, "executor", "it is not supported", "Leave it out")
        )
    clock = Clock(
        resolve_options(net, given).time_limit_s, print if progress is True else progress or None
    )
    # The matrices are small: on a busy machine, BLAS threads only wait for each other.
    with threadpool_limits(1, "blas"):
        master, checks = prepare(net, given, require)
        with clock.catching_interrupts():
            outcome = Loop(master, checks, clock).run()
            clock.report("confirming with runpp", outcome.plan.cost, outcome.gap)
            planned, tables = _confirmed(net, master.study, outcome)
    if not tables["violation"].empty:
        causes = "; ".join(tables["violation"]["text"].iloc[:5])
        warnings.warn(
            f"AC power flow does not confirm this plan: {causes}", PlanWarning, stacklevel=2
        )
    for name in CHANGED_TABLES:
        net[name] = planned[name]
    store_results(net, tables)
    return read_plan(net)


def prepare(
    net: Net, given: Mapping[str, Any], require: Any = STORED
) -> tuple[Master, list[Check]]:
    """The master and its checks; this is where every fault in the input shows."""
    requirements = from_stored(stored_requirements(net)) if require is STORED else listed(require)
    named = {element for requirement in requirements for element in requirement.named_elements()}
    master = Master(read_study(net, resolve_options(net, given), named))
    checks: list[Check] = [PowerFlowCheck(master), UnitPhysicsCheck(master), CostCurveCheck(master)]
    for requirement in requirements:
        checks += requirement.attach(master)
    return master, checks


def set_options(
    net: Net,
    *,
    days: int | str | None = STORED,
    require: Sequence[Requirement] = STORED,
    discount_rate: float = STORED,
    voll_per_mwh: float | None = STORED,
    gap: float = STORED,
    time_limit_s: float | None = STORED,
    method: str = STORED,
    solver: str = STORED,
    clustering: str = STORED,
    capex_budget: float | None = STORED,
    max_new_units: int | None = STORED,
    min_vm_pu: float = STORED,
    max_vm_pu: float = STORED,
    min_forming_share: float = STORED,
    prediction_h: float | None = STORED,
    control_h: float | None = STORED,
) -> None:
    """Store options of `run_plan` in the net. Those not named keep their stored values."""
    given = {name: value for name, value in locals().items() if name != "net"}
    store_options(
        net, given | {"require": require if require is STORED else to_stored(listed(require))}
    )


def _confirmed(net: Net, study: Study, outcome: Outcome) -> tuple[Net, dict[str, pd.DataFrame]]:
    """A copy of the net with the design in it, and the result tables."""
    solution, verdicts = outcome.plan.trial.solution, outcome.plan.verdicts
    flow = next(v.evidence for v in verdicts if isinstance(v.evidence, Comparison))
    added = {item: cost for verdict in verdicts for item, cost in verdict.costs.items()}
    tables = result_tables(study, solution, flow.ac, flow.leads, added)
    losing = False
    for security in (v.evidence for v in verdicts if isinstance(v.evidence, Security)):
        tables |= security_tables(study, solution, security, tables)
        losing = bool(tables["contingency"]["shed_mw"].any())
    planned = working_copy(net)
    write_design(planned, tables, study.peak_step)
    violations = outcome.plan.violations or confirm(planned, tables, study.power_scale)
    tables["violation"] = violation_table(study.timeline.summarise(violations))
    summary = {
        "annual_cost": outcome.plan.cost,
        "gap": min(outcome.gap, 1e9),
        "status": outcome.status,
        "verified": not violations,
        "secure": not violations and not losing,
        "format_version": FORMAT_VERSION,
    }
    tables["summary"] = pd.DataFrame([summary])
    return planned, tables
