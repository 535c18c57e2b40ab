"""Runs a simulator for as long as a precision needs."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .. import results
from ..ensemble import bias, cost, seeds, sizing, timing
from ..ensemble.continuation import Start
from ..ensemble.sizing import NEGLIGIBLE
from ..errors import UnstableError
from ..model import Model, road

_ROUNDS = 4  # of ever longer runs, after which the slow-down must be too near zero
_AIM = 0.75  # of the precision, since the pilot's own error is uncertain
_CHEAP = 0.008 * cost.SECOND  # may go on sharpening each mode of the spectrum, for up to 20 modes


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
        age = _age(options["initial"]) if "initial" in options else 0.0
        with results.quietly():
            try:
                run = self.simulate(self.model, **options)
            except UnstableError:
                if "dt" not in options:
                    raise
                run = self.simulate(self.model, **{**options, "dt": options["dt"] / 2})
        return run.assign_attrs(age=age)

    def step_cost(self) -> float:
        """Nanoseconds for one step of all replicas, roughly."""
        modes = self.options["modes"] or results.default_modes(self.model)
        each = (
            cost.particle_step(self.model) if self.reference else cost.sde_step(self.model, modes)
        )
        return each * self.options["replicas"]

    def step_bias(self, default: float) -> bias.StepBias:
        if self.reference:
            return bias.of_particles(self.model, "split", default)
        return bias.of_exact_steps if self.options["linear"] else bias.of_sde(self.model, default)

    def briefly(self, duration: float) -> dict[str, Any]:
        """The options for a run that is too short for some lags, which also set its step."""
        lags = sorted({min(lag, duration / 4) for lag in self.measures.get("lags", ())})
        return {**self.measures, "duration": duration, **({"lags": lags} if lags else {})}


def pilot(job: Simulation) -> xr.Dataset:
    """A short run that settles, and gives the noise level. Without noise it is the whole run."""
    mixing = timing.memory(job.model)
    if not mixing:
        return job.run(0, **job.measures)
    length = timing.round_up(sizing.PILOT_MIXING_TIMES * mixing / job.options["replicas"])
    run = job.run(0, **job.briefly(length) | {"check_step": False})
    # So short a run misses slow and rare fluctuations. Before a long one, it pays to look again.
    dt, count = results.options_of(run)["dt"], steps(job, run)
    longer = timing.round_up(dt * min(count / 10, cost.SECOND / job.step_cost()))
    if count * job.step_cost() < cost.SECOND or longer < 4 * length:
        return run
    return job.run(_ROUNDS + 1, dt=dt, initial=run, **job.briefly(longer) | {"check_step": False})


def _age(run: xr.Dataset) -> float:
    """For how long its replicas have run since the first pilot began."""
    options = results.options_of(run)
    return run.attrs.get("age", 0.0) + options["burn_in"] + options["duration"]


def plan(job: Simulation, first: xr.Dataset, latest: xr.Dataset) -> timing.Schedule:
    """The next run's schedule, from the pilot's step and the latest run's errors.

    Its burn-in counts the time that the earlier runs took, since it continues them.
    """
    default, replicas = results.options_of(first)["dt"], job.options["replicas"]

    def schedule_at(dt: float) -> timing.Schedule:
        return timing.Schedule(dt, _age(latest), _duration(job, latest, dt), None)

    choices = sizing.Choices(
        replicas=replicas,
        schedule_at=schedule_at,
        cost_rate_at=lambda dt: job.step_cost() / replicas / dt,
        step_bias=job.step_bias(default),
        start=Start("uniform") if _has_long_waves(job) else None,
    )
    noise = sizing.noise_of(job.model, latest)
    return sizing.fitted_schedule(job.model, schedule_at(default), noise, choices)


def _has_long_waves(job: Simulation) -> bool:
    return not (job.options.get("linear") and road.of(job.model).plain)


def _duration(job: Simulation, run: xr.Dataset, dt: float) -> float:
    """How long each replica must run at this step."""
    model, replicas, options = job.model, job.options["replicas"], results.options_of(run)
    memory = timing.memory(model, dt)
    had = options["duration"] * memory / timing.memory(model, options["dt"])
    wanted = had * (_relative_error(run) / (_AIM * job.precision)) ** 2
    # A lone mode needs about 2 mixing times / precision²; far more means a slow-down near zero.
    wanted = min(wanted, 20 * memory / job.precision**2 / replicas)
    noise, steps = _detail(job, run)
    wanted = max(wanted, min(had * (noise / (2.5 * job.precision)) ** 2, steps * dt))
    shortest = 1.05 * timing.SUFFICIENT * memory / replicas
    return timing.round_up(max(wanted, shortest, 4 * max(job.measures.get("lags", [0]))))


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
    if not timing.memory(job.model) or not first.attrs["complete"]:
        return first, []
    run = first
    for attempt in range(1, _ROUNDS + 1):
        dt, start, length, _ = plan(job, first, run)
        before = results.options_of(run)
        if attempt > 1 and length / dt <= 1.2 * before["duration"] / before["dt"]:
            break
        try:
            wait = {"burn_in": start - _age(run)} if start > _age(run) else {}
            longer = job.run(attempt, duration=length, dt=dt, initial=run, **wait, **job.measures)
        except KeyboardInterrupt:
            longer = None
        if longer is None or not (
            longer.attrs["complete"] or _relative_error(longer) < _relative_error(run)
        ):
            return run.assign_attrs(complete=0), ["Interrupted: only a shorter run had finished."]
        run = longer
        if not run.attrs["complete"] or _relative_error(run) <= job.precision:
            return run, _start_notes(job, run)
    return run, [
        *_start_notes(job, run),
        f"The slow-down reached a precision of {_relative_error(run):.2g}, not {job.precision:g}; "
        "it may be too near zero to have a relative error.",
    ]


def _start_notes(job: Simulation, run: xr.Dataset) -> list[str]:
    """The run took its start to be stationary, and so has not judged that itself."""
    options, noise = results.options_of(run), sizing.noise_of(job.model, run)
    before = _age(run) - options["duration"]
    schedule = timing.Schedule(options["dt"], before, options["duration"], None)
    return sizing.start_notes(job.model, schedule, noise, True, _has_long_waves(job))


def steps(job: Simulation, first: xr.Dataset) -> float:
    """How many steps each replica has left to take after the pilot."""
    if not timing.memory(job.model) or not first.attrs["complete"]:
        return 0.0
    schedule = plan(job, first, first)
    return (schedule.burn_in - _age(first) + schedule.duration) / schedule.dt


def _relative_error(run: xr.Dataset) -> float:
    """Of the part of the slow-down that fluctuations cause."""
    error, part = float(run.slowdown_stderr), float(run.slowdown - run.uniform_slowdown)
    return error / max(abs(part), NEGLIGIBLE) if error > NEGLIGIBLE else 0.0
