"""Runs a simulator for as long as a precision needs."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .. import results, road
from ..ensemble import seeds, timing
from ..errors import UnstableError
from ..model import Model

NEGLIGIBLE = 1e-12  # a slow-down or spectrum below this is rounding error
_ROUNDS = 4
_PILOT = 96  # mixing times, over all replicas
_AIM = 0.8  # of the precision, since the pilot's own error is uncertain
_DEFAULT_STEP_SUITS = {True: 0.002, False: 0.005}  # the precision, with and without the control
_SPECTRUM = 0.01  # the relative error of a typical mode that is worth a longer run
_CHEAP = 1e8  # vehicle-steps that may go on that alone


class Simulation(NamedTuple):
    simulate: Callable[..., xr.Dataset]
    model: Model
    seed: int
    precision: float
    options: dict[str, Any]  # of every run
    measures: dict[str, Any]  # options that the pilot can do without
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


def pilot(job: Simulation) -> xr.Dataset:
    """A short run that settles, and gives the noise level. Without noise it is the whole run."""
    mixing = timing.mixing_time(job.model)
    if not mixing:
        return job.run(0, **job.measures)
    return job.run(0, duration=timing.round_up(_PILOT * mixing / job.options["replicas"]))


def step(job: Simulation, first: xr.Dataset) -> float:
    """Both schemes are of second order, so this keeps their bias in proportion to the precision."""
    dt = results.options_of(first)["dt"]
    if job.options.get("linear"):  # exact at any step
        return dt
    suits = _DEFAULT_STEP_SUITS[bool(first.attrs.get("controlled"))]
    return dt * math.sqrt(min(1.0, job.precision / suits))


def duration(job: Simulation, run: xr.Dataset, dt: float) -> float:
    """How long each replica must run, judging by this run's errors."""
    model, replicas = job.model, job.options["replicas"]
    memory, had = timing.mixing_time(model, dt), results.options_of(run)["duration"]
    wanted = had * (_relative_error(run) / (_AIM * job.precision)) ** 2
    # A lone mode needs about 2 mixing times / precision²; far more means a slow-down near zero.
    wanted = min(wanted, 20 * memory / job.precision**2 / replicas)
    if job.reference:
        noise = np.median(run.spectrum_stderr / np.maximum(run.spectrum, NEGLIGIBLE))
        cheap = _CHEAP * dt / (model.vehicles * replicas * _effort(model))
        wanted = max(wanted, min(had * (noise / max(2.5 * job.precision, _SPECTRUM)) ** 2, cheap))
    longest_lag = max(job.measures.get("lags", [0]))
    return timing.round_up(
        max(wanted, 1.05 * timing.SUFFICIENT * memory / replicas, 4 * longest_lag)
    )


def _effort(model: Model) -> float:
    """A vehicle-step's cost, roughly, as a multiple of that in the paper's model."""
    kernel = 1 if model.kernel == "exponential" else 8 + 6 * model.m
    return kernel * (1 if road.of(model).plain else 3)


def finish(job: Simulation, first: xr.Dataset) -> tuple[xr.Dataset, list[str]]:
    """Continue from the pilot, with longer runs until one has the precision."""
    if not timing.mixing_time(job.model) or not first.attrs["complete"]:
        return first, []
    run, dt = first, step(job, first)
    for attempt in range(1, _ROUNDS + 1):
        length = duration(job, run, dt)
        if attempt > 1 and length <= 1.01 * results.options_of(run)["duration"]:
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
    dt = step(job, first)
    return duration(job, first, dt) / dt


def _relative_error(run: xr.Dataset) -> float:
    """Of the part of the slow-down that fluctuations cause."""
    error, part = float(run.slowdown_stderr), float(run.slowdown - run.uniform_slowdown)
    return error / max(abs(part), NEGLIGIBLE) if error > NEGLIGIBLE else 0.0
