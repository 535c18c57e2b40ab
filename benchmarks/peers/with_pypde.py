"""py-pde: all replicas' modes in one field, on its NumPy back end, as Numba has no FFT."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pde

from .equations import LONG


class _Traffic(pde.SDEBase):
    use_noise_variance, use_noise_realization, complex_valued = False, True, True

    def evolution_rate(self, state: Any, t: float = 0) -> Any:
        return pde.ScalarField(state.grid, LONG.drift(state.data, np))

    def make_evolution_rate(self, state: Any, backend: Any) -> Any:
        return lambda data, t: LONG.drift(data, np)

    def make_noise_realization(self, state: Any, backend: Any) -> Callable[..., np.ndarray]:
        shape = (len(state.data), LONG.points)
        return lambda data, t: LONG.noise(data, self.rng.standard_normal(shape), np)


def sample(scheme: str, dt: float, steps: int, states: np.ndarray) -> np.ndarray:
    """Euler–Maruyama is its one scheme for noise that is not diagonal."""
    field = pde.ScalarField(pde.UnitGrid(states.shape), states, dtype=complex)
    settings: dict[str, Any] = {
        "solver": scheme.lower(),
        "adaptive": False,
        "backend": "numpy",
        "tracker": None,
    }
    end: Any = _Traffic(rng=np.random.default_rng(1)).solve(field, steps * dt, dt, **settings)
    return end.data
