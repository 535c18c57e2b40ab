"""The time scales of the linear system, from which steps and run lengths are chosen.

*Mixing* is the evening out of the states' shares by moves. *Damping* is the flattening of a wave by
driving, as vehicles that are too close drop back.
"""

from __future__ import annotations

import functools
import math

import numpy as np

from ..model import Model
from ..model import road as roads
from ..model.kernels import shape_of
from . import kernel, system

_WIDE_RANGE = 1e-6  # rates below this share of the fastest have lost too many digits to it
# A kernel may hardly damp the longest wave, but nonlinear terms then do. So its rate is taken as at
# least this share of what the exponential kernel would give.
_LEAST_DAMPING = 0.1
_NO_DAMPING = 1e-14  # as a share of the mixing


@functools.lru_cache(maxsize=64)
def mixing_rates(model: Model) -> np.ndarray:
    """The rates at which the states' shares relax, slowest first; all 0 if nobody moves."""
    road = roads.of(model)
    if not road.mixes:
        return np.zeros(road.states - 1)
    return _relaxation_rates(model, system.drift(model, 0).real)


def _relaxation_rates(model: Model, drift: np.ndarray) -> np.ndarray:
    """The rates of a matrix on the occupied states, rising, and without its conserved sums."""
    road = roads.of(model)
    # In each sum, the first state holds whatever the others do not.
    first_of_its_sum = (road.conserved.T @ road.conserved * road.occupied).argmax(1)
    free = np.flatnonzero(road.occupied & (first_of_its_sum != np.arange(road.states)))
    reduced = drift[np.ix_(free, free)] - drift[np.ix_(free, first_of_its_sum[free])]
    rates = np.sort(np.abs(np.linalg.eigvals(reduced).real))
    is_slow = rates < _WIDE_RANGE * rates[-1]
    if is_slow.any():  # the inverse keeps slow rates precise beside a very fast one
        times = np.abs(np.linalg.eigvals(np.linalg.inv(reduced))).clip(min=1 / rates[-1])
        rates = np.where(is_slow, np.sort(1 / times), rates)
    return rates


@functools.lru_cache(maxsize=64)
def mixing_time(model: Model) -> float:
    """How long the slowest difference between the states of a class lasts; 0 if nobody moves."""
    road = roads.of(model)
    if not road.mixes:
        return 0.0
    rate = float(mixing_rates(model)[0])
    if road.informed:
        # A strong incentive levels small differences at once, but no vehicle can move that fast.
        blind = _relaxation_rates(model, road.generator(roads.uniform_flow(model).g))[0]
        rate = min(rate, roads.MAX_WILLINGNESS * float(blind))
    return 1 / rate


@functools.lru_cache(maxsize=64)
def fastest_mixing(model: Model) -> float:
    """The fastest of the mixing rates, leaving out one for each state in transit."""
    road, rates = roads.of(model), mixing_rates(model)
    if not road.mixes:
        return 0.0
    counted = rates.size - int((road.in_transit & road.occupied).sum())
    return float(rates[max(counted - 1, 0)])


def speed_switching(model: Model) -> float:
    """The fastest rate at which a vehicle that stays in its lanes forgets its free speed."""
    road, flow = roads.of(model), roads.uniform_flow(model)
    same_lanes = (road.weights[road.source] == road.weights[road.target]).all(1)
    switches = same_lanes & (road.jumps @ road.free_speed != 0) & road.occupied[road.source]
    generator = road.generator(flow.g * switches)
    return float(np.abs(np.linalg.eigvals(generator)).max()) if switches.any() else 0.0


@functools.lru_cache(maxsize=64)
def longest_wave_time(model: Model) -> float:
    """How long the slowest wave of one crest takes to relax; 0 if nothing damps it."""
    of_exponential = kernel.fastest_damping(model) * min(1, model.alpha / kernel.peak(model)) ** 2
    # A silent wave never relaxes, but neither does it need to.
    silenced = system.drift(model, 1) - kernel.fastest_damping(model) * system.silent_waves(model)
    rate = max(-float(np.linalg.eigvals(silenced).real.max()), _LEAST_DAMPING * of_exponential)
    return 1 / rate if rate > _NO_DAMPING * mixing_rates(model).max(initial=0) else 0.0


def crowded_damping(model: Model) -> float:
    """The damping of the shortest waves, in the lane that is fullest, counting vehicles' sizes."""
    road = roads.of(model)
    filled = (roads.uniform_flow(model).shares * road.size) @ (road.weights > 0)
    return kernel.fastest_damping(model) * model.lanes * float(filled.max())


@functools.lru_cache(maxsize=64)
def stiffness(model: Model, resolution: float = 0.1) -> float:
    """The fastest rate at which gaps relax: that of short waves, or of one close pair.

    The kernel's slope is taken over this share of its width, so it stays finite at a step.
    """
    road, shape = roads.of(model), shape_of(model.kernel)
    distance = resolution / shape.peak
    slope = kernel.contact(model) / model.alpha * shape.change(distance) / distance
    return max(crowded_damping(model), slope * float(road.size[road.occupied].max()))


@functools.lru_cache(maxsize=64)
def sliding_rate(model: Model) -> float:
    """How many kernel widths slide past a vehicle in a unit of time.

    They are those of a state that shares a lane with it, or that one of its moves leads to.
    """
    road, speeds = roads.of(model), roads.uniform_flow(model).speeds
    meets = road.weights @ road.weights.T > 0
    happening = road.rates > 0
    meets[road.source[happening], road.target[happening]] = True
    transit = meets[:, road.in_transit].astype(int)
    meets |= transit @ transit.T > 0  # the two ends of a change that takes time
    meets &= np.outer(road.occupied, road.occupied)
    differences = np.abs(speeds[:, None] - speeds)[meets]
    return float(differences.max() * kernel.peak(model) / model.alpha)


@functools.lru_cache(maxsize=64)
def typical_damping(model: Model) -> float:
    """The damping, averaged over the waves that carry the slow-down.

    For the exponential kernel that is the fastest damping γ, over 1 + √(1 + γ/mixing rate). With
    m < 1 a close pair relaxes faster than any wave, and sliding lanes lose their phase too.
    """
    if not fastest_mixing(model):
        return 0.0
    share = 1 / (1 + math.sqrt(1 + crowded_damping(model) / fastest_mixing(model)))
    return share * (stiffness(model) + sliding_rate(model))
