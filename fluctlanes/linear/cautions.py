"""Signs, within the theory itself, that it should not be trusted on a road."""

from __future__ import annotations

import numpy as np

from ..messages import Message
from ..model import Model
from ..model import road as roads
from . import covariances, kernel, means


def cautions(model: Model) -> tuple[str, ...]:
    """Warnings, for a road whose uniform flow is stable."""
    road = roads.of(model)
    return _close_speeds(model) + _shifted_shares(model) if road.mixes and not road.plain else ()


def _coarse_modes(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """A few wavenumbers, and weights that sum over all k >= 0 to a few per cent."""
    top = 64 + 300 * kernel.peak(model) / model.alpha
    k = np.union1d(np.arange(16), np.geomspace(16, top, 96))
    return k, (np.diff(k, prepend=k[0]) + np.diff(k, append=k[-1])) / 2


def _speed_scatter(model: Model) -> np.ndarray:
    """The standard deviation of the speed in each state."""
    (k, counts), slowing = _coarse_modes(model), roads.of(model).slowing
    power = np.einsum("ab,kbc,ac->ak", slowing, covariances.covariance(model, k).real, slowing)
    variance = 2 * power * np.abs(kernel.coefficients(model, k)) ** 2 @ counts
    return np.sqrt(np.maximum(4 * np.pi**2 / model.vehicles * variance, 0))


def _close_speeds(model: Model) -> tuple[str, ...]:
    speeds = roads.uniform_flow(model).speeds
    gaps = np.abs(speeds[:, None] - speeds)
    if not gaps.any():
        return ()
    scatter = np.minimum.outer(*[_speed_scatter(model)] * 2)
    close = (gaps > 0) & (gaps < scatter)
    if not close.any():
        return ()
    return (
        Message(
            "Two speeds of uniform flow differ by {gap:.2g|velocity}, less than the speeds' own "
            "scatter ({scatter:.2g|velocity}). The theory then leans on very short waves, and may "
            "need a large m to hold. Check it against the particles, with validate.",
            gap=gaps[close].min(),
            scatter=scatter[close].max(),
        ),
    )


def _shifted_shares(model: Model) -> tuple[str, ...]:
    road, shares = roads.of(model), roads.uniform_flow(model).shares
    if not road.informed:
        return ()
    shifts = np.abs(means.share_shifts(model, *_coarse_modes(model))) / shares.clip(min=1e-300)
    if shifts.max() < 0.5:
        return ()
    lanes = np.flatnonzero(road.weights[shifts.argmax()])
    where = f"in lane {lanes[0]}" if lanes.size == 1 else f"astride lanes {lanes[0]} and {lanes[1]}"
    return (
        f"Fluctuations change the share of the vehicles {where} by {min(shifts.max(), 99):.0%} in "
        "the theory, which assumes that change to be small. Trust the particles here.",
    )
