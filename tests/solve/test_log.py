import logging
import re

import pp_mgplan as mg

from helpers import feeder, gen

ROUND = re.compile(
    r"[a-z ]+: round (\d+), trial \S+, cuts: (.+); \d+ rows, bound \S+, cost (\S+), [\d.]+ s"
)


def congested():
    net = feeder(2, mva=1)
    gen(net, 2, 300, bus=1, min_load=0.1)
    return net


def test_info_has_a_line_for_each_round(caplog):
    net = congested()
    with caplog.at_level(logging.INFO, "pp_mgplan"):
        plan = mg.run_plan(net)
    assert {record.name for record in caplog.records} == {"pp_mgplan"}
    rounds = [found.groups() for found in map(ROUND.fullmatch, caplog.messages) if found]
    assert [int(number) for number, _, _ in rounds] == net.res_mg_round["round"].tolist()
    assert re.fullmatch(r"power flow [1-9]\d*", rounds[0][1])
    assert rounds[-1][1:] == ("none", f"{plan.annual_cost:,.2f}")


def test_debug_has_the_solvers_own_log_and_nothing_is_printed(caplog, capfd):
    with caplog.at_level(logging.DEBUG, "pp_mgplan"):
        mg.run_plan(congested())
    assert any(r.name == "pp_mgplan.solver" and "HiGHS" in r.message for r in caplog.records)
    assert capfd.readouterr() == ("", "")
