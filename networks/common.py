"""Profiles and costs that the cases share. README.md gives their sources."""

import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pvlib
from demandlib import bdew

import pp_mgplan as mg

SAND_POINT, GREENSBORO = "703165TY.csv", "723170TYA.CSV"
YEAR = 2025

PV = {"capex_per_mw": 1.79e6, "om_per_mw_year": 18e3, "lifetime_years": 25, "type": "PV"}
WIND = {"capex_per_mw": 3.137e6, "om_per_mw_year": 36e3, "lifetime_years": 25, "type": "wind"}
BATTERY = {
    "capex_per_mw": 0.91e6,
    "capex_per_mwh": 0.455e6,
    "lifetime_years": 15,
    "min_soc": 0.2,
    "type": "battery",
}
DIESEL = {"capex_per_mw": 0.5e6, "om_per_mw_year": 20e3, "type": "diesel"}
YEARS_WORTH = (1 - 1.1**-20) / 0.1  # the capital that 1 a year repays
GALLONS_PER_MWH = 76
CO2_T_PER_L = 2.697e-3


def engine(size_mw, fuel_per_gallon, wear=1.0):
    """Running costs of a diesel set that burns 15 % of its full-load fuel when idle."""
    full_load = GALLONS_PER_MWH * fuel_per_gallon * wear
    litres = GALLONS_PER_MWH * 3.7854 * wear
    return {
        "cost_per_mwh": round(0.85 * full_load, 2),
        "no_load_cost_per_h": round(0.15 * full_load * size_mw, 2),
        "min_load": 0.3,
        "fuel_l_per_mwh": round(0.85 * litres, 1),
        "no_load_fuel_l_per_h": round(0.15 * litres * size_mw, 2),
        "co2_t_per_mwh": round(0.85 * litres * CO2_T_PER_L, 4),
    }


@cache
def demand(kind):
    """A BDEW standard load profile, hourly, with a peak of 1."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        series = bdew.ElecSlp(YEAR).get_profiles(kind)[kind].resample("h").mean().to_numpy()
    return series / series.max()


def quarter_hours(kind):
    """The 15th of January of a BDEW standard load profile, with a peak of 1."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        day = bdew.ElecSlp(YEAR).get_profiles(kind)[kind][f"{YEAR}-01-15"].to_numpy()
    return (day / day.max()).round(4)


def paper_cost(net, gen, running):
    """A cost a P^2 + b P + c for each of 96 steps, with P in MW, spread over the year's hours."""
    a, b, c = (value * 96 / 8760 for value in running)
    pp.create_poly_cost(net, gen, "gen", b, cp0_eur=c, cp2_eur_per_mw2=a)


def paper_gen(net, bus, running, q_mvar, **offer):
    limits = {"min_q_mvar": -q_mvar, "max_q_mvar": q_mvar}
    (gen,) = mg.create_candidate_gens(net, bus, cost_per_mwh=0, lifetime_years=1, **limits, **offer)
    net.gen.loc[gen, "cost_per_mwh"] = np.nan
    paper_cost(net, gen, running)


@cache
def weather(file, tilt):
    """The available shares of PV and of a wind turbine, from one of pvlib's TMY3 years."""
    found = mg.profiles_from_weather(Path(pvlib.__file__).parent / "data" / file, tilt_deg=tilt)
    return {name: found[name].to_numpy() for name in found}


def thesis_units(net, existing, engines, virtual, droop, feeding, scale=1):
    """The units of Nakiganda's table 6.1 at these buses, `scale` times as large and as dear."""
    machine = {"inertia_h_s": 7, "damping_pu": 0.9}
    governor = {"droop_pu": 0.03, "turbine_fraction": 0.35, "turbine_time_s": 8}
    engine = {"cost_per_mwh": 60, "type": "engine", **machine, **governor}
    size = 0.28 * scale
    limits = {"max_p_mw": size, "min_q_mvar": -0.75 * size, "max_q_mvar": 0.75 * size}
    pp.create_gen(net, existing, 0.0, name="SG1", **limits, **engine)
    offer = {"size_mw": 0.35 * scale, "lifetime_years": 1}
    mg.create_candidate_gens(net, engines, capex_per_mw=40e3 / 0.35, name="SG2", **offer, **engine)
    offer |= {"profile": "pv", "min_q_mvar": -0.15 * scale, "max_q_mvar": 0.15 * scale}
    for name, buses, annual, control, more in (
        ("PV1", virtual, 70e3, "virtual_synchronous", machine),
        ("PV2", droop, 65e3, "droop", {"droop_pu": 0.05}),
        ("PV3", feeding, 60e3, "grid_feeding", {}),
    ):
        mg.create_candidate_sgens(
            net, buses, capex_per_mw=annual / 0.35, converter_control=control, name=name,
            type="PV", **offer, **more,
        )  # fmt: skip
    pv = weather(GREENSBORO, 30)["pv"]
    mg.set_profiles(net, table(demand=demand("h0_dyn"), pv=pv))
    mg.set_tariff(net, price_per_mwh=30, export_price_per_mwh=15)
    limits = mg.FrequencyLimits(rocof_hz_per_s=2, nadir_hz=0.6, steady_hz=0.2)
    mg.set_options(net, days=4, discount_rate=0, require=[mg.Islanding(hours=1), limits])


def lotfi_market(net):
    """A price that follows the load and the season, both ways, for 20 years at 10 %."""
    load, sky = demand("g3") + demand("g0"), weather(GREENSBORO, 30)
    load, summer = load / load.max(), -np.cos(2 * np.pi * (np.arange(8760) / 8760 - 0.04))
    price = (25 + 95 * load**2) * (1 + 0.2 * summer)
    wind = weather(SAND_POINT, 30)["wind"]
    mg.set_profiles(net, table(demand=load, pv=sky["pv"], wind=wind, price=price))
    mg.set_tariff(
        net, price_per_mwh="price", export_price_per_mwh="price", max_import_mw=10, max_export_mw=10
    )
    mg.set_options(net, days=12, horizon_years=20, discount_rate=0.1)


def lotfi_gas(net, bus, number, size_mw, annual, price, **more):
    offer = {"capex_per_mw": YEARS_WORTH * annual, "lifetime_years": 20, "type": "gas", **more}
    mg.create_candidate_gens(
        net, bus, max_size_mw=size_mw, cost_per_mwh=price, name=f"gas {number}", **offer
    )


def lotfi_others(net, wind, solar, storage, efficiency):
    """Each stands at one of its buses at most."""

    def offer(kind, buses, annual):
        group = kind if len(buses) > 1 else None
        return {
            "capex_per_mw": YEARS_WORTH * annual,
            "lifetime_years": 20,
            "type": kind,
            "exclusive_group": group,
        }

    mg.create_candidate_sgens(
        net, wind, profile="wind", max_size_mw=2, **offer("wind", wind, 132e3)
    )
    mg.create_candidate_sgens(net, solar, profile="pv", max_size_mw=2, **offer("PV", solar, 133e3))
    mg.create_candidate_storages(
        net, storage, max_size_mw=1, max_size_mwh=6, capex_per_mwh=YEARS_WORTH * 30e3,
        charge_efficiency=1, discharge_efficiency=efficiency, **offer("battery", storage, 60e3),
    )  # fmt: skip


def table(**columns):
    index = pd.date_range(f"{YEAR}-01-01", periods=8760, freq="h")
    return pd.DataFrame(columns, index=index).round(4)


def time_of_use(day, night):
    hour = np.arange(8760) % 24
    return np.where((hour >= 7) & (hour < 22), day, night)


def save(net, script):
    """As NAME.json beside the script make_NAME.py."""
    path = Path(script)
    pp.to_json(net, str(path.with_name(path.stem.removeprefix("make_") + ".json")))
