"""Turns what a run measured into the result's variables."""

from __future__ import annotations

import numpy as np

from .. import results
from ..ensemble import sizing, statistics
from ..ensemble.ending import Summary
from ..linear import comb
from ..model import is_declared
from ..model import road as roads
from ..results.variables import COMPLEX
from . import step_size, velocities
from .run import Replica, Run
from .velocities import ControlFit, PartMeans


def of(run: Run, twin: Run | None, replicas: list[Replica]) -> Summary:
    plan, fit = run.plan, velocities.fit_controls(run)
    road = roads.of(plan.model)
    slowdown = velocities.slowdown(run, fit)
    lanes = velocities.of_parts(run, fit, road.weights)
    states = velocities.of_parts(run, fit, np.eye(road.states))
    variables = results.velocities(plan.model, *slowdown)
    for name, (part_slowdown, share) in (("lane", lanes), ("state", states)):
        variables |= results.velocities_of(
            name, plan.model, part_slowdown.mean, share.mean, part_slowdown.error, share.error
        )

    notes = _never_entered(run, lanes, states)
    for observer in run.observers:
        variables |= observer.estimates(lanes.share.mean)
        notes += observer.notes
    _allow_for_unseen_visits(run, variables)
    if twin:
        variables |= _step_error(run, twin, fit)

    coords = plan.request.coordinates()
    if "comb_order" in variables:
        coords |= comb.coordinates(comb.teeth(plan.model), plan.modes)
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
    gain = velocities.control_gain(run, fit)
    noise = sizing.noise_in(plan.model, plan.schedule.dt, slowdown, measured.sum(), gain)
    return Summary(variables, coords, notes, measured, noise, controlled=fit is not None)


def _never_entered(run: Run, lanes: PartMeans, states: PartMeans) -> list[str]:
    """States that nobody can be in are not mentioned: every solver's result says so itself."""
    road = roads.of(run.plan.model)
    places = [f"lane {lane}" for lane in np.flatnonzero(np.isnan(lanes.slowdown.mean))]
    if is_declared(run.plan.model):
        missed = np.isnan(states.slowdown.mean) & road.occupied
        places += [f"state {road.names[a]!r}" for a in np.flatnonzero(missed)]
    if not places:
        return []
    return [
        f"No vehicle was ever in {', '.join(places)}, so the velocity there is undefined (NaN)."
    ]


def _least_share_error(run: Run, members: np.ndarray) -> np.ndarray:
    least = statistics.UNSEEN_EVENTS * velocities.one_visit(run, members)
    return np.where(velocities.seldom_entered(run, members), least, 0.0)


def _allow_for_unseen_visits(run: Run, variables: results.Variables) -> None:
    """A lane or state that was seldom or never entered is known no better than to a visit or two.

    One vehicle in a lane gives it the share 1/N, and adds 1/4π²N to its spectrum at every k.
    """
    road = roads.of(run.plan.model)
    least = _least_share_error(run, road.weights)
    in_spectrum = least / (4 * np.pi**2)
    of_either_lane = np.maximum.outer(in_spectrum, in_spectrum)
    floors = {
        "lane_share": least,
        "state_share": _least_share_error(run, np.eye(road.states)),
        "spectrum": in_spectrum[:, None],
        **dict.fromkeys(COMPLEX["lane_covariance"], of_either_lane[..., None]),
        **dict.fromkeys(COMPLEX["time_correlation"], in_spectrum[:, None, None]),
    }
    for name, floor in floors.items():
        if name in variables:
            dims, error = variables[f"{name}_stderr"]
            variables[f"{name}_stderr"] = (dims, np.maximum(error, floor))


def _step_error(run: Run, twin: Run, fit: ControlFit | None) -> results.Variables:
    """Richardson's estimate of the slow-down's bias at dt, from the twin at dt/2."""
    coarse = velocities.integrals(run, fit).loss.sum(-1)
    fine = velocities.integrals(twin, fit).loss.sum(-1)
    change, error = statistics.estimate(coarse - fine, run.time)
    factor = 1 / (1 - 0.5 ** step_size.order(run.plan.model, run.plan.method))
    return results.labelled("step_error", factor * change, factor * error)


def _states(run: Run, prefix: str, dims: tuple[str, ...], state: np.ndarray) -> results.Variables:
    """The lane that each vehicle is in or is leaving and, where that is not all, its state."""
    road = roads.of(run.plan.model)
    variables = {f"{prefix}_lane": (dims, road.lane.astype(np.int8)[state])}
    if not road.states_are_lanes:
        variables[f"{prefix}_state"] = (dims, state)
    return variables
