"""Fits a kernel expression with Legendre series on panels, and refuses unusable shapes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from .expression import Refusal, Tree, fold, switches

TERMS = 20
NEAR = 2.0**20  # searched closely for features; beyond it only a plain tail is expected
MAX_PANELS = 600
_NODES, _WEIGHTS = legendre.leggauss(TERMS)
_TO_SERIES = (legendre.legvander(_NODES, TERMS - 1) * _WEIGHTS[:, None]) * (np.arange(TERMS) + 0.5)
_PROBES = np.geomspace(1e-9, NEAR, 20_001)[:-1]


class Panels(NamedTuple):
    edges: np.ndarray  # (P + 1,), from 0 to where the rest of the area is negligible
    series: np.ndarray  # (P, TERMS), not yet scaled to unit area
    breaks: np.ndarray  # where a step or a corner may lie
    smooth_from: float  # beyond this the shape varies only on the scale of s itself


def evaluate(tree: Tree, s: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.broadcast_to(fold(tree, s), s.shape).astype(float)


def fit(tree: Tree) -> Panels:
    breaks = _breaks(tree)
    probes = np.union1d(_PROBES, (breaks[1:] + breaks[:-1]) / 2)
    values = evaluate(tree, probes)
    end = _check_values(tree, probes, values)
    probes, values = probes[probes < end], values[probes < end]
    area = float(np.sum(values[1:] * np.diff(probes)))
    if not 1e-200 < area < 1e200:
        raise Refusal("its area is zero" if area < 1 else "it grows, so it is not integrable")

    octaves = 2.0 ** np.arange(21)
    edges = np.unique([0.0, *octaves[octaves < end], *breaks[breaks < end], end])
    if end == NEAR:
        edges = np.concatenate([edges, _tail_edges(tree, area)])
    pending = list(zip(edges[-2::-1], edges[:0:-1], strict=True))
    done: list[tuple[float, np.ndarray]] = []
    smooth_from = breaks.max(initial=0.0)
    while pending:
        a, b = pending.pop()
        inside = slice(np.searchsorted(probes, a, "right"), np.searchsorted(probes, b, "left"))
        series, error = _fit_one(tree, a, b, probes[inside], values[inside])
        if error <= 2e-13 * np.abs(series).sum() or error * (b - a) <= 1e-15 * area:
            done.append((b, series))
            continue
        if b - a < 1e-14 * max(b, 1e-30):
            raise Refusal(f"it is unbounded, or not integrable, near s = {a:.6g}")
        if len(done) + len(pending) > MAX_PANELS:
            raise Refusal(f"it is unbounded, or varies too fast, near s = {a:.6g}")
        # One split of an octave is what a steep power law needs; more means a real feature.
        if b - a < a / 3 or a == 0:
            smooth_from = max(smooth_from, b)
        pending += [((a + b) / 2, b), (a, (a + b) / 2)]

    edges = np.array([0.0, *(b for b, _ in done)])
    table = np.array([series for _, series in done])
    beyond = np.cumsum((np.diff(edges) * table[:, 0])[::-1])[::-1]
    keep = int(np.count_nonzero(beyond > 1e-17 * beyond[0]))
    return Panels(edges[: keep + 1], table[:keep], breaks[breaks <= edges[keep]], smooth_from)


def _fit_one(
    tree: Tree, a: float, b: float, probes: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, float]:
    """The series on [a, b] and its error, judged on the probes too lest a spike be missed."""
    samples = evaluate(tree, (a + b) / 2 + (b - a) / 2 * _NODES)
    if not np.isfinite(samples).all():
        raise Refusal(f"it is not a finite real number between s = {a:.6g} and {b:.6g}")
    series = samples @ _TO_SERIES
    # A probe within rounding of a step may fall on its other side.
    t = (2 * probes - a - b) / (b - a)
    misfit = np.abs(legendre.legval(t, series) - values)[
        np.minimum(probes - a, b - probes) > 1e-14 * b
    ]
    return series, max(np.abs(series[-3:]).max(), misfit.max(initial=0.0) / 10)


def _breaks(tree: Tree) -> np.ndarray:
    found: list[float] = []
    for switch in set(switches(tree)):
        sign = np.sign(evaluate(switch, _PROBES))
        index = np.flatnonzero((sign[1:] != sign[:-1]) & np.isfinite(sign[1:] + sign[:-1]))
        if len(found) + index.size > MAX_PANELS // 3:
            raise Refusal(f"it has more than {MAX_PANELS // 3} steps or corners")
        low, high = _PROBES[index], _PROBES[index + 1]
        for _ in range(50 if index.size else 0):
            middle = (low + high) / 2
            same = np.sign(evaluate(switch, middle)) == sign[index]
            low, high = np.where(same, middle, low), np.where(same, high, middle)
        found += list(high)
    breaks = np.unique(found)
    return breaks[np.diff(breaks, prepend=0.0) > 1e-13 * breaks]


def _check_values(tree: Tree, probes: np.ndarray, values: np.ndarray) -> float:
    """Refuse a shape that is negative or not finite. Returns how far it can be evaluated."""
    if np.isinf(evaluate(tree, np.zeros(1))[0]):
        raise Refusal("it is infinite at s = 0; a shape must be bounded and integrable")
    end = NEAR
    bad = np.flatnonzero(~np.isfinite(values))
    good = values[: bad[0]] if bad.size else values
    peak = np.abs(good).max(initial=0.0)
    if (negative := np.flatnonzero(good < -1e-14 * peak)).size:
        raise Refusal(
            f"it is negative from s = {probes[negative[0]]:.3g}; "
            "max(0, ...) or Piecewise can cut it off"
        )
    if bad.size:
        # Overflow far out, as in exp(s)/(1+exp(s))**2, is harmless once the shape has died away.
        if good.size == 0 or good[-1] > 1e-30 * peak:
            grows = np.isinf(values[bad[0]]) and good.size
            reason = "grows, so it is not integrable" if grows else "is not a finite real number"
            raise Refusal(f"it {reason} (at s = {probes[bad[0]]:.3g})")
        end = probes[bad[0] - 1]
    return end


def _tail_edges(tree: Tree, area: float) -> np.ndarray:
    edges = NEAR * 2.0 ** np.arange(181)
    negligible = np.abs(evaluate(tree, edges)) * edges < 1e-16 * area
    if not negligible.any():
        raise Refusal(
            "it is not integrable, or decays too slowly; it must fall faster than s**-1.3"
        )
    return edges[1 : np.argmax(negligible) + 1]
