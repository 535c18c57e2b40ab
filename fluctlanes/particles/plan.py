"""Everything about a run that is settled before it starts."""

from __future__ import annotations

from typing import NamedTuple

from ..ensemble import statistics
from ..ensemble.timing import Schedule
from ..model import Model
from ..results.grids import Request
from . import steps
from .start import Start


class Plan(NamedTuple):
    model: Model
    method: str
    schedule: Schedule
    modes: int
    replicas: int
    seed: int
    start: Start
    request: Request
    control: bool = False  # whether to try the control variate

    @property
    def pace(self) -> float:
        """Nanoseconds that the stepping takes for a vehicle in a unit of time, roughly."""
        return steps.pace(self.model, self.method, self.schedule.dt)

    @property
    def seconds(self) -> float:
        """For all the stepping after the burn-in, roughly."""
        return 1e-9 * self.pace * self.model.vehicles * self.replicas * self.schedule.duration

    @property
    def blocks(self) -> tuple[int, int]:
        """The leading axes of every sum: (replica, block).

        Each block costs a return to Python, which a run too short to be interrupted is spared.
        """
        batches = statistics.batches_per_replica(self.replicas)
        most = statistics.blocks_per_replica(self.replicas)
        return self.replicas, min(batches * (1 + int(self.seconds / 0.2)), most)
