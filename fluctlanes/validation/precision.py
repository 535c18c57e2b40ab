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

from typing import NamedTuple

import numpy as np
import xarray as xr

from .. import results
from ..ensemble import cost, sizing, timing
from ..ensemble.sizing import NEGLIGIBLE
from ..ensemble.timing import Schedule
from . import pooling
from .simulation import SPANS_PER_LAG, Simulation

_AIM = 0.9  # of the precision, since the error that a run is sized from is itself uncertain
_GROWTH = 8  # a run is at most this many times as long as those that it is sized from
_MOST_RUNS = 12  # enough to grow from the first run to the finest precision, and to top that up
# `sizing` aims at a bias of half an error. A finished run stands if it would meet that with an
# error this many times its own, which is about how far two estimates of an error can differ.
_LEEWAY = 1.6
# One mode alone needs 2 mixing times / precision². Ten times that means a slow-down near zero.
_LONGEST = 20

# Single modes are far noisier than the slow-down. They are sharpened to this many times the
# precision, as far as that is cheap: so much for each of up to 20 modes, and more for a time
# correlation.
_PRECISION_OF_MODES = 2.5
_WORTH_A_RUN = 2  # times the duration so far
_COST_FOR_A_MODE, _MODES_PAID_FOR, _FOR_LAGS = 0.003 * cost.SECOND, 20, 10


class Progress(NamedTuple):
    """A simulation so far."""

    run: xr.Dataset  # the latest, pooled with those before it that count
    schedule: Schedule  # their duration, after a burn-in of all the time before them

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
    run = job.run(0, **job.first_options())
    return Progress(run, _schedule_of(run))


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
            step_bias=job.step_bias(),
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
    return max(job.shortest_duration(dt), timing.round_up(_for_lags(job)))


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
    return SPANS_PER_LAG * job.longest_lag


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
        latest = Progress(run, _schedule_of(run, age))
    return latest.run, _notes(job, latest)


def _is_sharper(run: xr.Dataset, than: xr.Dataset) -> bool:
    return bool(run.slowdown_stderr < than.slowdown_stderr)


def _notes(job: Simulation, latest: Progress) -> list[str]:
    if not (timing.memory(job.model) and latest.run.attrs["complete"]):
        return []
    noise = sizing.noise_of(job.model, latest.run)
    notes = sizing.start_notes(job.model, latest.schedule, noise, job.start) if job.start else []
    if not job.measures["check_step"]:
        notes += sizing.step_notes(latest.schedule.dt, job.step_bias(), noise)
    if noise.error > job.precision:
        notes.append(
            f"The slow-down reached a precision of {noise.error:.2g}, not {job.precision:g}; "
            "it may be too near zero to have a relative error."
        )
    return notes
