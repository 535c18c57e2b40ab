"""The engines, which step the densities' Fourier modes and take snapshots of them.

The equations of `spde.equations` are split as

    du = (Λ u + N(u)) dt + noise,        d = basis · u.

`linear_part` holds Λ and the noise of uniform flow, which a step treats exactly. `grid_part` and
`pointwise` hold N and the noise that follows the density, which are evaluated on a grid. `heun`
steps the whole. Where there is no grid part, `exact` does.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Protocol

import numpy as np

from ..equations import Equations
from . import exact, grid_part, heun, linear_part
from .buffers import Buffers
from .deviates import Deviates, DeviatesPerStep
from .snapshots import Looks, Snapshots


class Engine(Protocol):
    """Some pairs of replicas."""

    def advance(self, deviates: Deviates, looks: Looks) -> Snapshots:
        """Take the steps up to the last look. The snapshots last until this thread's next call."""


class Scheme(Protocol):
    """One length of step for one set of equations. All threads share it."""

    deviates: DeviatesPerStep

    def start(self, d: np.ndarray, buffers: Buffers) -> Engine:
        """An engine that begins at d, as (replica, state, k), for an even number of replicas."""


def schemes(equations: Equations, points: int, steps: Iterable[float]) -> dict[float, Scheme]:
    """The scheme for each of these steps, on a grid of so many points."""
    linear = linear_part.of(equations)
    with np.errstate(over="ignore", invalid="ignore"):  # a run that grows so fast will diverge
        if equations.exact:
            return {dt: exact.Scheme(linear, dt) for dt in set(steps)}
        grid = grid_part.of(equations, linear, points)
        return {dt: heun.Scheme(linear, grid, dt) for dt in set(steps)}
