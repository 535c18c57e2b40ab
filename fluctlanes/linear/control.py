"""The function G whose rate of change cancels most of a mean's noise.

For any function G of the state, the generator 𝓛 of the simulated process gives 𝓛G a stationary
mean of zero. So F + 𝓛G estimates ⟨F⟩ without bias, whether or not the linear theory is right. Here

    G = ℓ·d_0 + Σ_k d_kᴴ X_k d_k,        d_k = 2πξ_k/√N,

with ℓ from `means.weights`, and X_k such that F + 𝓛G is constant in the linear theory.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..model import Model
from ..model import road as roads
from . import kernel, lane_basis, lyapunov, means, scales, system


def quadratic_form(model: Model, k: ArrayLike, forms: np.ndarray) -> np.ndarray:
    """X_k, which takes the noise out of d_kᴴ R_k d_k, for Hermitian R as (o, k, a, b).

    Cancelling the total density's slowest waves would add more noise than it removes, so X is
    solved as if they were damped: as fast as lanes mix on the paper's road, where nothing drives
    them in the linear theory, and 30 times slower elsewhere.
    """
    k, damping = np.asarray(k, float), 1 / scales.mixing_time(model)
    if not roads.of(model).plain:
        drift = system.pinned_drift(model, k, damping / 30)
        return lyapunov.stationary(lyapunov.adjoint(drift), forms)
    mixing, vectors = lane_basis.modes(model)
    rates = mixing + np.maximum(kernel.damping(model, k), 0)[:, None]
    pairs = rates[..., None] + rates[:, None]
    pairs[:, 0, 0] += 2 * damping  # its products with the other modes are brief as it is
    return vectors @ (vectors.T @ forms @ vectors / pairs) @ vectors.T


def for_means(model: Model, k: ArrayLike, count: int | None = None) -> np.ndarray:
    """X_k of each lane's lag and then share, or of the first `count` of those, as (o, k, a, b)."""
    forms = means.weights(model).matrices(kernel.coefficients(model, k))
    return quadratic_form(model, k, forms[:count])


def for_spectra(model: Model, k: ArrayLike) -> np.ndarray:
    """X_k of each lane's |d_k|², as (lane, k, a, b)."""
    lanes = roads.of(model).weights.T
    forms = lanes[:, None, :, None] * lanes[:, None, None, :] * np.ones((np.size(k), 1, 1))
    return quadratic_form(model, k, forms)
