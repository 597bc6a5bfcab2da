"""The contingency list, and the network that each contingency leaves."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from itertools import compress

import numpy as np

from ....milp.program import Owner
from ....physics.topology import Topology
from ....study.arrays import Complexes, Flags, Ints
from ....study.errors import InputError, Problem
from ....study.grid import Grid
from ....study.hybrid import FEEDER
from ....study.outages import Element, Outage
from ....study.solution import Design
from ....study.study import Study
from .arguments import Settings


def list_outages(study: Study, settings: Settings) -> list[Outage]:
    """The single outages that the settings ask for, and then those of several elements."""
    parts = _parts(study)
    for name, named in (
        ("exclude", settings.exclude),
        ("outages", sum(map(tuple, settings.outages), ())),
    ):
        for et, element in (
            member for member in named if member not in parts and member not in study.unbuilt
        ):
            cause = f"{et} {element} does not exist or is out of service"
            raise InputError(Problem("N1", None, name, cause, "Name elements of the study"))
    kinds = dict.fromkeys(("gen", "sgen", "asymmetric_sgen", "storage"), settings.units)
    kinds |= dict.fromkeys(
        ("line", "trafo", "trafo3w", "impedance", "line_dc", "vsc", FEEDER), settings.branches
    )
    kinds["ext_grid"] = settings.units if settings.grid is None else settings.grid
    excluded = {parts[member] for member in settings.exclude if member in parts}
    single = [o for o in dict.fromkeys(parts.values()) if kinds.get(o.et) and o not in excluded]
    standing = [[parts[m] for m in members if m in parts] for members in settings.outages]
    return single + [
        _together(number, members_out) for number, members_out in enumerate(standing) if members_out
    ]


def _parts(study: Study) -> dict[Element, Outage]:
    """The outage of each element. A group shares one, and so do a line and its upgrades."""
    parts: dict[Element, Outage] = {}
    grid = study.grid
    for k, unit in enumerate(study.units):
        outage = Outage(unit.et, unit.elements[0], ((unit.et, unit.elements[0]),), units=(k,))
        parts |= {(unit.et, element): outage for element in unit.elements}
    for k, fixed in enumerate(study.fixed_units):
        key = (fixed.et, fixed.element)
        parts[key] = Outage(*key, (key,), fixed_units=(k,))
    for k, connection in enumerate(study.connections):
        key = ("ext_grid", connection.element)
        parts[key] = Outage(*key, (key,), connections=(k,))
    corridors: dict[Element, list[int]] = {}
    for branch, old in enumerate(grid.replaces.tolist()):
        first = branch if old < 0 else old
        corridors.setdefault((grid.et[first], int(grid.element[first])), []).append(branch)
        if grid.circuits[branch] != grid.circuits[first]:
            cause = "N1 needs an upgrade to have as many circuits as the line it replaces"
            raise InputError(
                Problem("line", int(grid.element[branch]), "parallel", cause, "Make them equal")
            )
    for key, branches in corridors.items():
        outage = Outage(*key, (key,), branches=tuple(branches))
        if key in parts:  # an interlinking converter, with its reactive power
            outage = replace(outage, ports=parts[key].units, fixed_units=parts[key].fixed_units)
        elif key[0] == FEEDER:  # it was not built
            continue
        parts |= {(key[0], int(grid.element[branch])): outage for branch in branches}
    return parts


def _together(number: int, parts: list[Outage]) -> Outage:
    fields = ("members", "branches", "units", "fixed_units", "connections", "ports")
    joined = [tuple(dict.fromkeys(x for part in parts for x in getattr(part, f))) for f in fields]
    return Outage("outage", number, *joined)


def emergency_grid(study: Study, settings: Settings) -> Grid:
    """The grid with the limits and the switches that apply after any outage."""
    grid = study.grid
    for feeder, _ in study.feeder_units if settings.switching else ():
        if np.isin(grid.ends[:, grid.normally_open], feeder.nodes).any():
            cause = (
                f"an open switch leads into the feeder of line {feeder.element}, which may be DC"
            )
            raise InputError(Problem("N1", None, "switching", cause, "Leave out one of the two"))
    low, high = grid.emergency_vm_pu
    low = np.where(
        np.isnan(low), np.minimum(grid.min_vm_pu, _given(settings.min_vm_pu, np.inf)), low
    )
    high = np.where(np.isnan(high), np.maximum(grid.max_vm_pu, _given(settings.max_vm_pu, 0)), high)
    for name, band, given, sign in (
        ("min_vm_pu", grid.min_vm_pu, settings.min_vm_pu, 1),
        ("max_vm_pu", grid.max_vm_pu, settings.max_vm_pu, -1),
    ):
        if given is not None and (sign * (given - band[grid.bus >= 0]) > 0).all():
            cause = "it is tighter than the normal limit"
            raise InputError(Problem("N1", None, name, cause, "Give a wider limit, or none"))
    return replace(
        grid,
        min_vm_pu=low,
        max_vm_pu=high,
        max_loading=np.fmax(grid.emergency_loading, grid.max_loading),
        in_service=grid.in_service | (grid.normally_open & settings.switching),
    )


def _given(value: float | None, otherwise: float) -> float:
    return otherwise if value is None else value


class PostContingencyState:
    """What is left of the study after one outage, whatever the design."""

    def __init__(self, study: Study, grid: Grid, outage: Outage, shared: Topology) -> None:
        self.study, self.outage, self._grid, self._shared = study, outage, grid, shared
        self.connected: Flags = ~np.isin(np.arange(len(study.connections)), outage.connections)
        self.fixed_lost: Flags = np.isin(np.arange(len(study.fixed_units)), outage.fixed_units)

    @cached_property
    def topology(self) -> Topology:
        outage = self.outage
        holds = any(self.study.fixed_units[k].vm_pu for k in outage.fixed_units)
        if not (outage.branches or outage.connections or holds):
            return self._shared
        grid, undecided = self._grid.without_circuit(outage.branches), self._links(True)
        if undecided:  # their branches stay if the feeder is AC, so treat them as candidates
            stays = np.isin(np.arange(grid.branches), list(undecided.values()))
            grid = replace(
                grid, in_service=grid.in_service | stays, normally_open=grid.normally_open | stays
            )
        return self.on(grid)

    def in_study(self, study: Study) -> PostContingencyState:
        """The same outage in a study that differs only in its profiles and steps."""
        other = PostContingencyState(study, self._grid, self.outage, self._shared)
        other.topology = self.topology
        return other

    def _links(self, undecided: bool = False) -> dict[int, int]:
        """By unit: the branch of each converter that has only one circuit, and loses it."""
        study = self.study
        return {
            unit: feeder.link.branch
            for feeder, unit in study.feeder_units
            if unit is not None
            and unit in self.outage.ports
            and study.grid.circuits[feeder.link.branch] == 1
            if study.units[unit].investment or not undecided
        }

    @cached_property
    def stopped(self) -> tuple[int, ...]:
        """The units that fail. Of a group of identical units, one fails."""
        return *self.outage.units, *self._links()

    def on(self, grid: Grid) -> Topology:
        """The topology of this grid with the sources that remain."""
        study = self.study
        connections = list(compress(study.connections, self.connected))
        fixed = [u for u, lost in zip(study.fixed_units, self.fixed_lost, strict=True) if not lost]
        return Topology(grid, connections, fixed, study.units)

    def area_owner(self, area: int) -> Owner:
        """An area is named after its reference bus."""
        return "bus", int(self.study.grid.bus[self.topology.reference_nodes[area]])

    @property
    def fixed_output(self) -> Complexes:
        return self.study.fixed_output * ~self.fixed_lost[:, None]

    @cached_property
    def load_area(self) -> Ints:
        return self.topology.area[[load.node for load in self.study.loads]]

    @cached_property
    def unsuppliable(self) -> Flags:
        """By load: no design gives it a grid or a grid-forming unit after this outage."""
        topology = self.topology
        formers = [
            topology.area[unit.node]
            for k, unit in enumerate(self.study.units)
            if unit.grid_forming and unit.count > (k in self.outage.units)
        ]
        supplied = topology.zone[[*np.flatnonzero(topology.on_grid), *formers]]
        return ~np.isin(topology.zone[self.load_area], supplied)

    def happens(self, design: Design) -> bool:
        """Whether any element that fails is part of this design."""
        outage = self.outage
        standing, grid = design.count[[*outage.units, *outage.ports]].any(), self.study.grid
        standing |= grid.closed(design.built)[
            [k for k in outage.branches if grid.et[k] != FEEDER]
        ].any()
        return bool(standing or outage.fixed_units or outage.connections)


def post_contingency_states(study: Study, settings: Settings) -> list[PostContingencyState]:
    """One for each outage that the settings ask for."""
    grid = emergency_grid(study, settings)
    shared = Topology(grid, study.connections, study.fixed_units, study.units)
    return [PostContingencyState(study, grid, own, shared) for own in list_outages(study, settings)]
