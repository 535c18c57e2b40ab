"""Turns what a run measured into the result's variables."""

from __future__ import annotations

import numpy as np

from .. import results
from ..ensemble import sizing, statistics
from ..ensemble.ending import Summary
from ..model import road as roads
from ..results.variables import COMPLEX
from . import step_size, velocities
from .run import Replica, Run
from .velocities import ControlWeights


def of(run: Run, twin: Run | None, replicas: list[Replica]) -> Summary:
    plan, weights = run.plan, velocities.control_weights(run)
    slowdown, lanes, share, gain = velocities.estimate(run, weights)
    variables = results.velocities(plan.model, lanes.mean, slowdown.mean, share=share.mean)
    variables |= results.velocity_errors(lanes.error, slowdown.error, share.error)

    notes = []
    if np.isnan(lanes.mean).any():
        empty = ", ".join(map(str, np.flatnonzero(np.isnan(lanes.mean))))
        notes.append(
            f"No vehicle was ever in lane {empty}, so the velocity there is undefined (NaN)."
        )
    for observer in run.observers:
        variables |= observer.estimates(share.mean)
        notes += observer.notes
    _allow_for_unseen_visits(run, variables)
    if twin:
        variables |= _step_error(run, twin, weights)

    coords = plan.request.coordinates()
    if plan.schedule.save_every is not None:
        saved, dims = run.frames_saved.min(), ("replica", "time", "vehicle")
        variables["position"] = (dims, run.positions[:, :saved])
        variables |= _states(run, "vehicle", dims, run.states[:, :saved])
        coords["time"] = plan.schedule.times(saved)
    variables |= plan.start.variables()
    x, state = zip(*(replica.frame() for replica in replicas), strict=True)
    variables["final_position"] = (("replica", "vehicle"), np.array(x))
    variables |= _states(run, "final", ("replica", "vehicle"), np.array(state))

    measured = run.time.sum(1)
    noise = sizing.noise_in(plan.model, plan.schedule.dt, slowdown, measured.sum(), gain)
    return Summary(variables, coords, notes, measured, noise, controlled=weights is not None)


def _allow_for_unseen_visits(run: Run, variables: results.Variables) -> None:
    """A lane that was seldom or never entered is known no better than to a visit or two.

    One vehicle in a lane gives it the share 1/N, and adds 1/4π²N to its spectrum at every k.
    """
    seldom = velocities.seldom_entered(run)
    least = np.where(seldom, statistics.UNSEEN_EVENTS * velocities.one_visit(run), 0.0)
    in_spectrum = least / (4 * np.pi**2)
    of_either_lane = np.maximum.outer(in_spectrum, in_spectrum)
    floors = {
        "lane_share": least,
        "spectrum": in_spectrum[:, None],
        **dict.fromkeys(COMPLEX["lane_covariance"], of_either_lane[..., None]),
        **dict.fromkeys(COMPLEX["time_correlation"], in_spectrum[:, None, None]),
    }
    for name, floor in floors.items():
        if name in variables:
            dims, error = variables[f"{name}_stderr"]
            variables[f"{name}_stderr"] = (dims, np.maximum(error, floor))


def _step_error(run: Run, twin: Run, weights: ControlWeights | None) -> results.Variables:
    """Richardson's estimate of the slow-down's bias at dt, from the twin at dt/2."""
    coarse = velocities.integrals(run, weights).deficit.sum(-1)
    fine = velocities.integrals(twin, weights).deficit.sum(-1)
    change, error = statistics.estimate(coarse - fine, run.time)
    factor = 1 / (1 - 0.5 ** step_size.order(run.plan.model, run.plan.method))
    return results.labelled("step_error", factor * change, factor * error)


def _states(run: Run, prefix: str, dims: tuple[str, ...], state: np.ndarray) -> results.Variables:
    """The lane that each vehicle is in or is leaving and, where that is not all, its state."""
    road = roads.of(run.plan.model)
    variables = {f"{prefix}_lane": (dims, road.lane.astype(np.int8)[state])}
    if road.states > run.plan.model.lanes:
        variables[f"{prefix}_state"] = (dims, state)
    return variables
