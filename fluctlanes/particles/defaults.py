"""From the caller's options to a plan: the defaults, and the checks of size."""

from __future__ import annotations

from typing import NamedTuple

from .. import checks, results
from ..ensemble import bias, cost, sizing, statistics, timing
from ..ensemble.timing import Schedule
from ..errors import InputError
from ..linear import comb
from ..messages import Message
from ..model import Model, departures
from ..model import road as roads
from ..results import grids
from . import step_size
from .engine import cells, moves
from .observers import control_table
from .plan import Plan, cost_rate
from .start import Start

METHODS = ("split", "exact", "euler")
REPLICAS = 8  # enough for their own scatter to check the error bars, and for eight cores
_MOST_DEFAULT_MODES = 128  # each costs a sum over all vehicles

# What a replica holds, in 8-byte numbers
_PER_VEHICLE, _PER_SLOT, _FIXED = 6, 1.5, 2000
_PER_SAVED_VEHICLE = 1.125  # its position and its state
_PER_PAIR_OF_MODES = 12  # a complex sum, those of its two modes, and working copies


class Options(NamedTuple):
    """The caller's, checked as far as each can be by itself. None asks for the default."""

    method: str
    dt: float | None
    burn_in: float | None
    duration: float | None
    save_every: float | None
    modes: int | None
    replicas: int
    seed: int
    start: Start
    request: grids.Request
    correlations: bool
    control: bool
    check_step: bool


def checked_method(model: Model, method: str, check_step: bool) -> str:
    method = checks.choice("method", method, METHODS)
    if method == "exact" and not cost.has_series_engine(model, method):
        wanted, given = "kernel='exponential'", checks.brief(model.kernel)
        if not roads.of(model).plain:
            wanted, given = "the paper's road", departures(model)
        raise InputError(
            Message(
                "method 'exact' needs {wanted}, not {given}: only there is driving solved exactly.",
                wanted=wanted,
                given=given,
            ),
            "Use method='split', with check_step=True to measure its bias.",
        )
    if check_step and method == "exact":
        raise InputError("method 'exact' has no step to check.", "Leave check_step out.")
    return method


def suitable_step(model: Model, options: Options) -> float:
    return step_size.default(model, options.method, options.request.longest_lag() > 0)


def step_bias(model: Model, options: Options) -> bias.StepBias:
    return bias.of_particles(model, options.method, step_size.default(model, options.method))


def plan(model: Model, options: Options, noise: sizing.Noise | None = None) -> Plan:
    """With a pilot's `noise`, a default step and burn-in are fitted to the run's error bar."""
    dt = suitable_step(model, options)
    if options.dt is not None:
        dt = step_size.checked(model, options.method, options.dt, dt)
    schedule = _schedule(model, options, dt)
    if noise:
        schedule = sizing.fitted_schedule(
            model,
            schedule,
            noise,
            sizing.Choices(
                replicas=options.replicas,
                schedule_at=lambda dt: _schedule(model, options, dt),
                cost_rate_at=lambda dt: cost.particle_time(
                    model, dt, cost_rate(model, options.method, dt)
                ),
                step_bias=step_bias(model, options) if options.dt is None else None,
                start=options.start if options.burn_in is None else None,
            ),
        )

    modes = options.modes
    if modes is None:
        modes = min(results.default_modes(model), _MOST_DEFAULT_MODES)
    found = Plan(
        model=model,
        method=options.method,
        schedule=schedule,
        modes=checks.count("modes", modes, 0, checks.MAX_MODES),
        replicas=options.replicas,
        seed=options.start.noise_seed(options.seed),
        start=options.start,
        request=options.request,
        correlations=options.correlations,
        control=False,
    )
    _check_size(found, runs=2 if options.check_step else 1)
    wanted = options.control and options.start.is_stationary(model, schedule)
    return found._replace(control=wanted and control_table.exists(model))


def _schedule(model: Model, options: Options, dt: float) -> Schedule:
    burn_in, duration = options.burn_in, options.duration
    if burn_in is None:
        burn_in = options.start.settling_time(model, dt)
    if duration is None:
        step_cost, lag = cost.particle_step(model, options.method), options.request.longest_lag()
        duration = timing.default_duration(model, dt, options.replicas, step_cost, lag)
    schedule = timing.checked_schedule(dt, burn_in, duration, options.save_every)
    grids.check_duration(options.request, schedule.duration)
    return schedule


def _check_size(plan: Plan, runs: int) -> None:
    model, schedule = plan.model, plan.schedule
    steps_in_unit_time = 1 / schedule.dt
    if plan.method == "exact":  # every attempt drives all the vehicles
        steps_in_unit_time += moves.attempt_rate(model) * model.vehicles
    elif not moves.are_redrawn(model, schedule.dt):
        steps_in_unit_time += moves.attempt_rate(model)
    checks.work(
        (schedule.burn_in + schedule.duration) * steps_in_unit_time,
        model.vehicles * plan.replicas * runs**2,
        timing.shorter_run(schedule, "vehicles"),
    )
    checks.memory(
        f"Saving {schedule.saves():.3g} frames",
        _PER_SAVED_VEHICLE * schedule.saves() * model.vehicles * plan.replicas,
        "Raise save_every, or use fewer replicas.",
    )
    engine = _PER_VEHICLE * model.vehicles + _PER_SLOT * cells.slot_count(model) + _FIXED
    blocks = statistics.blocks_per_replica(plan.replicas)
    checks.memory(
        f"{plan.replicas} replica(s) of {model.vehicles:,} vehicles with {plan.modes} modes",
        (engine + blocks * model.lanes * (plan.modes + 3)) * plan.replicas * runs,
        "Use fewer replicas, vehicles or modes.",
    )
    checks.memory(
        f"The correlations of {plan.replicas} replica(s)",
        3 * blocks * plan.replicas * plan.request.floats(model, plan.modes),  # with working copies
        "Ask for fewer lags, distances or modes.",
    )
    if plan.correlations:
        pairs = (plan.modes + 1) * comb.shifts(comb.teeth(model), plan.modes).size
        checks.memory(
            f"The cross-mode correlations of {plan.replicas} replica(s)",
            _PER_PAIR_OF_MODES * blocks * plan.replicas * model.lanes * pairs,
            "Ask for fewer modes.",
        )
