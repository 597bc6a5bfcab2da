"""LinDistFlow with angles, as one complex linear network.

With the potential u = V^2 / 2 + j * angle, the voltage and angle equations of a branch are the
real and imaginary parts of  u_from - u_to - step = z * conj(S),  where `step` is a transformer's
ratio and phase shift.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..study.arrays import Complexes, Flags, Ints
from ..study.grid import Grid


class LinearFlow:
    """The lossless flow on the `closed` branches; each island has one of the `grounds`."""

    def __init__(self, grid: Grid, closed: Flags, grounds: Ints) -> None:
        self.ends = grid.ends
        self.admittance: Complexes = closed / grid.impedance
        self.step: Complexes = (1 - np.abs(grid.ratio) ** -2.0) / 2 + 1j * np.angle(grid.ratio)
        branches = np.tile(np.arange(grid.branches), 2)
        signs = np.repeat([1.0, -1.0], grid.branches)
        self._incidence = sparse.csr_array(
            (signs, (grid.ends.ravel(), branches)), shape=(grid.nodes, grid.branches)
        )
        self._free = np.setdiff1d(np.arange(grid.nodes), grounds)
        if len(self._free):
            part = self._incidence[self._free]
            laplacian = part @ sparse.diags_array(self.admittance) @ part.T
            self._factors = splu(sparse.csc_array(laplacian))
        self.no_load = self.gathered((self.admittance * self.step)[:, None])

    def _solve(self, currents: Complexes) -> Complexes:
        result = np.zeros(currents.shape, dtype=complex)
        if len(self._free) and currents.size:
            result[self._free] = self._factors.solve(currents[self._free].astype(complex))
        return result

    def gathered(self, by_branch: Complexes) -> Complexes:
        """The potentials when each branch's value is drawn from one end and fed to the other."""
        return self._solve(self._incidence @ by_branch)

    def potentials(self, injection: Complexes) -> Complexes:
        """Relative to each island's ground, which takes up any imbalance."""
        return self._solve(injection.conj()) + self.no_load

    def power(self, potential: Complexes) -> Complexes:
        """The flow in each branch, from its first end to its second."""
        drop = potential[self.ends[0]] - potential[self.ends[1]] - self.step[:, None]
        return (self.admittance[:, None] * drop).conj()

    def response(self, nodes: Ints) -> Complexes:
        """Row k: the change of potential at `nodes[k]` per conj(injection) at every node."""
        units = np.zeros((len(self.no_load), len(nodes)), dtype=complex)
        units[nodes, np.arange(len(nodes))] = 1
        return self._solve(units).T
