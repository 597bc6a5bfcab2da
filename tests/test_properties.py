"""What must hold on any study."""

from dataclasses import replace

import pytest

import pp_mgplan as mg

from helpers import audit, audit_outages, feeder, profiles
from random_studies import disguised, random_study


@pytest.mark.parametrize("seed", range(1, 4))
def test_plans_pass_runpp_and_security_is_never_cheaper(seed):
    net, n1 = random_study(seed)
    plain = mg.run_plan(net)
    audit(net, plain)
    guarded = mg.run_plan(net, require=[n1])
    audit(net, guarded)
    audit_outages(net, guarded, steps=[0])
    assert guarded.annual_cost >= plain.annual_cost - (plain.gap + 1e-3) * abs(plain.annual_cost)


def alike(first, second, factor=1.0):
    """Each is within its own gap of the optimum, and AC corrections add a little."""
    room = max(first.gap, second.gap) + 1e-3
    return second.annual_cost / factor == pytest.approx(first.annual_cost, rel=room)


@pytest.mark.parametrize(
    ("seed", "peak_mw", "money"), [(4, 0.005, 16000), (6, 50, 1e-6), (7, 0.005, 1), (8, 50, 16000)]
)
def test_numbering_order_base_size_and_currency_change_nothing(seed, peak_mw, money):
    net, n1 = random_study(seed, steps=3)
    require, power = [n1] * (seed % 4 == 0), peak_mw / net.load.p_mw.sum()
    other = disguised(net, seed, power, money)
    plan, again = (mg.run_plan(own, require=require, gap=1e-3) for own in (net, other))
    assert alike(plan, again, power * money) and plan.secure == again.secure
    audit(other, again, [0])


@pytest.mark.parametrize("seed", [10, 11])
def test_a_candidate_never_raises_the_cost_and_a_requirement_never_lowers_it(seed):
    net, _ = random_study(seed, steps=3)
    before, bus = mg.run_plan(net, gap=1e-3), net.load.bus.iloc[-1]
    mg.create_candidate_gens(net, bus, size_mw=0.7, capex_per_mw=4e5, cost_per_mwh=120)
    offered = mg.run_plan(net, gap=1e-3)
    assert offered.annual_cost < before.annual_cost or alike(before, offered)
    firm = mg.run_plan(net, gap=1e-3, require=[mg.FirmCapacity(1.3)])
    assert firm.annual_cost > offered.annual_cost or alike(offered, firm)
    audit(net, firm, [1])


def uncertain(seed, share=1.0):
    net, n1 = random_study(seed, steps=3)
    net.mg_profile["price"] = net.mg_profile.price.clip(lower=35)
    mg.set_uncertainty(net, std={"demand": 0.08 * share, "sun": 0.2 * share})
    return net, n1


@pytest.mark.parametrize(
    ("seed", "treatment", "sizes"),
    [
        (0, mg.ChanceConstraints, (0.5, 0.2, 0.01)),
        (5, mg.DistributionallyRobust, (0, 0.5, 2)),
        # With a budget of 1, the linear model rejects by 0.2 % a realisation that AC flow confirms.
        pytest.param(
            9, mg.Robust, (0, 1, 3), marks=pytest.mark.filterwarnings("ignore:Worst case found")
        ),
    ],
)
def test_no_uncertainty_is_the_plain_plan_and_more_is_never_cheaper(seed, treatment, sizes):
    net, _ = uncertain(seed)
    plain = mg.run_plan(net, gap=1e-3)
    costs = [mg.run_plan(net, gap=1e-3, require=[treatment(size)]).annual_cost for size in sizes]
    assert plain.annual_cost == costs[0] < costs[2]
    assert costs[0] <= 1.001 * costs[1] and costs[1] <= 1.001 * costs[2]
    certain = mg.run_plan(uncertain(seed, 0)[0], gap=1e-3, require=[treatment(sizes[2])])
    assert certain.builds.equals(plain.builds) and certain.annual_cost == plain.annual_cost


@pytest.mark.parametrize(
    "treatment",
    [
        mg.ChanceConstraints(),
        mg.DistributionallyRobust(1),
        mg.Robust(1),
        mg.Stochastic([mg.Scenario("low", 0.6), mg.Scenario("high", 0.4, load=1.2)]),
    ],
    ids=lambda treatment: type(treatment).__name__,
)
def test_each_treatment_with_outages_and_islanding(treatment):
    net = feeder(1, 0.2)
    profiles(net, demand=[1, 0.6])
    net.load["profile"] = "demand"
    mg.set_tariff(net, price_per_mwh=100, max_import_mw=0.5)
    mg.create_candidate_gens(net, 1, count=6, size_mw=0.3, capex_per_mw=6e5, cost_per_mwh=200)
    mg.set_uncertainty(net, std={"demand": 0.3})
    plan = mg.run_plan(net, days=None, require=[treatment, mg.N1(), mg.Islanding()])
    assert plan.secure and plan.islanding.shed_mwh.max() == 0
    audit_outages(net, replace(plan, contingencies=plan.contingencies.query("et != 'island'")), [0])
    scenarios = isinstance(treatment, mg.Stochastic)
    assert ("checked at the forecast" in repr(plan)) != scenarios
    # 1.6 MW within the interval, or 1.49 MW at the quantile, and 0.5 MW of it from the grid.
    assert len(plan.builds) * 0.3 >= (1.2 if scenarios else 1.1)
