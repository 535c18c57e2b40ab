"""What the vehicles ahead do to each one, on any road: its speed, and its wish to move.

The exponential kernel has a recurrence, at O(1) a vehicle. Any other is summed from its table over
the neighbours in range.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from .. import linear
from ..ensemble.jit import inlined, internal
from ..model import Model
from ..model import road as roads
from . import elementary, kernel_table, snapshots
from .kernel_table import Table
from .ring import RING, Ring

_HORIZON = 30.0  # in α: a vehicle further ahead slows its follower by under 1e-13 c
_TINY = 1e-250


class Rules(NamedTuple):
    """The road and the kernel, as the loops read them."""

    lanes: np.ndarray  # (state, 2): the lanes that it fills; one lane is listed twice
    base: np.ndarray  # (state,): V* − v, less what the loops sum
    exits: np.ndarray  # (state, exit): moves, or −1
    lure: np.ndarray  # (move,)
    sensing: np.ndarray  # (move, state); the first states are the lanes
    keenest: np.ndarray  # (move,): the largest |sensing|
    informed: bool
    table: Table
    contact: float
    decay: float  # 1/α if the recurrence replaces the table, else 0
    laps: float  # what later laps multiply the recurrence's sums by


class Work(NamedTuple):
    decays: np.ndarray  # exp(−gap/α) to the next vehicle in any lane
    crowd: np.ndarray  # what all the vehicles ahead would take off a speed, if in one lane
    fields: np.ndarray  # (lane,)
    x: np.ndarray  # one lane's positions, then the same a lap later
    slots: np.ndarray


@functools.lru_cache(maxsize=8)
def rules(model: Model) -> Rules:
    road, recurrence = roads.of(model), model.kernel == "exponential"
    lanes = np.array([np.flatnonzero(row)[[0, -1]] for row in road.weights], np.uint8)
    # The table leaves a vehicle's own images out, and the recurrence does not.
    own = 0.0 if recurrence else linear.deficit(model, 1)
    return Rules(
        lanes,
        1 - road.free_speed + own - linear.deficit(model, model.vehicles / model.lanes),
        snapshots.exits(model),
        road.lure,
        road.sensing,
        np.abs(road.sensing).max(1),
        road.informed,
        Table(np.zeros((0, 6)), np.zeros(0, np.uint32), 0.0)
        if recurrence
        else kernel_table.table(model),
        linear.contact(model),
        recurrence / model.alpha,
        -1 / math.expm1(-RING / model.alpha),
    )


def work(model: Model) -> Work:
    recurrence, size = model.kernel == "exponential", model.vehicles
    return Work(
        np.empty(size * recurrence),
        np.empty(size * recurrence * roads.of(model).informed),
        np.empty(model.lanes),
        np.empty((2 * size + 1) * (not recurrence)),
        np.empty((size + 1) * (not recurrence), np.uint32),
    )


@internal
def measure_gaps(rules: Rules, ring: Ring, work: Work) -> None:
    """Call this after the vehicles have moved and been sorted, before anything below."""
    if rules.decay:
        x, ahead, decays = ring.x, ring.x[1:], work.decays
        for i in range(ahead.size):
            decays[i] = elementary.decay((ahead[i] - x[i]) * rules.decay)
        decays[-1] = elementary.decay((x[0] + RING - x[-1]) * rules.decay)


@inlined
def _fields_at_front(rules: Rules, ring: Ring, work: Work) -> float:
    """Set each lane's Σ exp(−gap/α) from slot 0 on, slot 0 included; return that of all."""
    fields, weight, total = work.fields, rules.laps, 0.0
    for lane in range(fields.size):
        fields[lane] = 0.0
    for i in range(ring.x.size):
        a, b = rules.lanes[ring.state[i], 0], rules.lanes[ring.state[i], 1]
        fields[a], fields[b] = fields[a] + weight, fields[b] + weight
        total += weight
        weight *= work.decays[i]
        if weight < math.exp(-_HORIZON):
            break
    return total


@inlined
def _rescaled(fields: np.ndarray, scale: float) -> float:
    """The fields are kept over a running scale, so that a vehicle touches only its own lanes."""
    if scale > _TINY:
        return scale
    for lane in range(fields.size):
        fields[lane] *= scale
    return 1.0


@inlined
def _by_recurrence(rules: Rules, ring: Ring, work: Work, lag: np.ndarray, sums: np.ndarray) -> None:
    _fields_at_front(rules, ring, work)
    fields, scale, half = work.fields, 1.0, rules.contact / 2
    for back in range(1, lag.size + 1):
        i = np.uint64(lag.size - back)
        scale = _rescaled(fields, scale * work.decays[i])
        state = ring.state[i]
        a, b = rules.lanes[state, 0], rules.lanes[state, 1]
        one, other, weight = fields[a], fields[b], 1 / scale
        lag[i] = own = rules.base[state] + half * scale * (one + other)
        fields[a], fields[b] = one + weight, other + weight
        sums[state] += own


@inlined
def _by_table(rules: Rules, ring: Ring, work: Work, lag: np.ndarray, sums: np.ndarray) -> None:
    table, x, slots, per_gap = rules.table, work.x, work.slots, kernel_table.cells(rules.table)
    for i in range(lag.size):
        lag[i] = rules.base[ring.state[i]]
    for lane in range(work.fields.size):
        n = 0
        for i in range(lag.size):
            slots[n] = i
            n += (rules.lanes[ring.state[i], 0] == lane) | (rules.lanes[ring.state[i], 1] == lane)
        for i in range(n):
            x[i] = ring.x[slots[i]]
            x[i + n] = x[i] + RING
        for i in range(n):
            total = 0.0
            for ahead in x[i + 1 : i + n]:
                if ahead - x[i] > table.reach:
                    break
                total += kernel_table.value(table, ahead - x[i], per_gap)
            lag[slots[i]] += total if ring.state[slots[i]] == lane else total / 2
    for i in range(lag.size):
        sums[ring.state[i]] += lag[i]


@internal
def lags(rules: Rules, ring: Ring, work: Work, lag: np.ndarray, sums: np.ndarray) -> None:
    """Fill `lag` with each slot's V* − v, and `sums` with its total in each state."""
    for state in range(sums.size):
        sums[state] = 0.0
    if rules.decay:
        _by_recurrence(rules, ring, work, lag, sums)
    else:
        _by_table(rules, ring, work, lag, sums)


@internal
def measure_crowds(rules: Rules, ring: Ring, work: Work) -> None:
    """Call this before `exceeds`. No move changes it."""
    if rules.decay:
        crowd = rules.contact * (_fields_at_front(rules, ring, work) - 1)
        for back in range(1, work.crowd.size + 1):
            i = np.uint64(work.crowd.size - back)
            work.crowd[i] = crowd = work.decays[i] * crowd + work.decays[i] * rules.contact


@inlined
def _pull_by_table(rules: Rules, ring: Ring, slot: int, move: int) -> float:
    pull, size, per_gap = rules.lure[move], ring.x.size, kernel_table.cells(rules.table)
    for ahead in range(slot + 1, slot + size):
        j, lap = (ahead, 0.0) if ahead < size else (ahead - size, RING)
        gap = ring.x[j] + lap - ring.x[slot]
        if gap > rules.table.reach:
            break
        pull -= rules.sensing[move, ring.state[j]] * kernel_table.value(rules.table, gap, per_gap)
    return pull


@inlined
def exceeds(rules: Rules, ring: Ring, work: Work, slot: int, move: int, least: float) -> bool:
    """Whether this vehicle's z for this move is above `least`."""
    if not rules.decay:
        return _pull_by_table(rules, ring, slot, move) > least
    # Look ahead only until all the rest together could not change the answer.
    margin, weight, j = rules.lure[move] - least, 1.0, slot
    for _ in range(ring.x.size - 1):
        if abs(margin) >= rules.keenest[move] * weight * work.crowd[j]:
            break
        weight *= work.decays[j]
        j = j + 1 if j + 1 < ring.x.size else 0
        margin -= rules.sensing[move, ring.state[j]] * weight * rules.contact * rules.laps
    return margin > 0


@internal
def pulls(rules: Rules, ring: Ring, work: Work, places: np.ndarray, out: np.ndarray) -> None:
    """Write z of each slot's moves to out[exit, places[slot]]."""
    fields, scale, size = work.fields, 1.0, ring.x.size
    if rules.decay:
        _fields_at_front(rules, ring, work)
    for back in range(1, size + 1):
        i = np.uint64(size - back)
        state = ring.state[i]
        if rules.decay:
            scale = _rescaled(fields, scale * work.decays[i])
        for choice in range(out.shape[0]):
            move, pull = rules.exits[state, choice], 0.0
            if move >= 0 and rules.decay:
                for lane in range(fields.size):
                    pull += rules.sensing[move, lane] * fields[lane]
                images = rules.sensing[move, state] * (rules.laps - 1)
                pull = rules.lure[move] - rules.contact * (scale * pull - images)
            elif move >= 0 and rules.keenest[move]:
                pull = _pull_by_table(rules, ring, size - back, move)
            out[choice, places[i]] = pull
        if rules.decay:
            a, b = rules.lanes[state, 0], rules.lanes[state, 1]
            fields[a], fields[b] = fields[a] + 1 / scale, fields[b] + 1 / scale
