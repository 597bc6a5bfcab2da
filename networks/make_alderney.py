"""The island of Alderney, of Nakiganda's section 4.4, with all the candidates of her case C6."""

import math

import pandapower as pp

import pp_mgplan as mg

import common

# By mm2: ohm, ohm and microsiemens a km, from table A.1; and kA, which are ours.
CABLES = {
    16: (1.47, 0.141, 56.55, 0.09),
    25: (0.87, 0.107, 113.1, 0.12),
    70: (0.342, 0.11, 90.79, 0.22),
}
LINES = """W0 W1 25 630, W0 W6 70 630, W6 W11 16 572, W1 W2 70 1832, W2 W3 70 1105, W3 W4 70 485,
W4 W5 70 534, W6 W7 70 527, W7 W8 70 100, W8 W9 16 205, W9 W10 16 225, E0 E1 16 480, E1 E2 25 210,
E0 E9 70 1000, E9 E10 70 475, E10 E11 70 400, E4 E6 70 260, E6 E7 70 246, E7 E8 70 1095"""
MISSING = "E2 E3 70 400, E3 E4 70 400, E4 E5 70 400"
PLACES = {f"W{k}": (-1 - k, 1) for k in range(1, 6)} | {f"W{k}": (4 - k, -1) for k in range(6, 11)}
PLACES |= {f"E{k}": (1 + k, 1) for k in range(1, 6)} | {f"E{k}": (k - 1, 2) for k in range(6, 9)}
PLACES |= {f"E{k}": (k - 7, -1) for k in range(9, 12)} | {"W11": (-2, -2)}
PEAK_MW = 1.252


def make():
    net = pp.create_empty_network("Alderney: wind, sun and batteries beside the old engines")
    station = pp.create_bus(net, 0.415, "Power station", geodata=(0, 0))
    places = {"W0": (-1, 0), "E0": (1, 0)} | PLACES
    bus = {name: pp.create_bus(net, 11, name, geodata=place) for name, place in places.items()}
    for side in ("W0", "E0"):
        pp.create_transformer_from_parameters(net, bus[side], station, 2.5, 11, 0.415, 1, 6, 0, 0)
    for start, end, size, metres in map(str.split, f"{LINES}, {MISSING}".split(",")):
        r, x, b, ka = CABLES[int(size)]
        nf = round(b * 1e3 / (100 * math.pi), 1)
        pp.create_line_from_parameters(net, bus[start], bus[end], int(metres) / 1e3, r, x, nf, ka)
    each = PEAK_MW / len(PLACES)
    pp.create_loads(net, [bus[name] for name in PLACES], each, 0.33 * each, profile="demand")
    pp.create_gens(net, [station] * 8, 0.0, max_p_mw=0.45, cost_per_mwh=196.2, type="diesel")
    offer = {"count": 10, "size_mw": 1.8, "lifetime_years": 30}
    mg.create_candidate_sgens(net, bus["E0"], profile="pv", capex_per_mw=0.84e6, type="PV", **offer)
    mg.create_candidate_sgens(
        net, bus["W0"], profile="wind", capex_per_mw=1.21e6, type="wind", **offer
    )
    offer |= {"lifetime_years": 15, "duration_h": 4, "type": "battery"}
    mg.create_candidate_storages(net, station, capex_per_mw=0.98e6, **offer)
    weather = common.weather(common.SAND_POINT, 45)
    mg.set_profiles(net, common.table(demand=common.demand("h0_dyn"), **weather))
    mg.set_uncertainty(net, std={"demand": 0.04, "pv": "estimate", "wind": 0.15})
    mg.set_options(net, days=7, discount_rate=0.053, voll_per_mwh=1962)
    return net


if __name__ == "__main__":
    common.save(make(), __file__)
