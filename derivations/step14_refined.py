r"""The refined slow-down

This formula is an interpolation, and is not derived; [](model.md#the-refined-slow-down) gives the
idea behind it. What is proved here is that it has three limits, for any number of lanes. Let
$\Delta_0$ and $\Delta_\infty$ be the exact slow-downs, $V^*$ less (10.1) and less (10.2). Lane $J$
is slowed by $\frac{c}{2} \sum_{\mu > 0} U_{J\mu}^2 \Psi_\mu$, and $1/Y = \frac{L}{2} \sum_{\mu > 0}
1/y_\mu$. In this step $r$ and $x$ are pure numbers, not distances.
"""

from typing import Any

import mpmath as mp
import numpy as np
import sympy as sp

import fluctlanes as fl
from fluctlanes.model import MAX_RATE

from . import step02_comb as comb
from . import step06_spectrum as spectrum
from . import step07_slowdown as slowdown
from . import step10_limits as limits
from .tools import reference
from .tools.algebra import require, root, vanishes
from .tools.notation import L, N, alpha, beta, c, lam, m, mu
from .tools.points import Number, Point
from .tools.result import Code, Result, in_parameters, written_out

PSI, y, theta = sp.symbols("Psi_mu y_mu theta_mu", positive=True)
P, R, Y, r, u, x = sp.symbols("P R Y r u x", positive=True)
rho = sp.Symbol("rho", real=True, nonzero=True)  # were it 0, its term would be 0 at every rate
SLOWEST, FASTEST = sp.symbols(r"\Delta_0 \Delta_\infty", positive=True)


def ring_term(of: sp.Expr) -> sp.Expr:
    return 2 * of / (sp.exp(R * of) - 1)


OF_A_MODE = {theta: root(y / (1 + y)), y: 2 * sp.pi * L * alpha * lam * mu / beta}
RING = {R: 2 * sp.pi / alpha}

#: The refined formula. Each line may use those below it.
DEFINITIONS = {
    PSI: rho * root(y / (y + P)) + r * ring_term(theta),
    P: (rho / r) ** 2 * x / (sp.exp(x) - 1),
    x: root(2 * Y / m) * sp.Pow(Y / (1 + Y), sp.Rational(5, 4), evaluate=False),
    rho: FASTEST / u - r * ring_term(sp.S.One),
    r: SLOWEST * R / (2 * u),
    u: c * (1 - 1 / L) / 2,
    **OF_A_MODE,
    **RING,
}
EXACT = {
    SLOWEST: comb.VELOCITY.full - limits.SLOW.full,
    FASTEST: comb.VELOCITY.full - limits.FAST.full,
}


def limit_of_p(variable: sp.Symbol, value: sp.Expr) -> sp.Expr:
    """As y or m tends to this value. Y is y times a number that only the lanes set."""
    exponent = DEFINITIONS[x].subs(Y, sp.Dummy(positive=True) * y)
    return sp.limit(DEFINITIONS[P], x, sp.limit(exponent, variable, value))


def in_every_lane(of_a_mode: sp.Expr) -> sp.Expr:
    """The slow-down if every mode has this Ψ. A lane's weights add up to 1 − 1/L."""
    require(not of_a_mode.has(y), "every lane mode has the same limit")
    constants = {symbol: DEFINITIONS[symbol] for symbol in (rho, r, u)}
    return sp.cancel(written_out(c / 2 * (1 - 1 / L) * of_a_mode, constants))


def derive_slow() -> sp.Expr:
    r"""As $\lambda \to 0$, so do $y_\mu$ and $x$. Then $P$ stays positive, so the first term of
    $\Psi_\mu$ vanishes, and the second tends to $2r/R$. A lane's weights $U_{J\mu}^2$ add up to
    $1 - 1/L$."""
    require(limit_of_p(y, 0).is_positive, "P stays positive")
    of_a_mode = DEFINITIONS[PSI].subs(theta, OF_A_MODE[theta])
    return in_every_lane(sp.limit(of_a_mode, y, 0))


def derive_fast() -> sp.Expr:
    r"""As $\lambda \to \infty$, so do $y_\mu$ and $x$. Then $P$ vanishes, and both roots in
    $\Psi_\mu$ tend to 1."""
    of_a_mode = DEFINITIONS[PSI].subs({P: limit_of_p(y, sp.oo), theta: OF_A_MODE[theta]})
    return in_every_lane(sp.limit(of_a_mode, y, sp.oo))


_STATED = written_out(PSI, DEFINITIONS)


def lane_modes(point: Point) -> list[tuple[Number, Number]]:
    """Each mode's eigenvalue, and its weight in lane 0. They are standing waves across the road."""
    angles = [mp.pi * number / point.lanes for number in range(1, point.lanes)]
    return [(2 - 2 * mp.cos(angle), (1 + mp.cos(angle)) / point.lanes) for angle in angles]


def stated(point: Point, eigenvalue: Number, exact: dict[sp.Symbol, Number]) -> Number:
    """Ψ of one lane mode, from the formula as it stands."""
    inverses = [1 / point.value(OF_A_MODE[y], {mu: each}) for each, _ in lane_modes(point)]
    mean = 2 / (point.lanes * mp.fsum(inverses))
    return point.value(_STATED, {mu: eigenvalue, Y: mean, **exact})


def stated_slowdown(point: Point, rate: Number) -> Number:
    """Lane 0's at this rate, with the exact limits from sums over the vehicles."""
    equispaced = reference.speed(point, point.n)
    exact = {
        SLOWEST: equispaced - limits.slow_by_counting(point),
        FASTEST: equispaced - limits.fast_by_counting(point),
    }
    at_rate = point.replace(rate=rate)
    with mp.workdps(200):  # at a tiny rate, exp(x) − 1 loses as many digits as x has zeros
        terms = [weight * stated(at_rate, each, exact) for each, weight in lane_modes(point)]
    return point.value(c) / 2 * mp.fsum(terms)


def in_code(point: Point, **changes: Any) -> float:
    model = point.model().replace(**changes)
    return float(fl.theory.predict(model, modes=0).refined_lane_slowdown[0])


SLOW = Result(
    title="Exact for slow lane changes",
    left=r"\lim_{\lambda \to 0^+} (V^* - V^J)",
    formula=SLOWEST,
    given={SLOWEST: EXACT[SLOWEST]},
    derive=derive_slow,
    numerical=lambda point: stated_slowdown(point, mp.mpf(10) ** -66),
    code=Code("theory.predict", lambda point: in_code(point, rate=1e-28)),
)

FAST = Result(
    title="Exact for fast lane changes",
    left=r"\lim_{\lambda \to \infty} (V^* - V^J)",
    formula=FASTEST,
    given={FASTEST: EXACT[FASTEST]},
    derive=derive_fast,
    numerical=lambda point: stated_slowdown(point, mp.mpf(10) ** 40),
    code=Code("theory.predict", lambda point: in_code(point, rate=MAX_RATE), tolerance=1e-7),
)


def for_a_large(count: sp.Symbol, value: sp.Expr) -> sp.Expr:
    """With each 1/(exp(z) − 1) whose z falls like 1/count as its series, and a bounded rest."""
    z = sp.Symbol("z", positive=True)
    leading = 1 / z - sp.S.Half
    rest = sp.limit((1 / (sp.exp(z) - 1) - leading) / z, z, 0)
    require(rest.is_finite, "the rest of the series is z times what is bounded")
    series = {}
    for power in value.atoms(sp.exp):
        if power.has(count):
            require(not (power.exp * count).has(count), "the exponent falls like 1/count")
            series[1 / (power - 1)] = (leading + z * sp.Dummy("bounded")).subs(z, power.exp)
    return value.subs(series)


def slow_limit_of_many(vehicles: sp.Symbol) -> sp.Expr:
    """The exact slow-down as the rate tends to 0, over c."""
    count, z = sp.Dummy(positive=True), sp.Dummy()
    loss = ((1 - comb.VELOCITY.full) / c).subs(m, count / R)  # in a lane of this many
    generating = (1 - 1 / L + z / L) ** vehicles  # of the binomial count
    mean = generating.diff(z).subs(z, 1)
    mean_square = generating.diff(z, 2).subs(z, 1) + mean
    # The mean of a bounded rest is another such.
    lost_flow = sp.Poly(sp.expand(count * for_a_large(count, loss)), count)
    require(lost_flow.degree() == 2, "a lane's lost flow is quadratic in its count")
    mean_lost = sp.Matrix(lost_flow.all_coeffs()).dot([mean_square, mean, 1])
    return mean_lost / mean - for_a_large(count, loss).subs(count, mean)


def derive_many() -> sp.Expr:
    r"""Let $N$ grow on a fixed ring, so that $m$ grows while $R$ and $y_\mu$ stay. A lane's flow is
    quadratic in its binomial count, but for a bounded rest, so the count's variance gives
    $\Delta_0$, and $r \to 1$. Expanding $\Delta_\infty$ gives $\rho \to 1$. As $x$ vanishes,
    $P \to 1$. What is left is proved to be (7.2) over $c/2$: the linear theory."""
    many = sp.Dummy(positive=True)
    fast = EXACT[FASTEST].subs({m: many / (L * R), N: many, alpha: 2 * sp.pi / R})
    exact = {SLOWEST: c * slow_limit_of_many(many), FASTEST: for_a_large(many, fast)}

    def for_many(formula: sp.Expr) -> sp.Expr:
        """It is a polynomial in 1/N with bounded coefficients, and tends to its constant term."""
        small = sp.Dummy()
        value = written_out(formula, {u: DEFINITIONS[u], **exact}).subs(many, 1 / small)
        return sp.Poly(sp.cancel(value), small).coeff_monomial(1)

    found = {r: for_many(DEFINITIONS[r])}
    found[rho] = for_many(DEFINITIONS[rho].subs(found))
    found[P] = limit_of_p(m, sp.oo).subs(found)
    limit = written_out(DEFINITIONS[PSI].subs(found), OF_A_MODE | RING)
    theory = slowdown.LANE_MODE.full / (c / 2)
    require(vanishes(in_parameters(limit - theory)), "this is the linear theory")
    return limit


def many_by_formula(point: Point) -> Number:
    """With 1e70 vehicles a lane, two counts with the binomial's mean and variance stand for all."""
    crowded = point.replace(vehicles=10**70 * point.lanes)

    def speed(count: Number) -> Number:
        return crowded.value(
            comb.VELOCITY.full.subs(m, x / R), {x: count, R: 2 * mp.pi / point.alpha}
        )

    with mp.workdps(200):  # the slow-down is 70 digits below the speed, which loses 70 itself
        spread = mp.sqrt(crowded.n * (1 - mp.mpf(1) / point.lanes))
        flows = [count * speed(count) for count in (crowded.n - spread, crowded.n + spread)]
        exact = {
            SLOWEST: speed(crowded.n) - mp.fsum(flows) / (2 * crowded.n),
            FASTEST: crowded.value(EXACT[FASTEST]),
        }
        return stated(crowded, point.mu, exact)


def many_in_code(point: Point) -> float:
    """Lane 0's slow-down over c/2 is a series in 1/√n, which four sizes extrapolate to 0."""
    counts = 10_000 * 4 ** np.arange(4)
    scaled = [
        in_code(point, vehicles=vehicles) * 2 * vehicles * float(point.alpha / point.beta)
        for vehicles in point.lanes * counts
    ]
    return np.polynomial.Polynomial.fit(counts**-0.5, scaled, deg=3)(0)


MANY = Result(
    title="The linear theory for many vehicles in range",
    left=r"\lim_{m \to \infty} \Psi_\mu",
    formula=theta + ring_term(theta),
    given=OF_A_MODE | RING,
    derive=derive_many,
    numerical=many_by_formula,
    code=Code("theory.predict", many_in_code, spectrum.in_first_lane, tolerance=1e-6),
)

RESULTS = [SLOW, FAST, MANY]
