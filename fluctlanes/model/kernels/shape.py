"""A kernel's shape f(s), of unit area: values, slope, sums over a comb, Fourier transform."""

from __future__ import annotations

import functools
import math

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from . import panels
from .expression import NAMED, parse
from .landmarks import SAME
from .syntax import Refusal
from .trees import evaluate

_NODES, _WEIGHTS = legendre.leggauss(44)
_WEIGHTED_LEGENDRE = legendre.legvander(_NODES, panels.TERMS - 1) * _WEIGHTS[:, None]
_CHUNK = 2**18  # numbers held at once by the sums below


class Shape:
    """Everything follows from one expression, through a piecewise polynomial fit to it.

    The fit does not depend on how the expression is spelled. On a step, or within rounding of
    one, the shape has the value just beyond the step, as it has at s = 0.
    """

    def __init__(self, text: str) -> None:
        tree = parse(NAMED.get(text, text))
        try:
            fit = panels.fit(tree)
        except Refusal as refusal:
            raise refusal.about(text) from None
        self.edges = fit.edges
        self.breaks = fit.breaks
        self._half = np.diff(fit.edges) / 2
        self.area = area = float(2 * self._half @ fit.series[:, 0])  # before scaling
        self._series = fit.series / area
        self._slopes = legendre.legder(self._series, axis=1) / self._half[:, None]
        self._tails = -legendre.legint(self._series, lbnd=1, axis=1) * self._half[:, None]
        masses = 2 * self._half * self._series[:, 0]
        self._tails[:-1, 0] += np.cumsum(masses[:0:-1])[::-1]
        self._smooth_from = fit.smooth_from

        self.peak = float(
            np.abs(self._series @ legendre.legvander(_NODES, panels.TERMS - 1).T).max()
        )
        # f(0+): the fit is poor at a cusp, and the expression may be all rounding, as 0/0 is.
        fitted = max(float(self._piecewise(self._series, 0.0)), 0.0)
        direct = float(evaluate(tree, np.array(1e-300))) / area
        doubt = 1e-11 if self.edges[1] > 1e-6 * self.reach(0.5) else 0.1
        self.at_zero = direct if abs(direct - fitted) < doubt * self.peak else fitted
        self.peak = max(self.peak, self.at_zero)
        before, after = (self.value(self.breaks * (1 + side * 10 * SAME)) for side in (-1, 1))
        #: Where the shape has a step, or is so steep that its slope is of no use.
        self.steps = self.breaks[np.abs(after - before) > 1e-6 * self.peak]

    def _piecewise(self, table: np.ndarray, s: ArrayLike, side: int = 1) -> np.ndarray:
        """A point within rounding of an edge is put on it, in the panel on the given side."""
        s = np.asarray(s, float)
        panel = np.searchsorted(self.edges, s * (1 + side * SAME), "right") - 1
        index = np.clip(panel, 0, len(table) - 1)
        past = s - self.edges[index]
        t = np.minimum(np.where(past > SAME * s, past, 0.0) / self._half[index] - 1, 1)
        values = legendre.legval(t, table.T[:, index], tensor=False)
        return np.where(panel < len(table), values, 0.0)

    def value(self, s: ArrayLike) -> np.ndarray:
        """f(s) for s >= 0."""
        values = np.maximum(self._piecewise(self._series, s), 0.0)
        return np.where(np.greater(s, 0), values, self.at_zero)

    def slope(self, s: ArrayLike) -> np.ndarray:
        """f'(s); at a corner, the mean of the two sides."""
        if not self.breaks.size:
            return self._piecewise(self._slopes, s)
        return (self._piecewise(self._slopes, s, -1) + self._piecewise(self._slopes, s)) / 2

    def change(self, distance: float) -> float:
        """The most that f changes between two gaps at most this far apart.

        As the distance shrinks, this tends to the highest step, or to the steepest slope times
        the distance if there is none. A steep part acts as a step until it is resolved.
        """
        s = np.linspace(self.edges[:-1], self.edges[1:], 16).ravel()
        near = np.maximum(s + distance * np.array([[-1], [-0.5], [0], [0.5], [1]]), 0)
        values = self.value(near)
        return float(max(np.ptp(values[i : i + 3], axis=0).max() for i in range(3)))

    def tail(self, s: ArrayLike) -> np.ndarray:
        """The area beyond s."""
        return self._piecewise(self._tails, s)

    def reach(self, tolerance: float) -> float:
        """A distance beyond which the area is under `tolerance`, to within 2%."""
        candidates = np.geomspace(self.edges[1] / 64, self.edges[-1], 8192)
        return float(candidates[np.argmax(self.tail(candidates) < tolerance)])

    def periodised(self, s: ArrayLike, period: float, slope: bool = False) -> np.ndarray:
        """The sum of f (or f') at s, s + period, s + 2 period, and so on."""
        s = np.asarray(s, float)
        term = self.slope if slope else self.value
        laps = math.ceil(min(self.edges[-1] / period + 1, self._smooth_from / period + 256))
        total = np.zeros(s.shape)
        rows = max(1, _CHUNK // max(s.size, 1))
        for first in range(0, laps, rows):
            total += term(s[..., None] + period * np.arange(first, min(first + rows, laps))).sum(-1)
        if (laps - 1) * period >= self.edges[-1]:
            return total
        # The remaining laps are smooth: Euler-Maclaurin in its midpoint form.
        rest = s + (laps - 0.5) * period
        integral = -self.value(rest) if slope else self.tail(rest)
        return total + integral / period + (term(rest + period / 2) - term(rest - period / 2)) / 24

    def comb(self, spacing: float) -> float:
        """The sum of f(j spacing) over j >= 1."""
        return float(self.periodised(spacing, spacing))

    def transform(self, omega: ArrayLike) -> np.ndarray:
        """The integral of f(s) exp(i omega s) over s > 0, exact for the fit at any omega."""
        omega = np.asarray(omega, float)
        size = np.abs(omega).ravel()
        total = np.zeros(size.shape, complex)
        for left, half, series in zip(self.edges, self._half, self._series, strict=False):
            for first in range(0, size.size, _CHUNK // 32):
                part = size[first : first + _CHUNK // 32]
                phase = half * np.exp(1j * part * (left + half))
                total[first : first + part.size] += phase * _panel_transform(series, part * half)
        total = total.reshape(omega.shape)
        return np.where(omega < 0, total.conj(), total)


def _panel_transform(series: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The integral of a Legendre series times exp(i x t) over -1 < t < 1."""
    result = np.empty(x.shape, complex)
    slow = x < panels.TERMS
    weighted = _WEIGHTED_LEGENDRE @ series
    middle = _NODES.size // 2
    right, left = weighted[middle:], weighted[middle - 1 :: -1]
    angle = x[slow, None] * _NODES[middle:]
    result[slow] = (np.cos(angle) * (right + left)).sum(1) + 1j * (
        np.sin(angle) * (right - left)
    ).sum(1)
    # P_n transforms to 2 i^n j_n(x), and the upward recurrence for j_n is stable where x > n.
    x = x[~slow]
    before, bessel = np.cos(x) / x, np.sin(x) / x
    parts = np.zeros((2, x.size))
    for n, coefficient in enumerate(series):
        parts[n % 2] += (2 if n % 4 < 2 else -2) * coefficient * bessel
        before, bessel = bessel, (2 * n + 1) / x * bessel - before
    result[~slow] = parts[0] + 1j * parts[1]
    return result


class _Exponential(Shape):
    """The same, with closed forms where they save time."""

    def __init__(self) -> None:
        super().__init__("exponential")

    def periodised(self, s: ArrayLike, period: float, slope: bool = False) -> np.ndarray:
        return (-1 if slope else 1) * np.exp(-np.asarray(s, float)) / -math.expm1(-period)

    def transform(self, omega: ArrayLike) -> np.ndarray:
        return 1 / (1 - 1j * np.asarray(omega, float))


@functools.lru_cache(maxsize=32)
def shape_of(text: str) -> Shape:
    """The checked shape with this name or expression."""
    return _Exponential() if text == "exponential" else Shape(text)
