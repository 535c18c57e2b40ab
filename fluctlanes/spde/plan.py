"""Everything that decides a run, and where its steps fall in time."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..ensemble.timing import Schedule
from ..results.grids import Request
from .equations import Equations
from .start import Start


class Plan(NamedTuple):
    equations: Equations
    schedule: Schedule  # dt divides save_every, or else duration
    replicas: int
    seed: int
    start: Start
    request: Request
    stationary: bool
    control: bool  # measure what the control variate needs
    gaussian: bool  # or else three-point deviates
    stride: int  # steps between samples
    halvings: int = 0  # of every step, on the same Brownian path
    cutoff: int | None = None  # a lower one, on the same grid and noise

    def solved(self) -> Equations:
        return self.equations._replace(modes=self.cutoff or self.equations.modes)

    def whole_steps(self) -> int:
        return math.floor(self.schedule.duration / self.schedule.dt * (1 + 1e-12))

    def last_step(self) -> int:
        """A duration that is no multiple of save_every ends with one shorter step."""
        return math.ceil(self.schedule.duration / self.schedule.dt * (1 - 1e-12))

    def time(self, steps: np.ndarray) -> np.ndarray:
        """Since the end of the burn-in."""
        return np.clip(steps * self.schedule.dt, 0, self.schedule.duration)

    def legs(self) -> list[tuple[int, int, float]]:
        """Each stretch of equal steps: its first and last step, counted from the burn-in's end."""
        dt, burn_in, duration, _ = self.schedule
        settling, whole = math.ceil(burn_in / dt * (1 - 1e-12)), self.whole_steps()
        if self.equations.exact:
            settling = min(settling, 16)
        legs = [
            (-settling, 0, burn_in / max(settling, 1)),
            (0, whole, dt),
            (whole, self.last_step(), duration - whole * dt),
        ]
        return [leg for leg in legs if leg[1] > leg[0]]
