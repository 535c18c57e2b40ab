"""Kernels' integrals and infinite sums over modes, done numerically."""

from __future__ import annotations

import contextlib
import functools
import warnings
from collections.abc import Callable
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from .. import linear
from ..checks import brief
from ..errors import AccuracyWarning, InputError
from ..linear import series
from ..model import Model
from ..model.kernels import Shape, kernel_text, shape_of
from . import symbols

OfIndex = Callable[[np.ndarray], np.ndarray]

_DIGITS = 60  # of each term: a closed form may lose most of them, at long waves or at short ones
_TERMS = 60_000  # at most, which in mpmath take some seconds
_AIM, _PROMISED, _DIVERGENT = 1e-9, 1e-7, 1e-2  # relative errors of a sum
_CANCELLED = 1e-6  # a sum below this share of its first terms is judged against them
_FIRST_TERMS = 8
# At one of these indices, the terms must be below this share of the first. The last suits the
# longest ring, but there a numerical K_k, times k, is mostly rounding.
_FAR, _DECAYED = (2.0**24, 2.0**48), 1e-3
_ROUNDING = 1e-15  # an imaginary part below this share of the real one
#: For each kind of wave, the factor in its argument, and the part of the transform that it takes.
_WAVES = {sp.exp: (sp.I, np.asarray), sp.cos: (1, np.real), sp.sin: (1, np.imag)}


def not_finite(model: Model) -> InputError:
    return InputError(
        f"expression has no finite value at {model}.", "Take its limit with sympy.limit."
    )


def of_the_kernel(part: sp.Expr, index: sp.Symbol, model: Model) -> OfIndex | None:
    """An integral, or a general K, as a function of the index. None if it is no kernel's."""
    if isinstance(part, sp.Integral):
        return _transform(part, index)
    mode = sp.lambdify(index, part.args[0])
    return lambda k: linear.coefficients(model, np.broadcast_to(mode(k), k.shape))


def _transform(integral: sp.Integral, index: sp.Symbol) -> OfIndex | None:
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
    return fit.area * part(fit.transform(np.broadcast_to(wavenumber(k), k.shape)))


def infinite_sum(total: sp.Sum, numbers: dict[sp.Expr, sp.Expr], model: Model) -> sp.Expr:
    """One over all integers is the symmetric sum, so terms that fall like 1/k may cancel."""
    index, low, high = total.limits[-1]
    if len(total.limits) > 1 or total.function.has(sp.Sum) or total.free_symbols - set(numbers):
        raise InputError(f"expression holds {brief(total)}, but infinite sums cannot be nested.")
    term = _term(total.function, index, numbers, model)
    low, high = low.xreplace(numbers), high.xreplace(numbers)
    directions = [sign for sign, end in ((1, high), (-1, low)) if end == sign * sp.oo]
    origin = next((float(end) for end in (low, high) if end.is_finite), 0.0)

    def terms(steps: np.ndarray) -> np.ndarray:
        values = np.sum([term(origin + sign * steps) for sign in directions], axis=0)
        if not np.isfinite(values).all():
            raise not_finite(model)
        return np.array([values.real, values.imag])

    first = terms(np.zeros(1))[:, 0] / len(directions)
    size = np.abs(terms(np.arange(float(_FIRST_TERMS)))).max()
    for aim in (_AIM, _PROMISED):  # rounding in the terms may put the first out of reach
        (real, imag), error = series.sum_from_one(terms, first, aim, _TERMS, _CANCELLED * size)
        if error < _PROMISED:
            break
    # The windows would give a value to a sum such as 1 − 1 + 1 − ..., which has none.
    far_terms = min(np.abs(terms(far + np.arange(2))).max() for far in _FAR)
    if not error < _DIVERGENT or far_terms > _DECAYED * size > 0:
        raise InputError(
            f"expression holds {brief(total)}, which does not converge within {_TERMS:,} terms "
            f"at {model}. For a slow-down, theory.predict sums many more."
        )
    for note in series.shortfall(error, _PROMISED):
        warnings.warn(note, AccuracyWarning, stacklevel=3)
    return sp.Float(real) + sp.I * sp.Float(imag if abs(imag) > _ROUNDING * abs(real) else 0)


def _term(
    term: sp.Expr, index: sp.Symbol, numbers: dict[sp.Expr, sp.Expr], model: Model
) -> OfIndex:
    """The term as a function of an array of indices."""
    parts = {x: sp.Dummy() for x in term.atoms(sp.Integral, symbols.K)}
    transforms = [of_the_kernel(x.xreplace(numbers), index, model) for x in parts]
    if None in transforms:
        raise InputError(
            f"expression sums {brief(term)}, but an integral in a sum must be a kernel's shape "
            "times a cos, sin or exp(I*q*s), from s = 0."
        )
    plain = term.xreplace(parts | {x: n for x, n in numbers.items() if not x.is_Symbol})
    used = list(plain.free_symbols - {index, *parts.values()})
    arguments = [*used, index, *parts.values()]
    # Sharing common parts would move a division by 0 out of the piece that guards it.
    share_parts = not plain.has(sp.Piecewise)
    with mpmath.workdps(_DIGITS):
        function = functools.partial(
            sp.lambdify(arguments, plain, "mpmath", cse=share_parts, docstring_limit=0),
            *(mpmath.mpmathify(numbers[x].evalf(_DIGITS)) for x in used),
        )

    def values(k: np.ndarray) -> np.ndarray:
        rows = zip(k, *(transform(k) for transform in transforms if transform), strict=True)
        try:
            with mpmath.workdps(_DIGITS):
                return np.array([complex(function(*map(mpmath.mpmathify, row))) for row in rows])
        except ZeroDivisionError:
            return np.full(k.shape, np.nan)

    return values
