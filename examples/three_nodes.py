"""The three-node case of Chalil Madathil's dissertation, section 4.3, beside its table 4.3.

Table 4.2 gives the loads, the wind forecast and two samples of its error. The costs are not
published, so ours are round figures from the totals of table 4.3. networks/README.md explains why
the second case differs. The last plan is ours: it takes the two samples as a measure of the error,
and plans for a risk.
"""

import numpy as np
import pandapower as pp
import pandas as pd
import pyomo.environ as pyo

import pp_mgplan as mg

LOAD_KW = {  # table 4.2; each load's kvar are 0.62 times its kW
    "632": [0.240, 1.432, 2.196, 0.266, 0.266],
    "645": [0.631, 0.614, 0.556, 0.560, 0.554],
    "646": [0.039, 0.037, 0.080, 0.139, 0.131],
}
KVAR_PER_KW = 0.62
FORECAST_KW = np.array([2.1, 1.9, 1.4, 1.3, 1.4])
ERRORS_KW = {
    "sample 1": np.array([-0.329068, 0.191877, -0.30071, -0.105758, 0.78937]),
    "sample 2": np.array([0.407678, 1.34538, 0.458721, 0.809635, 2.42087]),
}
WIND_KW = 15
STEPS_A_YEAR = 8760 / len(FORECAST_KW)  # the dissertation pays for the five steps only once
CASES = {  # table 4.3: the wind that blows, and what is built
    "1: no wind turbine": (None, "diesel"),
    "2: the forecast": (FORECAST_KW, "wind"),
    "3: sample 1": (FORECAST_KW + ERRORS_KW["sample 1"], "battery, diesel, wind"),
    "4: sample 2": (FORECAST_KW + ERRORS_KW["sample 2"], "battery, wind"),
}


def three_nodes(wind_kw):
    net = pp.create_empty_network("Nodes 632, 645 and 646 of the IEEE 13-node feeder", 60)
    bus = {name: pp.create_bus(net, 4.16, name) for name in LOAD_KW}
    for start, end, km in (("632", "645", 0.152), ("645", "646", 0.091)):
        pp.create_line_from_parameters(net, bus[start], bus[end], km, 0.696, 0.553, 0, 0.23)
    for name in LOAD_KW:
        pp.create_load(net, bus[name], 1e-3, 1e-3 * KVAR_PER_KW, profile=name)
    table = pd.DataFrame(LOAD_KW, pd.date_range("2025-01-01", periods=5, freq="h"))
    mg.set_profiles(net, table.assign(wind=(FORECAST_KW if wind_kw is None else wind_kw) / WIND_KW))

    once = {"lifetime_years": 1}
    mg.create_candidate_gens(
        net,
        bus["645"],
        size_mw=0.015,
        capex_per_mw=0,
        fixed_capex=20_000,
        cost_per_mwh=136_000 / STEPS_A_YEAR,
        type="diesel",
        **once,
    )
    mg.create_candidate_storages(
        net, bus["632"], max_size_mw=0.015, duration_h=1, capex_per_mw=3e5, type="battery", **once
    )
    if wind_kw is not None:
        mg.create_candidate_sgens(
            net,
            bus["646"],
            profile="wind",
            size_mw=WIND_KW / 1e3,
            capex_per_mw=0,
            fixed_capex=10_000,
            grid_forming=True,
            type="wind",
            **once,
        )
    mg.set_options(net, days=None, discount_rate=0, gap=1e-3)
    return net


def starts_empty(model):
    """The steps are cyclic, so a battery that ends empty also starts so."""
    model.block.empty = pyo.Constraint(expr=model.e_mwh(0, model.steps[-1]) <= 0)


def built(net, plan):
    return ", ".join(sorted(net[row.et].type[row.element] for row in plan.builds.itertuples()))


rows = {}
for name, (wind_kw, theirs) in CASES.items():
    net = three_nodes(wind_kw)
    plan = mg.run_plan(net, require=[mg.Constraints(starts_empty)])
    rows[name] = {"ours": built(net, plan), "cost": round(plan.annual_cost), "table 4.3": theirs}
table = pd.DataFrame(rows).T
print(table.to_string())

net = three_nodes(FORECAST_KW)
spread = np.sqrt(np.mean([(error / FORECAST_KW) ** 2 for error in ERRORS_KW.values()]))
mg.set_uncertainty(net, std={"wind": spread})
chances = mg.ChanceConstraints(0.05, epsilon_thermal=0.01, epsilon_p=0.1, epsilon_q=0.1)
print(f"\nWith a standard deviation of {spread:.0%} of the wind forecast:")
print(plan := mg.run_plan(net, require=[chances]))
print(risk := mg.evaluate(net, samples=10_000))
