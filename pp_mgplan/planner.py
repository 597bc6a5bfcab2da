"""The main job: read the net, solve, confirm, write back."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Executor

import pandas as pd
from threadpoolctl import threadpool_limits

from .model.master import Master
from .model.network import Comparison
from .net.compiled import working_copy
from .net.confirm import confirm_steps
from .net.options import FORMAT_VERSION, STORED, resolve_options, store_options
from .net.plan import Plan, read_plan
from .net.read import read_study
from .net.results import result_tables, violation_table
from .net.rows import Net
from .net.write import CHANGED_TABLES, store_results, write_design
from .requirements.power_flow import PowerFlowCheck
from .requirements.unit_physics import CostCurveCheck, UnitPhysicsCheck
from .solve.clock import Clock, Progress
from .solve.loop import Loop, Outcome
from .study.errors import InputError, PlanWarning, Problem
from .study.study import Study


def run_plan(
    net: Net,
    *,
    days: int | str | None = STORED,
    require: Sequence[object] = STORED,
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
) -> Plan:
    """Find the cheapest design, write it into `net`, and return it.

    An option that is not given comes from `set_options`, else from its default in
    docs/reference.md. `progress` is a function that takes a `Progress`, or True to print each.
    Raises `InputError` or `InfeasibleError`; after any error the net is as it was.
    """
    given = {
        k: v for k, v in locals().items() if k not in ("net", "executor", "progress", "require")
    }
    if executor is not None or (require is not STORED and require):
        raise InputError(Problem("options", None, "require", "not available", "Leave it out"))
    options = resolve_options(net, given)
    clock = Clock(options.time_limit_s, print if progress is True else progress or None)
    study = read_study(net, options)
    master = Master(study)
    checks = [PowerFlowCheck(master), UnitPhysicsCheck(master), CostCurveCheck(master)]
    # The matrices are small: on a busy machine, BLAS threads only wait for each other.
    with clock.catching_interrupts(), threadpool_limits(1, "blas"):
        outcome = Loop(master, checks, clock).run()
        clock.report("confirming with runpp", outcome.plan.cost, outcome.gap)
        planned, tables = _confirmed(net, study, outcome)
    if not tables["violation"].empty:
        listed = "; ".join(tables["violation"]["text"].iloc[:5])
        warnings.warn(
            f"AC power flow does not confirm this plan: {listed}", PlanWarning, stacklevel=2
        )
    for name in CHANGED_TABLES:
        net[name] = planned[name]
    store_results(net, tables)
    return read_plan(net)


def set_options(
    net: Net,
    *,
    days: int | str | None = STORED,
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
) -> None:
    """Store options of `run_plan` in the net. Those not named keep their stored values."""
    store_options(net, {name: value for name, value in locals().items() if name != "net"})


def _confirmed(net: Net, study: Study, outcome: Outcome) -> tuple[Net, dict[str, pd.DataFrame]]:
    """A copy of the net with the design in it, and the result tables."""
    flow = outcome.plan.verdicts[0].evidence
    assert isinstance(flow, Comparison)
    tables = result_tables(study, outcome.plan.trial.solution, flow.ac, flow.leads)
    planned = working_copy(net)
    write_design(planned, tables, study.peak_step)
    violations = outcome.plan.violations or confirm_steps(planned, tables, study.power_scale)
    tables["violation"] = violation_table(study.timeline.summarise(violations))
    summary = {
        "annual_cost": outcome.plan.cost,
        "gap": min(outcome.gap, 1e9),
        "status": outcome.status,
        "verified": not violations,
        "secure": not violations,
        "format_version": FORMAT_VERSION,
    }
    tables["summary"] = pd.DataFrame([summary])
    return planned, tables
