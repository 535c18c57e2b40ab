"""The bias of each scheme at each step, from runs that share one Brownian path."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

import fluctlanes as fl
from fluctlanes import linear
from fluctlanes.spde.engine import pairs, schemes
from fluctlanes.spde.engine.buffers import Buffers
from fluctlanes.spde.engine.deviates import Deviates
from fluctlanes.spde.engine.snapshots import only_d
from fluctlanes.spde.equations import Equations

from ..spde import REPLICAS
from . import with_diffrax
from .equations import DEFAULT, LONG, Problem

OURS = "exponential Heun"
_LEG = 960  # finest steps between samples, a multiple of every step below
_SETTLING, _LEGS = 15, 100
_REFERENCE = (OURS, 4)
_FINEST = {LONG: 1 / 8000, DEFAULT: 1 / 4000}
_STEPS: dict[Problem, dict[str, tuple[int, ...]]] = {  # in units of the finest
    LONG: {
        OURS: (24, 32, 48, 64, 80, 96, 120, 160),
        "Heun": (16, 32, 40, 48, 64, 80, 96, 120, 160),
        "Euler": (4, 6, 8, 12),
    },
    DEFAULT: {"Heun": (20, 30, 40, 48, 60, 80, 120)},
}
Follower = Callable[[np.ndarray], np.ndarray]  # takes a leg's normals, returns φ after it


def _ours(problem: Problem, dt: float) -> Follower:
    scheme = schemes(Equations(problem.model, problem.modes), problem.points, [dt])[dt]
    start = np.zeros((REPLICAS, *problem.uniform.shape), complex)
    engine = scheme.start(start, Buffers())

    def follow(normals: np.ndarray) -> np.ndarray:
        steps = len(normals)
        # A row of the engine's holds two replicas, point by point; its noise has the other sign.
        paired = -normals.reshape(steps, -1, 2, problem.points).transpose(1, 0, 3, 2)
        rows = np.ascontiguousarray(paired).reshape(len(paired), steps, 1, -1)
        bits = np.zeros((len(rows), steps, 0, 0), np.uint16)
        deviates = Deviates(rows, bits, pairs.zeros(len(rows), steps, 0, modes=problem.modes))
        seen = engine.advance(deviates, only_d(np.array([steps])))
        return seen.d[:, 0] / (2 * np.pi) + problem.uniform

    return follow


def _theirs(problem: Problem, name: str, dt: float) -> Follower:
    states = problem.start(REPLICAS)
    advance = partial(with_diffrax.follow, problem, name, dt)

    def follow(normals: np.ndarray) -> np.ndarray:
        states[:] = advance(states, math.sqrt(dt) * normals)
        return states

    return follow


def measure(problem: Problem) -> dict[tuple[str, float], tuple[float, float]]:
    """(bias, standard error) as shares of the slow-down; NaN if any replica diverged."""
    finest = _FINEST[problem]
    runs = [
        _REFERENCE,
        *((name, size) for name, sizes in _STEPS[problem].items() for size in sizes),
    ]
    followers = {
        (name, size): _ours(problem, size * finest)
        if name == OURS
        else _theirs(problem, name, size * finest)
        for name, size in runs
    }
    weights = problem.model.vehicles * linear.slowdown_weights(problem.model, problem.modes)
    resolved = {run: np.zeros(REPLICAS) for run in runs}
    rng = np.random.default_rng(1)
    with np.errstate(all="ignore"):
        for leg in range(-_SETTLING, _LEGS):
            path = rng.standard_normal((_LEG, REPLICAS, problem.points))
            np.cumsum(path, 0, out=path)
            for (name, size), follow in followers.items():
                if np.isfinite(resolved[name, size]).all():
                    state = follow(
                        np.diff(path[size - 1 :: size], axis=0, prepend=0) / math.sqrt(size)
                    )
                    sample = (np.abs(state - problem.uniform) ** 2).mean(1) @ weights
                    resolved[name, size] += sample * (leg >= 0) / _LEGS
    slowdown = float(fl.theory.predict(problem.model).slowdown)
    shares = {run: (resolved[run] - resolved[_REFERENCE]) / slowdown for run in runs[1:]}
    return {
        (name, size * finest): (share.mean(), share.std(ddof=1) / math.sqrt(REPLICAS))
        for (name, size), share in shares.items()
    }
