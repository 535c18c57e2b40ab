"""Two lanes with any of the road's parameters, by brute force in mpmath.

The rules are written out again here from their wording, so nothing comes from `fluctlanes`.
"""

from __future__ import annotations

import functools

import mpmath as mp

from .points import Number, Point

Flux = tuple[int, int, Number]  # from a state, to a state, how many


def _size(point: Point) -> int:
    """The states are lane 0, lane 1, and perhaps the ways from 0 to 1 and from 1 to 0."""
    return 4 if "change_time" in point.rules else 2


def _local(point: Point, density: mp.matrix, felt: mp.matrix) -> tuple[list[Number], list[Flux]]:
    """Each state's speed, and the moves, where 2 pi phi and K * phi have these values."""
    step, bias, incentive = (
        point.rules.get(name, mp.mpf(0)) for name in ("speed_step", "lane_bias", "incentive")
    )
    astride = mp.fsum(list(felt)[2:])
    speeds = [1 - step / 2 - felt[0] - astride, 1 + step / 2 - felt[1] - astride]
    fluxes = []
    for old, preference in enumerate([1 - bias, 1 + bias]):
        willing = 1 + mp.tanh(incentive * (speeds[1 - old] - speeds[old]) / 2)
        starting = point.rate * preference * willing * density[old]
        if _size(point) == 2:
            fluxes.append((old, 1 - old, starting))
        else:
            arriving = density[2 + old] / point.rules["change_time"]
            fluxes += [(old, 2 + old, starting), (2 + old, 1 - old, arriving)]
    return speeds + [mp.fsum(speeds) / 2] * (_size(point) - 2), fluxes


def _gain(point: Point, density: mp.matrix, felt: mp.matrix, k: int = 0) -> mp.matrix:
    """What the moves add to each state, less ik times its flow."""
    speeds, fluxes = _local(point, density, felt)
    gain = mp.matrix([-1j * k * d * u if k else 0 for d, u in zip(density, speeds, strict=True)])
    for old, new, flux in fluxes:
        gain[old] -= flux
        gain[new] += flux
    return gain


def _area(point: Point) -> Number:
    return point.coefficient(0).real


@functools.cache
def shares(point: Point) -> mp.matrix:
    """Each state's share of the vehicles in uniform flow."""

    def imbalance(*guess: Number) -> list[Number]:
        density = mp.matrix(guess)
        return [mp.fsum(guess) - 1, *list(_gain(point, density, _area(point) * density))[1:]]

    with mp.workdps(120):
        return mp.findroot(imbalance, [0.5, 0.5, 0, 0][: _size(point)])


def mean_speed(point: Point) -> Number:
    uniform = shares(point)
    return mp.fdot(uniform, _local(point, uniform, _area(point) * uniform)[0])


@functools.cache
def drift(point: Point) -> mp.matrix:
    """A_k, from the response to a tiny wave in each state."""
    uniform, columns = shares(point), []
    with mp.workdps(120):
        for wave in (mp.eye(_size(point)) * mp.mpf(10) ** -30).tolist():
            more, less = (
                _gain(
                    point,
                    uniform + ripple,
                    _area(point) * uniform + point.coefficient(point.k) * ripple,
                    point.k,
                )
                for ripple in (mp.matrix(wave), -mp.matrix(wave))
            )
            columns.append(list((more - less) / (2 * max(wave))))
    return mp.matrix(columns).T


def noise(point: Point) -> mp.matrix:
    uniform, total = shares(point), mp.zeros(_size(point))
    for old, new, flux in _local(point, uniform, _area(point) * uniform)[1]:
        change = mp.zeros(_size(point), 1)
        change[old], change[new] = -1, 1
        total += flux * change * change.T / (4 * mp.pi**2)
    return total
