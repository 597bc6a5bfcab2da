"""pandapower's own nets with candidates added, checked by plain runpp."""

import pandapower as pp
import pandapower.networks as pn
import pytest

import pp_mgplan as mg

from helpers import audit, year

pytestmark = pytest.mark.filterwarnings("ignore::pp_mgplan.PlanWarning")

NETS = {
    "cigre_lv": pn.create_cigre_network_lv,
    "cigre_mv": lambda: pn.create_cigre_network_mv("all"),
    "cigre_hv": pn.create_cigre_network_hv,
    "case33bw": pn.case33bw,
    "case14": pn.case14,
    "case30": pn.case30,
    "oberrhein": pn.mv_oberrhein,
    "multivoltage": pn.example_multivoltage,
}


def study(name):
    net = NETS[name]()
    mg.set_profiles(net, year(1).iloc[1::3])
    net.load["profile"] = "demand"
    mg.set_tariff(net, price_per_mwh=140, export_price_per_mwh=40)
    return net


@pytest.mark.parametrize("name", NETS)
def test_every_step_meets_every_limit(name):
    net = study(name)
    pp.runpp(net, numba=False)
    load = net.load.groupby("bus").p_mw.sum()
    weakest = net.res_bus.vm_pu[load.index].sort_values().index
    for bus in {*weakest[:4], *weakest[:: max(len(weakest) // 5, 1)], *load.nlargest(3).index}:
        size = load[bus] + load.median() / 2
        mg.create_candidate_gens(
            net, bus, count=2, size_mw=size, capex_per_mw=8e5, cost_per_mwh=220
        )
        mg.create_candidate_sgens(net, bus, profile="pv", max_size_mw=2 * size, capex_per_mw=7e5)
    mg.create_candidate_storages(net, weakest[0], max_size_mw=size, duration_h=3, capex_per_mw=9e5)
    mg.create_candidate_parallels(
        net, net.res_line.loading_percent.nlargest(2).index, capex_per_km=1e5
    )
    plan = mg.run_plan(net)
    audit(net, plan)
    pp.runpp(net, numba=False)


@pytest.mark.parametrize(
    ("name", "kinds"),
    [
        ("cigre_lv", {"voltage"}),
        ("cigre_mv", {"voltage"}),
        ("multivoltage", {"voltage", "loading"}),
    ],
)
def test_without_candidates_the_cause_is_what_runpp_shows(name, kinds):
    net = study(name)
    with pytest.raises(mg.InfeasibleError) as caught:
        mg.run_plan(net)
    assert {found.kind for found in caught.value.violations} == kinds
    pp.runpp(net, numba=False)
    worst = max((v for v in caught.value.violations if v.kind == "voltage"), key=lambda v: v.amount)
    assert net.res_bus.vm_pu[worst.element] == pytest.approx(net.res_bus.vm_pu.min(), abs=1e-4)
