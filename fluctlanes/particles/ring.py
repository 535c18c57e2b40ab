"""All the vehicles in their order round the ring, whatever their lanes."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..ensemble.jit import inlined, internal

RING = 2 * math.pi


class Ring(NamedTuple):
    """By slot. Positions rise, and span at most one lap, which may start anywhere."""

    x: np.ndarray  # in the frame moving at V*
    before: np.ndarray  # earlier positions, which follow the vehicles when they are sorted
    state: np.ndarray
    vehicle: np.ndarray
    slot: np.ndarray  # of each vehicle


def prepare(x: np.ndarray, state: np.ndarray) -> Ring:
    order = np.argsort(x, kind="stable").astype(np.uint32)
    slot = np.empty_like(order)
    slot[order] = np.arange(order.size)
    return Ring(x[order], x[order], state[order].astype(np.uint8), order, slot)


@inlined
def _swap(ring: Ring, i: int, j: int) -> None:
    a, b = np.uint64(i), np.uint64(j)  # unsigned indices spare the test for negative ones
    ring.x[a], ring.x[b] = ring.x[b], ring.x[a]
    ring.before[a], ring.before[b] = ring.before[b], ring.before[a]
    ring.state[a], ring.state[b] = ring.state[b], ring.state[a]
    one, other = ring.vehicle[a], ring.vehicle[b]
    ring.vehicle[a], ring.vehicle[b] = other, one
    ring.slot[one], ring.slot[other] = b, a


@inlined
def _sink(ring: Ring, slot: int) -> None:
    while slot > 0 and ring.x[np.uint64(slot - 1)] > ring.x[np.uint64(slot)]:
        _swap(ring, slot - 1, slot)
        slot -= 1


@internal
def sort(ring: Ring) -> None:
    """Insertion sort: O(N) while few vehicles pass each other, and right however many do."""
    x, last = ring.x, ring.x.size - 1
    for slot in range(1, x.size):
        _sink(ring, slot)
    while x[last] > x[0] + RING:  # the first has passed the last, a lap on
        _swap(ring, 0, last)
        for end, shift in ((0, -RING), (last, RING)):
            x[end] += shift
            ring.before[end] += shift
        slot = 0
        while slot < last - 1 and x[slot] > x[slot + 1]:
            _swap(ring, slot, slot + 1)
            slot += 1
        _sink(ring, last)
    if abs(x[0]) > RING:  # far from 0, positions would lose their last digits
        shift = RING * math.floor(x[0] / RING)
        for slot in range(x.size):
            x[slot] -= shift
            ring.before[slot] -= shift
