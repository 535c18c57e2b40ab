"""The SDE's step against what it cannot do without, and against itself."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

import fluctlanes as fl
from fluctlanes.spde import batch, noise, scheme
from fluctlanes.spde.stepper import Stepper

from .measure import Row, best, duration, figures, one_core

MODES, REPLICAS = 127, 32
MODEL = fl.Model(vehicles=4 * MODES)  # so that the cutoff is the default, n/2
DT = 0.004


def run(model: fl.Model, dt: float, steps: int, **options: Any) -> xr.Dataset:
    settings = {"replicas": REPLICAS, "workers": 1, "progress": False, **options}
    return fl.spde.simulate(model, dt=dt, duration=steps * dt, burn_in=0, seed=1, **settings)


def rows() -> Iterator[Row]:
    with one_core():
        yield _against_the_floor()
        yield _growth()


def _floor(steps: int) -> tuple[Callable[[], None], Callable[[], None]]:
    """The transforms and the deviates of these steps, in the batches that a run uses."""
    equations = scheme.Equations(MODEL, MODES)
    points = scheme.grid_size(equations)
    batches = batch.split(REPLICAS, points * MODEL.lanes, workers=1)
    # Zeros stay zeros under repeated transforms, and cost FFTW the same as any finite numbers.
    steppers = [
        Stepper(equations, points, DT, np.zeros((len(rows), MODEL.lanes, MODES + 1), complex))
        for rows in batches
    ]
    sources = [noise.normals(1, rows, 1, points) for rows in batches]

    def transforms() -> None:
        for stepper in steppers:
            for _ in range(steps):
                stepper.to_grid()
                stepper.from_grid()

    def deviates() -> None:
        for source in sources:
            for _ in range(steps):
                next(source)

    return transforms, deviates


def _against_the_floor() -> Row:
    steps = 4000
    transforms, deviates = _floor(steps)
    times = best({"run": partial(run, MODEL, DT, steps), "fft": transforms, "rng": deviates})
    ratio = times["run"] / (times["fft"] + times["rng"])
    return Row(
        f"SDE: 127 modes, two lanes, 32 replicas; {duration(times['run'] / steps)} a step",
        f"its transforms ({duration(times['fft'] / steps)}) and normal deviates "
        f"({duration(times['rng'] / steps)}) alone",
        f"{figures(ratio)}× the time",
        "1.5×",
        ratio <= 1.5,
    )


def _growth() -> Row:
    cutoffs, work = [2**power for power in range(5, 13)], 2**18
    jobs = {
        (modes, length): partial(
            run, fl.Model(4 * modes), DT * MODES / modes, length * work // modes, modes=modes
        )
        for modes in cutoffs
        for length in (1, 3)
    }
    times = best(jobs, rounds=3)
    costs = [(times[modes, 3] - times[modes, 1]) / (2 * work // modes) for modes in cutoffs]
    scaled = [cost / (m * math.log2(m)) for m, cost in zip(cutoffs, costs, strict=True)]
    slope = np.polyfit(np.log(cutoffs), np.log(costs), 1)[0]
    return Row(
        "SDE: a step at 32 to 4,096 modes",
        "M log₂ M, whose exponent here is "
        f"{np.polyfit(np.log(cutoffs), np.log(cutoffs * np.log2(cutoffs)), 1)[0]:.2f}",
        f"grows as M^{slope:.2f}; {duration(min(scaled))} to {duration(max(scaled))} × M log₂ M",
        "M log M",
        bool(np.polyfit(np.log(cutoffs), np.log(scaled), 1)[0] <= 0.05),
    )
