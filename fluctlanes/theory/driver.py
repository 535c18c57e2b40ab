"""The public functions of the theory."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from .. import checks, linear, results
from ..model import Model, check_model, road
from ..results import grids
from . import limits, refined


def predict(
    model: Model, *, modes: int | None = None, lags: Any = None, distances: Any = None
) -> xr.Dataset:
    """The linear-noise prediction, and the exact limits of slow and fast lane changing.

    Parameters
    ----------
    model : Model
    modes : int, optional
        The highest k of the returned spectrum; the default is n/2, at most 4096.
        The slow-down always counts every mode.
    lags : "auto" or array_like, optional
        Rising times at which to give each mode's correlation with itself.
    distances : "auto" or array_like, optional
        Rising edges, from 0 to 2π, of the bins of the pair correlation.

    Returns
    -------
    xarray.Dataset
        ``equispaced_velocity``, ``velocity``, ``slowdown``, ``uniform_slowdown``,
        ``lane_velocity``, ``lane_slowdown``, ``lane_share``, ``spectrum``, ``lane_covariance`` and
        ``lane_covariance_imag``; with `lags`, ``time_correlation_real`` and ``_imag``; with
        `distances`, ``pair_correlation``. ``slowdown_slow_limit`` and ``slowdown_fast_limit`` hold
        on the paper's road only. There, with the exponential kernel, ``refined_slowdown`` and
        ``refined_lane_slowdown`` interpolate between those limits, and are usually far nearer to
        the particles than the linear theory is. ``attrs["left_out"]`` says what is missing, and
        why.

    Raises
    ------
    UnstableError
        If uniform flow has modes that grow, or is not unique.

    Examples
    --------
    >>> result = fl.theory.predict(fl.Model())
    >>> print(f"{result.equispaced_velocity:.7f} {result.slowdown:.7f}")
    0.7221266 0.0700970
    """
    check_model(model)
    plain = road.of(model).plain
    modes = results.reported_modes(
        model, modes, 4 * (model.lanes if plain else road.of(model).states ** 2)
    )
    request = grids.resolve(model, lags, distances)
    checks.memory(
        "The correlations", 3 * request.floats(model, modes), "Ask for fewer lags or modes."
    )
    means = linear.means.stationary(model)
    variables, notes = (
        results.predicted_velocities(model, means),
        [*linear.cautions(model), *means.notes],
    )
    variables["spectrum"] = (("lane", "k"), linear.spectrum(model, modes))
    if grids.covariance_fits(model, modes, notes):
        variables |= results.labelled("lane_covariance", linear.lane_covariance(model, modes))
    if request.lags is not None:
        later = linear.time_correlation(model, modes, request.lags)
        variables |= results.labelled("time_correlation", later)
    if request.distances is not None:
        pairs, more = linear.pair_correlation(model, request.distances)
        variables |= results.labelled("pair_correlation", pairs)
        notes += more
    if plain:
        variables["slowdown_slow_limit"] = limits.slow(model)
        variables["slowdown_fast_limit"] = limits.fast(model)
    if refined.applies(model):
        by_lane = refined.lane_slowdown(model)
        variables |= results.labelled("refined_slowdown", by_lane.mean())
        variables |= results.labelled("refined_lane_slowdown", by_lane)
        notes += refined.cautions(model)

    options = {"modes": modes, **request.options()}
    return results.dataset(
        "theory.predict",
        model,
        options,
        variables,
        request.coordinates(),
        notes,
        left_out=left_out(model),
    )


def left_out(model: Model) -> list[str]:
    """Why `predict` gives fewer variables for this model than for the paper's."""
    return [*limits.left_out(model), *refined.left_out(model)]


def dispersion(model: Model, *, modes: int | None = None) -> xr.Dataset:
    """The growth rate and speed of each small wave on uniform flow.

    Parameters
    ----------
    model : Model
    modes : int, optional
        The highest k; the default is n/2, at most 4096.

    Returns
    -------
    xarray.Dataset
        ``growth_rate`` (lane_mode, k); ``wave_speed`` (k), that of a smooth density; and
        ``vehicle_wave_speed`` (k), which is higher because a vehicle does not slow itself.
        Lane mode 0 is the total density, and lane mode a varies across the road as
        cos(πa(lane + ½)/L). On a road other than the paper's, ``lane_mode`` counts the waves at
        each k from the least damped, one for each state, and each has its own speeds; at k = 0
        those are group speeds.

    Examples
    --------
    >>> wave = fl.theory.dispersion(fl.Model()).sel(lane_mode=0, k=1)
    >>> print(f"{wave.growth_rate:.4f} {wave.wave_speed:.4f} {wave.vehicle_wave_speed:.4f}")
    -0.0591 0.0525 0.2912
    """
    check_model(model)
    linear.require_size(model)
    plain, states = road.of(model).plain, road.of(model).states
    modes = results.reported_modes(model, modes, 2 * states if plain else 8 * states**2)
    growth, speed = linear.waves(model, np.arange(modes + 1.0))
    dims, speed = ("k", speed[0]) if plain else (("lane_mode", "k"), speed)
    variables = {
        "growth_rate": (("lane_mode", "k"), growth),
        "wave_speed": (dims, speed.copy()),
        "vehicle_wave_speed": (dims, speed + linear.self_speed(model)),
    }
    notes = (
        []
        if road.uniform_flow(model).unique
        else ["Uniform flow is not unique here, and these are the waves on one of them."]
    )
    return results.dataset("theory.dispersion", model, {"modes": modes}, variables, notes=notes)
