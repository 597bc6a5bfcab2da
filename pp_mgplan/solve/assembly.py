"""A study and its requirements, assembled into a master with its checks."""

from __future__ import annotations

from collections.abc import Sequence

from ..model.master import Master
from ..requirements.base import Check, Requirement, combined
from ..requirements.power_flow import PowerFlowCheck
from ..requirements.unit_physics import CostCurveCheck, UnitPhysicsCheck
from ..study.study import Study
from ..workers import Workers


def assemble(
    study: Study, requirements: Sequence[Requirement], workers: Workers | None = None
) -> tuple[Master, list[Check]]:
    master = Master(study, workers)
    checks: list[Check] = [PowerFlowCheck(master), UnitPhysicsCheck(master), CostCurveCheck(master)]
    for requirement in combined(requirements):
        checks += requirement.attach(master)
    return master, checks
