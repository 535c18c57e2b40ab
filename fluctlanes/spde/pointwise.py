"""The compiled work on the grid: the nonlinear terms, and the noise.

Each function reads the rows `given` and writes the rows `result`, first the drift's and then the
noise's. A row holds two replicas, point by point. `variances` gets each channel's, negative where
it had to be clipped.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numba
import numpy as np

from ..ensemble.jit import inlined
from ..model import road

NOTHING, TWO_LANES, ANY_ROAD, COMB = range(4)
_NUDGE = 0.125  # of z, for the slopes of g in a small correction


class Recipe(NamedTuple):
    kind: int
    states: int
    second: int  # the first row of the slowings; 0 if a density is its own second factor
    informed: int  # how many moves depend on where the vehicles are
    # From the given rows: densities, slowings, the change of z of each informed move; then at the
    # middle of the step, the lanes' densities and z again.
    fields: np.ndarray
    back: np.ndarray  # the result, from each state's product, each informed move, and each noise
    sources: np.ndarray  # [move that leaves a lane]
    moves: np.ndarray  # (move, 5): its rate; in uniform flow its source's share, z, g and g'
    channels: np.ndarray  # (channel, 3): as in `equations.Channels`
    profiles: np.ndarray  # of a comb

    def work_rows(self) -> int:
        return len(self.fields) + self.back.shape[1] + len(self.moves)


@inlined
def _exp(x: float) -> float:
    """e^x to 1e-14, held constant beyond ±40. Unlike the library's, it vectorises."""
    x, series = min(max(x, -40.0), 40.0) / 128, 1.0
    for n in range(11, 0, -1):
        series = 1 + series * x * (1 / n)
    for _ in range(7):
        series *= series
    return series


# Never compiled by itself: a cached signature could not name the function that it is passed.
_willingness = numba.njit(inline="always")(road.willingness)


@inlined
def _g(z: float) -> float:
    return _willingness(z, _exp)


@inlined
def two_lanes(
    recipe: Recipe, given: np.ndarray, kicks: np.ndarray, result: np.ndarray, variances: np.ndarray
) -> None:
    """`any_road` for the paper's two lanes, with their mixing done by hand."""
    root, rate = math.sqrt(0.5), recipe.moves[0, 0]
    total, difference = given[0], given[1]
    other_total, other_difference = given[recipe.second], given[recipe.second + 1]
    first, second = result[0], result[1]
    for i in range(first.size):
        first[i] = root * (total[i] * other_total[i] + difference[i] * other_difference[i])
    for i in range(first.size):
        second[i] = root * (total[i] * other_difference[i] + difference[i] * other_total[i])
    middle, noise, kick, variance = given[recipe.second + 2], result[2], kicks[0], variances[0]
    for i in range(noise.size):
        variance[i] = rate * (1 + 2 * root * middle[i])
        noise[i] = -math.sqrt(2 * max(variance[i], 0.0)) * kick[i]


@inlined
def _mix(matrix: np.ndarray, rows: np.ndarray, result: np.ndarray) -> None:
    for a in range(matrix.shape[0]):
        out, begun = result[a], False
        for b in range(matrix.shape[1]):
            weight, row = matrix[a, b], rows[b]
            if weight != 0 and begun:
                for i in range(out.size):
                    out[i] += weight * row[i]
            elif weight != 0:
                begun = True
                for i in range(out.size):
                    out[i] = weight * row[i]


@inlined
def any_road(
    recipe: Recipe,
    excess: np.ndarray,
    given: np.ndarray,
    kicks: np.ndarray,
    result: np.ndarray,
    variances: np.ndarray,
    work: np.ndarray,
) -> None:
    states, informed, count = recipe.states, recipe.informed, len(recipe.fields)
    fields, terms, fluxes = work[:count], work[count:], work[count + recipe.back.shape[1] :]
    _mix(recipe.fields, given, fields)
    for a in range(states):
        density, slowing, out = fields[a], fields[recipe.second + a], terms[a]
        for i in range(out.size):
            out[i] = density[i] * slowing[i]

    changes = recipe.second + states
    for t in range(informed):  # the flux, less the parts that are constant or linear
        rate, share, free_speed_gain, usual, slope = recipe.moves[t]
        density, change, out = fields[recipe.sources[t]], fields[changes + t], terms[states + t]
        usual = _g(free_speed_gain)  # to the last bit, so that uniform flow stays as it is
        for i in range(out.size):
            extra = _g(free_speed_gain + change[i]) - usual
            out[i] = rate * ((share + density[i]) * extra - share * slope * change[i])

    for t in range(len(recipe.moves) if len(recipe.channels) else 0):
        rate, share, free_speed_gain, usual, slope = recipe.moves[t]
        density, out = fields[changes + informed + recipe.sources[t]], fluxes[t]
        if informed:
            change = fields[count - informed + t]
            mixed, square = (excess[t, 0], excess[t, 1]) if len(excess) else (0.0, 0.0)
            for i in range(out.size):
                z = free_speed_gain + change[i]
                g, above, below = _g(z), _g(z + _NUDGE), _g(z - _NUDGE)
                slope, bend = (above - below) / (2 * _NUDGE), (above - 2 * g + below) / _NUDGE**2
                out[i] = rate * ((share + density[i]) * (g - bend * square / 2) - slope * mixed)
        else:
            for i in range(out.size):
                out[i] = rate * usual * (share + density[i])

    for c in range(len(recipe.channels)):
        move, partner, merged = recipe.channels[c]
        own, other, kick, variance = fluxes[move], fluxes[partner], kicks[c], variances[c]
        out = terms[states + informed + c]
        for i in range(out.size):
            # Only the flux both ways together is clipped, however long a change takes.
            both = own[i] + other[i]
            variance[i] = both if merged else min(max(own[i], 0.0), both)
            out[i] = math.sqrt(max(variance[i], 0.0)) * kick[i]
    _mix(recipe.back, terms, result)


@inlined
def about_comb(recipe: Recipe, given: np.ndarray, kicks: np.ndarray, result: np.ndarray) -> None:
    density, slowing, amplitude = recipe.profiles[0], recipe.profiles[1], recipe.profiles[2]
    for a in range(recipe.states):
        first, second, out = given[a], given[recipe.second + a], result[a]
        for i in range(out.size):
            out[i] = slowing[i] * first[i] + density[i] * second[i]
    for c in range(len(recipe.channels)):
        kick, out = kicks[c], result[recipe.states + c]
        for i in range(out.size):
            out[i] = amplitude[i] * kick[i]
