"""Hybrid AC/DC networks: converters, and the feeders that are DC or may become DC."""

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
    """The part of the network behind one interlinking converter, with its DC parameters.

    A feeder that may be converted has a unit of the same name, whose size is the converter's.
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
    group: str | None = None  # the feeders of a group are all AC or all DC
    supports: bool = False  # its link passes on the frequency response of its units

    @property
    def name(self) -> tuple[str, int]:
        return self.et, self.element


@dataclass(frozen=True, eq=False)
class Hybrid:
    rectifier: float = 1.0  # efficiencies
    inverter: float = 1.0
    feeders: tuple[Feeder, ...] = ()
    transfers: tuple[Link, ...] = ()  # existing converters that transfer a fixed power

    def gain(self, dc_share: Any, on_dc: Any, giving: Any) -> Any:
        """Return the power at the bus for each MW of a device.

        The share of the device that is of the other kind than its bus, AC or DC, has a converter.
        """
        share = np.where(on_dc, 1 - dc_share, dc_share)
        outward = np.where(on_dc, self.rectifier, self.inverter)
        inward = np.where(on_dc, self.inverter, self.rectifier)
        return 1 - share + share * np.where(giving, outward, 1 / inward)

    def converted(self, grid: Grid, intact: Grid, sizes: Iterable[float]) -> Grid:
        """Return `grid` with each feeder as DC whose converter has a size above 0.

        Differences from `intact`, such as a lost circuit or a wider voltage band, carry over.
        """
        names = ("impedance", "admittance", "rating_mva", "min_vm_pu", "max_vm_pu", "dc")
        new = {name: getattr(grid, name).copy() for name in names}
        left, links = np.abs(intact.impedance / grid.impedance), list(self.transfers)
        for feeder, size_mw in zip(self.feeders, sizes, strict=True):
            if not size_mw:
                continue
            nodes, branches, link = feeder.nodes, feeder.branches, feeder.link
            new["impedance"][branches] = feeder.resistance / left[branches]
            new["admittance"][..., branches] = (
                np.array([[[1], [-1]], [[-1], [1]]]) / new["impedance"][branches]
            )
            new["rating_mva"][:, branches] = feeder.rating_mva * left[branches]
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
