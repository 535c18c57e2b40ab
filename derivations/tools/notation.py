"""The symbols of the derivations, which are the letters of docs/model.md."""

from __future__ import annotations

import sympy as sp

from fluctlanes.symbolic import symbols

k, alpha, beta = symbols.k, symbols.alpha, symbols.beta
N, lam = symbols.vehicles, symbols.rate
L, M, n = sp.symbols("L M n", positive=True, integer=True)
LAST_TOOTH = sp.Symbol(r"p_{\max}", positive=True, integer=True)
j, p = sp.symbols("j p", integer=True)
ell, K = symbols.l, symbols.K
beta0, c, h, m, mu = sp.symbols("beta_0 c h m mu", positive=True)
kappa = sp.Symbol("kappa", positive=True)
S, X, v, x = sp.symbols("S_k X_k v x", real=True)
S_MODE = sp.Symbol(r"S_{\mu,k}", real=True)
D, W = sp.symbols("D W")
tau, b = symbols.change_time, symbols.lane_bias
sigma, iota = symbols.speed_step, symbols.incentive
p0, p1, r, t = sp.symbols("p_0 p_1 r t", positive=True)
omega = sp.Symbol("omega", real=True)
xi, psi = sp.symbols("xi_k psi_k")  # a lane mode of the vehicles' density, and of their flow

#: Abbreviations that every formula may use.
SHORTHAND = {n: N / L, m: N * alpha / (2 * sp.pi * L), c: beta / (N * alpha)}


class _Subscripted(symbols.Subscripted):
    _diff_wrt = True  # formulas may be differentiated with respect to one of these


class Phi(_Subscripted):
    """Phi(lane, k): a Fourier coefficient of a lane's density."""

    template = r"\phi^{%s}_{%s}"


class Xi(_Subscripted):
    """Xi(k): a Fourier coefficient of the fluctuation in one lane mode."""

    template = r"\xi_{%s}"


class C(_Subscripted):
    """C(k, l): the mean of Xi(k) times the conjugate of Xi(l)."""

    template = "C_{%s, %s}"
