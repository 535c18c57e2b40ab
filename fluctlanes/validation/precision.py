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

    def fitted(
        noise: sizing.Noise, burn_in: float, duration_at: Callable[[float], float]
    ) -> Schedule:
        def schedule_at(dt: float) -> Schedule:
            return Schedule(dt, burn_in, duration_at(dt), None)

        choices = sizing.Choices(
            replicas=job.replicas,
            schedule_at=schedule_at,
            cost_rate_at=lambda dt: job.step_cost() / dt,
            step_bias=job.step_bias(),
            start=job.start,
        )
        return sizing.fitted_schedule(job.model, schedule_at(had.dt), noise, choices)

    def if_continued(dt: float) -> float:
        for_precision = _for_precision(job, noise, dt) if noise.error > job.precision else 0.0
        return max(had.duration, for_precision, _for_modes(job, latest, dt))

    def if_begun_again(dt: float) -> float:
        return max(_shortest(job, dt), _for_precision(job, noise, dt), _for_modes(job, latest, dt))

    continued = fitted(noise._replace(error=_LEEWAY * noise.error), had.burn_in, if_continued)
    is_unbiased = (continued.dt, continued.burn_in) == (had.dt, had.burn_in)
    if is_unbiased and had.duration >= _for_lags(job):
        return continued if continued.duration > had.duration else None
    return fitted(noise, latest.age, if_begun_again)


def _shortest(job: Simulation, dt: float) -> float:
    return max(job.shortest_duration(dt), timing.round_up(_for_lags(job)))


def _for_precision(job: Simulation, noise: sizing.Noise, dt: float) -> float:
    """How long each replica must measure at this step, for the slow-down's sake."""
    memories = noise.memories * (noise.error / (_AIM * job.precision)) ** 2
    memories = min(memories, _LONGEST / job.precision**2)
    return timing.round_up(timing.memory(job.model, dt) * memories / job.replicas)


def _for_lags(job: Simulation) -> float:
    return SPANS_PER_LAG * job.longest_lag


def _for_modes(job: Simulation, latest: Progress, dt: float) -> float:
    """The duration that the particles' spectrum, or any time correlation, is worth.

    It is 0 if that is too little more than has been measured to be worth another run.
    """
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
    wanted = float(np.fmin(wanted, dt * budget / (job.replicas * job.step_cost())))
    return timing.round_up(wanted) if wanted > _WORTH_A_RUN * latest.schedule.duration else 0.0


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
        dt, burn_in, duration, _ = _next_schedule(job, latest, wanted)
        timing_options = {"dt": dt, "burn_in": burn_in, "duration": duration}
        try:
            run = job.run(number, initial=latest.to_continue(), **timing_options, **job.measures)
        except KeyboardInterrupt:
            run = None
        if run is None or not (run.attrs["complete"] or _is_sharper(run, latest.run)):
            note = "Interrupted: only a shorter run had finished."
            return latest.run.assign_attrs(complete=0), [note]
        latest = _with_next_run(job, latest, run, counts=wanted.burn_in == latest.schedule.burn_in)
    return latest.run, _notes(job, latest)


def _next_schedule(job: Simulation, latest: Progress, wanted: Schedule) -> Schedule:
    """Of the next run on the way to what is `wanted`."""
    had = latest.schedule
    if wanted.burn_in == had.burn_in:  # what has been measured counts
        burn_in, left = 0.0, wanted.duration - had.duration
    else:
        burn_in, left = wanted.burn_in - latest.age, wanted.duration
    if wanted.dt < had.dt:
        at_new_step = job.burn_in_at_new_step(wanted.dt)
        if burn_in - at_new_step > _shortest(job, had.dt):
            # Long waves build up as well at the longer step, so a long wait for them keeps it.
            return Schedule(had.dt, 0.0, burn_in - at_new_step, None)
        burn_in = max(burn_in, at_new_step)
    duration = timing.round_up(min(left, _GROWTH * had.duration))
    return Schedule(wanted.dt, burn_in, max(duration, _shortest(job, wanted.dt)), None)


def _with_next_run(job: Simulation, latest: Progress, run: xr.Dataset, counts: bool) -> Progress:
    """Pooled with what was measured before, if that `counts` and the sharper error covers its bias.

    Otherwise the new run stands alone, with all that went before as its burn-in.
    """
    if not (run.attrs["complete"] and pooling.can_pool(latest.run, run)):
        return Progress(run, _schedule_of(run, latest.age))
    if counts:
        both = pooling.pooled(latest.run, run)
        together = Progress(both, _schedule_of(both, latest.schedule.burn_in))
        wanted = goal(job, together)
        if wanted is None or wanted.burn_in == together.schedule.burn_in:
            return together
    return Progress(pooling.with_noise_of_both(latest.run, run), _schedule_of(run, latest.age))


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
