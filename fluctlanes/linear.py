"""The model's linearisation about uniform flow, which every solver leans on.

Lane modes are the eigenvectors of the Laplacian of the lanes' path graph. Mode 0, with
eigenvalue 0, is the total density; the others are differences between lanes.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .errors import UnstableError
from .kernels import shape_of
from .model import Model
from .series import sum_from_one

Response = Callable[[np.ndarray], np.ndarray]  # damping(k) -> (..., lane mode > 0, k)


def coefficients(model: Model, k: ArrayLike) -> np.ndarray:
    """The Fourier coefficients K_k of the periodised kernel."""
    return model.beta / (2 * np.pi) * shape_of(model.kernel).transform(np.multiply(k, model.alpha))


def damping(model: Model, k: ArrayLike) -> np.ndarray:
    """k Im K_k / L: the rate at which driving alone flattens a wave."""
    return np.multiply(k, coefficients(model, k).imag) / model.lanes


def lane_modes(lanes: int) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues mu[a] and orthonormal eigenvectors U[lane, a], in closed form."""
    a = np.arange(lanes)
    vectors = np.sqrt(2 / lanes) * np.cos(np.pi * np.outer(a + 0.5, a) / lanes)
    vectors[:, 0] /= np.sqrt(2)
    return 4 * np.sin(np.pi * a / (2 * lanes)) ** 2, vectors


def mixing_rates(model: Model) -> np.ndarray:
    """λμ for each lane mode but the total density."""
    return model.rate * lane_modes(model.lanes)[0][1:]


def mixes(model: Model) -> bool:
    """Whether any vehicle ever changes lane."""
    return model.rate > 0 and model.lanes > 1


def contact(model: Model) -> float:
    """c = β/(Nα): a vehicle at gap d slows its follower by c f(d/α)."""
    return model.beta / (model.vehicles * model.alpha)


def deficit(model: Model, count: float) -> float:
    """1 − v(n): how much slower than free an equispaced lane of n vehicles moves."""
    return contact(model) * shape_of(model.kernel).comb(2 * math.pi / (count * model.alpha))


def equispaced_velocity(model: Model) -> float:
    return 1 - deficit(model, model.vehicles / model.lanes)


def peak(model: Model) -> float:
    """The shape's greatest value; its inverse is the shape's width."""
    return shape_of(model.kernel).peak


def fastest_damping(model: Model) -> float:
    """The scale of `damping` at short waves; exactly its limit for the exponential."""
    return model.beta * peak(model) / (2 * math.pi * model.alpha * model.lanes)


def stationary_response(model: Model) -> Response:
    """The stationary spectrum of each lane mode, in units of 1/(4π²L)."""
    rates = mixing_rates(model)[:, None]
    if not mixes(model):
        return lambda gamma: rates * gamma * 0
    return lambda gamma: rates / (rates + gamma)


def lane_covariance(model: Model, response: np.ndarray) -> np.ndarray:
    """⟨ξ^I_k conj(ξ^J_k)⟩ as (..., I, J, k), from the lane modes' response."""
    vectors = lane_modes(model.lanes)[1][:, 1:]
    pairs = vectors[:, None] * vectors[None, :] / (4 * np.pi**2 * model.lanes)
    return np.einsum("ija,...ak->...ijk", pairs, response)


def lane_spectrum(model: Model, response: np.ndarray) -> np.ndarray:
    """The diagonal of `lane_covariance`, as (..., lane, k)."""
    return lane_modes(model.lanes)[1][:, 1:] ** 2 @ response / (4 * np.pi**2 * model.lanes)


def stationary_spectrum(model: Model, modes: int) -> np.ndarray:
    return lane_spectrum(model, stationary_response(model)(damping(model, np.arange(modes + 1))))


def slowdown_weights(model: Model, modes: int) -> np.ndarray:
    """w with slow-down from |k| <= modes = Σ_k w_k S_k over k = 0 ... modes."""
    weights = (
        8 * np.pi**2 * model.lanes / model.vehicles * coefficients(model, range(modes + 1)).real
    )
    weights[0] /= 2
    return weights


def summed_slowdown(model: Model, response: Response) -> tuple[np.ndarray, list[str]]:
    """Each lane's slow-down from all k, as (..., lane), and a warning if the sum fell short."""
    shape = shape_of(model.kernel)
    scale = model.beta / model.alpha
    # Taking out the response at k = infinity leaves terms that fall much faster than 1/k².
    # Σ Re K_k is the middle of the periodised kernel's step at 0, later laps included.
    far = response(np.array([scale * shape.at_zero / (2 * np.pi * model.lanes)]))
    everything = scale * (shape.at_zero / 2 + shape.comb(2 * np.pi / model.alpha))

    def terms(k: np.ndarray) -> np.ndarray:
        kernel = coefficients(model, k)
        # Rounding can leave a marginal mode a hair below zero; growth is refused elsewhere.
        return 2 * kernel.real * (response(np.maximum(k * kernel.imag, 0) / model.lanes) - far)

    sums, error = sum_from_one(terms, (everything * far + terms(np.zeros(1)) / 2)[..., 0])
    notes = []
    if error > 1e-8:
        notes.append(
            f"The sum over modes reached a relative accuracy of about {error:.0e}, not 1e-08. "
            "A kernel without steps converges faster."
        )
    return sums @ lane_modes(model.lanes)[1][:, 1:].T ** 2 / model.vehicles, notes


def lane_slowdown(model: Model) -> tuple[np.ndarray, list[str]]:
    """The predicted slow-down of each lane, and any warning about its accuracy."""
    require_stable(model)
    if not mixes(model):
        return np.zeros(model.lanes), []
    if model.kernel == "exponential":
        return _exponential_slowdown(model), []
    return summed_slowdown(model, stationary_response(model))


def _exponential_slowdown(model: Model) -> np.ndarray:
    alpha, beta = model.alpha, model.beta
    vectors = lane_modes(model.lanes)[1][:, 1:]
    kappa = (alpha**2 + beta * alpha / (2 * np.pi * model.lanes * mixing_rates(model))) ** -0.5
    return beta / (2 * model.vehicles) * vectors**2 @ (kappa / np.tanh(np.pi * kappa))


def require_stable(model: Model) -> None:
    """Raise, naming the modes, if uniform flow has any that grow."""
    if model.kernel == "exponential":
        return
    every = 1024
    top = max(1e3 * peak(model) / model.alpha, 2 * every)
    k = np.union1d(np.arange(1, every), np.geomspace(every, top, 2048).round())
    growth = -damping(model, k)
    growing = growth > 1e-10 * fastest_damping(model)
    if not growing.any():
        return
    change = np.flatnonzero(np.diff(growing, prepend=False, append=False))
    spans = [
        f"{k[a]:.0f} and up"
        if b == k.size
        else "-".join(f"{x:.0f}" for x in sorted({k[a], k[b - 1]}))
        for a, b in change.reshape(-1, 2)
    ]
    listed = ", ".join(spans[:5]) + (", ..." if len(spans) > 5 else "")
    raise UnstableError(
        f"Uniform flow is unstable with this kernel: modes k = {listed} grow, fastest at "
        f"k = {k[growth.argmax()]:.0f} (rate {growth.max():.3g}), so the linear theory has no "
        "stationary state. theory.dispersion gives every growth rate; the simulators still run."
    )
