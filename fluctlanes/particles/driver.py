"""The public particle simulator: resolves the options, runs the replicas, labels the result."""

from __future__ import annotations

import functools
from typing import Any

import xarray as xr

from .. import checks, results
from ..ensemble import compiling, continuation, ending, seeds, sizing, threads
from ..model import Model, check_model
from ..results import grids
from . import defaults, start, step_size, summary
from .plan import Plan
from .run import Replica, Run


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
    correlations: bool = False,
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
        The step. The default keeps its bias below the run's own error bar, which a short pilot run
        foretells. For ``euler`` it is at most 0.001.
    burn_in : float, optional
        The time run before measuring. The default follows the slowest relaxation that matters
        for the start, until the error bar covers what is left of it. It is 0 when continuing a
        stationary run of the same model.
    save_every : float, optional
        Record positions and lanes at this interval, from the end of the burn-in.
    initial : {"equispaced", "random"}, (positions, lanes) or Dataset
        Arrays have shape (vehicles,) or (replicas, vehicles); labelled ones are read by their
        labels. Where the road has other states than its lanes, the second holds their indices.
        An earlier result continues from the latest state that it holds, so
        ``run.sel(time=2)`` starts from that frame. The noise is new, even under the same seed.
    settled_start : bool
        The arrays in `initial` are samples of the stationary state, and need no burn-in.
        A result knows this of itself.
    control : bool
        Sharpen the averages with a control variate, which adds no bias. It is left out where the
        run or the theory is not stationary; ``attrs["controlled"]`` says whether it was used.
    lags : "auto" or array_like, optional
        Rising times, up to half the duration, at which to correlate each mode with itself.
    distances : "auto" or array_like, optional
        Rising edges, from 0 to 2π, of the bins of the pair correlation and the headways.
    speeds : "auto" or array_like, optional
        Rising edges of the bins of the vehicles' speeds.
    correlations : bool
        Measure the correlations between different modes too, in the frame of each lane's own comb
        of vehicles, and ``comb_order``. It needs the paper's road, and lanes that divide N.
    check_step : bool
        Repeat the run at dt/2 with the same lane changes, and report ``step_error``.
    workers : int, optional
        Threads; the default is every core.
    progress : bool
        Show a bar in a terminal or notebook, if the run is long.

    Returns
    -------
    xarray.Dataset
        ``velocity``, ``slowdown``, ``fluctuation_slowdown``, ``lane_velocity``, ``lane_slowdown``,
        ``lane_share``, ``spectrum``, ``lane_covariance`` and ``lane_covariance_imag``; as asked,
        ``time_correlation_real`` and ``_imag``, ``pair_correlation``, ``headway_density``,
        ``speed_density``, ``mode_covariance_real`` and ``_imag``, ``mode_correlation`` and
        ``comb_order``; on a declared road, ``state_share`` and ``state_velocity``; each with its
        ``_stderr``. Also ``uniform_slowdown``, ``final_position`` and ``final_lane``; with
        `save_every`, ``position`` and ``vehicle_lane``; and where the states are not just the
        lanes, ``final_state`` and ``vehicle_state``. After Ctrl-C it holds what was measured so
        far, and ``attrs["complete"]`` is 0.

    Examples
    --------
    >>> run = fl.particles.simulate(fl.Model(), duration=2000, seed=1)
    >>> print(f"{run.slowdown:.3f} +/- {run.slowdown_stderr:.5f}")
    0.065 +/- 0.00003
    """
    check_model(model)
    duration, burn_in, dt, save_every, initial = results.in_model_units(
        model, duration=duration, burn_in=burn_in, dt=dt, save_every=save_every, initial=initial
    )
    check_step = checks.flag("check_step", check_step)
    method = defaults.checked_method(model, method, check_step)
    workers, progress = threads.resolve_workers(workers), checks.flag("progress", progress)
    request = grids.resolve(model, lags, distances, speeds, duration)
    begin = start.resolve(model, initial, checks.flag("settled_start", settled_start))
    replicas, begin = continuation.with_replicas(begin, replicas, defaults.REPLICAS)
    options = defaults.Options(
        method=method,
        dt=dt,
        burn_in=burn_in,
        duration=duration,
        save_every=save_every,
        modes=modes,
        replicas=replicas,
        seed=seeds.resolve(seed),
        start=begin,
        request=request,
        correlations=checks.flag("correlations", correlations),
        control=checks.flag("control", control),
        check_step=check_step,
    )

    plan = defaults.plan(model, options)
    step_is_ours = dt is None and method != "exact"
    burn_in_is_ours = burn_in is None and not begin.settled
    if (step_is_ours or burn_in_is_ours) and sizing.needs_pilot(model, plan.schedule, replicas):
        briefly = functools.partial(
            simulate,
            method=method,
            modes=0,
            control=plan.control,
            workers=workers,
            progress=progress,
        )
        pilot_step = None if method == "exact" else plan.schedule.dt
        plan = defaults.plan(model, options, sizing.pilot(briefly, model, pilot_step, options.seed))
    with compiling.announced(progress):
        return _solve(plan, options, workers, progress)


def _solve(plan: Plan, options: defaults.Options, workers: int, progress: bool) -> xr.Dataset:
    model, schedule = plan.model, plan.schedule
    run = Run(plan)
    replicas = [Replica(run, index) for index in range(plan.replicas)]
    twin = Run(plan, twin=True) if options.check_step else None
    twins = [Replica(twin, index) for index in range(plan.replicas)] if twin else []
    replicas[0].compile()
    tasks = [replica.task() for replica in replicas + twins]
    complete = threads.run(tasks, workers, progress, "particles")
    if not run.time.any():
        raise KeyboardInterrupt  # still burning in: there is nothing to keep

    found = summary.of(run, twin if complete else None, replicas)
    for_lags = plan.request.longest_lag() > 0
    step_notes = step_size.notes(model, plan.method, schedule.dt, for_lags, options.check_step)
    expectations = ending.Expectations(
        step_bias=defaults.step_bias(model, options),
        settling_time=plan.start.settling_time(model, schedule.dt),
        long_waves=True,
    )
    return ending.result(
        "particles.simulate",
        model,
        schedule,
        plan.start,
        _recorded(plan, options),
        found._replace(notes=[*step_notes, *found.notes]),
        expectations,
        complete,
    )


def _recorded(plan: Plan, options: defaults.Options) -> dict[str, Any]:
    """The options as they were resolved, which repeat the run."""
    return {
        **plan.schedule._asdict(),
        "dt": None if plan.method == "exact" else plan.schedule.dt,
        "modes": plan.modes,
        "replicas": plan.replicas,
        "seed": options.seed,
        "method": plan.method,
        **plan.start.options(),
        "control": options.control,
        **plan.request.options(),
        **({"correlations": True} if plan.correlations else {}),
        "check_step": options.check_step,
    }
