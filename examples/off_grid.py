"""Size an engine, PV and a battery for a small island, from an empty net."""

import numpy as np
import pandapower as pp
import pandas as pd

import pp_mgplan as mg

net = pp.create_empty_network()
plant, village = pp.create_buses(net, 2, vn_kv=0.4)
pp.create_line(net, plant, village, length_km=0.3, std_type="NAYY 4x150 SE")
pp.create_load(net, village, p_mw=0.06, q_mvar=0.015, profile="demand")

hours = pd.date_range("2025-06-01", periods=24, freq="h")
angle = 2 * np.pi * np.arange(24) / 24
day = {"demand": 0.7 + 0.3 * np.cos(angle - 5), "sun": 0.8 * np.maximum(-np.cos(angle), 0)}
mg.set_profiles(net, pd.DataFrame(day, index=hours))

mg.create_candidate_gens(
    net, plant, count=2, size_mw=0.04, capex_per_mw=6e5, cost_per_mwh=320, min_load=0.3
)
mg.create_candidate_sgens(net, plant, profile="sun", max_size_mw=0.3, capex_per_mw=1.8e6)
mg.create_candidate_storages(
    net, plant, max_size_mw=0.1, max_size_mwh=0.5, capex_per_mw=9e5, capex_per_mwh=4.5e5
)

plan = mg.run_plan(net, days=None)
print(plan)
print(plan.dispatch.pivot(index="step", columns=["et", "element"], values="p_mw").round(3))
