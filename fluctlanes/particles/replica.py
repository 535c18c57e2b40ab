"""Takes one replica through its schedule: its engine steps, and the observers look."""

from __future__ import annotations

import heapq
import threading
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .. import linear
from ..ensemble import seeds
from ..model import road as roads
from . import changes as lane_changes
from . import exponential, general, observers, snapshots, steps
from .observers import Control, Observer
from .plan import Plan

_TURN = 3e7  # nanoseconds of work between yields, roughly
_TRIAL = 1 / 16  # of the duration: after it, a control that does not pay is dropped
_TRIAL_PIECES = 32  # over all replicas


class Record:
    """What all replicas measure; each writes only its own row. A twin's has only the means."""

    def __init__(self, plan: Plan, twin: bool) -> None:
        model = plan.model
        self.time = np.zeros(plan.blocks)
        self.lag = np.zeros((*plan.blocks, model.lanes))  # ∫ Σ (V* − v) dt
        self.occupancy = np.zeros((*plan.blocks, model.lanes))  # ∫ count dt
        self.saved = np.zeros(plan.replicas, int)
        frames = (plan.replicas, 0 if twin else plan.schedule.saves(), model.vehicles)
        kind = np.min_scalar_type(-roads.of(model).states)
        self.position, self.state = np.zeros(frames), np.zeros(frames, kind)

        self.control = Control(plan) if plan.control else None
        self.observers = [] if twin else observers.chosen(plan, self.control)
        #: So far at the end of each piece of the trial: time, lag, looks and controlled lag.
        tried = plan.control and plan.seconds > 0.03  # else the trial costs more than the control
        self.trial = np.zeros((plan.replicas, -(-_TRIAL_PIECES // plan.replicas) * tried, 4))
        self._local, self._model = threading.local(), model

    def looking(self) -> list[Observer]:
        return [self.control, *self.observers] if self.control else self.observers

    def snapshots(self) -> snapshots.Snapshots:
        """This thread's buffer."""
        if not hasattr(self._local, "shots"):
            self._local.shots = snapshots.empty(self._model)
        return self._local.shots


class Stop(NamedTuple):
    time: float
    kind: str  # "block" and "piece" end one; "frame" saves one
    number: int


class Replica:
    def __init__(self, plan: Plan, record: Record, index: int, halved: bool) -> None:
        self._plan, self._record, self._index, self._halved = plan, record, index, halved
        self._engine: exponential.Engine | general.Engine | None = None
        self._looked = dict.fromkeys(record.looking(), 0)
        self._turns = self._run()

    def engine(self) -> exponential.Engine | general.Engine:
        """The vehicles, set up on first use so that each worker does its share of that."""
        if self._engine is None:
            model, method = self._plan.model, self._plan.method
            x, state = self._plan.start.state(self._plan.seed, self._index)
            dt = 0.0 if method == "exact" else self._plan.schedule.dt
            self._rng = seeds.stream(self._plan.seed, self._index)
            self._changes, brief = lane_changes.prepare(model, state, self._rng, dt, self._halved)
            dt /= 2 if self._halved else 1
            if steps.has_fast_engine(model, method):
                self._engine = exponential.Engine(model, x, self._changes, dt)
            else:
                self._engine = general.Engine(model, x, self._changes, brief, dt, method == "split")
        return self._engine

    def compile(self) -> None:
        """Load the compiled code, without moving anything."""
        shots = self._record.snapshots()
        self.engine().advance(self._rng, 0.0, 0, np.zeros(0), shots)
        self.engine().totals()
        self.engine().positions()
        for observer in self._record.looking():
            observer.observe(shots, np.arange(0), 0, 0)

    def state(self) -> tuple[np.ndarray, np.ndarray]:
        """Positions on the road, in [0, 2π), and states."""
        engine, star = self.engine(), linear.equispaced_velocity(self._plan.model)
        x = (engine.positions() + (star * engine.now) % (2 * np.pi)) % (2 * np.pi)
        return np.where(x < 2 * np.pi, x, 0.0), self._changes.state.astype(self._record.state.dtype)

    def turns(self) -> Iterator[float]:
        """Yields the fraction done. With a control's trial, it ends there; call it again."""
        return iter(self._turns.__next__, None)

    def _stops(self) -> Iterator[Stop]:
        schedule, record = self._plan.schedule, self._record
        blocks, pieces = record.time.shape[1], record.trial.shape[1]
        ends = (Stop(schedule.duration * ((b + 1) / blocks), "block", b) for b in range(blocks))
        trial = (
            Stop(schedule.duration * (_TRIAL * (p + 1) / pieces), "piece", p) for p in range(pieces)
        )
        saves = (
            Stop(min(frame * (schedule.save_every or 0), schedule.duration), "frame", frame)
            for frame in range(record.position.shape[1])
        )
        return heapq.merge(ends, trial, saves)

    def _run(self) -> Iterator[float | None]:
        plan, record, row, engine = self._plan, self._record, self._index, self.engine()
        burn_in, whole = plan.schedule.burn_in, plan.schedule.burn_in + plan.schedule.duration
        budget = int(_TURN / (steps.cost(plan.model, plan.method) * plan.model.vehicles + 100)) + 1
        while engine.now < burn_in:
            engine.advance(self._rng, burn_in, budget, np.zeros(0), record.snapshots())
            yield engine.now / whole

        weights = roads.of(plan.model).weights
        totals = engine.totals() @ weights
        block, since, before = 0, engine.now, totals
        for stop in self._stops():
            while engine.now < burn_in + stop.time:
                self._take_turn(burn_in + stop.time, budget, block)
                # The open block is kept up to date, so that an interrupt loses nothing.
                totals = engine.totals() @ weights
                record.lag[row, block], record.occupancy[row, block] = totals - before
                record.time[row, block] = engine.now - since
                yield engine.now / whole
            if stop.kind == "block":
                block, since, before = block + 1, engine.now, totals
            elif stop.kind == "frame":
                record.position[row, stop.number], record.state[row, stop.number] = self.state()
                record.saved[row] += 1
            elif record.control:
                lags = record.control.sums[row, :, : plan.model.lanes]
                so_far = record.time[row], record.lag[row], record.control.counts[row], lags
                record.trial[row, stop.number] = [values.sum() for values in so_far]
                if stop.number == record.trial.shape[1] - 1:
                    yield None

    def _take_turn(self, end: float, budget: int, block: int) -> None:
        """Advance by buffers of snapshots until `end`, or for a turn's work."""
        plan, engine, looking = self._plan, self.engine(), self._record.looking()
        shots, burn_in = self._record.snapshots(), plan.schedule.burn_in
        pace = plan.pace + sum(o.pace for o in looking)
        end = min(end, engine.now + max(_TURN / (pace * plan.model.vehicles), plan.schedule.dt))
        room, reached = len(shots.x), True
        while reached and engine.now < end:
            wishes = [burn_in + o.times(self._looked[o], room + 1) for o in looking]
            times = np.unique(np.concatenate([wish[wish <= end] for wish in wishes] or [[]]))
            until = end if times.size <= room else times[room - 1]
            taken = engine.advance(self._rng, until, budget, times[:room], shots)
            reached = engine.now >= until
            for observer, wish in zip(looking, wishes if taken else (), strict=False):
                rows = np.searchsorted(times, wish[wish <= times[taken - 1]])
                if rows.size:
                    observer.observe(shots, rows, self._looked[observer], self._index)
                    self._looked[observer] += rows.size
        for observer in looking:
            observer.flush(self._index, block)
