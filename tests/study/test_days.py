import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pytest import approx

import pp_mgplan as mg
from pp_mgplan import InputError
from pp_mgplan.study.days import Series, select_steps

from helpers import feeder, year


def as_series(table, hours=1.0):
    profiles = {name: table[name].to_numpy() for name in table}
    times = tuple(time.isoformat() for time in table.index)
    return Series(times, hours, profiles, {"demand": 2.0}, {"pv": 1.0, "wind": 3.0})


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("days", "clustering", "periods"),
    [(12, "ward", {12}), (5, "kmeans", {5}), (1, "ward", {2, 3}), ("day_types", "ward", {36, 37})],
)
def test_energy_and_extremes_are_kept(days, clustering, periods, seed):
    table = year(seed=seed).assign(price=lambda t: 80 * t.demand - 100 * t.wind)
    timeline = select_steps(as_series(table), days, clustering)
    assert len(timeline.periods) in periods
    assert timeline.weight_h.sum() == approx(8760)
    for name, values in timeline.profiles.items():
        assert values @ timeline.weight_h == approx(table[name].sum())
        assert (
            table[name].min() - 1e-12 <= values.min() <= values.max() <= table[name].max() + 1e-12
        )
    assert timeline.profiles["demand"].max() == table.demand.max()
    renewable = (timeline.profiles["pv"] + 3 * timeline.profiles["wind"]).reshape(-1, 24).sum(1)
    assert np.isclose(renewable, (table.pv + 3 * table.wind).resample("D").sum().min()).any()
    assert not timeline.profiles["pv"].reshape(-1, 24)[:, :5].any()
    assert select_steps(as_series(table), days, clustering).times == timeline.times


def test_planted_kinds_of_day_are_found_with_their_weights():
    level = np.array([0.2] * 10 + [0.5] * 6 + [0.8] * 3 + [1.0])
    table = year(20).assign(demand=level.repeat(24))
    series = Series(
        as_series(table).times, 1.0, {"demand": table.demand.to_numpy()}, {"demand": 1}, {}
    )
    timeline = select_steps(series, 4, "ward")
    assert timeline.profiles["demand"][::24] == approx([0.2, 0.5, 0.8, 1])
    assert timeline.weight_h[::24] == approx(np.array([10, 6, 3, 1]) * 365 / 20)


def test_day_types_part_weekdays_from_weekends():
    table = year().assign(demand=lambda t: np.where(t.index.weekday >= 5, 0.5, 0.9))
    timeline = select_steps(as_series(table), "day_types", "ward")
    weekend = pd.to_datetime(timeline.times).weekday >= 5
    assert timeline.profiles["demand"] == approx(np.where(weekend, 0.5, 0.9))
    assert timeline.weight_h[weekend].sum() == approx(104 * 24)


def test_a_peak_in_a_last_partial_day_is_kept():
    table = year(30).iloc[:-19].copy()
    table.iloc[-1, 0] = 1.5
    timeline = select_steps(as_series(table), 4, "ward")
    assert timeline.profiles["demand"].max() == 1.5
    assert timeline.profiles["demand"] @ timeline.weight_h == approx(table.demand.mean() * 8760)


def test_a_short_series_runs_in_order_weighted_to_a_year():
    timeline = select_steps(as_series(year(2), 0.25), 12, "ward")
    assert (len(timeline.periods), timeline.duration_h) == (1, 0.25)
    assert timeline.weight_h == approx(np.full(48, 8760 / 48))


def test_steps_that_do_not_fill_a_day_need_days_none():
    with pytest.raises(InputError, match="days=None"):
        select_steps(as_series(year(20), 7.0), 4, "ward")


def test_the_day_of_the_greatest_forced_surplus_is_kept():
    net, table = feeder(0.2, mva=0.95), year(30) * [1, 0.5, 1]
    table.loc["2025-01-17 12:00", "pv"] = 1
    mg.set_profiles(net, table)
    net.load["profile"] = "demand"
    pp.create_sgen(net, 1, 1.2, profile="pv")
    with pytest.raises(mg.InfeasibleError, match=r"loading of line 0.*2025-01-17T12"):
        mg.run_plan(net, days=3)
