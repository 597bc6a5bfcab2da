"""Lotfi's campus of three feeders, each of which may be AC or DC."""

import pandapower as pp

import pp_mgplan as mg

import common

CABLE = "NA2XS2Y 1x240 RM/25 6/10 kV"
PEAK_MW, DC_SHARE = 8.5, 0.4
OF_DC_LOAD, OF_AC_LOAD = (0.39, 0.33, 0.28), (0.28, 0.33, 0.39)
# A year's cost for each MW: ours, as the thesis's table 2.4 is lost.
CONVERTERS = {"rectifier": 4000, "inverter": 6000, "link": 6000}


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
    for number, (size_mw, annual, price) in enumerate([(5, 50e3, 90)] * 2 + [(3, 70e3, 70)] * 2):
        common.lotfi_gas(net, sites[2], number + 1, size_mw, annual, price)
    common.lotfi_others(net, sites, sites, sites, 0.9)
    mg.set_options(net, require=[mg.FirmCapacity(0.5)])
    return net


if __name__ == "__main__":
    common.save(make(), __file__)
