"""Stacks the methods' results, and measures how far the theory is from the particles."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from .. import linear, results
from ..ensemble.sizing import NEGLIGIBLE
from ..model import Model, road
from ..results import Variables
from ..results.variables import MEASURED
from ..theory import refined

Z95 = 1.96
# These are there even if no method gave them.
_ALWAYS = (
    *(
        "velocity",
        "slowdown",
        "fluctuation_slowdown",
        "lane_velocity",
        "lane_slowdown",
        "lane_share",
    ),
    "spectrum",
)
_ZERO_IF_ABSENT = ("clipped_share", "step_error", "slowdown_tail")


def stack(
    model: Model,
    methods: Sequence[str],
    runs: Mapping[str, xr.Dataset],
    modes: int,
    check_step: bool,
    correlations: bool,
) -> Variables:
    """Each quantity along `method`: NaN where a method gave none, and error 0 where it is exact."""
    runs = {m: run.isel(k=slice(modes + 1), missing_dims="ignore") for m, run in runs.items()}
    sizes = {dim: size for run in runs.values() for dim, size in run.sizes.items()}
    sizes |= {"lane": model.lanes, "state": road.of(model).states, "k": modes + 1}
    given = {*_ALWAYS, *_ZERO_IF_ABSENT, *(name for run in runs.values() for name in run)}
    if not correlations:  # the closure always has them, but they were not asked for
        given = {
            name for name in given if name not in MEASURED or "shift" not in MEASURED[name].dims
        }
    found = {name: row.dims for name, row in MEASURED.items() if name in given}
    variables: Variables = {"uniform_slowdown": linear.uniform_slowdown(model)}
    for name, dims in found.items():
        values, errors = np.full((2, len(methods), *(sizes[dim] for dim in dims)), np.nan)
        for i, method in enumerate(methods):
            if method in runs and (name in runs[method] or name in _ZERO_IF_ABSENT):
                values[i], errors[i] = (runs[method].get(n, 0.0) for n in (name, f"{name}_stderr"))
        if name != "step_error" or check_step:
            variables[name] = (("method", *dims), values)
            if name != "slowdown_tail":
                variables[f"{name}_stderr"] = (("method", *dims), errors)
    if road.of(model).plain:
        for name in ("slowdown_slow_limit", "slowdown_fast_limit"):
            variables[name] = float(runs["theory"][name]) if "theory" in runs else np.nan
    if refined.applies(model):
        for name, shape in (("refined_slowdown", ()), ("refined_lane_slowdown", (model.lanes,))):
            values = runs["theory"][name].values if "theory" in runs else np.full(shape, np.nan)
            variables |= results.labelled(name, values)
    return variables


def _share(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """part / whole, where nothing of nothing is 0."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = part / np.where(np.abs(whole) < NEGLIGIBLE, 0.0, whole)
    return np.where((np.abs(part) < NEGLIGIBLE) & ~np.isnan(whole), 0.0, ratio)


def _gap(a: np.ndarray, b: np.ndarray, particles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(a − b) / particles and its standard error; each argument is (value, error)."""
    gap = _share(a[0] - b[0], particles[0])
    with np.errstate(invalid="ignore"):
        if b is particles:
            spread = np.hypot(a[1], (1 + gap) * particles[1])
        else:
            spread = np.hypot(np.hypot(a[1], b[1]), gap * particles[1])
    return gap, np.abs(_share(spread, particles[0]))


def slowdown_error(theory: xr.Dataset, particles: xr.Dataset) -> tuple[float, float]:
    """`lna_error` and its standard error, from those two runs alone."""
    measured = np.array([particles.fluctuation_slowdown, particles.fluctuation_slowdown_stderr])
    error, stderr = _gap(np.array([theory.fluctuation_slowdown, 0.0]), measured, measured)
    return float(error), float(stderr)


def verdict(error: float, stderr: float, tolerance: float) -> str:
    if abs(error) + Z95 * stderr <= tolerance:
        return "within"
    if abs(error) - Z95 * stderr > tolerance or np.isinf(error):
        return "outside"
    return "undecided"


def judge(stacked: Variables, methods: Sequence[str], tolerance: float) -> Variables:
    """The theory's errors. Uniform flow's part of the slow-down is common to all, and left out."""
    fluctuating = stacked["fluctuation_slowdown"][1]
    slowdowns = np.stack([fluctuating, stacked["slowdown_stderr"][1]], 1)
    # Lanes are correlated, so the mean of their errors is the safe error of their mean.
    spectra = np.stack([stacked["spectrum"][1], stacked["spectrum_stderr"][1]], 1).mean(2)

    def of(table: np.ndarray, method: str) -> np.ndarray:
        return (
            table[methods.index(method)] if method in methods else np.full(table.shape[1:], np.nan)
        )

    variables: Variables = {}
    particles, nonlinear = of(slowdowns, "particles"), of(slowdowns, "nonlinear_sde")
    pairs = {"lna_error": (of(slowdowns, "theory"), particles)}
    if "refined_slowdown" in stacked:
        pairs["refined_error"] = (np.array([stacked["refined_slowdown"][1], 0.0]), particles)
    if "nonlinear_sde" in methods:
        pairs["discreteness_error"] = (nonlinear, particles)
        if "linear_sde" in methods:
            pairs["linearisation_error"] = (of(slowdowns, "linear_sde"), nonlinear)
    for name, (a, b) in pairs.items():
        variables[name], variables[f"{name}_stderr"] = _gap(a, b, particles)
    variables["verdict"] = verdict(variables["lna_error"], variables["lna_error_stderr"], tolerance)

    measured = of(spectra, "particles")
    error, stderr = _gap(of(spectra, "theory"), measured, measured)
    variables |= {"spectrum_error": ("k", error), "spectrum_error_stderr": ("k", stderr)}
    variables["spectrum_within_k"] = (
        int(np.argmin(np.append(np.abs(error) <= tolerance, False))) - 1
    )

    gaps, spreads = np.array([_gap(spectrum, measured, measured) for spectrum in spectra]).swapaxes(
        0, 1
    )
    misfit = np.sqrt((gaps**2).mean(1))
    with np.errstate(invalid="ignore"):
        spread = np.sqrt(((gaps * spreads) ** 2).sum(1)) / gaps.shape[1]
    variables["spectrum_misfit"] = ("method", misfit)
    variables["spectrum_misfit_stderr"] = ("method", _share(spread, misfit))

    if "pair_correlation" in stacked:
        dims, pairs_by_method = stacked["pair_correlation"]
        gap = of(pairs_by_method, "theory") - of(pairs_by_method, "particles")
        variables["pair_correlation_error"] = (dims[1:], gap)
        variables["pair_correlation_error_stderr"] = (
            dims[1:],
            of(stacked["pair_correlation_stderr"][1], "particles"),
        )
    return variables
