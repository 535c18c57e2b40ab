"""Takes one replica through its schedule, and keeps what is measured."""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .. import linear
from ..ensemble import seeds, statistics
from ..ensemble.timing import Schedule
from ..model import Model
from . import changes as lane_changes
from . import exponential, general, spectrum, steps
from .start import Start

_TURN = 3e7  # nanoseconds of work between yields, roughly


class Plan(NamedTuple):
    model: Model
    method: str
    schedule: Schedule
    modes: int
    replicas: int
    seed: int
    start: Start


class Record:
    """What all replicas measure; each writes only its own row."""

    def __init__(self, plan: Plan, states: bool) -> None:
        model, replicas = plan.model, plan.replicas
        blocks = (replicas, statistics.blocks_per_replica(replicas))
        self.time = np.zeros(blocks)
        self.lag = np.zeros((*blocks, model.lanes))  # ∫ Σ (V* − v) dt
        self.occupancy = np.zeros((*blocks, model.lanes))  # ∫ count dt
        self.samples = np.zeros(blocks)
        self.spectrum = np.zeros((*blocks, model.lanes, plan.modes + 1))
        self.saved = np.zeros(replicas, int)
        frames = (replicas, plan.schedule.saves() if states else 0, model.vehicles)
        self.position, self.lane = np.zeros(frames), np.zeros(frames, np.int8)


def sample_interval(plan: Plan) -> float:
    """As often as costs a quarter of the stepping, and at least once in every batch."""
    model, schedule = plan.model, plan.schedule
    ratio = spectrum.cost(plan.modes) / steps.cost(model, plan.method)
    wanted = max(4 * ratio, 1) * (
        schedule.dt if plan.method == "euler" else steps.default_step(model, "split")
    )
    batch = schedule.duration / statistics.batches_per_replica(plan.replicas)
    return batch / math.ceil(batch / wanted)


class Replica:
    def __init__(
        self, plan: Plan, record: Record, index: int, interval: float, halved: bool
    ) -> None:
        self._plan, self._record, self._index, self._halved = plan, record, index, halved
        self._sampler = spectrum.prepare(
            plan.model.lanes, plan.modes, plan.schedule.burn_in, interval
        )
        self._road: exponential.Road | general.Road | None = None

    def road(self) -> exponential.Road | general.Road:
        """The vehicles, set up on first use so that each worker does its share of that."""
        if self._road is None:
            model, method = self._plan.model, self._plan.method
            x, lane = self._plan.start.state(self._plan.seed, self._index)
            dt = 0.0 if method == "exact" else self._plan.schedule.dt
            self._rng = seeds.stream(self._plan.seed, self._index)
            self._changes = lane_changes.prepare(model, lane, self._rng, dt, self._halved)
            dt /= 2 if self._halved else 1
            if model.kernel == "exponential" and method != "euler":
                self._road = exponential.Road(model, x, self._changes, dt)
            else:
                self._road = general.Road(model, x, self._changes, dt, method == "split")
        return self._road

    def compile(self) -> None:
        """Load the compiled code, without moving anything."""
        self.road().advance(self._rng, self._sampler, 0.0, 0)
        self.road().totals()

    def state(self, star: float) -> tuple[np.ndarray, np.ndarray]:
        """Positions on the road, in [0, 2π), and lanes; `star` is V*."""
        road = self.road()
        x = (road.positions() + (star * road.now) % (2 * np.pi)) % (2 * np.pi)
        return np.where(x < 2 * np.pi, x, 0.0), self._changes.lane.astype(np.int8)

    def _stops(self) -> Iterator[tuple[float, int]]:
        """(time, frame) in order: the end of each block, with frame −1, and each save."""
        schedule, blocks = self._plan.schedule, self._record.time.shape[1]
        ends = (
            (schedule.burn_in + schedule.duration * (b / blocks), -1) for b in range(1, blocks + 1)
        )
        saves = (
            (schedule.burn_in + min(frame * (schedule.save_every or 0), schedule.duration), frame)
            for frame in range(self._record.position.shape[1])
        )
        return heapq.merge(ends, saves)

    def run(self) -> Iterator[float]:
        model, schedule, record, row = (
            self._plan.model,
            self._plan.schedule,
            self._record,
            self._index,
        )
        road, sampler = self.road(), self._sampler
        star = linear.equispaced_velocity(model)
        budget = int(_TURN / (steps.cost(model, self._plan.method) * model.vehicles + 100)) + 1
        whole = schedule.burn_in + schedule.duration
        while road.now < schedule.burn_in:
            road.advance(self._rng, sampler, schedule.burn_in, budget)
            yield road.now / whole

        totals = road.totals()
        block, since, before, taken = 0, road.now, totals, 0
        for stop, frame in self._stops():
            while road.now < stop:
                road.advance(self._rng, sampler, stop, budget)
                # The open block is kept up to date, so that an interrupt loses nothing.
                totals = road.totals()
                record.lag[row, block], record.occupancy[row, block] = totals - before
                record.time[row, block] = road.now - since
                record.spectrum[row, block] = sampler.sums
                record.samples[row, block] = sampler.taken[0] - taken
                yield road.now / whole
            if frame < 0:
                block, since, before, taken = block + 1, road.now, totals, sampler.taken[0]
                sampler.sums[:] = 0
            else:
                record.position[row, frame], record.lane[row, frame] = self.state(star)
                record.saved[row] += 1
