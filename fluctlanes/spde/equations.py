"""Which equations are solved, and on what grid.

The unknown is d = 2πδφ: each state's density less that of the background, scaled so that uniform
flow's is the state's share of the vehicles.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .. import linear, results
from ..linear import comb
from ..model import Model, road


class Equations(NamedTuple):
    model: Model
    modes: int
    linear: bool = False
    comb: bool = False
    noise: bool = True

    @property
    def noisy(self) -> bool:
        """Whether there is any noise, which takes lane changes."""
        return self.noise and road.of(self.model).mixes

    @property
    def exact(self) -> bool:
        """Whether the modes are independent, so that a step of any length is exact."""
        return self.linear and not self.comb

    def grid_size(self) -> int:
        """A length of at least 3M + 1, which rules out aliasing; on a comb, a multiple of n."""
        least = 3 * self.modes + 1
        if self.comb:
            n = comb.teeth(self.model)
            return n * 2 ** max(0, math.ceil(math.log2(least / n)))
        return min(odd * 2 ** max(2, math.ceil(math.log2(least / odd))) for odd in (1, 3, 5, 25))

    def transform_size(self) -> int:
        """The grid that the steps use. FFTW does 200 or 400 points far faster than 192 or 384."""
        points = self.grid_size()
        return points * 25 // 24 if points % 192 == 0 and not self.comb else points

    def teeth(self) -> np.ndarray:
        """A lane's background at each k in 0 ... M, less its uniform part."""
        k = np.arange(self.modes + 1)
        if not self.comb:
            return 0.0 * k
        return (k > 0) * (k % comb.teeth(self.model) == 0) / self.model.lanes

    def frame_speed(self) -> float:
        """The background's speed. A truncated comb is slower than uniform flow."""
        kernel = linear.coefficients(self.model, range(self.modes + 1))
        return linear.mean_speed(self.model) - 2 * float(self.teeth() @ kernel.real)

    def drift(self) -> np.ndarray:
        """The linear part, as (k, state, state), in the frame that moves with the background."""
        return linear.drift(self.model, np.arange(self.modes + 1), self.frame_speed())


def fragility(model: Model) -> float:
    """From 0 to 1: how much more readily a dip below zero deepens than on the paper's road.

    There, lane changes fill a dip at once. They do so late if vehicles linger astride, at a rate
    that saturates if one vehicle ahead is enough to change a driver's mind, and in the wrong place
    if the lanes slide past one another. The factors were fitted to long runs.
    """
    described, flow = road.of(model), road.uniform_flow(model)
    swayed = 2 * np.abs(described.sensing).max(initial=0) + np.ptp(flow.speeds) / 2
    contact, astride = linear.contact(model) * linear.peak(model), flow.shares[model.lanes :].sum()
    return min(1.0, float(5 * astride + swayed * contact)) * described.mixes


def stable_modes(model: Model) -> int:
    """The default cutoff of the nonlinear equations: n/2, or about half that on a fragile road."""
    reach = model.m / linear.peak(model)
    lowest = 1 - 0.5 * min(1, 2 / reach) if reach > 0.5 else 0.4
    return max(1, round(results.default_modes(model) * (1 - fragility(model) * (1 - lowest))))


class Channels(NamedTuple):
    """The independent noises whose strength follows the density: those of leaving a lane.

    States astride are thin and often negative, and clipping their noise would bias the result.
    So arrivals get the noise of uniform flow, and are no channels.
    """

    moves: np.ndarray  # [channel]: its move
    partners: np.ndarray  # [channel]: the move that crosses between the same lanes the other way
    merged: np.ndarray  # [channel]: the partner just undoes the move, so one noise serves both

    def weights(self, count: int) -> np.ndarray:
        """(channel, move): 1 where the move's flux is part of the channel's variance."""
        unit = np.eye(count)
        return unit[self.moves] + self.merged[:, None] * unit[self.partners]


def channels(model: Model) -> Channels:
    described = road.of(model)
    leaving = np.flatnonzero(described.source < model.lanes)
    crossing = described.jumps @ described.weights
    found = []
    for move in leaving:
        back = leaving[(crossing[leaving] == -crossing[move]).all(1)]
        partner = back[0] if back.size else move
        merged = (described.jumps[partner] == -described.jumps[move]).all()
        if not merged or move < partner:
            found.append((move, partner, merged))
    return Channels(*np.array(found, np.int64).reshape(-1, 3).T.copy())
