"""Studies with commitment: the plan and its bound against enumeration, and against its own design."""

from itertools import product

import numpy as np
import pandapower as pp
import pytest
from scipy.optimize import linprog

import pp_mgplan as mg

from helpers import YEAR, feeder, one_bus, year

GAP = 0.005
STEPS, LIFE_YEARS, HOLD_H, EFFICIENCY = 3, 20, 0.25, 0.9
MOST_PV_MW, MOST_BATTERY_MW, MOST_BATTERY_MWH = 3, 0.8, 3


def small_study(seed):
    """Two types of engine, PV and a battery of free size, on one bus for three steps."""
    rng = np.random.default_rng(seed)
    net = one_bus(rng.uniform(0.2, 1, STEPS), sun=rng.uniform(-0.3, 1, STEPS).clip(0))
    for size_mw in rng.uniform([0.25, 0.55], [0.45, 0.8]):
        mg.create_candidate_gens(
            net, 0, count=2, size_mw=size_mw, capex_per_mw=rng.uniform(4e5, 9e5),
            cost_per_mwh=rng.uniform(200, 300), no_load_cost_per_h=rng.uniform(40, 120) * size_mw,
            min_load=rng.uniform(0.2, 0.5), start_cost=rng.uniform(0, 20),
            lifetime_years=LIFE_YEARS,
        )  # fmt: skip
    mg.create_candidate_sgens(
        net, 0, profile="sun", max_size_mw=MOST_PV_MW, capex_per_mw=rng.uniform(3e6, 2e7),
        lifetime_years=LIFE_YEARS,
    )  # fmt: skip
    mg.create_candidate_storages(
        net, 0, max_size_mw=MOST_BATTERY_MW, max_size_mwh=MOST_BATTERY_MWH, grid_forming=False,
        capex_per_mw=rng.uniform(2e6, 1e7), capex_per_mwh=rng.uniform(1e6, 5e6),
        charge_efficiency=EFFICIENCY, discharge_efficiency=EFFICIENCY, lifetime_years=LIFE_YEARS,
    )  # fmt: skip
    mg.set_options(net, days=None, discount_rate=0, gap=GAP)
    return net


class Enumeration:
    """Every commitment, each with an LP for the sizes and the dispatch."""

    def __init__(self, net, secure):
        self.secure, self.gens = secure, net.gen.iloc[::2].to_dict("list")
        self.size = np.array(self.gens["size_mw"])
        self.demand, self.sun = net.mg_profile.demand.to_numpy(), net.mg_profile.sun.to_numpy()
        unit = np.eye(3 + 6 * STEPS)
        self.pv_mw, self.battery_mw, self.battery_mwh = unit[:3]
        *self.engines, self.pv, self.charge, self.discharge, self.energy = unit[3:].reshape(
            6, STEPS, -1
        )
        capex = (
            net.sgen.capex_per_mw[0] * self.pv_mw
            + net.storage.capex_per_mw[0] * self.battery_mw
            + net.storage.capex_per_mwh[0] * self.battery_mwh
        )
        fuel = np.tensordot(self.gens["cost_per_mwh"], self.engines, 1).sum(axis=0)
        self.cost = capex / LIFE_YEARS + fuel * YEAR / STEPS

    def least_cost(self):
        # The engines alone form the grid, so one must be left in every outage.
        counts = [c for c in product(range(3), repeat=2) if sum(c) > self.secure]
        return min(self.cost_of(np.array(online).T) for online in product(counts, repeat=STEPS))

    def cost_of(self, online):
        """`online` is by type and step."""
        rows, most = map(np.array, zip(*self.inequalities(online), strict=True))
        gained = EFFICIENCY * self.charge - self.discharge / EFFICIENCY
        balances = [
            sum(self.engines) + self.pv + self.discharge - self.charge,
            self.energy - np.roll(self.energy, 1, axis=0) - gained,
        ]
        sides = np.r_[self.demand, np.zeros(STEPS)]
        found = linprog(self.cost, rows, most, np.vstack(balances), sides)
        if not found.success:
            return np.inf
        starts = (online - np.roll(online, 1, axis=1)).clip(0)
        running = self.gens["no_load_cost_per_h"] @ online + self.gens["start_cost"] @ starts
        capital = (self.size * self.gens["capex_per_mw"]) @ online.max(axis=1) / LIFE_YEARS
        return found.fun + capital + running.sum() * YEAR / STEPS

    def inequalities(self, online):
        """Pairs of a row and its upper bound."""
        yield from [(self.pv_mw, MOST_PV_MW), (self.battery_mw, MOST_BATTERY_MW)]
        yield self.battery_mwh, MOST_BATTERY_MWH
        for t, capacity in enumerate(online.T * self.size):
            for p, mw, min_load in zip(self.engines, capacity, self.gens["min_load"], strict=True):
                yield from [(p[t], mw), (-p[t], -min_load * mw)]
            available = self.sun[t] * self.pv_mw
            yield self.pv[t] - available, 0
            yield self.charge[t] + self.discharge[t] - self.battery_mw, 0
            yield self.energy[t] - self.battery_mwh, 0
            if self.secure:
                short = self.demand[t] - capacity.sum()
                yield -available, -short  # without the battery
                largest = self.size[online[:, t] > 0].max()
                stored = [self.energy[k] * EFFICIENCY / HOLD_H for k in (t - 1, t)]
                for battery in (self.battery_mw, *stored):
                    yield -battery, -short  # without the PV
                    yield -battery - available, -short - largest


@pytest.mark.parametrize("secure", [False, True], ids=["plain", "n1"])
@pytest.mark.parametrize("seed", range(8))
def test_the_plan_is_within_its_gap_of_enumeration(seed, secure):
    least = Enumeration(small_study(seed), secure).least_cost()
    plan = mg.run_plan(small_study(seed), require=[mg.N1()] * secure)
    assert (plan.status, plan.secure) == ("optimal", True)
    assert plan.gap <= GAP
    rounding = 1e-4  # the costs that break ties
    assert plan.annual_cost * (1 - plan.gap - rounding) <= least <= plan.annual_cost * (1 + 1e-6)


def village(seed):
    """Two days on a short feeder, with reactive load."""
    rng = np.random.default_rng(seed)
    net = feeder(1, rng.uniform(0.1, 0.5), price=None)
    pp.create_load(net, 0, 0.3, 0.1)
    mg.set_profiles(net, year(2, seed))
    net.load["profile"] = "demand"
    for size_mw in rng.choice([0.3, 0.5, 0.8], 2, replace=False):
        mg.create_candidate_gens(
            net, 0, count=4, size_mw=size_mw, capex_per_mw=rng.uniform(5e5, 9e5),
            cost_per_mwh=rng.uniform(250, 330), no_load_cost_per_h=rng.uniform(30, 90) * size_mw,
            min_load=rng.uniform(0.25, 0.45), start_cost=rng.uniform(5, 20),
        )  # fmt: skip
    mg.create_candidate_sgens(net, 1, profile="pv", max_size_mw=3, capex_per_mw=1.3e6)
    mg.create_candidate_sgens(net, 1, profile="wind", count=4, size_mw=0.4, capex_per_mw=3.5e6)
    mg.create_candidate_storages(
        net, 0, max_size_mw=2, max_size_mwh=6, capex_per_mw=7e5, capex_per_mwh=4e5, min_soc=0.1
    )
    mg.set_options(net, days=None, gap=0.01)
    return net


@pytest.mark.parametrize("secure", [False, True], ids=["plain", "n1"])
@pytest.mark.parametrize("seed", range(4))
def test_its_own_design_as_existing_assets_runs_no_cheaper(seed, secure):
    def running(plan):
        return plan.costs.set_index("item").annual_cost.drop(["capital", "fixed_om"]).sum()

    net, require = village(seed), [mg.N1(branches=False)] * secure
    plan = mg.run_plan(net, require=require)
    assert (plan.status, plan.secure) == ("optimal", True)
    mg.accept_builds(net)
    for et in ("gen", "sgen", "storage"):
        net[et] = net[et][net[et].in_service]
    again = mg.run_plan(net, require=require, gap=1e-4)
    assert abs(running(plan) - running(again)) <= 0.01 * plan.annual_cost


@pytest.mark.parametrize("seed", range(3))
def test_reserve_of_apparent_power_cuts_off_no_plan_of_the_extensive_form(seed):
    def planned(method):
        net = one_bus(np.random.default_rng(seed).uniform(0.4, 1, 3), q_mvar=0.8)
        for size_mw in (0.4, 0.7):
            mg.create_candidate_gens(
                net, 0, count=3, size_mw=size_mw, sn_mva=1.1 * size_mw, capex_per_mw=6e5,
                cost_per_mwh=250, no_load_cost_per_h=50 * size_mw**0.8,
            )  # fmt: skip
        mg.create_candidate_storages(net, 0, max_size_mw=1, duration_h=1, capex_per_mw=6e6)
        return mg.run_plan(net, require=[mg.N1()], method=method, gap=1e-4)

    lazy, extensive = planned("auto"), planned("extensive")
    assert lazy.secure and extensive.secure
    assert lazy.annual_cost == pytest.approx(extensive.annual_cost, rel=3e-4)
