"""The two-lane mode SDE for a general-purpose solver, with every saving that our solver has:
pseudo-spectral, in the co-moving frame, and with one transform for the quadratic term."""

from __future__ import annotations

import math
from types import ModuleType
from typing import Any

import numpy as np

from ..spde import MODEL, MODES

POINTS = 384
_K = np.arange(MODES + 1)
_SMOOTH = 1 / (1 - 1j * _K * MODEL.alpha)
_FLUX = 1j * _K * MODEL.beta * (1 - 0.5j * _K * MODEL.alpha)
_FRAME = -1j * _K * MODEL.beta / (4 * math.pi)
STRENGTH = np.array([[1.0], [-1.0]]) * math.sqrt(
    POINTS * MODEL.rate / (2 * math.pi * MODEL.vehicles)
)
UNIFORM = np.zeros((2, MODES + 1), complex) + (_K == 0) / (4 * math.pi)


def _to_grid(modes: Any, xp: ModuleType) -> Any:
    return xp.fft.irfft(modes, POINTS, norm="forward")


def to_modes(values: Any, xp: ModuleType) -> Any:
    return xp.fft.rfft(values, norm="forward")[..., : MODES + 1]


def drift(state: Any, xp: ModuleType) -> Any:
    """`state` is φ as (..., lane, k), and `xp` is NumPy or JAX's."""
    flux = _FLUX * to_modes(_to_grid(_SMOOTH * state, xp) ** 2, xp)
    return MODEL.rate * (state[..., ::-1, :] - state) + _FRAME * state + flux


def amplitude(state: Any, xp: ModuleType) -> Any:
    return xp.sqrt(xp.maximum(_to_grid(state.sum(-2), xp), 0))


def noise(state: Any, increments: Any, xp: ModuleType) -> Any:
    """The change from one Brownian increment at each grid point."""
    return STRENGTH * to_modes(amplitude(state, xp) * increments, xp)[..., None, :]
