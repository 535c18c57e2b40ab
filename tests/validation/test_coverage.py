"""How often `validate`'s 95% intervals cover the truth, in the shortest runs that it makes.

Run with -s to see the figures.
"""

import numpy as np
import pytest

import fluctlanes as fl
from fluctlanes import linear

MOTORWAY = fl.Units(1, 120)
MODELS = {
    "the default": fl.Model(),
    "fast lane changes, three lanes": fl.Model(90, 3, m=2, rate=10),
    "motorway, unequal speeds": MOTORWAY.model(
        lanes=3, density_per_km=25, jam_density_per_km=140, look_ahead_m=100,
        changes_per_hour=120, speed_step_kmh=20, lane_bias=0.3,
    ),
    "motorway, informed changes that take time": MOTORWAY.model(
        lanes=2, density_per_km=30, jam_density_per_km=140, look_ahead_m=100,
        changes_per_hour=120, change_time_s=3, speed_step_kmh=10, incentive_per_kmh=0.2,
    ),
}  # fmt: skip
SEEDS = 600  # sampling alone then leaves 92% to 98% about once in a thousand times
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::fluctlanes.AccuracyWarning")]


def truth(model, method, mixing_times):
    """From the simulator itself, with far more data, and a step and burn-in to match."""
    if method == "linear_sde":
        return float(fl.theory.predict(model).slowdown)
    simulate = fl.particles.simulate if method == "particles" else fl.spde.simulate
    duration = mixing_times * linear.mixing_time(model)
    return float(simulate(model, replicas=8, duration=duration, seed=SEEDS).slowdown)


def coverage(model, truths, seeds=SEEDS, **options):
    covered = dict.fromkeys(truths, 0)
    for seed in range(seeds):
        result = fl.validate(model, seed=seed, methods=list(truths), progress=False, **options)
        for method, true in truths.items():
            run = result.sel(level=method)
            covered[method] += bool(abs(run.slowdown - true) < 1.96 * run.slowdown_stderr)
    print({method: f"{count / seeds:.1%}" for method, count in covered.items()})
    return np.array(list(covered.values())) / seeds


@pytest.mark.parametrize("name", MODELS)
def test_coverage_of_the_shortest_runs(name):
    model, methods = MODELS[name], ("linear_sde", "nonlinear_sde", "particles")
    truths = {method: truth(model, method, 2400) for method in methods}  # 200 times the data
    shares = coverage(model, truths, precision=0.5)
    assert all((shares >= 0.92) & (shares <= 0.98)), shares


@pytest.mark.parametrize("precision", [0.007, 0.004])
def test_coverage_where_a_low_error_bar_can_end_the_run(precision):
    """The first run's error is about 0.7%. A run that stops on it favours those too small."""
    truths = {"particles": truth(fl.Model(), "particles", 20_000)}
    assert 0.92 <= coverage(fl.Model(), truths, precision=precision, modes=1)[0] <= 0.98


def test_the_first_runs_step_leaves_no_bias_in_slow_waves():
    """They outlast the last run here. With no burn-in at its own step, it was 1.5 scatters high."""
    model = fl.Model(m=4, rate=20)
    true = fl.spde.simulate(model, duration=400, burn_in=30, dt=0.002, seed=SEEDS).slowdown
    options = {"methods": ["nonlinear_sde"], "precision": 0.5, "progress": False}
    runs = (fl.validate(model, seed=seed, **options) for seed in range(100))
    found = np.array([run.slowdown.sel(level="nonlinear_sde") for run in runs])
    assert abs(found.mean() - true) < (0.5 + 3 / np.sqrt(len(found))) * found.std()


def test_coverage_where_the_lanes_mix_within_a_step():
    """The total density's waves then outlast thousands of mixing times. The limit is exact."""
    model = fl.Model(60, rate=1e4)
    truths = {"particles": float(fl.theory.predict(model).slowdown_fast_limit)}
    assert coverage(model, truths, seeds=200, precision=0.5)[0] > 0.95 - 3 * 0.015
