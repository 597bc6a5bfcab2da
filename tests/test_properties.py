"""What must hold on any study."""

from dataclasses import replace

import pytest

import pp_mgplan as mg

from helpers import audit, audit_outages, feeder, profiles
from random_studies import random_study


@pytest.mark.parametrize("seed", range(1, 4))
def test_plans_pass_runpp_and_security_is_never_cheaper(seed):
    net, n1 = random_study(seed)
    plain = mg.run_plan(net)
    audit(net, plain)
    guarded = mg.run_plan(net, require=[n1])
    audit(net, guarded)
    audit_outages(net, guarded, steps=[0])
    assert guarded.annual_cost >= plain.annual_cost - (plain.gap + 1e-3) * abs(plain.annual_cost)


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
        (9, mg.Robust, (0, 1, 3)),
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
