"""From the caller's options to a plan: the defaults, and the checks of size."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .. import checks, linear, results
from ..ensemble import bias, continuation, cost, sizing, statistics, timing
from ..ensemble.timing import Schedule
from ..errors import InputError
from ..linear import comb
from ..model import Model, check_model
from ..model import road as roads
from ..results import grids
from . import cutoff, mean_field, start, step_size
from .equations import Equations
from .observers.time_correlation import MOST_ORIGINS
from .plan import Plan
from .start import Start

REPLICAS = 32  # each is then one batch, and the batches are truly independent
# Without noise there is no time scale to wait for. A vehicle then drives about one lap.
_MEAN_FIELD_DURATION = 10.0
_MEAN_FIELD_FRAMES = 100  # after the first

# What a run holds at its peak, with working copies, in 8-byte numbers. They only serve to refuse a
# run that cannot fit, and need only be right to a factor of two.
_PER_SAVED_MODE = 8
_PER_REPLICA_MODE = 20  # of each state: the engine's rows, and d at the start and the end
_PER_BLOCK_ENTRY = 160  # for each mode, in making a step's matrices, which have blocks
_PER_STATE_PAIR = 24  # for each mode, in the theory's matrices
_PER_LAG_ENTRY = 32  # for each mode, lag and pair of states


class Options(NamedTuple):
    """The caller's, checked as far as each can be by itself. None asks for the default."""

    modes: int | None
    dt: float | None
    burn_in: float | None
    duration: float | None
    save_every: float | None
    replicas: int | None
    seed: int
    initial: Any  # as it was given, since its resolution depends on the cutoff; or a `Start`
    settled_start: bool
    request: grids.Request
    control: bool
    check_step: bool
    check_cutoff: bool
    workers: int
    progress: bool


def equations(
    model: Model, modes: int | None, linear: bool, background: str, noise: bool
) -> Equations:
    check_model(model)
    linear, noise = checks.flag("linear", linear), checks.flag("noise", noise)
    on_comb = checks.choice("background", background, ("uniform", "comb")) == "comb"
    if on_comb and not (linear and noise):
        raise InputError(
            "background='comb' applies to the linear SDE with noise.",
            "Pass linear=True and noise=True.",
        )
    if on_comb:
        comb.teeth(model)  # refuses a road that has no comb
    if modes is None:
        modes = _default_cutoff(model, linear, noise)
    modes = checks.count("modes", modes, 1, checks.MAX_MODES)
    return Equations(model, modes, linear, on_comb, noise)


def _default_cutoff(model: Model, linear: bool, noise: bool) -> int:
    if not noise:
        return mean_field.FIRST_CUTOFF
    modes = results.default_modes(model) if linear else cutoff.default(model)
    if modes > checks.MAX_MODES:
        raise InputError(
            f"With {model.vehicles:,} vehicles the default cutoff is {modes:,} modes; the limit is "
            f"{checks.MAX_MODES:,}.",
            "Give a lower one as modes, or use the particles.",
        )
    return modes


def earlier_cutoff(initial: Any) -> int | None:
    """The cutoff of a run that is being continued, if that run had to lower its default."""
    if isinstance(initial, xr.Dataset) and initial.attrs.get("cutoff_lowered"):
        return results.options_of(initial).get("modes")
    return None


def step_bias(equations: Equations) -> bias.StepBias:
    """On the comb there is no slow-down, and the default step is chosen for the spectrum."""
    if equations.linear or not equations.noisy:
        return bias.of_exact_steps
    uniform = np.zeros((roads.of(equations.model).states, equations.modes + 1))
    return bias.of_sde(equations.model, step_size.default(equations, uniform))


def has_long_waves(equations: Equations) -> bool:
    """Whether noise reaches the total density's long waves, and so the slow-down."""
    return equations.noisy and not (equations.linear and roads.of(equations.model).plain)


def plan(equations: Equations, options: Options, noise: sizing.Noise | None = None) -> Plan:
    """With a pilot's `noise`, a default step and burn-in are fitted to the run's error bar."""
    model = equations.model
    _check_request(equations, options)
    _check_memory(equations, options, 1)  # before the start is sampled at this cutoff
    begin = start.resolve(equations, options.initial, options.settled_start)
    usual_replicas = REPLICAS if equations.noise else 1
    replicas, begin = continuation.with_replicas(begin, options.replicas, usual_replicas)
    _check_memory(equations, options, replicas)

    def schedule_at(dt: float) -> Schedule:
        return _schedule(equations, options, begin, replicas, dt)

    schedule = schedule_at(_step(equations, options, begin))
    if noise:
        choices = sizing.Choices(
            replicas=replicas,
            schedule_at=schedule_at,
            cost_rate_at=lambda dt: cost.sde_step(model, equations.modes) / dt,
            step_bias=step_bias(equations) if options.dt is None else None,
            start=begin if options.burn_in is None and has_long_waves(equations) else None,
        )
        schedule = sizing.fitted_schedule(model, schedule, noise, choices)
    stationary = equations.noise and begin.is_stationary(model, schedule)
    if options.dt is None and not stationary:
        longest = step_size.for_a_transient(equations, schedule.duration)
        schedule = schedule._replace(dt=min(schedule.dt, longest))
    _check_work(equations, schedule, replicas)
    schedule = step_size.dividing(schedule)

    control = options.control and stationary and not equations.linear and linear.has_theory(model)
    return Plan(
        equations=equations,
        schedule=schedule,
        replicas=replicas,
        seed=begin.noise_seed(options.seed),
        start=begin,
        request=options.request,
        stationary=stationary,
        control=control,
        normal=step_size.needs_normal_deviates(equations, schedule.dt),
        stride=step_size.stride(equations, schedule, replicas, stationary, control),
    )


def _step(equations: Equations, options: Options, begin: Start) -> float:
    """The default step, or the checked one, for the largest waves that any replica starts with."""
    if begin.settled and equations.noise:  # keep the step of the state that it is a sample of
        begin = Start("uniform")
    replicas = range(begin.replicas() or 1)
    d = step_size.largest(begin.d(equations, options.seed, replica) for replica in replicas)
    if options.dt is None:
        return step_size.default(equations, d)
    return step_size.checked(equations, d, options.dt)


def _schedule(
    equations: Equations, options: Options, begin: Start, replicas: int, dt: float
) -> Schedule:
    model = equations.model
    burn_in, duration, save_every = options.burn_in, options.duration, options.save_every
    if burn_in is None:
        burn_in = begin.settling_time(model, dt, equations.linear) if equations.noise else 0.0
    if not equations.noise:
        duration = checks.positive(
            "duration", _MEAN_FIELD_DURATION if duration is None else duration
        )
        if save_every is None:
            save_every = duration / _MEAN_FIELD_FRAMES
    elif duration is None:
        step_cost, lag = cost.sde_step(model, equations.modes), options.request.longest_lag()
        duration = timing.default_duration(model, dt, replicas, step_cost, lag)
    schedule = timing.checked_schedule(dt, burn_in, duration, save_every)
    grids.check_duration(options.request, schedule.duration)
    return schedule


def _check_request(equations: Equations, options: Options) -> None:
    if options.check_cutoff and (equations.comb or equations.modes < 2):
        raise InputError(
            "check_cutoff needs modes of 2 or more and the uniform background: on the comb the "
            "result has no limit as the cutoff grows.",
            "Leave check_cutoff out.",
        )
    asked = " and ".join(options.request.options())
    if asked and not equations.noise:
        raise InputError(
            "The mean field has no fluctuations to correlate.", f"Leave {asked} out, or add noise."
        )
    if asked and equations.comb:
        raise InputError(
            "Fluctuations about the comb leave out its teeth, and so are not the vehicles' "
            "correlations.",
            f"Leave {asked} out, or use the uniform background.",
        )


def _check_work(equations: Equations, schedule: Schedule, replicas: int) -> None:
    road, points = roads.of(equations.model), equations.grid_size()
    densities = road.states if road.states_are_lanes else road.states + equations.model.lanes
    checks.memory(
        f"Saving {schedule.saves():.3g} frames",
        schedule.saves() * replicas * densities * (points + _PER_SAVED_MODE * equations.modes),
        "Raise save_every, or use fewer replicas or modes.",
    )
    step = min(schedule.dt, schedule.save_every or schedule.duration)
    checks.work(
        (schedule.burn_in + schedule.duration) / step,
        points * road.states * replicas,
        timing.shorter_run(schedule, "modes"),
    )


def _check_memory(equations: Equations, options: Options, replicas: int) -> None:
    model, road, size = equations.model, roads.of(equations.model), equations.modes + 1
    states, lanes = road.states, model.lanes
    blocks = statistics.blocks_per_replica(replicas)
    runs = 1 + sum([options.check_step, options.check_cutoff])

    # For each mode and block: every run's covariance, and the lanes' with two working copies
    of_block = runs * states**2 + 3 * lanes**2
    if options.control and equations.noise and not equations.linear:
        of_block *= 2
    if equations.comb:  # complex, and with a working copy
        of_block += 4 * lanes * comb.shifts(comb.teeth(model), equations.modes).size
    of_replica = size * (blocks * of_block + _PER_REPLICA_MODE * states * runs)
    final_densities = 2 * states * equations.grid_size()
    block_entries = states if road.plain else states**2
    matrices = size * (_PER_BLOCK_ENTRY * block_entries + _PER_STATE_PAIR * states**2)
    checks.memory(
        f"{replicas} replica(s) with {equations.modes:,} modes",
        (of_replica + final_densities) * replicas + runs * matrices,
        "Use fewer modes or replicas.",
    )

    if options.request.options():
        lags = 0 if options.request.lags is None else options.request.lags.size
        origins = 2 * lanes * size * MOST_ORIGINS if lags else 0
        # The sums, and four working copies
        sums = (
            5 * statistics.batches_per_replica(replicas) * options.request.floats(model, size - 1)
        )
        checks.memory(
            "The correlations",
            replicas * (sums + origins) + _PER_LAG_ENTRY * lags * size * states**2,
            "Ask for fewer lags, distances, modes or replicas.",
        )
