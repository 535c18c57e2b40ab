"""From a list of jumps to drift and noise, and from those to equations for moments."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import combinations_with_replacement
from typing import Any

import sympy as sp

from ..checks import brief
from ..errors import InputError
from . import display, inputs


class Mean(sp.Function):
    """The expectation of an expression, as :func:`moment_equations` writes it.

    Examples
    --------
    >>> import sympy as sp
    >>> print(sp.latex(fl.symbolic.Mean(sp.Symbol("x") ** 2)))
    \\left\\langle x^{2} \\right\\rangle
    """

    nargs = 1

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        text = rf"\left\langle {printer._print(self.args[0])} \right\rangle"
        return text if exp is None else f"{text}^{{{exp}}}"


def drift_and_noise(
    jumps: Iterable[tuple[sp.Expr, Sequence[sp.Expr]]],
) -> tuple[sp.Matrix, sp.Matrix]:
    """The first two Kramers-Moyal coefficients of a jump process.

    Parameters
    ----------
    jumps : list of (rate, change)
        Each kind of jump: its Poisson rate, and a list of what it adds to each variable.

    Returns
    -------
    drift : sympy.Matrix
        The column ``<dx> / dt``.
    noise : sympy.Matrix
        The covariance ``<dx dx^T> / dt``. Nothing is conjugated: list a complex variable and
        its conjugate as two variables.

    Examples
    --------
    Vehicles hop between two lanes that hold ``a`` and ``b`` of them:

    >>> import sympy as sp
    >>> a, b, r = sp.symbols("a b r")
    >>> drift, noise = fl.symbolic.drift_and_noise([(r * a, [-1, 1]), (r * b, [1, -1])])
    >>> drift[0], noise[0, 1]
    (-a*r + b*r, -a*r - b*r)
    """
    rates, changes = [], []
    for i, jump in enumerate(inputs.items("jumps", jumps, "pairs (rate, change)")):
        if not isinstance(jump, tuple | list) or len(jump) != 2:
            raise InputError(f"jumps[{i}] is {brief(jump)}, but must be a pair (rate, change).")
        rates.append(inputs.expression(f"The rate of jumps[{i}]", jump[0]))
        if rates[i].is_negative:
            raise InputError(f"The rate of jumps[{i}] is {brief(jump[0])}, but must be 0 or more.")
        changes.append(_column(f"The change of jumps[{i}]", jump[1]))
        if len(changes[i]) != len(changes[0]):
            raise InputError(
                f"jumps[{i}] changes {len(changes[i])} variables, but jumps[0] changes "
                f"{len(changes[0])}. Give each jump one entry a variable, with 0 for no change."
            )
    steps = sp.Matrix.hstack(*changes)
    return display.DriftAndNoise((steps * sp.Matrix(rates), steps * sp.diag(*rates) * steps.T))


def moment_equations(
    state: Sequence[sp.Symbol],
    drift: sp.Matrix,
    noise: sp.Matrix,
    moments: Iterable[sp.Expr] | None = None,
) -> dict[sp.Expr, sp.Expr]:
    """The rate of change of moments, by Ito's formula.

    Parameters
    ----------
    state : list of sympy.Symbol
        The variables.
    drift, noise : sympy.Matrix or list
        As :func:`drift_and_noise` returns them.
    moments : list of sympy.Expr, optional
        The functions of the state to average. By default, each variable and each product of two.

    Returns
    -------
    dict
        The time derivative of each :class:`Mean`. Up to second order it is exact for the jump
        process too. No closure is made: a nonlinear drift brings in higher moments.

    Examples
    --------
    Arrivals at rate ``a``, each of which leaves at rate 1, settle to Poisson's moments:

    >>> import sympy as sp
    >>> x, a = sp.symbols("x a")
    >>> drift, noise = fl.symbolic.drift_and_noise([(a, [1]), (x, [-1])])
    >>> equations = fl.symbolic.moment_equations([x], drift, noise)
    >>> sp.solve(list(equations.values()), list(equations))
    {Mean(x): a, Mean(x**2): a**2 + a}
    """
    variables = [
        inputs.symbol("An entry of state", x) for x in inputs.items("state", state, "symbols")
    ]
    size = len(variables)
    if len(set(variables)) < size:
        raise InputError(f"state is {brief(state)}, but must name each variable once.")
    rows = noise.tolist() if isinstance(noise, sp.MatrixBase) else noise
    first = _column("drift", drift)
    second = [_column("A row of noise", row) for row in inputs.items("noise", rows, "rows")]
    if any(len(part) != size for part in (first, second, *second)):
        raise InputError(
            f"state has {size} variables, so drift must have {size} entries "
            f"and noise must be {size} by {size}."
        )
    if moments is None:
        moments = [*variables, *(x * y for x, y in combinations_with_replacement(variables, 2))]
    equations = display.Rates()
    for moment in _column("moments", moments):
        change = sp.S.Zero
        for i, x in enumerate(variables):
            slope = moment.diff(x)
            change += first[i] * slope
            change += sum(second[i][j] * slope.diff(y) for j, y in enumerate(variables)) / 2
        equations[Mean(moment)] = _average(change, variables)
    return equations


def _column(name: str, values: object) -> sp.Matrix:
    entries = inputs.items(name, values, "SymPy expressions")
    return sp.Matrix([inputs.expression(f"{name}, entry {i},", x) for i, x in enumerate(entries)])


def _average(value: sp.Expr, variables: list[sp.Symbol]) -> sp.Expr:
    """The expectation, with constants taken outside and like moments collected."""
    parts: dict[sp.Expr, sp.Expr] = {}
    for term in sp.Add.make_args(sp.expand(value)):
        constant, random = term.as_independent(*variables, as_Add=False)
        parts[random] = parts.get(random, 0) + constant
    return sp.Add(*(c * (Mean(x) if x.has(*variables) else x) for x, c in parts.items()))
