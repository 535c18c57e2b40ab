"""The compiled work on the grid: the nonlinear terms, and the variances of the noise.

With d_a(x) the excess density of state a, p_a its share, and s_a = Σ_b w_ab K⋆d_b its excess
slowing, the drift less its linear part is

    N_a = ∂ₓ(d_a s_a) + Σ_t e_ta rate_t [(p + d) (g(z + δz) − g(z)) − p g'(z) δz].

In the sum over informed moves t, p and d are those of the move's source, z is its value in uniform
flow, and δz = −sensing_t·K⋆d. `products` gives the terms under ∂ₓ and the sum. `variances` gives
each channel's flux, rate (p + d) g(z + δz), which is negative where it will have to be clipped.

All arrays here are grid rows, (row, 2 × point), and `grid_part` says what each row holds. There are
three versions of the two functions. Only the one that a run uses is compiled.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numba.extending
import numpy as np

from ...ensemble.elementary import willingness
from ...ensemble.jit import internal
from . import fourier
from .channels import Channels

_ROOT_HALF = math.sqrt(0.5)
# The step in z of the differences that give g' and g''. Their error is under 0.3%, in what is
# itself a correction of order dt.
_DIFFERENCE_IN_Z = 0.125


@internal
def mix(matrix: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    """The first rows of `out` become matrix · rows."""
    for a in range(matrix.shape[0]):
        for i in range(out.shape[1]):
            out[a, i] = 0.0
        for b in range(matrix.shape[1]):
            weight = matrix[a, b]
            if weight != 0:
                for i in range(out.shape[1]):
                    out[a, i] += weight * rows[b, i]


# Any road


class Moves(NamedTuple):
    """Some of the road's moves, and their values in uniform flow. All are (move,)."""

    source: np.ndarray
    rate: np.ndarray
    share: np.ndarray  # p of the source
    z: np.ndarray
    g: np.ndarray
    slope: np.ndarray  # g'(z)
    is_informed: np.ndarray


class Excess(NamedTuple):
    """How much too variable `heun` makes the middle of a step, for each following move."""

    with_density: np.ndarray  # (move,): in ⟨d δz⟩
    of_z: np.ndarray  # (move,): in ⟨δz²⟩


class WorkingRows(NamedTuple):
    """Grid rows for one thread's intermediate results."""

    density: np.ndarray  # for each state
    slowing: np.ndarray
    transport: np.ndarray
    change_of_z: np.ndarray  # for each move
    flux: np.ndarray


class AnyRoad(NamedTuple):
    """The matrices are for `mix`, and take the rows that arrive to what their names say."""

    informed: Moves
    to_density: np.ndarray  # (state, factor)
    to_slowing: np.ndarray  # (state, factor), or no rows if a product is the density's square
    to_z: np.ndarray  # (informed move, factor)
    from_transport: np.ndarray  # (product, state): the first products, from each d s
    from_flux: np.ndarray  # (product, informed move): the rest

    following: Moves  # those whose noise follows the density
    channels: Channels  # with the moves numbered as in `following`
    to_noise_density: np.ndarray  # (state, noise field)
    to_noise_z: np.ndarray  # (following move, noise field), or no rows if none is informed

    # `for_one_thread` adds these.
    excess: Any = None
    work: Any = None


def for_one_thread(terms: Terms, points: int, excess: Excess) -> Terms:
    """The terms with the excess of one length of step, and with working memory of their own."""
    if not isinstance(terms, AnyRoad):
        return terms
    states, moves = len(terms.to_density), max(terms.informed.rate.size, terms.following.rate.size)
    work = WorkingRows(
        density=fourier.rows(states, points),
        slowing=fourier.rows(states, points),
        transport=fourier.rows(states, points),
        change_of_z=fourier.rows(moves, points),
        flux=fourier.rows(moves, points),
    )
    return terms._replace(excess=excess, work=work)


@internal
def _products_on_any_road(road: AnyRoad, factors: np.ndarray, out: np.ndarray) -> None:
    work = road.work
    density, size = work.density, out.shape[1]
    mix(road.to_density, factors, density)
    mix(road.to_slowing, factors, work.slowing)
    slowing = work.slowing if len(road.to_slowing) else density
    for a in range(len(density)):
        for i in range(size):
            work.transport[a, i] = density[a, i] * slowing[a, i]
    mix(road.from_transport, work.transport, out)

    moves = road.informed
    mix(road.to_z, factors, work.change_of_z)
    for t in range(moves.rate.size):
        source, rate, share = moves.source[t], moves.rate[t], moves.share[t]
        z, slope = moves.z[t], moves.slope[t]
        g = willingness(z)  # not `moves.g`: it must cancel to the last bit in uniform flow
        for i in range(size):
            change = work.change_of_z[t, i]
            whole = (share + density[source, i]) * (willingness(z + change) - g)
            work.flux[t, i] = rate * (whole - share * slope * change)
    mix(road.from_flux, work.flux, out[len(density) :])


@internal
def _variances_on_any_road(
    road: AnyRoad, fields: np.ndarray, at_middle: bool | np.bool_, out: np.ndarray
) -> None:
    moves, work, size = road.following, road.work, out.shape[1]
    flux = work.flux
    mix(road.to_noise_density, fields, work.density)
    mix(road.to_noise_z, fields, work.change_of_z)
    for t in range(moves.rate.size):
        source, rate, share = moves.source[t], moves.rate[t], moves.share[t]
        usual_z, usual_g = moves.z[t], moves.g[t]
        if not moves.is_informed[t]:
            for i in range(size):
                flux[t, i] = rate * usual_g * (share + work.density[source, i])
            continue
        # An excess of variance adds (p + d) g'' ⟨δz²⟩/2 + g' ⟨d δz⟩ to the mean of (p + d) g.
        with_density = road.excess.with_density[t] if at_middle else 0.0
        of_z = road.excess.of_z[t] if at_middle else 0.0
        for i in range(size):
            z = usual_z + work.change_of_z[t, i]
            g = willingness(z)
            above, below = willingness(z + _DIFFERENCE_IN_Z), willingness(z - _DIFFERENCE_IN_Z)
            slope = (above - below) * (0.5 / _DIFFERENCE_IN_Z)
            curvature = (above - 2 * g + below) * (1 / _DIFFERENCE_IN_Z**2)
            density = share + work.density[source, i]
            flux[t, i] = rate * (density * (g - 0.5 * curvature * of_z) - slope * with_density)

    channels = road.channels
    for c in range(len(out)):
        move, partner, serves_both = channels.move[c], channels.partner[c], channels.serves_both[c]
        for i in range(size):
            # If one partner's flux is negative, the other's channel gets what is left of the sum.
            both = flux[move, i] + flux[partner, i]
            out[c, i] = both if serves_both else min(max(flux[move, i], 0.0), both)


# The paper's road with two lanes: the same, with the mixing written out


class TwoLanes(NamedTuple):
    """Rows come as lane modes, (lane 0 + lane 1)/√2 and then (lane 0 − lane 1)/√2."""

    rate: float


@internal
def _products_of_two_lanes(lanes: TwoLanes, factors: np.ndarray, out: np.ndarray) -> None:
    total, difference = factors[0], factors[1]
    # The second factor, which is the first again if there is only one.
    other_total, other_difference = factors[-2], factors[-1]
    for i in range(total.size):
        out[0, i] = _ROOT_HALF * (total[i] * other_total[i] + difference[i] * other_difference[i])
        out[1, i] = _ROOT_HALF * (total[i] * other_difference[i] + difference[i] * other_total[i])


@internal
def _variances_of_two_lanes(
    lanes: TwoLanes, fields: np.ndarray, at_middle: bool | np.bool_, out: np.ndarray
) -> None:
    """The one channel's flux is the rate times the density of both lanes."""
    for i in range(out.shape[1]):
        out[0, i] = lanes.rate * (1 + 2 * _ROOT_HALF * fields[0, i])


# The linear equations about the comb


class Comb(NamedTuple):
    """Each is one grid row. The factors are each lane mode's d, and then each one's K⋆d."""

    density: np.ndarray  # a lane's background, less its uniform part
    slowing: np.ndarray  # K⋆ that
    variance: np.ndarray  # of the noise, relative to that of uniform flow


@internal
def _products_about_comb(comb: Comb, factors: np.ndarray, out: np.ndarray) -> None:
    lanes = len(out)
    for mode in range(lanes):
        density, slowing = factors[mode], factors[lanes + mode]
        for i in range(density.size):
            out[mode, i] = comb.slowing[i] * density[i] + comb.density[i] * slowing[i]


@internal
def _variances_about_comb(
    comb: Comb, fields: np.ndarray, at_middle: bool | np.bool_, out: np.ndarray
) -> None:
    for channel in range(len(out)):
        for i in range(out.shape[1]):
            out[channel, i] = comb.variance[i]


# The choice between them, which Numba makes from the type of `terms` as it compiles

Terms = AnyRoad | TwoLanes | Comb
_PRODUCTS: dict[type, Callable[..., None]] = {
    AnyRoad: _products_on_any_road,
    TwoLanes: _products_of_two_lanes,
    Comb: _products_about_comb,
}
_VARIANCES: dict[type, Callable[..., None]] = {
    AnyRoad: _variances_on_any_road,
    TwoLanes: _variances_of_two_lanes,
    Comb: _variances_about_comb,
}


def products(terms: Terms, factors: np.ndarray, out: np.ndarray) -> None:
    _PRODUCTS[type(terms)](terms, factors, out)


def variances(
    terms: Terms, fields: np.ndarray, at_middle: bool | np.bool_, out: np.ndarray
) -> None:
    _VARIANCES[type(terms)](terms, fields, at_middle, out)


@numba.extending.overload(products, inline="always", strict=False)
def _compiled_products(terms: Any, factors: Any, out: Any) -> Any:
    chosen = _PRODUCTS[terms.instance_class]
    return lambda terms, factors, out: chosen(terms, factors, out)


@numba.extending.overload(variances, inline="always", strict=False)
def _compiled_variances(terms: Any, fields: Any, at_middle: Any, out: Any) -> Any:
    chosen = _VARIANCES[terms.instance_class]
    return lambda terms, fields, at_middle, out: chosen(terms, fields, at_middle, out)
