r"""The slow-down in closed form

A lane's velocity is its mean flow over its mean density, $V = \langle q_0 \rangle / \langle
\phi_0 \rangle$. The flow is quadratic in the density, so fluctuations change its mean: vehicles
spend more of their time in the crowded, slow stretches.
"""

import mpmath as mp
import sympy as sp

import fluctlanes as fl
from fluctlanes import linear
from fluctlanes.symbolic import mode_sum

from . import step02_comb as comb
from . import step04_transport as transport
from . import step06_spectrum as spectrum
from .step01_kernel import exponential
from .tools import reference
from .tools.algebra import real_kernel, root
from .tools.notation import K, L, N, Phi, S, alpha, beta, j, k, kappa, lam, mu
from .tools.points import Number, Point
from .tools.result import Code, Result


def derive_weight() -> sp.Expr:
    r"""In $q_0$, the product $\phi_j \phi_{-j}$ exceeds its value on the background by $S_j / N$
    on average. Share the terms $j = \pm k$ equally, and divide by the mean density. Then
    $V^* - V = \sum_k \Omega_k S_k$, over all integers $k$, for any kernel and in any lane."""
    flow = sp.cancel(transport.DRIFT.full.replace(sp.Sum, lambda term, span: term) / (-sp.I * k))
    excess = sp.expand(flow.subs(k, 0)).coeff(Phi(0, j) * Phi(0, -j)) * S / N
    shared = (excess.subs(j, k) + excess.subs(j, -k)) / 2
    return real_kernel(-shared / comb.tooth() / S)


def weight_of_a_wave(point: Point) -> Number:
    """The speed lost to a wave with S = 1 at k and at -k, halved."""
    uniform, size = reference.background(point, 0), 1 / mp.sqrt(point.vehicles)
    waved = {**uniform, point.k: size, -point.k: size}
    return (reference.flow(point, uniform, 0) - reference.flow(point, waved, 0)) / uniform[0] / 2


WEIGHT = Result(
    title="The weight of each mode",
    paper=r"the weight in (20), which lacks a factor $2\pi$, and in (24)",
    left=r"\Omega_k",
    formula=4 * sp.pi**2 * L * sp.re(K(k)) / N,
    derive=derive_weight,
    numerical=weight_of_a_wave,
    # The package counts k and -k together.
    code=Code(
        "linear.slowdown_weights",
        lambda point: linear.slowdown_weights(point.model(), point.k)[-1] / 2,
    ),
)


def slowdown_from(variance: sp.Expr) -> sp.Expr:
    """The slow-down that goes with a spectrum, by residues."""
    return mode_sum(exponential(WEIGHT.full * variance), k)


def series(variance: sp.Expr, point: Point) -> Number:
    """The same, summed numerically."""
    term = WEIGHT.full * variance
    return reference.all_integers(lambda mode: point.value(term, {k: mode}))


def derive_lane_mode() -> sp.Expr:
    r"""For the exponential kernel $\Omega_k S_{\mu,k}$ is a rational function of $k$, with poles at
    $\pm i\kappa_\mu$ only. Lane $J$ is slowed by $U_{J\mu}^2$ times this, summed over lane
    modes."""
    return slowdown_from(spectrum.LANE_MODE.full)


KAPPA = sp.Symbol("kappa_mu", positive=True)

LANE_MODE = Result(
    title="The coth sum",
    left=r"\sum_k \Omega_k S_{\mu,k}",
    formula=beta * KAPPA * sp.coth(sp.pi * KAPPA) / (2 * N),
    where={KAPPA: 1 / sp.sqrt(alpha**2 + beta * alpha / (2 * sp.pi * L * lam * mu))},
    derive=derive_lane_mode,
    numerical=lambda point: series(spectrum.LANE_MODE.full, point),
    code=Code(
        "theory.predict",
        lambda point: fl.theory.predict(point.model()).lane_slowdown[0],
        spectrum.in_first_lane,
    ),
)


def derive_two_lanes() -> sp.Expr:
    r"""Two lanes have half of the mode $\mu = 2$ each. This is the paper's main result."""
    return spectrum.of_two_lanes(LANE_MODE.full)


TWO_LANES = Result(
    title="Two lanes",
    paper=r"(25), whose $\kappa$ has a slip",
    left="V^* - V",
    formula=beta * kappa * sp.coth(sp.pi * kappa) / (4 * N),
    where={kappa: root(8 * sp.pi * lam / (alpha * (8 * sp.pi * lam * alpha + beta)))},
    lanes=2,
    derive=derive_two_lanes,
    numerical=lambda point: series(spectrum.TWO_LANES.full, point),
    code=Code("moments.stationary", lambda point: fl.moments.stationary(point.model()).slowdown),
)

RESULTS = [WEIGHT, LANE_MODE, TWO_LANES]
