"""From the sampled moments, each state's loss and share, and the lanes' covariance.

A state's *loss* is Σ (V* − v) over its vehicles, divided by N, so the losses add up to the
slow-down. With p the shares and V the speeds of uniform flow, and over the modes |k| ≤ M,

    share_a = p_a + d_a0,
    loss_a = (uniform flow's, at those shares) + Σ_k Σ_b w_ab Re(conj(d_ak) K_k d_bk).

`linear.response` has the coefficients. All here are sums over each block of time, as
(replica, block, ...), so that their scatter gives the errors.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .. import linear
from ..linear import response
from ..model import Model
from ..model import road as roads
from .equations import Equations, spectrum_scale
from .observers.moments import MomentSums, unpacked

#: The least error, relative to its mean, of one from which the control takes all the noise.
ROUNDING = 1e-14
_ENTRIES_AT_ONCE = 2**20  # of the complex matrices, to bound the memory


class Sums(NamedTuple):
    means: np.ndarray  # (..., mean): in the order of `linear.response`; see `losses` and `shares`
    covariance: np.ndarray  # (..., lane, lane, k): ξ ξᴴ, packed


def losses(means: np.ndarray) -> np.ndarray:
    return np.split(means, 2, -1)[0]


def shares(means: np.ndarray) -> np.ndarray:
    return np.split(means, 2, -1)[1]


def slowdown(means: np.ndarray) -> np.ndarray:
    return losses(means).sum(-1)


def total_spectrum(covariance: np.ndarray) -> np.ndarray:
    """The lanes' spectra added up, as (replica, block, k)."""
    return np.trace(covariance, axis1=2, axis2=3)


def matrices(packed: np.ndarray) -> np.ndarray:
    """Packed matrices (..., a, b, k), as complex ones (..., k, a, b)."""
    return np.moveaxis(unpacked(packed), -1, -3)


def in_lanes(model: Model, packed: np.ndarray) -> np.ndarray:
    """From d dᴴ between states, ξ ξᴴ between lanes; both packed."""
    road = roads.of(model)
    if not road.states_are_lanes:
        packed = np.einsum(
            "ai,...abk,bj->...ijk", road.weights, packed, road.weights, optimize=True
        )
    return spectrum_scale(model) * packed


def few_replicas(moments: MomentSums) -> list[slice]:
    """All the replicas, a few at a time."""
    size = max(1, _ENTRIES_AT_ONCE // moments.covariance[0].size)
    return [slice(first, first + size) for first in range(0, len(moments.time), size)]


def plain(equations: Equations, moments: MomentSums, known_shares: bool = False) -> Sums:
    """The time averages. With `known_shares`, the sampled d_0 gives way to its mean of zero."""
    model, road = equations.model, roads.of(equations.model)
    means = moments.time[..., None] * response.of(model).uniform
    if not known_shares:
        means += moments.mean @ response.of(model).direct.T
    if equations.linear and equations.noise and road.informed:
        # The shares' shift is of second order, so linear equations hold it only in the covariance.
        for some in few_replicas(moments):
            covariance = spectrum_scale(model) * matrices(moments.covariance[some])
            means[some] += response.resolved(model, covariance)
    else:
        means[..., : road.states] += _crowding(equations, moments.covariance)
    return Sums(means, in_lanes(model, moments.covariance))


def _crowding(equations: Equations, packed: np.ndarray) -> np.ndarray:
    """The last term of each loss: vehicles slow one another most where they are dense."""
    k = np.arange(equations.modes + 1)
    kernel = linear.coefficients(equations.model, k) * np.where(k > 0, 2, 1)  # k and −k
    # Summing over k first leaves little to unpack.
    summed = unpacked(packed @ np.column_stack([kernel.real, kernel.imag]))
    with_real_kernel, with_imaginary_kernel = np.moveaxis(summed, -1, 0)
    between_states = with_real_kernel.real + with_imaginary_kernel.imag
    return (between_states * roads.of(equations.model).slowing).sum(-1)
