"""Which vehicles change state, and when.

A move out of a vehicle's state happens at the rate r g(z), where the willingness g is at most 2,
and is 1 unless the road is *informed*, so that z follows the speed to be gained (see `incentives`).
The moves are drawn by thinning. Every vehicle makes *attempts* at one rate that bounds them all. An
attempt picks one of the state's *exits* with the chance (that move's greatest rate) ÷ (the rate of
attempts), and otherwise changes nothing. An informed move is then accepted with the chance g(z)/2,
which the general engine decides.

Two cases would waste attempts, and are treated apart.

- A *short-lived* state, such as being astride for an instant, would force its high rate on every
  vehicle. So only the vehicles in such states, kept in a list, make attempts at that rate.
- With more than one attempt a step, each vehicle's state is *redrawn* from the exact transition
  probabilities instead. That needs a road that is not informed.

Unless the road is informed, the moves do not depend on the positions. The same seed then gives the
same moves for every scheme and step, which makes comparisons between steps sharp. Redrawn states
are the exception: those are shared only with the twin at dt/2 that `check_step` runs.
"""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import numpy as np

from ... import linear
from ...ensemble.jit import inlined, prefetch
from ...model import Model
from ...model import road as roads
from .records import mutable

#: The vehicles of this many attempts are drawn in advance, so that on a long ring their data can
#: load meanwhile. It need only be well above the distances at which they are fetched.
UPCOMING = 128
# A state is short-lived if it is left this many times as fast as any that vehicles rest in. Those
# are the states that are not in transit, and hold at least this share of what their class's fullest
# does. Both only choose between two exact ways of drawing the same process.
_SHORT_LIVED = 2
_RESTING = 0.1


class ShortLived(NamedTuple):
    is_state: np.ndarray  # (state,): whether it is short-lived
    rate: float  # of attempts, for each vehicle in such a state
    vehicles: np.ndarray  # the first `progress.short_lived` are in such states; empty if none is


class Attempts(NamedTuple):
    """One replica's states, and all that is needed to draw its moves."""

    state: np.ndarray  # (vehicle,)
    # `next_time`, of an attempt; how many vehicles are `short_lived`; and how many attempts of the
    # others have been `made`, which is the place in `upcoming`
    progress: Any
    rate: float  # of the attempts of all vehicles together, apart from the short-lived ones'
    upcoming: np.ndarray  # each is a vehicle, plus a uniform fraction that picks the exit
    thresholds: np.ndarray  # (state, exit): the chance that an attempt picks it or an earlier one
    targets: np.ndarray  # (state, exit + 1): the state that each exit leads to; the last is to stay
    short_lived: ShortLived
    redraws: int  # of every vehicle's state in each step; 0 if attempts are followed one by one
    redraw_thresholds: np.ndarray  # (from, to): the cumulative probabilities of one redraw
    movers: np.ndarray  # the vehicles that the latest `draw` may have moved
    is_mover: np.ndarray  # (vehicle,): scratch, so that each is listed once


@functools.lru_cache(maxsize=16)
def _greatest_rates(model: Model) -> np.ndarray:
    """The most that each move's rate can be, as (state, exit)."""
    road = roads.of(model)
    informed = road.informed & (road.sensing.any(1) | (road.free_speed_gain != 0))
    return road.by_exit(road.rates * np.where(informed, roads.MAX_WILLINGNESS, 1))


@functools.lru_cache(maxsize=16)
def _is_short_lived(model: Model) -> np.ndarray:
    road, leaving = roads.of(model), _greatest_rates(model).sum(1)
    shares = np.where(road.in_transit, 0, roads.uniform_flow(model).shares)
    same_class = road.vehicle_class[:, None] == road.vehicle_class
    resting = (shares > 0) & (shares >= _RESTING * (same_class * shares).max(1))
    return leaving > _SHORT_LIVED * leaving[resting].max(initial=0)


@functools.lru_cache(maxsize=64)
def attempt_rate(model: Model) -> float:
    """How often a vehicle attempts a move, unless its state is short-lived."""
    return float(_greatest_rates(model)[~_is_short_lived(model)].sum(1).max(initial=0))


def are_redrawn(model: Model, dt: float) -> bool:
    return attempt_rate(model) * dt > 1 and not roads.of(model).informed


def prepare(
    model: Model, state: np.ndarray, rng: np.random.Generator, dt: float, halved: bool
) -> Attempts:
    """The moves of a run at step dt (0 if it is event-driven), or of its twin at dt/2."""
    road, greatest = roads.of(model), _greatest_rates(model)
    usual_rate = attempt_rate(model)

    is_short_lived, short_lived_rate = _is_short_lived(model), float(greatest.sum(1).max())
    listed = np.zeros(state.size if is_short_lived.any() else 0, np.uint32)
    at_start = np.flatnonzero(is_short_lived[state])
    listed[: at_start.size] = at_start

    total_rate = usual_rate * model.vehicles + short_lived_rate * at_start.size
    # An attempt at time 0 exactly would come before the start.
    first_time = (rng.standard_exponential() + 1e-300) / total_rate if total_rate else np.inf
    one_by_one = road.informed or is_short_lived.any()  # as `general` makes them; `draw` refills
    upcoming = rng.random(UPCOMING) * state.size if one_by_one else np.empty(UPCOMING)

    # A redraw spans dt/2, so that the twin can use the same random numbers, one a step.
    redraws = 0
    redraw_thresholds = np.full((road.states, road.states), 2.0)  # above any uniform number
    if are_redrawn(model, dt):
        redraws = 1 if halved else 2
        transitions = linear.lyapunov.propagator(road.generator(), np.array([dt / 2]))[0]
        redraw_thresholds[:, :-1] = np.cumsum(transitions.T, axis=1)[:, :-1]

    rate_in_state = np.where(is_short_lived, short_lived_rate, usual_rate or 1.0)
    targets = np.column_stack([road.by_exit(road.target), np.arange(road.states)])
    return Attempts(
        state=state.astype(np.uint8),
        progress=mutable(next_time=first_time, short_lived=at_start.size, made=0),
        rate=usual_rate * model.vehicles,
        upcoming=upcoming,
        thresholds=np.cumsum(greatest, axis=1) / rate_in_state[:, None],
        targets=targets.astype(np.uint8),
        short_lived=ShortLived(is_short_lived, short_lived_rate, listed),
        redraws=redraws,
        redraw_thresholds=redraw_thresholds,
        movers=np.empty(state.size, np.uint32),
        is_mover=np.zeros(state.size, np.bool_),
    )


@inlined
def chosen_exit(attempts: Attempts, state: int, uniform: float) -> int:
    """The exit that this uniform number picks. Counting avoids an unpredictable branch."""
    passed = 0
    for i in range(attempts.thresholds.shape[1]):
        passed += uniform >= attempts.thresholds[state, i]
    return passed


@inlined
def _redraw(attempts: Attempts, rng: np.random.Generator) -> int:
    state = attempts.state
    for _ in range(attempts.redraws):
        for vehicle in range(state.size):
            uniform, new = rng.random(), np.int64(0)
            for threshold in attempts.redraw_thresholds[state[vehicle]]:
                new += uniform >= threshold
            state[vehicle] = new
            attempts.movers[vehicle] = vehicle
    return state.size


@inlined
def _attempt_until(attempts: Attempts, rng: np.random.Generator, until: float) -> int:
    state, movers, is_mover = attempts.state, attempts.movers, attempts.is_mover
    count = 0
    time = attempts.progress.next_time
    while time <= until:
        # Attempts are drawn in bunches, so that on a long ring their vehicles load meanwhile.
        drawn, mean_wait = 0, 1 / attempts.rate
        while time <= until and drawn < UPCOMING:
            pick = rng.random() * state.size
            attempts.upcoming[drawn] = pick
            time += mean_wait * rng.standard_exponential()
            prefetch(state, int(pick))
            prefetch(is_mover, int(pick))
            drawn += 1
        for pick in attempts.upcoming[:drawn]:
            vehicle = np.uint32(pick)
            old = state[vehicle]
            new = attempts.targets[old, chosen_exit(attempts, old, pick - vehicle)]
            state[vehicle] = new
            # Every vehicle is written down, but counted only if it is a new mover: again no branch.
            if count < state.size:
                movers[count] = vehicle
            count += (new != old) & ~is_mover[vehicle]
            is_mover[vehicle] |= new != old
    attempts.progress.next_time = time
    for vehicle in movers[:count]:
        is_mover[vehicle] = False
    return count


@inlined
def draw(attempts: Attempts, rng: np.random.Generator, until: float) -> int:
    """Bring the states up to this time. Returns how many of `movers` may have changed.

    It serves if states are redrawn, or if the road is not informed and no state is short-lived.
    """
    if attempts.redraws:
        return _redraw(attempts, rng)
    return _attempt_until(attempts, rng, until)
