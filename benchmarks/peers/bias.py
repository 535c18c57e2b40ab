"""The bias of each scheme at each step, from runs that share one Brownian path."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

import fluctlanes as fl
from fluctlanes import linear
from fluctlanes.spde import layout, scheme
from fluctlanes.spde.engine import Deviates, Engine
from fluctlanes.spde.equations import Equations

from ..spde import MODEL, MODES, REPLICAS
from . import equations, with_diffrax

OURS = "exponential Heun"
FINEST = 1 / 8000
_LEG = 960  # finest steps between samples, a multiple of every step below
_SETTLING, _LEGS = 15, 100
_REFERENCE = (OURS, 4)
_STEPS = {  # in units of FINEST
    OURS: (24, 32, 48, 64, 80, 96, 120, 160),
    "Heun": (16, 32, 48, 64, 80, 96, 120, 160),
    "Euler": (2, 4, 6, 8, 12),
}
Follower = Callable[[np.ndarray], np.ndarray]  # takes a leg's normals, returns φ after it


def _ours(dt: float) -> Follower:
    parts = layout.of(Equations(MODEL, MODES), equations.POINTS)
    start = np.zeros((REPLICAS, *equations.UNIFORM.shape), complex)
    engine = Engine(parts, scheme.program(parts, dt), start)

    def follow(normals: np.ndarray) -> np.ndarray:
        steps = len(normals)
        # A row of the engine's holds two replicas, point by point; its noise has the other sign.
        paired = -normals.reshape(steps, -1, 2, equations.POINTS).transpose(1, 0, 3, 2)
        rows = np.ascontiguousarray(paired).reshape(len(paired), steps, 1, -1)
        bits = np.zeros((len(rows), steps, 0, 0), np.uint16)
        deviates = Deviates(rows, bits, np.zeros((len(rows), steps, 0, 0, 0)))
        seen = engine.advance(lambda *_: deviates, np.array([steps]), np.zeros(1, bool))
        return seen.state[:, 0] / (2 * np.pi) + equations.UNIFORM

    return follow


def _theirs(name: str, dt: float) -> Follower:
    states = np.tile(equations.UNIFORM, (REPLICAS, 1, 1))
    advance = partial(with_diffrax.follow, name, dt)

    def follow(normals: np.ndarray) -> np.ndarray:
        states[:] = advance(states, math.sqrt(dt) * normals)
        return states

    return follow


def measure() -> dict[tuple[str, float], tuple[float, float]]:
    """(bias, standard error) as shares of the slow-down; NaN if any replica diverged."""
    runs = [_REFERENCE, *((name, size) for name, sizes in _STEPS.items() for size in sizes)]
    followers = {
        (name, size): _ours(size * FINEST) if name == OURS else _theirs(name, size * FINEST)
        for name, size in runs
    }
    weights = MODEL.vehicles * linear.slowdown_weights(MODEL, MODES)
    resolved = {run: np.zeros(REPLICAS) for run in runs}
    rng = np.random.default_rng(1)
    with np.errstate(all="ignore"):
        for leg in range(-_SETTLING, _LEGS):
            path = rng.standard_normal((_LEG, REPLICAS, equations.POINTS))
            np.cumsum(path, 0, out=path)
            for (name, size), follow in followers.items():
                if np.isfinite(resolved[name, size]).all():
                    state = follow(
                        np.diff(path[size - 1 :: size], axis=0, prepend=0) / math.sqrt(size)
                    )
                    sample = (np.abs(state - equations.UNIFORM) ** 2).mean(1) @ weights
                    resolved[name, size] += sample * (leg >= 0) / _LEGS
    slowdown = float(fl.theory.predict(MODEL).slowdown)
    shares = {run: (resolved[run] - resolved[_REFERENCE]) / slowdown for run in runs[1:]}
    return {
        (name, size * FINEST): (share.mean(), share.std(ddof=1) / math.sqrt(REPLICAS))
        for (name, size), share in shares.items()
    }
