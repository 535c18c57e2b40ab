"""Which of the moves' noises follow the density, and how their variances are kept positive.

Each move has a white noise of its own, whose variance is its flux, rate × g(z) × the density of its
source, over N. The SDE's densities can be negative, and a variance must then be clipped at zero.
That adds noise which should not be there, however many vehicles the kernel reaches. Two rules keep
it rare.

- A move's noise follows the density only if its source is *full*: in one lane, and with most of the
  vehicles that are wholly in that lane. Other states are thin, and often negative.
- It must also have a *partner*, which crosses between the same two lanes the other way, out of a
  full state of the same class. Only the sum of their fluxes is clipped. The two moves leave the sum
  of their sources' densities nearly alone, so it is seldom negative.

All other moves get the noise of uniform flow, which has the right mean variance. On the built-in
roads those are the arrivals from astride.

A *channel* is one independent noise that follows the density. It serves one move, or both partners
if each just undoes the other.
"""

from __future__ import annotations

import functools
import itertools
from typing import NamedTuple

import numpy as np

from ...model import Model
from ...model import road as roads

# The least share of its lane that a full state holds. At m = 12 and the default cutoff, following
# the density raised the fluctuations' part of the slow-down by under 0.5% for states with shares of
# 0.77 and 0.9, and by 1.3% to 4% for shares from 0.7 down to 0.1; the particles showed no such
# rise. `test_thin_states_add_no_bias` measures it again.
_FULL = 0.75
_ROUNDING = 1e-9  # so that a share which is meant to be exactly that counts


class Channels(NamedTuple):
    """All are (channel,)."""

    move: np.ndarray
    partner: np.ndarray
    serves_both: np.ndarray

    @property
    def following(self) -> np.ndarray:
        """The moves whose noise follows the density, in rising order."""
        return np.union1d(self.move, self.partner)

    def served(self, moves: int) -> np.ndarray:
        """(channel, move): 1 where the move's flux is part of the channel's variance."""
        unit = np.eye(moves)
        return unit[self.move] + np.where(self.serves_both[:, None], unit[self.partner], 0.0)


@functools.lru_cache(maxsize=16)
def of(model: Model) -> Channels:
    road = roads.of(model)
    moves, partners, serves_both = [], [], []
    for move, partner in sorted(_partners(model).items()):
        undoes = _undoes(road, move, partner)
        if not undoes or move < partner:
            moves.append(move)
            partners.append(partner)
            serves_both.append(undoes)
    return Channels(np.array(moves, int), np.array(partners, int), np.array(serves_both, bool))


def _partners(model: Model) -> dict[int, int]:
    """Each move that has a partner, with that. A move's exact reverse is its first choice."""
    road = roads.of(model)
    candidates = np.flatnonzero(_is_full(model)[road.source] & (road.rates > 0)).tolist()
    partners: dict[int, int] = {}
    for suits in (_undoes, _crosses_back):
        for move, other in itertools.combinations(candidates, 2):
            if move not in partners and other not in partners and suits(road, move, other):
                partners[move], partners[other] = other, move
    return partners


def _is_full(model: Model) -> np.ndarray:
    """(state,)"""
    road, shares = roads.of(model), roads.uniform_flow(model).shares
    is_wholly_in = road.weights == 1  # (state, lane)
    of_its_lane = is_wholly_in @ (shares @ is_wholly_in)
    holds_most = shares >= (_FULL - _ROUNDING) * of_its_lane
    return is_wholly_in.any(1) & road.occupied & holds_most


def _undoes(road: roads.RoadArrays, move: int, other: int) -> bool:
    return bool(road.source[move] == road.target[other] and road.target[move] == road.source[other])


def _crosses_back(road: roads.RoadArrays, move: int, other: int) -> bool:
    """Whether, within one class, each move heads for the lane that the other leaves."""
    source, other_source = road.source[move], road.source[other]
    return bool(
        road.vehicle_class[source] == road.vehicle_class[other_source]
        and road.weights[road.target[move], road.lane[other_source]] > 0
        and road.weights[road.target[other], road.lane[source]] > 0
        and road.lane[source] != road.lane[other_source]
    )
