"""Lotfi's campus of three feeders, each of which may be AC or DC."""

import numpy as np
import pandapower as pp

import pp_mgplan as mg

import common

CABLE = "NA2XS2Y 1x240 RM/25 6/10 kV"
PEAK_MW, DC_SHARE = 8.5, 0.4
OF_DC_LOAD, OF_AC_LOAD = (0.39, 0.33, 0.28), (0.28, 0.33, 0.39)
# A year's cost for each MW: ours, as the thesis's table 2.4 is lost.
CONVERTERS = {"rectifier": 4000, "inverter": 6000, "link": 6000}
# Tables 2.1 and 3.1: a year's cost for each MW, and the MW and the price of each step.
PEAKING = 50e3, (2, 1.5, 1.5), (85, 95, 105)
BASE_LOAD = 70e3, (1, 1, 1), (65, 70, 75)
# The grid fails for one hour in each month, and any load may then be shed at its VOLL.
ISLANDING = mg.Islanding(hours=1, outages_per_year=12, price_per_mwh=10_000)


def stepped_curve(steps_mw, prices):
    """The efficiency curve that makes these prices from the first. It scales with the size."""
    output, cost = np.cumsum(steps_mw), np.cumsum(np.multiply(steps_mw, prices))
    points = zip(output / output[-1], prices[0] * output / cost, strict=True)
    return " ".join(f"{share:.9g}:{efficiency:.9g}" for share, efficiency in points)


def make():
    net = pp.create_empty_network("Campus: AC, DC or hybrid feeders, over 20 years")
    busbar = pp.create_bus(net, 10, name="busbar", geodata=(0, 0))
    pp.create_ext_grid(net, busbar)
    heads, sites = [], []
    for k, (dc, ac) in enumerate(zip(OF_DC_LOAD, OF_AC_LOAD, strict=True)):
        near = pp.create_bus(net, 10, name=f"feeder {k + 1}", geodata=(1, 1 - k))
        far = pp.create_bus(net, 10, name=f"end {k + 1}", geodata=(2, 1 - k))
        heads.append(
            pp.create_line(net, busbar, near, 0.4, CABLE, name=f"feeder {k + 1}", parallel=2)
        )
        pp.create_line(net, near, far, 0.4, CABLE)
        sites.append(near)
        ac_mw, dc_mw = PEAK_MW * (1 - DC_SHARE) * ac, PEAK_MW * DC_SHARE * dc
        for bus in (near, far):
            pp.create_load(
                net, bus, ac_mw / 2, ac_mw / 8, name="ac", profile="demand", dc_share=0.0
            )
            pp.create_load(net, bus, dc_mw / 2, name="dc", profile="demand", dc_share=1.0)
    common.lotfi_market(net)
    capex = {kind: common.YEARS_WORTH * annual for kind, annual in CONVERTERS.items()}
    mg.set_converters(
        net, capex_per_mw=capex, efficiency={"rectifier": 0.7, "inverter": 0.7, "link": 0.98}
    )
    mg.create_candidate_dc_feeders(net, heads, dc_vn_kv=15)
    for number, (annual, steps_mw, prices) in enumerate([PEAKING] * 2 + [BASE_LOAD] * 2, 1):
        curve = stepped_curve(steps_mw, prices)
        common.lotfi_gas(
            net, sites[2], number, sum(steps_mw), annual, prices[0], efficiency_curve=curve
        )
    common.lotfi_others(net, sites, sites, sites, 0.9)
    mg.set_options(net, require=[mg.FirmCapacity(0.5), ISLANDING])
    return net


if __name__ == "__main__":
    common.save(make(), __file__)
