"""Lotfi's campus: stepped prices and islanded hours, against arithmetic and a separate LP."""

import numpy as np
import pandapower as pp
import pytest
from pytest import approx

import pp_mgplan as mg

from helpers import EXACT, YEAR, feeder, one_bus, profiles
from one_bus_lotfi import annual_cost

pytestmark = pytest.mark.filterwarnings("ignore:Look again")
TABLE_3_1 = {0: ((2, 1.5, 1.5), (85, 95, 105)), 2: ((1, 1, 1), (65, 70, 75))}


def by_steps(p_mw, steps_mw, prices):
    starts = np.cumsum(steps_mw) - steps_mw
    return (np.subtract.outer(p_mw, starts).clip(0, steps_mw) @ prices).mean()


@pytest.fixture(scope="module")
def gas():
    return mg.load_case("campus_hybrid").gen


@pytest.mark.parametrize("unit", TABLE_3_1)
@pytest.mark.parametrize("given_as", ["efficiency_curve", "pwl_cost"])
def test_steps_scale_with_a_free_size_unless_they_are_given_in_mw(gas, unit, given_as):
    """Capital is so expensive that the size is the peak load."""
    steps_mw, prices = map(np.array, TABLE_3_1[unit])
    load = np.random.default_rng(unit).uniform(0.1, 0.9, 6) * steps_mw.sum()
    net, columns = one_bus(load), ["max_size_mw", "cost_per_mwh", "efficiency_curve"]
    mg.create_candidate_gens(net, 0, capex_per_mw=2e7, **gas.loc[unit, columns].to_dict())
    if given_as == "pwl_cost":
        net.gen[columns[1:]], ends = np.nan, steps_mw.cumsum()
        pp.create_pwl_cost(net, 0, "gen", np.c_[ends - steps_mw, ends, prices].tolist())
    else:
        steps_mw = steps_mw * load.max() / steps_mw.sum()
    plan = mg.run_plan(net, **EXACT)
    assert plan.builds.size_mw.tolist() == approx([load.max()])
    running = YEAR * by_steps(load, steps_mw, prices)
    assert plan.annual_cost == approx(load.max() * 2e7 / 20 + running)


def test_twelve_islanded_hours_on_a_dc_feeder_by_hand():
    """Each MW of gas saves 0.7 * 120,000 a year in the steps that lack it, and costs 30,000.

    That pays if two steps in four lack it, but not if one does.
    """
    net = feeder(1.0, 0, 50, r=1e-3, x=1e-3)
    profiles(net, demand=[1, 2, 3, 4])
    net.load[["dc_share", "profile"]] = 1.0, "demand"
    mg.set_converters(net, capex_per_mw=0, efficiency=0.7)
    mg.create_candidate_dc_feeders(net, 0, dc_vn_kv=20, dc_choice="dc")
    mg.create_candidate_gens(net, 1, max_size_mw=9, capex_per_mw=6e5, cost_per_mwh=300)
    hours = mg.Islanding(hours=1, outages_per_year=12, price_per_mwh=10_000)
    plan = mg.run_plan(net, require=[hours], **EXACT)
    assert plan.verified and plan.builds.query("et == 'gen'").size_mw.sum() == approx(3 / 0.7, 1e-3)
    penalty = plan.costs.set_index("item").annual_cost["islanding"]
    assert penalty == approx(12 * 10_000 * (4 - 3) / 4, rel=1e-2)
    # With free power for a half-energised island, the relaxation would be 0.4 % too cheap.
    relaxed = net.res_mg_round.query("kind == 'relaxed'").trial_cost.max()
    assert relaxed == approx(plan.annual_cost, rel=1e-3)


@pytest.mark.parametrize(("kind", "share"), [("ac", 0.9), ("dc", 1.0)])
def test_chapter_2_on_one_bus_costs_what_its_equations_give(kind, share):
    net = mg.load_case("campus_hybrid")
    net.gen["efficiency_curve"], net.gen["cost_per_mwh"] = None, [90.0, 90.0, 70.0, 70.0]
    for table in ("load", "gen", "sgen", "storage"):
        net[table]["bus"] = 5
    net.load["dc_share"], net.power_converter["efficiency"] = share, 0.7
    net.line.loc[[0, 2, 4], "dc_choice"] = ["ac", "ac", kind]
    net.line["length_km"] = 0.01  # the equations have no line losses
    plan = mg.run_plan(net, days=2, gap=1e-3)
    weight_h = plan.steps.weight_h.to_numpy()
    expected = annual_cost(net.res_mg_profile, weight_h, share, kind == "dc")
    assert plan.verified and plan.annual_cost == approx(expected, rel=1e-3)
