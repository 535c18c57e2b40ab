"""Exact algebra: the test for zero that makes a check a proof, and steps used more than once."""

from __future__ import annotations

from collections import defaultdict

import sympy as sp
from sympy.polys.matrices import DomainMatrix

from .notation import K, Phi, k, x

_DIGITS = 60
_NOT_ROUNDING = 1e-15  # far above what those digits can lose in these formulas


class Unproved(Exception):
    """A claim that a derivation relies on could not be shown."""


def require(holds: object, claim: str) -> None:
    """Stop a derivation unless SymPy says True; its None, for "cannot tell", stops it too."""
    if holds is not True:
        raise Unproved(f"could not show that {claim}")


def vanishes(difference: sp.Expr | sp.MatrixBase) -> bool:
    """Whether exact rewriting reduces it to 0. True rests on no number, so it is a proof."""
    if isinstance(difference, sp.MatrixBase):
        return all(vanishes(entry) for entry in difference)
    difference = _term_by_term(difference)
    difference = difference.replace(sp.re, lambda z: (z + sp.conjugate(z)) / 2)
    difference = difference.replace(sp.im, lambda z: (z - sp.conjugate(z)) / (2 * sp.I))
    difference = difference.replace(
        lambda e: e.is_Pow and not e.exp.is_Integer, lambda e: sp.factor(e.base) ** e.exp
    )
    difference = difference.replace(
        lambda e: isinstance(e, sp.Function), lambda e: e.func(*map(sp.expand, e.args))
    )
    if difference.has(sp.binomial):
        difference = sp.expand_func(difference.rewrite(sp.gamma))
    return _cancels(difference) or _cancels(_as_powers(difference))


def _term_by_term(value: sp.Expr) -> sp.Expr:
    """Put a general term, marked with its range, in place of each sum in which this is linear."""
    for total in sp.ordered(value.atoms(sp.Sum)):
        factor = value.xreplace({total: (hole := sp.Dummy())}).diff(hole)
        if not factor.has(hole, sp.Sum, *total.variables):
            value = value.xreplace({total: sp.Symbol(str(total.limits)) * total.function})
    return value


def _cancels(value: sp.Expr) -> bool:
    opaque = {f: sp.Dummy() for f in value.atoms(sp.Function, sp.Sum)}
    value = value.xreplace(opaque)
    if _is_plainly_not_zero(value):
        return False
    numerator, denominator = sp.together(value).as_numer_denom()
    return sp.expand(numerator) == 0 and denominator != 0


def _is_plainly_not_zero(value: sp.Expr) -> bool:
    """At one arbitrary point. That only spares multiplying out what cannot cancel."""
    symbols = sp.ordered(value.free_symbols)
    point = {symbol: sp.log(i + 3).evalf(_DIGITS) for i, symbol in enumerate(symbols)}
    number = value.xreplace(point | {sp.pi: sp.pi.evalf(_DIGITS)}).evalf()
    return bool(number.is_finite and abs(complex(number)) > _NOT_ROUNDING)


def _as_powers(value: sp.Expr) -> sp.Expr:
    """Write each exp, tanh, coth and cot through whole powers of a few new symbols."""
    value = value.rewrite([sp.tanh, sp.coth, sp.cot], sp.exp)
    exponents = {e: sp.expand(e.args[0]).as_coefficients_dict() for e in value.atoms(sp.exp)}
    multiples = defaultdict(list)
    for terms in exponents.values():
        for term, multiple in terms.items():
            multiples[term].append(multiple)
    units = {term: (sp.Dummy(), sp.gcd(found)) for term, found in multiples.items()}

    def power(term: sp.Expr, multiple: sp.Expr) -> sp.Expr:
        if term.is_number:
            return sp.exp(multiple * term)
        return units[term][0] ** (multiple / units[term][1])

    return value.xreplace(
        {e: sp.Mul(*(power(*pair) for pair in terms.items())) for e, terms in exponents.items()}
    )


def geometric_sum(term: sp.Expr, index: sp.Symbol, first: int) -> sp.Expr:
    """The sum of the term from index = first to infinity."""
    ratio = sp.powsimp(sp.expand(term.subs(index, index + 1) / term))
    require(not ratio.has(index) and sp.log(ratio).is_negative, "the series is geometric and falls")
    return term.subs(index, first) / (1 - ratio)


def solve_linear(equations: list[sp.Expr], unknowns: list[sp.Symbol]) -> list[sp.Expr]:
    """Without fractions on the way, whose cancelling is slow; only common powers are cancelled."""
    both = sp.Matrix.hstack(*sp.linear_eq_to_matrix(equations, unknowns))
    rows = DomainMatrix.from_Matrix(both).to_field().clear_denoms_rowwise(convert=True)[1]
    tops, bottom = rows[:, :-1].solve_den(rows[:, -1:])
    return [sp.terms_gcd(x) / sp.terms_gcd(rows.domain.to_sympy(bottom)) for x in tops.to_Matrix()]


def root(square: sp.Expr) -> sp.Expr:
    """A square root that stays in one piece when printed."""
    return sp.sqrt(square, evaluate=False)


def density(lane: int) -> sp.Symbol:
    """A lane's density at the point x."""
    return sp.Symbol(f"density_{lane}", positive=True)


def over_ring(integrand: sp.Expr, lanes: int) -> sp.Expr:
    """Integrate over x, using only that density times exp(-ikx) integrates to 2 pi phi_k."""
    total = sp.S.Zero
    for lane in range(lanes):
        for term in sp.Add.make_args(sp.expand(integrand.diff(density(lane)))):
            constant, wave = term.as_independent(x, as_Add=False)
            number = sp.expand(sp.I * wave.diff(x) / wave)
            require(not number.has(x), "each term is a plane wave")
            total += 2 * sp.pi * constant * wave.subs(x, 0) * Phi(lane, number)
    linear = sum(density(lane) * integrand.diff(density(lane)) for lane in range(lanes))
    require(vanishes(integrand - linear), "the integrand is linear in the densities")
    return total


def real_kernel(value: sp.Expr) -> sp.Expr:
    """Use that the kernel is real, so that K(-k) is the conjugate of K(k)."""
    return value.xreplace({K(-k): sp.conjugate(K(k))})
