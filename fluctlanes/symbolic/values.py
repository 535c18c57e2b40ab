"""The numerical value of a symbolic result."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import sympy as sp

from ..errors import InputError, UnstableError
from ..model import Model, check_model, road
from . import display, inputs, matching, names, origins, quadrature, symbols
from .jumps import Mean
from .names import Numbers
from .roads import Share

_DIGITS = 40  # so that a formula may cancel more than half of them
_ROUNDING = 1e-20  # an imaginary part below this share of the value is what is left of that


def evaluate(expression: Any, model: Model, **numbers: Any) -> Any:
    """The value of a formula at a model's parameters.

    Parameters
    ----------
    expression : sympy.Expr, or a list, matrix or dict of them
        Its symbols may be your own. Each stands for the model's parameter that it is named after,
        such as ``m``, ``lanes``, ``beta0`` or a road's own; ``N``, ``L``, ``lambda`` and ``beta_0``
        serve too. Sums over modes and kernels' integrals are done numerically, to about 1 part
        in 10⁷.
    model : Model
        Gives the symbols' numbers, and a general ``K(k)``. A formula remembers the lanes, kernel
        and road that it was derived for, and warns if the model's differ. A model is refused if its
        road has other states or moves, or if it sets a parameter of the built-in road, such as
        ``change_time``, that the expression neither holds nor was derived with.
    **numbers : float
        For symbols that the model has no number for, by their names, as in ``k=3``.

    Returns
    -------
    float, complex, numpy.ndarray or dict
        Real unless a value has an imaginary part. A :class:`Mean` stays as it is, so equations
        for moments come back with numbers as their coefficients.

    Examples
    --------
    >>> side, middle, _ = fl.symbolic.lane_slowdown("exponential", lanes=3)
    >>> round(fl.symbolic.evaluate(middle - side, fl.Model(600, 3, beta=8)), 5)
    0.01737
    >>> model = fl.Model(kernel="gaussian")
    >>> fl.symbolic.evaluate(fl.symbolic.lane_slowdown("gaussian"), model).round(7)
    array([0.0618826, 0.0618826])
    >>> import sympy as sp
    >>> m, lanes, a = sp.symbols("m lanes a")
    >>> fl.symbolic.evaluate(a * m / lanes, fl.Model(m=4), a=3)
    6.0
    """
    check_model(model)
    entries = sp.Tuple(*map(origins.unmarked, _entries(expression)))
    assumed = [dict(origin) for origin in sorted(origins.origins_of(expression), key=str)]
    matching.require_declaration(assumed, model)

    held = entries.xreplace(dict.fromkeys(entries.atoms(Mean), sp.pi)).free_symbols
    settings = sp.Tuple(*(x for each in assumed for x in each.values() if isinstance(x, sp.Expr)))
    known = names.numbers_of(held | settings.free_symbols, model, numbers)
    names.require_known(held, known, model)
    shares = _shares(entries, model)
    doubts = matching.check_parameters(entries, assumed, model, known)
    known, of_rounding = names.with_whole_vehicles(known, assumed, model)

    entries = _with_own_indices(entries, known)
    known |= shares
    for total in entries.atoms(sp.Sum):
        if any(limit.has(sp.oo, -sp.oo) for limit in total.limits):
            _require_no_means(total)
            known[total] = quadrature.infinite_sum(total, known, model)
    value_of = _evaluator(known, model)
    values = [value_of(entry) for entry in entries]
    for doubt in [*doubts, *of_rounding]:
        warnings.warn(doubt, stacklevel=2)

    if isinstance(expression, Mapping):
        keys = [value_of(key) if isinstance(key, Mean) else key for key in expression]
        kind = display.Rates if isinstance(expression, display.Rates) else dict
        return kind(zip(keys, values, strict=True))
    if isinstance(expression, list | tuple | sp.MatrixBase):
        return np.reshape(values, getattr(expression, "shape", -1))
    return values[0]


def _entries(expression: Any) -> list[sp.Expr]:
    if isinstance(expression, Mapping):
        given = list(expression.values())
    elif isinstance(expression, list | tuple | sp.MatrixBase):
        given = inputs.items("expression", expression, "SymPy expressions")
    else:
        given = [expression]
    return [inputs.expression("expression", entry) for entry in given]


def _shares(entries: sp.Tuple, model: Model) -> Numbers:
    """The numbers for the shares of uniform flow that have no closed form."""
    numbers = {}
    for share in entries.atoms(Share):
        flow = road.uniform_flow(model)
        state, states = share.args
        if states != flow.shares.size:
            raise InputError(
                f"expression is for a road with {states} states, but {model} has "
                f"{flow.shares.size}.",
                "Give the lanes and parameters that it was derived for.",
            )
        if not flow.unique:
            raise UnstableError(f"Uniform flow is not unique at {model}, so its shares are not.")
        numbers[share] = sp.Rational(repr(float(flow.shares[int(state)])))
    return numbers


def _with_own_indices(entries: sp.Tuple, known: Numbers) -> sp.Tuple:
    """A sum's index gets no number, though the same symbol outside the sum does."""

    def renamed(total: sp.Sum) -> sp.Sum:
        shared = [index for index in total.variables if index in known]
        return total.xreplace({x: sp.Dummy(x.name, **x.assumptions0) for x in shared})

    return entries.xreplace({total: renamed(total) for total in entries.atoms(sp.Sum)})


def _require_no_means(total: sp.Sum) -> None:
    if total.has(Mean):
        raise InputError(
            "expression holds an infinite sum of means, which cannot be written out.",
            "Derive the equations with a finite cutoff, or with none.",
        )


def _evaluator(known: Numbers, model: Model) -> Callable[[sp.Expr], Any]:
    """From an expression to a number, or else to one whose only unknowns are means."""

    @functools.cache  # equations for moments repeat their coefficients many times
    def value_of(expression: sp.Expr) -> Any:
        if not expression.has(Mean):
            return _number(expression.xreplace(known), model)
        if isinstance(expression, Mean):
            # Its variables are no parameters, whatever their names. Only their indices may be.
            indexed = expression.atoms(symbols.Subscripted)
            return expression.xreplace({x: x.xreplace(known) for x in indexed})
        if isinstance(expression, sp.Sum):
            return value_of(_term_by_term(expression, known))
        if isinstance(expression, sp.Piecewise):
            holding = [piece for piece, condition in expression.args if condition.xreplace(known)]
            return value_of(holding[0] if holding else sp.nan)
        return sp.expand_mul(expression.func(*map(value_of, expression.args)), deep=False)

    return value_of


def _term_by_term(total: sp.Sum, known: Numbers) -> sp.Expr:
    """A finite sum, written out over its outermost index."""
    *inner, (index, low, high) = total.limits
    term = sp.Sum(total.function, *inner) if inner else total.function
    indices = range(low.xreplace(known), high.xreplace(known) + 1)
    return sp.Add(*(term.subs(index, value) for value in indices))


def _number(expression: sp.Expr, model: Model) -> float | complex:
    # SymPy adds up other finite sums by itself, but knows no numbers for these.
    while sums := [
        total
        for total in expression.atoms(sp.Sum)
        if total.has(sp.Integral, symbols.K) and not total.free_symbols
    ]:
        expression = expression.xreplace({total: _term_by_term(total, {}) for total in sums})
    of_kernel = {}
    for part in expression.atoms(sp.Integral, symbols.K):
        if function := quadrature.of_the_kernel(part, sp.Dummy(), model):
            of_kernel[part] = sp.sympify(complex(function(np.zeros(1))[0]))
    value = expression.xreplace(of_kernel).evalf(_DIGITS)
    if not value.is_finite:
        raise quadrature.not_finite(model)
    number = complex(value)
    return number.real if abs(number.imag) <= _ROUNDING * abs(number) else number
