"""What must hold on any study."""

import pytest

import pp_mgplan as mg

from helpers import audit, audit_outages
from random_studies import random_study


@pytest.mark.parametrize("seed", range(4))
def test_plans_pass_runpp_and_security_is_never_cheaper(seed):
    net, n1 = random_study(seed)
    plain = mg.run_plan(net)
    audit(net, plain)
    guarded = mg.run_plan(net, require=[n1])
    audit(net, guarded)
    audit_outages(net, guarded, steps=[0])
    assert guarded.annual_cost >= plain.annual_cost - (plain.gap + 1e-3) * abs(plain.annual_cost)
