r"""Drift and noise from lane changes

Vehicles leave lane $J$ at the point $x$, for each adjacent lane, at the rate
$N \lambda \phi^J(x)\,dx$. Each moves $e^{-ikx}/2\pi N$ from one lane's mode $k$ to the
other's. Lanes are numbered from 0. Since $\overline{\phi_k} = \phi_{-k}$, putting $-k$ for $k$
in a covariance below conjugates its first factor.
"""

import functools

import numpy as np
import sympy as sp

from fluctlanes.symbolic import drift_and_noise

from .tools import reference
from .tools.algebra import density, over_ring
from .tools.notation import N, Phi, ell, k, lam, x
from .tools.points import Point
from .tools.result import Code, Result
from .tools.solving import sde_drift, sde_noise


def share(mode: sp.Expr, position: sp.Expr) -> sp.Expr:
    """What one vehicle adds to a mode of its lane's density."""
    return sp.exp(-sp.I * mode * position) / (2 * sp.pi * N)


@functools.cache
def coefficients(lanes: int, direction: int = 1) -> tuple[sp.Matrix, sp.Matrix]:
    """The drift of each lane's mode k, and its covariance with each lane's mode l."""
    jumps = []
    for edge in range(lanes - 1):
        for origin, target in [(edge, edge + 1), (edge + 1, edge)]:
            gain = [direction * ((lane == target) - (lane == origin)) for lane in range(lanes)]
            change = [sign * share(mode, x) for mode in (k, ell) for sign in gain]
            jumps.append((N * lam * density(origin), change))
    drift, noise = drift_and_noise(jumps)
    integrate = functools.partial(over_ring, lanes=lanes)
    return drift[:lanes, :].applyfunc(integrate), noise[:lanes, lanes:].applyfunc(integrate)


def drift_by_counting(point: Point) -> list[object]:
    return list(reference.lane_changes(point, point.densities, point.k, point.ell)[0])


def noise_by_counting(point: Point) -> list[object]:
    return list(reference.lane_changes(point, point.densities, point.k, point.ell)[1])


def drift_in_code(point: Point) -> np.ndarray:
    """Transport does not depend on the rate, so it drops out of this difference."""
    return sde_drift(point) - sde_drift(point.replace(rate=0))


def derive_drift_of_two() -> sp.Matrix:
    """The drift is the sum over jumps of rate times change, integrated round the ring."""
    return coefficients(2)[0]


DRIFT_OF_TWO = Result(
    title="Two lanes: drift",
    paper="the first term of (18)",
    left=r"\left[ \frac{\langle d\phi^I_k \rangle}{dt} \right]",
    formula=sp.ImmutableMatrix([lam * (Phi(1, k) - Phi(0, k)), lam * (Phi(0, k) - Phi(1, k))]),
    lanes=2,
    derive=derive_drift_of_two,
    numerical=drift_by_counting,
    code=Code("spde.engine", drift_in_code),
)


def derive_noise_of_two() -> sp.Matrix:
    """The covariance is the sum of rate times the product of two changes. What one lane gains
    the other loses, so a single noise drives both, and the total density gets none."""
    return coefficients(2)[1]


Q01, Q12 = sp.symbols("Q_01 Q_12")
EDGES = {
    strength: lam * (Phi(a, k + ell) + Phi(a + 1, k + ell)) / (2 * sp.pi * N)
    for a, strength in enumerate([Q01, Q12])
}

NOISE_OF_TWO = Result(
    title="Two lanes: noise",
    paper="the noise of (18), whose index has a slip",
    left=r"\left[ \frac{\langle d\phi^I_k \, d\phi^J_l \rangle}{dt} \right]",
    formula=sp.ImmutableMatrix([[Q01, -Q01], [-Q01, Q01]]),
    where={Q01: EDGES[Q01]},
    lanes=2,
    derive=derive_noise_of_two,
    numerical=noise_by_counting,
    code=Code("spde.engine", sde_noise),
)


def derive_drift_of_three() -> sp.Matrix:
    """With three lanes there are four kinds of jump, and the middle lane takes part in all."""
    return coefficients(3)[0]


DRIFT_OF_THREE = Result(
    title="Three lanes: drift",
    paper="the first term of (27)",
    left=DRIFT_OF_TWO.left,
    formula=sp.ImmutableMatrix(
        [
            lam * (Phi(1, k) - Phi(0, k)),
            lam * (Phi(0, k) + Phi(2, k) - 2 * Phi(1, k)),
            lam * (Phi(1, k) - Phi(2, k)),
        ]
    ),
    lanes=3,
    derive=derive_drift_of_three,
    numerical=drift_by_counting,
    code=Code("spde.engine", drift_in_code),
)


def derive_noise_of_three() -> sp.Matrix:
    """Each pair of adjacent lanes has a noise of its own, just as strong as with two lanes."""
    return coefficients(3)[1]


NOISE_OF_THREE = Result(
    title="Three lanes: noise",
    paper="the noise of (27), whose strength and index have slips",
    left=NOISE_OF_TWO.left,
    formula=sp.ImmutableMatrix([[Q01, -Q01, 0], [-Q01, Q01 + Q12, -Q12], [0, -Q12, Q12]]),
    where=EDGES,
    lanes=3,
    derive=derive_noise_of_three,
    numerical=noise_by_counting,
    code=Code("spde.engine", sde_noise),
)

RESULTS = [DRIFT_OF_TWO, NOISE_OF_TWO, DRIFT_OF_THREE, NOISE_OF_THREE]
