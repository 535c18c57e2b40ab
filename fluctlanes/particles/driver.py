"""The public particle simulator: resolves the options, runs the replicas, labels the result."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
import xarray as xr

from .. import checks, results
from ..ensemble import continuation, seeds, statistics, threads, timing
from ..errors import InputError
from ..model import Model, check_model, road
from ..results import grids
from . import cells, start, steps, summary
from .observers import control as control_variate
from .plan import Plan
from .replica import Record, Replica

METHODS = ("split", "exact", "euler")
_DEFAULT_MODES = 128


def simulate(
    model: Model,
    *,
    duration: float | None = None,
    modes: int | None = None,
    replicas: int | None = None,
    seed: int | None = None,
    method: str = "split",
    dt: float | None = None,
    burn_in: float | None = None,
    save_every: float | None = None,
    initial: Any = "equispaced",
    settled_start: bool = False,
    control: bool = True,
    lags: Any = None,
    distances: Any = None,
    speeds: Any = None,
    check_step: bool = False,
    workers: int | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Simulate the vehicles, and measure velocities, spectra and, if asked, correlations.

    Parameters
    ----------
    model : Model
    duration : float, optional
        The time measured in each replica, after the burn-in. The default is 1000 times the
        lanes' mixing time, or less on a long ring, but enough for sound error bars.
    modes : int, optional
        The highest k of the spectrum; the default is n/2, at most 128.
    replicas : int, optional
        Independent runs; the default is 8, or as many as `initial` holds.
    seed : int, optional
        Fixes the result bit for bit, for any `workers`. One is drawn and recorded if left out.
    method : {"split", "exact", "euler"}
        ``split`` alternates driving with exact lane-change probabilities, and is of weak order
        2 in `dt`. ``exact`` is event-driven, has no step bias, and needs the exponential kernel
        and the paper's road. ``euler`` is the paper's scheme, of weak order 1.
    dt : float, optional
        The step. The default keeps the bias of ``split`` under 0.3% of the slow-down;
        for ``euler`` it is 0.001, or less where the model is faster.
    burn_in : float, optional
        The time run before measuring. The default follows the slowest relaxation that matters
        for the start, and is 0 when continuing a stationary run of the same model.
    save_every : float, optional
        Record positions and lanes at this interval, from the end of the burn-in.
    initial : {"equispaced", "random"}, (positions, lanes) or Dataset
        Arrays have shape (vehicles,) or (replicas, vehicles); labelled ones are read by their
        labels. An earlier result continues from the latest state that it holds, so
        ``run.sel(time=2)`` starts from that frame. The noise is new, even under the same seed.
    settled_start : bool
        The arrays in `initial` are samples of the stationary state, and need no burn-in.
        A result knows this of itself.
    control : bool
        Sharpen the averages with a control variate, which adds no bias. It is left out where the
        run is not stationary or it does not pay; ``attrs["controlled"]`` says which happened.
    lags : "auto" or array_like, optional
        Rising times, up to half the duration, at which to correlate each mode with itself.
    distances : "auto" or array_like, optional
        Rising edges, from 0 to 2π, of the bins of the pair correlation and the headways.
    speeds : "auto" or array_like, optional
        Rising edges of the bins of the vehicles' speeds.
    check_step : bool
        Repeat the run at dt/2 with the same lane changes, and report ``step_error``.
    workers : int, optional
        Threads; the default is every core.
    progress : bool
        Show a bar in a terminal or notebook, if the run is long.

    Returns
    -------
    xarray.Dataset
        ``velocity``, ``slowdown``, ``lane_velocity``, ``lane_slowdown``, ``lane_share``,
        ``spectrum``, ``lane_covariance`` and ``lane_covariance_imag``; as asked,
        ``time_correlation_real`` and ``_imag``, ``pair_correlation``, ``headway_density`` and
        ``speed_density``; each with its ``_stderr``. Also ``uniform_slowdown``, ``final_position``
        and ``final_lane``; with `save_every`, ``position`` and ``vehicle_lane``; and where changes
        take time, ``final_state`` and ``vehicle_state``. After Ctrl-C it holds what was measured
        so far, and ``attrs["complete"]`` is 0.

    Examples
    --------
    >>> run = fl.particles.simulate(fl.Model(), duration=2000, seed=1)
    >>> print(f"{run.slowdown:.3f} +/- {run.slowdown_stderr:.5f}")
    0.065 +/- 0.00003
    """
    check_model(model)
    check_step, control = checks.flag("check_step", check_step), checks.flag("control", control)
    method = _checked_method(model, method, check_step)
    workers, progress = threads.resolve_workers(workers), checks.flag("progress", progress)
    request = grids.resolve(model, lags, distances, speeds, duration)
    begin = start.resolve(model, initial, checks.flag("settled_start", settled_start))
    replicas, settled = continuation.replicas_for(begin, replicas, 8)
    begin, seed = dataclasses.replace(begin, settled=settled), seeds.resolve(seed)
    if modes is None:
        modes = min(results.default_modes(model), _DEFAULT_MODES)
    modes = checks.count("modes", modes, 0, checks.MAX_MODES)
    dt, notes = steps.resolve(model, method, dt, request.longest_lag() > 0, check_step)
    needed = 0.0 if begin.settled else timing.default_burn_in(model, dt, begin.smooth)
    burn_in = needed if burn_in is None else burn_in
    if duration is None:
        cost = model.vehicles * steps.cost(model, method)
        duration = timing.default_duration(model, dt, replicas, cost)
        duration = max(duration, timing.round_up(8 * request.longest_lag()))
    schedule = timing.checked_schedule(dt, burn_in, duration, save_every)
    grids.check_duration(request, schedule.duration)
    plan = Plan(model, method, schedule, modes, replicas, begin.noise_seed(seed), begin, request)
    _check_size(plan, runs=1 + check_step)
    if control and begin.stationary(model, schedule) and control_variate.available(model):
        plan = plan._replace(control=True)

    record, halved, ends, complete = _run(plan, check_step, workers, progress)
    weights, measured = summary.control_weights(plan, record), record.time.sum(1)
    variables, more_notes = summary.estimates(plan, record, weights)
    if halved and complete:
        variables |= summary.step_error(plan, record, halved, weights)
    frames, coords = summary.frames(plan, record)
    options = {
        **schedule._asdict(),
        "dt": None if method == "exact" else dt,
        "modes": modes,
        "replicas": replicas,
        "seed": seed,
        "method": method,
        **begin.options(),
        "control": control,
        **request.options(),
        "check_step": check_step,
    }
    interrupted = [] if complete else [timing.interrupted_note(schedule, measured)]
    result = results.dataset(
        "particles.simulate",
        model,
        options,
        variables | frames | begin.record() | ends,
        coords | request.coordinates(),
        [*interrupted, *begin.notes, *notes, *more_notes],
        complete,
    ).assign_attrs(controlled=int(weights is not None))
    return continuation.ending(schedule, measured, needed, result)


def _checked_method(model: Model, method: str, check_step: bool) -> str:
    method = checks.choice("method", method, METHODS)
    if method == "exact" and not steps.has_fast_engine(model, method):
        wanted, given = "kernel='exponential'", checks.brief(model.kernel)
        if not road.of(model).plain:
            wanted, given = "the paper's road", road.departures(model)
        raise InputError(
            f"method 'exact' needs {wanted}, not {given}: only there is driving solved exactly. "
            "Use method='split', with check_step=True to measure its bias."
        )
    if check_step and method == "exact":
        raise InputError("method 'exact' has no step to check. Leave check_step out.")
    return method


def _check_size(plan: Plan, runs: int) -> None:
    model, schedule = plan.model, plan.schedule
    time = schedule.burn_in + schedule.duration
    moves = steps.moves_per_vehicle(model, plan.method, schedule.dt)
    checks.work(
        time / schedule.dt + time * moves * (model.vehicles if plan.method == "exact" else 1),
        model.vehicles * plan.replicas * runs**2,
        f"Shorten duration ({schedule.duration:g}) or burn_in ({schedule.burn_in:g}), or use "
        "fewer vehicles or replicas.",
    )
    checks.memory(
        f"Saving {schedule.saves():.3g} frames",
        1.125 * schedule.saves() * model.vehicles * plan.replicas,
        "Raise save_every, or use fewer replicas.",
    )
    state = 6 * model.vehicles + 1.5 * cells.slots(model) + 2000
    blocks = statistics.blocks_per_replica(plan.replicas)
    checks.memory(
        f"{plan.replicas} replica(s) of {model.vehicles:,} vehicles with {plan.modes} modes",
        (state + blocks * model.lanes * (plan.modes + 3)) * plan.replicas * runs,
        "Use fewer replicas, vehicles or modes.",
    )
    checks.memory(
        f"The correlations of {plan.replicas} replica(s)",
        3 * blocks * plan.replicas * plan.request.floats(model, plan.modes),
        "Ask for fewer lags, distances or modes.",
    )


def _run(
    plan: Plan, check_step: bool, workers: int, progress: bool
) -> tuple[Record, Record | None, results.Variables, bool]:
    """The run's record, its twin's at half the step, the final state, and whether it finished."""
    records = [Record(plan, twin) for twin in (False, True)[: 1 + check_step]]
    replicas = [
        Replica(plan, record, index, halved=bool(twin))
        for twin, record in enumerate(records)
        for index in range(plan.replicas)
    ]
    replicas[0].compile()

    def go_on() -> bool:
        return threads.run([each.turns() for each in replicas], workers, progress, "particles")

    complete = go_on()
    if complete and records[0].trial.size:  # that was the control's trial
        if not summary.control_pays(plan, records[0]):
            for record in records:
                record.control = None
        complete = go_on()
    if not records[0].time.any():
        raise KeyboardInterrupt  # still burning in: there is nothing to keep

    x, state = map(
        np.array, zip(*(each.state() for each in replicas[: plan.replicas]), strict=True)
    )
    dims = ("replica", "vehicle")
    ends = {"final_position": (dims, x), **summary.states(plan, "final", dims, state)}
    return records[0], records[1] if check_step else None, ends, complete
