"""The public SDE solver: resolves the options, runs the batches, labels the result."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from .. import checks, results
from ..ensemble import continuation, seeds, threads, timing
from ..model import Model
from ..results import grids
from . import defaults, resolution, summary
from .batch import Run
from .plan import Plan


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
    control: bool = True,
    lags: Any = None,
    distances: Any = None,
    check_step: bool = False,
    check_cutoff: bool = False,
    workers: int | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Simulate the Fourier modes of the lane densities, up to a cutoff.

    The scheme is pseudo-spectral exponential Heun, and the noise is read as Itô's. The slow-down
    converges with weak order 2, but for a small part of order 1 off the paper's
    road. Without noise the order is 2. The
    linear equations on a uniform background are exact in distribution at any step.

    Parameters
    ----------
    model : Model
    duration : float, optional
        The time measured in each replica, after the burn-in. The default is 1000 times the
        lanes' mixing time, or less on a long ring, but enough for sound error bars.
        Without noise it is 10.
    modes : int, optional
        The cutoff M. Theory supplies the rest of the slow-down. The default is n/2, or less on a
        road where the nonlinear equations would diverge, as they all do far above n/2. Without
        noise it is 128, doubled until the density is right to 1% of its range.
    replicas : int, optional
        Independent runs; the default is 32, 1 without noise, or as many as `initial` holds.
    seed : int, optional
        Fixes the result for any `workers`. One is drawn and recorded if left out.
    linear : bool
        Linearise about the background.
    background : {"uniform", "comb"}
        With `linear`, "comb" linearises about equispaced vehicles, and samples what
        ``moments.stationary(model, cutoff=modes)`` predicts. It gives no slow-down.
    noise : bool
        False solves the mean-field (non-local Lighthill–Whitham) equations. There is then no
        burn-in by default, and 101 frames are saved.
    dt : float, optional
        The step, shortened if need be to divide `save_every`, or else `duration`.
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
    control : bool
        Use the control variate, which gives the same means with far smaller errors. It serves the
        nonlinear equations in a stationary run, wherever it pays; ``attrs["controlled"]`` says
        whether the slow-down used it. False gives the plain average.
    lags : "auto" or array_like, optional
        Rising times, up to half the duration, at which to correlate each mode with itself.
    distances : "auto" or array_like, optional
        Rising edges, from 0 to 2π, of the bins of the pair correlation.
    check_step : bool
        Run at dt and dt/2 on one Brownian path, and report ``step_error``.
    check_cutoff : bool
        Repeat the run at half the cutoff on the same noise, and report ``cutoff_error``.
    workers : int, optional
        Threads; the default is every core.
    progress : bool
        Show a bar in a terminal or notebook, if the run is long.

    Returns
    -------
    xarray.Dataset
        ``velocity``, ``slowdown``, ``lane_velocity``, ``lane_slowdown``, ``lane_share``,
        ``spectrum``, ``lane_covariance`` (and ``_imag``) and ``clipped_share``; with `lags`,
        ``time_correlation_real`` and ``_imag``; with `distances`, ``pair_correlation``; each with
        its ``_stderr``. Also ``uniform_slowdown``, ``slowdown_tail`` and ``final_density``; and
        with `save_every`, ``density``, ``mode_real`` and ``mode_imag``. Where vehicles can be
        astride two lanes, ``final_state_density`` and ``state_density`` tell those apart. Without
        noise, only the velocities, shares and states. After Ctrl-C it holds what was measured so
        far, and ``attrs["complete"]`` is 0.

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
    equations = defaults.equations(model, modes, linear, background, noise)
    workers, progress = threads.resolve_workers(workers), checks.flag("progress", progress)
    random = equations.noise or (isinstance(initial, str) and initial == "random")
    options = defaults.Options(
        duration,
        burn_in,
        save_every,
        replicas,
        seeds.resolve(0 if seed is None and not random else seed),
        initial,
        checks.flag("settled_start", settled_start),
        grids.resolve(model, lags, distances, duration=duration),
        checks.flag("control", control),
        checks.flag("check_step", check_step),
        checks.flag("check_cutoff", check_cutoff),
    )
    label = "mean field" if not noise else "linear SDE" if linear else "nonlinear SDE"

    def solve(*runs: Run) -> bool:
        tasks = [task for run in runs for task in run.tasks(workers)]
        return threads.run(tasks, workers, progress, label)

    if equations.noise:
        run, notes = Run(defaults.plan(equations, options, dt)), list[str]()
        twins = _twins(run.plan, options)
        complete = solve(run, *twins.values())
    else:
        run, complete, notes = resolution.mean_field(
            lambda cutoff, step: defaults.plan(equations._replace(modes=cutoff), options, step),
            solve,
            modes and equations.modes,
            dt,
        )
        twins = _twins(run.plan, options)
        complete = complete and (not twins or solve(*twins.values()))

    plan, measured = run.plan, run.moments.time.sum(1)
    if not measured.any():
        raise KeyboardInterrupt  # still burning in: there is nothing to keep
    variables, more, weights = summary.estimates(run)
    if complete:
        variables |= summary.changes(run, twins, weights)
    else:
        notes = [timing.interrupted_note(plan.schedule, measured), *notes]
    states, coords = summary.states(run)
    notes = [*plan.start.notes, *notes, *resolution.space_notes(run), *more]
    result = results.dataset(
        "spde.simulate",
        model,
        _recorded(plan, options),
        variables | states,
        coords,
        notes,
        complete,
    ).assign_attrs(controlled=int(weights is not None))
    needed = defaults.settling_time(equations, plan.start, plan.schedule.dt) if noise else np.inf
    return continuation.ending(plan.schedule, measured, needed, result)


def _twins(plan: Plan, options: defaults.Options) -> dict[str, Run]:
    """The runs that the checks compare. Only normal deviates make a Brownian path to share."""
    plans = {}
    if (options.check_step or options.check_cutoff) and plan.equations.noisy and not plan.gaussian:
        plans["reference"] = plan = plan._replace(gaussian=True)
    if options.check_step:
        plans["step_error"] = plan._replace(halvings=1)
    if options.check_cutoff:
        plans["cutoff_error"] = plan._replace(cutoff=plan.equations.modes // 2)
    return {name: Run(each, twin=True) for name, each in plans.items()}


def _recorded(plan: Plan, options: defaults.Options) -> dict[str, Any]:
    equations = plan.equations
    return {
        **plan.schedule._asdict(),
        "modes": equations.modes,
        "replicas": plan.replicas,
        "seed": options.seed,
        "linear": equations.linear,
        "background": "comb" if equations.comb else "uniform",
        "noise": equations.noise,
        **plan.start.options(),
        "control": options.control,
        **plan.request.options(),
        "check_step": options.check_step,
        "check_cutoff": options.check_cutoff,
    }
