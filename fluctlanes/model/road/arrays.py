"""A model's road as arrays, over its states a and b, lanes J and moves t.

With φ^b the density of state b, a vehicle in state a drives at

    v_a = free_speed_a − Σ_b w_ab K⋆φ^b,        w_ab = size_b Σ_J H_aJ [b fills lane J],

where H_aJ is 1 for a state's one lane, or ½ for each of two. It makes move t at the rate r_t
g(z_t):

    z_t = incentive_t (v_aim − v_a) = free_speed_gain_t − Σ_b s_tb K⋆φ^b,     g(z) = 2/(1 + e⁻ᶻ).
"""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..parameters import Model, road_values
from . import numbers
from .declaration import parts_of
from .parts import Parts

#: No move is ever more than this many times as likely as at z = 0.
MAX_WILLINGNESS = 2.0
_ROUNDING = 1e-9  # of a number of vehicles that is meant to be whole


def willingness(z: Any, exp: Any = np.exp) -> Any:
    """g(z), the factor on a move's rate. SymPy passes its own `exp`."""
    return 2 / (1 + exp(-z))


class RoadArrays(NamedTuple):
    # The states
    names: tuple[str, ...]
    weights: np.ndarray  # H[a, J]: how much of a vehicle counts in each lane
    lane: np.ndarray  # [a]: the lane that it is in, or is leaving
    free_speed: np.ndarray  # [a]
    size: np.ndarray  # [a]
    slowing: np.ndarray  # w[a, b]: how much a vehicle in state b slows one behind it in state a

    # The moves
    source: np.ndarray  # [t]
    target: np.ndarray  # [t]
    jumps: np.ndarray  # e[t, a]: −1 at its source and +1 at its target
    rates: np.ndarray  # r[t]
    free_speed_gain: np.ndarray  # [t]: z with nobody ahead
    sensing: np.ndarray  # s[t, b]
    lane_sensing: np.ndarray  # [t, J]: the same for each lane, so s_tb = size_b Σ over b's lanes
    exits: np.ndarray  # [a, exit]: the moves out of each state, padded with −1

    # A *class* is the states that the declared moves connect. Its vehicles never change.
    vehicle_class: np.ndarray  # [a]
    class_counts: np.ndarray  # [class]: its vehicles, a whole number
    declared_shares: np.ndarray  # [class]: its share before that rounding
    # Where some rates are 0 a class falls into parts, which share its vehicles equally. Each such
    # part, or else each class, has a conserved sum of densities.
    conserved: np.ndarray  # [sum, a]: 1 for the states that it counts, and otherwise 0
    conserved_shares: np.ndarray  # [sum]
    occupied: (
        np.ndarray
    )  # [a]: False if its class is empty, or no move that happens leads back to it

    mixes: bool  # some vehicle makes moves, so there is noise
    informed: bool  # some rate depends on where the vehicles are
    states_are_lanes: bool  # there is one state for each lane, in the lanes' order, and no other
    plain: bool  # it is exactly the paper's road, at some rate

    @property
    def states(self) -> int:
        return len(self.names)

    @property
    def in_transit(self) -> np.ndarray:
        """[a]: whether it is astride two lanes, on the way between states that fill one."""
        astride = self.weights.max(1) < 1
        return astride & np.isin(self.vehicle_class, self.vehicle_class[~astride])

    def by_exit(self, values: np.ndarray) -> np.ndarray:
        """A number of each move as (state, exit), with 0 where a state has fewer exits."""
        return np.append(values, 0)[self.exits]

    def generator(self, factors: ArrayLike = 1.0) -> np.ndarray:
        """Q[b, a], with dp/dt = Q p when each move's rate is multiplied by its factor."""
        return self.jumps.T * (self.rates * factors) @ np.eye(self.states)[self.source]


@functools.lru_cache(maxsize=64)
def of(model: Model) -> RoadArrays:
    parts = numbers.evaluated(parts_of(model.road), road_values(model))
    states, moves = parts

    weights = np.zeros((len(states), parts.lanes))
    for a, state in enumerate(states):
        weights[a, list(state.lanes)] = 1 / len(state.lanes)
    free_speed = np.array([state.free_speed for state in states])
    size = np.array([state.size for state in states])
    obstacle = (weights > 0).T * size  # [J, b]

    source = np.array([move.source for move in moves], np.int64)
    target = np.array([move.target for move in moves], np.int64)
    aim = np.array([move.aim for move in moves], np.int64)
    rates = np.array([move.rate for move in moves], float)
    incentive = np.array([move.incentive for move in moves], float)
    free_speed_gain = incentive * (free_speed[aim] - free_speed[source])
    lane_sensing = incentive[:, None] * (weights[aim] - weights[source])
    sensing = lane_sensing @ obstacle

    vehicle_class = parts.classes()
    declared_shares = _class_shares(parts, vehicle_class)
    class_counts = whole_numbers(model.vehicles * declared_shares, model.vehicles)
    conserved, conserved_shares, occupied = _conserved_sums(parts, class_counts / model.vehicles)

    mixes = bool(rates[occupied[source]].any())
    is_swayed = sensing.any(1) | (free_speed_gain != 0)
    informed = mixes and bool(rates[is_swayed].any())
    unit = np.eye(len(states))
    return RoadArrays(
        names=tuple(state.name for state in states),
        weights=weights,
        lane=np.array([state.lanes[0] for state in states]),
        free_speed=free_speed,
        size=size,
        slowing=weights @ obstacle,
        source=source,
        target=target,
        jumps=unit[target] - unit[source],
        rates=rates,
        free_speed_gain=free_speed_gain,
        sensing=sensing,
        lane_sensing=lane_sensing,
        exits=_exits(source, len(states)),
        vehicle_class=vehicle_class,
        class_counts=class_counts,
        declared_shares=declared_shares,
        conserved=conserved,
        conserved_shares=conserved_shares,
        occupied=occupied,
        mixes=mixes,
        informed=informed,
        states_are_lanes=_states_are_lanes(parts),
        plain=_has_the_papers_states_and_rates(parts) and not informed,
    )


def whole_numbers(wanted: np.ndarray, total: int) -> np.ndarray:
    """The nearest whole numbers that add up to the total: the largest remainders are rounded up."""
    counts = np.floor(wanted + _ROUNDING).astype(int)
    neediest = np.argsort(np.round(counts - wanted, 9), kind="stable")
    counts[neediest[: total - counts.sum()]] += 1
    return counts


def _exits(source: np.ndarray, states: int) -> np.ndarray:
    moves = [np.flatnonzero(source == state) for state in range(states)]
    exits = np.full((states, max(map(len, moves))), -1)
    for state, own in enumerate(moves):
        exits[state, : own.size] = own
    return exits


def _class_shares(parts: Parts, vehicle_class: np.ndarray) -> np.ndarray:
    shares = np.full(vehicle_class.max() + 1, np.nan)
    for state, its_class in zip(parts.states, vehicle_class, strict=True):
        if state.share is not None:
            shares[its_class] = state.share
    return np.where(np.isnan(shares), max(1 - np.nansum(shares), 0), shares)


def _conserved_sums(
    parts: Parts, class_shares: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`conserved`, `conserved_shares` and `occupied`, from the moves whose rates are not 0."""
    reachable = parts.reachable([move for move in parts.moves if move.rate > 0])
    has_way_back = (reachable.T | ~reachable).all(1)
    # Each sum is known by its first state. One with no way back joins a sum that it drains into.
    first_state = (reachable & has_way_back).argmax(1)
    firsts = np.unique(first_state)
    conserved = (first_state == firsts[:, None]).astype(float)
    its_class = parts.classes()[firsts]
    shares = class_shares[its_class] / np.bincount(its_class)[its_class]
    return conserved, shares, has_way_back & (shares @ conserved > 0)


def _states_are_lanes(parts: Parts) -> bool:
    return [state.lanes for state in parts.states] == [(lane,) for lane in range(parts.lanes)]


def _has_the_papers_states_and_rates(parts: Parts) -> bool:
    """Like lanes, with one move each way between neighbours, all at one rate."""
    neighbours = [(lane, lane + 1) for lane in range(parts.lanes - 1)]
    return (
        _states_are_lanes(parts)
        and all(state.free_speed == 1 and state.size == 1 for state in parts.states)
        and sorted((move.source, move.target) for move in parts.moves)
        == sorted([*neighbours, *((outer, inner) for inner, outer in neighbours)])
        and len({move.rate for move in parts.moves}) <= 1
    )
