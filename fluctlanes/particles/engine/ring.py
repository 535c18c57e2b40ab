"""All the vehicles in their order round the ring, whatever their lanes, for the general engine.

A *slot* is a place in that order: the vehicle in slot i + 1 is the next ahead of that in slot i.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...ensemble.jit import inlined, internal

LAP = 2 * math.pi


class Ring(NamedTuple):
    x: np.ndarray  # (slot,): rising, over at most one lap, which may start anywhere
    earlier_x: np.ndarray  # (slot,): a second position, which is sorted along with its vehicle
    state: np.ndarray  # (slot,)
    vehicle: np.ndarray  # (slot,): who is in it
    slot: np.ndarray  # (vehicle,)


def prepare(x: np.ndarray, state: np.ndarray) -> Ring:
    order = np.argsort(x, kind="stable").astype(np.uint32)
    slot = np.empty_like(order)
    slot[order] = np.arange(order.size)
    return Ring(x[order], x[order], state[order].astype(np.uint8), order, slot)


@inlined
def _swap(ring: Ring, i: int, j: int) -> None:
    a, b = np.uint64(i), np.uint64(j)  # unsigned indices spare the test for negative ones
    ring.x[a], ring.x[b] = ring.x[b], ring.x[a]
    ring.earlier_x[a], ring.earlier_x[b] = ring.earlier_x[b], ring.earlier_x[a]
    ring.state[a], ring.state[b] = ring.state[b], ring.state[a]
    one, other = ring.vehicle[a], ring.vehicle[b]
    ring.vehicle[a], ring.vehicle[b] = other, one
    ring.slot[one], ring.slot[other] = b, a


@inlined
def _fall_back(ring: Ring, slot: int) -> None:
    """Put this vehicle behind all that have passed it."""
    while slot > 0 and ring.x[np.uint64(slot - 1)] > ring.x[np.uint64(slot)]:
        _swap(ring, slot - 1, slot)
        slot -= 1


@inlined
def _shift(ring: Ring, slot: int, distance: float) -> None:
    ring.x[slot] += distance
    ring.earlier_x[slot] += distance


@internal
def sort(ring: Ring) -> None:
    """Insertion sort: O(N) while few vehicles pass each other, and right however many do."""
    x, last = ring.x, ring.x.size - 1
    for slot in range(1, x.size):
        _fall_back(ring, slot)

    while x[last] > x[0] + LAP:  # the foremost has passed the hindmost, a lap on
        _swap(ring, 0, last)
        _shift(ring, 0, -LAP)
        _shift(ring, last, LAP)
        slot = 0
        while slot < last - 1 and x[slot] > x[slot + 1]:
            _swap(ring, slot, slot + 1)
            slot += 1
        _fall_back(ring, last)

    if abs(x[0]) > LAP:  # far from 0, positions would lose their last digits
        whole_laps = LAP * math.floor(x[0] / LAP)
        for slot in range(x.size):
            _shift(ring, slot, -whole_laps)
