"""The SDE's drift and noise at a given state, read off its engine, for checking it.

Densities are φ as (state, k = 0 ... M). `general` passes over the fast path of the paper's road.
"""

from __future__ import annotations

import numpy as np

from fluctlanes import Model
from fluctlanes.model import road as roads
from fluctlanes.spde.engine import grid_part, heun, linear_part, pairs
from fluctlanes.spde.engine.buffers import Buffers
from fluctlanes.spde.engine.deviates import Deviates
from fluctlanes.spde.engine.snapshots import Snapshots, only_d
from fluctlanes.spde.equations import Equations

_INSTANT = 1e-40  # a step so short that its middle is its start


def _scheme(model: Model, phi: np.ndarray, general: bool, points: int | None = None) -> heun.Scheme:
    equations = Equations(model, phi.shape[1] - 1)
    linear = linear_part.of(equations, general)
    grid = grid_part.of(equations, linear, points or equations.transform_size())
    scheme = heun.Scheme(linear, grid, _INSTANT)
    # Rounding would lose so short a step's noise beside the state, so the step forgets the state.
    scheme.step = scheme.step._replace(decay=pairs.matrix(np.zeros_like(linear.drift)))
    return scheme


def _d(model: Model, phi: np.ndarray) -> np.ndarray:
    d = 2 * np.pi * phi.astype(complex)
    d[:, 0] -= roads.uniform_flow(model).shares
    return d


def _step(
    scheme: heun.Scheme, d: np.ndarray, on_grid: np.ndarray, of_modes: np.ndarray | None = None
) -> Snapshots:
    """Before and after one step, with deviates as (sample, channel, point) and (sample, mode rows).

    Each sample is a pair of replicas, of which the first is returned.
    """
    samples, each = len(on_grid), scheme.deviates
    if of_modes is None:
        of_modes = pairs.zeros(samples, each.mode_rows, modes=each.modes)
    deviates = Deviates(
        normal=np.repeat(on_grid, 2, -1)[:, None],
        bits=np.zeros((samples, 1, 0, 2 * each.points), np.uint16),
        of_modes=of_modes[:, None],
    )
    engine = scheme.start(np.tile(d, (2 * samples, 1, 1)), Buffers())
    snapshots = engine.advance(deviates, only_d(np.array([0, 1]))._replace(with_nonlinear=True))
    return Snapshots(*(array[::2] for array in snapshots))


def _noise_in(snapshots: Snapshots) -> np.ndarray:
    """dφ/√dt, as (sample, state, k)."""
    return snapshots.d[:, 1] / (2 * np.pi * np.sqrt(_INSTANT))


def drift(model: Model, phi: np.ndarray, general: bool = False) -> np.ndarray:
    """dφ_k/dt without noise, on the road."""
    scheme, d = _scheme(model, phi, general), _d(model, phi)
    no_noise = np.zeros((1, scheme.deviates.channels, scheme.deviates.points))
    nonlinear = _step(scheme, d, no_noise).nonlinear[0, 0]
    linear = np.einsum("kab,bk->ak", scheme.linear.in_states(scheme.linear.drift), d)
    k, frame = np.arange(d.shape[1]), Equations(model, d.shape[1] - 1).frame_speed()
    return (linear + nonlinear - 1j * frame * k * d) / (2 * np.pi)


def noise(model: Model, phi: np.ndarray, normals: np.ndarray, general: bool = False) -> np.ndarray:
    """dφ/√dt from the grid's deviates (channel, sample, point), as (sample, state, k).

    That leaves out the moves that have no channel; `noise_covariance` does not.
    """
    scheme = _scheme(model, phi, general, points=normals.shape[2])
    return _noise_in(_step(scheme, _d(model, phi), normals.swapaxes(0, 1)))


def noise_covariance(
    model: Model, phi: np.ndarray, general: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """⟨conj(dφ^a_k) dφ^b_l⟩/dt and ⟨dφ^a_k dφ^b_l⟩/dt, each as (a, k, b, l).

    The noise is linear in the deviates, so its response to each in turn gives these exactly.
    """
    scheme = _scheme(model, phi, general)
    channels, points, rows, modes = scheme.deviates
    width = pairs.width(modes)
    units = np.eye(channels * points + 2 * rows * width)
    on_grid, of_modes = np.split(units, [channels * points], 1)
    on_grid = on_grid.reshape(len(units), channels, points)
    of_modes = of_modes.copy().reshape(len(units), rows, 2, width)
    response = _noise_in(_step(scheme, _d(model, phi), on_grid, of_modes))
    return (
        np.einsum("sak,sbl->akbl", response.conj(), response),
        np.einsum("sak,sbl->akbl", response, response),
    )
