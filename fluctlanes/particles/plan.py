"""Everything about a run that is settled before it starts."""

from __future__ import annotations

from typing import NamedTuple

from ..ensemble import cost, statistics
from ..ensemble.timing import Schedule
from ..model import Model
from ..results.grids import Request
from .engine import moves
from .start import Start

_TIME_FOR_A_BLOCK = 0.2 * cost.SECOND  # a person cannot interrupt a run that is shorter


def cost_rate(model: Model, method: str, dt: float) -> float:
    """Nanoseconds that the stepping takes for a vehicle in a unit of time, roughly."""
    redrawn = method != "exact" and moves.are_redrawn(model, dt)
    return cost.vehicle_time(model, method, dt, moves.attempt_rate(model), redrawn)


class Plan(NamedTuple):
    model: Model
    method: str
    schedule: Schedule  # for `exact`, its dt only sets time scales
    modes: int
    replicas: int
    seed: int  # of the noise
    start: Start
    request: Request
    correlations: bool  # whether to measure those between different modes
    control: bool  # whether to use the control variate

    @property
    def cost_rate(self) -> float:
        return cost_rate(self.model, self.method, self.schedule.dt)

    @property
    def blocks(self) -> tuple[int, int]:
        """The leading axes of every sum: (replica, block).

        Blocks shorter than a batch only serve an interrupted run, and each costs a return to
        Python. So a quick run has one for each batch.
        """
        time = self.cost_rate * self.model.vehicles * self.replicas * self.schedule.duration
        blocks = statistics.batches_per_replica(self.replicas) * (1 + int(time / _TIME_FOR_A_BLOCK))
        return self.replicas, min(blocks, statistics.blocks_per_replica(self.replicas))
