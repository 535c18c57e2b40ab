"""The order of each scheme, the bias of the default steps, and the check of the step."""

import numpy as np
import pytest
from support import assert_agrees, fitted_order, ring_distance, unwarned

import fluctlanes as fl
from fluctlanes.spde import noise, scheme
from fluctlanes.spde.stepper import Stepper


def sde_paths(model, halvings, dt=0.04, steps=5, replicas=32):
    """The state after a fixed time, on one Brownian path whatever the step."""
    equations = scheme.Equations(model, 8)
    points = scheme.grid_size(equations)
    stepper = Stepper(
        equations, points, dt / 2**halvings, np.zeros((replicas, model.lanes, 9), complex)
    )
    source = noise.normals(1, range(replicas), model.lanes - 1, points, halvings)
    for _ in range(steps << halvings):
        stepper.prepare(*next(source))
        stepper.finish()
    stepper.prepare(*next(source))
    stepper.observe()
    return stepper.modes.copy()


@pytest.mark.parametrize(("lanes", "order"), [(2, 1.0), (3, 0.5)])
def test_sde_strong_order(lanes, order):
    paths = np.array(
        [sde_paths(fl.Model(100 * lanes, lanes, m=3), halvings) for halvings in range(4, 9)]
    )
    errors = np.sqrt((np.abs(np.diff(paths, axis=0)) ** 2).mean((1, 2, 3)))
    assert fitted_order(0.5 ** np.arange(4), errors) == pytest.approx(order, abs=0.1)


def test_mean_field_order():
    steps = [0.008, 0.004, 0.002, 0.001]
    settings = {"noise": False, "modes": 32, "duration": 0.8, "save_every": 0.8}
    ends = [
        fl.spde.simulate(
            fl.Model(m=4), initial=lambda x: [2 + np.cos(x), 2 + np.sin(x)], dt=dt, **settings
        ).final_density
        for dt in steps
    ]
    assert fitted_order(steps[:-1], np.abs(np.diff(ends, axis=0)).max((1, 2, 3))) == pytest.approx(
        2, abs=0.1
    )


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
    result = simulate(fl.Model(), seed=1, modes=0, check_step=True, **settings)
    assert abs(result.slowdown - 0.065448) > 8 * result.slowdown_stderr
    stderr = result.slowdown_stderr + result.step_error_stderr
    assert_agrees(result.slowdown - result.step_error, stderr, 0.065448, 0.000026, 0.003)


def test_the_sde_step_check_is_sharp_and_of_second_order():
    steps = [0.04, 0.02]
    runs = [
        fl.spde.simulate(fl.Model(), dt=dt, duration=60, burn_in=4, check_step=True, seed=1)
        for dt in steps
    ]
    assert runs[0].step_error > 5 * runs[0].step_error_stderr
    assert runs[0].step_error_stderr < runs[0].slowdown_stderr / 4
    assert_agrees(
        4 * runs[1].step_error,
        4 * runs[1].step_error_stderr,
        runs[0].step_error,
        runs[0].step_error_stderr,
        power=1.5,
    )


@pytest.mark.slow
@pytest.mark.parametrize("lanes", [2, 3])
def test_sde_weak_order(lanes):
    steps = np.array([0.04, 0.028, 0.02]) * (lanes - 1)
    errors = [
        float(
            fl.spde.simulate(
                fl.Model(50 * lanes, lanes), modes=16, dt=dt, duration=3000, check_step=True, seed=1
            ).step_error
        )
        for dt in steps
    ]
    print(f"SDE, {lanes} lanes: weak order {fitted_order(steps, errors):.2f}")
    assert fitted_order(steps, errors) == pytest.approx(2, abs=0.3)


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
            fl.Model(kernel=kernel), method=method, dt=dt, duration=duration, modes=0, seed=1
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
    settings = {"duration": duration, "modes": 0, "replicas": 1}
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


@pytest.mark.slow
@unwarned
@pytest.mark.parametrize(
    "changes",
    [
        {"rate": 0.1},
        {},
        {"rate": 10},
        {"rate": 100},
        {"m": 0.5},
        {"m": 4},
        {"lanes": 3},
        {"vehicles": 400},
        {"kernel": "triangular"},
    ],
    ids=str,
)
def test_default_sde_step_is_stable_and_its_bias_small(changes):
    model = fl.Model(**changes)
    result = fl.spde.simulate(model, duration=200, check_step=True, seed=1)
    print(f"{changes}: bias {float(result.step_error / result.slowdown):.3%}")
    assert abs(result.step_error) + 1.96 * result.step_error_stderr < 0.005 * result.slowdown
