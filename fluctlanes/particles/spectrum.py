"""Samples the lanes' Fourier spectra from positions."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..ensemble.jit import inlined, vectorised

_BLOCK = 256  # vehicles whose phases stay in the first-level cache
_GOLDEN = (math.sqrt(5) - 1) / 2


class Sampler(NamedTuple):
    start: float
    interval: float
    taken: np.ndarray  # (1,)
    sums: np.ndarray  # (lane, k): |ξ_k|², added up since the driver last emptied it
    work: np.ndarray
    amplitudes: np.ndarray


def prepare(lanes: int, modes: int, start: float, interval: float) -> Sampler:
    sums, amplitudes = np.zeros((lanes, modes + 1)), np.zeros((2, modes + 1))
    return Sampler(start, interval, np.zeros(1, np.int64), sums, np.zeros((4, _BLOCK)), amplitudes)


def cost(modes: int) -> float:
    """Nanoseconds a vehicle for one sample, roughly."""
    return 16 + 0.35 * modes


@inlined
def next_time(sampler: Sampler) -> float:
    """One sample in each interval, at a phase that never locks to the steps.

    Short waves relax noticeably within a step, so any fixed phase would bias them.
    """
    index = sampler.taken[0]
    return sampler.start + (index + (0.5 + index * _GOLDEN) % 1.0) * sampler.interval


@inlined
def _unit(x: float) -> tuple[float, float]:
    """cos and sin of x − π, for x in [0, 2π]. Unlike the library's, these vectorise."""
    t = (x - math.pi) * (1 / 8)
    q = -t * t
    cos = 1 + q * (1 / 2 + q * (1 / 24 + q * (1 / 720 + q * (1 / 40320 + q * (1 / 3628800)))))
    sin = t + t * q * (
        1 / 6 + q * (1 / 120 + q * (1 / 5040 + q * (1 / 362880 + q * (1 / 39916800))))
    )
    for _ in range(3):
        cos, sin = cos * cos - sin * sin, 2 * cos * sin
    return cos, sin


@vectorised
def add_lane(sampler: Sampler, lane: int, x: np.ndarray, vehicles: int) -> None:
    """Add one lane's |ξ_k|². Shifting or reflecting all of x leaves that unchanged."""
    lanes, size = sampler.sums.shape
    real, imag = sampler.amplitudes[0], sampler.amplitudes[1]
    for k in range(size):
        real[k] = imag[k] = 0.0
    real[0] = x.size - vehicles / lanes
    work = sampler.work
    cos, sin, power_real, power_imag = work[0], work[1], work[2], work[3]
    for first in range(0, x.size if size > 1 else 0, _BLOCK):
        part = x[first : first + _BLOCK]
        for i in range(part.size):
            cos[i], sin[i] = _unit(part[i])
            power_real[i], power_imag[i] = 1.0, 0.0
        for k in range(1, size):
            total_real = total_imag = 0.0
            for i in range(part.size):
                a = power_real[i] * cos[i] - power_imag[i] * sin[i]
                b = power_real[i] * sin[i] + power_imag[i] * cos[i]
                power_real[i], power_imag[i] = a, b
                total_real += a
                total_imag += b
            real[k] += total_real
            imag[k] += total_imag
    for k in range(size):
        sampler.sums[lane, k] += (real[k] ** 2 + imag[k] ** 2) / (4 * math.pi**2 * vehicles)
