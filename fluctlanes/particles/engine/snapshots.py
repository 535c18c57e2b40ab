"""What an engine hands over: the vehicles at a series of instants, and its running totals."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...model import Model
from ...model import road as roads

# A buffer holds this many vehicles in all, so that it stays in the second-level cache along with
# what the observers make of it. On a tiny ring, more rows than the last would save nothing.
_VEHICLES_IN_BUFFER = 2**15
_MOST_ROWS = 1024


class Snapshots(NamedTuple):
    """A row is one instant. It lists the vehicles state by state, in no particular order.

    So x[row, first[row, a] : first[row, a + 1]] are the positions of those in state a.
    """

    x: np.ndarray  # (row, vehicle): from 0 to 2π, in the frame moving at V*
    deficit: np.ndarray  # (row, vehicle): V* − v
    z: np.ndarray  # (row, exit, vehicle): z of each move out of its state; no exits unless informed
    first: np.ndarray  # (row, state + 1)


class Totals(NamedTuple):
    """Time integrals over the vehicles in each state, each up to a constant."""

    distance_lost: np.ndarray  # (state,): ∫ Σ (V* − v) dt
    vehicle_time: np.ndarray  # (state,): ∫ count dt


def capacity(model: Model) -> int:
    """The rows of a buffer."""
    return min(max(1, _VEHICLES_IN_BUFFER // model.vehicles), _MOST_ROWS)


def empty(model: Model) -> Snapshots:
    road, rows = roads.of(model), capacity(model)
    exits = road.exits.shape[1] if road.informed else 0
    return Snapshots(
        x=np.zeros((rows, model.vehicles)),
        deficit=np.zeros((rows, model.vehicles)),
        z=np.zeros((rows, exits, model.vehicles)),
        first=np.zeros((rows, road.states + 1), np.int64),
    )
