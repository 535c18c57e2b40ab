"""Itô's equations for covariances, term by term, and how they are written out and typeset.

For amplitudes that obey dξ = A ξ dt + noise, whose covariance in a unit of time is B,

    d⟨ξ_a conj(ξ_b)⟩/dt = Σ_c A_ac ⟨ξ_c conj(ξ_b)⟩ + Σ_c conj(A_bc) ⟨ξ_a conj(ξ_c)⟩ + B_ab.

Every symbol in A is real. What is complex is i, and the functions of a mode number, such as K(k).
Each of those has its conjugate at −k, because the kernel is real.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import NamedTuple

import sympy as sp
from sympy.printing.latex import LatexPrinter

from . import display
from .jumps import Mean
from .symbols import K, Subscripted, k

#: What each function of a mode number is, as a formula in k. One may use those that come after it.
Definitions = dict[type[Subscripted], sp.Expr]

_WIDEST = 260  # characters of LaTeX in a line, which is about what a page can show


class Equations(NamedTuple):
    terms: dict[sp.Expr, list[sp.Expr]]  # of each mean's rate of change
    typeset: dict[sp.Symbol, str]  # symbols that have a LaTeX of their own
    named: dict[sp.Symbol, sp.Expr]  # recurring parts, which have a letter only when typeset
    conditions: list[sp.Expr]  # what vanishes wherever the equations hold


def amplitudes(states: int, mode: str, ending: str = "") -> dict[sp.Symbol, str]:
    """A complex symbol for one mode of each state, with its LaTeX."""
    return {sp.Symbol(f"xi_{a}{ending}"): rf"\xi^{{{a}}}_{{{mode}}}" for a in range(states)}


def covariance(first: sp.Expr, second: sp.Expr) -> sp.Expr:
    return Mean(first * sp.conjugate(second))


def covariances(typeset: dict[sp.Symbol, str], drift: sp.Matrix, noise: sp.Matrix) -> Equations:
    """The equation for every pair of these amplitudes."""
    xi = list(typeset)
    indices = range(len(xi))
    conjugated = drift.applyfunc(_conjugate)
    own_factors = _own_factors(list(drift.diagonal()))
    terms = {}
    for a, b in itertools.product(indices, indices):
        own = covariance(xi[a], xi[b])
        found = [own_factors[a, b] * own]
        found += [drift[a, c] * covariance(xi[c], xi[b]) for c in indices if c != a and drift[a, c]]
        found += [
            conjugated[b, c] * covariance(xi[a], xi[c]) for c in indices if c != b and drift[b, c]
        ]
        terms[own] = [term for term in [*found, noise[a, b]] if term != 0]
    return Equations(terms, typeset, named={}, conditions=[])


def _conjugate(value: sp.Expr) -> sp.Expr:
    """SymPy's own would stop at a parameter's square root, which it cannot know to be real."""
    return value.xreplace({sp.I: -sp.I} | {x: sp.conjugate(x) for x in value.atoms(Subscripted)})


def _own_factors(diagonal: list[sp.Expr]) -> sp.Matrix:
    """A_aa + conj(A_bb), with K_k in its real and imaginary parts and like terms cancelled."""
    whole = sp.Tuple(*diagonal)
    if not whole.has(K(k)):
        return sp.Matrix([[a + _conjugate(b) for b in diagonal] for a in diagonal])
    # What is real, and is best not multiplied out, is hidden meanwhile.
    hidden = {x: sp.Dummy() for x in whole.atoms(sp.Function, sp.Pow) if not x.has(K(k))}
    real, imaginary = sp.Dummy(), sp.Dummy()
    shown = {real: sp.re(K(k)), imaginary: sp.im(K(k))} | {v: x for x, v in hidden.items()}
    expanded = [sp.expand(x) for x in whole.xreplace(hidden | {K(k): real + sp.I * imaginary})]

    def gathered(first: sp.Expr, second: sp.Expr) -> sp.Expr:
        total = first + second.xreplace({sp.I: -sp.I})
        factors = total.as_coefficients_dict(real, imaginary, sp.I)
        return sp.Add(*(part * sp.gcd_terms(x) for part, x in factors.items())).xreplace(shown)

    return sp.Matrix([[gathered(a, b) for b in expanded] for a in expanded])


def written_out(equations: Equations, definitions: Definitions) -> dict[sp.Expr, sp.Expr]:
    """Each mean's rate of change, with what is defined or named put in its place."""
    rates = sp.Tuple(*(sp.Add(*terms) for terms in equations.terms.values()))
    for function, formula in definitions.items():
        meanings = {}
        for used in rates.atoms(function):
            (mode,) = used.args
            value, conjugate = formula.xreplace({k: mode}), formula.xreplace({k: -mode})
            meanings[used] = value
            meanings[sp.conjugate(used)] = conjugate
            if rates.has(sp.re(used), sp.im(used)):
                meanings[sp.re(used)] = _tidied((value + conjugate) / 2)
                meanings[sp.im(used)] = _tidied((value - conjugate) / (2 * sp.I))
        rates = rates.xreplace(meanings)
    return dict(zip(equations.terms, rates.xreplace(equations.named), strict=True))


def _tidied(part: sp.Expr) -> sp.Expr:
    return sp.factor(sp.cancel(part)) if part.is_rational_function(k) else part


def latex(equations: Equations, definitions: Definitions) -> str:
    """An ``aligned`` environment, with the functions by their names and their definitions below."""
    printer = LatexPrinter({"symbol_names": equations.typeset, "gothic_re_im": True})
    show = printer.doprint
    lines = []
    for mean, terms in equations.terms.items():
        first, *others = _broken_into_lines(terms, show)
        lines.append(rf"\frac{{d}}{{dt}} {show(mean)} &= {first}")
        lines += [rf"&\quad {line}" for line in others]
    lines += [f"{show(name(k))} &= {show(value)}" for name, value in definitions.items()]
    lines += [f"{show(name)} &= {show(value)}" for name, value in equations.named.items()]
    lines += [f"0 &= {show(condition)}" for condition in equations.conditions]
    return display.lined_up(lines)


def _broken_into_lines(terms: list[sp.Expr], show: Callable[[sp.Expr], str]) -> list[str]:
    lines = [""]
    for term in terms:
        factor, means = term.as_independent(Mean, as_Add=False)
        sign = "+"
        if factor.could_extract_minus_sign():
            sign, factor = "-", -factor
        text = rf"\left({show(factor)}\right)" if factor.is_Add else show(factor)
        if means != 1:  # they go after their factor, and never on top of a fraction
            text = f"{'' if factor == 1 else text} {show(means)}"
        if lines[-1] and len(lines[-1] + text) > _WIDEST:
            lines.append("")
        lines[-1] += f" {sign} {text}"
    lines[0] = lines[0].removeprefix(" +") or "0"
    return [" ".join(line.split()) for line in lines]
