"""Values for every symbol, at which formulas are evaluated with mpmath."""

from __future__ import annotations

import dataclasses
import functools
import random
from collections.abc import Callable
from typing import Any

import mpmath as mp
import sympy as sp

import fluctlanes as fl
from fluctlanes.symbolic.symbols import PARAMETERS

from . import notation, other_roads

WORKING_DIGITS = 40
MODES = 6  # M: the random densities have modes up to here
TEETH = 1  # P: the comb keeps this many teeth on each side of k = 0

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
        rules = {name: float(value) for name, value in self.rules.items()}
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
            notation.P: TEETH,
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


@functools.cache
@mp.workdps(WORKING_DIGITS)
def draw(seed: int, lanes: int | None = None, rules: tuple[str, ...] = ()) -> Point:
    """A random point, with from 2 to 4 lanes unless told, and with these of the road's parameters.

    The ring is short, because on a long one coth is 1 and later laps weigh nothing, and a slip
    in either would pass.
    """
    generator = random.Random(seed)

    def real(low: float, high: float) -> Number:
        return mp.mpf(generator.uniform(low, high))

    def wave(size: float = 1.0) -> Number:
        return mp.mpc(real(-size, size), real(-size, size))

    def lane_density() -> Field:
        # Small ripples keep it positive, as the SDE's noise needs.
        ripples = {j: wave(0.002) for j in range(1, MODES + 1)}
        return {0: real(0.04, 0.08), **ripples, **{-j: mp.conj(z) for j, z in ripples.items()}}

    lanes = lanes or 2 + seed % 3
    n = generator.randint(4, MODES)
    state = {symbol: real(0.1, 1) for symbol in (notation.S, notation.X, notation.u, notation.x)}
    point = Point(
        vehicles=n * lanes,
        lanes=lanes,
        rate=real(0.2, 2),
        beta=real(2, 8),
        alpha=real(0.6, 1.8),
        k=generator.randint(1, 3),
        time=generator.uniform(0.1, 0.6),
        densities=[lane_density() for _ in range(lanes)],
        fluctuation={j: wave() for j in range(-3 * n, 3 * n)},
        state={**state, notation.U: wave(), notation.W: wave(), notation.h: mp.mpf(2) ** -120},
        traffic=[(real(0, 6), generator.choice([1, -1]), real(0, 1)) for _ in range(n * lanes)],
        rules={name: real(0.2, 0.7) for name in rules},
    )
    point.state.update(zip((notation.xi, notation.psi), point.lane_mode(), strict=True))
    point.state.update({notation.t: real(0.1, 0.6), notation.omega: real(-1, 3)})
    point.state[notation.r] = 2 * mp.pi / (3 + seed % 3)
    point.state[notation.S_MODE] = real(0.1, 1)
    if rules:
        point.state.update(
            zip((notation.nu0, notation.nu1), other_roads.shares(point), strict=False)
        )
    return point
