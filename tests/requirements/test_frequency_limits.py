"""Against hand arithmetic, and enumeration with SciPy's step response."""

import warnings
from itertools import product

import numpy as np
import pandapower as pp
import pytest
from pytest import approx
from scipy import signal

import pp_mgplan as mg

from helpers import EXACT, YEAR, audit, built, feeder, gen, line, one_bus, series

F = mg.FrequencyLimits


@pytest.mark.parametrize(
    ("limits", "f_hz", "most"),
    [
        (F(0.5, None, None), 50, 0.5 * 2 * 5 * 4 / 50),
        (F(0.5, None, None), 60, 0.5 * 2 * 5 * 4 / 60),
        (F(None, None, 0.2), 50, 0.2 * (1 + 1 / 0.05) * 4 / 50),
    ],
)
def test_the_import_is_what_the_engine_can_take_over(limits, f_hz, most):
    net = one_bus([1, 0.1], price=10)
    net.f_hz = f_hz
    gen(net, 3, 100, sn_mva=4, inertia_h_s=5, damping_pu=1, droop_pu=0.05)
    plan = mg.run_plan(net, require=[limits], **EXACT)
    assert series(plan, "ext_grid", 0) == approx([most, 0.1], rel=1e-4)
    assert plan.frequency.lost_mw.tolist() == approx([most, 0.1], rel=1e-4)
    assert plan.frequency.rocof_hz_per_s[1] == approx(0.1 * f_hz / 40, rel=1e-4)
    audit(net, plan)


def test_only_online_units_count_and_export_is_limited_too():
    net = one_bus([0.1], price=50, pv=[1])
    mg.set_tariff(net, price_per_mwh=50, export_price_per_mwh=40)
    pp.create_sgen(net, 0, 2, profile="pv", controllable=True)
    gen(net, 1, 60, inertia_h_s=5, no_load_cost_per_h=10)
    assert series(mg.run_plan(net, require=[F(2, None, None)], **EXACT), "ext_grid", 0) == approx(
        [-0.4], rel=1e-4
    )
    net.gen.no_load_cost_per_h = 17  # more than that export earns
    plan = mg.run_plan(net, require=[F(2, None, None)], **EXACT)
    assert (plan.annual_cost, plan.frequency.rocof_hz_per_s[0]) == (approx(0, abs=1), 0)


def test_a_converter_supports_only_with_its_headroom_and_energy():
    net = one_bus([1], price=10)
    mg.create_candidate_storages(
        net,
        0,
        max_size_mw=9,
        max_size_mwh=9,
        capex_per_mw=1,
        capex_per_mwh=1,
        droop_pu=0.001,
        discharge_efficiency=0.8,
    )
    plan = mg.run_plan(net, require=[F(None, 0.8, 0.2, hold_h=2)], **EXACT)
    assert plan.builds[["size_mw", "size_mwh"]].iloc[0].tolist() == approx([1, 2.5], rel=1e-4)
    assert np.isnan(plan.frequency.rocof_hz_per_s[0])
    with pytest.raises(mg.InfeasibleError, match=r"outage of ext_grid 0, 1 MW more .* RoCoF"):
        mg.run_plan(net, require=[F()], **EXACT)


def max_loss_for_nadir(rows, limits):
    """Of engines with ample headroom and one turbine time."""
    size = rows.size_mw / 50
    m, gain = (2 * rows.inertia_h_s * size).sum(), size / rows.droop_pu
    if not m:
        return 0
    prompt = (gain * rows.turbine_fraction).sum()
    response = signal.step(
        ([4, 1], [4 * m, m + 4 * prompt, gain.sum()]), T=np.linspace(0, 20, 2001)
    )[1]
    return min(
        limits.rocof_hz_per_s * m, limits.nadir_hz / response.max(), limits.steady_hz * gain.sum()
    )


@pytest.mark.parametrize("seed", range(4))
def test_cuts_find_what_enumeration_finds_and_tightening_is_no_cheaper(seed):
    rng, demand = np.random.default_rng(seed), np.array([1, 0.6, 0.3])
    net, limits = one_bus(demand, price=50), F(1.5, 0.45, 0.3)
    for _ in range(4):
        mg.create_candidate_gens(
            net, 0, size_mw=rng.uniform(2.5, 4), capex_per_mw=rng.uniform(2e4, 6e4), lifetime_years=1,
            cost_per_mwh=200, inertia_h_s=rng.uniform(1, 8), droop_pu=rng.uniform(0.02, 0.08),
            turbine_fraction=rng.uniform(0, 0.4), turbine_time_s=4,
        )  # fmt: skip
    costs = {}
    for chosen in list(product([False, True], repeat=4))[1:]:
        rows = net.gen[list(chosen)]
        bought = np.minimum(demand, max_loss_for_nadir(rows, limits))
        costs[tuple(rows.index)] = (
            rows.size_mw @ rows.capex_per_mw + YEAR * (200 * demand - 150 * bought).mean()
        )
    plan = mg.run_plan(net, require=[limits], **EXACT)
    assert plan.verified and tuple(built(plan, "gen")) == min(costs, key=costs.get)
    assert plan.annual_cost == approx(min(costs.values()), rel=2e-3)
    assert plan.frequency.nadir_hz.max() <= 0.45
    assert plan.gap < 1e-3
    tightened = mg.run_plan(net, require=[F(1.5, 0.45, 0.3, method="tightening")], **EXACT)
    assert tightened.verified and tightened.annual_cost >= plan.annual_cost * (1 - 1e-3)
    assert tightened.annual_cost * (1 - tightened.gap) <= plan.annual_cost


def test_with_n1_it_covers_the_trip_of_identical_units_off_grid(tmp_path):
    """n engines share 1 MW. The other n - 1 bear 2 Hz/s * 2 * 2 s * 1 MW / 50 Hz = 0.16 MW each."""
    net = one_bus([1])
    mg.create_candidate_gens(
        net, 0, count=5, size_mw=1, capex_per_mw=1e5, cost_per_mwh=100, inertia_h_s=2
    )
    mg.set_options(net, require=[mg.N1(), F(2, None, None)], **EXACT)
    net = pp.from_json_string(pp.to_json(net))
    plan = mg.run_plan(net)
    assert len(plan.builds) == 4 and plan.secure  # three would each lose 0.33 MW
    worst = plan.dispatch.p_mw.max()
    assert plan.frequency.rocof_hz_per_s[0] == approx(worst * 50 / (3 * 4), rel=1e-4)
    assert plan.frequency.et[0] == "gen"
    for require, message in (([F()], "Add mg.N1"), ([mg.N1(), F(method="tightening")], "cuts")):
        with pytest.raises(mg.InputError, match=message):
            mg.run_plan(net, require=require)


def test_inertia_behind_a_line_counts_only_if_that_is_built():
    net = feeder(0.3, r=0.01, x=0.01, price=10)
    far = pp.create_bus(net, 20)
    gen(net, 1, 100, far, inertia_h_s=5, droop_pu=0.05)
    tie = line(net, 1, far, 0.01, 0.01, in_service=False, candidate=True, fixed_capex=1e3)
    plan = mg.run_plan(net, require=[F(2, None, None)], **EXACT)
    assert built(plan, "line") == [tie]
    curve = mg.plot_frequency(net).data[0]
    assert min(curve.y) == approx(50 - plan.frequency.nadir_hz[0], abs=2e-3)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"converter_control": "droop"}, "needs it"),
        ({"converter_control": "grid_feeding", "droop_pu": 0.05}, "has none"),
        ({"converter_control": "vsm"}, "virtual_synchronous"),
    ],
)
def test_converter_columns_must_agree(columns, message):
    with pytest.raises(mg.InputError, match=message):
        mg.create_candidate_sgens(one_bus(), 0, profile=None, size_mw=1, capex_per_mw=1, **columns)


def test_a_gen_without_data_is_pointed_out():
    net = one_bus(price=10)
    gen(net, 2, 100)
    with pytest.warns(mg.PlanWarning, match="gen 0: without inertia_h_s"):
        assert mg.run_plan(net, require=[F()]).annual_cost == approx(100 * YEAR)


@pytest.mark.parametrize("envelope", [{"trip_min_f_hz": "49.7:0"}, {"trip_rocof_hz_per_s": "1:0"}])
def test_a_converter_that_may_trip_within_the_limits_is_named(envelope):
    net = one_bus([1], price=10)
    gen(net, 3, 100, inertia_h_s=5, droop_pu=0.05)
    pp.create_sgen(net, 0, 0.2, **envelope)
    with pytest.warns(mg.PlanWarning, match="sgen 0: it may trip within the limits"):
        mg.run_plan(net, require=[F(2, 0.6, 0.2)], **EXACT)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*may trip")
        mg.run_plan(net, require=[F(0.5, 0.25, 0.2)], **EXACT)
