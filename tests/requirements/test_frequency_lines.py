"""The trip of a branch, against hand arithmetic, enumeration and plain runpp."""

import numpy as np
import pandapower as pp
import pytest
from pytest import approx

import pp_mgplan as mg

from helpers import EXACT, YEAR, built, empty, feeder, gen, line, one_bus, series

ROCOF = mg.FrequencyLimits(2, None, None)  # each MW s of H * size allows the loss of 0.08 MW
LINES = mg.N1(units=False)
THICK = {"r": 1e-3, "x": 1e-2}


def town(**line_data):
    """An engine that allows 0.4 MW, and 0.9 MW of free wind beyond a line."""
    net = one_bus([1])
    gen(net, 2.5, 100, inertia_h_s=2)
    farm = pp.create_bus(net, 20)
    line(net, 0, farm, **(line_data or THICK))
    pp.create_sgen(net, farm, 0.9, controllable=True)
    return net


@pytest.mark.parametrize("method", ["cuts", "tightening"])
def test_the_infeed_is_limited_where_it_arrives(method):
    net = town(r=15, x=1)
    limits = mg.FrequencyLimits(2, None, None, method=method)
    plan = mg.run_plan(net, require=[LINES, limits], **EXACT)
    state = mg.net_at(net, 0)
    pp.runpp(state, numba=False)
    arriving = -state.res_line.p_from_mw[0]
    assert state.res_line.pl_mw[0] > 0.005 and arriving == approx(0.4, rel=1e-3)
    row = plan.frequency.iloc[0]
    assert (row.et, row.element, row.lost_mw) == ("line", 0, approx(arriving, rel=1e-5))
    assert plan.verified and row.rocof_hz_per_s <= 2


def test_inertia_beyond_the_line_is_lost_with_it():
    net = town()
    gen(net, 5, 200, 1, inertia_h_s=9)
    plan = mg.run_plan(net, require=[LINES, ROCOF], **EXACT)
    assert series(plan, "sgen", 0) == approx([0.4], rel=1e-4)


@pytest.mark.parametrize(
    ("change", "require"),
    [
        (lambda net: net.line.update({"parallel": [2]}), LINES),
        (lambda net: line(net, 0, 1, **THICK), LINES),
        (lambda net: None, mg.N1(units=False, exclude=[("line", 0)], outages=[[("line", 1)]])),
    ],
)
def test_a_line_that_cuts_nothing_off_or_is_excluded_is_no_event(change, require):
    net = town()
    change(net)
    line(net, 0, pp.create_bus(net, 20), **THICK)
    plan = mg.run_plan(net, require=[require, ROCOF], **EXACT)
    assert series(plan, "sgen", 0) == approx([0.9]) and not plan.frequency.lost_mw.any()


@pytest.mark.parametrize(("capex", "second"), [(4e5, True), (5e5, False)])
def test_a_second_line_is_built_if_the_wind_pays_for_it(capex, second):
    net = town()  # it frees 0.5 MW, which are worth 438,000 a year
    offer = {"in_service": False, "candidate": True, "fixed_capex": capex, "lifetime_years": 1}
    line(net, 0, 1, **THICK, **offer)
    plan = mg.run_plan(net, require=[LINES, ROCOF], **EXACT)
    assert built(plan, "line") == [1] * second
    assert plan.annual_cost == approx(capex + 10 * YEAR if second else 60 * YEAR, rel=1e-3)


def test_a_part_that_carries_on_alone_must_bear_its_import():
    net = one_bus([0], price=10)
    village = pp.create_bus(net, 20)
    line(net, 0, village, **THICK)
    pp.create_load(net, village, 1)
    gen(net, 10, 500, inertia_h_s=5)
    plan = mg.run_plan(net, require=[LINES, ROCOF], **EXACT)
    assert not plan.secure and plan.annual_cost == approx(10 * YEAR, rel=1e-3)  # it goes dark
    offer = {"capex_per_mw": 1e3, "lifetime_years": 1, "cost_per_mwh": 100, "inertia_h_s": 2}
    mg.create_candidate_gens(net, village, max_size_mw=3, **offer)
    plan = mg.run_plan(net, require=[LINES, ROCOF], **EXACT)
    assert plan.secure and series(plan, "ext_grid", 0) == approx([3 * 2 * 0.08], rel=1e-3)


def test_an_engine_that_is_off_leaves_no_island_to_judge():
    net = one_bus([0], price=10)
    village = pp.create_bus(net, 20)
    line(net, 0, village, **THICK)
    pp.create_load(net, village, 1, voll_per_mwh=1e3, outage_price_per_mwh=1)
    gen(net, 10, 500, inertia_h_s=5)
    gen(net, 2, 100, village, inertia_h_s=2, min_load=0.3)
    plan = mg.run_plan(net, require=[LINES, ROCOF], **EXACT)
    assert series(plan, "ext_grid", 0) == approx([1], rel=1e-4)


def test_the_transformer_to_the_grid_counts_in_both_directions():
    net = empty()
    pp.create_ext_grid(net, pp.create_bus(net, 20))
    pp.create_transformer(net, 0, pp.create_bus(net, 0.4), "0.63 MVA 20/0.4 kV")
    mg.set_tariff(net, price_per_mwh=50, export_price_per_mwh=40)
    pp.create_load(net, 1, 0.1)
    pp.create_sgen(net, 1, 0.6, controllable=True)
    gen(net, 1, 100, 1, inertia_h_s=2, damping_pu=5)
    plan = mg.run_plan(net, require=[LINES, ROCOF], **EXACT)
    row = plan.frequency.iloc[0]  # the export, and the transformer's losses
    assert (row.et, row.lost_mw) == ("trafo", approx(-0.16, rel=1e-3))
    assert series(plan, "sgen", 0) == approx([0.26], rel=1e-3)


def test_a_line_and_a_unit_that_fail_together_add_up():
    net = town()
    pp.create_sgen(net, 0, 0.3)
    both = mg.N1(units=False, outages=[[("line", 0), ("sgen", 1)]])
    plan = mg.run_plan(net, require=[both, ROCOF], **EXACT)
    assert series(plan, "sgen", 0) == approx([0.1], rel=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_every_trip_in_a_random_network_by_runpp(seed):
    rng, net = np.random.default_rng(seed), one_bus([1, 0.5])
    gen(net, 4, 200, inertia_h_s=1)
    for bus in range(1, 6):
        line(net, int(rng.integers(bus)), pp.create_bus(net, 20), *rng.uniform(0.5, 3, 2))
        pp.create_load(net, bus, rng.uniform(0, 0.1), profile="demand")
        pp.create_sgen(net, bus, rng.uniform(0.1, 0.5), controllable=True)
    gen(net, 1, 150, 3, inertia_h_s=1)
    line(net, 4, 5, in_service=False, candidate=True, fixed_capex=rng.uniform(0, 1e5))
    plan = mg.run_plan(net, require=[LINES, ROCOF], days=None)
    assert plan.verified
    for step in (0, 1):
        state, worst = mg.net_at(net, step), 0
        pp.runpp(state, numba=False)
        for k, row in state.line[state.line.in_service].iterrows():
            state.line.loc[k, "in_service"] = False
            for part in pp.topology.connected_components(pp.topology.create_nxgraph(state)):
                inertia = 2 * (4 * (0 in part) + 1 * (3 in part)) / 50
                ends = {"from": row.from_bus in part, "to": row.to_bus in part}
                if inertia and sum(ends.values()) == 1:
                    end = max(ends, key=ends.get)
                    worst = max(worst, abs(state.res_line[f"p_{end}_mw"][k]) / inertia)
            state.line.loc[k, "in_service"] = True
        assert worst == approx(plan.frequency.rocof_hz_per_s[step], rel=1e-3, abs=1e-4)
        assert worst <= 2.001


def two_villages():
    """Cheap power in the first. In the second, each engine online allows 0.16 MW of import."""
    net = one_bus([0.5, 0.5], far=[0.3, 0.6])
    gen(net, 5, 50, inertia_h_s=5)
    line(net, 0, pp.create_bus(net, 20), **THICK)
    pp.create_load(net, 1, 1, profile="far")
    for _ in range(2):
        gen(net, 1, 200, 1, inertia_h_s=2, no_load_cost_per_h=22)
    return net


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"horizon_years": 2, "fuel_escalation": 1e-9},
        {"require": [LINES, ROCOF, mg.Stochastic([mg.Scenario("a", 0.5), mg.Scenario("b", 0.5)])]},
    ],
)
def test_identical_engines_are_started_for_the_import_that_they_allow(more):
    net = two_villages()
    plan = mg.run_plan(net, **{"require": [LINES, ROCOF], **EXACT, **more})
    hourly = [
        min(22 * n + 50 * 0.5 + 200 * load - 150 * min(load, 0.16 * n) for n in (1, 2))
        for load in (0.3, 0.6)
    ]
    assert plan.secure and plan.annual_cost == approx(YEAR * np.mean(hourly), rel=1e-3)
    assert plan.frequency.lost_mw[:2].tolist() == approx([0.16, 0.32], rel=1e-3)


def test_a_study_without_a_plan_names_the_line():
    net = town()
    net.sgen.controllable = False
    with pytest.raises(mg.InfeasibleError, match=r"outage of line 0, 0.5 MW more .* RoCoF"):
        mg.run_plan(net, require=[LINES, ROCOF], **EXACT)


@pytest.mark.parametrize("method", ["cuts", "tightening"])
def test_off_the_grid_a_village_exports_only_what_it_can_give_up(method):
    """Its machine of 1 MW with H = 1 s bears 2 Hz/s after the loss of 0.08 MW of export."""
    net = feeder(0.1, price=None, r=0.1, x=0.1)
    pp.create_load(net, 0, 3)
    gen(net, 8, 300, inertia_h_s=4, droop_pu=0.03)
    gen(net, 1, 10, bus=1, inertia_h_s=1, droop_pu=0.05)
    limits = mg.FrequencyLimits(2, None, None, method=method)
    plan = mg.run_plan(net, require=[mg.N1(units=False), limits], **EXACT)
    assert series(plan, "gen", 1) == approx([0.1 + 0.08], rel=5e-3)
    assert "Not studied for frequency" in repr(plan)
