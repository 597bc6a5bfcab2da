"""The three cases of Mashayekh et al. beside its table III: heat_and_emissions.py [DAYS GAP]

On its 36 day types this takes about four minutes. networks/README.md explains the differences.
"""

import sys

import pandas as pd

import pp_mgplan as mg

CASES = {
    "I, cost": {"require": []},
    "II, N-1": {},
    "III, N-1 and CO2": {"co2_weight": 0.5},
}
PAPER = [
    ("1 x 5", 0, 0, 9_096_000, 16_104),
    ("3 x 1", 0, 2.9, 9_932_000, 16_650),
    ("2 x 1 + 1 x 5", 4.3, 8.2, 11_816_000, 14_329),
]

rough, rows = dict(zip(("days", "gap"), map(float, sys.argv[1:]), strict=False)), {}
for (case, options), published in zip(CASES.items(), PAPER, strict=True):
    net = mg.load_case("alaska_chp")
    plan = mg.run_plan(net, **rough, **options)
    gens, pv, batteries = (plan.builds[plan.builds.et == et] for et in ("gen", "sgen", "storage"))
    engines = " + ".join(f"{n} x {mw:g}" for mw, n in gens.groupby("size_mw").size().items())
    sizes = engines, pv.size_mw.sum(), batteries.size_mwh.sum()
    rows[case, "ours"] = (*sizes, round(plan.annual_cost), round(plan.co2_t), 100 * plan.gap)
    rows[case, "paper"] = (*published, None)

columns = ["engines, MW", "PV, MW", "battery, MWh", "cost", "CO2, t", "gap, %"]
table = pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(rows), columns)
print(table.round(1).to_string(na_rep=""), plan, sep="\n\n")

print("\nThe linear model's voltage against AC power flow in case III (the paper: under 0.6 %)")
errors = net.res_mg_bus.set_index("bus").filter(like="linear_error")
print(errors.round(3).to_string())
