"""The discretisation: the grid, and the coefficients of one step.

The equation for the fluctuation δφ about the background is dδφ = (Λ δφ + N(δφ)) dt + noise, in
the frame that moves with the background. The step is exponential Heun,

    predicted = e^{Λh} δφ + h φ₁(Λh) N + noise,     δφ' = predicted + h φ₂(Λh) (N' − N),

with N' taken at the prediction and used again as the next step's N. So a step needs one batch
of transforms each way. Only `carry` = predicted − h φ₂ N is stored, and δφ = carry + h φ₂ N'.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .. import linear
from ..linear import comb
from ..model import Model
from . import loops


class Equations(NamedTuple):
    model: Model
    modes: int
    linear: bool = False
    comb: bool = False
    noise: bool = True

    def edges(self) -> int:
        """How many independent noises there are."""
        return self.model.lanes - 1 if self.noise and self.model.rate else 0


class Layout(NamedTuple):
    """Rows 0 ... L−1 hold the first factor, and later the product. The next rows hold the density
    expected at the step's midpoint, and later the noise of lane modes 1 ... L−1."""

    midpoints: int
    second: int  # first row of the second factor; 0 if there is none
    rows: int


def layout(equations: Equations) -> Layout:
    lanes, edges = equations.model.lanes, equations.edges()
    # With two lanes, only the total density sets the noise.
    midpoints = 0 if equations.linear or not edges else 1 if lanes == 2 else lanes
    used = lanes + max(edges, midpoints)
    squares = equations.model.kernel == "exponential" and not equations.linear
    if squares or (equations.linear and not equations.comb):
        return Layout(midpoints, 0, used)
    return Layout(midpoints, used, used + lanes)


def grid_size(equations: Equations) -> int:
    """A fast length of at least 3M + 1, which rules out aliasing; on a comb, a multiple of n."""
    least = 3 * equations.modes + 1
    if equations.comb:
        n = comb.teeth(equations.model)
        return n * 2 ** max(0, math.ceil(math.log2(least / n)))
    return min(odd * 2 ** max(2, math.ceil(math.log2(least / odd))) for odd in (1, 3, 5, 25))


def _teeth(equations: Equations) -> np.ndarray:
    """1 at each k in 1 ... M where the background has a tooth."""
    k = np.arange(equations.modes + 1)
    return (k > 0) * (k % comb.teeth(equations.model) == 0) * 1.0 if equations.comb else 0.0 * k


def _drag(equations: Equations) -> float:
    """How much slower than uniform flow the truncated comb moves."""
    kernel = linear.coefficients(equations.model, range(equations.modes + 1))
    return float(2 * _teeth(equations) @ kernel.real) / equations.model.lanes


def frame_speed(equations: Equations) -> float:
    model = equations.model
    return 1 - model.beta / (2 * math.pi * model.lanes) - _drag(equations)


def generator(equations: Equations) -> np.ndarray:
    """Λ, as (lane mode, k)."""
    model, k = equations.model, np.arange(equations.modes + 1)
    transport = 1j * k * (linear.coefficients(model, k) / model.lanes - _drag(equations))
    return transport - linear.lane_basis.rates(model)[:, None]


def factors(equations: Equations) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """What multiplies δφ_k to give each factor, and their product's transform to give N."""
    model, k = equations.model, np.arange(equations.modes + 1)
    slowing = 2 * np.pi * linear.coefficients(model, k)
    if layout(equations).second or equations.linear:
        return np.ones(k.size), slowing, 1j * k
    # The exponential's w = K⋆φ/β obeys w − αw' = φ, so φw = w² − α(w²)'/2: one factor is enough.
    first = 1 / (1 - 1j * k * model.alpha)
    return first, first, 1j * k * model.beta * (1 - 0.5j * k * model.alpha)


def _phi(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """φ₁ = (e^z − 1)/z and φ₂ = (φ₁ − 1)/z, by their series where those would cancel."""
    small = np.abs(z) < 0.05
    safe = np.where(small, 1, z)
    series = sum(np.where(small, z, 0) ** j / math.factorial(j + 2) for j in range(9))
    first = np.where(small, 1 + z * series, np.expm1(safe) / safe)
    return first, np.where(small, series, (first - 1) / safe)


def table(equations: Equations, points: int, dt: float) -> np.ndarray:
    """The coefficients of `loops.advance`. The state is kept scaled as the first factor."""
    model, z = equations.model, generator(equations) * dt
    first, second, derivative = factors(equations)
    term = first * derivative / points  # FFTW does not normalise
    phi1, phi2 = _phi(z)
    # The noise gets the variance that the linear part leaves it, which is exact at any step.
    survival = np.sqrt(_phi(2 * z.real)[0]) * np.exp(0.5j * z.imag)
    strength = math.sqrt(model.rate * dt / (2 * math.pi * model.vehicles * points))
    if equations.linear:
        survival = survival * np.sqrt(linear.lane_basis.rates(Model(lanes=model.lanes)))[:, None]

    result = np.empty((8, *z.shape), complex)
    result[loops.DECAY] = np.exp(z)
    result[loops.PREDICT] = dt * (phi1 + np.exp(z) * phi2) * term
    result[loops.CORRECT] = dt * phi2 * term
    result[loops.FILTER] = strength * survival * first
    result[loops.HALF_DECAY] = np.exp(z / 2) / first
    result[loops.HALF_PREDICT] = dt / 2 * _phi(z / 2)[0] * term / first
    result[loops.SECOND] = second / first
    result[loops.UNSCALE] = 1 / first
    return result


def mixing(lanes: int) -> np.ndarray:
    """The four matrices of `loops.many_lanes`."""
    vectors = linear.lane_basis.modes(Model(lanes=lanes))[1]
    result = np.zeros((4, lanes, lanes))
    result[0], result[1] = vectors, vectors.T
    result[2, :-1] = vectors[:-1] + vectors[1:]
    result[3, :, :-1] = (vectors[:-1] - vectors[1:]).T
    return result


def background(equations: Equations, points: int) -> np.ndarray:
    """The three profiles of `loops.linearised`; the first two leave out k = 0, which Λ has."""
    model = equations.model
    density = _teeth(equations) / (2 * np.pi * model.lanes)
    slowing = density * factors(equations)[1]
    variance = np.full(points, 1 / (np.pi * model.lanes))
    if equations.comb:  # lane changes happen only where the vehicles are
        spacing = points // comb.teeth(model)
        variance *= spacing * (np.arange(points) % spacing == 0)
    profiles = np.fft.irfft([density, slowing], points, norm="forward")
    return np.vstack([profiles, np.sqrt(variance)])
