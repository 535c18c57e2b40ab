"""The matrices of one step of `heun`, which states the scheme. They are made once for a run.

Until `pairs.matrix` lists their entries, they are (k, block, row, column), as in `linear_part`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...linear.lyapunov import adjoint
from . import linear_part, pairs
from .grid_part import GridPart
from .linear_part import LinearPart
from .pairs import ModeMatrix
from .pointwise import Excess

# How much more of the last step's noise the middle gets, to keep the skewness; `heun` derives it.
_STAND_IN = 0.5


class Coefficients(NamedTuple):
    """Those that act on the products P include the `from_products` that makes N of them."""

    decay: ModeMatrix  # on u: e^{Λh}
    predictor: ModeMatrix  # on P: h φ₁(Λh)
    corrector: ModeMatrix  # on P: h φ₂(Λh)
    grid_noise: ModeMatrix  # on the grid's noise W
    mode_noise: ModeMatrix  # on the modes' own deviates ξ
    mode_deviates: int  # the rows of ξ


class HalfStep(NamedTuple):
    """These give the noise fields half a step later."""

    decay: ModeMatrix  # on u: e^{Λh/2}
    predictor: ModeMatrix  # on P: (h/2) φ₁(Λh/2)
    stand_in: ModeMatrix  # on the last step's noise: e^{Λh/2}/2


def of(linear: LinearPart, grid: GridPart, h: float) -> tuple[Coefficients, HalfStep, Excess]:
    times = np.array([h, h / 2])
    (decay, half_decay), (h_phi1, half_h_phi1), (h2_phi2, _) = linear.propagators(times, 3)
    covariance, half_covariance = linear.covariance(times)
    grid_noise, mode_noise = _noise(linear, grid, h, h_phi1, covariance)
    driven = linear_part.driven_columns(mode_noise)

    whole_step = Coefficients(
        decay=pairs.matrix(decay),
        predictor=pairs.matrix(h_phi1 @ grid.from_products),
        corrector=pairs.matrix(h2_phi2 / h @ grid.from_products),
        grid_noise=pairs.matrix(grid_noise, columns=grid.noise_rows),
        mode_noise=pairs.matrix(mode_noise, columns=driven),
        mode_deviates=driven.size,
    )
    to_fields, fields = grid.to_noise_fields, grid.noise_fields
    gets_noise = covariance.any((0, 2))[:, None]  # the total density of the paper's road gets none
    half_step = HalfStep(
        decay=pairs.matrix(to_fields @ half_decay, rows=fields),
        predictor=pairs.matrix(to_fields @ half_h_phi1 @ grid.from_products, rows=fields),
        stand_in=pairs.matrix(np.where(gets_noise, _STAND_IN * to_fields @ half_decay, 0), fields),
    )
    # The expected middle has the last step's noise 1 + _STAND_IN times, where the true one has it
    # once. It lacks the noise of the first half of this step.
    surplus = ((1 + _STAND_IN) ** 2 - 1) * half_decay @ covariance @ adjoint(half_decay)
    return whole_step, half_step, grid.excess(surplus - half_covariance)


def _noise(
    linear: LinearPart, grid: GridPart, h: float, h_phi1: np.ndarray, covariance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """What multiplies the grid's noise W, and what multiplies the modes' own deviates ξ.

    In uniform flow the two together give exactly the linear equations' covariance Q(h).
    """
    if linear.in_lane_modes:
        # Each mode is by itself, so scaling W is enough. It turns as noise from mid-step would.
        gain = np.sqrt(covariance.real / np.where(linear.noise > 0, linear.noise, 1))
        turn = np.exp(0.5j * h * linear.drift.imag)
        return gain * turn * grid.from_noise, np.zeros_like(covariance)

    # W√h is the channels' total over the step, and acts like a constant drive of W/√h. The rest
    # of Q is independent of it: when within the step the noise came, and moves with no channel.
    response = h_phi1 / np.sqrt(h)
    from_grid = response @ grid.uniform_root
    rest = covariance - from_grid @ adjoint(from_grid)
    return response @ grid.from_noise, linear.root(rest, scale=covariance)
