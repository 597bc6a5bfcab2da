"""What `ieee13` builds as lines get more expensive, beside table 2 of Chalil Madathil et al.

Give other costs for a line as in: line_costs.py 10000 100000. To be quick, it plans one in twelve
of the case's 96 steps, with the peak among them.

Two lines, 671-692 and 692-675, secure node 675. Once they cost more than a unit at that node, the
paper and the plan both build the unit instead. They then differ in two ways:

- The paper drops one of its two D2 engines, and the case keeps both. The new unit has 100 kW at
  most, so it cannot back up the other engine at the case's peak of 240 kW. The paper's load is not
  published, but it must be much lower. Its table 3 pays 2,735 $ at 250 $/kW for the C2 units that
  carry nodes 611 and 675 alone. That is 11 kW, where the case has 74 kW.
- The paper builds the generator C2, and the case builds the battery C1, which is cheaper. By
  default, `N1` asks a battery to hold its output for 15 minutes. The paper repeats the battery's
  equations in each contingency, which we read as an outage for the whole day.

The second study tests these two causes: it has the lower load, and `hold_h=24`.

An engine that the paper has at node 650 may be at node 645 here. The two sites differ only in their
losses, by less than the gap.
"""

import sys
import warnings

import pandas as pd

import pp_mgplan as mg

# The paper's engines have no minimum load, so a reserve engine may run at no output.
warnings.filterwarnings("ignore", "Look again", mg.PlanWarning)

EVERY = 12
THREE_LINES = "611-646, 632-633, 633-634"
FIVE_LINES = f"{THREE_LINES}, 671-692, 692-675"
PAPER = {
    1_000: ("D2 at 650, D2 at 652", FIVE_LINES),
    10_000: ("D2 at 650, D2 at 652", FIVE_LINES),
    100_000: ("C2 at 675, D2 at 652", THREE_LINES),
    1_000_000: ("C2 at 675, D2 at 652", THREE_LINES),
}
STUDIES = {"the case": (1.0, mg.N1()), "low load, long outage": (11 / 74, mg.N1(hold_h=24))}


def plan_for(line_cost, scaling, n1):
    """The plan, and the units and lines that it builds."""
    net = mg.load_case("ieee13")
    net.line.loc[net.line.candidate, "fixed_capex"] = line_cost
    net.load["scaling"] = scaling
    first = net.mg_profile.demand.argmax() % EVERY
    net.mg_profile = net.mg_profile.iloc[first::EVERY].reset_index(drop=True)
    plan = mg.run_plan(net, require=[n1])
    built = [(et, net[et].loc[k]) for et, k in plan.builds[["et", "element"]].to_numpy()]
    units = [f"{row['name']} at {net.bus.name[row.bus]}" for et, row in built if et != "line"]
    lines = [row["name"] for et, row in built if et == "line"]
    return plan, ", ".join(sorted(units)), ", ".join(sorted(lines))


rows = []
for cost in map(int, sys.argv[1:] or PAPER):
    if cost in PAPER:
        rows.append((cost, "the paper", *PAPER[cost], True))
    for study, settings in STUDIES.items():
        plan, units, lines = plan_for(cost, *settings)
        rows.append((cost, study, units, lines, plan.secure))
table = pd.DataFrame(rows, columns=["line_cost", "study", "units", "lines", "secure"])
print(f"{table.to_string(index=False)}\n\nThe last of them:\n{plan}")
