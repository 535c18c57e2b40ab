"""Lets a formula remember the road that it was derived for, without changing it as mathematics.

A formula's lanes and kernel have become plain numbers in it, so nothing in it tells them. An extra
symbol would, but the formula would then no longer equal the same one written by hand. So a formula
is *marked*: it is an instance of a subclass of its own SymPy class, which equals, hashes and prints
as the unmarked one, and which passes its `origins` on to whatever is computed from it.

SymPy's algorithms rebuild an expression from its own classes. Those that are not methods, such as
`sympy.factor`, therefore give the right formula, but may give it unmarked. A formula inside a
function, as in `sympy.exp(formula)`, keeps its mark unless SymPy's cache has the same expression.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import sympy as sp

#: What a formula assumes, as pairs of a keyword of `Model` and its value. A value is a SymPy
#: expression, in which a substitution is made too, or anything else that hashes.
Origin = tuple[tuple[str, Any], ...]
Origins = frozenset[Origin]

_OPERATORS = ("add", "sub", "mul", "truediv", "pow", "matmul")
#: The methods whose results are marked, where a class has them. The last is SymPy's hook for a
#: power, by which `sympy.sqrt` works.
_METHODS = """
    __neg__ __pos__ __abs__ __getitem__ apart as_immutable as_mutable as_numer_denom as_real_imag
    adjoint applyfunc cancel col collect conjugate det diff doit eigenvals equals expand factor
    integrate inv nsimplify powsimp radsimp ratsimp rewrite row simplify solve together trace
    transpose trigsimp _eval_power
"""
_SUBSTITUTIONS = ("subs", "xreplace", "limit", "evalf", "n")
_MATRICES = (sp.Matrix, sp.ImmutableMatrix)
_MARKABLE = (sp.Add, sp.Mul, sp.Pow, sp.Function, sp.Sum, sp.Rational)


def origin(**assumed: Any) -> Origins:
    return frozenset([tuple(assumed.items())])


class Marked:
    """What every marked class adds to its SymPy class."""

    sympy_class: type
    origins: Origins = frozenset()  # empty on any part of a formula that SymPy makes by itself
    _op_priority = 100.0  # above all of SymPy's, so that `beta * formula` comes here

    def __eq__(self, other: object) -> bool:
        return unmarked(self) == unmarked(other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(unmarked(self))

    def __bool__(self) -> bool:
        return bool(unmarked(self))

    def __reduce_ex__(self, protocol: object) -> tuple[Any, ...]:
        return marked, (unmarked(self), self.origins)

    @property
    def func(self) -> type:
        return self.sympy_class

    def _eval_simplify(self, **options: Any) -> Any:
        """SymPy's hook for `sympy.simplify`."""
        return _passed_on(sp.simplify(unmarked(self), **options), origins_of(self))


def marked(formula: Any, origins: Origins) -> Any:
    """The expression or matrix with these origins. A bare symbol belongs to no road."""
    formula = unmarked(formula)
    if not origins:
        return formula
    if isinstance(formula, _MATRICES):
        # The entries are marked too, for when SymPy copies them into a matrix of its own.
        entries = [x if x.is_Number else marked(x, origins) for x in formula.flat()]
        result = _marked_class(_class_of(formula))(*formula.shape, entries)
    elif isinstance(formula, _MARKABLE):
        result = _copy(formula, _marked_class(_class_of(formula)))
    else:
        return formula
    result.origins = origins
    return result


def unmarked(value: Any) -> Any:
    if isinstance(value, _MATRICES):
        kind = value.sympy_class if isinstance(value, Marked) else type(value)
        return kind(*value.shape, [unmarked(x) for x in value.flat()])
    if not isinstance(value, Marked):
        return value
    if isinstance(value, sp.Rational):
        return sp.Rational(value.p, value.q)
    return _copy(value, value.sympy_class)


def origins_of(value: Any) -> Origins:
    """Those of a formula, of the formulas inside an expression, or of a collection of them."""
    own = value.origins if isinstance(value, Marked) else frozenset()
    if isinstance(value, _MATRICES):
        parts = value.flat()
    elif isinstance(value, sp.Basic):
        parts = [] if own else list(value.args)
    elif isinstance(value, Mapping):
        parts = list(value.values())
    else:
        parts = list(value) if isinstance(value, list | tuple) else []
    return own.union(*map(origins_of, parts))


def _class_of(formula: Any) -> type:
    """Numbers such as 0 and 1/2 have classes with one instance each, which must stay so."""
    if isinstance(formula, sp.Rational):
        return sp.Integer if formula.q == 1 else sp.Rational
    return type(formula)


def _copy(formula: sp.Expr, kind: type) -> Any:
    """The same arguments under another class, with no evaluation."""
    result = sp.Expr.__new__(kind, *formula.args)
    if isinstance(formula, sp.Rational):
        result.p = formula.p
        if formula.q != 1:
            result.q = formula.q
    elif not isinstance(formula, sp.Function):
        result.is_commutative = formula.is_commutative
    return result


@functools.cache
def _marked_class(base: type) -> type:
    """It has the name of `base`, by which SymPy sorts terms and finds how to print them."""
    members: dict[str, Any] = {"sympy_class": base, "__module__": __name__}
    for name in _OPERATORS:
        members[f"__{name}__"] = _operator(getattr(operator, name), reflected=False)
        members[f"__r{name}__"] = _operator(getattr(operator, name), reflected=True)
    for name in (*_METHODS.split(), *_SUBSTITUTIONS):
        if hasattr(base, name):
            members[name] = _method(base, name)
    return type(base)(base.__name__, (Marked, base), members)


def _operator(operation: Callable[[Any, Any], Any], reflected: bool) -> Callable[[Any, Any], Any]:
    def method(self: Any, other: Any) -> Any:
        left, right = (other, self) if reflected else (self, other)
        result = operation(unmarked(left), unmarked(right))
        return _passed_on(result, origins_of([self, other]))

    return method


def _method(base: type, name: str) -> Callable[..., Any]:
    @functools.wraps(getattr(base, name))
    def method(self: Any, *args: Any, **options: Any) -> Any:
        given = [list(x) if isinstance(x, Iterator) else unmarked(x) for x in args]
        result = getattr(unmarked(self), name)(*given, **options)
        origins = origins_of([self, args])
        if name in _SUBSTITUTIONS:
            origins = frozenset(_substituted(each, name, given, options) for each in origins)
        return _passed_on(result, origins)

    return method


def _substituted(assumed: Origin, name: str, args: list[Any], options: dict[str, Any]) -> Origin:
    """A number put in place of a parameter of the road, or of the kernel, narrows the road."""

    def substitute(value: Any) -> Any:
        if not isinstance(value, sp.Expr):
            return value
        if name in ("subs", "xreplace"):
            return unmarked(getattr(value, name)(*args, **options))
        if name == "limit":
            return value.subs(*args[:2]) if len(args) > 1 else value
        return value.subs(options.get("subs") or {})

    return tuple((keyword, substitute(value)) for keyword, value in assumed)


def _passed_on(result: Any, origins: Origins) -> Any:
    """Whole numbers stay unmarked, since programs test for them with `is`."""
    if isinstance(result, list | tuple):
        return type(result)(_passed_on(item, origins) for item in result)
    if isinstance(result, dict):  # of eigenvalues
        return {_passed_on(key, origins): value for key, value in result.items()}
    return result if isinstance(result, sp.Integer) else marked(result, origins)
