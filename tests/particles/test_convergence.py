"""The order of each particle scheme, the bias of its default step, and the check of the step."""

import numpy as np
import pytest
from support import assert_agrees, fitted_order, ring_distance, unwarned

import fluctlanes as fl


@pytest.mark.parametrize(
    ("kernel", "method", "steps", "order"),
    [
        ("exponential", "split", [0.25, 0.2, 0.125], 6),
        ("exp(-s)", "split", [0.04, 0.02, 0.01], 2),
        ("exponential", "euler", [0.04, 0.02, 0.01], 1),
    ],
)
def test_order_of_the_driving_between_lane_changes(kernel, method, steps, order):
    start = np.linspace(0, 2 * np.pi, 60, endpoint=False)
    settings = {
        "initial": (start + 0.02 * np.sin(start * 9), np.arange(60) % 2),
        "burn_in": 0,
        "duration": 128,
        "modes": 0,
    }
    settings |= {"save_every": 1, "replicas": 1}
    model = fl.Model(60, rate=0)
    exact = fl.particles.simulate(model, method="exact", **settings).position.sel(time=1).values
    paths = [
        fl.particles.simulate(
            model.replace(kernel=kernel), method=method, dt=dt, **settings
        ).position.sel(time=1)
        for dt in steps
    ]
    assert fitted_order(
        steps, [ring_distance(path, exact).max() for path in paths]
    ) == pytest.approx(order, rel=0.15)


@unwarned
@pytest.mark.parametrize(
    ("simulate", "settings"),
    [
        (fl.particles.simulate, {"dt": 0.3, "duration": 3000}),
        (fl.particles.simulate, {"method": "euler", "dt": 0.02, "duration": 500}),
    ],
)
def test_the_step_check_finds_a_known_bias(simulate, settings):
    result = simulate(fl.Model(), seed=1, modes=0, check_step=True, control=False, **settings)
    assert abs(result.slowdown - 0.065448) > 8 * result.slowdown_stderr
    stderr = result.slowdown_stderr + result.step_error_stderr
    assert_agrees(result.slowdown - result.step_error, stderr, 0.065448, 0.000026, 0.003)


@pytest.mark.slow
@unwarned
@pytest.mark.parametrize(
    ("kernel", "method", "steps", "duration", "order"),
    [
        ("exponential", "split", [0.28, 0.2, 0.14], 1e5, 2),
        ("exp(-s)", "split", [0.2, 0.14, 0.1], 1e4, 2),
        ("exponential", "euler", [0.04, 0.02, 0.01], 1e4, 1),
    ],
)
def test_particle_weak_order(kernel, method, steps, duration, order):
    runs = [
        fl.particles.simulate(
            fl.Model(kernel=kernel),
            method=method,
            dt=dt,
            duration=duration,
            modes=0,
            seed=1,
            control=False,
        )
        for dt in steps
    ]
    fitted = fitted_order(steps, [float(run.slowdown) - 0.065448 for run in runs])
    print(f"{method}, {kernel}: weak order {fitted:.2f}")
    assert fitted == pytest.approx(order, rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("rate", [0.01, 0.1, 1, 10, 100])
def test_default_step_bias_is_under_three_thousandths(rate):
    """Against the event-driven method on the same lane changes. The 95% interval must fit."""
    model, seeds = fl.Model(40, rate=rate), range(32)
    duration = {0.01: 5e5, 0.1: 1.5e5, 1: 3e4, 10: 2e3, 100: 200}[rate]
    settings = {"duration": duration, "modes": 0, "replicas": 1, "control": False}
    split, exact = (
        np.array(
            [fl.particles.simulate(model, method=m, seed=s, **settings).slowdown for s in seeds]
        )
        for m in ("split", "exact")
    )
    shares = (split - exact) / exact.mean()
    bias, stderr = shares.mean(), shares.std(ddof=1) / np.sqrt(shares.size)
    print(f"rate {rate}: bias {bias:.3%} +/- {stderr:.3%}")
    assert abs(bias) + 2.04 * stderr < 0.003
