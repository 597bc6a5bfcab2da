"""Lines, losses, and the repair of what the linear model gets wrong."""

from itertools import product

import numpy as np
import pandapower as pp
import pytest
from pytest import approx
from scipy.optimize import brentq, minimize_scalar

import pp_mgplan as mg

from helpers import (
    BIG_CABLE,
    CABLE,
    EXACT,
    YEAR,
    audit,
    built,
    feeder,
    gen,
    line,
    series,
    within_limits,
)  # fmt: skip


def flow(net, **injections):
    """Plain runpp with some MW injected at buses, named as bus1=0.5."""
    state = pp.from_json_string(pp.to_json(net))
    state.gen = state.gen.iloc[:0]
    for bus, p_mw in injections.items():
        pp.create_sgen(state, int(bus[3:]), p_mw)
    pp.runpp(state, numba=False)
    return state


def test_losses_are_bought():
    net = feeder(4, 1, r=3, x=2)
    expected = flow(net).res_ext_grid.p_mw[0]
    plan = mg.run_plan(net, **EXACT)
    assert expected > 4.1
    assert plan.annual_cost == approx(100 * YEAR * expected)
    assert plan.steps.loss_mw[0] == approx(expected - 4)


def test_an_engine_is_sized_for_the_losses_too():
    net = feeder(4, 1, r=3, x=2)
    expected = flow(net).res_ext_grid.p_mw[0]
    net.ext_grid.in_service = False
    mg.create_candidate_gens(net, 0, max_size_mw=9, capex_per_mw=1e6, cost_per_mwh=100)
    plan = mg.run_plan(net, **EXACT)
    assert plan.builds.size_mw[0] == approx(expected)
    audit(net, plan)


def test_marginal_losses_steer_the_dispatch():
    net = feeder(4, r=4, x=0.5)
    best = minimize_scalar(
        lambda p: 100 * flow(net, bus1=p).res_ext_grid.p_mw[0] + 104 * p, (1, 3), tol=1e-3
    )
    unit = gen(net, 4, 104, bus=1, min_q_mvar=0, max_q_mvar=0)
    plan = mg.run_plan(net, **EXACT)
    assert series(plan, "gen", unit)[0] == approx(best.x, abs=0.15)
    assert plan.annual_cost == approx(best.fun * YEAR, rel=1e-4)


def test_losses_cannot_swallow_a_surplus():
    net = feeder(0.2, price=None)
    gen(net, 1, 50, min_load=0.3, must_run=True)
    with pytest.raises(mg.InfeasibleError, match="nowhere to go"):
        mg.run_plan(net, **EXACT)


def test_negative_prices_do_not_invent_losses():
    net = feeder(4, price=-10, r=3)
    assert mg.run_plan(net, **EXACT).annual_cost == approx(
        -10 * YEAR * flow(net).res_ext_grid.p_mw[0]
    )


def marginal_feeder():
    """LinDistFlow gives 0.9508 pu at the load, and AC power flow 0.9420."""
    net = feeder(4, r=4.8, x=10)
    assert np.sqrt(1 - 2 * 4 * 4.8 / 400) > 0.95 > flow(net).res_bus.vm_pu[1]
    return net


def test_redispatch_repairs_what_only_ac_rejects():
    net = marginal_feeder()
    needed = brentq(lambda p: flow(net, bus1=p).res_bus.vm_pu[1] - 0.95, 0, 2, xtol=1e-5)
    unit = gen(net, 2, 300, bus=1, min_q_mvar=0, max_q_mvar=0)
    plan = mg.run_plan(net, **EXACT)
    assert series(plan, "gen", unit)[0] == approx(needed, abs=5e-3)
    audit(net, plan)


def test_repair_reopens_the_builds():
    net = marginal_feeder()
    with pytest.raises(mg.InfeasibleError, match=r"voltage at bus 1 is 0\.94\d+ pu"):
        mg.run_plan(net, **EXACT)
    mg.create_candidate_gens(net, 1, size_mw=1, capex_per_mw=1e6, cost_per_mwh=300)
    plan = mg.run_plan(net, **EXACT)
    assert (built(plan, "gen"), plan.status) == ([0], "optimal")
    audit(net, plan)


def test_a_feeder_with_no_ac_solution_is_rescued():
    net = feeder(6, r=0.1, x=40)
    with pytest.raises(pp.LoadflowNotConverged):
        flow(net)
    mg.create_candidate_gens(net, 1, size_mw=3, capex_per_mw=1e5, cost_per_mwh=300)
    plan = mg.run_plan(net, **EXACT)
    assert built(plan, "gen") == [0]
    audit(net, plan)


def test_overvoltage_curtails_pv():
    net = feeder(0.1, r=10, x=3)
    mg.set_tariff(net, price_per_mwh=100, export_price_per_mwh=100)
    most = brentq(lambda p: flow(net, bus1=p).res_bus.vm_pu[1] - 1.05, 0, 5, xtol=1e-5)
    pp.create_sgen(net, 1, 5, controllable=True)
    plan = mg.run_plan(net, **EXACT)
    assert series(plan, "sgen", 0)[0] == approx(most, rel=2e-3)
    audit(net, plan)


def test_a_thermal_limit_is_a_current_and_heeds_max_loading():
    net = feeder(4, 1, r=2, mva=5, max_loading_percent=60)
    with pytest.raises(
        mg.InfeasibleError, match=r"loading of line 0 is 84\.\d %, above its limit of 60"
    ):
        mg.run_plan(net, **EXACT)
    needed = brentq(lambda p: flow(net, bus1=p).res_line.loading_percent[0] - 60, 0, 3, xtol=1e-5)
    unit = gen(net, 4, 300, bus=1, min_q_mvar=0, max_q_mvar=0)
    plan = mg.run_plan(net, **EXACT)
    assert series(plan, "gen", unit)[0] == approx(needed, rel=1e-3)
    audit(net, plan)


def test_a_switch_rating_limits_its_line():
    net = feeder(4)
    pp.create_switch(net, 0, 0, "l", in_ka=0.1)
    gen(net, 4, 300, bus=1)
    plan = mg.run_plan(net, **EXACT)
    state = mg.net_at(net, 0)
    pp.runpp(state, numba=False)
    assert state.res_switch.loading_percent[0] == approx(100, abs=0.1)
    assert plan.verified


def test_flow_in_a_loop_follows_the_impedances():
    net = feeder(3, r=0, x=1, mva=1.5)
    line(net, 0, 1, r=0, x=3)
    unit = gen(net, 3, 300, bus=1)
    plan = mg.run_plan(net, **EXACT)  # three quarters take the weak line, so 2 MW get through
    assert series(plan, "gen", unit)[0] == approx(1, abs=1e-3)
    audit(net, plan)


def test_two_grids_in_one_net_share_by_physics_not_by_price():
    net = feeder(3, r=1, x=1)
    pp.create_bus(net, 20)
    line(net, 1, 2, r=2, x=2)
    pp.create_ext_grid(net, 2, vm_pu=1.002)
    mg.set_tariff(net, price_per_mwh=10, ext_grids=1)
    plan = mg.run_plan(net, **EXACT)
    assert plan.dispatch.p_mw.tolist() == approx(flow(net).res_ext_grid.p_mw.tolist())


@pytest.mark.parametrize("seed", range(5))
def test_lines_equal_enumeration_by_runpp(seed):
    rng = np.random.default_rng(seed)
    net = pp.create_empty_network()
    pp.create_buses(net, 5, 20)
    pp.create_ext_grid(net, 0)
    mg.set_tariff(net, price_per_mwh=100)
    for bus, parent in ((1, 0), (2, 1), (3, 1)):
        pp.create_line(net, parent, bus, rng.uniform(2, 7), CABLE)
    pp.create_loads(net, [1, 2, 3, 4], p_mw := rng.uniform(1.5, 3.2, 4), 0.3 * p_mw)
    price = iter(rng.uniform(3e4, 2e5, 5))
    offers = [
        *mg.create_candidate_parallels(net, 0, capex_per_km=next(price)),
        *mg.create_candidate_upgrades(net, 0, std_type=BIG_CABLE, capex_per_km=next(price)),
        *mg.create_candidate_lines(
            net, [2, 0], 4, length_km=[3, 9], std_type=CABLE, capex_per_km=next(price)
        ),
        *mg.create_candidate_lines(
            net, 0, 3, length_km=8, std_type=CABLE, capex_per_km=next(price)
        ),
    ]
    capital, best = (net.line.capex_per_km * net.line.length_km)[offers].to_numpy(), np.inf
    trial = flow(net)
    for choice in map(np.array, product((False, True), repeat=5)):
        trial.line.loc[[*offers, 0], "in_service"] = [*choice, not choice[1]]
        pp.runpp(trial, numba=False)
        if trial.res_bus.vm_pu.notna().all() and within_limits(trial):
            best = min(best, capital @ choice / 40 + 100 * YEAR * trial.res_ext_grid.p_mw[0])
    plan = mg.run_plan(net, **EXACT)
    assert plan.annual_cost == approx(best, rel=3e-4)
    audit(net, plan)


def test_an_upgrade_replaces_its_line_and_a_second_run_starts_afresh():
    net = feeder(8, mva=5)
    new = mg.create_candidate_upgrades(net, 0, std_type=BIG_CABLE, fixed_capex=1e7)
    plan = mg.run_plan(net, **EXACT)
    assert built(plan, "line") == new
    assert net.line.in_service.tolist() == [False, True]
    audit(net, plan)
    net.load.p_mw = 1.0
    assert mg.run_plan(net, **EXACT).builds.empty
    assert net.line.in_service.tolist() == [True, False]


def test_a_remote_site_needs_its_whole_route():
    net = feeder(2, r=0)
    far = pp.create_buses(net, 2, 20)
    route = mg.create_candidate_lines(
        net, [1, far[0]], far, length_km=5, std_type=CABLE, capex_per_km=1e5
    )
    mg.create_candidate_sgens(net, far[1], profile=None, size_mw=1, capex_per_mw=1e6)
    plan = mg.run_plan(net, **EXACT)
    assert (built(plan, "line"), built(plan, "sgen")) == (route, [0])
    audit(net, plan)
    net.line.loc[route[0], "fixed_capex"] = 1e9
    assert mg.run_plan(net, **EXACT).builds.empty


def test_a_design_that_just_meets_a_limit_is_found_at_any_gap():
    net = feeder(10, r=1, x=0.5)
    needed = brentq(lambda p: flow(net, bus1=p).res_bus.vm_pu[1] - 0.98002, 0, 5, xtol=1e-7)
    offer = {"capex_per_mw": 1e6, "cost_per_mwh": 200, "min_q_mvar": 0, "max_q_mvar": 0}
    small = mg.create_candidate_gens(net, 1, size_mw=needed, **offer)
    mg.create_candidate_gens(net, 1, size_mw=50, **offer)
    assert built(mg.run_plan(net, min_vm_pu=0.98, gap=0.05), "gen") == small
