"""The kernel as a table of cubics, for compiled loops to read.

It gives c f(gap/α), summed over all laps: what a vehicle at that gap takes off its follower's
speed.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from ... import linear
from ...ensemble.jit import inlined
from ...model import Model
from ...model.kernels import shape_of
from .ring import LAP

#: The table's error relative to the kernel's peak, and the share of its area left out of range.
TOLERANCE = 1e-8
_LOOKUP_CELLS = 4096  # far more than a table has pieces, so that a search seldom takes a step
_FIRST_PIECES = 16  # which are halved until they fit
# Each cubic passes through Chebyshev's four points of its piece, and is tested between them.
_NODES = (1 - np.cos(np.pi * (np.arange(4) + 0.5) / 4)) / 2
_TESTS = np.array([1e-3, 0.15, 0.5, 0.85, 1 - 1e-3])
_NARROWEST = 1e-13  # of a piece, relative to its gap: rounding allows no more halving
_GAP_ROUNDING = 2e-14  # a gap this near to a step in the kernel takes the value beyond it

# The columns of `pieces`: its gaps, and the coefficients of the powers of (gap − first gap)
_FIRST_GAP, _LAST_GAP, _CONSTANT, _LINEAR, _SQUARE, _CUBE = range(6)


class KernelTable(NamedTuple):
    pieces: np.ndarray  # (piece, column)
    lookup: np.ndarray  # the first piece that touches each of some equal cells of the range
    cells_per_gap: float
    reach: float  # the longest gap that matters


#: In its place where the exponential kernel's recurrence serves instead.
UNUSED = KernelTable(np.zeros((0, 6)), np.zeros(0, np.uint32), 0.0, 0.0)


@functools.lru_cache(maxsize=8)
def of(model: Model) -> KernelTable:
    shape, lap = shape_of(model.kernel), LAP / model.alpha  # all lengths here are in α
    reach = min(LAP, model.alpha * shape.reach(TOLERANCE))
    end = reach / model.alpha
    even = np.linspace(0, end, _FIRST_PIECES + 1)
    edges = np.unique([*even, *shape.edges, *(shape.breaks % lap)])
    edges = edges[edges <= end]
    allowed = TOLERANCE * max(shape.peak, 1 / lap) / 2

    low, high = edges[:-1], edges[1:]
    fitted = []
    while low.size:
        width = (high - low)[:, None]
        at_nodes = shape.periodised(low[:, None] + width * _NODES, lap)
        at_tests = shape.periodised(low[:, None] + width * _TESTS, lap)
        cubic = at_nodes @ np.linalg.inv(np.vander(_NODES, increasing=True)).T
        error = np.abs(cubic @ np.vander(_TESTS, 4, increasing=True).T - at_tests).max(1)
        fits = (error < allowed) | (width[:, 0] < _NARROWEST * np.maximum(high, 1))
        in_gap = linear.contact(model) * cubic / (model.alpha * width) ** np.arange(4)
        fitted.append(np.column_stack([model.alpha * low, model.alpha * high, in_gap])[fits])
        middle = (low[~fits] + high[~fits]) / 2
        low, high = np.r_[low[~fits], middle], np.r_[middle, high[~fits]]

    pieces = np.concatenate(fitted)
    pieces = pieces[np.argsort(pieces[:, _FIRST_GAP])]
    pieces[:, _LAST_GAP] -= _GAP_ROUNDING
    pieces[-1, _LAST_GAP] = np.inf
    cell_starts = np.arange(_LOOKUP_CELLS + 1) * reach / _LOOKUP_CELLS
    lookup = np.searchsorted(pieces[:, _LAST_GAP], cell_starts).astype(np.uint32)
    return KernelTable(pieces, lookup, _LOOKUP_CELLS / reach, reach)


@inlined
def value(table: KernelTable, gap: float) -> float:
    """For a gap within reach."""
    pieces = table.pieces
    p = np.uint64(table.lookup[np.uint32(gap * table.cells_per_gap)])
    while gap >= pieces[p, _LAST_GAP]:
        p += np.uint64(1)
    d = gap - pieces[p, _FIRST_GAP]
    higher = pieces[p, _SQUARE] + d * pieces[p, _CUBE]
    return pieces[p, _CONSTANT] + d * (pieces[p, _LINEAR] + d * higher)
