"""What goes to the grid and what comes back, for the terms that `linear_part` leaves out.

The nonlinear drift is found in three stages. With 𝓕 the Fourier transform,

    factors = to_factors · u,      P = 𝓕[products(𝓕⁻¹ factors)],      N(u) = from_products · P.

The noise that follows the density is, with independent deviates η for each channel and point,

    fields = to_noise_fields · u,      W = 𝓕[mixing · (√variances(𝓕⁻¹ fields) η)],
    du = from_noise · W √dt.

`pointwise` has `products` and `variances`. Matrices are (k, block, row, column), in the blocks of
`linear_part`. Transforms take most of a step's time, so there are as few rows as can be.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ... import linear
from ...linear import comb
from ...model import Model
from ...model import road as roads
from ..equations import Equations, has_vehicles
from . import channels as noise_channels
from .channels import Channels
from .linear_part import LinearPart
from .pointwise import AnyRoad, Comb, Excess, Moves, Terms, TwoLanes

_ROUNDING = 1e-12  # a weight below this share of the largest beside it is rounding error
_NO_MIXING = np.zeros((0, 0))


class GridPart(NamedTuple):
    points: int
    terms: Terms
    to_factors: np.ndarray
    from_products: np.ndarray

    to_noise_fields: np.ndarray
    noise_fields: np.ndarray  # those of its rows that go to the grid
    channels: int
    mixing: np.ndarray  # (row of W, channel); or no rows, if W has one for each channel as it is
    from_noise: np.ndarray
    noise_rows: np.ndarray  # those of its columns that W has
    # (block, row, column): in uniform flow, this times its transpose is the channels' part of B
    uniform_root: np.ndarray

    @property
    def factors(self) -> int:
        _, blocks, rows, _ = self.to_factors.shape
        return blocks * rows

    @property
    def products(self) -> int:
        _, blocks, _, columns = self.from_products.shape
        return blocks * columns

    def excess(self, covariance: np.ndarray) -> Excess:
        """What an excess covariance of u, as (k, block, row, column), means for informed moves."""
        terms = self.terms
        if not (isinstance(terms, AnyRoad) and len(terms.to_noise_z)):
            return Excess(np.zeros(0), np.zeros(0))
        to_fields = self.to_noise_fields[:, 0]  # an informed road has one block
        of_modes = (to_fields @ covariance[:, 0] @ linear.lyapunov.adjoint(to_fields)).real
        at_a_point = of_modes[0] + 2 * of_modes[1:].sum(0)  # k and −k
        with_z = terms.to_noise_z @ at_a_point  # (move, field)
        to_source = terms.to_noise_density[terms.following.source]
        return Excess((with_z * to_source).sum(1), (with_z * terms.to_noise_z).sum(1))


def of(equations: Equations, linear_part: LinearPart, points: int) -> GridPart:
    if equations.comb:
        return _about_comb(equations, linear_part, points)
    if linear_part.in_lane_modes:
        return _in_lane_modes(equations, linear_part, points)
    return _in_states(equations, points)


def _in_states(equations: Equations, points: int) -> GridPart:
    """On any road.

    The factors are each state's d, and then a few sums of K⋆d, from which all slowings and
    incentives follow: on the built-in roads, one for each lane. The noise fields are likewise the d
    of the states that the channels follow, and the sums that their moves sense.
    """
    model, road = equations.model, roads.of(equations.model)
    k = np.arange(equations.modes + 1)[:, None, None]
    kernel, unit = linear.coefficients(model, k), np.eye(road.states)
    informed = np.flatnonzero(_is_informed(model))
    channels = _channels(equations)
    following = channels.following

    slowing_and_z = np.concatenate([road.slowing, -road.sensing[informed]])
    felt, from_felt = _spanning_rows(slowing_and_z)
    from_felt = np.hstack([np.zeros((len(from_felt), road.states)), from_felt])
    # Moves whose jumps are not independent, such as a move and its reverse, share their rows.
    jumps, from_flux = _spanning_rows(road.jumps[informed])

    sources = unit[np.unique(road.source[following])]
    sensing = -road.sensing[following] if _is_informed(model)[following].any() else unit[:0]
    sensed, from_sensed = _spanning_rows(sensing)

    terms = AnyRoad(
        informed=_moves(model, informed),
        to_density=np.eye(road.states, road.states + len(felt)),
        to_slowing=from_felt[: road.states],
        to_z=from_felt[road.states :],
        from_transport=unit,
        from_flux=from_flux.T,
        following=_moves(model, following),
        channels=_renumbered(channels),
        to_noise_density=np.hstack([sources.T, np.zeros((road.states, len(sensed)))]),
        to_noise_z=np.hstack([np.zeros((len(sensing), len(sources))), from_sensed]),
    )
    every_k = np.ones(k.shape)
    channel_jumps = road.jumps[channels.move].T / np.sqrt(model.vehicles)  # (state, channel)
    uniform_variances = channels.served(road.rates.size) @ linear.fluxes(model)
    return GridPart(
        points=points,
        terms=_contiguous(terms),
        to_factors=np.concatenate([every_k * unit, kernel * felt], 1)[:, None],
        from_products=np.concatenate([1j * k * unit, every_k * jumps.T], 2)[:, None] / points,
        to_noise_fields=np.concatenate([every_k * sources, kernel * sensed], 1)[:, None],
        noise_fields=np.arange(len(sources) + len(sensed)),
        channels=channels.move.size,
        mixing=_NO_MIXING,
        from_noise=(every_k * channel_jumps)[:, None] / np.sqrt(points),
        noise_rows=np.arange(channels.move.size),
        uniform_root=(channel_jumps * np.sqrt(uniform_variances))[None],
    )


def _in_lane_modes(equations: Equations, linear_part: LinearPart, points: int) -> GridPart:
    """On the paper's road. The rows are lane modes, and become lanes only on the grid."""
    model, road, basis = equations.model, roads.of(equations.model), linear_part.basis
    lanes, k = model.lanes, np.arange(equations.modes + 1)
    kernel = linear.coefficients(model, k)
    channels = _channels(equations)
    following = channels.following

    if model.kernel == "exponential":
        # w = K⋆d/K_0 obeys w − αw' = d, so d K⋆d = K_0 (w² − α(w²)'/2): one factor is enough.
        factors = [1 / (1 - 1j * k * model.alpha)]
        from_products = 1j * k * kernel[0] * (1 - 0.5j * k * model.alpha)
        to_density, to_slowing = basis, basis[:0]
    else:
        factors, from_products = [np.ones(k.size), kernel], 1j * k
        nothing = np.zeros_like(basis)
        to_density, to_slowing = np.hstack([basis, nothing]), np.hstack([nothing, basis])

    terms: Terms
    if lanes == 2:  # only the total density sets the noise
        terms, noise_fields = TwoLanes(float(road.rates[0])), np.arange(1)
    else:
        no_rows, noise_fields = np.zeros((0, lanes)), np.arange(lanes)
        any_road = AnyRoad(
            informed=_moves(model, following[:0]),
            to_density=to_density,
            to_slowing=to_slowing,
            to_z=no_rows,
            from_transport=basis.T,
            from_flux=no_rows,
            following=_moves(model, following),
            channels=_renumbered(channels),
            to_noise_density=basis,
            to_noise_z=no_rows,
        )
        terms = _contiguous(any_road)

    each = np.ones((k.size, lanes, 1, 1))
    differences = np.arange(1, lanes if equations.noisy else 1)  # the lane modes that get noise
    mixing = np.ascontiguousarray((road.jumps[channels.move] @ basis).T[differences])
    from_noise = each / np.sqrt(model.vehicles * points)
    if mixing.size == 1:  # a mere factor needs no pass over the grid
        from_noise, mixing = mixing.item() * from_noise, _NO_MIXING
    return GridPart(
        points=points,
        terms=terms,
        to_factors=np.transpose(factors)[:, None, :, None] * each,
        from_products=from_products[:, None, None, None] / points * each,
        to_noise_fields=each,
        noise_fields=noise_fields if equations.noisy else noise_fields[:0],
        channels=channels.move.size,
        mixing=mixing,
        from_noise=from_noise,
        noise_rows=differences,
        uniform_root=np.sqrt(linear_part.noise),
    )


def _about_comb(equations: Equations, linear_part: LinearPart, points: int) -> GridPart:
    """The terms of first order in d about equispaced vehicles. Each lane mode is by itself."""
    model, k = equations.model, np.arange(equations.modes + 1)
    kernel, teeth = linear.coefficients(model, k), equations.teeth()
    spacing = points // comb.teeth(model)

    def grid_row(values: np.ndarray) -> np.ndarray:
        return values.repeat(2)  # the same for both replicas of a pair

    terms = Comb(
        density=grid_row(np.fft.irfft(teeth, points, norm="forward")),
        slowing=grid_row(np.fft.irfft(teeth * kernel, points, norm="forward")),
        # Lane changes happen only where the vehicles are.
        variance=grid_row(np.where(np.arange(points) % spacing == 0, float(spacing), 0.0)),
    )
    each = np.ones((k.size, model.lanes, 1, 1))
    differences = np.arange(1, model.lanes if equations.noisy else 1)
    return GridPart(
        points=points,
        terms=terms,
        to_factors=np.column_stack([np.ones(k.size), kernel])[:, None, :, None] * each,
        from_products=1j * k[:, None, None, None] / points * each,
        to_noise_fields=each,
        noise_fields=np.arange(0),
        channels=differences.size,
        mixing=_NO_MIXING,
        from_noise=each * np.sqrt(linear_part.noise / points),
        noise_rows=differences,
        uniform_root=np.sqrt(linear_part.noise),
    )


def _channels(equations: Equations) -> Channels:
    """There are none without noise."""
    channels = noise_channels.of(equations.model)
    return channels if equations.noisy else Channels(*(array[:0] for array in channels))


def _is_informed(model: Model) -> np.ndarray:
    """(move,): whether it can happen, at a rate that depends on where the vehicles are."""
    road = roads.of(model)
    return road.sensing.any(1) & (road.rates > 0) & has_vehicles(model)[road.source]


def _moves(model: Model, chosen: np.ndarray) -> Moves:
    road, flow = roads.of(model), roads.uniform_flow(model)
    z = road.free_speed_gain - model.beta / (2 * np.pi) * road.sensing @ flow.shares
    return Moves(
        source=road.source[chosen],
        rate=road.rates[chosen],
        share=flow.shares[road.source[chosen]],
        z=z[chosen],
        g=flow.g[chosen],
        slope=flow.slope[chosen],
        is_informed=_is_informed(model)[chosen],
    )


def _renumbered(channels: Channels) -> Channels:
    """With each move numbered by its place among those that follow the density."""
    return channels._replace(
        move=np.searchsorted(channels.following, channels.move),
        partner=np.searchsorted(channels.following, channels.partner),
    )


def _contiguous(terms: AnyRoad) -> AnyRoad:
    """Numba would compile the step again for each way in which the matrices lie in memory."""
    matrices = {name: x for name, x in terms._asdict().items() if isinstance(x, np.ndarray)}
    return terms._replace(**{name: np.array(x, order="C") for name, x in matrices.items()})  # type: ignore[arg-type]


def _spanning_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first of the rows that span them all, and the weights with rows = weights · those."""
    chosen = rows[:0]
    for row in rows:
        if np.linalg.matrix_rank(np.vstack([chosen, row])) > len(chosen):
            chosen = np.vstack([chosen, row])
    weights = rows @ np.linalg.pinv(chosen)
    largest = np.abs(weights).max(1, initial=0, keepdims=True)
    return chosen, np.where(np.abs(weights) > _ROUNDING * largest, weights, 0.0)
