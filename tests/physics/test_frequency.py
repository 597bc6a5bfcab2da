"""The metrics against SciPy's step response and an ODE solver."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy import signal
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from pp_mgplan.physics import frequency
from pp_mgplan.study.outages import Limits
from pp_mgplan.study.support import Support

ONE = np.ones(1)


def system(supports, capacity=None, headroom=None):
    capacity = np.ones(len(supports)) if capacity is None else np.array(capacity, float)
    headroom = np.full(len(supports), 1e9) if headroom is None else np.array(headroom, float)
    return frequency.System.of(
        supports, 1.0, capacity.reshape(len(supports), -1), headroom.reshape(len(supports), -1)
    )


@pytest.mark.parametrize(
    ("inertia", "prompt", "delayed", "delay"),
    [
        (14, 12.6, 21.7, 8),  # the thesis's engine
        (14, 1, 30, 8),  # underdamped
        (10, 0.5, 1, 1),  # underdamped, with a slow decay
        (1, 3, 1, 1),  # critically damped
        (1, 3 + 1e-7, 1, 1),
        (7.84, 25, 12, 8),  # overdamped, and still overshooting
        (50, 2, 1, 0.5),  # overdamped, without a nadir
        (6, 20, 0, 1),  # converters only
    ],
)
def test_closed_form_and_simulation_equal_the_step_response(inertia, prompt, delayed, delay):
    denominator = [inertia * delay, inertia + delay * prompt, prompt + delayed]
    times = np.linspace(0, 200, 40_001)
    response = signal.step(([delay, 1], denominator), T=times)[1]
    units = system([Support(inertia=inertia, prompt=prompt, delayed=delayed, delay_s=delay)])
    first = signal.step(([delay, 1], denominator), T=[0, 1e-6])[1][1] / 1e-6
    assert frequency.rocof(units, ONE)[0] == approx(first, rel=1e-3)
    assert frequency.steady(units, ONE)[0] == approx(response[-1], rel=1e-3)
    assert frequency.nadir(units, ONE)[0] == approx(response.max(), rel=1e-4)
    assert frequency.linear_nadir(*(ONE * v for v in (inertia, prompt, delayed, delay)))[
        0
    ] == approx(response.max(), rel=1e-4)
    assert frequency.trajectory(units, ONE)[1].max() == approx(response.max(), rel=1e-3)


def test_droop_alone_jumps_and_nothing_at_all_runs_away():
    droop = system([Support(prompt=20)])
    assert (frequency.rocof(droop, ONE)[0], frequency.nadir(droop, ONE)[0]) == (np.inf, 0.05)
    lagging = system([Support(prompt=5, delayed=15, delay_s=2)])
    assert frequency.nadir(lagging, ONE)[0] == approx(0.2)
    assert frequency.nadir(system([Support(prompt=20)], headroom=[0.9]), ONE)[0] == np.inf


def mixed(rng):
    engines = [
        Support(
            rng.uniform(1, 8), 0.5, 0, rng.uniform(0, 8), rng.uniform(8, 20), rng.uniform(0.5, 8)
        )
        for _ in range(2)
    ]
    return [*engines, Support(prompt=rng.uniform(5, 30))]


@pytest.mark.parametrize("seed", range(6))
def test_unlike_turbines_and_units_that_run_out(seed):
    rng = np.random.default_rng(seed)
    supports, headroom = mixed(rng), rng.uniform([0.5, 0.4, 0.15], [1, 0.6, 0.4])
    m, d, _, p, lag, delay = np.array([list(vars(s).values())[:6] for s in supports]).T

    def slopes(_, state):
        given = np.minimum(p * state[0] + lag * state[1:], headroom).sum()
        return np.r_[(1 - d.sum() * state[0] - given) / m.sum(), (state[0] - state[1:]) / delay]

    solved = solve_ivp(
        slopes, (0, 100), np.zeros(4), t_eval=np.linspace(0, 100, 20_001), rtol=1e-8, atol=1e-10
    )
    assert frequency.nadir(system(supports, None, headroom), ONE)[0] == approx(
        solved.y[0].max(), rel=1e-3
    )


@pytest.mark.parametrize("seed", range(3))
def test_a_tangent_has_the_slopes_of_the_bearable_loss(seed):
    rng = np.random.default_rng(seed)
    supports, point = mixed(rng), rng.uniform([0.5] * 3 + [0.1] * 3, [2] * 3 + [0.6] * 3)
    moved = point[:, None] * (1 + np.c_[np.zeros(6), 0.02 * rng.uniform(-1, 1, (6, 8))])
    units = system(supports, moved[:3], moved[3:])
    max_loss_for_nadir = frequency.allowed(units, Limits(None, 0.02, None))
    assert frequency.nadir(units, max_loss_for_nadir) == approx(np.full(9, 0.02), rel=1e-3)
    slopes = np.vstack(frequency.worth(units.at([0]), max_loss_for_nadir[:1]))[:, 0]
    assert slopes @ moved == approx(max_loss_for_nadir, rel=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_a_response_that_passes_through_a_converter_and_a_link(seed):
    rng = np.random.default_rng(seed)
    engine, (source, other, backed) = mixed(rng)[0], rng.uniform([10, 10, 2], [40, 40, 8])
    supports = [Support(prompt=source), Support(inertia=backed), Support(prompt=other), Support()]
    most = rng.uniform([0.1, 0.2, 0.1, 0.3], [0.4, 0.5, 0.4, 0.7])
    units = system([*supports, engine], headroom=[*most, 9])
    units = replace(units, nesting=((0, 1), (1, 3), (2, 3)))

    def slopes(_, state):
        x, y = state

        def surplus(rate):
            converter = min(backed * rate + min(source * x, most[0]), most[1])
            link = min(converter + min(other * x, most[2]), most[3])
            machine = (engine.rotor_damping + engine.prompt) * x + engine.delayed * y
            return engine.rotor_inertia * rate + machine + link - 1

        return brentq(surplus, -9, 9), (x - y) / engine.delay_s

    x = solve_ivp(slopes, (0, 150), [0, 0], rtol=1e-7, atol=1e-10, dense_output=True).sol
    expected = slopes(0, (0, 0))[0], x(np.linspace(0, 30, 6001))[0].max(), x(150)[0]
    metrics = [own(units, ONE)[0] for own in (frequency.rocof, frequency.nadir, frequency.steady)]
    assert metrics == approx(expected, rel=2e-3)
    for limits in np.diag(expected):
        assert frequency.allowed(units, Limits(*limits)) == approx([1], rel=3e-3)
