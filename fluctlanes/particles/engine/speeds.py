"""Each vehicle's speed, on any road and with any kernel, for the general engine.

The *slowing* in lane J at a place is Σ size × c f(gap/α) over the vehicles ahead that fill that
lane. A vehicle's speed is its state's free speed, less the mean of the slowings in its one or two
lanes.

For the exponential kernel, one sweep backwards round the ring gives them all. Stepping back from
slot i + 1 to slot i multiplies every lane's slowing by the *decay* exp(−gap/α), and the vehicle in
slot i then adds to its own lanes. Any other kernel is summed from its table.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from ... import linear
from ...ensemble import elementary
from ...ensemble.jit import inlined, internal
from ...model import Model
from ...model import road as roads
from . import kernel_table
from .kernel_table import KernelTable
from .ring import LAP, Ring

_NEGLIGIBLE_WEIGHT = math.exp(-30)  # of a vehicle 30α ahead, which slows by under 1e-13 c
_SMALLEST_SCALE = 1e-250  # leaves room above underflow for one more decay, which is at least e⁻⁴⁰


class Interaction(NamedTuple):
    """The road's states and the kernel, as the loops read them."""

    lanes: np.ndarray  # (state, 2): the lanes that it fills; a single lane is listed twice
    size: np.ndarray  # (state,)
    free_deficit: np.ndarray  # (state,): V* − v with nobody ahead
    contact: float  # c
    is_exponential: bool
    inverse_length: float  # 1/α
    all_laps: float  # 1/(1 − exp(−2π/α)): what later laps multiply one lap's exponentials by
    table: KernelTable


class Workspace(NamedTuple):
    """Arrays that only one kind of kernel needs are empty for the other."""

    decay: np.ndarray  # (slot,): exp(−gap/α) to the next vehicle ahead, in any lane
    lane_sums: np.ndarray  # (lane,): its slowing ÷ c at the sweep's present place, ÷ the scale
    lane_x: np.ndarray  # one lane's positions, and then the same a lap on
    lane_sizes: np.ndarray  # their sizes, likewise
    lane_slots: np.ndarray  # their slots


@functools.lru_cache(maxsize=8)
def interaction(model: Model) -> Interaction:
    road, is_exponential = roads.of(model), model.kernel == "exponential"
    lanes = np.array([np.flatnonzero(row)[[0, -1]] for row in road.weights], np.uint8)
    # A vehicle is also slowed by its own images, a whole lap ahead. Only the sweep counts those.
    images = 0.0 if is_exponential else road.size * linear.comb_slowing(model, 1)
    at_star = linear.comb_slowing(model, model.vehicles / model.lanes)  # 1 − V*
    return Interaction(
        lanes=lanes,
        size=road.size,
        free_deficit=1 - road.free_speed + images - at_star,
        contact=linear.contact(model),
        is_exponential=is_exponential,
        inverse_length=1 / model.alpha,
        all_laps=-1 / math.expm1(-LAP / model.alpha),
        table=kernel_table.UNUSED if is_exponential else kernel_table.of(model),
    )


def workspace(model: Model) -> Workspace:
    is_exponential, vehicles = model.kernel == "exponential", model.vehicles
    return Workspace(
        decay=np.empty(vehicles if is_exponential else 0),
        lane_sums=np.empty(model.lanes),
        lane_x=np.empty(0 if is_exponential else 2 * vehicles + 1),
        lane_sizes=np.empty(0 if is_exponential else 2 * vehicles + 1),
        lane_slots=np.empty(0 if is_exponential else vehicles + 1, np.uint32),
    )


@internal
def measure_gaps(rules: Interaction, ring: Ring, work: Workspace) -> None:
    """Call this after the vehicles have driven and been sorted, before any speed is asked for."""
    if rules.is_exponential:
        x, ahead, decay = ring.x, ring.x[1:], work.decay
        for i in range(ahead.size):
            decay[i] = elementary.exp((x[i] - ahead[i]) * rules.inverse_length)
        decay[-1] = elementary.exp(-(x[0] + LAP - x[-1]) * rules.inverse_length)


@internal
def deficits(
    rules: Interaction, ring: Ring, work: Workspace, deficit: np.ndarray, by_state: np.ndarray
) -> None:
    """Fill `deficit` with each slot's V* − v, and `by_state` with its sum in each state."""
    for state in range(by_state.size):
        by_state[state] = 0.0
    if rules.is_exponential:
        _by_sweep(rules, ring, work, deficit, by_state)
    else:
        _by_table(rules, ring, work, deficit, by_state)


@inlined
def begin_sweep(rules: Interaction, ring: Ring, work: Workspace) -> None:
    """Set `lane_sums` for a place just behind slot 0, which is ahead of the last slot."""
    sums, weight = work.lane_sums, rules.all_laps
    for lane in range(sums.size):
        sums[lane] = 0.0
    for slot in range(ring.x.size):
        add_vehicle(rules, ring.state[slot], weight, sums)
        weight *= work.decay[slot]
        if weight < _NEGLIGIBLE_WEIGHT:
            break


@inlined
def add_vehicle(rules: Interaction, state: int, weight: float, sums: np.ndarray) -> None:
    """Both are read before either is written, so a lane that is listed twice gets it once."""
    a, b = rules.lanes[state, 0], rules.lanes[state, 1]
    weight *= rules.size[state]
    sums[a], sums[b] = sums[a] + weight, sums[b] + weight


@inlined
def step_back(sums: np.ndarray, scale: float, decay: float) -> float:
    """The new scale. The true sums are `sums` × scale, so that a step need not touch every lane."""
    scale *= decay
    if scale > _SMALLEST_SCALE:
        return scale
    for lane in range(sums.size):
        sums[lane] *= scale
    return 1.0


@inlined
def _by_sweep(
    rules: Interaction, ring: Ring, work: Workspace, deficit: np.ndarray, by_state: np.ndarray
) -> None:
    begin_sweep(rules, ring, work)
    sums, scale, half_contact = work.lane_sums, 1.0, rules.contact / 2
    for back in range(1, deficit.size + 1):
        slot = np.uint64(deficit.size - back)
        state = ring.state[slot]
        scale = step_back(sums, scale, work.decay[slot])
        both_lanes = sums[rules.lanes[state, 0]] + sums[rules.lanes[state, 1]]
        own = rules.free_deficit[state] + half_contact * scale * both_lanes
        add_vehicle(rules, state, 1 / scale, sums)
        deficit[slot] = own
        by_state[state] += own


@inlined
def _by_table(
    rules: Interaction, ring: Ring, work: Workspace, deficit: np.ndarray, by_state: np.ndarray
) -> None:
    x, sizes, slots = work.lane_x, work.lane_sizes, work.lane_slots
    for slot in range(deficit.size):
        deficit[slot] = rules.free_deficit[ring.state[slot]]
    for lane in range(work.lane_sums.size):
        # List the lane's vehicles. Each is written down, but counted only if it fills this lane.
        count = 0
        for slot in range(deficit.size):
            state = ring.state[slot]
            slots[count] = slot
            count += (rules.lanes[state, 0] == lane) | (rules.lanes[state, 1] == lane)
        for i in range(count):
            x[i] = ring.x[slots[i]]
            x[i + count] = x[i] + LAP
            sizes[i] = sizes[i + count] = rules.size[ring.state[slots[i]]]

        for i in range(count):
            slowing = 0.0
            for ahead in range(np.uint64(i + 1), np.uint64(i + count)):
                gap = x[ahead] - x[i]
                if gap > rules.table.reach:
                    break
                slowing += sizes[ahead] * kernel_table.value(rules.table, gap)
            state = ring.state[slots[i]]
            in_one_lane = rules.lanes[state, 0] == rules.lanes[state, 1]
            deficit[slots[i]] += slowing if in_one_lane else slowing / 2
    for slot in range(deficit.size):
        by_state[ring.state[slot]] += deficit[slot]
