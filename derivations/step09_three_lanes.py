r"""Three lanes

This follows the paper's route, without lane modes. The
total density gets no noise, so $\xi^1 = -\xi^0 - \xi^2$. By symmetry two numbers
describe each $k$: a side lane's spectrum $S_k$, and $X_k = \operatorname{Re} \langle \xi^0_k
\xi^2_{-k} \rangle$.
"""

from typing import Any

import mpmath as mp
import sympy as sp

import fluctlanes as fl
from fluctlanes.symbolic import moment_equations

from . import step03_lane_changes as lane_changes
from . import step05_moments as moments
from . import step07_slowdown as slowdown
from .step01_kernel import exponential
from .tools import reference, solving
from .tools.algebra import real_kernel, require, vanishes
from .tools.notation import K, N, Phi, S, X, alpha, beta, k, lam
from .tools.points import Number, Point
from .tools.result import Code, Result

gamma = sp.Symbol("gamma_k", real=True)


def derive_equations() -> sp.Matrix:
    """Linearise about uniform flow, eliminate the middle lane, and apply Itô's formula."""
    left, right, left_bar, right_bar = state = sp.symbols("l r l_bar r_bar")
    drift = []
    for mode, first, last in [(k, left, right), (-k, left_bar, right_bar)]:
        lanes = {Phi(0, k): first, Phi(1, k): -first - last, Phi(2, k): last}
        exchange = lane_changes.DRIFT_OF_THREE.full.xreplace(lanes)
        pull = moments.uniform_pull(mode)
        drift += [exchange[0] + pull * first, exchange[2] + pull * last]
    sides = moments.on_background(lane_changes.NOISE_OF_THREE.full)[::2, ::2]
    noise = sp.Matrix([[sp.zeros(2), sides], [sides, sp.zeros(2)]])
    products = [left * left_bar, left * right_bar, right * left_bar, right * right_bar]
    equations = moment_equations(state, drift, noise, products)
    rates = sp.Matrix(list(equations.values())).subs(zip(equations, [S, X, X, S], strict=True))
    require(vanishes(rates[:2, :] - rates[:1:-1, :]), "the side lanes stay mirror images")
    return real_kernel(rates[:2, :])


def equations_by_lanes(point: Point) -> list[Number]:
    own, cross = point.state[S], point.state[X]
    sides = mp.matrix([[1, 0], [-1, -1], [0, 1]])
    covariance = sides * mp.matrix([[own, cross], [cross, own]]) * sides.T
    rate = reference.covariance_rate(point, covariance)
    return [rate[0, 0], rate[0, 2]]


def equations_solved(formula: sp.Matrix, point: Point) -> Any:
    return solving.from_rest(lambda y: point.value(formula, {S: y[0], X: y[1]}), 2, point.time)


EQUATIONS = Result(
    title="The moment equations",
    paper="(29), whose damping has a wrong sign",
    left=r"\frac{d}{dt} \left[\begin{matrix} S_k \\ X_k \end{matrix}\right]",
    formula=sp.ImmutableMatrix(
        [-gamma * S - 2 * lam * X + lam / (6 * sp.pi**2), -gamma * X - 2 * lam * S]
    ),
    where={gamma: 4 * lam + 2 * k * sp.im(K(k)) / 3},
    lanes=3,
    derive=derive_equations,
    numerical=equations_by_lanes,
    code=Code(
        "moments.evolve",
        lambda point: moments.evolved(point).lane_covariance[::2],
        equations_solved,
    ),
)


def derive_covariances() -> sp.Matrix:
    """Set both rates to 0."""
    stationary = sp.solve(list(EQUATIONS.formula), [S, X])
    return sp.Matrix([stationary[S], stationary[X]])


def covariances_in_code(point: Point) -> Any:
    result = fl.moments.stationary(point.model(), modes=point.k)
    return result.lane_covariance.sel(lane=0, other_lane=[0, 2], k=point.k)


COVARIANCES = Result(
    title="The stationary covariances",
    paper="(30), given the right damping",
    left=r"\left[\begin{matrix} S_k \\ X_k \end{matrix}\right]",
    formula=sp.ImmutableMatrix([lam * gamma, -2 * lam**2])
    / (6 * sp.pi**2 * (gamma**2 - 4 * lam**2)),
    given=EQUATIONS.where,
    lanes=3,
    derive=derive_covariances,
    numerical=lambda point: list(reference.stationary_covariance(point)[0, :])[::2],
    code=Code("moments.stationary", covariances_in_code),
)


def spectra() -> list[sp.Expr]:
    """The spectrum of a side lane, and that of the middle one, which is minus their sum."""
    own, cross = COVARIANCES.full
    return [own, 2 * own + 2 * cross]


def derive_slowdowns() -> sp.Matrix:
    r"""A side lane's spectrum is $S_k$ and the middle lane's is $2S_k + 2X_k$. The denominator
    $\gamma_k^2 - 4\lambda^2$ splits in two, so for the exponential kernel each sum has
    closed form."""
    return sp.Matrix([slowdown.slowdown_from(variance) for variance in spectra()])


kappa1, kappa3 = sp.symbols("kappa_1 kappa_3", positive=True)
_FIRST, _THIRD = (kappa * sp.coth(sp.pi * kappa) for kappa in (kappa1, kappa3))

SLOWDOWNS = Result(
    title="Both closed forms",
    left=r"\left[\begin{matrix} V^* - V^{\text{side}} \\"
    r" V^* - V^{\text{middle}} \end{matrix}\right]",
    formula=sp.ImmutableMatrix([beta * (3 * _FIRST + _THIRD) / (12 * N), beta * _THIRD / (3 * N)]),
    where={
        kappa1: 1 / sp.sqrt(alpha**2 + beta * alpha / (6 * sp.pi * lam)),
        kappa3: 1 / sp.sqrt(alpha**2 + beta * alpha / (18 * sp.pi * lam)),
    },
    lanes=3,
    derive=derive_slowdowns,
    numerical=lambda point: [slowdown.series(variance, point) for variance in spectra()],
    code=Code("theory.predict", lambda point: fl.theory.predict(point.model()).lane_slowdown[:2]),
)


def derive_middle_is_slower() -> sp.Expr:
    r"""Subtract. The difference is positive at all parameters: in the sum over modes its term
    $k = 0$ vanishes, and each other term is a ratio of polynomials in $k^2$, $\alpha$, $\beta$
    and $\lambda$ with positive coefficients."""
    side, middle = spectra()
    term = sp.factor(exponential(slowdown.WEIGHT.full * (middle - side)))
    nonzero = sp.Dummy(positive=True)
    require(term.subs(k, 0) == 0 and term.subs(k, -k) == term, "the terms pair up")
    require(term.subs(k, nonzero).is_positive, "every mode slows the middle lane more")
    return SLOWDOWNS.formula[1] - SLOWDOWNS.formula[0]


def difference_in_code(point: Point) -> Any:
    side, middle, _ = fl.moments.stationary(point.model()).lane_velocity.values
    return side - middle


MIDDLE_IS_SLOWER = Result(
    title="The middle lane is slower",
    left=r"0 < V^{\text{side}} - V^{\text{middle}}",
    formula=beta * (_THIRD - _FIRST) / (4 * N),
    given=SLOWDOWNS.where,
    lanes=3,
    derive=derive_middle_is_slower,
    numerical=lambda point: slowdown.series(spectra()[1] - spectra()[0], point),
    code=Code("moments.stationary", difference_in_code, tolerance=1e-7),  # two truncated sums
)

RESULTS = [EQUATIONS, COVARIANCES, SLOWDOWNS, MIDDLE_IS_SLOWER]
