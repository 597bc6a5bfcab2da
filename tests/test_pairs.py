"""Every pair of features gives a verified plan that shows both, or the refusal that the docs list."""

import copy
import re
from functools import cache
from itertools import combinations, product
from pathlib import Path

import pyomo.environ as pyo
import pytest

import pp_mgplan as mg
from pp_mgplan.net.inputs.schema import OPTIONS
from pp_mgplan.requirements.catalogue import _STORABLE

from helpers import feeder, profiles

PAGE = (Path(__file__).parent.parent / "docs" / "combining.md").read_text(encoding="utf-8")
KINDS, REFUSED = (
    [
        [re.findall(r"`(\w+)`", cell) for cell in row.split("|")[1:3]]
        for row in table.split("\n")[2:]
    ]
    for table in PAGE.split("\n\n")[2:4]
)
CHOICES = {own.name: own.limits.split("|") for own in OPTIONS if own.name in ("flow", "method")}


@cache
def site():
    """Left alone it builds nothing, so each requirement leaves a mark."""
    net = feeder(1, 0.2)
    profiles(net, demand=[1, 0.6], sun=[0, 0.8])
    net.load["profile"] = "demand"
    mg.set_tariff(net, price_per_mwh=100, co2_t_per_mwh=0.5)
    engine = {"inertia_h_s": 5, "droop_pu": 0.01, "turbine_time_s": 0, "co2_t_per_mwh": 0.5}
    mg.create_candidate_gens(net, 1, max_size_mw=9, capex_per_mw=1e5, cost_per_mwh=150, **engine)
    mg.create_candidate_sgens(net, 1, profile="sun", max_size_mw=2, capex_per_mw=9e6)
    mg.set_uncertainty(net, std={"demand": 0.05})
    return net


def size(plan, et):
    return plan.builds.size_mw[plan.builds.et == et].sum()


def some_pv(model):
    model.block.least = pyo.Constraint(expr=model.size_mw("sgen", 0) >= 0.1)


def heat(net):
    mg.create_heat_load(net, 1, p_mw=0.3)
    mg.create_candidate_thermal_converters(
        net, 1, "heat_pump", max_size_mw=1, cop=3, capex_per_mw=1e5
    )


def boilers(net):
    """The new one saves enough to repay whatever else is built."""
    mg.create_heat_load(net, 0, p_mw=0.5)
    mg.create_thermal_converter(net, 0, "boiler", size_mw=0.5, cost_per_mwh=900, renewable=True)
    offer = {"size_mw": 0.5, "capex_per_mw": 1e4, "cost_per_mwh": 50, "renewable": True}
    mg.create_candidate_thermal_converters(net, 0, "boiler", **offer)
    mg.create_heat_pipe(net, 0, 1, length_km=1, size_mw=1)
    mg.create_thermal_converter(net, 1, "boiler", size_mw=0.5, cost_per_mwh=990, renewable=True)


def dc(net):
    mg.set_converters(net, capex_per_mw=1e4, efficiency=0.98)
    mg.create_candidate_dc_feeders(net, [0], dc_vn_kv=30)


YEARS = [mg.Scenario("low", 0.5), mg.Scenario("high", 0.5, load=1.1)]
# How each is asked for, and how a plan shows that it holds.
FEATURES = {
    "N1": (mg.N1(), lambda p: "ext_grid" in set(p.contingencies.et) and size(p, "gen") > 0.99),
    "Islanding": (mg.Islanding(), lambda p: p.islanding.all_load_h.min() >= 1 < size(p, "gen") + 0.01),
    "ThermalN1": (mg.ThermalN1(2), lambda p: "Critical load is served for 2 h" in str(p)),
    "FirmCapacity": (mg.FirmCapacity(0.5), lambda p: size(p, "gen") > 0.499),
    "FrequencyLimits": (mg.FrequencyLimits(), lambda p: p.frequency.steady_hz.max() <= 0.2 < size(p, "gen")),
    "RideThrough": (mg.RideThrough(duration_s=1, fault_s=0.02, open_after_s=0), lambda p: p.ride_through.steady_hz.max() <= 0.2 < size(p, "gen")),
    "Stochastic": (mg.Stochastic(YEARS), lambda p: p.scenarios.annual_cost.is_monotonic_increasing and len(p.scenarios) == 2),
    "ChanceConstraints": (mg.ChanceConstraints(), lambda p: p.participation.p_share.sum() >= 1.99),
    "DistributionallyRobust": (mg.DistributionallyRobust(1), lambda p: p.rules.p_mw.sum() > 0),
    "Robust": (mg.Robust(1), lambda p: p.worst_case.extra_cost.sum() > 0),
    "EmissionCap": (mg.EmissionCap(3300), lambda p: p.emissions.co2_t.max() <= 3301 and size(p, "sgen") > 0.1),
    "RenewableShare": (mg.RenewableShare(0.1), lambda p: p.emissions.renewable_share.min() > 0.0999),
    "PaybackLimit": (mg.PaybackLimit(5), lambda p: 0 < p.builds.capex.sum() < 5 * 850 * 0.5 * 8760),
    "Constraints": (mg.Constraints(some_pv), lambda p: size(p, "sgen") > 0.0999),
    **{name: ({"flow": name}, lambda p, cone=name != "copperplate": ("residual_mva" in p.steps) == cone) for name in CHOICES["flow"] if name != "lindistflow"},
    **{name: ({"method": name}, lambda p: p.gap < 1) for name in CHOICES["method"][1:]},
    "heat": (heat, lambda p: size(p, "thermal_converter") > 0.299),
    "dc": (dc, lambda p: len(p.feeders) and p.builds.et.isin(["inverter"]).any() == (size(p, "sgen") > 0)),
    "horizon_years": ({"horizon_years": 2, "load_growth": 0.05}, lambda p: p.steps.year.nunique() == 2),
}  # fmt: skip
PAIRS = [
    pair
    for pair in combinations(FEATURES, 2)
    if not any(set(pair) <= set(choices) for choices in CHOICES.values())
]


def test_the_page_lists_every_feature():
    assert [name for _, names in KINDS for name in names] == list(FEATURES)
    assert set(_STORABLE) < set(FEATURES) and mg.run_plan(copy.deepcopy(site())).builds.empty


def asked_for(names):
    """The site and run_plan's options, with these features."""
    net, options = copy.deepcopy(site()), {"require": [], "days": None}
    if {"ThermalN1", "PaybackLimit"} & set(names):
        boilers(net)
    for asked, _ in map(FEATURES.get, names):
        if isinstance(asked, dict):
            options |= asked
        elif callable(asked):
            asked(net)
        else:
            options["require"].append(asked)
    return net, options


@pytest.mark.parametrize("pair", PAIRS, ids="+".join)
def test_a_pair(pair):
    net, options = asked_for(pair)
    if any({*pair} == {*own} for row in REFUSED for own in product(*row)):
        with pytest.raises(mg.InputError) as error:
            mg.run_plan(net, **options)
        assert all(name.lower() in str(error.value).lower() for name in pair)
        return
    plan = mg.run_plan(net, **options)
    assert plan.secure
    for name in pair:
        assert FEATURES[name][1](plan), name
