"""Takes the replicas through a plan: each group's engine steps, and the observers sample it."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np

from ..ensemble import cost, threads
from . import cutoff, observers
from . import engine as engines
from .engine.buffers import Buffers
from .engine.deviates import DeviateSupply
from .engine.snapshots import Looks, only_d
from .observers import Extremes, Frames, Moments, Observer, Samples
from .plan import Plan, Stretch

# A turn's deviates and snapshots take at most this many bytes, to bound each thread's memory.
_BYTES_IN_A_TURN = 12e6
# Steps of each pair in a turn. Each turn ends with a look, which the first keeps to a few per cent.
# The second bounds the arrays of step numbers, where the steps are very cheap.
_FEWEST_STEPS, _MOST_STEPS = 32, 8192
_LOOKS_APART_IN_BURN_IN = 64  # steps; such a look only serves to say when a run diverged
_TYPICAL_STEPS = 1024  # the first so many show how often the observers look


class Run:
    """All replicas of one plan, and what they measure. A `twin` measures only its moments."""

    def __init__(self, plan: Plan, twin: bool = False) -> None:
        self.plan, self.moments = plan, Moments(plan)
        self.observers: list[Observer] = [self.moments]
        if not twin:
            self.observers += observers.chosen(plan)
        self.frames = next((each for each in self.observers if isinstance(each, Frames)), None)
        self.extremes = next((each for each in self.observers if isinstance(each, Extremes)), None)

        steps = [stretch.dt / 2**plan.halvings for stretch in plan.stretches()]
        self._schemes = engines.schemes(plan.solved, plan.equations.transform_size(), steps)
        self.buffers = Buffers()
        # Each replica's d as last seen, and the time of that, counting the burn-in
        self.latest = np.array(
            [plan.start.d(plan.solved, plan.seed, replica) for replica in range(plan.replicas)]
        )
        self.latest_time = np.zeros(plan.replicas)

    def scheme(self, stretch: Stretch) -> engines.Scheme:
        return self._schemes[stretch.dt / 2**self.plan.halvings]

    def final(self) -> np.ndarray:
        """d on the road, as (replica, state, k)."""
        return self.plan.solved.on_road(self.latest, self.latest_time)

    def tasks(self, workers: int) -> list[threads.Task]:
        """Replicas run in fixed pairs, so that no result depends on how those are grouped."""
        plan, pairs = self.plan, (self.plan.replicas + 1) // 2
        Group(self, range(1)).compile()
        # Enough groups that a turn can take each pair through many steps, and as many for each core
        turn, steps = self._steps_in_a_turn(), plan.last_step - plan.stretches()[0].first
        wanted = 1 + pairs * min(steps, _MOST_STEPS) // turn
        count = min(pairs, math.ceil(wanted / workers) * workers)
        bounds = [pairs * i // count for i in range(count + 1)]
        return [Group(self, range(a, b)).task(turn) for a, b in itertools.pairwise(bounds)]

    def _steps_in_a_turn(self) -> int:
        """Over all the pairs of a group."""
        plan, typical = self.plan, min(self.plan.last_step, _TYPICAL_STEPS)
        scheme = self.scheme(plan.stretches()[0])
        looks = self.looks(0, typical)
        # Each look holds both replicas' d, and maybe N, before and after they are parted.
        of_a_look = self.latest[0].nbytes * (8 if looks.with_nonlinear else 4)
        size = scheme.deviates.size(plan.normal) + of_a_look * looks.steps.size / typical
        pair_cost = 2 * cost.sde_step(plan.model, plan.equations.modes)
        return max(1, int(min(threads.TURN / pair_cost, _BYTES_IN_A_TURN / size)) >> plan.halvings)

    def looks(self, first: int, last: int) -> Looks:
        """Those of a turn between these two steps. Here they count from the end of the burn-in."""
        if first < 0:
            inner = np.arange(first, last, _LOOKS_APART_IN_BURN_IN)[1:]
            return only_d(np.append(inner, last))
        unseen = first + 1 if first > 0 else 0  # the turn before ended with a look at `first`
        is_wanted, in_averages = np.zeros((2, last - first + 1), bool)
        for observer in self.observers:
            is_wanted[observer.steps(unseen, last) - first] = True
        is_wanted[-1] = True
        in_averages[self.moments.steps(unseen, last) - first] = True
        return Looks(
            steps=first + np.flatnonzero(is_wanted),
            with_variance=in_averages[is_wanted],
            with_nonlinear=any(observer.needs_nonlinear for observer in self.observers),
            at_d=self.plan.control,
        )


class Group:
    """Some pairs of replicas, which take their turns together."""

    def __init__(self, run: Run, pairs: range) -> None:
        plan = run.plan
        self._run, self._plan, self._pairs = run, plan, pairs
        self._replicas = slice(2 * pairs.start, min(2 * pairs.stop, plan.replicas))
        # An odd replica is paired with a copy of itself, which nobody measures.
        self._d = run.latest[np.arange(2 * pairs.start, 2 * pairs.stop).clip(max=plan.replicas - 1)]
        self._supply = DeviateSupply(
            plan.seed, pairs, plan.equations.modes, plan.normal, plan.halvings
        )

    def compile(self) -> None:
        """Load the compiled code here, where Ctrl-C can stop the compiler. Nothing is measured."""
        run, steps = self._run, 2**self._plan.halvings
        scheme = run.scheme(self._plan.stretches()[0])
        deviates = self._supply.draw(scheme.deviates, steps, run.buffers)
        snapshots = scheme.start(self._d, run.buffers).advance(deviates, only_d(np.array([steps])))
        for observer in run.observers:
            observer.observe(Samples(snapshots.first(0), np.array([0]), slice(0)))

    def task(self, steps_in_a_turn: int) -> Iterator[float]:
        """The whole schedule, in turns for `threads.run`. It yields the fraction done."""
        plan, stretches = self._plan, self._plan.stretches()
        turn = min(max(steps_in_a_turn // len(self._pairs), _FEWEST_STEPS), _MOST_STEPS)
        beginning = stretches[0].first
        for stretch in stretches:
            engine = self._run.scheme(stretch).start(self._d, self._run.buffers)
            for first in range(stretch.first, stretch.last, turn):
                last = min(first + turn, stretch.last)
                self._take_turn(engine, stretch, first, last)
                yield (last - beginning) / (plan.last_step - beginning)

    def _take_turn(self, engine: engines.Engine, stretch: Stretch, first: int, last: int) -> None:
        run, plan, replicas = self._run, self._plan, self._replicas
        looks = run.looks(first, last)
        steps = looks.steps
        split = 2**plan.halvings  # the engine's steps in one of the plan's
        needed = run.scheme(stretch).deviates
        deviates = self._supply.draw(needed, (last - first) * split, run.buffers)
        snapshots = engine.advance(deviates, looks._replace(steps=(steps - first) * split))

        is_burn_in = first < 0
        times = plan.schedule.burn_in + (steps * stretch.dt if is_burn_in else plan.time(steps))
        cutoff.check_divergence(plan.solved, snapshots.d, times, plan.schedule.dt)
        self._d = snapshots.d[:, -1].copy()

        measured = snapshots.first(replicas.stop - replicas.start)
        if not is_burn_in:
            for observer in run.observers:
                observer.observe(Samples(measured, steps, replicas))
        run.latest[replicas], run.latest_time[replicas] = measured.d[:, -1], times[-1]
