"""How each mean responds to the fluctuations, to second order.

The *means* o are each state's loss, and then each state's share of the vehicles. A state's
*loss* is Σ (V* − v) over its vehicles, divided by N, so the losses add up to the slow-down.
With d_k = 2πξ_k/√N, the stationary value of a mean is

    uniform + own + Σ_k ⟨d_kᴴ R_k d_k⟩ over all k,        R_k = K_k first + |K_k|² second.

Fluctuations act in two ways. Vehicles slow one another more where they are denser, which is
`crowding`. And on an informed road they bias the moves, which shifts the shares by δp:

    A_0 δp = −Σ_t r_t e_t [ −g' (Σ_b s_tb P_b,source − p s_t,source Σ_k K_k/N) + g'' p s_t Q s_tᵀ/2
    ],

where P = Σ_k Re K_k ⟨d_k d_kᴴ⟩, Q is the same with |K_k|², and p is the source's share.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from ..model import Model
from ..model import road as roads
from . import kernel, lyapunov, system

_ROUNDING = 1e-15  # of a speed of order 1 + K_0


class Response(NamedTuple):
    uniform: np.ndarray  # (o,): its value in uniform flow
    direct: np.ndarray  # (o, a): its change with each state's share
    linear: np.ndarray  # (o, a): ℓ, with A_0ᵀ ℓ = −direct where the conserved sums are fixed
    first: np.ndarray  # (o, a, b)
    second: np.ndarray  # (o, a, b)
    # (o,): a smooth density acts on itself, but a vehicle neither slows nor senses itself.
    own: np.ndarray

    def forms(self, coefficients: np.ndarray) -> np.ndarray:
        """The Hermitian part of R_k for these K_k, as (o, k, a, b)."""
        each = coefficients[:, None, None]
        both = each * self.first[:, None] + np.abs(each) ** 2 * self.second[:, None]
        return (both + lyapunov.adjoint(both)) / 2


class ThroughShares(NamedTuple):
    """The parts of a `Response` that come of the shift of the shares."""

    first: np.ndarray
    second: np.ndarray
    own: np.ndarray


def uniform_losses(model: Model) -> np.ndarray:
    """How far each state's speed in uniform flow is below that of the paper's road."""
    area = model.beta / (2 * np.pi)
    losses = 1 - area / model.lanes - roads.uniform_flow(model).speeds
    return np.where(np.abs(losses) > _ROUNDING * (1 + area), losses, 0.0)


def uniform_slowdown(model: Model) -> float:
    """The part of the slow-down that uniform flow has too."""
    value = float(roads.uniform_flow(model).shares @ uniform_losses(model))
    return value if abs(value) > _ROUNDING else 0.0


def own_size(model: Model) -> np.ndarray:
    """What each mean gains because a vehicle does not slow itself, as (o,).

    V* allows for that at size 1. A state of another size has the rest: −(K(0⁻)/2N) p (size − 1).
    """
    road, shares = roads.of(model), roads.uniform_flow(model).shares
    losses = -kernel.self_speed(model) * shares * (road.size - 1)
    return np.concatenate([losses, np.zeros(road.states)])


def crowding(model: Model) -> np.ndarray:
    """The part of `first` that vehicles slowing one another give."""
    road = roads.of(model)
    of_losses = np.eye(road.states)[:, :, None] * road.slowing
    return np.concatenate([of_losses, np.zeros_like(of_losses)])


def through_shares(model: Model, linear: np.ndarray) -> ThroughShares:
    """For means whose ℓ is (..., a)."""
    road, flow = roads.of(model), roads.uniform_flow(model)
    per_willingness = linear @ road.jumps.T * road.rates  # (..., t): r_t ℓ·e_t
    sources, shares = np.eye(road.states)[road.source], flow.shares[road.source]
    by_slope = per_willingness * flow.slope
    by_curvature = per_willingness * flow.curvature * shares / 2
    senses_itself = (sources * road.sensing).sum(1)
    return ThroughShares(
        first=-(sources.T * by_slope[..., None, :]) @ road.sensing,
        second=(road.sensing.T * by_curvature[..., None, :]) @ road.sensing,
        own=by_slope @ (shares * senses_itself) * kernel.coefficient_sum(model),
    )


@functools.lru_cache(maxsize=8)
def of(model: Model) -> Response:
    road, shares = roads.of(model), roads.uniform_flow(model).shares
    losses = uniform_losses(model)
    # A state's loss grows with its own share, and with the shares of those that slow it.
    of_losses = np.diag(losses) + model.beta / (2 * np.pi) * shares[:, None] * road.slowing
    direct = np.concatenate([of_losses, np.eye(road.states)])
    linear = np.zeros_like(direct)
    if road.mixes:
        linear = np.linalg.solve(system.pinned_drift(model, 0).real.T, -direct.T).T
    shifted = through_shares(model, linear)
    return Response(
        uniform=np.concatenate([shares * losses, shares]),
        direct=direct,
        linear=linear,
        first=crowding(model) + shifted.first,
        second=shifted.second,
        own=shifted.own + own_size(model),
    )


def traces(
    first: np.ndarray, second: np.ndarray, coefficients: np.ndarray, covariance: np.ndarray
) -> np.ndarray:
    """tr(R_k C_k) of k and −k together, as (..., o, k), for C as (..., k, a, b)."""
    flat = covariance.reshape(*covariance.shape[:-2], -1).swapaxes(-1, -2)

    def summed_with(matrices: np.ndarray) -> np.ndarray:
        return matrices.reshape(*matrices.shape[:-2], -1) @ flat

    # C at −k is the transpose of C at k, and K_k is conjugated.
    at_k = coefficients * summed_with(first.swapaxes(-1, -2))
    at_minus_k = coefficients.conj() * summed_with(first)
    return at_k + at_minus_k + 2 * np.abs(coefficients) ** 2 * summed_with(second)


def resolved(model: Model, covariance: np.ndarray) -> np.ndarray:
    """What modes k = 0 ... M, with ⟨ξ ξᴴ⟩ as (..., k, a, b), add to each mean, as (..., o)."""
    response, k = of(model), np.arange(covariance.shape[-3])
    terms = traces(response.first, response.second, kernel.coefficients(model, k), covariance)
    return 4 * np.pi**2 / model.vehicles * terms.real @ np.where(k, 1, 0.5)
