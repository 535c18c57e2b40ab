"""The public particle simulator: resolves the options, runs the replicas, labels the result."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
import xarray as xr

from .. import checks, linear, results
from ..ensemble import continuation, seeds, statistics, threads, timing
from ..errors import InputError
from ..model import Model, check_model
from . import cells, start, steps, summary
from .replica import Plan, Record, Replica, sample_interval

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
    check_step: bool = False,
    workers: int | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Simulate the vehicles, and measure velocities and the spectrum.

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
        2 in `dt`. ``exact`` is event-driven, has no step bias, and needs the exponential kernel.
        ``euler`` is the paper's scheme, of weak order 1.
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
    check_step : bool
        Repeat the run at dt/2 with the same lane changes, and report ``step_error``.
    workers : int, optional
        Threads; the default is every core.
    progress : bool
        Show a bar in a terminal or notebook, if the run is long.

    Returns
    -------
    xarray.Dataset
        ``velocity``, ``slowdown``, ``lane_velocity``, ``lane_slowdown`` and ``spectrum``, each
        with its ``_stderr``; ``final_position`` and ``final_lane``; and with `save_every`,
        ``position`` and ``vehicle_lane``. After Ctrl-C it holds what was measured so far, and
        ``attrs["complete"]`` is 0.

    Examples
    --------
    >>> run = fl.particles.simulate(fl.Model(), duration=2000, seed=1)
    >>> print(f"{run.slowdown:.3f} +/- {run.slowdown_stderr:.4f}")
    0.065 +/- 0.0001
    """
    check_model(model)
    method = checks.choice("method", method, METHODS)
    if method == "exact" and model.kernel != "exponential":
        raise InputError(
            f"method 'exact' needs kernel='exponential', not {checks.brief(model.kernel)}. "
            "Use method='split', with check_step=True to measure its bias."
        )
    check_step = checks.flag("check_step", check_step)
    if check_step and method == "exact":
        raise InputError("method 'exact' has no step to check. Leave check_step out.")
    workers, progress = threads.resolve_workers(workers), checks.flag("progress", progress)
    begin = start.resolve(model, initial, checks.flag("settled_start", settled_start))
    replicas, settled = continuation.replicas_for(begin, replicas, 8)
    begin, seed = dataclasses.replace(begin, settled=settled), seeds.resolve(seed)
    if modes is None:
        modes = min(results.default_modes(model), _DEFAULT_MODES)
    modes = checks.count("modes", modes, 0, checks.MAX_MODES)
    dt, notes = steps.resolve(model, method, dt)
    needed = 0.0 if begin.settled else timing.default_burn_in(model, dt, begin.smooth)
    burn_in = needed if burn_in is None else burn_in
    if duration is None:
        duration = timing.default_duration(
            model, dt, replicas, model.vehicles * steps.cost(model, method)
        )
    schedule = timing.checked_schedule(dt, burn_in, duration, save_every)
    plan = Plan(model, method, schedule, modes, replicas, begin.noise_seed(seed), begin)
    _check_size(plan, runs=1 + check_step)

    variables, coords, more_notes, complete, measured = _run(plan, check_step, workers, progress)
    options = {
        **schedule._asdict(),
        "dt": None if method == "exact" else dt,
        "modes": modes,
        "replicas": replicas,
        "seed": seed,
        "method": method,
        **begin.options(),
        "check_step": check_step,
    }
    notes = [*begin.notes, *notes, *more_notes]
    result = results.dataset(
        "particles.simulate", model, options, variables, coords, notes, complete
    )
    return continuation.ending(schedule, measured, needed, result)


def _check_size(plan: Plan, runs: int) -> None:
    model, schedule = plan.model, plan.schedule
    time = schedule.burn_in + schedule.duration
    count = time / schedule.dt
    if plan.method == "exact":
        count += 2 * model.rate * model.vehicles * time
    checks.work(
        count,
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
    blocks = statistics.blocks_per_replica(plan.replicas) * model.lanes * (plan.modes + 3)
    checks.memory(
        f"{plan.replicas} replica(s) of {model.vehicles:,} vehicles with {plan.modes} modes",
        (state + blocks) * plan.replicas * runs,
        "Use fewer replicas, vehicles or modes.",
    )


def _run(
    plan: Plan, check_step: bool, workers: int, progress: bool
) -> tuple[results.Variables, dict[str, np.ndarray], list[str], bool, np.ndarray]:
    interval = sample_interval(plan)
    record = Record(plan, states=True)
    replicas = [Replica(plan, record, i, interval, halved=False) for i in range(plan.replicas)]
    twins = []
    if check_step:
        halved = Record(plan, states=False)
        twins = [Replica(plan, halved, i, interval, halved=True) for i in range(plan.replicas)]
    replicas[0].compile()
    complete = threads.run([r.run() for r in replicas + twins], workers, progress, "particles")
    if not record.time.any():
        raise KeyboardInterrupt  # still burning in: there is nothing to keep

    variables, notes = summary.estimates(plan, record)
    if check_step and complete:
        variables |= summary.step_error(plan, record, halved)
    frames, coords = summary.frames(plan, record)
    star = linear.equispaced_velocity(plan.model)
    x, lane = zip(*(replica.state(star) for replica in replicas), strict=True)
    variables |= frames | plan.start.record()
    variables["final_position"] = (("replica", "vehicle"), np.array(x))
    variables["final_lane"] = (("replica", "vehicle"), np.array(lane))
    if not complete:
        notes.insert(0, timing.interrupted_note(plan.schedule, record.time.sum(1)))
    return variables, coords, notes, complete, record.time.sum(1)
