"""The SymPy symbols in which results are written.

``s`` is the gap in units of the kernel's length ``alpha``, and ``k`` the mode number. ``beta``,
``rate`` (printed as lambda) and ``vehicles`` (printed as N) are as in :class:`fluctlanes.Model`.
So are the road's parameters, such as ``change_time`` and ``incentive``, each under its own name.

Examples
--------
>>> from fluctlanes.symbolic.symbols import beta, rate, vehicles
>>> beta * rate / vehicles
beta*lambda/N
"""

from typing import Any

import sympy as sp

from ..model import RULES

__all__ = ["alpha", "beta", "k", "rate", "s", "vehicles", *RULES]


class _Rule(sp.Symbol):
    """Typeset as its letter, but never equal to a symbol of the user's that has that letter."""

    def _latex(self, printer: Any) -> str:
        return RULES[self.name].symbol


s = sp.Symbol("s", positive=True)
k = sp.Symbol("k", integer=True)
alpha = sp.Symbol("alpha", positive=True)
beta = sp.Symbol("beta", positive=True)
rate = sp.Symbol("lambda", positive=True)
vehicles = sp.Symbol("N", positive=True, integer=True)

#: The symbol of each attribute of a model.
PARAMETERS = {"alpha": alpha, "beta": beta, "rate": rate, "vehicles": vehicles} | {
    name: _Rule(name, **{"positive" if rule.low >= 0 else "real": True})
    for name, rule in RULES.items()
}


def __getattr__(name: str) -> sp.Symbol:
    if name not in RULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return PARAMETERS[name]


def __dir__() -> list[str]:
    return __all__
