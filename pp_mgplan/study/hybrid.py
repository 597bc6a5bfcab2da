"""Direct current: converters, and the feeders that are DC or could be."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .arrays import Floats, Ints
from .grid import Grid, Link

FEEDER, RECTIFIER, INVERTER = "dc_feeder", "rectifier", "inverter"
CONVERSION = "conversion"  # the carrier of a power converter


@dataclass(frozen=True, eq=False)
class Feeder:
    """All that one interlinking converter holds the voltage of, with its data as DC.

    One that may be converted has a unit of its name, whose size is the converter's.
    """

    et: str
    element: int
    link: Link
    nodes: Ints
    band: Floats  # (2, nodes)
    branches: Ints
    resistance: Floats
    rating_mva: Floats
    forced: bool = False  # it must be DC
    group: str | None = None  # those of a group have one type

    @property
    def name(self) -> tuple[str, int]:
        return self.et, self.element


@dataclass(frozen=True, eq=False)
class Hybrid:
    rectifier: float = 1.0  # efficiencies
    inverter: float = 1.0
    feeders: tuple[Feeder, ...] = ()
    transfers: tuple[Link, ...] = ()  # existing converters with a set power

    def gain(self, dc_share: Any, on_dc: Any, giving: Any) -> Any:
        """The power at the bus for each MW of a device, whose other kind needs a converter."""
        share = np.where(on_dc, 1 - dc_share, dc_share)
        outward = np.where(on_dc, self.rectifier, self.inverter)
        inward = np.where(on_dc, self.inverter, self.rectifier)
        return 1 - share + share * np.where(giving, outward, 1 / inward)

    def converted(self, grid: Grid, intact: Grid, sizes: Iterable[float]) -> Grid:
        """`grid` with each feeder as DC whose converter has a size.

        What it lacks against `intact`, such as a circuit or a narrow band, carries over.
        """
        names = ("impedance", "admittance", "rating_mva", "min_vm_pu", "max_vm_pu", "dc")
        new = {name: getattr(grid, name).copy() for name in names}
        left, links = np.abs(intact.impedance / grid.impedance), list(self.transfers)
        for feeder, size_mw in zip(self.feeders, sizes, strict=True):
            if not size_mw:
                continue
            nodes, own, link = feeder.nodes, feeder.branches, feeder.link
            new["impedance"][own] = feeder.resistance / left[own]
            new["admittance"][..., own] = (
                np.array([[[1], [-1]], [[-1], [1]]]) / new["impedance"][own]
            )
            new["rating_mva"][:, own] = feeder.rating_mva * left[own]
            new["rating_mva"][:, link.branch] = size_mw * left[link.branch], np.inf
            for name, wider, band in zip(
                names[3:5], (np.minimum, np.maximum), feeder.band, strict=True
            ):
                now, usual = getattr(grid, name)[nodes], getattr(intact, name)[nodes]
                new[name][nodes] = np.where(now == usual, band, wider(now, band))
            new["dc"][nodes] = True
            links.append(link)
        dependence = grid.voltage_dependence * ~new["dc"]
        return replace(grid, **new, voltage_dependence=dependence, links=tuple(links))
