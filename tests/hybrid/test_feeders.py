"""Converters and the choice between AC and DC, against arithmetic, enumeration and plain runpp."""

import copy
import itertools

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.timeseries import OutputWriter, run_timeseries
from pytest import approx

import pp_mgplan as mg

from helpers import EMPTY, EXACT, NASTY, YEAR, feeder, gen, line, one_bus, profiles

EFFICIENCY = {"rectifier": 0.9, "inverter": 0.95, "link": 0.98}
CAPEX = {"rectifier": 2e5, "inverter": 3e5, "link": 1e5}
LOOSE = EXACT | {"gap": 1e-5}


def convertible(share=1.0, price=100, r=1e-3, mva=100.0, **more):
    net = feeder(1.0, 0.2, price, r=r, x=r, mva=mva)
    net.load["dc_share"] = share
    mg.set_converters(net, capex_per_mw=CAPEX, efficiency=EFFICIENCY)
    mg.create_candidate_dc_feeders(net, 0, dc_vn_kv=20, **more)
    return net


def campus(seed):
    """Three feeders of two buses from one busbar, with PV, a battery and an engine on offer."""
    rng, net = np.random.default_rng(seed), copy.deepcopy(EMPTY)
    pp.create_buses(net, 7, 10, geodata=[(0, 0), *((x, y) for y in (1, 0, -1) for x in (1, 2))])
    pp.create_ext_grid(net, 0)
    heads = []
    for first in (1, 3, 5):
        heads.append(line(net, 0, first, 0.3, 0.3, 8))
        line(net, first, first + 1, 0.3, 0.3, 8)
        share = rng.uniform(0.1, 0.9)
        for bus in (first, first + 1):
            pp.create_load(net, bus, rng.uniform(0.3, 1), 0.1, profile="demand", dc_share=share)
    profiles(net, "6h", demand=[0.5, 0.9, 1, 0.7], pv=[0, 0.8, 0.6, 0], price=[60, 90, 110, 200])
    mg.set_tariff(net, price_per_mwh="price", export_price_per_mwh=40)
    mg.create_candidate_sgens(net, [2, 4], profile="pv", max_size_mw=2, capex_per_mw=3e6)
    mg.create_candidate_storages(
        net, 4, max_size_mw=1, duration_h=6, capex_per_mw=0, capex_per_mwh=3e5
    )
    mg.create_candidate_gens(net, 6, max_size_mw=2, capex_per_mw=8e5, cost_per_mwh=120)
    mg.set_converters(net, capex_per_mw=CAPEX, efficiency=EFFICIENCY)
    mg.create_candidate_dc_feeders(net, heads, dc_vn_kv=15)
    return net, heads


def solved(net, step, outage=None):
    state = mg.net_at(net, step, outage)
    pp.runpp(state, numba=False)
    return state


def audit(net, plan):
    """Plain runpp finds the planned import, and voltages and currents within their limits."""
    assert plan.verified and plan.costs.annual_cost.sum() == approx(plan.annual_cost)
    for step in plan.steps.step:
        state = solved(net, step)
        bought = plan.dispatch.query("et == 'ext_grid' and step == @step").p_mw.sum()
        assert state.res_ext_grid.p_mw.sum() == approx(bought, abs=2e-5)
        assert pd.concat([state.res_bus.vm_pu, state.res_bus_dc.vm_pu]).min() > 0.95 - 1e-6
        assert not (state.res_line_dc.loading_percent > 100.001).any()


def sizes(plan):
    return plan.builds.groupby("et").size_mw.sum().to_dict()


def test_devices_on_ac_pay_for_their_converters_in_both_directions():
    net = one_bus([1, 1], price="tariff", tariff=[10, 500], pv=[1, 0])
    net.load["dc_share"] = 0.5
    pp.create_sgen(net, 0, 0.4, profile="pv")
    pp.create_storage(net, 0, 0, 9, max_p_mw=0.3, min_p_mw=-0.3, controllable=True)
    net.storage[["charge_efficiency", "discharge_efficiency"]] = 1.0
    mg.set_converters(net, capex_per_mw=CAPEX, efficiency=EFFICIENCY)
    plan = mg.run_plan(net, **EXACT)
    load = 0.5 + 0.5 / 0.9
    bought = [load - 0.4 * 0.95 + 0.3 / 0.9, load - 0.3 * 0.95]
    assert sizes(plan) == approx({"rectifier": 0.5, "inverter": 0.7})
    capital = (0.5 * 2e5 + 0.7 * 3e5) / 20
    assert plan.annual_cost == approx(capital + np.dot(bought, [10, 500]) * YEAR / 2)
    assert plan.steps.conversion_loss_mw.tolist() == approx(plan.steps.loss_mw.tolist())
    audit(net, plan)


@pytest.mark.parametrize("share", [0.3, 0.6])
def test_the_cheaper_type_by_hand(share):
    net = convertible(share, dc_fixed_capex=4e4)
    plan = mg.run_plan(net, **EXACT)
    as_ac = 100 * YEAR * (1 - share + share / 0.9) + share * 2e5 / 20
    taken = (share + (1 - share) / 0.95) / 0.98
    as_dc = 100 * YEAR * taken + ((1 - share) * 3e5 + taken * 1e5 + 4e4) / 20
    assert plan.feeders.type.tolist() == ["dc" if share > 0.5 else "ac"]
    assert plan.annual_cost == approx(min(as_ac, as_dc), rel=1e-4)
    audit(net, plan)


def test_the_break_even_share_is_that_of_arithmetic():
    shares = np.linspace(0, 1, 1001)
    taken = (shares + (1 - shares) / 0.95) / 0.98
    saving = 100 * YEAR * (1 - shares + shares / 0.9 - taken)
    saving += (shares * 2e5 - (1 - shares) * 3e5 - taken * 1e5) / 20
    table = mg.dc_break_even(convertible(), days=None, discount_rate=0)
    assert table.type.tolist() == ["ac", "dc"]
    assert table.from_share[1] == approx(shares[np.argmax(saving > 0)], abs=0.01)
    assert [bar.name for bar in mg.plot_break_even(table).data] == ["AC", "DC"]


@pytest.mark.parametrize("seed", [0])
def test_the_choice_equals_enumeration(seed):
    net, heads = campus(seed)
    plan, costs = mg.run_plan(net, **LOOSE), {}
    audit(net, plan)
    for types in itertools.product(("ac", "dc"), repeat=3):
        net.line.loc[heads, "dc_choice"] = types
        costs[types] = mg.run_plan(net, **LOOSE).annual_cost
    assert tuple(plan.feeders.type) == min(costs, key=costs.get)
    assert plan.annual_cost == approx(min(costs.values()), rel=2e-4)
    net.line.loc[heads, ["dc_choice", "dc_group"]] = "either", "all"
    alike = min(costs["ac", "ac", "ac"], costs["dc", "dc", "dc"])
    assert mg.run_plan(net, **LOOSE).annual_cost == approx(alike, rel=2e-4)


def test_no_converter_burns_energy_at_a_negative_price():
    net = convertible(price=-500, dc_choice="dc")
    mg.set_converters(net, capex_per_mw=0, efficiency=EFFICIENCY)
    pp.create_storage(net, 1, 0, 9, max_p_mw=1, min_p_mw=-1, controllable=True)
    net.storage[["charge_efficiency", "discharge_efficiency"]] = 1.0
    mg.set_tariff(net, price_per_mwh=-500, export_price_per_mwh=-600)
    plan = mg.run_plan(net, **EXACT)
    assert plan.annual_cost == approx(-500 * YEAR / 0.98, rel=1e-4)
    audit(net, plan)


@pytest.mark.parametrize("limit", ["voltage", "current"])
def test_a_dc_feeder_has_limits_of_its_own(limit):
    """At 2 kV and 0.4 ohm, 0.95 pu are reached at 0.475 MW, and 0.2 kA at 0.384 MW."""
    net = convertible(r=0.2)
    net.line["dc_vn_kv"] = 2.0
    if limit == "current":
        net.line["dc_max_i_ka"] = 0.2
    assert mg.run_plan(net, **EXACT).feeders.type.tolist() == ["ac"]
    net.line["dc_choice"] = "dc"
    with pytest.raises(mg.InfeasibleError):
        mg.run_plan(net, **EXACT)
    mg.create_candidate_gens(net, 1, max_size_mw=2, capex_per_mw=1e6, cost_per_mwh=300, dc=True)
    plan = mg.run_plan(net, **EXACT)
    assert sizes(plan)["gen"] == approx(1 - (0.475 if limit == "voltage" else 0.384), abs=2e-3)
    audit(net, plan)


def test_a_switch_limits_a_dc_feeder_too():
    net = convertible()
    pp.create_switch(net, 1, 0, "l", in_ka=0.02)
    with pytest.raises(mg.InfeasibleError, match="loading of line 0"):
        mg.run_plan(net, **EXACT)


def test_a_feeder_behind_a_phase_shift_with_odd_bus_numbers_and_outages():
    net = convertible(r=0.5, dc_choice="dc")
    net.ext_grid["bus"] = high = pp.create_bus(net, 110, index=9)
    pp.create_transformer(net, high, 0, "25 MVA 110/20 kV")
    assert net.trafo.shift_degree[0] == 150
    audit(net, plan := mg.run_plan(net, require=[mg.N1(units=False)], **EXACT))
    assert plan.contingencies.shed_mw.tolist() == approx([1, 1, 1])
    net.line["dc_choice"] = "ac"
    mg.run_plan(net, **EXACT)
    assert net.user_pf_options == {}


@pytest.mark.parametrize(("name", "inverters"), [("Sundsvall wind", 0), ("roof PV", 1)])
def test_a_name_counts_by_its_words(name, inverters):
    net = convertible(0.0, dc_choice="ac")
    pp.create_sgen(net, 1, 0.5, name=name)
    assert len(mg.run_plan(net, **EXACT).builds) == inverters


def test_dc_relieves_an_ac_limit():
    net = convertible(0.0, mva=0.9)
    net.line["dc_max_i_ka"] = 1.0
    plan = mg.run_plan(net, **EXACT)
    assert plan.feeders.type.tolist() == ["dc"]
    audit(net, plan)


@pytest.mark.parametrize("suffix", [".json", ".xlsx"])
def test_the_written_net_runs_and_keeps_the_users_feeder(suffix, tmp_path):
    net = convertible()
    plan = mg.run_plan(net, **EXACT)
    assert (len(net.bus_dc), len(net.line_dc), len(net.vsc), len(net.load_dc)) == (2, 1, 1, 1)
    pp.runpp(net, numba=False)
    assert net.res_ext_grid.p_mw[0] == approx(1 / 0.98, abs=1e-4)
    (pp.to_json if suffix == ".json" else pp.to_excel)(net, path := str(tmp_path / f"n{suffix}"))
    net = mg.read_net(path)
    audit(net, mg.read_plan(net))
    assert mg.run_plan(net, **EXACT).annual_cost == approx(plan.annual_cost)
    net.load["dc_share"] = 0.0
    assert mg.run_plan(net, **EXACT).feeders.type.tolist() == ["ac"]
    assert net.bus_dc.empty and net.vsc.empty and net.line.in_service.all()


@pytest.mark.parametrize("method", ["auto", "extensive"])
def test_a_converter_is_an_outage(method):
    rules = {"require": [mg.N1(units=False, exclude=[("line", 0)])], "method": method} | EXACT
    assert mg.run_plan(convertible(), **rules).feeders.type.tolist() == ["ac"]
    plan = mg.run_plan(net := convertible(dc_choice="dc"), **rules)
    assert not plan.secure and plan.contingencies.shed_mw.tolist() == approx([1])
    mg.create_candidate_gens(net, 1, max_size_mw=3, capex_per_mw=1e5, cost_per_mwh=300)
    plan = mg.run_plan(net, **rules)
    assert plan.secure and sizes(plan)["gen"] == approx(1 / 0.9, rel=2e-3)
    assert solved(net, 0, ("dc_feeder", 0)).res_ext_grid.p_mw[0] == approx(0, abs=1e-6)
    plan = mg.run_plan(net := convertible(dc_converters=2), **rules)
    assert plan.secure and plan.feeders.link_mw.tolist() == approx([2 / 0.98], rel=2e-3)
    assert solved(net, 0, ("dc_feeder", 0)).res_ext_grid.p_mw[0] == approx(1 / 0.98, rel=1e-4)


def test_a_unit_on_dc_carries_an_island():
    net = convertible(dc_choice="dc")
    pp.create_load(net, 0, 0.5)
    mg.create_candidate_gens(net, 1, max_size_mw=3, capex_per_mw=1e5, cost_per_mwh=300, dc=True)
    plan = mg.run_plan(net, require=[mg.Islanding(hours=1)], **EXACT)
    assert plan.secure and sizes(plan)["gen"] == approx(1 + 0.5 / 0.98, rel=2e-3)
    net.ext_grid["in_service"] = False
    plan = mg.run_plan(net, **EXACT)
    assert plan.verified and sizes(plan)["gen"] == approx(1 + 0.5 / 0.98, rel=2e-3)
    assert solved(net, 0).res_gen.p_mw.abs().max() < 1e-4  # the slack only stands in


def test_a_feeder_turns_dc_once_energy_is_dear_enough():
    net = convertible(price=30, dc_fixed_capex=1.2e6)
    years = {"horizon_years": 4, "build_years": [0, 2], "price_escalation": 0.9}
    plan = mg.run_plan(net, **EXACT | years)
    assert plan.verified and plan.feeders.type.tolist() == ["ac", "ac", "dc", "dc"]
    assert [len(mg.net_at(net, 0, year=k).vsc) for k in (1, 2)] == [0, 1]


def test_the_year_a_replay_and_the_report(tmp_path):
    net, heads = campus(0)
    net.line.loc[heads, ["dc_choice", "name"]] = [["dc", NASTY], ["dc", ""], ["either", ""]]
    plan = mg.run_plan(net, days=None, require=[mg.N1(units=False)])
    assert plan.verified and mg.evaluate(net).annual_cost == approx(plan.annual_cost, rel=1e-2)
    assert "DC feeder" in [trace.name for trace in mg.plot_map(net).data if trace.visible]
    assert mg.to_geodataframes(net)["line"].dc[:4].all()
    mg.write_report(net, tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "DC at 15 kV" in page and "<img src=x" not in page
    mg.write_results(net, tmp_path / "r.xlsx")
    assert len(pd.read_excel(tmp_path / "r.xlsx", "feeders")) == 3
    mg.create_controllers(net)
    writer = OutputWriter(net, range(4), log_variables=[("res_ext_grid", "p_mw")])
    run_timeseries(net, range(4), verbose=False, numba=False)
    bought = plan.dispatch.query("et == 'ext_grid'").p_mw.tolist()
    assert writer.output["res_ext_grid.p_mw"][0].tolist() == approx(bought, abs=1e-4)


def with_dc_parts():
    net = feeder(0.2)
    for _ in range(2):
        pp.create_bus_dc(net, 2.0)
    pp.create_line_dc_from_parameters(net, 0, 1, 1.0, 0.1, 1.0)
    pp.create_load_dc(net, 1, 0.5)
    control = {"control_mode_ac": "q_mvar", "control_value_ac": 0.05, "control_mode_dc": "vm_pu"}
    pp.create_vsc(net, 1, 0, 2.0, 10.0, 0.02, pl_dc_mw=0.01, control_value_dc=1.01, **control)
    return net


@pytest.mark.parametrize("second", [False, True])
def test_existing_dc_parts_cost_what_runpp_says(second):
    net = with_dc_parts()
    if second:
        control = {"control_mode_ac": "q_mvar", "control_mode_dc": "p_mw", "control_value_ac": 0}
        pp.create_vsc(net, 0, 1, 2.0, 10.0, 0.02, control_value_dc=-0.2, **control)
    pp.runpp(state := copy.deepcopy(net), numba=False)
    plan = mg.run_plan(net, **EXACT)
    assert plan.annual_cost == approx(100 * YEAR * state.res_ext_grid.p_mw[0], rel=1e-5)
    assert plan.steps.min_vm_pu[0] == approx(
        min(*state.res_bus_dc.vm_pu, *state.res_bus.vm_pu), abs=1e-6
    )
    audit(net, plan)


def test_existing_dc_parts_have_limits_and_outages():
    net = with_dc_parts()
    pp.create_bus(net, 20, index=7, in_service=False)
    plan = mg.run_plan(net, require=[mg.N1(units=False)], **EXACT)
    lost = plan.contingencies.set_index("et").shed_mw.to_dict()
    assert plan.verified and lost == approx({"line": 0.7, "line_dc": 0.5, "vsc": 0.5})
    net.line_dc["max_i_ka"] = 0.1
    with pytest.raises(mg.InfeasibleError, match="line_dc 0"):
        mg.run_plan(net, **EXACT)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda net: net.pop("power_converter"), "Call set_converters"),
        (lambda net: mg.set_options(net, horizon_years=4, build_years=[2]), "in year 0"),
        (lambda net: line(net, 0, 1), "also fed another way"),
        (lambda net: pp.create_shunt(net, 1, 0.1), "shunt at bus 1"),
        (lambda net: pp.create_gen(net, 1, 0.1, controllable=False), "its feeder has gen 0"),
        (lambda net: net.load.__setitem__("dc_share", 40), "dc_share"),
        (lambda net: mg.set_converters(net, capex_per_mw=1, efficiency=97), "efficiency"),
        (lambda net: mg.set_converters(net, capex_per_mw={"link": 1}, efficiency=1), "kinds"),
        (lambda net: (gen(net, 1, 9), mg.set_options(net, require=[mg.Robust(1)])), "Robust"),
    ],
)
def test_bad_input_is_named(change, words):
    net = convertible()
    with pytest.raises(mg.InputError, match=words):
        change(net)
        mg.run_plan(net)
