import numpy as np
import pandapower as pp
import pytest
from pytest import approx

import pp_mgplan as mg

from helpers import YEAR, feeder, gen, one_bus, profiles, year


def hidden_day():
    """Day 20 has neither the peak nor the least sun, but the most load after dark."""
    demand, sun = np.tile([0.4, 0.8, 0.5, 0.4], 40), np.tile([0, 0.8, 0.5, 0], 40)
    demand[1], sun[40:44], demand[83] = 1.0, [0, 0.5, 0.3, 0], 0.7
    net = one_bus(demand, freq="6h", sun=sun)
    pp.create_sgen(net, 0, 1.0, profile="sun", controllable=True)
    mg.create_candidate_gens(net, 0, count=2, max_size_mw=5, capex_per_mw=2e5, cost_per_mwh=100)
    mg.set_options(net, days=3, gap=1e-4, discount_rate=0)
    return net, np.maximum(demand - sun, 0)


def test_cost_and_failing_hours_equal_hand_arithmetic():
    net, residual = hidden_day()
    size, before = mg.run_plan(net).builds.size_mw.sum(), pp.to_json(net)
    found = mg.evaluate(net)
    assert size < 0.5
    assert (found.failing_hours, found.holds) == (6, False)
    assert found.steps.step[found.steps.failing].tolist() == [83]
    assert found.unserved_mwh == approx((0.7 - size) * YEAR / 160)
    assert found.annual_cost == approx(1e4 * size + 100 * YEAR * np.minimum(residual, size).mean())
    assert "firm load" in str(found)
    assert pp.to_json(net) == before


@pytest.mark.parametrize("require", [[], [mg.N1()]], ids=["plain", "N-1"])
def test_failing_days_join_until_the_design_holds(require):
    net, _ = hidden_day()
    everything = mg.run_plan(net, days=None, require=require)
    plan = mg.run_plan(net, verify_year=True, require=require)
    assert plan.verified
    assert plan.steps.period.nunique() == 4
    assert plan.builds.size_mw.sum() == approx(everything.builds.size_mw.sum())
    assert "Holds at every step" in str(plan)
    assert mg.evaluate(net).annual_cost == approx(everything.annual_cost, rel=1e-4)


def test_the_plans_requirements_are_checked_after_saving(tmp_path):
    net, _ = hidden_day()
    gen(net, 0.75, 100)
    net.mg_profile.loc[0:3, "sun"] = 1.0
    net.sgen["grid_forming"] = True
    assert mg.run_plan(net, require=[mg.N1(exclude=[("sgen", 0), ("gen", 1)])]).secure
    pp.to_excel(net, str(tmp_path / "net.xlsx"))
    found = mg.evaluate(mg.read_net(tmp_path / "net.xlsx"))
    assert found.steps.cause[83].startswith("after the outage of gen 2")
    assert (found.failing_hours, found.unserved_mwh) == (6, approx(0, abs=1e-6))
    assert mg.evaluate(net, require=[]).holds


def test_a_limit_that_shedding_cannot_mend_fails_its_own_hours_only():
    net = feeder(0.1, r=10, x=3)
    sun = np.tile([0, 0.5, 0.5, 0], 30)
    sun[50] = 1
    # The greatest surplus falls on another day, and at the grid's bus, where it does no harm.
    profiles(net, "6h", sun=sun, river=0.02 * (np.arange(120) == 10))
    pp.create_sgen(net, 0, 200, profile="river")
    pp.create_sgen(net, 1, 3, profile="sun")
    assert mg.run_plan(net, days=2).verified
    found = mg.evaluate(net)
    assert found.steps.step[found.steps.failing].tolist() == [50]
    assert "above max_vm_pu" in found.steps.cause[50]
    assert len(found.steps) == 120
    with pytest.raises(mg.InfeasibleError, match="max_vm_pu"):
        mg.run_plan(net, days=2, verify_year=True)


def test_a_plan_on_every_step_evaluates_to_itself():
    net = feeder(1, 0.2, price=None)
    mg.set_profiles(net, year(3))
    net.load["profile"] = "demand"
    mg.create_candidate_gens(net, 0, count=3, size_mw=0.4, capex_per_mw=6e5, cost_per_mwh=300)
    mg.create_candidate_sgens(
        net, 1, profile="wind", max_size_mw=4, capex_per_mw=2e6, om_per_mw_year=3e4
    )
    mg.create_candidate_storages(net, 1, max_size_mw=1, duration_h=6, capex_per_mw=9e5)
    plan = mg.run_plan(net, days=None, gap=1e-3)
    found = mg.evaluate(net)
    assert found.holds
    assert found.annual_cost == approx(plan.annual_cost, rel=1e-3)
