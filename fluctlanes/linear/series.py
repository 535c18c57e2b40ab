"""Sums a slowly decaying function over all positive integers.

Smooth windows split the sum into *octaves*, each round one power of two. That makes oscillating
tails vanish quickly. It also makes each octave a smooth function that vanishes at its ends, whose
sum hardly changes if only every so many terms are taken: a *stride*. So a few hundred terms stand
in for the millions in an octave of a long ring. `test_theory.py` checks it against closed forms.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

Terms = Callable[[np.ndarray], np.ndarray]  # k -> terms, with k along the last axis

TOLERANCE = 3e-10  # leaves a margin below the 1e-8 that is promised
TINY = 1e-290  # in place of a scale of 0
_FIRST = 128  # terms that are all taken; a window needs about so many to be smooth
_OCTAVES = 52  # beyond, floats are no longer whole numbers
_STEEPNESS = 6  # of a window's edge: erfc(6) is lost in rounding, an octave away
_FIRST_TERMS_IN_OCTAVE = 16  # for each of its corner, before the stride is refined
_REFINEMENT = 0.382  # the golden section, so that successive strides do not alias alike
_CANCELLED = 1e-3  # a sum below this share of its terms is judged against them, not itself
_SLOWEST_TAIL = 0.75  # the highest ratio of successive octaves that is trusted as a power law
_HELD = 2**18  # numbers evaluated at once, to bound the memory


def _window(k: np.ndarray, corner: float) -> np.ndarray:
    """1 below corner/2 and 0 above 2 corner, to rounding."""
    return 0.5 * np.fromiter(
        map(math.erfc, (_STEEPNESS * np.log2(k / corner)).tolist()), float, k.size
    )


def _octave(terms: Terms, corner: int, stride: int, chunk: int) -> np.ndarray:
    total = np.zeros(())
    for first in range(corner // 2, 4 * corner, chunk * stride):
        k = np.arange(first, min(first + chunk * stride, 4 * corner), stride).astype(float)
        total = total + (terms(k) * (_window(k, 2 * corner) - _window(k, corner))).sum(-1)
    return stride * total


def sum_from_one(
    terms: Terms,
    offset: np.ndarray,
    tolerance: float = TOLERANCE,
    budget: float = 1_500_000,
    scale: float = TINY,
    beyond: float = 0.0,
) -> tuple[np.ndarray, float]:
    """offset + the sum of terms(k) over k >= 1, and an estimate of its relative error.

    It gives up after `budget` terms, judges a sum below `scale` against that, and trusts no
    apparent convergence before k = `beyond`.
    """
    k = np.arange(1.0, 2 * _FIRST)
    first = terms(k) * _window(k, _FIRST)
    total = offset + first.sum(-1)
    floor = _CANCELLED * np.abs(first).sum(-1) + scale
    estimate, last = total, np.zeros_like(total)
    changes = [math.inf, math.inf]
    spent, chunk = 0, min(4096, max(64, _HELD // max(total.size, 1)))

    def relative(change: np.ndarray) -> float:
        return float(np.max(np.abs(change) / np.maximum(np.abs(total), floor), initial=0.0))

    for corner in (_FIRST * 2**j for j in range(_OCTAVES)):
        # Refine the stride, which is kept odd, until two in a row agree.
        stride = corner // _FIRST_TERMS_IN_OCTAVE | 1
        part = np.full_like(total, np.inf)
        while True:
            spent += 4 * corner // stride
            if spent > budget:
                return estimate, max(changes[-2:])
            coarse, part = part, _octave(terms, corner, stride, chunk)
            if stride == 1 or relative(part - coarse) < tolerance / 10:
                break
            stride = int(stride * _REFINEMENT) | 1
        total = total + part
        # A power-law tail gives octaves in geometric progression, which can be summed.
        ratio = part / np.where(last == 0, np.inf, last)
        ratio = np.where((ratio > 0) & (ratio < _SLOWEST_TAIL), ratio, 0.0)
        before, estimate = estimate, total + part * ratio / (1 - ratio)
        last = part
        changes.append(relative(estimate - before))
        if max(changes[-2:]) < tolerance and corner > beyond:
            break
    return estimate, max(changes[-2:])


def shortfall(error: float, wanted: float) -> tuple[str, ...]:
    """A warning, if a sum's relative error is more than is wanted."""
    if error <= wanted:
        return ()
    return (
        f"The sum over modes reached a relative accuracy of only about {error:.1e}, where "
        f"{wanted:.0e} is usual. It converges slowly for a kernel with steps, or for many "
        "states of unequal speeds.",
    )
