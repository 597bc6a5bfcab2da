import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_mgplan as mg

from helpers import year


def stored(table, **options):
    net = pp.create_empty_network()
    mg.set_profiles(net, table, **options)
    return net.mg_profile


def test_every_form_gives_the_same_table(tmp_path):
    table = year(2).round(6).rename_axis("time")
    table.to_csv(tmp_path / "a.csv")
    table.rename_axis(None).to_csv(tmp_path / "b.csv", sep=";")
    table.to_excel(tmp_path / "c.xlsx")
    files = [tmp_path / "a.csv", str(tmp_path / "b.csv"), tmp_path / "c.xlsx"]
    for form in (table.reset_index(), table.iloc[::-1], table.to_period(), *files):
        pd.testing.assert_frame_equal(stored(form), stored(table))
    pd.testing.assert_frame_equal(
        stored(table.reset_index(drop=True), step_minutes=60), stored(table)
    )


def test_a_year_needs_no_times():
    assert stored(pd.DataFrame({"a": np.ones(35040)})).time[1] == "2025-01-01T00:15:00"


def test_a_zoned_series_is_regular_across_daylight_saving():
    index = pd.date_range("2025-03-29", periods=72, freq="h", tz="Europe/Berlin")
    first = stored(pd.DataFrame({"a": 1.0}, index))
    assert len(stored(first)) == 72


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,a\n2025-01-01 00:00,1\n2025-01-01 01:00,\n", "profiles 1, a: the cell is empty"),
        ("time,a\n2025-01-01 00:00,1\n2025-01-01 01:00,high\n", "'high' is not a finite number"),
        ("time,a\n2025-01-01 00:00,1\n2025-01-01 00:00,1\n", "occurs twice"),
        ("time,a\n2025-01-01 00:00,1\n2025-01-01 01:00,1\n2025-01-01 03:00,1\n", "120 min after"),
        ("time,a\nnoon,1\n", "'noon' is not"),
        ("time,a,a\n2025-01-01,1,2\n", "two columns"),
        ("a\n1\n2\n", "step_minutes"),
        ("time,a\n", "empty"),
        ("", "cannot be read"),
    ],
)
def test_a_bad_table_is_named(tmp_path, text, message):
    (tmp_path / "bad.csv").write_text(text)
    with pytest.raises(mg.InputError, match=message):
        stored(tmp_path / "bad.csv")
