"""Turns what the replicas recorded into estimates with error bars."""

from __future__ import annotations

import numpy as np

from .. import linear, results
from .. import road as roads
from ..ensemble import statistics, timing
from . import steps
from .plan import Plan
from .replica import Record

Estimate = tuple[np.ndarray, np.ndarray]  # the mean and its standard error


def control_pays(plan: Plan, record: Record) -> bool:
    """Whether, in its trial, the control cut the variance by clearly more than it cost."""
    assert record.control is not None
    time, lag, looks, controlled = np.diff(record.trial, axis=1, prepend=0).reshape(-1, 4).T
    if np.count_nonzero(looks) < 8:  # too short a run to tell, or for the cost to matter
        return True
    plain = np.var(lag / plan.model.vehicles / time)
    residuals = (controlled - looks * controlled.sum() / looks.sum()) / looks.mean()
    cost = 1 + record.control.pace / steps.pace(plan.model, plan.method, plan.schedule.dt)
    return bool(plain > cost * np.mean(residuals**2))


def _sums(plan: Plan, record: Record, controlled: bool) -> tuple[np.ndarray, np.ndarray]:
    """The slow-down's block sums and weights."""
    if controlled and record.control:
        return record.control.sums[..., : plan.model.lanes].sum(-1), record.control.counts
    return record.lag.sum(-1) / plan.model.vehicles, record.time


def uses_control(plan: Plan, record: Record) -> bool:
    errors = (statistics.estimate(*_sums(plan, record, each))[1] for each in (True, False))
    return bool(np.less(*errors))


def estimates(plan: Plan, record: Record, controlled: bool) -> tuple[results.Variables, list[str]]:
    model = plan.model
    slowdown, error = statistics.estimate(*_sums(plan, record, controlled))
    (lane_slowdown, lane_error), (share, share_error) = _lanes(plan, record, controlled)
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


def _lanes(plan: Plan, record: Record, controlled: bool) -> tuple[Estimate, Estimate]:
    """Each lane's slow-down, averaged over vehicle-time, and its share of the vehicles."""
    model, road = plan.model, roads.of(plan.model)
    share = statistics.estimate(record.occupancy / model.vehicles, record.time)
    if not (controlled and record.control):
        return _plain_lanes(plan, record), share
    looks, (lags, shares) = record.control.counts, np.split(record.control.sums, 2, axis=-1)
    if not road.informed:  # then the control would give just the known shares
        shares = looks[..., None] * (roads.uniform_flow(model).shares @ road.weights)
    # The theory's G says little of a lane that is nearly always empty.
    sharp = statistics.estimate(lags, shares), statistics.estimate(shares, looks)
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
    spread = (excess**2).sum()
    # One slope for all lanes keeps the road's slow-down the mean of theirs.
    slope = (excess * record.lag).sum() / spread if spread > 1e-18 * (expected**2).sum() else 0.0
    return statistics.estimate(record.lag - slope * excess, expected)


def step_error(plan: Plan, record: Record, halved: Record, controlled: bool) -> results.Variables:
    """Richardson's estimate of the slow-down's bias at dt."""
    (sums, weights), (finer, _) = (_sums(plan, each, controlled) for each in (record, halved))
    change, error = statistics.estimate(sums - finer, weights)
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
