"""The kernel on the ring: its Fourier coefficients, and what it does to an equispaced lane.

A vehicle at the gap d ahead takes K(−d)/N = c f(d/α) off its follower's speed, on every lap. The
shape f has unit area, and c = β/(Nα). Coefficients are K_k = (1/2π) ∫ K(x) exp(−ikx) dx.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from ..model import Model
from ..model.kernels import shape_of


def coefficients(model: Model, k: ArrayLike) -> np.ndarray:
    """The Fourier coefficients K_k of the periodised kernel."""
    return model.beta / (2 * np.pi) * shape_of(model.kernel).transform(np.multiply(k, model.alpha))


def damping(model: Model, k: ArrayLike) -> np.ndarray:
    """k Im K_k / L: the rate at which driving alone flattens a wave on equally filled lanes."""
    return np.multiply(k, coefficients(model, k).imag) / model.lanes


def fastest_damping(model: Model) -> float:
    """The scale of `damping` at short waves; exactly its limit for the exponential."""
    return model.beta * peak(model) / (2 * math.pi * model.alpha * model.lanes)


def peak(model: Model) -> float:
    """The shape's greatest value; its inverse is the shape's width."""
    return shape_of(model.kernel).peak


def contact(model: Model) -> float:
    """c = β/(Nα): a vehicle at gap d slows its follower by c f(d/α)."""
    return model.beta / (model.vehicles * model.alpha)


def comb_slowing(model: Model, count: float) -> float:
    """1 − v(n): how much slower than free an equispaced lane of n vehicles moves."""
    return contact(model) * shape_of(model.kernel).comb(2 * math.pi / (count * model.alpha))


def equispaced_velocity(model: Model) -> float:
    return 1 - comb_slowing(model, model.vehicles / model.lanes)


def self_speed(model: Model) -> float:
    """K(0⁻)/2N: a smooth density slows itself by this much, but a vehicle does not."""
    return contact(model) * shape_of(model.kernel).at_zero / 2


def coefficient_sum(model: Model) -> float:
    """Σ K_k / N over all k: the middle of the periodised kernel's step at 0."""
    return self_speed(model) + comb_slowing(model, 1)


def far_coefficient(model: Model) -> float:
    """The limit of k Im K_k, which the kernel's step at 0 sets."""
    return model.beta * shape_of(model.kernel).at_zero / (2 * math.pi * model.alpha)
