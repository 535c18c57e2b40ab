"""S(k, omega) against the Lorentzian, the sum rule and the scatter of independent runs."""

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import trapezoid
from scipy.signal import lfilter

import fluctlanes as fl

MODEL = fl.Model()


def lorentzian(k, omega):
    """Two lanes and the exponential kernel, written out."""
    kernel = 6 / (2 * np.pi * (1 - 1j * k * MODEL.alpha))
    decay = 2 + k * kernel.imag / 2
    speed = 1 - (6 / (2 * np.pi) + kernel.real) / 2 + 6 / (200 * MODEL.alpha)
    return 1 / (8 * np.pi**2) / np.pi / (decay**2 + (omega - k * speed) ** 2)


@pytest.mark.parametrize(
    "lags",
    [np.linspace(0, 6, 201), np.geomspace(1e-3, 6, 150), np.r_[0, np.geomspace(0.01, 6, 120)]],
    ids=["even", "without 0", "uneven"],
)
def test_the_lines_are_lorentzians(lags):
    waves = fl.dynamic_spectrum(fl.theory.predict(MODEL, modes=12, lags=lags)).sel(lane=1)
    exact = lorentzian(waves.k, waves.omega)
    assert (abs(waves.dynamic_spectrum - exact) / exact.max("omega")).max() < 0.005
    assert "dynamic_spectrum_stderr" not in waves


@pytest.mark.parametrize("window", ["tukey", "hann", "none"])
def test_the_sum_rule_on_another_road(window):
    theory = fl.theory.predict(fl.Model(speed_step=0.6), modes=4, lags="auto")
    wide = fl.dynamic_spectrum(theory, omega=np.linspace(-1500, 1500, 6001), window=window)
    np.testing.assert_allclose(wide.dynamic_spectrum.integrate("omega"), theory.spectrum, 0.003)
    usual = fl.dynamic_spectrum(theory, window=window)
    np.testing.assert_allclose(usual.dynamic_spectrum.integrate("omega"), theory.spectrum, 0.025)


def test_a_wave_that_never_decays_has_the_stated_resolution():
    theory = fl.theory.predict(MODEL, modes=0, lags=np.linspace(0, 2, 41))
    theory["time_correlation_real"] = xr.ones_like(theory.time_correlation_real)
    waves = fl.dynamic_spectrum(theory, omega=[0], window="hann")
    assert float(waves.resolution) == pytest.approx(np.pi)
    np.testing.assert_allclose(waves.dynamic_spectrum, 1 / np.pi)


@pytest.mark.parametrize("stride", [1, 40])
def test_errors_match_the_scatter_of_independent_runs(stride):
    """Runs of a damped, turning Gaussian process stand in for the lanes."""
    runs, steps, dt, lags = 100, 8000, 0.05, 41
    noise = np.random.default_rng(1).normal(size=(runs, steps + 200, 2)) @ [1, 1j]
    path = lfilter([1], [1, -np.exp((-2 - 3j) * dt)], noise)[:, 100:]
    starts = np.arange(0, steps, stride)
    found = np.stack(
        [(path[:, starts + j] * path[:, starts].conj()).mean(1) for j in range(lags)], 1
    )
    result = xr.Dataset(
        coords={"lag": dt * np.arange(lags), "k": 1}, attrs=fl.theory.predict(MODEL).attrs
    )
    for name, part in (("real", found.real), ("imag", found.imag)):
        result[f"time_correlation_{name}"] = ("lane", "lag"), part
        result[f"time_correlation_{name}_stderr"] = "lag", part.std(0)
    waves = fl.dynamic_spectrum(result, omega=[-3, 0, 2, 3, 5, 9])
    ratio = waves.dynamic_spectrum_stderr.mean("lane") / waves.dynamic_spectrum.std("lane")
    assert 0.8 < ratio.min() < 1.25 and ratio.max() < 2.8


def test_each_point_of_a_sweep_keeps_its_own_lags():
    swept = fl.sweep(fl.theory.predict, MODEL, {"rate": [1, 3]}, modes=2, lags="auto")
    alone = fl.theory.predict(MODEL.replace(rate=3), modes=2, lags="auto")
    both, one = (fl.dynamic_spectrum(result, omega=[0, 1]) for result in (swept, alone))
    xr.testing.assert_allclose(both.sel(rate=3, drop=True), one)


def test_physical_units_keep_the_sum_rule():
    units, theory = fl.Units(3, 110), fl.theory.predict(MODEL, modes=1, lags="auto")
    waves = fl.dynamic_spectrum(units.convert(theory)).sel(lane=0, k=1)
    assert (waves.omega.units, waves.dynamic_spectrum.units) == ("rad/s", "s")
    total = trapezoid(waves.dynamic_spectrum, waves.omega)
    assert total == pytest.approx(float(theory.spectrum[0, 1]), rel=0.025)


def test_what_cannot_be_resolved_is_said():
    with pytest.warns(fl.AccuracyWarning, match="too far apart"):
        fl.dynamic_spectrum(fl.theory.predict(MODEL, modes=1, lags=[0, 1, 2]))
    for lags in (None, [0]):
        with pytest.raises(fl.InputError, match="lags='auto'"):
            fl.dynamic_spectrum(fl.theory.predict(MODEL, modes=1, lags=lags))
