"""The drift and the noise at a given state, read off the engine itself, for checking it.

Densities are φ as (state, k = 0 ... M); on a road with no states astride, the states are the lanes.
`general` passes over the fast path of the paper's road.
"""

from __future__ import annotations

import numpy as np

from ..model import Model, road
from . import layout, scheme
from .engine import Deviates, Engine
from .equations import Equations

_INSTANT = 1e-40  # a step so short that its middle is its start


def _state(model: Model, modes: np.ndarray) -> np.ndarray:
    state = 2 * np.pi * modes.astype(complex)
    state[:, 0] -= road.uniform_flow(model).shares
    return state


def _step(
    parts: layout.Layout, state: np.ndarray, normals: np.ndarray, extras: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The force at the state, and dφ/√dt for each sample's (channel, point) and (row, 2, k).

    Rounding would lose so short a step's noise beside the state, so the step forgets the state.
    """
    program = scheme.program(parts, _INSTANT)
    coefficients = program.coefficients.copy()
    predict = slice(*program.stages[:2])
    coefficients[predict][program.links[predict, 1] < program.states] = 0
    paired = np.repeat(normals, 2, -1)[:, None]
    bits = np.zeros((len(paired), 1, 0, 2 * parts.points), np.uint16)
    deviates = Deviates(paired, bits, extras[:, None, : program.extras].copy())
    starts = np.tile(state, (2 * len(paired), 1, 1))
    engine = Engine(parts, program._replace(coefficients=coefficients), starts)
    seen = engine.advance(lambda *_: deviates, np.array([0, 1]), np.zeros(2, bool))
    return seen.force[0, 0], seen.state[::2, 1] / (2 * np.pi * np.sqrt(_INSTANT))


def _layout(model: Model, modes: np.ndarray, general: bool) -> layout.Layout:
    equations = Equations(model, modes.shape[1] - 1)
    return layout.of(equations, equations.transform_size(), general)


def drift(model: Model, modes: np.ndarray, general: bool = False) -> np.ndarray:
    """dφ_k/dt without noise, on the road."""
    parts, state = _layout(model, modes, general), _state(model, modes)
    normals = np.zeros((1, len(parts.recipe.channels), parts.points))
    force, _ = _step(parts, state, normals, np.zeros((1, len(state), 2, 2 * state.shape[1] - 1)))
    blocks = (parts.basis.T @ state).T.reshape(*parts.drift.shape[:-1], 1)
    moving = parts.basis @ (parts.drift @ blocks).reshape(-1, len(state)).T + force
    speed = Equations(model, state.shape[1] - 1).frame_speed()
    return (moving - 1j * speed * np.arange(state.shape[1]) * state) / (2 * np.pi)


def noise(
    model: Model, modes: np.ndarray, normals: np.ndarray, general: bool = False
) -> np.ndarray:
    """dφ/√dt from the noise on the grid, as (sample, state, k).

    The deviates are (channel, sample, point). Arrivals have no channel; see `noise_covariance`.
    """
    equations = Equations(model, modes.shape[1] - 1)
    parts = layout.of(equations, normals.shape[2], general)
    extras = np.zeros((normals.shape[1], len(modes), 2, 2 * modes.shape[1] - 1))
    used = normals[: len(parts.recipe.channels)].swapaxes(0, 1)
    return _step(parts, _state(model, modes), used, extras)[1]


def noise_covariance(
    model: Model, modes: np.ndarray, general: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """⟨conj(dφ^a_k) dφ^b_l⟩/dt and ⟨dφ^a_k dφ^b_l⟩/dt, each as (a, k, b, l).

    The noise is linear in the deviates, so its response to each in turn gives these exactly.
    """
    parts = _layout(model, modes, general)
    shapes = (len(parts.recipe.channels), parts.points), (len(modes), 2, 2 * modes.shape[1] - 1)
    sizes = [int(np.prod(shape)) for shape in shapes]
    units = np.split(np.eye(sum(sizes)), sizes[:1], 1)
    normals, extras = (unit.reshape(len(unit), *s) for unit, s in zip(units, shapes, strict=True))
    response = _step(parts, _state(model, modes), normals, extras)[1]
    return (
        np.einsum("bik,bjl->ikjl", response.conj(), response),
        np.einsum("bik,bjl->ikjl", response, response),
    )
