"""Do the 95% intervals cover the truth 95% of the time? Run with -s to see the figures."""

import functools

import numpy as np
import pytest
from support import options

import fluctlanes as fl

SEEDS = 600  # sampling alone then leaves 92% to 98% about once in a thousand times
# Few vehicles or modes give the most skewed averages, and so the hardest test. With only 20
# vehicles, though, the SDE lets a whole lane's mass turn negative.
SOLVERS = {
    "particles": (20, fl.particles.simulate),
    "spde": (100, functools.partial(fl.spde.simulate, modes=3)),
}
pytestmark = pytest.mark.slow


@pytest.mark.parametrize("rate", [0.01, 0.1, 1, 10, 100])
@pytest.mark.parametrize("replicas", [1, 8])
@pytest.mark.parametrize("solver", SOLVERS)
def test_coverage_of_the_shortest_run_that_does_not_warn(solver, replicas, rate):
    vehicles, simulate = SOLVERS[solver]
    model = fl.Model(vehicles, rate=rate)
    dt = options(simulate(model, seed=0))["dt"]
    duration = 1.01 * 512 * max(1 / (2 * rate), dt) / replicas
    runs = [
        simulate(model, duration=duration, replicas=replicas, seed=seed, workers=1)
        for seed in range(SEEDS)
    ]
    # The truth is this scheme's own mean, from an independent run with a hundred times the data.
    truth = simulate(
        model,
        duration=100 * duration * replicas / 32,
        replicas=32,
        dt=options(runs[0])["dt"],
        seed=SEEDS,
    )
    covered = {}
    for name in ("slowdown", "lane_slowdown", "spectrum"):
        inside = [abs(run[name] - truth[name]) < 1.96 * run[f"{name}_stderr"] for run in runs]
        covered[name] = float(np.mean(inside))
    print(
        solver,
        f"replicas {replicas}, rate {rate}:",
        {k: f"{v:.1%}" for k, v in covered.items()},
    )
    assert all(0.92 <= share <= 0.98 for share in covered.values()), covered

    with pytest.warns(fl.AccuracyWarning, match="too short"):
        simulate(model, duration=0.9 * duration, replicas=replicas, seed=0)
