"""The spectrum, and the correlations between lanes, between modes, in time and in space."""

from __future__ import annotations

import numpy as np

from .. import linear, results
from ..ensemble import statistics
from ..linear import comb, covariances
from ..model import Model
from . import averages
from .batch import Run
from .lags import Lagged


def variables(run: Run, packed: np.ndarray, notes: list[str]) -> results.Variables:
    """`packed` is the lanes' covariance as `averages.Sums` holds it."""
    model, request, time = run.plan.equations.model, run.plan.request, run.moments.time
    real, imag = averages.parts(packed)
    covariance, error = _estimate(real, imag, time)
    error += averages.ROUNDING * np.abs(covariance.real) * run.plan.control
    found = results.labelled("lane_covariance", covariance, error)
    for name, value in (("spectrum", covariance), ("spectrum_stderr", error)):
        found[name] = (("lane", "k"), np.einsum("iik->ik", value.real).copy())

    if run.cross:
        found |= _cross_modes(model, run.cross.sums, time, found["spectrum"][1])
    if run.lagged and request.lags is not None:
        later = _in_time(run.lagged, np.einsum("rbiik->rbik", packed), time)
        asked = [np.moveaxis(array[-request.lags.size :], 0, -1) for array in later]
        found |= results.labelled("time_correlation", *asked)
        if not run.lagged.counts[..., -1].any():
            notes.append("The run stopped before its longest lags, so those are NaN.")
    if request.distances is not None:
        sums = linear.resolved_pairs(model, real + 1j * imag, request.distances)
        pairs, error = statistics.estimate(sums, time)
        pairs += _unresolved_pairs(model, run.plan.equations.modes, request.distances, notes)
        found |= results.labelled("pair_correlation", pairs, error)
    return found


def _estimate(real: np.ndarray, imag: np.ndarray, time: np.ndarray) -> list[np.ndarray]:
    """A complex mean, and the errors of its two parts as one complex number."""
    parts = zip(statistics.estimate(real, time), statistics.estimate(imag, time), strict=True)
    return [np.stack(pair, -1).view(complex)[..., 0] for pair in parts]  # 1j × inf would be NaN


def _in_time(lagged: Lagged, spectrum: np.ndarray, time: np.ndarray) -> list[np.ndarray]:
    """The correlation coefficient times the spectrum, which had more samples: (lag, lane, k)."""
    starts = np.arange(0, time.shape[1], lagged.merged)
    spectrum, time = (np.add.reduceat(array, starts, 1) for array in (spectrum, time))
    counts, time = lagged.counts[..., None, None], time[..., None, None]
    with np.errstate(invalid="ignore"):
        mean = lagged.sums.sum((0, 1)) / counts.sum((0, 1))
        shares = (lagged.sums - mean * counts) / counts.sum((0, 1))  # of the mean's error
    best, power = spectrum.sum((0, 1)) / time.sum(), mean[0].real
    power = np.where(power > 0, power, np.inf)
    coefficient, scale = mean / power, best / power
    # The blocks' sums of a product, to first order in their errors.
    sums = coefficient * spectrum[:, :, None]
    sums += scale * time.sum() * (shares - coefficient * shares[:, :, :1].real)
    sums *= lagged.factor()
    return _estimate(sums.real, sums.imag, time[..., 0, 0])


def _unresolved_pairs(model: Model, modes: int, edges: np.ndarray, notes: list[str]) -> np.ndarray:
    """The theory's pair correlation, less what its modes up to the cutoff put in."""
    if not linear.has_theory(model):  # no tail, but a vehicle is still not its own neighbour
        own = covariances.between_lanes(model, covariances.far_covariance(model)[None])
        return 1 - linear.resolved_pairs(model, own.repeat(modes + 1, -1), edges)
    whole, more = linear.pair_correlation(model, edges)
    notes += more
    return whole - linear.resolved_pairs(model, linear.lane_covariance(model, modes), edges)


def _cross_modes(
    model: Model, sums: np.ndarray, time: np.ndarray, spectrum: np.ndarray
) -> results.Variables:
    modes, cross = spectrum.shape[-1] - 1, model.vehicles / (4 * np.pi**2) * sums
    mean, error = _estimate(cross.real, cross.imag, time)
    partners = np.abs(comb.partners(comb.teeth(model), modes))
    other = spectrum[:, np.minimum(partners, modes)] * (partners <= modes)
    modulus = comb.correlation(mean, spectrum, other)
    # An upper estimate: the error of the whole complex number, on the correlation's scale.
    spread = comb.correlation(np.minimum(np.abs(error), 1e100), spectrum, other)
    return comb.variables((), mean.real, mean.imag, modulus) | comb.variables(
        (), error.real, error.imag, spread, "_stderr"
    )
