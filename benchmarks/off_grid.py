"""Seeded off-grid studies with commitment and N-1, on the shipped weather and demand."""

import numpy as np
import pandapower as pp
import pandas as pd

import pp_mgplan as mg

HELD_OUT = range(100, 130)  # tune on other seeds, never on these
OVERHEAD = "48-AL1/8-ST1A 10.0"


def _profiles(rng):
    """Alaskan or temperate weather, out of step with the demand by some weeks."""
    village = mg.load_case("village").mg_profile
    sunny = mg.load_case("cigre_lv").mg_profile
    shift = 24 * int(rng.integers(60))
    weather = {
        "pv": np.roll((village if rng.random() < 0.4 else sunny).pv, shift),
        "wind": np.roll(village.wind, shift) * rng.uniform(0.6, 1),
    }
    demand = {name: village[name] for name in ("time", "homes", "business", "plant")}
    return pd.DataFrame(demand | weather)


def _network(rng, peak_mw):
    """A tree of 1 to 20 buses, which half of the time has a loop."""
    net, count = pp.create_empty_network(), int(rng.integers(1, 21))
    pp.create_buses(net, count, 10)
    ends = [(int(rng.integers(bus)), bus) for bus in range(1, count)]
    if count > 3 and rng.random() < 0.5:
        ends.append((0, count - 1))
    for start, end in ends:
        pp.create_line(net, start, end, rng.uniform(0.2, 1.0), OVERHEAD)
    for bus, p_mw in enumerate(peak_mw * rng.dirichlet(np.full(count, 3))):
        kind = str(rng.choice(["homes", "homes", "business", "plant"]))
        pp.create_load(net, bus, p_mw, rng.uniform(0.1, 0.4) * p_mw, profile=kind)
    return net


def _engines(net, rng, peak_mw):
    """One to three types at bus 0, enough for the peak with one unit out."""
    fuel_per_l, types = rng.uniform(0.9, 1.6), int(rng.integers(1, 4))
    for share in rng.choice([0.25, 0.35, 0.5, 0.7], types, replace=False):
        size_mw = round(share * peak_mw, 3)
        count = int(np.ceil(1.1 / share)) + 1 if types == 1 else int(np.ceil(0.6 / share)) + 1
        mg.create_candidate_gens(
            net, 0, count=count, size_mw=size_mw, lifetime_years=15,
            capex_per_mw=rng.uniform(5e5, 9e5) * share**-0.2,
            cost_per_mwh=fuel_per_l * rng.uniform(235, 260),
            no_load_cost_per_h=fuel_per_l * rng.uniform(20, 80) * size_mw,
            min_load=rng.uniform(0.25, 0.45), start_cost=rng.uniform(5, 40) * size_mw,
        )  # fmt: skip


def study(seed):
    rng = np.random.default_rng(seed)
    peak_mw = float(np.exp(rng.uniform(np.log(0.1), np.log(2))))
    net = _network(rng, peak_mw)
    mg.set_profiles(net, _profiles(rng))
    _engines(net, rng, peak_mw)
    sunny, windy, stored = (int(bus) for bus in rng.choice(net.bus.index, 3))
    mg.create_candidate_sgens(
        net, sunny, profile="pv", max_size_mw=2 * peak_mw, lifetime_years=25,
        capex_per_mw=rng.uniform(0.9e6, 1.9e6),
    )  # fmt: skip
    turbines = {"count": 6, "size_mw": round(0.3 * peak_mw, 3)}
    mg.create_candidate_sgens(
        net, windy, profile="wind", capex_per_mw=rng.uniform(2.2e6, 4.5e6),
        **(turbines if rng.random() < 0.6 else {"max_size_mw": 2 * peak_mw}),
    )  # fmt: skip
    mg.create_candidate_storages(
        net, stored * (rng.random() < 0.3), max_size_mw=1.5 * peak_mw, max_size_mwh=6 * peak_mw,
        capex_per_mw=rng.uniform(2e5, 9e5), capex_per_mwh=rng.uniform(2e5, 5e5), min_soc=0.1,
        lifetime_years=15,
    )  # fmt: skip
    # On a tree, the outage of a line cuts off load that no candidate can serve.
    security = mg.N1(branches=bool(rng.random() < 0.4))
    mg.set_options(net, days=int(rng.integers(8, 13)), require=[security])
    return net
