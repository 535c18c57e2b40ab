"""What every observer does, and when it samples."""

from __future__ import annotations

import abc
from typing import Any, NamedTuple

import numpy as np

from ...results import Variables
from ..engine.snapshots import Snapshots
from ..plan import Plan


class Samples(NamedTuple):
    """Some replicas at some steps: those that this observer asked for, and maybe others."""

    snapshots: Snapshots
    steps: np.ndarray  # (look,), from the end of the burn-in
    replicas: slice


class SpectrumSums(NamedTuple):
    """The lanes' spectrum by block, at its sharpest, for observers that are scaled by it."""

    sums: np.ndarray  # (replica, block, lane, k)
    time: np.ndarray  # (replica, block)


class Observer(abc.ABC):
    """Measures one thing, for all replicas.

    It keeps sums of shape (replica, block, ...), whose first two sizes are `plan.blocks`. Several
    threads call it at once, but never for the same replica. At the end, `statistics.estimate` turns
    the sums into means with error bars.
    """

    needs_nonlinear = False  # whether it reads `Snapshots.nonlinear`

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.notes: list[str] = []  # warnings for the result

    def steps(self, first: int, last: int) -> np.ndarray:
        """Which of these steps, both included, it wants to see: by default, a time average's."""
        regular = multiples(self.plan.stride, first, last)
        return np.append(regular, last) if last == self.plan.last_step else regular

    @abc.abstractmethod
    def observe(self, samples: Samples) -> None:
        """Add the samples to the sums at [samples.replicas, plan.block_of(samples.steps)]."""

    def estimates(self, spectrum: SpectrumSums) -> Variables:
        """The result's variables."""
        return {}

    def coordinates(self) -> dict[str, Any]:
        """Any that those need, beyond the lags and bins that were asked for."""
        return {}


def multiples(period: int, first: int, last: int) -> np.ndarray:
    return np.arange(first + -first % period, last + 1, period)


def time_weights(plan: Plan, steps: np.ndarray) -> np.ndarray:
    """The trapezium rule's weight of each step in a time integral; 0 if it is not sampled."""
    is_sampled = (steps % plan.stride == 0) | (steps == plan.last_step)
    before, after = (steps - 1) // plan.stride * plan.stride, steps + plan.stride
    return np.where(is_sampled, (plan.time(after) - plan.time(before)) / 2, 0.0)
