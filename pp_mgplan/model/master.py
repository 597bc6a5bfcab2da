"""The master problem: the design, and normal operation at every modelled step.

    minimise    annuity of capital + fixed O&M + sum over steps of weight * running cost

    design      assets/investment       what is built, its size, the budget, exclusive choices
                assets/dc_feeders       whether a feeder is AC or DC, and the converters it needs
                assets/stages           with a horizon: what stands in each year

    each step   assets/commitment       units online, starts, minimum up and down times, ramps
                assets/units            output between the minimum load and what is available
                assets/storage          state of charge; linked_days carries it through the year
                assets/efficiency_curve the losses of storage at part load
                assets/reactive_power   reactive limits and the apparent-power circle
                assets/grid_forming     which units can hold an island's voltage
                assets/cost_curves      convex running costs
                assets/grid_exchange    import, export and the tariff
                assets/flexible_demand  load shifting
                assets/thermal          heat and cooling, and their balances
                assets/emissions        CO2
                network/energisation    which areas have voltage
                network/converters      converters' losses, and the links of DC feeders
                network/ptdf            voltages and flows from the injections; candidate lines
                network/formulations    losses: LinDistFlow, or a cone relaxation
                network/balance         active and reactive power balance
                network/lazy_limits     voltage and thermal limits, added when they are violated

`NormalOperation.__init__` adds the second group. Each requirement then adds its own constraints.
components.py says what each variable and constraint means, and `to_pyomo` shows them all.
"""

from __future__ import annotations

import numpy as np

from ..milp.builder import ModelBuilder
from ..run.workers import Workers
from ..study.arrays import Floats, Ints
from ..study.study import Study
from .assets.dc_feeders import Feeders
from .assets.investment import Builds
from .error_cover import ErrorCover
from .operation import NormalOperation

_COST_SCALE = 100  # a typical step costs this much in the solver's units


def new_builder(study: Study) -> ModelBuilder:
    weight_h = study.timeline.weight_h
    step_cost = study.price_scale * study.power_scale * float(weight_h.mean())
    return ModelBuilder(study.power_scale, step_cost / _COST_SCALE, weight_h)


class Master(NormalOperation):
    def __init__(
        self, study: Study, workers: Workers | None = None, builder: ModelBuilder | None = None
    ) -> None:
        self.workers, builder = workers or Workers(), builder or new_builder(study)
        super().__init__(builder, study, Builds(builder, study))
        self.error_cover: ErrorCover | None = None  # a treatment of forecast errors sets it
        self.feeders = feeders = Feeders(builder, study, self.builds)
        self.topology_columns = [
            *self.built.values(),
            *feeders.is_dc.values(),
            *feeders.is_ac.values(),
        ]

    def engine_counts(self, x: Floats) -> list[int]:
        """How many stand of each unit that is committed."""
        return [round(own.sizing.count.values(x)[0]) for own in self.units if own.unit.committed]

    @property
    def modes(self) -> Ints:
        """(modes, steps): the columns of the units online, of the direction of each grid,
        and of whether each area is energised; -1 where there is no such choice."""
        found = [model.online.columns for model in self.units if model.unit.committed]
        found += [exchange.direction for exchange in self.exchanges]
        found += [
            self.network.energised(int(node)).columns for node in self.topology.reference_nodes
        ]
        return np.array(found, dtype=np.int64).reshape(-1, len(self.study.timeline))
