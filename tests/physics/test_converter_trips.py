"""Trips, DC links and deloading in the simulator, against hand arithmetic, a plain loop and ANDES."""

import runpy
from pathlib import Path

import numpy as np
import pandapower as pp
import pytest
from physics.test_transient import battery, everything, simulate

import pp_mgplan as mg
from pp_mgplan.study.dynamics import FAILURES, PROTECTIONS, Fault

from helpers import EXACT, feeder, gen, profiles, series

OPENING = Fault(1.0, 0.0, 0.0, 2.0)


def flywheel():
    """20 MW s of inertia and no governor: 0.1 MW change the frequency by 0.25 Hz/s."""
    net = feeder(1.0, r=0.01, x=0.01)
    net.load["p_exponent"] = 0
    gen(net, 2, 100, 1, inertia_h_s=5, droop_pu=1e9)
    return net


@pytest.mark.parametrize(
    ("lost", "column", "envelope", "time_s"),
    [
        (0.1, "trip_min_f_hz", "49.9:0.2", 0.4 + 0.2),
        (0.1, "trip_min_f_hz", "49.95:2 49.9:0", 0.4),
        (-0.1, "trip_max_f_hz", "50.05:0.3", 0.2 + 0.3),
        (0.1, "trip_rocof_hz_per_s", "0.2:0.3", 0.08 + 0.3),
        (-0.1, "trip_rocof_hz_per_s", 0.2, 0.08),
    ],
)
def test_a_relay_on_frequency_trips_on_time_and_for_good(lost, column, envelope, time_s):
    net = flywheel()
    pp.create_sgen(net, 1, 0.2, controllable=True, **{column: envelope})
    trace, ride = simulate(net, [0.8 - lost, 0.2], OPENING)
    assert ride.trips_s[:, 0] == pytest.approx([np.inf, time_s], abs=0.012)
    missing = lost * 2 + 0.2 * (2 - ride.trips_s[1, 0])  # MW s
    assert trace.deviation_hz[-1, 0] == pytest.approx(-2.5 * missing, rel=0.01)


def test_a_trip_on_voltage_needs_the_whole_delay_and_changes_the_steady_state():
    found = {}
    for envelope in ("0.6:0.08", "0.6:0.12", "0.4:0"):
        net = feeder(1.0, r=0.01, x=0.01)
        net.load["p_exponent"] = 0
        pp.create_sgen(net, 1, 1.0, controllable=True, droop_pu=0.05, trip_min_vm_pu=envelope)
        battery(net, 2, droop_pu=0.04)
        trace, ride = simulate(net, [0.5, 0.3], Fault(0.5, 0.1, 0.2, 2))
        found[envelope] = ride.trips_s[0, 0], trace.deviation_hz[-1, 0], ride.steady_state_hz[0, 0]
    assert found["0.6:0.08"] == pytest.approx((0.08, -0.7, 0.7), rel=1e-3)
    for envelope in ("0.6:0.12", "0.4:0"):
        assert found[envelope] == pytest.approx((np.inf, -10 / 70, 10 / 70), rel=1e-3)


def test_a_former_that_trips_leaves_the_rest_to_the_others_and_other_states_alone():
    net = feeder(1.0, r=0.01, x=0.01)
    net.load["p_exponent"] = 0
    battery(net, 2, droop_pu=0.04)
    battery(net, 2, droop_pu=0.02, trip_min_f_hz="49.9:0.1")
    trace, both = simulate(net, [[0.2, 0.5], [0.2, 0.4]], OPENING)
    assert both.tripped.tolist() == [[False, False], [True, False]]
    assert trace.deviation_hz[-1] == pytest.approx([-0.8, -0.1 / 3], rel=1e-3)
    assert both.measures[-2, 0] == pytest.approx(50, rel=0.01)
    alone = simulate(net, [0.5, 0.4], OPENING)[1]
    assert both.measures[:, 1] == pytest.approx(alone.measures[:, 0], abs=1e-9)
    net.storage["trip_min_f_hz"] = "49.9:0.1"
    assert "forms the grid trips" in FAILURES[simulate(net, [0.2, 0.2], OPENING)[1].failure[0]]


def first_trip_s(times, values, sign, threshold, delay_s):
    inside_s = 0.0
    for time_s, value in zip(times, values, strict=True):
        if sign * (value - threshold) <= 0:
            inside_s = time_s
        elif time_s - inside_s > delay_s - 1e-9:
            return time_s
    return np.inf


@pytest.mark.parametrize("seed", range(3))
def test_a_unit_trips_where_the_undisturbed_curves_say_and_its_overreach_agrees(seed):
    random, fault = np.random.default_rng(seed), Fault(0.4, 0.1, 0.2, 1.0)
    outputs = random.uniform([[0.2], [0.1], [-0.5]], [[1.3], [0.9], [0.9]], (3, 24)) + 0.2j
    plain, net = simulate(everything(), outputs, fault)[0], everything()
    curves = [plain.vm_pu[:, 1]] * 2 + [50 + plain.deviation_hz] * 2
    expected = np.full((4, 24), np.inf)
    for k, (protection, curve) in enumerate(zip(PROTECTIONS, curves, strict=False)):
        sign, delay_s = protection.sign, random.uniform(0, 0.06)
        threshold = sign * np.quantile((sign * curve).max(axis=0), 0.8)
        net.sgen[protection.column] = f"{threshold}:{delay_s}"
        expected[k] = [first_trip_s(plain.times_s, v, sign, threshold, delay_s) for v in curve.T]
    ride = simulate(net, outputs, fault)[1]
    assert 0 < (trips := ride.tripped[1]).sum() < 24
    assert ride.trips_s[1] == pytest.approx(expected.min(axis=0))
    assert (expected[ride.trip_stage[1], np.arange(24)] == ride.trips_s[1])[trips].all()
    assert ((ride.overreach > 0).any(axis=0) == trips)[ride.stable].all()


@pytest.mark.parametrize("forming", [False, True])
def test_a_dc_link_gives_its_energy_and_no_more(forming):
    ends = []
    for link_s in (0, 0.04, 0.08):
        net = flywheel()
        own = {"droop_pu": 0.01, "sn_mva": 0.5, "dc_link_s": link_s, "grid_forming": forming}
        pp.create_sgen(net, 1, 0.4, controllable=True, **own)
        trace, ride = simulate(net, [0.5, 0.4], OPENING)
        assert ride.steady_state_hz[0, 0] > 5
        ends.append(trace.deviation_hz[-1, 0])
    # Once its link is empty, a former still has its least inertia of 1.25 s, from that frequency on.
    missing, least = 0.2 - 0.5 * np.array([0, 0.04, 0.08]), 1.25 * 0.5 * forming
    assert (-2.5 * missing * 1.01 < ends).all() and (
        ends < -50 / (20 + least) * missing * 0.99
    ).all()


def test_a_large_dc_link_does_not_hide_the_fall_that_follows():
    net = flywheel()
    pp.create_sgen(net, 1, 0.4, controllable=True, droop_pu=0.005, sn_mva=0.5, dc_link_s=100)
    trace, _ = simulate(net, [0.5, 0.4], OPENING)
    held, end = np.interp([0.99, 2], trace.times_s, trace.deviation_hz[:, 0])
    assert held == pytest.approx(-0.05, abs=0.003) and end - held == pytest.approx(-0.25, abs=0.01)


@pytest.mark.parametrize(
    ("reserve", "imported"),
    [({"dc_link_s": 1}, 0.2), ({"deloading": 0.05}, 0.2 + 0.025), ({"deloading": 0.3}, 0.2 + 0.05)],
)
@pytest.mark.parametrize("controllable", [False, True])
def test_deloading_counts_in_the_steady_state_and_a_dc_link_does_not(
    reserve, imported, controllable
):
    net = feeder(1.0, r=0.01, x=0.01)
    net.load["p_exponent"], net.load["profile"] = 0, "demand"
    profiles(net, demand=[1.0])
    gen(net, 2, 200, 1, inertia_h_s=4, droop_pu=0.04, turbine_time_s=0, governor_time_s=0)
    pp.create_sgen(net, 1, 0.5, controllable=controllable, droop_pu=0.04, **reserve)
    plan = mg.run_plan(net, require=[mg.RideThrough(fault_vm_pu=1, duration_s=3)], **EXACT)
    # At 0.2 Hz the engine gives 0.2 MW, and the sgen 0.05 MW if it has held that much back.
    assert plan.secure and series(plan, "ext_grid", 0)[0] == pytest.approx(imported, abs=0.003)


# The deviation in Hz at these times in ANDES 2.0.0, by benchmarks/andes_converters.py.
TIMES_S = [0.05, 0.15, 0.25, 0.3, 0.4, 0.6, 1, 2]
IN_ANDES = {
    "following, at its current limit": [
        -0.0572,
        -0.1005,
        -0.1501,
        -0.211,
        -0.3007,
        -0.3971,
        -0.4089,
        -0.1868,
    ],
    "forming, droop, with the engine": [
        -0.0102,
        -0.0073,
        -0.0876,
        -0.1508,
        -0.253,
        -0.373,
        -0.3722,
        -0.3092,
    ],
    "forming, virtual machine, with the engine": [
        -0.0085,
        -0.0103,
        -0.0498,
        -0.0956,
        -0.1722,
        -0.2787,
        -0.3545,
        -0.3212,
    ],
}


@pytest.mark.parametrize("title", IN_ANDES)
def test_converters_follow_andes(title):
    peer = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "andes_converters.py"))
    units, asked = peer["CASES"][title]
    found = mg.simulate_islanding(peer["site"](**units), 0, asked).frequency
    assert np.interp(TIMES_S, found.time_s, found.f_hz - 50) == pytest.approx(
        IN_ANDES[title], abs=0.007
    )
