"""One step of a plan in ANDES, to check the simulator against.

It takes a net of one voltage level with lines, loads, gens, converters and one grid, and default
dynamic data. A converter needs an `sn_mva`. An sgen follows the grid, and a storage forms it.
"""

import math

import andes
import numpy as np
import pandapower as pp
from andes.linsolvers.solverbase import Solver

import pp_mgplan as mg
from pp_mgplan.physics.transient import devices
from pp_mgplan.physics.transient.start import FILTER_S
from pp_mgplan.study.dynamics import Dynamics

BASE_MVA, START_S, TINY = 100, 0.5, 1e-4
PLL_RESET_S = 1.0  # the time constant of its integral part


def simulate(net, step, asked, trips_s=None):
    """Times from the fault, the frequency, and the voltage at each gen, sgen and storage.

    `trips_s` has the times at which sgens are disconnected. Returns None if ANDES gives up.
    """
    state = mg.net_at(net, step)
    pp.runpp(state, numba=False)
    andes.config_logger(50)
    system = andes.System(no_output=True, default_config=True)
    system.config.freq, kv = state.f_hz, state.bus.vn_kv.iloc[0]
    level = {"Vn": kv}
    for bus, own in state.res_bus.iterrows():
        system.add("Bus", idx=bus, v0=own.vm_pu, a0=math.radians(own.va_degree), **level)
    for line in state.line[state.line.in_service].itertuples():
        z = complex(line.r_ohm_per_km, line.x_ohm_per_km) * line.length_km * BASE_MVA / kv**2
        _line(system, line.from_bus, line.to_bus, z, kv, state.f_hz)
    _grid(system, state, asked, kv)
    for load in state.load.itertuples():
        _load(system, state, load, kv)
    machines = [_machine(system, state, gen, kv) for gen in state.gen.itertuples()]
    sgens, storages = (
        list(own[own.in_service].itertuples()) for own in (state.sgen, state.storage)
    )
    for sgen in sgens:
        converter = _following(system, state, sgen, kv)
        if sgen.Index in (trips_s or {}):
            system.add("Toggle", model="REGCP1", dev=converter, t=START_S + trips_s[sgen.Index])
    formers = [_forming(system, state, storage, kv) for storage in storages]
    impedance = int("p_exponent" in state.load and (state.load.p_exponent == 2).all())
    system.PQ.config.update(p2p=0, p2i=1 - impedance, p2z=impedance, q2q=0, q2i=0, q2z=1)
    system.setup()
    if system.Motor3.n:
        _start_motors_turning(system)
    system.PFlow.run()
    system.TDS.config.update(tf=START_S + asked.duration_s, tstep=0.005, no_tqdm=1, criteria=0)
    if sgens or storages:
        system.TDS.config.update(tol=1e-6, max_iter=40)
    if not system.TDS.run():
        return None
    series, weights = system.dae.ts, np.array(machines + [inertia for _, _, inertia in formers])
    speeds = [*series.x[:, system.GENROU.omega.a].T]
    for model, idx, _ in formers:
        turning = getattr(series, model.dw_y.v_code)[:, model.dw_y.a[model.idx2uid(idx)]]
        speeds.append(1 + turning / (2 * math.pi * state.f_hz))
    buses = [*state.gen.bus, *(own.bus for own in (*sgens, *storages))]
    vm_pu = series.y[:, system.Bus.v.a[system.Bus.idx2uid(buses)]]
    return series.t - START_S, state.f_hz * weights @ speeds / weights.sum(), vm_pu


def _start_motors_turning(system):
    """ANDES's power flow starts them from rest, and on mv30 its default solver then crashes."""
    first = system.PFlow.init

    def init():
        found = first()
        system.Motor3.slip.v[:] = 0.01
        system.Motor3.e1d.v[:], system.Motor3.e1q.v[:] = 0.1, 0.9
        system.Motor3.Id.v[:] = system.Motor3.Iq.v[:] = 0.005
        return found

    system.PFlow.init, system.PFlow.solver = init, Solver("spsolve")


def _line(system, start, end, z, kv, f_hz):
    return system.add("Line", bus1=start, bus2=end, r=z.real, x=z.imag, Vn1=kv, Vn2=kv, fn=f_hz)


def _grid(system, state, asked, kv):
    """An infinite bus behind the grid's impedance. A fault there divides its voltage."""
    grid, given = state.ext_grid.iloc[0], state.res_ext_grid.iloc[0]
    z = BASE_MVA / grid.s_sc_max_mva * complex(0.1, 1) / math.hypot(0.1, 1)
    inner = grid.vm_pu + z * complex(given.p_mw, -given.q_mvar) / BASE_MVA / grid.vm_pu
    system.add("Bus", idx=-1, Vn=kv, v0=abs(inner), a0=np.angle(inner))
    system.add("Slack", idx="grid", bus=-1, Vn=kv, v0=abs(inner), a0=np.angle(inner))
    system.add("GENCLS", bus=-1, gen="grid", Vn=kv, M=1e9, xd1=TINY, fn=state.f_hz)
    tie, fault = _line(system, -1, grid.bus, z, kv, state.f_hz), asked.fault(state.f_hz)
    reactance = TINY * fault.vm_pu / (1 - fault.vm_pu)
    system.add("Fault", bus=-1, tf=START_S, tc=START_S + fault.cleared_s, xf=reactance)
    system.add("Toggle", model="Line", dev=tie, t=START_S + fault.opened_s)


def _load(system, state, load, kv):
    power = complex(*state.res_load.loc[load.Index, ["p_mw", "q_mvar"]])
    if load.motor_share:
        voltage = np.array([[state.res_bus.vm_pu[load.bus] + 0j]])
        p_mw = np.array([[load.motor_share * power.real]])
        ours = devices.Motors(np.zeros(1), p_mw, voltage, 2 * math.pi * state.f_hz)
        power, data = power - ours.power.item(), devices.MOTOR
        rating = p_mw.item() / data["loading"]
        torque = {"c1": 0, "c2": 0, "c3": ours._load.item() * rating / BASE_MVA}
        own = {"rs": data["rs"], "xs": data["xs"], "rr1": data["rr"], "xr1": data["xr"]}
        own |= {"xm": data["xm"], "Hm": data["h"], "fn": state.f_hz}
        system.add("Motor3", bus=load.bus, Sn=rating, Vn=kv, **own, **torque)
    p0, q0 = power.real / BASE_MVA, power.imag / BASE_MVA
    system.add("PQ", bus=load.bus, Vn=kv, p0=p0, q0=q0)


def _machine(system, state, gen, kv):
    """Returns its inertia. The droop and inertia of the net are on the size, not the rating."""
    own, size = Dynamics(), np.fmax(gen.max_p_mw, gen.size_mw)
    rating, p0 = size / 0.8, state.res_gen.p_mw[gen.Index] / BASE_MVA
    place = {"bus": gen.bus, "Sn": rating, "Vn": kv}
    source = system.add("PV", p0=p0, v0=state.res_bus.vm_pu[gen.bus], **place)
    reactances = {"xd": own.xd, "xq": own.xq, "xd1": own.xds, "xq1": own.xq - 1e-6}
    reactances |= {"xd2": own.xdss, "xq2": own.xdss, "xl": devices.LEAKAGE * own.xdss}
    times = {"Td10": own.field_time_s, "Td20": devices.DAMPER_S * own.xds / own.xdss}
    times |= {"Tq10": 1e3, "Tq20": devices.DAMPER_S * own.xq / own.xdss}
    swing = {"M": 0.8 * 2 * gen.inertia_h_s, "D": 0.8 * gen.damping_pu, "fn": state.f_hz}
    syn = system.add(
        "GENROU", gen=source, ra=devices.STATOR_R, **place, **reactances, **times, **swing
    )
    field = {"K": own.avr_gain, "TE": devices.EXCITER_S, "EMIN": 0, "EMAX": own.max_field}
    system.add("SEXS", syn=syn, TATB=1, TB=1, **field)
    turbine = {"T2": gen.turbine_fraction * gen.turbine_time_s, "T3": gen.turbine_time_s}
    valve = {"R": gen.droop_pu / 0.8, "T1": own.governor_time_s, "VMAX": 9, "VMIN": -9}
    system.add("TGOV1", syn=syn, **turbine, **valve)
    return gen.inertia_h_s * size


def _source(system, bus, voltage, power, kv):
    """The power flow's stand-in for a converter."""
    return system.add("PV", bus=bus, Vn=kv, p0=power.real / BASE_MVA, v0=abs(voltage))


def _given(row, name):
    return float(np.nan_to_num(getattr(row, name, 0) or 0))


def _following(system, state, sgen, kv):
    """The generic models REGC_A, with a PLL, and REEC_A, with droop and inertia on bus frequency.

    Their low-voltage logic and ramp limits are off. Currents and gains are on the system's base.
    """
    own, share = Dynamics(), sgen.sn_mva / BASE_MVA
    power = complex(*state.res_sgen.loc[sgen.Index, ["p_mw", "q_mvar"]])
    source = _source(system, sgen.bus, state.res_bus.vm_pu[sgen.bus], power, kv)
    gain = 1 / (2 * math.pi * state.f_hz * devices.PLL_S)
    pll = system.add("PLL2", bus=sgen.bus, fn=state.f_hz, Kp=gain, Ki=gain / PLL_RESET_S)
    off = {"Lvplsw": 0, "Lvpnt0": 0, "Lvpnt1": 0.01, "Volim": 9, "Iqrmax": 999, "Iqrmin": -999}
    converter = system.add(
        "REGCP1", bus=sgen.bus, gen=source, Sn=BASE_MVA, pll=pll, Tg=devices.CURRENT_S, **off
    )
    meter = system.add("BusROCOF", bus=sgen.bus, fn=state.f_hz, Tf=0.02, Tw=0.06, Tr=0.02)
    flags = {"PFFLAG": 0, "VFLAG": 0, "QFLAG": 0, "PFLAG": 0, "PQFLAG": 0}
    band = {"Vdip": 0.9, "Vup": 1.1, "dbd1": -0.1, "dbd2": 0.1, "Kqv": own.reactive_gain * share}
    lags = dict.fromkeys(("Trv", "Tiq", "Tpord"), 0.002)
    limits = {"Imax": own.max_current * share, "PMAX": sgen.max_p_mw / BASE_MVA}
    limits |= {f"Iq{k}": limits["Imax"] for k in (1, 2, 3, 4)}
    droop = share / sgen.droop_pu if _given(sgen, "droop_pu") else 0
    support = {"Kf": droop, "Kdf": 2 * _given(sgen, "inertia_h_s") * share, "busroc": meter}
    system.add("REECA1E", reg=converter, **flags, **band, **lags, **limits, **support)
    return converter


def _forming(system, state, storage, kv):
    """The generic model with droop (REGF1), or of a virtual synchronous machine (REGF2).

    It holds the voltage of its own bus, so it stands behind our coupling impedance. A negative
    reactive droop there stands for our control of the terminal voltage. It has no current limit.
    Returns the model, the device's index and its inertia.
    """
    share, at = storage.sn_mva / BASE_MVA, state.res_bus.loc[storage.bus]
    power = -complex(*state.res_storage.loc[storage.Index, ["p_mw", "q_mvar"]])
    voltage, z = at.vm_pu * np.exp(1j * math.radians(at.va_degree)), devices.COUPLING / share
    current = (power / BASE_MVA / voltage).conjugate()
    inner, bus = voltage + z * current, f"inside {storage.Index}"
    system.add("Bus", idx=bus, Vn=kv, v0=abs(inner), a0=np.angle(inner))
    _line(system, bus, storage.bus, z, kv, state.f_hz)
    source = _source(system, bus, inner, BASE_MVA * inner * current.conjugate(), kv)
    lift = devices.VOLTAGE_GAIN / (1 + devices.VOLTAGE_GAIN)
    own = {"bus": bus, "gen": source, "Sn": storage.sn_mva, "fn": state.f_hz}
    own |= {"wdrp": storage.droop_pu / share, "Qdrp": -lift * z.imag}
    own |= dict.fromkeys(("KPplim", "KIplim", "KPqlim", "KIqlim"), 0)
    own |= {"KPv": 30 * share, "KIv": 2000 * share, "KPi": 0.5 / share, "KIi": 20 / share}
    if h_s := _given(storage, "inertia_h_s"):
        idx = system.add("REGF2", mf=2 * h_s * share, dd=0, **own)
        return system.REGF2, idx, h_s * storage.sn_mva
    idx = system.add("REGF1", Tr=FILTER_S, **own)
    return system.REGF1, idx, FILTER_S / storage.droop_pu / 2 * storage.sn_mva
