"""A kernel's shape f(s), of unit area: values, slope, sums over a comb, Fourier transform."""

from __future__ import annotations

import functools
import math

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from . import panels
from .expression import NAMED, Refusal, parse

_NODES, _WEIGHTS = legendre.leggauss(44)
_WEIGHTED_LEGENDRE = legendre.legvander(_NODES, panels.TERMS - 1) * _WEIGHTS[:, None]
_CHUNK = 2**18  # numbers held at once by the sums below


class Shape:
    """Everything follows from one expression, through a piecewise polynomial fit to it."""

    def __init__(self, text: str) -> None:
        self._tree = parse(NAMED.get(text, text))
        try:
            fit = panels.fit(self._tree)
        except Refusal as refusal:
            raise refusal.about(text) from None
        self.edges = fit.edges
        self.breaks = fit.breaks
        self._half = np.diff(fit.edges) / 2
        self._area = float(2 * self._half @ fit.series[:, 0])
        self._series = fit.series / self._area
        self._slopes = legendre.legder(self._series, axis=1) / self._half[:, None]
        self._tails = -legendre.legint(self._series, lbnd=1, axis=1) * self._half[:, None]
        masses = 2 * self._half * self._series[:, 0]
        self._tails[:-1, 0] += np.cumsum(masses[:0:-1])[::-1]
        self._smooth_from = fit.smooth_from

        # f(0+): the expression itself may be 0/0 there, or take another branch at 0 exactly.
        fitted = float(self._piecewise(self._series, 0.0))
        direct = float(panels.evaluate(self._tree, np.zeros(1))[0]) / self._area
        self.peak = float(
            np.abs(self._series @ legendre.legvander(_NODES, panels.TERMS - 1).T).max()
        )
        self.at_zero = direct if abs(direct - fitted) < 1e-3 * self.peak else max(fitted, 0.0)
        self.peak = max(self.peak, self.at_zero)
        rise = self.value(self.breaks * (1 + 1e-14)) - self.value(self.breaks * (1 - 1e-14))
        self.steps = self.breaks[np.abs(rise) > 1e-6 * self.peak]

    def _piecewise(self, table: np.ndarray, s: ArrayLike) -> np.ndarray:
        s = np.asarray(s, float)
        index = np.clip(np.searchsorted(self.edges, s, "right") - 1, 0, len(table) - 1)
        t = np.clip((s - self.edges[index]) / self._half[index] - 1, -1, 1)
        values = legendre.legval(t, np.moveaxis(table[index], -1, 0), tensor=False)
        return np.where(s < self.edges[-1], values, 0.0)

    def value(self, s: ArrayLike) -> np.ndarray:
        """f(s) for s >= 0."""
        s = np.asarray(s, float)
        values = np.where(s <= self.edges[-1], panels.evaluate(self._tree, s) / self._area, 0.0)
        return np.where(s > 0, values, self.at_zero)

    def slope(self, s: ArrayLike) -> np.ndarray:
        """f'(s); at a corner, the mean of the two sides."""
        s = np.asarray(s, float)
        if not self.breaks.size:
            return self._piecewise(self._slopes, s)
        sides = [self._piecewise(self._slopes, s * (1 + side * 1e-12)) for side in (-1, 1)]
        return (sides[0] + sides[1]) / 2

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
