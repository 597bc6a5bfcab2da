"""Siting and sizing against hand arithmetic and enumeration."""

from itertools import product

import numpy as np
import pandapower as pp
import pytest
from pytest import approx

import pp_mgplan as mg

from helpers import EXACT, YEAR, audit, built, gen, one_bus


def offer(net, bus=0, **columns):
    defaults = {"capex_per_mw": 1e5, "lifetime_years": 10, "cost_per_mwh": 100}
    return mg.create_candidate_gens(net, bus, **defaults | columns)


def test_capital_is_an_annuity_and_om_is_added():
    net = one_bus([1, 0.5])
    offer(net, max_size_mw=5, fixed_capex=5e4, om_per_mw_year=2000)
    plan = mg.run_plan(net, days=None, gap=0, discount_rate=0.06)
    annuity = 0.06 * 1.06**10 / (1.06**10 - 1)
    assert plan.builds.size_mw.tolist() == approx([1])
    assert plan.annual_cost == approx(1.5e5 * annuity + 2000 + 0.75 * YEAR * 100)
    assert plan.builds.annual_cost.sum() == approx(1.5e5 * annuity + 2000)
    assert (plan.status, plan.gap) == ("optimal", approx(0, abs=1e-6))
    audit(net, plan)


def test_base_load_and_peaker_follow_the_screening_curves():
    net = one_bus([1, 0.6, 0.6, 0.6])
    base = offer(net, max_size_mw=5, capex_per_mw=3e6, cost_per_mwh=20)
    peak = offer(net, max_size_mw=5, capex_per_mw=5e5, cost_per_mwh=100)
    plan = mg.run_plan(net, **EXACT)  # they break even at 3,125 h; the top 0.4 MW run 2,190 h
    assert plan.builds.set_index("element").size_mw[base + peak].tolist() == approx([0.6, 0.4])


@pytest.mark.parametrize("seed", range(4))
def test_whole_units_equal_enumeration(seed):
    rng = np.random.default_rng(seed)
    demand, kinds = rng.uniform(0.2, 1, 5), rng.uniform([0.2, 1e5, 30], [0.7, 3e6, 200], (3, 3))
    net = one_bus(demand)
    for size, capex, price in kinds:
        offer(net, count=2, size_mw=size, capex_per_mw=capex, cost_per_mwh=price)

    def cost(counts):
        total, left = counts @ (kinds[:, 0] * kinds[:, 1]) / 10, demand
        for k in np.argsort(kinds[:, 2]):
            used = np.minimum(left, counts[k] * kinds[k, 0])
            total, left = total + used.mean() * YEAR * kinds[k, 2], left - used
        return total if left.max() < 1e-12 else np.inf

    best = min(cost(np.array(counts)) for counts in product(range(3), repeat=3))
    assert mg.run_plan(net, **EXACT).annual_cost == approx(best)


@pytest.mark.parametrize(("fixed", "expected"), [(1e6, 1), (5e6, 0)])
def test_fixed_capital_must_pay_for_itself(fixed, expected):
    net = one_bus(price=150)  # building saves 438,000 a year
    offer(net, max_size_mw=5, fixed_capex=fixed)
    assert len(mg.run_plan(net, **EXACT).builds) == expected


def test_min_size():
    net = one_bus(price=150)
    offer(net, max_size_mw=5, min_size_mw=2)
    assert mg.run_plan(net, **EXACT).builds.size_mw.tolist() == approx([2])


def test_units_per_bus_as_option_and_column():
    net = one_bus(price=150)
    offer(net, count=4, size_mw=0.25)
    assert len(mg.run_plan(net, **EXACT).builds) == 4
    assert len(mg.run_plan(net, max_new_units=3, **EXACT).builds) == 3
    net.bus["max_new_units"] = 2
    assert len(mg.run_plan(net, max_new_units=3, **EXACT).builds) == 2


def test_exclusive_group_spans_tables_and_counts_what_stands():
    net = one_bus(price=150, sun=[1])
    offer(net, size_mw=0.5, exclusive_group="yard")
    mg.create_candidate_sgens(
        net, 0, profile="sun", max_size_mw=0.5, capex_per_mw=1e5, exclusive_group="yard"
    )
    assert mg.run_plan(net, **EXACT).builds.et.tolist() == ["sgen"]
    mg.accept_builds(net)
    assert mg.run_plan(net, **EXACT).builds.empty


def test_budget_binds_and_is_named_when_too_small():
    net = one_bus(price=150)
    offer(net, max_size_mw=5)
    assert mg.run_plan(net, capex_budget=4e4, **EXACT).builds.size_mw.tolist() == approx([0.4])
    net.ext_grid.in_service = False
    with pytest.raises(mg.InfeasibleError, match="capex_budget of 40,000 is too small by 60,000"):
        mg.run_plan(net, capex_budget=4e4, **EXACT)


def test_om_of_existing_assets_is_counted():
    net = one_bus(price=0)
    gen(net, 2, 10, om_per_mw_year=100)
    pp.create_sgen(net, 0, 0.5, om_per_mw_year=10)
    assert mg.run_plan(net, **EXACT).annual_cost == approx(205)


def test_a_free_candidate_is_not_built_for_nothing():
    net = one_bus(price=50)
    offer(net, size_mw=1, capex_per_mw=0)
    assert built(mg.run_plan(net, **EXACT), "gen") == []
