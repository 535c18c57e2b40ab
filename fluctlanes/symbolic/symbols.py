"""The SymPy symbols in which results are written.

``s`` is the gap in units of the kernel's length ``alpha``, and ``k`` the mode number. ``beta``,
``rate`` (printed as lambda) and ``vehicles`` (printed as N) are as in :class:`fluctlanes.Model`.

Examples
--------
>>> from fluctlanes.symbolic.symbols import beta, rate, vehicles
>>> beta * rate / vehicles
beta*lambda/N
"""

import sympy as sp

__all__ = ["alpha", "beta", "k", "rate", "s", "vehicles"]

s = sp.Symbol("s", positive=True)
k = sp.Symbol("k", integer=True)
alpha = sp.Symbol("alpha", positive=True)
beta = sp.Symbol("beta", positive=True)
rate = sp.Symbol("lambda", positive=True)
vehicles = sp.Symbol("N", positive=True, integer=True)
