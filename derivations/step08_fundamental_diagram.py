r"""The fundamental diagram

To vary the density on one road, hold $\alpha$ fixed and set $\beta = N\beta_0$, so that each
vehicle's effect on another does not depend on $N$. The flow is the density times $V$.
"""

import mpmath as mp
import sympy as sp

import fluctlanes as fl
from fluctlanes.model import MAX_RATE

from . import step02_comb as comb
from . import step06_spectrum as spectrum
from . import step07_slowdown as slowdown
from .tools import reference
from .tools.algebra import root
from .tools.notation import N, alpha, beta, beta0, lam
from .tools.points import Number, Point
from .tools.result import Code, Result, in_parameters

KAPPA = sp.Symbol(r"\kappa'", positive=True)


def derive_velocity() -> sp.Expr:
    r"""Take the two-lane slow-down from $V^*$, and substitute for $\beta$."""
    velocity = in_parameters(comb.VELOCITY.full - slowdown.TWO_LANES.full, lanes=2)
    return velocity.subs(beta, N * beta0)


def velocity_by_sums(point: Point) -> Number:
    return reference.speed(point, point.n) - slowdown.series(spectrum.TWO_LANES.full, point)


def velocity_in_code(point: Point) -> float:
    model = point.model().replace(beta0=float(point.beta / point.vehicles))
    return float(fl.theory.predict(model).velocity)


VELOCITY = Result(
    title="Velocity against density",
    paper=r"(26), which lacks a factor $\kappa'$",
    left="V",
    formula=1
    + beta0 / (2 * alpha) * (1 - sp.coth(2 * sp.pi / (N * alpha)))
    - beta0 / 4 * KAPPA * sp.coth(sp.pi * KAPPA),
    where={KAPPA: root(8 * sp.pi * lam / (alpha * (8 * sp.pi * lam * alpha + beta0 * N)))},
    lanes=2,
    derive=derive_velocity,
    numerical=velocity_by_sums,
    code=Code("theory.predict", velocity_in_code),
)


def derive_limit() -> sp.Expr:
    r"""The slow-down saturates as lane changes become fast, at a value that does not depend
    on $N$."""
    return sp.limit(VELOCITY.where[KAPPA], lam, sp.oo)


def kappa_behind(lost: Number, point: Point) -> Number:
    """The kappa that would give this slow-down."""
    target = 4 * lost * point.vehicles / point.beta
    return mp.findroot(lambda kappa: kappa * mp.coth(mp.pi * kappa) - target, target)


def limit_by_sums(point: Point) -> Number:
    fast = point.replace(rate=mp.mpf(10) ** 40)
    return kappa_behind(slowdown.series(spectrum.TWO_LANES.full, fast).real, point)


def limit_in_code(point: Point) -> Number:
    fastest = point.model().replace(rate=MAX_RATE)
    return kappa_behind(float(fl.theory.predict(fastest).slowdown), point)


LIMIT = Result(
    title="Saturation",
    left=r"\lim_{\lambda \to \infty} \kappa'",
    formula=1 / alpha,
    lanes=2,
    derive=derive_limit,
    numerical=limit_by_sums,
    code=Code("theory.predict", limit_in_code, tolerance=1e-7),  # the rate is finite
)

RESULTS = [VELOCITY, LIMIT]
