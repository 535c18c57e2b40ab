"""The engine for any road and kernel: `split`, and `euler`.

It solves dx/dt = −deficit(x, states), in the frame moving at V*, between rounds of moves. A *leg*
is the drive from one round to the next. With h its length,

    split:   x ← x − h deficit(x − (h/2) deficit(x)),      the midpoint rule;
    euler:   x ← x − h deficit(x).

A round makes all the moves of one step, in their order, with the vehicles held still. `split` has
it in the middle of the step, so its first leg is dt/2 long; `euler` has it at the step's end.

Positions within a leg are interpolated, so that measuring and saving leave the path as it is.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ...ensemble import elementary
from ...ensemble.jit import compiled, compiled_with_generator, inlined, internal, prefetch
from ...model import Model
from ...model import road as roads
from . import incentives as gains
from . import moves, speeds
from . import ring as rings
from .incentives import Incentives
from .moves import UPCOMING, Attempts
from .records import mutable
from .ring import LAP, Ring
from .snapshots import Snapshots, Totals
from .speeds import Interaction, Workspace

# How many attempts ahead a vehicle's slot is fetched, and then, once that is known, its data. They
# were timed with `python -m benchmarks particles`.
_FETCH_SLOT, _FETCH_DATA = 12, 5


class Leg(NamedTuple):
    """The present leg. `ring.earlier_x` is its start, and `ring.x` Euler's guess at its middle."""

    dt: float
    midpoint: bool
    clock: Any  # `now`, `leg_start`, `leg_end`, and how many `legs` have begun
    ring: Ring
    deficit: np.ndarray  # (slot,): V* − v, as the scheme takes it for the whole leg
    counts: np.ndarray  # (state,): its vehicles
    start_sum: np.ndarray  # (state,): Σ (V* − v) at the leg's start
    leg_sum: (
        np.ndarray
    )  # (state,): Σ `deficit`, which is at the middle unless the scheme is Euler's
    before: Totals  # up to the leg's start


class Engine:
    """One replica. `engine.Engine` describes its methods."""

    def __init__(
        self,
        model: Model,
        x: np.ndarray,
        attempts: Attempts,
        rng: np.random.Generator,
        dt: float,
        midpoint: bool,
    ) -> None:
        states, ring = roads.of(model).states, rings.prepare(x, attempts.state)
        self._leg = Leg(
            dt=dt,
            midpoint=midpoint,
            clock=mutable(now=0.0, leg_start=0.0, leg_end=0.0, legs=0),
            ring=ring,
            deficit=np.zeros_like(x),
            counts=np.bincount(attempts.state, minlength=states),
            start_sum=np.zeros(states),
            leg_sum=np.zeros(states),
            before=Totals(np.zeros(states), np.zeros(states)),
        )
        self._attempts, self._rng = attempts, rng
        self._rules = gains.prepare(model), speeds.interaction(model), speeds.workspace(model)
        self._scratch = Ring(*map(np.copy, ring)), np.zeros(states)

    @property
    def now(self) -> float:
        return float(self._leg.clock["now"])

    def advance(self, end: float, budget: int, times: np.ndarray, snapshots: Snapshots) -> int:
        parts = self._leg, self._attempts, self._rng, *self._rules, *self._scratch
        return _advance(*parts, end, budget, times, snapshots)

    def totals(self) -> Totals:
        leg, clock = self._leg, self._leg.clock
        time = clock["now"] - clock["leg_start"]
        part = time / (clock["leg_end"] - clock["leg_start"]) if time > 0 else 0.0
        deficit = (1 - part) * leg.start_sum + part * leg.leg_sum  # as `_interpolate`
        return Totals(
            leg.before.distance_lost + time * deficit, leg.before.vehicle_time + time * leg.counts
        )

    def positions(self) -> np.ndarray:
        x = np.empty(self._attempts.state.size)
        _interpolate(self._leg, x)
        return x[self._leg.ring.slot]

    def states(self) -> np.ndarray:
        return self._attempts.state


@compiled_with_generator
def _advance(
    leg: Leg,
    attempts: Attempts,
    rng: np.random.Generator,
    incentives: Incentives,
    rules: Interaction,
    work: Workspace,
    scratch_ring: Ring,
    scratch_sums: np.ndarray,
    end: float,
    budget: int,
    times: np.ndarray,
    snapshots: Snapshots,
) -> int:
    clock = leg.clock
    taken: Any = np.int64(0)  # a literal 0 would have the helpers compiled twice
    while (clock.now < end or taken < times.size) and budget > 0:
        if clock.now >= clock.leg_end:
            _finish_leg(leg, rules, work)
            if clock.legs:
                _make_moves(leg, attempts, rng, incentives, rules, work)
            _begin_leg(leg, rules, work)
            budget -= 1
        snapshot_time = times[taken] if taken < times.size else np.inf
        clock.now = min(end, clock.leg_end, snapshot_time)
        if clock.now >= snapshot_time:
            _take_snapshot(
                leg, incentives, rules, work, scratch_ring, scratch_sums, snapshots, taken
            )
            taken += 1
            budget -= 1
    return taken


@internal
def _begin_leg(leg: Leg, rules: Interaction, work: Workspace) -> None:
    ring, clock = leg.ring, leg.clock
    clock.leg_start = clock.now
    clock.leg_end = (clock.legs + (0.5 if leg.midpoint else 1.0)) * leg.dt
    clock.legs += 1

    speeds.deficits(rules, ring, work, leg.deficit, leg.start_sum)
    half = (clock.leg_end - clock.leg_start) / 2
    for slot in range(ring.x.size):
        ring.earlier_x[slot] = ring.x[slot]
        ring.x[slot] -= half * leg.deficit[slot]
    if leg.midpoint:
        rings.sort(ring)
        speeds.measure_gaps(rules, ring, work)
        speeds.deficits(rules, ring, work, leg.deficit, leg.leg_sum)
    else:
        for state in range(leg.counts.size):
            leg.leg_sum[state] = leg.start_sum[state]


@internal
def _finish_leg(leg: Leg, rules: Interaction, work: Workspace) -> None:
    ring, time = leg.ring, leg.clock.leg_end - leg.clock.leg_start
    for slot in range(ring.x.size):
        ring.x[slot] = ring.earlier_x[slot] - time * leg.deficit[slot]
    for state in range(leg.counts.size):
        leg.before.distance_lost[state] += time * leg.leg_sum[state]
        leg.before.vehicle_time[state] += time * leg.counts[state]
    rings.sort(ring)
    speeds.measure_gaps(rules, ring, work)


@compiled
def _interpolate(leg: Leg, x: np.ndarray) -> None:
    """Each slot's position now: the parabola with the leg's first velocity, and its end point."""
    ring, clock = leg.ring, leg.clock
    time = clock.now - clock.leg_start
    part = time / (clock.leg_end - clock.leg_start) if time else 0.0
    of_half_step, of_deficit = 2 * part * (1 - part), time * part
    for slot in range(x.size):
        half_step = ring.x[slot] - ring.earlier_x[slot]
        x[slot] = ring.earlier_x[slot] + of_half_step * half_step - of_deficit * leg.deficit[slot]


@inlined
def _set_state(leg: Leg, slot: int, new: np.uint8) -> None:
    leg.counts[leg.ring.state[slot]] -= 1
    leg.counts[new] += 1
    leg.ring.state[slot] = new


@inlined
def _next_upcoming(
    ring: Ring,
    attempts: Attempts,
    rng: np.random.Generator,
    incentives: Incentives,
    work: Workspace,
) -> float:
    """The next attempt's pick. Picks are drawn ahead, so that their vehicles load meanwhile."""
    upcoming, made = attempts.upcoming, attempts.progress.made
    pick = upcoming[made % UPCOMING]
    upcoming[made % UPCOMING] = rng.random() * ring.x.size
    attempts.progress.made += 1

    later_vehicle = int(upcoming[(made + _FETCH_SLOT) % UPCOMING])
    prefetch(attempts.state, later_vehicle)
    prefetch(ring.slot, later_vehicle)
    sooner_slot = int(ring.slot[int(upcoming[(made + _FETCH_DATA) % UPCOMING])])
    prefetch(ring.state, sooner_slot)
    prefetch(incentives.all_ahead, sooner_slot)
    prefetch(work.decay, sooner_slot)
    return pick


@internal
def _make_moves(
    leg: Leg,
    attempts: Attempts,
    rng: np.random.Generator,
    incentives: Incentives,
    rules: Interaction,
    work: Workspace,
) -> None:
    """All the moves up to the step's end. `moves` explains attempts and short-lived states."""
    until, ring = leg.clock.legs * leg.dt, leg.ring
    state, short_lived = attempts.state, attempts.short_lived
    if attempts.redraws or not (incentives.informed or short_lived.vehicles.size):
        for vehicle in attempts.movers[: moves.draw(attempts, rng, until)]:
            _set_state(leg, ring.slot[vehicle], state[vehicle])
        return

    if incentives.informed:
        gains.bound_slowings(incentives, rules, work)
    time, listed = attempts.progress.next_time, attempts.progress.short_lived
    while time <= until:
        # Whose attempt is it? A pick's whole part says who, and its fraction which exit.
        listed_rate = listed * short_lived.rate
        pick = rng.random() * (listed_rate + attempts.rate) if listed else 0.0
        from_short_lived = pick < listed_rate
        if from_short_lived:
            pick /= short_lived.rate
            index = min(int(pick), listed - 1)
            vehicle = short_lived.vehicles[index]
        else:
            pick = _next_upcoming(ring, attempts, rng, incentives, work)
            index = min(int(pick), state.size - 1)
            vehicle = np.uint32(index)

        old = state[vehicle]
        exit_ = moves.chosen_exit(attempts, old, pick - index)
        new = attempts.targets[old, exit_]
        # A short-lived vehicle moves only by its own attempts, not by those that all vehicles make.
        if new != old and from_short_lived == short_lived.is_state[old]:
            slot, move = int(ring.slot[vehicle]), incentives.exits[old, exit_]
            accepted = gains.is_blind(incentives, move)
            if not accepted:  # with the chance g(z)/2
                threshold = elementary.inverse_willingness(2 * rng.random())
                accepted = gains.z_exceeds(incentives, rules, ring, work, slot, move, threshold)
            if accepted:
                state[vehicle] = new
                _set_state(leg, slot, new)
                if from_short_lived:  # the last in the list takes its place
                    listed -= 1
                    short_lived.vehicles[index] = short_lived.vehicles[listed]
                if short_lived.is_state[new]:
                    short_lived.vehicles[listed] = vehicle
                    listed += 1
        time += rng.standard_exponential() / (listed * short_lived.rate + attempts.rate)
    attempts.progress.next_time, attempts.progress.short_lived = time, listed


@internal
def _take_snapshot(
    leg: Leg,
    incentives: Incentives,
    rules: Interaction,
    work: Workspace,
    ring: Ring,
    scratch_sums: np.ndarray,
    snapshots: Snapshots,
    row: int,
) -> None:
    """`ring` is scratch. It gets the vehicles as they are now, so that their speeds are exact."""
    _interpolate(leg, ring.x)
    for slot in range(ring.x.size):
        ring.state[slot] = leg.ring.state[slot]
    rings.sort(ring)
    speeds.measure_gaps(rules, ring, work)
    deficit, places = ring.earlier_x, ring.slot  # which are not needed as such
    speeds.deficits(rules, ring, work, deficit, scratch_sums)

    # Sort them by state. Each entry here begins as its state's first place, and so ends as the
    # next's.
    next_place = snapshots.first[row, 1:]
    next_place[0] = 0
    for state in range(1, next_place.size):
        next_place[state] = next_place[state - 1] + leg.counts[state - 1]
    for slot in range(ring.x.size):
        places[slot] = next_place[ring.state[slot]]
        next_place[ring.state[slot]] += 1
        snapshots.x[row, places[slot]] = ring.x[slot] - LAP * math.floor(ring.x[slot] * (1 / LAP))
        snapshots.deficit[row, places[slot]] = deficit[slot]
    if incentives.informed:
        gains.every_z(incentives, rules, ring, work, places, snapshots.z[row])
