"""Islanding and frequency limits, beside the results of Nakiganda's thesis (tables 6.4 and 7.1).

Its load and sun are unpublished, so only trends can agree. The thesis lets PV support the frequency
from its DC link, at night too. `dc_link_s` states that, but the engine SG2 still wins here. Our
load peaks on a winter evening, far above what SG1 and a tolerable import can supply. A capacitor
supplies no energy, so without SG2 there is no plan. In the thesis, PV covers the peaks.

To show what a tighter limit buys, mv30 gets two batteries of our own.
"""

import pp_mgplan as mg

ISLAND = mg.Islanding(hours=1)
# The thesis takes the whole response from the capacitor. Over 30 s, 7.2 s of energy carry PV2's
# droop of 5 % at the nadir limit: 0.6 Hz / 50 Hz / 0.05 * 30 s. PV1 needs less.
DC_LINK_S, DELIVERY_H = 7.2, 30 / 3600


def with_dc_links(engine=True):
    net = mg.load_case("cigre_lv_islanding")
    net.sgen["dc_link_s"] = DC_LINK_S * (net.sgen.converter_control != "grid_feeding")
    if not engine:
        net.gen = net.gen[net.gen.name != "SG2"]
    return net


def with_batteries():
    net = mg.load_case("mv30")
    offer = {"max_size_mw": 20, "duration_h": 0.5, "capex_per_mw": 1.2e5, "lifetime_years": 1}
    mg.create_candidate_storages(net, 1, name="inertia", inertia_h_s=60, **offer)
    mg.create_candidate_storages(net, 1, name="droop", droop_pu=0.004, **offer)
    return net


def run(title, require, thesis, net=None):
    net = net or mg.load_case("cigre_lv_islanding")
    plan = mg.run_plan(net, require=require)
    units = plan.builds[plan.builds.et != "line"]
    sizes = {net[et].name[k]: mw for et, k, mw in units[["et", "element", "size_mw"]].to_numpy()}
    built = ", ".join(f"{name} {mw:.2f} MW" for name, mw in sizes.items()) or "no unit"
    print(f"{title:<26}{plan.annual_cost:>10,.0f}  {built:<46}{thesis}")
    return plan, sizes


def limits(rocof=2, steady=0.2, **more):
    return [ISLAND, mg.FrequencyLimits(rocof, 0.6, steady, **more)]


print(f"{'':<26}{'cost':>10}  {'builds':<46}the thesis")
plain, _ = run("no islanding", [], "56,394: nothing")
static, _ = run("static islanding", [ISLAND], "223,390: PV3")
cuts, _ = run("frequency, by cuts", limits(), "242,740: PV1, PV3")
tight, _ = run("frequency, by tightening", limits(method="tightening"), "244,780: PV2, PV3")
linked, _ = run(
    "frequency, with DC links", limits(hold_h=DELIVERY_H), "242,740: PV1, PV3", with_dc_links()
)
try:
    run("  and without SG2", limits(hold_h=DELIVERY_H), "", with_dc_links(engine=False))
except mg.InfeasibleError as error:
    print(f"  and without SG2, no plan: {error.violations[0].text}")
_, usual = run("mv30 with batteries", limits(), "", with_batteries())
_, stiff = run("  and RoCoF 0.5 Hz/s", limits(rocof=0.5), "more inertia", with_batteries())
_, firm = run("  and steady 0.1 Hz", limits(steady=0.1), "more droop", with_batteries())
print(cuts)
