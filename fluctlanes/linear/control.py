"""The function G whose rate of change cancels most of a mean's noise.

For any function G of the state, the generator 𝓛 of the simulated process gives 𝓛G a stationary
mean of zero. So F + 𝓛G estimates ⟨F⟩ without bias, whether or not the linear theory is right. Here

    G = ℓ·d_0 + Σ_k d_kᴴ X_k d_k,        A_kᴴ X_k + X_k A_k = −R_k,

with d_k, ℓ and R_k as in `response`. That makes F + 𝓛G constant in the linear theory.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..model import Model
from ..model import road as roads
from . import kernel, lane_basis, lyapunov, response, scales, system

# Cancelling the slowest waves of the total density would add more noise than it removes. So X is
# solved as if they were damped: on the paper's road, where nothing drives them in the linear
# theory, as fast as the lanes mix; elsewhere at this share of that. `python -m benchmarks
# precision` measures the gain.
_SLOW_WAVES_OFF_PAPERS_ROAD = 1 / 30


def quadratic_form(model: Model, k: ArrayLike, forms: np.ndarray) -> np.ndarray:
    """X_k, for Hermitian R_k as (o, k, a, b)."""
    k, mixing = np.asarray(k, float), 1 / scales.mixing_time(model)
    if not roads.of(model).plain:
        drift = system.pinned_drift(model, k, _SLOW_WAVES_OFF_PAPERS_ROAD * mixing)
        return lyapunov.stationary(lyapunov.adjoint(drift), forms)
    # In lane modes, each entry of R is divided by the sum of its two modes' rates of decay.
    mixing_rates, vectors = lane_basis.modes(model)
    rates = mixing_rates + np.maximum(kernel.damping(model, k), 0)[:, None]
    pairs = rates[..., None] + rates[:, None]
    pairs[:, 0, 0] += 2 * mixing  # the total's products with the other modes are brief as it is
    return vectors @ (vectors.T @ forms @ vectors / pairs) @ vectors.T


def for_means(model: Model, k: ArrayLike, count: int | None = None) -> np.ndarray:
    """X_k of the means of `response`, or of the first `count` of those, as (o, k, a, b)."""
    forms = response.of(model).forms(kernel.coefficients(model, k))
    return quadratic_form(model, k, forms[:count])


def for_spectra(model: Model, k: ArrayLike) -> np.ndarray:
    """X_k of each lane's |d_k|², as (lane, k, a, b)."""
    lanes = roads.of(model).weights.T
    forms = lanes[:, None, :, None] * lanes[:, None, None, :] * np.ones((np.size(k), 1, 1))
    return quadratic_form(model, k, forms)
