"""exp, log, cos and sin for compiled loops, on the ranges that they need.

The library's own are calls that the compiler cannot vectorise. These are polynomials, which it can.
`test_elementary.py` holds each to the accuracy that it states.
"""

from __future__ import annotations

import math

import numpy as np

from .jit import inlined

_LARGEST_EXPONENT = 40.0  # exp(−40) is lost in the rounding of 1
_ROOT_HALF = 0x3FE6A09E667F3BCD  # the bits of √½
_MANTISSA_BITS = 52


@inlined
def exp(x: float) -> float:
    """To 1e-12 of itself, and held constant beyond ±40. It is exp(x/1024), squared ten times."""
    t = min(max(x, -_LARGEST_EXPONENT), _LARGEST_EXPONENT) * (1 / 1024)
    y = 1 / 24 + t * (1 / 120 + t * (1 / 720 + t * (1 / 5040)))
    y = 1 + t * (1 + t * (1 / 2 + t * (1 / 6 + t * y)))
    for _ in range(10):
        y *= y
    return y


@inlined
def log(x: float) -> float:
    """To 1e-13, for x > 0. With x = 2ᵉ m and m near 1, log m = 2 atanh((m − 1)/(m + 1))."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _ROOT_HALF) >> _MANTISSA_BITS
    mantissa = np.int64(bits - (exponent << _MANTISSA_BITS)).view(np.float64)
    s = (mantissa - 1) / (mantissa + 1)
    q = s * s
    rest = 1 / 9 + q * (1 / 11 + q * (1 / 13 + q * (1 / 15 + q * (1 / 17))))
    return exponent * math.log(2) + 2 * s * (1 + q * (1 / 3 + q * (1 / 5 + q * (1 / 7 + q * rest))))


@inlined
def cos_and_sin(angle: float) -> tuple[float, float]:
    """To 1e-12, for an angle from −π to π. They are those of angle/8, doubled three times."""
    t = angle * (1 / 8)
    q = -t * t
    cos = 1 + q * (1 / 2 + q * (1 / 24 + q * (1 / 720 + q * (1 / 40320 + q * (1 / 3628800)))))
    sin = t + t * q * (
        1 / 6 + q * (1 / 120 + q * (1 / 5040 + q * (1 / 362880 + q * (1 / 39916800))))
    )
    for _ in range(3):
        cos, sin = cos * cos - sin * sin, 2 * cos * sin
    return cos, sin


@inlined
def willingness(z: float) -> float:
    """The road's g(z) = 2/(1 + exp(−z)), the factor on the rate of an informed move."""
    return 2 / (1 + exp(-z))


@inlined
def inverse_willingness(g: float) -> float:
    """The z at which the willingness is g, for g from 0 up to 2."""
    return math.log((g + 1e-300) / (2 - g))
