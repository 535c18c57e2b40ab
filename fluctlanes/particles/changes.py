"""Which vehicles change state, and when.

Every vehicle attempts moves at one rate that bounds them all, in continuous time; an attempt that
is not needed changes nothing. Unless the road is informed, the moves do not depend on positions, so
every method and every step sees the same ones for the same seed.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from .. import linear
from ..ensemble.jit import inlined, prefetch
from ..model import Model
from ..model import road as roads
from . import snapshots

AHEAD = 128  # attempts whose vehicles are drawn before they are needed


class Changes(NamedTuple):
    state: np.ndarray  # of each vehicle
    next_attempt: np.ndarray  # (1,), a time
    rate: float  # of attempts, on the whole road
    chances: np.ndarray  # (state, exit): the cumulative chance that an attempt picks each move
    targets: np.ndarray  # (state, exit + 1): where each leads; the last is to stay
    draws: int  # if not 0: each step, redraw every vehicle's state this many times instead
    cumulative: np.ndarray  # (from, to): cumulative probabilities of one such draw
    movers: np.ndarray  # vehicles touched by the latest `draw`
    listed: np.ndarray  # marks, to list each once
    picks: np.ndarray  # coming attempts: the vehicle, plus a uniform fraction


class Brief(NamedTuple):
    """The vehicles in short-lived states, which make attempts of their own at a higher rate."""

    states: np.ndarray  # whether each is short-lived
    rate: float  # for each vehicle
    vehicles: np.ndarray
    size: np.ndarray  # (2,): how many of those are in use; how many other attempts were made


@functools.lru_cache(maxsize=16)
def _bounds(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """The most that each move's rate can be, as (state, exit), and which states are brief."""
    road, exits = roads.of(model), snapshots.exits(model)
    rates = road.rates * np.where(road.sensing.any(1) | (road.lure != 0), roads.MOST_WILLING, 1)
    bounds = np.append(rates, 0.0)[exits]
    return bounds, bounds.sum(1) > 2 * bounds[: model.lanes].sum(1).max()


def attempts(model: Model) -> float:
    """How often a vehicle attempts a move, apart from leaving a brief state."""
    bounds, brief = _bounds(model)
    return float(bounds[~brief].sum(1).max())


def prepare(
    model: Model, state: np.ndarray, rng: np.random.Generator, dt: float, halved: bool
) -> tuple[Changes, Brief]:
    """The moves of a run at step dt (0 for event-driven), or of its twin at dt/2."""
    road, (bounds, brief), usual = roads.of(model), _bounds(model), attempts(model)
    # With many attempts a step, drawing their outcome keeps a step O(N). Half steps are drawn
    # so that the twin can use the same numbers.
    draws = 0 if usual * dt <= 1 or road.informed else 1 if halved else 2
    cumulative = np.full((road.states, road.states), 2.0)
    if draws:
        step = linear.lyapunov.propagator(road.generator(), np.array([dt / 2]))[0]
        cumulative[:, :-1] = np.cumsum(step.T, axis=1)[:, :-1]
    hurried = float(bounds.sum(1).max())
    waiting = np.flatnonzero(brief[state]) if brief.any() else np.zeros(0, int)
    total = usual * model.vehicles + hurried * waiting.size
    changes = Changes(
        state.astype(np.uint8),
        np.array([(rng.standard_exponential() + 1e-300) / total if total else np.inf]),
        usual * model.vehicles,
        np.cumsum(bounds, axis=1) / np.where(brief, hurried, usual or 1.0)[:, None],
        np.c_[np.append(road.target, 0)[snapshots.exits(model)], range(road.states)].astype(
            np.uint8
        ),
        draws,
        cumulative,
        np.empty(state.size, np.uint32),
        np.zeros(state.size, np.bool_),
        rng.random(AHEAD) * state.size if road.informed or brief.any() else np.empty(AHEAD),
    )
    listed = np.zeros(state.size if brief.any() else 0, np.uint32)
    listed[: waiting.size] = waiting
    return changes, Brief(brief, hurried, listed, np.array([waiting.size, 0]))


@inlined
def chosen_exit(changes: Changes, state: int, chance: float) -> int:
    """Branches here would be unpredictable."""
    choice = 0
    for i in range(changes.chances.shape[1]):
        choice += chance >= changes.chances[state, i]
    return choice


@inlined
def draw(changes: Changes, rng: np.random.Generator, until: float) -> int:
    """Bring `state` up to this time. Returns how many of `movers` may have changed.

    Without `draws`, it is for roads that have no brief states and are not informed.
    """
    state, movers, listed = changes.state, changes.movers, changes.listed
    vehicles = state.size
    if changes.draws:
        for _ in range(changes.draws):
            for i in range(vehicles):
                chance, new = rng.random(), np.int64(0)
                for threshold in changes.cumulative[state[i]]:
                    new += chance >= threshold
                state[i] = new
                movers[i] = i
        return vehicles

    count = 0
    time = changes.next_attempt[0]
    while time <= until:
        # Attempts are drawn in bunches, so that on a long ring their vehicles load meanwhile.
        drawn, wait = 0, 1 / changes.rate
        while time <= until and drawn < changes.picks.size:
            changes.picks[drawn] = pick = rng.random() * vehicles
            time += wait * rng.standard_exponential()
            prefetch(state, int(pick))
            prefetch(listed, int(pick))
            drawn += 1
        for pick in changes.picks[:drawn]:
            vehicle = np.uint32(pick)
            old = state[vehicle]
            state[vehicle] = new = changes.targets[old, chosen_exit(changes, old, pick - vehicle)]
            if count < vehicles:
                movers[count] = vehicle
            count += (new != old) & ~listed[vehicle]
            listed[vehicle] |= new != old
    changes.next_attempt[0] = time
    for vehicle in movers[:count]:
        listed[vehicle] = False
    return count
