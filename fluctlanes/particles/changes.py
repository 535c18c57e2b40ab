"""Which vehicles change lane, and when.

Lane changes do not depend on positions. They are drawn by vehicle and in continuous time, so
every method and every step sees the same ones for the same seed.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .. import linear
from ..ensemble.jit import inlined, prefetch
from ..model import Model


class Changes(NamedTuple):
    lane: np.ndarray  # of each vehicle
    next_attempt: np.ndarray  # (1,), a time
    mean_wait: float  # between attempts, on the whole road
    draws: int  # if not 0: each step, redraw every vehicle's lane this many times instead
    cumulative: np.ndarray  # (from, to): cumulative probabilities of one such draw
    movers: np.ndarray  # vehicles touched by the latest `draw`
    listed: np.ndarray  # marks, to list each once
    picks: np.ndarray  # scratch: twice an attempt's vehicle, plus its direction


def prepare(
    model: Model, lane: np.ndarray, rng: np.random.Generator, dt: float, halved: bool
) -> Changes:
    """The lane changes of a run at step dt (0 for event-driven), or of its twin at dt/2."""
    attempts = model.rate * min(model.lanes - 1, 2)
    mean_wait = 1 / (attempts * model.vehicles) if attempts else np.inf
    # With many attempts a step, drawing their outcome keeps a step O(N). Half steps are drawn
    # so that the twin can use the same numbers.
    draws = 0 if attempts * dt <= 1 else 1 if halved else 2
    mu, vectors = linear.lane_basis.modes(model)
    cumulative = np.cumsum(vectors * np.exp(-mu * dt / 2) @ vectors.T, axis=1)
    cumulative[:, -1] = 2.0
    return Changes(
        lane.astype(np.uint8),
        np.array([mean_wait * (rng.standard_exponential() + 1e-300)]),
        mean_wait,
        draws,
        cumulative,
        np.empty(lane.size, np.uint32),
        np.zeros(lane.size, np.bool_),
        np.empty(128, np.int64),
    )


@inlined
def draw(changes: Changes, rng: np.random.Generator, until: float) -> int:
    """Bring `lane` up to this time. Returns how many of `movers` may have changed lane."""
    lane, movers, listed = changes.lane, changes.movers, changes.listed
    vehicles, lanes = lane.size, len(changes.cumulative)
    if changes.draws:
        for _ in range(changes.draws):
            for i in range(vehicles):
                chance, new = rng.random(), np.int64(0)
                for threshold in changes.cumulative[lane[i]]:
                    new += chance >= threshold
                lane[i] = new
                movers[i] = i
        return vehicles

    count = 0
    time = changes.next_attempt[0]
    while time <= until:
        # Attempts are drawn in bunches, so that on a long ring their vehicles load meanwhile.
        drawn = 0
        while time <= until and drawn < changes.picks.size:
            changes.picks[drawn] = pick = int(rng.random() * (2 * vehicles))
            time += changes.mean_wait * rng.standard_exponential()
            prefetch(lane, pick >> 1)
            prefetch(listed, pick >> 1)
            drawn += 1
        for pick in changes.picks[:drawn]:
            vehicle = np.uint32(pick >> 1)
            old = np.int64(lane[vehicle])
            new = 1 - old if lanes == 2 else old + 2 * (pick & 1) - 1
            # An attempt to leave the road changes nothing. Branches here would be unpredictable.
            allowed = (new >= 0) & (new < lanes)
            lane[vehicle] = new if allowed else old
            if count < vehicles:
                movers[count] = vehicle
            count += allowed & ~listed[vehicle]
            listed[vehicle] |= allowed
    changes.next_attempt[0] = time
    for vehicle in movers[:count]:
        listed[vehicle] = False
    return count
