"""The theory's correlations in time and in space.

    ⟨ξ_k(t + lag) conj(ξ_k(t))⟩ = exp(A_k lag) C_k,
    g^{IJ}(r) = 1 + 4π²/(N p_I p_J) Σ_k (C_k − C_∞)[J, I] exp(ikr).

The pair correlation g is the density of lane J at a distance r ahead of a vehicle in lane I, over
its mean. C_∞ is each vehicle's correlation with itself, and p_I is lane I's share.
"""

from __future__ import annotations

import numpy as np

from ..model import Model
from ..model import road as roads
from . import covariances, kernel, lane_basis, lyapunov, series, system

_HELD = 2**18  # matrix entries propagated at once, to bound the memory
# The sum over modes for g, which is of order 1: its aim, and the error that brings a warning
_AIM_ON_PAPERS_ROAD, _AIM, _PROMISE = 1e-7, 1e-6, 1e-4
# The most work, a second or so: terms × bins × lanes on the paper's road, or else × states²
_WORK_ON_PAPERS_ROAD, _WORK = 3e7, 1e8
_FEWEST_TERMS = 40_000


def self_phase(model: Model, modes: int, lags: np.ndarray) -> np.ndarray:
    """The factor, as (k, lag), that takes a smooth density's time correlation to the vehicles'."""
    return np.exp(-1j * kernel.self_speed(model) * np.outer(np.arange(modes + 1), lags))


def time_correlation(model: Model, modes: int, lags: np.ndarray) -> np.ndarray:
    """⟨ξ_k(t + lag) conj(ξ_k(t))⟩ of each lane on the road, as (lane, k, lag)."""
    k, road, frame = np.arange(modes + 1), roads.of(model), system.mean_speed(model)
    parts = []
    for some in np.array_split(k, min(k.size, 1 + k.size * lags.size * road.states**2 // _HELD)):
        # In a frame that moves with the traffic, the exponential needs fewer squarings.
        later = lyapunov.propagator(system.drift(model, some, frame), lags)
        later = later @ covariances.covariance(model, some) @ road.weights
        parts.append(np.einsum("aj,tkaj->jkt", road.weights, later))
    on_road = np.exp(-1j * frame * np.outer(k, lags))
    return np.concatenate(parts, 1) * on_road * self_phase(model, modes, lags)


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
    road = roads.of(model)
    of_lanes = np.where(road.occupied @ road.weights > 0, 1.0, np.nan)  # an empty lane has no pairs
    at_random = np.outer(of_lanes, of_lanes)[..., None].repeat(edges.size - 1, -1)
    if not road.mixes:
        return at_random, ()
    sums, error = _summed_by_lane_mode(model, edges) if road.plain else _summed(model, edges)
    return at_random + sums, series.shortfall(error, _PROMISE)


def _summed(model: Model, edges: np.ndarray) -> tuple[np.ndarray, float]:
    """g − 1, and its error."""
    far, scale = covariances.far_covariance(model), _pair_scale(model)

    def excess(k: np.ndarray) -> np.ndarray:
        return scale * covariances.between_lanes(model, covariances.covariance(model, k) - far)

    return _sum_over_modes(excess, edges, _AIM, _WORK / roads.of(model).states ** 2)


def _summed_by_lane_mode(model: Model, edges: np.ndarray) -> tuple[np.ndarray, float]:
    """The same on the paper's road, where L lane modes are summed in place of L² pairs of lanes."""
    far_damping = np.array([kernel.far_coefficient(model) / model.lanes])
    far = lane_basis.relative_spectrum(model, far_damping, None)
    size = model.lanes / model.vehicles  # makes the terms of the order of their part in g

    def excess(k: np.ndarray) -> np.ndarray:
        damping = kernel.damping(model, k).clip(min=0)
        return size * (lane_basis.relative_spectrum(model, damping, None) - far)

    work = _WORK_ON_PAPERS_ROAD / model.lanes
    sums, error = _sum_over_modes(excess, edges, _AIM_ON_PAPERS_ROAD, work)
    return _pair_scale(model) * lane_basis.covariance(model, sums / size), error


def _sum_over_modes(
    excess: series.Terms, edges: np.ndarray, aim: float, work: float
) -> tuple[np.ndarray, float]:
    """Σ_k conj(excess) exp(ikr) over all k, averaged over each bin."""

    def terms(k: np.ndarray) -> np.ndarray:
        return (excess(k).conj()[..., None, :] * _bin_means(k, edges)).real

    budget = max(work / edges.size, _FEWEST_TERMS)
    return series.sum_from_one(terms, terms(np.zeros(1))[..., 0], aim, budget, scale=1.0)
