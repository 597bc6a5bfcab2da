from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import LinearConstraint, milp

import pp_mgplan as mg
from pp_mgplan.milp import stretches
from pp_mgplan.milp.highs import Simplex
from pp_mgplan.milp.matrices import Matrices
from pp_mgplan.model.master import Master
from pp_mgplan.net.inputs.options import resolve_options
from pp_mgplan.net.read.study import read_study

from helpers import one_bus, year


def by_scipy(problem):
    rows = LinearConstraint(problem.matrix, problem.row_lower, problem.row_upper)
    return milp(problem.cost, constraints=rows, bounds=(problem.lower, problem.upper))


@pytest.mark.parametrize("seed", range(3))
def test_stretches_keep_an_optimum_and_start_the_whole_lp_near_it(seed):
    net = one_bus()
    mg.set_profiles(net, year(10, seed))
    mg.create_candidate_gens(net, 0, max_size_mw=3, capex_per_mw=6e5, cost_per_mwh=300)
    mg.create_candidate_sgens(net, 0, profile="pv", max_size_mw=6, capex_per_mw=9e5)
    mg.create_candidate_storages(net, 0, max_size_mw=3, duration_h=6, capex_per_mw=9e5)
    program = Master(read_study(net, resolve_options(net, {"days": None}), set(), ())).program
    free = Matrices.of(program)
    best = by_scipy(free)
    held = free.fixed(program.step < 0, best.x)

    parts, whole, cold = stretches.Stretches(240, 50), Simplex(), Simplex()
    x = parts.solve(held, program.step, best.x)
    assert free.holds(x)
    assert free.cost @ x == approx(best.fun)
    parts.hand_over(whole)
    assert whole.solve(held).bound == approx(cold.solve(held).bound)
    warm_pivots, cold_pivots = (lp._highs.getInfo().simplex_iteration_count for lp in (whole, cold))
    assert warm_pivots < cold_pivots

    nothing_runs = replace(held, upper=np.where(program.step == 100, 0, held.upper))
    assert parts.solve(nothing_runs, program.step, best.x) is None
