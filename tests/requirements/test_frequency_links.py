"""Frequency limits with power converters and DC feeders, against hand arithmetic."""

import re

import numpy as np
import pandapower as pp
import pytest
from pytest import approx

import pp_mgplan as mg

from helpers import EXACT, gen, line, one_bus, series

pytestmark = pytest.mark.filterwarnings("ignore:.*rations the capacitor")
F = mg.FrequencyLimits
STEADY = F(None, None, 0.2, hold_h=0)
RECTIFIER, INVERTER, LINK = 0.9, 0.95, 0.97
LINKS = mg.N1(units=False, exclude=[("line", 0)])
BATTERY = {"max_e_mwh": 1, "max_p_mw": 1, "min_p_mw": -1, "controllable": True}


def site(price=10, link_capex=1.0, **feeder):
    """A load of 1 MW, an engine that allows 0.2 MW in the steady state, and an empty feeder."""
    net = one_bus([1], price=price)
    gen(net, 2.5, 100, inertia_h_s=2, droop_pu=0.05)
    line(net, 0, pp.create_bus(net, 20), 1e-2, 1e-2)
    mg.set_converters(
        net,
        capex_per_mw={"rectifier": 1, "inverter": 1, "link": link_capex},
        efficiency={"rectifier": RECTIFIER, "inverter": INVERTER, "link": LINK},
        lifetime_years=1,
    )
    if feeder:
        mg.create_candidate_dc_feeders(net, 0, dc_vn_kv=30, **feeder)
    return net


def bought(net, *require):
    plan = mg.run_plan(net, require=list(require), **EXACT)
    assert plan.verified
    return series(plan, "ext_grid", 0)[0], plan


def test_an_inverter_passes_on_less_than_the_battery_gives():
    net = site()
    pp.create_storage(net, 1, 0, droop_pu=0.01, **BATTERY)
    assert bought(net, STEADY)[0] == approx(0.2 + 0.4 * INVERTER, rel=1e-4)


def test_a_link_holds_its_power_unless_it_gives_support():
    net = site(dc_choice="dc")
    pp.create_storage(net, 1, 0, droop_pu=0.01, **BATTERY)
    with pytest.warns(mg.PlanWarning, match="storage 0: on a DC feeder without dc_frequency_sup"):
        assert bought(net, STEADY)[0] == approx(0.2, rel=1e-4)
    net.line["dc_frequency_support"] = True
    mw, plan = bought(net, STEADY)
    assert mw == approx(0.2 + 0.4 * LINK, rel=1e-4)
    assert plan.feeders.link_mw[0] == approx(0.4 * LINK, rel=1e-3)  # it is sized for the response
    assert mg.evaluate(net).annual_cost == approx(plan.annual_cost, rel=1e-3)


def test_a_link_that_imports_has_more_headroom_than_its_size():
    net = site(link_capex=1e7, dc_choice="dc", dc_frequency_support=True)
    pp.create_storage(net, 1, 0, droop_pu=0.01, **BATTERY)
    pp.create_load(net, 1, 0.1 * LINK, dc_share=1.0)
    mw, plan = bought(net, STEADY)
    assert (mw, plan.feeders.link_mw[0]) == approx((0.2 + 2 * 0.1, 0.1), rel=1e-3)


@pytest.mark.parametrize(("supports", "kind"), [(False, "ac"), (True, "dc")])
def test_the_type_of_a_feeder_is_chosen_with_its_support(supports, kind):
    net = site(dc_frequency_support=supports)
    pp.create_storage(net, 1, 0, droop_pu=0.01, **BATTERY)
    pp.create_load(net, 1, 0.1, dc_share=1.0)
    assert mg.run_plan(net, **EXACT).feeders.type[0] == "dc"
    mw, plan = bought(net, STEADY)
    assert plan.feeders.type[0] == kind
    assert mw == approx(0.2 + 0.4 * (LINK if supports else INVERTER), rel=1e-4)


def test_a_rotor_behind_a_rectifier_gives_droop_but_no_inertia():
    net = site(dc_choice="dc", dc_frequency_support=True)
    gen(net, 1, 300, 1, inertia_h_s=5, droop_pu=0.02)
    assert bought(net, F(2, None, None))[0] == approx(0.4, rel=1e-4)
    assert bought(net, STEADY)[0] == approx(0.2 + 0.2 * RECTIFIER * LINK, rel=1e-4)


@pytest.mark.parametrize(("converters", "exported"), [(1, 0.2), (2, 0.4)])
def test_the_loss_of_a_link_that_exports(converters, exported):
    """Half of a link of 0.4 MW stays. More export needs 2 MW of link for each MW, too expensive."""
    net = site(None, 5e5, dc_choice="dc", dc_converters=converters)
    pp.create_sgen(net, 1, 0.9, controllable=True, dc=True)
    plan = mg.run_plan(net, require=[LINKS, STEADY], **EXACT)
    assert series(plan, "sgen", 0) * LINK == approx([exported], rel=1e-3)
    row = plan.frequency.iloc[0]
    assert (row.et, row.lost_mw) == ("dc_feeder", approx(0.2, rel=1e-3))


def test_the_loss_of_a_link_that_imports_raises_the_frequency():
    net = site(None, dc_choice="dc")
    pp.create_load(net, 1, 0.15, dc_share=1.0)
    row = mg.run_plan(net, require=[LINKS, STEADY], **EXACT).frequency.iloc[0]
    assert (row.et, row.lost_mw) == ("dc_feeder", approx(-0.15 / LINK, rel=1e-4))
    net.load.loc[1, "p_mw"] = 0.3
    with pytest.raises(mg.InfeasibleError, match="outage of dc_feeder 0"):
        mg.run_plan(net, require=[LINKS, STEADY], **EXACT)


@pytest.mark.parametrize(("choice", "gain"), [("ac", INVERTER), ("dc", 1 / LINK), ("either", None)])
@pytest.mark.parametrize("lost", ["sgen", "line"])
def test_a_trip_on_a_feeder_reaches_the_ac_network(choice, gain, lost):
    net = site(None, dc_choice=choice)
    pp.create_load(net, 1, 0.5, dc_share=1.0)
    line(net, 1, pp.create_bus(net, 20), 1e-2, 1e-2)
    pp.create_sgen(net, 2, 0.9, controllable=True, dc=True)
    only = mg.N1(units=False, branches=False, outages=[[(lost, int(lost == "line"))]])
    plan = mg.run_plan(net, require=[only, STEADY], **EXACT)
    assert plan.feeders.empty if choice == "ac" else plan.feeders.type[0] == "dc"
    assert series(plan, "sgen", 0) == approx([0.2 / (gain or 1 / LINK)], rel=1e-3)


def test_a_converter_that_exists_holds_its_power_and_can_trip():
    net = one_bus([1])
    gen(net, 2.5, 100, inertia_h_s=2, droop_pu=0.05)
    dc = pp.create_bus_dc(net, 30)
    pp.create_vsc(
        net, 0, dc, 0.01, 1, 0.01, control_mode_ac="q_mvar", control_value_ac=0,
        control_mode_dc="vm_pu", control_value_dc=1,
    )  # fmt: skip
    pp.create_load_dc(net, dc, 0.15)
    row = mg.run_plan(net, require=[mg.N1(units=False), STEADY], **EXACT).frequency.iloc[0]
    assert (row.et, row.lost_mw) == ("vsc", approx(-0.15, rel=1e-3))


@pytest.mark.parametrize("seed", range(3))
def test_the_free_choice_is_the_cheaper_of_the_two_types(seed):
    rng, costs = np.random.default_rng(seed), {}
    capex, droop_pu, share = 10 ** rng.uniform(4, 5.5), rng.uniform(0.02, 0.1), rng.uniform(0.5, 1)
    for choice in ("ac", "dc", "either"):
        net = site(link_capex=capex, dc_choice=choice, dc_frequency_support=True)
        pp.create_storage(net, 1, 0, inertia_h_s=4, droop_pu=droop_pu, **BATTERY)
        pp.create_sgen(net, 1, 0.3, dc=True, inertia_h_s=5, dc_link_s=0.1, deloading=0.1)
        pp.create_load(net, 1, 0.4, dc_share=share)
        plan = bought(net, F(2, 0.4, 0.3, hold_h=0))[1]
        assert plan.frequency.nadir_hz[0] == approx(0.4, rel=5e-3)
        costs[choice] = plan.annual_cost
    assert costs["either"] == approx(min(costs["ac"], costs["dc"]), rel=2e-3)


def test_the_column_belongs_to_a_feeders_first_line():
    net = site()
    net.line["dc_frequency_support"] = True
    with pytest.raises(mg.InputError, match=r"dc_frequency_support.*first line"):
        mg.run_plan(net)


def test_the_report_names_the_events_the_reserves_and_the_links(tmp_path):
    net = site(None, dc_choice="dc", dc_frequency_support=True)
    pp.create_sgen(net, 1, 0.9, controllable=True, dc=True)
    reserves = {"dc_link_s": 0.08, "deloading": 0.1}
    pp.create_sgen(net, 0, 0.1, name="<roof>", inertia_h_s=5, droop_pu=0.05, **reserves)
    mg.run_plan(net, require=[LINKS, F(2, 0.8, None)], **EXACT)
    mg.write_report(net, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    page = page[page.index("The worst event") :]
    cells = re.findall(r"<td[^>]*>(.*?)</td>", page.replace("\N{NO-BREAK SPACE}", " "))
    assert cells[:2] == ["converter for the feeder of line 0", "1"]
    assert "&lt;roof&gt;" in cells[4] and cells[5:9] == ["10.0 %", "0.08", "2.5", "0.00 %"]
    assert "lasts for 900 s" in page and "passes on the response" in page
