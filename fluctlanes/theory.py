"""Closed forms: the linear-noise prediction, the exact limits and the dispersion relation."""

from __future__ import annotations

import math

import numpy as np
import xarray as xr

from . import linear, results
from .model import Model, check_model

__all__ = ["dispersion", "predict"]


def predict(model: Model, *, modes: int | None = None) -> xr.Dataset:
    """The linear-noise prediction, and the exact limits of slow and fast lane changing.

    Parameters
    ----------
    model : Model
    modes : int, optional
        The highest k of the returned spectrum; the default is n/2, at most 4096.
        The slow-down always counts every mode.

    Returns
    -------
    xarray.Dataset
        ``equispaced_velocity``, ``velocity``, ``slowdown``, ``lane_velocity``,
        ``lane_slowdown``, ``spectrum``, ``slowdown_slow_limit`` and ``slowdown_fast_limit``.

    Raises
    ------
    UnstableError
        If the kernel makes some modes grow.

    Examples
    --------
    >>> result = fl.theory.predict(fl.Model())
    >>> print(f"{result.equispaced_velocity:.7f} {result.slowdown:.7f}")
    0.7221266 0.0700970
    """
    check_model(model)
    modes = results.reported_modes(model, modes, per_mode=4 * model.lanes)
    slowdown, notes = linear.lane_slowdown(model)
    variables = {
        **results.velocities(model, slowdown),
        "spectrum": (("lane", "k"), linear.stationary_spectrum(model, modes)),
        "slowdown_slow_limit": _slow_limit(model),
        "slowdown_fast_limit": _fast_limit(model),
    }
    return results.dataset("theory.predict", model, {"modes": modes}, variables, notes=notes)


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
        ``growth_rate`` (lane_mode, k) and ``wave_speed`` (k). Lane mode 0 is the total
        density; lane mode a varies across the road as cos(πa(lane + ½)/L).

    Examples
    --------
    >>> waves = fl.theory.dispersion(fl.Model())
    >>> print(f"{waves.growth_rate.sel(lane_mode=0, k=1):.4f} {waves.wave_speed.sel(k=1):.4f}")
    -0.0591 0.0525
    """
    check_model(model)
    modes = results.reported_modes(model, modes, per_mode=2 * model.lanes)
    k = np.arange(modes + 1)
    kernel = linear.coefficients(model, k)
    mu = linear.lane_modes(model.lanes)[0]
    variables = {
        "growth_rate": (
            ("lane_mode", "k"),
            0 - model.rate * mu[:, None] - linear.damping(model, k),
        ),
        "wave_speed": ("k", 1 - (kernel[0] + kernel).real / model.lanes),
    }
    return results.dataset("theory.dispersion", model, {"modes": modes}, variables)


def _slow_limit(model: Model) -> float:
    """Lanes are equispaced, and a vehicle shares its lane with Binomial(N − 1, 1/L) others."""
    others, share = model.vehicles - 1, 1 / model.lanes
    if model.lanes == 1:
        return 0.0
    mean, spread = others * share, math.sqrt(others * share * (1 - share))
    low, high = max(0, int(mean - 10 * spread) - 20), min(others, int(mean + 10 * spread) + 20)
    counts = np.arange(low, high + 1)
    # Ratios of successive probabilities keep their precision where factorials would not.
    ratios = (others - counts[:-1]) / (counts[1:] * (model.lanes - 1))
    log_weights = np.concatenate([[0.0], np.cumsum(np.log(ratios))])
    stride = max(1, int(spread / 32))  # a wide binomial is smooth from one count to the next
    weights = np.exp(log_weights - log_weights.max())[::stride]
    deficits = np.array([linear.deficit(model, count + 1) for count in counts[::stride]])
    excess = deficits - linear.deficit(model, model.vehicles / model.lanes)
    return float(weights @ excess / weights.sum())


def _fast_limit(model: Model) -> float:
    """All vehicles are equispaced; others count with weight 1/L, one's own images with 1."""
    share = 1 / model.lanes
    mixed = share * linear.deficit(model, model.vehicles) + (1 - share) * linear.deficit(model, 1)
    return mixed - linear.deficit(model, model.vehicles / model.lanes)
