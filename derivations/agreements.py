"""The preprint's formulas that are right as printed, each beside the one derived here."""

import sympy as sp

from . import step02_comb as comb
from . import step03_lane_changes as lane_changes
from . import step05_moments as moments
from . import step06_spectrum as spectrum
from . import step07_slowdown as slowdown
from . import step09_three_lanes as three_lanes
from .errata import FLOW, PRINTED_FLOW, PRINTED_KAPPA, RHO0
from .step09_three_lanes import gamma
from .tools.notation import (
    S_MODE,
    C,
    K,
    N,
    Phi,
    S,
    X,
    beta,
    beta0,
    ell,
    j,
    k,
    kappa,
    lam,
    m,
    mu,
    n,
    p,
)
from .tools.slip import Agreement

_SOURCE = 2 * lam * RHO0 / (6 * sp.pi)
_TWO_LANE_DAMPING = 4 * lam + k * sp.im(K(k))
_TERM = slowdown.WEIGHT.full * spectrum.TWO_LANES.full
_SUMS = moments.CORRELATED.full.as_independent(sp.Sum)[1]
_GENERAL_TERM = _SUMS.replace(sp.Sum, lambda term, span: term)

AGREEMENTS = [
    Agreement("(14)", PRINTED_FLOW, FLOW),
    Agreement("(15)", K(j * N / 2) / 2, comb.drag_of_tooth().subs(p, j)),
    Agreement("(17)", 1 + beta / (8 * sp.pi * m) * (1 - sp.coth(1 / (2 * m))), comb.VELOCITY.full),
    Agreement(
        "(18)",
        sp.Matrix([lam * (Phi(1, k) - Phi(0, k)), lam * (Phi(0, k) - Phi(1, k))]),
        lane_changes.DRIFT_OF_TWO.full,
    ),
    Agreement(
        "the sum in (21) with v = 1",
        -sp.I * k / 2 * (K(n * p) + K(-k - n * p)) * C(k, k + n * p)
        + sp.I * k / 2 * (K(n * p) + K(k - n * p)) * C(k - n * p, k),
        _GENERAL_TERM.subs(ell, k),
    ),
    # Each lane holds half of the lane mode's variance.
    Agreement(
        "(22)",
        -_TWO_LANE_DAMPING * S + lam * RHO0 / (2 * sp.pi),
        moments.UNCORRELATED.full.subs({mu: 2, S_MODE: 2 * S}, simultaneous=True) / 2,
    ),
    Agreement("(23)", lam * RHO0 / (2 * sp.pi * _TWO_LANE_DAMPING), spectrum.TWO_LANES.full),
    Agreement(
        "(24)",
        sp.Matrix([sp.re(K(0)) / 2, 4 * lam * sp.re(K(k)) / _TWO_LANE_DAMPING]) / N,
        sp.Matrix([_TERM.subs(k, 0), 2 * _TERM]),
    ),
    Agreement(
        "(25) given kappa",
        beta * kappa / (4 * N) * sp.coth(sp.pi * kappa),
        slowdown.TWO_LANES.formula,
    ),
    Agreement("kappa'", PRINTED_KAPPA, slowdown.TWO_LANES.where[kappa].subs(beta, N * beta0)),
    Agreement(
        "(27)",
        lam
        * sp.Matrix([[-1, 1, 0], [1, -2, 1], [0, 1, -1]])
        * sp.Matrix(3, 1, lambda i, _: Phi(i, k)),
        lane_changes.DRIFT_OF_THREE.full,
        lanes=3,
    ),
    Agreement(
        "(29) given the damping",
        sp.Matrix([-gamma * S - 2 * lam * X + _SOURCE, -gamma * X - lam * (S + S)]),
        three_lanes.EQUATIONS.formula,
        lanes=3,
    ),
    Agreement(
        "(30) given the damping",
        sp.Matrix([2 * gamma * lam, -4 * lam**2]) * RHO0 / (6 * sp.pi * (gamma**2 - 4 * lam**2)),
        three_lanes.COVARIANCES.formula,
        lanes=3,
    ),
]
