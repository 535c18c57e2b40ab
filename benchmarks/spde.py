"""The SDE's step against what it cannot do without, and against itself."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pyfftw
import xarray as xr

import fluctlanes as fl
from fluctlanes.spde.engine import fourier
from fluctlanes.spde.engine.buffers import Buffers
from fluctlanes.spde.engine.deviates import DeviatesPerStep, DeviateSupply
from fluctlanes.spde.equations import Equations

from .measure import Row, best, duration, figures, one_core, settings

MODES, REPLICAS = 127, 32
MODEL = fl.Model(vehicles=4 * MODES)  # so that the cutoff is the default, n/2
DT = 0.004
_ROADS: tuple[dict[str, Any], ...] = (
    {"speed_step": 0.3},
    {"incentive": 0.2},
    {"change_time": 0.05},
)


def run(model: fl.Model, dt: float, steps: int, **options: Any) -> xr.Dataset:
    """With no burn-in, and so no control."""
    chosen = {"replicas": REPLICAS, "workers": 1, "progress": False, **options}
    return fl.spde.simulate(model, dt=dt, duration=steps * dt, burn_in=0, seed=1, **chosen)


def rows() -> Iterator[Row]:
    with one_core():
        yield _against_the_floor()
        yield _other_roads()
        yield _growth()


def _floor(steps: int) -> tuple[Callable[[], None], Callable[[], None]]:
    """The transforms and the random bits of these steps: three rows each way for every pair."""
    points, together = Equations(MODEL, MODES).transform_size(), 4  # so that calls cost nothing
    # Zeros cost FFTW the same as any finite numbers.
    arrays = [fourier.rows(3 * together, points).view(complex) for _ in range(2)]
    plan = pyfftw.FFTW(*arrays, flags=["FFTW_ESTIMATE"])
    supply, buffers = DeviateSupply(1, range(1), MODES, normal=False, halvings=0), Buffers()
    each = DeviatesPerStep(channels=1, points=points, mode_rows=0, modes=MODES)

    def transforms() -> None:
        for _ in range(steps * REPLICAS // together):
            plan.execute()

    def deviates() -> None:
        for _ in range(REPLICAS // 2):
            supply.draw(each, steps, buffers)

    return transforms, deviates


def _against_the_floor() -> Row:
    steps = 4000
    transforms, deviates = _floor(steps)
    times = best({"run": partial(run, MODEL, DT, steps), "fft": transforms, "rng": deviates}, 5)
    return Row(
        f"SDE: 127 modes, two lanes, 32 replicas; {duration(times['run'] / steps)} a step",
        f"its transforms ({duration(times['fft'] / steps)}) and random bits "
        f"({duration(times['rng'] / steps)}) alone",
        f"{figures(times['run'] / (times['fft'] + times['rng']))}× the time",
    )


def _other_roads() -> Row:
    models = [MODEL, *(MODEL.replace(**rules) for rules in _ROADS)]
    times = best({model: partial(run, model, DT / 2, 2000, modes=MODES) for model in models}, 2)
    return Row(
        f"SDE: that step with {'; '.join(map(settings, _ROADS))}",
        "the paper's road",
        f"{', '.join(f'{times[model] / times[MODEL]:.1f}×' for model in models[1:])} the time",
    )


def _growth() -> Row:
    cutoffs, work = [2**power for power in range(5, 13)], 2**19
    jobs = {
        (modes, length): partial(
            run,
            fl.Model(4 * modes),
            DT * MODES / modes,
            length * work // modes,
            modes=modes,
            replicas=8,
        )
        for modes in cutoffs
        for length in (1, 3)
    }
    times = best(jobs, rounds=3)
    costs = [(times[modes, 3] - times[modes, 1]) / (8 * 2 * work // modes) for modes in cutoffs]
    scaled = [cost / (m * math.log2(m)) for m, cost in zip(cutoffs, costs, strict=True)]
    slope = np.polyfit(np.log(cutoffs), np.log(costs), 1)[0]
    return Row(
        "SDE: one replica's step at 32 to 4,096 modes",
        "M log₂ M, whose exponent here is "
        f"{np.polyfit(np.log(cutoffs), np.log(cutoffs * np.log2(cutoffs)), 1)[0]:.2f}",
        f"grows as M^{slope:.2f}; {duration(min(scaled))} to {duration(max(scaled))} × M log₂ M",
    )
