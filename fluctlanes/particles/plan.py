"""Everything about a run that is settled before it starts."""

from __future__ import annotations

from typing import NamedTuple

from ..ensemble import statistics
from ..ensemble.timing import Schedule
from ..model import Model
from ..observables import Request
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
    def blocks(self) -> tuple[int, int]:
        """The leading axes of every sum: (replica, block)."""
        return self.replicas, statistics.blocks_per_replica(self.replicas)
