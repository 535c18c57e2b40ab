"""Decay rates and wave speeds, read off each method's time correlation in the same way."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from .. import linear
from ..ensemble.sizing import NEGLIGIBLE
from ..model import Model
from ..results import Variables

_LOST = 3  # standard errors that a correlation needs, to have a phase and a logarithm


def measure(
    model: Model, methods: Sequence[str], runs: Mapping[str, xr.Dataset], modes: int
) -> Variables:
    """Each mode's mean rate and speed from lag 0 to `compared_lag`, and the theory's errors.

    That lag is where the theory's correlation is nearest to 1/e: the wave has changed enough to
    measure, and is not yet lost in the noise.
    """
    theory = runs["theory"]
    lags, predicted = theory.lag.values, _correlation(theory, modes)
    if lags.size < 2 or predicted[..., 0].real.max() < NEGLIGIBLE:
        return {}
    kept = np.abs(predicted[..., 1:]).sum(0) / np.abs(predicted[..., :1]).sum(0)
    chosen = 1 + np.abs(np.log(np.maximum(-np.log(kept.clip(1e-300)), 1e-300))).argmin(-1)
    # Short lags first, so that the theory's phase is not out by whole turns.
    ladder = np.union1d(np.geomspace(1e-4 * lags[1], lags[chosen.max()], 40), lags[chosen])
    fine = linear.time_correlation(model, modes, ladder)
    speed = _speed(fine, ladder, lags[chosen], theory.lane_velocity.values[:, None])

    tables = np.full((4, len(methods), model.lanes, modes + 1), np.nan)
    for i, method in enumerate(methods):
        if method in runs and "time_correlation_real" in runs[method]:
            tables[:, i] = _fit(runs[method], modes, chosen, speed)
    names = ("decay_rate", "decay_rate_stderr", "vehicle_wave_speed", "vehicle_wave_speed_stderr")
    variables: Variables = {
        n: (("method", "lane", "k"), t) for n, t in zip(names, tables, strict=True)
    }

    # Lanes are correlated, so the mean of their errors is the safe error of their mean.
    rate, _, speed, _ = tables[:, methods.index("theory")].mean(1)
    seen, seen_error, seen_speed, speed_error = tables[:, methods.index("particles")].mean(1)
    return variables | {
        "compared_lag": ("k", lags[chosen]),
        "decay_rate_error": ("k", rate / seen - 1),
        "decay_rate_error_stderr": ("k", np.abs(rate) * seen_error / seen**2),
        "wave_speed_error": ("k", speed - seen_speed),
        "wave_speed_error_stderr": ("k", speed_error),
    }


def _correlation(run: xr.Dataset, modes: int, suffix: str = "") -> np.ndarray:
    real, imag = (run.get(f"time_correlation_{part}{suffix}") for part in ("real", "imag"))
    if real is None or imag is None:
        return np.zeros((run.sizes["lane"], modes + 1, run.sizes["lag"]))
    with np.errstate(invalid="ignore"):
        return (real.values + 1j * imag.values)[:, : modes + 1]


def _speed(
    correlation: np.ndarray, lags: np.ndarray, until: np.ndarray, guess: np.ndarray
) -> np.ndarray:
    """The phase's speed as (lane, k), corrected at each lag above 0 up to `until` of that k."""
    k = np.arange(correlation.shape[1])
    speed = guess + 0.0 * k
    for lag, value in zip(lags, np.moveaxis(correlation, -1, 0), strict=True):
        ahead = -np.angle(value * np.exp(1j * k * speed * lag))
        speed = speed + np.where(lag <= until, ahead / (np.maximum(k, 1) * lag), 0.0)
    return speed


def _fit(run: xr.Dataset, modes: int, chosen: np.ndarray, guess: np.ndarray) -> np.ndarray:
    """The decay rate, the speed and their errors; NaN where the correlation is lost in noise."""
    k, lag = np.arange(modes + 1), run.lag.values[chosen]
    correlation = _correlation(run, modes)
    later, spread = np.abs(correlation[:, k, chosen]), _correlation(run, modes, "_stderr")
    noise = np.abs(spread[:, k, chosen])
    later = np.where(later > np.maximum(_LOST * noise, 1e-300), later, np.nan)
    kept = later / correlation[..., 0].real
    # For a Gaussian mode, the part of the noise that lag 0 shares cancels from the ratio, and the
    # rest falls equally on the modulus and the phase. Mode 0 is real, and has no phase.
    error = noise / later * np.sqrt(_unshared(kept, k == 0)) / lag
    waves = np.where(k > 0, k, np.nan)
    speed = _speed(correlation[..., 1:], run.lag.values[1:], lag, guess) + 0 * error * waves
    return np.array([-np.log(kept) / lag, error, speed, error / waves])


def _unshared(kept: np.ndarray, real: np.ndarray) -> np.ndarray:
    """Bartlett's variance of a normalised correlation, over that of the plain one."""
    rest = np.maximum(1 - kept**2, 0.0)
    return rest / np.where(real, 1 + kept**2, 2)
