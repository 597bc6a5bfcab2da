"""The frequency response that a unit offers."""

from __future__ import annotations

from dataclasses import dataclass, replace

# A capacitor's share of the droop response must last at least this long, to outlast the nadir.
SHORTEST_DELIVERY_S = 30.0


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

    def scaled(self, factor: float) -> Support:
        """Return the response with every power multiplied by `factor`."""
        names = ("rotor_inertia", "rotor_damping", "inertia", "prompt", "delayed", "link_energy_s")
        return replace(self, **{name: getattr(self, name) * factor for name in names})

    def deloaded(self, available: complex) -> complex:
        """Return the power that is left of `available` when the deloading is held back."""
        return available - self.deloading * max(available.real, 0.0)

    def from_capacitor(self, deviation_pu: float, hold_h: float) -> tuple[float, float]:
        """Return the virtual inertia and the lasting power that the DC-link capacitor can carry.

        Inertia V gives the energy V * x while the frequency falls by x, however fast it falls. So
        with the usable energy E, the largest deviation x and the delivery time T,

            V_c = min(V, E / x),    r = (E - V_c * x) / T

        Source: the energy reserve of Nakiganda (2022), (6.11q), solved for the response.
        """
        inertia = min(self.inertia, self.link_energy_s / deviation_pu)
        left = max(self.link_energy_s - inertia * deviation_pu, 0.0)
        return inertia, left / max(3600 * hold_h, SHORTEST_DELIVERY_S)
