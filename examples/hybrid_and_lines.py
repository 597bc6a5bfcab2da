"""Lotfi's trends in feeder types, firm capacity and lines: hybrid_and_lines.py [DAYS]

networks/README.md explains the differences.
"""

import sys

import pp_mgplan as mg

days = {"days": int(sys.argv[1])} if sys.argv[1:] else {}
campus = mg.load_case("campus_hybrid")
mg.set_options(campus, **days)
print(mg.run_plan(campus))

print("\nFeeder types by the DC share of the load")
shares = [0.3, 0.5, 0.7, 0.9]  # the case has 0.4
factors = {
    "load[dc].p_mw": [share / 0.4 for share in shares],
    "load[ac].p_mw+load[ac].q_mvar": [(1 - share) / 0.6 for share in shares],
}
thesis = ["ac ac ac", "ac ac ac", "dc dc ac", "dc dc dc"]
islanded, types = (
    mg.sweep(campus, scale=factors, grid=False, **rules)
    .filter(regex="^feeder_|annual_cost")
    .assign(thesis=thesis)
    .set_axis(shares)
    for rules in ({}, {"require": [mg.FirmCapacity(0.5)]})
)
print(islanded.round().to_string())
print("\nThe same without the islanded hours")
print(types.round().to_string())

print("\nDispatchable capacity by the critical share alone, without the islanded hours")
critical = [0.8, 0.9, 1.0]
firm = mg.sweep(campus, {"require": [[mg.FirmCapacity(share)] for share in critical]})
firm = firm[["built_gas_mw"]].assign(thesis=[6.8, 7.65, 8.5]).set_axis(critical)
print(firm.round(2).to_string())

print("\nLines on the 33-bus feeder (the thesis: none, some from +60 % load or +40 % price)")
feeder = mg.load_case("ieee33_coplanning")
factors = {"load.scaling": [1, 1.8, 1], "profile.price": [1, 1, 1.8]}
options = {"scale": factors, "grid": False, "voll_per_mwh": 10_000, "gap": 0.002, **days}
lines = mg.sweep(feeder, **options).filter(regex="factor|annual_cost|gap|built_line_km")
feeder.line = feeder.line[feeder.line.candidate.ne(True)]
lines["without lines"] = mg.sweep(feeder, **options).annual_cost
print(lines.round(3).to_string(index=False))
