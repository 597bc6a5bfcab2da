"""Plans with converters that trip, against hand arithmetic and plain simulation."""

import numpy as np
import pandapower as pp
import pytest

import pp_mgplan as mg

from helpers import EXACT, NASTY, audit, feeder, gen, profiles, series

QUICK = {"duration_s": 1.5}
ENGINE = {"inertia_h_s": 4, "droop_pu": 0.04, "turbine_time_s": 0}
SHORT = {"r": 0.01, "x": 0.01}


def site(demand=(1.0,), sun=None, **line):
    net = feeder(1.0, 0.3, **line)
    net.load["profile"] = "demand"
    profiles(net, demand=demand, sun=sun or np.ones(len(demand)))
    return net


def test_droop_takes_over_the_import_and_the_pv_that_the_dip_trips(tmp_path):
    net = site([1.0, 1.0], [1.0, 0.0], **SHORT)
    gen(net, 2, 200, 1, **ENGINE)
    pp.create_sgen(net, 1, 0.15, profile="sun", trip_min_vm_pu="0.6:0.05", type="PV", name=NASTY)
    plan = mg.run_plan(net, require=[mg.RideThrough(duration_s=2.5)], **EXACT)
    # 2 MW at a droop of 4 % give 0.2 MW at 0.2 Hz.
    assert series(plan, "ext_grid", 0) == pytest.approx([0.05, 0.2], abs=0.003)
    assert plan.trips.to_numpy().tolist() == [
        [0, "sgen", 0, pytest.approx(0.05), "undervoltage", 0.15]
    ]
    assert plan.secure and "PV 0 on undervoltage at 1 of 2 steps" in " ".join(str(plan).split())
    audit(net, plan)

    pp.to_excel(net, str(tmp_path / "net.xlsx"))
    again = mg.read_net(tmp_path / "net.xlsx")
    assert mg.read_plan(again).verified and mg.read_plan(again).trips.equals(plan.trips)
    found = mg.simulate_islanding(again, 0)
    assert found.secure and found.trips.equals(plan.trips.drop(columns="step"))
    assert str(found).endswith(sentence := "PV 0 trips on undervoltage at 0.05 s")
    assert sentence in [trace.name for trace in found.plot().data]
    assert mg.simulate_islanding(again, 1).trips.empty
    mg.write_report(net, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "leave their ride-through envelopes" in page and NASTY not in page

    net.sgen["trip_min_vm_pu"] = "0.6:0.11"  # longer than the fault
    with pytest.raises(mg.InputError, match="before a change to sgen"):
        mg.simulate_islanding(net, 0)
    plan = mg.run_plan(net, require=[mg.RideThrough(duration_s=2.5)], **EXACT)
    assert plan.trips.empty and series(plan, "ext_grid", 0)[0] == pytest.approx(0.2, abs=0.003)


@pytest.mark.parametrize(("pv_mw", "trips", "imported"), [(0.5, 0, 0.1), (0.02, 1, 0.18)])
def test_a_trip_on_frequency_is_avoided_or_withstood_whichever_is_cheaper(pv_mw, trips, imported):
    net = site(**SHORT)
    net.load["p_exponent"] = 0
    gen(net, 2, 200, 1, governor_time_s=0, **ENGINE)  # the frequency does not overshoot
    pp.create_sgen(net, 1, pv_mw, trip_min_f_hz=49.9)
    plan = mg.run_plan(net, require=[mg.RideThrough(fault_vm_pu=1, duration_s=3)], **EXACT)
    # The engine gives 1 MW for each Hz: 0.1 MW before the trip, and 0.2 MW in all.
    assert series(plan, "ext_grid", 0)[0] == pytest.approx(imported, rel=0.03)
    assert plan.secure and len(plan.trips) == trips


def test_a_battery_is_sized_so_that_it_does_not_trip():
    net = site(r=1, x=40)
    offer = {"max_size_mw": 10, "duration_h": 1, "capex_per_mw": 1e6, "droop_pu": 0.004}
    mg.create_candidate_storages(net, 1, trip_min_vm_pu=[(0.5, 0.0)], **offer)
    plan = mg.run_plan(net, days=None, require=[mg.RideThrough(fault_vm_pu=0.2, **QUICK)])
    assert plan.secure and plan.trips.empty and 0.5 <= plan.ride_through.min_vm_pu[0] < 0.505
    # 1.2 pu of current through 0.1 pu must lift 0.2 to 0.5, and the load takes a little.
    assert plan.builds.size_mw[0] == pytest.approx(0.3 / 0.12, rel=0.1)


def test_a_battery_that_trips_whatever_its_size_gives_way_to_one_that_does_not():
    net, asked = site(r=0.1, x=1), mg.RideThrough(**QUICK)
    offer = {"max_size_mw": 5, "duration_h": 1, "droop_pu": 0.004}
    mg.create_candidate_storages(net, 1, capex_per_mw=1e5, trip_min_vm_pu="0.7:0.05", **offer)
    with pytest.raises(mg.InfeasibleError, match="storage 0"):
        mg.run_plan(net, days=None, require=[asked])
    mg.create_candidate_storages(net, 1, capex_per_mw=1e6, **offer)
    plan = mg.run_plan(net, days=None, require=[asked])
    net.storage = net.storage.drop(0)
    alone = mg.run_plan(net, days=None, require=[asked])
    assert plan.secure and plan.builds.element.tolist() == [1]
    assert plan.annual_cost == pytest.approx(alone.annual_cost, rel=0.01)


def test_a_trip_may_remove_the_surplus_and_the_bound_allows_for_that():
    net = site(**SHORT)
    mg.set_tariff(net, price_per_mwh=100, export_price_per_mwh=50)
    gen(net, 2, 200, 1, **ENGINE)
    pp.create_sgen(net, 1, 0.9)
    pp.create_sgen(net, 1, 1.0, trip_min_vm_pu=0.7)
    plan = mg.run_plan(net, require=[mg.RideThrough(duration_s=2.5)], **EXACT)
    assert plan.secure and series(plan, "ext_grid", 0)[0] == pytest.approx(-0.9, abs=0.001)
    assert plan.annual_cost == pytest.approx(mg.run_plan(net, require=[], **EXACT).annual_cost)


def test_a_trip_after_the_simulated_time_is_not_secure_and_is_planned_away():
    net = site(**SHORT)
    gen(net, 2, 200, 1, **ENGINE)
    mg.run_plan(net, require=[asked := mg.RideThrough(duration_s=2.5)], **EXACT)
    pp.create_sgen(net, 1, 0.3, trip_min_f_hz="49.85:300")
    mg.run_plan(net, require=[], **EXACT)
    found = mg.simulate_islanding(net, 0, asked)
    assert not found.secure and "too late" in found.failure and found.trips.time_s.isna().all()
    plan = mg.run_plan(net, require=[asked], **EXACT)
    assert plan.secure and series(plan, "ext_grid", 0)[0] == pytest.approx(0.15, rel=0.03)


def test_each_of_identical_units_and_each_year_has_its_rows():
    net = site(**SHORT)
    gen(net, 2, 200, 1, **ENGINE)
    offer = {"size_mw": 0.05, "capex_per_mw": 1e3, "trip_min_vm_pu": 0.7}
    mg.create_candidate_sgens(net, 1, count=2, profile="sun", **offer)
    net.gen["cost_per_mwh"] = 50
    mg.set_options(net, horizon_years=2, days=None)
    plan = mg.run_plan(net, require=[mg.RideThrough(**QUICK)])
    assert plan.secure and plan.trips.step.tolist() == plan.steps.step.repeat(2).tolist()
    assert plan.trips.p_mw.to_numpy() == pytest.approx(0.05)
    assert mg.simulate_islanding(net, 0, year=0).trips.element.tolist() == [0, 1]


@pytest.mark.parametrize(
    ("column", "value", "words"),
    [
        ("trip_min_vm_pu", "45:0.16", "45 is out of range"),
        ("trip_max_vm_pu", 0.9, "0.9 is out of range"),
        ("trip_min_vm_pu", "0.5:-1", "a time of 0 or more"),
        ("trip_min_vm_pu", "0.5:0.1 0.8", "not a list of pairs"),
        ("trip_rocof_hz_per_s", "fast", "not a number"),
        ("trip_min_f_hz", "2.5:0.16", "2.5 Hz is not below net.f_hz"),
        ("trip_min_f_hz", "57:0.16", "57 Hz is not below net.f_hz"),
        ("trip_max_f_hz", 50, "50 Hz is not above net.f_hz"),
    ],
)
def test_a_bad_envelope_is_refused(column, value, words):
    net = site()
    gen(net, 2, 200, 1, **ENGINE)
    pp.create_sgen(net, 1, 0.1, **{column: value})
    with pytest.raises(mg.InputError, match=f"{column}.*{words}"):
        mg.run_plan(net, days=None, require=[mg.RideThrough()])
