import copy

import numpy as np
import pandapower as pp
import pytest
from pytest import approx
from scipy.stats import norm

import pp_mgplan as mg

from helpers import EXACT, audit, feeder, gen, line, one_bus, profiles, series

Z = norm.isf(0.05)
SAMPLING = 3.3 * np.sqrt(0.05 * 0.95 / 10_000)


def sized(net, bus=0, cost=100, **more):
    return mg.create_candidate_gens(
        net, bus, max_size_mw=5, capex_per_mw=1e5, cost_per_mwh=cost, **more
    )[0]


def rate(risk, limit):
    return risk.limits.rate[risk.limits.limit == limit].max()


@pytest.mark.parametrize(
    ("options", "deviations"),
    [({}, Z), ({"epsilon": 0.01}, norm.isf(0.01)), ({"distribution_free": True}, 19**0.5)],
)
def test_capacity_by_hand(options, deviations):
    net = one_bus([1, 0.5])
    sized(net)
    mg.set_uncertainty(net, std={"demand": 0.1})
    plan = mg.run_plan(net, require=[mg.ChanceConstraints(**options)], **EXACT)
    assert plan.builds.size_mw[0] == approx(1 + 0.1 * deviations, rel=1e-4)
    assert plan.verified and "Chance constraints: Each limit" in repr(plan)


@pytest.mark.parametrize("correlation", [0, 0.6, -0.6])
def test_correlated_load_and_wind(correlation):
    net = one_bus([1], wind=[0.5])
    pp.create_sgen(net, 0, 0.8, profile="wind")
    sized(net)
    std = {"demand": 0.1, "wind": 0.2}
    mg.set_uncertainty(net, std=std, correlation={("demand", "wind"): correlation})
    plan = mg.run_plan(net, require=[mg.ChanceConstraints()], **EXACT)
    spread = np.sqrt(0.1**2 + 0.08**2 - 2 * correlation * 0.1 * 0.08)
    assert plan.builds.size_mw[0] == approx(0.6 + Z * spread, rel=1e-4)
    risk = mg.evaluate(net, samples=10_000)
    assert rate(risk, "max_p_mw") == approx(0.05, abs=SAMPLING)
    beyond = spread * (norm.pdf(Z) - Z * norm.sf(Z)) * 8760  # the Gaussian's loss function
    row = risk.summary.set_index("figure").loc["unserved_mwh"]
    assert abs(row["mean"] - beyond) < 1.7 * (row.high - row["mean"])


def test_loads_with_errors_of_their_own_partly_cancel():
    net = one_bus([1])
    pp.create_loads(net, [0, 0, 0], 1.0, profile="demand")
    sized(net)
    mg.set_uncertainty(net, std={"demand": 0.1}, per_element=["demand"])
    plan = mg.run_plan(net, require=[mg.ChanceConstraints()], **EXACT)
    assert plan.builds.size_mw[0] == approx(4 + Z * 0.2, rel=1e-4)


def test_the_size_of_a_wind_farm_against_a_search():
    net = one_bus([1], wind=[0.5])
    gen(net, 0.75, 100)
    mg.create_candidate_sgens(net, 0, profile="wind", max_size_mw=5, capex_per_mw=2e7)
    mg.set_uncertainty(net, std={"demand": 0.1, "wind": 0.3})
    plan = mg.run_plan(net, require=[mg.ChanceConstraints()], **EXACT)
    size = np.linspace(0, 2, 200_001)
    enough = 1 - 0.5 * size + Z * np.hypot(0.1, 0.15 * size) <= 0.75
    assert plan.builds.size_mw[0] == approx(size[enough][0], rel=1e-3)


def test_the_expensive_unit_takes_the_errors_so_that_the_cheap_one_runs_full():
    net = one_bus([1])
    gen(net, 0.5, 50), gen(net, 1, 100)
    mg.set_uncertainty(net, std={"demand": 0.1})
    plan = mg.run_plan(net, require=[mg.ChanceConstraints()], **EXACT)
    assert plan.participation[["element", "p_share"]].to_numpy().tolist() == [[1, approx(1)]]
    assert series(plan, "gen", 0) == approx([0.5])


def weak_feeder(**line_data):
    net = feeder(1, 0.4, **line_data)
    profiles(net, demand=[1])
    net.load["profile"] = "demand"
    mg.set_uncertainty(net, std={"demand": 0.1})
    return net


@pytest.mark.parametrize(
    ("limit", "data"), [("min_vm_pu", {"r": 16, "x": 8}), ("loading", {"r": 4, "mva": 1.1})]
)
def test_a_binding_network_limit_breaks_as_often_as_epsilon(limit, data):
    net = weak_feeder(**data)
    gen(net, 1, 300, bus=1, min_q_mvar=0, max_q_mvar=0)
    plan = mg.run_plan(net, require=[mg.ChanceConstraints()], **EXACT)
    audit(net, plan)
    assert rate(mg.evaluate(net, samples=10_000, seed=1), limit) == approx(0.05, abs=SAMPLING)
    # Plain runpp at the quantile, with the plan's factors, is right on the limit.
    state = mg.net_at(net, 0)
    share = plan.participation.query("et == 'gen'").p_share.sum()
    before = copy.deepcopy(state)
    pp.runpp(before, numba=False)
    state.load[["p_mw", "q_mvar"]] *= 1 + 0.1 * Z
    state.gen["in_service"] = False
    pp.create_sgen(state, 1, before.gen.p_mw[0])
    for _ in range(6):
        pp.runpp(state, numba=False)
        more = state.res_ext_grid.p_mw[0] + state.sgen.p_mw[0] - plan.dispatch.p_mw.sum()
        state.sgen.loc[0, "p_mw"] = before.gen.p_mw[0] + share * more
    found = {
        "min_vm_pu": state.res_bus.vm_pu[1] / 0.95,
        "loading": state.res_line.loading_percent[0] / 100,
    }
    assert found[limit] == approx(1, abs=2e-4)


def test_a_line_is_built_only_for_the_errors():
    net = weak_feeder(mva=1.15)
    mg.create_candidate_parallels(net, [0], fixed_capex=1e6)
    assert mg.run_plan(net).builds.empty
    assert mg.run_plan(net, require=[mg.ChanceConstraints()]).builds.et.tolist() == ["line"]
    assert mg.run_plan(net, require=[mg.ChanceConstraints(0.4)]).builds.empty


def test_reactive_limits_and_losses_off_grid():
    net = feeder(1, 0.5, price=None, r=8, x=8)
    profiles(net, demand=[1])
    net.load["profile"] = "demand"
    gen(net, 2, 100, min_q_mvar=-0.3, max_q_mvar=0.3)
    sized(net, cost=200)
    mg.set_uncertainty(net, std={"demand": 0.1})
    audit(net, mg.run_plan(net, require=[mg.ChanceConstraints()], **EXACT))
    risk = mg.evaluate(net, samples=10_000)
    assert risk.violation_rate == approx(0.05, abs=SAMPLING)
    assert rate(risk, "max_q_mvar") == approx(0.05, abs=SAMPLING)


@pytest.mark.parametrize(("hours", "spells"), [(1, [1] * 6), (4, [4, 2])])
def test_stored_energy_drifts_as_a_sum_of_spells(hours, spells):
    net = one_bus([1] * 6, river=[1] * 6)
    pp.create_sgen(net, 0, 1, profile="river")
    ideal = {"charge_efficiency": 1, "discharge_efficiency": 1}
    mg.create_candidate_storages(
        net, 0, size_mw=1, max_size_mwh=9, capex_per_mw=1, capex_per_mwh=1e5, **ideal
    )
    mg.set_uncertainty(net, std={"demand": 0.1}, persistence_h=hours)
    plan = mg.run_plan(net, require=[mg.ChanceConstraints()], **EXACT)
    assert plan.builds.size_mwh[0] == approx(2 * Z * 0.1 * np.linalg.norm(spells), rel=4e-3)
    risk = mg.evaluate(net, samples=10_000)
    assert [rate(risk, side) for side in ("min_soc", "max_soc")] == approx([0.05] * 2, abs=SAMPLING)


def test_an_island_holds_its_own_reserve_unless_it_is_joined():
    def cost(tie):
        net = feeder(0.5)
        far = pp.create_bus(net, 20)
        profiles(net, demand=[1])
        pp.create_load(net, far, 1, profile="demand")
        gen(net, 1.1, 100, bus=far)
        unit = sized(net, far)
        new = line(net, 1, far, in_service=False, candidate=True, fixed_capex=tie)
        mg.set_uncertainty(net, std={"demand": 0.1})
        builds = mg.run_plan(net, require=[mg.ChanceConstraints()], **EXACT).builds
        assert builds.element.tolist() == [unit if tie > 1e5 else new]
        return builds

    assert cost(1e6).size_mw[0] == approx(0.1 * Z - 0.1, rel=1e-2)
    assert cost(1e3).et[0] == "line"


def test_what_no_reserve_can_cover_is_named():
    net = one_bus([1, 0.5])
    gen(net, 1.1, 100)
    mg.set_uncertainty(net, std={"demand": 0.1})
    with pytest.raises(mg.InfeasibleError, match=r"forecast errors.*0\.06\d+ MW short at step 0"):
        mg.run_plan(net, require=[mg.ChanceConstraints()], days=None)


@pytest.mark.parametrize("own", [0.01, 0.2])
@pytest.mark.parametrize("kind", ["epsilon_thermal", "epsilon_p", "epsilon_q"])
def test_each_kind_of_limit_has_its_own_risk(kind, own):
    """Three islands, in each of which one kind of limit sets the size of an engine."""
    net = feeder(1, r=0.01, x=0.01, mva=0.7)
    pp.create_buses(net, 2, 20)
    pp.create_loads(net, [2, 3], [1, 0.1], [0, 1])
    net.load["profile"] = "demand"
    profiles(net, demand=[1])
    sized(net, 1, min_q_mvar=0, max_q_mvar=0, lifetime_years=1), sized(net, 2)
    sized(net, 3, min_q_mvar=-5, max_q_mvar=5)
    mg.set_uncertainty(net, std={"demand": 0.1})
    plan = mg.run_plan(net, require=[mg.ChanceConstraints(0.05, **{kind: own})], **EXACT)
    risks = dict.fromkeys(("epsilon_thermal", "epsilon_p", "epsilon_q"), 0.05) | {kind: own}
    thermal, active, reactive = (1 + 0.1 * norm.isf(risk) for risk in risks.values())
    sizes = plan.builds.size_mw.tolist()
    assert sizes[1:] == approx([active, reactive], rel=1e-3)
    # The engine behind the line may take the error, at the risk of its own limit.
    assert sizes[0] == approx(min(thermal, active) - 0.7, rel=5e-3)
    limits = mg.evaluate(net, samples=10_000).limits.set_index(["et", "element", "limit"]).rate
    for name, risk in zip(
        [("line", 0, "loading"), ("gen", 1, "max_p_mw"), ("gen", 2, "max_q_mvar")],
        risks.values(),
        strict=True,
    ):
        assert limits.get(name, 0) <= risk + 3.3 * np.sqrt(risk * (1 - risk) / 10_000)
    assert f"it is {100 * (1 - own):g} %" in repr(plan)


def test_a_risk_of_its_own_is_checked():
    for value in (0, 0.6, "low"):
        with pytest.raises(mg.InputError, match="epsilon_q"):
            mg.ChanceConstraints(epsilon_q=value)
