"""Kernel shapes as SymPy expressions, and their Fourier coefficients."""

from __future__ import annotations

import contextlib
import functools
import operator

import mpmath
import numpy as np
import sympy as sp

from .. import checks
from ..errors import InputError
from ..model.kernels import kernel_text, shape_of
from ..model.kernels.expression import build
from ..model.kernels.trees import Operations
from . import inputs, origins
from .symbols import alpha, beta, k, rate, s, vehicles

#: The wavenumber in units of 1/alpha. It is not 0 here, where a closed form may read 0/0.
q = sp.Symbol("q", positive=True)

_SAME_NAME = "exp log sqrt sin cos tan sinh cosh tanh atan sech erf erfc sign"
SYMPY: Operations = {
    **{name: getattr(sp, name) for name in _SAME_NAME.split()},
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "pow", "neg")},
    **{name: getattr(operator, name) for name in ("lt", "le", "gt", "ge")},
    "div": operator.truediv,
    "number": lambda value: sp.Rational(repr(value)),
    "pi": lambda: sp.pi,
    "E": lambda: sp.E,
    "true": lambda: sp.true,
    "abs": sp.Abs,
    "heaviside": sp.Heaviside,
    "min": sp.Min,
    "max": sp.Max,
    "and": sp.And,
    "or": sp.Or,
    "not": sp.Not,
    "where": lambda test, yes, no: sp.Piecewise((yes, test), (no, True)),
}


class Integral(sp.Integral):
    """SymPy would learn a number's sign by quadrature, which takes minutes across a corner."""

    is_number = False

    def _eval_evalf(self, prec: int) -> sp.Expr:
        return sp.Integral(*self.args).evalf(mpmath.libmp.prec_to_dps(prec) + 1)


def fourier_coefficient(
    kernel: str | sp.Expr = "exponential", *, periodised: bool = True
) -> sp.Expr:
    """The Fourier coefficient K_k of a kernel, scaled to area beta.

    Parameters
    ----------
    kernel : str or sympy.Expr
        A shape's name, or an expression in ``s``, as :class:`fluctlanes.Model` takes. A SymPy
        expression may also hold parameters of your own, declared positive.
    periodised : bool
        Count the vehicles ahead on every lap, as the solvers do. If False, cut the kernel off
        after one lap.

    Returns
    -------
    sympy.Expr
        An expression in ``k``, ``alpha`` and ``beta`` of :mod:`fluctlanes.symbolic.symbols`.
        It holds an ``Integral`` if SymPy finds no closed form.

    Examples
    --------
    >>> fl.symbolic.fourier_coefficient("exponential")
    beta/(2*pi*(-I*alpha*k + 1))
    """
    shape = read_shape(kernel)
    if checks.flag("periodised", periodised):
        general, at_zero = transform(shape), sp.S.One
    else:
        lap = 2 * sp.pi / alpha
        general, at_zero = transform(shape, lap), _laplace(shape, sp.S.Zero, lap) / _area(shape)
    value = general.subs(q, k * alpha)
    if not value.has(sp.Integral):
        # k is whole, so a lap's phase exp(2 pi i k) is 1.
        value = value.replace(sp.exp, lambda x: sp.expand_power_exp(sp.exp(sp.expand(x))))
        if value.subs(k, 0).has(sp.nan, sp.zoo, sp.oo, -sp.oo):
            value = sp.Piecewise((at_zero, sp.Eq(k, 0)), (value, True))
    return origins.marked(beta / (2 * sp.pi) * value, origins.origin(kernel=shape))


def read_shape(kernel: object) -> sp.Expr:
    """The kernel's shape as an expression in s, not yet of unit area."""
    if not isinstance(kernel, sp.Expr) or {x.name for x in kernel.free_symbols} <= {"s"}:
        text = kernel_text(kernel)
        shape_of(text)  # refuses what a Model would: negative, unbounded, or of infinite area
        return build(text, s, SYMPY)
    shape = inputs.exact(inputs.expression("kernel", kernel))
    shape = shape.xreplace({x: s for x in shape.free_symbols if x.name == "s"})
    reserved = [x.name for x in (k, q, alpha, beta, rate, vehicles)]
    parameters = shape.free_symbols - {s}
    for x in parameters:
        if not x.is_positive or x.name in reserved:
            raise InputError(
                f"kernel {checks.brief(kernel)} holds the symbol {x}, but the gap must be named s, "
                f"and a parameter must be positive and not named {', '.join(reserved)}. "
                "Make one with sympy.Symbol('a', positive=True)."
            )
    # A family of shapes need not be a kernel for all values of its parameters, but must for some.
    for value in (sp.Rational(1, 3), sp.Integer(3)):
        with contextlib.suppress(InputError):
            shape_of(kernel_text(shape.subs(dict.fromkeys(parameters, value))))
            return shape
    shape_of(kernel_text(shape.subs(dict.fromkeys(parameters, 1))))
    return shape


@functools.lru_cache(maxsize=32)
def transform(shape: sp.Expr, end: sp.Expr = sp.oo) -> sp.Expr:
    """The integral of f(s) exp(iqs) from 0 to the end, for the shape scaled to unit area."""
    # SymPy is far better at a real, decaying exponential, and the result continues analytically.
    p = sp.Dummy("p", positive=True)
    closed = _laplace(shape, p, end) / _area(shape)
    if closed.is_rational_function(p):
        closed = sp.factor(closed)
    closed = closed.subs(p, -sp.I * q).replace(sp.erfc, lambda x: 1 - sp.erf(x))
    closed = closed.replace(
        sp.erf, lambda x: sp.I * sp.erfi(x / sp.I) if x.is_imaginary else sp.erf(x)
    )
    if shape.free_symbols != {s} or closed.has(sp.Integral) or _is_right(closed, shape, end):
        return closed
    waves = Integral(shape * sp.exp(sp.I * q * s), (s, 0, end))
    return waves / Integral(shape, (s, 0, sp.oo))


def _is_right(closed: sp.Expr, shape: sp.Expr, end: sp.Expr) -> bool:
    """Check by quadrature: SymPy's special functions are now and then on the wrong branch."""
    numerical = shape_of(kernel_text(shape))
    for wave, length in [(sp.Rational(3, 7), 11), (sp.Rational(17, 5), 2)]:
        value = closed.subs({q: wave, alpha: length}).evalf(20)
        if end == sp.oo:
            expected = numerical.transform(float(wave))
        else:
            lap = float(end.subs(alpha, length))
            edges = np.append(numerical.edges[numerical.edges < lap], lap)
            nodes, weights = np.polynomial.legendre.leggauss(32)
            half = np.diff(edges)[:, None] / 2
            gaps = edges[:-1, None] + half * (nodes + 1)
            terms = numerical.value(gaps) * np.exp(1j * float(wave) * gaps)
            expected = (half * weights * terms).sum()
        if not (value.is_finite and abs(complex(value) - expected) < 1e-7):
            return False
    return True


@functools.lru_cache(maxsize=32)
def _area(shape: sp.Expr) -> sp.Expr:
    return _laplace(shape, sp.S.Zero, sp.oo)


def _laplace(shape: sp.Expr, p: sp.Expr, end: sp.Expr) -> sp.Expr:
    """The integral of the shape times exp(-ps) from 0 to the end, closed if SymPy can."""
    integral = Integral(shape * sp.exp(-p * s), (s, 0, end))
    shape = shape.replace(
        lambda x: x.is_Pow and x.base.is_positive and not x.base.has(s) and x.exp.has(s),
        lambda x: sp.exp(x.exp * sp.log(x.base)),
    )
    if shape.has(sp.Abs, sp.Min, sp.Max, sp.Heaviside, sp.sign):
        shape = sp.piecewise_fold(shape.rewrite(sp.Piecewise))
    parts = [sp.powsimp(x * sp.exp(-p * s)) for x in sp.Add.make_args(sp.expand_mul(shape))]
    # Over all s > 0, the tables of Meijer G-functions answer or give up in seconds. Between other
    # limits SymPy may search without end, so it is asked only where an antiderivative is certain.
    options = {"meijerg": True} if end == sp.oo and not shape.has(sp.Piecewise) else {}
    if not options and not _has_antiderivative(shape):
        return integral
    try:
        result = sp.Add(*(sp.integrate(part, (s, 0, end), **options) for part in parts))
    except (NotImplementedError, sp.PolynomialError):
        return integral
    return integral if result.has(sp.Integral, sp.meijerg, sp.nan) else result


def _has_antiderivative(shape: sp.Expr) -> bool:
    """Whether each piece is made of polynomials, waves, exponentials and Gaussians."""
    if not shape.has(s) or shape == s:
        return True
    if shape.is_Add or shape.is_Mul:
        return all(map(_has_antiderivative, shape.args))
    if shape.is_Pow:
        return bool(shape.exp.is_Integer and shape.exp > 0) and _has_antiderivative(shape.base)
    if isinstance(shape, sp.Piecewise):
        return all(_has_antiderivative(piece) for piece, _ in shape.args)
    highest = {sp.exp: 2, sp.sin: 1, sp.cos: 1}.get(shape.func, 0)
    return bool(shape.args[0].is_polynomial(s) and sp.degree(shape.args[0], s) <= highest > 0)
