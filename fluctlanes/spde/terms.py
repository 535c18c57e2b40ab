"""The drift and the noise at a given state, read off the stepper itself, for checking it."""

from __future__ import annotations

import numpy as np

from .. import linear
from ..model import Model
from . import loops, scheme
from .stepper import Stepper

_INSTANT = 1e-30  # a step so short that the midpoint is the start


def _prepared(
    model: Model, modes: np.ndarray, normals: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The stepper's product rows, and its noise for each of (edge, sample, point) in `normals`."""
    equations = scheme.Equations(model, modes.shape[1] - 1)
    start = np.tile(modes.astype(complex), (normals.shape[1], 1, 1))
    start[..., 0] -= 1 / (2 * np.pi * model.lanes)
    stepper = Stepper(equations, normals.shape[2], _INSTANT, start)
    stepper.prepare(np.ascontiguousarray(normals[None, : equations.edges()]), 0)
    table = scheme.table(equations, normals.shape[2], _INSTANT)
    weight = (table[loops.FILTER] * table[loops.UNSCALE])[1:, None] / np.sqrt(_INSTANT)
    waves = stepper.waves[..., : modes.shape[1]]
    noise = np.zeros(start.shape, complex)
    if equations.edges():
        rows = weight * waves[model.lanes : 2 * model.lanes - 1]
        noise = np.einsum("ja,abk->bjk", linear.lane_basis.modes(model)[1][:, 1:], rows)
    return waves[: model.lanes, 0], noise


def drift(model: Model, modes: np.ndarray) -> np.ndarray:
    """dφ_k/dt without noise, on the road, for φ given as (lane, k = 0 ... M)."""
    equations = scheme.Equations(model, modes.shape[1] - 1)
    points, vectors = scheme.grid_size(equations), linear.lane_basis.modes(model)[1]
    product, _ = _prepared(model, modes, np.zeros((model.lanes - 1, 1, points)))
    # Λ is zero for the total mass, so it acts on φ as it does on δφ.
    rates = scheme.generator(equations) - 1j * np.arange(modes.shape[1]) * scheme.frame_speed(
        equations
    )
    return vectors @ (rates * (vectors.T @ modes) + scheme.factors(equations)[2] * product / points)


def noise(model: Model, modes: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """dφ/√dt from the noise alone, as (sample, lane, k), for deviates (edge, sample, point)."""
    return _prepared(model, modes, normals)[1]


def noise_covariance(model: Model, modes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """⟨conj(dφ^I_k) dφ^J_l⟩/dt and ⟨dφ^I_k dφ^J_l⟩/dt, each as (I, k, J, l).

    The noise is linear in the deviates, so its response to each in turn gives these exactly.
    """
    edges, points = model.lanes - 1, scheme.grid_size(scheme.Equations(model, modes.shape[1] - 1))
    response = noise(model, modes, np.eye(edges * points).reshape(-1, edges, points).swapaxes(0, 1))
    return (
        np.einsum("bik,bjl->ikjl", response.conj(), response),
        np.einsum("bik,bjl->ikjl", response, response),
    )
