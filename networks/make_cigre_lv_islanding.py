"""The residential CIGRE LV feeder of Nakiganda's chapters 6 and 7."""

import math

import pandapower as pp

import pp_mgplan as mg

import common

MAIN = {"r_ohm_per_km": 0.278, "x_ohm_per_km": 0.167, "c_nf_per_km": 0, "max_i_ka": 0.6}
SPUR = {"r_ohm_per_km": 1.152, "x_ohm_per_km": 0.458, "c_nf_per_km": 0, "max_i_ka": 0.6}
SPURS = [(3, 11, 30), (4, 12, 35), (12, 13, 35), (13, 14, 35), (14, 15, 30), (6, 16, 30)]
SPURS += [(9, 17, 30), (10, 18, 30)]
LOADS = {1: (200, 0.95), 11: (15, 0.95), 15: (52, 0.95), 16: (210, 0.85), 17: (35, 0.95)}
LOADS[18] = (47, 0.95)


def feeder(name):
    net = pp.create_empty_network(name)
    places = {k: (k, 0) for k in range(1, 11)} | {11: (3, 1), 16: (6, 1), 17: (9, -1), 18: (10, 1)}
    places |= {k: (4, 11 - k) for k in range(12, 16)}
    for bus in range(1, 19):
        pp.create_bus(net, 0.4, str(bus), bus, geodata=places[bus])
    for bus in range(1, 10):
        pp.create_line_from_parameters(net, bus, bus + 1, 0.035, **MAIN)
    for start, end, metres in SPURS:
        pp.create_line_from_parameters(net, start, end, metres / 1e3, **SPUR)
    return net


def power(kva, factor):
    return kva * factor / 1e3, kva * math.sin(math.acos(factor)) / 1e3


def make():
    net = feeder("CIGRE LV feeder that survives islanding, frequency included")
    for bus in LOADS:
        price = 200e3 if bus in (15, 16) else 150e3
        pp.create_load(
            net, bus, *power(*LOADS[bus]), profile="demand",
            island_price_per_mwh=price, shed_whole=True,
            shiftable_share=0.5 * (bus == 1), shift_price_per_mwh=100.0 * (bus == 1),
        )  # fmt: skip
    pp.create_ext_grid(net, 1)
    common.thesis_units(net, 1, 15, 17, 11, 18)
    mg.create_candidate_parallels(net, [0, 1, 2, 3, 4, 9], fixed_capex=1e3, lifetime_years=1)
    mg.set_options(net, min_vm_pu=0.85, max_vm_pu=1.1)
    return net


if __name__ == "__main__":
    common.save(make(), __file__)
