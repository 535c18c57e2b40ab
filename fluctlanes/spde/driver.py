"""The public SDE solver: resolves the options, runs the replicas, labels the result."""

from __future__ import annotations

import functools
import math
from typing import Any

import xarray as xr

from .. import checks, results
from ..ensemble import compiling, ending, seeds, sizing, threads, timing
from ..errors import UnstableError
from ..messages import Message
from ..model import Model
from ..results import grids
from . import cutoff, defaults, mean_field, summary
from .defaults import Options
from .equations import Equations
from .plan import Plan
from .run import Run
from .summary import Twins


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
    converges with weak order 2, but for a small part of order 1 off the paper's road. Without
    noise the order is 2. The linear equations on a uniform background are exact in distribution at
    any step.

    Parameters
    ----------
    model : Model
    duration : float, optional
        The time measured in each replica, after the burn-in. The default is 1000 times the
        lanes' mixing time, or less on a long ring, but enough for sound error bars.
        Without noise it is 10.
    modes : int, optional
        The cutoff M. Theory supplies the rest of the slow-down. The default is n/2, or less on a
        road where the nonlinear equations would diverge, as they all do far above n/2. If they
        diverge all the same, a default cutoff is lowered, with a warning. Without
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
        The step, shortened if need be to divide `save_every`, or else `duration`. The default keeps
        its bias below the run's own error bar, which a short pilot run foretells.
    burn_in : float, optional
        The time run before measuring. The default follows the slowest relaxation that matters
        for the start, and is 0 when continuing a stationary run of the same equations.
    save_every : float, optional
        Record modes and densities at this interval, from the end of the burn-in.
    initial : {"uniform", "random"}, array, callable or Dataset
        A density at equally spaced points from x = 0, of shape (points,), (lanes, points) or
        (replicas, lanes, points), or a function of an array x that returns one. A lane's density
        is shared among its states as in uniform flow, but none starts between lanes; rows
        labelled ``state`` give each its own. Each class of vehicles is then scaled to its share
        of a total mass of 1. A labelled array is read by its labels. An earlier result continues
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
        ``velocity``, ``slowdown``, ``fluctuation_slowdown``, ``lane_velocity``, ``lane_slowdown``,
        ``lane_share``, ``spectrum``, ``lane_covariance`` (and ``_imag``) and ``clipped_share``; on
        a declared road, ``state_velocity`` and ``state_share``; with `lags`,
        ``time_correlation_real`` and ``_imag``; with `distances`, ``pair_correlation``; each with
        its ``_stderr``. Also ``uniform_slowdown``, ``slowdown_tail`` and ``final_density``; and
        with `save_every`, ``density``, ``mode_real`` and ``mode_imag``. Where the states are not
        just the lanes, ``final_state_density`` and ``state_density`` tell them apart. Without
        noise, only the velocities, shares and densities. After Ctrl-C it holds what was measured
        so far, and ``attrs["complete"]`` is 0.

    Raises
    ------
    UnstableError
        If any replica diverges, and the cutoff was given or cannot be lowered.

    Examples
    --------
    >>> run = fl.spde.simulate(fl.Model(), duration=200, seed=1, linear=True)
    >>> print(f"{run.slowdown:.3f}, of which {run.slowdown_tail:.3f} is theory's tail")
    0.070, of which 0.008 is theory's tail
    """
    equations = defaults.equations(model, modes, linear, background, noise)
    duration, burn_in, dt, save_every, initial = results.in_model_units(
        model, duration=duration, burn_in=burn_in, dt=dt, save_every=save_every, initial=initial
    )
    workers, progress = threads.resolve_workers(workers), checks.flag("progress", progress)
    is_random = equations.noise or (isinstance(initial, str) and initial == "random")
    options = Options(
        modes=None if modes is None else equations.modes,
        dt=dt,
        burn_in=burn_in,
        duration=duration,
        save_every=save_every,
        replicas=replicas,
        seed=seeds.resolve(0 if seed is None and not is_random else seed),
        initial=initial,
        settled_start=checks.flag("settled_start", settled_start),
        request=grids.resolve(model, lags, distances, duration=duration),
        control=checks.flag("control", control),
        check_step=checks.flag("check_step", check_step),
        check_cutoff=checks.flag("check_cutoff", check_cutoff),
        workers=workers,
        progress=progress,
    )
    with compiling.announced(progress):
        if not equations.noise:
            return _without_noise(equations, options)
        if modes is None and equations.noisy and not equations.linear:
            return _at_a_stable_cutoff(equations, options)
        return _with_noise(defaults.plan(equations, options), options, [])


def _without_noise(equations: Equations, options: Options) -> xr.Dataset:
    def plan_at(modes: int, dt: float | None) -> Plan:
        return defaults.plan(equations._replace(modes=modes), options._replace(dt=dt))

    run, complete, notes = mean_field.resolved(
        plan_at, lambda run: _solve([run], options), options.modes, options.dt
    )
    twins = _twins(run.plan, options)
    if complete and twins.runs():
        complete = _solve(twins.runs(), options)
    return _result(run, twins, options, notes, complete)


def _at_a_stable_cutoff(usual: Equations, options: Options) -> xr.Dataset:
    """The nonlinear equations at their default cutoff, or at a lower one if they diverge there."""
    earlier = defaults.earlier_cutoff(options.initial) or usual.modes
    plan = defaults.plan(usual._replace(modes=min(earlier, usual.modes)), options)
    while True:
        try:
            if plan.equations.modes == usual.modes:
                return _with_noise(plan, options, cutoff.default_notes(usual))
            note = Message(
                "The SDE diverged at its default cutoff of {usual} modes, so it was run with "
                "modes = {used}. The linear theory supplies the waves above that.",
                kind="cutoff_lowered",
                usual=usual.modes,
                used=plan.equations.modes,
            )
            return _with_noise(plan, options, [note]).assign_attrs(cutoff_lowered=1)
        except UnstableError:
            if plan.equations.modes == 1:
                raise
        if plan.start.settled and options.burn_in is None:  # it is a sample of other equations now
            options = options._replace(burn_in=timing.SMOOTH_BURN_IN * timing.memory(usual.model))
        options = options._replace(initial=plan.start)
        plan = defaults.plan(cutoff.lowered(plan.equations), options)


def _with_noise(plan: Plan, options: Options, notes: list[str]) -> xr.Dataset:
    plan = _fitted_to_its_error(plan, options)
    run, twins = Run(plan), _twins(plan, options)
    complete = _solve([run, *twins.runs()], options)
    return _result(run, twins, options, notes, complete)


def _fitted_to_its_error(plan: Plan, options: Options) -> Plan:
    """The plan again after a pilot, if its step or burn-in is ours to choose and may matter."""
    equations = plan.equations
    step_is_ours = options.dt is None and not equations.linear
    burn_in_is_ours = options.burn_in is None and not plan.start.settled
    is_open = step_is_ours or (burn_in_is_ours and defaults.has_long_waves(equations))
    if not (is_open and sizing.needs_pilot(plan.model, plan.schedule, plan.replicas)):
        return plan
    briefly = functools.partial(
        simulate,
        modes=equations.modes,
        linear=equations.linear,
        control=plan.control,
        workers=options.workers,
        progress=options.progress,
    )
    noise = sizing.pilot(briefly, plan.model, plan.schedule.dt, options.seed)
    return defaults.plan(equations, options._replace(initial=plan.start), noise)


def _twins(plan: Plan, options: Options) -> Twins:
    twins = Twins()
    if (options.check_step or options.check_cutoff) and plan.equations.noisy and not plan.normal:
        plan = plan._replace(normal=True)  # only these deviates make a Brownian path to share
        twins = twins._replace(reference=Run(plan, twin=True))
    if options.check_step:
        twins = twins._replace(half_step=Run(plan._replace(halvings=1), twin=True))
    if options.check_cutoff:
        lower = plan._replace(lower_cutoff=plan.equations.modes // 2)
        twins = twins._replace(half_cutoff=Run(lower, twin=True))
    return twins


def _solve(runs: list[Run], options: Options) -> bool:
    """Returns False if interrupted."""
    equations = runs[0].plan.equations
    label = "linear SDE" if equations.linear else "nonlinear SDE"
    if not equations.noise:
        label = "mean field"
    tasks = [task for run in runs for task in run.tasks(options.workers)]
    return threads.run(tasks, options.workers, options.progress, label)


def _result(
    run: Run, twins: Twins, options: Options, notes: list[str], complete: bool
) -> xr.Dataset:
    plan, equations = run.plan, run.plan.equations
    if not run.moments.sums.time.any():
        raise KeyboardInterrupt  # still burning in: there is nothing to keep
    found = summary.of(run, twins if complete else Twins())
    settling_time = plan.start.settling_time(plan.model, plan.schedule.dt, equations.linear)
    expectations = ending.Expectations(
        step_bias=defaults.step_bias(equations),
        settling_time=settling_time if equations.noise else math.inf,
        long_waves=defaults.has_long_waves(equations),
    )
    return ending.result(
        "spde.simulate",
        plan.model,
        plan.schedule,
        plan.start,
        _recorded(plan, options),
        found._replace(notes=[*notes, *found.notes]),
        expectations,
        complete,
    )


def _recorded(plan: Plan, options: Options) -> dict[str, Any]:
    """The options as they were resolved, which repeat the run."""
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
