"""diffrax: jit, vmap and float64, with its quickest Brownian path and no adjoint."""

from __future__ import annotations

from functools import partial
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

from .equations import LONG, Problem

jax.config.update("jax_enable_x64", True)
_SOLVERS = {"Euler": diffrax.Euler(), "Heun": diffrax.Heun()}


class _Increment(diffrax.AbstractTerm):
    """Drift and noise in one term, since the noise is an operator and not a matrix.

    The state is (real, imaginary): diffrax's support for complex states is provisional.
    """

    problem: Problem
    path: Any

    def vf(self, t: Any, y: Any, args: Any) -> Any:
        return y

    def contr(self, t0: Any, t1: Any, **options: Any) -> Any:
        return t1 - t0, self.path.evaluate(t0, t1)

    def prod(self, vf: Any, control: Any) -> Any:
        state, (dt, increments) = jax.lax.complex(*vf), control
        change = dt * self.problem.drift(state, jnp) + self.problem.noise(state, increments, jnp)
        return change.real, change.imag

    def is_vf_expensive(self, *_: Any) -> bool:
        return True  # makes the solver keep products, each of which it then computes once


class _Given(diffrax.AbstractPath):
    increments: Any
    t0 = -np.inf
    t1 = np.inf

    def evaluate(self, t0: Any, t1: Any = None, left: bool = True) -> Any:
        return self.increments[jnp.round(t0 / (t1 - t0)).astype(int)]


def _solve(problem: Problem, scheme: str, dt: float, steps: int, state: Any, path: Any) -> Any:
    solution = diffrax.diffeqsolve(
        _Increment(problem, path),
        _SOLVERS[scheme],
        0,
        steps * dt,
        dt,
        (state.real, state.imag),
        max_steps=steps + 1,
        adjoint=diffrax.ForwardMode(),
        throw=False,
    )
    return jax.lax.complex(*solution.ys)[0]


@partial(jax.jit, static_argnums=(0, 1, 2, 3))
def _sample(problem: Problem, scheme: str, dt: float, steps: int, states: Any, keys: Any) -> Any:
    def one(state: Any, key: Any) -> Any:
        return _solve(
            problem, scheme, dt, steps, state, diffrax.UnsafeBrownianPath((problem.points,), key)
        )

    return jax.vmap(one)(states, keys)


def sample(
    scheme: str, dt: float, steps: int, states: np.ndarray, problem: Problem = LONG
) -> np.ndarray:
    keys = jax.random.split(jax.random.key(1), len(states))
    return np.asarray(_sample(problem, scheme, dt, steps, states, keys))


@partial(jax.jit, static_argnums=(0, 1, 2))
def follow(problem: Problem, scheme: str, dt: float, states: Any, increments: Any) -> Any:
    """The states after these Brownian increments, which are (step, replica, point)."""

    def one(state: Any, own: Any) -> Any:
        return _solve(problem, scheme, dt, len(own), state, _Given(own))

    return jax.vmap(one, (0, 1))(states, increments)
