"""What every observer does, and when it looks."""

from __future__ import annotations

import abc
import math
import threading
from typing import Any

import numpy as np

from ...ensemble import statistics
from ...model import Model
from ...model import road as roads
from ...results import Variables
from .. import snapshots
from ..plan import Plan
from ..snapshots import Snapshots

GOLDEN = (math.sqrt(5) - 1) / 2


class Observer(abc.ABC):
    """Serves all replicas. It adds to its thread's `scratch`, and `flush` books that to a block.

    It looks once in every `stride` intervals. Observers with the same interval share snapshots.
    """

    interval: float
    stride = 1
    cost: float  # nanoseconds a vehicle for one look, roughly; only schedules depend on it

    def __init__(self, plan: Plan) -> None:
        self.plan, self._local = plan, threading.local()
        self.notes: list[str] = []

    def look_for(self, share: float, beside: Observer | None) -> None:
        """Look as often as adds this share to the run's time, and at least once in every batch."""
        plan = self.plan
        wanted = max(self.cost / (share * self.pace_beside(beside)), plan.schedule.dt)
        if beside:
            self.interval = beside.interval
            self.stride = max(1, int(min(wanted, batch_length(plan)) / beside.interval))
        else:
            self.interval = dividing_a_batch(plan, wanted)

    def pace_beside(self, other: Observer | None) -> float:
        """The `pace` of the stepping and of the other observer."""
        return self.plan.pace + (other.pace if other else 0)

    @property
    def pace(self) -> float:
        """Nanoseconds a vehicle in a unit of time."""
        return self.cost * self.looks

    @property
    def looks(self) -> float:
        """In a unit of time."""
        return 1 / (self.interval * self.stride)

    def times(self, first: int, count: int) -> np.ndarray:
        """When these looks are, from the end of the burn-in.

        Short waves relax noticeably within a step, so the phase must never lock to the steps.
        """
        index = np.arange(first, first + count) * float(self.stride) + self.stride // 2
        return (index + (0.5 + index * GOLDEN) % 1.0) * self.interval

    @property
    def scratch(self) -> Any:
        if not hasattr(self._local, "scratch"):
            self._local.scratch = self.new_scratch()
        return self._local.scratch

    @abc.abstractmethod
    def new_scratch(self) -> Any:
        """What one thread needs for its looks."""

    @abc.abstractmethod
    def observe(self, shots: Snapshots, rows: np.ndarray, first: int, replica: int) -> None:
        """These rows hold the looks numbered from `first`."""

    @abc.abstractmethod
    def flush(self, replica: int, block: int) -> None:
        """Add what this thread has seen to the block, and empty its scratch."""

    @abc.abstractmethod
    def estimates(self, shares: np.ndarray) -> Variables:
        """The variables, given each lane's mean share of the vehicles."""


def batch_length(plan: Plan) -> float:
    return plan.schedule.duration / statistics.batches_per_replica(plan.replicas)


def dividing_a_batch(plan: Plan, longest: float) -> float:
    """The longest interval up to this one that gives every batch as many looks."""
    return batch_length(plan) / math.ceil(batch_length(plan) / longest)


def move_table(model: Model) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As (state, exit): each move's index or −1, its target, and its rate."""
    road, exits = roads.of(model), snapshots.exits(model)
    return exits, np.append(road.target, 0)[exits], np.append(road.rates, 0.0)[exits]


def willingness(shots: Snapshots, rows: np.ndarray) -> np.ndarray:
    """The factor on each move's rate, as (look, exit, vehicle); empty unless it varies."""
    pull = shots.pull[rows]
    return roads.willingness(np.maximum(pull, -300)) if pull.size else pull


def complex_estimate(sums: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean, and the errors of its real and imaginary parts as one complex number."""
    mean, error = statistics.estimate(np.ascontiguousarray(sums).view(float), weights)
    return mean.view(complex), error.view(complex)
