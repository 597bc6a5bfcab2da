"""Robust's proof against enumeration of every vertex, by LPs written without the package."""

import itertools

import numpy as np
import pandapower as pp
import pytest
from pytest import approx
from scipy.optimize import linprog

import pp_mgplan as mg
from pp_mgplan.milp.worst_case import longest_path, max_min, stagewise
from pp_mgplan.milp.worst_case.longest_path import Cycle

from helpers import EXACT, YEAR, gen, one_bus

STEPS, BUDGET, VOLL = 5, 2, 900
WIDTH = {"demand": 0.3, "pv": 0.5}


class Day:
    """A grid of limited power, PV, an engine that may have a ramp, and some batteries."""

    def __init__(self, seed, stores, ramp=None, voll=VOLL):
        random = np.random.default_rng(seed)
        self.demand, self.price = random.uniform(0.5, 1.4, STEPS), random.uniform(40, 200, STEPS)
        self.pv = random.uniform(0.5, 1, STEPS) * (random.random(STEPS) < 0.6)
        # Power, energy, efficiency and self-discharge.
        self.stores = random.uniform([0.2, 0.2, 0.85, 0], [0.5, 0.9, 1, 0.03], (stores, 4))
        self.ramp, self.voll, self.engine_mw = ramp, voll, 0.5

    def net(self):
        net = one_bus(self.demand, price=1, pv=self.pv, tariff=self.price)
        mg.set_tariff(net, price_per_mwh="tariff", max_import_mw=0.5, max_export_mw=0)
        pp.create_sgen(net, 0, 1.5, profile="pv", controllable=True)
        ramp = {"ramp_per_h": self.ramp / self.engine_mw} if self.ramp else {}
        gen(net, self.engine_mw, 250, **ramp)
        for mw, mwh, efficiency, leak in self.stores:
            pp.create_storage(
                net, 0, 0, mwh, max_p_mw=mw, min_p_mw=-mw, controllable=True,
                charge_efficiency=efficiency, discharge_efficiency=efficiency,
                self_discharge_per_h=leak,
            )  # fmt: skip
        mg.set_uncertainty(net, interval=WIDTH)
        mg.set_options(net, **EXACT, **({"voll_per_mwh": self.voll} if self.voll else {}))
        return net

    def least(self, demand, pv, cost, engine_mw):
        """The columns are grid, engine, PV and shed load, then each charge, discharge and energy."""
        eye, count = np.eye(STEPS), len(self.stores)
        before, blocks = np.roll(eye, 1, 0), np.eye(4 + 3 * count)
        rows = [np.kron([1, 1, 1, 1, *[-1, 1, 0] * count], eye)]
        upper = [0.5, engine_mw, 1.5 * pv, demand]
        for k, (mw, mwh, efficiency, leak) in enumerate(self.stores):
            charge, discharge, energy = blocks[4 + 3 * k : 7 + 3 * k]
            flows = np.kron(discharge / efficiency - charge * efficiency, eye)
            rows.append(flows + np.kron(energy, eye - (1 - leak) * before))
            upper += [mw, mw, mwh]
        moves = np.kron(blocks[1], np.r_[eye - before, before - eye])
        bounds = [(0, most) for own in upper for most in np.broadcast_to(own, STEPS)]
        cost = np.concatenate([np.broadcast_to(c, STEPS) for c in [*cost, *[0] * 3 * count]])
        sides = np.r_[demand, np.zeros(count * STEPS)]
        ramps = np.full(2 * STEPS, self.ramp or 9)
        return linprog(cost, moves, ramps, np.vstack(rows), sides, bounds).fun

    def vertices(self, budget=BUDGET):
        """Nothing must run, so less load or more sun never costs more."""
        chosen = [np.isin(range(STEPS), c) for c in itertools.combinations(range(STEPS), budget)]
        for high, low in itertools.product(chosen, repeat=2):
            yield self.demand * (1 + WIDTH["demand"] * high), self.pv * (1 - WIDTH["pv"] * low)

    def worst_cost(self, budget=BUDGET):
        prices = self.price, 250, 0, self.voll
        costs = (self.least(*vertex, prices, self.engine_mw) for vertex in self.vertices(budget))
        return max(costs) * YEAR / STEPS

    def worst_shortfall(self, engine_mw):
        return max(self.least(*v, (0, 0, 0, 1), engine_mw) for v in self.vertices())


@pytest.fixture
def blind(monkeypatch):
    """Without the local search and enumeration, the proof itself must find each worst case."""
    monkeypatch.setattr(max_min._Search, "climb", lambda *_: None)
    monkeypatch.setattr(max_min, "_FEW_VERTICES", 0)
    monkeypatch.setattr(max_min, "_MOST_VERTICES", 0)


@pytest.mark.parametrize(
    ("seed", "stores", "ramp"),
    [(0, 0, None), (1, 1, None), (2, 1, None), (3, 1, None), (4, 2, None), (5, 1, 0.2)],
)
def test_the_proof_finds_the_worst_cost_of_all_vertices(blind, seed, stores, ramp):
    day = Day(seed, stores, ramp)
    plan = mg.run_plan(day.net(), require=[mg.Robust(BUDGET)])
    assert plan.worst_case.proven.all()
    assert plan.annual_cost == approx(day.worst_cost(), rel=1e-6)


@pytest.mark.parametrize(("seed", "stores"), [(6, 1), (7, 2)])
def test_an_engine_is_just_large_enough_for_every_vertex(blind, seed, stores):
    day = Day(seed, stores, voll=None)
    net = day.net()
    net.gen["in_service"] = False
    mg.create_candidate_gens(net, 0, max_size_mw=2, capex_per_mw=1e8, cost_per_mwh=250)
    plan = mg.run_plan(net, require=[mg.Robust(BUDGET)])
    size_mw = plan.builds.size_mw[0]
    assert plan.worst_case.proven.all()
    assert day.worst_shortfall(size_mw) < 1e-5 < day.worst_shortfall(size_mw - 1e-4)


def test_enumeration_proves_what_no_restriction_can(blind, monkeypatch):
    monkeypatch.setattr(max_min, "_MOST_WORK", 0)
    monkeypatch.setattr(max_min, "_MOST_VERTICES", 5000)
    day = Day(8, 2, 0.2)
    plan = mg.run_plan(day.net(), require=[mg.Robust(1)])
    assert plan.worst_case.proven.all()
    assert plan.annual_cost == approx(day.worst_cost(budget=1), rel=1e-6)


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize(
    "cap", [(max_min, "_MOST_WORK"), (longest_path, "_MOST_WORK"), (stagewise, "_MOST_OPTIONS")]
)
def test_a_cap_on_the_work_proves_nothing_and_leaves_a_true_bound(blind, monkeypatch, cap, seed):
    monkeypatch.setattr(*cap, 0)
    day = Day(seed, 2)
    plan = mg.run_plan(day.net(), require=[mg.Robust(BUDGET)])
    row, worst = plan.worst_case.iloc[0], day.worst_cost()
    assert row.safe and not row.proven
    assert plan.annual_cost - row.extra_cost + row.bound >= worst * (1 - 1e-6)


def test_many_errors_in_one_step_are_proven_by_a_decision_rule():
    net = one_bus([1, 0.8, 0.6], price=100)
    for _ in range(7):
        pp.create_load(net, 0, 1.0, profile="demand")
    mg.set_uncertainty(net, interval={"demand": 0.1}, per_element=["demand"])
    plan = mg.run_plan(net, require=[mg.Robust(2)], **EXACT)
    assert plan.worst_case.proven.all()
    assert plan.annual_cost == approx(8 * (2.4 + 0.18) * 100 * YEAR / 3)


def test_a_surplus_that_only_burning_could_take_is_a_violation():
    """The full battery could lose 0.05 MW by charging and discharging at once."""
    net = one_bus([1] * 6)
    gen(net, 2, 100, min_load=0.5, must_run=True)
    losses = {"charge_efficiency": 0.8, "discharge_efficiency": 0.8, "grid_forming": False}
    pp.create_storage(net, 0, 0, 0.001, max_p_mw=1, min_p_mw=-1, controllable=True, **losses)
    mg.set_uncertainty(net, interval={"demand": (0.05, 0)})
    with pytest.raises(mg.InfeasibleError, match=r"in a worst case, .* has nowhere to go"):
        mg.run_plan(net, require=[mg.Robust(2)], **EXACT)


@pytest.mark.parametrize("seed", range(20))
def test_the_longest_path_equals_enumeration_of_options_and_prices(seed):
    random, stages = np.random.default_rng(seed), 4
    prices, uses = np.sort(random.normal(size=4)), np.array([[0, 0], [1, 0], [0, 1], [1, 1]])
    gain, kept = random.normal(size=(stages, 4, 4)), random.uniform(0.8, 1)
    lower, upper = random.uniform(0, 0.3, stages), random.uniform(0.3, 1, stages)
    least, most = np.zeros((stages, 2), dtype=int), np.tile([2, 1], (stages, 1))
    least[2:, 0], most[0, 1] = random.integers(2), random.integers(2)

    paths = np.array(list(itertools.product(range(4), repeat=stages)))
    used = uses[paths].cumsum(axis=1)
    allowed = paths[((least <= used) & (used <= most)).all(axis=(1, 2))]
    fall = prices[paths] - np.c_[prices[paths[:, 1:]], kept * prices[paths[:, 0]]]
    links = np.minimum(fall * lower, fall * upper).sum(axis=1)
    lengths = (gain[range(stages), allowed[:, None], paths].sum(axis=2) + links).max(axis=1)

    cycle = Cycle(prices, gain, uses, least, most, lower, upper, kept, 0.3)
    options, bound, _ = longest_path.longest_path(cycle, -99, 0)
    assert bound == approx(lengths.max())
    assert options.tolist() == allowed[lengths.argmax()].tolist()
