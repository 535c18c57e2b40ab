"""The covariances C_k = ⟨ξ_k ξ_kᴴ⟩ between the road's states, which obey

    dC_k/dt = A_k C_k + C_k A_kᴴ + B.

They are stationary, or at given times from a start without fluctuations.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..model import Model
from ..model import road as roads
from . import kernel, lane_basis, lyapunov, system

_HELD = 2**18  # matrix entries stepped in time at once, to bound the memory
# C_k is within 1e-8 of its limit at this many times the highest wavenumber that the model has.
_FAR = 1e8
_HIGHEST_SCALE, _HIGHEST_K = 1e12, 1e15  # beyond, k × speed would round every other rate away
_OVERFLOWED = 1e250
# A rough sum takes each of the first modes, and a geometric sample of the rest up to this many in a
# kernel's width. Its terms fall like 1/k², so that leaves out about 0.01%.
_EVERY_MODE, _SAMPLED_MODES, _SHORTEST_WAVE = 32, 200, 1e4


def covariance(model: Model, k: ArrayLike, times: np.ndarray | None = None) -> np.ndarray:
    """Between states, as ([time,] k, a, b). This is the general path, for any road."""
    drift = system.pinned_drift(model, np.atleast_1d(k))
    if times is None:
        return _stationary(model, drift)
    parts = np.array_split(drift, min(len(drift), 1 + drift.size * times.size // _HELD))
    noise = system.noise(model)
    result = np.concatenate([lyapunov.in_time(part, noise, times)[0] for part in parts], 1)
    if not np.abs(result).max() < _OVERFLOWED:
        raise lane_basis.overflow(times)
    return result


def _stationary(model: Model, drift: np.ndarray) -> np.ndarray:
    if not roads.of(model).mixes:
        return np.zeros_like(drift)
    return lyapunov.stationary(drift, system.noise(model))


def slipping_wavenumber(model: Model) -> float:
    """The k beyond which states of unequal speeds slip a whole wave between moves."""
    road, flow = roads.of(model), roads.uniform_flow(model)
    gaps = np.diff(np.unique(flow.speeds[road.occupied]))
    fastest = np.abs(road.generator(flow.g)).max() + model.lanes * kernel.fastest_damping(model)
    return min(fastest / gaps.min(), _HIGHEST_SCALE) if gaps.size else 0.0


def far_drift(model: Model) -> np.ndarray:
    """A_k, as (1, a, b), at a k so high that the covariance has reached its limit."""
    k = np.array([min(_FAR * (1 / model.alpha + slipping_wavenumber(model)), _HIGHEST_K)])
    limit = 1j * kernel.far_coefficient(model) / k
    drift = system.drift_with(model, k, limit, system.mean_speed(model))
    return drift - system.pinning(model, k)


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
        relative = lane_basis.relative_spectrum(model, kernel.damping(model, k), times)
        return lane_basis.covariance(model, relative)
    return between_lanes(model, covariance(model, k, times))


def spectrum(model: Model, modes: int) -> np.ndarray:
    """The stationary diagonal of `lane_covariance`, as (lane, k)."""
    if roads.of(model).plain:
        damping = kernel.damping(model, np.arange(modes + 1))
        return lane_basis.spectrum(model, lane_basis.relative_spectrum(model, damping, None))
    return np.einsum("iik->ik", lane_covariance(model, modes)).real


def sampled_modes(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """Some k ≥ 0 for a rough sum, and how many modes each stands for, by the trapezium rule."""
    top = _SHORTEST_WAVE * max(1, kernel.peak(model) / model.alpha)
    k = np.union1d(np.arange(_EVERY_MODE), np.geomspace(_EVERY_MODE, top, _SAMPLED_MODES).round())
    return k, (np.diff(k, prepend=k[0]) + np.diff(k, append=k[-1])) / 2


def speed_scatter(model: Model) -> np.ndarray:
    """The standard deviation of the speed in each state: that of K⋆φ, summed over modes."""
    road, (k, counts) = roads.of(model), sampled_modes(model)
    if road.plain:
        damping = kernel.damping(model, k).clip(min=0)
        felt = lane_basis.spectrum(model, lane_basis.relative_spectrum(model, damping, None))
    else:
        felt = np.einsum("ab,kbc,ac->ak", road.slowing, covariance(model, k).real, road.slowing)
    both_signs = 2 * np.abs(kernel.coefficients(model, k)) ** 2 * felt @ counts
    return np.sqrt(4 * np.pi**2 / model.vehicles * both_signs.clip(min=0))
