r"""The control variate

The generator $\mathcal{L}$ of the vehicles' motion gives the mean rate of change of any function
$G$ of their positions and lanes. In the stationary state $\langle \mathcal{L}G \rangle = 0$, so
adding $\mathcal{L}G$ to a measurement adds no bias, whatever $G$ is. The linear theory serves only
to choose a $G$ that cancels most of the noise. With two lanes, let $\epsilon_j$ be $+1$ if vehicle
$j$ is in lane 0 and $-1$ otherwise. The lane mode is then
$\xi_k = \sum_j \epsilon_j e^{-ikx_j} / \sqrt{8\pi^2 N}$, and $\psi_k$ is the same sum with each
term weighted by the vehicle's speed.
"""

import functools
from typing import Any

import mpmath as mp
import numpy as np
import sympy as sp

from fluctlanes import linear
from fluctlanes.symbolic import declarations, roads

from . import step06_spectrum as spectrum
from . import step07_slowdown as slowdown
from .tools import reference
from .tools.algebra import require, vanishes
from .tools.notation import K, L, N, k, lam, psi, v, x, xi
from .tools.points import Number, Point
from .tools.result import Code, Result

SQUARE = xi * sp.conjugate(xi)


def derive_generator() -> sp.Expr:
    r"""A vehicle moves at its speed, and a change of lane flips its $\epsilon_j$. What that adds to
    $\mathcal{L}|\xi_k|^2$ is a constant plus terms linear in its own parts of $\xi_k$ and $\psi_k$,
    so the sum over vehicles closes. Nothing is linearised: this holds for any $N$ and kernel."""
    states, moves = declarations.built_in(2).described()
    size, wave = 1 / sp.sqrt(8 * sp.pi**2 * N), sp.exp(-sp.I * k * x)
    parts = [size * wave * (1 - 2 * state.lanes[0]) for state in states]
    own, own_bar = sp.symbols("own own_bar")
    rates = []
    for state, part in enumerate(parts):
        driving = sp.conjugate(xi) * v * part.diff(x)
        rate = driving + sp.conjugate(driving)
        for move in (move for move in moves if move.source == state):
            after = xi + parts[move.target] - part
            rate += move.rate * sp.expand(after * sp.conjugate(after) - SQUARE)
        scale = wave / part
        rates.append(sp.expand(rate.xreplace({wave: own * scale, 1 / wave: own_bar * scale})))
    require(vanishes(rates[0] - rates[1]), "a vehicle adds the same in either lane")
    sums = {1: N, own: xi, own_bar: sp.conjugate(xi), v * own: psi, v * own_bar: sp.conjugate(psi)}
    terms = sp.Poly(rates[0], own, own_bar, v).as_dict()
    kinds = [own**a * own_bar**b * v**c for a, b, c in terms]
    require(not rates[0].has(x) and set(kinds) <= set(sums), "the sum over vehicles closes")
    return sum(factor * sums[kind] for kind, factor in zip(kinds, terms.values(), strict=True))


@functools.cache
def square_rate_by_vehicles(point: Point) -> Number:
    """Let time run for an instant, and flip each vehicle's lane in turn."""

    def square(time: Number, flipped: int = -1) -> Number:
        moved = [
            (position + speed * time, sign * (-1 if i == flipped else 1), speed)
            for i, (position, sign, speed) in enumerate(point.traffic)
        ]
        return abs(point.replace(traffic=moved).lane_mode()[0]) ** 2

    changes = mp.fsum(square(0, i) - square(0) for i in range(point.vehicles))
    return mp.diff(square, 0) + point.rate * changes


_TRANSPORT = 2 * k * sp.im(sp.conjugate(xi) * psi, evaluate=False)

GENERATOR = Result(
    title="The generator of a squared mode",
    left=r"\mathcal{L} |\xi_k|^2",
    formula=lam / (2 * sp.pi**2) - 4 * lam * SQUARE + _TRANSPORT,
    lanes=2,
    derive=derive_generator,
    numerical=square_rate_by_vehicles,
    code=None,
)


chi = sp.Symbol("chi_k")
#: Mode k's part of the slow-down at one instant; each lane holds half of the lane mode.
MEASURED = slowdown.WEIGHT.full.subs(L, 2) * SQUARE / 2


def derive_coefficient() -> sp.Expr:
    r"""Mode $k$ adds $\Omega_k |\xi_k|^2 / 2$ to the slow-down at each instant. Take
    $G = \sum_k \chi_k |\xi_k|^2$, put the linear theory's flow for $\psi_k$, and choose $\chi_k$ so
    that the measurement plus $\mathcal{L}G$ no longer depends on $\xi_k$."""
    plain, wave = roads.linearise(declarations.built_in(2), K(k), K(0)), sp.Matrix([1, -1])
    flow = (wave.T * plain.drift.subs(lam, 0) * wave)[0] / 2 / (-sp.I * k) * xi
    rate = GENERATOR.full.replace(sp.im, lambda z: (z - sp.conjugate(z)) / (2 * sp.I))
    rate = sp.expand(rate.subs(psi, flow))
    return -MEASURED / SQUARE / rate.coeff(SQUARE)


def coefficient_by_lyapunov(point: Point) -> Number:
    """Solve A^H X + X A = -R between the lanes, and read off the lane mode's entry."""
    across = reference.fastest_lane_mode(point)
    measured = slowdown.weight_of_a_wave(point) / 2 * mp.eye(2)
    return (across.T * reference.lyapunov(reference.linearisation(point)[0].H, measured) * across)[
        0
    ]


def coefficient_in_code(point: Point) -> Any:
    """The package has a matrix for each lane, in units of 2 pi xi / sqrt(N)."""
    form = linear.control.for_means(point.model(), [point.k])[:2, 0].sum(0)
    across = np.array([1, -1]) * np.sqrt(2 / point.vehicles) * np.pi
    return across @ form @ across


COEFFICIENT = Result(
    title="The choice of G",
    left=r"\chi_k",
    formula=4 * sp.pi**2 * sp.re(K(k)) / (N * (4 * lam + k * sp.im(K(k)))),
    lanes=2,
    derive=derive_coefficient,
    numerical=coefficient_by_lyapunov,
    code=Code("linear.control.for_means", coefficient_in_code),
)


def derive_estimator() -> sp.Expr:
    r"""Mode $k$'s part of $\mathcal{L}G$ follows. Added to the measurement, it leaves the linear
    theory's constant $\Omega_k S_k$, and a term that vanishes if the flow is linear in the density.
    So a run samples only the theory's error."""
    constant = COEFFICIENT.full * GENERATOR.full.subs(xi, 0)
    theory = slowdown.WEIGHT.full.subs(L, 2) * spectrum.TWO_LANES.full
    require(vanishes(constant - theory), "the constant is the theory's")
    return MEASURED + COEFFICIENT.full * GENERATOR.full


def estimator_with(coefficient: Any, point: Point) -> Number:
    measured = slowdown.weight_of_a_wave(point) * abs(point.lane_mode()[0]) ** 2 / 2
    return measured + coefficient(point) * square_rate_by_vehicles(point)


ESTIMATOR = Result(
    title="What is left to sample",
    left=r"\tfrac{1}{2} \Omega_k |\xi_k|^2 + \chi_k \mathcal{L} |\xi_k|^2",
    formula=chi * (lam / (2 * sp.pi**2) + k * sp.im(K(k)) * SQUARE + _TRANSPORT),
    given={chi: COEFFICIENT.formula},
    lanes=2,
    derive=derive_estimator,
    numerical=functools.partial(estimator_with, coefficient_by_lyapunov),
    code=Code("linear.control.for_means", functools.partial(estimator_with, coefficient_in_code)),
)

RESULTS = [GENERATOR, COEFFICIENT, ESTIMATOR]
