"""Fits a kernel expression with Legendre series on panels, and refuses unusable shapes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from .landmarks import FAR, NEAR, SAME, SMALLEST, Survey, survey
from .syntax import Refusal
from .trees import Tree, evaluate

TERMS = 20
MAX_PANELS = 600
_NODES, _WEIGHTS = legendre.leggauss(TERMS)
_TO_SERIES = (legendre.legvander(_NODES, TERMS - 1) * _WEIGHTS[:, None]) * (np.arange(TERMS) + 0.5)
_CONTACT = np.geomspace(1e-300, SMALLEST, 1000)


class Panels(NamedTuple):
    edges: np.ndarray  # (P + 1,), from 0 to where the rest of the area is negligible
    series: np.ndarray  # (P, TERMS), not yet scaled to unit area
    breaks: np.ndarray  # where a step or a corner may lie
    smooth_from: float  # beyond this the shape varies only on the scale of s itself


def fit(tree: Tree) -> Panels:
    found = survey(tree)
    probes, values = _checked_samples(tree, found)
    area = float(np.sum(values[1:] * np.diff(probes)))
    if not 1e-200 < area < 1e200:
        raise Refusal("its area is zero" if area < 1 else "it grows, so it is not integrable")
    end = _end(tree, probes, values, area)
    if (distant := found.landmarks[(found.landmarks > NEAR) & (found.landmarks <= end)]).size:
        raise Refusal(
            f"it has a feature at s = {distant[0]:.3g}, and the limit is {NEAR:.3g}; "
            "shrink the shape, and raise m instead"
        )
    breaks = found.breaks[found.breaks <= end]
    octaves = np.append(2.0 ** np.arange(np.ceil(np.log2(end))), end)
    edges = np.unique([0.0, *octaves[_distance(octaves, breaks) > 1e-3], *breaks])
    pending = list(zip(edges[-2::-1], edges[:0:-1], strict=True))
    done: list[tuple[float, np.ndarray]] = []
    smooth_from = breaks.max(initial=0.0)
    while pending:
        a, b = pending.pop()
        inside = slice(np.searchsorted(probes, a, "right"), np.searchsorted(probes, b, "left"))
        series, error = _fit_one(tree, a, b, probes[inside], values[inside])
        # Where the shape is steep, the rounding of s alone moves it by more than the tolerance.
        rounding = min(2e-15 * b / (b - a), 1e-3) * np.abs(series[1:]).sum()
        if error <= 2e-13 * np.abs(series).sum() + rounding or error * (b - a) <= 1e-15 * area:
            done.append((b, series))
            continue
        if b - a < SAME * max(b, 1e-30) or len(done) + len(pending) > MAX_PANELS:
            raise Refusal(
                f"it is unbounded, or varies too fast, near s = {a:.6g}; "
                "write a step with a comparison, as in (s < 1)"
            )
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
    # A steep part may also lie between the last probe and the edge.
    ends = np.array([b * (1 - 10 * SAME), a * (1 + 10 * SAME)][: 2 if a else 1])
    if b - a > 100 * SAME * b:
        probes, values = np.append(probes, ends), np.append(values, evaluate(tree, ends))
    misfit = np.abs(legendre.legval((2 * probes - a - b) / (b - a), series) - values)
    return series, max(np.abs(series[-3:]).max(), misfit.max(initial=0.0) / 10)


def _distance(points: np.ndarray, breaks: np.ndarray) -> np.ndarray:
    """How far each point is from the nearest break, as a share of the point."""
    padded = np.concatenate([[-np.inf], breaks, [np.inf]])
    after = np.searchsorted(padded, points)
    return np.minimum(points - padded[after - 1], padded[after] - points) / points


def _checked_samples(tree: Tree, found: Survey) -> tuple[np.ndarray, np.ndarray]:
    """The probes and values to fit, or a refusal of a shape that is negative or not finite."""
    everywhere = evaluate(tree, found.probes)
    distance = _distance(found.probes, found.breaks)
    # On a break the expression may be 0/0, or take either side: that is a matter of spelling.
    clear = distance > 10 * SAME
    probes, values = found.probes[clear], everywhere[clear]
    bad = np.flatnonzero(~np.isfinite(values))
    stop = bad[0] if bad.size else values.size
    peak = np.abs(values[:stop]).max(initial=0.0)
    if (negative := np.flatnonzero((values < -1e-14 * peak)[:stop] & (probes[:stop] < NEAR))).size:
        raise Refusal(
            f"it is negative from s = {probes[negative[0]]:.3g}; "
            "max(0, ...) or Piecewise can cut it off"
        )
    if bad.size:
        # Overflow far out, as in exp(s)/(1+exp(s))**2, is harmless once the shape has died away,
        # unless it hides a feature.
        last = values[np.searchsorted(probes, 0.99 * probes[stop]) : stop]
        if not last.size or last.max() > 1e-30 * peak or any(found.landmarks > 1.01 * probes[stop]):
            grows = np.isinf(values[stop]) and stop
            reason = "grows, so it is not integrable" if grows else "is not a finite real number"
            raise Refusal(f"it {reason} (at s = {probes[stop]:.3g})")

    contact = evaluate(tree, _CONTACT)
    if np.any(contact[np.isfinite(contact)] > 4 * peak):
        raise Refusal(
            f"it is infinite at s = 0, or has a spike there narrower than {SMALLEST:g}; "
            "a shape must be bounded and integrable"
        )
    allowed = np.where(distance > SAME / 100, 1.05, 1e3) * peak
    towering = ~clear & np.isfinite(everywhere) & (everywhere > allowed)
    if (spikes := found.probes[towering & (found.probes < probes[stop - 1])]).size:
        raise Refusal(f"it is unbounded, or too narrow to resolve, near s = {spikes[0]:.6g}")
    return probes[:stop], values[:stop]


def _end(tree: Tree, probes: np.ndarray, values: np.ndarray, area: float) -> float:
    """A distance beyond which the shape has no area to speak of."""
    last = probes[np.abs(values) * probes >= 1e-18 * area][-1]
    if last < FAR:
        return float(min(2 ** np.ceil(np.log2(1.01 * last)), probes[-1]))
    edges = FAR * 2.0 ** np.arange(152)
    negligible = np.abs(evaluate(tree, edges)) * edges < 1e-16 * area
    if not negligible.any():
        raise Refusal(
            "it is not integrable, or decays too slowly; it must fall faster than s**-1.3"
        )
    return float(edges[np.argmax(negligible)])
