"""The trend of examples/heat_and_emissions.py, on a small part of its case."""

from itertools import pairwise

from pandapower import toolbox

import pp_mgplan as mg

GAP = 1e-4


def on_one_bus():
    """Its loads and one site's candidates, without the network and the engines' commitment."""
    net = mg.load_case("alaska_chp")
    for table in ("line", "heat_pipe"):
        net[table] = net[table].iloc[:0]
    for table in ("gen", "sgen", "storage", "thermal_converter"):
        net[table] = net[table][net[table].bus == 1].copy()
    for table in ("load", "heat_load", "cooling_load"):
        net[table]["bus"] = 1
    toolbox.drop_buses(net, net.bus.index.drop(1))
    net.gen["min_load"] = 0.0
    return net


def test_more_weight_on_co2_gives_less_co2_at_a_higher_cost():
    net, weights = on_one_bus(), (0, 0.5, 0.9)
    plans = [mg.run_plan(net, days=3, require=[], gap=GAP, co2_weight=w) for w in weights]
    assert all(plan.verified for plan in plans)
    for lighter, heavier in pairwise(plans):
        assert heavier.co2_t <= lighter.co2_t * (1 + GAP)
        assert heavier.annual_cost >= lighter.annual_cost * (1 - GAP)
    assert plans[-1].co2_t < 0.9 * plans[0].co2_t
    assert plans[-1].annual_cost > 1.1 * plans[0].annual_cost
