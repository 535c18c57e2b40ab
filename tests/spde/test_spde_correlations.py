"""The SDE's correlations in time, in space and between lanes."""

import tracemalloc

import numpy as np
import pytest
from support import assert_agrees, label, unwarned
from test_spde import modes_of

import fluctlanes as fl

simulate = fl.spde.simulate
ROAD = fl.Model(60, 3, m=2, change_time=0.1, speed_step=0.4, incentive=1)
ASKED = {"lags": [0, 0.037, 0.3, 0.71, np.sqrt(2)], "distances": [0, 0.1, 0.4, 1.5, 6]}
NAMES = ("time_correlation_real", "time_correlation_imag", "pair_correlation")


@unwarned
@pytest.mark.parametrize("model", [fl.Model(), ROAD], ids=label)
@pytest.mark.parametrize("dt", [None, pytest.param(0.1, marks=pytest.mark.slow)])
def test_the_linear_sde_has_the_theorys_correlations(model, dt):
    run = simulate(model, linear=True, modes=4, dt=dt, duration=200 if dt else 800, seed=1, **ASKED)
    theory = fl.theory.predict(model, modes=4, **ASKED)
    for name, offset in zip(NAMES, (0, 0, 1), strict=True):
        error = run[f"{name}_stderr"] + 1e-12
        assert_agrees(run[name] - offset, error, theory[name] - offset, power=0.25)


@unwarned
def test_the_nonlinear_sde_against_plain_estimators_on_its_frames():
    model, every = fl.Model(m=2, speed_step=0.3), 0.1
    common = {"modes": 5, "duration": 50, "seed": 1}
    frames = simulate(model, save_every=every, control=False, **common)
    run = simulate(model, lags=[0.3, 0.7], dt=50 / 1087, **common | {"seed": 2})  # no whole steps
    waves = 10 * (modes_of(frames) - (frames.k == 0) / (4 * np.pi)).values
    faster = model.beta / (2 * model.vehicles * model.alpha) * np.arange(6)

    def check(samples, name, **where):
        means = samples.mean(1)
        for part, label_ in zip((means.real, means.imag), name, strict=True):
            value, error = (run[label_ + end].sel(where) + 1e-12 for end in ("", "_stderr"))
            spread = part.std(0, ddof=1) / np.sqrt(len(part))
            assert_agrees(part.mean(0) + 0.005, spread, value + 0.005, error, power=0.25)

    for lag in (0.3, 0.7):
        steps = round(lag / every)
        later = waves[:, steps:] * waves[:, :-steps].conj() * np.exp(-1j * faster * lag)
        check(later, NAMES[:2], lag=lag)
    pairs = waves[:, :, :, None] * waves[:, :, None].conj()
    check(pairs, ("lane_covariance", "lane_covariance_imag"))
    assert abs(run.lane_covariance_imag).max() > 10 * run.lane_covariance_imag_stderr.max()


def test_the_lanes_counts_forget_exponentially_and_lag_0_is_the_spectrum():
    run = simulate(fl.Model(400, rate=0.8), modes=3, duration=200, seed=1, lags=ASKED["lags"])
    counts = run.sel(k=0, lane=0)
    exact = np.exp(-1.6 * run.lag) / (16 * np.pi**2)
    assert_agrees(counts.time_correlation_real, counts.time_correlation_real_stderr + 1e-12, exact)
    for end in ("", "_stderr"):
        at_once = run["time_correlation_real" + end].sel(lag=0)
        np.testing.assert_allclose(at_once, run["spectrum" + end], rtol=1e-9, atol=1e-16)


@pytest.mark.slow
@unwarned
def test_memory_does_not_grow_and_nothing_comes_unasked():
    peaks, settings = [], {"modes": 4, "replicas": 2, "seed": 1, "workers": 1, "dt": 0.025}
    for duration in (700, 700, 2800):
        tracemalloc.start()
        simulate(fl.Model(), duration=duration, **ASKED, **settings)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.05 * peaks[1]
    assert not {*NAMES, "lag", "distance"} & {
        *simulate(fl.Model(), duration=1, **settings).variables
    }


def test_an_interrupt_keeps_the_correlations(interrupt_after):
    interrupt_after(3)
    with pytest.warns(fl.AccuracyWarning) as caught:
        run = simulate(fl.Model(), duration=1e5, burn_in=4, replicas=4, lags=[0.5, 4e4], seed=1)
    assert any("before its longest lags" in str(each.message) for each in caught)
    assert not run.attrs["complete"]
    assert np.isfinite(run.time_correlation_real.sel(lag=0.5)).all()


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"lags": [6], "duration": 10}, "at most half"),
        ({"lags": "auto", "noise": False}, "no fluctuations"),
        ({"distances": "auto", "linear": True, "background": "comb"}, "Leave distances out"),
        ({"lags": np.arange(4000), "modes": 5000}, "fewer lags"),
    ],
)
def test_refusals(settings, words):
    with pytest.raises(fl.InputError, match=words):
        simulate(fl.Model(), **settings)
