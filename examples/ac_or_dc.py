"""Lotfi's choice between AC and DC for a whole microgrid (chapter 2): ac_or_dc.py [DAYS]

The thesis is AC up to a DC share of 0.8, and DC from 0.9. networks/README.md explains the
differences.
"""

import copy
import sys

import pandas as pd

import pp_mgplan as mg

campus = mg.load_case("campus_hybrid")
mg.set_options(campus, days=int(sys.argv[1]) if sys.argv[1:] else 3, gap=0.002)
# In chapter 2, each gas unit has one price (table 2.1).
campus.gen["efficiency_curve"], campus.gen["cost_per_mwh"] = None, [90.0, 90.0, 70.0, 70.0]
heads = campus.line.index[campus.line.dc_vn_kv.notna()]

# The case's three feeders, all of one type. Each has a link of 98 %.
grouped = copy.deepcopy(campus)
grouped.line.loc[heads, "dc_group"] = "campus"

# The thesis's common bus. Its one link is no better than a rectifier, as in equation (2.7).
common = copy.deepcopy(campus)
for table in ("load", "gen", "sgen", "storage"):
    common[table]["bus"] = common.line.to_bus[heads[-1]]
common.line.loc[heads[:-1], "dc_choice"] = "ac"
common.power_converter["efficiency"] = 0.7

rows = []
for name, net, shares in (("three feeders", grouped, (0.6, 0.8)), ("one bus", common, (0.9, 1.0))):
    for share in shares:
        net.load["dc_share"] = share
        plan = mg.run_plan(net)
        thesis = "dc" if share >= 0.9 else "ac"
        rows.append((name, share, plan.feeders.type.iloc[-1], thesis, round(plan.annual_cost)))
choices = pd.DataFrame(rows, columns=["layout", "dc_share", "ours", "thesis", "annual_cost"])
print(plan, choices.to_string(index=False), sep="\n\n")
