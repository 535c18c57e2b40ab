"""Says how long a validation will take, and what would shorten it."""

from __future__ import annotations

import time
from collections.abc import Mapping
from typing import NamedTuple

from ..ensemble import cost
from . import precision
from .precision import Progress
from .simulation import Simulation

BRIEF = 2.0  # seconds; a simulation that needs less is simply finished
_MEASURABLE = 0.25  # seconds, beside the jitter of a busy machine
_FEWEST_STEPS = 4  # of a timed run; it then shows only what setting up costs
_GROWTH = 4  # of one timed run over the last
# A timed run is this many times shorter than the first run, and than what is left.
_SPARED = 8
_WORTH_SAYING = 0.7  # a way to shorten the wait must leave at most this share of it
_LOOSER = 3  # the factor on the precision that is suggested


class Waiting(NamedTuple):
    job: Simulation
    first: Progress
    seconds: float


def seconds(job: Simulation, first: Progress, took: float) -> float:
    """How long the rest will take, or only roughly if it is brief. The first run `took` so long."""
    left = precision.steps_left(job, first)
    guess = left * job.replicas * job.step_cost() / cost.SECOND
    if guess < BRIEF / 2:
        return guess
    steps = first.age / first.schedule.dt
    if took * left / steps < BRIEF:
        return took * left / steps

    # Its time may be mostly compiling, so runs are timed for the purpose, and thrown away.
    overhead = min(_timed(job, first, _FEWEST_STEPS) for _ in range(2))
    steps = max(steps / _SPARED, 2 * _FEWEST_STEPS)
    while True:
        took = _timed(job, first, steps)
        if took * left / steps < BRIEF or _SPARED * steps > left:
            return took * left / steps
        if took > max(_MEASURABLE, _GROWTH * overhead):
            return (took - overhead) * left / steps
        steps *= _GROWTH


def _timed(job: Simulation, first: Progress, steps: float) -> float:
    dt = (precision.goal(job, first) or first.schedule).dt
    quiet = job._replace(options={**job.options, "progress": False})
    begun = time.perf_counter()
    run = quiet.run(0, dt=dt, initial=first.to_continue(), **job.for_duration(steps * dt))
    if not run.attrs["complete"]:
        raise KeyboardInterrupt
    return time.perf_counter() - begun


def message(waiting: Mapping[str, Waiting]) -> str:
    total = sum(each.seconds for each in waiting.values())
    parts = ", ".join(f"{name} {_rounded(each.seconds)}" for name, each in waiting.items())
    ways = []

    looser = min(_LOOSER * next(iter(waiting.values())).job.precision, 0.5)
    quicker = 0.0
    for job, first, time_left in waiting.values():
        steps = precision.steps_left(job._replace(precision=looser), first)
        quicker += time_left * steps / precision.steps_left(job, first)
    if quicker < _WORTH_SAYING * total:
        ways.append(f"precision = {looser:.3g} would take about {_rounded(quicker)}")

    alone = waiting["particles"].seconds if "particles" in waiting else 0.0
    if alone < _WORTH_SAYING * total:
        wait = f"about {_rounded(alone)}" if alone else "a few seconds"
        ways.append(f"the verdict needs only methods = particles, which would take {wait}")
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
