"""Outages and forecast errors together, against hand arithmetic, plain runpp and sampling."""

import copy
import dataclasses
import itertools

import numpy as np
import pandapower as pp
import pytest
from pytest import approx
from scipy.optimize import linprog
from scipy.stats import norm

import pp_mgplan as mg
from pp_mgplan.cli import main

from helpers import EXACT, YEAR, empty, feeder, gen, line, one_bus, profiles, series, within_limits
from random_studies import random_study

pytestmark = pytest.mark.filterwarnings("ignore:Look again")
Z = norm.isf(0.05)
SAMPLING = 3.3 * np.sqrt(0.05 * 0.95 / 10_000)
N1, CHANCE = mg.N1(under_errors=True), mg.ChanceConstraints(0.05)
# Each with the standard deviations that it covers. An interval is two of them.
TREATMENTS = [(CHANCE, Z), (mg.DistributionallyRobust(1), 2), (mg.Robust(1), 2)]
IDEAL = {"charge_efficiency": 1, "discharge_efficiency": 1}


def engines(net, count=2, bus=0, **more):
    offer = {"max_size_mw": 5, "capex_per_mw": 1e5, "cost_per_mwh": 100, "lifetime_years": 1}
    return mg.create_candidate_gens(net, bus, count=count, **offer | more)


def site(demand=(1, 0.6), std=0.1, **more):
    net = one_bus(demand, **more)
    mg.set_uncertainty(net, std={"demand": std})
    mg.set_options(net, **EXACT)
    return net


def outage_rate(risk, limit="outage"):
    return risk.limits.rate[risk.limits.limit.str.startswith(limit)].to_numpy().max(initial=0)


@pytest.mark.parametrize(("treatment", "deviations"), TREATMENTS)
def test_each_engine_carries_the_load_and_its_error(treatment, deviations):
    net = site()
    engines(net)
    at_the_forecast = mg.run_plan(net, require=[mg.N1(), treatment])
    assert at_the_forecast.builds.size_mw.tolist() == approx([1, 1])
    assert "not together with its errors" in repr(at_the_forecast)
    plan = mg.run_plan(net, require=[N1, treatment])
    assert plan.builds.size_mw.tolist() == approx([1 + 0.1 * deviations] * 2, rel=1e-4)
    assert plan.secure and plan.contingencies.error_shed_mw.tolist() == [0, 0]
    assert "Outages under errors" in repr(plan) and "not together" not in repr(plan)


def test_sampling_finds_the_risk_that_was_asked_for_and_that_of_one_reserve_for_both():
    net = site()
    engines(net)
    mg.run_plan(net, require=[mg.N1(), CHANCE])
    assert outage_rate(mg.evaluate(net, samples=1000)) == 0  # they are not sampled unasked
    assert outage_rate(mg.evaluate(net, samples=1000, outages=True)) == approx(0.5, abs=0.05)
    mg.run_plan(net, require=[N1, CHANCE])
    assert outage_rate(mg.evaluate(net, samples=10_000)) == approx(0.05, abs=SAMPLING)
    assert outage_rate(mg.evaluate(net, samples=100, outages=False)) == 0


@pytest.mark.parametrize("correlation", [0, 0.5, -0.5])
def test_the_errors_of_load_and_sun_add_as_variances(correlation):
    net = one_bus([1], sun=[0.5])
    pp.create_sgen(net, 0, 0.8, profile="sun", controllable=True)
    engines(net)
    pairs = {("demand", "sun"): correlation}
    mg.set_uncertainty(net, std={"demand": 0.1, "sun": 0.2}, correlation=pairs)
    n1 = dataclasses.replace(N1, exclude=[("sgen", 0)])
    plan = mg.run_plan(net, require=[n1, CHANCE], **EXACT)
    sigma = np.sqrt(0.1**2 + 0.08**2 - 2 * correlation * 0.1 * 0.08)
    assert plan.builds.size_mw.tolist() == approx([0.6 + Z * sigma] * 2, rel=2e-4)
    assert outage_rate(mg.evaluate(net, samples=10_000)) == approx(0.05, abs=SAMPLING)


def test_the_worst_errors_follow_the_size_that_is_built():
    """PV of size s saves fuel, and both engines need 1 - s / 2 + Z * the spread of the two."""
    net = one_bus([1], sun=[0.5])
    pv = {"max_size_mw": 1.2, "capex_per_mw": 5e5, "lifetime_years": 1}
    mg.create_candidate_sgens(net, 0, profile="sun", **pv)
    engines(net)
    mg.set_uncertainty(net, std={"demand": 0.1, "sun": 0.3})
    n1 = dataclasses.replace(N1, exclude=[("sgen", 0)])
    plan = mg.run_plan(net, require=[n1, CHANCE], **EXACT)
    s = np.linspace(0, 1.2, 1201)
    costs = 5e5 * s + (1 - s / 2) * 100 * YEAR + 2e5 * (1 - s / 2 + Z * np.hypot(0.1, 0.15 * s))
    assert 0 < costs.argmin() < len(s) - 1
    assert plan.annual_cost == approx(costs.min(), rel=2e-4)


def test_an_error_at_its_limit_leaves_the_rest_to_the_others():
    """The sun cannot fall by more than all of it, which is one standard deviation here."""
    net = one_bus([1], sun=[0.3])
    pp.create_sgen(net, 0, 1, profile="sun")
    engines(net)
    mg.set_uncertainty(net, std={"demand": 0.1, "sun": 1.0})
    n1 = dataclasses.replace(N1, exclude=[("sgen", 0)])
    plan = mg.run_plan(net, require=[n1, CHANCE], **EXACT)
    assert plan.builds.size_mw.min() == approx(1 + 0.1 * np.sqrt(Z**2 - 1), rel=2e-4)
    assert outage_rate(mg.evaluate(net, samples=10_000)) <= 0.05


@pytest.mark.parametrize(("budget", "extra"), [(0.5, 0.1), (1, 0.2), (1.5, 0.24), (2, 0.28)])
def test_the_budget_takes_the_largest_errors_first(budget, extra):
    net = one_bus([1], sun=[0.5])
    pp.create_sgen(net, 0, 0.4, profile="sun")
    engines(net)
    mg.set_uncertainty(net, interval={"demand": 0.2, "sun": 0.4})
    require = [dataclasses.replace(N1, exclude=[("sgen", 0)]), mg.DistributionallyRobust(budget)]
    plan = mg.run_plan(net, require=require, **EXACT)
    assert plan.builds.size_mw.tolist() == approx([0.8 + extra] * 2)


def test_a_unit_ramps_from_where_the_error_has_taken_it():
    """The expensive engine gains 0.4 MW in the minute, and must then carry all the load.

    It takes the whole error, so it runs at 0.6 MW whatever the error is. Had it taken none, it
    would have to run at 0.6 MW + Z standard deviations.
    """
    net = site([1])
    gen(net, 2, 100)
    slow = gen(net, 2, 200, ramp_per_h=12)
    plan = mg.run_plan(net, require=[N1, CHANCE])
    assert plan.secure and plan.annual_cost == approx((0.4 * 100 + 0.6 * 200) * YEAR, rel=1e-4)
    assert plan.participation.query(f"element == {slow}").p_share.tolist() == approx([1], abs=1e-3)


def pocket(std_far):
    """A weak line to a load of 1 MW with candidate engines, beside 3 MW at the grid's bus."""
    net = feeder(1, r=0.01, x=0.01, mva=0.7)
    pp.create_load(net, 0, 3, profile="town")
    net.load.loc[0, "profile"] = "far"
    profiles(net, far=[1], town=[1])
    engines(net, bus=1, cost_per_mwh=200)
    mg.set_uncertainty(net, std={"far": std_far, "town": 0.2})
    return net


def test_a_line_has_its_own_worst_errors():
    """The town's error is the larger one, but only the far load strains the line."""
    net, n1 = pocket(0.1), mg.N1(branches=False, grid=False, under_errors=True)
    plan = mg.run_plan(net, require=[n1, CHANCE], **EXACT)
    assert plan.builds.size_mw.tolist() == approx([0.3 + 0.1 * Z] * 2, rel=2e-3)
    assert outage_rate(mg.evaluate(net, samples=2000)) == approx(0.05, abs=0.016)


def test_plain_runpp_holds_at_every_vertex_after_every_outage():
    """Voltage sets the size: after the loss of one circuit, the engine must hold the far bus."""
    net = empty()
    pp.create_buses(net, 3, 20)
    pp.create_ext_grid(net, 0)
    mg.set_tariff(net, price_per_mwh=50)
    for start in (0, 1):
        line(net, start, start + 1, r=12, x=4, parallel=2)
        pp.create_load(net, start + 1, 1.0, 0.2, profile="demand")
    profiles(net, demand=[1])
    engines(net, 1, bus=2, min_q_mvar=0, max_q_mvar=0)
    mg.set_uncertainty(net, interval={"demand": 0.2}, per_element=["demand"])
    require = [mg.N1(units=False, under_errors=True), mg.DistributionallyRobust(1)]
    size_mw = mg.run_plan(net, require=require, **EXACT).builds.size_mw[0]

    def holds(p_mw):
        for out, load, factor in itertools.product((0, 1), (0, 1), (0.8, 1.2)):
            state = copy.deepcopy(net)
            state.gen["in_service"] = False
            pp.create_sgen(state, 2, p_mw)
            state.line.loc[out, "parallel"], state.load.loc[load, "scaling"] = 1, factor
            pp.runpp(state, numba=False)
            if not within_limits(state):
                return False
        return True

    assert holds(size_mw) and not holds(0.98 * size_mw)


def battery(net, bus=0):
    sizes = {"max_size_mw": 5, "max_size_mwh": 20, "capex_per_mw": 1e4, "capex_per_mwh": 1e4}
    mg.create_candidate_storages(net, bus, **sizes, **IDEAL)
    mg.set_options(net, min_forming_h=0)


@pytest.mark.parametrize(("treatment", "deviations"), TREATMENTS)
def test_an_island_on_an_engine(treatment, deviations):
    net = site(price=50)
    engines(net, 1)
    plan = mg.run_plan(net, require=[mg.Islanding(2, under_errors=True), treatment])
    assert plan.builds.size_mw.tolist() == approx([1 + 0.1 * deviations], rel=1e-4)


@pytest.mark.parametrize(("hours", "risk"), [(1, 0.05), (2, 0.025)])
def test_an_island_on_a_battery_shares_its_risk_between_power_and_energy(hours, risk):
    net = site(price=50)
    battery(net)
    plan = mg.run_plan(net, require=[mg.Islanding(hours, under_errors=True), CHANCE])
    more = 1 + 0.1 * norm.isf(risk)
    assert plan.builds.size_mw[0] == approx(more, rel=1e-4)
    assert plan.builds.size_mwh[0] == approx(more * sum([1, 0.6][:hours]), rel=1e-4)
    sampled = outage_rate(mg.evaluate(net, samples=10_000), "islanding")
    assert risk - SAMPLING <= sampled <= 0.05 + SAMPLING


def test_only_critical_load_is_carried_under_the_errors():
    net = site([1], price=50)
    pp.create_load(net, 0, 2, profile="demand", island_price_per_mwh=10)
    engines(net, 1)
    plan = mg.run_plan(net, require=[mg.Islanding(under_errors=True), CHANCE])
    assert plan.builds.size_mw[0] == approx(1 + 0.1 * Z, rel=1e-4)
    assert plan.costs.set_index("item").annual_cost["islanding"] == approx(10 * (2 - 0.1 * Z), 1e-3)


def test_the_charge_that_errors_have_drawn_is_not_there_for_the_outage():
    """The grid is at its limit, so the battery takes the errors. Those of the day add up."""
    net = site([1, 1, 1, 1], price=50)
    mg.set_tariff(net, price_per_mwh=50, max_import_mw=1, max_export_mw=0)
    battery(net)
    mg.run_plan(net, require=[mg.N1(units=False, grid=True, hold_h=1, under_errors=True), CHANCE])
    least = mg.read_plan(net).dispatch.query("et == 'storage'").e_mwh.iloc[-1]
    assert least == approx(1 + 0.1 * norm.isf(0.025) * (1 + np.sqrt(4)), rel=5e-3)
    assert outage_rate(mg.evaluate(net, samples=10_000)) <= 0.05


def test_a_battery_that_takes_the_errors_still_bridges_to_an_engines_start():
    """The grid is at its limit. The first designs have less charge than the errors may draw."""
    net = site([1, 1, 1], price=50)
    mg.set_tariff(net, price_per_mwh=50, max_import_mw=1, max_export_mw=0)
    battery(net)
    engine = gen(net, 2, 500, min_load=0.3, min_down_h=0)
    plan = mg.run_plan(net, require=[mg.Islanding(2, under_errors=True), CHANCE])
    assert plan.secure and not plan.dispatch.query(f"et == 'gen' and element == {engine}").on.any()
    assert outage_rate(mg.evaluate(net, samples=2000), "islanding") <= 0.05


def test_robust_keeps_the_charge_for_an_outage_in_every_realisation():
    """By a separate LP for each vertex: the dispatch can keep what the grid's outage needs."""
    demand, limit_mw, hold_h = np.array([1.0, 1.0, 0.5, 0.4]), 0.9, 0.5
    net = one_bus(demand, price=50)
    mg.set_tariff(net, price_per_mwh=50, max_import_mw=limit_mw, max_export_mw=0)
    battery(net)
    mg.set_uncertainty(net, interval={"demand": 0.2})
    n1 = mg.N1(units=False, grid=True, hold_h=hold_h, under_errors=True)
    plan = mg.run_plan(net, require=[n1, mg.Robust(2)], **EXACT)
    size_mw, size_mwh = plan.builds.loc[0, ["size_mw", "size_mwh"]]
    assert plan.secure and plan.worst_case.safe.all() and size_mw == approx(1.2)

    def survives(mwh):
        for steps in itertools.combinations(range(4), 2):
            load = demand * (1 + 0.2 * np.isin(range(4), steps))
            needed = hold_h * np.maximum(load, np.roll(load, -1))  # at both ends of each step
            charged = np.eye(4) - np.roll(np.eye(4), -1, axis=1)
            bounds = [(low, mwh) for low in needed]
            if linprog(np.zeros(4), charged, limit_mw - load, bounds=bounds).status:
                return False
        return True

    assert survives(size_mwh + 1e-7) and not survives(0.9 * size_mwh)


def test_a_charge_that_is_not_proven_is_not_secure():
    net = site(price=50)
    battery(net)
    island = mg.Islanding(under_errors=True)
    assert mg.run_plan(net, require=[island, mg.Robust(1)]).secure
    plan = mg.run_plan(net, require=[island, mg.Robust(1, exact=False)])
    assert plan.verified and not plan.secure
    assert "Secure at the forecast" in repr(plan) and "NOT proven" in repr(plan)


@pytest.mark.parametrize(
    ("cost", "ramps", "p_mw", "rate"),
    [
        (200, {"ramp_up_per_h": 0.2}, 0.6, 0),
        (20, {"ramp_down_per_h": 0.02}, 1.04 - 0.1 * Z + 0.04 / 2**0.5, 0.05),
    ],
)
def test_an_island_of_one_step_starts_from_the_output_under_the_errors(cost, ramps, p_mw, rate):
    """The first engine takes the errors itself. The second takes 0.04 / sqrt(2) MW of them,
    which is all that its ramp allows from one step to the next.
    """
    net = site([1, 1], price=50)
    gen(net, 2, cost, **ramps)
    plan = mg.run_plan(net, require=[mg.Islanding(under_errors=True), CHANCE])
    assert plan.secure and series(plan, "gen", 0) == approx([p_mw] * 2, abs=1e-3)
    assert outage_rate(mg.evaluate(net, samples=2000), "islanding") == approx(rate, abs=0.016)


def test_what_no_design_can_save_is_reported_and_is_not_secure(tmp_path):
    net = site([1])
    gen(net, 1.1, 100), gen(net, 1.1, 100)
    plan = mg.run_plan(net, require=[N1, CHANCE])
    assert plan.verified and not plan.secure and plan.contingencies.shed_mw.max() == 0
    assert plan.contingencies.error_shed_mw.tolist() == approx([0.1 * (Z - 1)] * 2, rel=1e-3)
    assert "under the forecast errors" in repr(plan)
    mg.write_report(net, tmp_path / "plan.html")
    page = (tmp_path / "plan.html").read_text(encoding="utf-8")
    assert "Not secure" in page and "Under forecast errors" in page


def test_an_island_that_no_design_can_carry_names_the_errors():
    net = site([1], price=50)
    gen(net, 1.1, 100)
    with pytest.raises(mg.InfeasibleError, match="critical load are lost"):
        mg.run_plan(net, require=[mg.Islanding(under_errors=True), CHANCE])


def test_evaluate_finds_the_steps_at_which_a_design_fails_under_errors():
    net = site([1, 0.6, 0.9])
    engines(net)
    mg.run_plan(net, require=[mg.N1(), CHANCE])
    year = mg.evaluate(net, require=[N1, CHANCE])
    assert year.steps.failing.tolist() == [True, False, True]
    assert "with forecast errors" in year.steps.cause[0]


def test_a_saved_plan_keeps_it_and_the_command_samples_the_outages(tmp_path, capsys):
    net = site()
    engines(net)
    mg.set_options(net, require=[mg.N1(), CHANCE])
    mg.run_plan(net)
    pp.to_json(net, path := str(tmp_path / "plan.json"))
    main(["evaluate", path, "--samples", "200", "--outages", "-q"])
    assert ", outage: " in capsys.readouterr().out
    mg.set_options(net, require=[N1, CHANCE])
    pp.to_json(net, path)
    assert mg.run_plan(mg.read_net(path)).builds.size_mw.min() > 1.16


def test_without_errors_it_changes_nothing():
    net = site(std=0)
    engines(net)
    for treatment, _ in TREATMENTS:
        assert mg.run_plan(net, require=[N1, treatment]).builds.size_mw.tolist() == approx([1, 1])


def test_refusals():
    net = site(price=50)
    engines(net)

    def refused(match, *require):
        with pytest.raises(mg.InputError, match=match):
            mg.run_plan(net, require=require)

    refused("no requirement says which forecast errors", N1)
    refused("may be shed", mg.Islanding(price_per_mwh=9, under_errors=True), CHANCE)
    with pytest.raises(mg.InputError, match="under_errors"):
        mg.N1(under_errors="yes")
    mg.run_plan(net, require=[CHANCE])
    with pytest.raises(mg.InputError, match="without N1"):
        mg.evaluate(net, samples=10, outages=True)
    with pytest.raises(mg.InputError, match="goes with samples"):
        mg.evaluate(net, outages=True)
    net.gen["ramp_per_h"] = 12
    refused("ramp or daily energy of gen 0.*Robust", N1, mg.Robust(1))
    refused("memory", N1, mg.DistributionallyRobust(1, memory=1))
    net.gen["ramp_per_h"] = 0.2
    refused("errors that change during an outage", mg.Islanding(2, under_errors=True), CHANCE)
    refused("errors that change during an outage", dataclasses.replace(N1, sustain_h=2), CHANCE)


@pytest.mark.parametrize("seed", [0, 3, 5, 7])
def test_on_random_nets_no_outage_fails_more_often_than_epsilon(seed):
    net, n1 = random_study(seed)
    mg.set_uncertainty(net, std={"demand": 0.08, "sun": 0.2}, per_element=["demand"] * (seed % 2))
    alone = mg.run_plan(net, require=[n1, CHANCE])
    before = outage_rate(mg.evaluate(net, samples=500, outages=True))
    plan = mg.run_plan(net, require=[dataclasses.replace(n1, under_errors=True), CHANCE])
    assert plan.verified and plan.annual_cost >= alone.annual_cost * (1 - alone.gap)
    assert outage_rate(mg.evaluate(net, samples=10_000)) < min(0.05 + SAMPLING, before)


@pytest.mark.parametrize("controllable", [False, True])
@pytest.mark.parametrize(("treatment", "deviations"), TREATMENTS)
def test_a_deloaded_unit_gives_its_share_of_the_sun_that_comes(treatment, deviations, controllable):
    net = one_bus([1], sun=[0.5])
    pp.create_sgen(
        net, 0, 1, profile="sun", deloading=0.2, droop_pu=0.05, controllable=controllable
    )
    engines(net, 1, cost_per_mwh=1)
    mg.set_uncertainty(net, std={"sun": 0.2})
    plan = mg.run_plan(net, require=[treatment], **EXACT)
    assert plan.builds.size_mw[0] == approx(1 - 0.8 * (0.5 - 0.1 * deviations), rel=1e-3)
