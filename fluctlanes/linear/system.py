"""The linear system about uniform flow, read off the road: dξ_k = A_k ξ_k dt + noise.

With p, V, g and g' those of uniform flow, and 1_t the unit row of move t's source,

    A_k = Σ_t r_t e_t (g 1_t − g' p_source K_k s_t) − ik (diag V − K_k diag(p) w),
    B = Σ_t r_t p_source g e_t e_tᵀ / 4π²,        the noise's covariance in a unit of time.

Matrices are (k, a, b), over the road's states. `model.road.arrays` defines the other letters.
"""

from __future__ import annotations

import functools

import numpy as np
from numpy.typing import ArrayLike

from ..model import Model
from ..model import road as roads
from . import kernel, lane_basis

# A damping that changes no result, as a share of the rate of moves. It keeps the equations solvable
# at a wavenumber where the kernel happens to damp nothing.
_TRACE = 1e-14
_RANK_TOLERANCE = 1e-11  # singular values below this are 0; what they compare is of order 1
_SMALL_K = 1e-4  # at which the group speed of the longest waves is taken


def drift(model: Model, k: ArrayLike, frame: float = 0.0) -> np.ndarray:
    """A_k, in a frame that moves at this speed."""
    k = np.asarray(k, float)
    return drift_with(model, k, kernel.coefficients(model, k), frame)


def drift_with(model: Model, k: np.ndarray, coefficients: np.ndarray, frame: float) -> np.ndarray:
    """A_k, for these values of K_k."""
    road, flow = roads.of(model), roads.uniform_flow(model)
    k, coefficients = k[..., None, None], coefficients[..., None, None]
    feedback = road.jumps.T * (road.rates * flow.slope * flow.shares[road.source]) @ road.sensing
    moving = road.generator(flow.g) - coefficients * feedback
    crowding = 1j * k * coefficients * (flow.shares[:, None] * road.slowing)
    return moving + crowding - 1j * k * np.diag(flow.speeds - frame)


def fluxes(model: Model) -> np.ndarray:
    """How often each move happens in uniform flow, for each vehicle on the road."""
    road, flow = roads.of(model), roads.uniform_flow(model)
    return road.rates * flow.g * flow.shares[road.source]


def noise(model: Model) -> np.ndarray:
    """B. It is the same for every k."""
    jumps = roads.of(model).jumps
    return jumps.T * fluxes(model) @ jumps / (4 * np.pi**2)


def mean_speed(model: Model) -> float:
    """The speed of the fullest state. In its frame, states that move as one stand still."""
    flow = roads.uniform_flow(model)
    return float(flow.speeds[flow.shares.argmax()])


@functools.lru_cache(maxsize=64)
def class_waves(model: Model) -> np.ndarray:
    """The projector on the waves that move all states of a class alike, which no move evens out.

    With one class, it is p 1ᵀ, and the wave is that of the total density.
    """
    road, shares = roads.of(model), roads.uniform_flow(model).shares
    in_its_sum = np.divide(
        shares, road.conserved_shares @ road.conserved, out=0 * shares, where=road.occupied
    )
    return in_its_sum[:, None] * (road.conserved.T @ road.conserved)


@functools.lru_cache(maxsize=64)
def silent_waves(model: Model) -> np.ndarray:
    """The projector on the combinations u·ξ that nothing drives at any k, and so stay 0.

    One is the density of a state that nobody is in. Another comes of two classes that drive at one
    speed in the same lanes: swapping the two moves nobody's neighbours. That wave neither decays
    nor gets noise, so the covariance's equation would leave it open. It is taken as 0, which is the
    limit of a small damping. Such a u is constant on each class, has one speed, and has uᵀ diag(p)
    w = 0.
    """
    road, flow = roads.of(model), roads.uniform_flow(model)
    sums = road.conserved[road.conserved_shares > 0] * road.occupied
    crowding = (
        flow.shares[:, None] * road.slowing * road.occupied if model.beta else 0 * road.slowing
    )
    silent = [np.eye(road.states)[~road.occupied]]
    for speed in np.unique(flow.speeds[road.occupied]):
        at_this_speed = sums[~sums[:, flow.speeds != speed].any(1)]
        if at_this_speed.size:
            shares = at_this_speed @ flow.shares
            vectors, values, _ = np.linalg.svd(at_this_speed @ crowding / shares[:, None])
            without_effect = vectors[:, (values > _RANK_TOLERANCE).sum() :].T
            silent.append(without_effect / shares @ at_this_speed)
    basis = np.linalg.qr(np.concatenate(silent).T)[0]
    return basis @ basis.T


def pinned_drift(model: Model, k: ArrayLike, damping: float = 0.0) -> np.ndarray:
    """A_k in the moving frame, made invertible without changing any covariance.

    What nothing drives may be damped freely: the silent waves, and at k = 0 the conserved sums. At
    other k the classes' waves get `damping`, which does change it.
    """
    k = np.asarray(k, float)
    return drift(model, k, mean_speed(model)) - pinning(model, k, damping)


def pinning(model: Model, k: np.ndarray, damping: float = 0.0) -> np.ndarray:
    scale = fluxes(model).sum() or 1.0
    of_classes = np.where(k == 0, scale, damping + _TRACE * scale)
    return of_classes[..., None, None] * class_waves(model) + scale * silent_waves(model)


def waves(model: Model, k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The growth rate and speed of each small wave, as (branch, k), the least damped first."""
    if roads.of(model).plain:
        coefficients = kernel.coefficients(model, k)
        growth = 0 - lane_basis.rates(model)[:, None] - kernel.damping(model, k)
        speed = 1 - (model.beta / (2 * np.pi) + coefficients.real) / model.lanes
        return growth, np.broadcast_to(speed, growth.shape)

    def eigenvalues(k: np.ndarray) -> np.ndarray:
        values = np.linalg.eigvals(drift(model, k, mean_speed(model)))
        return np.take_along_axis(values, np.argsort(-values.real, kind="stable"), -1).T

    values, nonzero = eigenvalues(k), np.where(k == 0, _SMALL_K, k)
    growth = values.real.copy()
    # At k = 0 it is the group speed, since a cycle of moves can oscillate without travelling.
    values[:, k == 0] = eigenvalues(2 * nonzero[k == 0]) - eigenvalues(nonzero[k == 0])
    return growth, mean_speed(model) - values.imag / nonzero
