r"""The stationary spectrum

The spectrum of lane $J$ is $S_k = \langle |\xi^J_k|^2 \rangle$. It is the sum over lane modes
with $\mu > 0$ of $U_{J\mu}^2 S_{\mu,k}$, where $U_{J\mu}$ is lane $J$'s entry in the unit
eigenvector.
"""

from typing import Any

import mpmath as mp
import sympy as sp

import fluctlanes as fl
from fluctlanes.symbolic import Mean, moment_equations

from . import step03_lane_changes as lane_changes
from . import step05_moments as moments
from .step05_moments import DECAY, F
from .tools import reference, solving
from .tools.algebra import require
from .tools.notation import S_MODE, D, K, L, Phi, W, k, lam, mu
from .tools.points import Number, Point
from .tools.result import Code, Result


def derive_lane_mode() -> sp.Expr:
    r"""Set $dS_{\mu,k}/dt = 0$ in (5.1). The state is reached
    only if the denominator is positive."""
    (stationary,) = sp.solve(moments.UNCORRELATED.full.subs(sp.im(K(k)), y := sp.Dummy()), S_MODE)
    return stationary.subs(y, sp.im(K(k)))


def lane_mode_by_lyapunov(point: Point) -> Number:
    across = reference.fastest_lane_mode(point)
    return (across.T * reference.stationary_covariance(point) * across)[0]


def in_first_lane(formula: sp.Expr, point: Point) -> complex:
    return solving.in_first_lane(point, lambda mode: point.value(formula, mode))


def predicted(point: Point) -> Any:
    return fl.theory.predict(point.model(), modes=max(point.k, 1)).spectrum.sel(lane=0, k=point.k)


LANE_MODE = Result(
    title="Of a lane mode",
    left=r"S_{\mu,k}",
    formula=lam * mu / (4 * sp.pi**2 * (L * lam * mu + k * sp.im(K(k)))),
    derive=derive_lane_mode,
    numerical=lane_mode_by_lyapunov,
    code=Code("theory.predict", predicted, in_first_lane),
)


def of_two_lanes(of_lane_mode: sp.Expr) -> sp.Expr:
    """A lane's share of a variance that is given for each lane mode."""
    laplacian = lane_changes.DRIFT_OF_TWO.full.jacobian([Phi(0, k), Phi(1, k)]) / -lam
    return sum(
        vector.normalized()[0] ** 2 * of_lane_mode.subs({mu: value, L: 2})
        for value, _, (vector,) in laplacian.eigenvects()
        if value != 0
    )


def derive_two_lanes() -> sp.Expr:
    r"""Two lanes have the one mode $\mu = 2$, and each holds half of it."""
    return of_two_lanes(LANE_MODE.full)


TWO_LANES = Result(
    title="Of either of two lanes",
    paper="(23)",
    left="S_k",
    formula=lam / (4 * sp.pi**2 * (4 * lam + k * sp.im(K(k)))),
    lanes=2,
    derive=derive_two_lanes,
    numerical=lambda point: reference.stationary_covariance(point)[0, 0],
    code=Code("theory.predict", predicted),
)


def derive_occupancy() -> sp.Expr:
    r"""At $k = 0$ every lane mode has the same variance. A lane's weights $U_{J\mu}^2$ add up to
    1, of which the total density takes $1/L$. The result is exact: it is the variance of the
    binomial number of vehicles in a lane."""
    variance = sp.cancel(LANE_MODE.full.subs(k, 0))
    require(not variance.has(mu), "every lane mode has the same variance")
    return (1 - 1 / L) * variance


def occupancy_by_counting(point: Point) -> Number:
    chances = reference.occupancy(point)
    variance = mp.fsum(chance * (count - point.n) ** 2 for count, chance in enumerate(chances))
    return point.vehicles * variance * reference.share(point, 0, 0) ** 2


OCCUPANCY = Result(
    title="Of a lane's occupancy",
    left="S_0",
    formula=(L - 1) / (4 * sp.pi**2 * L**2),
    derive=derive_occupancy,
    numerical=occupancy_by_counting,
    code=Code("theory.predict", lambda point: predicted(point.replace(k=0))),
)


def derive_on_the_comb() -> sp.Expr:
    r"""Itô's formula for $W$, $D$ and their conjugates gives four equations. With $F_k$ and
    $\Lambda_k$ as in (5.4), their stationary solution gives $\langle |W - ikD|^2 \rangle$. It grows
    like $k^2$, so this closure gives spectra but no slow-down."""
    growth, strength = moments.lane_mode()
    w_bar, d_bar = sp.symbols("W_bar D_bar")
    shift = moments.REDUCTION.formula
    shift_bar = sp.conjugate(shift).xreplace({sp.conjugate(W): w_bar, sp.conjugate(D): d_bar})
    noise = sp.zeros(4)
    noise[0, 1] = noise[1, 0] = strength
    products = [a * b for a in (W, D) for b in (w_bar, d_bar)]
    drift = [growth * W, growth * w_bar, shift, shift_bar]
    equations = moment_equations([W, w_bar, D, d_bar], drift, noise, products)
    matrix, source = sp.linear_eq_to_matrix(list(equations.values()), list(equations))
    stationary = dict(zip(equations, matrix.lower_triangular_solve(source), strict=True))
    square = sp.expand((W - sp.I * k * D) * (w_bar + sp.I * k * d_bar))
    return sum(square.coeff(product) * stationary[Mean(product)] for product in products)


def on_the_comb_by_lyapunov(point: Point) -> Number:
    drift = mp.matrix(moments.reduced_system(moments.REDUCTION.full, point, {}))
    noise = mp.diag([point.value(moments.lane_mode()[1]), 0])
    xi = mp.matrix([[1, -1j * point.k]])
    return (xi * reference.lyapunov(drift, noise) * xi.H)[0]


def on_the_comb_in_code(point: Point) -> Any:
    result = fl.moments.stationary(point.model(), modes=point.k, correlations=True)
    return result.spectrum.sel(lane=0, k=point.k)


ON_THE_COMB = Result(
    title="Of a lane mode, with correlations",
    left=r"S_{\mu,k}^{\text{comb}}",
    formula=(
        1
        - 2 * k * sp.im(F / (lam * mu + DECAY), evaluate=False)
        + k**2 * F * sp.conjugate(F) * sp.re(1 / (lam * mu + DECAY), evaluate=False) / sp.re(DECAY)
    )
    / (4 * sp.pi**2 * L),
    given=moments.REDUCTION.where,
    derive=derive_on_the_comb,
    numerical=on_the_comb_by_lyapunov,
    code=Code("moments.stationary", on_the_comb_in_code, in_first_lane),
)

RESULTS = [LANE_MODE, TWO_LANES, OCCUPANCY, ON_THE_COMB]
