"""Turns what the replicas recorded into estimates with error bars."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .. import linear, results
from ..ensemble import statistics, timing
from ..model import road as roads
from . import steps
from .plan import Plan
from .replica import Record

Estimate = tuple[np.ndarray, np.ndarray]  # the mean and its standard error


class Weights(NamedTuple):
    """How much of each control to add, in each block. Any weight leaves the means as they are."""

    #: (replica, block, 1): of 𝓛G. It is 1 where the theory is good, and more on informed roads,
    #: where a vehicle's nearest neighbour sways its moves more than the theory knows.
    theory: np.ndarray
    #: (replica, block, lane): of a lane's own share, since a full lane fluctuates more, too.
    share: np.ndarray


def _over_time(sums: np.ndarray, looks: np.ndarray, time: np.ndarray) -> np.ndarray:
    """Sums over each block's looks as integrals over its time, with the same mean and scatter."""
    mean = sums.sum((0, 1)) / looks.sum()
    return mean * time + (sums - mean * looks) * (time.sum() / looks.sum())


def control_pays(plan: Plan, record: Record) -> bool:
    """Whether, in its trial, the control cut the variance by more than it cost."""
    assert record.control is not None
    time, lag, looks, controlled = np.diff(record.trial, axis=1, prepend=0).transpose(2, 0, 1)
    if np.count_nonzero(looks) < 16:  # too short a run to tell
        return True
    plain = lag / plan.model.vehicles
    control = _over_time(controlled, looks, time) - plain
    sharp = plain + statistics.fitted(plain, [control], time)[..., 0] * control
    cost = 1 + record.control.pace / plan.pace
    return bool(np.var(plain / time) > 1.1 * cost * np.var(sharp / time))


def _plain_and_control(plan: Plan, record: Record) -> tuple[np.ndarray, np.ndarray]:
    """Each lane's lag and then share, integrated over each block; and what the control adds."""
    model, road = plan.model, roads.of(plan.model)
    plain = np.concatenate([record.lag, record.occupancy], -1) / model.vehicles
    assert record.control is not None
    sums, looks = record.control.sums.copy(), record.control.counts[..., None]
    if not road.informed:  # then the control would give just the known shares
        sums[..., model.lanes :] = looks * (roads.uniform_flow(model).shares @ road.weights)
    return plain, _over_time(sums, looks, record.time[..., None]) - plain


def control_weights(plan: Plan, record: Record) -> Weights | None:
    if record.control is None or np.count_nonzero(record.control.counts) < 2:
        return None
    plain, control = _plain_and_control(plan, record)
    (lags, _), (of_lags, of_shares) = np.split(plain, 2, -1), np.split(control, 2, -1)
    theory = statistics.fitted(lags.sum(-1), [of_lags.sum(-1)], record.time)
    share = statistics.fitted(lags + theory * of_lags, [of_shares], record.time, first=0.0)
    return Weights(theory, share[..., 0])


def _integrals(
    plan: Plan, record: Record, weights: Weights | None
) -> tuple[np.ndarray, np.ndarray]:
    """Each lane's lag, and its share, integrated over each block's time."""
    if weights is None:
        return record.lag / plan.model.vehicles, record.occupancy / plan.model.vehicles
    plain, control = _plain_and_control(plan, record)
    (lags, shares), (of_lags, of_shares) = np.split(plain, 2, -1), np.split(control, 2, -1)
    # Known shares are exact, and want no fitted weight.
    for_shares = weights.theory if roads.of(plan.model).informed else 1.0
    return (
        lags + weights.theory * of_lags + weights.share * of_shares,
        shares + for_shares * of_shares,
    )


def estimates(
    plan: Plan, record: Record, weights: Weights | None
) -> tuple[results.Variables, list[str]]:
    model = plan.model
    slowdown, error = statistics.estimate(_integrals(plan, record, weights)[0].sum(-1), record.time)
    (lane_slowdown, lane_error), (share, share_error) = _lanes(plan, record, weights)
    variables = {
        **results.velocities(model, lane_slowdown, slowdown, share=share),
        **results.velocity_errors(lane_error, error, share_error),
    }
    size = abs(slowdown - linear.uniform_slowdown(model))
    precision = float(error / size) if size > 1e-12 else 0.0
    notes = timing.run_notes(
        model, plan.schedule, record.time.sum(1), precision, not plan.start.settled
    )
    if np.isnan(lane_slowdown).any():
        empty = ", ".join(map(str, np.flatnonzero(np.isnan(lane_slowdown))))
        notes.append(
            f"No vehicle was ever in lane {empty}, so the velocity there is undefined (NaN)."
        )
    for observer in record.observers:
        variables |= observer.estimates(share)
        notes += observer.notes
    return variables, notes


def _lanes(plan: Plan, record: Record, weights: Weights | None) -> tuple[Estimate, Estimate]:
    """Each lane's slow-down, averaged over vehicle-time, and its share of the vehicles."""
    model, road = plan.model, roads.of(plan.model)
    share = statistics.estimate(record.occupancy / model.vehicles, record.time)
    if weights is None:
        return _plain_lanes(plan, record), share
    lags, shares = _integrals(plan, record, weights)
    # The theory's G says little of a lane that is nearly always empty.
    sharp = statistics.estimate(lags, shares), statistics.estimate(shares, record.time)
    rough = _plain_lanes(plan, record), share
    sound = (sharp[0][1] < 2 * rough[0][1]) & (sharp[0][1] >= 0) & (sharp[1][0] > 0)
    lanes, shares = (np.where(sound, a, b) for a, b in zip(sharp, rough, strict=True))
    return (lanes[0], lanes[1]), (shares[0], shares[1]) if road.informed else share


def _plain_lanes(plan: Plan, record: Record) -> Estimate:
    """On the paper's road a lane is slow mainly while it happens to be full.

    Its mean occupancy is known to be N/L, so that part of the noise can be regressed out, unless
    the lanes have not had time to level.
    """
    model, road = plan.model, roads.of(plan.model)
    level = not plan.start.arrays or plan.start.settled
    level = level or plan.schedule.burn_in >= 5 * timing.mixing_time(model)
    if not (road.plain and road.mixes and level):
        return statistics.estimate(record.lag, record.occupancy)
    expected = record.time * (model.vehicles / model.lanes)
    excess = record.occupancy - expected[..., None]
    batches = (plan.replicas, statistics.batches_per_replica(plan.replicas), -1, model.lanes)
    full, slow = (array.reshape(batches).sum(2) for array in (excess, record.lag))
    spread = (full**2).sum()
    # One slope for all lanes keeps the road's slow-down the mean of theirs.
    slope = (full * slow).sum() / spread if spread > 1e-18 * (expected**2).sum() else 0.0
    return statistics.estimate(record.lag - slope * excess, expected)


def step_error(
    plan: Plan, record: Record, halved: Record, weights: Weights | None
) -> results.Variables:
    """Richardson's estimate of the slow-down's bias at dt."""
    coarse, fine = (_integrals(plan, each, weights)[0].sum(-1) for each in (record, halved))
    change, error = statistics.estimate(coarse - fine, record.time)
    factor = 1 / (1 - 0.5 ** steps.order(plan.model, plan.method))
    return {"step_error": factor * change, "step_error_stderr": factor * error}


def states(plan: Plan, prefix: str, dims: tuple[str, ...], state: np.ndarray) -> results.Variables:
    """The lane that each vehicle is in or is leaving and, where that is not all, its state."""
    road = roads.of(plan.model)
    variables = {f"{prefix}_lane": (dims, road.lane.astype(np.int8)[state])}
    if road.states > plan.model.lanes:
        variables[f"{prefix}_state"] = (dims, state)
    return variables


def frames(plan: Plan, record: Record) -> tuple[results.Variables, dict[str, np.ndarray]]:
    if plan.schedule.save_every is None:
        return {}, {}
    saved, dims = record.saved.min(), ("replica", "time", "vehicle")
    variables = {
        "position": (dims, record.position[:, :saved]),
        **states(plan, "vehicle", dims, record.state[:, :saved]),
    }
    return variables, {"time": plan.schedule.times(saved)}
