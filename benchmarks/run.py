"""Run the benchmarks and print one table: python benchmarks/run.py [part of a name ...]

Each measurement has its own process, one at a time. Times run from inputs in memory to results.
"""

import os
import resource
import runpy
import subprocess
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import fast_path
import highspy
import numpy as np
import off_grid
import pandapower as pp
import robust_proof
import studies

import pp_mgplan as mg
from pp_mgplan.solve import settings

EXAMPLES = Path(__file__).parent.parent / "examples"
LV = "cigre_lv_islanding"
DEMO_COST = 1_395_000
JOINTLY = [mg.N1(branches=False, under_errors=True), mg.ChanceConstraints()]
GROWING = {"load_growth": 0.02, "price_escalation": 0.02, "build_years": [0, 10]}


@dataclass
class Run:
    seconds: float
    cost: float | None = None  # None if it had no plan in time
    note: str = ""
    megabytes: float = 0.0
    optimal: bool = True  # verified, and within the gap that was asked for

    def __str__(self):
        cost = f", cost {self.cost:,.0f}" if self.cost else ""
        note = f", {self.note}" if self.note else ""
        return f"{self.seconds:.1f} s, {self.megabytes:.0f} MB{cost}{note}"


def ours(make, *arguments, **options):
    net, start = make(*arguments), time.perf_counter()
    try:
        plan = mg.run_plan(net, progress=False, **options)
    except mg.SolverError:
        return Run(time.perf_counter() - start, None, "no plan", optimal=False)
    note = f"gap {plan.gap:.2%}, {plan.status}" + ("" if plan.verified else ", NOT VERIFIED")
    optimal = plan.verified and plan.status == "optimal"
    return Run(time.perf_counter() - start, plan.annual_cost, note, optimal=optimal)


def pypsa(make):
    import peer

    net, start = make(), time.perf_counter()
    cost = peer.solve(net, 1800)
    return Run(time.perf_counter() - start, cost)


def single_milp(path, target, limit_s):
    """Plain HiGHS on the exported master, until it has a plan as good as `target`."""
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(path)
    highs.setOptionValue("objective_target", target)
    highs.setOptionValue("time_limit", limit_s)
    start = time.perf_counter()
    highs.run()
    info = highs.getInfo()
    cost = info.objective_function_value if info.primal_solution_status == 2 else None
    note = f"{highs.modelStatusToString(highs.getModelStatus())}, bound {info.mip_dual_bound:,.0f}"
    return Run(time.perf_counter() - start, cost, note)


def demo():
    start = time.perf_counter()
    command = [sys.executable, "-m", "pp_mgplan", "demo", "--quiet"]
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(command, check=True, capture_output=True, cwd=folder)
    return Run(time.perf_counter() - start)


def _with_memory(function, arguments, options):
    warnings.simplefilter("ignore")
    os.dup2(2, 1)  # solvers' banners stay out of the table
    run = function(*arguments, **options)
    both = (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    run.megabytes = max(resource.getrusage(who).ru_maxrss for who in both) / 1024
    return run


def measure(function, *arguments, **options):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_with_memory, function, arguments, options).result()


def within(run, seconds, megabytes=None):
    target = f"{seconds} s" + (f", {megabytes} MB" if megabytes else "")
    small = run.megabytes <= (megabytes or run.megabytes)
    return run, "", target, run.seconds <= seconds and small and run.optimal


def faster(run, name, other, factor):
    ratio = other.seconds / run.seconds
    met = ratio >= factor and run.cost is not None
    return run, f"{name}: {other}", f"{factor}x faster; is {ratio:.1f}x", met


def scaling(small, large):
    slower, larger = large.seconds / small.seconds, large.megabytes / small.megabytes
    target = f"15x time, 10x memory; is {slower:.1f}x, {larger:.1f}x"
    return large, f"a tenth: {small}", target, slower <= 15 and larger <= 10


def one_bus():
    runs, ratios, alike = [], [], True
    for make in (studies.one_bus, studies.greensboro, studies.pv_and_battery):
        run, other = measure(ours, make, days=None, gap=1e-3), measure(pypsa, make)
        runs.append((f"{make.__name__}: {run}", str(other)))
        ratios.append(other.seconds / run.seconds)
        alike &= abs(run.cost / other.cost - 1) <= 1e-3
    own, others = ("; ".join(texts) for texts in zip(*runs, strict=True))
    median = np.median(ratios)
    return own, f"PyPSA: {others}", f"5x faster; the median is {median:.1f}x", alike and median >= 5


def cigre_mv():
    run, other = measure(ours, studies.cigre_mv, days=None), measure(pypsa, studies.cigre_mv)
    *row, met = faster(run, "PyPSA", other, 5)
    return *row, met and run.megabytes < other.megabytes


def quarter_hours():
    hours, quarters = (measure(ours, make) for make in (studies.one_bus, studies.quarter_hours))
    slower, larger = quarters.seconds / hours.seconds, quarters.megabytes / hours.megabytes
    target = f"6x time, 4x memory; is {slower:.1f}x, {larger:.1f}x"
    return quarters, f"hours: {hours}", target, slower <= 6 and larger <= 4


def arrays_against_pyomo():
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        arrays, pyomo, rows = pool.submit(fast_path.seconds, "cigre_lv").result()
    return faster(Run(arrays, 0, f"{rows:,} rows"), "through Pyomo", Run(pyomo), 10)


def evaluated(path):
    net, start = mg.read_net(path), time.perf_counter()
    year = mg.evaluate(net, in_order=True)
    return Run(time.perf_counter() - start, year.annual_cost, optimal=year.holds)


def demo_year():
    with tempfile.TemporaryDirectory() as folder:
        mg.run_plan(net := mg.load_case("village"), days=8, progress=False)
        pp.to_json(net, path := str(Path(folder) / "village.json"))
        return within(measure(evaluated, path), 15)


def start_up():
    def seconds(*arguments):
        times = []
        for _ in range(3):
            start = time.perf_counter()
            subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
            times.append(time.perf_counter() - start)
        return min(times)

    command = max(seconds("-m", "pp_mgplan", word) for word in ("--help", "--version", "cases"))
    alone = seconds("-c", "import pandapower")
    added, used = (
        seconds("-c", f"import pandapower, pp_mgplan{use}") - alone
        for use in ("", "; pp_mgplan.run_plan")
    )
    text = f"the slowest of --help, --version and cases {command:.2f} s; import {added:+.2f} s"
    return text, f"with the first name used {used:+.2f} s", "0.5 s each", max(command, added) <= 0.5


def extensive():
    auto = measure(ours, studies.first_steps, "ieee13", 5)
    options = {"method": "extensive", "time_limit_s": 25 * auto.seconds}
    return faster(auto, "extensive", measure(ours, studies.first_steps, "ieee13", 5, **options), 20)


def village():
    run = measure(ours, mg.load_case, "village", days=12, require=[])
    options = {"method": "extensive", "time_limit_s": 11 * run.seconds}
    other = measure(ours, mg.load_case, "village", days=12, require=[], **options)
    *row, met = faster(run, "extensive", other, 10)
    return *row, met and (other.cost is None or other.cost >= run.cost)


def village_master():
    run = measure(ours, mg.load_case, "village", days=12, require=[])
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder) / "village.mps")
        measure(ours, mg.load_case, "village", days=12, require=[], export=path)
        other = measure(single_milp, path, run.cost * 1.0001, 11 * run.seconds)
    return faster(run, "one MILP", other, 10)


def whole_year():
    net, start = mg.load_case(LV), time.perf_counter()
    plan = mg.run_plan(net, verify_year=True)
    seconds, year = time.perf_counter() - start, mg.evaluate(net)
    note = f"{len(plan.steps) // 24} days; evaluate finds {year.failing_hours:g} h failing"
    return Run(seconds, plan.annual_cost if plan.verified and year.holds else None, note)


def compared():
    row = mg.compare_flow_models(mg.load_case("ieee34"), "extended").iloc[1]
    return Run(row.seconds, row.v_percent)


def extended():
    run, _, target, met = within(measure(ours, mg.load_case, "ieee34", flow="extended"), 10)
    off = measure(compared).cost
    return run, f"voltage off the OPF's by {off:.4f} %", f"{target}, 0.01 %", met and off < 0.01


def ride_through():
    example = runpy.run_path(str(EXAMPLES / "ride_through.py"))
    net, start = example["one_day"](), time.perf_counter()
    plan = example["plan_case"](net, "both")
    note = f"gap {plan.gap:.2%}"  # its cuts prove nothing, so no gap is asked of it
    return Run(time.perf_counter() - start, plan.annual_cost, note, optimal=plan.secure)


def against_andes():
    """Three hours of mv30 without its converters, whose models ANDES does not share."""
    import andes_peer

    net = runpy.run_path(str(EXAMPLES / "ride_through.py"))["one_day"]()
    net.sgen["in_service"] = False
    mg.run_plan(net, days=None)
    seconds, apart, asked = np.zeros(2), np.zeros(2), mg.RideThrough(fault_vm_pu=0.7)
    for step in (3, 8, 19):
        start = time.perf_counter()
        own, middle = mg.simulate_islanding(net, step, asked), time.perf_counter()
        times, f_hz, vm_pu = andes_peer.simulate(net, step, asked)
        seconds += np.array([middle - start, time.perf_counter() - middle]) / 3
        smooth = np.abs(times[:, None] - [0, 0.1, 0.2]).min(axis=1) > 0.004
        pairs = (f_hz, own.frequency.f_hz), (vm_pu[:, 1], own.voltages["gen 1"])
        off = [np.abs(np.interp(times, own.frequency.time_s, b) - a) for a, b in pairs]
        apart = np.maximum(apart, [values[smooth].max() for values in off])
    note = f"ANDES {seconds[1]:.1f} s; at most {apart[0]:.4f} Hz and {apart[1]:.4f} pu apart"
    return Run(seconds[0], apart.max(), note)


def same_as_andes():
    run = measure(against_andes)
    return replace(run, cost=None), "", "0.005 Hz, 0.005 pu", run.cost < 0.005


def annual_limits():
    net, require = studies.annual_limits()
    return ours(lambda: net, require=require, days=12)


def demo_study():
    run, _, target, met = within(measure(ours, mg.load_case, "village", days=8), 30)
    return run, "", f"{target}, cost {DEMO_COST:,}", met and run.cost <= DEMO_COST


def held_out():
    runs = []
    for seed in off_grid.HELD_OUT:
        runs.append(measure(ours, off_grid.study, seed, time_limit_s=120))
        print(f"off-grid {seed}: {runs[-1]}", file=sys.stderr, flush=True)
    met = sum(run.optimal and run.seconds <= 60 for run in runs)
    worst, median = max(runs, key=lambda run: run.seconds), np.median([r.seconds for r in runs])
    return f"median {median:.1f} s; worst {worst}", "", f"27 within 60 s; are {met}", met >= 27


def at_length(make, seed):
    """The year's search without its shortcuts: every week is priced, any gain is followed."""
    settings.SPARSEST, settings.SEARCH_GAIN = 1, 1e-4
    settings.FIRST_RADIUS, settings.LAST_RADIUS, settings.MOST_SEARCHED_DESIGNS = 0.5, 0.02, 120
    return ours(make, seed, days="auto")


def against_longer(make, seed):
    run, longer = measure(ours, make, seed, days="auto"), measure(at_length, make, seed)
    more = run.cost / longer.cost - 1
    return run, f"a longer search: {longer}", f"1 % more; is {more:+.2%}", more <= 0.01


def time_limit(make, limit_s):
    run = measure(ours, make, time_limit_s=limit_s)
    return run, "", f"{limit_s} + 10 s", run.seconds <= limit_s + 10


def over_years(case, seconds, options):
    return within(measure(ours, mg.load_case, case, **options), seconds)


def secure_all_year():
    run = measure(whole_year)
    return run, "", "holds on all 365 days", run.cost is not None


BENCHMARKS = {
    "demo: village, N-1, the year, report, whole process": lambda: within(measure(demo), 45, 1000),
    "evaluate: the demo's design, 8,760 h in order": demo_year,
    "start-up": start_up,
    "fast path: building cigre_lv's year": arrays_against_pyomo,
    "village, N-1, 8 days": demo_study,
    "village, N-1, 12 days": lambda: within(measure(ours, mg.load_case, "village", days=12), 45),
    "village, N-1, 24 days": lambda: within(measure(ours, mg.load_case, "village", days=24), 120),
    "30 seeded off-grid studies, N-1": held_out,
    **{
        f"the default: {name} {seed}": partial(against_longer, make, seed)
        for name, make in (("hamlet", studies.hamlet), ("off-grid", off_grid.study))
        for seed in (100, 101, 102)
    },
    "export pays more than import in January, 8,760 h": lambda: within(
        measure(ours, studies.export_above_import, days=None, gap=1e-4), 15
    ),
    "annual limits on renewables and unserved load": lambda: within(measure(annual_limits), 15),
    **{
        f"time limit of {limit_s} s: case24_ieee_rts, N-1": partial(
            time_limit, studies.reliability_test_system, limit_s
        )
        for limit_s in (1, 20)
    },
    "ieee13, N-1, 96 steps": lambda: within(measure(ours, mg.load_case, "ieee13"), 20),
    "alaska, N-1": lambda: within(measure(ours, mg.load_case, "alaska"), 30),
    "ieee13, N-1, 5 steps": extensive,
    "one bus, 8,760 h": one_bus,
    "CIGRE MV, 8,760 h": cigre_mv,
    "cigre_lv, 8,760 h": lambda: within(measure(ours, mg.load_case, "cigre_lv", days=None), 60),
    "quarter-hours: one bus, 35,040 steps": quarter_hours,
    "village, commitment, 12 days": village,
    "the same, against its finished master": village_master,
    "mv_oberrhein, N-1 on units, 12 days": lambda: within(
        measure(ours, studies.oberrhein, days=12, require=[mg.N1(branches=False, grid=False)]), 60
    ),
    "lv_schutterwald, 12 days": lambda: within(
        measure(ours, studies.schutterwald, days=12), 300, 4000
    ),
    "cigre_lv_islanding, 4 days": lambda: within(measure(ours, mg.load_case, LV), 15),
    "cigre_lv_islanding, 64 days": lambda: within(measure(ours, mg.load_case, LV, days=64), 120),
    "cigre_lv_islanding, verify_year": secure_all_year,
    "uncertainty: cigre_lv_offgrid, distributionally robust, budget 4, 4 days": lambda: within(
        measure(ours, mg.load_case, "cigre_lv_offgrid"), 30
    ),
    "uncertainty: the same, 10 days": lambda: within(
        measure(ours, mg.load_case, "cigre_lv_offgrid", days=10), 90
    ),
    "uncertainty: cigre_lv_offgrid, N-1 on units under chance constraints, jointly": lambda: within(
        measure(ours, mg.load_case, "cigre_lv_offgrid", require=JOINTLY), 60
    ),
    "uncertainty: a robust schedule of 8,760 h, 12 h a day": lambda: within(
        measure(ours, studies.schedule, days=None, require=[mg.Robust(12)]), 20
    ),
    "uncertainty: Robust proven on 16 seeded days with storage": robust_proof.benchmark,
    "uncertainty: alderney, 20 scenarios of 12 days": lambda: within(
        measure(ours, studies.scenarios, days=12), 120
    ),
    "alaska_chp, N-1, 864 steps": lambda: within(measure(ours, mg.load_case, "alaska_chp"), 120),
    **{
        f"years: {case}, 20 years, {words}": partial(over_years, case, seconds, options)
        for case, seconds in (("campus_hybrid", 30), ("ieee33_coplanning", 60))
        for words, options in (
            ("all alike, 12 days", {}),
            ("growing, 6 of them on 12 days", GROWING),
        )
    },
    "ieee34, extended, 24 h": extended,
    "ride-through: mv30, both, 24 h": lambda: within(measure(ride_through), 300),
    "ride-through: one simulation of mv30": same_as_andes,
    "ten times the steps: one bus, 8,640 h": lambda: scaling(
        *(measure(ours, studies.one_bus, steps, days=None, gap=1e-3) for steps in (864, 8640))
    ),
    "ten times the buses: 2,000 buses, 12 days": lambda: scaling(
        *(measure(ours, studies.feeders, buses, days=12) for buses in (200, 2000))
    ),
}

if __name__ == "__main__":
    print("| Study | pp_mgplan | Against | Target | Met |\n| --- | --- | --- | --- | --- |")
    for name, benchmark in BENCHMARKS.items():
        if not sys.argv[1:] or any(part in name for part in sys.argv[1:]):
            run, other, target, met = benchmark()
            print(f"| {name} | {run} | {other} | {target} | {'yes' if met else 'NO'} |", flush=True)
