"""Draws the random points at which formulas are compared."""

from __future__ import annotations

import functools
import random

import mpmath as mp

from . import notation, other_roads
from .points import MODES, WORKING_DIGITS, Field, Number, Point


@functools.cache
@mp.workdps(WORKING_DIGITS)
def draw(seed: int, lanes: int | None = None, rules: tuple[str, ...] = ()) -> Point:
    """A random point, with from 2 to 4 lanes unless told, and with these of the road's parameters.

    The ring is short, because on a long one coth is 1 and later laps weigh nothing, and a slip
    in either would pass.
    """
    generator = random.Random(seed)

    def real(low: float, high: float) -> Number:
        return mp.mpf(generator.uniform(low, high))

    def wave(size: float = 1.0) -> Number:
        return mp.mpc(real(-size, size), real(-size, size))

    def lane_density() -> Field:
        # Small ripples keep it positive, as the SDE's noise needs.
        ripples = {j: wave(0.002) for j in range(1, MODES + 1)}
        return {0: real(0.04, 0.08), **ripples, **{-j: mp.conj(z) for j, z in ripples.items()}}

    lanes = lanes or 2 + seed % 3
    n = generator.randint(4, MODES)
    state = {symbol: real(0.1, 1) for symbol in (notation.S, notation.X, notation.v, notation.x)}
    point = Point(
        vehicles=n * lanes,
        lanes=lanes,
        rate=real(0.2, 2),
        beta=real(2, 8),
        alpha=real(0.6, 1.8),
        k=generator.randint(1, 3),
        time=generator.uniform(0.1, 0.6),
        densities=[lane_density() for _ in range(lanes)],
        fluctuation={j: wave() for j in range(-3 * n, 3 * n)},
        state={**state, notation.D: wave(), notation.W: wave(), notation.h: mp.mpf(2) ** -120},
        traffic=[(real(0, 6), generator.choice([1, -1]), real(0, 1)) for _ in range(n * lanes)],
        rules={name: real(0.2, 0.7) for name in rules},
    )
    point.state.update(zip((notation.xi, notation.psi), point.lane_mode(), strict=True))
    point.state.update({notation.t: real(0.1, 0.6), notation.omega: real(-1, 3)})
    point.state[notation.r] = 2 * mp.pi / (3 + seed % 3)
    point.state[notation.S_MODE] = real(0.1, 1)
    if rules:
        point.state.update(zip((notation.p0, notation.p1), other_roads.shares(point), strict=False))
    return point
