"""The CIGRE medium-voltage benchmark, whose long feeder sags to 0.92 pu at full load."""

import numpy as np
import pandapower.networks as pn

import pp_mgplan as mg

import common


def make():
    net = pn.create_cigre_network_mv()
    net.name = "CIGRE MV: engines, PV and storage on a weak feeder"
    net.load["profile"] = np.where(net.load.name.str.contains("CI"), "business", "homes")
    profiles = common.table(
        homes=common.demand("h0_dyn"),
        business=common.demand("g0"),
        pv=common.weather(common.GREENSBORO, 30)["pv"],
        price=common.time_of_use(day=160, night=90),
    )
    mg.set_profiles(net, profiles)
    mg.set_tariff(net, price_per_mwh="price", export_price_per_mwh=40)
    mg.create_candidate_gens(
        net, [5, 10], count=2, size_mw=1.0, **common.DIESEL, **common.engine(1.0, 3.0)
    )
    mg.create_candidate_sgens(net, [3, 7, 10, 13], profile="pv", max_size_mw=4, **common.PV)
    mg.create_candidate_storages(net, 5, max_size_mw=3, max_size_mwh=12, **common.BATTERY)
    mg.create_candidate_parallels(net, [0, 1], capex_per_km=200e3)
    mg.set_options(net, days=12)
    return net


if __name__ == "__main__":
    common.save(make(), __file__)
