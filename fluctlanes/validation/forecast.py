"""Says how long a validation will take, and what would shorten it."""

from __future__ import annotations

import time
from collections.abc import Mapping
from typing import NamedTuple

import xarray as xr

from .. import results
from ..ensemble import cost
from . import sizing

BRIEF = 2.0  # seconds; a simulation that needs less is simply finished
_MEASURABLE = 0.25  # seconds


class Waiting(NamedTuple):
    job: sizing.Simulation
    pilot: xr.Dataset
    seconds: float


def seconds(job: sizing.Simulation, pilot: xr.Dataset, took: float) -> float:
    """How long the rest will take, or only roughly if it is brief. The pilot `took` so long."""
    left, options = sizing.steps(job, pilot), results.options_of(pilot)
    if (guess := left * job.step_cost() / cost.SECOND) < BRIEF / 2:
        return guess
    count = (options["burn_in"] + options["duration"]) / options["dt"]
    if took * left / count < BRIEF:
        return took * left / count
    # The pilot's time may be mostly compiling, so runs are timed for the purpose, and thrown away.
    overhead = min(_probe(job, pilot, 4) for _ in range(2))
    count = max(count / 8, 8)
    while True:
        took = _probe(job, pilot, count)
        if took * left / count < BRIEF or 8 * count > left:
            return took * left / count
        if took > max(_MEASURABLE, 4 * overhead):
            return (took - overhead) * left / count
        count *= 4


def _probe(job: sizing.Simulation, pilot: xr.Dataset, count: float) -> float:
    dt = sizing.plan(job, pilot, pilot).dt
    quiet = job._replace(options={**job.options, "progress": False})
    begun = time.perf_counter()
    if not quiet.run(0, dt=dt, initial=pilot, **job.briefly(count * dt)).attrs["complete"]:
        raise KeyboardInterrupt
    return time.perf_counter() - begun


def message(waiting: Mapping[str, Waiting]) -> str:
    total = sum(each.seconds for each in waiting.values())
    parts = ", ".join(f"{name} {_rounded(each.seconds)}" for name, each in waiting.items())
    precision = next(iter(waiting.values())).job.precision

    ways = []
    looser = min(3 * precision, 0.5)
    quicker = sum(
        each.seconds
        * sizing.steps(each.job._replace(precision=looser), each.pilot)
        / sizing.steps(each.job, each.pilot)
        for each in waiting.values()
    )
    if quicker < 0.7 * total:
        ways.append(f"precision = {looser:.3g} would take about {_rounded(quicker)}")
    alone = waiting["particles"].seconds if "particles" in waiting else 0.0
    if alone < 0.7 * total:
        ways.append(
            "the verdict needs only methods = particles, which would take "
            + (f"about {_rounded(alone)}" if alone else "a few seconds")
        )
    if any(each.job.measures["check_step"] for each in waiting.values()):
        ways.append("without check_step it would take a third as long, or less")
    if not ways:
        ways.append("use fewer vehicles or a higher rate, since the run must outlast lanes' mixing")
    return (
        f"This will take about {_rounded(total)} more ({parts}). To shorten it: {'; '.join(ways)}. "
        "Ctrl-C keeps what has been measured."
    )


def _rounded(time: float) -> str:
    for unit, size in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if time >= 2 * size:
            return f"{time / size:,.0f} {unit}"
    return f"{max(time, 2):.0f} seconds"
