"""Keeps each lane sorted under lane changes, at O(1) a change, for the exponential engine.

A vehicle's *depth* is how far it is behind the ring's end, (2π − x)/α. The engine needs
y = exp(depth), which would overflow on a long ring. So the ring is cut into *cells*, numbered from
its end backwards, and y is stored relative to the front of the vehicle's own cell:

    depth = cell × width + log y,        1 ≤ y < exp(width).

One lane's part of one cell is a *bucket*, with the number lane × cells + cell. Its vehicles fill
the *slots* from start[bucket] up to stop[bucket], in order of rising y: leader first. Spare slots
follow, so that inserting a vehicle shifts only its own bucket.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ...ensemble.jit import compiled, inlined, internal, prefetch
from ...model import Model

# Fuller buckets drive faster, and emptier ones change lane faster. This and the distances for
# fetching ahead were timed with `python -m benchmarks particles`; the optimum is broad.
_VEHICLES_IN_BUCKET = 36
_WIDEST = 200.0  # of a cell, in α: exp(200) leaves room for the series' sums below 1e308
_SPARE_SLOTS = 16  # in a bucket, beyond half its vehicles; a bucket then very seldom fills up
_CACHED_VEHICLES = 30_000  # fit in the second-level cache, and need no fetching ahead
_CELLS_PER_MOVER = 16  # with fewer movers than one in so many cells, sorting them does not pay
_FETCH_VEHICLE, _FETCH_BUCKET = 24, 8  # how many changes ahead each is fetched
_SLOTS_IN_CACHE_LINE = 8

ONE = np.uint64(1)  # unsigned indices spare the compiler's test for negative ones


class Cells(NamedTuple):
    y: np.ndarray  # (slot,)
    vehicle: np.ndarray  # (slot,): who is in it
    start: np.ndarray  # (bucket + 1,): the first slot
    stop: np.ndarray  # (bucket,): the first spare slot
    cell: np.ndarray  # (vehicle,)
    lane: np.ndarray  # (vehicle,): where it is stored, which follows its state at each step
    counts: np.ndarray  # (lane,): its vehicles
    # (lane,): Σ depth that vehicles took with them in leaving it or passing the ring's end, less
    # what they brought in. With the present depths, it gives the distance lost in the lane.
    carried: np.ndarray
    cells: int  # round the ring
    width: float  # of a cell, in α
    y_limit: float  # exp(width)
    scratch_values: np.ndarray  # (vehicle,)
    scratch_vehicles: np.ndarray  # (vehicle,)
    scratch_counts: np.ndarray  # (cell + 1,)


def _cell_count(model: Model) -> int:
    by_vehicles = round(model.vehicles / model.lanes / _VEHICLES_IN_BUCKET)
    return max(by_vehicles, math.ceil(2 * math.pi / model.alpha / _WIDEST))


def slot_count(model: Model) -> int:
    return model.vehicles + model.vehicles // 2 + _SPARE_SLOTS * model.lanes * _cell_count(model)


def prepare(model: Model, x: np.ndarray, lane: np.ndarray) -> Cells:
    cell_count = _cell_count(model)
    width = 2 * math.pi / model.alpha / cell_count
    depth = (2 * math.pi - x) / model.alpha
    cell = np.minimum(depth // width, cell_count - 1).astype(np.int64)
    y = np.clip(np.exp(depth - cell * width), 1, np.nextafter(math.exp(width), 0))
    bucket = lane.astype(np.int64) * cell_count + cell
    order = np.lexsort((y, bucket))
    buckets = np.arange(model.lanes * cell_count + 1)
    start = np.searchsorted(bucket[order], buckets).astype(np.uint64)
    spare = slot_count(model) - model.vehicles
    cells = Cells(
        y=np.append(y[order], np.zeros(spare)),
        vehicle=np.append(order, np.zeros(spare, int)).astype(np.uint32),
        start=start,
        stop=start[1:].copy(),
        cell=cell.astype(np.uint32),
        lane=lane.astype(np.uint8),
        counts=np.bincount(lane, minlength=model.lanes),
        carried=np.zeros(model.lanes),
        cells=cell_count,
        width=width,
        y_limit=math.exp(width),
        scratch_values=np.empty(model.vehicles),
        scratch_vehicles=np.empty(model.vehicles, np.uint32),
        scratch_counts=np.empty(cell_count + 1, np.uint32),
    )
    _share_out_spare_slots(cells)
    return cells


def depths(cells: Cells, lane: int) -> tuple[np.ndarray, np.ndarray]:
    """A lane's vehicles and their depths. Both are scratch, and good until the next call."""
    count = _list_lane(cells, lane)
    return cells.scratch_vehicles[:count], cells.scratch_values[:count]


@compiled
def _list_lane(cells: Cells, lane: int) -> int:
    count = 0
    for cell in range(cells.cells):
        bucket = lane * cells.cells + cell
        for slot in range(cells.start[bucket], cells.stop[bucket]):
            cells.scratch_values[count] = cell * cells.width + math.log(cells.y[slot])
            cells.scratch_vehicles[count] = cells.vehicle[slot]
            count += 1
    return count


@compiled
def _share_out_spare_slots(cells: Cells) -> None:
    """Copy all vehicles out, and back with room after each bucket."""
    copied = 0
    for bucket in range(cells.stop.size):
        for slot in range(cells.start[bucket], cells.stop[bucket]):
            cells.scratch_values[copied] = cells.y[slot]
            cells.scratch_vehicles[copied] = cells.vehicle[slot]
            copied += 1
        cells.stop[bucket] -= cells.start[bucket]  # for the moment, its size
    copied = first = 0
    for bucket in range(cells.stop.size):
        size: Any = np.int64(cells.stop[bucket])
        for i in range(size):
            cells.y[first + i] = cells.scratch_values[copied + i]
            cells.vehicle[first + i] = cells.scratch_vehicles[copied + i]
        cells.start[bucket], cells.stop[bucket] = first, first + size
        copied += size
        first += size + size // 2 + _SPARE_SLOTS
    cells.start[-1] = first


@inlined
def _bucket(cells: Cells, lane: Any, cell: Any) -> np.uint64:
    return np.uint64(np.int64(lane) * cells.cells + np.int64(cell))


@inlined
def _remove(cells: Cells, bucket: np.uint64, vehicle: np.uint32) -> float:
    """Returns its y. The search runs from the bucket's rear, and closes the gap as it goes."""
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
        _share_out_spare_slots(cells)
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
        y = _remove(cells, _bucket(cells, old, cell), vehicle)
        _insert(cells, _bucket(cells, new, cell), vehicle, y)
        cells.lane[vehicle] = new
        depth = cell * cells.width + math.log(y)
        cells.carried[old] += depth
        cells.carried[new] -= depth
        cells.counts[old] -= 1
        cells.counts[new] += 1


@internal
def change_lanes(cells: Cells, movers: np.ndarray, lane: np.ndarray) -> None:
    """Store these vehicles in the lanes that `lane` gives them."""
    # On a long ring each change would wait for main memory. So go round it in order, fetching
    # ahead.
    fetch = lane.size > _CACHED_VEHICLES and _CELLS_PER_MOVER * movers.size >= cells.cells
    if fetch:
        _sort_by_cell(cells, movers)
    for i in range(movers.size):
        if fetch:
            _fetch_ahead(cells, movers, i, lane)
        _change_lane(cells, movers[i], lane[movers[i]])


@inlined
def _fetch_ahead(cells: Cells, movers: np.ndarray, i: int, lane: np.ndarray) -> None:
    """First where a coming mover is, and once that has arrived, its old and new buckets."""
    later = movers[min(i + _FETCH_VEHICLE, movers.size - 1)]
    prefetch(cells.cell, later)
    prefetch(cells.lane, later)
    prefetch(lane, later)
    soon = movers[min(i + _FETCH_BUCKET, movers.size - 1)]
    for old_or_new in (cells.lane[soon], lane[soon]):
        rear = np.int64(cells.stop[_bucket(cells, old_or_new, cells.cell[soon])])
        for back in range(0, _VEHICLES_IN_BUCKET + _SLOTS_IN_CACHE_LINE, _SLOTS_IN_CACHE_LINE):
            prefetch(cells.y, rear - back)
            prefetch(cells.vehicle, rear - back)


@inlined
def _sort_by_cell(cells: Cells, movers: np.ndarray) -> None:
    """A counting sort."""
    before = cells.scratch_counts  # how many movers come before those of each cell
    for cell in range(before.size):
        before[cell] = 0
    for i in range(movers.size):
        cells.scratch_vehicles[i] = movers[i]
        before[cells.cell[movers[i]] + 1] += 1
    for cell in range(1, before.size):
        before[cell] += before[cell - 1]
    for vehicle in cells.scratch_vehicles[: movers.size]:
        cell = cells.cell[vehicle]
        movers[before[cell]] = vehicle
        before[cell] += 1


@internal
def _change_cell(cells: Cells, lane: int, cell: int, vehicle: np.uint32) -> None:
    y = _remove(cells, _bucket(cells, lane, cell), vehicle)
    while cells.y_limit <= y < np.inf:  # it has fallen back
        y /= cells.y_limit
        cell += 1
    while 0 < y < 1:  # it has pulled ahead
        y *= cells.y_limit
        cell -= 1
    laps, cell = divmod(cell, cells.cells)
    cells.carried[lane] += laps * cells.cells * cells.width
    cells.cell[vehicle] = cell
    y = max(1.0, min(y, cells.y_limit * (1 - 2.0**-52)))  # rounding must not leave it outside
    _insert(cells, _bucket(cells, lane, cell), vehicle, y)


@inlined
def cross_borders(cells: Cells, lane: int) -> None:
    """Move the vehicles that have left their cell. They are at its ends, as none overtakes."""
    start, stop = cells.start, cells.stop
    for cell in range(cells.cells):
        bucket = _bucket(cells, lane, cell)
        while stop[bucket] > start[bucket]:
            if cells.y[stop[bucket] - ONE] >= cells.y_limit:
                _change_cell(cells, lane, cell, cells.vehicle[stop[bucket] - ONE])
            elif cells.y[start[bucket]] < 1:
                _change_cell(cells, lane, cell, cells.vehicle[start[bucket]])
            else:
                break
