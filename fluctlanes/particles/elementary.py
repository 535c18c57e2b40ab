"""exp, log, cos and sin on the ranges that the loops need. Unlike the library's, they vectorise."""

from __future__ import annotations

import math

import numpy as np

from ..ensemble.jit import inlined

_ROOT_HALF = 0x3FE6A09E667F3BCD  # the bits of √½


@inlined
def decay(x: float) -> float:
    """exp(−x) to 1e-13, for x from 0 to 40. Beyond, it stays at exp(−40), as good as 0."""
    t = min(x, 40.0) * (-1 / 1024)
    y = 1 / 24 + t * (1 / 120 + t * (1 / 720 + t * (1 / 5040)))
    y = 1 + t * (1 + t * (1 / 2 + t * (1 / 6 + t * y)))
    for _ in range(10):
        y *= y
    return y


@inlined
def log(x: float) -> float:
    """For a positive, normal number."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _ROOT_HALF) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    s = (mantissa - 1) / (mantissa + 1)
    q = s * s
    rest = 1 / 9 + q * (1 / 11 + q * (1 / 13 + q * (1 / 15 + q * (1 / 17))))
    return exponent * math.log(2) + 2 * s * (1 + q * (1 / 3 + q * (1 / 5 + q * (1 / 7 + q * rest))))


@inlined
def unit(x: float) -> tuple[float, float]:
    """cos and sin of π − x, for x in [0, 2π]."""
    t = (math.pi - x) * (1 / 8)
    q = -t * t
    cos = 1 + q * (1 / 2 + q * (1 / 24 + q * (1 / 720 + q * (1 / 40320 + q * (1 / 3628800)))))
    sin = t + t * q * (
        1 / 6 + q * (1 / 120 + q * (1 / 5040 + q * (1 / 362880 + q * (1 / 39916800))))
    )
    for _ in range(3):
        cos, sin = cos * cos - sin * sin, 2 * cos * sin
    return cos, sin
