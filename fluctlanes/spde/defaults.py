"""From the caller's options to a plan: the defaults, and the checks of size."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .. import checks, linear, results
from ..ensemble import bias, continuation, cost, sizing, statistics, timing
from ..errors import InputError
from ..linear import comb
from ..model import Model, check_model, road
from ..results import grids
from . import lags, resolution, start, step_size
from .equations import Equations, stable_modes
from .plan import Plan

REPLICAS = 32  # each is then one batch, and the batches are truly independent
# Each time that a run diverges, the cutoff falls to this share. A half was enough wherever a whole
# was not, so two lowerings bracket that.
_LOWERED = 0.7


class Options(NamedTuple):
    """Those that do not depend on the cutoff or the step. None asks for the default."""

    duration: float | None
    burn_in: float | None
    save_every: float | None
    replicas: int | None
    seed: int
    initial: Any  # or a `Start` that was resolved already
    settled_start: bool
    request: grids.Request
    control: bool
    check_step: bool
    check_cutoff: bool


def equations(
    model: Model, modes: int | None, linear: bool, background: str, noise: bool
) -> Equations:
    check_model(model)
    linear, noise = checks.flag("linear", linear), checks.flag("noise", noise)
    on_comb = checks.choice("background", background, ("uniform", "comb")) == "comb"
    if on_comb and not (linear and noise):
        raise InputError(
            "background='comb' applies to the linear SDE with noise. Pass "
            "linear=True and noise=True."
        )
    if on_comb:
        comb.teeth(model)
    if modes is None:
        modes = results.default_modes(model) if linear else stable_modes(model)
        modes = modes if noise else resolution.MODES
        if modes > checks.MAX_MODES:
            raise InputError(
                f"With {model.vehicles:,} vehicles the default cutoff is {modes:,} modes; the "
                f"limit is {checks.MAX_MODES:,}. Give a lower one as modes, or use the particles."
            )
    return Equations(
        model, checks.count("modes", modes, 1, checks.MAX_MODES), linear, on_comb, noise
    )


def earlier_cutoff(initial: Any) -> int | None:
    """The cutoff of a run that is being continued, if that run had to lower its default."""
    if isinstance(initial, xr.Dataset) and initial.attrs.get("cutoff_lowered"):
        return results.options_of(initial).get("modes")
    return None


def lowered(equations: Equations) -> Equations:
    return equations._replace(modes=max(1, int(_LOWERED * equations.modes)))


def step_bias(equations: Equations) -> bias.StepBias:
    """On the comb there is no slow-down, and the default step is chosen for the spectrum."""
    if equations.linear or not equations.noisy:
        return bias.of_exact_steps
    uniform = np.zeros((road.of(equations.model).states, equations.modes + 1))
    return bias.of_sde(equations.model, step_size.resolve(equations, uniform, None))


def has_long_waves(equations: Equations) -> bool:
    """Whether noise reaches the total density's long waves, and so the slow-down."""
    return equations.noisy and not (equations.linear and road.of(equations.model).plain)


def plan(
    equations: Equations, options: Options, dt: float | None, noise: sizing.Noise | None = None
) -> Plan:
    """With a pilot's `noise`, a default step and burn-in are fitted to the run's error bar."""
    model = equations.model
    _check_request(equations, options)
    _check_memory(equations, options, 1)
    begin = start.resolve(equations, options.initial, options.settled_start)
    replicas, begin = continuation.with_replicas(
        begin, options.replicas, REPLICAS if equations.noise else 1
    )
    _check_memory(equations, options, replicas)

    # A continued run keeps the step of the stationary state, which its start is a sample of.
    typical = start.Start("uniform") if begin.settled and equations.noise else begin
    firsts = (
        2 * np.pi * start.fluctuation(typical, equations, options.seed, replica)
        for replica in range(typical.replicas() or 1)
    )
    step = step_size.resolve(equations, max(firsts, key=lambda d: np.abs(d).sum()), dt)
    schedule = _schedule(equations, options, begin, replicas, step)
    if noise:
        choices = sizing.Choices(
            replicas=replicas,
            schedule_at=lambda dt: _schedule(equations, options, begin, replicas, dt),
            cost_rate_at=lambda dt: cost.sde_step(model, equations.modes) / dt,
            step_bias=step_bias(equations) if dt is None else None,
            start=begin if options.burn_in is None and has_long_waves(equations) else None,
        )
        schedule = sizing.fitted_schedule(model, schedule, noise, choices)
    stationary = equations.noise and begin.is_stationary(model, schedule)
    if dt is None and not stationary:
        following = step_size.following(equations, schedule.duration)
        schedule = schedule._replace(dt=min(schedule.dt, following))
    _check_work(equations, schedule, replicas)
    schedule = step_size.fit(schedule)

    control = options.control and stationary and not equations.linear and linear.has_theory(model)
    blocks = statistics.blocks_per_replica(replicas)
    return Plan(
        equations,
        schedule,
        replicas,
        begin.noise_seed(options.seed),
        begin,
        options.request,
        stationary,
        control,
        step_size.is_long(equations, schedule.dt),
        step_size.stride(equations, schedule, stationary, control, blocks),
    )


def _schedule(
    equations: Equations, options: Options, begin: start.Start, replicas: int, dt: float
) -> timing.Schedule:
    model, (duration, burn_in, save_every, *_) = equations.model, options
    if equations.noise:
        if burn_in is None:
            burn_in = begin.settling_time(model, dt, equations.linear)
        if duration is None:
            step_cost, lag = cost.sde_step(model, equations.modes), options.request.longest_lag()
            duration = timing.default_duration(model, dt, replicas, step_cost, lag)
    else:
        duration = 10.0 if duration is None else checks.positive("duration", duration)
        save_every = duration / 100 if save_every is None else save_every
    schedule = timing.checked_schedule(
        dt, 0.0 if burn_in is None else burn_in, duration, save_every
    )
    grids.check_duration(options.request, schedule.duration)
    return schedule


def _check_request(equations: Equations, options: Options) -> None:
    if options.check_cutoff and (equations.comb or equations.modes < 2):
        raise InputError(
            "check_cutoff needs modes of 2 or more and the uniform background: on the comb the "
            "result has no limit as the cutoff grows. Leave check_cutoff out."
        )
    if (asked := " and ".join(options.request.options())) and not equations.noise:
        raise InputError(
            f"The mean field has no fluctuations to correlate. Leave {asked} out, or add noise."
        )
    if asked and equations.comb:
        raise InputError(
            "Fluctuations about the comb leave out its teeth, and so are not the vehicles' "
            f"correlations. Leave {asked} out, or use the uniform background."
        )


def _check_work(equations: Equations, schedule: timing.Schedule, replicas: int) -> None:
    model, points = equations.model, equations.grid_size()
    states = road.of(model).states
    rows = states + model.lanes * (states > model.lanes)
    checks.memory(
        f"Saving {schedule.saves():.3g} frames",
        schedule.saves() * replicas * rows * (points + 8 * equations.modes),
        "Raise save_every, or use fewer replicas or modes.",
    )
    checks.work(
        (schedule.burn_in + schedule.duration)
        / min(schedule.dt, schedule.save_every or schedule.duration),
        points * states * replicas,
        timing.shorter_run(schedule, "modes"),
    )


def _check_memory(equations: Equations, options: Options, replicas: int) -> None:
    model, size = equations.model, equations.modes + 1
    states, lanes = road.of(model).states, model.lanes
    blocks = statistics.blocks_per_replica(replicas)
    runs = 1 + options.check_step + options.check_cutoff
    controlled = options.control and equations.noise and not equations.linear
    per_block = (1 + controlled) * (runs * states**2 + 3 * lanes**2)
    if equations.comb:
        per_block += 4 * lanes * (3 * size // comb.teeth(model) + 3)
    each = size * (blocks * per_block + 20 * states * runs) + 2 * states * equations.grid_size()
    coefficients = 160 * states * (1 if road.of(model).plain else states) + 24 * states**2
    checks.memory(
        f"{replicas} replica(s) with {equations.modes:,} modes",
        each * replicas + runs * size * coefficients,
        "Use fewer modes or replicas.",
    )
    if options.request.options():
        count = 0 if options.request.lags is None else options.request.lags.size
        origins = 2 * lanes * size * lags.ORIGINS * bool(count)
        checks.memory(
            "The correlations",
            replicas * (blocks * options.request.floats(model, equations.modes) * 5 // 4 + origins)
            + 32 * count * size * states**2,
            "Ask for fewer lags, distances, modes or replicas.",
        )
