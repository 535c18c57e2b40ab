"""Runs a simulator for as long as a precision needs."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .. import linear, results
from ..ensemble import seeds, timing
from ..errors import UnstableError
from ..model import Model, road
from ..model.kernels import shape_of

NEGLIGIBLE = 1e-12  # a slow-down or spectrum below this is rounding error
_ROUNDS = 4
_PILOT = 96  # mixing times, over all replicas
_AIM = 0.75  # of the precision, since the pilot's own error is uncertain
# (particles, controlled) -> the largest bias measured at a default step, as a share of the
# slow-down, and how much lanes mix in that step by then. With less mixing it is smaller.
_BIAS = {
    (True, True): (0.0013, 0.4),
    (True, False): (0.0015, 0.035),
    (False, True): (0.0006, 0.03),
    (False, False): (0.002, 0.03),
}
_CHATTER = 0.003  # the particles' bias, of first order, if the kernel has a step
_BIAS_ALLOWED = 0.5  # of the standard error
_FINEST = 2e-5  # a relative error below which the step shrinks no further
_CHEAP = 2.5e6  # vehicle-steps that may go on sharpening a mode of the spectrum, for up to 20
SECOND = 3e8  # vehicle-steps that take about a second


class Simulation(NamedTuple):
    simulate: Callable[..., xr.Dataset]
    model: Model
    seed: int
    precision: float
    options: dict[str, Any]  # of every run
    measures: dict[str, Any]  # what to measure beside the slow-down
    reference: bool = False  # the others are compared with its spectrum

    def run(self, index: int, **options: Any) -> xr.Dataset:
        """A rare deep dip in an SDE's density may need half the step, so that is tried."""
        options |= {**self.options, "seed": seeds.derive(self.seed, index)}
        with results.quietly():
            try:
                return self.simulate(self.model, **options)
            except UnstableError:
                if "dt" not in options:
                    raise
                return self.simulate(self.model, **{**options, "dt": options["dt"] / 2})

    def step_cost(self) -> float:
        """Of all replicas, roughly, in vehicle-steps of the paper's model."""
        model = self.model
        particles = 1 if model.kernel == "exponential" else 8 + 6 * model.m
        each = (particles if self.reference else 4) * (1 if road.of(model).plain else 3)
        return each * model.vehicles * self.options["replicas"]

    def briefly(self, duration: float) -> dict[str, Any]:
        """The options for a run that is too short for some lags, which also set its step."""
        lags = sorted({min(lag, duration / 4) for lag in self.measures.get("lags", ())})
        return {**self.measures, "duration": duration, **({"lags": lags} if lags else {})}


def pilot(job: Simulation) -> xr.Dataset:
    """A short run that settles, and gives the noise level. Without noise it is the whole run."""
    mixing = timing.mixing_time(job.model)
    if not mixing:
        return job.run(0, **job.measures)
    length = timing.round_up(_PILOT * mixing / job.options["replicas"])
    run = job.run(0, **job.briefly(length) | {"check_step": False})
    # So short a run misses slow and rare fluctuations. Before a long one, it pays to look again.
    dt, count = results.options_of(run)["dt"], steps(job, run)
    longer = timing.round_up(dt * min(count / 10, SECOND / job.step_cost()))
    if count * job.step_cost() < SECOND or longer < 4 * length:
        return run
    return job.run(_ROUNDS + 1, dt=dt, initial=run, **job.briefly(longer) | {"check_step": False})


def plan(job: Simulation, first: xr.Dataset, latest: xr.Dataset) -> tuple[float, float]:
    """The next run's step and duration, from the pilot's step and the latest run's errors.

    The step follows the error that the run will have. With the control, even the shortest sound
    run can be far more precise than was asked, and a bias would then stand out.
    """
    dt = default = results.options_of(first)["dt"]
    controlled = bool(latest.attrs.get("controlled"))
    while True:
        length, error = _duration(job, latest, dt)
        if not error or _bias(job, dt, default, controlled) <= _BIAS_ALLOWED * max(error, _FINEST):
            return dt, length
        dt = float(f"{0.9 * dt:.2g}")


def _bias(job: Simulation, dt: float, default: float, controlled: bool) -> float:
    """A bound on the step's bias, as a share of the slow-down."""
    if job.options.get("linear"):  # exact at any step
        return 0.0
    if job.reference and shape_of(job.model.kernel).steps.size:
        return _CHATTER * dt / default
    mixed = default * float(linear.mixing_rates(job.model)[job.model.lanes - 2])
    largest, mixed_by_then = _BIAS[job.reference, controlled]
    at_default = largest * min(mixed / mixed_by_then, 1)
    # The schemes are of second order, but only once a step resolves the mixing.
    return at_default * dt / default * min(mixed * dt / default, 3) / min(mixed, 3)


def _duration(job: Simulation, run: xr.Dataset, dt: float) -> tuple[float, float]:
    """How long each replica must run at this step, and the relative error that it will reach."""
    model, replicas, options = job.model, job.options["replicas"], results.options_of(run)
    memory = timing.mixing_time(model, dt)
    had = options["duration"] * memory / timing.mixing_time(model, options["dt"])
    wanted = had * (_relative_error(run) / (_AIM * job.precision)) ** 2
    # A lone mode needs about 2 mixing times / precision²; far more means a slow-down near zero.
    wanted = min(wanted, 20 * memory / job.precision**2 / replicas)
    noise, steps = _detail(job, run)
    wanted = max(wanted, min(had * (noise / (2.5 * job.precision)) ** 2, steps * dt))
    shortest = 1.05 * timing.SUFFICIENT * memory / replicas
    length = timing.round_up(max(wanted, shortest, 4 * max(job.measures.get("lags", [0]))))
    return length, _relative_error(run) * math.sqrt(had / length)


def _detail(job: Simulation, run: xr.Dataset) -> tuple[float, float]:
    """The relative error of single modes, and how many steps may go on lowering that alone.

    They are far noisier than the slow-down, and a time correlation has no control variate.
    """
    spectrum = np.maximum(run.spectrum, NEGLIGIBLE)
    steps = _CHEAP * min(run.sizes["k"], 20) / job.step_cost()
    if "lag" in run.dims:
        noise = float((run.time_correlation_real_stderr.max("lag") / spectrum).median())
        return (noise, 4 * steps) if job.reference else (noise / 2, steps)
    return float((run.spectrum_stderr / spectrum).max()) if job.reference else 0.0, steps


def finish(job: Simulation, first: xr.Dataset) -> tuple[xr.Dataset, list[str]]:
    """Continue from the pilot, with longer runs until one has the precision."""
    if not timing.mixing_time(job.model) or not first.attrs["complete"]:
        return first, []
    run = first
    for attempt in range(1, _ROUNDS + 1):
        dt, length = plan(job, first, run)
        before = results.options_of(run)
        if attempt > 1 and length / dt <= 1.2 * before["duration"] / before["dt"]:
            break
        try:
            longer = job.run(attempt, duration=length, dt=dt, initial=run, **job.measures)
        except KeyboardInterrupt:
            longer = None
        if longer is None or not (
            longer.attrs["complete"] or _relative_error(longer) < _relative_error(run)
        ):
            return run.assign_attrs(complete=0), ["Interrupted: only a shorter run had finished."]
        run = longer
        if not run.attrs["complete"] or _relative_error(run) <= job.precision:
            return run, []
    return run, [
        f"The slow-down reached a precision of {_relative_error(run):.2g}, not {job.precision:g}; "
        "it may be too near zero to have a relative error."
    ]


def steps(job: Simulation, first: xr.Dataset) -> float:
    """How many steps each replica has left to take after the pilot."""
    if not timing.mixing_time(job.model) or not first.attrs["complete"]:
        return 0.0
    dt, length = plan(job, first, first)
    return length / dt


def _relative_error(run: xr.Dataset) -> float:
    """Of the part of the slow-down that fluctuations cause."""
    error, part = float(run.slowdown_stderr), float(run.slowdown - run.uniform_slowdown)
    return error / max(abs(part), NEGLIGIBLE) if error > NEGLIGIBLE else 0.0
