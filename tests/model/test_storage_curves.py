"""Efficiency curves of storage, against hand arithmetic and an enumeration of the pieces."""

from itertools import product

import numpy as np
import pandapower as pp
import pytest
from pytest import approx
from scipy.optimize import linprog
from scipy.stats import norm

import pp_mgplan as mg
from pp_mgplan.net.inputs.options import resolve_options
from pp_mgplan.net.read.study import read_study
from pp_mgplan.solve import settings

from helpers import EXACT, YEAR, audit, empty, gen, one_bus, series, year

POOR_AT_LOW_LOAD = [(0.2, 0.8), (0.5, 0.96), (1, 0.9)]
IDEAL_CELLS = {"charge_efficiency": 1, "discharge_efficiency": 1}


def battery(net, mw=1.0, mwh=1.0, curve="0.2:0.8 0.5:0.96 1:0.9", **columns):
    columns = IDEAL_CELLS | {"efficiency_curve": curve} | columns
    return pp.create_storage(
        net, 0, 0, mwh, max_p_mw=mw, min_p_mw=-mw, controllable=True, **columns
    )


def corners(curve, charging=1.0, discharging=1.0):
    """The power into the storage and the power that is stored, as shares of the size."""
    points = [(x, x * eta * charging) for x, eta in curve]
    points += [(-x, -x / eta / discharging) for x, eta in curve]
    return np.array(sorted([(0, 0), *points])).T


def assert_on_curve(plan, size_mw, element=0, curve=POOR_AT_LOW_LOAD, standby=0.0, **cells):
    p, e = (series(plan, "storage", element, column) for column in ("p_mw", "e_mwh"))
    stored = size_mw * (np.interp(p / size_mw, *corners(curve, **cells)) - standby)
    assert e - np.roll(e, 1) == approx(stored * plan.steps.duration_h[0], abs=1e-6)


def test_low_load_has_its_own_efficiency():
    """0.1 MW draws 0.125 MW at 80 %. The convex hull would count 96 % in both directions."""
    net = one_bus([0, 0.1], price="tariff", tariff=[10, 500])
    mg.set_tariff(net, price_per_mwh="tariff", max_export_mw=0)
    battery(net)
    plan = mg.run_plan(net, **EXACT)
    assert series(plan, "storage", 0) == approx([0.125 / 0.8, -0.1])
    assert plan.annual_cost == approx(10 * 0.125 / 0.8 * YEAR / 2)
    assert plan.status == "optimal"
    audit(net, plan)


def test_the_curve_multiplies_the_efficiencies_of_the_cells():
    """Full power stores 0.9 * 0.7 = 0.63, which is 0.504 after the cells' other 80 %."""
    net = one_bus([1, 1], price="tariff", tariff=[10, 500])
    battery(net, charge_efficiency=0.7, discharge_efficiency=0.8)
    out = 0.2 + 0.3 * (0.504 - 0.2 / 0.8) / (0.5 / 0.96 - 0.2 / 0.8)
    assert series(mg.run_plan(net, **EXACT), "storage", 0) == approx([1, -out])


def test_an_idle_battery_loses_only_its_standby_loss():
    net = one_bus([1, 1], price=100)
    battery(net)
    assert mg.run_plan(net, **EXACT).annual_cost == approx(100 * YEAR)
    net.storage["standby_loss"] = 0.24  # two hours of it are made up in one, at the best point
    plan = mg.run_plan(net, **EXACT)
    assert sorted(series(plan, "storage", 0)) == approx([0, 0.5])
    assert_on_curve(plan, 1, standby=0.24)


def test_it_cannot_burn_a_surplus():
    net = one_bus([0.29])
    gen(net, 1, 50, min_load=0.3, must_run=True)
    battery(net)
    with pytest.raises(mg.InfeasibleError, match="nowhere to go"):
        mg.run_plan(net, **EXACT)


def test_identical_batteries_need_not_share_their_load():
    net = one_bus([0, 0.5], price="tariff", tariff=[10, 500])
    mg.set_tariff(net, price_per_mwh="tariff", max_export_mw=0)
    battery(net), battery(net)
    plan = mg.run_plan(net, **EXACT)
    assert sorted(series(plan, "storage", k)[1] for k in (0, 1)) == approx([-0.5, 0])


def enumerated(demand, prices, curve, sizes, annual_per_mw, cells):
    """The least cost over each choice of a piece at each step. Variables: p, e and the size."""
    (xs, ys), n = corners(curve, **cells), len(demand)
    one, none, costs = np.eye(n), np.zeros((n, n)), []
    for pieces in map(np.array, product(range(len(xs) - 1), repeat=n)):
        slope = (np.diff(ys) / np.diff(xs))[pieces]
        balance = np.c_[-one * slope, one - np.roll(one, 1, 0), slope * xs[pieces] - ys[pieces]]
        within = np.r_[
            np.c_[-one, none, xs[pieces]],
            np.c_[one, none, -xs[pieces + 1]],
            np.c_[none, one, -0.6 * np.ones(n)],
        ]
        bounds = [*((-mw, None) for mw in demand), *[(0, None)] * n, sizes]
        cost = np.r_[prices * YEAR / n, np.zeros(n), annual_per_mw]
        found = linprog(cost, within, np.zeros(3 * n), balance, np.zeros(n), bounds)
        costs += [found.fun] * found.success
    return min(costs) + prices @ demand * YEAR / n


@pytest.mark.parametrize("free", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_random_curves_against_enumeration(seed, free):
    rng = np.random.default_rng(seed)
    curve = [(round(rng.uniform(0.2, 0.6), 2), rng.uniform(0.7, 1)), (1, rng.uniform(0.8, 1))]
    demand, prices = rng.uniform(0.05, 0.6, 3), rng.uniform(-100 * (seed % 2), 100, 3)
    prices[2] += 200
    prices -= 300 * (seed == 3)  # all negative, so that every loss pays
    cells = {"charging": 0.97, "discharging": 0.93}
    net = one_bus(demand, price="tariff", tariff=prices)
    mg.set_tariff(net, price_per_mwh="tariff", max_export_mw=0)
    offer = {"max_size_mw": 2} if free else {"size_mw": 0.8}
    mg.create_candidate_storages(
        net, 0, **offer, duration_h=0.6, capex_per_mw=2e4, lifetime_years=1,
        efficiency_curve=curve, charge_efficiency=0.97, discharge_efficiency=0.93,
    )  # fmt: skip
    least = enumerated(demand, prices, curve, (0, 2) if free else (0.8, 0.8), 2e4, cells)
    plan = mg.run_plan(net, **EXACT)
    assert plan.annual_cost == approx(least, rel=1e-5)
    assert_on_curve(plan, plan.builds.size_mw.item(), curve=curve, **cells)
    rough = mg.run_plan(net, **EXACT | {"gap": 0.2})
    assert_on_curve(rough, rough.builds.size_mw.item(), curve=curve, **cells)
    assert rough.annual_cost - rough.gap * abs(rough.annual_cost) <= least + 1e-4 * abs(least)


@pytest.mark.parametrize(
    ("curve", "cause"),
    [
        ("0.1:0.9 0.5:0.97", "ends at 0.5"),
        ("0.5:0.4 1:0.9", "at 1 of the size it would move no more"),  # discharging
        ("0.8:0.9 1:0.7", "at 1 of the size it would move no more"),  # charging
        ("0:0 1:0.9", r"\(0, 1\]"),
    ],
)
def test_a_curve_that_cannot_be_modelled_is_refused(curve, cause):
    offer = {"size_mw": 1, "duration_h": 1, "capex_per_mw": 1}
    with pytest.raises(mg.InputError, match=f"efficiency_curve.*{cause}"):
        mg.create_candidate_storages(one_bus(), 0, **offer, efficiency_curve=curve)


@pytest.mark.parametrize("seed", range(5))
def test_the_plain_efficiencies_bound_every_move_along_the_curve(seed):
    rng, net = np.random.default_rng(seed), one_bus(price=1)
    curve = list(zip([0.1, 0.3, 0.6, 1], rng.uniform(0.75, 1, 4).tolist(), strict=True))
    battery(net, curve=" ".join(f"{x}:{eta}" for x, eta in curve), charge_efficiency=0.9)
    store = read_study(net, resolve_options(net, {})).units[0].store
    start, end = rng.uniform(-1, 1, (2, 500))
    start[:250] = 0
    drawn = [-np.interp(-p, *corners(curve, charging=0.9)) for p in (start, end)]
    assert store.drawn_mw(2 * end, 2) == approx(2 * drawn[1])
    assert store.output_mw(2 * drawn[1], 2) == approx(2 * end)
    plain = np.outer([store.charge_efficiency, 1 / store.discharge_efficiency], end - start)
    assert (drawn[1] - drawn[0] <= plain.max(axis=0) + 1e-12).all()
    assert (drawn[1] - drawn[0] >= plain.min(axis=0) - 1e-12).all()
    assert (-drawn[1] <= store.best_charge_efficiency * (-end).clip(0) + 1e-12).all()


@pytest.mark.parametrize(
    "requirement",
    [mg.Islanding(hours=1), mg.N1(hold_h=1), mg.N1(sustain_h=1)],
    ids=["island", "hold", "sustain"],
)
def test_an_outage_counts_with_the_worst_efficiency(requirement):
    net = one_bus([0.5, 0.5], price=100)
    net.load["critical"] = True
    mg.create_candidate_storages(
        net, 0, max_size_mw=2, max_size_mwh=9, capex_per_mw=1e3, capex_per_mwh=1e5,
        efficiency_curve=POOR_AT_LOW_LOAD, **IDEAL_CELLS,
    )  # fmt: skip
    plan = mg.run_plan(net, require=[requirement], min_forming_h=0, **EXACT)
    assert plan.secure
    assert plan.builds.size_mwh.item() == approx(0.5 / 0.8, rel=1e-3)


def test_a_grid_forming_battery_keeps_room_for_its_best_efficiency():
    net = one_bus([1, 1], sun=[1, 1])
    pp.create_sgen(net, 0, 2, profile="sun", controllable=True)
    mg.create_candidate_storages(
        net, 0, max_size_mw=2, max_size_mwh=9, capex_per_mw=1e3, capex_per_mwh=1e5,
        efficiency_curve=POOR_AT_LOW_LOAD, **IDEAL_CELLS,
    )  # fmt: skip
    plan = mg.run_plan(net, min_forming_share=0.2, min_forming_h=1, **EXACT)
    assert plan.builds.size_mwh.item() == approx(0.2 / 0.8 + 0.2 * 0.96, rel=1e-3)


def sunny(days):
    """An island with PV, an engine that must run, and a battery on offer."""
    net = empty()
    pp.create_load(net, pp.create_bus(net, 20), 1.0, profile="demand")
    mg.set_profiles(net, year(days))
    gen(net, 1.2, 300, min_load=0.1, must_run=True)
    pp.create_sgen(net, 0, 3, profile="pv", controllable=True)
    mg.create_candidate_storages(
        net, 0, max_size_mw=2, duration_h=3, capex_per_mw=1e6, efficiency_curve=POOR_AT_LOW_LOAD,
        **IDEAL_CELLS,
    )  # fmt: skip
    return net


@pytest.mark.parametrize(
    ("days", "options"), [(2, {}), (1, {"method": "rolling"}), (51, {})], ids=str
)
def test_each_search_ends_on_the_curve(days, options):
    plan = mg.run_plan(sunny(days), days=None, **options)
    assert plan.verified
    assert_on_curve(plan, plan.builds.size_mw.item())


def test_linked_days_follow_the_curve():
    plan = mg.run_plan(sunny(6), days=2, link_storage=True)
    size = plan.builds.size_mw.item()
    p, e = (series(plan, "storage", 0, column).reshape(-1, 24) for column in ("p_mw", "e_mwh"))
    stored = size * np.interp(p[:, 1:] / size, *corners(POOR_AT_LOW_LOAD))
    assert np.diff(e) == approx(stored, abs=1e-6)


def test_a_saved_plan_keeps_its_curve():
    plan = mg.run_plan(net := sunny(1), days=None, gap=1e-3)
    again = mg.evaluate(saved := pp.from_json_string(pp.to_json(net)))
    assert again.annual_cost == approx(plan.annual_cost, rel=2e-3)
    assert_on_curve(again, plan.builds.size_mw.item())
    saved.storage["efficiency_curve"] = "1:0.5"
    with pytest.warns(mg.PlanWarning, match="change to storage"):
        mg.net_at(saved, 0)


def test_sampled_errors_follow_the_curve():
    """The battery alone carries 0.5 MW. What it has left goes at the slope of the upper piece."""
    net = one_bus([0, 0.5], sun=[1, 0])
    pp.create_sgen(net, 0, 1, profile="sun", controllable=True)
    battery(net, mwh=0.6, curve="0.2:0.5 0.5:0.96 1:0.9")
    plan = mg.run_plan(net, min_forming_share=0.02, min_forming_h=1, **EXACT)
    left = series(plan, "storage", 0, "e_mwh")[1]
    assert left > 0.01
    mg.set_uncertainty(net, std={"demand": 0.1})
    broken = mg.evaluate(net, samples=4000, seed=1).violations.query("limit == 'min_soc'")
    rate = norm.sf(left / ((1 / 0.9 - 0.5 / 0.96) / 0.5) / 0.05)
    assert broken.rate.max() == approx(rate, abs=3.3 * np.sqrt(rate * (1 - rate) / 4000))


def test_a_reserve_for_charging_counts_with_the_best_efficiency():
    """If the grid fails, the battery takes a surplus of 0.5 MW for an hour, at 96 %."""
    net = one_bus([0.5], price=100)
    gen(net, 1, 10, min_load=1, must_run=True, ramp_down_per_h=0)
    mg.create_candidate_storages(
        net, 0, max_size_mw=2, max_size_mwh=9, capex_per_mw=1e3, capex_per_mwh=1e5,
        efficiency_curve=POOR_AT_LOW_LOAD, **IDEAL_CELLS,
    )  # fmt: skip
    plan = mg.run_plan(net, require=[mg.N1(hold_h=1, exclude=[("gen", 0)])], **EXACT)
    assert plan.secure
    assert plan.builds.size_mwh.item() == approx(0.5 * 0.96, rel=1e-3)


@pytest.mark.parametrize(
    "requirement",
    [mg.Robust(1), mg.Islanding(), mg.N1(sustain_h=2)],
    ids=lambda r: type(r).__name__,
)
def test_what_no_constant_efficiency_makes_safe_is_refused(requirement):
    net = one_bus([1, 0.5], price=100)
    gen(net, 2, 50, ramp_down_per_h=0.2)
    battery(net)
    mg.set_uncertainty(net, interval={"demand": 0.1})
    with pytest.raises(mg.InputError, match=r"efficiency.curve"):
        mg.run_plan(net, require=[requirement], **EXACT)


def test_a_long_run_with_commitment_comes_near_the_short_search(monkeypatch):
    net = one_bus()
    mg.set_profiles(net, year(3, seed=1))
    gen(net, 0.5, 300, min_load=0.3, no_load_cost_per_h=20)
    gen(net, 0.7, 280, min_load=0.4, no_load_cost_per_h=35)
    pp.create_sgen(net, 0, 1.2, profile="pv", controllable=True)
    battery(net, 0.2, 0.4)
    short = mg.run_plan(net, days=None)
    monkeypatch.setattr(settings, "LONG_RUN", 50)
    monkeypatch.setattr(settings, "STRETCH_STEPS", (24, 24))
    long = mg.evaluate(net)
    assert_on_curve(long, 0.2)
    assert long.annual_cost == approx(short.annual_cost, rel=0.01)
