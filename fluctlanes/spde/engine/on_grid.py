"""A step's two trips to the grid and back: one for the products P, and one for the noise W.

`grid_part` has their equations, and `pairs` describes mode rows and grid rows.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numba
import numpy as np

from ...ensemble.jit import internal
from . import fourier, pairs, pointwise
from .deviates import three_point
from .fourier import Transform
from .grid_part import GridPart
from .pairs import ModeMatrix
from .pointwise import Terms

#: For a few calls that are only gathered under a name. Numba pastes them into their caller, where
#: it would otherwise compile all that they call once more.
pasted = numba.njit(inline="always")


class DriftGrid(NamedTuple):
    """What one thread needs to find the products."""

    to_factors: ModeMatrix
    factors: np.ndarray  # mode rows
    there: Transform
    back: Transform


class NoiseGrid(NamedTuple):
    """What one thread needs to find the grid's noise."""

    to_fields: ModeMatrix
    fields: np.ndarray  # mode rows
    there: Transform
    variances: np.ndarray  # a grid row for each channel
    of_channels: np.ndarray  # the same: their noise; it is `back.grid` if there is no mixing
    mixing: np.ndarray
    back: Transform
    noise: np.ndarray  # mode rows: W


def for_drift(grid: GridPart, modes: int) -> DriftGrid:
    return DriftGrid(
        to_factors=pairs.matrix(grid.to_factors),
        factors=pairs.zeros(grid.factors, modes=modes),
        there=fourier.transform(grid.factors, modes, grid.points, fourier.TO_GRID),
        back=fourier.transform(grid.products, modes, grid.points, fourier.TO_MODES),
    )


def for_noise(grid: GridPart, modes: int) -> NoiseGrid:
    fields, rows, channels = grid.noise_fields.size, grid.noise_rows.size, grid.channels
    back = fourier.transform(rows, modes, grid.points, fourier.TO_MODES)
    return NoiseGrid(
        to_fields=pairs.matrix(grid.to_noise_fields, rows=grid.noise_fields),
        fields=pairs.zeros(fields, modes=modes),
        there=fourier.transform(fields, modes, grid.points, fourier.TO_GRID),
        variances=fourier.rows(channels, grid.points),
        of_channels=fourier.rows(channels, grid.points) if len(grid.mixing) else back.grid,
        mixing=grid.mixing,
        back=back,
        noise=pairs.zeros(rows, modes=modes),
    )


@pasted
def find_products(terms: Terms, grid: DriftGrid, u: np.ndarray, out: np.ndarray) -> None:
    """P(u), as mode rows."""
    factors, there, back = grid.factors, grid.there, grid.back
    pairs.clear(factors)
    pairs.add_product(grid.to_factors, u, factors)
    fourier.to_grid(factors, there)
    pointwise.products(terms, there.grid, back.grid)
    fourier.to_modes(back, out)


@pasted
def find_variances(
    terms: Terms, grid: NoiseGrid, fields: np.ndarray, at_middle: bool | np.bool_
) -> None:
    """Fill `grid.variances`, from the noise fields' mode rows."""
    there, variances = grid.there, grid.variances
    if len(variances):
        fourier.to_grid(fields, there)
        pointwise.variances(terms, there.grid, at_middle, variances)


@pasted
def find_noise(grid: NoiseGrid, normal: np.ndarray, bits: np.ndarray) -> None:
    """Fill `grid.noise`, from `grid.variances` and one step's deviates."""
    of_channels, back = grid.of_channels, grid.back
    _scale_deviates(grid.variances, normal, bits, of_channels)
    pointwise.mix(grid.mixing, of_channels, back.grid)
    fourier.to_modes(back, grid.noise)


@internal
def _scale_deviates(
    variances: np.ndarray, normal: np.ndarray, bits: np.ndarray, out: np.ndarray
) -> None:
    """Each channel's noise, with its variance clipped at zero. One kind of deviate has no rows."""
    for c in range(len(normal)):
        for i in range(out.shape[1]):
            out[c, i] = math.sqrt(max(variances[c, i], 0.0)) * normal[c, i]
    for c in range(len(bits)):
        for i in range(out.shape[1]):
            out[c, i] = math.sqrt(max(variances[c, i], 0.0)) * three_point(bits[c, i])


@internal
def average_variances(
    variances: np.ndarray, pair: int, look: int, means: np.ndarray, clipped: np.ndarray
) -> None:
    """Fill in both replicas' `Snapshots.variance` and `Snapshots.clipped`."""
    channels, points = len(variances), variances.shape[1] // 2
    for which in range(2):
        replica, negative = 2 * pair + which, 0
        for c in range(channels):
            total = 0.0
            for point in range(points):
                variance = variances[c, 2 * point + which]
                if variance < 0:
                    negative += 1
                else:
                    total += variance
            means[replica, look, c] = total / points
        clipped[replica, look] = negative / (channels * points) if channels else 0.0
