"""Uniform flow: the steady state in which every density is the same all round the ring.

There K⋆φ^b = K_0 p_b, with K_0 = β/2π and p_b the share of the vehicles in state b. The shares make
the fluxes of the moves balance, with every conserved sum at its own share:

    Σ_t e_t r_t p_source(t) g(z_t) = 0,        z_t = free_speed_gain_t − K_0 Σ_b s_tb p_b.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from ..parameters import Model
from . import arrays
from .arrays import RoadArrays

_LARGEST_Z = 300  # keeps exp(−z), and so every share, within the range of a float
_EQUAL_SPEEDS = 1e-11  # a difference below this is rounding, between speeds equal by symmetry
_SAME_SHARES = 1e-6  # two starts that end nearer than this have found the same flow
_MOST_STARTS = 3  # beside the blind shares: all vehicles innermost, in the middle, and outermost

# Settling takes implicit steps in time, which lengthen until they are Newton's.
_MOST_STEPS = 2000  # `test_roads.py` needs a few hundred at the largest incentive
_LONGER, _SHORTER = 8, 4  # the factors on the step after a success, and after a failure
_CONVERGED = 1e-14
_NEWTON = 1e6  # a step this many times the slowest move's wait is as good as infinite
_THIN = 1e-7  # a share below this has lost half its digits to subtraction, and is found again


class UniformFlow(NamedTuple):
    shares: np.ndarray  # p[a]
    speeds: np.ndarray  # V[a]; those that are equal by symmetry are exactly equal
    g: np.ndarray  # [t]: the willingness there, and its first two derivatives
    slope: np.ndarray
    curvature: np.ndarray
    unique: bool  # every start that was tried led to these shares


@functools.lru_cache(maxsize=64)
def uniform_flow(model: Model) -> UniformFlow:
    road, area = arrays.of(model), model.beta / (2 * math.pi)
    shares = np.full(road.states, 1 / road.states) if road.plain else _balanced(road, 1.0)
    unique = True
    if road.informed:
        shares = _settled(road, area, shares)
        others = (_settled(road, area, start) for start in _extreme_starts(road))
        unique = all(np.abs(other - shares).max() < _SAME_SHARES for other in others)

    speeds = road.free_speed - area * road.slowing @ shares
    for a in range(road.states):
        speeds[np.abs(speeds - speeds[a]) < _EQUAL_SPEEDS * (1 + area)] = speeds[a]
    g, slope, curvature = _willingness(_z(road, area, shares))
    return UniformFlow(shares, speeds, g, slope, curvature, unique)


def _z(road: RoadArrays, area: float, shares: np.ndarray) -> np.ndarray:
    return road.free_speed_gain - area * road.sensing @ shares


def _willingness(z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """g, g' and g''."""
    z = np.clip(z, -_LARGEST_Z, _LARGEST_Z)
    g, rest = arrays.willingness(z), arrays.willingness(-z)  # rest = 2 − g, without cancelling
    return g, g * rest / 2, g * rest * (rest - g) / 4


def _members(road: RoadArrays) -> list[tuple[np.ndarray, float]]:
    """The occupied states of each conserved sum that has any, and its share."""
    each = zip(road.conserved, road.conserved_shares, strict=True)
    return [(np.flatnonzero(counted * road.occupied), share) for counted, share in each if share]


def _balanced(road: RoadArrays, willingness: np.ndarray | float) -> np.ndarray:
    """The shares at which the moves balance, if each one's willingness is held fixed."""
    generator, shares = road.generator(willingness), np.zeros(road.states)
    for states, share in _members(road):
        shares[states] = share * _stationary(generator[np.ix_(states, states)])
    return shares


def _stationary(generator: np.ndarray) -> np.ndarray:
    """The distribution with Q p = 0, by the Grassmann-Taksar-Heyman elimination.

    It never subtracts, so a thin state's share is as precise as a full one's.
    """
    rates = generator.T.copy()
    for n in range(len(rates) - 1, 0, -1):
        rates[:n, n] /= rates[n, :n].sum()
        rates[:n, :n] += np.outer(rates[:n, n], rates[n, :n])
    shares = np.ones(len(rates))
    for n in range(1, len(rates)):
        shares[n] = shares[:n] @ rates[:n, n]
        shares[: n + 1] /= shares[: n + 1].sum()
    return shares


def _extreme_starts(road: RoadArrays) -> list[np.ndarray]:
    """Shares with each class all in one state, from which a second flow would most likely show."""
    starts = np.zeros((_MOST_STARTS, road.states))
    for states, share in _members(road):
        resting = [a for a in states if not road.in_transit[a]] or list(states)
        resting.sort(key=lambda a: (road.lane[a], road.free_speed[a], road.size[a]))
        for start, place in zip(starts, (0, len(resting) // 2, -1), strict=True):
            start[resting[place]] = share
    return list(np.unique(starts, axis=0))


def _settled(road: RoadArrays, area: float, shares: np.ndarray) -> np.ndarray:
    """Where the shares go from this start."""
    unit, happening = np.eye(road.states), road.rates[road.rates > 0]
    redundant = (road.conserved * road.occupied).argmax(1)[road.conserved_shares > 0]
    time = 1 / happening.max()
    for _ in range(_MOST_STEPS):
        z = _z(road, area, shares)
        g, slope, _ = _willingness(z)
        generator = road.generator(g)
        feedback = road.jumps.T * (road.rates * slope * shares[road.source]) @ road.sensing
        system, change = unit / time - generator + area * feedback, generator @ shares
        # In each conserved sum one equation follows from the rest, and gives way to that sum's.
        system[redundant] = road.conserved[road.conserved_shares > 0]
        change[redundant] = (road.conserved_shares - road.conserved @ shares)[
            road.conserved_shares > 0
        ]
        system[~road.occupied], change[~road.occupied] = unit[~road.occupied], 0
        step = np.linalg.solve(system, change)

        # At a large incentive the willingness is nearly a step, which must not be jumped over.
        jumps_over = np.abs(area * road.sensing @ step) > 1 + np.abs(z) / 2
        if (shares + step).min() < -1e-12 or jumps_over.any():
            time /= _SHORTER
            continue
        shares = np.maximum(shares + step, 0)
        if np.abs(step).max() < _CONVERGED and time * happening.min() > _NEWTON:
            break
        time = min(_LONGER * time, 1e100)
    exact = _balanced(road, _willingness(_z(road, area, shares))[0])
    return np.where(shares < _THIN, exact, shares)
