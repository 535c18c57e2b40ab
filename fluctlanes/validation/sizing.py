"""Runs a simulator for as long as a precision needs."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from .. import results
from ..ensemble import seeds, timing
from ..errors import UnstableError
from ..model import Model
from ..particles.steps import cost as step_cost

Simulator = Callable[..., xr.Dataset]

NEGLIGIBLE = 1e-12  # a slow-down or spectrum below this is rounding error
_ROUNDS = 4
_PILOT = 320  # mixing times, over all replicas
_DEFAULT_STEP_SUITS = 0.005  # the precision beside which the default steps' bias is small
_CHEAP = 1e9  # nanoseconds that may go on sharpening the spectrum alone


def run_to_precision(
    simulate: Simulator,
    model: Model,
    seed: int,
    precision: float,
    check_step: bool,
    spectrum_too: bool,
    **options: Any,
) -> tuple[xr.Dataset, list[str]]:
    """A pilot run gives the noise level; the main run continues from where it ended."""
    mixing = timing.mixing_time(model)
    if not mixing:
        return simulate(model, seed=seed, check_step=check_step, **options), []
    replicas = options["replicas"]
    duration = timing.round_up(_PILOT * mixing / replicas)
    run = _attempt(simulate, model, seed=seeds.derive(seed, 0), duration=duration, **options)
    dt = results.options_of(run)["dt"]
    # Both schemes are of second order, so this keeps their bias in proportion to the precision.
    finer = math.sqrt(min(1.0, precision / _DEFAULT_STEP_SUITS))
    shortest = 1.05 * timing.SUFFICIENT * max(mixing, dt) / replicas
    # A lone mode needs about 2 mixing times / precision²; far more means a slow-down near zero.
    longest = max(shortest, 20 * max(mixing, dt) / precision**2 / replicas)

    for attempt in range(1, _ROUNDS + 1):
        excess = _relative_error(run) / precision
        if not run.attrs["complete"] or (attempt > 1 and (excess <= 1 or duration >= longest)):
            break
        wanted = duration * (excess / 0.8) ** 2
        if spectrum_too:
            noise = np.median(run.spectrum_stderr / np.maximum(run.spectrum, NEGLIGIBLE))
            cheap = _CHEAP * dt / (model.vehicles * replicas * step_cost(model, "split"))
            wanted = max(wanted, min(duration * (noise / (2.5 * precision)) ** 2, cheap))
        duration = timing.round_up(min(max(wanted, shortest), longest))
        try:
            longer = _attempt(
                simulate,
                model,
                seed=seeds.derive(seed, attempt),
                duration=duration,
                dt=dt * finer,
                initial=run,
                check_step=check_step,
                **options,
            )
        except KeyboardInterrupt:
            longer = None
        if longer is None or not (
            longer.attrs["complete"] or _relative_error(longer) < _relative_error(run)
        ):
            return run.assign_attrs(complete=0), ["Interrupted: only a shorter run had finished."]
        run = longer
    if run.attrs["complete"] and _relative_error(run) > precision:
        return run, [
            f"The slow-down reached a precision of {_relative_error(run):.2g}, not {precision:g}; "
            "it may be too near zero to have a relative error."
        ]
    return run, []


def _attempt(simulate: Simulator, model: Model, **options: Any) -> xr.Dataset:
    """One run. A rare deep dip in an SDE's density may need half the step, so that is tried."""
    try:
        return simulate(model, **options)
    except UnstableError:
        if "dt" not in options:
            raise
        return simulate(model, **{**options, "dt": options["dt"] / 2})


def _relative_error(run: xr.Dataset) -> float:
    error = float(run.slowdown_stderr)
    return error / max(abs(float(run.slowdown)), NEGLIGIBLE) if error > NEGLIGIBLE else 0.0
