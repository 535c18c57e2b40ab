"""The theory's correlations in time and in space."""

from __future__ import annotations

import numpy as np

from ..model import Model
from ..model import road as roads
from . import covariances, kernel, lane_basis, lyapunov, series, system

_HELD = 2**18  # matrix entries propagated at once


def self_phase(model: Model, modes: int, lags: np.ndarray) -> np.ndarray:
    """The factor, as (k, lag), that takes a smooth density's time correlation to the vehicles'."""
    return np.exp(-1j * kernel.self_speed(model) * np.outer(np.arange(modes + 1), lags))


def time_correlation(model: Model, modes: int, lags: np.ndarray) -> np.ndarray:
    """⟨ξ_k(t + lag) conj(ξ_k(t))⟩ of each lane on the road, as (lane, k, lag)."""
    k, road = np.arange(modes + 1), roads.of(model)
    if road.plain:
        growth, speed = system.waves(model, k)
        response = lane_basis.response(model, kernel.damping(model, k), None)
        later = np.exp(lags[:, None, None] * (growth - 1j * k * speed)[1:])
        result = lane_basis.spectrum(model, response * later)
    else:
        frame, parts = system.mean_speed(model), []
        for part in np.array_split(
            k, min(k.size, 1 + k.size * lags.size * road.states**2 // _HELD)
        ):
            later = lyapunov.propagator(system.drift(model, part, frame), lags)
            later = later @ covariances.covariance(model, part) @ road.weights
            parts.append(np.einsum("aj,tkaj->tjk", road.weights, later))
        result = np.concatenate(parts, -1) * np.exp(-1j * frame * lags[:, None, None] * k)
    return np.moveaxis(result, 0, -1) * self_phase(model, modes, lags)


def _bin_means(k: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The mean of e^{ikr} over each bin, as (bin, k), counted twice for −k unless k = 0."""
    middle, half = (edges[1:] + edges[:-1])[:, None] / 2, np.diff(edges)[:, None] / 2
    return np.where(k, 2, 1) * np.exp(1j * k * middle) * np.sinc(k * half / np.pi)


def _pair_scale(model: Model) -> np.ndarray:
    shares = roads.uniform_flow(model).shares @ roads.of(model).weights
    return 4 * np.pi**2 / model.vehicles / np.outer(shares, shares).clip(min=1e-300)[..., None]


def resolved_pairs(model: Model, covariance: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """What a lane covariance (..., I, J, k = 0 ... M) adds to g, as (..., I, J, bin)."""
    waves = _bin_means(np.arange(covariance.shape[-1]), edges)
    return _pair_scale(model) * (covariance.conj() @ waves.T).real


def pair_correlation(model: Model, edges: np.ndarray) -> tuple[np.ndarray, tuple[str, ...]]:
    """g between lanes I and J over each bin, as (I, J, bin), and any warning."""
    road, scale = roads.of(model), _pair_scale(model)
    if not road.mixes:
        return np.ones((model.lanes, model.lanes, edges.size - 1)), ()
    if road.plain:  # sum each lane mode, and go over to lanes afterwards
        far = lane_basis.response(
            model, np.array([kernel.far_coefficient(model) / model.lanes]), None
        )
        size, work = model.lanes / model.vehicles, 3e7 / model.lanes
    else:
        far = covariances.far_covariance(model)
        size, work = 1.0, 1e8 / road.states**2

    def terms(k: np.ndarray) -> np.ndarray:
        if road.plain:
            excess = lane_basis.response(model, kernel.damping(model, k).clip(min=0), None) - far
        else:
            excess = (
                covariances.between_lanes(model, covariances.covariance(model, k) - far) * scale
            )
        return size * (excess.conj()[..., None, :] * _bin_means(k, edges)).real

    budget = max(work / edges.size, 40_000)
    sums, error = series.sum_from_one(
        terms, terms(np.zeros(1))[..., 0], 1e-7 if road.plain else 1e-6, budget, scale=1.0
    )
    if road.plain:
        sums = scale * lane_basis.covariance(model, sums / size)
    return 1 + sums, series.shortfall(error, 1e-4)
