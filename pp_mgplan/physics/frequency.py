"""The system frequency response after a sudden loss of power, in MW, Hz and seconds.

The model is the swing equation of the centre of inertia, with primary control that saturates at
each unit's headroom. For the frequency deviation x, which is positive downwards,

    M x' + D x + sum over units of min(V x' + P x + L y, headroom) = loss
    T y' = x - y

M and D are the inertia and damping of the rotors. Each unit has a virtual inertia V, a droop gain P
that acts at once, and a droop gain L that its turbine delays with the time constant T.

The results are the initial rate of change of frequency (RoCoF), the nadir and the steady-state
deviation. The model without saturation is that of Nakiganda (2022), chapter 6.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass, replace
from typing import Any

import numpy as np

from ..study.arrays import Flags, Floats, Ints
from ..study.outages import Limits
from ..study.support import Support

# Time steps that grow geometrically up to 200 s in all. A nadir is accurate to 0.05 %.
_STEPS_S = 1e-3 * 1.02 ** np.arange(420)
_BISECTIONS = 16
_BISECTION_TOLERANCE = 1e-4  # share of the loss
_MARGIN = 1e-5  # share by which an allowed loss stays below its limit


@dataclass(frozen=True, eq=False)
class System:
    """The frequency response of some units in some states."""

    per_mw: Floats  # (M, D, V, P, L; units, 1)
    delay_s: Floats  # (units, 1)
    capacity: Any  # (units, states)
    headroom: Any

    @classmethod
    def of(
        cls, supports: Sequence[Support], f_hz: float, capacity: Floats, headroom: Floats
    ) -> System:
        table = np.reshape([astuple(own)[:6] for own in supports], (-1, 6)).T[..., None]
        return cls(table[:5] / f_hz, table[5], capacity, headroom)

    def at(self, states: Ints | Flags) -> System:
        return replace(self, capacity=self.capacity[:, states], headroom=self.headroom[:, states])

    @property
    def gains(self) -> Any:
        return self.per_mw * self.capacity


def rocof(system: System, loss: Floats) -> Floats:
    """Return the initial rate of change of frequency, in Hz/s."""
    rotor, _, virtual, _, _ = system.gains
    return _balance(rotor.sum(axis=0), virtual, 0 * virtual, system.headroom, loss)


def steady(system: System, loss: Floats) -> Floats:
    """Return the steady-state deviation, in Hz."""
    _, rotor, _, prompt, delayed = system.gains
    return _balance(rotor.sum(axis=0), prompt + delayed, 0 * prompt, system.headroom, loss)


def nadir(system: System, loss: Floats) -> Floats:
    """Return the largest deviation, in Hz.

    It has a closed form if all turbines have the same time constant and no unit can saturate.
    Otherwise it is simulated.
    """
    gains, final = system.gains, steady(system, loss)
    rotor, damping, virtual, prompt, delayed = gains.sum(axis=1)
    delays = np.where(gains[4] > 0, system.delay_s, np.nan)
    shortest, longest = np.fmin.reduce(delays, initial=np.inf), np.fmax.reduce(delays, initial=0)
    with np.errstate(all="ignore"):
        peak = loss * linear_nadir(rotor + virtual, damping + prompt, delayed, longest)
        most = np.nan_to_num(gains[2] * loss / (rotor + virtual)) + (gains[3] + gains[4]) * peak
    closed_form = (shortest == longest) & (most <= system.headroom).all(axis=0)
    overshoots = (delayed > 0) & (loss > 0) & np.isfinite(final)
    if (rest := overshoots & ~closed_form).any():
        peak[rest] = _peak(system.at(rest), loss[rest])
    return np.where(overshoots, np.maximum(peak, final), final)


def linear_nadir(inertia: Floats, prompt: Floats, delayed: Floats, delay_s: Floats) -> Floats:
    """Return the nadir in Hz for each MW lost, without saturation.

    With inertia M, prompt gain P (damping included), delayed gain L and time constant T,

        decay = (M + T P) / (2 M T),    w^2 = (P + L) / (M T) - decay^2
        t = atan2(w, decay - 1 / T) / w
        nadir = (1 + sqrt(T L / M) exp(-decay t)) / (P + L)

    Nakiganda's (6.6) covers this underdamped case. If w^2 < 0 the response is overdamped, and
    artanh takes the place of atan2. Without inertia the nadir is 1 / P.
    """
    with np.errstate(all="ignore"):
        decay = (inertia + delay_s * prompt) / (2 * inertia * delay_s)
        omega_squared = (prompt + delayed) / (inertia * delay_s) - decay**2
        omega, lead = np.sqrt(np.abs(omega_squared)).clip(1e-9), decay - 1 / delay_s
        overdamped = np.where(lead > 0, np.arctanh((omega / lead).clip(None, 1)), np.inf)
        nadir_s = np.where(omega_squared > 0, np.arctan2(omega, lead), overdamped) / omega
        overshoot = np.sqrt(delay_s * delayed / inertia) * np.exp(-decay * nadir_s)
        swing = (1 + np.where(delayed > 0, overshoot, 0)) / (prompt + delayed)
        return np.where(inertia > 0, swing, 1 / prompt)


def trajectory(system: System, loss: Floats) -> tuple[Floats, Floats]:
    """Return the times from 0, and the deviation as (times, states)."""
    return np.r_[0, _STEPS_S.cumsum()], np.array([0 * loss, *_simulate(system, loss)])


def max_loss_for_nadir(system: System, loss: Floats, nadir_hz: float) -> Floats:
    """Return the largest loss whose nadir meets the limit, by bisection from below.

    `loss` must be one whose nadir is beyond the limit.
    """
    # saturation only deepens the nadir
    low, high = loss * nadir_hz / nadir(system, loss), loss.copy()
    trial, pending = low.copy(), np.arange(len(loss))
    for _ in range(_BISECTIONS):
        ratio = nadir(system.at(pending), trial[pending]) / nadir_hz
        low[pending] = np.where(
            ratio <= 1, trial[pending], np.maximum(low[pending], trial[pending] / ratio)
        )
        high[pending] = np.minimum(high[pending], trial[pending] / ratio.clip(1e-9, 1))
        if not len(
            pending := pending[high[pending] - low[pending] > _BISECTION_TOLERANCE * high[pending]]
        ):
            break
        trial = (low + high) / 2
    return low


def allowed(system: System, limits: Limits) -> Floats:
    """Return the largest loss that meets every limit."""
    rotor, damping, virtual, prompt, delayed = system.gains
    loss = np.full(system.capacity.shape[1], np.inf)
    for most, free, gain in (
        (limits.rocof_hz_per_s, rotor, virtual),
        (limits.steady_state_hz, damping, prompt + delayed),
    ):
        if most:
            given = free * most + np.minimum(gain * most, system.headroom)
            loss = np.minimum(loss, (1 - _MARGIN) * given.sum(axis=0))
    if limits.nadir_hz and (beyond := nadir(system, loss) > limits.nadir_hz).any():
        loss[beyond] = max_loss_for_nadir(system.at(beyond), loss[beyond], limits.nadir_hz)
    return loss


def worth(system: System, loss: Floats) -> tuple[Floats, Floats]:
    """Return the sensitivities of a `bearable` loss to each unit's capacity and headroom."""
    units, states = system.capacity.shape
    # Complex-step differentiation takes every derivative on the same side of each kink.
    steps = 1e-30j * np.eye(2 * units).repeat(states, axis=1)
    capacity, headroom = (np.tile(a, 2 * units) for a in (system.capacity, system.headroom))
    moved = replace(system, capacity=capacity + steps[:units], headroom=headroom + steps[units:])
    gradient = (-1e30 * _peak(moved, np.tile(loss, 2 * units)).imag).reshape(-1, states).clip(0)
    gradient *= loss / (gradient * np.vstack([system.capacity, system.headroom])).sum(axis=0)
    return gradient[:units], gradient[units:]


def _peak(system: System, loss: Any) -> Any:
    peak = 0 * loss + 0 * system.capacity.sum(axis=0)
    for deviation in _simulate(system, loss):
        rising = deviation.real > peak.real
        if not rising.any():
            break
        peak = np.where(rising, deviation, peak)
    return peak


def _simulate(system: System, loss: Any) -> Iterator[Any]:
    """Yield the deviation after each time step, by variable-step BDF2.

    The method is implicit, so it also works without inertia.
    """
    rotor, damping, virtual, prompt, delayed = system.gains
    rotor, damping, delay = rotor.sum(axis=0), damping.sum(axis=0), system.delay_s
    x = x_before = 0 * rotor
    y = y_before = 0 * delayed
    for k, step in enumerate(_STEPS_S):
        ratio = step / _STEPS_S[k - 1] if k else 0
        now, last, earlier = (
            np.array([1 + 2 * ratio, -((1 + ratio) ** 2), ratio**2]) / (1 + ratio) / step
        )
        past, lagging = last * x + earlier * x_before, -delay * (last * y + earlier * y_before)
        follows = 1 / (1 + delay * now)
        slope = virtual * now + prompt + delayed * follows
        offset = virtual * past + delayed * follows * lagging
        x_before, x = (
            x,
            _balance(rotor * now + damping, slope, offset, system.headroom, loss - rotor * past),
        )
        y_before, y = y, follows * (x + lagging)
        yield x


def _balance(linear: Any, slope: Any, offset: Any, most: Any, needed: Any) -> Any:
    """Return the least x with linear * x + sum of min(slope * x + offset, most) = needed.

    The result is infinite if there is no such x.
    """
    saturated = np.zeros(slope.shape, dtype=bool)
    with np.errstate(all="ignore"):
        while True:
            rest = needed - np.where(saturated, most, offset).sum(axis=0)
            x = np.where(rest == 0, 0, rest / (linear + (slope * ~saturated).sum(axis=0)))
            now = saturated | ((slope * x + offset).real > most.real)
            if (now == saturated).all():
                return x
            saturated = now
