"""Small nets, and an audit of a plan that uses nothing of ours but net_at."""

import os
import pickle
import shutil

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_mgplan as mg

EMPTY = pp.create_empty_network()  # a copy is ten times quicker than a new one
_PICKLED = pickle.dumps(EMPTY)
YEAR = 8760
EXACT = {"days": None, "gap": 0, "discount_rate": 0}
CABLE = "NA2XS2Y 1x95 RM/25 12/20 kV"
BIG_CABLE = "NA2XS2Y 1x240 RM/25 12/20 kV"
NASTY = "=1+1 </script><img src=x onerror=alert(1)><a href='//x'>$x$ %{y}</a> \"&amp; é"


def need(solver):
    """CBC is a program and no package, so only CI is sure to have it."""
    if solver == "cbc" and not shutil.which("cbc") and not os.environ.get("CI"):
        pytest.skip("cbc is not installed")


def empty():
    return pickle.loads(_PICKLED)


def profiles(net, freq="h", **columns):
    table = pd.DataFrame(columns, dtype=float)
    table.index = pd.date_range("2025-01-01", periods=len(table), freq=freq)
    mg.set_profiles(net, table)


def one_bus(demand=(1,), q_mvar=0.0, price=None, freq="h", **columns):
    """A load of 1 MW times `demand`, on a grid if there is a price."""
    net = empty()
    pp.create_bus(net, 20)
    pp.create_load(net, 0, 1.0, q_mvar, profile="demand")
    profiles(net, freq, demand=demand, **columns)
    if price is not None:
        pp.create_ext_grid(net, 0)
        mg.set_tariff(net, price_per_mwh=price)
    return net


def line(net, start, end, r=1.0, x=1.0, mva=100.0, **more):
    ka = mva / np.sqrt(3) / net.bus.vn_kv[start]
    return pp.create_line_from_parameters(net, start, end, 1.0, r, x, 0.0, ka, **more)


def feeder(p_mw=1.0, q_mvar=0.0, price=100, **line_data):
    """Grid, line, load at 20 kV, where 400 ohm are 1 pu on 1 MVA."""
    net = empty()
    pp.create_buses(net, 2, 20)
    line(net, 0, 1, **line_data)
    pp.create_load(net, 1, p_mw, q_mvar)
    if price is not None:
        pp.create_ext_grid(net, 0)
        mg.set_tariff(net, price_per_mwh=price)
    return net


def gen(net, size_mw, cost_per_mwh, bus=0, **columns):
    return pp.create_gen(net, bus, 0.0, max_p_mw=size_mw, cost_per_mwh=cost_per_mwh, **columns)


def series(plan, et, element, column="p_mw"):
    rows = plan.dispatch[(plan.dispatch.et == et) & (plan.dispatch.element == element)]
    return rows[column].to_numpy()


def built(plan, et):
    return plan.builds.element[plan.builds.et == et].tolist()


def year(days=365, seed=0):
    """Demand, PV and wind with seasons and weather."""
    rng, hours = np.random.default_rng(seed), np.arange(24 * days)
    season, clock = np.cos(2 * np.pi * hours / 8760), 2 * np.pi * (hours % 24) / 24
    demand = 0.65 + 0.12 * season - 0.18 * np.cos(clock - 1) + rng.normal(0, 0.02, len(hours))
    sun = (
        np.maximum(-np.cos(clock), 0) * (0.7 - 0.3 * season) * rng.uniform(0.2, 1, days).repeat(24)
    )
    wind = np.convolve(rng.uniform(0, 1, len(hours) + 11), np.ones(12) / 12, "valid") * 3 - 1.1
    table = pd.DataFrame({"demand": demand / demand.max(), "pv": sun, "wind": wind.clip(0, 1)})
    return table.set_index(pd.date_range("2025-01-01", periods=len(hours), freq="h"))


def limit(frame, column, default):
    return frame[column].astype(float).fillna(default) if column in frame else default


def within_limits(state, band=(0.95, 1.05)):
    """Whether a solved net keeps every voltage and loading limit."""
    vm = state.res_bus.vm_pu
    low, high = limit(state.bus, "min_vm_pu", band[0]), limit(state.bus, "max_vm_pu", band[1])
    overloads = [
        (state[f"res_{et}"].loading_percent > limit(state[et], "max_loading_percent", 100) + 1e-3)
        for et in ("line", "trafo", "trafo3w")
    ]
    return not any(bad.any() for bad in [vm < low - 1e-6, vm > high + 1e-6, *overloads])


def audit(net, plan, steps=None, band=(0.95, 1.05)):
    """Plain runpp must find each step within limits, with every source giving what was planned."""
    assert plan.verified
    assert np.isclose(plan.costs.annual_cost.sum(), plan.annual_cost)
    tolerance = 1e-5 * max(plan.steps.load_mw.max(), plan.dispatch.p_mw.abs().max()) + 1e-8
    for step in plan.steps.step if steps is None else steps:
        state = mg.net_at(net, step)
        pp.runpp(state, numba=False)
        assert within_limits(state, band), step
        asked = state.load.p_mw * state.load.scaling * state.load.in_service
        assert state.res_bus.vm_pu[state.load.bus[asked > 1e-9]].notna().all()
        for row in plan.dispatch[plan.dispatch.step == step].itertuples():
            if row.et == "asymmetric_sgen":
                continue
            result = state[f"res_{row.et}"].loc[row.element].fillna(0)
            assert abs(result.p_mw - row.p_mw) <= tolerance, (step, row)
            if row.et != "ext_grid":
                assert abs(result.q_mvar - row.q_mvar) <= 10 * tolerance, (step, row)
        stand_ins = state.gen.get("mg_stand_in", pd.Series(None, state.gen.index)).notna()
        assert (state.res_gen.p_mw[stand_ins].abs() <= tolerance).all()


def audit_outages(net, plan, steps=None, band=(0.95, 1.05)):
    """Plain runpp after each outage: limits hold, sources keep to their own, and the load that is
    lost is what the plan says. Returns the worst loss of each outage."""
    assert plan.verified
    tolerance, worst = 1e-4 * plan.steps.load_mw.max(), {}
    for row in plan.contingencies.itertuples():
        for step in plan.steps.step if steps is None else {*steps, row.worst_step}:
            before, state = mg.net_at(net, step), mg.net_at(net, step, (row.et, row.element))
            if row.et not in ("outage", "line", "trafo"):
                assert not state[row.et].in_service[row.element]
            served = 0.0
            if state.ext_grid.in_service.any() or (state.gen.slack & state.gen.in_service).any():
                pp.runpp(state, numba=False)
                served = state.res_load.p_mw.sum()
                if "max_loading_percent_nminus1" in state.line:
                    state.line["max_loading_percent"] = state.line.max_loading_percent_nminus1
                assert within_limits(state, band), (row, step)
                assert not (state.gen.in_service[before.gen.index] & ~before.gen.in_service).any()
                size = limit(state.gen, "max_p_mw", 0)  # a stand-in has none
                assert (state.res_gen.p_mw <= size + tolerance).all(), (row, step)
                assert (state.res_gen.p_mw >= -tolerance).all(), (row, step)
            lost = plan.steps.load_mw[step] - served
            if "mg_stand_in" in state.load and not plan.thermal.empty:
                free = net.thermal_converter.get("interruptible", True) is True
                ours = state.load.mg_stand_in.notna()
                lost -= free * (before.load.p_mw[ours].sum() - state.load.p_mw[ours].sum())
            worst[row.et, row.element] = max(worst.get((row.et, row.element), 0), lost)
        assert abs(worst[row.et, row.element] - row.shed_mw) <= tolerance, row
    assert plan.secure == (max(worst.values(), default=0) <= tolerance)
    return worst


def flow(plan, et, element=0, column="p_mw", **where):
    rows = plan.thermal[(plan.thermal.et == et) & (plan.thermal.element == element)]
    for name, value in where.items():
        rows = rows[rows[name] == value]
    return rows[column].to_numpy()


def audit_heat(net, plan):
    """Each carrier balances at each bus and step, and each converter takes what it should."""
    flows, tolerance = plan.thermal, 1e-5 * plan.thermal.p_mw.abs().max()
    assert flows.groupby(["step", "bus", "carrier"]).p_mw.sum().abs().max() <= tolerance

    def values(source):
        return net.res_mg_profile[source].to_numpy() if isinstance(source, str) else source or 1

    for et in (et for et in ("heat_load", "cooling_load") if et in net):
        for k, load in net[et].iterrows():
            asked = flow(plan, et, k, "unserved_mw") - flow(plan, et, k)
            assert np.allclose(asked, load.p_mw * values(load.get("profile")))
    drawn = np.zeros(len(plan.steps))
    for k, own in flows.dropna(subset="input_mw").groupby("element"):
        row = net.thermal_converter.loc[k].dropna()
        assert np.allclose(own.p_mw, own.input_mw * values(row.get("cop", row.get("efficiency"))))
        assert own.p_mw.max() <= row.get("max_p_mw", row.get("size_mw")) + tolerance
        drawn += own.input_mw.to_numpy() * row.kind.startswith(("electric", "heat_pump"))
    booked = net.res_mg_draw.groupby("step").p_mw.sum().reindex(plan.steps.step, fill_value=0)
    assert np.allclose(booked, drawn, atol=tolerance)
    for (et, k), own in flows.dropna(subset="dumped_mw").groupby(["et", "element"]):
        heat = series(plan, et, k) * net[et].heat_per_mwh[k]
        assert np.allclose(own.p_mw + own.dumped_mw, heat) and own.p_mw.min() >= -tolerance
