"""The paper's four figures."""

from __future__ import annotations

import math
from typing import Any

import xarray as xr

import fluctlanes as fl

from ... import results
from ...model import Model
from ...plot import fields
from .recipe import Recipe, by_rate, on_axes

_RATES = [0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50]


def _frames(model: Model, **options: Any) -> xr.Dataset:
    """Only the frames of a run that is too short for its averages, and so none of its warnings."""
    with results.quietly():
        run = fl.particles.simulate(model, **options)
    return run[["equispaced_velocity", "position", "vehicle_lane"]].assign_attrs(warnings="[]")


def _each_rate(*durations: float) -> dict[float, float]:
    return dict(zip(_RATES, durations, strict=True))


# The durations give error bars narrower than plain averages over six runs of the paper's length
# (three, for the fundamental diagram). Slow rates need long runs, for lanes then remember long.
RECIPES = {
    "traces": Recipe(
        _frames,
        Model(vehicles=100, rate=0.5),
        {},
        {"duration": 10, "save_every": 0.02, "replicas": 1, "modes": 0, "control": False},
        on_axes(fl.plot.traces, fields.TRACES_SIZE),
    ),
    "velocity": Recipe(
        fl.particles.simulate,
        Model(lanes=2, beta=6, m=1),
        {"vehicles": [20, 50, 100, 200, 400], "rate": _RATES},
        {
            "duration": _each_rate(2600, 1300, 1200, 1600, 2000, 600, 400, 800, 200),
            "replicas": 1,
            "modes": 0,
        },
        on_axes(fl.plot.velocities),
        by_rate,
    ),
    "fundamental": Recipe(
        fl.particles.simulate,
        Model(lanes=2, beta0=0.04, alpha=math.pi / 25),
        {"rate": [0, 1, 100], "vehicles": list(range(20, 301, 20))},
        {"duration": {0: 1, 1: 260, 100: 15}, "replicas": 1, "modes": 0},
        on_axes(fl.plot.fundamental_diagram),
        by_rate,
    ),
    "lanes": Recipe(
        fl.particles.simulate,
        Model(vehicles=600, lanes=3, beta=8, m=1),
        {"rate": _RATES},
        {
            "duration": _each_rate(2600, 1500, 1300, 1200, 1100, 900, 700, 400, 350),
            "replicas": 2,
            "modes": 0,
        },
        on_axes(fl.plot.lane_velocities),
        by_rate,
    ),
}
