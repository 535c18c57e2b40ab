"""How often `validate`'s 95% intervals cover the truth, in the shortest runs that it makes.

Run with -s to see the figures.
"""

import functools

import numpy as np
import pytest

import fluctlanes as fl
from fluctlanes import linear

MOTORWAY = fl.Units(1, 120)
MODELS = {
    "the default": fl.Model(),
    "fast lane changes, three lanes": fl.Model(90, 3, m=2, rate=10),
    "lanes that mix within a step": fl.Model(60, rate=1e4),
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


@functools.cache
def truths(model):
    """From the simulators themselves, with 200 times the data, and a step and burn-in to match."""
    long = {"replicas": 8, "duration": 2400 * linear.mixing_time(model), "progress": False}
    return {
        "linear_sde": float(fl.theory.predict(model).slowdown),
        "nonlinear_sde": float(fl.spde.simulate(model, seed=SEEDS, **long).slowdown),
        "particles": float(fl.particles.simulate(model, seed=SEEDS, modes=0, **long).slowdown),
    }


def coverage(model, precision, methods):
    covered = dict.fromkeys(methods, 0)
    for seed in range(SEEDS):
        result = fl.validate(model, seed=seed, precision=precision, methods=methods, progress=False)
        for method in methods:
            run = result.sel(level=method)
            covered[method] += bool(
                abs(run.slowdown - truths(model)[method]) < 1.96 * run.slowdown_stderr
            )
    print({method: f"{count / SEEDS:.1%}" for method, count in covered.items()})
    return np.array(list(covered.values())) / SEEDS


@pytest.mark.parametrize("name", MODELS)
def test_coverage_of_the_shortest_runs(name):
    shares = coverage(MODELS[name], 0.5, ["linear_sde", "nonlinear_sde", "particles"])
    assert all((shares >= 0.92) & (shares <= 0.98)), shares


@pytest.mark.parametrize("precision", [0.007, 0.004])
def test_coverage_where_a_low_error_bar_can_end_the_run(precision):
    """The first run's error is about 0.7%. A run that stops on it favours those too small."""
    assert 0.92 <= coverage(fl.Model(), precision, ["particles"])[0] <= 0.98
