"""The road, described once: the states that a vehicle can be in, and its moves between them.

This is the only module that knows a lane-change rule. The theory and both simulators read the
description, and never the parameters behind it.
"""

from __future__ import annotations

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from . import Model, rules


class State(NamedTuple):
    lanes: tuple[int, ...]  # that it fills; the first is the one that it is in, or is leaving
    free_speed: Any


class Move(NamedTuple):
    """Happens at `rate` × willingness(z), with z = free_speed_gain − Σ_b sensing[b] K⋆φ^b."""

    source: int
    target: int
    rate: Any
    free_speed_gain: Any
    sensing: tuple[Any, ...]


def describe(
    lanes: int,
    rate: Any,
    change_time: Any = 0,
    lane_bias: Any = 0,
    speed_step: Any = 0,
    incentive: Any = 0,
) -> tuple[list[State], list[Move]]:
    """The states, lanes first, and the moves. Plain arithmetic, so SymPy's symbols work too."""
    free = [1 + speed_step * (2 * lane - lanes + 1) / 2 for lane in range(lanes)]
    changes = [pair for lane in range(lanes - 1) for pair in ((lane, lane + 1), (lane + 1, lane))]
    states = [State((lane,), free[lane]) for lane in range(lanes)]
    if change_time != 0:
        states += [State((old, new), (free[old] + free[new]) / 2) for old, new in changes]

    moves = []
    for index, (old, new) in enumerate(changes):
        sensing = tuple(incentive * ((new in s.lanes) - (old in s.lanes)) for s in states)
        start = rate * (1 + lane_bias * (old - new)), incentive * (free[new] - free[old]), sensing
        if change_time != 0:
            moves.append(Move(old, lanes + index, *start))
            moves.append(Move(lanes + index, new, 1 / change_time, 0, (0,) * len(states)))
        else:
            moves.append(Move(old, new, *start))
    return states, moves


#: No move is ever more than this many times as likely as at z = 0.
MAX_WILLINGNESS = 2.0


def willingness(z: Any, exp: Any = np.exp) -> Any:
    """g(z), the factor on a move's rate. SymPy passes its own `exp`."""
    return 2 / (1 + exp(-z))


def _willingness_slopes(z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """g, g' and g''."""
    z = np.clip(z, -300, 300)
    g, rest = willingness(z), willingness(-z)
    return g, g * rest / 2, g * rest * (rest - g) / 4


class Road(NamedTuple):
    """The description as arrays, over states a, lanes J and moves t."""

    weights: np.ndarray  # H[a, J]: how much of a vehicle counts in each lane
    slowing: np.ndarray  # w[a, b]: how much a vehicle in state b slows one behind it in state a
    free_speed: np.ndarray  # [a]
    lane: np.ndarray  # [a]: the lane that it is in, or is leaving
    source: np.ndarray  # [t]
    target: np.ndarray  # [t]
    jumps: np.ndarray  # e[t, a]
    rates: np.ndarray  # [t]
    free_speed_gain: np.ndarray  # [t]
    sensing: np.ndarray  # s[t, a]
    exits: np.ndarray  # [a, exit]: the moves out of each state, padded with −1
    mixes: bool  # some vehicle changes lane
    informed: bool  # some rate depends on where the vehicles are
    plain: bool  # like lanes, and blind changes that are instant and as likely back: the paper's

    @property
    def states(self) -> int:
        return len(self.weights)

    def by_exit(self, values: np.ndarray) -> np.ndarray:
        """A number of each move as (state, exit), with 0 where a state has fewer exits."""
        return np.append(values, 0)[self.exits]

    def generator(self, factors: ArrayLike = 1.0) -> np.ndarray:
        """Q[b, a], with dp/dt = Q p when each move's rate is multiplied by its factor."""
        return self.jumps.T * (self.rates * factors) @ np.eye(self.states)[self.source]


@functools.lru_cache(maxsize=64)
def of(model: Model) -> Road:
    states, moves = describe(model.lanes, model.rate, **rules(model))
    unit = np.eye(len(states))
    weights = np.array([unit[list(state.lanes), : model.lanes].mean(0) for state in states])
    free_speed = np.array([state.free_speed for state in states], float)
    source, target = (np.array([move[i] for move in moves], np.int64) for i in (0, 1))
    rates, free_speed_gain = (np.array([move[i] for move in moves], float) for i in (2, 3))
    sensing = np.array([move.sensing for move in moves], float).reshape(-1, len(states))

    jumps = unit[target] - unit[source]
    mixes = bool(rates[source < model.lanes].any())
    informed = mixes and bool(sensing.any() or free_speed_gain.any())
    flows = jumps.T * rates @ unit[source]
    alike = len(states) == model.lanes and (free_speed == 1).all() and (flows == flows.T).all()
    return Road(
        weights,
        weights @ (weights > 0).T,
        free_speed,
        np.array([state.lanes[0] for state in states]),
        source,
        target,
        jumps,
        rates,
        free_speed_gain,
        sensing,
        _exits(source, len(states)),
        mixes,
        informed,
        bool(alike) and not informed,
    )


def _exits(source: np.ndarray, states: int) -> np.ndarray:
    moves = [np.flatnonzero(source == state) for state in range(states)]
    most = max(map(len, moves))
    return np.array([np.pad(own, (0, most - own.size), constant_values=-1) for own in moves])


def departures(model: Model) -> str:
    """How the road differs from the paper's, for messages."""
    return " and ".join(f"{name} = {value:g}" for name, value in rules(model).items())


class UniformFlow(NamedTuple):
    """Uniform flow: the same density all round the ring."""

    shares: np.ndarray  # p[a]
    speeds: np.ndarray  # V[a]; those that are equal by symmetry are exactly equal
    g: np.ndarray  # [t]: the willingness there, and its first two derivatives
    slope: np.ndarray
    curvature: np.ndarray
    unique: bool


@functools.lru_cache(maxsize=64)
def uniform_flow(model: Model) -> UniformFlow:
    """The steady shares. If nobody changes lane, the lanes stay equally filled."""
    road, area = of(model), model.beta / (2 * math.pi)
    filled = np.eye(road.states)[: model.lanes]
    even = road.plain or not road.mixes
    shares, unique = filled.mean(0) if even else _balance(road.generator()), True
    if road.informed:
        extremes = filled[sorted({0, model.lanes // 2, model.lanes - 1})]
        shares, *others = (_settle(road, area, start) for start in (shares, *extremes))
        unique = all(np.abs(other - shares).max() < 1e-6 for other in others)

    speeds = road.free_speed - area * road.slowing @ shares
    for a in range(road.states):
        speeds[np.abs(speeds - speeds[a]) < 1e-11 * (1 + area)] = speeds[a]
    g, slope, curvature = _willingness_at(road, area, shares)
    return UniformFlow(shares, speeds, g, slope, curvature, unique)


def _willingness_at(road: Road, area: float, p: np.ndarray) -> tuple[np.ndarray, ...]:
    return _willingness_slopes(road.free_speed_gain - area * road.sensing @ p)


def _balance(generator: np.ndarray) -> np.ndarray:
    """The stationary shares, by the Grassmann-Taksar-Heyman elimination.

    It never subtracts, so a thin state's share is as precise as a full one's.
    """
    rates = generator.T.copy()
    for n in range(len(rates) - 1, 0, -1):
        rates[:n, n] /= rates[n, :n].sum()
        rates[:n, :n] += np.outer(rates[:n, n], rates[n, :n])
    shares = np.ones(len(rates))
    for n in range(1, len(rates)):
        shares[n] = shares[:n] @ rates[:n, n]
        shares[: n + 1] /= shares[: n + 1].sum()
    return shares


def _settle(road: Road, area: float, shares: np.ndarray) -> np.ndarray:
    """Where the shares go from this start, by implicit steps that lengthen into Newton's."""
    unit, time = np.eye(road.states), 1 / road.rates.max()
    for _ in range(2000):
        g, slope, _ = _willingness_at(road, area, shares)
        flows = road.generator(g)
        feedback = road.jumps.T * (road.rates * slope * shares[road.source]) @ road.sensing
        system = unit / time - flows + area * feedback
        change = flows @ shares
        system[0], change[0] = 1.0, 1 - shares.sum()  # one equation is redundant
        step = np.linalg.solve(system, change)
        # The willingness is nearly a step at a large incentive, and must not be jumped over.
        z, shift = road.free_speed_gain - area * road.sensing @ shares, area * road.sensing @ step
        if (shares + step).min() < -1e-12 or (np.abs(shift) > 1 + np.abs(z) / 2).any():
            time /= 4
            continue
        shares = np.maximum(shares + step, 0)
        if np.abs(step).max() < 1e-14 and time * road.rates.min() > 1e6:
            break
        time = min(8 * time, 1e100)
    exact = _balance(road.generator(_willingness_at(road, area, shares)[0]))
    return np.where(shares < 1e-7, exact, shares)
