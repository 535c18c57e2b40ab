"""Which of the moves' noises follow the density, and how their variances are kept positive.

Each move has a white noise of its own, whose variance is its flux, rate × g(z) × the density of its
source, over N. The SDE's densities can be negative, and a variance must then be clipped at zero,
which adds noise that should not be there. Two things keep that small.

- Only moves out of a lane follow the density. States astride are thin, and negative at up to half
  of the points, so their moves get the noise of uniform flow.
- The two moves between a pair of lanes are *partners*, and only the sum of their fluxes is clipped.
  Lane changes leave that sum alone, so it is seldom negative.

A *channel* is one independent noise that follows the density. It serves one move, or both partners
if each just undoes the other.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...model import Model
from ...model import road as roads


class Channels(NamedTuple):
    """All are (channel,)."""

    move: np.ndarray
    partner: np.ndarray
    serves_both: np.ndarray

    def served(self, moves: int) -> np.ndarray:
        """(channel, move): 1 where the move's flux is part of the channel's variance."""
        unit = np.eye(moves)
        return unit[self.move] + np.where(self.serves_both[:, None], unit[self.partner], 0.0)


def following_moves(model: Model) -> np.ndarray:
    """The moves whose noise follows the density."""
    return np.flatnonzero(roads.of(model).source < model.lanes)


def of(model: Model) -> Channels:
    road, following = roads.of(model), following_moves(model)
    crossing = road.jumps @ road.weights  # (move, lane): what it adds to each lane
    moves, partners, serves_both = [], [], []
    for move in following:
        opposite = following[(crossing[following] == -crossing[move]).all(1)]
        partner = opposite[0]
        undoes = (road.jumps[partner] == -road.jumps[move]).all()
        if not undoes or move < partner:
            moves.append(move)
            partners.append(partner)
            serves_both.append(undoes)
    return Channels(np.array(moves, int), np.array(partners, int), np.array(serves_both, bool))
