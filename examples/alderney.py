"""The six candidate sets of Nakiganda's section 4.4.3, or those named, as in: alderney.py C2 C6

The sets with engines are also planned under a cap on CO2, beside table 4.3 of the thesis. It gives
only a range of 50 to 100 g/kWh, and no emission factor. We take 100 g/kWh and that of our diesel.

Our weather is poorer than the thesis's, so more must be built to meet the cap. To show that this is
the cause, each set is planned again with sun and wind scaled to the capacity factors of table 4.1.
networks/README.md explains the differences that remain.
"""

import copy
import sys

import pandas as pd
from scipy.optimize import brentq

import pp_mgplan as mg

SETS = {
    "C1": {"PV"},
    "C2": {"wind"},
    "C3": {"PV", "wind"},
    "C4": {"PV", "diesel"},
    "C5": {"wind", "diesel"},
    "C6": {"PV", "wind", "diesel"},
}  # and batteries in each
DAYS = {"best": 0.01, "nominal": 0.5, "worst": 0.99}
CAP_T_PER_MWH = 0.1
CAPACITY_FACTORS = {"pv": 0.1627, "wind": 0.5439}  # table 4.1
THESIS = {  # table 4.3: the builds, and pounds per MWh, without the cap and with it
    "C4": [("3 PV, 1 battery", 119), ("5 PV, 1 battery", 166)],
    "C5": [("1 wind", 63), ("3 wind, 1 battery", 89)],
    "C6": [("1 PV, 1 wind", 51), ("1 PV, 1 wind", 58)],
}


def plan_for(island, technologies, quantile, require=()):
    net = copy.deepcopy(island)
    net.sgen = net.sgen[net.sgen.type.isin(technologies)]
    net.gen["in_service"] = "diesel" in technologies
    plan = mg.run_plan(net, day_quantile=quantile, require=list(require))
    built = [net[et].type[k] for et, k in plan.builds[["et", "element"]].to_numpy()]
    kinds = [kind for kind in ("PV", "wind", "battery") if kind in built]
    return plan, ", ".join(f"{built.count(kind)} {kind}" for kind in kinds) or "nothing"


def scaled(output, capacity_factor):
    """The profile times one factor, cut off at full output, so that it has this mean."""
    factor = brentq(lambda k: (k * output).clip(upper=1).mean() - capacity_factor, 1, 100)
    return (factor * output).clip(upper=1)


island = mg.load_case("alderney")
island.gen["co2_t_per_mwh"] = mg.technology("diesel_500kw")["co2_t_per_mwh"]
richer = copy.deepcopy(island)
for profile, capacity_factor in CAPACITY_FACTORS.items():
    richer.mg_profile[profile] = scaled(island.mg_profile[profile], capacity_factor)

names, rows, plans = sys.argv[1:] or list(SETS), [], {}
for name in names:
    for days in DAYS if name == "C6" else ["nominal"]:
        plan, built = plans[name, days] = plan_for(island, SETS[name], DAYS[days])
        rows.append((name, days, built, round(plan.annual_cost)))
table = pd.DataFrame(rows, columns=["set", "days", "builds", "annual_cost"])
print(table.to_string(index=False))

rows, carbon_plans = [], {}
for name in (name for name in names if name in THESIS):
    for capped, published in zip((False, True), THESIS[name], strict=True):
        require = [mg.EmissionCap(t_per_mwh=CAP_T_PER_MWH)] * capped
        for weather, net in (("ours", island), ("scaled", richer)):
            if net is island and not capped:
                plan, built = plans[name, "nominal"]
            else:
                plan, built = plan_for(net, SETS[name], DAYS["nominal"], require)
            carbon_plans[name, capped, weather] = plan
            mwh = plan.emissions.served_mwh[0]
            figures = round(plan.annual_cost / mwh), round(1000 * plan.co2_t / mwh)
            rows.append((name, capped, weather, built, *figures))
        rows.append((name, capped, "thesis", *published, ""))
carbon = pd.DataFrame(rows, columns=["set", "cap", "weather", "builds", "per MWh", "g/kWh"])
if len(carbon):
    print(
        f"\nWithout and with the cap on CO2, on the nominal days\n{carbon.to_string(index=False)}"
    )
print(f"\nThe last of them:\n{plan}")
