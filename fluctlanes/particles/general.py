"""The engine for any road and kernel: `split` by the midpoint rule, and `euler`.

A leg is the drive between two rounds of moves. Positions within it are interpolated, so measuring
and saving leave the trajectory as it is.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..ensemble.jit import compiled, drawing, inlined, internal, prefetch
from ..model import Model
from ..model import road as roads
from . import changes as lane_changes
from . import neighbours
from . import ring as rings
from .changes import AHEAD, Brief, Changes
from .neighbours import Rules, Work
from .ring import RING, Ring
from .snapshots import Snapshots

_least_pull = inlined(roads.least_pull)
_MOST_WILLING = roads.MOST_WILLING


class Leg(NamedTuple):
    """`ring.before` is where the leg starts, and `ring.x` Euler's guess at its middle."""

    dt: float
    midpoint: bool
    clock: np.ndarray  # now, legs begun, this leg's start, this leg's end
    ring: Ring
    lag: np.ndarray  # V* − v of each slot, over the leg
    sums: np.ndarray  # (2, state): the total lag at the leg's start, and over the leg
    counts: np.ndarray  # (state,)
    totals: np.ndarray  # (2, state) up to the leg's start, as in `Engine.totals`


class Engine:
    """One replica."""

    def __init__(
        self, model: Model, x: np.ndarray, changes: Changes, brief: Brief, dt: float, midpoint: bool
    ) -> None:
        states, ring = roads.of(model).states, rings.prepare(x, changes.state)
        counts = np.bincount(changes.state, minlength=states)
        sums, totals = np.zeros((2, 2, states))
        self._leg = Leg(dt, midpoint, np.zeros(4), ring, np.zeros_like(x), sums, counts, totals)
        self._moves = changes, brief
        self._looking = neighbours.rules(model), neighbours.work(model)
        self._spare = Ring(*map(np.copy, ring)), np.zeros(states)

    @property
    def now(self) -> float:
        return float(self._leg.clock[0])

    def advance(
        self, rng: np.random.Generator, end: float, budget: int, times: np.ndarray, shots: Snapshots
    ) -> int:
        parts = (self._leg, *self._moves, *self._looking, *self._spare)
        return _advance(*parts, rng, end, budget, times, shots)

    def totals(self) -> np.ndarray:
        """For each state, ∫ Σ (V* − v) dt and ∫ count dt."""
        leg, (now, _, start, end) = self._leg, self._leg.clock
        share = (now - start) / (end - start) if now > start else 0.0
        lag = (1 - share) * leg.sums[0] + share * leg.sums[1]
        return leg.totals + (now - start) * np.array([lag, leg.counts])

    def positions(self) -> np.ndarray:
        """In the frame moving at V*."""
        _interpolate(self._leg, self._spare[0].x)
        return self._spare[0].x[self._leg.ring.slot]


@compiled
def _interpolate(leg: Leg, x: np.ndarray) -> None:
    time, ring = leg.clock[0] - leg.clock[2], leg.ring
    share = time / (leg.clock[3] - leg.clock[2]) if time else 0.0
    early, late = 2 * share * (1 - share), time * share
    for i in range(x.size):
        x[i] = ring.before[i] + early * (ring.x[i] - ring.before[i]) - late * leg.lag[i]


@inlined
def _put(leg: Leg, slot: int, new: np.uint8) -> None:
    leg.counts[leg.ring.state[slot]] -= 1
    leg.counts[new] += 1
    leg.ring.state[slot] = new


@inlined
def _next_pick(
    ring: Ring, changes: Changes, brief: Brief, work: Work, rng: np.random.Generator
) -> float:
    """Picks are drawn well ahead, so that on a long ring their vehicles load meanwhile."""
    picks, count = changes.picks, brief.size[1]
    pick, picks[count % AHEAD] = picks[count % AHEAD], rng.random() * ring.x.size
    brief.size[1] += 1
    later, slot = int(picks[(count + 12) % AHEAD]), int(ring.slot[int(picks[(count + 5) % AHEAD])])
    prefetch(changes.state, later)
    prefetch(ring.slot, later)
    prefetch(ring.state, slot)
    prefetch(work.crowd, slot)
    prefetch(work.decays, slot)
    return pick


@internal
def _move(
    leg: Leg, changes: Changes, brief: Brief, rules: Rules, work: Work, rng: np.random.Generator
) -> None:
    """Make the step's moves in their order, with the vehicles held still."""
    until, ring, state = leg.clock[1] * leg.dt, leg.ring, changes.state
    if changes.draws or not (rules.informed or brief.vehicles.size):
        for vehicle in changes.movers[: lane_changes.draw(changes, rng, until)]:
            _put(leg, ring.slot[vehicle], state[vehicle])
        return
    if rules.informed:
        neighbours.measure_crowds(rules, ring, work)
    time, waiting = changes.next_attempt[0], brief.size[0]
    while time <= until:
        hurry = waiting * brief.rate
        pick = rng.random() * (hurry + changes.rate) if waiting else 0.0
        hurried = pick < hurry
        pick = pick / brief.rate if hurried else _next_pick(leg.ring, changes, brief, work, rng)
        index = min(int(pick), (waiting if hurried else state.size) - 1)
        vehicle = brief.vehicles[index] if hurried else np.uint32(index)
        old = state[vehicle]
        choice = lane_changes.chosen_exit(changes, old, pick - index)
        new = changes.targets[old, choice]
        if new != old and hurried == brief.states[old]:
            slot, move = int(ring.slot[vehicle]), rules.exits[old, choice]
            blind = not (rules.keenest[move] or rules.lure[move])
            if blind or neighbours.exceeds(
                rules, ring, work, slot, move, _least_pull(_MOST_WILLING * rng.random())
            ):
                state[vehicle] = new
                _put(leg, slot, new)
                if hurried:
                    waiting -= 1
                    brief.vehicles[index] = brief.vehicles[waiting]
                if brief.states[new]:
                    brief.vehicles[waiting] = vehicle
                    waiting += 1
        time += rng.standard_exponential() / (waiting * brief.rate + changes.rate)
    changes.next_attempt[0], brief.size[0] = time, waiting


@internal
def _finish_leg(leg: Leg, rules: Rules, work: Work) -> None:
    ring, time = leg.ring, leg.clock[3] - leg.clock[2]
    for i in range(ring.x.size):
        ring.x[i] = ring.before[i] - time * leg.lag[i]
    for state in range(leg.counts.size):
        leg.totals[0, state] += time * leg.sums[1, state]
        leg.totals[1, state] += time * leg.counts[state]
    rings.sort(ring)
    neighbours.measure_gaps(rules, ring, work)


@internal
def _begin_leg(leg: Leg, rules: Rules, work: Work) -> None:
    ring, clock = leg.ring, leg.clock
    # Strang splitting moves in the middle of each step, Euler at its end.
    clock[2], clock[3] = clock[0], (clock[1] + (0.5 if leg.midpoint else 1.0)) * leg.dt
    clock[1] += 1
    neighbours.lags(rules, ring, work, leg.lag, leg.sums[0])
    half = (clock[3] - clock[2]) / 2
    for i in range(ring.x.size):
        ring.before[i] = ring.x[i]
        ring.x[i] -= half * leg.lag[i]
    if leg.midpoint:
        rings.sort(ring)
        neighbours.measure_gaps(rules, ring, work)
        neighbours.lags(rules, ring, work, leg.lag, leg.sums[1])
    else:
        for state in range(leg.counts.size):
            leg.sums[1, state] = leg.sums[0, state]


@internal
def _snapshot(
    leg: Leg, rules: Rules, work: Work, spare: Ring, sums: np.ndarray, shots: Snapshots, row: int
) -> None:
    _interpolate(leg, spare.x)
    for i in range(spare.x.size):
        spare.state[i] = leg.ring.state[i]
    rings.sort(spare)
    neighbours.measure_gaps(rules, spare, work)
    lag, places = spare.before, spare.slot  # which are free from here on
    neighbours.lags(rules, spare, work, lag, sums)

    ends = shots.bounds[row, 1:]  # each holds its state's start until the state is filled
    ends[0] = 0
    for state in range(1, ends.size):
        ends[state] = ends[state - 1] + leg.counts[state - 1]
    for i in range(lag.size):
        places[i] = ends[spare.state[i]]
        ends[spare.state[i]] += 1
        shots.x[row, places[i]] = spare.x[i] - RING * math.floor(spare.x[i] * (1 / RING))
        shots.lag[row, places[i]] = lag[i]
    if rules.informed:
        neighbours.pulls(rules, spare, work, places, shots.pull[row])


@drawing
def _advance(
    leg: Leg,
    changes: Changes,
    brief: Brief,
    rules: Rules,
    work: Work,
    spare: Ring,
    sums: np.ndarray,
    rng: np.random.Generator,
    end: float,
    budget: int,
    times: np.ndarray,
    shots: Snapshots,
) -> int:
    """Run until `end`, or until about `budget` legs are spent. Returns the snapshots taken."""
    clock = leg.clock
    taken: Any = np.int64(0)  # a literal 0 would have the helpers compiled twice
    while (clock[0] < end or taken < times.size) and budget > 0:
        if clock[0] >= clock[3]:
            _finish_leg(leg, rules, work)
            if clock[1]:
                _move(leg, changes, brief, rules, work, rng)
            _begin_leg(leg, rules, work)
            budget -= 1
        shot_time = times[taken] if taken < times.size else np.inf
        clock[0] = min(end, clock[3], shot_time)
        if clock[0] >= shot_time:
            _snapshot(leg, rules, work, spare, sums, shots, taken)
            taken += 1
            budget -= 1
    return taken
