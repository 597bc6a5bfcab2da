import numpy as np
import pandapower as pp
import pytest
from pytest import approx

import pp_mgplan as mg

from helpers import EXACT, YEAR, audit, gen, one_bus, series


def battery(net, mw=1.0, mwh=1.0, **columns):
    return pp.create_storage(
        net, 0, 0, mwh, max_p_mw=mw, min_p_mw=-mw, controllable=True, **columns
    )


def test_power_and_energy_are_sized_apart():
    net = one_bus([0, 0, 0, 1], price="tariff", tariff=[10, 10, 10, 500])
    mg.create_candidate_storages(
        net, 0, max_size_mw=9, max_size_mwh=9, capex_per_mw=1e5, capex_per_mwh=1e5,
        charge_efficiency=0.9, discharge_efficiency=0.8, min_soc=0.2, max_soc=0.7,
    )  # fmt: skip
    plan = mg.run_plan(net, **EXACT)
    assert plan.builds[["size_mw", "size_mwh"]].iloc[0].tolist() == approx([1, 2.5])
    assert plan.annual_cost == approx(3.5e5 / 20 + 10 / 0.72 * YEAR / 4)
    assert series(plan, "storage", 0)[3] == approx(-1)
    assert series(plan, "storage", 0, "e_mwh")[2:] == approx([1.75, 0.5])
    audit(net, plan)


def test_duration_ties_energy_to_power():
    net = one_bus([0, 0, 1, 1], price="tariff", tariff=[0, 0, 500, 500])
    mg.create_candidate_storages(
        net,
        0,
        max_size_mw=9,
        duration_h=1,
        capex_per_mw=1e5,
        charge_efficiency=1,
        discharge_efficiency=1,
    )
    assert mg.run_plan(net, **EXACT).builds[["size_mw", "size_mwh"]].iloc[0].tolist() == approx(
        [2, 2]
    )


@pytest.mark.parametrize("freq", ["15min", "h", "3h"])
def test_energy_follows_its_own_recurrence(freq):
    rng = np.random.default_rng(1)
    net = one_bus(
        rng.uniform(0.5, 1, 12), price="tariff", freq=freq, tariff=rng.uniform(10, 200, 12)
    )
    battery(net, 0.5, 1.0, self_discharge_per_h=0.02, standby_loss=0.01, min_e_mwh=0.1)
    plan = mg.run_plan(net, **EXACT)
    p, e, h = (
        series(plan, "storage", 0),
        series(plan, "storage", 0, "e_mwh"),
        plan.steps.duration_h[0],
    )
    assert e == approx(np.roll(e, 1) * 0.98**h + h * (np.where(p > 0, 0.95 * p, p / 0.95) - 0.005))
    assert e.min() == approx(0.1)
    assert np.abs(p).max() > 0.2


def test_negative_prices_do_not_make_it_charge_and_discharge_at_once():
    net = one_bus([1, 1], price=-50)
    mg.set_tariff(net, price_per_mwh=-50, max_export_mw=0)
    battery(net, 1, 0.4, charge_efficiency=0.8, discharge_efficiency=0.5)
    plan = mg.run_plan(net, **EXACT)
    assert sorted(series(plan, "storage", 0)) == approx([-0.2, 0.5])
    assert plan.annual_cost == approx(-50 * 2.3 * YEAR / 2)


def test_it_cannot_burn_a_surplus():
    net = one_bus([0.2])
    gen(net, 1, 50, min_load=0.3, must_run=True)
    battery(net, 5, charge_efficiency=0.5)
    with pytest.raises(mg.InfeasibleError, match="nowhere to go"):
        mg.run_plan(net, **EXACT)


def test_wear_cost_stops_a_thin_arbitrage():
    net = one_bus([1, 1], price="tariff", tariff=[100, 130])
    unit = battery(net, cost_per_mwh=25)
    assert series(mg.run_plan(net, **EXACT), "storage", unit) == approx([0, 0])
    net.storage["cost_per_mwh"] = 5
    assert series(mg.run_plan(net, **EXACT), "storage", unit) == approx([1, -0.9025])


def test_identical_batteries_planned_as_a_group_equal_them_apart():
    def plan(require):
        net = one_bus([1, 1], price=1, cost=[20, 300])
        mg.set_tariff(net, price_per_mwh="cost")
        offer = {"size_mw": 0.4, "duration_h": 1, "capex_per_mw": 1e7}
        mg.create_candidate_storages(net, 0, count=4, **offer)
        return mg.run_plan(net, require=require, **EXACT)

    group, apart = plan([]), plan([mg.Constraints(lambda model: None)])
    assert len(group.builds) == len(apart.builds) == 3
    assert group.annual_cost == approx(apart.annual_cost)
    assert np.diff(series(group, "storage", 1, "e_mwh")) == approx([-1 / 3 / 0.95])
