"""Signs, within the theory itself, that it should not be trusted on a road."""

from __future__ import annotations

import functools

import numpy as np

from ..messages import Message
from ..model import Model, is_declared
from ..model import road as roads
from . import covariances, kernel, means

_LARGE_SHIFT = 0.5  # of a state's share; the theory is then surely wrong, though it may be sooner


@functools.lru_cache(maxsize=16)
def cautions(model: Model) -> tuple[str, ...]:
    """Warnings, for a road whose uniform flow is stable."""
    road = roads.of(model)
    if road.plain:
        return ()
    of_noise = [*_close_speeds(model), *_shifted_shares(model)] if road.mixes else []
    return (*_queues(model), *of_noise)


def _queues(model: Model) -> list[str]:
    """A vehicle passes through a slower one, unless that can slow it to its own speed."""
    road = roads.of(model)
    same_lanes = (road.weights[:, None] == road.weights).all(-1)
    same_lanes &= np.outer(road.occupied, road.occupied)
    faster_by = road.free_speed[:, None] - road.free_speed  # [follower, leader]
    at_contact = kernel.contact(model) * kernel.peak(model) * road.slowing
    held_back = same_lanes & (faster_by > 0) & (faster_by < at_contact)
    if not held_back.any():
        return []
    follower, leader = np.argwhere(held_back)[0]
    return [
        Message(
            "Vehicles in state {follower} queue behind those in state {leader}: they are faster by "
            "{faster:.2g|velocity}, but one close ahead slows them by up to {slowed:.2g|velocity}. "
            "The linear theory cannot see a queue. Trust the particles here.",
            kind="queues",
            follower=repr(road.names[follower]),
            leader=repr(road.names[leader]),
            faster=faster_by[follower, leader],
            slowed=at_contact[follower, leader],
        )
    ]


def _close_speeds(model: Model) -> list[str]:
    occupied = roads.of(model).occupied
    speeds = roads.uniform_flow(model).speeds[occupied]
    gaps = np.abs(speeds[:, None] - speeds)
    if not gaps.any():
        return []
    each = covariances.speed_scatter(model)[occupied]
    scatter = np.minimum.outer(each, each)
    close = (gaps > 0) & (gaps < scatter)
    if not close.any():
        return []
    closest = np.unravel_index(np.where(close, gaps, np.inf).argmin(), gaps.shape)
    first, second = np.flatnonzero(occupied)[list(closest)]
    return [
        Message(
            "Two speeds of uniform flow, {first} and {second}, differ by {gap:.2g|velocity}, less "
            "than the speeds' own scatter ({scatter:.2g|velocity}). The theory then leans on very "
            "short waves, and may need a large m to hold.",
            kind="close_speeds",
            first=_place(model, first),
            second=_place(model, second),
            gap=gaps[closest],
            scatter=scatter[closest],
        )
    ]


def _shifted_shares(model: Model) -> list[str]:
    road, shares = roads.of(model), roads.uniform_flow(model).shares
    if not road.informed:
        return []
    shifts = np.abs(means.share_shifts(model, *covariances.sampled_modes(model)))
    relative = np.where(road.occupied, shifts / shares.clip(min=1e-300), 0)
    if relative.max() < _LARGE_SHIFT:
        return []
    return [
        Message(
            "Fluctuations change the share of the vehicles {where} by {shift:.0%} in the "
            "theory, which assumes that change to be small. Trust the particles here.",
            kind="shifted_shares",
            where=_place(model, int(relative.argmax())),
            shift=min(relative.max(), 99),
        )
    ]


def _place(model: Model, state: int) -> str:
    """The user's own name for a state, or else where it is."""
    road = roads.of(model)
    if is_declared(model):
        return f"in state {road.names[state]!r}"
    lanes = np.flatnonzero(road.weights[state])
    return f"in lane {lanes[0]}" if lanes.size == 1 else f"astride lanes {lanes[0]} and {lanes[1]}"
