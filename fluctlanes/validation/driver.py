"""The main job."""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence
from typing import Any

import xarray as xr

from .. import checks, moments, particles, results, spde, theory
from ..ensemble import seeds, threads
from ..errors import FluctlanesError, InputError
from ..linear import require_stable
from ..model import Model, check_model
from . import compare, words
from .sizing import run_to_precision

METHODS = ("theory", "moments", "linear_sde", "nonlinear_sde", "particles", "correlated_moments")
# What the verdict needs comes early, so that Ctrl-C keeps it, and too large a job is soon refused.
_RUN_ORDER = ("theory", "moments", "particles", "correlated_moments", "linear_sde", "nonlinear_sde")
_COMPARED_MODES = 256


def validate(
    model: Model,
    *,
    seed: int | None = None,
    tolerance: float = results.DEFAULT_TOLERANCE,
    precision: float = 0.005,
    modes: int | None = None,
    methods: Sequence[str] | None = None,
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
        The relative error of the slow-down, and of the spectrum, that counts as holding.
    precision : float
        The relative standard error of the slow-down that each simulation runs to.
        Below 0.005 the time steps shrink too.
    modes : int, optional
        The SDEs' cutoff and the highest k compared. By default the cutoff is n/2, and spectra
        are compared up to that or 256.
    methods : sequence of str, optional
        Which of ``moments``, ``linear_sde``, ``nonlinear_sde`` and ``correlated_moments`` to run
        beside ``theory`` and ``particles``, which always run. The default is all that apply.
    check_step : bool
        Repeat each simulation at half its step, and report ``step_error``.
    workers : int, optional
        Threads; the default is every core. The result does not depend on it.
    progress : bool
        Show a bar in a terminal or notebook, if the run is long.

    Returns
    -------
    xarray.Dataset
        Velocities, slow-downs and spectra along ``method``; ``lna_error`` (theory ÷ particles − 1)
        with its ``_stderr``; ``verdict``, which is "within", "outside" or "undecided" as the 95%
        interval lies to the tolerance; ``linearisation_error`` and ``discreteness_error``;
        ``spectrum_error`` and ``spectrum_within_k``. ``attrs["summary"]`` says it in words.

    Raises
    ------
    InputError
        If the job is too large for the particles.

    Notes
    -----
    Select a method with ``result.sel({"method": "particles"})`` or
    ``result.slowdown.loc["particles"]``. In ``sel(method=...)`` xarray reads ``method`` as its own
    keyword, and selects nothing.

    Examples
    --------
    >>> result = fl.validate(fl.Model(m=4), seed=1, precision=0.01)
    >>> result.verdict.item()
    'within'
    """
    check_model(model)
    tolerance = checks.positive("tolerance", tolerance, 10)
    precision = checks.number("precision", precision, 1e-5, 0.5)
    cutoff = None if modes is None else checks.count("modes", modes, 1, checks.MAX_MODES)
    compared = cutoff or min(results.default_modes(model), _COMPARED_MODES)
    chosen = _chosen(model, methods)
    options = {
        "seed": seeds.resolve(seed),
        "tolerance": tolerance,
        "precision": precision,
        "modes": cutoff,
        "methods": chosen,
        "check_step": checks.flag("check_step", check_step),
    }
    running = {
        "workers": threads.resolve_workers(workers),
        "progress": checks.flag("progress", progress),
    }

    runs: dict[str, xr.Dataset] = {}
    status = dict.fromkeys(chosen, "interrupted")
    notes: list[str] = []
    for method in (name for name in _RUN_ORDER if name in chosen):
        try:
            with results.quietly():
                runs[method], more = _solve(method, model, compared, options, running)
        except FluctlanesError as error:
            if method == "particles" and isinstance(error, InputError):
                size = str(error).partition(". ")[0]  # its remedy names options that are not ours
                raise InputError(
                    f"The particles cannot run this model, and a verdict needs them. {size}. "
                    "Use fewer vehicles or modes, a higher rate, or a larger precision."
                ) from None
            status[method] = f"failed: {error}"
            notes.append(f"{method} {status[method]}")
            continue
        except KeyboardInterrupt:
            break
        # `results.dataset` says once, for all methods, that traffic runs backwards.
        own = [note for note in results.notes_of(runs[method]) if "runs backwards" not in note]
        notes += [f"{method}: {note}" for note in own + more]
        if not runs[method].attrs["complete"]:
            break
        status[method] = "ok"
    unfinished = [method for method in chosen if status[method] == "interrupted"]
    if unfinished:
        notes.append(f"Interrupted: this result is incomplete for {', '.join(unfinished)}.")

    variables = compare.stack(model, chosen, runs, compared, check_step)
    variables |= compare.judge(variables, chosen, tolerance)
    variables["status"] = ("method", list(status.values()))
    result = results.dataset(
        "validate", model, options, variables, {"method": chosen}, notes, not unfinished
    )
    result.attrs["runs"] = json.dumps({name: results.options_of(run) for name, run in runs.items()})
    result.attrs["summary"] = words.summary(result, tolerance)
    return result


def _chosen(model: Model, methods: Iterable[str] | None) -> list[str]:
    if methods is None:
        applies = model.vehicles % model.lanes == 0
        return [name for name in METHODS if applies or name != "correlated_moments"]
    if not isinstance(methods, Iterable):
        raise InputError(f"methods is {checks.brief(methods)}, but must be a list of names.")
    names = [methods] if isinstance(methods, str) else methods
    wanted = {
        "theory",
        "particles",
        *(checks.choice("a name in methods", name, METHODS) for name in names),
    }
    return [name for name in METHODS if name in wanted]


def _solve(
    method: str, model: Model, modes: int, options: dict[str, Any], running: dict[str, Any]
) -> tuple[xr.Dataset, list[str]]:
    if method == "theory":
        return theory.predict(model, modes=modes), []
    if method.endswith("moments"):
        return moments.stationary(model, modes=modes, correlations=method != "moments"), []
    seed = seeds.derive(options["seed"], METHODS.index(method))
    sizing = (model, seed, options["precision"], options["check_step"], method == "particles")
    if method == "particles":
        return run_to_precision(particles.simulate, *sizing, modes=modes, replicas=8, **running)
    linear = method == "linear_sde"
    if linear:
        require_stable(model)  # growing modes have no stationary average to report
    return run_to_precision(
        spde.simulate, *sizing, modes=options["modes"], replicas=16, linear=linear, **running
    )
