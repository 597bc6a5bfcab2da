"""Support from a DC-link capacitor or from deloading, against hand arithmetic and a simulation."""

import numpy as np
import pandapower as pp
import pytest
from pytest import approx

import pp_mgplan as mg

from helpers import EXACT, YEAR, audit, gen, one_bus, series

pytestmark = pytest.mark.filterwarnings("ignore:.*rations the capacitor")
F = mg.FrequencyLimits


def site(sun=(0,), demand=None, **columns):
    """Cheap import, an engine that allows 0.16 MW at 2 Hz/s, and 1 MW of PV."""
    net = one_bus(demand or [2] * len(sun), price=10, pv=sun)
    gen(net, 4, 100, inertia_h_s=0.5, droop_pu=0.02, turbine_time_s=0)
    pp.create_sgen(net, 0, 1, profile="pv", **columns)
    return net


@pytest.mark.parametrize("controllable", [False, True])
@pytest.mark.parametrize(
    ("dc_link_s", "inertia_s"),
    [(0.2, 10), (0.08, 5)],  # the inertia 2H = 10 s gives 10 s * 0.8 / 50 = 0.16 s until the limit
)
def test_a_capacitor_carries_inertia_at_night(controllable, dc_link_s, inertia_s):
    net = site(inertia_h_s=5, dc_link_s=dc_link_s, controllable=controllable)
    plan = mg.run_plan(net, require=[F(2, 0.8, None)], **EXACT)
    assert series(plan, "ext_grid", 0) == approx([0.16 + inertia_s * 2 / 50], rel=1e-4)
    audit(net, plan)


def test_the_converters_rating_limits_the_capacitor():
    net = site([0, 0.9, 1], inertia_h_s=5, dc_link_s=1)
    plan = mg.run_plan(net, require=[F(2, 0.8, None)], **EXACT)
    assert series(plan, "ext_grid", 0) == approx([0.56, 0.26, 0.16], rel=1e-4)
    net.sgen.sn_mva, net.sgen.inertia_h_s = 1.25, 4
    plan = mg.run_plan(net, require=[F(2, 0.8, None)], **EXACT)
    assert series(plan, "ext_grid", 0) == approx([0.56, 0.51, 0.41], rel=1e-4)


@pytest.mark.parametrize(("hold_h", "seconds"), [(0.25, 900), (1 / 60, 60), (0, 30)])
def test_a_capacitor_carries_droop_only_with_the_power_that_lasts(hold_h, seconds):
    net = site(droop_pu=0.01, dc_link_s=6)
    plan = mg.run_plan(net, require=[F(None, 0.8, 0.2, hold_h=hold_h)], **EXACT)
    assert series(plan, "ext_grid", 0) == approx([4 / 0.02 * 0.2 / 50 + 6 / seconds], rel=1e-4)


@pytest.mark.parametrize("controllable", [False, True])
def test_deloading_is_headroom_and_costs_its_energy(controllable):
    sun = np.array([0, 0.5, 1])
    net = site(sun.tolist(), droop_pu=0.01, deloading=0.2, controllable=controllable)
    plan = mg.run_plan(net, require=[F(None, None, 0.2)], **EXACT)
    bought = 0.8 + 0.2 * sun
    assert series(plan, "sgen", 0) == approx(0.8 * sun, abs=1e-6)
    assert series(plan, "ext_grid", 0) == approx(bought, rel=1e-4)
    cost = 10 * bought + 100 * (2 - 0.8 * sun - bought)
    assert plan.annual_cost == approx(YEAR * cost.mean(), rel=1e-4)
    held_back = net.res_mg_source.set_index("et").curtailed_mwh["sgen"]
    assert held_back == approx(0.2 * sun.mean() * YEAR, rel=1e-5)
    audit(net, plan)
    again = pp.from_json_string(pp.to_json(net))
    assert mg.evaluate(again).annual_cost == approx(plan.annual_cost, rel=1e-3)


def test_a_deloaded_unit_turns_down_when_export_is_lost():
    net = one_bus([0.1], price=10, pv=[1])
    pp.create_sgen(net, 0, 1, profile="pv", droop_pu=0.004, deloading=0.1)
    plan = mg.run_plan(net, require=[F(None, None, 0.2)], **EXACT)
    assert plan.frequency.iloc[0][["lost_mw", "steady_hz"]].tolist() == approx(
        [-0.8, 0.8 * 0.004 * 50], rel=1e-4
    )


def step_response(loss, engine, pv, seconds, step=2e-3):
    """RoCoF, nadir, last deviation, and the energy taken from the capacitor, by Euler's method."""
    rotor, gain, delay = engine
    inertia, backed, droop, source, lasting, rating = pv
    x = y = energy = most_energy = nadir = rocof = 0.0
    for _ in range(round(seconds / step)):
        needed = loss - gain * (0.35 * x + 0.65 * y)
        # The converter gives the least of three straight lines, so the slope is the largest root.
        slope = max(
            (needed - droop * x) / (rotor + inertia),
            (needed - source - lasting) / (rotor + backed),
            (needed - rating) / rotor,
        )
        given = needed - rotor * slope
        energy = max(energy + (given - source) * step, 0)
        x, y = x + slope * step, y + (x - y) * step / delay
        rocof, nadir, most_energy = max(rocof, slope), max(nadir, x), max(most_energy, energy)
    return rocof, nadir, x, most_energy


@pytest.mark.parametrize("seed", range(5))
def test_the_plan_agrees_with_a_step_response_and_the_capacitor_lasts(seed):
    rng = np.random.default_rng(seed)
    sun, held, h_s = rng.uniform(0, 0.9), rng.uniform(0, 0.05), rng.uniform(3, 9)
    dc_link_s, droop_pu = 10 ** rng.uniform(-1.3, 0.5), rng.uniform(0.02, 0.1)
    net = one_bus([2], price=10, pv=[sun])
    gen(net, 4, 100, inertia_h_s=1, droop_pu=0.05, turbine_time_s=3)
    columns = {"inertia_h_s": h_s, "droop_pu": droop_pu, "dc_link_s": dc_link_s, "deloading": held}
    pp.create_sgen(net, 0, 1, profile="pv", controllable=bool(seed % 2), **columns)
    plan = mg.run_plan(net, require=[F(3, 0.5, 0.4, hold_h=40 / 3600)], **EXACT)
    p_mw, backed = series(plan, "sgen", 0)[0], min(2 * h_s / 50, dc_link_s / 0.5)
    lasting = (dc_link_s - backed * 0.5) / 40
    pv = 2 * h_s / 50, backed, 1 / droop_pu / 50, sun - p_mw, lasting, 1 - p_mw
    *metrics, energy = step_response(series(plan, "ext_grid", 0)[0], (8 / 50, 80 / 50, 3), pv, 40)
    reported = plan.frequency.iloc[0][["rocof_hz_per_s", "nadir_hz", "steady_hz"]].tolist()
    assert plan.verified and reported == approx(metrics, rel=3e-3)
    assert max(np.divide(metrics, (3, 0.5, 0.4))) == approx(1, abs=5e-3)  # no import is wasted
    assert 0 < energy <= dc_link_s * 1.003


def test_what_cannot_work_is_refused_or_pointed_out():
    with pytest.raises(mg.InputError, match=r"no headroom.*a deloading or a dc_link_s"):
        mg.run_plan(site(droop_pu=0.05), require=[F()])
    with pytest.raises(mg.InputError, match=r"nadir_hz.*sgen 0 has a dc_link_s"):
        mg.run_plan(site(inertia_h_s=5, dc_link_s=1), require=[F(2, None, None)])
    with pytest.warns(mg.PlanWarning, match="its dc_link_s gives no frequency support"):
        mg.run_plan(site(dc_link_s=1), require=[F()])


def test_a_capacitor_that_must_be_rationed_is_pointed_out(recwarn):
    """The full response needs (10 s + 30 s / 0.05) * 0.5 Hz / 50 Hz = 6.1 s."""
    for dc_link_s, warned in ((6.1, False), (6.0, True)):
        net = site(inertia_h_s=5, droop_pu=0.05, dc_link_s=dc_link_s)
        mg.run_plan(net, require=[F(2, 0.5, None, hold_h=0)])
        assert any("rations the capacitor" in str(own.message) for own in recwarn) == warned
