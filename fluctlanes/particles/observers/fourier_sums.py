"""Exact Fourier sums over the vehicles, for the observers that measure modes.

For the vehicles of one state or lane, and k = 0 ... M,

    Z_k = Σ_j exp(ik(π − x_j)),        ξ_k = (−1)ᵏ (Z_k − its mean in uniform flow) / (2π√N).

The π keeps the angle within the range of `elementary.cos_and_sin`. Its sign cancels in the product
of a mode with the conjugate of another at the same k. It amounts to turning the ring by π.
"""

from __future__ import annotations

import math

import numpy as np

from ...ensemble import elementary
from ...ensemble.jit import inlined, inlined_vectorised, vectorised
from ...model import Model
from ...model import road as roads
from ..engine.snapshots import Snapshots

_CHUNK = 256  # vehicles whose phases stay in the first-level cache while k runs


def cost(modes: int) -> float:
    """Nanoseconds a vehicle, roughly: for its cos and sin, and then for each mode."""
    return 3 + 0.25 * modes


def workspace() -> np.ndarray:
    return np.zeros((4, _CHUNK))


def uniform_counts(model: Model) -> np.ndarray:
    """Z_0 of each state in uniform flow: how many vehicles it holds."""
    return model.vehicles * roads.uniform_flow(model).shares


def scale(model: Model) -> float:
    """What takes a product of two sums to one of two ξ."""
    return 1 / (4 * math.pi**2 * model.vehicles)


def excess_counts(model: Model, lane_share: np.ndarray) -> np.ndarray:
    """Each lane's mean count less that of uniform flow. It is known to be 0 unless informed."""
    road = roads.of(model)
    if not road.informed:
        return np.zeros(model.lanes)
    return model.vehicles * lane_share - uniform_counts(model) @ road.weights


@inlined_vectorised
def _turn_and_sum(
    cos: np.ndarray, sin: np.ndarray, real: np.ndarray, imag: np.ndarray, count: int
) -> complex:
    """Take each vehicle's phase from that at k − 1 to that at k, by one more turn, and add them."""
    sum_real = sum_imag = 0.0
    for i in range(count):
        real[i], imag[i] = real[i] * cos[i] - imag[i] * sin[i], real[i] * sin[i] + imag[i] * cos[i]
        sum_real += real[i]
        sum_imag += imag[i]
    return complex(sum_real, sum_imag)


@vectorised
def from_mode(x: np.ndarray, first_mode: int, sums: np.ndarray, work: np.ndarray) -> None:
    """Set `sums` to Z_k for consecutive k, from `first_mode` on."""
    cos, sin, real, imag = work[0], work[1], work[2], work[3]
    for k in range(sums.size):
        sums[k] = 0
    for first in range(0, x.size, _CHUNK):
        chunk = x[first : first + _CHUNK]
        for i in range(chunk.size):
            cos[i], sin[i] = elementary.cos_and_sin(math.pi - chunk[i])
            turns = (first_mode - 1) * (0.5 - chunk[i] / (2 * math.pi))  # at the mode before
            real[i], imag[i] = elementary.cos_and_sin(2 * math.pi * (turns - np.rint(turns)))
        for k in range(sums.size):
            sums[k] += _turn_and_sum(cos, sin, real, imag, chunk.size)


@vectorised
def of_vehicles(
    x: np.ndarray, weights: np.ndarray, sums: np.ndarray, weighted: np.ndarray, work: np.ndarray
) -> None:
    """Set `sums` to Z_k, and `weighted` to the same with these weights, which may be empty."""
    cos, sin, real, imag = work[0], work[1], work[2], work[3]
    for k in range(sums.size):
        sums[k] = weighted[k] = 0
    total_weight = 0.0
    for i in range(weights.size):
        total_weight += weights[i]
    sums[0], weighted[0] = x.size, total_weight
    if sums.size == 1:
        return

    for first in range(0, x.size, _CHUNK):
        chunk, chunk_weights = x[first : first + _CHUNK], weights[first : first + _CHUNK]
        for i in range(chunk.size):
            cos[i], sin[i] = elementary.cos_and_sin(math.pi - chunk[i])
            real[i], imag[i] = 1.0, 0.0
        for k in range(1, sums.size):
            sums[k] += _turn_and_sum(cos, sin, real, imag, chunk.size)
            sum_real = sum_imag = 0.0
            for i in range(chunk_weights.size):
                sum_real += chunk_weights[i] * real[i]
                sum_imag += chunk_weights[i] * imag[i]
            weighted[k] += complex(sum_real, sum_imag)


@inlined
def of_states(
    snapshots: Snapshots,
    row: int,
    with_deficits: bool,
    sums: np.ndarray,
    weighted: np.ndarray,
    work: np.ndarray,
) -> None:
    """`of_vehicles` for each state, as (state, k). If asked, the weights are the deficits."""
    for state in range(len(sums)):
        start, stop = snapshots.first[row, state], snapshots.first[row, state + 1]
        weights = snapshots.deficit[row, start : stop if with_deficits else start]
        of_vehicles(snapshots.x[row, start:stop], weights, sums[state], weighted[state], work)


@inlined
def to_lanes(states: np.ndarray, weights: np.ndarray, lanes: np.ndarray) -> None:
    """From (state, k) to (lane, k), by the road's `weights`."""
    for lane in range(len(lanes)):
        out = lanes[lane]
        for k in range(out.size):
            out[k] = 0
        for state in range(len(states)):
            if weights[state, lane]:
                for k in range(out.size):
                    out[k] += weights[state, lane] * states[state, k]


@inlined
def add_products(first: np.ndarray, second: np.ndarray, out: np.ndarray) -> None:
    """out += first × conj(second)"""
    for k in range(out.size):
        out[k] += first[k] * second[k].conjugate()
