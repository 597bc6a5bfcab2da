"""Stand-ins for states that have no AC solution, so that the model still learns their limits.

They give it no losses.
"""

from __future__ import annotations

import numpy as np

from ..study.arrays import Flags, Ints
from ..study.grid import Grid
from .ac import AcCase, AcResult
from .dc import solve_flow


def extrapolate(grid: Grid, closed: Flags, case: AcCase, ac: AcResult, where: Flags) -> AcResult:
    """Fill the states `where` says with the parabola through three lighter loadings of it."""
    voltage, residual, current = ac.voltage.copy(), ac.residual.copy(), ac.current.copy()
    left = np.flatnonzero(where)
    for share in (0.7, 0.35, 0.1, 0.01):
        if not len(left):
            break
        light = [solve_flow(grid, closed, _lightened(case, left, share * k / 2)) for k in range(3)]
        good = np.all([result.converged for result in light], axis=0)
        t, done = 2 / share, left[good]
        weights = np.array([(t - 1) * (t - 2) / 2, t * (2 - t), t * (t - 1) / 2])
        squared = np.tensordot(weights, [np.abs(r.voltage) ** 2 for r in light], 1)[:, good]
        angle = np.angle(case.voltage[:, done])
        voltage[:, done] = np.sqrt(squared.clip(0.25, 2.25)) * np.exp(1j * angle)
        residual[:, done] = np.tensordot(weights, [r.residual for r in light], 1)[:, good]
        current[..., done] = np.tensordot(weights, [r.current for r in light], 1)[..., good]
        left = left[~good]
    return AcResult(voltage, residual, current, ac.converged)


def _lightened(case: AcCase, states: Ints, share: float) -> AcCase:
    return AcCase(
        case.generation[:, states] * share,
        case.passive[:, states] * share,
        case.voltage[:, states],
        case.reference[:, states],
        case.held[:, states],
    )
