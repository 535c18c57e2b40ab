"""Which equations are solved, and on what grid.

The density φ_a of each of the road's states obeys, in Itô's reading,

    ∂φ_a/∂t = −∂ₓ(φ_a v_a) + Σ_t e_ta [flux_t + √(flux_t/N) η_t],      flux_t = r_t g(z_t) φ_source,

where η_t is a white noise for each move t, and `model.road.arrays` defines the other letters. Only
the Fourier modes |k| ≤ M are kept.

The unknown is d = 2π (φ − background), which is scaled so that a state's density in uniform flow is
its share of the vehicles. Arrays of it are (..., state, k = 0 ... M), in the frame that moves with
the background. The spectrum's ξ is √N d/2π.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .. import linear
from ..linear import comb
from ..model import Model
from ..model import road as roads

# FFTW is fastest on a power of two times one of these. `python -m benchmarks spde` times it.
_ODD_FACTORS = (1, 3, 5, 25)


class Equations(NamedTuple):
    model: Model
    modes: int  # the cutoff M
    linear: bool = False
    comb: bool = False  # whether the background is equispaced vehicles, or else uniform flow
    noise: bool = True  # as the caller asked; False gives the mean field

    @property
    def noisy(self) -> bool:
        """Whether there is any noise, which takes moves."""
        return self.noise and roads.of(self.model).mixes

    @property
    def exact(self) -> bool:
        """Whether the modes are independent, so that a step of any length is exact."""
        return self.linear and not self.comb

    def grid_size(self) -> int:
        """The points of a result's densities. 3M + 1 rule out aliasing in a quadratic term."""
        least = 3 * self.modes + 1
        if self.comb:  # each tooth is on a point
            return _doubled_up_to(least, comb.teeth(self.model))
        # In multiples of 4, a step's three-point deviates fill whole random words.
        return min(_doubled_up_to(least, 4 * odd) for odd in _ODD_FACTORS)

    def transform_size(self) -> int:
        """The points that the steps use. FFTW does 200 or 400 far faster than 192 or 384."""
        points = self.grid_size()
        return points // 192 * 200 if points % 192 == 0 and not self.comb else points

    def teeth(self) -> np.ndarray:
        """A lane's background at each k, less its uniform part, on the scale of d."""
        teeth = np.zeros(self.modes + 1)
        if self.comb:
            spacing = comb.teeth(self.model)
            teeth[spacing::spacing] = 1 / self.model.lanes
        return teeth

    def frame_speed(self) -> float:
        """The background's speed. A truncated comb is slower than uniform flow."""
        kernel = linear.coefficients(self.model, range(self.modes + 1))
        return linear.mean_speed(self.model) - 2 * float(self.teeth() @ kernel.real)

    def drift(self) -> np.ndarray:
        """The linear theory's A_k, as (k, state, state), in the background's frame."""
        return linear.drift(self.model, np.arange(self.modes + 1), self.frame_speed())

    def on_road(self, d: np.ndarray, time: np.ndarray) -> np.ndarray:
        """d as (..., state, k) out of the moving frame, at times (...) since the run began."""
        turning = self.frame_speed() * np.arange(self.modes + 1)
        return d * np.exp(-1j * turning * time[..., None, None])


def _doubled_up_to(least: int, start: int) -> int:
    return start * 2 ** max(0, math.ceil(math.log2(least / start)))


def spectrum_scale(model: Model) -> float:
    """What takes d dᴴ to the spectrum's ξ ξᴴ."""
    return model.vehicles / (4 * np.pi**2)


def has_vehicles(model: Model) -> np.ndarray:
    """(state,): whether its class has any. If not, its density is 0 from any start."""
    road = roads.of(model)
    return road.class_counts[road.vehicle_class] > 0
