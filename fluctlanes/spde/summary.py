"""Turns what a run measured into the result's variables."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .. import results
from ..ensemble import control_fit, sizing, statistics
from ..ensemble.ending import Summary
from ..model import road as roads
from . import averages, control, correlations, velocities
from .averages import Sums
from .observers import frames
from .observers.base import SpectrumSums
from .run import Run

# The share of clipped points that brings a warning. It is a judgement: the default model has 0.01%,
# and 0.3% at twice its cutoff, and it diverges at four times.
_MUCH_CLIPPED = 0.01
# For weak order 2, the bias at dt is this times the change on halving it.
RICHARDSON = 4 / 3


class Twins(NamedTuple):
    """The runs that the checks compare, all on one Brownian path."""

    reference: Run | None = None  # the run again with normal deviates, if its own are three-point
    half_step: Run | None = None
    half_cutoff: Run | None = None

    def runs(self) -> list[Run]:
        return [run for run in self if run]


class Sharpest(NamedTuple):
    """A run's sums, with the control variate wherever that pays."""

    sums: Sums
    weights: np.ndarray | None = None  # the control's, if the means use it
    gain: float = 1.0  # the factor by which it cut the slow-down's error


def of(run: Run, twins: Twins) -> Summary:
    plan, time = run.plan, run.moments.sums.time
    equations, best = plan.equations, _sharpest(run)
    notes = run.extremes.resolution_notes() if run.extremes else []

    noise = None
    if equations.noise:
        variables = _with_noise(run, best.sums, notes)
        headline = statistics.estimate(_headline(run, best.sums), time)
        noise = sizing.noise_in(plan.model, plan.schedule.dt, headline, time.sum(), best.gain)
    else:
        means = best.sums.means.sum((0, 1)) / time.sum()
        variables = velocities.of_mean_field(plan.model, means, notes)
    variables |= _checks(run, twins, best.weights)

    points = equations.grid_size()
    coords = {"x": 2 * np.pi * np.arange(points) / points, **plan.request.coordinates()}
    spectrum = SpectrumSums(np.einsum("rbiik->rbik", best.sums.covariance), time)
    for observer in run.observers:
        variables |= observer.estimates(spectrum)
        coords |= observer.coordinates()
        notes += observer.notes
    variables |= plan.start.variables(plan.model)
    variables |= frames.densities(equations, run.final(), "final_", ("replica",))
    return Summary(variables, coords, notes, time.sum(1), noise, best.weights is not None)


def _with_noise(run: Run, sums: Sums, notes: list[str]) -> results.Variables:
    plan, time = run.plan, run.moments.sums.time
    tail = velocities.tail(plan.equations)
    notes += tail.notes
    variables = correlations.of(plan, sums.covariance, time, notes)
    if not plan.equations.comb:
        whole = sums.means + tail.means * time[..., None]
        variables |= velocities.with_errors(plan, whole, time, notes)
        variables |= results.labelled("slowdown_tail", averages.slowdown(tail.means))
    return variables | _clipped_share(run, notes)


def _clipped_share(run: Run, notes: list[str]) -> results.Variables:
    plan, equations, sums = run.plan, run.plan.equations, run.moments.sums
    share, error = statistics.estimate(sums.clipped, sums.time)
    if equations.noisy and not equations.linear:  # a dip that was never seen may still happen
        samples = sums.time.sum() / (plan.stride * plan.schedule.dt)
        error = np.maximum(error, statistics.UNSEEN_EVENTS / (samples * equations.grid_size()))
    if share > _MUCH_CLIPPED:
        notes.append(
            f"The noise's variance was clipped at zero on {share:.1%} of grid points, so the SDE "
            f"is near the end of its validity. Lower modes (now {equations.modes}), or trust the "
            "particles."
        )
    return results.labelled("clipped_share", share, error)


def _plain(run: Run) -> Sums:
    """Without the control. In these equations, the mean of a stationary d_0 is known to be 0."""
    equations = run.plan.solved
    is_known = run.plan.stationary and (equations.linear or roads.of(equations.model).plain)
    return averages.plain(equations, run.moments.sums, known_shares=is_known)


def _sharpest(run: Run) -> Sharpest:
    """There is one choice for all the means, and one for each k, so sums over lanes stay true."""
    plain, moments, time = _plain(run), run.moments.sums, run.moments.sums.time
    if not run.plan.control:
        return Sharpest(plain)
    controls = control.controls(run.plan.equations, moments)

    spectrum = averages.total_spectrum(plain.covariance)
    of_spectrum = [averages.total_spectrum(each.covariance) for each in controls.of_waves]
    controlled = plain.covariance + controls.covariance(
        control_fit.weights(spectrum, of_spectrum, time)
    )
    pays = control_fit.is_clearly_better(
        statistics.estimate(averages.total_spectrum(controlled), time),
        than=statistics.estimate(spectrum, time),
    )
    covariance = np.where(pays, controlled, plain.covariance)

    sampled = averages.plain(run.plan.equations, moments).means  # with its own d_0, to cancel
    of_slowdown = [averages.slowdown(each.means) for each in controls.of_waves]
    weights = control_fit.weights(
        averages.slowdown(sampled + controls.of_shares), of_slowdown, time
    )
    means = sampled + controls.means(weights)
    without = statistics.estimate(averages.slowdown(plain.means), time)
    with_it = statistics.estimate(averages.slowdown(means), time)
    if not control_fit.is_clearly_better(with_it, than=without):
        return Sharpest(Sums(plain.means, covariance))
    least_error = max(float(with_it.error), averages.ROUNDING * float(without.error))
    return Sharpest(Sums(means, covariance), weights, float(without.error) / least_error)


def _with_weights(run: Run, weights: np.ndarray | None) -> Sums:
    """A twin's sums, with the means by the estimator that the run itself chose."""
    if weights is None:
        return _plain(run)
    sums = averages.plain(run.plan.solved, run.moments.sums)
    controls = control.controls(run.plan.solved, run.moments.sums)
    return sums._replace(means=sums.means + controls.means(weights))


def _headline(run: Run, sums: Sums) -> np.ndarray:
    """Block sums of the slow-down or, on the comb, which has none, of the mean spectrum."""
    equations = run.plan.solved
    if equations.comb:
        return averages.total_spectrum(sums.covariance).mean(-1) / equations.model.lanes
    tail = averages.slowdown(velocities.tail(equations).means)
    return averages.slowdown(sums.means) + tail * run.moments.sums.time


def _checks(run: Run, twins: Twins, weights: np.ndarray | None) -> results.Variables:
    """How far the headline moves when the step or the cutoff is halved."""

    def headline(each: Run) -> np.ndarray:
        return _headline(each, _with_weights(each, weights))

    variables: results.Variables = {}
    for name, twin, factor in (
        ("cutoff_error", twins.half_cutoff, 1.0),
        ("step_error", twins.half_step, RICHARDSON),
    ):
        if twin:
            change = factor * (headline(twins.reference or run) - headline(twin))
            mean, error = statistics.estimate(change, run.moments.sums.time)
            variables |= results.labelled(name, mean, error if run.plan.equations.noise else 0.0)
    return variables
