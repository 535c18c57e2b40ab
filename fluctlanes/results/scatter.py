"""Where a vehicle's speed is expected to lie, for the bins and the guides of its histogram."""

from __future__ import annotations

import numpy as np

from .. import linear
from ..model import Model, road


def presence(model: Model) -> np.ndarray:
    """The share of the vehicles that fill each lane in uniform flow. One astride fills both."""
    return road.uniform_flow(model).shares @ (road.of(model).weights > 0)


def evenly_spaced_speeds(model: Model) -> np.ndarray:
    """Each state's speed if every lane's vehicles were evenly spaced: V* on the paper's road."""
    arrays, filled = road.of(model), presence(model)
    sizes = (road.uniform_flow(model).shares * arrays.size) @ (arrays.weights > 0)
    mean_size = np.divide(sizes, filled, out=np.ones(model.lanes), where=filled > 0)
    counts = np.maximum(model.vehicles * filled, 1)
    slowing = mean_size * [linear.comb_slowing(model, count) for count in counts]
    return arrays.free_speed - arrays.weights @ slowing


def random_deviations(model: Model) -> np.ndarray:
    """The standard deviation of each state's speed among vehicles placed at random.

    It is exact for the exponential kernel, and takes any other to be one of the same height.
    """
    slowing = road.of(model).free_speed - road.uniform_flow(model).speeds
    return np.sqrt(slowing.clip(min=0) * linear.contact(model) * linear.peak(model) / 2)
