"""Checks of the expressions that users pass in."""

from __future__ import annotations

import sympy as sp

from ..checks import brief
from ..errors import InputError


def expression(name: str, value: object) -> sp.Expr:
    """The value as a finite SymPy expression. Text is refused: SymPy would run it as Python."""
    try:
        result = None if isinstance(value, str) else sp.sympify(value, strict=True)
    except sp.SympifyError:
        result = None
    if not isinstance(result, sp.Expr) or result.is_Matrix:
        raise InputError(
            f"{name} is {brief(value)}, but must be a number or a SymPy expression. "
            "Build it from sympy.symbols."
        )
    # Only the limit of a sum or an integral may be infinite.
    outside = result.xreplace({x: sp.Dummy() for x in result.atoms(sp.Sum, sp.Integral)})
    if outside.has(sp.nan, sp.zoo, sp.oo, -sp.oo):
        raise InputError(f"{name} is {brief(value)}, but must be finite.")
    return result


def symbol(name: str, value: object) -> sp.Symbol:
    if not isinstance(value, sp.Symbol):
        raise InputError(
            f"{name} is {brief(value)}, but must be a SymPy symbol. Make one with sympy.Symbol."
        )
    return value


def exact(value: sp.Expr) -> sp.Expr:
    """Floats as the decimals that they print as, so that equal roots are seen to be equal."""
    return value.xreplace({x: sp.Rational(str(x)) for x in value.atoms(sp.Float)})


def items(name: str, value: object, what: str) -> list[object]:
    """The entries of a list, tuple, array or matrix that is not empty."""
    try:
        result = [] if isinstance(value, str) else list(value)  # type: ignore[call-overload]
    except TypeError:
        result = []
    if not result:
        raise InputError(f"{name} is {brief(value)}, but must be a list of {what}.")
    return result
