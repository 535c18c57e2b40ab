"""Lays points along an axis so that they are close wherever there is something to resolve.

Lags, frequencies and bins all meet features of very different sizes: a wave that lasts a thousand
times longer than another, say. Even steps serve as long as few enough of them will do. Beyond that,
the steps are halved only near the features that need it.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

#: A step is at most this share of its distance from a feature. Straight lines between such points
#: give the area under an exponential, or under a Lorentzian's wing, to 1%.
_GROWTH = 0.25
#: Halvings of the longest step. Beyond this, labels of 13 digits would no longer differ.
_MOST_HALVINGS = 36
_ROUND_NUMBERS = (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8)


class Needs(NamedTuple):
    """From each `low` to its `high`, neighbouring points may be at most `step` apart."""

    low: np.ndarray
    high: np.ndarray
    step: np.ndarray


def needs(low: ArrayLike, high: ArrayLike, step: ArrayLike) -> Needs:
    """From numbers, or from arrays that broadcast together."""
    arrays = np.broadcast_arrays(low, high, step)
    return Needs(*(np.ravel(array).astype(float) for array in arrays))


def together(*several: Needs) -> Needs:
    return Needs(*(np.concatenate(arrays) for arrays in zip(*several, strict=True)))


def points(low: float, high: float, wanted: Needs, most_even: int, most: int) -> np.ndarray:
    """Multiples of a round step that cover `low` to `high`.

    They are even if `most_even` steps will do. If even `most` uneven steps will not, every need is
    relaxed alike until they do.
    """
    step = round_down(wanted.step.min())
    if high - low <= most_even * step * (1 + 1e-9):
        first, last = math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9)
        return as_typed(step * np.arange(first, last + 1))
    while (found := uneven_points(low, high, wanted, most)) is None:
        wanted = wanted._replace(step=2 * wanted.step)
    return found


def uneven_points(low: float, high: float, wanted: Needs, most: int) -> np.ndarray | None:
    """Halves each interval until it meets the needs near it. None if that takes over `most`."""
    extent = max(abs(low), abs(high))
    finest = round_down(max(wanted.step.min(), extent / 2**_MOST_HALVINGS))
    halvings = max(math.ceil(math.log2((high - low) / finest)), 0)
    size = finest * 2**halvings
    starts = np.arange(math.floor(low / size), math.ceil(high / size))  # in units of `size`
    edges, intervals = [], 0
    for remaining in range(halvings, -1, -1):
        size = finest * 2**remaining
        starts = starts[((starts + 1) * size > low) & (starts * size < high)]
        if intervals + starts.size > most:
            return None
        halved = _too_long(starts * size, size, wanted) & (remaining > 0)
        kept = starts[~halved] * 2**remaining
        edges += [kept, kept + 2**remaining]
        intervals += kept.size
        starts = np.concatenate([2 * starts[halved], 2 * starts[halved] + 1])
    return as_typed(finest * np.unique(np.concatenate(edges)))


def _too_long(starts: np.ndarray, size: float, wanted: Needs) -> np.ndarray:
    """Which intervals of this size lie near a need for shorter ones."""
    unmet = wanted.step < size * (1 - 1e-9)
    reach = size / _GROWTH
    # A long step keeps out of the feature, and keeps its distance from the feature's far end.
    low, high = wanted.low[unmet], wanted.high[unmet]
    lows = np.sort(np.minimum(low, high - reach))
    highs = np.sort(np.maximum(high, low + reach))
    begun = np.searchsorted(lows, starts + size)
    ended = np.searchsorted(highs, starts, side="right")
    return begun > ended


def round_down(value: float) -> float:
    """To a number that reads well, such as 0.025 or 300."""
    value *= 1 + 1e-12  # so that a round number stays itself
    scale = 10.0 ** math.floor(math.log10(value))
    return scale * max((n for n in _ROUND_NUMBERS if n * scale <= value), default=1)


def as_typed(values: np.ndarray) -> np.ndarray:
    """Without the last bits of rounding, so that 3 × 0.1 is selected as 0.3."""
    return np.array([float(f"{value:.13g}") for value in values])
