import numpy as np
import pandapower as pp
from pytest import approx

import pp_mgplan as mg

from helpers import EXACT, audit, one_bus, series


def study():
    rng = np.random.default_rng(3)
    net = one_bus(rng.uniform(0.5, 1, 16), price="tariff", tariff=rng.uniform(40, 200, 16))
    mg.create_candidate_gens(
        net, 0, size_mw=0.8, capex_per_mw=1e5, cost_per_mwh=100, min_load=0.4, min_up_h=3,
        min_down_h=2, ramp_per_h=0.2,
    )  # fmt: skip
    pp.create_storage(net, 0, 0, 0.6, sn_mva=0.3, controllable=True)
    return net


def test_windows_carry_commitment_ramps_and_charge():
    net = study()
    best = mg.run_plan(net, **EXACT)
    plan = mg.run_plan(net, method="rolling", prediction_h=4, control_h=2, **EXACT)
    on, p = series(plan, "gen", 0, "on"), series(plan, "gen", 0)
    starts = np.flatnonzero(on & ~np.roll(on, 1))
    assert len(starts)
    assert all(np.roll(on, -t)[:3].all() and not np.roll(on, -t)[-2:].any() for t in starts)
    assert np.abs(p - np.roll(p, 1))[on & np.roll(on, 1)].max() <= 0.16 + 1e-7
    charge, energy = series(plan, "storage", 0), series(plan, "storage", 0, "e_mwh")
    assert energy - np.roll(energy, 1) == approx(np.where(charge > 0, 0.95 * charge, charge / 0.95))
    assert plan.annual_cost * (1 - plan.gap) <= best.annual_cost <= plan.annual_cost * (1 + 1e-9)
    audit(net, plan)


def test_one_window_over_everything_is_exact():
    plan = mg.run_plan(study(), method="rolling", prediction_h=16, **EXACT)
    assert plan.annual_cost == approx(mg.run_plan(study(), **EXACT).annual_cost)
