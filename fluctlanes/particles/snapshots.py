"""What an engine hands to the observers: the vehicles at a series of instants."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from ..model import Model
from ..model import road as roads

_VEHICLES = 2**15  # in a buffer, which then fits the second-level cache with what is made of it


class Snapshots(NamedTuple):
    """Each row lists the vehicles state by state."""

    x: np.ndarray  # (row, vehicle): in [0, 2π], in the frame moving at V*
    lag: np.ndarray  # (row, vehicle): V* − v
    pull: np.ndarray  # (row, exit, vehicle): z of each move out of its state, on an informed road
    bounds: np.ndarray  # (row, state + 1): where each state's vehicles begin


def capacity(model: Model) -> int:
    return min(max(1, _VEHICLES // model.vehicles), 1024)


@functools.lru_cache(maxsize=16)
def exits(model: Model) -> np.ndarray:
    """The moves out of each state, as (state, exit), padded with −1."""
    road = roads.of(model)
    moves = [np.flatnonzero(road.source == state) for state in range(road.states)]
    most = max(map(len, moves))
    return np.array([np.pad(own, (0, most - own.size), constant_values=-1) for own in moves])


def empty(model: Model) -> Snapshots:
    road, rows = roads.of(model), capacity(model)
    pulls = exits(model).shape[1] if road.informed else 0
    return Snapshots(
        np.zeros((rows, model.vehicles)),
        np.zeros((rows, model.vehicles)),
        np.zeros((rows, pulls, model.vehicles)),
        np.zeros((rows, road.states + 1), np.int64),
    )
