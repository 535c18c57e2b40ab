"""The distributions of the distances between vehicles: the headway, and the pair correlation.

A *headway* is the gap to the next vehicle ahead that fills the same lane; a vehicle alone in its
lane follows itself, a lap on. The *pair correlation* g^{IJ}(r) is the density of lane J at the
distance r ahead of a vehicle in lane I, over lane J's mean density.

A vehicle astride is a whole neighbour in both of its lanes, but counts half in each lane's
averages.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ... import checks, results
from ...ensemble import statistics
from ...ensemble.jit import compiled, inlined
from ...messages import Message
from ...model import road as roads
from ...results import Variables
from ..engine.snapshots import Snapshots
from ..plan import Plan
from . import base, histogram
from .base import Samples
from .histogram import Bins

_SHARE_OF_TIME = 0.2
_SORTING, _PAIR = 25, 2.5  # nanoseconds for a vehicle, and for each neighbour within the bins
_UPDATES_PER_PAIR = 1e3  # for the limit on work: unlike steps, one sample cannot be interrupted
# The bins may be meant for a narrow stretch of the pair correlation, so few headways need be in
# them.
_LEAST_IN_BINS = 0.05


class Scratch(NamedTuple):
    # Counts since the last flush
    headways: np.ndarray  # (lane, bin)
    pairs: np.ndarray  # (state behind, state ahead, bin)
    # One sample's vehicles in order round the ring, and then the same a lap on
    x: np.ndarray
    state: np.ndarray
    unsorted_state: np.ndarray  # (vehicle,)


class Distances(base.Observer):
    def __init__(self, plan: Plan, control: base.Observer | None, edges: np.ndarray) -> None:
        super().__init__(plan)
        model = plan.model
        neighbours = model.vehicles * edges[-1] / (2 * math.pi)
        checks.work(
            statistics.BATCHES,
            _UPDATES_PER_PAIR * model.vehicles * neighbours,
            Message("Count pairs over shorter distances than {r:g|distance}.", r=edges[-1]),
        )
        self._edges, self._bins = edges, histogram.bins(edges)
        self._headways = np.zeros((*plan.blocks, model.lanes, edges.size + 1))
        self._pairs = np.zeros((*plan.blocks, model.lanes, model.lanes, edges.size + 1))
        self.cost = _SORTING + _PAIR * neighbours
        self.sample_within(_SHARE_OF_TIME, control)

    def new_scratch(self) -> Scratch:
        model, bins = self.plan.model, self._edges.size + 1
        states = roads.of(model).states
        return Scratch(
            headways=np.zeros((model.lanes, bins)),
            pairs=np.zeros((states, states, bins)),
            x=np.zeros(2 * model.vehicles),
            state=np.zeros(2 * model.vehicles, np.uint8),
            unsorted_state=np.zeros(model.vehicles, np.uint8),
        )

    def observe(self, samples: Samples) -> None:
        # A stable sort merges the runs that are in order already.
        order = np.argsort(samples.snapshots.x[samples.rows], kind="stable")
        weights = roads.of(self.plan.model).weights
        _count(samples.snapshots, samples.rows, order, weights, self._bins, self.scratch)

    def flush(self, replica: int, block: int) -> None:
        scratch, weights = self.scratch, roads.of(self.plan.model).weights
        if scratch.headways.any():
            self._headways[replica, block] += scratch.headways
            between_lanes = weights.T @ np.moveaxis(scratch.pairs, -1, 0) @ weights
            self._pairs[replica, block] += np.moveaxis(between_lanes, 0, -1)
            scratch.headways[:] = scratch.pairs[:] = 0

    def estimates(self, lane_share: np.ndarray) -> Variables:
        if not self._headways.any():  # interrupted before its first sample
            return {}
        model, noisy = self.plan.model, roads.of(self.plan.model).mixes
        self.notes += histogram.missed_notes(
            "distances", "headways", self._headways, self._edges, _LEAST_IN_BINS, noisy
        )
        vehicles = self._headways.sum(-1)  # each has one headway
        headway = histogram.density(self._headways, vehicles, self._edges, noisy)
        ahead = histogram.density(self._pairs, vehicles, self._edges, noisy)
        occupied = np.where(lane_share > 0, lane_share, np.nan)
        mean_density = model.vehicles * occupied[:, None] / (2 * np.pi)
        return results.labelled("headway_density", headway.mean, headway.error) | results.labelled(
            "pair_correlation", ahead.mean / mean_density, ahead.error / mean_density
        )


@compiled
def _count(
    snapshots: Snapshots,
    rows: np.ndarray,
    order: np.ndarray,
    weights: np.ndarray,
    bins: Bins,
    scratch: Scratch,
) -> None:
    vehicles, x, state = order.shape[1], scratch.x, scratch.state
    for sample in range(rows.size):
        row = rows[sample]
        for a in range(len(weights)):
            for i in range(snapshots.first[row, a], snapshots.first[row, a + 1]):
                scratch.unsorted_state[i] = a
        for i in range(vehicles):
            x[i] = snapshots.x[row, order[sample, i]]
            x[i + vehicles] = x[i] + 2 * math.pi
            state[i] = state[i + vehicles] = scratch.unsorted_state[order[sample, i]]
        _count_pairs(x, state, bins, scratch.pairs)
        _count_headways(x, state, weights, bins, scratch.headways)


@inlined
def _count_pairs(x: np.ndarray, state: np.ndarray, bins: Bins, pairs: np.ndarray) -> None:
    vehicles, reach = x.size // 2, bins.edges[-2]
    for behind in range(vehicles):
        counts = pairs[state[behind]]
        for ahead in range(np.uint64(behind + 1), np.uint64(behind + vehicles)):
            if x[ahead] - x[behind] >= reach:
                break
            counts[state[ahead], histogram.find(bins, x[ahead] - x[behind])] += 1


@inlined
def _count_headways(
    x: np.ndarray, state: np.ndarray, weights: np.ndarray, bins: Bins, headways: np.ndarray
) -> None:
    for lane in range(len(headways)):
        behind = -1  # the lane's latest vehicle so far
        for ahead in range(x.size):
            if weights[state[ahead], lane]:
                if behind >= 0:
                    found = histogram.find(bins, x[ahead] - x[behind])
                    headways[lane, found] += weights[state[behind], lane]
                behind = ahead
                if ahead >= x.size // 2:  # that was the first one again, a lap on
                    break
