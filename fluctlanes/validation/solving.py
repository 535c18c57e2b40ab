"""Solves the model by each method, and keeps going when one fails."""

from __future__ import annotations

import contextlib
import sys
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import xarray as xr

from .. import linear, messages, moments, particles, results, spde, theory
from ..ensemble import seeds
from ..errors import FluctlanesError, InputError
from ..model import Model
from . import forecast, sizing

METHODS = ("theory", "moments", "linear_sde", "nonlinear_sde", "particles", "correlated_moments")
# What the verdict needs comes early, so that Ctrl-C keeps it, and too large a job is soon refused.
_RUN_ORDER = ("theory", "moments", "particles", "correlated_moments", "linear_sde", "nonlinear_sde")
# Kinds of warning that `results.dataset` gives once, for all methods
_OF_THE_MODEL = ("backwards", "rounded_share")


class Solved(NamedTuple):
    runs: dict[str, xr.Dataset]
    status: dict[str, str]
    notes: list[str]


def solve(model: Model, modes: int, options: dict[str, Any], running: dict[str, Any]) -> Solved:
    """Long simulations wait until every pilot has run, so that their length can be said first."""
    order = [name for name in _RUN_ORDER if name in options["methods"]]
    runs: dict[str, xr.Dataset] = {}
    status = dict.fromkeys(order, "interrupted")
    notes: dict[str, list[str]] = {name: [] for name in order}
    waiting: dict[str, forecast.Waiting] = {}

    def keep(method: str, run: xr.Dataset, more: list[str]) -> None:
        own = [
            note for note in results.notes_of(run) if messages.kind_of(note) not in _OF_THE_MODEL
        ]
        runs[method], notes[method] = (
            run,
            [messages.join(f"{method}:", note) for note in own + more],
        )
        if not run.attrs["complete"]:
            raise KeyboardInterrupt
        status[method] = "ok"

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
            notes[method] = [messages.join(method, status[method])]

    with contextlib.suppress(KeyboardInterrupt):
        for method in order:
            with guarded(method):
                if method == "theory" or method.endswith("moments"):
                    keep(method, _predict(method, model, modes, options), [])
                    continue
                job, begun = _simulation(method, model, modes, options, running), time.monotonic()
                pilot = sizing.pilot(job)
                took = time.monotonic() - begun
                seconds = forecast.seconds(job, pilot, took) if running["progress"] else 0.0
                if seconds < forecast.BRIEF:
                    keep(method, *sizing.finish(job, pilot))
                else:
                    waiting[method] = forecast.Waiting(job, pilot, seconds)
        if sum(each.seconds for each in waiting.values()) > 2 * forecast.BRIEF:
            print(forecast.message(waiting), file=sys.stderr, flush=True)
        for method, (job, pilot, _) in waiting.items():
            with guarded(method):
                keep(method, *sizing.finish(job, pilot))
    runs = {name: _padded(runs[name], modes) for name in order if name in runs}
    return Solved(runs, status, [note for own in notes.values() for note in own])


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
) -> sizing.Simulation:
    common = model, seeds.derive(options["seed"], METHODS.index(method)), options["precision"]
    always = {"control": options["control"], **running}
    measures = _given(options, "check_step", "lags", "distances")
    if method == "particles":
        always |= {"modes": modes, "replicas": 8}
        measures |= _given(options, "speeds", "correlations")
        return sizing.Simulation(particles.simulate, *common, always, measures, reference=True)
    if method == "linear_sde":
        linear.require_stable(model)  # growing modes have no stationary average to report
    always |= {"modes": options["modes"], "replicas": 16, "linear": method == "linear_sde"}
    return sizing.Simulation(spde.simulate, *common, always, measures)
