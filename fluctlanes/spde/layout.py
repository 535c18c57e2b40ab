"""The equations in the form that the engine takes: what goes to the grid, and what comes back.

    du = (Λ u + force · F[pointwise(F⁻¹[factors · u])]) dt + noise,        d = basis · u

Matrices are (k, block, row, column). On the paper's road u holds lane modes, each a block of its
own; on any other, it holds the states, in one block.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from .. import linear
from ..linear import comb
from ..model import Model, road
from . import pointwise
from .equations import Equations, channels
from .pointwise import Recipe


class Layout(NamedTuple):
    points: int
    basis: np.ndarray  # (state, coordinate), orthonormal
    drift: np.ndarray  # Λ
    factors: np.ndarray  # the rows that the drift needs on the grid, from u
    middles: np.ndarray  # those that the noise needs, from u at the middle of the step
    force: np.ndarray  # the drift beyond Λ u, from the rows that come back
    kicks: np.ndarray  # du/√dt, from the rows of noise that come back
    variance: np.ndarray  # of du/√dt in uniform flow, as (block, row, column)
    carried: np.ndarray  # (block, row, column): the kicks' share of its root
    recipe: Recipe
    # From a covariance of u as (k, a, b), each informed move's ⟨density × z⟩ and ⟨z²⟩
    scatter: Callable[[np.ndarray], np.ndarray] = lambda covariance: np.zeros((0, 2))


def of(equations: Equations, points: int, general: bool = False) -> Layout:
    """`general` passes over the fast path of the paper's road."""
    plain = road.of(equations.model).plain and not general
    layout = (_in_lane_modes if plain else _in_states)(equations, points)
    if equations.exact:  # nothing to multiply
        factors, force = layout.factors[:, :, :0], layout.force[..., :0]
        layout = layout._replace(factors=factors, force=force, recipe=_recipe(pointwise.NOTHING))
    if equations.exact or not equations.noisy:
        middles, kicks = layout.middles[:, :, :0], layout.kicks[..., :0]
        layout = layout._replace(middles=middles, kicks=kicks, carried=layout.carried[..., :0])
    return layout


def _variance(equations: Equations) -> np.ndarray:
    model = equations.model
    return 4 * np.pi**2 / model.vehicles * linear.noise(model) * equations.noisy


def _in_lane_modes(equations: Equations, points: int) -> Layout:
    model, k = equations.model, np.arange(equations.modes + 1)
    lanes, basis = model.lanes, linear.lane_basis.modes(model)[1]
    kernel, each = linear.coefficients(model, k), np.ones((k.size, lanes, 1, 1))
    growth, speed = linear.waves(model, k)
    drift = (growth - 1j * k * (speed - equations.frame_speed())).T[..., None, None]
    factors, force = np.array([np.ones(k.size), kernel]), 1j * k
    if model.kernel == "exponential" and not equations.linear:
        # w = K⋆d obeys w − αw' = K_0 d, so K_0 dw = w² − α(w²)'/2: one factor is enough.
        factors = np.array([1 / (1 - 1j * k * model.alpha)])
        force = force * kernel[0] * (1 - 0.5j * k * model.alpha)
    variance = np.diag(basis.T @ _variance(equations) @ basis) * (np.arange(lanes) > 0)
    middles, kicks = each.copy(), each / np.sqrt(model.vehicles * points)
    kicks[:, 0] = 0  # lane changes leave the total density alone

    if equations.comb:
        recipe = _about_comb(equations, points)
        middles, kicks = 0 * each, each * np.sqrt(variance / points)[:, None, None]
    elif lanes == 2 and equations.noisy:
        recipe = _on_grid(equations, [], [])._replace(kind=pointwise.TWO_LANES)
        middles[:, 1] = 0  # only the total density sets the noise
    else:
        jumps = road.of(model).jumps[channels(model).moves] @ basis
        fields = block_diag(*[basis] * (len(factors) + equations.noisy))
        back = block_diag(basis.T, *[jumps.T[1:]] * equations.noisy)
        recipe = _on_grid(equations, fields, back)
    return Layout(
        points,
        basis,
        drift,
        factors.T[:, None, :, None] * each,
        middles,
        force[:, None, None, None] / points * each,
        kicks,
        variance[:, None, None],
        np.sqrt(variance)[:, None, None],
        recipe._replace(second=lanes * (len(factors) - 1)),
    )


def _in_states(equations: Equations, points: int) -> Layout:
    model, k = equations.model, np.arange(equations.modes + 1)
    described, noises = road.of(model), channels(model)
    unit, kernel = np.eye(described.states), linear.coefficients(model, k)[:, None, None]
    leaving = np.flatnonzero(described.source < model.lanes)
    informed = leaving if described.informed else leaving[:0]
    sensing = -described.sensing[informed]

    # Speeds and incentives are all sums of a few slowings, one for each lane.
    slowings, sums = _independent(np.concatenate([described.slowing, sensing]))
    sensed, mid_sums = _independent(sensing)
    biased, biases = _independent(described.jumps[informed])
    jumps = described.jumps[noises.moves]
    fields = [unit, sums] + [np.eye(model.lanes), mid_sums] * equations.noisy
    back = [unit, biases.T] + [np.eye(len(jumps))] * equations.noisy
    recipe = _on_grid(equations, block_diag(*fields), block_diag(*back))

    each = np.ones((k.size, 1, 1))
    force = np.concatenate([1j * k[:, None, None] * unit, each * biased.T], -1) / points
    strengths = noises.weights(described.rates.size) @ linear.fluxes(model) / model.vehicles
    return Layout(
        points,
        unit,
        equations.drift()[:, None],
        np.concatenate([each * unit, kernel * slowings], 1)[:, None],
        np.concatenate([each * unit[: model.lanes], kernel * sensed], 1)[:, None],
        force[:, None],
        (each * jumps.T)[:, None] / np.sqrt(model.vehicles * points),
        _variance(equations)[None],
        (jumps.T * np.sqrt(strengths))[None],
        recipe._replace(second=described.states),
        partial(_scatter, model, informed),
    )


def _scatter(model: Model, moves: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    described = road.of(model)
    k, sources = np.arange(len(covariance)), described.source[moves]
    sensing = -linear.coefficients(model, k)[:, None, None] * described.sensing[moves]
    with_z = sensing @ covariance * np.where(k, 2, 1)[:, None, None]  # (k, move, state)
    mixed = with_z[:, np.arange(moves.size), sources].sum(0).real
    return np.column_stack([mixed, (with_z * sensing.conj()).sum((0, 2)).real])


def _independent(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first of the rows that span them all, and each row as a sum of those."""
    chosen = rows[:0]
    for row in rows:
        if np.linalg.matrix_rank(np.vstack([chosen, row])) > len(chosen):
            chosen = np.vstack([chosen, row])
    sums = rows @ np.linalg.pinv(chosen)
    return chosen, np.where(np.abs(sums) > 1e-12 * np.abs(sums).max(1, initial=0)[:, None], sums, 0)


def _recipe(kind: int) -> Recipe:
    whole, real = np.zeros((0, 3), np.int64), np.zeros((0, 0))
    return Recipe(kind, 0, 0, 0, real, real, whole[:, 0].copy(), real, whole, real)


def _on_grid(equations: Equations, fields: ArrayLike, back: ArrayLike) -> Recipe:
    model = equations.model
    described, flow = road.of(model), road.uniform_flow(model)
    leaving = np.flatnonzero(described.source < model.lanes)
    free_speed_gain = (
        described.free_speed_gain - model.beta / (2 * np.pi) * described.sensing @ flow.shares
    )
    moves = np.array(
        [described.rates, flow.shares[described.source], free_speed_gain, flow.g, flow.slope]
    )
    move, partner, merged = channels(model)
    noises = np.array([np.searchsorted(leaving, move), np.searchsorted(leaving, partner), merged])
    return _recipe(pointwise.ANY_ROAD)._replace(
        states=described.states,
        informed=leaving.size * described.informed,
        fields=np.array(fields, float, order="C", ndmin=2),
        back=np.array(back, float, order="C", ndmin=2),
        sources=described.source[leaving],
        moves=moves.T[leaving].copy(),
        channels=noises.T[: move.size * equations.noisy].copy(),
    )


def _about_comb(equations: Equations, points: int) -> Recipe:
    """The background's density and slowing, less their uniform parts, and its noise."""
    model, teeth = equations.model, equations.teeth()
    slowing = teeth * linear.coefficients(model, range(equations.modes + 1))
    spacing = points // comb.teeth(model)  # lane changes happen only where the vehicles are
    amplitude = np.sqrt(spacing) * (np.arange(points) % spacing == 0)
    profiles = np.vstack([np.fft.irfft([teeth, slowing], points, norm="forward"), amplitude])
    noises = np.zeros(((model.lanes - 1) * equations.noisy, 3), np.int64)
    return _recipe(pointwise.COMB)._replace(
        states=model.lanes, channels=noises, profiles=profiles.repeat(2, 1)
    )
