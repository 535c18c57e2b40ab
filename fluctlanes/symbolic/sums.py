"""Sums of rational functions over all integers, by residues.

pi cot(pi z) has residue 1 at every integer and is bounded on large squares between them, so the
sum of f over the integers is minus the sum of the residues of f(z) pi cot(pi z) at f's poles.
"""

from __future__ import annotations

import mpmath
import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from ..checks import brief
from ..errors import InputError
from . import inputs

Names = dict[sp.Symbol, sp.Expr]
_TIDY_UP_TO = 80  # operations in a residue


class _RootSum(sp.RootSum):
    """SymPy's factors its polynomial after each substitution, and fails on radicals or floats."""

    def __new__(cls, polynomial: sp.Expr, function: sp.Lambda, z: sp.Symbol) -> _RootSum:
        total = sp.Expr.__new__(cls)
        total.poly = sp.PurePoly(polynomial, z, domain="EX")
        total.fun = function
        total.auto = False
        return total

    def _hashable_content(self) -> tuple[sp.Basic, ...]:
        return self.args  # polynomials with such coefficients cannot be sorted

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        if self.free_symbols:
            return None
        with mpmath.workprec(2 * prec + 100):  # the residues may all but cancel
            coefficients = [
                mpmath.mpmathify(c.evalf(mpmath.mp.dps)) for c in self.poly.all_coeffs()
            ]
            roots = mpmath.polyroots(coefficients, maxsteps=2000, extraprec=500)
            terms = [self.fun(root).evalf(mpmath.mp.dps) for root in roots]
            return sp.Add(*terms).evalf(mpmath.libmp.prec_to_dps(prec) + 1)


def mode_sum(expression: sp.Expr, k: sp.Symbol) -> sp.Expr:
    """Sum a rational function over all integers, in closed form.

    Parameters
    ----------
    expression : sympy.Expr
        A ratio of polynomials in `k`. Poles may be repeated or complex, and coefficients may
        hold other symbols. Common factors are cancelled, and floats are read as exact decimals.
    k : sympy.Symbol
        The index of the sum.

    Returns
    -------
    sympy.Expr
        The limit of the sum from -M to M, which exists even if the terms fall only like 1/k.
        Poles that the quadratic formula does not give are left in a ``RootSum``. For values of
        the other symbols that make two poles meet, take the result's limit.

    Raises
    ------
    InputError
        If the function is not rational, the sum diverges, or a pole lies at an integer.

    Examples
    --------
    >>> import sympy as sp
    >>> k, a = sp.Symbol("k"), sp.Symbol("a", positive=True)
    >>> fl.symbolic.mode_sum(1 / (k**2 + a**2), k)
    pi*coth(pi*a)/a
    >>> fl.symbolic.mode_sum(1 / (k + sp.Rational(1, 4)), k)
    pi
    """
    total, names = named_sum(expression, k)
    return total.xreplace(names)


def named_sum(expression: sp.Expr, k: sp.Symbol) -> tuple[sp.Expr, Names]:
    """The sum, with a name for each pair of poles +-i kappa, and what the names stand for."""
    given = inputs.expression("expression", expression)
    z = sp.Dummy("z")
    numerator, factors = _factorise(given, inputs.symbol("k", k), z)
    total, names = sp.S.Zero, {}
    for factor, power in factors.items():
        rest = numerator / sp.Mul(*(f.as_expr() ** p for f, p in factors.items() if f != factor))
        root = sp.Dummy("r")
        residue = _residue(rest, factor, power, root)
        even = all(degree % 2 == 0 for (degree,) in factor.monoms())
        if even and factor.degree() <= 4:
            square = sp.Poly(factor.as_expr().subs(z, sp.I * sp.sqrt(z)), z)
            for value in _roots(square):
                kappa = sp.Dummy("kappa", positive=True)
                pair = residue.subs(root, sp.I * kappa) + residue.subs(root, -sp.I * kappa)
                # Tidying factors polynomials, which can take minutes if they are long or complex.
                real = not residue.has(sp.I) and rest.subs(z, -z) == rest
                if real and sp.count_ops(residue) < _TIDY_UP_TO:
                    pair = _tidy(pair, kappa, square.as_expr().subs(z, kappa**2))
                total -= pair
                names[kappa] = _either_root(value)
        elif factor.degree() <= 2:
            total -= sum(residue.subs(root, value) for value in _roots(factor))
        else:
            total -= _RootSum(factor.as_expr(), sp.Lambda(root, residue), z)
    return total, names


def _factorise(given: sp.Expr, k: sp.Symbol, z: sp.Symbol) -> tuple[sp.Expr, dict[sp.Poly, int]]:
    """The numerator, and the denominator's factors with their powers, if the sum exists."""
    shown = brief(given)
    if any(x != k and x.name == k.name for x in given.atoms(sp.Symbol)):
        raise InputError(
            f"expression {shown} holds a symbol named {k} with other assumptions than the index. "
            "Use one symbol for both."
        )
    function = inputs.exact(given).xreplace({k: z})
    if not function.is_rational_function(z):
        raise InputError(
            f"expression is {shown}, but must be a ratio of polynomials in {k}. "
            "Sum other functions numerically, with mpmath.nsum."
        )
    numerator, denominator = sp.fraction(sp.cancel(function, extension=True))
    if numerator == 0:
        return numerator, {}
    if sp.degree(numerator, z) >= sp.degree(denominator, z):
        raise InputError(
            f"The sum of {shown} diverges: its terms do not tend to 0 as {k} grows. "
            "The denominator must have a higher degree than the numerator."
        )
    # As a polynomial in its parameters too: over general expressions SymPy does not factor.
    constant, parts = sp.Poly(denominator, extension=True).factor_list()
    found = [(part.as_expr(), power) for part, power in parts]
    constant *= sp.Mul(*(f**power for f, power in found if not f.has(z)))
    factors = {sp.Poly(f, z): int(power) for f, power in found if f.has(z)}
    # Factoring misses a root that is repeated, or whole, only through an identity between the
    # coefficients, such as sin**2 + cos**2 = 1. Both are looked for numerically.
    if _has_repeated_root(sp.Mul(*(f.as_expr() for f in factors)), z):
        raise InputError(
            f"expression {shown} has a repeated pole that SymPy cannot factor out. "
            "Simplify its coefficients, or write them as symbols."
        )
    for factor in factors:
        if (pole := _integer_root(factor)) is not None:
            raise InputError(
                f"expression {shown} has a pole at the integer {k} = {pole}, so its sum is "
                "undefined. Move the pole off the integer, or subtract that term first."
            )
    return numerator / constant, factors


def _somewhere(value: sp.Expr, *kept: sp.Symbol) -> sp.Expr:
    """The value with arbitrary numbers in place of its symbols and unknown functions."""
    unknown = sp.ordered(value.atoms(AppliedUndef) | (value.free_symbols - set(kept)))
    return value.xreplace({x: sp.log(sp.prime(i + 2)) for i, x in enumerate(unknown)})


def _vanishes(value: sp.Expr) -> bool:
    """Whether the value's terms cancel to 60 digits at an arbitrary point."""
    terms = [term.evalf(80) for term in sp.Add.make_args(_somewhere(sp.expand(value)))]
    return bool(abs(sp.Add(*terms).expand()) <= 1e-60 * sum(abs(term) for term in terms))


def _has_repeated_root(polynomial: sp.Expr, z: sp.Symbol) -> bool:
    """Whether the discriminant, at an arbitrary point, is 0 or only an effect of rounding."""
    coefficients = sp.Poly(_somewhere(polynomial, z), z).all_coeffs()
    coarse, fine = (
        sp.Poly([inputs.exact(c.evalf(digits)) for c in coefficients], z).discriminant()
        for digits in (100, 200)
    )
    return bool(abs((coarse - fine).evalf()) >= abs(fine.evalf()) / 2)


def _integer_root(factor: sp.Poly) -> sp.Expr | None:
    z = factor.gen
    if factor.degree() == 1 and (root := _roots(factor)[0]).is_integer:
        return root
    numbers = [complex(c) for c in sp.Poly(_somewhere(factor.as_expr(), z), z).all_coeffs()]
    for nearest in {round(x.real) for x in np.roots(numbers) if np.isfinite(x)}:
        if _vanishes(factor.as_expr().subs(z, nearest)):
            return sp.Integer(nearest)
    return None


def _roots(factor: sp.Poly) -> list[sp.Expr]:
    """The roots of a linear or quadratic polynomial."""
    if factor.degree() == 1:
        a, b = factor.all_coeffs()
        return [sp.factor(-b / a)]
    a, b, c = factor.all_coeffs()
    spread = _either_root(b**2 - 4 * a * c)
    return [sp.factor_terms(sign * spread - b) / sp.factor(2 * a) for sign in (1, -1)]


def _either_root(value: sp.Expr) -> sp.Expr:
    """A square root of the value, of whichever sign is simpler."""
    outside, inside = sp.S.One, sp.S.One
    for part in sp.Mul.make_args(sp.factor(value) if value.is_rational_function() else value):
        base, power = part.as_base_exp()
        if power.is_even:
            outside *= base ** (power / 2)
        else:
            inside *= part
    return outside * sp.sqrt(inside)


def _residue(rest: sp.Expr, factor: sp.Poly, power: int, root: sp.Symbol) -> sp.Expr:
    """The residue of pi cot(pi z) rest(z) / factor(z)**power at a root of the factor."""
    z = factor.gen
    # The factor over (z - root), as a Taylor series about the root.
    others = sum(
        factor.as_expr().diff(z, j + 1).subs(z, root) * (z - root) ** j / sp.factorial(j + 1)
        for j in range(factor.degree())
    )
    regular = sp.pi * sp.cot(sp.pi * z) * rest / others**power
    return regular.diff(z, power - 1).subs(z, root) / sp.factorial(power - 1)


def _tidy(pair: sp.Expr, kappa: sp.Symbol, vanishing: sp.Expr) -> sp.Expr:
    """The residues at +-i kappa as a polynomial in coth(pi kappa), with factored coefficients."""
    coth = sp.Dummy()
    powers = sp.Poly(pair.xreplace({sp.coth(sp.pi * kappa): coth}), coth, domain="EX").terms()
    return sum(
        (_shorter(coefficient, kappa, vanishing) * sp.coth(sp.pi * kappa) ** j)
        for (j,), coefficient in powers
    )


def _shorter(value: sp.Expr, kappa: sp.Symbol, vanishing: sp.Expr) -> sp.Expr:
    """The value, or its remainder by a polynomial that vanishes at kappa if that is shorter."""
    numerator, denominator = sp.fraction(sp.cancel(value))
    forms = [value]
    if sp.degree(vanishing, kappa) == 2:
        reduced = sp.rem(numerator, vanishing, kappa) / sp.rem(denominator, vanishing, kappa)
        square = -vanishing.subs(kappa, 0) / vanishing.coeff(kappa, 2)
        forms += [reduced, reduced * kappa**2 / square]
    return min((sp.factor(form) for form in forms), key=sp.count_ops)
