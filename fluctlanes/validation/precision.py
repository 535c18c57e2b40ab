"""Runs a simulator until its slow-down has the precision that was asked, and no longer.

The *first run* is the shortest whose error bars are sound, and often it is the only one. If its
error is too large, further runs continue it, and their averages are pooled. If its error is so
small that its step's or its start's bias would show, it serves only as burn-in for a run that
`ensemble.sizing` fits to that error.

A simulator by itself asks for 512 mixing times, as it may have one replica. Here there are always
eight or more, whose own scatter checks the batches', so far fewer do. `test_coverage.py` measures
how often the intervals of such runs cover the truth.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .. import linear, results
from ..ensemble import bias, continuation, cost, seeds, sizing, timing
from ..ensemble.continuation import Start
from ..ensemble.sizing import NEGLIGIBLE
from ..ensemble.timing import Schedule
from ..errors import UnstableError
from ..model import Model
from . import linear_start, pooling

#: For each method: its replicas, and how many mixing times each measures at least. The nonlinear
#: SDE is by far the dearest. The linear one takes one step a mixing time, and has no control
#: variate.
SHORTEST = {"particles": (8, 12), "nonlinear_sde": (8, 6), "linear_sde": (16, 32)}
# Mixing times of burn-in after a sample of the linear theory. Only the nonlinear corrections have
# to build up, and variances relax twice as fast as waves, so e⁻⁶ of those is left.
_BURN_IN_AFTER_THEORY = 3
_EXACT_BURN_IN = 10  # slowest relaxation times, for the linear SDE, which takes them in a few steps

_AIM = 0.9  # of the precision, since the error that a run is sized from is itself uncertain
_GROWTH = 8  # a run is at most this many times as long as those that it is sized from
_MOST_RUNS = 12  # enough to grow from the first run to the finest precision, and to top that up
# `sizing` aims at a bias of half an error. A finished run stands if it would meet that with an
# error this many times its own, which is about how far two estimates of an error can differ.
_LEEWAY = 1.6
# One mode alone needs 2 mixing times / precision². Ten times that means a slow-down near zero.
_LONGEST = 20
_SPANS_PER_LAG = 4

# Single modes are far noisier than the slow-down. They are sharpened to this many times the
# precision, as far as that is cheap: so much for each of up to 20 modes, and more for a time
# correlation.
_PRECISION_OF_MODES = 2.5
_WORTH_A_RUN = 2  # times the duration so far
_COST_FOR_A_MODE, _MODES_PAID_FOR, _FOR_LAGS = 0.003 * cost.SECOND, 20, 10

_START_STREAM = 99  # any key that no run has


class Simulation(NamedTuple):
    method: str
    simulate: Callable[..., xr.Dataset]
    model: Model
    seed: int
    precision: float
    options: dict[str, Any]  # of every run
    measures: dict[str, Any]  # what to measure beside the slow-down

    @property
    def replicas(self) -> int:
        return SHORTEST[self.method][0]

    @property
    def start(self) -> Start | None:
        """The first run's, as far as its long waves go; None if they leave no bias."""
        if self.method == "linear_sde":
            return None
        from_theory = self.method == "nonlinear_sde" and linear.has_theory(self.model)
        return Start(continuation.LINEAR_THEORY if from_theory else "uniform")

    def step_cost(self) -> float:
        """Nanoseconds for one step of one replica, roughly."""
        if self.method == "particles":
            return cost.particle_step(self.model)
        return cost.sde_step(self.model, self.options["modes"] or results.default_modes(self.model))

    def step_bias(self, default: float) -> bias.StepBias:
        if self.method == "particles":
            return bias.of_particles(self.model, "split", default)
        return (
            bias.of_exact_steps if self.method == "linear_sde" else bias.of_sde(self.model, default)
        )

    def run(self, number: int, **options: Any) -> xr.Dataset:
        """A rare deep dip in an SDE's density may need half the step, so that is tried."""
        options |= {
            **self.options,
            "replicas": self.replicas,
            "seed": seeds.derive(self.seed, number),
        }
        with results.quietly():
            try:
                return self.simulate(self.model, **options)
            except UnstableError:
                if "dt" not in options:
                    raise
                return self.simulate(self.model, **options | {"dt": options["dt"] / 2})

    def for_duration(self, duration: float) -> dict[str, Any]:
        """The measures of a run that may be too short for some lags, which also set its step."""
        lags = sorted(
            {min(lag, duration / _SPANS_PER_LAG) for lag in self.measures.get("lags", ())}
        )
        return {**self.measures, "duration": duration, **({"lags": lags} if lags else {})}


class Progress(NamedTuple):
    """A simulation so far."""

    run: xr.Dataset  # the latest, pooled with those before it that count
    schedule: Schedule  # their duration, after a burn-in of all the time before them
    default_step: float

    @property
    def age(self) -> float:
        return self.schedule.burn_in + self.schedule.duration

    def to_continue(self) -> xr.Dataset:
        """How long its state has had to settle is judged here, and not by the simulator."""
        return self.run.assign_attrs(settled=1)


def _schedule_of(run: xr.Dataset, age: float = 0.0) -> Schedule:
    """For a run that started from a state of this age."""
    used = results.options_of(run)
    return Schedule(used["dt"], age + used["burn_in"], used["duration"], None)


def first_run(job: Simulation) -> Progress:
    run = job.run(0, **_first_options(job))
    schedule = _schedule_of(run)
    return Progress(run, schedule, default_step=schedule.dt)


def _first_options(job: Simulation) -> dict[str, Any]:
    model, memory = job.model, timing.memory(job.model)
    if not memory:  # nothing is random, so there is nothing to size
        return job.measures
    duration = timing.round_up(SHORTEST[job.method][1] * memory)
    begin: dict[str, Any] = {"burn_in": timing.round_up(continuation.MIXED * memory)}
    if job.start is None:
        slowest = max(memory, linear.longest_wave_time(model))
        begin["burn_in"] = timing.round_up(min(_EXACT_BURN_IN * slowest, 1e6 * memory))
    elif job.start.kind == continuation.LINEAR_THEORY:
        rng = seeds.stream(job.seed, _START_STREAM)
        begin = {
            "initial": linear_start.sample(model, job.options["modes"], job.replicas, rng),
            "settled_start": True,
            "burn_in": timing.round_up(_BURN_IN_AFTER_THEORY * memory),
        }
    return begin | job.for_duration(duration)


def goal(job: Simulation, latest: Progress) -> Schedule | None:
    """The schedule that the finished simulation should have; None if it has that already.

    Its burn-in is the present one if what has been measured is to count, and otherwise the age or
    more.
    """
    if not (timing.memory(job.model) and latest.run.attrs["complete"]):
        return None
    had, noise = latest.schedule, sizing.noise_of(job.model, latest.run)

    def fitted(noise: sizing.Noise, burn_in: float, dt: float, least: float) -> Schedule:
        def schedule_at(dt: float) -> Schedule:
            return Schedule(dt, burn_in, max(least, _duration(job, latest, dt)), None)

        choices = sizing.Choices(
            replicas=job.replicas,
            schedule_at=schedule_at,
            cost_rate_at=lambda dt: job.step_cost() / dt,
            step_bias=job.step_bias(latest.default_step),
            start=job.start,
        )
        return sizing.fitted_schedule(job.model, schedule_at(dt), noise, choices)

    lenient = noise._replace(error=_LEEWAY * noise.error)
    continued = fitted(lenient, had.burn_in, had.dt, least=had.duration)
    is_unbiased = (continued.dt, continued.burn_in) == (had.dt, had.burn_in)
    if is_unbiased and had.duration >= _for_lags(job):
        return continued if continued.duration > had.duration else None
    return fitted(noise, latest.age, had.dt, least=_shortest(job, had.dt))


def _shortest(job: Simulation, dt: float) -> float:
    sound = SHORTEST[job.method][1] * timing.memory(job.model, dt)
    return timing.round_up(max(sound, _for_lags(job)))


def _duration(job: Simulation, latest: Progress, dt: float) -> float:
    """How long each replica must measure at this step. It is 0 if what it has measured will do."""
    noise, had = sizing.noise_of(job.model, latest.run), latest.schedule.duration
    for_modes = _for_modes(job, latest, dt)
    wanted = for_modes if for_modes > _WORTH_A_RUN * had else 0.0
    longest = _LONGEST / job.precision**2
    if noise.error > job.precision and noise.memories < longest:
        memories = min(noise.memories * (noise.error / (_AIM * job.precision)) ** 2, longest)
        wanted = max(wanted, timing.memory(job.model, dt) * memories / job.replicas)
    return timing.round_up(wanted)


def _for_lags(job: Simulation) -> float:
    return _SPANS_PER_LAG * max(job.measures.get("lags", [0]))


def _for_modes(job: Simulation, latest: Progress, dt: float) -> float:
    """The duration that the particles' spectrum, or any time correlation, is worth."""
    run, is_particles = latest.run, job.method == "particles"
    spectrum = np.maximum(run.spectrum, NEGLIGIBLE)
    budget = _COST_FOR_A_MODE * min(run.sizes["k"], _MODES_PAID_FOR)
    if "lag" in run.dims:
        error = float((run.time_correlation_real_stderr.max("lag") / spectrum).median())
        # The others are compared with the particles, and so may be rougher.
        error, budget = (error, _FOR_LAGS * budget) if is_particles else (error / 2, budget)
    elif is_particles:
        error = float((run.spectrum_stderr / spectrum).max())
    else:
        return 0.0
    wanted = latest.schedule.duration * (error / (_PRECISION_OF_MODES * job.precision)) ** 2
    return float(np.fmin(wanted, dt * budget / (job.replicas * job.step_cost())))


def steps_left(job: Simulation, latest: Progress) -> float:
    """How many each replica still has to take."""
    wanted = goal(job, latest)
    return 0.0 if wanted is None else (wanted.burn_in + wanted.duration - latest.age) / wanted.dt


def finish(job: Simulation, latest: Progress) -> tuple[xr.Dataset, list[str]]:
    """The averages, and any warnings beyond those of the last run."""
    for number in range(1, _MOST_RUNS):
        wanted = goal(job, latest)
        if wanted is None:
            break
        had = latest.schedule
        counts = wanted.burn_in == had.burn_in  # what has been measured so far
        left = wanted.duration - had.duration if counts else wanted.duration
        duration = max(
            timing.round_up(min(left, _GROWTH * had.duration)), _shortest(job, wanted.dt)
        )
        try:
            run = job.run(
                number,
                initial=latest.to_continue(),
                dt=wanted.dt,
                burn_in=0.0 if counts else wanted.burn_in - latest.age,
                duration=duration,
                **job.measures,
            )
        except KeyboardInterrupt:
            run = None
        if run is None or not (run.attrs["complete"] or _is_sharper(run, latest.run)):
            note = "Interrupted: only a shorter run had finished."
            return latest.run.assign_attrs(complete=0), [note]
        age = latest.age
        if run.attrs["complete"] and pooling.can_pool(latest.run, run):
            if counts:
                run, age = pooling.pooled(latest.run, run), had.burn_in
            else:
                run = pooling.with_noise_of_both(latest.run, run)
        latest = latest._replace(run=run, schedule=_schedule_of(run, age))
    return latest.run, _notes(job, latest)


def _is_sharper(run: xr.Dataset, than: xr.Dataset) -> bool:
    return bool(run.slowdown_stderr < than.slowdown_stderr)


def _notes(job: Simulation, latest: Progress) -> list[str]:
    if not (timing.memory(job.model) and latest.run.attrs["complete"]):
        return []
    noise = sizing.noise_of(job.model, latest.run)
    notes = sizing.start_notes(job.model, latest.schedule, noise, job.start) if job.start else []
    if not job.measures["check_step"]:
        notes += sizing.step_notes(latest.schedule.dt, job.step_bias(latest.default_step), noise)
    if noise.error > job.precision:
        notes.append(
            f"The slow-down reached a precision of {noise.error:.2g}, not {job.precision:g}; "
            "it may be too near zero to have a relative error."
        )
    return notes
