"""The bias of each scheme at each step, from runs that share one Brownian path."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

import fluctlanes as fl
from fluctlanes import linear
from fluctlanes.spde.scheme import Equations
from fluctlanes.spde.stepper import Stepper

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
    start = np.zeros((REPLICAS, *equations.UNIFORM.shape), complex)
    stepper = Stepper(Equations(MODEL, MODES), equations.POINTS, dt, start)

    def follow(normals: np.ndarray) -> np.ndarray:
        by_edge = normals[:, None]
        for step in range(len(normals)):
            stepper.prepare(by_edge, step)
            stepper.finish()
        # The state is known once the next step is prepared, which is then taken back.
        waves = stepper.waves.copy()
        stepper.prepare(by_edge, 0)
        stepper.observe()
        stepper.waves[:] = waves
        return stepper.modes + equations.UNIFORM

    return follow


def _theirs(scheme: str, dt: float) -> Follower:
    states = np.tile(equations.UNIFORM, (REPLICAS, 1, 1))
    advance = partial(with_diffrax.follow, scheme, dt)

    def follow(normals: np.ndarray) -> np.ndarray:
        states[:] = advance(states, math.sqrt(dt) * normals)
        return states

    return follow


def measure() -> dict[tuple[str, float], tuple[float, float]]:
    """(bias, standard error) as shares of the slow-down; NaN if any replica diverged."""
    runs = [_REFERENCE, *((scheme, size) for scheme, sizes in _STEPS.items() for size in sizes)]
    followers = {
        (scheme, size): _ours(size * FINEST) if scheme == OURS else _theirs(scheme, size * FINEST)
        for scheme, size in runs
    }
    weights = MODEL.vehicles * linear.slowdown_weights(MODEL, MODES)
    resolved = {run: np.zeros(REPLICAS) for run in runs}
    rng = np.random.default_rng(1)
    with np.errstate(all="ignore"):
        for leg in range(-_SETTLING, _LEGS):
            path = rng.standard_normal((_LEG, REPLICAS, equations.POINTS))
            for (scheme, size), follow in followers.items():
                if np.isfinite(resolved[scheme, size]).all():
                    state = follow(path.reshape(-1, size, *path.shape[1:]).sum(1) / math.sqrt(size))
                    sample = (np.abs(state - equations.UNIFORM) ** 2).mean(1) @ weights
                    resolved[scheme, size] += sample * (leg >= 0) / _LEGS
    slowdown = float(fl.theory.predict(MODEL).slowdown)
    shares = {run: (resolved[run] - resolved[_REFERENCE]) / slowdown for run in runs[1:]}
    return {
        (scheme, size * FINEST): (share.mean(), share.std(ddof=1) / math.sqrt(REPLICAS))
        for (scheme, size), share in shares.items()
    }
