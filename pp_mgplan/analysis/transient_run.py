"""One step of a stored plan, simulated through a fault."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..net.inputs.fingerprint import changed_tables
from ..net.inputs.rows import Net
from ..net.results.tables import Tables
from ..net.results.trips import trip_table
from ..net.results.wording import Wording, plan_wording
from ..net.results.years import first_step, of_year, year_of
from ..net.write.state import check_step
from ..physics.topology import Topology
from ..physics.transient.measures import measure
from ..physics.transient.simulation import Simulation
from ..physics.transient.start import Microgrid, States
from ..requirements.base import check_needs
from ..requirements.dynamics.ride_through import RideThrough
from ..run.fixed_design import with_builds
from ..run.job import read_as_planned
from ..study.ageing import in_year
from ..study.dynamics import FAILURES, METRICS, Fault
from ..study.errors import InputError, Problem
from .stored_plan import planned_solution


@dataclass(frozen=True, eq=False)
class Trajectory:
    """The curves and metrics of one simulation, and what a chart of them needs."""

    frequency: pd.DataFrame
    voltages: pd.DataFrame
    metrics: pd.DataFrame
    trips: pd.DataFrame
    failure: str
    fault: Fault
    wording: Wording


def simulate_step(
    net: Net, plan: Tables, step: Any, asked: RideThrough | None = None, year: int | None = None
) -> Trajectory:
    check_step(plan, step, year)
    if not isinstance(asked, RideThrough | None):
        cause, remedy = (
            f"{asked!r} is no RideThrough",
            "Give one such as mg.RideThrough(fault_s=0.2)",
        )
        raise InputError(Problem("simulate_islanding", None, "ride_through", cause, remedy))
    if changed := changed_tables(net, plan["fingerprint"]):
        cause = f"the plan was made before a change to {', '.join(changed)}"
        raise InputError(Problem("plan", None, None, cause, "Call run_plan again"))
    job, study = read_as_planned(net, plan)
    words = plan_wording(net, plan)
    step += 0 if year is None else first_step(plan, year)
    if (year := year_of(plan, step)) is not None:
        step, plan, study = step - first_step(plan, year), of_year(plan, year), in_year(study, year)
    planned = (own for own in job.requirements if isinstance(own, RideThrough))
    asked, study = asked or next(planned, RideThrough()), with_builds(study, plan["build"])
    check_needs(asked, study)
    asked.check_net(study)

    solution, fault = planned_solution(study, plan)[0], asked.fault(study.f_hz)
    sizes = solution.design.size_mw[:, None]
    states = States.of(study, solution, solution.operation.online * sizes).at(np.array([step]))
    topology = Topology(study.grid, study.connections, study.fixed_units, study.units)
    microgrid = Microgrid(study, topology, solution.design.built)
    with np.errstate(all="ignore"):
        trace = Simulation(microgrid, states).run(fault)
        ride = measure(trace, microgrid, states, fault)

    shown = trace.times_s <= trace.lasted_s[0]
    time = {"time_s": trace.times_s[shown]}
    dispatch = plan["dispatch"].query(f"step == {step} and on")
    running = set(zip(dispatch["et"], dispatch["element"], strict=True))
    voltages = {
        f"{own.et} {element}": trace.vm_pu[shown, k, 0]
        for k, own in enumerate(microgrid.members)
        for element in own.elements
        if states.watched[k, 0] and microgrid.kinds[k] >= 0 and (own.et, element) in running
    }
    failure = FAILURES[ride.final_failure[0]]
    metrics = pd.DataFrame(
        [(name, value[0], getattr(asked, name)) for name, value in ride.metrics().items()],
        columns=["metric", "value", "limit"],
    ).astype({"limit": float})
    beyond = (metrics["value"] - metrics["limit"]) * metrics["metric"].map(METRICS) > 0
    return Trajectory(
        pd.DataFrame(time | {"f_hz": study.f_hz + trace.deviation_hz[shown, 0]}),
        pd.DataFrame(time | voltages),
        metrics.assign(met=~beyond & (not failure)),
        trip_table(study, solution, ride, np.array([step])).drop(columns="step"),
        failure,
        fault,
        words,
    )
