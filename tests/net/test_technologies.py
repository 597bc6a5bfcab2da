import pytest
from pytest import approx

import pp_mgplan as mg

from helpers import YEAR, one_bus


def test_every_entry_makes_a_candidate_and_fuel_is_priced_as_counted():
    net, listed = one_bus([0.2], pv=[0.0]), mg.technologies()
    assert listed.source.notna().all() and listed.year.notna().all()
    for name, table in listed.table.items():
        keywords = mg.technology(name, **{"fuel_price_per_l": 2} if table == "gen" else {})
        keywords |= {"max_size_mw": 1} if "size_mw" not in keywords else {}
        keywords |= {"sgen": {"profile": "pv"}, "storage": {"duration_h": 2}}.get(table, {})
        getattr(mg, f"create_candidate_{table}s")(net, 0, **keywords)
    plan, money = mg.run_plan(net), mg.finance(net, compare=False)
    assert plan.costs.set_index("item").annual_cost.operation == approx(2 * money.fuel_l)
    assert money.fuel_l == approx(0.2 * YEAR * 300, rel=0.05)
    assert money.co2_t == approx(2.697e-3 * money.fuel_l, rel=1e-3)


def test_mistakes():
    with pytest.raises(mg.InputError, match="diesel_250kw"):
        mg.technology("diesel")
    with pytest.raises(mg.InputError, match="burns no fuel"):
        mg.technology("pv", fuel_price_per_l=1)
