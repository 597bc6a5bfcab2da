"""A binding limit on ramps, daily energy or apparent power breaks as often as epsilon allows."""

import numpy as np
import pytest
from pytest import approx
from scipy.stats import binom, norm

import pp_mgplan as mg

from helpers import EXACT, gen, one_bus, series

SAMPLES, STD = 10_000, 0.1
CONFIDENCE = 0.999
EPSILONS = pytest.mark.parametrize("epsilon", [0.05, 0.2])


def plan_and_rates(net, epsilon, **errors):
    mg.set_uncertainty(net, std={"demand": STD}, **errors)
    plan = mg.run_plan(net, require=[mg.ChanceConstraints(epsilon)], **EXACT)
    assert plan.verified
    return plan, mg.evaluate(net, samples=SAMPLES).limits.groupby("limit").rate.max()


def assert_as_often_as(epsilon, rate):
    low, high = np.array(binom.interval(CONFIDENCE, SAMPLES, epsilon)) / SAMPLES
    assert rate <= high, "the limit is too loose"
    assert rate >= low, "the limit is needlessly tight"


def sized(net, **more):
    mg.create_candidate_gens(net, 0, max_size_mw=10, capex_per_mw=1e5, cost_per_mwh=100, **more)


@EPSILONS
@pytest.mark.parametrize("column", ["ramp_up_per_h", "ramp_down_per_h"])
def test_ramp(column, epsilon):
    """The errors of two steps are independent, so their variances add."""
    net = one_bus([0.6, 1])
    sized(net, **{column: 0.2})
    plan, rates = plan_and_rates(net, epsilon)
    assert_as_often_as(epsilon, rates.get("ramp", 0))
    by_hand = (0.4 + norm.isf(epsilon) * STD * np.hypot(0.6, 1)) / 0.2
    assert plan.builds.size_mw[0] == approx(by_hand, rel=2e-3)


@EPSILONS
@pytest.mark.parametrize(("hours", "spells"), [(6, [1] * 4), (18, [3, 1]), (24, [4])])
def test_daily_energy(hours, spells, epsilon):
    """The candidate can only run at full output, so the limited engine takes all errors."""
    net = one_bus([1] * 4, freq="6h")
    gen(net, 2, 50, max_mwh_per_day=20)
    mg.create_candidate_gens(net, 0, max_size_mw=1, capex_per_mw=1e8, cost_per_mwh=0, min_load=1)
    plan, rates = plan_and_rates(net, epsilon, persistence_h=hours)
    assert_as_often_as(epsilon, rates.get("max_mwh_per_day", 0))
    kept_mwh = norm.isf(epsilon) * STD * 6 * np.linalg.norm(spells)
    assert 20 - 6 * series(plan, "gen", 0).sum() == approx(kept_mwh, rel=5e-3)


@EPSILONS
@pytest.mark.parametrize("q_mvar", [0.75, -0.4])
def test_apparent_power(q_mvar, epsilon):
    """The load keeps its power factor, so its apparent power is Gaussian."""
    net = one_bus([1], q_mvar=q_mvar)
    sized(net, sn_mva=10, min_q_mvar=-10, max_q_mvar=10)
    plan, rates = plan_and_rates(net, epsilon)
    assert_as_often_as(epsilon, rates.get("sn_mva", 0))
    by_hand = np.hypot(1, q_mvar) * (1 + norm.isf(epsilon) * STD)
    assert plan.builds.size_mw[0] == approx(by_hand, rel=2e-3)
