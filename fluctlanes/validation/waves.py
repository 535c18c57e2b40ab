"""Decay rates and wave speeds, read off each method's time correlation in the same way.

A wave that decays at the rate γ and travels at the speed c has the time correlation

    C_k(lag) = C_k(0) exp(−γ lag − ikc lag).

So γ comes from the modulus at one lag, and c from the phase. Correlations are (lane, k, lag), and
all that is read off them is (lane, k).
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from .. import linear, results
from ..ensemble.sizing import NEGLIGIBLE
from ..model import Model
from ..results import Variables

_LOST = 3  # standard errors that a correlation needs, to have a phase and a logarithm
_TINY = 1e-300  # stands for 0 in a logarithm
# The theory's phase is followed from this share of the first lag, through so many lags. Each is
# then about 1.4 times the last, so the speed found at one misses no whole turn at the next.
_SHORTEST_SHARE, _LAGS_FOLLOWED = 1e-4, 40


class Waves(NamedTuple):
    """The fields have the names of the result's variables."""

    decay_rate: np.ndarray
    decay_rate_stderr: np.ndarray
    vehicle_wave_speed: np.ndarray
    vehicle_wave_speed_stderr: np.ndarray


def measure(
    model: Model, methods: Sequence[str], runs: Mapping[str, xr.Dataset], modes: int
) -> Variables:
    """Each mode's mean rate and speed from lag 0 to `compared_lag`, and the theory's errors."""
    theory = runs["theory"]
    lags, predicted = theory.lag.values, _correlation(theory, modes)
    if lags.size < 2 or predicted[..., 0].real.max() < NEGLIGIBLE:
        return {}
    compared = _compared_lags(predicted)
    fine_lags = np.geomspace(_SHORTEST_SHARE * lags[1], lags[compared.max()], _LAGS_FOLLOWED)
    fine_lags = np.union1d(fine_lags, lags[compared])
    predicted_speed = _speed(
        linear.time_correlation(model, modes, fine_lags),
        fine_lags,
        until=lags[compared],
        guess=theory.lane_velocity.values[:, None],
    )

    by_method = dict.fromkeys(methods, Waves(*np.full((4, model.lanes, modes + 1), np.nan)))
    for method in methods:
        if method in runs and "time_correlation_real" in runs[method]:
            by_method[method] = _read_off(runs[method], modes, compared, predicted_speed)
    variables: Variables = {
        name: (("method", "lane", "k"), np.array(of_methods))
        for name, *of_methods in zip(Waves._fields, *by_method.values(), strict=True)
    }
    variables["compared_lag"] = ("k", lags[compared])
    has_waves = predicted[..., 0].real.max(1) >= NEGLIGIBLE  # unlike a lane that nobody enters
    return variables | _errors(by_method["theory"], by_method["particles"], has_waves)


def _compared_lags(predicted: np.ndarray) -> np.ndarray:
    """For each k, the index of the lag at which the theory's correlation is nearest to 1/e.

    There the wave has changed enough to measure, and is not yet lost in the noise.
    """
    left = np.abs(predicted[..., 1:]).sum(0) / np.abs(predicted[..., :1]).sum(0)
    decay_times = np.maximum(-np.log(np.maximum(left, _TINY)), _TINY)
    return 1 + np.abs(np.log(decay_times)).argmin(-1)


def _errors(theory: Waves, particles: Waves, lanes: np.ndarray) -> Variables:
    # Lanes are correlated, so the mean of their errors is the safe error of their mean.
    predicted = Waves(*(by_lane[lanes].mean(0) for by_lane in theory))
    measured = Waves(*(by_lane[lanes].mean(0) for by_lane in particles))
    return results.labelled(
        "decay_rate_error",
        predicted.decay_rate / measured.decay_rate - 1,
        np.abs(predicted.decay_rate) * measured.decay_rate_stderr / measured.decay_rate**2,
    ) | results.labelled(
        "wave_speed_error",
        predicted.vehicle_wave_speed - measured.vehicle_wave_speed,
        measured.vehicle_wave_speed_stderr,
    )


def _correlation(run: xr.Dataset, modes: int, suffix: str = "") -> np.ndarray:
    """As complex numbers. With the suffix "_stderr" it is their errors, which are 0 if exact."""
    real, imag = (run.get(f"time_correlation_{part}{suffix}") for part in ("real", "imag"))
    if real is None or imag is None:
        return np.zeros((run.sizes["lane"], modes + 1, run.sizes["lag"]))
    with np.errstate(invalid="ignore"):
        return (real.values + 1j * imag.values)[:, : modes + 1]


def _speed(
    correlation: np.ndarray, lags: np.ndarray, until: np.ndarray, guess: np.ndarray
) -> np.ndarray:
    """The speed of the phase, corrected at each lag in turn, up to `until` of that k.

    A phase is known only up to whole turns. Taking short lags first keeps count of them.
    """
    k = np.arange(correlation.shape[1])
    speed = np.broadcast_to(guess, correlation.shape[:2])
    for lag, value in zip(lags, np.moveaxis(correlation, -1, 0), strict=True):
        phase_ahead = -np.angle(value * np.exp(1j * k * speed * lag))
        speed = speed + np.where(lag <= until, phase_ahead / (np.maximum(k, 1) * lag), 0.0)
    return speed


def _read_off(run: xr.Dataset, modes: int, compared: np.ndarray, guess: np.ndarray) -> Waves:
    """All is NaN where the correlation is lost in noise. Mode 0 is real, and has no speed."""
    k, lag = np.arange(modes + 1), run.lag.values[compared]
    correlation = _correlation(run, modes)
    noise = np.abs(_correlation(run, modes, "_stderr")[:, k, compared])
    modulus = np.abs(correlation[:, k, compared])
    modulus = np.where(modulus > np.maximum(_LOST * noise, _TINY), modulus, np.nan)
    modulus[correlation[..., 0].real < NEGLIGIBLE] = np.nan  # it is only rounding
    left = modulus / correlation[..., 0].real

    # Bartlett's formula: for a Gaussian mode, the part of the noise that lag 0 shares cancels from
    # the ratio, and the rest falls equally on the modulus and the phase.
    unshared = np.maximum(1 - left**2, 0.0) / np.where(k == 0, 1 + left**2, 2)
    rate_error = noise / modulus * np.sqrt(unshared) / lag
    speed_error = rate_error / np.where(k > 0, k, np.nan)
    speed = _speed(correlation[..., 1:], run.lag.values[1:], lag, guess)
    speed = np.where(np.isfinite(speed_error), speed, np.nan)
    return Waves(-np.log(left) / lag, rate_error, speed, speed_error)
