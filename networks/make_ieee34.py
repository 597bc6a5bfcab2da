"""Nakiganda's balanced IEEE 34-bus feeder with three PV units, on a mean day."""

import numpy as np
import pandapower as pp

import pp_mgplan as mg

import common

# Table A.2: from, to, ohm, ohm, microsiemens.
LINES = """
1 2 0.653208 0.651986 2.60687   2 3 0.438004 0.437185 1.748017
3 4 8.160034 8.144774 32.56567   4 5 3.077323 1.632921 4.6444
4 6 9.4943 9.476544 37.89055   6 7 7.527081 7.513004 30.03963
7 8 0.003655 0.002673 0.009698   26 9 0.906655 0.481099 1.368354
26 10 3.732057 2.729429 9.901941   9 11 25.52948 13.54672 38.52996
11 12 7.285049 3.865669 10.99484   10 13 1.606528 0.852473 2.424627
10 14 0.307045 0.224556 0.814655   14 15 7.471425 5.464205 19.82328
15 16 0.190075 0.139011 0.50431   27 17 1.791095 1.309912 4.752156
27 18 23.56038 50.59282 0   31 19 0.73837 0.540005 1.959052
31 20 0.102348 0.074852 0.271552   32 21 0.314355 0.229903 0.834052
32 22 0.102348 0.074852 0.271552   20 23 0.493465 0.360894 1.309267
23 24 1.330528 0.973078 3.530173   24 25 0.193731 0.141684 0.514009
8 26 0.113314 0.082872 0.300647   29 27 0.003655 0.002673 0.009698
16 28 12.36974 6.563759 18.66882   16 29 13.46246 9.845728 35.71875
17 30 0.858936 0.455778 1.296335   17 31 2.131038 1.558528 5.654095
19 32 0.979619 0.716442 2.599138   22 33 1.768834 1.308147 4.01658
18 34 2.673595 2.668595 10.66998
"""
# Table A.3: kW and kvar by node.
LOADS = {
    3: (30, 15), 5: (16, 8), 10: (5, 2), 11: (34, 17), 12: (135, 70), 13: (40, 20),
    14: (4, 2), 15: (17, 8), 17: (7, 3), 19: (36, 24), 21: (27, 16), 23: (144, 110),
    24: (25, 12), 25: (43, 27), 28: (4, 2), 30: (2, 1), 31: (4, 2), 32: (30, 15),
    33: (28, 14), 34: (150, 75),
}  # fmt: skip


def make():
    net = pp.create_empty_network(
        "IEEE 34-bus feeder, balanced: flow models against the AC optimum"
    )
    for node in range(1, 35):
        pp.create_bus(net, 24.9, index=node, name=str(node), min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 1)
    for start, end, r, x, b in np.reshape(LINES.split(), (-1, 5)).astype(float):
        farads = 1e3 * b / (2 * np.pi * net.f_hz)
        pp.create_line_from_parameters(net, int(start), int(end), 1, r, x, farads, 0.1)
    for node, (kw, kvar) in LOADS.items():
        pp.create_load(net, node, kw / 1e3, kvar / 1e3, profile="demand")
    limits = {"max_p_mw": 0.25, "min_q_mvar": -0.08, "max_q_mvar": 0.08, "controllable": True}
    for node in (12, 25, 34):
        pp.create_sgen(net, node, 0.25, type="PV", profile="pv", **limits)
    year = common.table(
        demand=common.demand("h0_dyn"), pv=common.weather(common.GREENSBORO, 30)["pv"]
    )
    day = year.groupby(year.index.hour).mean().set_axis(year.index[:24])
    mg.set_profiles(net, (day / day.max()).round(4))
    mg.set_tariff(net, price_per_mwh=100, export_price_per_mwh=50)
    mg.set_options(net, days=None)
    return net


if __name__ == "__main__":
    common.save(make(), __file__)
