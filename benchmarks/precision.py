"""The wait for a given error bar, with the control variate and without."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import xarray as xr

import fluctlanes as fl

from .measure import Row, duration, figures, one_core, settings

_SEEDS = 6  # each estimates a variance to a quarter, so together to a tenth
_OTHER_ROADS: tuple[dict[str, Any], ...] = (
    {"change_time": 0.05},
    {"change_time": 0.5},
    {"incentive": 5},
    {"speed_step": 0.3, "lane_bias": 0.3},
    {"speed_step": 0.6, "incentive": 2},
)
#: The simulator, the model's parameters, and the time that a run measures.
_CASES: list[tuple[str, dict[str, Any], float]] = [
    ("Particles", {"m": 1}, 2000),
    ("Particles", {"m": 4}, 2000),
    ("Particles", {"m": 4, "vehicles": 10_000, "rate": 100}, 0.5),
    *(("Particles", {"m": 4, **rules}, 600) for rules in _OTHER_ROADS),
    ("Nonlinear SDE", {"m": 1}, 300),
    ("Nonlinear SDE", {"m": 4}, 600),
]


def cost_of_precision(
    simulate: Callable[..., xr.Dataset], model: fl.Model, **options: Any
) -> float:
    """Variance × time: the seconds that an error bar of 0.1% of the fluctuation part takes."""
    start = time.perf_counter()
    run = simulate(model, workers=1, progress=False, **options)
    spent = time.perf_counter() - start
    return spent * float(run.slowdown_stderr / (run.slowdown - run.uniform_slowdown) / 1e-3) ** 2


def rows() -> Iterator[Row]:
    with one_core():
        for name, parameters, length in _CASES:
            simulate: Any = fl.particles.simulate if name == "Particles" else fl.spde.simulate
            model = fl.Model(**parameters)
            settled = simulate(model, duration=length / 10, seed=0, progress=False)
            costs = [
                cost_of_precision(
                    simulate, model, initial=settled, duration=length, seed=seed, control=control
                )
                for seed in range(_SEEDS)
                for control in (True, False)
            ]
            sharp, plain = np.reshape(costs, (-1, 2)).mean(0)
            yield Row(
                f"{name} to 0.1%, {settings(parameters)}: {duration(sharp)}",
                f"`control=False`: {duration(plain)}",
                f"{figures(plain / sharp)}× faster",
            )
