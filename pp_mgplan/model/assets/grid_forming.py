"""How far a unit can hold the voltage and frequency of an island: alone, if that is 1 or more.

This rule is our own. A generator counts while it is online.

Storage counts by what it keeps in reserve. With r and T from `Study.forming_reserve`, at both
ends of each step,

    forming * r * T <= usable energy * discharge efficiency      charge
    forming * r * T <= free energy / charge efficiency           headroom in energy
    forming * r     <= discharge limit - discharge               headroom in power
    forming * r     <= charge limit + discharge                  the same downwards, if that is less

After an outage the headroom is there to be spent, so only the charge is asked for.
"""

from __future__ import annotations

from collections.abc import Sequence

from ...milp.builder import ModelBuilder
from ...milp.expression import LinearExpression, limit
from ...study.arrays import Ints
from ...study.assets import Unit
from ...study.study import Study
from .investment import Sizing
from .storage import Storage


def generator_forming(
    builder: ModelBuilder,
    study: Study,
    unit: Unit,
    online: LinearExpression,
    capacity: LinearExpression,
) -> LinearExpression:
    """It must be online, with some output available. A token size must not count."""
    strength = capacity * (1 / study.forming_mw(unit)) if unit.sized else online
    if not unit.profile and not (unit.sized and unit.committed):
        return strength
    forming = LinearExpression.of(builder.variables("forming", study.timeline.steps, scale=1))
    available = (study.timeline.values(unit.profile) > 0).astype(float)
    limit(builder, "forming_needs_size", forming, strength, available)
    limit(builder, "forming_needs_online", forming, online)
    return forming


def charged_forming(
    builder: ModelBuilder,
    study: Study,
    unit: Unit,
    steps: Ints,
    spare_mw: LinearExpression,
    usable: Sequence[LinearExpression],
) -> LinearExpression:
    """Of storage that has `spare_mw` to give, and each of these charges."""
    assert unit.store
    reserve_mw, reserve_mwh = study.forming_reserve(unit)
    forming = LinearExpression.of(builder.variables("forming", steps, 0, 1, scale=1))
    limit(builder, "forming_needs_power", forming * reserve_mw, spare_mw)
    for energy in usable if reserve_mwh else ():
        efficiency = unit.store.discharge_efficiency
        limit(builder, "forming_needs_charge", forming * reserve_mwh, energy, efficiency)
    return forming


def storage_forming(
    builder: ModelBuilder,
    study: Study,
    unit: Unit,
    storage: Storage,
    sizing: Sizing,
    headroom: bool,
) -> LinearExpression:
    assert unit.store
    store, ends = unit.store, (storage.usable, storage.usable_before)
    reserve_mwh, spare_mw = study.forming_reserve(unit)[1], sizing.size_mw * store.discharge_share
    if not (headroom and reserve_mwh):
        return charged_forming(builder, study, unit, study.timeline.steps, spare_mw, ends)
    spare_mw -= storage.discharge
    forming = charged_forming(builder, study, unit, study.timeline.steps, spare_mw, ends)
    if store.charge_share < store.discharge_share:
        spare_in_mw = sizing.size_mw * store.charge_share + storage.discharge
        limit(
            builder, "forming_needs_charging", forming * study.forming_reserve(unit)[0], spare_in_mw
        )
    window = sizing.size_mwh * (store.max_soc - store.min_soc) - storage.spread
    for usable in ends:
        stored = forming * (reserve_mwh * store.best_charge_efficiency)
        limit(builder, "forming_needs_headroom", stored, window - usable)
    return forming
