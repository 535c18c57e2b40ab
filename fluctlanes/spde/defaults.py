"""From the caller's options to a plan: the defaults, and the checks of size."""

from __future__ import annotations

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from .. import checks, linear, results
from ..ensemble import continuation, statistics, timing
from ..errors import InputError
from ..linear import comb
from ..model import Model, check_model, road
from ..results import grids
from . import lags, resolution, start, step_size
from .equations import Equations, stable_modes
from .plan import Plan

_LONG = 2  # times the step that suits a model, beyond which the bias is no longer small


class Options(NamedTuple):
    """Those that do not depend on the cutoff or the step. None asks for the default."""

    duration: float | None
    burn_in: float | None
    save_every: float | None
    replicas: int | None
    seed: int
    initial: Any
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


def settling_time(equations: Equations, begin: start.Start, dt: float) -> float:
    if begin.settled:
        return 0.0
    return timing.default_burn_in(equations.model, dt, begin.smooth, equations.linear)


def plan(equations: Equations, options: Options, dt: float | None) -> Plan:
    model = equations.model
    _check_request(equations, options)
    _check_memory(equations, options, 1)
    begin = start.resolve(equations, options.initial, options.settled_start)
    default = 32 if equations.noise else 1
    replicas, settled = continuation.replicas_for(begin, options.replicas, default)
    begin = dataclasses.replace(begin, settled=settled)
    _check_memory(equations, options, replicas)

    # A continued run keeps the step of the stationary state, which its start is a sample of.
    typical = start.Start("uniform") if settled and equations.noise else begin
    firsts = (
        2 * np.pi * start.fluctuation(typical, equations, options.seed, replica)
        for replica in range(typical.replicas() or 1)
    )
    step, usual = step_size.resolve(equations, max(firsts, key=lambda d: np.abs(d).sum()), dt)
    schedule = _schedule(equations, options, begin, replicas, step)
    stationary = equations.noise and begin.stationary(model, schedule)
    if dt is None and not stationary:
        schedule = schedule._replace(
            dt=min(step, step_size.following(equations, schedule.duration))
        )
    _check_work(equations, schedule, replicas)
    schedule = step_size.fit(schedule)

    if (
        equations.noisy
        and not (equations.exact or options.check_step)
        and schedule.dt > _LONG * usual
    ):
        note = (
            f"dt = {schedule.dt:.3g} is over twice the {usual:g} that suits this model, so its "
            "bias may exceed the error bars. Measure it with check_step=True, or leave dt out."
        )
        begin = dataclasses.replace(begin, notes=(*begin.notes, note))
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
            burn_in = settling_time(equations, begin, dt)
        if duration is None:
            cost = 6 * equations.grid_size() * road.of(model).states
            longest = timing.round_up(8 * options.request.longest_lag())
            duration = max(timing.default_duration(model, dt, replicas, cost), longest)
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
        f"Shorten duration ({schedule.duration:g}) or burn_in ({schedule.burn_in:g}), or use "
        "fewer modes or replicas.",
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
