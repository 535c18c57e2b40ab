r"""Correlations in time and in space

These are for either of two lanes on the paper's road, seen from the roadside.
"""

from typing import Any

import mpmath as mp
import numpy as np
import sympy as sp

import fluctlanes as fl

from . import step02_comb as comb
from . import step06_spectrum as spectrum
from . import step07_slowdown as slowdown
from .step01_kernel import exponential
from .step11_roads import system
from .tools import reference
from .tools.algebra import require, vanishes
from .tools.notation import K, L, N, S, alpha, beta, c, k, kappa, lam, omega, r, t
from .tools.points import Number, Point
from .tools.result import Code, Result

Gamma, v = sp.Symbol("Gamma_k", positive=True), sp.Symbol("v_k", real=True)
_WAVE = {Gamma: 2 * lam + k * sp.im(K(k)) / 2, v: 1 - K(0) / 2 - sp.re(K(k)) / 2 + c / 2}


def derive_in_time() -> sp.Expr:
    r"""Later noise is independent of the present, so the correlation at a lag $t \ge 0$ obeys the
    drift: it is $e^{A_k t} C_k$, and only the difference between the lanes is excited. A smooth
    density slows itself by the $c/2$ of (2.2), but a vehicle does not. That is given back to the
    wave's speed $v_k$, which is `vehicle_wave_speed` in results."""
    difference = sp.Matrix([1, -1])
    pushed = system(()).drift * difference
    require(vanishes(pushed - pushed[0] * difference), "the difference stays a difference")
    exponent = (pushed[0] - sp.I * k * comb.SELF_INTERACTION.full) * t
    exponent = exponent.subs(K(k), sp.re(K(k)) + sp.I * sp.im(K(k)))
    return spectrum.TWO_LANES.full * sp.exp(exponent)


def vehicles_drift(point: Point) -> mp.matrix:
    """The reference's drift is seen from a frame that moves with the smooth density."""
    uniform = reference.background(point, 0)
    speed = reference.flow(point, uniform, 0) / uniform[0] + reference.push(point, 0) / 2
    return reference.linearisation(point)[0] - 1j * point.k * speed * mp.eye(2)


def in_time_by_matrices(point: Point) -> Number:
    later = mp.expm(vehicles_drift(point) * point.state[t])
    return (later * reference.stationary_covariance(point))[0, 0]


def in_time_in_code(point: Point) -> complex:
    result = fl.theory.predict(point.model(), modes=point.k, lags=[float(point.state[t])])
    mode = result.sel(lane=0, k=point.k).isel(lag=0)
    return complex(mode.time_correlation_real, mode.time_correlation_imag)


IN_TIME = Result(
    title="The time correlation",
    left=r"\left\langle \xi^J_k(t) \, \overline{\xi^J_k(0)} \right\rangle",
    formula=S * sp.exp(-(Gamma + sp.I * k * v) * t),
    where=_WAVE,
    given={S: spectrum.TWO_LANES.formula},
    lanes=2,
    derive=derive_in_time,
    numerical=in_time_by_matrices,
    code=Code("theory.predict", in_time_in_code),
)


def derive_dynamic() -> sp.Expr:
    r"""Integrate the correlation times $e^{i\omega t}/\pi$ over $t > 0$, and take the real part.
    The line is a Lorentzian of area $S_k$ and half-width $\Gamma_k$, at $\omega = k v_k$."""
    term = sp.powsimp(IN_TIME.formula / S * sp.exp(sp.I * omega * t))
    exponent = sp.expand(term.diff(t) / term)
    require(not exponent.has(t) and sp.re(exponent).is_negative, "it falls exponentially")
    return S * sp.re(-term.subs(t, 0) / exponent) / sp.pi


def dynamic_by_response(point: Point) -> Number:
    """The power that white noise gives the linear system at one frequency."""
    response = (vehicles_drift(point) + 1j * point.state[omega] * mp.eye(2)) ** -1
    return (response * reference.linearisation(point)[1] * response.H)[0, 0] / (2 * mp.pi)


def dynamic_in_code(point: Point) -> Any:
    lags = np.linspace(0, 10 / float(point.rate), 4000)
    result = fl.theory.predict(point.model(), modes=point.k, lags=lags).sel(lane=0, k=[point.k])
    line = fl.dynamic_spectrum(result, omega=[float(point.state[omega])], window="none")
    return line.dynamic_spectrum


DYNAMIC = Result(
    title="The dynamic spectrum",
    left=r"S(k, \omega)",
    formula=S * Gamma / (sp.pi * (Gamma**2 + (omega - k * v) ** 2)),
    given=IN_TIME.given | _WAVE,
    lanes=2,
    derive=derive_dynamic,
    numerical=dynamic_by_response,
    code=Code("dynamic_spectrum", dynamic_in_code, tolerance=1e-4),  # the lags are finite
)


def excess() -> sp.Expr:
    """What mode k adds to the pair correlation in a lane."""
    variance = sp.cancel(exponential(spectrum.TWO_LANES.full))
    wavenumber = sp.Dummy(positive=True)
    alone = sp.limit(variance.subs(k, wavenumber), wavenumber, sp.oo)
    density = comb.tooth().subs(L, 2)
    return sp.factor((variance - alone) / (N * density**2))


def derive_pairs() -> sp.Expr:
    r"""The pair correlation $g^{IJ}(r)$ is lane $J$'s mean density at a distance $0 < r < 2\pi$
    ahead of a vehicle in lane $I$, over its mean density. The spectrum's limit at large $k$ is a
    vehicle's correlation with itself, so in one lane
    $g^{JJ} = 1 + (16\pi^2/N) \sum_k (S_k - S_\infty) e^{ikr}$. For the exponential kernel these
    terms are shown to be the Fourier coefficients of a cosh. Across lanes the correlation is
    $2 - g^{JJ}$, because the total density is not excited."""
    profile = sp.cosh(kappa * (sp.pi - r)) / sp.sinh(sp.pi * kappa)
    # The profile's second derivative is kappa**2 times itself, which gives an antiderivative.
    wave = sp.exp(-sp.I * k * r)
    antiderivative = (profile.diff(r) + sp.I * k * profile) * wave / (kappa**2 + k**2)
    require(vanishes(antiderivative.diff(r) - profile * wave), "this is an antiderivative")
    coefficient = (antiderivative.subs(r, 2 * sp.pi) - antiderivative.subs(r, 0)) / (2 * sp.pi)
    meaning = slowdown.TWO_LANES.where
    height = sp.factor((excess() / sp.factor(coefficient) / kappa).subs(kappa, meaning[kappa]))
    require(not height.has(k), "the two have proportional coefficients")
    return 1 + height * kappa * profile


def pairs_by_series(point: Point) -> Number:
    """The gap is 2 pi over a whole number, so that many terms together are rational in k."""
    period = int(mp.nint(2 * mp.pi / point.state[r]))
    alone = point.value(spectrum.TWO_LANES.full, {k: mp.mpf(10) ** 30})
    waves = [mp.cos(i * point.state[r]) for i in range(period)]

    def term(mode: Number) -> Number:
        return point.value(spectrum.TWO_LANES.full, {k: mode}) - alone

    def block(first: Number) -> Number:
        return mp.fsum(term(period * first + i) * wave for i, wave in enumerate(waves))

    return 1 + 16 * mp.pi**2 / point.vehicles * reference.all_integers(block)


_HALF_BIN = 0.2


def pairs_in_code(point: Point) -> Any:
    edges = float(point.state[r]) + _HALF_BIN * np.array([-1, 1])
    own, across = fl.theory.predict(point.model(), distances=edges).pair_correlation[0, :, 0].values
    return [own, 2 - across]


def over_a_bin(formula: sp.Expr, point: Point) -> list[Number]:
    gaps, weights = np.polynomial.legendre.leggauss(6)
    values = [point.value(formula, {r: point.state[r] + _HALF_BIN * gap}) for gap in gaps]
    return [mp.fdot(values, weights) / 2] * 2


PAIRS = Result(
    title="The pair correlation",
    left="g^{JJ}(r)",
    formula=1
    + sp.pi
    * beta
    * kappa
    * sp.cosh(kappa * (sp.pi - r))
    / (N * (beta + 8 * sp.pi * lam * alpha) * sp.sinh(sp.pi * kappa)),
    given=slowdown.TWO_LANES.where,
    lanes=2,
    derive=derive_pairs,
    numerical=pairs_by_series,
    code=Code("theory.predict", pairs_in_code, over_a_bin, tolerance=1e-6),
)

RESULTS = [IN_TIME, DYNAMIC, PAIRS]
