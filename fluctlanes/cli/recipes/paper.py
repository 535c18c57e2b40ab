"""The paper's four figures."""

from __future__ import annotations

import math

import fluctlanes as fl

from ...model import Model
from .recipe import Recipe, on_axes

# With the paper's durations, six replicas give sound error bars down to the slowest of these.
_RATES = [0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50]

RECIPES = {
    "traces": Recipe(
        fl.particles.simulate,
        Model(vehicles=100, rate=0.5),
        {},
        {"duration": 10, "save_every": 0.02, "replicas": 64, "modes": 0},
        on_axes(fl.plot.traces, (7.0, 4.6)),
    ),
    "velocity": Recipe(
        fl.particles.simulate,
        Model(lanes=2, beta=6, m=1),
        {"vehicles": [20, 50, 100, 200, 400], "rate": _RATES},
        {"duration": 500, "replicas": 6, "modes": 0},
        on_axes(fl.plot.velocities),
    ),
    "fundamental": Recipe(
        fl.particles.simulate,
        Model(lanes=2, beta0=0.04, alpha=math.pi / 25),
        {"rate": [0, 1, 100], "vehicles": list(range(20, 301, 20))},
        {"duration": 100, "replicas": 3, "modes": 0},
        on_axes(fl.plot.fundamental_diagram),
    ),
    "lanes": Recipe(
        fl.particles.simulate,
        Model(vehicles=600, lanes=3, beta=8, m=1),
        {"rate": _RATES},
        {"duration": 1000, "replicas": 6, "modes": 0},
        on_axes(fl.plot.lane_velocities),
    ),
}
