"""Keeps each lane sorted under lane changes, at O(1) a change, for the exponential kernel.

The ring is cut into cells, numbered from the front. A vehicle at distance d behind the front of
its cell is stored as y = exp(d/α), which neither overflows nor underflows on any ring. Each
lane's part of a cell is a bucket: a short ascending run of y, with room to grow.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..ensemble.jit import compiled, inlined, internal, prefetch
from ..model import Model

_VEHICLES = 36  # in a bucket: longer runs drive faster, shorter ones change lane faster
_WIDEST = 200.0  # of a cell, in α
_SPARE = 16
_CACHED = 30_000  # vehicles whose state fits the second-level cache
ONE = np.uint64(1)  # unsigned indices spare the test for negative ones


class Cells(NamedTuple):
    y: np.ndarray
    vehicle: np.ndarray  # who is in each slot
    start: np.ndarray  # (buckets + 1,), first slot; bucket = lane * per_lane + cell
    stop: np.ndarray  # (buckets,), first free slot
    cell: np.ndarray  # of each vehicle
    lane: np.ndarray  # where each vehicle is stored
    length: np.ndarray  # vehicles in each lane
    carried: np.ndarray  # of each lane: Σ depth that left it or wrapped round, less what came in
    per_lane: int
    width: float  # of a cell, in α
    top: float  # exp(width)
    spare_y: np.ndarray
    spare_vehicle: np.ndarray
    tally: np.ndarray  # (per_lane + 1,), scratch


def per_lane(model: Model) -> int:
    ring = 2 * math.pi / model.alpha
    return max(round(model.vehicles / model.lanes / _VEHICLES), math.ceil(ring / _WIDEST))


def slots(model: Model) -> int:
    return model.vehicles + model.vehicles // 2 + _SPARE * model.lanes * per_lane(model)


def prepare(model: Model, x: np.ndarray, lane: np.ndarray) -> Cells:
    cells = per_lane(model)
    width = 2 * math.pi / model.alpha / cells
    depth = (2 * math.pi - x) / model.alpha
    cell = np.minimum(depth // width, cells - 1).astype(np.int64)
    y = np.clip(np.exp(depth - cell * width), 1, np.nextafter(math.exp(width), 0))
    bucket = lane.astype(np.int64) * cells + cell
    order = np.lexsort((y, bucket))
    bounds = np.searchsorted(bucket[order], np.arange(model.lanes * cells + 1)).astype(np.uint64)
    spare = slots(model) - model.vehicles
    result = Cells(
        np.append(y[order], np.zeros(spare)),
        np.append(order, np.zeros(spare, int)).astype(np.uint32),
        bounds,
        bounds[1:].copy(),
        cell.astype(np.uint32),
        lane.astype(np.uint8),
        np.bincount(lane, minlength=model.lanes),
        np.zeros(model.lanes),
        cells,
        width,
        math.exp(width),
        np.empty(model.vehicles),
        np.empty(model.vehicles, np.uint32),
        np.empty(cells + 1, np.uint32),
    )
    repack(result)
    return result


@compiled
def repack(cells: Cells) -> None:
    """Share the free slots out again."""
    packed = 0
    for bucket in range(cells.stop.size):
        for slot in range(cells.start[bucket], cells.stop[bucket]):
            cells.spare_y[packed], cells.spare_vehicle[packed] = cells.y[slot], cells.vehicle[slot]
            packed += 1
        cells.stop[bucket] -= cells.start[bucket]
    packed = free = 0
    for bucket in range(cells.stop.size):
        size: Any = np.int64(cells.stop[bucket])
        for i in range(size):
            cells.y[free + i] = cells.spare_y[packed + i]
            cells.vehicle[free + i] = cells.spare_vehicle[packed + i]
        cells.start[bucket], cells.stop[bucket] = free, free + size
        packed += size
        free += size + size // 2 + _SPARE
    cells.start[-1] = free


@inlined
def _remove(cells: Cells, bucket: np.uint64, vehicle: np.uint32) -> float:
    slot = cells.stop[bucket] - ONE
    cells.stop[bucket] = slot
    y, found = cells.y[slot], cells.vehicle[slot]
    while found != vehicle:
        slot -= ONE
        y, cells.y[slot] = cells.y[slot], y
        found, cells.vehicle[slot] = cells.vehicle[slot], found
    return y


@inlined
def _insert(cells: Cells, bucket: np.uint64, vehicle: np.uint32, y: float) -> None:
    if cells.stop[bucket] == cells.start[bucket + ONE]:
        repack(cells)
    first, slot = cells.start[bucket], cells.stop[bucket]
    cells.stop[bucket] = slot + ONE
    while slot > first and cells.y[slot - ONE] > y:
        cells.y[slot], cells.vehicle[slot] = cells.y[slot - ONE], cells.vehicle[slot - ONE]
        slot -= ONE
    cells.y[slot], cells.vehicle[slot] = y, vehicle


@inlined
def _change_lane(cells: Cells, vehicle: np.uint32, new: np.uint8) -> None:
    old, cell = cells.lane[vehicle], cells.cell[vehicle]
    if new != old:
        y = _remove(cells, np.uint64(np.int64(old) * cells.per_lane + np.int64(cell)), vehicle)
        _insert(cells, np.uint64(np.int64(new) * cells.per_lane + np.int64(cell)), vehicle, y)
        depth = cell * cells.width + math.log(y)
        cells.lane[vehicle] = new
        cells.carried[old] += depth
        cells.carried[new] -= depth
        cells.length[old] -= 1
        cells.length[new] += 1


@internal
def change_lanes(cells: Cells, vehicles: np.ndarray, lane: np.ndarray) -> None:
    """Store these vehicles in the lanes that `lane` gives them."""
    if lane.size <= _CACHED or 16 * vehicles.size < cells.per_lane:
        for vehicle in vehicles:
            _change_lane(cells, vehicle, lane[vehicle])
        return
    # Each change would wait for main memory, so go round the ring in order, and fetch ahead.
    _sort_by_cell(cells, vehicles)
    for i, vehicle in enumerate(vehicles):
        later, soon = (
            vehicles[min(i + 24, vehicles.size - 1)],
            vehicles[min(i + 8, vehicles.size - 1)],
        )
        prefetch(cells.cell, later)
        prefetch(cells.lane, later)
        prefetch(lane, later)
        for side in (cells.lane[soon], lane[soon]):
            last = np.int64(cells.stop[np.int64(side) * cells.per_lane + cells.cell[soon]])
            for back in range(0, _VEHICLES + 8, 8):
                prefetch(cells.y, last - back)
                prefetch(cells.vehicle, last - back)
        _change_lane(cells, vehicle, lane[vehicle])


@inlined
def _sort_by_cell(cells: Cells, vehicles: np.ndarray) -> None:
    tally = cells.tally
    for cell in range(tally.size):
        tally[cell] = 0
    for i, vehicle in enumerate(vehicles):
        cells.spare_vehicle[i] = vehicle
        tally[cells.cell[vehicle] + 1] += 1
    for cell in range(1, tally.size):
        tally[cell] += tally[cell - 1]
    for vehicle in cells.spare_vehicle[: vehicles.size]:
        cell = cells.cell[vehicle]
        vehicles[tally[cell]] = vehicle
        tally[cell] += 1


@internal
def _change_cell(cells: Cells, lane: int, cell: int, vehicle: np.uint32) -> None:
    y = _remove(cells, np.uint64(lane * cells.per_lane + cell), vehicle)
    while cells.top <= y < np.inf:
        y /= cells.top
        cell += 1
    while 0 < y < 1:
        y *= cells.top
        cell -= 1
    laps, cell = divmod(cell, cells.per_lane)
    cells.carried[lane] += laps * cells.per_lane * cells.width
    cells.cell[vehicle] = cell
    y = max(1.0, min(y, cells.top * (1 - 2.0**-52)))  # rounding must not leave it outside
    _insert(cells, np.uint64(lane * cells.per_lane + cell), vehicle, y)


@inlined
def settle(cells: Cells, lane: int) -> None:
    """Move the vehicles that have driven out of their cell."""
    start, stop = cells.start, cells.stop
    for cell in range(cells.per_lane):
        b = np.uint64(lane * cells.per_lane + cell)
        while stop[b] > start[b]:
            if cells.y[stop[b] - ONE] >= cells.top:
                _change_cell(cells, lane, cell, cells.vehicle[stop[b] - ONE])
            elif cells.y[start[b]] < 1:
                _change_cell(cells, lane, cell, cells.vehicle[start[b]])
            else:
                break


@compiled
def unpack(cells: Cells, lane: int) -> int:
    """List a lane in the spare arrays, and return its length.

    `spare_y` gets each vehicle's depth: how far it is behind the ring's end, in α.
    """
    size = 0
    for cell in range(cells.per_lane):
        bucket = lane * cells.per_lane + cell
        for slot in range(cells.start[bucket], cells.stop[bucket]):
            cells.spare_y[size] = cell * cells.width + math.log(cells.y[slot])
            cells.spare_vehicle[size] = cells.vehicle[slot]
            size += 1
    return size
