"""How far the noise takes densities and speeds from uniform flow, for choosing defaults.

A sum over states, f = rows·d, has the variance 2 Σ_k ⟨|f_k|²⟩ at each point. That is taken from the
linear equations after a finite time, so that it serves an unstable road too.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .. import linear
from ..model import road as roads
from .engine import linear_part
from .equations import Equations

#: What the defaults need is smooth in k, so it is taken from at most so many modes.
SAMPLED_MODES = 512
_MIXING_TIMES = 10  # after so many, all waves that matter here have built up


class NoiseLevels(NamedTuple):
    equations: Equations
    k: np.ndarray  # the sampled modes
    covariance: np.ndarray  # (sampled k, a, b): the real part of ⟨d dᴴ⟩

    def power(self, rows: np.ndarray) -> np.ndarray:
        """⟨|f_k|²⟩ for each of the rows, as (sampled k, row)."""
        model = self.equations.model
        power = np.einsum("ab,kbc,ac->ka", rows, self.covariance, rows, optimize=True)
        # Modes that grow do not get far beyond those of vehicles placed at random.
        at_random = rows**2 @ roads.uniform_flow(model).shares / model.vehicles
        return np.fmin(power, at_random).clip(min=0)

    def deviation(self, power: np.ndarray) -> np.ndarray:
        """From one power by sampled k, the standard deviation for each cutoff from 0 to M."""
        every_k = np.arange(self.equations.modes + 1)
        return np.sqrt(2 * np.interp(every_k, self.k, power).cumsum())


def of(equations: Equations) -> NoiseLevels:
    k = np.unique(np.geomspace(1, equations.modes + 1, SAMPLED_MODES).round().astype(int)) - 1
    every_mode = linear_part.of(equations)
    sampled = every_mode._replace(drift=every_mode.drift[k])
    with np.errstate(all="ignore"):
        time = np.array([_MIXING_TIMES * linear.mixing_time(equations.model)])
        return NoiseLevels(equations, k, sampled.in_states(sampled.covariance(time)[0].real))
