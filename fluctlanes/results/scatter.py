"""Where a vehicle's speed is expected to lie, for the bins and the guides of its histogram."""

from __future__ import annotations

import math

import numpy as np
import scipy  # which loads its slow parts only when they are used

from .. import linear
from ..model import Model, road

#: The sum over modes takes each of the first, and a geometric sample of the rest up to this many
#: in a kernel's length. Its terms fall like 1/k², so that leaves out about 0.01%.
_EVERY_MODE = 32
_SAMPLED_MODES = 200
_SHORTEST_WAVE = 1e4


def presence(model: Model) -> np.ndarray:
    """The share of the vehicles that fill each lane in uniform flow. One astride fills both."""
    return road.uniform_flow(model).shares @ (road.of(model).weights > 0)


def evenly_spaced_speeds(model: Model) -> np.ndarray:
    """Each state's speed if every lane's vehicles were evenly spaced: V* on the paper's road."""
    counts = np.maximum(model.vehicles * presence(model), 1)
    deficits = np.array([linear.comb_slowing(model, count) for count in counts])
    return road.of(model).free_speed - road.of(model).weights @ deficits


def random_deviations(model: Model) -> np.ndarray:
    """The standard deviation of each state's speed among vehicles placed at random.

    It is exact for the exponential kernel, and takes any other to be one of the same height.
    """
    slowing = road.of(model).free_speed - road.uniform_flow(model).speeds
    return np.sqrt(slowing.clip(min=0) * linear.contact(model) * linear.peak(model) / 2)


def deviations(model: Model) -> np.ndarray:
    """The theory's standard deviation of each state's speed: that of K⋆φ, summed over modes."""
    described = road.of(model)
    top = _SHORTEST_WAVE * max(1, linear.peak(model) / model.alpha)
    k = np.union1d(np.arange(_EVERY_MODE), np.geomspace(_EVERY_MODE, top, _SAMPLED_MODES).round())
    if described.plain:
        response = linear.lane_basis.response(model, linear.damping(model, k).clip(min=0), None)
        felt = linear.lane_basis.spectrum(model, response)
    else:
        covariance = linear.covariance(model, k).real
        felt = np.einsum("ab,kbc,ac->ak", described.slowing, covariance, described.slowing)
    power = np.abs(linear.coefficients(model, k)) ** 2 * felt
    both_signs = 2 * scipy.integrate.trapezoid(power, k)
    return np.sqrt(4 * math.pi**2 / model.vehicles * both_signs.clip(min=0))
