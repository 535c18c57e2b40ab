"""Takes a batch of replicas through the schedule, and keeps what is measured."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..ensemble import statistics, timing
from ..ensemble.timing import Schedule
from ..errors import UnstableError
from ..linear import comb
from ..results import default_modes
from . import loops, noise, scheme, start
from .scheme import Equations
from .stepper import Stepper

_POINTS = 16384  # in a batch, over lanes and replicas: about what the second-level cache holds
_TURN = 2_000_000  # grid-point-steps between yields


class Plan(NamedTuple):
    equations: Equations
    points: int
    schedule: Schedule
    replicas: int
    seed: int
    start: start.Start
    halvings: int = 0  # of schedule.dt, on the same Brownian path

    def steps(self, time: float) -> int:
        return round(time / self.schedule.dt) << self.halvings


class Record:
    """What all replicas measure; each batch writes only its own rows."""

    def __init__(self, plan: Plan, states: bool) -> None:
        model, size = plan.equations.model, plan.equations.modes + 1
        blocks = (plan.replicas, statistics.blocks_per_replica(plan.replicas))
        self.steps, self.samples, self.clipped = np.zeros((3, *blocks))
        self.squares = np.zeros((*blocks, model.lanes, size))  # |δφ_k|²
        self.mass = np.zeros((*blocks, model.lanes))  # δφ_0
        shifts = comb.shifts(comb.teeth(model), size - 1).size if plan.equations.comb else 0
        self.cross = np.zeros((*self.squares.shape, shifts), complex)  # δφ_k conj(δφ_partner)
        self.saved = np.zeros(plan.replicas, int)
        frames = plan.schedule.saves() if states else 0
        self.frames = np.zeros((plan.replicas, frames, model.lanes, size), complex)
        self.final = np.zeros((plan.replicas, model.lanes, size), complex)


def split(replicas: int, size: int, workers: int) -> list[range]:
    """Batches of replicas of `size` points that fit the cache, and keep all workers busy."""
    largest = max(1, _POINTS // size)
    count = min(replicas, workers * -(-replicas // (workers * largest)))
    bounds = [replicas * i // count for i in range(count + 1)]
    return [range(a, b) for a, b in itertools.pairwise(bounds)]


def compile_loops() -> None:
    """Load the loops that making a batch does not, here where Ctrl-C can stop the compiler."""
    state, table = np.zeros((1, 1, 1), complex), np.zeros((8, 1, 1), complex)
    loops.advance(state, state, table, 0, 0, 0, state[0, 0])
    loops.observe(state, state, table, np.ones((1, 1)), state[0, 0], state, np.zeros((1, 1, 1)))
    next(noise.normals(0, range(1), 0, 1))


def _stride(plan: Plan, blocks: int) -> int:
    """Steps between samples: a fraction of the mixing time, and one in every block."""
    if not plan.equations.edges():
        return 1 << plan.halvings
    schedule = plan.schedule
    wanted = round(0.3 * timing.mixing_time(plan.equations.model) / schedule.dt)
    return (
        max(1, min(wanted, 16, round(schedule.duration / schedule.dt) // blocks)) << plan.halvings
    )


class Batch:
    def __init__(self, plan: Plan, record: Record, replicas: range) -> None:
        self._plan, self._record = plan, record
        self._rows = slice(replicas.start, replicas.stop)
        equations = plan.equations
        first = np.array([start.fluctuation(plan.start, equations, plan.seed, r) for r in replicas])
        record.final[self._rows] = first
        self._dt = plan.schedule.dt / 2**plan.halvings
        self._stepper = Stepper(equations, plan.points, self._dt, first)
        self._normals = noise.normals(
            plan.seed, replicas, equations.edges(), plan.points, plan.halvings
        )
        self._wave_speeds = np.arange(equations.modes + 1) * scheme.frame_speed(equations)
        # A real density has |φ_k| <= 1/2π; the linear equations merely must not overflow.
        self._limit = 1e100 if equations.linear else 10.0 * equations.modes
        if equations.comb:
            self._partners = comb.partners(comb.teeth(equations.model), equations.modes)

    def _observe(self, step: int) -> None:
        if not self._stepper.observe() < self._limit:
            raise _diverged(self._plan.equations, step * self._dt, self._plan.schedule.dt)

    def _on_road(self, step: int) -> np.ndarray:
        """δφ as last observed, out of the moving frame."""
        return self._stepper.modes * np.exp(-1j * self._wave_speeds * (step * self._dt))

    def _look(self, step: int) -> np.ndarray:
        """The state on the road, without counting it as a sample."""
        squares = self._stepper.squares.copy()
        self._observe(step)
        self._stepper.squares[:] = squares
        return self._on_road(step)

    def _sample(self, step: int, block: int) -> None:
        self._observe(step)
        modes, equations = self._stepper.modes, self._plan.equations
        if not equations.noise:
            self._record.mass[self._rows, block] += modes[..., 0].real
        if equations.comb:
            kept = np.abs(self._partners) <= equations.modes
            other = modes[..., np.where(kept, np.abs(self._partners), 0)] * kept
            other = np.where(self._partners < 0, other, other.conj())
            self._record.cross[self._rows, block] += modes[..., None] * other

    def _flush(self, block: int, steps: int, samples: int) -> None:
        """Move the stepper's sums into a block; the burn-in, block −1, discards them."""
        record, rows, stepper = self._record, self._rows, self._stepper
        if block >= 0:
            record.squares[rows, block] += stepper.squares
            record.clipped[rows, block] += stepper.clipped
            record.steps[rows, block] += steps
            record.samples[rows, block] += samples
        stepper.squares[:] = stepper.clipped[:] = 0

    def run(self) -> Iterator[float]:
        plan, record, stepper = self._plan, self._record, self._stepper
        prepare, finish, normals = stepper.prepare, stepper.finish, self._normals
        blocks = record.steps.shape[1]
        first = plan.steps(plan.schedule.burn_in)
        last = first + plan.steps(plan.schedule.duration)
        stride = _stride(plan, blocks)
        turn = max(1, _TURN // (stepper.modes[..., 0].size * plan.points + 500))
        between = plan.steps(plan.schedule.save_every or 0)
        frames = record.frames.shape[1]
        coarse = (last - first) >> plan.halvings
        ends = [first + (coarse * b // blocks << plan.halvings) for b in range(blocks + 1)]

        step = frame = 0
        prepare(*next(normals))
        for block, end in enumerate(ends, -1):
            while True:
                if frame < frames and step == first + frame * between:
                    record.frames[self._rows, frame] = self._look(step)
                    record.saved[self._rows] = frame = frame + 1
                if step == end:
                    break
                begun, samples = step, 0
                stop = min(end, step + turn, first + frame * between if frame < frames else end)
                for step in range(begun + 1, stop + 1):
                    finish()
                    prepare(*next(normals))
                    if block >= 0 and (step - first) % stride == 0:
                        self._sample(step, block)
                        samples += 1
                    elif block < 0 and step % 16 == 0:
                        self._observe(step)
                self._flush(block, stop - begun, samples)
                record.final[self._rows] = self._look(step)
                yield step / last


def _diverged(equations: Equations, time: float, dt: float) -> UnstableError:
    safe = default_modes(equations.model)
    if equations.linear:
        remedy = "Some modes grow (see theory.dispersion): run for a shorter time, or lower dt."
    elif not equations.noise:
        remedy = (
            f"Lower dt (now {dt:.3g}), or raise modes (now {equations.modes}) to resolve the flow."
        )
    elif equations.modes > safe:
        remedy = (
            "It has no meaning below the vehicle spacing: lower modes from "
            f"{equations.modes} to {safe}."
        )
    else:
        remedy = (
            f"Lower modes (now {equations.modes}) or dt (now {dt:.3g}), or use the particles: with "
            "few vehicles in the kernel's range, densities turn negative and then grow."
        )
    return UnstableError(f"The SDE diverged at t = {time:.4g}, counting the burn-in. {remedy}")
