"""Lotfi's 33-bus feeder, on which units and parallel lines are planned together."""

import numpy as np
import pandapower.networks as pn

import pp_mgplan as mg

import common

PEAK_MW = 2.7
# Table 4.3: the bus at its end as the thesis numbers them, its kW, and its cost a year.
PARALLELS = (
    (13, 500, 37749), (14, 450, 12534), (15, 300, 9118), (16, 250, 9595), (17, 250, 16573),
    (18, 100, 3765), (21, 210, 4423), (22, 110, 4010), (24, 1050, 48492), (25, 500, 23040),
    (31, 500, 25056),
)  # fmt: skip
GAS = ((17, 3, 50e3, 90), (21, 3, 50e3, 90), (32, 1, 70e3, 70), (24, 1, 70e3, 70))


def make():
    net = pn.case33bw()
    net.name = "33-bus feeder: units and lines together, over 20 years"
    net.poly_cost, net.line = net.poly_cost.iloc[:0], net.line[net.line.in_service].copy()
    net.bus[["min_vm_pu", "max_vm_pu"]] = [0.9, 1.1]
    net.bus["name"] = (net.bus.index + 1).astype(str)
    net.ext_grid[["min_p_mw", "max_p_mw"]] = np.nan
    net.line["max_i_ka"] = 0.4
    net.load[["p_mw", "q_mvar"]] *= PEAK_MW / net.load.p_mw.sum()
    net.load["profile"] = "demand"
    for bus, kw, annual in PARALLELS:
        (line,) = net.line.index[net.line.to_bus == bus - 1]
        net.line.loc[line, "max_i_ka"] = kw / 1e3 / np.sqrt(3) / 12.66
        mg.create_candidate_parallels(
            net, line, fixed_capex=common.YEARS_WORTH * annual, lifetime_years=20
        )
    common.lotfi_market(net)
    for number, (bus, *data) in enumerate(GAS):
        common.lotfi_gas(net, bus - 1, number + 1, *data)
    common.lotfi_others(net, [14], [14], [14], 0.95)
    mg.set_options(net, require=[mg.FirmCapacity(0.4)])
    return net


if __name__ == "__main__":
    common.save(make(), __file__)
