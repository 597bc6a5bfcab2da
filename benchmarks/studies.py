"""The benchmark studies, all made from the shipped profiles."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks as pn

import pp_mgplan as mg

PV = {"capex_per_mw": 9e5, "lifetime_years": 25}
BATTERY = {"capex_per_mw": 2e5, "capex_per_mwh": 2.5e5, "lifetime_years": 15}


def _with_profiles(net, steps=None):
    table = mg.load_case("village").mg_profile.rename(columns={"homes": "demand"})
    mg.set_profiles(net, table[["time", "demand", "pv", "wind"]].iloc[:steps])
    net.load["profile"] = "demand"
    return net


def one_bus(steps=None):
    net = pp.create_empty_network()
    pp.create_load(net, pp.create_bus(net, 10), 1.0)
    _with_profiles(net, steps)
    mg.create_candidate_gens(net, 0, max_size_mw=5, capex_per_mw=6e5, cost_per_mwh=340)
    mg.create_candidate_sgens(net, 0, profile="pv", max_size_mw=10, capex_per_mw=1.4e6)
    mg.create_candidate_sgens(net, 0, profile="wind", max_size_mw=10, capex_per_mw=3e6)
    mg.create_candidate_storages(net, 0, max_size_mw=5, duration_h=4, **BATTERY)
    return net


def schedule():
    """A campus that has all it needs: two engines, wind, PV, a battery, and an hourly price."""
    net = pp.create_empty_network()
    pp.create_load(net, pp.create_bus(net, 10), 8.5)
    table = _with_profiles(net).mg_profile
    mg.set_profiles(net, table.assign(price=30 + 90 * table.demand * (1 - 0.4 * table.wind)))
    pp.create_ext_grid(net, 0)
    mg.set_tariff(net, price_per_mwh="price", export_price_per_mwh="price", max_import_mw=6)
    pp.create_gens(net, [0, 0], 0.0, max_p_mw=[2, 3], cost_per_mwh=[70, 90])
    pp.create_sgens(net, [0, 0], 2, profile=["pv", "wind"], controllable=True)
    pp.create_storage(net, 0, 0, 6, max_p_mw=1, min_p_mw=-1, controllable=True)
    mg.set_uncertainty(net, interval={"demand": 0.1, "pv": 0.2, "wind": 0.2, "price": 0.1})
    return net


def scenarios(count=20):
    """Alderney under five winds, two loads and two prices of fuel."""
    net = mg.load_case("alderney")
    table = net.mg_profile
    winds = {f"wind{k}": np.roll(table.wind, 24 * 9 * k) * (1 - 0.04 * k) for k in range(5)}
    mg.set_profiles(net, table.assign(**winds))
    years = [
        mg.Scenario(
            str(k), 1 / count, profiles={"wind": f"wind{k % 5}"},
            load=1 + 0.3 * (k // 5 % 2), fuel_price=1 + 0.5 * (k // 10),
        )
        for k in range(count)
    ]  # fmt: skip
    mg.set_options(net, require=[mg.Stochastic(years)])
    return net


def _offer(net, buses, size_mw, engine):
    """Half of the sites get PV, three tenths an engine and a fifth a battery."""
    for k, bus in enumerate(buses):
        if k % 10 < 5:
            mg.create_candidate_sgens(net, bus, profile="pv", max_size_mw=2 * size_mw, **PV)
        elif k % 10 < 8:
            size = {engine: size_mw}
            mg.create_candidate_gens(net, bus, capex_per_mw=8e5, cost_per_mwh=170, **size)
        else:
            mg.create_candidate_storages(net, bus, max_size_mw=size_mw, duration_h=4, **BATTERY)
    table = net.mg_profile
    hour = np.arange(len(table)) % 24
    mg.set_profiles(net, table.assign(price=np.where((hour >= 7) & (hour < 22), 190, 90)))
    mg.set_tariff(net, price_per_mwh="price", export_price_per_mwh=40)
    return net


def cigre_mv(steps=None):
    net = _with_profiles(pn.create_cigre_network_mv(), steps)
    return _offer(net, [3, 7, 9, 11, 13, 1, 5, 12, 10, 14], 2.0, "max_size_mw")


def _spread(net, sites):
    return net.load.bus.iloc[np.linspace(0, len(net.load) - 1, sites).astype(int)].tolist()


def oberrhein():
    net = _with_profiles(pn.mv_oberrhein())
    net.sgen["scaling"], net.sgen["profile"] = 1.0, "pv"
    return _offer(net, _spread(net, 20), 2.0, "size_mw")


def schutterwald():
    net = _with_profiles(pn.lv_schutterwald())
    mg.set_options(net, min_vm_pu=0.89, max_vm_pu=1.1)  # the 30 sites cannot lift all to 0.9
    return _offer(net, _spread(net, 30), 0.03, "size_mw")


def feeders(buses):
    """Ten feeders with the same load and the same ten sites, cut into more or fewer pieces."""
    net, each = pp.create_empty_network(), buses // 10
    pp.create_buses(net, buses + 1, 20)
    pp.create_ext_grid(net, 0, 1.02)
    ends = np.arange(1, buses + 1)
    starts = np.where((ends - 1) % each == 0, 0, ends - 1)
    pp.create_lines(net, starts, ends, 25 / each, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_loads(net, ends, 4 / each, 1 / each)
    return _offer(_with_profiles(net), ends[each - 1 :: each].tolist(), 2.0, "size_mw")


def first_steps(case, count):
    """A shipped case, cut to the steps from its peak on."""
    net = copy.deepcopy(mg.load_case(case))
    first = min(int(net.mg_profile.demand.idxmax()), len(net.mg_profile) - count)
    mg.set_profiles(net, net.mg_profile.iloc[first : first + count])
    return net
