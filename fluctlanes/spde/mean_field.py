"""Solves the equations without noise, at a cutoff and a step that resolve the flow.

No scale of the model says how steep a given start will become. So the run is repeated with more
modes, or a shorter step, until its own waves show that the density is right to 1% of its range.
`test_spde_resolution.py` compares that with far finer runs.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..ensemble import cost
from ..errors import InputError, UnstableError
from ..messages import Message
from . import start, step_size
from .observers import extremes
from .observers.extremes import ACCURACY
from .plan import Plan
from .run import Run
from .summary import RICHARDSON

#: Where the default cutoff starts.
FIRST_CUTOFF = 128
# It is not raised beyond this, nor for a run that would take longer. The user is warned instead.
_HIGHEST_CUTOFF = 4096
_AFFORDABLE = 7 * cost.SECOND
# A doubling of the cutoff takes about this share of the range off a front's ripple. It is only a
# guess at how many doublings to make at once.
_GAIN_OF_A_DOUBLING = 0.035
_STEP_TOLERATED = 1.5  # times the default for the largest waves met; a repeat would gain little
_SHORTER_AFTER_DIVERGING = 4

Planner = Callable[[int, float | None], Plan]  # from modes and dt
Solver = Callable[[Run], bool]  # returns whether it is complete


class Solution(NamedTuple):
    run: Run
    complete: bool
    notes: list[str]


def resolved(planner: Planner, solve: Solver, modes: int | None, dt: float | None) -> Solution:
    """Solve, and again with more modes or a shorter step if those are ours to choose."""
    plan = planner(modes or FIRST_CUTOFF, dt)
    may_refine = modes is None and dt is None and plan.start.kind != "random"
    if may_refine:
        plan = _as_fine_as_before(planner, plan)
        for_start = _resolving_the_start(planner, plan)
        plan, may_refine = for_start or plan, for_start is not None

    while True:
        run = Run(plan)
        try:
            if not solve(run):
                return Solution(run, False, [])
        except UnstableError:  # as when small waves grow far beyond those that set the step
            step = plan.schedule.dt / _SHORTER_AFTER_DIVERGING
            shorter = _if_affordable(planner, plan.equations.modes, step)
            if dt is not None or plan.equations.linear or shorter is None:
                raise
            plan = shorter
            continue

        suitable = _suitable_step(run)
        error = run.extremes.cutoff_error() if run.extremes else 0.0
        doublings = max(1, round(min(error, 1) / _GAIN_OF_A_DOUBLING))
        if may_refine and error > ACCURACY and (finer := _finer(planner, plan, doublings)):
            plan = planner(finer.equations.modes, min(finer.schedule.dt, suitable / 2**doublings))
        elif plan.schedule.dt <= _STEP_TOLERATED * suitable:
            return Solution(run, True, [])
        elif dt is None:
            plan = planner(plan.equations.modes, suitable)
        else:
            return Solution(run, True, _step_notes(run, solve, suitable))


def _if_affordable(planner: Planner, modes: int, dt: float | None) -> Plan | None:
    try:
        plan = planner(modes, dt)
    except InputError:  # it is too large
        return None
    steps = (plan.schedule.burn_in + plan.schedule.duration) / plan.schedule.dt
    in_whole_pairs = 2 * math.ceil(plan.replicas / 2)
    return (
        plan if steps * in_whole_pairs * cost.sde_step(plan.model, modes) <= _AFFORDABLE else None
    )


def _finer(planner: Planner, plan: Plan, doublings: int) -> Plan | None:
    modes = plan.equations.modes * 2**doublings
    return _if_affordable(planner, modes, None) if modes <= _HIGHEST_CUTOFF else None


def _as_fine_as_before(planner: Planner, plan: Plan) -> Plan:
    """A continued run goes on at the cutoff that it had, which its 3M + 1 or more points show."""
    if plan.start.kind != "result" or plan.start.density is None:
        return plan
    earlier = (plan.start.density.shape[-1] - 1) // 3
    doublings = math.floor(math.log2(max(earlier / FIRST_CUTOFF, 1)))
    return _finer(planner, plan, doublings) or plan


def _resolving_the_start(planner: Planner, plan: Plan) -> Plan | None:
    """The first cutoff that resolves the start. There may be none, as for a jump."""
    candidate: Plan | None = plan
    while candidate and candidate.start.density is not None:
        sizes = np.abs(2 * np.pi * start.coefficients(candidate.start.density))
        ripple = extremes.ripple(sizes, candidate.equations.modes)
        error = extremes.cutoff_error(candidate.equations, ripple, extremes.least_range(sizes))
        if error <= ACCURACY:
            break
        candidate = _finer(planner, candidate, 1)
    return candidate


def _suitable_step(run: Run) -> float:
    """The default step, had the run started from the largest waves that it met."""
    if run.extremes is None:
        return math.inf
    equations = run.plan.equations
    rate = step_size.explicit_rate(equations, step_size.largest(run.extremes.largest))
    return step_size.stable(equations, rate) if rate else math.inf


def _step_notes(run: Run, solve: Solver, suitable: float) -> list[str]:
    """A given step above the default may be good enough, which halving it shows."""
    dt, halved = run.plan.schedule.dt, Run(run.plan._replace(halvings=1))
    if not (solve(halved) and run.frames and halved.frames and run.extremes):
        return [Message("dt = {dt:.3g|dt} is above the default, and was not checked.", dt=dt)]
    in_frames = run.frames.on_road() - halved.frames.on_road()
    changes = np.concatenate([in_frames, (run.final() - halved.final())[:, None]], 1)
    on_grid = np.fft.irfft(changes, run.plan.equations.grid_size(), norm="forward")
    error = RICHARDSON * np.abs(on_grid).max() / max(run.extremes.range.max(), extremes.NEGLIGIBLE)
    if error <= ACCURACY:
        return []
    return [
        Message(
            "dt = {dt:.3g|dt} does not resolve the flow: the density is off by about {error:.0%} "
            "of its range. Lower dt to {suitable:g|dt}, or leave it out.",
            dt=dt,
            error=min(error, 1),
            suitable=suitable,
        )
    ]
