"""The time integrals of d and d dᴴ, from which the velocities and spectra follow.

The control variate also needs their rates of change. Those are linear in these same integrals, and
in those of N, N dᴴ + d Nᴴ, and the channels' variances.

A Hermitian matrix is *packed* as one real matrix: its real part, which is symmetric, plus its
imaginary part, which is antisymmetric. That halves the work and the memory.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...ensemble.jit import compiled, internal
from ...model import road as roads
from ..engine import channels
from ..engine.snapshots import Snapshots
from ..plan import Plan
from . import base
from .base import Samples


class MomentSums(NamedTuple):
    """All are (replica, block, ...)."""

    time: np.ndarray
    clipped: np.ndarray
    mean: np.ndarray  # (state,): d at k = 0
    covariance: np.ndarray  # (state, state, k): d dᴴ, packed
    variance: np.ndarray  # (channel,)
    # These two have no states without the control variate.
    nonlinear_mean: np.ndarray  # (state,): N at k = 0
    nonlinear_covariance: np.ndarray  # (state, state, k): N dᴴ + d Nᴴ, packed


class Moments(base.Observer):
    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        states, size = roads.of(plan.model).states, plan.solved.modes + 1
        self.needs_nonlinear = plan.control
        controlled = states if plan.control else 0
        self.sums = MomentSums(
            time=np.zeros(plan.blocks),
            clipped=np.zeros(plan.blocks),
            mean=np.zeros((*plan.blocks, states)),
            covariance=np.zeros((*plan.blocks, states, states, size)),
            variance=np.zeros((*plan.blocks, channels.of(plan.model).move.size)),
            nonlinear_mean=np.zeros((*plan.blocks, controlled)),
            nonlinear_covariance=np.zeros((*plan.blocks, controlled, controlled, size)),
        )

    def observe(self, samples: Samples) -> None:
        weights = base.time_weights(self.plan, samples.steps)
        own = MomentSums(*(array[samples.replicas] for array in self.sums))
        _add(samples.snapshots, weights, self.plan.block_of(samples.steps), own)


def packed(matrices: np.ndarray) -> np.ndarray:
    """Hermitian matrices (..., k, a, b), packed as (..., a, b, k)."""
    return np.moveaxis(matrices.real + matrices.imag, -3, -1)


def unpacked(matrices: np.ndarray) -> np.ndarray:
    """Packed matrices (..., a, b, k), as complex ones of the same shape."""
    transposed = matrices.swapaxes(-2, -3)
    return 0.5 * (matrices + transposed) + 0.5j * (matrices - transposed)


@internal
def _add_product(weight: float, x: np.ndarray, y: np.ndarray, out: np.ndarray) -> None:
    """Add weight × (the real plus the imaginary part of x conj(y)), for each k."""
    for k in range(out.size):
        a, b = x[k], y[k]
        out[k] += weight * (a.real * (b.real - b.imag) + a.imag * (b.real + b.imag))


@compiled
def _add(snapshots: Snapshots, weights: np.ndarray, blocks: np.ndarray, sums: MomentSums) -> None:
    replicas, looks, states, _ = snapshots.d.shape
    controlled = sums.nonlinear_mean.shape[2]
    for r in range(replicas):
        for look in range(looks):
            weight, block = weights[look], blocks[look]
            if weight == 0:
                continue
            d, nonlinear = snapshots.d[r, look], snapshots.nonlinear[r, look]
            sums.time[r, block] += weight
            sums.clipped[r, block] += weight * snapshots.clipped[r, look]
            for channel in range(snapshots.variance.shape[2]):
                sums.variance[r, block, channel] += weight * snapshots.variance[r, look, channel]

            for a in range(states):
                sums.mean[r, block, a] += weight * d[a, 0].real
                for b in range(states):
                    _add_product(weight, d[a], d[b], sums.covariance[r, block, a, b])

            for a in range(controlled):
                sums.nonlinear_mean[r, block, a] += weight * nonlinear[a, 0].real
                for b in range(controlled):
                    out = sums.nonlinear_covariance[r, block, a, b]
                    _add_product(weight, nonlinear[a], d[b], out)
                    _add_product(weight, d[a], nonlinear[b], out)
