"""The public SDE solver: resolves the options, runs the batches, labels the result."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
import xarray as xr

from .. import checks, results
from ..ensemble import continuation, seeds, statistics, threads, timing
from ..errors import InputError
from ..linear import comb
from ..model import Model, check_model
from . import batch, scheme, start, steps, summary
from . import noise as deviates
from .batch import Batch, Plan, Record
from .scheme import Equations

_MEAN_FIELD_MODES = 128


def simulate(
    model: Model,
    *,
    duration: float | None = None,
    modes: int | None = None,
    replicas: int | None = None,
    seed: int | None = None,
    linear: bool = False,
    background: str = "uniform",
    noise: bool = True,
    dt: float | None = None,
    burn_in: float | None = None,
    save_every: float | None = None,
    initial: Any = "uniform",
    settled_start: bool = False,
    check_step: bool = False,
    check_cutoff: bool = False,
    workers: int | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Simulate the Fourier modes of the lane densities, up to a cutoff.

    The scheme is pseudo-spectral exponential Heun. The slow-down converges with weak order 2.
    Paths converge with strong order 1 for two lanes, tending to ½ for more, whose noises do not
    commute; without noise the order is 2. The linear equations on a uniform background are exact
    in distribution at any step.

    Parameters
    ----------
    model : Model
    duration : float, optional
        The time measured in each replica, after the burn-in. The default is 1000 times the
        lanes' mixing time, or less on a long ring, but enough for sound error bars.
        Without noise it is 10.
    modes : int, optional
        The cutoff M; the default is n/2, or 128 without noise. Theory supplies the rest of the
        slow-down. Far above n/2 the nonlinear equations diverge.
    replicas : int, optional
        Independent runs; the default is 32, 1 without noise, or as many as `initial` holds.
    seed : int, optional
        Fixes the result, to rounding, for any `workers`. One is drawn and recorded if left out.
    linear : bool
        Linearise about the background.
    background : {"uniform", "comb"}
        With `linear`, "comb" linearises about equispaced vehicles, and samples what
        ``moments.stationary(model, cutoff=modes)`` predicts. It gives no slow-down.
    noise : bool
        False solves the mean-field (non-local Lighthill–Whitham) equations. There is then no
        burn-in by default, and 101 frames are saved.
    dt : float, optional
        The step, shortened if need be to divide `save_every` and `duration`.
    burn_in : float, optional
        The time run before measuring. The default follows the slowest relaxation that matters
        for the start, and is 0 when continuing a stationary run of the same equations.
    save_every : float, optional
        Record modes and densities at this interval, from the end of the burn-in.
    initial : {"uniform", "random"}, array, callable or Dataset
        A density at equally spaced points from x = 0, of shape (points,), (lanes, points) or
        (replicas, lanes, points), or a function of an array x that returns one. It is scaled
        to a total mass of 1. A labelled array is read by its labels. An earlier result continues
        from the latest state that it holds, so ``run.sel(time=2)`` starts from that frame.
        The noise is new, even under the same seed.
    settled_start : bool
        The array in `initial` holds samples of the stationary state, which need no burn-in.
        A result knows this of itself.
    check_step : bool
        Repeat the run at dt/2 on the same Brownian path, and report ``step_error``.
    check_cutoff : bool
        Repeat the run at half the cutoff on the same noise, and report ``cutoff_error``.
    workers : int, optional
        Threads; the default is every core.
    progress : bool
        Show a bar in a terminal or notebook, if the run is long.

    Returns
    -------
    xarray.Dataset
        ``velocity``, ``slowdown``, ``lane_velocity``, ``lane_slowdown``, ``spectrum`` and
        ``clipped_share``, each with its ``_stderr``; ``slowdown_tail``; ``final_density``; and
        with `save_every`, ``density``, ``mode_real`` and ``mode_imag``. Without noise, only the
        velocities and states. After Ctrl-C it holds what was measured so far, and
        ``attrs["complete"]`` is 0.

    Raises
    ------
    UnstableError
        If any replica diverges.

    Examples
    --------
    >>> run = fl.spde.simulate(fl.Model(), duration=200, seed=1, linear=True)
    >>> print(f"{run.slowdown:.3f}, of which {run.slowdown_tail:.3f} is theory's tail")
    0.070, of which 0.008 is theory's tail
    """
    equations = _equations(model, modes, linear, background, noise)
    check_step = checks.flag("check_step", check_step)
    check_cutoff = checks.flag("check_cutoff", check_cutoff)
    if check_cutoff and (equations.comb or equations.modes < 2):
        raise InputError(
            "check_cutoff needs modes of 2 or more and the uniform background: on the comb the "
            "result has no limit as the cutoff grows. Leave check_cutoff out."
        )
    workers, progress = threads.resolve_workers(workers), checks.flag("progress", progress)
    points, runs = scheme.grid_size(equations), 1 + check_step + check_cutoff
    _check_memory(equations, points, 1, runs)
    begin = start.resolve(equations, initial, checks.flag("settled_start", settled_start))
    replicas, settled = continuation.replicas_for(begin, replicas, 32 if equations.noise else 1)
    begin = dataclasses.replace(begin, settled=settled)
    _check_memory(equations, points, replicas, runs)
    seed = seeds.resolve(
        0 if seed is None and not equations.noise and begin.kind != "random" else seed
    )
    schedule, notes = _schedule(equations, begin, seed, replicas, dt, burn_in, duration, save_every)
    plan = Plan(equations, points, schedule, replicas, begin.noise_seed(seed), begin)

    twins = {}
    if check_step:
        twins["step_error"] = plan._replace(halvings=1)
    if check_cutoff:
        twins["cutoff_error"] = plan._replace(
            equations=equations._replace(modes=equations.modes // 2)
        )
    variables, coords, more_notes, complete, measured = _run(plan, twins, workers, progress)
    options = {
        **schedule._asdict(),
        "modes": equations.modes,
        "replicas": replicas,
        "seed": seed,
        "linear": equations.linear,
        "background": background,
        "noise": equations.noise,
        **begin.options(),
        "check_step": check_step,
        "check_cutoff": check_cutoff,
    }
    notes = [*begin.notes, *notes, *more_notes]
    result = results.dataset("spde.simulate", model, options, variables, coords, notes, complete)
    needed = _settling_time(equations, begin, schedule.dt) if equations.noise else np.inf
    return continuation.ending(schedule, measured, needed, result)


def _equations(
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
    if modes is None:
        modes = results.default_modes(model) if noise else _MEAN_FIELD_MODES
        if modes > checks.MAX_MODES:
            raise InputError(
                f"With {model.vehicles:,} vehicles the default cutoff is {modes:,} modes; the "
                f"limit is {checks.MAX_MODES:,}. Give a lower one as modes, or use the particles."
            )
    return Equations(
        model, checks.count("modes", modes, 1, checks.MAX_MODES), linear, on_comb, noise
    )


def _settling_time(equations: Equations, begin: start.Start, dt: float) -> float:
    if begin.settled:
        return 0.0
    return timing.default_burn_in(equations.model, dt, begin.smooth, equations.linear)


def _schedule(
    equations: Equations,
    begin: start.Start,
    seed: int,
    replicas: int,
    dt: float | None,
    burn_in: float | None,
    duration: float | None,
    save_every: float | None,
) -> tuple[timing.Schedule, list[str]]:
    model, points = equations.model, scheme.grid_size(equations)
    # A continued run keeps the step of the stationary state, which its start is a sample of.
    typical = start.Start("uniform") if begin.settled and equations.noise else begin
    firsts = (
        start.fluctuation(typical, equations, seed, r) for r in range(typical.replicas() or 1)
    )
    dt = steps.resolve(equations, max(firsts, key=lambda first: np.abs(first).sum()), dt)
    if equations.noise:
        if burn_in is None:
            burn_in = _settling_time(equations, begin, dt)
        if duration is None:
            duration = timing.default_duration(model, dt, replicas, 6 * points * model.lanes)
    else:
        duration = 10.0 if duration is None else checks.positive("duration", duration)
        save_every = duration / 100 if save_every is None else save_every
    schedule = timing.checked_schedule(
        dt, 0.0 if burn_in is None else burn_in, duration, save_every
    )

    shortest = min(dt, schedule.save_every or schedule.duration)
    checks.memory(
        f"Saving {schedule.saves():.3g} frames",
        schedule.saves() * replicas * model.lanes * (2 * points + 4 * equations.modes),
        "Raise save_every, or use fewer replicas or modes.",
    )
    checks.work(
        (schedule.burn_in + schedule.duration) / shortest,
        points * model.lanes * replicas,
        f"Shorten duration ({schedule.duration:g}) or burn_in ({schedule.burn_in:g}), or use "
        "fewer modes or replicas.",
    )
    return timing.in_whole_steps(schedule, exact_burn_in=not equations.noise)


def _check_memory(equations: Equations, points: int, replicas: int, runs: int) -> None:
    lanes, size = equations.model.lanes, equations.modes + 1
    per_mode = 3 + (4 * (3 * size // comb.teeth(equations.model) + 3) if equations.comb else 0)
    each = lanes * (
        10 * points + 32 * size + statistics.blocks_per_replica(replicas) * size * per_mode
    )
    checks.memory(
        f"{replicas} replica(s) with {equations.modes:,} modes",
        (each + deviates.AHEAD) * replicas * runs,
        "Use fewer modes or replicas.",
    )


def _run(
    plan: Plan, twins: dict[str, Plan], workers: int, progress: bool
) -> tuple[results.Variables, dict[str, Any], list[str], bool, np.ndarray]:
    equations = plan.equations
    record = Record(plan, states=True)
    others = {name: Record(twin, states=False) for name, twin in twins.items()}
    runs = [(plan, record), *zip(twins.values(), others.values(), strict=True)]
    # FFTW's planner is not thread-safe, so the batches are all made here.
    shares = batch.split(plan.replicas, plan.points * equations.model.lanes, workers)
    batches = [Batch(p, r, rows) for p, r in runs for rows in shares]
    batch.compile_loops()
    label = (
        "mean field" if not equations.noise else f"{'' if equations.linear else 'non'}linear SDE"
    )
    complete = threads.run([each.run() for each in batches], workers, progress, label)
    if not record.samples.any():
        raise KeyboardInterrupt  # still burning in: there is nothing to keep

    variables, notes = summary.estimates(plan, record)
    measured = summary.measured(plan, record)
    states, coords = summary.states(plan, record)
    if equations.comb:
        coords |= comb.coordinates(comb.teeth(equations.model), equations.modes)
    if complete:
        factors = {"step_error": 4 / 3, "cutoff_error": 1}  # Richardson's, for weak order 2
        for name, twin in twins.items():
            variables |= summary.change(name, plan, record, twin, others[name], factors[name])
    else:
        notes.insert(0, timing.interrupted_note(plan.schedule, measured))
    return variables | states, coords, notes, complete, measured
