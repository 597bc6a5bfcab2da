"""A quick proof that no design survives an outage, which saves the search for the cause."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ....milp.backends.highs import Simplex
from ....milp.expression import LinearExpression, minimise
from ....milp.matrices import Matrices
from ....milp.program import DESIGN
from ....model.master import Master, new_builder
from ....study.arrays import Floats, Ints
from ....study.errors import InfeasibleError, Violation
from ..islanding.island_units import Windows
from .thermal_outages import LOST, ThermalOutage
from .thermal_states import ThermalStates

_ROUNDING = 1e-5  # of the typical power


def check_adequacy(master: Master, outages: Sequence[ThermalOutage]) -> None:
    """Raise an InfeasibleError if an outage loses critical load at a load's peak, even with every
    candidate built, every engine at full output and electricity without limit.

    It does not judge a study with tanks, for which a larger size is not always better.
    """
    study, program = master.study, master.program
    if any(item.store for item in study.equipment):
        return
    critical = [load.critical for load in study.thermal_loads]
    peaks = np.unique(study.thermal_demand[critical].argmax(axis=1))
    largest = np.where((program.step == DESIGN) & np.isfinite(program.upper), program.upper, 0)
    violations: list[Violation] = []
    for outage in outages:
        lost_mw = _least_lost_mw(outage.frozen(largest).single_step(started=True), peaks)
        if lost_mw.max() > _ROUNDING * study.power_scale:
            mw, step = lost_mw.max(), int(peaks[lost_mw.argmax()])
            text = f"at least {mw:.4g} MW of {LOST}"
            violations.append(outage.violation(step, mw, text))
    if violations:
        worst, *others = study.timeline.summarise(violations)
        raise InfeasibleError([worst, *(replace(own, cause="") for own in others)])


def _least_lost_mw(outage: ThermalOutage, steps: Ints) -> Floats:
    rules, before = outage.rules, outage.before
    study, builder = rules.study, new_builder(rules.study)
    fixed = study.fixed_output.real.clip(0) * ~rules.fixed_lost[:, None]
    most = [unit.size_mw for unit in before.electric.units] + list(map(LinearExpression, fixed))
    recovered = [
        (unit.bus, mw.at(steps) * unit.heat_per_mwh)
        for unit, mw in zip(study.sources, most, strict=True)
    ]
    states = ThermalStates(builder, study, Windows.of(rules, steps, 1), before.equipment, recovered)
    minimise(builder, states.lost_mw * (study.price_scale * study.timeline.weight_h.max()))
    x = Simplex().solve(Matrices.of(builder.program)).x
    assert x is not None  # all load may be lost
    return states.lost_mw.values(x * builder.program.scale)
