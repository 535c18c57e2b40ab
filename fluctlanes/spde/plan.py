"""Everything about a run that is settled before it starts, and where its steps fall in time.

Steps are counted from the end of the burn-in, so those of the burn-in are negative.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..ensemble import statistics
from ..ensemble.timing import Schedule
from ..model import Model
from ..results.grids import Request
from .equations import Equations
from .start import Start

ROUNDING = 1e-12  # a number of steps this near to a whole one, relatively, is whole
# Exact equations could burn in with one step. A few say roughly when a growing wave overflowed.
_EXACT_BURN_IN_STEPS = 16


class Stretch(NamedTuple):
    """Equal steps, from the end of step `first` to the end of step `last`."""

    first: int
    last: int
    dt: float


class Plan(NamedTuple):
    equations: Equations
    schedule: Schedule  # dt divides save_every, or else duration
    replicas: int
    seed: int  # of the noise
    start: Start
    request: Request
    stationary: bool  # from its first sample on
    control: bool  # whether to measure what the control variate needs
    normal: bool  # whether the grid's deviates are normal, or else three-point
    stride: int  # steps between the samples of time averages
    # The twins that check a run differ from it in one of these:
    halvings: int = 0  # of every step, on the same Brownian path
    lower_cutoff: int | None = None  # on the same grid and noise

    @property
    def model(self) -> Model:
        return self.equations.model

    @property
    def solved(self) -> Equations:
        return self.equations._replace(modes=self.lower_cutoff or self.equations.modes)

    @property
    def blocks(self) -> tuple[int, int]:
        """The leading axes of every sum: (replica, block)."""
        return self.replicas, statistics.blocks_per_replica(self.replicas)

    @property
    def whole_steps(self) -> int:
        return math.floor(self.schedule.duration / self.schedule.dt * (1 + ROUNDING))

    @property
    def last_step(self) -> int:
        """A duration that is no multiple of save_every ends with one shorter step."""
        return steps_to_cover(self.schedule.duration, self.schedule.dt)

    def time(self, steps: np.ndarray) -> np.ndarray:
        """At the end of these steps, since the end of the burn-in."""
        return np.clip(steps * self.schedule.dt, 0, self.schedule.duration)

    def block_of(self, steps: np.ndarray) -> np.ndarray:
        _, blocks = self.blocks
        return steps * blocks // (self.last_step + 1)

    def stretches(self) -> list[Stretch]:
        """The burn-in, the whole steps, and the last shorter one; those that there are."""
        dt, burn_in, duration, _ = self.schedule
        settling, whole = steps_to_cover(burn_in, dt), self.whole_steps
        if self.equations.exact:
            settling = min(settling, _EXACT_BURN_IN_STEPS)
        stretches = [
            Stretch(-settling, 0, burn_in / max(settling, 1)),
            Stretch(0, whole, dt),
            Stretch(whole, self.last_step, duration - whole * dt),
        ]
        return [each for each in stretches if each.last > each.first]


def steps_to_cover(time: float, dt: float) -> int:
    return math.ceil(time / dt * (1 - ROUNDING))
