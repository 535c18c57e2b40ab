"""The covariances C_k = ⟨ξ_k ξ_kᴴ⟩, stationary or in time from a start without fluctuations."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..model import Model
from ..model import road as roads
from . import kernel, lane_basis, lyapunov, system

_HELD = 2**18  # matrix entries stepped in time at once


def covariance(model: Model, k: ArrayLike, times: np.ndarray | None = None) -> np.ndarray:
    """Between states, as ([time,] k, a, b). This is the general path, for any road."""
    drift = system.pinned_drift(model, np.atleast_1d(k))
    if times is None:
        return _stationary(model, drift)
    parts = np.array_split(drift, min(len(drift), 1 + drift.size * times.size // _HELD))
    noise = system.noise(model)
    result = np.concatenate([lyapunov.in_time(part, noise, times)[0] for part in parts], 1)
    if not np.abs(result).max() < 1e250:
        raise lane_basis.overflow(times)
    return result


def _stationary(model: Model, drift: np.ndarray) -> np.ndarray:
    if not roads.of(model).mixes:
        return np.zeros_like(drift)
    return lyapunov.stationary(drift, system.noise(model))


def slipping_wavenumber(model: Model) -> float:
    """The k beyond which states of unequal speeds slip a whole wave between moves."""
    road, flow = roads.of(model), roads.uniform_flow(model)
    gaps = np.diff(np.unique(flow.speeds))
    fastest = np.abs(road.generator(flow.g)).max() + model.lanes * kernel.fastest_damping(model)
    return min(fastest / gaps.min(), 1e12) if gaps.size else 0.0


def far_drift(model: Model) -> np.ndarray:
    """A_k, as (1, a, b), at a k so high that the covariance has reached its limit."""
    k = np.array([min(1e8 * (1 / model.alpha + slipping_wavenumber(model)), 1e15)])
    limit = 1j * kernel.far_coefficient(model) / k
    drift = system.drift_with(model, k, limit, system.mean_speed(model))
    return drift - 1e-14 * system.fluxes(model).sum() * system.total_density(model)


def far_covariance(model: Model) -> np.ndarray:
    """The stationary C_k as k → ∞: the part that belongs to a vehicle by itself."""
    return _stationary(model, far_drift(model))[0].real


def between_lanes(model: Model, matrices: np.ndarray) -> np.ndarray:
    """(..., k, a, b) between states, as (..., I, J, k) between lanes."""
    weights = roads.of(model).weights
    return np.moveaxis(weights.T @ matrices @ weights, -3, -1)


def lane_covariance(model: Model, modes: int, times: np.ndarray | None = None) -> np.ndarray:
    """⟨ξ^I_k conj(ξ^J_k)⟩ as ([time,] I, J, k), for k = 0 ... modes."""
    k = np.arange(modes + 1)
    if roads.of(model).plain:
        response = lane_basis.response(model, kernel.damping(model, k), times)
        return lane_basis.covariance(model, response)
    return between_lanes(model, covariance(model, k, times))


def spectrum(model: Model, modes: int) -> np.ndarray:
    """The stationary diagonal of `lane_covariance`, as (lane, k)."""
    if roads.of(model).plain:
        damping = kernel.damping(model, np.arange(modes + 1))
        return lane_basis.spectrum(model, lane_basis.response(model, damping, None))
    return np.einsum("iik->ik", lane_covariance(model, modes)).real
