"""Against hand arithmetic, enumeration and plain runpp."""

from itertools import product

import numpy as np
import pandapower as pp
import pytest
from pytest import approx

import pp_mgplan as mg

from helpers import EXACT, YEAR, built, feeder, gen, one_bus, profiles, series, within_limits, year

IDEAL = {"charge_efficiency": 1, "discharge_efficiency": 1}


def island(net, *arguments, **keywords):
    return mg.run_plan(net, require=[mg.Islanding(*arguments, **keywords)], **EXACT)


def cost(plan, item="islanding"):
    return plan.costs.set_index("item").annual_cost[item]


def battery(net, bus=0, **more):
    sizes = {"max_size_mw": 9, "max_size_mwh": 999, "capex_per_mw": 1e3, "capex_per_mwh": 1e6}
    mg.create_candidate_storages(net, bus, **sizes | more)


@pytest.mark.parametrize(("hours", "mwh"), [(1, 3), (2, 5), (1.5, 5), (72, 24 * 6)])
def test_a_battery_holds_the_worst_run_of_hours(hours, mwh):
    net = one_bus([3, 1, 2], price=10)
    battery(net, discharge_efficiency=0.8, min_soc=0.5)
    net.storage.max_size_mwh = 999
    plan = island(net, hours)
    assert plan.builds[["size_mw", "size_mwh"]].iloc[0].tolist() == approx(
        [3, mwh / 0.8 / 0.5], rel=1e-5
    )
    assert plan.secure and (plan.islanding.survived_h >= np.ceil(hours)).all()


def test_a_battery_also_keeps_what_it_drains_itself():
    net = one_bus([1, 0, 0], price="price", **{"expensive": [10, 500, 10]})
    mg.set_tariff(net, price_per_mwh="expensive", export_price_per_mwh="expensive")
    pp.create_storage(net, 0, 0, 9, controllable=True, size_mw=10.0, standby_loss=0.01, **IDEAL)
    plan = island(net, 1)
    assert plan.secure and series(plan, "storage", 0, "e_mwh")[1] == approx(0.1)


def test_hours_survived_go_beyond_those_asked_for():
    net = one_bus([1, 1], price=10)
    pp.create_load(net, 0, 3, island_price_per_mwh=1.0)
    pp.create_storage(net, 0, 0, 8.5, controllable=True, max_p_mw=5, min_p_mw=-5, **IDEAL)
    plan = island(net, 2)
    assert (plan.islanding.survived_h.tolist(), plan.islanding.all_load_h.tolist()) == (
        [8, 8],
        [2, 2],
    )
    assert list(mg.plot_survival(net).data[0].y) == [8, 8, 8]


def test_an_engine_must_be_online_for_the_first_step_and_may_start_later():
    net = one_bus([1], price=10)
    gen(net, 2, 100, min_load=0.25)
    assert island(net, 3).annual_cost == approx(YEAR * (0.5 * 100 + 0.5 * 10))
    battery(net, **IDEAL)
    plan = island(net, 3)
    assert (plan.builds.size_mwh[0], series(plan, "gen", 0)[0]) == approx((1, 0), abs=1e-5)
    net.gen["min_down_h"] = 2.0
    assert island(net, 3).builds.size_mwh[0] == approx(2)


def test_ramps_and_the_days_energy():
    net = one_bus([1], price=10)
    gen(net, 2, 100, ramp_per_h=0.2)
    assert series(island(net), "gen", 0) == approx([0.6])
    net = one_bus([1] * 24, price=100)
    gen(net, 2, 10, max_mwh_per_day=5.0)  # cheap, but three hours' worth must be left at any time
    assert series(island(net, 3), "gen", 0)[:21].sum() <= 2 + 1e-4


@pytest.mark.parametrize(("idle", "shed"), [(0, 48 - 30), (50, 48 - 20)])
def test_fuel_runs_out(idle, shed):
    net = one_bus([1], price=10)
    gen(net, 1, 100, fuel_l_per_mwh=100, no_load_fuel_l_per_h=idle)
    plan = island(net, 48, fuel_l=3000, price_per_mwh=7)
    assert (cost(plan), plan.islanding.shed_mwh[0]) == approx((7 * shed, shed), rel=1e-5)
    assert plan.verified and not plan.secure
    with pytest.raises(
        mg.InfeasibleError, match="critical load are lost if the grid fails for 48 h"
    ):
        island(net, 48, fuel_l=3000)


@pytest.mark.parametrize("seed", range(4))
def test_shedding_and_builds_equal_enumeration(seed):
    rng = np.random.default_rng(seed)
    shape, sizes, prices = rng.uniform(0.3, 1, 4), rng.uniform(0.2, 1, 4), rng.uniform(1e3, 9e3, 4)
    net, per_year = one_bus(shape, price=10), [None, 3.0][seed % 2]
    net.load["p_mw"] = 0.2
    pp.create_loads(
        net, [0] * 4, sizes, profile="demand", island_price_per_mwh=prices, shed_whole=True
    )
    mg.create_candidate_gens(
        net, 0, count=5, size_mw=0.5, capex_per_mw=4e3, lifetime_years=1, cost_per_mwh=99
    )
    served = np.array(list(product([0, 1], repeat=4)))

    def total(count):
        fits = [served[(served @ sizes + 0.2) * share <= 0.5 * count] for share in shape]
        penalty = [
            ((1 - own) @ (sizes * prices)).min() * share
            for own, share in zip(fits, shape, strict=True)
        ]
        return 2e3 * count + (per_year * np.mean(penalty) if per_year else max(penalty))

    plan = island(net, outages_per_year=per_year)
    assert plan.annual_cost - cost(plan, "grid_import") == approx(
        min(map(total, range(1, 6))), rel=1e-5
    )
    assert set(net.res_mg_response_unserved.share) <= {1}


def test_every_state_passes_plain_runpp_and_the_line_limits_the_island():
    net = feeder(1, 0.2, mva=0.7, r=5)
    profiles(net, demand=[0.6, 0.3, 0.5], sun=[0, 1, 0.2])
    net.load["profile"], net.load["shiftable_share"] = "demand", 0.1
    pp.create_load(net, 0, 1.5, profile="demand", island_price_per_mwh=100.0)
    pp.create_sgen(net, 1, 0.4, profile="sun")
    pp.create_storage(net, 1, 0, 5, controllable=True, max_p_mw=2, min_p_mw=-2)
    plan = island(net, 2)
    net = pp.from_json_string(pp.to_json(net))
    for start in range(3):
        energy, shed = series(plan, "storage", 0, "e_mwh")[start - 1], 0
        for later in range(2):
            pp.runpp(state := mg.net_at(net, start, ("island", later)), numba=False)
            now = (start + later) % 3
            assert within_limits(state) and not state.ext_grid.in_service.any()
            assert abs(state.res_gen.p_mw.sum()) < 1e-5  # the stand-in slack
            usual = [0.6, 0.3, 0.5][now]
            assert 0.9 * usual - 1e-6 <= state.res_load.p_mw[0] <= usual + 0.06 + 1e-6
            energy -= max(-state.res_storage.p_mw[0], 0) / 0.95
            shed += 1.5 * usual - state.res_load.p_mw[1]
        assert energy >= -1e-6 and shed == approx(plan.islanding.shed_mwh[start], abs=1e-5)
    assert plan.islanding.max_loading_percent.max() == approx(100, abs=0.1)
    assert cost(plan) == approx(100 * plan.islanding.shed_mwh.max(), rel=1e-4) and cost(plan) > 10


def test_the_year_finds_an_outage_that_the_days_miss_and_the_report_has_it(tmp_path):
    net, table = one_bus(price=10), year(6)[["demand"]] * 0.5
    table.iloc[30, 0], table.iloc[100:104, 0] = 1, 0.9  # the peak, and a longer high
    mg.set_profiles(net, table)
    battery(net, inertia_h_s=50, droop_pu=0.002, **IDEAL)
    mg.set_options(
        net, days=2, gap=1e-4, require=[mg.Islanding(4), mg.FrequencyLimits(), mg.FirmCapacity(0)]
    )
    assert mg.run_plan(net).builds.size_mwh[0] < 3
    assert "critical load" in "".join(mg.evaluate(net).steps.cause)
    assert mg.run_plan(net, verify_year=True).builds.size_mwh[0] == approx(3.6, rel=1e-3)
    mg.write_report(net, tmp_path / "report.html")
    text = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(words in text for words in ("<h2>Islanding", "<h2>Frequency", "Survives islanding"))


def test_firm_capacity():
    net = one_bus([1, 4], price=10, river=[0.5, 0.9])
    gen(net, 1, 100, profile="river")
    mg.create_candidate_gens(net, 0, max_size_mw=9, capex_per_mw=1e5, cost_per_mwh=100)
    pp.create_storage(net, 0, 0, 2, controllable=True, max_p_mw=1, min_p_mw=-1, **IDEAL)
    for storage_h, size in ((None, 2.5), (4, 2), (1, 1.5)):
        plan = mg.run_plan(net, require=[mg.FirmCapacity(0.75, storage_h=storage_h)], **EXACT)
        assert (built(plan, "gen"), plan.builds.size_mw[0]) == ([1], approx(size))
    with pytest.raises(mg.InfeasibleError, match=r"2\.5 MW short of the 12 MW"):
        mg.run_plan(net, require=[mg.FirmCapacity(3)])


def test_mistakes():
    net = one_bus()
    gen(net, 2, 100)
    with pytest.raises(mg.InputError, match="no ext_grid"):
        island(net)
    net = one_bus(price=10)
    gen(net, 2, 100)
    with pytest.raises(mg.InputError, match="fuel of gen 0 is not known"):
        island(net, fuel_l=100)
    for make in (
        lambda: mg.Islanding(0),
        lambda: mg.Islanding("1"),
        lambda: mg.FirmCapacity(-1),
        lambda: mg.FrequencyLimits(nadir_hz=-1),
    ):
        with pytest.raises(mg.InputError, match="not a finite number"):
            make()
