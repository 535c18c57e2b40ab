"""Counting values into bins, and the densities that follow, for the observers of distributions.

Counts have a bin before the first edge and one after the last, to catch the rest. A bin holds its
lower edge. The last one holds its upper edge too, as in `numpy.histogram`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...ensemble import statistics
from ...ensemble.jit import inlined
from ...ensemble.statistics import Estimate
from ...messages import Message

_LOOKUP_CELLS = 2048  # far more than the usual number of bins, so that a search seldom takes a step
# A value this near to an end of the range is in it: a free speed of 1 may come out as 1 + 1e-16.
_ROUNDING = 1e-12
_ALL_IN_ONE = 0.99  # of the values; a bin that holds so many shows nothing of their distribution
_SEVERAL_BINS = 4  # whoever asks for fewer wants shares, not a shape


class Bins(NamedTuple):
    edges: np.ndarray  # with infinity after them
    lookup: np.ndarray  # the first bin that touches each of some equal cells of the range
    cells_per_unit: float


def bins(edges: np.ndarray) -> Bins:
    edges = edges.copy()
    margin = _ROUNDING * max(1, *np.abs(edges[[0, -1]]))
    edges[0] -= margin
    edges[-1] += margin
    cell_starts = np.linspace(edges[0], edges[-1], _LOOKUP_CELLS + 1)[:-1]
    lookup = np.r_[0, np.searchsorted(edges, cell_starts, "left")]
    return Bins(np.append(edges, np.inf), lookup, _LOOKUP_CELLS / (edges[-1] - edges[0]))


@inlined
def find(bins: Bins, value: float) -> int:
    cell = min(max((value - bins.edges[0]) * bins.cells_per_unit + 1, 0.0), _LOOKUP_CELLS)
    index = bins.lookup[np.uint64(np.int64(cell))]
    while value >= bins.edges[np.uint64(index)]:
        index += 1
    return index


def density(counts: np.ndarray, vehicles: np.ndarray, edges: np.ndarray, noisy: bool) -> Estimate:
    """Counts for each vehicle and unit of the bins.

    `counts` is (replica, block, lane, ..., bin), and `vehicles` is (replica, block, lane).
    """
    inside = counts[..., 1:-1]
    mean, error = statistics.estimate(inside, vehicles)
    if noisy:  # a bin that happened to stay empty is not known to be
        seen = vehicles.sum((0, 1)).reshape(-1, *(1,) * (mean.ndim - 1))
        with np.errstate(divide="ignore"):
            error = np.maximum(error, statistics.UNSEEN_EVENTS * _samples_per_visit(inside) / seen)
    return Estimate(mean / np.diff(edges), error / np.diff(edges))


def _samples_per_visit(counts: np.ndarray) -> float:
    """How often one rare visit to a bin is sampled: variance ÷ mean, in bins that had few."""
    totals = counts.sum((0, 1))
    rare = (totals > 0) & (totals <= statistics.BATCHES)
    if not rare.any():
        return 1.0
    of_rare = counts[:, :, rare]
    return max(1.0, float(((of_rare - of_rare.mean((0, 1))) ** 2).sum() / of_rare.sum()))


def missed_notes(
    option: str, what: str, counts: np.ndarray, edges: np.ndarray, least: float, noisy: bool
) -> list[str]:
    """A warning if the bins hold under the share `least` of the values, or all of them in one."""
    totals = counts.sum((0, 1, 2))
    shares = totals / totals.sum()
    inside = shares[1:-1]
    name = option.removesuffix("s")  # the coordinate, whose unit the edges have
    if inside.sum() < least:
        finding = f"hold only {inside.sum():.0%} of the {what}; {shares[0]:.0%} lie below them"
    elif noisy and inside.size >= _SEVERAL_BINS and inside.max() > _ALL_IN_ONE:
        finding = f"are so wide that one of them holds {inside.max():.0%} of the {what}"
    else:
        return []
    return [
        Message(
            f"The bins from {{low:g|{name}}} to {{high:g|{name}}} {finding}. Check their units, "
            f"or let {option}='auto' choose them.",
            kind="bins_miss",
            low=edges[0],
            high=edges[-1],
        )
    ]
