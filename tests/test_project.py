"""The docs, examples, cases and layering stay true."""

import ast
import re
import runpy
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pandas as pd
import pytest

import pp_mgplan as mg
from pp_mgplan.io.cases import case_files

from helpers import audit

ROOT = Path(__file__).parent.parent
SHORTER = {
    "alderney": ["C1", "C6"],
    "heat_and_emissions": ["4", "0.15"],
    "hybrid_and_lines": ["3"],
    "line_costs": ["1000"],
}
LAYERS = {
    "study": set(),
    "physics": {"study"},
    "milp": {"study"},
    "model": {"study", "physics", "milp", "run.workers"},
    "requirements": {"study", "physics", "milp", "model", "run.workers"},
    "solve": {"study", "milp", "model", "requirements", "run.workers"},
    "run": {"study", "physics", "milp", "model", "requirements", "solve", "net"},
    # A Transient can plot itself.
    "analysis": {
        "study",
        "physics",
        "model",
        "requirements",
        "solve",
        "run",
        "net",
        "report.ride_through",
    },
    "io": {"study"},
    "net": {"study", "physics", "io"},
    "report": {"study", "io", "net", "analysis", "version"},
}


@pytest.mark.parametrize("package", LAYERS)
def test_imports_go_one_way(package):
    for path in (ROOT / "pp_mgplan" / package).rglob("*.py"):
        depth = len(path.relative_to(ROOT / "pp_mgplan").parts)
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level == depth:
                allowed = LAYERS[package] | {package}
                assert {node.module, node.module.split(".")[0]} & allowed, path
        assert package in ("net", "io", "report") or not re.search(
            "(import|from) pandapower", path.read_text()
        )


def test_the_folders_of_the_adapter_import_one_way():
    order = ["inputs", "files", "read", "create", "results", "write"]
    for k, folder in enumerate(order):
        for path in (ROOT / "pp_mgplan" / "net" / folder).glob("*.py"):
            assert set(re.findall(r"from \.\.(\w+)", path.read_text())) <= set(order[:k]), path


@pytest.mark.parametrize("name", ["reference", "combining"])
def test_a_generated_page_is_current(name):
    page = runpy.run_path(str(ROOT / "docs" / f"make_{name}.py"))["page"]()
    assert (ROOT / "docs" / f"{name}.md").read_text(encoding="utf-8") == page, "run make docs"


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.stem)
def test_example(script, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["", *SHORTER.get(script.stem, ())])
    found = runpy.run_path(str(script), run_name="__main__")
    assert "Verified by AC power flow" in capsys.readouterr().out
    if script.stem == "alderney":  # the thesis's order
        cost = found["table"].set_index(["days", "set"]).annual_cost
        assert cost["nominal", "C6"] < cost["nominal", "C1"]
        assert cost["best", "C6"] < cost["nominal", "C6"] < cost["worst", "C6"]
    if script.stem == "heat_and_emissions":  # the paper's trends
        ours = found["table"].xs("ours", level=1)
        assert ours["cost"].is_monotonic_increasing
        assert (ours["battery, MWh"] > 0.1).tolist() == [False, True, True]
    if script.stem == "hybrid_and_lines":  # the thesis's trends
        direct, lines = found["types"].filter(like="feeder_").eq("dc").sum(axis=1), found["lines"]
        assert direct.is_monotonic_increasing and {0, 3} < set(direct)
        islanded = found["islanded"].filter(like="feeder_").eq("dc").sum(axis=1)
        assert islanded.tolist() == [0, 1, 2, 2]
        assert found["firm"].built_gas_mw.tolist() == pytest.approx([6.8, 7.65, 8.5], rel=0.02)
        assert (lines.built_line_km > 0).tolist() == [False, True, True]
        assert (lines.annual_cost * (1 - 0.002) <= lines["without lines"]).all()
    if (
        script.stem == "ride_through"
    ):  # as in the thesis, each kind of limit leaves the other broken
        beyond = found["table"].filter(regex="in (frequency|voltage)") > 0
        assert beyond.to_numpy().tolist() == [[1, 1], [0, 1], [1, 0], [0, 0]]
    if script.stem == "ac_or_dc":  # tests/one_bus_lotfi.py has its thresholds at 0.69 and 0.97
        assert found["choices"].ours.tolist() == ["ac", "dc", "ac", "dc"]
    if script.stem == "three_nodes":
        assert found["table"].ours.tolist() == ["diesel"] * 3 + ["battery, wind"]
        assert found["table"].cost.iloc[0] == pytest.approx(20_000 + 136 * 7.741, abs=1)
    if script.stem == "own_requirement":
        assert found["rms_of"](found["plan"]) / found["rms_of"](found["free"]) == pytest.approx(
            0.9, abs=0.002
        )
    if script.stem == "uncertainty":
        assert pd.Series(
            [r.violation_rate for r in found["risks"].values()]
        ).is_monotonic_decreasing
    if script.stem == "islanding":  # the thesis's trends
        costs = [found[name].annual_cost for name in ("plain", "static", "cuts")]
        assert costs == sorted(costs) and found["tight"].annual_cost >= 0.99 * costs[-1]
        assert found["stiff"].get("inertia", 0) > found["usual"].get("inertia", 0)
        assert found["firm"].get("droop", 0) > found["usual"].get("droop", 0)


@pytest.mark.parametrize("name", case_files())
def test_a_case_is_what_its_script_makes_and_can_be_planned(name, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "networks")
    made, net = (
        runpy.run_path(str(ROOT / "networks" / f"make_{name}.py"))["make"](),
        mg.load_case(name),
    )
    for table in ("mg_profile", "mg_option", "load", "gen", "sgen", "storage", "line"):
        numbers = made[table].select_dtypes("float").columns
        pd.testing.assert_frame_equal(
            net[table][numbers],
            made[table][numbers],
            check_dtype=False,
            check_index_type=False,
            atol=2e-4,
        )
    assert net.mg_option.equals(made.mg_option)
    plan = mg.run_plan(net, days=3, gap=0.1 if name != "cigre_lv_islanding" else 0.01)
    band = net.res_mg_bus.lower_limit_pu.min(), net.res_mg_bus.upper_limit_pu.max()
    wide = {"cigre_lv_islanding": (0.85, 1.1), "cigre_lv_offgrid": (0.9, 1.1)}
    wide["ieee33_coplanning"] = wide["ieee34"] = 0.9, 1.1
    assert band == wide.get(name, (0.95, 1.05))
    audit(net, plan, plan.steps.step[::17], band)


def test_the_wheel_holds_every_module_and_case(tmp_path):
    source = tmp_path / "source"
    shutil.copytree(
        ROOT, source, ignore=shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build")
    )
    command = [sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "--no-build-isolation"]
    subprocess.run([*command, "-w", tmp_path, source], check=True)
    held = set(zipfile.ZipFile(next(tmp_path.glob("*.whl"))).namelist())
    modules = {path.relative_to(ROOT).as_posix() for path in (ROOT / "pp_mgplan").rglob("*.py")}
    assert held >= modules | {"pp_mgplan/py.typed", "pp_mgplan/report/page.html"} | {
        f"pp_mgplan/networks/{name}.json" for name in case_files()
    }
