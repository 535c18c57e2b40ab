r"""Equations for the second moments

Write $\phi_k = \text{background} + \xi_k / \sqrt{N}$ and keep what is linear in $\xi$. Here the
theory stops being exact. On a background that is the same in every lane, both the drift
and the noise of lane changes are sums of one block for each adjacent pair, and so are multiples
of the Laplacian of the lanes' path graph. Its eigenvectors, the *lane modes*, do not interact.
Below, $\xi$ is one of them, with eigenvalue $\mu$: 2 for two lanes, 1 or 3 for three. The total
density has $\mu = 0$ and is not excited.
"""

import functools
from typing import Any

import mpmath as mp
import numpy as np
import sympy as sp

import fluctlanes as fl
from fluctlanes.symbolic import Mean, mode_sum, moment_equations

from . import step02_comb as comb
from . import step03_lane_changes as lane_changes
from . import step04_transport as transport
from .step01_kernel import exponential
from .tools import reference, solving
from .tools.algebra import real_kernel, require, vanishes
from .tools.notation import (
    LAST_TOOTH,
    S_MODE,
    C,
    D,
    K,
    L,
    N,
    Phi,
    W,
    Xi,
    alpha,
    c,
    ell,
    j,
    k,
    lam,
    m,
    mu,
    n,
    p,
)
from .tools.points import Number, Point
from .tools.result import Code, Result

OVER_TEETH = (p, -LAST_TOOTH, LAST_TOOTH)


def on_background(noise: sp.Matrix) -> sp.Matrix:
    """The covariance of the noise of xi, between modes whose sum is a tooth of the comb."""
    return N * noise.replace(Phi, lambda lane, mode: comb.tooth())


@functools.cache
def lane_mode() -> tuple[sp.Expr, sp.Expr]:
    """A lane mode's rate of growth from lane changes, and the strength of its noise."""
    growth = lane_changes.DRIFT_OF_TWO.full.jacobian([Phi(0, k), Phi(1, k)])
    noise = on_background(lane_changes.NOISE_OF_TWO.full)
    laplacian = sp.Matrix([[1, -1], [-1, 1]])  # of one pair of lanes
    for block in (growth, noise):
        require(vanishes(block - block[0, 0] * laplacian), "a pair's block is its Laplacian")
    return mu * growth[0, 0], mu * noise[0, 0]


@functools.cache
def pull_of_tooth() -> sp.Expr:
    """What tooth p adds to d xi_k / dt, seen from the frame that moves with the background."""
    term = transport.DRIFT.full.replace(sp.Sum, lambda term, span: term)
    free, pair = sp.expand(term).as_independent(K(j))
    # Moving at the free speed, 1, removes the first part. The frame lags that by the drag.
    require(vanishes(free + sp.I * k * Phi(0, k)), "free driving only shifts the density")
    frame = -sp.I * k * comb.drag_of_tooth() * Xi(k)
    # Either factor of the pair can be the tooth, and the other is then the fluctuation.
    first = pair.diff(Phi(0, j)).subs(j, n * p)
    second = pair.diff(Phi(0, k - j)).subs(j, k - n * p)
    return frame + comb.tooth() * (first + second).replace(Phi, lambda lane, mode: Xi(mode))


def uniform_pull(mode: sp.Expr) -> sp.Expr:
    """Transport's part of (d xi / dt) / xi on uniform flow, which has the tooth p = 0 alone."""
    return sp.expand(pull_of_tooth().subs(p, 0) / Xi(k)).subs(k, mode)


def derive_uncorrelated() -> sp.Expr:
    r"""On uniform flow each $k$ is alone. Apply Itô's formula to
    $S_{\mu,k} = \langle \xi_k \xi_{-k} \rangle$. This holds for any kernel."""
    growth, strength = lane_mode()
    state = sp.symbols("xi xi_bar")
    drift = [(growth + uniform_pull(mode)) * xi for mode, xi in zip((k, -k), state, strict=True)]
    square = state[0] * state[1]
    equations = moment_equations(state, drift, [[0, strength], [strength, 0]], [square])
    return real_kernel(equations[Mean(square)].subs(Mean(square), S_MODE))


def uncorrelated_by_lanes(point: Point) -> Number:
    mode = reference.fastest_lane_mode(point)
    return (mode.T * reference.covariance_rate(point, point.state[S_MODE] * mode * mode.T) * mode)[
        0
    ]


def uncorrelated_solved(formula: sp.Expr, point: Point) -> complex:
    def solved(mode: dict[Any, Any]) -> complex:
        return solving.from_rest(
            lambda y: [point.value(formula, {**mode, S_MODE: y[0]})], 1, point.time
        )[0]

    return solving.in_first_lane(point, solved)


def evolved(point: Point, **options: Any) -> Any:
    result = fl.moments.evolve(point.model(), [point.time], modes=point.k, **options)
    return result.sel(lane=0, k=point.k).isel(time=0)


UNCORRELATED = Result(
    title="Without cross-mode correlations",
    paper="(22), for one of two lanes",
    left=r"\frac{dS_{\mu,k}}{dt}",
    formula=-2 * (lam * mu + k * sp.im(K(k)) / L) * S_MODE + lam * mu / (2 * sp.pi**2 * L),
    derive=derive_uncorrelated,
    numerical=uncorrelated_by_lanes,
    code=Code("moments.evolve", lambda point: evolved(point).spectrum, uncorrelated_solved),
)


def derive_amplitude() -> sp.Expr:
    r"""On the comb, with $p_{\max}$ teeth kept on each side, modes that differ by a multiple of $n$
    drive one another. Seen from the frame that moves with the comb, the drift is:"""
    return lane_mode()[0] * Xi(k) + sp.Sum(pull_of_tooth(), OVER_TEETH)


def amplitude_by_differences(point: Point, mode: int | None = None) -> Number:
    across = reference.fastest_lane_mode(point)
    coupled = range(point.k - 2 * point.n, point.k + 2 * point.n, point.n)
    ripple = [{i: weight * point.fluctuation[i] for i in coupled} for weight in across]
    rates = reference.response(point, reference.background(point), ripple, mode or point.k)
    return (across.T * rates)[0]


def residue_class(point: Point) -> list[int]:
    """The modes coupled to k by the cutoff n + k, which keeps one tooth on each side."""
    cutoff = point.n + point.k
    return [i for i in range(-cutoff, cutoff + 1) if (i - point.k) % point.n == 0]


def amplitude_solved(formula: sp.Expr, point: Point) -> complex:
    modes = residue_class(point)

    def solved(mode: dict[Any, Any]) -> complex:
        def drift(y: np.ndarray) -> list[Number]:
            xi = dict(zip(modes, y, strict=True))
            return [point.value(formula, {**mode, k: i, Xi: lambda a: xi.get(a, 0)}) for i in modes]

        noise = complex(point.value(lane_mode()[1], mode)) * np.ones((len(modes),) * 2)
        matrix = solving.matrix_of(drift, len(modes))
        return solving.covariance_from_rest(matrix, noise, point.time).diagonal()[-2]

    return solving.in_first_lane(point, solved)


def _coupling(mode: sp.Expr, shifted: sp.Expr, same: sp.Expr) -> sp.Expr:
    return (K(n * p) + K(mode - n * p)) * shifted - K(n * p) * same


AMPLITUDE = Result(
    title="The linear drift on the comb",
    left=r"\frac{\langle d\xi_k \rangle}{dt}",
    formula=-lam * mu * Xi(k)
    + sp.I * k / L * sp.Sum(_coupling(k, Xi(k - n * p), Xi(k)), OVER_TEETH),
    derive=derive_amplitude,
    numerical=amplitude_by_differences,
    code=Code(
        "moments.evolve",
        lambda point: evolved(point, cutoff=point.n + point.k).spectrum,
        amplitude_solved,
    ),
)


def derive_correlated() -> sp.Expr:
    r"""The noise, too, is shared by all $k \equiv l \pmod n$. Itô's formula for
    $C_{k,l} = \langle \xi_k \xi_{-l} \rangle$ then closes within each such set of modes. Keeping
    only $p = 0$ and $l = k$ gives back the equation without correlations."""
    summed = sp.Dummy()  # marks the general term of the sum over teeth
    drift = AMPLITUDE.full.replace(sp.Sum, lambda term, span: summed * term)
    drifts = [drift, drift.subs(k, -ell), 0, 0]
    modes = [k, -ell, k - n * p, -ell - n * p]
    state = {Xi(mode): sp.Dummy() for mode in modes}
    noise = sp.zeros(4)
    noise[0, 1] = noise[1, 0] = lane_mode()[1]
    variables = list(state.values())
    drifts = list(sp.Matrix(drifts).xreplace(state))
    (rate,) = moment_equations(variables, drifts, noise, [variables[0] * variables[1]]).values()
    pairs = {Mean(state[Xi(a)] * state[Xi(b)]): C(a, -b) for a in modes[::2] for b in modes[1::2]}
    rate = rate.xreplace(pairs)
    return rate.subs(summed, 0) + sp.Sum(rate.diff(summed), OVER_TEETH)


def correlated_by_differences(point: Point) -> Number:
    """At C = xi xi^H, the product rule and the noise give the rate."""
    xi, across = point.fluctuation, reference.fastest_lane_mode(point)
    combs = [reference.background(point)] * point.lanes
    noise = point.vehicles * reference.lane_changes(point, combs, point.k, -point.ell)[1]
    return (
        amplitude_by_differences(point) * mp.conj(xi[point.ell])
        + xi[point.k] * mp.conj(amplitude_by_differences(point, point.ell))
        + (across.T * noise * across)[0]
    )


def correlated_solved(formula: sp.Expr, point: Point) -> complex:
    pairs = [(a, b) for a in residue_class(point) for b in residue_class(point)]

    def solved(mode: dict[Any, Any]) -> complex:
        def rate(y: np.ndarray) -> list[Number]:
            held = dict(zip(pairs, y.tolist(), strict=True))
            changes = {**mode, C: lambda a, b: held.get((a, b), 0)}
            return [point.value(formula, {**changes, k: a, ell: b}) for a, b in pairs]

        return solving.from_rest(rate, len(pairs), point.time)[pairs.index((point.k, point.ell))]

    return solving.in_first_lane(point, solved)


def correlated_in_code(point: Point) -> complex:
    result = evolved(point, cutoff=point.n + point.k).sel(shift=1)
    return complex(result.mode_covariance_real, result.mode_covariance_imag)


CORRELATED = Result(
    title="With cross-mode correlations",
    paper="(21), for one of two lanes and $l = k$, but for slips",
    left=r"\frac{dC_{k,l}}{dt}",
    formula=-2 * lam * mu * C(k, ell)
    + lam * mu / (2 * sp.pi**2 * L)
    + sp.I * k / L * sp.Sum(_coupling(k, C(k - n * p, ell), C(k, ell)), OVER_TEETH)
    - sp.I * ell / L * sp.Sum(_coupling(-ell, C(k, ell + n * p), C(k, ell)), OVER_TEETH),
    derive=derive_correlated,
    numerical=correlated_by_differences,
    code=Code("moments.evolve", correlated_in_code, correlated_solved),
)


def derive_reduction() -> sp.Expr:
    r"""With every tooth kept, a fluctuation only changes the teeth's weights and shifts them:
    $\xi_k = W - ikD$, with the same $W$ and $D$ for all coupled modes. The noise is the same for
    all of them, so it drives $W$ alone, and $dW = -\lambda\mu W dt + \text{noise}$. What is
    left of the drift belongs to $D$. For the exponential kernel its sums over $p$ are done by
    residues, as symmetric sums, and the result is checked to depend on $k$ only modulo $n$.
    In real space $N F_k = K(0^-)/2 + \sum_{j \ge 1} K(-d_j) e^{ikd_j}$, where
    $d_j = 2\pi j/n$; the numerical check moves actual vehicles."""
    ansatz = AMPLITUDE.full.replace(Xi, lambda mode: W - sp.I * mode * D)

    def over_all_teeth(term: sp.Expr, span: sp.Tuple) -> sp.Expr:
        return sum(y * mode_sum(exponential(term.diff(y)), p) for y in (W, D))

    rate = (ansatz.replace(sp.Sum, over_all_teeth) - lane_mode()[0] * W) / (-sp.I * k)
    require(vanishes(rate - rate.subs(k, k + n)), "the equation is the same for a whole class")
    return rate


def reduction_by_vehicles(point: Point) -> Number:
    """How one tooth's speed changes when the others are moved and reweighted as a wave."""
    weight, shift, gap = point.state[W], point.state[D], 2 * mp.pi / point.n

    def speed(size: Number) -> Number:
        total = (1 + size * weight) * reference.push(point, 0) / 2
        for i in range(1, len(ahead) + 1):
            z = mp.expj(point.k * i * gap)
            total += (1 + size * weight * z) * reference.push(
                point, i * gap + size * shift * (z - 1)
            )
        return 1 - total

    ahead = reference.ahead(point, point.n)
    return mp.diff(speed, 0) - point.rate * point.mu * shift


def reduced_system(formula: sp.Expr, point: Point, mode: dict[Any, Any]) -> list[list[Number]]:
    """The matrix of d(W, D)/dt."""
    row = [point.value(formula, {**mode, W: a, D: 1 - a}) for a in (1, 0)]
    return [[point.value(lane_mode()[0], mode), 0], row]


def reduction_solved(formula: sp.Expr, point: Point) -> complex:
    def solved(mode: dict[Any, Any]) -> complex:
        drift = np.array(reduced_system(formula, point, mode), complex)
        noise = np.diag([complex(point.value(lane_mode()[1], mode)), 0])
        xi = np.array([1, -1j * point.k])
        return xi @ solving.covariance_from_rest(drift, noise, point.time) @ xi.conj()

    return solving.in_first_lane(point, solved)


DECAY, E, F, F0 = sp.symbols("Lambda_k E_k F_k F_0")

REDUCTION = Result(
    title="The two-variable reduction",
    left=r"\frac{dD}{dt}",
    formula=-F * W - DECAY * D,
    where={
        DECAY: lam * mu + E,
        E: (F0 - F) / alpha,
        F: c / 2 * sp.coth((1 - sp.I * k * alpha) / (2 * m)),
        F0: c / 2 * sp.coth(1 / (2 * m)),
    },
    derive=derive_reduction,
    numerical=reduction_by_vehicles,
    code=Code(
        "moments.evolve", lambda point: evolved(point, correlations=True).spectrum, reduction_solved
    ),
)

RESULTS = [UNCORRELATED, AMPLITUDE, CORRELATED, REDUCTION]
