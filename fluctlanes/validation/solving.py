"""Solves the model by each method, and keeps going when one fails."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import xarray as xr

from .. import linear, messages, moments, results, theory
from ..ensemble import progress, seeds
from ..errors import FluctlanesError, InputError
from ..model import Model
from . import forecast, head_start, precision
from .simulation import Simulation

METHODS = ("theory", "moments", "linear_sde", "nonlinear_sde", "particles", "correlated_moments")
# What the verdict needs comes early, so that Ctrl-C keeps it, and too large a job is soon refused.
_RUN_ORDER = ("theory", "moments", "particles", "correlated_moments", "linear_sde", "nonlinear_sde")
# Kinds of warning. `results.dataset` gives the first two itself. `precision` judges the length and
# the start of a simulation, which a single one of its runs cannot.
_NOT_PASSED_ON = ("backwards", "rounded_share", "too_short", "start_bias", "step_bias")


class Solved(NamedTuple):
    runs: dict[str, xr.Dataset]
    status: dict[str, str]
    notes: list[str]


def solve(
    model: Model,
    modes: int,
    options: dict[str, Any],
    running: dict[str, Any],
    on_particles: Callable[[dict[str, xr.Dataset]], None],
) -> Solved:
    """Long simulations wait until every first run is over, so that their length can be said first.

    `on_particles` is given the runs so far, as soon as the particles have finished.
    """
    order = [name for name in _RUN_ORDER if name in options["methods"]]
    runs: dict[str, xr.Dataset] = {}
    status = dict.fromkeys(order, "interrupted")
    notes: dict[str, list[str]] = {name: [] for name in order}
    waiting: dict[str, forecast.Waiting] = {}

    def keep(method: str, run: xr.Dataset, more: list[str]) -> None:
        runs[method] = run
        own = [
            note for note in results.notes_of(run) if messages.kind_of(note) not in _NOT_PASSED_ON
        ]
        notes[method] = own + more
        if not run.attrs["complete"]:
            raise KeyboardInterrupt
        status[method] = "ok"
        if method == "particles":
            on_particles(runs)

    @contextlib.contextmanager
    def guarded(method: str) -> Iterator[None]:
        try:
            with results.quietly():
                yield
        except FluctlanesError as error:
            if method == "particles" and isinstance(error, InputError):
                raise InputError(  # its own remedy names options that are not ours
                    messages.join(
                        "The particles cannot run this model, and a verdict needs them.",
                        error.problem,
                    ),
                    "Use fewer vehicles, modes or lags, a higher rate, or a larger precision.",
                ) from None
            status[method] = messages.join("failed:", error.message)
            notes[method] = [status[method]]

    side_by_side = running["workers"] > 1 and any(name.endswith("sde") for name in order)
    sde_options = _given(options, "modes", "control")
    with (
        contextlib.suppress(KeyboardInterrupt),
        head_start.for_sde(model, sde_options, side_by_side) as sde_is_compiled,
    ):
        for method in order:
            with guarded(method):
                if method == "theory" or method.endswith("moments"):
                    keep(method, _predict(method, model, modes, options), [])
                    continue
                if method.endswith("sde"):
                    sde_is_compiled()
                job, begun = _simulation(method, model, modes, options, running), time.monotonic()
                first = precision.first_run(job)
                took = time.monotonic() - begun
                seconds = forecast.seconds(job, first, took) if running["progress"] else 0.0
                if seconds < forecast.BRIEF:
                    keep(method, *precision.finish(job, first))
                else:
                    waiting[method] = forecast.Waiting(job, first, seconds)
        if sum(each.seconds for each in waiting.values()) > 2 * forecast.BRIEF:
            progress.note(forecast.message(waiting))
        for method, (job, first, _) in waiting.items():
            with guarded(method):
                keep(method, *precision.finish(job, first))
    runs = {name: _padded(runs[name], modes) for name in order if name in runs}
    return Solved(runs, status, _each_once(notes, status))


def _each_once(notes: dict[str, list[str]], status: dict[str, str]) -> list[str]:
    """Every warning, after the names of the methods that gave it."""
    given_by: dict[str, list[str]] = {}
    for method, own in notes.items():
        for note in own:
            given_by.setdefault(note, []).append(method)
    return [
        messages.join(", ".join(methods) + ("" if note in status.values() else ":"), note)
        for note, methods in given_by.items()
    ]


def _padded(run: xr.Dataset, modes: int) -> xr.Dataset:
    """On some roads the nonlinear SDE's default cutoff is lower, and it has NaN above that."""
    return run.reindex(k=range(modes + 1)) if run.sizes["k"] <= modes else run


def _given(options: dict[str, Any], *names: str) -> dict[str, Any]:
    return {name: options[name] for name in names if name in options}


def _predict(method: str, model: Model, modes: int, options: dict[str, Any]) -> xr.Dataset:
    if method == "theory":
        return theory.predict(model, modes=modes, **_given(options, "lags", "distances"))
    return moments.stationary(model, modes=modes, correlations=method != "moments")


def _simulation(
    method: str, model: Model, modes: int, options: dict[str, Any], running: dict[str, Any]
) -> Simulation:
    always = {"control": options["control"], **running}
    measures = _given(options, "check_step", "lags", "distances")
    if method == "particles":
        always["modes"] = modes
        measures |= _given(options, "speeds", "correlations")
    else:
        always |= {"modes": options["modes"], "linear": method == "linear_sde"}
    if method == "linear_sde":
        linear.require_stable(model)  # growing modes have no stationary average to report
    seed = seeds.derive(options["seed"], METHODS.index(method))
    return Simulation(method, model, seed, options["precision"], always, measures)
