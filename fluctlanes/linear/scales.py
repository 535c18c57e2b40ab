"""The time scales of the linear system, from which steps and run lengths are chosen."""

from __future__ import annotations

import functools
import math

import numpy as np

from ..model import Model
from ..model import road as roads
from ..model.kernels import shape_of
from . import kernel, lane_basis, system


@functools.lru_cache(maxsize=64)
def mixing_rates(model: Model) -> np.ndarray:
    """The rates at which the states' shares relax, slowest first; all 0 if nobody changes lane."""
    road = roads.of(model)
    if road.plain:
        return lane_basis.rates(model)[1:]
    if not road.mixes:
        return np.zeros(road.states - 1)
    return _relaxation(system.drift(model, 0).real)


def _relaxation(drift: np.ndarray) -> np.ndarray:
    """The rates of a matrix that conserves the total, in rising order and without that 0."""
    reduced = drift[1:, 1:] - drift[1:, :1]
    rates = np.sort(np.abs(np.linalg.eigvals(reduced).real))
    if rates[0] < 1e-6 * rates[-1]:  # the inverse keeps slow rates precise beside a very fast one
        slow = 1 / np.abs(np.linalg.eigvals(np.linalg.inv(reduced))).clip(min=1 / rates[-1])
        rates = np.where(rates < 1e-6 * rates[-1], np.sort(slow), rates)
    return rates


@functools.lru_cache(maxsize=64)
def mixing_time(model: Model) -> float:
    """How long the slowest difference between states lasts; 0 if there is no noise."""
    road = roads.of(model)
    if not road.mixes:
        return 0.0
    rate = float(mixing_rates(model)[0])
    if road.informed:
        # A strong incentive levels small differences at once, but no vehicle can move that fast.
        blind = _relaxation(road.generator(roads.uniform_flow(model).g))[0]
        rate = min(rate, roads.MAX_WILLINGNESS * float(blind))
    return 1 / rate


def longest_wave_time(model: Model) -> float:
    """How long the total density's longest wave takes to relax; 0 if nothing damps it."""
    floor = 0.1 * kernel.fastest_damping(model) * min(1, model.alpha / kernel.peak(model)) ** 2
    rate = max(-float(system.waves(model, np.ones(1))[0][0, 0]), floor)
    return 1 / rate if rate > 1e-14 * mixing_rates(model).max(initial=0) else 0.0


@functools.lru_cache(maxsize=64)
def fastest_mixing(model: Model) -> float:
    """The fastest rate at which the lanes level. States that are soon left do not count."""
    return float(mixing_rates(model)[model.lanes - 2]) if roads.of(model).mixes else 0.0


def crowded_damping(model: Model) -> float:
    """The rate at which driving flattens the shortest waves, in the fullest lane."""
    road = roads.of(model)
    if road.plain:
        return kernel.fastest_damping(model)
    filled = roads.uniform_flow(model).shares @ (road.weights > 0)
    return kernel.fastest_damping(model) * model.lanes * filled.max()


@functools.lru_cache(maxsize=64)
def stiffness(model: Model, resolution: float = 0.1) -> float:
    """The fastest rate at which gaps relax: that of short waves, or of one close pair.

    The kernel's slope is taken over this share of its width, so it stays finite at a step.
    """
    shape = shape_of(model.kernel)
    distance = resolution / shape.peak
    of_a_pair = kernel.contact(model) / model.alpha * shape.change(distance) / distance
    return max(crowded_damping(model), of_a_pair)


def sliding_rate(model: Model) -> float:
    """How many kernel widths of the next lane slide past a vehicle in a unit of time."""
    if not roads.of(model).mixes:
        return 0.0
    speeds = roads.uniform_flow(model).speeds[: model.lanes]
    return float(np.abs(np.diff(speeds)).max(initial=0.0) * kernel.peak(model) / model.alpha)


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
