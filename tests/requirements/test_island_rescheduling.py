"""Shiftable load in an island, against hand arithmetic, a separate LP and plain runpp."""

import numpy as np
import pandapower as pp
import pytest
from pytest import approx
from scipy.optimize import linprog

import pp_mgplan as mg

from helpers import EXACT, feeder, gen, line, one_bus, profiles, within_limits

UNMOVED = 1e5  # a price of shifting at which normal operation keeps the profile


def shiftable(net, share, price=UNMOVED):
    net.load.loc[0, ["shiftable_share", "shift_price_per_mwh"]] = share, price
    return net


def island(net, hours=1, **options):
    """Without a price, the load is critical."""
    require = mg.Islanding(hours, price_per_mwh=options.pop("price", None))
    plan = mg.run_plan(net, require=[require], **EXACT | options)
    assert plan.verified
    return plan


def served(net, start, later=0):
    pp.runpp(state := mg.net_at(net, start, ("island", later)), numba=False)
    assert within_limits(state)
    return state


@pytest.mark.parametrize("method", ["auto", "extensive"])
@pytest.mark.parametrize(
    ("demand", "hours", "size_mw"),
    [
        ([1, 0.2, 0.2], 1, 0.6),  # down to the part that cannot shift
        ([0.2, 0.2, 1], 1, 1.0),  # the day is over, so nothing can be put off
        ([0.2, 1, 0.9, 0.2], 2, 0.75),  # the last step takes 0.4 of the 1.9 MWh
        ([0.2, 0.2, 1, 0.8], 2, 0.9),  # an island that starts at the last step has 0.8
        ([1, 0.5, 0.3], 3, 0.6),  # level within the island
    ],
)
def test_the_size_for_a_critical_load_by_hand(demand, hours, size_mw, method):
    net = shiftable(one_bus(demand, price=50), 0.4)
    mg.create_candidate_gens(net, 0, max_size_mw=2, capex_per_mw=1e5, cost_per_mwh=100)
    plan = island(net, hours, method=method)
    assert plan.builds.size_mw[0] == approx(size_mw, rel=1e-4) and plan.secure
    assert plan.shifts.shift_mw.abs().max() < 1e-6
    assert mg.evaluate(net).holds


def test_what_is_moved_and_what_is_shed(tmp_path):
    net = shiftable(one_bus([1, 0.2, 0.8], q_mvar=0.2, price=50), 0.3)
    gen(net, 0.5, 100)
    plan = island(net, price=1000)
    assert plan.islanding.moved_mwh.tolist() == approx([0.3, 0, 0], abs=1e-6)
    assert plan.islanding.shed_mwh.tolist() == approx([0.2, 0, 0.3], abs=1e-6)
    assert plan.islanding.penalty.tolist() == approx([200, 0, 300], abs=1e-3)
    pp.to_excel(net, str(tmp_path / "net.xlsx"))
    for own in (net, mg.read_net(tmp_path / "net.xlsx")):
        assert served(own, 0).res_load.loc[0].tolist() == approx([0.5, 0.1])
    assert mg.net_at(net, 0).load.p_mw[0] == approx(1)
    mg.write_report(net, tmp_path / "report.html")
    page = " ".join((tmp_path / "report.html").read_text("utf-8").split())
    assert "In 1 of them, up to 0.3 MWh of shiftable load" in page


def test_load_is_brought_forward_to_the_sun_but_not_served_twice():
    net = shiftable(one_bus([0.4, 1], price=50, sun=[1, 0]), 0.5)
    gen(net, 0.6, 100)
    pp.create_sgen(net, 0, 2, profile="sun")
    plan = island(net, 2, price=1000)
    assert [served(net, 0, k).res_load.p_mw[0] for k in (0, 1)] == approx([0.8, 0.6])
    # From the second step, the sun comes only on the next day.
    assert plan.islanding.shed_mwh.tolist() == approx([0, 0.4], abs=1e-6)


@pytest.mark.parametrize("limit", [None, "import", "loading", "voltage"])
def test_load_is_shed_if_the_grid_cannot_serve_it_later(limit):
    data = {"loading": {"mva": 1.1}, "voltage": {"r": 17}}.get(limit, {})
    net = shiftable(feeder(**data), 0.5)
    profiles(net, demand=[1, 0.8])
    net.load["profile"] = "demand"
    if limit == "import":
        net.ext_grid["max_p_mw"] = 1.1
    gen(net, 0.8, 100, bus=1)
    first = island(net, price=1000).islanding.loc[0]
    assert [first.moved_mwh, first.shed_mwh] == approx([0, 0.2] if limit else [0.2, 0], abs=1e-5)


def test_an_overload_that_the_shiftable_load_does_not_affect_is_no_obstacle():
    net = shiftable(one_bus([1, 0.2], price=50), 0.5)
    far = pp.create_bus(net, 20)
    line(net, 0, far, mva=0.1)
    pp.create_load(net, far, 0.3)
    gen(net, 0.8, 100), gen(net, 0.3, 100, bus=far)
    assert island(net).islanding.moved_mwh.tolist() == approx([0.2, 0], abs=1e-4)


def test_a_line_that_is_not_built_yet_takes_no_load_that_is_put_off():
    net = shiftable(one_bus([1, 0.2], price=50), 0.5)
    net.load["bus"] = far = pp.create_bus(net, 20)
    line(net, 0, far, in_service=False, candidate=True, fixed_capex=1)
    gen(net, 0.8, 100, bus=far)
    assert island(net, price=1000).islanding.shed_mwh[0] == approx(0.2, abs=1e-5)


def test_a_load_that_is_switched_off_sheds_only_what_cannot_be_put_off():
    net = shiftable(one_bus([1, 0.2], price=50), 0.4)
    net.load["shed_whole"] = True
    gen(net, 0.1, 100)
    first = island(net, price=1000).islanding.loc[0]
    assert [first.moved_mwh, first.shed_mwh] == approx([0.3, 0.6], abs=1e-6)


def test_an_island_without_a_source_is_confirmed():
    plan = island(shiftable(one_bus([1, 0.2], price=50), 0.4), price=1000)
    assert plan.islanding.shed_mwh.tolist() == approx([0.6, 0.2], abs=1e-6)


def least_shed(usual, planned, share, supply, import_mw, start, length):
    """Plan the load anew from the start of the outage to the end of its last day, of 4 steps."""
    steps = np.arange(start, -(-(start + length) // 4) * 4)
    at, inside = steps % len(usual), steps < start + length
    most = (usual + share * usual.reshape(-1, 4).max(axis=1).repeat(4))[at]
    most = np.where(inside | (most <= import_mw), most, planned[at])
    days = 1.0 * (np.unique(steps // 4)[:, None] == steps // 4)
    each = np.eye(len(steps))
    return linprog(
        np.r_[0 * steps, np.ones(len(steps))],
        np.c_[each, -each][inside],
        supply[at][inside],
        np.c_[days, 0 * days],
        days @ planned[at],
        [*zip((1 - share) * usual[at] - 1e-9, most + 1e-9, strict=True), *[(0, None)] * len(steps)],
    ).fun


@pytest.mark.parametrize("seed", range(4))
def test_random_studies_shed_what_a_separate_lp_finds(seed):
    rng = np.random.default_rng(seed)
    usual, sun, tariff = rng.uniform(0.2, 1, 8), rng.uniform(0, 0.6, 8), rng.uniform(20, 90, 8)
    share, length, import_mw = rng.uniform(0.2, 0.7), (1, 2, 3, 6)[seed], 1.15
    net = one_bus(usual, price=50, freq="6h", sun=sun, tariff=tariff)
    mg.set_tariff(shiftable(net, share, 5), price_per_mwh="tariff")
    net.ext_grid["max_p_mw"] = import_mw
    gen(net, 0.3, 100)
    mg.create_candidate_sgens(net, 0, size_mw=1, profile="sun", capex_per_mw=1)
    plan = island(net, 6 * length, price=1000)
    planned = plan.shifts.p_mw.to_numpy()
    assert np.abs(planned - usual).max() > 0.05
    least = [least_shed(usual, planned, share, 0.3 + sun, import_mw, s, length) for s in range(8)]
    assert plan.islanding.shed_mwh.tolist() == approx(6 * np.array(least), abs=1e-4)
    start = int(plan.islanding.moved_mwh.idxmax())
    for later in range(length):
        state = served(net, start, later)
        assert state.res_gen.p_mw[0] <= 0.3 + 1e-5
        assert state.res_sgen.p_mw[0] <= sun[(start + later) % 8] + 1e-5


def test_net_at_finds_the_moved_load_in_each_year():
    net = shiftable(one_bus([1, 0.2], price=50), 0.5)
    gen(net, 0.8, 100)
    island(net, horizon_years=2, load_growth=0.1)
    assert net.res_mg_island.moved_mwh.tolist() == approx([0.2, 0, 0.3, 0], abs=1e-6)
    assert [served(net, step).res_load.p_mw[0] for step in (0, 2)] == approx([0.8, 0.8])
