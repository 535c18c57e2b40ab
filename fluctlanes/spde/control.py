"""The control variate: each average F is replaced by F + θ 𝓛G, which has the same mean.

𝓛 is the generator of the SDE, so 𝓛G is the expected rate of change of G, and its stationary mean is
zero whatever G is. As in `linear.control`, G is linear in d_0 and in d dᴴ. Their rates are

    𝓛 d_0 = A_0 d_0 + N_0,        𝓛(d dᴴ) = A d dᴴ + d dᴴ Aᴴ + N dᴴ + d Nᴴ + the noise's covariance,

and `observers.moments` has integrated every term. The theory says how far a covariance that changes
at such a rate has yet to go: by ΔC, with A ΔC + ΔC Aᴴ = −𝓛(d dᴴ). Adding ΔC to the sampled
covariance corrects every mean and spectrum at once.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .. import linear
from ..linear import lyapunov, response, system
from ..model import Model
from ..model import road as roads
from . import averages
from .averages import Sums
from .engine import channels as noise_channels
from .equations import Equations, spectrum_scale
from .observers.moments import MomentSums, packed

# Cancelling the total density's slow waves adds the noise of sampling them, and pays only as far as
# moves drive them. So off the paper's road there are two choices of G, and the run fits a weight to
# each. The first takes those waves to be damped as fast as the states mix, and so leaves them
# nearly alone. The second cancels all that relax within 100 mixing times. Any values are unbiased;
# `test_the_control_gives_the_same_means_with_less_noise` holds the gain.
_SLOW_WAVE_DAMPINGS = (1.0, 0.01)


class Controls(NamedTuple):
    """Block sums whose means are zero."""

    of_shares: np.ndarray  # for `Sums.means`, from 𝓛 d_0; its weight is always 1
    of_waves: list[Sums]  # from 𝓛(d dᴴ), for each choice of G

    def means(self, weights: np.ndarray) -> np.ndarray:
        """What to add to `Sums.means`, for weights (replica, block, choice)."""
        total = self.of_shares.copy()
        for choice, sums in enumerate(self.of_waves):
            total += weights[..., choice, None] * sums.means
        return total

    def covariance(self, weights: np.ndarray) -> np.ndarray:
        """What to add to `Sums.covariance`, for weights (replica, block, k, choice)."""
        total = np.zeros_like(self.of_waves[0].covariance)
        for choice, sums in enumerate(self.of_waves):
            total += weights[:, :, None, None, :, choice] * sums.covariance
        return total


def controls(equations: Equations, moments: MomentSums, theory: Model | None = None) -> Controls:
    """𝓛 is that of the equations; G may be built from any `theory`."""
    model, theory, drift = equations.model, theory or equations.model, equations.drift()
    rate_of_shares = moments.mean @ drift[0].real.T + moments.nonlinear_mean
    of_shares = rate_of_shares @ response.of(theory).linear.T
    # The channels' variances are fluxes, which follow the shares, and so get a control too.
    served = noise_channels.of(model).served(roads.of(model).rates.size)
    variances = moments.variance + rate_of_shares @ (served @ _control_of_fluxes(theory)).T
    noise = _noise_covariance(model, moments.time, variances)

    shape = (*moments.time.shape, model.lanes, model.lanes, equations.modes + 1)
    choices = 1 if roads.of(theory).plain else len(_SLOW_WAVE_DAMPINGS)
    of_waves = [Sums(np.zeros_like(of_shares), np.zeros(shape)) for _ in range(choices)]
    for some in averages.few_replicas(moments):
        linear_part = drift @ averages.matrices(moments.covariance[some])
        rate = linear_part + lyapunov.adjoint(linear_part)
        rate += averages.matrices(moments.nonlinear_covariance[some])
        rate += noise[some, :, None]
        for sums, change in zip(of_waves, _yet_to_go(theory, rate), strict=True):
            sums.means[some] = response.resolved(theory, spectrum_scale(model) * change)
            sums.covariance[some] = averages.in_lanes(model, packed(change))
    return Controls(of_shares, of_waves)


def _noise_covariance(model: Model, time: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """The noise's part of 𝓛(d dᴴ), as (replica, block, a, b). It is the same for every k."""
    channels, fluxes = noise_channels.of(model), linear.fluxes(model)
    jumps = roads.of(model).jumps[channels.move]
    in_uniform_flow = 4 * np.pi**2 * linear.noise(model) * time[..., None, None]
    beyond = variances - time[..., None] * (channels.served(fluxes.size) @ fluxes)
    return (in_uniform_flow + jumps.T * beyond[..., None, :] @ jumps) / model.vehicles


def _control_of_fluxes(model: Model) -> np.ndarray:
    """(move, state): the ℓ for which a move's flux + ℓ·𝓛d_0 is constant, in theory."""
    road, flow = roads.of(model), roads.uniform_flow(model)
    # How each move's flux changes with each state's share: through its source, and through z.
    through_source = flow.g[:, None] * np.eye(road.states)[road.source]
    by_z = flow.slope * flow.shares[road.source]
    through_z = -model.beta / (2 * np.pi) * by_z[:, None] * road.sensing
    slopes = road.rates[:, None] * (through_source + through_z)
    return -slopes @ np.linalg.inv(system.pinned_drift(model, 0).real)


def _yet_to_go(model: Model, rate: np.ndarray) -> list[np.ndarray]:
    """ΔC for each choice of G, from the covariance's rate of change as (..., k, a, b)."""
    k = np.arange(rate.shape[-3])
    if roads.of(model).plain:  # here the equation for ΔC is that for G's own matrix
        return [linear.control.quadratic_form(model, k, rate)]
    mixing = 1 / linear.mixing_time(model)
    drifts = [system.pinned_drift(model, k, share * mixing) for share in _SLOW_WAVE_DAMPINGS]
    return [lyapunov.stationary(drift, rate) for drift in drifts]
