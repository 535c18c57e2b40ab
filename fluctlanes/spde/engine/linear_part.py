"""The linear equations about the background, du = Λ u dt + noise, and their exact solution.

The noise here is that of uniform flow, with covariance B in a unit of time at every k. In a time t,

    u  →  e^{Λt} u + a Gaussian of covariance Q(t) = ∫₀ᵗ e^{Λs} B e^{Λᴴs} ds.

The coordinates u give the states' densities as d = basis · u. Matrices are block diagonal, and held
as (k, block, row, column). On the paper's road u holds the lane modes, and each is a block of its
own, which is the fast path. On any other road u is d, and there is one block.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ... import linear
from ...linear import lyapunov
from ...model import road as roads
from ..equations import Equations
from . import pairs
from .pairs import ModeMatrix

_ROUNDING = 1e-13  # a variance below this share of the largest is rounding error


class LinearPart(NamedTuple):
    in_lane_modes: bool
    basis: np.ndarray  # (state, coordinate), orthonormal
    drift: np.ndarray  # Λ, as (k, block, row, column)
    noise: np.ndarray  # B, as (block, row, column)
    conserved: np.ndarray  # (sum, state): 1 for the occupied states of each conserved sum

    @property
    def states(self) -> int:
        return len(self.basis)

    @property
    def modes(self) -> int:
        return len(self.drift) - 1

    def propagators(self, times: np.ndarray, count: int) -> list[np.ndarray]:
        """The first `count` of e^{Λt}, t φ₁(Λt) and t² φ₂(Λt), each as (time, k, block, ...).

        Here φ₁(z) = (e^z − 1)/z and φ₂(z) = (e^z − 1 − z)/z². They are the responses of u to its
        start, to a constant drive, and to one that grows like t. All come from the exponential of
        one larger matrix, which has Λ in its corner and identities above its diagonal.
        """
        size = self.drift.shape[-1]
        larger = np.zeros((*self.drift.shape[:2], count * size, count * size), complex)
        larger[...] = np.eye(count * size, k=size)
        larger[..., :size, :size] = self.drift
        return np.split(lyapunov.propagator(larger, times)[..., :size, :], count, -1)

    def covariance(self, times: np.ndarray) -> np.ndarray:
        """Q, as (time, k, block, row, column)."""
        return lyapunov.in_time(self.drift, self.noise, times)[0]

    def root(self, covariance: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """The matrices that turn independent deviates into noise of this covariance.

        Its rounding errors are those of the covariance `scale`, from which it may be a difference.
        """
        values, vectors = np.linalg.eigh(np.nan_to_num(covariance))
        is_real = values > _ROUNDING * np.abs(scale).max((-2, -1))[..., None]
        deviations = np.sqrt(np.where(is_real, values, 0))
        root = vectors * deviations[..., None, :] @ lyapunov.adjoint(vectors)
        if self.in_lane_modes:
            return root
        # Not even rounding errors may fill an empty state, or change a class's number of vehicles.
        root[..., ~self.conserved.any(0), :] = 0
        members = self.conserved.sum(1, keepdims=True)
        root[0] = root[0].real - self.conserved.T @ (self.conserved / members) @ root[0].real
        return root

    def in_states(self, blocks: np.ndarray) -> np.ndarray:
        """Matrices (..., block, row, column) that act on u, as (..., a, b) that act on d."""
        if self.in_lane_modes:
            return self.basis * blocks[..., None, :, 0, 0] @ self.basis.T
        return blocks[..., 0, :, :]

    def to_states(self, blocks: np.ndarray | None = None) -> ModeMatrix:
        """The matrix that takes u to d; or that takes x to d, if u = blocks · x."""
        if blocks is None:
            return pairs.matrix(np.tile(self.basis, (self.modes + 1, 1, 1, 1)))
        if self.in_lane_modes:
            blocks = blocks[:, None, None, :, 0, 0] * self.basis
        return pairs.matrix(blocks)


def of(equations: Equations, general: bool = False) -> LinearPart:
    """`general` passes over the fast path of the paper's road, so that it can be checked."""
    model, road = equations.model, roads.of(equations.model)
    noise = np.zeros((road.states, road.states))
    if equations.noisy:
        noise = 4 * np.pi**2 / model.vehicles * linear.noise(model)
    conserved = road.conserved[road.conserved_shares > 0] * road.occupied
    if general or not road.plain:
        return LinearPart(
            in_lane_modes=False,
            basis=np.eye(road.states),
            drift=equations.drift()[:, None],
            noise=noise[None],
            conserved=conserved,
        )

    k = np.arange(equations.modes + 1)
    _, basis = linear.lane_basis.modes(model)
    growth, speed = linear.waves(model, k)
    rates = growth - 1j * k * (speed - equations.frame_speed())  # (lane mode, k)
    variances = np.diag(basis.T @ noise @ basis).copy()
    variances[0] = 0.0  # lane changes leave the total density alone
    return LinearPart(
        in_lane_modes=True,
        basis=basis,
        drift=rates.T[..., None, None],
        noise=variances[:, None, None],
        conserved=conserved,
    )


def driven_columns(root: np.ndarray) -> np.ndarray:
    """The columns of a `LinearPart.root` that are not all 0, and so need deviates."""
    return np.flatnonzero(root.any((0, 2)).T)
