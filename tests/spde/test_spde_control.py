"""The SDE's control variate: no bias, a large gain, and when it is left out."""

import numpy as np
import pytest
import xarray as xr
from random_roads import reference_road
from support import assert_agrees, label, unwarned

import fluctlanes as fl
from fluctlanes.ensemble import control_fit, statistics, threads
from fluctlanes.results import grids
from fluctlanes.spde import averages, control, defaults
from fluctlanes.spde.run import Run

simulate = fl.spde.simulate
ROAD = fl.Model(m=4, change_time=0.1, speed_step=0.3, incentive=2)
LORRIES = fl.Model(128, beta=3, m=6, road=reference_road("lorries"))


def sampled(model, duration):
    equations = defaults.equations(model, 8, False, "uniform", True)
    options = defaults.Options(
        **dict.fromkeys(("burn_in", "save_every", "replicas")),
        **dict.fromkeys(("settled_start", "check_step", "check_cutoff", "progress"), False),
        modes=8,
        dt=0.02,
        duration=duration,
        seed=1,
        initial="uniform",
        request=grids.Request(),
        control=True,
        workers=1,
    )
    run = Run(defaults.plan(equations, options))
    threads.run(run.tasks(1), 1, False, "")
    return equations, run.moments.sums


@pytest.mark.parametrize(
    ("model", "wrong"),
    [
        (fl.Model(m=3), {"rate": 0.4, "beta": 2, "kernel": "gaussian"}),
        (ROAD, {"rate": 0.4, "m": 1, "speed_step": -0.2, "incentive": 0.5}),
        (LORRIES, {"rate": 0.4, "m": 1, "lorries": 0.25}),
    ],
    ids=label,
)
def test_the_control_has_mean_zero_whatever_theory_it_is_built_from(model, wrong):
    equations, moments = sampled(model, 60)
    plain, time = averages.plain(equations, moments), moments.time
    found = control.controls(equations, moments, model.replace(**wrong))
    for sums, added in (
        (plain.means, found.of_shares + found.of_waves[0].means),
        (plain.covariance, found.of_waves[-1].covariance),
    ):
        mean, error = statistics.estimate(sums, time)
        shift, spread = statistics.estimate(added, time)
        assert_agrees(mean + shift, spread + 1e-15, mean, power=0.3)
        assert spread.max() > 0.5 * error.max()  # it is no small thing that averages to zero

    right = control.controls(equations, moments)
    errors = [
        statistics.estimate((plain.means + each.of_shares + each.of_waves[-1].means)[..., 0], time)[
            1
        ]
        for each in (right, found)
    ]
    assert errors[1] > 2 * errors[0]


@pytest.mark.parametrize(
    ("model", "gain"),
    [
        (fl.Model(), 6),
        (fl.Model(m=4), 100),
        (fl.Model(90, 3, m=3, kernel="gaussian"), 30),
        (ROAD, 50),
    ],
    ids=label,
)
def test_the_control_gives_the_same_means_with_less_noise(model, gain):
    with_it, plain = (
        simulate(model, modes=8, duration=50, seed=1, control=c) for c in (True, False)
    )
    assert (with_it.attrs["controlled"], plain.attrs["controlled"]) == (1, 0)
    assert (plain.slowdown_stderr / with_it.slowdown_stderr) ** 2 > gain
    for name in ("slowdown", "lane_slowdown", "lane_share", "spectrum", "lane_covariance"):
        error = f"{name}_stderr"
        assert_agrees(plain[name], plain[error] + 1e-12, with_it[name], power=0.25)
        assert (with_it[error] <= plain[error] + 1e-12).all()
    assert (with_it.spectrum_stderr / plain.spectrum_stderr).sel(k=[1, 2, 3]).mean() < 0.6


@unwarned
@pytest.mark.parametrize(
    ("model", "settings"),
    [
        (fl.Model(), {"burn_in": 0}),
        (fl.Model(), {"burn_in": 4, "initial": lambda x: 2 + np.cos(x)}),
        (fl.Model(rate=0), {"initial": "random"}),
        (fl.Model(kernel="s**2*exp(-s)"), {}),
        (fl.Model(), {"linear": True}),
    ],
    ids=["transient", "given start", "rate 0", "unstable", "linear"],
)
def test_where_there_is_no_control(model, settings):
    settings |= {"modes": 6, "duration": 10, "replicas": 4, "seed": 1}
    run = simulate(model, **settings)
    assert not run.attrs["controlled"]
    xr.testing.assert_equal(run, simulate(model, control=False, **settings))


@unwarned
@pytest.mark.parametrize("model", [fl.Model(m=4), fl.Model(m=4, change_time=0.1)], ids=label)
def test_a_transient_reports_the_average_over_its_own_run(model):
    def start(x):
        return [3 + np.cos(x), 1 + 0 * x]

    settings = {"modes": 6, "burn_in": 0, "duration": 1, "dt": 0.01, "replicas": 2, "seed": 1}
    run = simulate(model, initial=start, save_every=0.01, **settings)
    share = 2 * np.pi * run.density.mean(("replica", "x")).integrate("time")
    np.testing.assert_allclose(run.lane_share, share, atol=1e-3)  # it samples every other step
    assert run.lane_share[0] > 0.55
    assert run.lane_velocity[0] < run.lane_velocity[1] - 0.1


def test_fitted_weights_never_see_their_own_block():
    rng, time = np.random.default_rng(1), np.ones((8, 16))
    added = rng.standard_normal(time.shape)
    values = 5 - 1.7 * added + 0.01 * rng.standard_normal(time.shape)
    weights = control_fit.weights(values, [added], time)
    np.testing.assert_allclose(weights, 1.7, atol=0.005)
    values[0, 0] += 100
    changed = control_fit.weights(values, [added], time)
    assert abs(changed[0, 0, 0] - 1.7) < 0.02 < abs(changed[-1, -1, 0] - 1.7)
