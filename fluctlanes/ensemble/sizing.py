"""Chooses a run's step and burn-in from the error bar that it will reach.

The control variate can make an error bar far smaller than the bias of a step that suits the model.
So a short pilot run measures the noise first. The step is then shortened, and the burn-in
lengthened, until the bounds in `bias` are below that error. The pilot is thrown away, so the
options that a result records repeat it exactly.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import xarray as xr

from .. import linear, results
from ..messages import Message
from ..model import Model
from . import bias, cost, seeds, timing
from .continuation import Start
from .statistics import Estimate
from .timing import Schedule

NEGLIGIBLE = 1e-12  # a slow-down or a spectrum below this is rounding error

# A bias of half a standard error leaves a 95% interval covering 92%, and these are upper bounds.
_BIAS_ALLOWED = 0.5
# A bound of two errors brings a warning. The margin allows for a pilot that misjudged the error.
_BIAS_WARNED = 2.0
# To remove a bias, a run may take five times as long, or five seconds of one core if that is more.
# Beyond that the user should decide, and a warning says what it would take.
_MOST_SLOWER = 5
_ALWAYS_AFFORDABLE = 5 * cost.SECOND
# Mixing times in a pilot, over all its replicas. They give the error to about a fifth.
_PILOT_MIXING_TIMES = 96
_PILOT_REPLICAS = 2
_PILOT_STREAM = 7  # any key that no replica's stream has


class Noise(NamedTuple):
    """What a run shows of the noise in its slow-down."""

    size: float  # of the part of the slow-down that fluctuations cause
    error: float  # its standard error, as a share of that size
    memories: float  # how many times its memory the run measured, over all replicas
    gain: float  # the factor by which the control variate cut the error; 1 without it

    def error_after(self, memories: float) -> float:
        return self.error * math.sqrt(self.memories / memories)


def noise_in(model: Model, dt: float, slowdown: Estimate, time: float, gain: float) -> Noise:
    """From a slow-down that was measured for this time, over all replicas."""
    size = max(abs(float(slowdown.mean) - linear.uniform_slowdown(model)), NEGLIGIBLE)
    error = float(slowdown.error) / size if slowdown.error > NEGLIGIBLE else 0.0
    memory = timing.memory(model, dt)
    return Noise(size, error, time / memory if memory else math.inf, gain)


def noise_of(model: Model, run: xr.Dataset) -> Noise:
    """The same, from a simulator's result."""
    options = results.options_of(run)
    slowdown = Estimate(run.slowdown.values, run.slowdown_stderr.values)
    time = options["duration"] * options["replicas"]
    return noise_in(model, options["dt"] or 0.0, slowdown, time, run.attrs.get("control_gain", 1.0))


def needs_pilot(model: Model, schedule: Schedule, replicas: int) -> bool:
    """Not without noise, nor for a run that is too short to have sound error bars anyway."""
    memory = timing.memory(model, schedule.dt)
    return bool(memory and model.beta) and timing.is_sufficient(
        schedule.duration * replicas, memory
    )


def pilot(simulate: Callable[..., xr.Dataset], model: Model, dt: float | None, seed: int) -> Noise:
    """Run `simulate` briefly from its usual start. Long waves add too little noise to wait for."""
    memory = timing.memory(model, dt or 0.0)
    with results.quietly():
        run = simulate(
            model,
            dt=dt,
            burn_in=timing.SMOOTH_BURN_IN * memory,
            duration=_PILOT_MIXING_TIMES * memory / _PILOT_REPLICAS,
            replicas=_PILOT_REPLICAS,
            seed=seeds.derive(seed, _PILOT_STREAM),
        )
    if not run.attrs["complete"]:
        raise KeyboardInterrupt
    return noise_of(model, run)


class Choices(NamedTuple):
    """What a simulator leaves open of its schedule."""

    replicas: int
    schedule_at: Callable[[float], Schedule]  # from a step; its other defaults may depend on that
    cost_rate_at: Callable[[float], float]  # from a step, one replica's cost in a unit of time
    step_bias: bias.StepBias | None  # None if the step is the user's
    start: Start | None  # None if the burn-in is the user's, or long waves play no part


def fitted_schedule(model: Model, schedule: Schedule, noise: Noise, choices: Choices) -> Schedule:
    """The schedule with the longest step and shortest burn-in whose biases its error bar covers."""

    def error(schedule: Schedule) -> float:
        memory = timing.memory(model, schedule.dt)
        return noise.error_after(schedule.duration * choices.replicas / memory)

    def total_cost(schedule: Schedule) -> float:
        time = schedule.burn_in + schedule.duration
        return time * choices.replicas * choices.cost_rate_at(schedule.dt)

    budget = max(_MOST_SLOWER * total_cost(schedule), _ALWAYS_AFFORDABLE)
    if not noise.error:
        return schedule
    while choices.step_bias:
        if choices.step_bias(schedule.dt, noise.gain) <= _BIAS_ALLOWED * error(schedule):
            break
        finer = choices.schedule_at(_shorter(schedule.dt))
        if total_cost(finer) > budget:
            break
        schedule = finer

    budget = max(_MOST_SLOWER * total_cost(schedule), _ALWAYS_AFFORDABLE)
    allowed = _BIAS_ALLOWED * error(schedule) * noise.size
    while choices.start and not choices.start.settled:
        if _long_waves(model, schedule, choices.start) <= allowed:
            break
        later = _later(model, schedule)
        if total_cost(later) > budget:
            break
        schedule = later
    return schedule


def _shorter(dt: float) -> float:
    return float(f"{0.9 * dt:.2g}")


def _later(model: Model, schedule: Schedule) -> Schedule:
    burn_in = max(1.25 * schedule.burn_in, timing.memory(model, schedule.dt))
    return schedule._replace(burn_in=timing.round_up(burn_in))


def _long_waves(model: Model, schedule: Schedule, start: Start) -> float:
    return bias.of_long_waves_start(model, start, schedule.burn_in, schedule.duration)


def step_notes(dt: float, bound: bias.StepBias, noise: Noise) -> list[str]:
    """A warning, if the step of a finished run may bias it by more than its error bar."""
    if not bound(dt, noise.gain) > _BIAS_WARNED * noise.error > 0:
        return []
    enough = dt
    while bound(enough, noise.gain) > _BIAS_ALLOWED * noise.error:
        enough = _shorter(enough)
    return [
        Message(
            "dt = {dt:.3g|dt} may bias the slow-down by up to {bias:.2g}%, which is more than its "
            "error bar. Use dt = {enough:g|dt}, or measure the bias with check_step=True.",
            kind="step_bias",
            dt=dt,
            bias=100 * bound(dt, noise.gain),
            enough=enough,
        )
    ]


def start_notes(
    model: Model, schedule: Schedule, noise: Noise, start: Start, long_waves: bool = True
) -> list[str]:
    """A warning, if a finished run may still remember its start by more than its error bar."""
    memory = timing.memory(model, schedule.dt)
    if not (memory and noise.error):
        return []
    of_lanes = 0.0  # the control variate cancels this part
    if noise.gain <= 1:
        of_lanes = bias.of_lanes_start(memory, schedule.burn_in, schedule.duration)
    of_waves = _long_waves(model, schedule, start) / noise.size if long_waves else 0.0
    if of_lanes <= noise.error and of_waves <= _BIAS_WARNED * noise.error:
        return []
    enough = schedule._replace(burn_in=timing.round_up(timing.SMOOTH_BURN_IN * memory))
    while (
        long_waves and _long_waves(model, enough, start) > _BIAS_ALLOWED * noise.error * noise.size
    ):
        enough = _later(model, enough)
    return [
        Message(
            "burn_in = {burn_in:g|burn_in} is too short for a stationary average: the start may "
            "bias it by about {bias:.2g}%, more than its error bar. Use at least "
            "{enough:g|burn_in}.",
            kind="start_bias",
            burn_in=schedule.burn_in,
            bias=100 * (of_lanes + of_waves),
            enough=enough.burn_in,
        )
    ]
