"""The kernel as a table of cubics, for compiled loops to read."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from .. import linear
from ..ensemble.jit import inlined
from ..model import Model
from ..model.kernels import shape_of
from .ring import RING

#: The table's error relative to the kernel's peak, and the share of its area left out of range.
TOLERANCE = 1e-8
_LOOKUP = 4096
_NODES = (1 - np.cos(np.pi * (np.arange(4) + 0.5) / 4)) / 2
_TESTS = np.array([1e-3, 0.15, 0.5, 0.85, 1 - 1e-3])


class Table(NamedTuple):
    """What a vehicle at gap d takes off its follower's speed, later laps included."""

    pieces: np.ndarray  # (P, 6): first gap, last gap, and a cubic in (d − first gap)
    lookup: np.ndarray  # the first piece that touches each of _LOOKUP equal cells
    reach: float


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
    pieces[:, 1] -= 2e-14  # a gap within rounding of a step takes the value beyond it
    pieces[-1, 1] = np.inf
    lookup = np.searchsorted(pieces[:, 1], np.arange(_LOOKUP + 1) * reach(model) / _LOOKUP)
    return Table(pieces, lookup.astype(np.uint32), reach(model))


@inlined
def value(kernel: Table, gap: float, per_gap: float) -> float:
    """For a gap within reach; `per_gap` is what `cells` gives."""
    pieces, p = kernel.pieces, np.uint64(kernel.lookup[np.uint32(gap * per_gap)])
    while gap >= pieces[p, 1]:
        p += np.uint64(1)
    d = gap - pieces[p, 0]
    return pieces[p, 2] + d * (pieces[p, 3] + d * (pieces[p, 4] + d * pieces[p, 5]))


@inlined
def cells(kernel: Table) -> float:
    return _LOOKUP / kernel.reach
