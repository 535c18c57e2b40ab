"""Histograms: of the distances between vehicles, and of their speeds."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ... import checks, linear, results
from ...ensemble import statistics
from ...ensemble.jit import compiled, inlined
from ...model import road as roads
from ...results import Variables
from ..plan import Plan
from ..snapshots import Snapshots
from . import base

_CELLS = 2048


class Bins(NamedTuple):
    """Counts have a bin before the first edge and one after the last, to catch the rest."""

    edges: np.ndarray  # with infinity after them
    lookup: np.ndarray  # the first bin that touches each of _CELLS equal cells
    per_unit: float


def _bins(edges: np.ndarray) -> Bins:
    cells = np.linspace(edges[0], edges[-1], _CELLS + 1)[:-1]
    lookup = np.r_[0, np.searchsorted(edges, cells, "left")]
    return Bins(np.append(edges, np.inf), lookup, _CELLS / (edges[-1] - edges[0]))


@inlined
def _find(bins: Bins, value: float) -> int:
    cell = min(max((value - bins.edges[0]) * bins.per_unit + 1, 0.0), _CELLS)
    index = bins.lookup[np.uint64(np.int64(cell))]
    while value >= bins.edges[np.uint64(index)]:
        index += 1
    return index


class Histogram(base.Observer):
    """Counts as (replica, block, lane, row, bin). Row 0 counts each of a lane's vehicles once."""

    def __init__(self, plan: Plan, edges: np.ndarray | None, rows: int) -> None:
        super().__init__(plan)
        assert edges is not None
        self._bins, self._widths = _bins(edges), np.diff(edges)
        self._counts = np.zeros((*plan.blocks, plan.model.lanes, rows, edges.size + 1))

    def _densities(self) -> tuple[np.ndarray, np.ndarray]:
        """Per vehicle and unit of the bins, as (lane, row, bin), and the errors."""
        vehicles = self._counts[..., 0, :].sum(-1)
        mean, error = statistics.estimate(self._counts[..., 1:-1], vehicles)
        return mean / self._widths, error / self._widths


class Speeds(Histogram):
    def __init__(self, plan: Plan, control: base.Observer | None) -> None:
        super().__init__(plan, plan.request.speeds, rows=1)
        self._star, self.cost = linear.equispaced_velocity(plan.model), 6.0
        self.look_for(0.04, control)

    def new_scratch(self) -> np.ndarray:
        return np.zeros((roads.of(self.plan.model).states, self._counts.shape[-1]))

    def observe(self, shots: Snapshots, rows: np.ndarray, first: int, replica: int) -> None:
        _count_speeds(shots, rows, self._star, self._bins, self.scratch)

    def flush(self, replica: int, block: int) -> None:
        self._counts[replica, block, :, 0] += roads.of(self.plan.model).weights.T @ self.scratch
        self.scratch[:] = 0

    def estimates(self, shares: np.ndarray) -> Variables:
        if not self._counts.any():
            return {}
        return results.labelled("speed_density", *(a[:, 0] for a in self._densities()))


@compiled
def _count_speeds(
    shots: Snapshots, rows: np.ndarray, star: float, bins: Bins, out: np.ndarray
) -> None:
    for row in rows:
        for state in range(len(out)):
            for lag in shots.lag[row, shots.bounds[row, state] : shots.bounds[row, state + 1]]:
                out[state, _find(bins, star - lag)] += 1


class Spacings(Histogram):
    """Row 0 is the headway, and row 1 + J the distance to every vehicle in lane J."""

    def __init__(self, plan: Plan, control: base.Observer | None) -> None:
        model = plan.model
        super().__init__(plan, plan.request.distances, rows=1 + model.lanes)
        reach = self._bins.edges[-2]
        neighbours = model.vehicles * reach / (2 * math.pi)
        checks.work(
            statistics.BATCHES,
            1e3 * model.vehicles * neighbours,
            f"Count pairs over shorter distances than {reach:g}.",
        )
        self.cost = 25 + 2.5 * neighbours
        self.look_for(0.2, control)

    def new_scratch(self) -> tuple[np.ndarray, ...]:
        states, size = roads.of(self.plan.model).states, self.plan.model.vehicles
        return (
            np.zeros((self.plan.model.lanes, self._counts.shape[-1])),
            np.zeros((states, states, self._counts.shape[-1])),
            np.zeros(2 * size),
            np.zeros((3, size), np.uint8).reshape(-1),
        )

    def observe(self, shots: Snapshots, rows: np.ndarray, first: int, replica: int) -> None:
        order = np.argsort(shots.x[rows], kind="stable")  # which merges the sorted runs
        weights = roads.of(self.plan.model).weights
        _count_gaps(shots, rows, order, weights, self._bins, *self.scratch)

    def flush(self, replica: int, block: int) -> None:
        (headways, pairs), weights = self.scratch[:2], roads.of(self.plan.model).weights
        if headways.any():
            counts = self._counts[replica, block]
            counts[:, 0] += headways
            counts[:, 1:] += np.moveaxis(weights.T @ np.moveaxis(pairs, -1, 0) @ weights, 0, -1)
            headways[:] = pairs[:] = 0

    def estimates(self, shares: np.ndarray) -> Variables:
        if not self._counts.any():
            return {}
        densities = self._densities()
        usual = self.plan.model.vehicles * np.where(shares, shares, np.nan)[:, None] / (2 * np.pi)
        return {
            **results.labelled("headway_density", *(a[:, 0] for a in densities)),
            **results.labelled("pair_correlation", *(a[:, 1:] / usual for a in densities)),
        }


@compiled
def _count_gaps(
    shots: Snapshots,
    rows: np.ndarray,
    order: np.ndarray,
    weights: np.ndarray,
    bins: Bins,
    headways: np.ndarray,
    pairs: np.ndarray,
    x: np.ndarray,
    labels: np.ndarray,
) -> None:
    size, reach = order.shape[1], bins.edges[-2]
    state, unsorted = labels[: 2 * size], labels[2 * size :]
    for look, row in enumerate(rows):
        for a in range(len(weights)):
            for i in range(shots.bounds[row, a], shots.bounds[row, a + 1]):
                unsorted[i] = a
        for i, place in enumerate(order[look]):
            x[i], x[i + size] = shots.x[row, place], shots.x[row, place] + 2 * math.pi
            state[i] = state[i + size] = unsorted[place]
        for i in range(size):
            own = pairs[state[i]]
            for j in range(np.uint64(i + 1), np.uint64(i + size)):
                if x[j] - x[i] >= reach:
                    break
                own[state[j], _find(bins, x[j] - x[i])] += 1
        for lane in range(len(headways)):
            behind = -1  # the lane's latest vehicle so far
            for j in range(2 * size):
                if weights[state[j], lane]:
                    if behind >= 0:
                        gap = _find(bins, x[j] - x[behind])
                        headways[lane, gap] += weights[state[behind], lane]
                    behind = j
                    if j >= size:
                        break
