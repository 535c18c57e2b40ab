"""The fast path for the paper's road, on which one basis makes every A_k diagonal.

Its vectors, the lane modes, are the eigenvectors of the moves' generator. Mode 0, with rate 0, is
the total density; the others are differences between lanes, and each relaxes by itself.
"""

from __future__ import annotations

import functools

import numpy as np

from ..errors import UnstableError
from ..messages import Message
from ..model import Model
from ..model import road as roads
from . import kernel


@functools.lru_cache(maxsize=64)
def modes(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """The rates λμ at which changes level each lane mode, and the orthonormal U[lane, mode]."""
    if not roads.of(model).plain:
        raise ValueError("Only the paper's road has lane modes.")
    # The vectors do not depend on the rate, and should not be arbitrary where it is 0.
    mu, vectors = np.linalg.eigh(-roads.of(Model(lanes=model.lanes)).generator())
    mu[0] = 0.0
    scale = -roads.of(model).generator()[0, 0]
    return scale * mu, vectors * np.sign(vectors[0])


def rates(model: Model) -> np.ndarray:
    return modes(model)[0]


def response(model: Model, damping: np.ndarray, times: np.ndarray | None) -> np.ndarray:
    """R as ([time,] lane mode > 0, k): the spectrum in units of 1/(4π²L).

    It obeys dR/dt = −2(λμ + damping) R + 2λμ, from R = 0.
    """
    mixing, mixes = rates(model)[1:, None], roads.of(model).mixes
    if times is None:
        return mixing / (mixing + damping) if mixes else mixing * damping * 0
    t = times[:, None, None]
    exponent = 2 * (mixing + damping) * t * mixes
    if exponent.min(initial=0) < -600:
        raise overflow(times)
    safe = np.where(exponent == 0, 1e-300, exponent)
    return 2 * mixing * t * (-np.expm1(-safe) / safe)


def overflow(times: np.ndarray) -> UnstableError:
    return UnstableError(
        Message("Growing modes overflow before time {last:g|times}.", last=times.max()),
        "Ask for earlier times; theory.dispersion gives the growth rates.",
    )


def covariance(model: Model, response: np.ndarray) -> np.ndarray:
    """⟨ξ^I conj(ξ^J)⟩ as (..., I, J, k), from the response as (..., lane mode > 0, k)."""
    vectors = modes(model)[1][:, 1:]
    pairs = vectors[:, None] * vectors[None, :] / (4 * np.pi**2 * model.lanes)
    return pairs @ response[..., None, :, :]


def spectrum(model: Model, response: np.ndarray) -> np.ndarray:
    """The diagonal of `covariance`, as (..., lane, k)."""
    return modes(model)[1][:, 1:] ** 2 @ response / (4 * np.pi**2 * model.lanes)


def exponential_sums(model: Model) -> np.ndarray:
    """Σ_k Re K_k R_k / N of each lane mode, in closed form."""
    alpha, beta = model.alpha, model.beta
    kappa = (alpha**2 + beta * alpha / (2 * np.pi * model.lanes * rates(model)[1:])) ** -0.5
    return beta / (2 * model.vehicles) * kappa / np.tanh(np.pi * kappa)


def slowdown_weights(model: Model, top: int) -> np.ndarray:
    """w with a lane's slow-down from |k| <= top = Σ_k w_k S_k over k = 0 ... top."""
    weights = 8 * np.pi**2 * model.lanes / model.vehicles
    return weights * kernel.coefficients(model, range(top + 1)).real / np.r_[2, np.ones(top)]
