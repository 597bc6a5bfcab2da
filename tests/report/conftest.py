import copy
from functools import cache

import pandapower as pp
import pytest

import pp_mgplan as mg

from helpers import CABLE, EMPTY, NASTY, profiles


@cache
def _planned():
    net = copy.deepcopy(EMPTY)
    net.name = NASTY
    pp.create_buses(net, 3, 20, name=NASTY, geodata=[(7.81, 48.41), (7.83, 48.41), (7.83, 48.42)])
    pp.create_lines(net, [0, 1], [1, 2], [1.5, 1.1], CABLE, name=NASTY)
    pp.create_loads(net, [1, 2], [2, 1], profile="demand")
    profiles(net, demand=[0.5, 1, 0.7], **{NASTY: [1, 0, 0.2]})
    pp.create_ext_grid(net, 0)
    mg.set_tariff(net, price_per_mwh=200, max_import_mw=5)
    named = {"name": NASTY, "capex_per_mw": 1e5}
    mg.create_candidate_sgens(net, 1, profile=NASTY, size_mw=2, type=NASTY, **named)
    mg.create_candidate_storages(net, 1, size_mw=0.4, duration_h=2, grid_forming=False, **named)
    mg.create_candidate_parallels(net, 0, fixed_capex=1e4, name=NASTY)
    mg.run_plan(net, days=None, require=[mg.N1(grid=False)])
    return net


@pytest.fixture
def net():
    """Line 0 gets a parallel. The loss of line 1 cuts off 1 MW."""
    return copy.deepcopy(_planned())
