"""Exact Fourier sums over the vehicles."""

from __future__ import annotations

import math

import numpy as np

from ...ensemble.jit import inlined, vectorised
from ...model import Model
from ...model import road as roads
from .. import elementary
from ..snapshots import Snapshots

BLOCK = 256  # vehicles whose phases stay in the first-level cache


def cost(modes: int) -> float:
    """Nanoseconds a vehicle for one look, roughly."""
    return 3 + 0.25 * modes


@vectorised
def sum_waves(
    x: np.ndarray, weights: np.ndarray, plain: np.ndarray, weighted: np.ndarray, work: np.ndarray
) -> None:
    """plain[k] = Σ e^{ik(π − x)}, and the same with the weights, unless there are none.

    The sign (−1)^k that π brings cancels in every product of two such sums.
    """
    cos, sin, real, imag = work[0], work[1], work[2], work[3]
    for k in range(plain.size):
        plain[k] = weighted[k] = 0
    plain[0], total = x.size, 0.0
    for i in range(weights.size):
        total += weights[i]
    weighted[0] = total
    for first in range(0, x.size if plain.size > 1 else 0, BLOCK):
        part, each = x[first : first + BLOCK], weights[first : first + BLOCK]
        for i in range(part.size):
            cos[i], sin[i] = elementary.unit(part[i])
            real[i], imag[i] = 1.0, 0.0
        for k in range(1, plain.size):
            a = b = 0.0
            for i in range(part.size):
                real[i], imag[i] = (
                    real[i] * cos[i] - imag[i] * sin[i],
                    real[i] * sin[i] + imag[i] * cos[i],
                )
                a += real[i]
                b += imag[i]
            plain[k] += complex(a, b)
            a = b = 0.0
            for i in range(each.size):
                a += each[i] * real[i]
                b += each[i] * imag[i]
            weighted[k] += complex(a, b)


@inlined
def of_states(
    shots: Snapshots,
    row: int,
    lagged: bool,
    plain: np.ndarray,
    weighted: np.ndarray,
    work: np.ndarray,
) -> None:
    """`sum_waves` for each state, weighted by V* − v if `lagged`."""
    for state in range(len(plain)):
        start, stop = shots.bounds[row, state], shots.bounds[row, state + 1]
        lag = shots.lag[row, start : stop if lagged else start]
        sum_waves(shots.x[row, start:stop], lag, plain[state], weighted[state], work)


@inlined
def of_lanes(states: np.ndarray, weights: np.ndarray, lanes: np.ndarray) -> None:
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
    for k in range(out.size):
        out[k] += first[k] * second[k].conjugate()


def background(model: Model) -> np.ndarray:
    """How many vehicles each state holds in uniform flow."""
    return model.vehicles * roads.uniform_flow(model).shares


def scale(model: Model) -> float:
    """What takes a product of two sums to one of two ξ."""
    return 1 / (4 * math.pi**2 * model.vehicles)


def offsets(model: Model, shares: np.ndarray) -> np.ndarray:
    """The mean of each lane's sum at k = 0. Only an informed road's is not known to be 0."""
    road = roads.of(model)
    return (model.vehicles * shares - background(model) @ road.weights) * road.informed
