"""A default run's error bar covers the biases of its step and of its start, or it says so."""

import numpy as np
import pytest
from support import assert_agrees, label, options, unwarned

import fluctlanes as fl
from fluctlanes.ensemble import bias, sizing
from fluctlanes.ensemble.continuation import Start
from fluctlanes.validation.simulation import Simulation

particles, spde = fl.particles.simulate, fl.spde.simulate


def distance(one, other):
    """Between two slow-downs, in their combined standard errors."""
    spread = np.hypot(one.slowdown_stderr, other.slowdown_stderr)
    return float((one.slowdown - other.slowdown) / spread)


def test_the_default_step_follows_a_sharp_error_bar():
    """The step that merely suits this model is over five errors from the event-driven method."""
    model = fl.Model(24, m=4, rate=10)
    exact = particles(model, method="exact", duration=150, seed=1, modes=0)
    assert abs(distance(particles(model, seed=2, modes=0), exact)) < 4
    suitable = fl.particles.step_size.default(model, "split")
    with pytest.warns(fl.AccuracyWarning, match="may bias the slow-down .* Use dt ="):
        coarse = particles(model, dt=suitable, duration=600, seed=3, modes=0)
    assert distance(coarse, exact) > 5


@pytest.mark.parametrize("simulate", [particles, spde])
def test_a_longer_run_takes_a_shorter_step_and_its_options_repeat_it(simulate):
    model, settings = fl.Model(20, m=3, rate=3), {"replicas": 4, "modes": 3, "seed": 1}
    short, long = (simulate(model, duration=time, **settings) for time in (25, 400))
    assert options(long)["dt"] < options(short)["dt"]
    assert float(simulate(model, **options(long)).slowdown) == pytest.approx(
        float(long.slowdown), rel=1e-9
    )


def test_a_long_ring_waits_for_its_long_waves_or_warns(monkeypatch):
    model, settings = fl.Model(1000, rate=3), {"duration": 30, "replicas": 4, "modes": 0, "seed": 1}
    waited = options(particles(model, **settings))["burn_in"]
    monkeypatch.setattr(sizing, "_MOST_SLOWER", 1)
    monkeypatch.setattr(sizing, "_ALWAYS_AFFORDABLE", 0)
    with pytest.warns(fl.AccuracyWarning, match="burn_in = .* is too short"):
        hurried = particles(model, dt=0.002, burn_in=1, **settings)
    assert waited > 50 * options(hurried)["burn_in"]


MODELS = [
    fl.Model(m=8, rate=10),
    fl.Model(40, m=11, rate=0.66),
    fl.Model(120, 3, m=3.5, rate=13),
    fl.Model(40, m=3.4, rate=21, kernel="gaussian"),
    fl.Model(40, m=1.5, rate=9, beta=3.2, change_time=0.36, speed_step=0.3),
    fl.Model(60, m=4, rate=3, lane_bias=0.5, speed_step=0.2),
    fl.Model(60, m=4, rate=3, incentive=3),
]


@pytest.mark.slow
@unwarned
@pytest.mark.parametrize("simulate", [particles, spde], ids=["particles", "spde"])
@pytest.mark.parametrize("model", MODELS, ids=label)
def test_default_runs_scatter_about_a_far_shorter_step(simulate, model):
    """Their mean is within half the error of a single run, but for chance."""
    settings = {"replicas": 8, "modes": 0 if simulate is particles else 5}
    runs = [simulate(model, seed=seed, **settings) for seed in range(8)]
    used = options(runs[0])
    fine = simulate(model, seed=8, dt=used["dt"] / 3, duration=8 * used["duration"], **settings)
    error = np.mean([run.slowdown_stderr for run in runs])
    gap = float(np.mean([run.slowdown for run in runs]) - fine.slowdown)
    noise = float(np.hypot(error / np.sqrt(8), fine.slowdown_stderr))
    print(label(model), f"bias {gap / error:+.2f} +/- {noise / error:.2f} errors")
    assert abs(gap) < 0.5 * error + 3 * noise


@pytest.mark.slow
@unwarned
@pytest.mark.parametrize("model", MODELS, ids=label)
def test_the_sdes_bound_holds_at_the_longest_stable_step(model):
    """`validate` begins there."""
    job = Simulation("nonlinear_sde", model, 1, 0.005, {"modes": None}, {"check_step": True})
    first = job.first_options()
    run = job.run(0, **first | {"duration": 30 * first["duration"]})
    noise = sizing.noise_of(model, run)
    bound = job.step_bias()(first["dt"], noise.gain) * noise.size
    print(label(model), f"bias {float(run.step_error) / bound:+.2f} of its bound")
    assert abs(run.step_error) < bound + 3 * run.step_error_stderr


@pytest.mark.slow
@unwarned
@pytest.mark.parametrize("rate", [0.3, 3])
def test_the_bound_on_the_long_waves_is_above_their_bias_and_near_it(rate):
    model, settings = fl.Model(1000, rate=rate), {"modes": 0, "dt": 0.008, "duration": 10}
    early = particles(model, burn_in=10, replicas=1000, seed=1, **settings)
    late = particles(model, burn_in=400, replicas=16, seed=2, **settings | {"duration": 700})
    found, bound = (
        float(late.slowdown - early.slowdown),
        bias.of_long_waves_start(model, Start("equispaced"), 10, 10),
    )
    error = float(np.hypot(early.slowdown_stderr, late.slowdown_stderr))
    print(f"bias {found:.2g} +/- {error:.1g}; bound {bound:.2g}")
    assert bound / 10 < found + 3 * error and found - 3 * error < bound
    assert_agrees(found, error, found, power=2)  # the bias itself is resolved
