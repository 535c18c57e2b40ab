"""From the sampled moments to each lane's lag, share and covariance, with and without the control.

A lane's lag is its share of the vehicles times their slow-down. All are sums over each block of
time, as (replica, block, ...), so that their scatter gives the errors.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .. import linear, road
from ..linear import lyapunov, means
from ..model import Model
from .equations import Equations, channels
from .observers import Moments

_HELD = 2**20  # matrix entries worked on at once


class Sums(NamedTuple):
    means: np.ndarray  # (..., 2 × lane): the lags, then the shares; of the resolved modes only
    covariance: np.ndarray  # (..., lane, lane, k): its real plus its imaginary part


def parts(packed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The real and imaginary parts of Hermitian matrices held as (..., a, b, k)."""
    other = packed.swapaxes(-2, -3)
    return (packed + other) / 2, (packed - other) / 2


def _unpacked(packed: np.ndarray) -> np.ndarray:
    """As (..., k, a, b)."""
    real, imag = parts(packed)
    return np.moveaxis(real + 1j * imag, -1, -3)


def _scale(model: Model) -> float:
    """From d dᴴ to the spectrum's ξ ξᴴ."""
    return model.vehicles / (4 * np.pi**2)


def _in_lanes(model: Model, packed: np.ndarray) -> np.ndarray:
    weights = road.of(model).weights
    if len(weights) > model.lanes:
        packed = np.einsum("ai,...abk,bj->...ijk", weights, packed, weights, optimize=True)
    return _scale(model) * packed


def _groups(moments: Moments) -> list[slice]:
    size = max(1, _HELD // moments.covariance[0].size)
    return [slice(first, first + size) for first in range(0, len(moments.time), size)]


def plain(equations: Equations, moments: Moments, known_shares: bool = False) -> Sums:
    """The time averages. With `known_shares`, the sampled d_0 gives way to its mean of zero."""
    model, k = equations.model, np.arange(equations.modes + 1)
    table, described = means.weights(model), road.of(model)
    values = moments.time[..., None] * table.uniform
    if not known_shares:
        values += moments.mean @ table.direct.T
    if equations.linear and equations.noise and described.informed:
        # The shares' shift is of second order, so linear equations hold it only in the covariance.
        for rows in _groups(moments):
            values[rows] += means.resolved(
                model, _scale(model) * _unpacked(moments.covariance[rows])
            )
    else:
        kernel = linear.coefficients(model, k) * np.where(k, 2, 1)
        real, imag = parts(moments.covariance @ np.column_stack([kernel.real, kernel.imag]))
        crowding = (real[..., 0] + imag[..., 1]) * described.slowing
        values[..., : model.lanes] += crowding.sum(-1) @ described.weights
    return Sums(values, _in_lanes(model, moments.covariance))


def dampings(model: Model) -> tuple[float, ...]:
    """How fast, beside the lanes' mixing, G may take the total density's waves to be damped.

    Cancelling those slow waves in full adds the noise of sampling them. That can pay only where
    lane changes drive them, which they do not on the paper's road.
    """
    return (1.0,) if road.of(model).plain else (1.0, 0.003)


def controlled(
    equations: Equations, moments: Moments, damping: float, theory: Model | None = None
) -> Sums:
    """Each average F, as F + 𝓛G. The mean is the same whichever `theory` G is built from.

    G is linear in d_0 and in d dᴴ, and so 𝓛G is in their rates of change. One correction of the
    covariance thus serves every mean and spectrum, as `linear.control` does one by one.
    `damping` is one of `dampings`.
    """
    model, theory = equations.model, theory or equations.model
    values, covariance = plain(equations, moments)
    drift = equations.drift()
    moving = moments.mean @ drift[0].real.T + moments.force  # 𝓛 d_0
    values += moving @ means.weights(theory).linear.T
    source = _source(model, moments, moving @ _variance_control(theory).T)
    for rows in _groups(moments):
        turning = drift @ _unpacked(moments.covariance[rows])
        rates = turning + lyapunov.adjoint(turning) + _unpacked(moments.forced[rows])
        change = _relaxed(theory, rates + source[rows, :, None], damping)
        values[rows] += means.resolved(theory, _scale(model) * change)
        covariance[rows] += _in_lanes(model, np.moveaxis(change.real + change.imag, -3, -1))
    return Sums(values, covariance)


def _source(model: Model, moments: Moments, correction: np.ndarray) -> np.ndarray:
    """The noise's part of 𝓛(d dᴴ), which is the same for every k."""
    noises, fluxes = channels(model), linear.fluxes(model)
    jumps, time = road.of(model).jumps[noises.moves], moments.time[..., None]
    excess = moments.variance - time * (noises.weights(fluxes.size) @ fluxes) + correction
    usual = 4 * np.pi**2 * linear.noise(model) * time[..., None]
    return (usual + jumps.T * excess[..., None, :] @ jumps) / model.vehicles


def _variance_control(model: Model) -> np.ndarray:
    """(channel, state): ℓ for each channel's variance, which follows the states' shares."""
    described, flow = road.of(model), road.uniform_flow(model)
    sensed = model.beta / (2 * np.pi) * flow.slope * flow.shares[described.source]
    own = flow.g[:, None] * np.eye(described.states)[described.source]
    slopes = described.rates[:, None] * (own - sensed[:, None] * described.sensing)
    inverse = np.linalg.inv(linear.system.pinned_drift(model, 0).real)
    return -channels(model).weights(len(slopes)) @ slopes @ inverse


def _relaxed(model: Model, rates: np.ndarray, damping: float) -> np.ndarray:
    """How far a covariance (..., k, a, b) that changes at these rates has yet to go, in theory."""
    k = np.arange(rates.shape[-3])
    if road.of(model).plain:  # here the equation is its own adjoint
        return linear.control.quadratic_form(model, k, rates)
    drift = linear.system.pinned_drift(model, k, damping / linear.mixing_time(model))
    return lyapunov.stationary(drift, rates)
