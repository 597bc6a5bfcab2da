"""The example's plans under a cap on CO2, against their own dispatch and the thesis's table 4.3."""

import runpy
import sys
from pathlib import Path

from pytest import approx

EXAMPLE = Path(__file__).parent.parent / "examples" / "alderney.py"


def test_alderney_under_a_carbon_cap(monkeypatch):
    monkeypatch.setattr(sys, "argv", ["", "C4", "C5"])
    found = runpy.run_path(str(EXAMPLE), run_name="__main__")
    factor, cap = found["island"].gen.co2_t_per_mwh[0], found["CAP_T_PER_MWH"]
    means = found["richer"].mg_profile[["pv", "wind"]].mean().to_dict()
    assert means == approx(found["CAPACITY_FACTORS"])
    for (name, capped, weather), plan in found["carbon_plans"].items():
        steps, engines = plan.steps, plan.dispatch[plan.dispatch.et == "gen"]
        co2_t = factor * engines.groupby("step").p_mw.sum() @ steps.weight_h
        allowed_t = cap * (steps.load_mw - steps.unserved_mw) @ steps.weight_h
        assert plan.verified and (co2_t <= allowed_t * (1 + 1e-4)) == capped
        if capped:  # the thesis's trend
            free = found["carbon_plans"][name, False, weather]
            assert plan.annual_cost > free.annual_cost and len(plan.builds) > len(free.builds)
    capped = found["carbon"].query("cap").pivot(index="set", columns="weather")
    assert capped["builds", "scaled"].tolist() == capped["builds", "thesis"].tolist()
    assert (capped["per MWh", "ours"] > capped["per MWh", "scaled"]).all()
