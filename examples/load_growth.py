"""Build for today, accept the builds, and plan again for a fifth more load."""

import pp_mgplan as mg

net = mg.load_case("cigre_lv")
print(mg.run_plan(net, days=4))

mg.accept_builds(net)
net.load["scaling"] = 1.2
print(mg.run_plan(net, days=4, voll_per_mwh=5000))
