"""What N-1 adds to the master: reserve rows, and post-contingency states where those fail."""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ....milp.expression import LinearExpression
from ....model.master import Master
from ....physics.response import Headroom
from ....study.arrays import Flags, Ints
from ....study.outages import Response
from ....study.solution import Design
from .arguments import Settings
from .contingencies import post_contingency_states
from .contingency_variables import ContingencyVariables, Offers
from .headroom import Envelopes
from .post_contingency_block import OutageBlock
from .reserve_constraints import Reserves


class Screened(NamedTuple):
    """One outage in the trial that was last examined."""

    design: Design  # with its switching
    keeps_load: Flags  # by step: the response keeps all load that counts
    headroom: Headroom
    response: Response


class SecurityModel:
    """With `forecast`, the `master` is a view of that model's master under forecast errors.

    The two then share the lost load, the offers and the switches.
    """

    def __init__(
        self, master: Master, settings: Settings, forecast: SecurityModel | None = None
    ) -> None:
        self.master, self.settings, self.study = master, settings, master.study
        self.under_errors = forecast is not None
        self.all_outage_vars: list[ContingencyVariables] = (
            [outage_vars.in_study(master.study) for outage_vars in forecast.all_outage_vars]
            if forecast
            else [
                ContingencyVariables(master, own)
                for own in post_contingency_states(self.study, settings)
            ]
        )
        self.watched = self.all_outage_vars  # those that the screening examines
        self.blocks: dict[ContingencyVariables, list[OutageBlock]] = defaultdict(list)
        self.responses: dict[OutageBlock, Response] = {}  # in the trial being examined
        self.screened: dict[ContingencyVariables, Screened] = {}
        self.envelopes: Envelopes = Envelopes(
            master, settings, forecast.envelopes if forecast else None
        )
        self.offers: Offers = forecast.offers if forecast else Offers(master)
        self.reserves = Reserves(master, self.envelopes, self.offers)

    def add_up_front(self) -> None:
        master, method = self.master, self.study.options.method
        if method == "extensive":
            master.network.limits.add_all()
            for outage_vars in self.all_outage_vars:
                self.add_states(outage_vars, self.study.timeline.steps).add_all_limits()
        elif method != "scenario":
            for_branches = bool(master.built) and not self.settings.switching
            self.reserves.add_up_front(self.all_outage_vars, for_branches)

    def modelled(self, outage_vars: ContingencyVariables) -> Flags:
        """By step: whether the master has the post-contingency state."""
        held = [step for block in self.blocks[outage_vars] for step in block.steps]
        return np.isin(self.study.timeline.steps, held)

    def add_states(self, outage_vars: ContingencyVariables, steps: Ints) -> OutageBlock:
        contingency, topology = outage_vars.contingency, outage_vars.contingency.topology
        envelopes = [
            envelope and envelope.at(steps) for envelope in self.envelopes.after(contingency)
        ]
        built = {branch: outage_vars.choice(branch) for branch in topology.options.tolist()}
        offered = {load: free.at(steps) for load, free in self.offers.free.items()}
        wanted = {
            load: demand.wanted.at(steps) for load, demand in self.master.flexible_demands.items()
        }

        def lost(area: int) -> LinearExpression:
            return outage_vars.lost(area, steps)

        builder = self.master.builder
        block = OutageBlock(
            builder,
            contingency,
            topology,
            steps,
            envelopes,
            built,
            lost,
            offered,
            wanted,
            self.master.sizes,
        )
        self.blocks[outage_vars].append(block)
        return block
