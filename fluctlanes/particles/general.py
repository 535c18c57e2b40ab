"""The `split` method for any kernel, by the midpoint rule, and the `euler` method.

A leg is the drive between two rounds of lane changes. Positions within it are interpolated, so
measuring and saving leave the trajectory as it is.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..ensemble.jit import compiled, drawing, inlined
from ..model import Model
from . import changes as lane_changes
from . import neighbours, spectrum
from .changes import Changes
from .neighbours import RING, Scratch, Table
from .spectrum import Sampler


class Leg(NamedTuple):
    dt: float
    midpoint: bool
    clock: np.ndarray  # now, legs begun, this leg's start, this leg's end
    x: np.ndarray  # at the leg's start, in the frame moving at V*
    speed: np.ndarray  # v − V* there
    mean_speed: np.ndarray  # over the leg
    later: np.ndarray  # scratch positions
    totals: np.ndarray  # (2, lane) up to the leg's start, as in `Road.totals`
    unused: np.ndarray  # takes the totals of an interpolation that only wants positions


class Road:
    """One replica."""

    def __init__(
        self, model: Model, x: np.ndarray, changes: Changes, dt: float, midpoint: bool
    ) -> None:
        self._changes, self._table, self._work = (
            changes,
            neighbours.table(model),
            neighbours.scratch(x),
        )
        speed = np.zeros_like(x)
        mean_speed = np.zeros_like(x) if midpoint else speed
        totals = np.zeros((2, model.lanes))
        self._leg = Leg(
            dt, midpoint, np.zeros(4), x.copy(), speed, mean_speed, x.copy(), totals, totals.copy()
        )

    @property
    def now(self) -> float:
        return float(self._leg.clock[0])

    def advance(self, rng: np.random.Generator, sampler: Sampler, end: float, budget: int) -> None:
        _advance(self._leg, self._table, self._work, self._changes, sampler, rng, end, budget)

    def totals(self) -> np.ndarray:
        """For each lane, ∫ Σ (V* − v) dt and ∫ count dt."""
        totals = self._leg.totals.copy()
        _interpolate(self._leg, self._changes.lane, self._leg.later, totals)
        return totals

    def positions(self) -> np.ndarray:
        """In the frame moving at V*."""
        self.totals()
        return self._leg.later.copy()


@inlined
def _wrap(x: float) -> float:
    return x if 0 <= x < RING else x - RING * math.floor(x / RING)


@compiled
def _interpolate(leg: Leg, lane: np.ndarray, x: np.ndarray, totals: np.ndarray) -> None:
    """Write the positions now to `x`, and add the leg so far to `totals`."""
    time = leg.clock[0] - leg.clock[2]
    share = time / (leg.clock[3] - leg.clock[2]) if time else 0.0
    for i in range(x.size):
        moved = time * (leg.speed[i] + share * (leg.mean_speed[i] - leg.speed[i]))
        x[i] = _wrap(leg.x[i] + moved)
        totals[0, lane[i]] -= moved
        totals[1, lane[i]] += time


@drawing
def _advance(
    leg: Leg,
    kernel: Table,
    work: Scratch,
    changes: Changes,
    sampler: Sampler,
    rng: np.random.Generator,
    end: float,
    budget: int,
) -> None:
    """Run until `end`, or until about `budget` legs are spent."""
    clock, lane, lanes = leg.clock, changes.lane, leg.totals.shape[1]
    while clock[0] < end and budget > 0:
        if clock[0] >= clock[3]:
            _interpolate(leg, lane, leg.x, leg.totals)
            if clock[1]:
                lane_changes.draw(changes, rng, clock[1] * leg.dt)
            # Strang splitting changes lane in the middle of each step, Euler at its end.
            clock[2], clock[3] = clock[0], (clock[1] + (0.5 if leg.midpoint else 1.0)) * leg.dt
            clock[1] += 1
            neighbours.speeds(kernel, work, leg.x, lane, lanes, leg.speed)
            if leg.midpoint:
                for i in range(lane.size):
                    leg.later[i] = _wrap(leg.x[i] + (clock[3] - clock[2]) / 2 * leg.speed[i])
                neighbours.speeds(kernel, work, leg.later, lane, lanes, leg.mean_speed)
            budget -= 1
        sample_time = spectrum.next_time(sampler)
        clock[0] = min(end, clock[3], sample_time)
        if clock[0] >= sample_time:
            _sample(leg, work, lane, sampler)
            budget -= 1 + sampler.sums.shape[1] // 64


@inlined
def _sample(leg: Leg, work: Scratch, lane: np.ndarray, sampler: Sampler) -> None:
    _interpolate(leg, lane, leg.later, leg.unused)
    for current in range(leg.totals.shape[1]):
        n = 0
        for i in range(lane.size):
            work.x[n] = leg.later[i]
            n += lane[i] == current
        spectrum.add_lane(sampler, current, work.x[:n], lane.size)
    sampler.taken[0] += 1
