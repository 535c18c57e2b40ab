"""Measures how far the theory is from the particles, and gives the verdict.

Every relative error is a difference between two methods, divided by the particles' value. So

    lna_error = linearisation_error + discreteness_error,

up to the linear SDE's noise. Only the slow-down from fluctuations is compared, since the part that
uniform flow has already is the same in every method.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import xarray as xr

from .. import results
from ..ensemble.sizing import NEGLIGIBLE
from ..ensemble.statistics import Estimate
from ..results import Variables

Z95 = 1.96  # standard errors on each side of a 95% interval


def verdict(error: float, stderr: float, tolerance: float) -> str:
    if abs(error) + Z95 * stderr <= tolerance:
        return "within"
    if abs(error) - Z95 * stderr > tolerance or np.isinf(error):
        return "outside"
    return "undecided"


def slowdown_error(theory: xr.Dataset, particles: xr.Dataset) -> tuple[float, float]:
    """`lna_error` and its standard error, from those two runs alone."""
    measured = Estimate(particles.fluctuation_slowdown.values, particles.slowdown_stderr.values)
    error = _relative_error(_exact(theory.fluctuation_slowdown.values), measured)
    return float(error.mean), float(error.error)


def judge(stacked: Variables, methods: Sequence[str], tolerance: float) -> Variables:
    """The theory's errors, from the variables that `stacking` made."""
    table = xr.Dataset(stacked, coords={"method": list(methods)})
    variables = _slowdown_errors(table, tolerance) | _spectrum_errors(table, tolerance)
    if "pair_correlation" in table:
        predicted = _of(table, "pair_correlation", "theory")
        measured = _of(table, "pair_correlation", "particles")
        difference = predicted.mean - measured.mean
        variables |= results.labelled("pair_correlation_error", difference, measured.error)
    return variables


def _slowdown_errors(table: xr.Dataset, tolerance: float) -> Variables:
    def slowdown(method: str) -> Estimate:
        return _of(table, "fluctuation_slowdown", method)

    particles = slowdown("particles")
    errors = {"lna_error": _relative_error(slowdown("theory"), particles)}
    if "refined_slowdown" in table:
        errors["refined_error"] = _relative_error(_exact(table.refined_slowdown.values), particles)
    if "nonlinear_sde" in table.method:
        errors["discreteness_error"] = _relative_error(slowdown("nonlinear_sde"), particles)
        if "linear_sde" in table.method:
            errors["linearisation_error"] = _relative_difference(
                slowdown("linear_sde"), slowdown("nonlinear_sde"), particles
            )
    variables: Variables = {}
    for name, error in errors.items():
        variables |= results.labelled(name, *error)
    lna = errors["lna_error"]
    return variables | {"verdict": verdict(float(lna.mean), float(lna.error), tolerance)}


def _spectrum_errors(table: xr.Dataset, tolerance: float) -> Variables:
    def of_road(method: str) -> Estimate:
        # Lanes are correlated, so the mean of their errors is the safe error of their mean.
        by_lane = _of(table, "spectrum", method)
        return Estimate(by_lane.mean.mean(0), by_lane.error.mean(0))

    errors = {m: _relative_error(of_road(m), of_road("particles")) for m in table.method.values}
    is_within = np.abs(errors["theory"].mean) <= tolerance
    first_outside = int(np.argmin(np.append(is_within, False)))
    misfits, misfit_errors = np.transpose([_root_mean_square(each) for each in errors.values()])
    return {
        **results.labelled("spectrum_error", *errors["theory"]),
        "spectrum_within_k": first_outside - 1,
        **results.labelled("spectrum_misfit", misfits, misfit_errors),
    }


def _of(table: xr.Dataset, name: str, method: str) -> Estimate:
    return Estimate(table[name].loc[method].values, table[f"{name}_stderr"].loc[method].values)


def _exact(value: np.ndarray) -> Estimate:
    return Estimate(value, np.zeros_like(value))


def _ratio(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """part / whole, where nothing of nothing is 0."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = part / np.where(np.abs(whole) < NEGLIGIBLE, 0.0, whole)
    return np.where((np.abs(part) < NEGLIGIBLE) & ~np.isnan(whole), 0.0, ratio)


def _relative_error(other: Estimate, particles: Estimate) -> Estimate:
    """other / particles − 1, for independent estimates."""
    error = _ratio(other.mean - particles.mean, particles.mean)
    with np.errstate(invalid="ignore"):
        spread = np.hypot(other.error, (1 + error) * particles.error)
    return Estimate(error, np.abs(_ratio(spread, particles.mean)))


def _relative_difference(first: Estimate, second: Estimate, particles: Estimate) -> Estimate:
    """(first − second) / particles, for three independent estimates."""
    difference = _ratio(first.mean - second.mean, particles.mean)
    with np.errstate(invalid="ignore"):
        spread = np.hypot(np.hypot(first.error, second.error), difference * particles.error)
    return Estimate(difference, np.abs(_ratio(spread, particles.mean)))


def _root_mean_square(of_modes: Estimate) -> Estimate:
    """Over the modes, whose errors are taken to be independent."""
    size = np.sqrt((of_modes.mean**2).mean())
    with np.errstate(invalid="ignore"):
        spread = np.sqrt(((of_modes.mean * of_modes.error) ** 2).sum()) / of_modes.mean.size
    return Estimate(size, _ratio(spread, size))
