"""The last thing that either simulator does: label its result, and say how far to trust it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .. import results
from ..messages import Message
from ..model import Model
from . import bias, sizing, timing
from .continuation import Start
from .timing import Schedule


class Summary(NamedTuple):
    """What a simulator makes of its observers' sums."""

    variables: results.Variables
    coords: Mapping[str, Any]
    notes: Iterable[str]
    measured: np.ndarray  # (replica,): the time that each measured, after its burn-in
    noise: sizing.Noise | None  # of the slow-down; None if the equations have no noise
    controlled: bool  # whether the slow-down used the control variate


class Expectations(NamedTuple):
    """What the simulator knew beforehand of how the run could go wrong."""

    step_bias: bias.StepBias
    settling_time: float  # after which its state is a sample of the stationary one
    long_waves: bool  # whether its equations excite the total density's long waves


def result(
    solver: str,
    model: Model,
    schedule: Schedule,
    start: Start,
    options: Mapping[str, Any],
    summary: Summary,
    expectations: Expectations,
    complete: bool,
) -> xr.Dataset:
    measured, noise = summary.measured, summary.noise
    notes: list[str] = [] if complete else [_interrupted(schedule, measured)]
    notes += start.notes
    if noise:
        notes += timing.length_notes(model, schedule.dt, measured)
        if not options["check_step"]:
            notes += sizing.step_notes(schedule.dt, expectations.step_bias, noise)
        if not start.settled:
            run = schedule._replace(duration=float(measured.mean()))
            notes += sizing.start_notes(model, run, noise, start, expectations.long_waves)
    notes += summary.notes
    dataset = results.dataset(
        solver, model, options, summary.variables, summary.coords, notes, complete
    )

    dataset.attrs["controlled"] = int(summary.controlled)
    if noise and summary.controlled:
        dataset.attrs["control_gain"] = float(f"{noise.gain:.3g}")
    # A later run that continues this one reads the rest.
    shortest = float(measured.min())  # after an interrupt, some may still have been burning in
    age = schedule.burn_in + shortest if shortest else 0.0
    dataset.attrs["settled"] = int(age >= expectations.settling_time * (1 - timing.ROUNDING))
    if "time" in dataset.dims:
        dataset.attrs["frames"] = dataset.sizes["time"]
    return dataset


def _interrupted(schedule: Schedule, measured: np.ndarray) -> Message:
    return Message(
        "Interrupted: this result is incomplete, with {share:.2%} of the duration measured.",
        kind="interrupted",
        share=measured.mean() / schedule.duration,
    )
