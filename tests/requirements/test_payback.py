"""PaybackLimit, against hand arithmetic, an enumeration of designs, and `finance`."""

from itertools import product

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pyomo.environ as pyo
import pytest
from pytest import approx

import pp_mgplan as mg

from helpers import EXACT, YEAR, feeder, gen, line, one_bus, profiles, year

PRICE = 100


def sunny(**offer):
    """The first MW of PV saves 438,000 a year, and the second 146,000."""
    net = one_bus([1, 1, 1], price=PRICE, sun=[0, 0.5, 1])
    net.ext_grid["min_p_mw"] = 0
    offer = {"capex_per_mw": 2e6, "lifetime_years": 20} | offer
    mg.create_candidate_sgens(net, 0, profile="sun", max_size_mw=3, **offer)
    return net


def planned(net, years, *others, **options):
    plan = mg.run_plan(net, require=[*others, mg.PaybackLimit(years)], **EXACT | options)
    assert plan.verified
    return plan


@pytest.mark.parametrize(
    ("years", "size_mw"), [(4, 0), (6, 6 * 292e3 / (2e6 - 6 * 146e3)), (5.5, 1.3417), (9, 2)]
)
def test_the_size_is_the_largest_that_pays_back(years, size_mw):
    plan = planned(net := sunny(), years)
    assert plan.builds.size_mw.sum() == approx(size_mw, abs=1e-4)
    if 0 < size_mw < 2:
        assert mg.finance(net).payback_years == approx(years, abs=1e-4)
        assert f"pays back within {years:g} years" in str(plan)


def test_a_replacement_must_not_put_the_project_back_in_debt():
    """Bought again after 6 years, it owes twice its price then, which is more than it has saved."""
    net = sunny(lifetime_years=6)
    assert mg.run_plan(net, **EXACT).builds.size_mw.sum() == approx(1)
    assert mg.finance(net).payback_years > 12
    assert planned(net, 5).builds.empty


@pytest.mark.parametrize("seed", range(6))
def test_the_design_is_the_cheapest_of_all_that_pay_back(seed):
    rng = np.random.default_rng(seed)
    sun, sizes = rng.uniform(0, 1, 4), rng.uniform(0.3, 0.9, 4)
    capex, lives = sizes * rng.uniform(0.8e6, 3e6, 4), rng.choice([7, 12, 25], 4)
    upkeep, years = rng.uniform(0, 3e4, 4), rng.uniform(3.5, 6)
    net = one_bus([1] * 4, price=PRICE, sun=sun)
    net.ext_grid["min_p_mw"] = 0
    for size, price, life, om in zip(sizes, capex, lives, upkeep, strict=True):
        offer = {"size_mw": size, "capex_per_mw": price / size, "om_per_mw_year": om}
        mg.create_candidate_sgens(net, 0, profile="sun", lifetime_years=life, **offer)
    gains = []
    for built in map(np.array, product((0, 1), repeat=4)):
        saving = PRICE * YEAR * np.minimum(sun * (built @ sizes), 1).mean() - built @ (
            upkeep * sizes
        )
        balance = [y * saving - built @ (capex * (1 + min(y, 19) // lives)) for y in range(21)]
        if np.interp(years, range(21), balance) >= 0 and min(balance[int(years) + 1 :]) >= 0:
            gains.append(saving - built @ (capex / lives))
    plan = planned(net, years)
    assert plan.annual_cost == approx(PRICE * YEAR - max(gains), rel=1e-6)
    assert plan.builds.empty or mg.finance(net).payback_years <= years


def test_it_agrees_with_finance_with_losses_cost_curves_scenarios_and_a_line():
    net = feeder(1, 0.2, price=None, r=8, x=4)
    profiles(net, sun=[0, 0.5, 1])
    pp.create_gen(net, 0, 0, max_p_mw=3, co2_t_per_mwh=0.7)
    pp.create_poly_cost(net, 0, "gen", 60, cp2_eur_per_mw2=20)
    line(net, 0, 1, r=8, x=4, candidate=True, in_service=False, capex_per_km=2e4)
    mg.create_candidate_sgens(net, 1, profile="sun", max_size_mw=3, capex_per_mw=1.7e6)
    years = mg.Stochastic(
        [mg.Scenario("a", 0.5), mg.Scenario("b", 0.5, fuel_price=1.3)], cvar_weight=0.3
    )
    options = {"gap": 1e-4, "co2_price_per_t": 10}
    mg.run_plan(net, require=[years], **EXACT | options)
    assert mg.finance(net).payback_years > 4.6
    plan = planned(net, 4.3, years, **options)
    assert "line" in set(plan.builds.et) and 4.29 < mg.finance(net).payback_years <= 4.3001


def test_the_whole_year_is_held_to_the_limit_and_evaluate_tests_it():
    net = one_bus(price=PRICE)
    mg.set_profiles(net, year(days=30))
    net.ext_grid["min_p_mw"] = 0
    mg.create_candidate_sgens(net, 0, profile="pv", max_size_mw=30, capex_per_mw=3.5e5)
    mg.run_plan(net)
    free = mg.finance(net).payback_years
    found = mg.evaluate(net, require=[mg.PaybackLimit(limit := round(0.9 * free, 2))])
    assert not found.holds and "too small to repay the capital" in found.missed[0]
    plan = mg.run_plan(net, require=[mg.PaybackLimit(limit)], gap=1e-4)
    assert plan.verified and len(plan.steps) == 30 * 24
    assert mg.finance(net).payback_years == approx(limit, abs=1e-3) and mg.evaluate(net).holds


def test_what_security_needs_must_pay_back_too():
    net = one_bus(price=PRICE)
    mg.create_candidate_gens(net, 0, size_mw=1, capex_per_mw=5e5, cost_per_mwh=200)
    with pytest.raises(mg.InfeasibleError, match=r"Allow more years.*\n.*50,000 a year too small"):
        planned(net, 10, mg.FirmCapacity(1))
    plan = planned(net, 10, mg.N1())  # as with a budget, N1 loses what no allowed design saves
    assert plan.builds.empty and not plan.secure


@pytest.mark.parametrize("voll_per_mwh", [None, 1000])
def test_a_net_that_cannot_serve_its_load_has_no_base_case(voll_per_mwh):
    net = one_bus()
    gen(net, 0.5, 100)
    mg.create_candidate_gens(net, 0, size_mw=1, capex_per_mw=5e5, cost_per_mwh=50)
    with pytest.raises(mg.InputError, match="no base case to save against"):
        planned(net, 10, voll_per_mwh=voll_per_mwh)


def test_what_it_cannot_count_is_refused():
    def own_cost(model):
        model.block.cost = pyo.Objective(expr=10 * model.size_mw("sgen", 0))

    with pytest.raises(mg.InputError, match="horizon_years"):
        planned(sunny(), 6, horizon_years=3)
    with pytest.raises(mg.InputError, match="penalty for load that Islanding may shed"):
        planned(sunny(), 6, mg.Islanding(price_per_mwh=500))
    with pytest.raises(mg.InputError, match="objective of your own"):
        planned(sunny(), 6, mg.Constraints(own_cost))
    (net := sunny()).load["outage_price_per_mwh"] = 5
    with pytest.raises(mg.InputError, match="outage_price_per_mwh"):
        planned(net, 6, mg.N1())
    for years in (0, "5", 1e9):
        with pytest.raises(mg.InputError, match="PaybackLimit, years"):
            mg.PaybackLimit(years)


def test_the_solvers_rounding_repays_no_token_build():
    net = pn.simple_mv_open_ring_net()
    mg.set_profiles(net, year(3))
    net.load["profile"] = "demand"
    mg.set_tariff(net, price_per_mwh=160, demand_charge_per_mw_month=12_000)
    mg.create_candidate_storages(net, 1, max_size_mw=3, duration_h=2, capex_per_mw=4e5)
    assert mg.run_plan(net, days=None, require=[mg.PaybackLimit(1)]).builds.empty
