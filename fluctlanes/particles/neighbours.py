"""Every vehicle's speed, for any kernel, from the neighbours in its range."""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from .. import linear
from ..ensemble.jit import compiled, inlined
from ..kernels import shape_of
from ..model import Model

#: The table's error relative to the kernel's peak, and the share of its area left out of range.
TOLERANCE = 1e-8
_LOOKUP = 4096
_NODES = (1 - np.cos(np.pi * (np.arange(4) + 0.5) / 4)) / 2
_TESTS = np.array([1e-3, 0.15, 0.5, 0.85, 1 - 1e-3])
RING = 2 * math.pi


class Table(NamedTuple):
    """What a vehicle at gap d takes off its follower's speed, later laps included."""

    pieces: np.ndarray  # (P, 6): first gap, last gap, and a cubic in (d − first gap)
    lookup: np.ndarray  # the first piece that touches each of _LOOKUP equal cells
    reach: float
    base: float  # speed of a lone vehicle, less V*
    contact: float
    decay: float  # 1/α if the exponential's recurrence replaces the table, else 0


def reach(model: Model) -> float:
    return min(RING, model.alpha * shape_of(model.kernel).reach(TOLERANCE))


@functools.lru_cache(maxsize=8)
def table(model: Model) -> Table:
    shape, ring, c = shape_of(model.kernel), RING / model.alpha, linear.contact(model)
    limit = reach(model) / model.alpha
    edges = np.unique([*np.linspace(0, limit, 17), *shape.edges, *(shape.breaks % ring)])
    edges = edges[edges <= limit]
    low, high = edges[:-1], edges[1:]
    scale = max(shape.peak, 1 / ring)
    done = []
    while low.size:
        width = (high - low)[:, None]
        values = shape.periodised(low[:, None] + width * np.r_[_NODES, _TESTS], ring)
        cubic = values[:, :4] @ np.linalg.inv(np.vander(_NODES, increasing=True)).T
        error = np.abs(cubic @ np.vander(_TESTS, 4, increasing=True).T - values[:, 4:]).max(1)
        good = (error < TOLERANCE * scale / 2) | (width[:, 0] < 1e-13 * np.maximum(high, 1))
        in_gap = c * cubic / (model.alpha * width) ** np.arange(4)
        done.append(np.column_stack([model.alpha * low, model.alpha * high, in_gap])[good])
        low, high = low[~good], high[~good]
        low, high = np.r_[low, (low + high) / 2], np.r_[(low + high) / 2, high]
    pieces = np.concatenate(done)
    pieces = pieces[np.argsort(pieces[:, 0])]
    pieces[-1, 1] = np.inf
    lookup = np.searchsorted(pieces[:, 1], np.arange(_LOOKUP + 1) * reach(model) / _LOOKUP)
    base = linear.deficit(model, model.vehicles / model.lanes)
    if model.kernel == "exponential":
        return Table(pieces, lookup.astype(np.uint32), reach(model), base, c, 1 / model.alpha)
    return Table(
        pieces, lookup.astype(np.uint32), reach(model), base - linear.deficit(model, 1), c, 0.0
    )


class Scratch(NamedTuple):
    order: np.ndarray  # all vehicles by position, kept from call to call
    x: np.ndarray  # one lane's positions, then the same a lap later
    vehicle: np.ndarray


def scratch(x: np.ndarray) -> Scratch:
    order = np.argsort(x, kind="stable").astype(np.uint32)
    return Scratch(order, np.empty(2 * x.size + 1), np.empty(x.size + 1, np.uint32))


@inlined
def _sort(order: np.ndarray, x: np.ndarray) -> None:
    """Insertion sort: O(N) while few vehicles pass each other, and right however many do."""
    for i in range(1, order.size):
        vehicle, j = order[i], i
        while j > 0 and x[order[j - 1]] > x[vehicle]:
            order[j] = order[j - 1]
            j -= 1
        order[j] = vehicle


@inlined
def _by_table(kernel: Table, x: np.ndarray, vehicles: np.ndarray, speed: np.ndarray) -> None:
    n, pieces = vehicles.size, kernel.pieces
    per_gap = _LOOKUP / kernel.reach
    for i in range(n):
        total = 0.0
        for ahead in x[i + 1 : i + n]:
            gap = ahead - x[i]
            if gap > kernel.reach:
                break
            p = np.uint64(kernel.lookup[np.uint32(gap * per_gap)])
            while gap >= pieces[p, 1]:
                p += np.uint64(1)
            d = gap - pieces[p, 0]
            total += pieces[p, 2] + d * (pieces[p, 3] + d * (pieces[p, 4] + d * pieces[p, 5]))
        speed[vehicles[i]] = kernel.base - total


@inlined
def _by_recurrence(kernel: Table, x: np.ndarray, vehicles: np.ndarray, speed: np.ndarray) -> None:
    """u_i = g_i (c + u_{i+1}) with g = exp(−gap/α); a first lap finds the value to start from."""
    n, deficit = vehicles.size, 0.0
    for i in range(n):
        x[i] = math.exp((x[i] - x[i + 1]) * kernel.decay)
    for i in range(n - 1, -1, -1):
        deficit = x[i] * (kernel.contact + deficit)
    deficit /= -math.expm1(-RING * kernel.decay)
    for i in range(n - 1, -1, -1):
        deficit = x[i] * (kernel.contact + deficit)
        speed[vehicles[i]] = kernel.base - deficit


@compiled
def speeds(
    kernel: Table, work: Scratch, x: np.ndarray, lane: np.ndarray, lanes: int, speed: np.ndarray
) -> None:
    """Fill `speed` with v − V* for positions in [0, 2π]."""
    _sort(work.order, x)
    for current in range(lanes):
        n = 0
        for vehicle in work.order:
            work.vehicle[n] = vehicle
            n += lane[vehicle] == current
        for i in range(n):
            work.x[i] = x[work.vehicle[i]]
            work.x[i + n] = work.x[i] + RING
        if kernel.decay:
            _by_recurrence(kernel, work.x, work.vehicle[:n], speed)
        else:
            _by_table(kernel, work.x, work.vehicle[:n], speed)
