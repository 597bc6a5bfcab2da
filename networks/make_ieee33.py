"""Baran and Wu's 33-bus feeder, held to 0.95 pu where it reaches 0.913 as published."""

import pandapower.networks as pn

import pp_mgplan as mg

import common

AMPACITY_KA = 0.4


def make():
    net = pn.case33bw()
    net.name = "33-bus feeder: siting generation or closing ties against losses and low voltage"
    net.poly_cost = net.poly_cost.iloc[:0]
    net.bus[["min_vm_pu", "max_vm_pu"]] = [0.95, 1.05]
    net.line["max_i_ka"] = AMPACITY_KA
    net.load["profile"] = "homes"
    pv = common.weather(common.GREENSBORO, 30)["pv"]
    mg.set_profiles(net, common.table(homes=common.demand("h0_dyn"), pv=pv))
    mg.set_tariff(net, price_per_mwh=150, export_price_per_mwh=40, max_export_mw=2)
    mg.create_candidate_gens(
        net, [13, 17, 29, 32], size_mw=0.5, **common.DIESEL, **common.engine(0.5, 3.0)
    )
    mg.create_candidate_sgens(net, [7, 13, 24, 29], profile="pv", max_size_mw=1.5, **common.PV)
    mg.create_candidate_storages(net, [17, 32], max_size_mw=1, duration_h=2, **common.BATTERY)
    # The five ties of the benchmark, as lines yet to be built.
    net.line["candidate"] = ~net.line.in_service
    net.line.loc[net.line.candidate, "fixed_capex"] = 300e3
    mg.set_options(net, days=8)
    return net


if __name__ == "__main__":
    common.save(make(), __file__)
