"""ThermalN1, against hand arithmetic, an enumeration of designs, and pandapower's runpp."""

from itertools import product

import numpy as np
import pandapower as pp
import pytest
from pytest import approx
from scipy.optimize import brentq

import pp_mgplan as mg

from helpers import EXACT, NASTY, YEAR, feeder, gen, line, one_bus

METHODS = ["auto", "extensive"]


def boiler(net, size_mw, bus=0, cost_per_mwh=50):
    return mg.create_thermal_converter(
        net, bus, "boiler", size_mw=size_mw, cost_per_mwh=cost_per_mwh
    )


def offer_boiler(net, bus=0):
    """It is too expensive to run, so its size is what the worst outage lacks."""
    offer = {"max_size_mw": 9, "capex_per_mw": 1e4, "cost_per_mwh": 900}
    return mg.create_candidate_thermal_converters(net, bus, "boiler", **offer)[0]


def heated(heat=(1,), demand=1.0, price=100):
    net = one_bus(np.broadcast_to(demand, len(heat)), price=price, heat=heat)
    mg.create_heat_load(net, 0, 1, profile="heat")
    return net


def backup_mw(net, hours=2, method="auto", **more):
    plan = mg.run_plan(net, require=[mg.ThermalN1(hours, **more)], method=method, **EXACT)
    assert plan.secure
    return plan.builds.query("et == 'thermal_converter'").size_mw.sum()


@pytest.mark.parametrize("method", METHODS)
def test_the_largest_boiler_is_backed_up(method):
    net = heated([1, 3, 2])
    boiler(net, 2.5), boiler(net, 1), offer_boiler(net)
    assert backup_mw(net, method=method) == approx(3 - 1, abs=1e-5)
    rows = net.res_mg_thermal_outage
    assert rows.element.tolist() == [0, 1, 2] and not rows.shed_mwh.any()
    assert backup_mw(net, exclude=[("thermal_converter", 0)]) == approx(3 - 2.5, abs=1e-5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("hours", "mwh"), [(1, 3), (1.5, 4), (2, 5), (6, 13)])
def test_a_tank_counts_for_what_it_holds(hours, mwh, method):
    """The worst outage begins at the peak, and runs on through the cyclic day."""
    net = heated([1, 3, 2, 2])
    boiler(net, 3)
    mg.create_candidate_thermal_storages(
        net, 0, max_size_mwh=50, capex_per_mwh=1e3, discharge_efficiency=0.8
    )
    plan = mg.run_plan(net, require=[mg.ThermalN1(hours)], method=method, **EXACT)
    assert plan.secure and plan.builds.size_mwh.tolist() == approx([mwh / 0.8], abs=1e-4)


def test_a_tank_loses_heat_while_it_waits():
    net = heated()
    boiler(net, 3)
    mg.create_candidate_thermal_storages(
        net, 0, max_size_mwh=50, capex_per_mwh=1e3, self_discharge_per_h=0.1, min_soc=0.2
    )
    size = mg.run_plan(net, require=[mg.ThermalN1(2)], **EXACT).builds.size_mwh[0]
    assert (size * 0.9 - 1) * 0.9 - 1 == approx(0.2 * size, abs=1e-4)


def test_a_pipe_fails_and_loses_heat():
    net = feeder()
    mg.create_heat_load(net, 1, 0.9)
    boiler(net, 2), boiler(net, 2), offer_boiler(net, 1)
    mg.create_heat_pipe(net, 0, 1, length_km=1, size_mw=2, loss_per_km=0.1)
    mg.create_heat_pipe(net, 0, 1, length_km=2, size_mw=0.5, loss_per_km=0.1)
    assert backup_mw(net) == approx(0.9 - 0.5 * 0.8, abs=1e-5)
    assert backup_mw(net, exclude=[("heat_pipe", 0)]) == 0


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("export_mw", "backup"), [(None, 1.5), (0.2, 1.2), (5, 0)])
def test_an_engine_gives_heat_only_if_its_electricity_is_used(export_mw, backup, method):
    net = heated([3], price=None if export_mw is None else 100)
    if export_mw:
        net.ext_grid["min_p_mw"] = -export_mw
    gen(net, 4, 200, heat_per_mwh=1.5), boiler(net, 3), offer_boiler(net)
    assert backup_mw(net, method=method) == approx(backup, abs=1e-4)


def test_a_pipe_cannot_waste_heat_to_load_an_engine():
    """The electric boiler could take the engine's power, but nothing needs its heat."""
    net = feeder(1, price=None, r=1e-3, x=1e-3)
    pp.create_bus(net, 20), line(net, 1, 2)
    mg.create_heat_load(net, 0, 3)
    gen(net, 4, 200, heat_per_mwh=1.5), boiler(net, 3), offer_boiler(net)
    mg.create_thermal_converter(net, 1, "electric_boiler", size_mw=5)
    mg.create_heat_pipe(net, 1, 2, length_km=1, size_mw=9, loss_per_km=0.2)
    assert backup_mw(net) == approx(1.5, abs=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_of_identical_engines_one_fails(method):
    net = heated([2.5], demand=2.5, price=None)
    for _ in range(3):
        gen(net, 1, 100, heat_per_mwh=1, min_load=0.1)
    offer_boiler(net)
    assert backup_mw(net, method=method) == approx(0.5, abs=1e-4)
    assert net.res_mg_thermal_outage.query("et == 'gen'").element.tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    ("start_h", "min_down_h", "mwh"), [(0, 0, 0), (0.25, 0, 0.25), (0.25, 1.5, 1.5)]
)
def test_a_tank_bridges_the_start_of_an_engine(start_h, min_down_h, mwh):
    """The minimum load lets only one of the two engines run."""
    net = heated([1, 1, 1], price=None)
    for _ in range(2):
        gen(net, 1.5, 100, heat_per_mwh=1.2, min_load=0.6, min_down_h=min_down_h)
    mg.create_candidate_thermal_storages(net, 0, max_size_mwh=9, capex_per_mwh=1e4)
    plan = mg.run_plan(net, require=[mg.ThermalN1(3, start_h=start_h)], **EXACT)
    assert plan.secure and plan.builds.size_mwh.sum() == approx(mwh, abs=1e-4)


def test_an_engine_that_is_not_dispatched_fails_too():
    net = heated([2])
    pp.create_sgen(net, 0, 0.5, heat_per_mwh=3)
    boiler(net, 0.6), offer_boiler(net)
    assert backup_mw(net) == approx(2 - 0.6, abs=1e-4)
    assert backup_mw(net, exclude=[("sgen", 0)]) == approx(2 - 1.5, abs=1e-4)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("voll_per_mwh", [None, 5000])
def test_a_heat_pump_gets_only_what_the_electric_load_leaves(voll_per_mwh, method):
    net = heated([1.5], price=None)
    net.load["voll_per_mwh"] = voll_per_mwh
    gen(net, 1.2, 100), boiler(net, 2), offer_boiler(net)
    mg.create_thermal_converter(net, 0, "heat_pump", size_mw=2, cop=3)
    assert backup_mw(net, method=method) == approx(1.5 - 3 * 0.2, abs=1e-4)


@pytest.mark.parametrize(("second_mw", "backup"), [(1.1, 1.2), (0.9, 1.5)])
def test_a_heat_pump_depends_on_an_engine_without_heat(second_mw, backup):
    net = heated([1.5], price=None)
    gen(net, 2, 100), gen(net, second_mw, 110), offer_boiler(net)
    mg.create_thermal_converter(net, 0, "heat_pump", size_mw=2, cop=3)
    assert backup_mw(net, exclude=[("thermal_converter", 1)]) == approx(backup, abs=1e-4)


def test_an_electric_boiler_gets_what_runpp_lets_the_line_carry():
    net = feeder(1, 0.2, r=8, x=4)

    def margin(p_mw):
        net.load["p_mw"] = 1 + p_mw
        pp.runpp(net, numba=False)
        return net.res_bus.vm_pu[1] - 0.95

    most = brentq(margin, 0, 3, xtol=1e-6)
    net.load["p_mw"] = 1.0
    mg.create_heat_load(net, 1, 2)
    boiler(net, 2, 1), offer_boiler(net, 1)
    mg.create_thermal_converter(net, 1, "electric_boiler", size_mw=2, cos_phi=1)
    assert 0.5 < most < 1.5 and backup_mw(net) == approx(2 - most, abs=5e-3)


def test_cooling_from_an_absorption_chiller_needs_heat():
    net = one_bus(price=100)
    mg.create_cooling_load(net, 0, 0.7)
    mg.create_thermal_converter(net, 0, "electric_chiller", size_mw=1, cop=4)
    mg.create_thermal_converter(net, 0, "absorption_chiller", size_mw=1, cop=0.7)
    offer_boiler(net)
    assert backup_mw(net) == approx(1, abs=1e-4)


def test_a_load_is_critical_if_it_is_marked_or_has_no_price():
    net = one_bus(price=100)
    mg.create_heat_load(net, 0, 1)
    mg.create_heat_load(net, 0, 2, voll_per_mwh=1e4, critical=True)
    mg.create_heat_load(net, 0, 4, voll_per_mwh=1e4)
    boiler(net, 7), offer_boiler(net)
    assert backup_mw(net) == approx(3, abs=1e-5)
    mg.set_options(net, voll_per_mwh=1e4)
    assert backup_mw(net) == approx(2, abs=1e-5)
    net.heat_load["critical"] = False
    with pytest.raises(mg.InputError, match="no heat or cooling load is critical"):
        backup_mw(net)


def test_never_serving_a_critical_load_is_not_secure():
    net = one_bus(price=100)
    mg.create_heat_load(net, 0, 1, voll_per_mwh=10, critical=True)
    offer_boiler(net), offer_boiler(net)
    assert mg.run_plan(net, **EXACT).builds.empty and backup_mw(net) == approx(2, abs=1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_the_design_is_the_cheapest_of_all_that_survive(seed):
    """Boilers of fixed size, and a tank that is so large in power that only its energy counts."""
    rng = np.random.default_rng(seed)
    heat, hours = rng.uniform(0.3, 2, 6), int(rng.integers(1, 9))
    sizes, capex = rng.uniform(0.7, 2.2, 4), rng.uniform(2e4, 9e4, 5)
    tank_mwh, net = rng.uniform(0.5, 4), heated(heat)
    for size_mw, price in zip(sizes, capex, strict=False):
        offer = {"size_mw": size_mw, "fixed_capex": price, "capex_per_mw": 0, "cost_per_mwh": 50}
        mg.create_candidate_thermal_converters(net, 0, "boiler", lifetime_years=1, **offer)
    offer = {"size_mwh": tank_mwh, "size_mw": 9, "fixed_capex": capex[4] / 3, "capex_per_mwh": 0}
    mg.create_candidate_thermal_storages(net, 0, lifetime_years=1, **offer)

    def survives(chosen, mwh):
        """The boilers alone carry the peak, as the tank may fail. So the tank can be kept full."""
        for lost, start in product(chosen, range(6)):
            energy = mwh
            for k in range(hours):
                energy = min(energy + chosen.sum() - lost - heat[(start + k) % 6], mwh)
                if energy < 0:
                    return False
        return chosen.sum() >= heat.max()

    costs = [
        capex[:4] @ built + tank * capex[4] / 3
        for *built, tank in product((0, 1), repeat=5)
        if survives(sizes[np.array(built) > 0], tank * tank_mwh)
    ]
    plan = mg.run_plan(net, require=[mg.ThermalN1(hours)], **EXACT)
    assert plan.secure
    assert plan.annual_cost == approx(min(costs) + YEAR * (100 + 50 * heat.mean()), rel=1e-6)


@pytest.mark.parametrize(("tank", "lost"), [(False, "0.5 MW"), (True, "0.3 MWh")])
def test_the_error_names_the_outage_and_a_remedy(tank, lost):
    net = heated([1, 3])
    boiler(net, 3), boiler(net, 2.5)
    if tank:
        mg.create_thermal_storage(net, 0, size_mwh=0.2, size_mw=1)
    with pytest.raises(mg.InfeasibleError) as error:
        backup_mw(net, hours=1)
    text = str(error.value)
    assert f"{lost} of critical heat or cooling are lost if thermal_converter 0 is out" in text
    assert "at step 1" in text and "Offer another source" in text


def test_evaluate_finds_every_step_from_which_a_design_fails():
    """The tank of 1 MWh fills the gap of one peak, but not of two in a row."""
    heat = [1, 1, 1.8, 1, 1, 1.8, 1.8, 1, 1, 1]
    net = heated(heat)
    boiler(net, 2), boiler(net, 1)
    mg.create_thermal_storage(net, 0, size_mwh=1, size_mw=5)
    mg.run_plan(net, **EXACT)
    assert mg.evaluate(net, require=[mg.ThermalN1(1)]).holds
    found = mg.evaluate(net, require=[mg.ThermalN1(3)])
    failing = found.steps[found.steps.failing]
    assert failing.step.tolist() == [4, 5] and failing.short_mw.tolist() == approx([0.6] * 2)
    assert "outage of boiler 0, 0.6 MWh of critical heat" in str(found)


def test_power_converters_do_not_fail():
    net = heated(price=100)
    boiler(net, 1), offer_boiler(net)
    mg.set_converters(net, capex_per_mw=1e4, efficiency=0.98)
    net.load["dc_share"] = 0.5
    plan = mg.run_plan(net, require=[mg.ThermalN1(2)], **EXACT)
    assert "rectifier" in set(plan.builds.et)
    assert net.res_mg_thermal_outage.et.tolist() == ["thermal_converter"] * 2


def test_it_holds_in_each_scenario_and_year():
    net = heated([1, 2])
    boiler(net, 5), offer_boiler(net)
    years = mg.Stochastic([mg.Scenario("mild", 0.9), mg.Scenario("cold", 0.1, load=1.5)])
    horizon = {"horizon_years": 2, "load_growth": 0.1}
    plan = mg.run_plan(net, require=[mg.ThermalN1(2), years], **horizon, **EXACT)
    assert plan.secure and plan.builds.size_mw.sum() == approx(2 * 1.5 * 1.1, abs=1e-4)
    assert "each of 2 outages" in str(plan) and mg.evaluate(net).holds


@pytest.mark.parametrize("suffix", ["json", "xlsx"])
def test_the_verdict_is_saved_and_says_what_it_leaves_out(suffix, tmp_path):
    net = heated([1, 2])
    gen(net, 1, 90, heat_per_mwh=1), gen(net, 1, 95), boiler(net, 2), offer_boiler(net)
    mg.set_options(net, require=[mg.N1(), mg.ThermalN1(4, exclude=[("gen", 1)])], **EXACT)
    plan = mg.run_plan(net)
    (pp.to_json if suffix == "json" else pp.to_excel)(net, str(path := tmp_path / f"n.{suffix}"))
    read = mg.read_plan(net := mg.read_net(path))
    assert read.secure and str(read) == str(plan) and "not secured" not in str(plan)
    assert "served for 4 h from any step, in each of 3 outages" in str(plan)
    assert "the loss of generator 1; the loss of a line, an external grid" in str(plan)
    net.thermal_converter["name"] = NASTY
    mg.write_report(net, tmp_path / "plan.html")
    page = (tmp_path / "plan.html").read_text(encoding="utf-8")
    assert "Outages of heat and cooling" in page and "<img src=x" not in page


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"hours": 0}, "above 0"),
        ({"hours": 1e4}, "more than a month"),
        ({"start_h": -1}, "from 0 up"),
        ({"exclude": ("heat_pipe", 0)}, "not an element"),
        ({"exclude": [("heat_pipe", 0)]}, "heat_pipe 0 is not in service"),
        ({"exclude": [("thermal_converter", 0)]}, "no outage to study"),
    ],
)
def test_bad_arguments_are_refused(arguments, words):
    boiler(net := heated(), 1)
    with pytest.raises(mg.InputError, match=words):
        mg.run_plan(net, require=[mg.ThermalN1(**arguments)])


def test_a_net_without_thermal_load_is_refused():
    with pytest.raises(mg.InputError, match="no heat or cooling load is in service"):
        mg.run_plan(one_bus(price=100), require=[mg.ThermalN1()])
