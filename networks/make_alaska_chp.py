"""The multi-energy microgrid of Mashayekh et al., section V. See README.md."""

from pathlib import Path

import make_alaska
import numpy as np
import pandas as pd
import pvlib
from demandlib import bdew

import pp_mgplan as mg

import common

SITES = [1, 8, 18]
FUEL = {"cost_per_mwh": 120, "co2_t_per_mwh": 0.25, "fuel_l_per_mwh": 93}  # for each MWh of diesel
ENGINES = {1: (0.368, 3.0e6, 5), 5: (0.416, 2.0e6, 1)}  # by MW: efficiency, capex, and how many
RECOVERED = 0.65  # of the fuel's energy that does not become electricity
HEAT_MW = {8: 1.5, 11: 2.0, 12: 1.0, 18: 0.5}
COOLING_MW = {8: 0.3}
PIPES = [(1, 11, 0.8, 4.0), (11, 12, 0.6, 1.5), (11, 8, 1.0, 2.0)]  # km and MW


def day_types(year):
    """Each month's mean weekday and weekend day, and one peak day: each hour's harshest."""
    times = year.index
    typical = year.groupby([times.month, times.weekday >= 5, times.hour]).transform("mean")
    alike = year.groupby([times.month, times.hour])
    harshest = alike.transform("max").assign(pv=alike["pv"].transform("min"))
    peak = (times.weekday == 2) & (times.day > 7) & (times.day <= 14)  # the second Wednesday
    return typical.where(pd.Series(~peak, times), harshest, axis=0)


def profiles():
    file = Path(pvlib.__file__).parent / "data" / common.SAND_POINT
    air = pvlib.iotools.read_tmy3(file, map_variables=True)[0]["temp_air"].to_numpy()
    times = pd.date_range(f"{common.YEAR}-01-01", periods=8760, freq="h")
    homes = {"shlp_type": "MFH", "building_class": 1, "wind_class": 1, "annual_heat_demand": 1}
    heat = bdew.HeatBuilding(times, temperature=pd.Series(air, times), **homes).get_bdew_profile()
    year = common.table(
        demand=0.5 * common.demand("g3")
        + 0.3 * common.demand("h0_dyn")
        + 0.2 * common.demand("g0"),
        heat=heat.to_numpy() / heat.max(),
        cooling=np.interp(air, [0, air.max()], [0.4, 1]),  # mostly refrigeration
        pv=common.weather(common.SAND_POINT, 45)["pv"],
    )
    year["demand"] /= year["demand"].max()
    return day_types(year).round(4)


def make():
    net = make_alaska.network("19-node Alaskan microgrid with heat and cooling")
    mg.set_profiles(net, profiles())
    for bus, p_mw in HEAT_MW.items():
        mg.create_heat_load(net, bus, p_mw, profile="heat")
    for bus, p_mw in COOLING_MW.items():
        mg.create_cooling_load(net, bus, p_mw, profile="cooling")
    for start, end, km, size_mw in PIPES:
        mg.create_heat_pipe(net, start, end, length_km=km, size_mw=size_mw, loss_per_km=0.03)
    for size_mw, (efficiency, capex, count) in ENGINES.items():
        mg.create_candidate_gens(
            net, SITES, count=count, size_mw=size_mw, capex_per_mw=capex, min_load=0.2,
            heat_per_mwh=round(RECOVERED * (1 / efficiency - 1), 3), type="diesel",
            **{name: round(value / efficiency, 4) for name, value in FUEL.items()},
        )  # fmt: skip
    mg.create_candidate_sgens(
        net, SITES, profile="pv", max_size_mw=8, fixed_capex=40e3, capex_per_mw=4e6,
        lifetime_years=25, type="PV",
    )  # fmt: skip
    mg.create_candidate_storages(
        net, SITES, max_size_mw=5, duration_h=2, fixed_capex=75e3, capex_per_mw=0,
        capex_per_mwh=5e5, lifetime_years=10, min_soc=0.2, type="battery",
    )  # fmt: skip
    boiler = {"max_size_mw": 6, "fixed_capex": 4500, "capex_per_mw": 30e3, "efficiency": 0.85}
    mg.create_candidate_thermal_converters(net, SITES, "boiler", **boiler, **FUEL)
    chiller = {"max_size_mw": 1, "fixed_capex": 2300, "capex_per_mw": 230e3, "cop": 4.5}
    mg.create_candidate_thermal_converters(net, SITES, "electric_chiller", cos_phi=0.95, **chiller)
    mg.set_options(net, days="day_types", require=[mg.N1(branches=False)])
    return net


if __name__ == "__main__":
    common.save(make(), __file__)
