"""How much a vehicle would gain by a move, on an informed road, for the general engine.

A move happens at its rate times the willingness g(z), where z is the incentive times the speed to
be gained:

    z = free_speed_gain[move] − Σ sensing[move, state of j] × c f(gap to j / α),

over the other vehicles j ahead. A vehicle senses neither itself nor its own images.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...ensemble.jit import inlined, internal
from ...model import Model
from ...model import road as roads
from . import kernel_table, speeds
from .ring import LAP, Ring
from .speeds import Interaction, Workspace

_NEGLIGIBLE_WEIGHT = math.exp(-30)  # as in `speeds`


class Incentives(NamedTuple):
    informed: bool
    exits: np.ndarray  # (state, exit): the move, or −1
    free_speed_gain: np.ndarray  # (move,): z with nobody ahead
    sensing: np.ndarray  # (move, state)
    lane_sensing: np.ndarray  # (move, lane): the same, for the slowing in each lane
    max_sensitivity: np.ndarray  # (move,): its largest |sensing|
    # (slot,): the slowing if all vehicles ahead were in one lane and of size 1, which bounds what
    # they can do to z
    all_ahead: np.ndarray


def prepare(model: Model) -> Incentives:
    road = roads.of(model)
    is_bounded = road.informed and model.kernel == "exponential"
    return Incentives(
        informed=road.informed,
        exits=road.exits,
        free_speed_gain=road.free_speed_gain,
        sensing=road.sensing,
        lane_sensing=road.lane_sensing,
        max_sensitivity=np.abs(road.sensing).max(1, initial=0),
        all_ahead=np.empty(model.vehicles if is_bounded else 0),
    )


@inlined
def is_blind(incentives: Incentives, move: int) -> bool:
    is_swayed = incentives.max_sensitivity[move] != 0 or incentives.free_speed_gain[move] != 0
    return not (incentives.informed and is_swayed)


@internal
def bound_slowings(incentives: Incentives, rules: Interaction, work: Workspace) -> None:
    """Fill `all_ahead`, for `z_exceeds`. Driving changes it, but a move between states does not."""
    if not rules.is_exponential:
        return
    from_slot_0, weight = 0.0, rules.all_laps
    for decay in work.decay:
        from_slot_0 += weight
        weight *= decay
        if weight < _NEGLIGIBLE_WEIGHT:
            break
    slowing = rules.contact * (from_slot_0 - 1)  # of the vehicle in slot 0, without itself
    for back in range(1, work.decay.size + 1):
        slot = np.uint64(work.decay.size - back)
        slowing = work.decay[slot] * slowing + work.decay[slot] * rules.contact
        incentives.all_ahead[slot] = slowing


@inlined
def z_exceeds(
    incentives: Incentives,
    rules: Interaction,
    ring: Ring,
    work: Workspace,
    slot: int,
    move: int,
    threshold: float,
) -> bool:
    """Whether this vehicle's z for this move is above the threshold."""
    if not rules.is_exponential:
        return _z_by_table(incentives, rules, ring, slot, move) > threshold
    # Look ahead only until all the rest together could not change the answer.
    margin = incentives.free_speed_gain[move] - threshold
    weight, ahead = 1.0, slot
    for _ in range(ring.x.size - 1):
        if abs(margin) >= incentives.max_sensitivity[move] * weight * incentives.all_ahead[ahead]:
            break
        weight *= work.decay[ahead]
        ahead = ahead + 1 if ahead + 1 < ring.x.size else 0
        sensing = incentives.sensing[move, ring.state[ahead]]
        margin -= sensing * weight * rules.contact * rules.all_laps
    return margin > 0


@inlined
def _z_by_table(
    incentives: Incentives, rules: Interaction, ring: Ring, slot: int, move: int
) -> float:
    z, count = incentives.free_speed_gain[move], ring.x.size
    for further in range(slot + 1, slot + count):
        ahead, lap = (further, 0.0) if further < count else (further - count, LAP)
        gap = ring.x[ahead] + lap - ring.x[slot]
        if gap > rules.table.reach:
            break
        z -= incentives.sensing[move, ring.state[ahead]] * kernel_table.value(rules.table, gap)
    return z


@internal
def every_z(
    incentives: Incentives,
    rules: Interaction,
    ring: Ring,
    work: Workspace,
    places: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write z of each slot's moves to out[exit, places[slot]], for a snapshot."""
    sums, scale, count = work.lane_sums, 1.0, ring.x.size
    if rules.is_exponential:
        speeds.begin_sweep(rules, ring, work)
    for back in range(1, count + 1):
        slot = np.uint64(count - back)
        state = ring.state[slot]
        if rules.is_exponential:
            scale = speeds.step_back(sums, scale, work.decay[slot])
        for exit_ in range(out.shape[0]):
            move, z = incentives.exits[state, exit_], 0.0
            if move >= 0 and rules.is_exponential:
                sensed = 0.0
                for lane in range(sums.size):
                    sensed += incentives.lane_sensing[move, lane] * sums[lane]
                own_images = incentives.sensing[move, state] * (rules.all_laps - 1)
                z = incentives.free_speed_gain[move] - rules.contact * (scale * sensed - own_images)
            elif move >= 0 and not is_blind(incentives, move):
                z = _z_by_table(incentives, rules, ring, count - back, move)
            out[exit_, places[slot]] = z
        if rules.is_exponential:
            speeds.add_vehicle(rules, state, 1 / scale, sums)
