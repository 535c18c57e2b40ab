"""LaTeX for the manual: SymPy's, with a few habits changed to those of a textbook."""

from __future__ import annotations

import functools
from typing import Any

import sympy as sp
from sympy.printing.latex import LatexPrinter


class _Printer(LatexPrinter):
    def _as_ordered_terms(self, expr: sp.Expr, order: str | None = None) -> list[sp.Expr]:
        """Lead with a positive term, as in 1 - x, and leave long sums to the end."""
        terms = super()._as_ordered_terms(expr, order)
        return sorted(
            terms, key=lambda term: (term.has(sp.Sum), term.as_coeff_Mul()[0].is_negative)
        )

    def _print_Mul(self, expr: sp.Expr) -> str:
        """Set a sum, or a coth, after its factor instead of on top of a fraction."""
        for z in expr.args:
            if sp.conjugate(z, evaluate=False) in expr.args:
                rest = expr / z / sp.conjugate(z)
                return f"{self._print(rest)} |{self._print(z)}|^2"
        last = [x for x in expr.args if isinstance(x, sp.Sum | sp.coth)]
        factor = sp.Mul(*(x for x in expr.args if x not in last))
        if len(last) != 1 or factor.is_Add or factor == -1:
            return super()._print_Mul(expr)
        return f"{self._print(factor)} {self._print(last[0])}"

    def _print_re(self, expr: sp.Expr, exp: str | None = None) -> str:
        return self._do_exponent(rf"\operatorname{{Re}} {self._print(expr.args[0])}", exp)

    def _print_im(self, expr: sp.Expr, exp: str | None = None) -> str:
        inside = self._print(expr.args[0])
        if expr.args[0].is_Mul and not inside.startswith(r"\frac"):
            inside = rf"\left({inside}\right)"
        return self._do_exponent(rf"\operatorname{{Im}} {inside}", exp)


@functools.cache
def latex(formula: Any) -> str:
    text = _Printer({"order": "old"}).doprint(formula)
    return text.replace(r"\frac", r"\dfrac") if formula.is_Matrix else text


def signed_terms(formula: sp.Add) -> list[str]:
    """The terms of a sum as it is printed, each with its sign."""
    terms = _Printer({"order": "old"})._as_ordered_terms(formula)
    return [f"- {latex(-x)}" if x.could_extract_minus_sign() else f"+ {latex(x)}" for x in terms]
