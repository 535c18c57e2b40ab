"""The fast path for the paper's road, on which one basis makes every A_k diagonal.

Its vectors, the *lane modes*, are the eigenvectors U of the moves' generator. Mode 0 is the total
density. The others are differences between lanes, which mix at the rates λμ. Each has its own
*relative spectrum* R, its spectrum in units of 1/(4π²L), which is that of vehicles placed at
random:

    dR/dt = −2(λμ + damping) R + 2λμ,        ⟨ξ^I_k conj(ξ^J_k)⟩ = Σ_μ U_Iμ U_Jμ R_μk / (4π²L).

For 32 lanes it gives the slow-down and the pair correlation in a tenth of a second, where the
general path takes 6 and 15 seconds.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from ..errors import UnstableError
from ..messages import Message
from ..model import Model
from ..model import road as roads
from . import kernel

_LARGEST_EXPONENT = 600  # of a growing mode, before it overflows


class LaneModes(NamedTuple):
    rates: np.ndarray  # (mode,): λμ
    vectors: np.ndarray  # U[lane, mode], orthonormal


@functools.lru_cache(maxsize=64)
def modes(model: Model) -> LaneModes:
    road = roads.of(model)
    if not road.plain:
        raise ValueError("Only the paper's road has lane modes.")
    # The vectors do not depend on the rate, and should not be arbitrary where it is 0.
    mu, vectors = np.linalg.eigh(-roads.of(Model(lanes=model.lanes, rate=1)).generator())
    mu[0] = 0.0
    return LaneModes(road.rates.max(initial=0) * mu, vectors * np.sign(vectors[0]))


def rates(model: Model) -> np.ndarray:
    return modes(model).rates


def relative_spectrum(model: Model, damping: np.ndarray, times: np.ndarray | None) -> np.ndarray:
    """R as ([time,] lane mode > 0, k): stationary, or at these times after R = 0."""
    mixing = rates(model)[1:, None]
    if not roads.of(model).mixes:
        leading = () if times is None else times.shape
        return np.zeros((*leading, mixing.size, damping.size))
    if times is None:
        return mixing / (mixing + damping)
    t = times[:, None, None]
    exponent = 2 * (mixing + damping) * t
    if exponent.min(initial=0) < -_LARGEST_EXPONENT:
        raise overflow(times)
    exponent = np.where(exponent == 0, 1e-300, exponent)  # where the next ratio is 1
    return 2 * mixing * t * (-np.expm1(-exponent) / exponent)


def overflow(times: np.ndarray) -> UnstableError:
    return UnstableError(
        Message("Growing modes overflow before time {last:g|times}.", last=times.max()),
        "Ask for earlier times; theory.dispersion gives the growth rates.",
    )


def covariance(model: Model, relative: np.ndarray) -> np.ndarray:
    """⟨ξ^I conj(ξ^J)⟩ as (..., I, J, k), from R as (..., lane mode > 0, k)."""
    vectors = modes(model).vectors[:, 1:]
    pairs = vectors[:, None] * vectors[None, :] / (4 * np.pi**2 * model.lanes)
    return pairs @ relative[..., None, :, :]


def spectrum(model: Model, relative: np.ndarray) -> np.ndarray:
    """The diagonal of `covariance`, as (..., lane, k)."""
    return modes(model).vectors[:, 1:] ** 2 @ relative / (4 * np.pi**2 * model.lanes)


def exponential_sums(model: Model) -> np.ndarray:
    """Σ_k Re K_k R_k / N of each lane mode, in closed form."""
    alpha, beta = model.alpha, model.beta
    kappa = (alpha**2 + beta * alpha / (2 * np.pi * model.lanes * rates(model)[1:])) ** -0.5
    return beta / (2 * model.vehicles) * kappa / np.tanh(np.pi * kappa)


def slowdown_weights(model: Model, top: int) -> np.ndarray:
    """w with a lane's slow-down from |k| <= top = Σ_k w_k S_k over k = 0 ... top."""
    weights = 8 * np.pi**2 * model.lanes / model.vehicles
    return weights * kernel.coefficients(model, range(top + 1)).real / np.r_[2, np.ones(top)]
