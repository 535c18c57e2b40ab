"""From the sampled moments to each lane's lag, share and covariance.

A lane's lag is its share of the vehicles times their slow-down. All are sums over each block of
time, as (replica, block, ...), so that their scatter gives the errors.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .. import linear
from ..linear import response
from ..model import Model, road
from .equations import Equations
from .observers import Moments

ROUNDING = 1e-14  # relative: the error of a mean from which the control takes all the noise
_HELD = 2**20  # matrix entries worked on at once


class Sums(NamedTuple):
    means: np.ndarray  # (..., 2 × state): the lags, then the shares; of the resolved modes only
    covariance: np.ndarray  # (..., lane, lane, k): its real plus its imaginary part


def parts(packed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The real and imaginary parts of Hermitian matrices held as (..., a, b, k)."""
    other = packed.swapaxes(-2, -3)
    return (packed + other) / 2, (packed - other) / 2


def unpacked(packed: np.ndarray) -> np.ndarray:
    """As (..., k, a, b)."""
    real, imag = parts(packed)
    return np.moveaxis(real + 1j * imag, -1, -3)


def scale(model: Model) -> float:
    """From d dᴴ to the spectrum's ξ ξᴴ."""
    return model.vehicles / (4 * np.pi**2)


def in_lanes(model: Model, packed: np.ndarray) -> np.ndarray:
    weights = road.of(model).weights
    if len(weights) > model.lanes:
        packed = np.einsum("ai,...abk,bj->...ijk", weights, packed, weights, optimize=True)
    return scale(model) * packed


def groups(moments: Moments) -> list[slice]:
    size = max(1, _HELD // moments.covariance[0].size)
    return [slice(first, first + size) for first in range(0, len(moments.time), size)]


def plain(equations: Equations, moments: Moments, known_shares: bool = False) -> Sums:
    """The time averages. With `known_shares`, the sampled d_0 gives way to its mean of zero."""
    model, k = equations.model, np.arange(equations.modes + 1)
    table, described = response.of(model), road.of(model)
    values = moments.time[..., None] * table.uniform
    if not known_shares:
        values += moments.mean @ table.direct.T
    if equations.linear and equations.noise and described.informed:
        # The shares' shift is of second order, so linear equations hold it only in the covariance.
        for rows in groups(moments):
            values[rows] += response.resolved(
                model, scale(model) * unpacked(moments.covariance[rows])
            )
    else:
        kernel = linear.coefficients(model, k) * np.where(k, 2, 1)
        real, imag = parts(moments.covariance @ np.column_stack([kernel.real, kernel.imag]))
        crowding = (real[..., 0] + imag[..., 1]) * described.slowing
        values[..., : described.states] += crowding.sum(-1)
    return Sums(values, in_lanes(model, moments.covariance))
