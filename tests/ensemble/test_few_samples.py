"""No number is better known than its samples allow, and one with no samples is NaN."""

import numpy as np
import pytest
from support import assert_agrees, options, unwarned

import fluctlanes as fl
from fluctlanes.ensemble import control_fit, statistics

particles, spde = fl.particles.simulate, fl.spde.simulate
NEARLY_EMPTY = fl.Model(40, 4, beta=3, lane_bias=0.99)  # lane 3 has the share 1.3e-7


def test_a_mean_without_samples_has_no_error_either():
    weights = np.zeros((2, 16, 2))
    weights[0, 0, 1] = 1
    mean, error = statistics.estimate(weights, weights)
    np.testing.assert_equal([mean, error], [[np.nan, 1], [np.nan, np.inf]])


def test_a_control_that_never_varied_gets_no_weight():
    rng = np.random.default_rng(1)
    values, stuck = rng.standard_normal((2, 4, 16))
    weights = control_fit.weights(values, [1e-7 + 1e-20 * stuck], np.ones((4, 16)), first=0.0)
    assert not weights.any()


@unwarned
@pytest.mark.parametrize("replicas", [3, 8])
def test_a_lane_that_nobody_enters_leaves_the_road_alone(replicas):
    settings = {"seed": 1, "modes": 2, "replicas": replicas, "duration": 150}
    run = particles(NEARLY_EMPTY, lags=[0, 0.1], speeds="auto", **settings)
    plain = particles(NEARLY_EMPTY, control=False, **settings)
    assert_agrees(run.slowdown, run.slowdown_stderr, plain.slowdown, plain.slowdown_stderr)
    assert run.slowdown_stderr < plain.slowdown_stderr

    empty, true = run.sel(lane=3), fl.theory.predict(NEARLY_EMPTY, modes=2).sel(lane=3)
    for name in ("lane_velocity", "speed_density"):
        assert empty[name].isnull().all() and empty[f"{name}_stderr"].isnull().all()
    for name in ("lane_share", "spectrum"):
        assert (abs(empty[name] - true[name]) < empty[f"{name}_stderr"]).all()
    assert (empty.time_correlation_real_stderr > 0).all()


@unwarned
def test_the_sde_gives_no_velocity_for_a_lane_that_it_cannot_tell_from_empty():
    run = spde(NEARLY_EMPTY, seed=1, modes=3, replicas=4, duration=100, control=False)
    known = run.lane_share > 3 * run.lane_share_stderr
    assert known[0] and not known[3]
    assert (run.lane_velocity.notnull() == known).all()
    assert (run.lane_velocity_stderr.notnull() == known).all()


@unwarned
def test_bins_that_stayed_empty_still_cover_the_truth():
    model, settings = fl.Model(40), {"modes": 0, "speeds": "auto", "distances": "auto"}
    truth = particles(model, duration=3000, dt=0.05, seed=0, **settings)
    runs = [particles(model, duration=40, dt=0.05, seed=seed, **settings) for seed in range(1, 6)]
    for name in ("speed_density", "headway_density"):
        values, errors = (np.array([run[n] for run in runs]) for n in (name, f"{name}_stderr"))
        missed = (values == 0) & (truth[name].values > 0)
        assert missed.sum() > 5
        assert (truth[name].values < 1.96 * errors)[missed].mean() > 0.9


@unwarned
def test_a_histogram_holds_both_of_its_ends():
    """A vehicle with nobody in range drives at exactly 1, and a lone one follows itself at 2π."""
    edges = np.linspace(-4, 1, 101)
    run = particles(fl.Model(kernel="triangular"), duration=5, modes=0, seed=1, speeds=edges)
    np.testing.assert_allclose(
        run.speed_density @ run.speed_density.speed.copy(data=np.diff(edges)), 1
    )
    edges = np.linspace(0, 2 * np.pi, 21)
    run = particles(fl.Model(6, 3, beta=2), duration=50, modes=0, seed=1, distances=edges)
    np.testing.assert_allclose(run.headway_density.values @ np.diff(edges), 1)


@pytest.mark.parametrize(
    ("asked", "finding"),
    [
        ({"speeds": np.linspace(-3, 0, 7)}, "hold only 0% of the speeds"),
        ({"speeds": np.linspace(0, 130, 27)}, "one of them holds 100% of the speeds"),
        ({"distances": np.linspace(3, 6, 4)}, "hold only 0% of the headways"),
    ],
)
def test_bins_that_miss_the_data_bring_a_warning(asked, finding):
    with pytest.warns(fl.AccuracyWarning, match=finding):
        particles(fl.Model(40, m=3), duration=40, modes=0, seed=1, **asked)


@pytest.fixture
def too_high_a_default(monkeypatch):
    monkeypatch.setattr(fl.spde.cutoff, "default", lambda model: 60)
    return fl.Model(40, m=0.4), {"duration": 30, "replicas": 4, "seed": 1}


@unwarned
def test_a_default_cutoff_that_diverges_is_lowered_and_a_given_one_is_not(too_high_a_default):
    model, settings = too_high_a_default
    with pytest.raises(fl.UnstableError):
        spde(model, modes=60, **settings)
    run = spde(model, **settings)
    assert "diverged at its default cutoff of 60" in run.attrs["warnings"]
    assert run.sizes["k"] == options(run)["modes"] + 1 < 60
    assert float(spde(model, **options(run)).slowdown) == pytest.approx(
        float(run.slowdown), rel=1e-9
    )
    later = spde(model, initial=run, duration=1, seed=1)
    assert (options(later)["modes"], options(later)["burn_in"]) == (options(run)["modes"], 0)
