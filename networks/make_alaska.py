"""The 19-node Alaskan microgrid of Chalil Madathil et al., section 4.2. See README.md."""

import numpy as np
import pandapower as pp
import pandas as pd

import pp_mgplan as mg

import common

KV, PEAK_MW = 4.16, 3.0
KINDS = {  # ohm and kVA, and the lines of that kind
    "A": (0, 0.05, 10000, [(1, 2), (1, 4), (5, 6)]),
    "B": (0.392922, 0.923131, 3422.5, [(2, 3)]),
    "C": (0.157169, 0.369252, 3422.5, [(4, 5)]),
    "D": (0.002855, 0.005211, 3782.8, [(4, 7), (7, 8)]),
    "E": (0.019646, 0.046157, 3422.5, [(8, 9)]),
    "F": (0.039292, 0.092313, 3422.5, [(9, 10)]),
    "G": (0.314338, 0.738505, 3422.5, [(4, 11), (4, 12)]),
    "H": (0.102160, 0.240014, 3422.5, [(12, 13)]),
    "I": (0.248685, 0.204053, 1585.2, [(4, 14)]),
    "J": (0.373028, 0.306079, 1585.2, [(14, 15)]),
    "K": (0.062171, 0.051013, 1585.2, [(15, 16)]),
    "L": (0.497370, 0.408106, 1585.2, [(16, 17), (17, 18)]),
    "M": (1.243425, 1.020265, 1585.2, [(18, 19)]),
    "N": (1.0, 1.0, 3782.8, []),
}
SHARES = {3: 4, 6: 12, 7: 10, 8: 16, 9: 12, 10: 14, 11: 6, 12: 5, 13: 5, 14: 5, 15: 3, 16: 3}
SHARES |= {17: 2, 18: 2, 19: 1}  # per cent of the load


def network(name):
    net = pp.create_empty_network(name, 60)
    pp.create_buses(net, 19, KV, index=range(1, 20), name=[str(k) for k in range(1, 20)])
    for kind, (r, x, kva, lines) in KINDS.items():
        ka = kva / 1e3 / np.sqrt(3) / KV
        data = {"r_ohm_per_km": r, "x_ohm_per_km": x, "c_nf_per_km": 0, "max_i_ka": ka}
        pp.create_std_type(net, data, kind)
        for start, end in lines:
            pp.create_line(net, start, end, 1.0, kind, f"{start}-{end}")
    for bus, percent in SHARES.items():
        p_mw = PEAK_MW * percent / 100
        pp.create_load(net, bus, p_mw, 0.25 * p_mw, profile="demand")
    return net


def make():
    net = network("19-node Alaskan microgrid, N-1 secure")
    times = pd.date_range("2025-01-15", periods=96, freq="15min")
    mg.set_profiles(net, pd.DataFrame({"demand": common.quarter_hours("g0")}, times))

    for bus in (1, 1, 1, 1, 3):
        unit = pp.create_gen(
            net, bus, 0.0, name="D1", max_p_mw=0.2, min_q_mvar=-0.2, max_q_mvar=0.2
        )
        common.paper_cost(net, unit, (50, 25, 6))
    for bus in (6, 8, 10, 14, 18):
        offer = {"size_mw": 1.5, "fixed_capex": 500e3, "capex_per_mw": 0, "name": "D2"}
        common.paper_gen(net, bus, (60, 20, 5), 1.5, **offer)
    price = {"fixed_capex": 1000, "lifetime_years": 1}
    mg.create_candidate_parallels(net, net.line.index, **price)
    mg.create_candidate_lines(net, [1, 1, 3], [19, 16, 6], length_km=1.0, std_type="N", **price)
    mg.set_options(net, days=None, discount_rate=0, require=[mg.N1()])
    return net


if __name__ == "__main__":
    common.save(make(), __file__)
