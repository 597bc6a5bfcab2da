"""Finding free space on a map for markers and labels."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from ..study.arrays import Floats

AVOIDED_PATHS = 300  # with more branches than this, only the buses are avoided
_PIXELS = 520  # the width of the drawn net
_SIDES = {
    "middle right": (1, 0), "middle left": (-1, 0), "top center": (0, 1), "bottom center": (0, -1),
    "top right": (1, 1), "top left": (-1, 1), "bottom right": (1, -1), "bottom left": (-1, -1),
}  # fmt: skip
_TURNS = 2 * np.pi * (np.arange(16) + 2) / 16
_RING = np.column_stack([np.cos(_TURNS), np.sin(_TURNS)])


class Crowd:
    """The points that are drawn already. A new marker or label goes furthest from them."""

    def __init__(self, places: Floats, paths: Iterable[Floats], extent: float) -> None:
        shares = np.linspace(0, 1, 17)[:, None]
        along = [a + shares * (b - a) for path in paths for a, b in pairwise(path)]
        self._points, self._pixel = np.vstack([places, *along]), extent / _PIXELS

    def marker(self, centre: Floats, pixels: float) -> Floats:
        """A place at this distance from `centre`."""
        spots = centre + self._pixel * pixels * _RING
        spot = spots[self._freest([spot[None] for spot in spots], np.inf)]
        stalk = np.linspace(centre, spot, 5)
        self._points = np.vstack([self._points, stalk, spot + 11 * self._pixel * _RING])
        return spot

    def label(self, centre: Floats, letters: int, radius: float) -> str:
        """The side of a marker on which its text goes, in plotly's words."""
        half = np.array([3.0 * letters, 5])
        box = np.column_stack([np.linspace(-1, 1, 9).repeat(2), np.tile([-1, 1], 9)]) * half
        boxes = [centre + self._pixel * (box + (half + radius) * way) for way in _SIDES.values()]
        side = self._freest(boxes, 12)
        self._points = np.vstack([self._points, boxes[side]])
        return list(_SIDES)[side]

    def _freest(self, shapes: list[Floats], enough: float) -> int:
        gaps = [np.hypot(*(shape[:, None] - self._points).T).min(axis=0) for shape in shapes]
        crowding = [(1 / (1 + (gap / self._pixel).clip(0, enough)) ** 2).mean() for gap in gaps]
        return int(np.round(crowding, 6).argmin())
