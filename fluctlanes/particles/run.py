"""Takes the replicas through a plan: each one's engine steps, and the observers sample it."""

from __future__ import annotations

import functools
import heapq
import threading
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .. import linear
from ..ensemble import cost, seeds, threads
from ..model import road as roads
from . import engine as engines
from . import observers
from .engine import snapshots as buffers
from .engine.snapshots import Snapshots
from .observers import Control, Observer, Samples
from .plan import Plan

_NO_TIMES = np.zeros(0)


class Run:
    """All replicas of one plan, and what they measure. Each writes only its own row of a sum.

    A `twin` takes steps of dt/2 with the same moves, and measures only velocities and shares.
    """

    def __init__(self, plan: Plan, twin: bool = False) -> None:
        model, states = plan.model, roads.of(plan.model).states
        self.plan, self.twin = plan, twin
        # From the engines, as (replica, block) and (replica, block, state)
        self.time = np.zeros(plan.blocks)
        self.distance_lost = np.zeros((*plan.blocks, states))  # ∫ Σ (V* − v) dt
        self.vehicle_time = np.zeros((*plan.blocks, states))  # ∫ count dt

        frames = (plan.replicas, 0 if twin else plan.schedule.saves(), model.vehicles)
        self.positions = np.zeros(frames)
        self.states = np.zeros(frames, np.min_scalar_type(-states))
        self.frames_saved = np.zeros(plan.replicas, int)

        self.control = Control(plan) if plan.control else None
        self.observers = [] if twin else observers.chosen(plan, self.control)
        if self.control:
            self.observers.insert(0, self.control)
        self._of_thread = threading.local()

    def snapshots(self) -> Snapshots:
        """This thread's buffer."""
        if not hasattr(self._of_thread, "snapshots"):
            self._of_thread.snapshots = buffers.empty(self.plan.model)
        return self._of_thread.snapshots


class Stop(NamedTuple):
    """A time, from the end of the burn-in, at which a block ends or a frame is saved."""

    time: float
    is_frame: bool
    number: int


class Replica:
    def __init__(self, run: Run, index: int) -> None:
        self._run, self._plan, self._index = run, run.plan, index
        self._sampled = dict.fromkeys(run.observers, 0)  # how many samples each has had
        step_cost = cost.particle_step(run.plan.model, run.plan.method)
        self._steps_per_turn = int(threads.TURN / step_cost) + 1

    @property
    def _engine(self) -> engines.Engine:
        """Set up on first use, so that each thread does its share of that."""
        if not hasattr(self, "_started"):
            plan = self._plan
            x, state = plan.start.vehicles(plan.seed, self._index)
            rng = seeds.stream(plan.seed, self._index)
            self._started = engines.start(
                plan.model, plan.method, plan.schedule.dt, self._run.twin, x, state, rng
            )
        return self._started

    def compile(self) -> None:
        """Load the compiled code here, where Ctrl-C can stop the compiler. Nothing moves."""
        snapshots = self._run.snapshots()
        self._engine.advance(0.0, 0, _NO_TIMES, snapshots)
        self._engine.positions()
        for observer in self._run.observers:
            observer.observe(Samples(snapshots, np.arange(0), 0, 0, 0))

    def frame(self) -> tuple[np.ndarray, np.ndarray]:
        """Each vehicle's position on the road, in [0, 2π), and its state."""
        frame_moved = linear.equispaced_velocity(self._plan.model) * self._engine.now
        x = (self._engine.positions() + frame_moved % (2 * np.pi)) % (2 * np.pi)
        x[x >= 2 * np.pi] = 0.0  # a position a hair below 0 rounds to 2π
        return x, self._engine.states().astype(self._run.states.dtype)

    def task(self) -> Iterator[float]:
        """The whole schedule, in turns for `threads.run`. It yields the fraction done."""
        run, row, engine = self._run, self._index, self._engine
        burn_in = self._plan.schedule.burn_in
        end = burn_in + self._plan.schedule.duration
        while engine.now < burn_in:
            engine.advance(burn_in, self._steps_per_turn, _NO_TIMES, run.snapshots())
            yield engine.now / end

        block, block_start = 0, engine.now
        totals = at_block_start = engine.totals()
        for stop in self._stops():
            while engine.now < burn_in + stop.time:
                self._take_turn(burn_in + stop.time, block)
                # The open block is kept up to date, so that an interrupt loses nothing.
                totals = engine.totals()
                run.distance_lost[row, block] = totals.distance_lost - at_block_start.distance_lost
                run.vehicle_time[row, block] = totals.vehicle_time - at_block_start.vehicle_time
                run.time[row, block] = engine.now - block_start
                yield engine.now / end
            if stop.is_frame:
                run.positions[row, stop.number], run.states[row, stop.number] = self.frame()
                run.frames_saved[row] += 1
            else:
                block, block_start, at_block_start = block + 1, engine.now, totals

    def _stops(self) -> Iterator[Stop]:
        duration, every = self._plan.schedule.duration, self._plan.schedule.save_every or 0
        blocks, frames = self._run.time.shape[1], self._run.positions.shape[1]
        block_ends = (Stop(duration * ((b + 1) / blocks), False, b) for b in range(blocks))
        saves = (Stop(min(frame * every, duration), True, frame) for frame in range(frames))
        return heapq.merge(block_ends, saves)

    @functools.cached_property
    def _time_per_turn(self) -> float:
        cost_rate = self._plan.cost_rate + sum(each.cost_rate for each in self._run.observers)
        return max(threads.TURN / (cost_rate * self._plan.model.vehicles), self._plan.schedule.dt)

    def _take_turn(self, stop: float, block: int) -> None:
        """Advance, a buffer of snapshots at a time, until `stop` or for one turn's work."""
        engine, snapshots = self._engine, self._run.snapshots()
        stop, capacity = min(stop, engine.now + self._time_per_turn), len(snapshots.x)
        within_budget = True
        while within_budget and engine.now < stop:
            wanted = {each: self._next_times(each, capacity + 1) for each in self._run.observers}
            times = np.unique(np.concatenate([_NO_TIMES, *wanted.values()]))
            times = times[times <= stop]
            until = stop if times.size <= capacity else times[capacity - 1]
            taken = engine.advance(until, self._steps_per_turn, times[:capacity], snapshots)
            within_budget = engine.now >= until
            if taken:
                self._hand_over(wanted, times[:taken], block)
        for observer in self._run.observers:
            observer.flush(self._index, block)

    def _next_times(self, observer: Observer, count: int) -> np.ndarray:
        return self._plan.schedule.burn_in + observer.times(self._sampled[observer], count)

    def _hand_over(self, wanted: dict[Observer, np.ndarray], taken: np.ndarray, block: int) -> None:
        """Give each observer the snapshots, taken at these times, that it asked for."""
        for observer, times in wanted.items():
            rows = np.searchsorted(taken, times[times <= taken[-1]])
            if rows.size:
                number = self._sampled[observer]
                observer.observe(Samples(self._run.snapshots(), rows, number, self._index, block))
                self._sampled[observer] += rows.size
