"""The two-lane mode SDE for a general-purpose solver, with every saving that our solver has:
pseudo-spectral, in the co-moving frame, and with one transform for the quadratic term."""

from __future__ import annotations

import math
from types import ModuleType
from typing import Any

import numpy as np

import fluctlanes as fl
from fluctlanes.spde.equations import Equations

from ..spde import MODEL


class Problem:
    """States are φ as (..., lane, k), and `xp` is NumPy or JAX's."""

    def __init__(self, model: fl.Model) -> None:
        self.model, self.modes = model, model.vehicles // 4
        self.points, k = Equations(model, self.modes).grid_size(), np.arange(self.modes + 1)
        self._smooth = 1 / (1 - 1j * k * model.alpha)
        self._flux = 1j * k * model.beta * (1 - 0.5j * k * model.alpha)
        self._frame = -1j * k * model.beta / (4 * math.pi)
        variance = self.points * model.rate / (2 * math.pi * model.vehicles)
        self.strength = np.array([[1.0], [-1.0]]) * math.sqrt(variance)
        self.uniform = np.zeros((2, k.size), complex) + (k == 0) / (4 * math.pi)

    def start(self, replicas: int) -> np.ndarray:
        return np.tile(self.uniform, (replicas, 1, 1))

    def _to_grid(self, modes: Any, xp: ModuleType) -> Any:
        return xp.fft.irfft(modes, self.points, norm="forward")

    def to_modes(self, values: Any, xp: ModuleType) -> Any:
        return xp.fft.rfft(values, norm="forward")[..., : self.modes + 1]

    def drift(self, state: Any, xp: ModuleType) -> Any:
        flux = self._flux * self.to_modes(self._to_grid(self._smooth * state, xp) ** 2, xp)
        return self.model.rate * (state[..., ::-1, :] - state) + self._frame * state + flux

    def amplitude(self, state: Any, xp: ModuleType) -> Any:
        return xp.sqrt(xp.maximum(self._to_grid(state.sum(-2), xp), 0))

    def noise(self, state: Any, increments: Any, xp: ModuleType) -> Any:
        """The change from one Brownian increment at each grid point."""
        kicks = self.to_modes(self.amplitude(state, xp) * increments, xp)
        return self.strength * kicks[..., None, :]


DEFAULT, LONG = Problem(fl.Model()), Problem(MODEL)
