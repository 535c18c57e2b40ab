"""Whether a run resolved its flow in space and time; and for the mean field, making it do so."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..errors import InputError, UnstableError
from ..model import road
from . import observers, start, step_size
from .batch import Run
from .equations import Equations
from .plan import Plan

ACCURACY = 0.01  # of the density, as a share of its range
MODES = 128  # where the mean field's cutoff starts
_MOST_MODES = 4096
_AFFORDABLE = 5e8  # steps of all points, states and pairs of replicas: about ten seconds
_GAIN = 0.035  # about how much of a front's ripple each doubling of the cutoff removes
_NEGLIGIBLE = 1e-5  # of the mean density; smaller waves are linear, and so exact

Planner = Callable[[int, float | None], Plan]  # from modes and dt
Solver = Callable[[Run], bool]  # returns whether it is complete


def _ripple(equations: Equations, roughness: np.ndarray, spread: np.ndarray) -> float:
    """The cutoff's likely error in a density, as a share of its range."""
    floor = _NEGLIGIBLE / equations.model.lanes
    if equations.noisy:  # more than vehicles placed at random would leave in those modes
        floor = 2 * (equations.modes + 4) / math.sqrt(equations.model.vehicles)
    return float((np.where(roughness > floor, roughness, 0) / np.maximum(spread, floor)).max())


def ripple(run: Run) -> float:
    seen = run.extremes
    return _ripple(run.plan.equations, seen.roughness, seen.range) if seen else 0.0


def space_notes(run: Run) -> list[str]:
    modes = run.plan.equations.modes
    if (error := ripple(run)) <= ACCURACY:
        return []
    return [
        f"modes = {modes} does not resolve the flow: beside its steepest front, the density may be "
        f"off by {min(error, 1):.0%} of its range or more. Raise modes, or smooth the fronts with "
        "a gentler start or a longer look-ahead (alpha)."
    ]


def _suitable_step(run: Run) -> float:
    """The default step, had the run started from the largest waves that it met."""
    if run.extremes is None:
        return math.inf
    equations, states = run.plan.equations, run.extremes.largest
    rate = step_size.explicit_rate(equations, states[np.abs(states).sum((1, 2)).argmax()])
    return step_size.default_step(equations, rate) if rate else math.inf


def _affordable(plan: Plan) -> bool:
    equations, schedule = plan.equations, plan.schedule
    points = equations.grid_size() * road.of(equations.model).states * -(-plan.replicas // 2)
    return (schedule.burn_in + schedule.duration) / schedule.dt * points <= _AFFORDABLE


def _smooth_start(plan: Plan) -> bool:
    if plan.start.density is None:
        return True
    sizes = np.abs(2 * np.pi * start.coefficients(plan.start.density))
    modes = plan.equations.modes
    beyond = 2 * sizes[..., (3 * modes + 4) // 4 :].sum(-1).max(-1)
    return _ripple(plan.equations, beyond, observers.roughness(sizes)[1]) <= ACCURACY


def mean_field(
    planner: Planner, solve: Solver, modes: int | None, dt: float | None
) -> tuple[Run, bool, list[str]]:
    """Solve, and again with more modes or a shorter step if those are ours to choose."""
    plan, free = planner(modes or MODES, dt), modes is None and dt is None

    def finer(plan: Plan, doublings: int = 1) -> Plan | None:
        doubled = plan.equations.modes << doublings
        if not free or doubled > _MOST_MODES or plan.start.kind == "random":
            return None
        better = _planned(planner, doubled, None)
        return better if better and _affordable(better) else None

    if free and plan.start.kind == "result":  # go on at the resolution that it had
        held = (plan.start.arrays[0].shape[-1] - 1) // (3 * MODES)
        plan = finer(plan, max(held.bit_length() - 1, 0)) or plan
    candidate: Plan | None = plan
    while candidate and not _smooth_start(candidate):
        candidate = finer(candidate)
    plan, free = candidate or plan, free and candidate is not None  # no cutoff resolves a jump

    while True:
        try:
            complete = solve(run := Run(plan))
        except UnstableError:  # as when small waves grow far beyond what set the step
            shorter = _planned(planner, plan.equations.modes, plan.schedule.dt / 4)
            if dt is not None or plan.equations.linear or not shorter or not _affordable(shorter):
                raise
            plan = shorter
            continue
        if not complete:
            return run, False, []
        suitable = _suitable_step(run)
        doublings = max(1, round(min(ripple(run), 1) / _GAIN))
        if ripple(run) > ACCURACY and (better := finer(plan, doublings)):
            plan = planner(better.equations.modes, min(better.schedule.dt, suitable / 2**doublings))
        elif plan.schedule.dt <= 1.5 * suitable:
            return run, True, []
        elif dt is None:
            plan = planner(plan.equations.modes, suitable)
        else:
            return run, True, _time_notes(run, solve, suitable)


def _planned(planner: Planner, modes: int, dt: float | None) -> Plan | None:
    """The plan, unless it is too large."""
    try:
        return planner(modes, dt)
    except InputError:
        return None


def _time_notes(run: Run, solve: Solver, suitable: float) -> list[str]:
    """A step above the default may be good enough, which halving it shows."""
    complete = solve(other := Run(run.plan._replace(halvings=1)))
    if not (complete and run.frames and other.frames and run.extremes):
        return [f"dt = {run.plan.schedule.dt:.3g} is above the default, and was not checked."]
    gaps = [run.frames.states() - other.frames.states(), (run.final() - other.final())[:, None]]
    grid = np.fft.irfft(np.concatenate(gaps, 1), run.plan.equations.grid_size(), norm="forward")
    error = 4 / 3 * np.abs(grid).max() / max(run.extremes.range.max(), _NEGLIGIBLE)
    if error <= ACCURACY:
        return []
    return [
        f"dt = {run.plan.schedule.dt:.3g} does not resolve the flow: the density is off by about "
        f"{min(error, 1):.0%} of its range. Lower dt to {suitable:g}, or leave it out."
    ]
