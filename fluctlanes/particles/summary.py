"""Turns what the replicas recorded into estimates with error bars."""

from __future__ import annotations

import numpy as np

from .. import linear, results
from ..ensemble import statistics, timing
from . import steps
from .replica import Plan, Record


def estimates(plan: Plan, record: Record) -> tuple[results.Variables, list[str]]:
    model = plan.model
    slowdown, error = statistics.estimate(record.lag.sum(-1) / model.vehicles, record.time)
    lane_slowdown, lane_error = _lanes(plan, record)
    variables = {
        **results.velocities(model, lane_slowdown, slowdown),
        **results.velocity_errors(lane_error, error),
    }
    precision = float(error / abs(slowdown)) if abs(slowdown) > 1e-12 else 0.0
    notes = timing.run_notes(
        model, plan.schedule, record.time.sum(1), precision, not plan.start.settled
    )
    if np.isnan(lane_slowdown).any():
        empty = ", ".join(map(str, np.flatnonzero(np.isnan(lane_slowdown))))
        notes.append(
            f"No vehicle was ever in lane {empty}, so the velocity there is undefined (NaN)."
        )
    if record.samples.any():
        spectrum, spectrum_error = statistics.estimate(record.spectrum, record.samples)
        variables["spectrum"] = (("lane", "k"), spectrum)
        variables["spectrum_stderr"] = (("lane", "k"), spectrum_error)
    return variables, notes


def _lanes(plan: Plan, record: Record) -> tuple[np.ndarray, np.ndarray]:
    """Each lane's slow-down, averaged over vehicle-time.

    A lane is slow mainly while it happens to be full. Its mean occupancy is known to be N/L, so
    that part of the noise can be regressed out, unless the lanes have not had time to level.
    """
    model, schedule = plan.model, plan.schedule
    level = plan.start.kind in ("equispaced", "random") or plan.start.settled
    if not linear.mixing_time(model) or not (
        level or schedule.burn_in >= 5 * timing.mixing_time(model)
    ):
        return statistics.estimate(record.lag, record.occupancy)
    expected = record.time * (model.vehicles / model.lanes)
    excess = record.occupancy - expected[..., None]
    spread = (excess**2).sum()
    # One slope for all lanes keeps the road's slow-down the mean of theirs.
    slope = (excess * record.lag).sum() / spread if spread > 1e-18 * (expected**2).sum() else 0.0
    return statistics.estimate(record.lag - slope * excess, expected)


def step_error(plan: Plan, record: Record, halved: Record) -> results.Variables:
    """Richardson's estimate of the slow-down's bias at dt."""
    change, error = statistics.estimate((record.lag - halved.lag).sum(-1), record.time)
    factor = 1 / (1 - 0.5 ** steps.ORDER[plan.method]) / plan.model.vehicles
    return {"step_error": factor * change, "step_error_stderr": factor * error}


def frames(plan: Plan, record: Record) -> tuple[results.Variables, dict[str, np.ndarray]]:
    if plan.schedule.save_every is None:
        return {}, {}
    saved, dims = record.saved.min(), ("replica", "time", "vehicle")
    variables = {
        "position": (dims, record.position[:, :saved]),
        "vehicle_lane": (dims, record.lane[:, :saved]),
    }
    return variables, {"time": plan.schedule.times(saved)}
