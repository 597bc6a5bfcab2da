"""Separate ramps up and down, in each model that follows a unit's output."""

import numpy as np
import pandapower as pp
import pytest
from pytest import approx
from scipy.stats import norm

import pp_mgplan as mg
from pp_mgplan.solve import settings

from helpers import EXACT, gen, one_bus, series, year

IDEAL = {"charge_efficiency": 1, "discharge_efficiency": 1, "controllable": True}


def importing(demand, **more):
    net = one_bus(demand, price=200, **more)
    mg.set_tariff(net, price_per_mwh=200, max_export_mw=0)
    return net


def trading(price):
    """A load of 1 MW on a grid that also buys at this price."""
    net = one_bus([1], price=price)
    mg.set_tariff(net, price_per_mwh=price, export_price_per_mwh=price)
    net.load["critical"] = True
    return net


@pytest.mark.parametrize(
    ("ramps", "output"),
    [
        ({"ramp_up_per_h": 0.1}, [0.2, 0.4, 0.6, 0.8]),
        ({"ramp_down_per_h": 0.1}, [0.2, 0.8, 0.6, 0.4]),
        ({"ramp_up_per_h": 0.1, "ramp_down_per_h": 0.15}, [0.2, 0.4, 0.6, 0.5]),
        ({"ramp_per_h": 0.1, "ramp_up_per_h": 0.15}, [0.2, 0.5, 0.6, 0.4]),
        ({"ramp_per_h": 0.5, "ramp_down_per_h": 0}, [0.2, 0.2, 0.2, 0.2]),
    ],
)
@pytest.mark.parametrize("count", [1, 2])
def test_generators(ramps, output, count):
    net = importing([0.2, 1, 1, 1])
    units = [gen(net, 2 / count, 50, **ramps) for _ in range(count)]
    plan = mg.run_plan(net, **EXACT)
    assert sum(series(plan, "gen", k) for k in units) == approx(output)


def test_a_candidate_ramps_by_the_size_built_and_the_length_of_a_step():
    net = one_bus([0.2, 1, 0.6], freq="15min")
    offer = {"max_size_mw": 9, "capex_per_mw": 1e3, "cost_per_mwh": 50}
    mg.create_candidate_gens(net, 0, **offer, ramp_up_per_h=2, ramp_down_per_h=1.2)
    assert mg.run_plan(net, **EXACT).builds.size_mw.item() == approx(0.8 / 0.5)
    net.gen["ramp_down_per_h"] = 0.5
    assert mg.run_plan(net, **EXACT).builds.size_mw.item() == approx(0.4 / 0.125)


@pytest.mark.parametrize(
    ("column", "charging"),
    [("ramp_up_per_h", [0.9, 0, -0.9]), ("ramp_down_per_h", [0.9, -0.9, 0])],
)
def test_for_storage_up_is_towards_discharging(column, charging):
    """Without a ramp it would charge 1 MW at the first step, and give it back at the second."""
    net = one_bus([1, 1, 1], price="tariff", tariff=[10, 100, 60])
    pp.create_storage(net, 0, 0, 9, sn_mva=1, **IDEAL, **{column: 0.9})
    assert series(mg.run_plan(net, **EXACT), "storage", 0) == approx(charging, abs=1e-6)


def test_inf_cannot_lift_the_common_ramp_since_a_saved_net_would_lose_it():
    net = importing([1])
    gen(net, 1, 50, ramp_per_h=0.1, ramp_down_per_h=np.inf)
    with pytest.raises(mg.InputError, match=r"ramp_down_per_h.*empty cell"):
        mg.run_plan(net, **EXACT)


# Each lets a unit of 2 MW move by 0.2 MW: in a minute, and in an hour.
OUTAGES = pytest.mark.parametrize(
    ("outage", "ramp"), [(mg.N1(exclude=[("gen", 0), ("gen", 1)]), 6), (mg.Islanding(hours=1), 0.1)]
)


@OUTAGES
@pytest.mark.parametrize(
    ("price", "column", "output"),
    [
        (10, "ramp_up_per_h", 0.8),
        (10, "ramp_down_per_h", 0),
        (500, "ramp_up_per_h", 2),
        (500, "ramp_down_per_h", 1.2),
    ],
)
def test_a_generator_stays_within_its_ramp_of_the_load_if_the_grid_may_fail(
    outage, ramp, price, column, output
):
    net = trading(price)
    for _ in range(2):
        gen(net, 1, 100, **{column: ramp})
    plan = mg.run_plan(net, require=[outage], **EXACT)
    assert plan.secure
    assert plan.dispatch.p_mw[plan.dispatch.et == "gen"].sum() == approx(output, abs=1e-5)


@pytest.mark.parametrize(
    ("outage", "ramp"), [(mg.N1(units=False, grid=True), 6), (mg.Islanding(hours=1), 0.1)]
)
@pytest.mark.parametrize("column", ["ramp_up_per_h", "ramp_down_per_h"])
def test_storage_takes_over_from_the_grid_within_its_ramp(outage, ramp, column):
    """It must rise for the load, or fall for the surplus of a gen that cannot be turned down."""
    for surplus in (False, True):
        net = trading(500)
        mg.create_candidate_storages(
            net, 0, max_size_mw=20, duration_h=9, capex_per_mw=1e3, **{column: ramp}
        )
        if surplus:
            gen(net, 2, 100, ramp_down_per_h=0)
        plan = mg.run_plan(net, require=[outage], **EXACT)
        assert plan.secure
        binds = surplus == (column == "ramp_down_per_h")
        assert plan.builds.size_mw.item() == approx(10 if binds else 1, rel=1e-4)


@pytest.mark.parametrize(("column", "units"), [("ramp_up_per_h", 4), ("ramp_down_per_h", 3)])
def test_only_the_ramp_up_limits_what_a_group_makes_up_for_one_of_its_own(column, units):
    """At 0.1 MW a minute each, three lose 0.33 and regain 0.2; four lose 0.25 and regain 0.3."""
    net = one_bus()
    offer = {"size_mw": 0.5, "capex_per_mw": 1e5, "cost_per_mwh": 100, "no_load_cost_per_h": 1}
    mg.create_candidate_gens(net, 0, count=6, **offer, **{column: 12})
    plan = mg.run_plan(net, require=[mg.N1()], **EXACT)
    assert plan.secure and len(plan.builds) == units


@pytest.mark.parametrize(("column", "step"), [("ramp_up_per_h", 1), ("ramp_down_per_h", 0)])
def test_sampled_errors_break_each_ramp_at_its_own_step(column, step):
    """The load moves by 0.5, the ramp allows 0.6, and the errors of the two steps add up."""
    net = one_bus([0.5, 1])
    gen(net, 2, 100, **{column: 0.3})
    mg.run_plan(net, **EXACT)
    mg.set_uncertainty(net, std={"demand": 0.1})
    broken = mg.evaluate(net, samples=4000, seed=1).violations
    rate = norm.sf(0.1 / np.hypot(0.05, 0.1))
    assert broken[["limit", "step"]].to_numpy().tolist() == [["ramp", step]]
    assert broken.rate.item() == approx(rate, abs=3.3 * np.sqrt(rate * (1 - rate) / 4000))


def test_a_stop_in_a_group_breaks_no_ramp():
    net = one_bus([1.8, 0.4])
    for _ in range(2):
        gen(net, 1, 100, min_load=0.3, ramp_down_per_h=1)
    mg.run_plan(net, **EXACT)
    mg.set_uncertainty(net, std={"demand": 0.01})
    assert mg.evaluate(net, samples=50, seed=1).violations.empty


@pytest.mark.parametrize("search", ["rolling", "long"])
def test_the_heuristics_keep_each_ramp(monkeypatch, search):
    net = one_bus()
    mg.set_profiles(net, year(3, seed=2))
    gen(net, 0.7, 100, min_load=0.2, ramp_up_per_h=0.04, ramp_down_per_h=0.08)
    gen(net, 1, 300, min_load=0.05, no_load_cost_per_h=5)
    pp.create_sgen(net, 0, 1, profile="pv", controllable=True)
    best = mg.run_plan(net, days=None, gap=1e-3)
    if search == "long":
        monkeypatch.setattr(settings, "LONG_RUN", 50)
        monkeypatch.setattr(settings, "STRETCH_STEPS", (24, 24))
    plan = mg.run_plan(net, days=None, method="rolling" if search == "rolling" else "auto")
    on, p = series(plan, "gen", 0, "on"), series(plan, "gen", 0)
    change = (p - np.roll(p, 1))[on & np.roll(on, 1)]
    assert change.max() == approx(0.04 * 0.7)
    assert 0.04 * 0.7 < -change.min() <= 0.08 * 0.7 + 1e-7  # at times it stops instead
    assert plan.annual_cost * (1 - plan.gap) <= best.annual_cost * (1 + 1e-9)
