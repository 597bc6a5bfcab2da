"""The six candidate sets of Nakiganda's section 4.4.3, or those named, as in: alderney.py C2 C6"""

import copy
import sys

import pandas as pd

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


def plan_for(island, technologies, quantile):
    net = copy.deepcopy(island)
    net.sgen = net.sgen[net.sgen.type.isin(technologies)]
    net.gen["in_service"] = "diesel" in technologies
    plan = mg.run_plan(net, day_quantile=quantile)
    built = pd.Series([net[et].type[k] for et, k in plan.builds[["et", "element"]].to_numpy()])
    return plan, ", ".join(
        f"{count} {kind}" for kind, count in built.value_counts().items()
    ) or "nothing"


island, rows = mg.load_case("alderney"), []
for name in sys.argv[1:] or SETS:
    for days in DAYS if name == "C6" else ["nominal"]:
        plan, built = plan_for(island, SETS[name], DAYS[days])
        rows.append((name, days, built, round(plan.annual_cost)))
table = pd.DataFrame(rows, columns=["set", "days", "builds", "annual_cost"])
print(f"{table.to_string(index=False)}\n\nThe last of them:\n{plan}")
