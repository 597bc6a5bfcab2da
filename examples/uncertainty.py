"""What reserve against forecast errors costs on Alderney, and how much risk it takes away."""

import pp_mgplan as mg

net, risks = mg.load_case("alderney"), {}
for name, require in {
    "no reserve": [],
    "chance constraints, 10 %": [mg.ChanceConstraints(0.1)],
    "chance constraints, 1 %": [mg.ChanceConstraints(0.01)],
}.items():
    plan = mg.run_plan(net, days=5, require=require)
    risks[name] = mg.evaluate(net, samples=300, seed=1)
    print(f"\n{name}\n{plan}\n{risks[name]}")
mg.plot_risk(risks).write_html("risk.html")
