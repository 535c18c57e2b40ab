"""The symbols of the derivations."""

from __future__ import annotations

from typing import Any

import sympy as sp

from fluctlanes.symbolic import symbols

k, alpha, beta = symbols.k, symbols.alpha, symbols.beta
N, lam = symbols.vehicles, symbols.rate
L, M, P, n = sp.symbols("L M P n", positive=True, integer=True)
j, p = sp.symbols("j p", integer=True)
ell = sp.Symbol("ell", integer=True)
beta0, c, h, m, mu = sp.symbols("beta_0 c h m mu", positive=True)
kappa = sp.Symbol("kappa", positive=True)
S, X, u, x = sp.symbols("S_k X_k u x", real=True)
S_MODE = sp.Symbol(r"S_{\mu,k}", real=True)
U, W = sp.symbols("U W")
tau, b = symbols.change_time, symbols.lane_bias
sigma, iota = symbols.speed_step, symbols.incentive
nu0, nu1, r, t = sp.symbols("nu_0 nu_1 r t", positive=True)
omega = sp.Symbol("omega", real=True)
xi, psi = sp.symbols("xi_k psi_k")  # a lane mode of the vehicles' density, and of their flow

#: Abbreviations that every formula may use.
SHORTHAND = {n: N / L, m: N * alpha / (2 * sp.pi * L), c: beta / (N * alpha)}


class _Subscripted(sp.Function):
    template = ""
    _diff_wrt = True  # formulas may be differentiated with respect to one of these

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        text = self.template % tuple(printer._print(index) for index in self.args)
        return text if exp is None else rf"\left({text}\right)^{{{exp}}}"


class K(_Subscripted):
    """K(k): a Fourier coefficient of the kernel."""

    template = "K_{%s}"


class Phi(_Subscripted):
    """Phi(lane, k): a Fourier coefficient of a lane's density."""

    template = r"\phi^{(%s)}_{%s}"


class Xi(_Subscripted):
    """Xi(k): a Fourier coefficient of the fluctuation in one lane mode."""

    template = r"\xi_{%s}"


class C(_Subscripted):
    """C(k, l): the mean of Xi(k) times the conjugate of Xi(l)."""

    template = "C_{%s, %s}"
