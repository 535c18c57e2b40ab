"""Bookkeeping for the comb background, whose teeth couple modes k ≡ l (mod n)."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..errors import InputError
from ..messages import Message
from ..model import Model, departures, road


def teeth(model: Model) -> int:
    """n, the vehicles in a lane, which must be whole."""
    if not road.of(model).plain:
        raise InputError(
            Message(
                "Cross-mode correlations linearise about lanes of equispaced vehicles that all "
                "move as one, which is no steady state with {rules}.",
                rules=departures(model),
            ),
            "Leave them out.",
        )
    if model.vehicles % model.lanes:
        nearest = max(1, int(model.vehicles / model.lanes + 0.5)) * model.lanes
        raise InputError(
            f"Cross-mode correlations need equally filled lanes, but {model.lanes} lanes do not "
            f"divide {model.vehicles} vehicles.",
            f"The nearest number that works is vehicles = {nearest}.",
        )
    return model.vehicles // model.lanes


def shifts(n: int, modes: int) -> np.ndarray:
    """The p that pair each k in 0 ... modes with every l = k − np in −modes ... modes.

    The nearest partner on each side is always there, even if it lies beyond `modes`.
    """
    return np.arange(-max(1, modes // n), max(1, 2 * modes // n) + 1)


def partners(n: int, modes: int) -> np.ndarray:
    return np.arange(modes + 1)[:, None] - n * shifts(n, modes)


def coordinates(n: int, modes: int) -> dict[str, Any]:
    return {"shift": shifts(n, modes), "partner": (("k", "shift"), partners(n, modes))}


def correlation(covariance: np.ndarray, spectrum: np.ndarray, partner: np.ndarray) -> np.ndarray:
    """|C_kl| / sqrt(S_k S_l), and 0 where either mode does not fluctuate."""
    scale = np.sqrt(np.maximum(spectrum[..., None] * partner, 0))
    return np.minimum(np.abs(covariance) / np.where(scale > 0, scale, np.inf), 1.0)


def variables(
    dims: tuple[str, ...], real: Any, imag: Any, modulus: Any, suffix: str = ""
) -> dict[str, Any]:
    dims = (*dims, "lane", "k", "shift")
    names = ("mode_covariance_real", "mode_covariance_imag", "mode_correlation")
    return {name + suffix: (dims, v) for name, v in zip(names, (real, imag, modulus), strict=True)}
