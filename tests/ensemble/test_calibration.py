"""Do the 95% intervals cover the truth 95% of the time? Run with -s to see the figures."""

import functools

import numpy as np
import pytest
from support import options

import fluctlanes as fl
from fluctlanes import linear, results

SEEDS = 600  # sampling alone then leaves 92% to 98% about once in a thousand times
# Few vehicles or modes give the most skewed averages, and so the hardest test. With only 20
# vehicles, though, the SDE lets a whole lane's mass turn negative.
SOLVERS = {
    "particles": (20, fl.particles.simulate),
    "spde": (100, functools.partial(fl.spde.simulate, modes=3)),
}
# One replica has only its batches; eight at a high rate have batches far shorter than long waves.
CASES = {
    "slow": ({"rate": 0.1}, {"replicas": 1}),
    "default": ({}, {"replicas": 8}),
    "plain": ({}, {"replicas": 1, "control": False}),
    "fast": ({"rate": 30}, {"replicas": 8}),
    "m=4": ({"m": 4}, {"replicas": 8}),
    "road": ({"m": 2, "change_time": 0.1, "incentive": 2, "speed_step": 0.3}, {"replicas": 2}),
}
pytestmark = pytest.mark.slow


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("solver", SOLVERS)
def test_coverage_of_the_shortest_run_that_does_not_warn(solver, case):
    (vehicles, simulate), (changes, settings) = SOLVERS[solver], CASES[case]
    model, replicas = fl.Model(vehicles, **changes), settings["replicas"]
    simulate = functools.partial(simulate, model, workers=1, progress=False, **settings)
    memory = max(linear.mixing_time(model), options(simulate(seed=0))["dt"])
    duration = 1.01 * 512 * memory / replicas
    runs = [simulate(duration=duration, seed=seed) for seed in range(SEEDS)]

    # The truth is this scheme's own mean, from an independent run with a hundred times the data.
    # It has many replicas, since long waves outlast even a long run at a high rate.
    used = options(runs[0])
    long = {"duration": duration, "replicas": 100 * replicas, "burn_in": 2 * used["burn_in"]}
    with results.quietly():  # so precise a run would want a shorter step
        truth = simulate(dt=used["dt"], seed=SEEDS, control=True, **long)
    covered = {}
    for name in ("slowdown", "lane_slowdown", "spectrum"):
        values, errors = (
            np.array([run[n].values for run in runs]) for n in (name, f"{name}_stderr")
        )
        inside = np.abs(values - truth[name].values) < 1.96 * errors
        sampled = errors > 1e-9 * np.abs(values)  # the control can leave nothing but rounding
        covered[name] = float(inside[sampled].mean())
    print(solver, case, {name: f"{share:.1%}" for name, share in covered.items()})
    assert all(0.92 <= share <= 0.98 for share in covered.values()), covered

    with pytest.warns(fl.AccuracyWarning, match="too short"):
        simulate(duration=0.9 * duration, seed=0)
