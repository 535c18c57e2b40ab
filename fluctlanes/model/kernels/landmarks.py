"""Finds where a kernel expression may do something sudden, however narrow or far out.

No grid of samples can see a spike that falls between them. But a spike, step or corner of the
whole is a zero or a turning point of some part, which is itself broad. So the parts are searched
from the inside out, and each landmark adds samples around itself for the parts that enclose it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .syntax import Refusal
from .trees import Tree, evaluate, parts, switches

#: Distances that differ by less than this share are the same distance, rounded differently.
SAME = 1e-12
SMALLEST = 1e-9
NEAR = 2.0**20  # searched closely; beyond it only a plain tail is accepted
FAR = 2.0**49  # beyond it, s + 1 rounds to s, and the expression may be noise
MAX_BREAKS = 200
_FOLLOWED = 64  # landmarks of a part that has them without end, as a wave does
_GRID = np.union1d(np.geomspace(SMALLEST, NEAR, 20_001), np.geomspace(NEAR, FAR, 1000))
_OFFSETS = 2.0 ** -np.arange(9, 53, 0.5)
_AROUND = 1 + np.concatenate([-_OFFSETS, [0.0], _OFFSETS])
_CUTS = np.linspace(0, 1, 33)


class Survey(NamedTuple):
    probes: np.ndarray  # samples that show every feature
    breaks: np.ndarray  # where a step or a corner may lie
    landmarks: np.ndarray  # the zeros and turning points of every part but a wave


@np.errstate(all="ignore")
def survey(tree: Tree) -> Survey:
    probes, breaks, landmarks = _GRID, np.zeros(0), np.zeros(0)
    explicit = set(switches(tree))
    for part in dict.fromkeys(parts(tree)):
        values = evaluate(part, probes)
        zeros = _zeros(part, probes, values, MAX_BREAKS + 1)
        turns = _turns(part, probes, values, _FOLLOWED + 1)
        if zeros.size <= _FOLLOWED or part in explicit:
            breaks = _distinct(breaks, zeros)
        if breaks.size > MAX_BREAKS:
            raise Refusal(f"it has more than {MAX_BREAKS} steps or corners")
        if max(zeros.size, turns.size) <= _FOLLOWED:
            landmarks = _distinct(landmarks, zeros, turns)
        found = _distinct(zeros[:_FOLLOWED], turns)
        if found.size and probes.size < 10 * _GRID.size:
            probes = np.union1d(probes, np.outer(found, _AROUND))
    return Survey(np.union1d(probes, (breaks[1:] + breaks[:-1]) / 2), breaks, landmarks)


def _distinct(*groups: np.ndarray) -> np.ndarray:
    points = np.unique(np.concatenate(groups))
    return points[np.diff(points, prepend=0.0) > SAME * points]


def _zeros(part: Tree, probes: np.ndarray, values: np.ndarray, most: int) -> np.ndarray:
    """The first changes of sign, each as the first number that has lost the earlier sign."""
    signed = np.abs(values) > 0
    probes, sign = probes[signed], np.sign(values[signed])
    index = np.flatnonzero(sign[1:] != sign[:-1])[:most]
    low, high, rows = probes[index], probes[index + 1], np.arange(index.size)
    while np.any(np.nextafter(low, np.inf) < high):
        cuts = np.linspace(low, high, _CUTS.size, axis=1)
        changed = np.sign(evaluate(part, cuts)) != sign[index, None]
        changed[:, 0], changed[:, -1] = False, True
        first = changed.argmax(1)
        low, high = cuts[rows, first - 1], cuts[rows, first]
    return high


def _turns(part: Tree, probes: np.ndarray, values: np.ndarray, most: int) -> np.ndarray:
    """The first maxima and minima that stand clear of rounding."""
    rise = np.diff(values)
    moving = np.flatnonzero(np.abs(rise) > 1e-11 * np.abs(values[1:]))
    up = rise[moving] > 0
    index = np.flatnonzero(up[1:] != up[:-1])[:most]
    low, high, rows = probes[moving[index]], probes[moving[index + 1] + 1], np.arange(index.size)
    for _ in range(12 if index.size else 0):
        cuts = low[:, None] + (high - low)[:, None] * _CUTS
        heights = np.where(up[index, None], 1, -1) * evaluate(part, cuts)
        best = np.nan_to_num(heights, nan=-np.inf).argmax(1).clip(1, _CUTS.size - 2)
        low, high = cuts[rows, best - 1], cuts[rows, best + 1]
    return (low + high) / 2
