"""What every observer does, and when it samples."""

from __future__ import annotations

import abc
import math
import threading
from typing import Any, NamedTuple

import numpy as np

from ...ensemble import statistics
from ...model import road as roads
from ...results import Variables
from ..engine.snapshots import Snapshots
from ..plan import Plan

#: Multiples of the golden ratio, modulo 1, fill an interval more evenly than any others.
GOLDEN = (math.sqrt(5) - 1) / 2


class Samples(NamedTuple):
    """Some consecutive samples of one replica, all in one block of time."""

    snapshots: Snapshots
    rows: np.ndarray  # the rows of `snapshots` that this observer asked for
    number: int  # how many samples of this replica it has had before
    replica: int
    block: int

    def willingness(self) -> np.ndarray:
        """g(z) of each move, as (sample, exit, vehicle). It has no exits unless it varies."""
        z = self.snapshots.z[self.rows]
        return roads.willingness(np.maximum(z, -300)) if z.size else z  # beyond, exp overflows


class Observer(abc.ABC):
    """Measures one thing, for all replicas.

    It keeps sums of shape (replica, block, ...), whose first two sizes are `plan.blocks`. Several
    threads call it at once, but never for the same replica. At the end, `statistics.estimate` turns
    the sums into means with error bars.

    It takes one sample in every `stride` intervals. Observers with the same `interval` share their
    snapshots. `__init__` must set them, which `sample_within` does.
    """

    interval: float
    stride = 1
    cost: float  # nanoseconds a vehicle for one sample, roughly; only how often depends on it

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.notes: list[str] = []  # warnings for the result
        self._of_thread = threading.local()

    @abc.abstractmethod
    def observe(self, samples: Samples) -> None:
        """Add the samples to the sums at [samples.replica, samples.block]. There may be none."""

    @abc.abstractmethod
    def estimates(self, lane_share: np.ndarray) -> Variables:
        """The result's variables, given each lane's mean share of the vehicles."""

    def flush(self, replica: int, block: int) -> None:  # noqa: B027
        """Called before a thread leaves this replica or block.

        An observer may gather in its `scratch`, and leave a costly last stage until now.
        """

    def new_scratch(self) -> Any:
        """Whatever working memory one thread needs."""
        return None

    @property
    def scratch(self) -> Any:
        if not hasattr(self._of_thread, "scratch"):
            self._of_thread.scratch = self.new_scratch()
        return self._of_thread.scratch

    def sample_within(self, share: float, control: Observer | None) -> None:
        """Sample as often as adds this share to the run's time, and at least once in each batch."""
        affordable = self.cost / (share * run_cost_rate(self.plan, control))
        wanted = max(affordable, self.plan.schedule.dt)
        if control:
            self.interval = control.interval
            self.stride = max(1, int(min(wanted, batch_length(self.plan)) / control.interval))
        else:
            self.interval = dividing_a_batch(self.plan, wanted)

    @property
    def frequency(self) -> float:
        """Samples in a unit of time."""
        return 1 / (self.interval * self.stride)

    @property
    def cost_rate(self) -> float:
        """Nanoseconds a vehicle in a unit of time."""
        return self.cost * self.frequency

    def times(self, first: int, count: int) -> np.ndarray:
        """When these samples are, from the end of the burn-in.

        Short waves relax noticeably within a step, so samples must never lock to the steps. Each
        falls at its own place in its interval.
        """
        intervals = np.arange(first, first + count) * float(self.stride) + self.stride // 2
        place = (0.5 + intervals * GOLDEN) % 1.0
        return (intervals + place) * self.interval


def run_cost_rate(plan: Plan, control: Observer | None) -> float:
    """Nanoseconds a vehicle in a unit of time, for the stepping and the control variate."""
    return plan.cost_rate + (control.cost_rate if control else 0)


def batch_length(plan: Plan) -> float:
    return plan.schedule.duration / statistics.batches_per_replica(plan.replicas)


def dividing_a_batch(plan: Plan, longest: float) -> float:
    """The longest interval up to this one that gives every batch as many samples."""
    return batch_length(plan) / math.ceil(batch_length(plan) / longest)


class Exits(NamedTuple):
    """The moves out of each state. All are (state, exit)."""

    move: np.ndarray  # −1 where the state has fewer exits
    target: np.ndarray
    rate: np.ndarray


def exits_of(plan: Plan) -> Exits:
    road = roads.of(plan.model)
    return Exits(road.exits, road.by_exit(road.target), road.by_exit(road.rates))
