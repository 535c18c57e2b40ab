r"""Transport adds drift but no noise

Driving fits the same scheme if a vehicle of speed $v$ hops a distance $vh$ at the rate $1/h$,
and $h \to 0$ afterwards.
"""

import functools
import warnings

import mpmath as mp
import numpy as np
import sympy as sp

import fluctlanes as fl
from fluctlanes.symbolic import drift_and_noise

from .step03_lane_changes import share
from .tools import reference
from .tools.algebra import density, over_ring, require, vanishes
from .tools.notation import K, M, N, Phi, ell, h, j, k, v, x
from .tools.points import Number, Point
from .tools.result import Code, Result
from .tools.solving import sde_drift, sde_noise


def hop(direction: int = 1) -> tuple[sp.Expr, sp.Expr]:
    """One vehicle's drift of mode k, and covariance of modes k and l."""
    change = [direction * (share(mode, x + v * h) - share(mode, x)) for mode in (k, ell)]
    drift, noise = drift_and_noise([(1 / h, change)])
    return drift[0], noise[0, 1]


def taylor(value: sp.Expr, order: int) -> sp.Expr:
    """The coefficient of h**order, for a value that is 1/h times a smooth function."""
    return sp.expand(h * value).diff(h, order + 1).subs(h, 0) / sp.factorial(order + 1)


@functools.cache
def lane_drift(direction: int = 1) -> sp.Expr:
    """The drift of mode k from all the vehicles of lane 0."""
    one = hop(direction)[0]
    require(vanishes(taylor(one, -1)), "the drift stays finite")
    everyone = N * density(0) * taylor(one, 0)
    require(vanishes(everyone - v * everyone.diff(v)), "the drift is proportional to the speed")
    wave_of_speed = -2 * sp.pi * K(j) * Phi(0, j) * sp.exp(sp.I * j * x)
    free, slowed = (over_ring(everyone.subs(v, part), lanes=1) for part in (1, wave_of_speed))
    return free + sp.Sum(slowed, (j, -M, M))


def derive_drift() -> sp.Expr:
    r"""As $h \to 0$ a hop's drift tends to $-ikv\,e^{-ikx}/2\pi N$. Add up a lane's vehicles,
    whose speed is $v = 1 - 2\pi \sum_j K_j \phi_j e^{ijx}$ if the density has modes up to $M$.
    The bracket is $q_k$, a mode of the flow. The other lanes follow the same equation."""
    return lane_drift()


def small_hop(point: Point, mode: int, position: Number, speed: Number) -> Number:
    with mp.extradps(45):  # the two terms agree to 36 digits
        moved = position + speed * point.state[h]
        return reference.share(point, mode, moved) - reference.share(point, mode, position)


def drift_of_small_hops(point: Point) -> Number:
    lane = reference.vehicles(point, point.densities[0], point.k)
    return (
        mp.fsum(many * small_hop(point, point.k, *where) for many, *where in lane) / point.state[h]
    )


#: What waves j and k - j of the density, together, take from the flow's mode k.
PAIR = K(j) * Phi(0, j) * Phi(0, k - j)

DRIFT = Result(
    title="The drift",
    paper="the second term of (18), with the flow (14)",
    left=r"\frac{\langle d\phi^0_k \rangle}{dt}",
    formula=-sp.I * k * (Phi(0, k) - 2 * sp.pi * sp.Sum(PAIR, (j, -M, M))),
    derive=derive_drift,
    numerical=drift_of_small_hops,
    code=Code("spde.engine", lambda point: sde_drift(point.replace(rate=0))[0]),
)


def derive_leading_noise() -> sp.Expr:
    """The covariance of one vehicle's hops is two changes of order $h$ times a rate of $1/h$.
    Its Taylor series therefore starts with this term."""
    noise = hop()[1]
    require(vanishes(taylor(noise, -1)) and vanishes(taylor(noise, 0)), "lower orders cancel")
    return h * taylor(noise, 1)


def noise_of_small_hops(point: Point) -> Number:
    where = point.state[x], point.state[v]
    return small_hop(point, point.k, *where) * small_hop(point, point.ell, *where) / point.state[h]


LEADING_NOISE = Result(
    title="The noise of finite hops",
    paper="the last bracket of the appendix, which it takes to be 0",
    left=r"\frac{\langle d\phi_k \, d\phi_l \rangle}{dt} + O(h^2)",
    formula=-k * ell * v**2 * h * sp.exp(-sp.I * (k + ell) * x) / (2 * sp.pi * N) ** 2,
    derive=derive_leading_noise,
    numerical=noise_of_small_hops,
    code=None,
)


def derive_no_noise() -> sp.Expr:
    """So in the limit all the noise comes from lane changes. In the package, with the rate at 0,
    the SDE has no noise and the particles' paths do not depend on the seed."""
    return sp.limit(LEADING_NOISE.full, h, 0)


def noise_in_code(point: Point) -> float:
    still = point.replace(rate=0)
    return float(np.abs(sde_noise(still)).max() + spread_between_seeds(still))


def spread_between_seeds(point: Point) -> float:
    """How far apart two seeds leave the vehicles, from the same uneven start."""
    start = np.linspace(0, 2.5, point.vehicles) ** 2, np.arange(point.vehicles) % point.lanes
    # So short a run has no error bars, and none are used.
    with warnings.catch_warnings(action="ignore", category=fl.AccuracyWarning):
        first, second = (
            fl.particles.simulate(
                point.model(),
                initial=start,
                burn_in=0,
                duration=1,
                replicas=1,
                seed=seed,
                progress=False,
            ).final_position
            for seed in (1, 2)
        )
    return float(abs(first - second).max())


NO_NOISE = Result(
    title="No noise in the limit",
    paper="(8)",
    left=r"\lim_{h \to 0} \frac{\langle d\phi_k \, d\phi_l \rangle}{dt}",
    formula=sp.S.Zero,
    derive=derive_no_noise,
    numerical=noise_of_small_hops,
    code=Code("spde.engine, particles.simulate", noise_in_code),
)

RESULTS = [DRIFT, LEADING_NOISE, NO_NOISE]
