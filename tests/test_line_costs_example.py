"""The sweep of line costs, against table 2 of Chalil Madathil et al."""

import runpy
import sys
from pathlib import Path

SCRIPT = Path(__file__).parent.parent / "examples" / "line_costs.py"


def test_the_sweep_of_line_costs_follows_the_paper(monkeypatch):
    monkeypatch.setattr(sys, "argv", ["", "10000", "100000"])
    table = runpy.run_path(str(SCRIPT), run_name="__main__")["table"]
    assert table.secure.all()
    assert (table.groupby("line_cost").lines.nunique() == 1).all()
    units = table.set_index(["study", "line_cost"]).units.str.replace("645", "650")
    assert units["low load, long outage"].tolist() == units["the paper"].tolist()
    assert units["the case"].tolist() == ["D2 at 650, D2 at 652", "C1 at 675, D2 at 650, D2 at 652"]
