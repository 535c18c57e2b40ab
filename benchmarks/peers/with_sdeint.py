"""sdeint: one replica at a time, with the noise as the matrix that it asks for."""

from __future__ import annotations

import numpy as np
import sdeint

from .equations import LONG

_SOLVERS = {"Euler": sdeint.itoEuler, "Heun": sdeint.stratHeun}
_SHAPE = LONG.uniform.shape
_TRANSFORM = LONG.to_modes(np.eye(LONG.points), np).T
_MATRIX = np.concatenate([sign * _TRANSFORM for sign in LONG.strength])


def sample(scheme: str, dt: float, steps: int, states: np.ndarray) -> np.ndarray:
    times, rng = dt * np.arange(steps + 1), np.random.default_rng(1)
    increments = np.sqrt(dt) * rng.standard_normal((steps, len(states), LONG.points))
    ends = [
        _SOLVERS[scheme](
            lambda y, t: LONG.drift(y.reshape(_SHAPE), np).ravel(),
            lambda y, t: _MATRIX * LONG.amplitude(y.reshape(_SHAPE), np),
            state.ravel(),
            times,
            dW=increments[:, replica],
        )[-1]
        for replica, state in enumerate(states)
    ]
    return np.reshape(ends, states.shape)
