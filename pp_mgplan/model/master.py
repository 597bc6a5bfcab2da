"""The master problem: the design, and normal operation at every modelled step."""

from __future__ import annotations

from ..milp.algebra import Algebra
from ..study.study import Study
from ..workers import Workers
from .feeders import Feeders
from .investment import Builds
from .operating import Operating


def new_algebra(study: Study) -> Algebra:
    weight_h = study.timeline.weight_h
    step_cost = study.price_scale * study.power_scale * float(weight_h.mean())
    return Algebra(study.power_scale, step_cost / 100, weight_h)


class Master(Operating):
    def __init__(
        self, study: Study, workers: Workers | None = None, algebra: Algebra | None = None
    ) -> None:
        self.workers, algebra = workers or Workers(), algebra or new_algebra(study)
        self.coupled = False  # whether rows tie the periods together directly
        self.priced_rows: list[int] = []  # of those, upper limits that a price can stand in for
        self.heuristic_rows: list[int] = []  # these may cut off good plans, so they bound nothing
        self.switches: list[int] = []  # columns that decide a topology, other than new lines
        self.decisive: set[int] = set()  # integers of operation that builds cannot do without
        self.growth = 0.0  # with forecast errors: how many times its rows it is likely to get
        super().__init__(algebra, study, Builds(algebra, study))
        self.feeders = Feeders(algebra, study, self.builds)
        self.switches += [*self.feeders.is_dc.values(), *self.feeders.is_ac.values()]
