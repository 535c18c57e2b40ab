"""The model by brute force in mpmath: sums over vehicles, and quadrature round the ring.

Nothing here knows of lane modes, residues or the package's numerics.
"""

from __future__ import annotations

import functools
from collections.abc import Callable

import mpmath as mp

from .points import TEETH, Field, Number, Point


def push(point: Point, gap: Number) -> Number:
    """How much one vehicle, this far ahead, slows another."""
    return point.beta / (point.vehicles * point.alpha) * mp.exp(-gap / point.alpha)


def ahead(point: Point, count: int) -> range:
    """The places ahead in an equispaced lane, on every lap, as far as the kernel is felt."""
    return range(1, int(2.4 * mp.mp.dps * point.alpha * count / (2 * mp.pi)) + 2)


def speed(point: Point, count: int) -> Number:
    """The speed of a lane that holds this many equispaced vehicles."""
    return 1 - mp.fsum(push(point, 2 * mp.pi * j / count) for j in ahead(point, count))


def all_integers(term: Callable[[Number], Number]) -> Number:
    """The symmetric sum of a rational term, by Richardson extrapolation."""
    tail = mp.nsum(lambda k: term(k) + term(-k), [1, mp.inf], method="richardson", maxterms=2000)
    return term(mp.mpf(0)) + tail


@functools.cache
def _roots_of_unity(count: int, precision: int) -> list[Number]:
    return mp.unitroots(count)


def _on_grid(field: Field, size: int) -> list[Number]:
    roots = _roots_of_unity(size, mp.mp.prec)
    return [mp.fdot((z, roots[j * i % size]) for j, z in field.items()) for i in range(size)]


def vehicles(point: Point, field: Field, reach: int) -> list[tuple[Number, Number, Number]]:
    """A lane as (how many, where, how fast) on a grid, exact for waves up to `reach`."""
    size = 2 * max(map(abs, field)) + abs(reach) + 1
    felt = {j: 2 * mp.pi * point.coefficient(j) * z for j, z in field.items()}
    step = 2 * mp.pi / size
    pairs = zip(_on_grid(field, size), _on_grid(felt, size), strict=True)
    return [
        (point.vehicles * phi * step, i * step, 1 - lost) for i, (phi, lost) in enumerate(pairs)
    ]


def share(point: Point, k: int, position: Number) -> Number:
    """What one vehicle adds to mode k of its lane's density."""
    return mp.expj(-k * position) / (2 * mp.pi * point.vehicles)


def flow(point: Point, field: Field, k: int) -> Number:
    """Mode k of density times speed."""
    return mp.fsum(many * u * share(point, k, x) for many, x, u in vehicles(point, field, k))


def lane_changes(point: Point, lanes: list[Field], k: int, ell: int) -> tuple[mp.matrix, mp.matrix]:
    """The drift of each lane's mode k, and its covariance with mode l, from every lane change."""
    drift, noise = mp.zeros(len(lanes), 1), mp.zeros(len(lanes))
    for origin, field in enumerate(lanes):
        present = vehicles(point, field, abs(k) + abs(ell))
        first = mp.fsum(many * share(point, k, x) for many, x, _ in present)
        second = mp.fsum(many * share(point, k, x) * share(point, ell, x) for many, x, _ in present)
        for target in {origin - 1, origin + 1} & set(range(len(lanes))):
            move = mp.zeros(len(lanes), 1)
            move[origin], move[target] = -1, 1
            drift += point.rate * first * move
            noise += point.rate * second * move * move.T
    return drift, noise


def background(point: Point, teeth: int = TEETH) -> Field:
    """The comb of an equispaced lane, with this many teeth each side; 0 gives uniform flow."""
    return {point.n * p: 1 / (2 * mp.pi * point.lanes) for p in range(-teeth, teeth + 1)}


def response(point: Point, base: Field, ripple: list[Field], k: int) -> mp.matrix:
    """The drift of each lane's mode k that is linear in the ripple, seen moving with `base`."""

    def drift(sign: int) -> mp.matrix:
        lanes = [{j: base.get(j, 0) + sign * z.get(j, 0) for j in base | z} for z in ripple]
        carried = [flow(point, field, k) - frame * field.get(k, 0) for field in lanes]
        return lane_changes(point, lanes, k, 0)[0] - 1j * k * mp.matrix(carried)

    frame = flow(point, base, 0) / base[0]
    return (drift(1) - drift(-1)) / 2  # exact, because the drift is quadratic


@functools.cache
def linearisation(point: Point) -> tuple[mp.matrix, mp.matrix]:
    """A and B, between lanes, of dC/dt = AC + CA^H + B for mode k on uniform flow."""
    uniform, lanes, k = background(point, 0), range(point.lanes), point.k
    columns = [response(point, uniform, [{k: int(a == b)} for a in lanes], k) for b in lanes]
    noise = point.vehicles * lane_changes(point, [uniform] * point.lanes, k, -k)[1]
    return mp.matrix([list(column) for column in columns]).T, noise


def covariance_rate(point: Point, covariance: mp.matrix) -> mp.matrix:
    drift, noise = linearisation(point)
    return drift * covariance + covariance * drift.H + noise


def lyapunov(drift: mp.matrix, noise: mp.matrix) -> mp.matrix:
    """The C with AC + CA^H + B = 0."""
    size = drift.rows
    pairs = [(a, b) for a in range(size) for b in range(size)]
    system = [
        [drift[a, i] * (b == j) + mp.conj(drift[b, j]) * (a == i) for i, j in pairs]
        for a, b in pairs
    ]
    flat = mp.lu_solve(mp.matrix(system), [-noise[pair] for pair in pairs])
    return mp.matrix([[flat[a * size + b] for b in range(size)] for a in range(size)])


def stationary_covariance(point: Point) -> mp.matrix:
    """The covariance of mode k between lanes."""
    return lyapunov(*linearisation(point))


def fastest_lane_mode(point: Point) -> mp.matrix:
    """The unit vector across lanes that lane changes damp most."""
    return mp.eigsy(linearisation(point)[1].apply(mp.re))[1][:, point.lanes - 1]


def occupancy(point: Point) -> list[Number]:
    """The chance of 0, 1, ... N vehicles in a lane, adding one independent vehicle at a time."""
    inside, chances = mp.mpf(1) / point.lanes, [mp.mpf(1)]
    for _ in range(point.vehicles):
        pairs = zip([*chances, 0], [0, *chances], strict=True)
        chances = [same * (1 - inside) + fewer * inside for same, fewer in pairs]
    return chances
