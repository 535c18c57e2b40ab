"""Turns what the observers hold into estimates with error bars."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .. import linear, results
from ..ensemble import control_fit, sizing, statistics
from ..linear import comb, means, response
from ..model import road
from . import averages, control, correlations
from .averages import Sums
from .batch import Run
from .equations import Equations

CLIPPED_WARNING = 0.01
_EMPTY = 1e-12  # a share below this is rounding error
_CLEARLY_OCCUPIED = 3  # standard errors above zero


class Estimates(NamedTuple):
    variables: results.Variables
    notes: list[str]
    weights: np.ndarray | None = None  # of the control, if the slow-down used one
    noise: sizing.Noise | None = None


def estimates(run: Run) -> Estimates:
    plan, time = run.plan, run.moments.time
    equations, model = plan.equations, plan.equations.model
    if not equations.noise:
        return _mean_field(run)
    (chosen, weights, gain), (tail, notes) = _best(run), _tail(equations)
    variables = correlations.variables(run, chosen.covariance, notes)
    if not equations.comb:
        variables |= _velocities(run, chosen.means + tail * time[..., None], notes)
        variables["slowdown_tail"] = tail[: road.of(model).states].sum()

    headline = statistics.estimate(_headline(equations, chosen, time), time)
    noise = sizing.noise_in(model, plan.schedule.dt, headline, time.sum(), gain)

    share, error = statistics.estimate(run.moments.clipped, time)
    if equations.noisy and not equations.linear:  # a dip that was never seen may still happen
        samples = time.sum() / (plan.stride * plan.schedule.dt)
        error = np.maximum(error, statistics.UNSEEN_EVENTS / (samples * equations.grid_size()))
    variables |= {"clipped_share": share, "clipped_share_stderr": error}
    if share > CLIPPED_WARNING:
        notes.append(
            f"The noise's variance was clipped at zero on {share:.1%} of grid points, so the SDE "
            f"is near the end of its validity. Lower modes (now {equations.modes}), or trust the "
            "particles."
        )
    return Estimates(variables, notes, weights, noise)


def _plain(run: Run) -> Sums:
    equations = run.plan.solved()
    known = run.plan.stationary and (equations.linear or road.of(equations.model).plain)
    return averages.plain(equations, run.moments, known)


def _best(run: Run) -> tuple[Sums, np.ndarray | None, float]:
    """With the control where it pays; and its weights and gain, if the slow-down is among those.

    There is one choice for all lanes' means, and one for each k, so that sums over lanes stay true.
    """
    plain, time, states = _plain(run), run.moments.time, road.of(run.plan.equations.model).states
    if not run.plan.control:
        return plain, None, 1.0
    found = control.controls(run.plan.equations, run.moments)
    base = averages.plain(run.plan.equations, run.moments).means

    def lag(sums: np.ndarray) -> np.ndarray:
        return sums[..., :states].sum(-1)

    def power(sums: np.ndarray) -> np.ndarray:
        return np.trace(sums, 0, 2, 3)

    powers = [power(each.covariance) for each in found.waves]
    change = found.covariance(control_fit.weights(power(plain.covariance), powers, time))
    pays = control_fit.is_clearly_better(
        statistics.estimate(power(plain.covariance + change), time),
        than=statistics.estimate(power(plain.covariance), time),
    )
    covariance = plain.covariance + change * pays
    weights = control_fit.weights(
        lag(base + found.shares), [lag(each.means) for each in found.waves], time
    )
    values = base + found.means(weights)
    rough, sharp = (
        statistics.estimate(lag(plain.means), time),
        statistics.estimate(lag(values), time),
    )
    if control_fit.is_clearly_better(sharp, than=rough):
        gain = min(float(rough.error) / (float(sharp.error) or 1e-300), 1 / averages.ROUNDING)
        return Sums(values, covariance), weights, gain
    return Sums(plain.means, covariance), None, 1.0


def _like(run: Run, weights: np.ndarray | None) -> Sums:
    """A twin's means, by the estimator that the run itself used."""
    if weights is None:
        return _plain(run)
    sums = averages.plain(run.plan.solved(), run.moments)
    found = control.controls(run.plan.solved(), run.moments)
    return sums._replace(means=sums.means + found.means(weights))


def _tail(equations: Equations) -> tuple[np.ndarray, list[str]]:
    """Each lane's lag and share from |k| > M, by the linear theory."""
    model, modes = equations.model, equations.modes
    if equations.comb or not equations.noisy:
        return response.own_size(model), []
    if not linear.has_theory(model):
        return response.own_size(model), [
            "The linear theory has no stationary state here (theory.predict says why), so it "
            f"supplies no tail: the result counts only modes up to {modes}."
        ]
    whole = means.stationary(model)
    if road.of(model).plain:
        resolved = linear.spectrum(model, modes) @ linear.slowdown_weights(model, modes)
        return np.r_[whole.deficit - resolved / model.lanes, np.zeros(model.lanes)], list(
            whole.notes
        )
    resolved = response.resolved(model, linear.covariance(model, np.arange(modes + 1)))
    tail = np.r_[whole.deficit, whole.share] - response.of(model).uniform - resolved
    return tail, [*linear.cautions(model), *whole.notes]


def _occupied(share: np.ndarray, notes: list[str], error: np.ndarray | float = 0.0) -> np.ndarray:
    """The lanes' shares, to divide by. A ratio to one that may be zero has no error bar."""
    empty = share < np.maximum(_EMPTY, _CLEARLY_OCCUPIED * np.where(np.isinf(error), 0, error))
    if empty.any():
        notes.append(
            f"Lane {', '.join(map(str, np.flatnonzero(empty)))} stays empty, as far as this run "
            "can tell, so the velocity there is undefined (NaN)."
        )
    return np.where(empty, np.nan, share)


def _velocities(run: Run, sums: np.ndarray, notes: list[str]) -> results.Variables:
    model, time = run.plan.equations.model, run.moments.time
    deficits, shares = np.split(sums, 2, -1)
    variables = results.velocities(model, *statistics.estimate(deficits.sum(-1), time))
    for part, members in (("lane", road.of(model).weights), ("state", np.eye(shares.shape[-1]))):
        share, share_error = statistics.estimate(shares @ members, time)
        share_error += averages.ROUNDING * np.abs(share) * run.plan.control
        occupied = _occupied(share, notes if part == "lane" else [], share_error)
        slowdown = statistics.estimate(deficits @ members, time).mean / occupied
        residuals = deficits @ members - slowdown * (shares @ members)
        error = statistics.estimate(residuals, time).error / occupied
        variables |= results.velocities_of(part, model, slowdown, share, error, share_error)
    return variables


def _mean_field(run: Run) -> Estimates:
    """A smooth density slows itself, so its lag is behind uniform flow's speed, and not V*."""
    model, notes = run.plan.equations.model, list[str]()
    lag, share = np.split(_plain(run).means.sum((0, 1)) / run.moments.time.sum(), 2)
    lag, share = lag @ road.of(model).weights, share @ road.of(model).weights
    speed = 1 - model.beta / (2 * np.pi * model.lanes)
    variables = {
        "velocity": speed - lag.sum(),
        "lane_velocity": ("lane", speed - lag / _occupied(share, notes)),
        "lane_share": ("lane", share),
        "uniform_slowdown": linear.uniform_slowdown(model),
    }
    return Estimates(variables, notes)


def _headline(equations: Equations, sums: Sums, time: np.ndarray) -> np.ndarray:
    """Block sums of the number that the checks compare: the slow-down, where there is one."""
    lanes = equations.model.lanes
    if equations.comb:
        return np.trace(sums.covariance, 0, 2, 3).mean(-1) / lanes
    tail = _tail(equations)[0] if equations.noise else np.zeros(1)
    states = road.of(equations.model).states
    return sums.means[..., :states].sum(-1) + tail[:states].sum() * time


def changes(run: Run, twins: dict[str, Run], weights: np.ndarray | None) -> results.Variables:
    """How far the run, or the twin called "reference", lies above each other twin."""
    time = run.moments.time
    variables: results.Variables = {}

    def headline(each: Run) -> np.ndarray:
        return _headline(each.plan.solved(), _like(each, weights), time)

    for name in sorted(twins.keys() - {"reference"}):
        factor = 4 / 3 if twins[name].plan.halvings else 1  # Richardson's, for weak order 2
        gap = headline(twins.get("reference", run)) - headline(twins[name])
        mean, error = statistics.estimate(factor * gap, time)
        variables |= {name: mean, f"{name}_stderr": error if run.plan.equations.noise else 0.0}
    return variables


def states(run: Run) -> tuple[results.Variables, dict[str, Any]]:
    """The final and saved densities, without a comb's teeth; and all coordinates."""
    model, points = run.plan.equations.model, run.plan.equations.grid_size()
    lanes = road.of(model).weights.T
    variables = run.plan.start.record(model)
    coords = {"x": 2 * np.pi * np.arange(points) / points, **run.plan.request.coordinates()}
    if run.cross:
        coords |= comb.coordinates(comb.teeth(model), run.plan.equations.modes)

    def add(prefix: str, dims: tuple[str, ...], state: np.ndarray) -> np.ndarray:
        modes = state / (2 * np.pi)
        modes[..., 0] += road.uniform_flow(model).shares / (2 * np.pi)
        density = np.fft.irfft(modes, points, norm="forward")
        if lanes.shape[1] > model.lanes:
            variables[f"{prefix}state_density"] = ((*dims, "state", "x"), density)
            density, modes = lanes @ density, lanes @ modes
        variables[f"{prefix}density"] = ((*dims, "lane", "x"), density)
        return modes

    add("final_", ("replica",), run.final())
    if run.frames:
        modes = add("", ("replica", "time"), run.frames.states())
        for name, part in (("mode_real", modes.real), ("mode_imag", modes.imag)):
            variables[name] = (("replica", "time", "lane", "k"), part.copy())
        coords["time"] = run.plan.schedule.times(modes.shape[1])
    return variables, coords
