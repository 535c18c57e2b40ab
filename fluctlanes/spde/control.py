"""The control variate: each average F is replaced by F + θ 𝓛G, which has the same mean.

G is linear in d_0 and in d dᴴ, and so 𝓛G is linear in their rates of change, which the observer has
integrated. One correction of the covariance thus serves every mean and spectrum at once, where
`linear.control` gives G for each by itself.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .. import linear
from ..linear import lyapunov, response
from ..model import Model, road
from . import averages
from .averages import Sums
from .equations import Equations, channels
from .observers import Moments


class Controls(NamedTuple):
    """Block sums whose means are zero."""

    shares: np.ndarray  # for `Sums.means`, from d_0
    waves: list[Sums]  # from d dᴴ, by each choice of G

    def means(self, weights: np.ndarray) -> np.ndarray:
        return self.shares + sum(
            weights[..., i, None] * each.means for i, each in enumerate(self.waves)
        )

    def covariance(self, weights: np.ndarray) -> np.ndarray:
        parts = enumerate(self.waves)
        return np.asarray(
            sum(weights[:, :, None, None, :, i] * each.covariance for i, each in parts)
        )


def controls(equations: Equations, moments: Moments, theory: Model | None = None) -> Controls:
    """𝓛 is that of the equations; G may be built from any `theory`."""
    model, theory, drift = equations.model, theory or equations.model, equations.drift()
    moving = moments.mean @ drift[0].real.T + moments.force  # 𝓛 d_0
    shares = moving @ response.of(theory).linear.T
    source = _source(model, moments, moving @ _variance_control(theory).T)
    shape = (*moments.time.shape, model.lanes, model.lanes, len(drift))
    waves = [Sums(0 * shares, np.zeros(shape)) for _ in range(1 if road.of(theory).plain else 2)]
    for rows in averages.groups(moments):
        turning = drift @ averages.unpacked(moments.covariance[rows])
        rates = turning + lyapunov.adjoint(turning) + averages.unpacked(moments.forced[rows])
        changes = _relaxed(theory, rates + source[rows, :, None])
        for sums, change in zip(waves, changes, strict=True):
            sums.means[rows] = response.resolved(theory, averages.scale(model) * change)
            packed = np.moveaxis(change.real + change.imag, -3, -1)
            sums.covariance[rows] = averages.in_lanes(model, packed)
    return Controls(shares, waves)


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


def _relaxed(model: Model, rates: np.ndarray) -> list[np.ndarray]:
    """How far a covariance (..., k, a, b) that changes at these rates has yet to go, in theory.

    Cancelling the total density's slow waves adds the noise of sampling them, and pays only as far
    as lane changes drive them. So off the paper's road there is a G that hardly tries, and one
    that does.
    """
    k = np.arange(rates.shape[-3])
    if road.of(model).plain:  # here the equation is its own adjoint
        return [linear.control.quadratic_form(model, k, rates)]
    dampings = np.array([1, 0.01]) / linear.mixing_time(model)
    return [lyapunov.stationary(linear.system.pinned_drift(model, k, d), rates) for d in dampings]
