"""Storage: charge c, discharge d and the energy e at the end of each step of h hours.

    c[t] + d[t] <= S
    min_soc * E <= e[t] <= max_soc * E
    e[t] = e[t - 1] * (1 - self_discharge)^h + h * (eta_c * c[t] - d[t] / eta_d - standby * S)

The variable is the usable energy, e - min_soc * E. After Mashayekh et al., equations (13) to (15).
complementarity.py keeps c and d from running at once. With an efficiency curve, efficiency_curve.py
does that, and replaces the two terms with eta.
"""

from __future__ import annotations

import numpy as np

from ...milp.builder import ModelBuilder
from ...milp.expression import LinearExpression, limit, require
from ...study.assets import Asset, Store
from ...study.study import Study
from ..network.injections import penalise
from .complementarity import Complementarity
from .cost_curves import pay_hourly
from .efficiency_curve import EfficiencyCurve
from .investment import Sizing
from .linked_days import link_days


class Storage:
    """Power is measured at the AC side, energy at the end of each step."""

    def __init__(
        self, builder: ModelBuilder, study: Study, unit: Asset, store: Store, sizing: Sizing
    ) -> None:
        size_mw = unit.size_mw * unit.count
        steps, hours = study.timeline.steps, study.timeline.duration_h
        charge = builder.variables("charge_mw", steps, 0, size_mw * store.charge_share)
        discharge = builder.variables("discharge_mw", steps, 0, size_mw * store.discharge_share)
        usable = LinearExpression.of(builder.variables("usable_energy_mwh", steps))
        self.charge, self.discharge = LinearExpression.of(charge), LinearExpression.of(discharge)
        self.usable, self.energy = usable, usable + sizing.size_mwh * store.min_soc
        self.complementarity = Complementarity(
            builder, study.timeline, self.charge, self.discharge, size_mw
        )

        self.curve: EfficiencyCurve | None = None
        if store.curve:
            flows = self.charge, self.discharge
            self.curve = EfficiencyCurve(
                builder, study.timeline, store.curve, flows, sizing.size_mw, size_mw
            )
            stored = self.curve.drawn * -1
        else:
            limit(builder, "storage_power_limit", self.charge + self.discharge, sizing.size_mw)
            stored = self.charge * store.charge_efficiency
            stored -= self.discharge * (1 / store.discharge_efficiency)
        limit(
            builder, "storage_energy_limit", usable, sizing.size_mwh, store.max_soc - store.min_soc
        )
        self.usable_before = usable.at(study.timeline.previous)
        self.spread = LinearExpression(
            np.zeros(len(steps))
        )  # how much fuller it is on the fullest of its days
        if study.options.link_storage and len(study.timeline.calendar):
            self.usable_before, self.spread = link_days(builder, study, store, sizing, usable)
        kept = (1 - store.self_discharge_per_h) ** hours
        gained = (stored - sizing.size_mw * store.standby_loss) * hours
        floor = sizing.size_mwh * store.min_soc
        change = self.energy - (self.usable_before + floor) * kept - gained
        require(builder, "state_of_charge", change, 0, 0)
        pay_hourly(builder, study, self.discharge * store.cost_per_mwh)
        penalise(builder, study, charge.columns, 2)
