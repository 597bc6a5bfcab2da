"""The CIGRE LV feeder without a grid, of Nakiganda's section 5.4."""

import pandapower as pp
from make_cigre_lv_islanding import feeder, power

import pp_mgplan as mg

import common

LOADS = {11: 15, 15: 52, 16: 55, 17: 35, 18: 47}
SITES, SIZE = [11, 17, 18], 0.55


def make():
    net = feeder("Off-grid CIGRE LV feeder, planned for uncertain load and sun")
    for bus, kva in LOADS.items():
        pp.create_load(net, bus, *power(kva, 0.95), profile="demand")
    engine = {"cost_per_mwh": 150, "type": "diesel"}
    pp.create_gen(net, 1, 0.0, max_p_mw=SIZE, name="SG", **engine)
    offer = {"size_mw": SIZE, "lifetime_years": 30}
    mg.create_candidate_sgens(net, SITES, profile="pv", capex_per_mw=0.84e6, type="PV", **offer)
    mg.create_candidate_gens(net, SITES, capex_per_mw=0.54e6, **offer, **engine)
    mg.create_candidate_storages(
        net,
        SITES,
        size_mw=SIZE,
        duration_h=4,
        capex_per_mw=0.98e6,
        lifetime_years=15,
        type="battery",
    )
    pv = common.weather(common.GREENSBORO, 30)["pv"]
    mg.set_profiles(net, common.table(demand=common.demand("h0_dyn"), pv=pv))
    mg.set_uncertainty(net, interval={"demand": 0.3, "pv": 0.3}, per_element=["demand", "pv"])
    mg.set_options(
        net, days=4, discount_rate=0.053, voll_per_mwh=1500, min_vm_pu=0.9, max_vm_pu=1.1
    )
    mg.set_options(net, require=[mg.DistributionallyRobust(4)])
    return net


if __name__ == "__main__":
    common.save(make(), __file__)
