"""The distribution of a vehicle's speed in each lane. It is the simplest observer to copy."""

from __future__ import annotations

import numpy as np

from ... import linear, results
from ...ensemble.jit import compiled
from ...model import road as roads
from ...results import Variables
from ..engine.snapshots import Snapshots
from ..plan import Plan
from . import base, histogram
from .base import Samples
from .histogram import Bins

_SHARE_OF_TIME = 0.04  # every sample gives N speeds, so few are needed
_LEAST_IN_BINS = 0.5  # bins that hold a smaller share of the speeds have missed them


class Speeds(base.Observer):
    def __init__(self, plan: Plan, control: base.Observer | None, edges: np.ndarray) -> None:
        super().__init__(plan)
        self._edges, self._bins = edges, histogram.bins(edges)
        self._star = linear.equispaced_velocity(plan.model)
        self._counts = np.zeros((*plan.blocks, plan.model.lanes, edges.size + 1))
        self.cost = 6.0
        self.sample_within(_SHARE_OF_TIME, control)

    def observe(self, samples: Samples) -> None:
        road = roads.of(self.plan.model)
        by_state = np.zeros((road.states, self._edges.size + 1))
        _count(samples.snapshots, samples.rows, self._star, self._bins, by_state)
        # A vehicle astride counts half in each of its lanes.
        self._counts[samples.replica, samples.block] += road.weights.T @ by_state

    def estimates(self, lane_share: np.ndarray) -> Variables:
        if not self._counts.any():  # interrupted before its first sample
            return {}
        noisy = roads.of(self.plan.model).mixes
        self.notes += histogram.missed_notes(
            "speeds", "speeds", self._counts, self._edges, _LEAST_IN_BINS, noisy
        )
        density = histogram.density(self._counts, self._counts.sum(-1), self._edges, noisy)
        return results.labelled("speed_density", density.mean, density.error)


@compiled
def _count(
    snapshots: Snapshots, rows: np.ndarray, star: float, bins: Bins, by_state: np.ndarray
) -> None:
    for row in rows:
        for state in range(len(by_state)):
            start, stop = snapshots.first[row, state], snapshots.first[row, state + 1]
            for deficit in snapshots.deficit[row, start:stop]:
                by_state[state, histogram.find(bins, star - deficit)] += 1
