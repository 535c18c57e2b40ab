"""The SymPy symbols in which results are written.

``s`` is the gap in units of the kernel's length ``alpha``, and ``k`` the mode number. ``beta``,
``rate`` (printed as lambda) and ``vehicles`` (printed as N) are as in :class:`fluctlanes.Model`.
So are the road's parameters, such as ``change_time`` and ``incentive``, each under its own name.
A parameter that a road declares is ``sympy.Symbol(name, real=True)``. ``K(k)`` is a Fourier
coefficient of a kernel that is left general, and ``l`` is a second mode number.

Examples
--------
>>> from fluctlanes.symbolic.symbols import beta, rate, vehicles
>>> beta * rate / vehicles
beta*lambda/N
"""

from typing import Any

import sympy as sp

from ..model import RULES

__all__ = ["K", "alpha", "beta", "k", "l", "rate", "s", "vehicles", *RULES]


class _Rule(sp.Symbol):
    """Typeset as its letter, but never equal to a symbol of the user's that has that letter."""

    def _latex(self, printer: Any) -> str:
        return RULES[self.name].symbol


class Subscripted(sp.Function):
    """A function that is typeset with its arguments as indices, which fill its `template`."""

    template = ""

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        text = self.template % tuple(printer._print(index) for index in self.args)
        return text if exp is None else rf"\left({text}\right)^{{{exp}}}"


class K(Subscripted):
    """K(k): a Fourier coefficient of the kernel. K(0), its area over 2π, is real."""

    nargs = 1
    template = "K_{%s}"

    def _eval_is_real(self) -> bool | None:
        return True if self.args[0].is_zero else None

    def _eval_conjugate(self) -> sp.Expr | None:
        return self if self.args[0].is_zero else None


s = sp.Symbol("s", positive=True)
k = sp.Symbol("k", integer=True)
l = sp.Symbol("l", integer=True)  # noqa: E741
alpha = sp.Symbol("alpha", positive=True)
beta = sp.Symbol("beta", positive=True)
rate = sp.Symbol("lambda", positive=True)
vehicles = sp.Symbol("N", positive=True, integer=True)

#: The symbol of each attribute of a model.
PARAMETERS = {"alpha": alpha, "beta": beta, "rate": rate, "vehicles": vehicles} | {
    name: _Rule(name, **{"positive" if rule.low >= 0 else "real": True})
    for name, rule in RULES.items()
}


def of_parameter(name: str) -> sp.Symbol:
    """The symbol for a name in a road's expressions."""
    return PARAMETERS[name] if name in PARAMETERS else sp.Symbol(name, real=True)


def __getattr__(name: str) -> sp.Symbol:
    if name not in RULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return PARAMETERS[name]


def __dir__() -> list[str]:
    return __all__
