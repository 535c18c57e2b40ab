"""In space and in time, a run resolves what was asked or says that it has not."""

import numpy as np
import pytest
from support import options, unwarned

import fluctlanes as fl

simulate = fl.spde.simulate
STEEP = {"noise": False, "initial": lambda x: 1 + 0.9 * np.cos(x), "duration": 2, "save_every": 1}


def on_grid(run, points=4096):
    return np.fft.irfft((run.mode_real + 1j * run.mode_imag).values, points, norm="forward")


def test_the_mean_field_raises_its_own_cutoff_until_a_front_is_resolved():
    model = fl.Model(200)
    run, fine = simulate(model, **STEEP), simulate(model, modes=768, **STEEP)
    with pytest.warns(fl.AccuracyWarning, match="modes = 96 does not resolve the flow"):
        coarse = simulate(model, modes=96, **STEEP)
    errors = [
        np.abs(on_grid(r) - on_grid(fine)).max() / np.ptp(on_grid(fine)) for r in (run, coarse)
    ]
    assert 128 < options(run)["modes"] < 768
    assert errors[0] < 0.01 < errors[1]
    more = simulate(model, noise=False, initial=run, duration=0.01)
    assert options(more)["modes"] == options(run)["modes"]


def test_the_default_cutoff_holds_a_short_wave_at_the_start():
    run = simulate(
        fl.Model(), noise=False, initial=lambda x: 1 + 0.05 * np.cos(150 * x), duration=0.1
    )
    assert run.mode_real.sel(time=0, k=150, lane=0).item() == pytest.approx(0.025 / (4 * np.pi))


def test_a_noisy_run_says_when_its_cutoff_cannot_hold_a_front():
    with pytest.warns(fl.AccuracyWarning) as caught:
        simulate(fl.Model(10**6), modes=32, burn_in=0, replicas=2, **STEEP | {"noise": True})
    assert any("does not resolve the flow" in str(each.message) for each in caught)


def test_the_step_follows_waves_that_grow():
    """A tiny wave allows a long step at first, but this kernel makes it large."""
    model = fl.Model(kernel="s**2*exp(-s)")
    common = {"noise": False, "modes": 128, "duration": 36, "save_every": 36}
    common["initial"] = lambda x: 1 + 1e-4 * np.cos(22 * x)
    with fl.results.quietly():
        run, long = simulate(model, **common), simulate(model, dt=2, **common)
        fine = simulate(model, dt=options(run)["dt"] / 2, **common)
    errors = [np.abs(on_grid(r) - on_grid(fine)).max() / np.ptp(on_grid(fine)) for r in (run, long)]
    assert errors[0] < 0.01 < errors[1]
    assert "dt = 2 does not resolve" in long.attrs["warnings"]
    assert "dt =" not in run.attrs["warnings"]


def test_a_long_step_warns_only_if_it_matters():
    simulate(fl.Model(m=4), dt=0.1, **STEEP | {"modes": 16, "initial": lambda x: 2 + np.cos(x)})
    with pytest.warns(fl.AccuracyWarning, match="check_step=True"):
        simulate(fl.Model(m=4), modes=6, dt=0.25, duration=20, seed=1)


@pytest.mark.parametrize("linear", [False, True])
@pytest.mark.parametrize("times", [{}, {"save_every": 1}, {"save_every": 0.7, "burn_in": 0.123}])
def test_the_mean_fields_time_average_is_over_exactly_the_duration(times, linear):
    """Flat lanes exchange vehicles exponentially, so the average has a closed form."""
    model, duration = fl.Model(rate=3), 1.0
    run = simulate(
        model, noise=False, linear=linear, initial=[[3.0], [1.0]], duration=duration, **times
    )
    excess = 0.25 * np.exp(-6 * times.get("burn_in", 0))
    mean, square = (excess**n * -np.expm1(-6 * n * duration) / (6 * n * duration) for n in (1, 2))
    assert run.lane_share[0] - 0.5 == pytest.approx(mean, rel=2e-3)
    assert 1 - 1.5 / np.pi - run.velocity == pytest.approx(6 / np.pi * square, rel=5e-3)
    final = 2 * np.pi * run.final_density[0, 0].mean() - 0.5
    assert final == pytest.approx(excess * np.exp(-6 * duration), rel=1e-9)


@unwarned
def test_the_step_check_shares_the_last_shorter_step():
    run = simulate(
        fl.Model(), duration=0.025, save_every=0.02, burn_in=0.03, check_step=True, seed=1
    )
    assert options(run)["duration"] == 0.025
    assert run.step_error_stderr < run.slowdown_stderr / 10
