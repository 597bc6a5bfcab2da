"""The converter models and a trip, against ANDES. It prints the figures of docs/ride-through.md.

Name parts of the cases' titles as arguments to run only those.
"""

import sys

import numpy as np
import pandapower as pp
import pandas as pd

import pp_mgplan as mg
from pp_mgplan.physics.transient.protection import ROCOF_WINDOW_S

AFTER_A_SWITCH_S = 0.05  # the voltages of this time are not compared
THRESHOLD_HZ, DELAY_S = 49.7, 0.2
DEEP, SHALLOW = (mg.RideThrough(fault_vm_pu=dip, duration_s=2.5) for dip in (0.3, 0.95))


def site(engine=True, pv=None, battery=None):
    """A load of 2 MW, with an engine, PV and a battery behind lines of their own."""
    net = pp.create_empty_network()
    pp.create_buses(net, 5, vn_kv=20)
    pp.create_ext_grid(net, 0, s_sc_max_mva=30)
    for start, end in ((0, 1), (1, 2), (1, 3), (1, 4)):
        pp.create_line_from_parameters(net, start, end, 5, 0.3, 0.4, 0, 1)
    # An impedance is the one load that the two model alike below 0.7 pu.
    pp.create_load(net, 1, 2, 0.4, profile="demand", motor_share=0.0, p_exponent=2)
    mg.set_tariff(net, price_per_mwh=100)
    if engine:
        own = {"inertia_h_s": 3, "damping_pu": 0, "droop_pu": 0.04, "turbine_time_s": 0.5}
        own |= {"turbine_fraction": 0.35, "size_mw": np.nan, "min_load": 0.3, "must_run": True}
        pp.create_gen(net, 2, 0, max_p_mw=3, cost_per_mwh=200, **own)
    if pv is not None:  # it runs at 0.7 of its 1 MW
        own = {"min_load": 0.7, "must_run": True, "min_q_mvar": 0, "max_q_mvar": 0}
        pp.create_sgen(net, 3, 0, max_p_mw=1, sn_mva=1, cost_per_mwh=200, **own, **pv)
    if battery is not None:
        own = {"max_p_mw": 4, "min_p_mw": -4, "min_q_mvar": 0, "max_q_mvar": 0}
        pp.create_storage(net, 4, 0, 40, sn_mva=4, controllable=True, **own, **battery)
    hours = pd.date_range("2025-01-01", periods=1, freq="h")
    mg.set_profiles(net, pd.DataFrame({"time": hours, "demand": [1.0]}))
    loose = mg.RideThrough(nadir_hz=None, steady_hz=None, rocof_hz_per_s=None, duration_s=1)
    mg.run_plan(net, days=None, require=[loose] * (battery is not None))  # it keeps some charge
    return net


DROOP, VSM = {"droop_pu": 0.04}, {"droop_pu": 0.04, "inertia_h_s": 4}
TRIPPING = {"trip_min_f_hz": f"{THRESHOLD_HZ}:{DELAY_S}"}
CASES = {
    "following, at its current limit": ({"pv": {}}, DEEP),
    "following, with droop": ({"pv": DROOP}, SHALLOW),
    "following, with droop and inertia": ({"pv": VSM}, SHALLOW),
    "following, trips on frequency": ({"pv": TRIPPING}, SHALLOW),
    "forming, droop, alone": ({"engine": False, "battery": DROOP}, SHALLOW),
    "forming, droop, with the engine": ({"battery": DROOP}, SHALLOW),
    "forming, virtual machine, alone": ({"engine": False, "battery": VSM}, SHALLOW),
    "forming, virtual machine, with the engine": ({"battery": VSM}, SHALLOW),
}


def in_andes(net, asked):
    """ANDES has no latched relay for these models. So a first run gives the time of the trip."""
    import andes_peer  # here, so that the tests can use the cases without ANDES

    found = andes_peer.simulate(net, 0, asked)
    if "trip_min_f_hz" not in net.sgen:
        return found, None
    times, f_hz, _ = found
    trip_s = times[np.argmax(f_hz < THRESHOLD_HZ)] + DELAY_S
    assert (f_hz[(times >= trip_s - DELAY_S) & (times <= trip_s)] < THRESHOLD_HZ).all()
    return andes_peer.simulate(net, 0, asked, {0: trip_s}), trip_s


def rocof(times, f_hz, fault):
    starts = np.arange(fault.opened_s, fault.end_s - ROCOF_WINDOW_S, 0.005)
    change = np.interp(starts + ROCOF_WINDOW_S, times, f_hz) - np.interp(starts, times, f_hz)
    return np.abs(change).max() / ROCOF_WINDOW_S


def compared(units, asked):
    own = mg.simulate_islanding(net := site(**units), 0, asked)
    (times, f_hz, vm_pu), trip_s = in_andes(net, asked)
    ours = np.interp(times, own.frequency.time_s, own.frequency.f_hz)
    terminal = np.interp(times, own.voltages.time_s, own.voltages.iloc[:, -1])
    fault = asked.fault(net.f_hz)
    since = times[:, None] - [0, fault.cleared_s, fault.opened_s, *own.trips.time_s]
    calm = ~((since > -0.005) & (since < AFTER_A_SWITCH_S)).any(axis=1) & (times > 0)
    row = {
        "nadir, Hz": net.f_hz - own.frequency.f_hz.min(),
        "in ANDES, Hz": net.f_hz - f_hz.min(),
        "RoCoF, Hz/s": rocof(own.frequency.time_s, own.frequency.f_hz, fault),
        "in ANDES, Hz/s": rocof(times, f_hz, fault),
        "apart, Hz": np.abs(ours - f_hz).max(),
        "apart, pu": np.abs(terminal - vm_pu[:, -1])[calm].max(),
    }
    return row | ({"trip, s": own.trips.time_s[0], "in ANDES, s": trip_s} if trip_s else {})


if __name__ == "__main__":
    for title, case in CASES.items():
        if not sys.argv[1:] or any(part in title for part in sys.argv[1:]):
            figures = (f"{name} {value:.4f}" for name, value in compared(*case).items())
            print(f"{title}: {'; '.join(figures)}", flush=True)
