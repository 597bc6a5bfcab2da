"""The islands that each outage leaves without a grid, in a given design."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ....model.master import Master
from ....study.arrays import Flags, Ints
from ....study.hybrid import Feeder
from ....study.outages import Outage
from ...base import Trial
from .feeder_types import FeederTypes

_DESIGNS_KEPT = 4


@dataclass(frozen=True)
class Cut:
    """The branches whose trip separates an island from the rest of its network."""

    ends: tuple[tuple[int, int], ...]  # each branch, and which of its ends is in the island
    side: frozenset[int]  # the nodes on the smaller side, whose injections give the flow
    inside: bool  # that side is the island itself


@dataclass(frozen=True)
class Premises:
    """The decisions on which the extent of an island rests."""

    unbuilt: tuple[int, ...]  # candidate branches
    built: tuple[int, ...]
    ac: frozenset[Feeder]
    dc: frozenset[Feeder]


@dataclass(frozen=True)
class Event:
    """An outage as one island sees it. `sign` is 1 where it loses supply, and -1 for demand."""

    outage: Outage
    nodes: frozenset[int]
    sign: int
    premises: Premises
    cut: Cut | None = None
    weakened: tuple[Feeder, ...] = ()  # whose link loses one of several converters
    # The island has a frequency only while one of these units forms it. None means always.
    formers: tuple[int, ...] | None = None


class Events:
    def __init__(self, master: Master, types: FeederTypes, outages: Sequence[Outage]) -> None:
        self._study, self._topology = master.study, master.topology
        self._types, self._outages = types, outages
        self._known = lru_cache(_DESIGNS_KEPT)(self._list)

    def of(self, trial: Trial) -> list[Event]:
        """The events with the trial's branches and types of feeder."""
        return self._known(trial.solution.design.built.tobytes(), self._types.dc_in(trial.x))

    def _list(self, built: bytes, dc: frozenset[Feeder]) -> list[Event]:
        closed = self._study.grid.closed(np.frombuffer(built, dtype=bool))
        before = self._study.grid.islands(closed)
        return [event for own in self._outages for event in self._after(own, closed, before, dc)]

    def _after(
        self, outage: Outage, closed: Flags, before: Ints, dc: frozenset[Feeder]
    ) -> Iterator[Event]:
        study, grid = self._study, self._study.grid
        tripped = np.isin(np.arange(grid.branches), outage.branches) & (grid.circuits == 1)
        links = {own for own, _ in study.feeder_units if own.link.branch in outage.branches}
        tripped[[own.link.branch for own in links - dc]] = False  # an AC feeder has no link
        single = {own for own in links if grid.circuits[own.link.branch] == 1}
        after = grid.islands(closed & ~tripped) if (closed & tripped).any() else before
        grids = np.array([own.node for own in study.connections], dtype=np.int64)
        sources = [study.units[k].node for k in outage.units]
        sources += [study.fixed_units[k].node for k in outage.fixed_units]
        sources += grids[list(outage.connections)].tolist()
        hit = [*sources, *grid.ends[:, closed & tripped].flat, *(own.link.ac for own in links & dc)]
        for label in sorted({*after[hit]} - {*after[np.delete(grids, list(outage.connections))]}):
            island = after == label
            nodes = np.flatnonzero(island)
            within = {own for own in self._types.is_dc if np.isin(nodes, own.nodes).all()}
            beyond = (before == before[nodes[0]]) & ~island
            formers = self._formers(island) if beyond.any() else None
            if within & dc or formers == ():  # it is DC, or de-energised: it has no frequency
                continue
            cut = self._cut(island, beyond, closed & tripped) if beyond.any() else None
            premises = Premises(
                *self._deciding_branches(island, cut, closed, tripped),
                frozenset(within | (single - dc)).intersection(self._types.is_dc),
                frozenset(single & dc),
            )
            weakened = tuple(own for own in self._types.is_dc if own in links - single)
            weakened = tuple(own for own in weakened if island[own.link.ac])
            # A trip that takes only load away is no event, just as the trip of a load is none.
            both_ways = links or island[sources].any() or beyond[study.source_nodes].any()
            members = frozenset(nodes.tolist())
            for sign in (1, -1) if both_ways else (1,):
                yield Event(outage, members, sign, premises, cut, weakened, formers)

    def _formers(self, island: Flags) -> tuple[int, ...] | None:
        """Its grid-forming units. None if it has voltage only when one of them is online."""
        study, topology = self._study, self._topology
        if not any(island[load.node] for load in study.loads):
            return ()
        forming = {k: unit.node for k, unit in enumerate(study.units) if unit.grid_forming}
        own = tuple(k for k, node in forming.items() if island[node])
        zone = topology.zone[topology.area]
        elsewhere = (zone == zone[island.argmax()]) & ~island
        others = [*forming.values(), *(grid.node for grid in study.connections)]
        return None if own and not elsewhere[others].any() else own

    def _cut(self, island: Flags, beyond: Flags, opened: Flags) -> Cut:
        start, end = island[self._study.grid.ends]
        crossing = np.flatnonzero(opened & (start != end)).tolist()
        inside = bool(island.sum() < beyond.sum())
        side = frozenset(np.flatnonzero(island if inside else beyond).tolist())
        return Cut(tuple((branch, int(end[branch])) for branch in crossing), side, inside)

    def _deciding_branches(
        self, island: Flags, cut: Cut | None, closed: Flags, tripped: Flags
    ) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """The candidates that would lead out of the island, and those that hold it together."""
        grid = self._study.grid
        options = grid.candidate & grid.in_service & (grid.replaces < 0)
        start, end = island[grid.ends]
        leaving, holding = start != end, options & closed & start & end & ~tripped
        if cut:
            leaving |= np.not_equal(*np.isin(grid.ends, list(cut.side)))
        if not tripped.any():  # the rows of a larger island are then valid for its parts too
            holding[:] = False
        elif holding.any():
            holding &= np.not_equal(*grid.islands(self._topology.existing & ~tripped)[grid.ends])
        unbuilt, built = np.flatnonzero(options & ~closed & leaving), np.flatnonzero(holding)
        return tuple(unbuilt.tolist()), tuple(built.tolist())
