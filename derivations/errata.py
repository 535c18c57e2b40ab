r"""Slips in the preprint

This concerns the preprint arXiv:2308.07065 of J. Worsfold and T. Rogers, *Stay in your lane:
Density fluctuations in multi-lane traffic*. The journal text, doi:10.1209/0295-5075/ad1c05, was
not compared, and may well differ. **The paper's conclusions stand:** random lane
changes slow the traffic, the slow-down has the form that the paper finds, and the middle of three
lanes is the slowest. But a few of its results give wrong numbers as printed, and they come first
here. The other slips are misprints, which later equations put right. One claim, that
cross-mode correlations are negligible, is true of the vehicles but does not follow from the paper's
equations.
"""

import mpmath as mp
import sympy as sp

from . import step01_kernel as kernel
from . import step02_comb as comb
from . import step03_lane_changes as lane_changes
from . import step04_transport as transport
from . import step05_moments as moments
from . import step07_slowdown as slowdown
from . import step08_fundamental_diagram as diagram
from . import step09_three_lanes as three_lanes
from .tools.algebra import root
from .tools.notation import (
    S_MODE,
    K,
    L,
    M,
    N,
    Phi,
    alpha,
    beta0,
    ell,
    h,
    j,
    k,
    kappa,
    lam,
    mu,
    n,
    v,
)
from .tools.points import Field, Number, Point
from .tools.random_points import draw
from .tools.slip import Slip

PARAMETERS = r"""Effects are at the paper's parameters, with $\lambda = 1$. For two lanes these are
$N = 100$, $\beta = 6$, $m = 1$; for the fundamental diagram, $N = 100$, $\beta_0 = 0.04$,
$\alpha = \pi/25$; for three lanes, $N = 600$, $\beta = 8$, $m = 1$. The mean density is
$\rho_0 = 1/2\pi$. Equation numbers count the preprint's numbered equations."""

RHO0 = 1 / (2 * sp.pi)
RIPPLE = mp.mpf(2) ** -60  # small enough for a response to be linear


def paper(vehicles: int = 100, lanes: int = 2, beta: float = 6, mode: int = 1) -> Point:
    """The paper's parameters, on uniform flow."""
    uniform: Field = {0: 1 / (2 * mp.pi * lanes)}
    return draw(1, lanes).replace(
        vehicles=vehicles,
        rate=mp.mpf(1),
        beta=mp.mpf(beta),
        alpha=2 * mp.pi * lanes / vehicles,
        k=mode,
        densities=[uniform] * lanes,
    )


def response(drift: sp.Expr) -> Number:
    """A drift per unit of a small wave k = 1, added to lane 0 and taken from lane 1."""
    point = paper()
    lanes = [{**point.densities[0], 1: sign * RIPPLE, -1: sign * RIPPLE} for sign in (1, -1)]
    return point.replace(densities=lanes).value(drift) / RIPPLE


def growth(drift: sp.Expr) -> Number:
    return response(drift).real


GROWTH = "growth rate of a small difference between the lanes, at k = 1"

EXCHANGE = lane_changes.DRIFT_OF_TWO.full[0]
FLOW = transport.DRIFT.full / (-sp.I * k)
DAMPING = -moments.UNCORRELATED.full.diff(S_MODE).subs({mu: 2, L: 2})
PREFACTOR = slowdown.WEIGHT.full / sp.re(K(k))
#: The preprint's q_k, equation (14a).
PRINTED_FLOW = Phi(0, k) - 2 * sp.pi * sp.Sum(K(j) * Phi(0, j) * Phi(0, k - j), (j, -M, M))


def eta(noise: sp.Matrix) -> sp.Expr:
    """The covariance of conj(eta_k) with eta_l, where lane 0 gets eta / sqrt(2 pi N)."""
    return 2 * sp.pi * N * noise[0, 0].subs(k, -k)


def with_kappa(formula: sp.Expr) -> Number:
    return paper().value(slowdown.TWO_LANES.formula.subs(kappa, formula))


def with_prefactor(formula: sp.Expr, result: sp.Expr, point: Point) -> Number:
    return point.value(result * formula / PREFACTOR)


def with_damping(formula: sp.Expr) -> Number:
    variance = three_lanes.COVARIANCES.formula[0].subs(three_lanes.gamma, formula)
    return paper(600, 3, 8, mode=25).value(variance)


PRINTED_KAPPA = root(8 * sp.pi * lam / (alpha * (8 * sp.pi * lam * alpha + beta0 * N)))
_VELOCITY = comb.VELOCITY.full
_SIDE, _MIDDLE = three_lanes.SLOWDOWNS.full

SLIPS: list[Slip] = [
    Slip(
        "Lane-change operator, before (5)",
        r"The step operators are reversed: $\Delta^{L+}\Delta^{R-}$ goes with $\phi^L$. As printed "
        "they describe the opposite jump, whose drift is compared here.",
        r"\text{drift of } \phi^0_k",
        printed=lane_changes.coefficients(2, direction=-1)[0][0],
        derived=EXCHANGE,
        effect=growth,
        measure=GROWTH + ", from lane changes",
    ),
    Slip(
        "Transport operator, (5)",
        r"Likewise for transport, where the operators should be $\Delta_x^+ \Delta_y^-$. The "
        r"appendix's $\mathcal{A}_h$ inherits the sign. Equation (8) is right.",
        r"\text{drift of } \phi^0_k",
        printed=sp.factor_terms(transport.lane_drift(direction=-1)),
        derived=transport.DRIFT.full,
        effect=lambda drift: -response(drift).imag,
        measure="speed of a small wave, at k = 1",
    ),
    Slip(
        "Drift term, after (7) and in (9)",
        r"The drift enters a Fokker–Planck equation as $-\delta(\text{drift} \cdot P)/\delta\phi$. "
        r"The minus sign is missing from $\mathcal{A}$ and from (9). Equations (10) and (18) "
        "are right.",
        r"\text{drift of } \phi^0_k",
        printed=-(lam * (Phi(1, k) - Phi(0, k)) - sp.I * k * PRINTED_FLOW),
        derived=EXCHANGE + transport.DRIFT.full,
        effect=growth,
        measure=GROWTH,
    ),
    Slip(
        "Equispaced density, (12)",
        r"The vehicles should be at $2\pi j/n$. Without the $j$ they are all at one point. "
        "Equation (13) is right.",
        r"\phi^*_k",
        printed=n * lane_changes.share(k, 2 * sp.pi / n),
        derived=sp.Sum(comb.comb_term(k), (j, 1, n)),
        effect=lambda mode: abs(paper().value(mode)),
        measure="size of the mode k = 1",
    ),
    Slip(
        "Kernel coefficients, (16)",
        r"The factor $\beta$ is missing. Equation (17) has it.",
        "K_k",
        printed=(1 + sp.I * k * alpha) / (2 * sp.pi * (1 + k**2 * alpha**2)),
        derived=kernel.PERIODISED.full,
        effect=lambda coefficient: paper(mode=0).value(coefficient),
        measure="coefficient at k = 0",
    ),
    Slip(
        "Drift of the modes, before (18)",
        "$A_k$ has the speed $u_k$ in place of the flow $q_k$. Equation (18) "
        r"is right. The formulas are for $k \ne 0$.",
        r"\text{transport's part of } A_k",
        printed=-sp.I * k * (-2 * sp.pi * K(k) * Phi(0, k)),
        derived=transport.DRIFT.full,
        effect=growth,
        measure=GROWTH + ", from transport",
    ),
    Slip(
        "Diffusion matrix, before (18)",
        r"A factor $1/2\pi$ is missing. Equation (18) has it.",
        r"B^{L,L}_{k,l}",
        printed=lam * (Phi(0, k + ell) + Phi(1, k + ell)),
        derived=N * lane_changes.NOISE_OF_TWO.full[0, 0],
        effect=lambda noise: paper().value(noise, {ell: -1}),
        measure="diffusion on uniform flow, at l = -k",
    ),
    Slip(
        "Two-lane noise, after (18)",
        r"With the conjugate, the index is $l - k$. The printed $k + l$ belongs to "
        r"$\langle \eta_k \eta_l \rangle$. Equation (22) uses the right one.",
        r"\langle \overline{\eta_k} \eta_l \rangle / \delta(t - t')",
        printed=lam * (Phi(0, k + ell) + Phi(1, k + ell)),
        derived=eta(lane_changes.NOISE_OF_TWO.full),
        effect=lambda noise: paper().value(noise, {ell: 1}),
        measure="strength of the noise on uniform flow, at l = k = 1",
    ),
    Slip(
        "Prefactor, (20)",
        r"The prefactor of the sum lacks a factor $2\pi$. Equation (24) has it.",
        r"\text{prefactor}",
        printed=4 * sp.pi / N,
        derived=PREFACTOR.subs(L, 2),
        effect=lambda factor: with_prefactor(factor, slowdown.TWO_LANES.full, paper()),
        measure="slow-down",
    ),
    Slip(
        "Damping, (21)",
        "The damping has a stray $i$, and $v$, which is not defined, should be 1. Equation (22) "
        "is right.",
        r"\text{damping of } \langle |\xi_k|^2 \rangle",
        printed=4 * lam + sp.I * k * sp.im(K(k)),
        derived=DAMPING,
        effect=lambda damping: paper(mode=10).value(damping),
        measure="damping at k = 10",
    ),
    Slip(
        "Kappa, after (25)",
        r"The 1 should be $\beta$, as it is in $\kappa'$.",
        r"\kappa",
        printed=root(8 * sp.pi * lam / (alpha * (8 * sp.pi * lam * alpha + 1))),
        derived=slowdown.TWO_LANES.where[kappa],
        effect=with_kappa,
        carried=True,
        measure="slow-down",
    ),
    Slip(
        "Fundamental diagram, (26)",
        r"The last term lacks a factor $\kappa'$, which (25) has.",
        "V^* - V",
        printed=beta0 / 4 * sp.coth(sp.pi * diagram.KAPPA),
        derived=-diagram.VELOCITY.formula.as_independent(diagram.KAPPA)[1],
        given=diagram.VELOCITY.where,
        effect=lambda loss: paper(beta=4).value(loss),
        measure="slow-down in the fundamental diagram",
        carried=True,
    ),
    Slip(
        "Flow, in that diagram's caption",
        r"Flow is density times velocity, as after (14), not velocity over density.",
        "q / V",
        printed=1 / RHO0,
        derived=L * comb.tooth(),
        effect=lambda factor: paper(beta=4).value(factor * diagram.VELOCITY.full),
        measure="flow",
        carried=True,
    ),
    Slip(
        "Three-lane noise, after (27)",
        r"The factor 2 should go, and the index is again $l - k$. Equations (29) use the "
        "right noise.",
        r"\langle \overline{\eta^L_k} \eta^L_l \rangle / \delta(t - t')",
        printed=2 * lam * (Phi(0, k + ell) + Phi(1, k + ell)),
        derived=eta(lane_changes.NOISE_OF_THREE.full),
        effect=lambda noise: paper(600, 3, 8, mode=0).value(noise, {ell: 0}),
        measure="strength of the noise on uniform flow, at l = k = 0",
        lanes=3,
    ),
    Slip(
        "Three-lane damping, after (29)",
        "Transport damps fluctuations, as in (22), so the sign should be plus. With the printed "
        r"sign, (30) gives negative variances. The derivations call it $\gamma_k$.",
        "b_k",
        printed=4 * lam - 2 * k * sp.im(K(k)) / 3,
        derived=three_lanes.EQUATIONS.where[three_lanes.gamma],
        effect=with_damping,
        carried=True,
        measure="variance of a side lane, at k = 25",
        lanes=3,
    ),
    Slip(
        "Side lanes, after (30)",
        "The prefactor of (20) does not carry over from two lanes, because it holds a lane's "
        "mean density.",
        r"\text{prefactor}",
        printed=4 * sp.pi / N,
        derived=PREFACTOR.subs(L, 3),
        effect=lambda factor: with_prefactor(factor, _SIDE, paper(600, 3, 8)),
        measure="slow-down of a side lane",
        carried=True,
        lanes=3,
    ),
    Slip(
        "Middle lane, after (30)",
        "The middle lane has that same prefactor.",
        r"\text{prefactor}",
        printed=2 / N,
        derived=PREFACTOR.subs(L, 3),
        effect=lambda factor: with_prefactor(factor, _MIDDLE, paper(600, 3, 8)),
        measure="slow-down of the middle lane",
        carried=True,
        lanes=3,
    ),
    Slip(
        "Last bracket of the appendix",
        r"It vanishes to first order in $h$, but not exactly. So $\mathcal{B}_h = O(h)$, and the "
        "conclusion, that transport adds no noise, stands.",
        r"\text{bracket} + O(h^3)",
        printed=sp.S.Zero,
        derived=transport.LEADING_NOISE.full * h * (2 * sp.pi * N) ** 2,
        effect=lambda b: abs(paper().value(b, {ell: 1, h: 1e-3, v: paper().value(_VELOCITY)})),
        measure="size of the bracket, at k = l = 1, v = V* and h = 0.001",
    ),
]

#: Points with no pair of formulas to compare.
REMARKS = [
    "The preprint evaluates the three-lane sums by truncation. For the exponential kernel they "
    "have closed forms, which (9.3) of the derivations gives.",
    r"The right-hand side of (7) lacks an overall $1/N$, which cancels the $N$ in front of the "
    "master equation, and the second term of (9) has $P$ twice. Neither is carried forward.",
    "The caption of the three-lane figure cites the two-lane formula (25) for its curves.",
]
