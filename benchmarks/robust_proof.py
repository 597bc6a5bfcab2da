"""Seeded days of 24 steps with storage under `Robust`: python benchmarks/robust_proof.py [FIRST]"""

import sys
import time
import warnings

import numpy as np
import pandapower as pp
import pandas as pd

import pp_mgplan as mg

SEEDS, HELD_OUT = range(16), range(100, 116)  # never tune on the second
STEPS, MOST_SECONDS, LEAST_PROVEN = 24, 20, 15
OVERHEAD = "48-AL1/8-ST1A 10.0"


def _profiles(rng):
    """One day of the shipped demand and weather, and a price that follows the demand."""
    village, sunny = mg.load_case("village").mg_profile, mg.load_case("cigre_lv").mg_profile
    day = STEPS * int(rng.integers(365)) + np.arange(STEPS)
    demand = village[str(rng.choice(["homes", "business", "plant"]))].to_numpy()[day]
    demand = demand / demand.max()
    price = rng.uniform(40, 120) + rng.uniform(50, 200) * demand * rng.uniform(0.8, 1.2, STEPS)
    columns = {"pv": sunny.pv.to_numpy()[day], "wind": village.wind.to_numpy()[day]}
    times = pd.date_range("2025-01-01", periods=STEPS, freq="h")
    return pd.DataFrame(columns | {"demand": demand, "price": price}, times)


def _network(rng, peak_mw):
    """One bus, or for every fourth study or so a feeder of three."""
    net, count = pp.create_empty_network(), 3 if rng.random() < 0.25 else 1
    pp.create_buses(net, count, 10)
    for bus in range(1, count):
        pp.create_line(net, bus - 1, bus, rng.uniform(0.5, 2), OVERHEAD)
    for bus, p_mw in enumerate(peak_mw * rng.dirichlet(np.full(count, 3))):
        pp.create_load(net, bus, p_mw, 0.2 * p_mw * (count > 1), profile="demand")
    return net


def _storage(net, rng, peak_mw):
    """An existing battery, a candidate, or both."""
    kind = rng.choice(["existing", "candidate", "both"], p=[0.4, 0.4, 0.2])
    for exists in {"existing": [True], "candidate": [False], "both": [True, False]}[kind]:
        bus, efficiency = int(rng.choice(net.bus.index)), rng.uniform(0.9, 0.98)
        losses = {"charge_efficiency": efficiency, "discharge_efficiency": efficiency}
        losses["self_discharge_per_h"] = rng.choice([0, 0, 0.001])
        if exists:
            p_mw = rng.uniform(0.2, 0.7) * peak_mw
            pp.create_storage(
                net, bus, 0, rng.uniform(2, 5) * p_mw, max_p_mw=p_mw, min_p_mw=-p_mw,
                controllable=True, **losses,
            )  # fmt: skip
        else:
            mg.create_candidate_storages(
                net, bus, max_size_mw=3 * peak_mw, max_size_mwh=20 * peak_mw, min_soc=0.1,
                capex_per_mw=rng.uniform(1e5, 3e5), capex_per_mwh=rng.uniform(1e5, 3e5),
                lifetime_years=15, **losses,
            )  # fmt: skip


def study(seed):
    """Even seeds are off the grid. Odd seeds have a grid that cannot always carry the peak."""
    rng = np.random.default_rng(seed)
    peak_mw = float(np.exp(rng.uniform(np.log(0.2), np.log(2))))
    net = _network(rng, peak_mw)
    mg.set_profiles(net, _profiles(rng))
    interval = {"demand": rng.uniform(0.05, 0.25), "pv": rng.uniform(0.1, 0.5)}
    if seed % 2:
        pp.create_ext_grid(net, 0)
        mg.set_tariff(
            net, price_per_mwh="price", export_price_per_mwh=rng.uniform(0, 20),
            max_import_mw=rng.uniform(0.5, 1.2) * peak_mw, max_export_mw=0.5 * peak_mw,
        )  # fmt: skip
        if rng.random() < 0.3:
            interval["price"] = rng.uniform(0.1, 0.3)
    engine = {"capex_per_mw": rng.uniform(5e5, 9e5), "cost_per_mwh": rng.uniform(250, 400)}
    if rng.random() < 0.3:
        committed = {"min_load": 0.3, "no_load_cost_per_h": 10 * peak_mw}
        mg.create_candidate_gens(net, 0, count=3, size_mw=0.45 * peak_mw, **engine, **committed)
    else:
        mg.create_candidate_gens(net, 0, max_size_mw=2 * peak_mw, **engine)
    mg.create_candidate_sgens(
        net, int(rng.choice(net.bus.index)), profile="pv", max_size_mw=4 * peak_mw,
        capex_per_mw=rng.uniform(0.7e6, 1.4e6), lifetime_years=25,
    )  # fmt: skip
    if rng.random() < 0.3:
        pp.create_sgen(net, 0, rng.uniform(0.2, 0.8) * peak_mw, profile="wind", controllable=True)
        interval["wind"] = rng.uniform(0.2, 0.5)
    _storage(net, rng, peak_mw)
    if rng.random() < 0.4:
        mg.set_options(net, voll_per_mwh=rng.uniform(1000, 5000))
    mg.set_uncertainty(net, interval=interval)
    mg.set_options(net, days=None, require=[mg.Robust(int(rng.choice([2, 3, 4, 6, 8, 12])))])
    return net


def measure(seed):
    """Whether the worst case is proven, and the CPU seconds of the whole plan."""
    net, start = study(seed), time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mg.PlanWarning)
        plan = mg.run_plan(net, progress=False)
    return bool(plan.verified and plan.worst_case.proven.all()), time.process_time() - start


def benchmark(seeds=SEEDS):
    """A row for the table of run.py."""
    runs = []
    for seed in seeds:
        runs.append(measure(seed))
        print(f"robust {seed}: proven {runs[-1][0]}, {runs[-1][1]:.1f} s", file=sys.stderr)
    met = sum(proven and seconds <= MOST_SECONDS for proven, seconds in runs)
    times = [seconds for _, seconds in runs]
    text = f"median {np.median(times):.1f} s of CPU, worst {max(times):.1f} s"
    target = f"{LEAST_PROVEN} proven within {MOST_SECONDS} s; are {met}"
    return text, "", target, met >= LEAST_PROVEN


if __name__ == "__main__":
    first = int(sys.argv[1]) if sys.argv[1:] else SEEDS.start
    print(*benchmark(range(first, first + len(SEEDS))))
