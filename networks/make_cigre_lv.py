"""The CIGRE low-voltage benchmark, whose feeders sag below 0.95 pu as they are."""

import pandapower.networks as pn

import pp_mgplan as mg

import common


def make():
    net = pn.create_cigre_network_lv()
    net.name = "CIGRE LV: PV, batteries or cables against low voltage"
    bus = dict(zip(net.bus.name.str.removeprefix("Bus "), net.bus.index, strict=True))
    kinds = {"R": "homes", "I": "industry", "C": "business"}
    net.load["profile"] = net.load.name.str[5].map(kinds)
    profiles = common.table(
        homes=common.demand("h0_dyn"),
        industry=common.demand("g3"),
        business=common.demand("g0"),
        pv=common.weather(common.GREENSBORO, 30)["pv"],
        price=common.time_of_use(day=220, night=120),
    )
    mg.set_profiles(net, profiles)
    mg.set_tariff(net, price_per_mwh="price", export_price_per_mwh=50)
    roofs = [bus[name] for name in ("R15", "R18", "I2", "C12", "C20")]
    mg.create_candidate_sgens(net, roofs, profile="pv", max_size_mw=0.1, **common.PV)
    ends = [bus[name] for name in ("R15", "R18", "I2", "C12", "C17", "C20")]
    mg.create_candidate_storages(net, ends, max_size_mw=0.1, duration_h=2, **common.BATTERY)
    first = net.line.index[net.line.from_bus.isin([bus[name] for name in ("C1", "C2", "I1")])]
    mg.create_candidate_parallels(net, first, capex_per_km=120e3)
    mg.set_options(net, days=8)
    return net


if __name__ == "__main__":
    common.save(make(), __file__)
