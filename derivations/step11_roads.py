r"""Other roads

Four parameters change the road; [](model.md) defines them. A vehicle is in a *state*: a lane, or
astride two on its way from one to the other. SymPy takes the states and moves from the description
that the methods read, writes the drift and noise at one point of the ring, and linearises about
uniform flow. With drift $A_k$ and noise $B$, the covariance $C_k$ of mode $k$ between states
settles where $A_k C_k + C_k A_k^H + B = 0$.
The formulas here are for two lanes; `fluctlanes.symbolic.linear_system`
gives $A_k$ and $B$ for more, and for a declared road.
"""

import functools
from typing import Any

import mpmath as mp
import sympy as sp

import fluctlanes as fl
from fluctlanes import linear
from fluctlanes.symbolic import declarations, roads, symbols

from . import step06_spectrum as spectrum
from . import step07_slowdown as slowdown
from .tools import other_roads, reference
from .tools.algebra import require, root, solve_linear, vanishes
from .tools.notation import K, N, S, alpha, b, beta, iota, k, lam, p0, p1, sigma, tau
from .tools.points import Number, Point
from .tools.result import Code, Result

UNEQUAL = ("lane_bias", "speed_step", "incentive")
TIMED = ("change_time",)
INFORMED = ("incentive",)


@functools.cache
def system(rules: tuple[str, ...]) -> roads.LinearSystem:
    return roads.linearise(
        declarations.built_in(2, {name: symbols.PARAMETERS[name] for name in rules}), K(k), K(0)
    )


def _with_shares(matrix: sp.Matrix) -> sp.Matrix:
    return matrix.xreplace(dict(zip(system(UNEQUAL).shares, (p0, p1), strict=True)))


def derive_unequal_drift() -> sp.Matrix:
    r"""Take a bias $b$, a step $\sigma$ in free speed and an incentive $\iota$. In uniform flow,
    lane $J$ holds a share $p_J$ of the vehicles, which leave it at the rate $\lambda_J$. The shares
    solve $\lambda_0 p_0 = \lambda_1 p_1$ and $p_0 + p_1 = 1$. Through $\zeta$, a crowded stretch
    drives vehicles out of its lane."""
    return _with_shares(system(UNEQUAL).drift)


leaving0, leaving1, z, zeta, T0, T1 = sp.symbols("lambda_0 lambda_1 z zeta T_0 T_1")
_LEAVING = {
    leaving0: 2 * lam * (1 - b) / (1 + sp.exp(-z)),
    leaving1: 2 * lam * (1 + b) / (1 + sp.exp(z)),
    z: iota * (sigma + K(0) * (p0 - p1)),
}
_OUT = leaving0 + zeta * K(k), leaving1 + zeta * K(k)

UNEQUAL_DRIFT = Result(
    title="Unequal lanes and informed changes: drift",
    left="A_k",
    formula=sp.ImmutableMatrix([[-_OUT[0] - T0, _OUT[1]], [_OUT[0], -_OUT[1] - T1]]),
    where={
        T0: sp.I * k * (1 - sigma / 2 - p0 * (K(0) + K(k))),
        T1: sp.I * k * (1 + sigma / 2 - p1 * (K(0) + K(k))),
        zeta: iota * (leaving0 * p0 / (1 + sp.exp(z)) + leaving1 * p1 / (1 + sp.exp(-z))),
        **_LEAVING,
    },
    lanes=2,
    rules=UNEQUAL,
    derive=derive_unequal_drift,
    numerical=lambda point: list(other_roads.drift(point)),
    code=Code("linear.drift", lambda point: linear.drift(point.model(), point.k)),
)


def derive_unequal_noise() -> sp.Matrix:
    """The noise counts the changes in both directions."""
    return _with_shares(system(UNEQUAL).noise)


_TRAFFIC = sp.Symbol("B_00")

UNEQUAL_NOISE = Result(
    title="Unequal lanes and informed changes: noise",
    left="B",
    formula=_TRAFFIC * sp.ImmutableMatrix([[1, -1], [-1, 1]]),
    where={_TRAFFIC: (leaving0 * p0 + leaving1 * p1) / (4 * sp.pi**2)},
    given=_LEAVING,
    lanes=2,
    rules=UNEQUAL,
    derive=derive_unequal_noise,
    numerical=lambda point: list(other_roads.noise(point)),
    code=Code("linear.noise", lambda point: linear.noise(point.model())),
)


def derive_uniform_slowdown() -> sp.Expr:
    r"""Now take a mean time $\tau$ for a change, alone. A vehicle astride is in the way in both
    lanes, so even uniform flow is slower than the $1 - K_0/2$ of instant changes. The speed
    $V_\tau$ is the same in every state."""
    flow = system(TIMED)
    require(vanishes(flow.speeds - flow.speeds[0] * sp.ones(4, 1)), "the states move as one")
    return 1 - K(0) / 2 - flow.shares.dot(flow.speeds)


UNIFORM_SLOWDOWN = Result(
    title="Changes that take time: uniform flow",
    left=r"1 - \frac{K_0}{2} - V_\tau",
    formula=K(0) * lam * tau / (2 * (1 + lam * tau)),
    lanes=2,
    rules=TIMED,
    derive=derive_uniform_slowdown,
    numerical=lambda point: 1 - point.coefficient(0) / 2 - other_roads.mean_speed(point),
    code=Code("theory.predict", lambda point: fl.theory.predict(point.model()).uniform_slowdown),
)


def derive_timed_drift() -> sp.Matrix:
    r"""The states are lane 0, lane 1, on the way to 1, and on the way to 0. Seen from the frame
    that moves at $V_\tau$, the drift is:"""
    return system(TIMED).drift + sp.I * k * system(TIMED).speeds[0] * sp.eye(4)


def timed_drift_by_differences(point: Point) -> list[Number]:
    return list(other_roads.drift(point) + 1j * point.k * other_roads.mean_speed(point) * mp.eye(4))


def timed_drift_in_code(point: Point) -> Any:
    return linear.drift(point.model(), point.k, frame=linear.mean_speed(point.model()))


crowding = sp.Symbol("T_tau")
_THIN = crowding * lam * tau

TIMED_DRIFT = Result(
    title="Changes that take time: drift",
    left=r"A_k + ikV_\tau",
    formula=sp.ImmutableMatrix(
        [
            [crowding - lam, 0, crowding, crowding + 1 / tau],
            [0, crowding - lam, crowding + 1 / tau, crowding],
            [lam + _THIN / 2, _THIN / 2, _THIN - 1 / tau, _THIN],
            [_THIN / 2, lam + _THIN / 2, _THIN, _THIN - 1 / tau],
        ]
    ),
    where={crowding: sp.I * k * K(k) / (2 * (1 + lam * tau))},
    lanes=2,
    rules=TIMED,
    derive=derive_timed_drift,
    numerical=timed_drift_by_differences,
    code=Code("linear.drift", timed_drift_in_code),
)


def derive_timed_noise() -> sp.Matrix:
    """The four moves go round the states in a cycle, each as often as the others."""
    return system(TIMED).noise


_FLUX = sp.Symbol("B_tau")

TIMED_NOISE = Result(
    title="Changes that take time: noise",
    left="B",
    formula=_FLUX
    * sp.ImmutableMatrix([[2, 0, -1, -1], [0, 2, -1, -1], [-1, -1, 2, 0], [-1, -1, 0, 2]]),
    where={_FLUX: lam / (8 * sp.pi**2 * (1 + lam * tau))},
    lanes=2,
    rules=TIMED,
    derive=derive_timed_noise,
    numerical=lambda point: list(other_roads.noise(point)),
    code=Code("linear.noise", lambda point: linear.noise(point.model())),
)


def stationary(drift: sp.Matrix, noise: sp.Matrix) -> sp.Matrix:
    """The C with AC + CA^H + B = 0 for two lanes that mirror each other, in real symbols.

    Sums and differences of mirrored states do not interact, so each kind is solved alone.
    """
    half, total = drift.rows // 2, sp.zeros(drift.rows)
    for sign in (1, -1):
        basis = sp.diag(*[sp.Matrix([1, sign])] * half)
        part, source = basis.T * drift * basis / 2, basis.T * noise * basis / 2
        require(vanishes(drift * basis - basis * part), "the drift is mirrored")
        require(vanishes(noise * basis - basis * source), "the noise is mirrored")
        unknown = sp.Matrix(half, half, lambda *_: sp.Dummy(real=True))
        covariance = (unknown + unknown.T + sp.I * (unknown - unknown.T)) / 2
        rate = sp.expand(part * covariance + covariance * part.H + source)
        equations = [x.subs(sp.I, 1) for x in rate]  # real plus imaginary part loses nothing here
        solution = dict(zip(unknown, solve_linear(equations, list(unknown)), strict=True))
        total += basis * covariance.xreplace(solution) * basis.T / 2
    return total


_REAL, _IMAGINARY, _AREA = sp.symbols("real imaginary area", real=True)
_IN_REALS = {K(k): _REAL + sp.I * _IMAGINARY, K(0): _AREA}
_IN_KERNEL = {_REAL: sp.re(K(k)), _IMAGINARY: sp.im(K(k)), _AREA: K(0)}


def derive_instant() -> sp.Matrix:
    r"""Solve for $C_k$ at any $\tau$. Each entry is a ratio of polynomials in $\tau$ that is
    finite at 0. There the states astride stop fluctuating, and the lanes get the spectrum
    (6.2). As the uniform slow-down vanishes too, this is the paper's theory."""
    require(UNIFORM_SLOWDOWN.full.subs(tau, 0) == 0, "uniform flow is no slower")
    covariance = stationary(TIMED_DRIFT.full.xreplace(_IN_REALS), system(TIMED).noise)
    limit = covariance.xreplace({tau: 0}).xreplace(_IN_KERNEL)
    require(vanishes(limit[0, 0] - spectrum.TWO_LANES.full), "the spectrum is the paper's")
    return limit


def instant_by_lyapunov(point: Point) -> list[Number]:
    quick = point.replace(rules={"change_time": mp.mpf(10) ** -34})
    with mp.workdps(120):
        return list(reference.lyapunov(other_roads.drift(quick), other_roads.noise(quick)))


def instant_in_code(point: Point) -> Any:
    return linear.covariance(point.model().replace(change_time=1e-8), point.k)


INSTANT = Result(
    title="Instant changes give the paper's theory",
    left=r"\lim_{\tau \to 0} C_k",
    formula=S * sp.ImmutableMatrix(sp.diag(sp.Matrix([[1, -1], [-1, 1]]), 0, 0)),
    where={S: spectrum.TWO_LANES.formula},
    lanes=2,
    derive=derive_instant,
    numerical=instant_by_lyapunov,
    code=Code("linear.covariance", instant_in_code, tolerance=1e-6),  # the time is finite
)


def derive_informed_spectrum() -> sp.Expr:
    r"""With an incentive alone the lanes stay equal, and only their difference is excited. The
    incentive damps the waves that drivers can see, those with $\operatorname{Re} K_k > 0$."""
    informed = system(INFORMED)
    covariance = stationary(informed.drift.xreplace(_IN_REALS), informed.noise)
    require(vanishes(covariance[0, 0] - covariance[1, 1]), "the lanes fluctuate alike")
    return covariance[0, 0].xreplace(_IN_KERNEL)


def informed_by_lyapunov(point: Point) -> Number:
    return reference.lyapunov(other_roads.drift(point), other_roads.noise(point))[0, 0]


INFORMED_SPECTRUM = Result(
    title="An incentive alone: spectrum",
    left=r"S_k^{\iota}",
    formula=lam / (4 * sp.pi**2 * (4 * lam + 2 * lam * iota * sp.re(K(k)) + k * sp.im(K(k)))),
    lanes=2,
    rules=INFORMED,
    derive=derive_informed_spectrum,
    numerical=informed_by_lyapunov,
    code=Code("theory.predict", spectrum.predicted),
)


def derive_informed_slowdown() -> sp.Expr:
    r"""By symmetry, fluctuations do not shift the lanes' shares, so the weights (7.1) apply.
    For the exponential kernel the spectrum is still rational in $k$. On a long ring, where the
    coth is 1, the incentive divides the slow-down by $\sqrt{1 + \iota\beta/4\pi}$."""
    return slowdown.slowdown_from(INFORMED_SPECTRUM.full)


KAPPA = sp.Symbol("kappa_iota", positive=True)

INFORMED_SLOWDOWN = Result(
    title="An incentive alone: slow-down",
    left="V^* - V",
    formula=sp.pi * beta * KAPPA * sp.coth(sp.pi * KAPPA) / (N * (4 * sp.pi + iota * beta)),
    where={
        KAPPA: root(
            2 * lam * (4 * sp.pi + iota * beta) / (alpha * (8 * sp.pi * lam * alpha + beta))
        )
    },
    lanes=2,
    rules=INFORMED,
    derive=derive_informed_slowdown,
    numerical=lambda point: slowdown.series(INFORMED_SPECTRUM.full, point),
    code=Code(
        "theory.predict", lambda point: fl.theory.predict(point.model()).slowdown, tolerance=1e-7
    ),
)

RESULTS = [
    UNEQUAL_DRIFT,
    UNEQUAL_NOISE,
    UNIFORM_SLOWDOWN,
    TIMED_DRIFT,
    TIMED_NOISE,
    INSTANT,
    INFORMED_SPECTRUM,
    INFORMED_SLOWDOWN,
]
