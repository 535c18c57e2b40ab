"""The engines, which step the vehicles. They measure only distances driven, and take snapshots.

A vehicle *drives* along the ring, and a *move* takes it from one state to another. Both engines
work in the frame that travels at V*, and give a speed v as its *deficit*, V* − v.

    exponential     the fast engine, with its sorted lanes in `cells`
    general         the engine for any road, with its order round the ring in `ring`, the vehicles'
                    speeds in `speeds` and `kernel_table`, and their gains by a move in `incentives`
    moves           which vehicles move, and when, for both
    snapshots       what both hand over
"""

from __future__ import annotations

from typing import Protocol

import numpy as np

from ...ensemble import cost
from ...model import Model
from . import exponential, general, moves
from .snapshots import Snapshots, Totals


class Engine(Protocol):
    """One replica's vehicles."""

    @property
    def now(self) -> float: ...

    def advance(self, end: float, budget: int, times: np.ndarray, snapshots: Snapshots) -> int:
        """Run until `end`, taking a snapshot at each of `times`. Returns how many were taken.

        It stops early after about `budget` passes over the vehicles, so that Ctrl-C is answered.
        """

    def totals(self) -> Totals: ...

    def positions(self) -> np.ndarray:
        """Of each vehicle, in the frame moving at V*."""

    def states(self) -> np.ndarray:
        """Of each vehicle."""


def start(
    model: Model,
    method: str,
    dt: float,
    halved: bool,
    x: np.ndarray,
    state: np.ndarray,
    rng: np.random.Generator,
) -> Engine:
    """An engine with the vehicles at `x`. If `halved`, it takes steps of dt/2 on the same moves."""
    if method == "exact":
        dt = 0.0
    attempts = moves.prepare(model, state, rng, dt, halved)
    step = dt / 2 if halved else dt
    if cost.has_series_engine(model, method):
        return exponential.Engine(model, x, attempts, rng, step)
    return general.Engine(model, x, attempts, rng, step, midpoint=method == "split")
