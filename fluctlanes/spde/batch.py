"""Takes batches of replicas through a plan, from the engine to the observers."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator

import numpy as np

from ..errors import UnstableError
from ..model import road
from . import layout, observers, scheme, start
from .engine import Engine, Noise, Room
from .equations import Equations, stable_modes
from .lags import Lagged
from .loops import Snapshots
from .observers import CrossModes, Extremes, Frames, Moments, Observer
from .plan import Plan

# The most in one turn between yields: points transformed, memory, and steps of each pair
_WORK, _BYTES, _STEPS = 8_000_000, 12_000_000, 8192
_LOOK = 64  # steps between looks for a divergence, when nothing is measured


class Run:
    """One plan's observers, and the tasks that feed them. A twin measures only its moments."""

    def __init__(self, plan: Plan, twin: bool = False) -> None:
        self.plan, equations = plan, plan.solved()
        self._layout = layout.of(equations, plan.equations.transform_size())
        program = functools.cache(lambda dt: scheme.program(self._layout, dt / 2**plan.halvings))
        with np.errstate(over="ignore", invalid="ignore"):  # what grows so fast will diverge
            self._legs = [(first, last, dt, program(dt)) for first, last, dt in plan.legs()]
        self._room = Room()

        self.moments = Moments(plan)
        lags, given = plan.request.lags, plan.start.density is not None and not plan.stationary
        self.frames = Frames(plan) if plan.schedule.save_every and not twin else None
        self.cross = CrossModes(plan) if equations.comb and not twin else None
        self.lagged = None if lags is None or twin else Lagged(plan, self._layout, lags)
        judged = (given or not equations.noise) and not equations.linear and not twin
        self.extremes = Extremes(plan) if judged else None
        others = (self.frames, self.cross, self.lagged, self.extremes)
        self._observers: list[Observer] = [self.moments, *(each for each in others if each)]

        firsts = [
            start.fluctuation(plan.start, equations, plan.seed, r) for r in range(plan.replicas)
        ]
        self._latest, self._age = 2 * np.pi * np.array(firsts), np.zeros(plan.replicas)

    def final(self) -> np.ndarray:
        """d on the road, as (replica, state, k), as last seen."""
        return observers.on_road(self.plan, self._latest, self._age)

    def tasks(self, workers: int) -> list[Iterator[float]]:
        """Replicas run in fixed pairs, so that no result depends on how those are shared out."""
        self._compile()
        pairs = (self.plan.replicas + 1) // 2
        steps = sum(last - first for first, last, *_ in self._legs)
        count = 1 + pairs * min(steps, _STEPS) // self._turn_length
        count = min(pairs, -(-count // workers) * workers)
        bounds = [pairs * i // count for i in range(count + 1)]
        return [self._task(range(a, b)) for a, b in itertools.pairwise(bounds)]

    @functools.cached_property
    def _turn_length(self) -> int:
        """How many steps of one pair fill a turn."""
        plan, program, points = self.plan, self._legs[0][-1], self._layout.points
        width = program.coefficients.shape[-1]
        work = (program.inward + program.outward) * points + len(program.links) * width // 16
        deviates = len(self._layout.recipe.channels) * points * (16 if plan.gaussian else 4)
        looks = len(self._marks(0, min(plan.last_step(), 1024))[0]) / min(plan.last_step(), 1024)
        shown = round(32 * program.states * width * looks)
        held = deviates + 16 * program.extras * width + shown
        return max(1, min(_WORK // (work + 100), _BYTES // held) >> plan.halvings)

    def _noise(self, pairs: range) -> Noise:
        plan = self.plan
        return Noise(plan.seed, pairs, plan.equations.modes, plan.gaussian, plan.halvings)

    def _compile(self) -> None:
        """Load the loops here, where Ctrl-C can stop the compiler."""
        engine = Engine(self._layout, self._legs[0][-1], self._latest[[0, 0]])
        first = np.array([1 << self.plan.halvings])
        seen = engine.advance(self._noise(range(1)).draw, first, first < 0)
        for observer in self._observers:
            observer.take(slice(0), 0 * first, Snapshots(*(array[:0] for array in seen)))

    def _task(self, pairs: range) -> Iterator[float]:
        plan, noise = self.plan, self._noise(pairs)
        rows = slice(2 * pairs.start, min(2 * pairs.stop, plan.replicas))
        state = self._latest[np.arange(2 * pairs.start, 2 * pairs.stop).clip(max=rows.stop - 1)]
        turn = min(max(self._turn_length // len(pairs), 32), _STEPS)
        begun = self._legs[0][0]
        for first, last, dt, program in self._legs:
            engine = Engine(self._layout, program, state, self._room)
            for low in range(first, last, turn):
                high = min(low + turn, last)
                state = self._turn(engine, noise, rows, low, high, dt)
                yield (high - begun) / (plan.last_step() - begun)

    def _turn(
        self, engine: Engine, noise: Noise, rows: slice, low: int, high: int, dt: float
    ) -> np.ndarray:
        plan, count = self.plan, rows.stop - rows.start
        steps, probes = self._marks(low, high)
        seen = engine.advance(noise.draw, (steps - low) << plan.halvings, probes)
        ages = plan.schedule.burn_in + (plan.time(steps) if low >= 0 else steps * dt)
        _check(plan, seen.state, ages)
        for observer in self._observers if low >= 0 else ():
            observer.take(rows, steps, Snapshots(*(array[:count] for array in seen)))
        self._latest[rows], self._age[rows] = seen.state[:count, -1], ages[-1]
        return seen.state[:, -1].copy()

    def _marks(self, low: int, high: int) -> tuple[np.ndarray, np.ndarray]:
        """The steps to look at in one turn, and at which the control needs a probe."""
        if low < 0:
            steps = np.r_[low + _LOOK : high : _LOOK, high]
            return steps, np.zeros(steps.size, bool)
        first = low + (low > 0)  # step `low` was the last of the turn before
        wanted = [observer.wanted(first, high) for observer in self._observers]
        looked, probed = np.zeros((2, high - low + 1), bool)
        looked[np.concatenate([*wanted, [high]]) - low] = True
        probed[wanted[0] - low] = self.plan.control
        return low + np.flatnonzero(looked), probed[looked]


def _check(plan: Plan, states: np.ndarray, ages: np.ndarray) -> None:
    equations = plan.solved()
    # A real density has |d_k| <= 1; the linear equations merely must not overflow.
    limit = 1e50 if equations.linear else 20.0
    if not np.abs(states[:, -1]).max() < limit:
        sound = (np.abs(states) < limit).all((0, 2, 3))
        raise _diverged(equations, ages[sound.argmin()], plan.schedule.dt)


def _diverged(equations: Equations, time: float, dt: float) -> UnstableError:
    safe = stable_modes(equations.model)
    if equations.linear:
        remedy = "Some modes grow (see theory.dispersion): run for a shorter time, or lower dt."
    elif not equations.noise:
        remedy = (
            f"Lower dt (now {dt:.3g}), or raise modes (now {equations.modes}) to resolve the flow."
        )
    elif equations.modes > safe:
        limit = "has no meaning below the vehicle spacing"
        if not road.of(equations.model).plain:
            limit = "cannot carry such short waves on this road"
        remedy = f"It {limit}: lower modes from {equations.modes} to {safe}."
    else:
        remedy = (
            f"Lower modes (now {equations.modes}) or dt (now {dt:.3g}), or use the particles: with "
            "few vehicles in the kernel's range, densities turn negative and then grow."
        )
    return UnstableError(f"The SDE diverged at t = {time:.4g}, counting the burn-in. {remedy}")
