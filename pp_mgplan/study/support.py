"""The frequency response that a unit offers."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Support:
    """A unit's frequency response, per MW of capacity online and per unit of frequency.

    The response of a rotor needs no headroom. Every other part does.
    """

    rotor_inertia: float = 0.0  # 2H, in seconds
    rotor_damping: float = 0.0
    inertia: float = 0.0  # a converter's virtual inertia, as 2H
    prompt: float = 0.0  # the droop gain that acts at once
    delayed: float = 0.0  # the droop gain that acts through the turbine
    delay_s: float = 1.0  # the turbine's time constant
    link_energy_s: float = 0.0  # the usable energy of a converter's DC-link capacitor, in MW s
    deloading: float = 0.0  # the share of the available power that is held back; not per MW

    @property
    def controlled(self) -> bool:
        """Whether any part of the response needs headroom."""
        return bool(self.inertia or self.prompt or self.delayed)
