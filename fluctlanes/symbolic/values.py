"""The numerical value of a symbolic result, with its sums and integrals."""

from __future__ import annotations

import contextlib
import functools
import warnings
from collections.abc import Callable
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from ..checks import brief
from ..errors import AccuracyWarning, InputError, UnstableError
from ..linear import series
from ..model import Model, check_model, road
from ..model.kernels import Shape, kernel_text, shape_of
from . import inputs, matching, origins, symbols
from .roads import Share

Numbers = dict[sp.Expr, sp.Expr]
_DIGITS = 60  # of each term: a closed form may lose most of them, at long waves or at short ones
_TERMS = 60_000
_WAVES = {sp.exp: (sp.I, np.asarray), sp.cos: (1, np.real), sp.sin: (1, np.imag)}


def evaluate(expression: Any, model: Model) -> Any:
    """The value of a result at a model's parameters.

    Parameters
    ----------
    expression : sympy.Expr, or a list or matrix of them
        In the symbols of :mod:`fluctlanes.symbolic.symbols`, with a number in place of ``k``.
        Sums over modes and kernels' integrals are done numerically, to about 1 part in 10⁷.
    model : Model
        Gives the symbols' numbers. A formula remembers the lanes, kernel and road that it was
        derived for, and warns if the model's differ. A model is refused if it sets a parameter of
        the road, such as ``change_time``, that the expression neither holds nor was derived with.

    Returns
    -------
    float, complex or numpy.ndarray
        Real unless a value has an imaginary part.

    Examples
    --------
    >>> side, middle, _ = fl.symbolic.lane_slowdown("exponential", lanes=3)
    >>> round(fl.symbolic.evaluate(middle - side, fl.Model(600, 3, beta=8)), 5)
    0.01737
    >>> model = fl.Model(kernel="gaussian")
    >>> fl.symbolic.evaluate(fl.symbolic.lane_slowdown("gaussian"), model).round(7)
    array([0.0618826, 0.0618826])
    """
    check_model(model)
    several = isinstance(expression, list | tuple | sp.MatrixBase)
    given = inputs.items("expression", expression, "SymPy expressions") if several else [expression]
    entries = sp.Tuple(*(origins.unmarked(inputs.expression("expression", x)) for x in given))
    numbers = _numbers(entries, model)
    doubts = matching.check_road(entries, origins.origins_of(expression), model)
    for total in entries.atoms(sp.Sum):
        if any(limit.has(sp.oo, -sp.oo) for limit in total.limits):
            numbers[total] = _series(total, numbers, model)
    values = [_value(entry.xreplace(numbers), model) for entry in entries]
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=2)
    return np.reshape(values, getattr(expression, "shape", -1)) if several else values[0]


def _numbers(entries: sp.Tuple, model: Model) -> Numbers:
    values = {symbol: getattr(model, name) for name, symbol in symbols.PARAMETERS.items()}
    if unknown := sorted(map(str, entries.free_symbols - set(values))):
        raise InputError(
            f"expression holds {', '.join(unknown)}, but may hold only "
            f"{', '.join(symbols.PARAMETERS)} of fluctlanes.symbolic.symbols. "
            "Substitute numbers for the rest first."
        )
    for share in entries.atoms(Share):
        flow, (state, states) = road.uniform_flow(model), share.args
        if states != flow.shares.size:
            raise InputError(
                f"expression is for a road with {states} states, but {model} has "
                f"{flow.shares.size}. Give the lanes and parameters that it was derived for."
            )
        if not flow.unique:
            raise UnstableError(f"Uniform flow is not unique at {model}, so its shares are not.")
        values[share] = float(flow.shares[int(state)])
    return {x: sp.Rational(repr(value)) for x, value in values.items()}


def _not_finite(model: Model) -> InputError:
    return InputError(
        f"expression has no finite value at {model}. Take its limit with sympy.limit."
    )


def _value(expression: sp.Expr, model: Model) -> float | complex:
    waves = {x: _transform(x, sp.Dummy()) for x in expression.atoms(sp.Integral)}
    known = {x: sp.sympify(complex(f(np.zeros(1))[0])) for x, f in waves.items() if f}
    value = expression.xreplace(known).evalf(40)
    if not value.is_finite:
        raise _not_finite(model)
    number = complex(value)
    return number.real if abs(number.imag) <= 1e-20 * abs(number) else number


def _transform(integral: sp.Integral, index: sp.Symbol) -> Callable[..., np.ndarray] | None:
    """A kernel's shape times a wave, integrated at each value of the index; otherwise None."""
    (gap, *ends), *others = integral.limits
    if others or ends[:1] != [0]:
        return None
    cut = "" if ends[1] == sp.oo else f" * (s < {ends[1]})"
    factors = sp.Mul.make_args(integral.function)
    for wave in [*(x for x in factors if type(x) in _WAVES), sp.cos(0, evaluate=False)]:
        unit, part = _WAVES[type(wave)]
        number = sp.expand(wave.args[0] / (unit * gap))
        if not number.is_real or number.free_symbols - {index}:
            continue
        shape = sp.Mul(*(x for x in factors if x != wave)).xreplace({gap: symbols.s})
        with contextlib.suppress(InputError):
            fit = shape_of(f"({kernel_text(shape)}){cut}")
            return functools.partial(_fitted, fit, sp.lambdify(index, number), part)
    return None


def _fitted(fit: Shape, wavenumber: Any, part: Any, k: np.ndarray) -> np.ndarray:
    return fit.area * part(fit.transform(wavenumber(k) + 0 * k))


def _series(total: sp.Sum, numbers: Numbers, model: Model) -> sp.Expr:
    index, low, high = total.limits[-1]
    if len(total.limits) > 1 or total.function.has(sp.Sum) or total.free_symbols - set(numbers):
        raise InputError(f"expression holds {brief(total)}, but infinite sums cannot be nested.")
    term = _term(total.function, index, numbers)
    low, high = low.xreplace(numbers), high.xreplace(numbers)
    directions = [sign for sign, end in ((1, high), (-1, low)) if end == sign * sp.oo]
    origin = next((float(end) for end in (low, high) if end.is_finite), 0.0)

    def terms(steps: np.ndarray) -> np.ndarray:
        values = np.sum([term(origin + sign * steps) for sign in directions], axis=0)
        if not np.isfinite(values).all():
            raise _not_finite(model)
        return np.array([values.real, values.imag])

    first = terms(np.zeros(1))[:, 0] / len(directions)
    size = np.abs(terms(np.arange(8.0))).max()
    (real, imag), error = series.sum_from_one(terms, first, 1e-9, _TERMS, scale=1e-6 * size)
    # The windows would give a value to a sum such as 1 − 1 + 1 − ..., which has none.
    if not error < 1e-2 or np.abs(terms(2.0**48 + np.arange(2))).max() > 1e-3 * size > 0:
        raise InputError(
            f"expression holds {brief(total)}, which does not converge within {_TERMS:,} terms "
            f"at {model}. For a slow-down, theory.predict sums many more."
        )
    for note in series.shortfall(error, 1e-7):
        warnings.warn(note, AccuracyWarning, stacklevel=3)
    return sp.Float(real) + sp.I * sp.Float(imag if abs(imag) > 1e-15 * abs(real) else 0)


def _term(term: sp.Expr, index: sp.Symbol, numbers: Numbers) -> Callable[..., np.ndarray]:
    """The term as a function of an array of indices."""
    integrals = {x: sp.Dummy() for x in term.atoms(sp.Integral)}
    transforms = [_transform(x.xreplace(numbers), index) for x in integrals]
    if None in transforms:
        raise InputError(
            f"expression sums {brief(term)}, but an integral in a sum must be a kernel's shape "
            "times a cos, sin or exp(I*q*s), from s = 0."
        )
    plain = term.xreplace(integrals)
    used = list(plain.free_symbols - {index, *integrals.values()})
    arguments = [*used, index, *integrals.values()]
    with mpmath.workdps(_DIGITS):
        function = functools.partial(
            sp.lambdify(arguments, plain, "mpmath", cse=True, docstring_limit=0),
            *(mpmath.mpf(numbers[x].p) / numbers[x].q for x in used),
        )

    def values(k: np.ndarray) -> np.ndarray:
        rows = zip(k, *(transform(k) for transform in transforms if transform), strict=True)
        try:
            with mpmath.workdps(_DIGITS):
                return np.array([complex(function(*map(mpmath.mpmathify, row))) for row in rows])
        except ZeroDivisionError:
            return np.full(k.shape, np.nan)

    return values
