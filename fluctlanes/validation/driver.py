"""`validate`: checks its options, has each method solve the model, and compares the answers."""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from .. import checks, linear, messages, results, theory
from ..ensemble import seeds, threads
from ..ensemble.progress import say
from ..errors import InputError
from ..model import Model, check_model
from ..results import grids
from . import compare, solving, stacking, waves, words
from .solving import METHODS

_COMPARED_MODES = 256


def validate(
    model: Model,
    *,
    seed: int | None = None,
    tolerance: float = results.DEFAULT_TOLERANCE,
    precision: float = 0.005,
    modes: int | None = None,
    methods: Sequence[str] | None = None,
    lags: Any = None,
    distances: Any = None,
    speeds: Any = None,
    correlations: bool = False,
    control: bool = True,
    check_step: bool = False,
    workers: int | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Does the linear-noise approximation hold for this model, and by how much is it off?

    Solves the model at every level, and compares each with the particles. A method that fails
    is recorded in ``status``, with NaN for its numbers and a warning, and the rest go on.

    Parameters
    ----------
    model : Model
    seed : int, optional
        One is drawn and recorded if left out.
    tolerance : float
        The relative error of the slow-down, and of the spectrum, that counts as holding: 0.05
        is 5%. Here and in `precision`, ``uniform_slowdown`` is first taken off the slow-down.
    precision : float
        The relative standard error of the slow-down that each simulation runs to.
        The time steps shrink as far as it needs.
    modes : int, optional
        The SDEs' cutoff and the highest k compared. By default the cutoff is n/2, and spectra
        are compared up to that or 256.
    methods : sequence of str, optional
        Which of ``moments``, ``linear_sde``, ``nonlinear_sde`` and ``correlated_moments`` to run
        beside ``theory`` and ``particles``, which always run. The default is all that apply.
    lags, distances, speeds : "auto" or array_like, optional
        Measure correlations in time, in space, and the distribution of speeds too, as
        :func:`fluctlanes.particles.simulate` does. The first two are compared with the theory.
    correlations : bool
        Measure the particles' correlations between different modes too, and give them beside those
        of ``correlated_moments``. It needs the paper's road, and lanes that divide N.
    control : bool
        Use the control variate, which reaches the precision far sooner and has no bias.
    check_step : bool
        Repeat each simulation at half its step, and report ``step_error``.
    workers : int, optional
        Threads; the default is every core. The result does not depend on it.
    progress : bool
        If the run is long, say how long on standard error, and in a terminal or notebook
        show a bar, and the verdict as soon as the particles have finished.

    Returns
    -------
    xarray.Dataset
        Velocities, slow-downs, shares, spectra and correlations along ``method``, from which
        ``sel(level="particles")`` selects; ``lna_error`` (theory ÷ particles − 1) with its
        ``_stderr``; ``verdict``, which is "within", "outside" or "undecided" as the 95% interval
        lies to the tolerance; ``linearisation_error`` and ``discreteness_error``;
        ``refined_error``, which is the same for ``refined_slowdown``, where that applies;
        ``spectrum_error`` and ``spectrum_within_k``; with `lags`, ``decay_rate_error`` and
        ``wave_speed_error``; with `distances`, ``pair_correlation_error``. ``attrs["summary"]``
        says it in words, and ``attrs["left_out"]`` what has no meaning for this model.

    Raises
    ------
    InputError
        If the job is too large for the particles.

    Examples
    --------
    >>> result = fl.validate(fl.Model(m=4), seed=1, precision=0.01)
    >>> result.verdict.item()
    'within'
    """
    check_model(model)
    tolerance = checks.positive("tolerance", _share("tolerance", tolerance))
    precision = checks.number("precision", _share("precision", precision), 1e-5, 0.5)
    cutoff = None if modes is None else checks.count("modes", modes, 1, checks.MAX_MODES)
    compared = cutoff or min(results.default_modes(model), _COMPARED_MODES)
    request = grids.resolve(model, lags, distances, speeds)
    correlations = checks.flag("correlations", correlations)
    if correlations:
        linear.comb.teeth(model)  # refuses a road that has no comb
    chosen, left_out = _chosen(model, methods)
    checks.memory(
        "The correlations",
        2 * len(chosen) * request.floats(model, compared),
        "Ask for fewer lags or modes.",
    )
    options = {
        "seed": seeds.resolve(seed),
        "tolerance": tolerance,
        "precision": precision,
        "modes": cutoff,
        "methods": chosen,
        **request.options(),
        **({"correlations": True} if correlations else {}),
        "control": checks.flag("control", control),
        "check_step": checks.flag("check_step", check_step),
    }
    running = {
        "workers": threads.resolve_workers(workers),
        "progress": checks.flag("progress", progress),
    }

    # A decay is measured from lag 0, whether or not that was asked for.
    measured = (
        request if request.lags is None else request._replace(lags=np.union1d(0, request.lags))
    )

    def say_verdict(runs: dict[str, xr.Dataset]) -> None:
        if running["progress"] and "theory" in runs and {"linear_sde", "nonlinear_sde"} & {*chosen}:
            error, stderr = compare.slowdown_error(runs["theory"], runs["particles"])
            split = words.has_uniform_part(runs["theory"])
            verdict = words.verdict_sentence(error, stderr, tolerance, of_fluctuations=split)
            say(f"{verdict} The SDEs go on, to find the causes.")

    runs, status, notes = solving.solve(
        model, compared, options | measured.options(), running, say_verdict
    )
    unfinished = [method for method in chosen if status[method] == "interrupted"]
    if unfinished:
        notes.append(f"Interrupted: this result is incomplete for {', '.join(unfinished)}.")

    asked = {name: _at_lags(run, request) for name, run in runs.items()}
    variables = stacking.stack(model, chosen, asked, compared, check_step, correlations)
    variables |= compare.judge(variables, chosen, tolerance)
    if request.lags is not None and "theory" in runs:
        variables |= waves.measure(model, chosen, runs, compared)
    variables["status"] = ("method", [status[method] for method in chosen])
    coords = {"method": chosen, "level": ("method", chosen), **request.coordinates()}
    if "mode_correlation" in variables:
        coords |= linear.comb.coordinates(linear.comb.teeth(model), compared)
    if "theory" in runs:
        left_out += theory.driver.left_out(model)
    result = results.dataset(
        "validate", model, options, variables, coords, notes, not unfinished, left_out
    )
    result.attrs["runs"] = json.dumps({name: results.options_of(run) for name, run in runs.items()})
    words.summary(result, tolerance)
    return result


def _share(name: str, value: float) -> float:
    """Whoever writes 5 means 5%, not 500%."""
    if checks.number(name, value) >= 1:
        raise InputError(
            f"{name} is {checks.brief(value)}, which is {float(value):.0%}, but must be a share "
            f"below 1. For {float(value):g}%, give {float(value) / 100:g}."
        )
    return value


def _at_lags(run: xr.Dataset, request: grids.Request) -> xr.Dataset:
    if request.lags is None or "lag" not in run.dims:
        return run
    return run.isel(lag=slice(-request.lags.size, None))


def _chosen(model: Model, methods: Iterable[str] | None) -> tuple[list[str], list[str]]:
    """The methods to run, and why any that runs by default is left out."""
    if methods is None:
        try:
            linear.comb.teeth(model)
        except InputError as error:
            return list(METHODS[:-1]), [messages.join(f"{METHODS[-1]} is left out.", error.problem)]
        return list(METHODS), []
    if not isinstance(methods, Iterable):
        raise InputError(f"methods is {checks.brief(methods)}, but must be a list of names.")
    names = [methods] if isinstance(methods, str) else methods
    wanted = {
        "theory",
        "particles",
        *(checks.choice("a name in methods", name, METHODS) for name in names),
    }
    return [name for name in METHODS if name in wanted], []
