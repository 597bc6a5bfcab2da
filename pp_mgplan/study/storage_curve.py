"""How the stored energy of a storage unit follows its power, along an efficiency curve."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .arrays import Floats

_STRAIGHT = 1e-9  # a smaller change of slope is rounding, and no corner


@dataclass(frozen=True)
class StorageCurve:
    """A piecewise linear function from the output to the power that is drawn from the store.

    Both are shares of the size, and negative while it charges. The points run from full charging
    through (0, 0) to full discharging.
    """

    output: tuple[float, ...]
    drawn: tuple[float, ...]

    @classmethod
    def of(
        cls, points: Sequence[tuple[float, float]], charging: float, discharging: float
    ) -> StorageCurve:
        """From rising pairs of power and efficiency, and the efficiencies that they multiply."""
        power, efficiency = np.array(points).T
        output = np.r_[-power[::-1], 0, power]
        drawn = np.r_[-(power * efficiency * charging)[::-1], 0, power / efficiency / discharging]
        corner = np.abs(np.diff(np.diff(drawn) / np.diff(output))) > _STRAIGHT
        kept = np.r_[True, corner, True] | (output == 0)
        return cls(tuple(output[kept].tolist()), tuple(drawn[kept].tolist()))

    @property
    def slopes(self) -> Floats:
        """By piece: the MW that are drawn for each further MW of output."""
        return np.diff(self.drawn) / np.diff(self.output)

    @property
    def best_charge_efficiency(self) -> float:
        return max(y / x for x, y in zip(self.output, self.drawn, strict=True) if x < 0)

    @property
    def mean_efficiencies(self) -> tuple[float, float]:
        """Of charging and discharging: by the area under each half, which is 1/2 without losses."""
        areas = np.diff(self.output) * np.add(self.drawn[:-1], self.drawn[1:]) / 2
        return float(-2 * areas[areas < 0].sum()), float(0.5 / areas[areas > 0].sum())

    def drawn_mw(self, p_mw: Floats, size_mw: float) -> Floats:
        return _along(p_mw, self.output, self.drawn, size_mw)

    def output_mw(self, drawn_mw: Floats, size_mw: float) -> Floats:
        """The inverse of `drawn_mw`."""
        return _along(drawn_mw, self.drawn, self.output, size_mw)


def _along(at: Floats, xs: Sequence[float], ys: Sequence[float], size: float) -> Floats:
    """Interpolate between points that are scaled by `size`. Beyond the ends, y / x stays."""
    inside = at.clip(xs[0] * size, xs[-1] * size)
    ratio = np.where(at < 0, ys[0] / xs[0], ys[-1] / xs[-1])
    return np.interp(inside, np.multiply(xs, size), np.multiply(ys, size)) + (at - inside) * ratio
