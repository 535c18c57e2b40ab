"""Values for every symbol, at which formulas are evaluated with mpmath."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import mpmath as mp
import sympy as sp

import fluctlanes as fl
from fluctlanes.symbolic.symbols import PARAMETERS

from . import notation

WORKING_DIGITS = 40
MODES = 6  # M: the random densities have modes up to here
TEETH = 1  # p_max: the comb keeps this many teeth on each side of k = 0

Number = Any  # mpmath's, real or complex
Field = dict[int, Number]  # Fourier coefficients; those left out are 0


@dataclasses.dataclass(frozen=True, eq=False)
class Point:
    """A model with the exponential kernel, a mode number, and a state to evaluate rates at."""

    vehicles: int
    lanes: int
    rate: Number
    beta: Number
    alpha: Number
    k: int
    time: float
    densities: list[Field]  # one a lane
    fluctuation: Field
    state: dict[sp.Symbol, Number]  # the remaining symbols
    traffic: list[tuple[Number, int, Number]]  # each vehicle's position, lane as ±1, and speed
    rules: dict[str, Number]  # the road's parameters that are not 0

    @property
    def n(self) -> int:
        return self.vehicles // self.lanes

    @property
    def ell(self) -> int:
        """A second mode number: the comb couples it to k."""
        return self.k - self.n

    @property
    def mu(self) -> Number:
        """The eigenvalue of the fastest lane mode."""
        return 2 + 2 * mp.cos(mp.pi / self.lanes)

    def replace(self, **changes: Any) -> Point:
        return dataclasses.replace(self, **changes)

    def model(self) -> fl.Model:
        rate, beta, alpha = float(self.rate), float(self.beta), float(self.alpha)
        rules: dict[str, Any] = {name: float(value) for name, value in self.rules.items()}
        return fl.Model(self.vehicles, self.lanes, rate, beta=beta, alpha=alpha, **rules)

    def lane_mode(self) -> tuple[Number, Number]:
        """Mode k of the difference between two lanes' traffic, and of that between their flows."""
        size = mp.sqrt(8 * self.vehicles) * mp.pi
        terms = [sign * mp.expj(-self.k * position) / size for position, sign, _ in self.traffic]
        return mp.fsum(terms), mp.fdot(terms, [speed for *_, speed in self.traffic])

    def coefficient(self, k: int) -> Number:
        """K_k, which the first derivation checks by quadrature."""
        return self.beta / (2 * mp.pi * mp.mpc(1, -k * self.alpha))

    def value(self, formula: Any, changes: dict[Any, Any] | None = None) -> Any:
        """A formula's value, or a list for a matrix. `changes` overrides symbols and functions."""
        xi = self.fluctuation
        values = {
            notation.N: self.vehicles,
            notation.L: self.lanes,
            notation.lam: self.rate,
            notation.beta: self.beta,
            notation.beta0: self.beta / self.vehicles,
            notation.alpha: self.alpha,
            notation.mu: self.mu,
            notation.k: self.k,
            notation.ell: self.ell,
            notation.M: MODES,
            notation.LAST_TOOTH: TEETH,
            notation.K: self.coefficient,
            notation.Phi: lambda lane, k: self.densities[int(lane)].get(int(k), 0),
            notation.Xi: lambda k: xi[int(k)],
            notation.C: lambda k, ell: xi[int(k)] * mp.conj(xi[int(ell)]),
            range: mp.arange,  # or a quotient of two indices of a sum would be a float
            **{PARAMETERS[name]: value for name, value in self.rules.items()},
            **self.state,
            **(changes or {}),
        }
        needed, function = _compiled(formula)
        return function(*(v if callable(v := values[key]) else mp.mpmathify(v) for key in needed))


@functools.lru_cache(maxsize=256)
def _compiled(formula: Any) -> tuple[list[Any], Callable[..., Any]]:
    formula = formula.xreplace(notation.SHORTHAND)
    symbols = list(formula.free_symbols)
    # Arguments named after these functions stand in for them.
    functions = [notation.K, notation.Phi, notation.Xi, notation.C, range]
    arguments = [*symbols, *(sp.Symbol(f.__name__) for f in functions)]
    body = list(formula) if isinstance(formula, sp.MatrixBase) else formula
    return [*symbols, *functions], sp.lambdify(arguments, body, "mpmath", docstring_limit=0)
