"""A result, and the three ways in which it is checked."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import mpmath as mp
import numpy as np
import sympy as sp

from .algebra import Unproved, vanishes
from .notation import SHORTHAND, L
from .points import WORKING_DIGITS, Point
from .random_points import draw

DIGITS = 30
SEEDS = (1, 2, 3)


@dataclasses.dataclass(frozen=True)
class Code:
    """Where the package implements a result, and how to compare the two."""

    name: str
    run: Callable[[Point], Any]
    #: What the formula predicts for `run`, where that is not simply its value.
    predict: Callable[[Any, Point], Any] = lambda formula, point: point.value(formula)
    tolerance: float = 1e-9


@dataclasses.dataclass(frozen=True)
class Result:
    """A formula as the manual states it, and three routes to the same thing that do not use it."""

    title: str
    left: str  # the left-hand side, as LaTeX
    formula: Any  # a SymPy expression or immutable matrix
    derive: Callable[[], Any]  # from earlier results; its docstring is the manual's text
    numerical: Callable[[Point], Any]  # with mpmath
    code: Code | None  # None for a step that the package has no use for
    where: dict[sp.Symbol, sp.Expr] = dataclasses.field(default_factory=dict)
    given: dict[sp.Symbol, sp.Expr] = dataclasses.field(default_factory=dict)  # an earlier `where`
    paper: str = ""  # the same equation in the preprint, by its number there
    lanes: int | None = None  # None for any number
    rules: tuple[str, ...] = ()  # the road's parameters that are not 0

    @property
    def full(self) -> Any:
        """The formula with the symbols of `where` and `given` written out."""
        return written_out(self.formula, self.where | self.given)


class Outcome(NamedTuple):
    held: bool
    detail: str


def written_out(formula: Any, meanings: dict[sp.Symbol, sp.Expr]) -> Any:
    for symbol, meaning in meanings.items():  # in turn, since one may use the next
        formula = formula.xreplace({symbol: meaning})
    return formula


def in_parameters(formula: Any, lanes: int | None = None) -> Any:
    """The formula without the shorthands n, m and c, and for this number of lanes."""
    formula = formula.xreplace(SHORTHAND)
    return formula.xreplace({L: sp.Integer(lanes)}) if lanes else formula


def check_symbolically(result: Result) -> Outcome:
    try:
        derived = result.derive()
    except Unproved as error:
        return Outcome(False, str(error))
    given = {symbol: meaning for symbol, meaning in result.given.items() if not derived.has(symbol)}
    stated = written_out(result.formula, result.where | given)
    if vanishes(in_parameters(derived - stated, result.lanes)):
        return Outcome(True, "the difference reduces to 0")
    return Outcome(False, f"the derivation gives {derived}")


def check_numerically(result: Result) -> Outcome:
    return _compare(result, lambda f, point: point.value(f), result.numerical, 10.0**-DIGITS)


def check_code(result: Result) -> Outcome:
    if result.code is None:
        return Outcome(False, "the package has no counterpart")
    return _compare(result, result.code.predict, result.code.run, result.code.tolerance)


def _compare(
    result: Result,
    predict: Callable[[Any, Point], Any],
    measure: Callable[[Point], Any],
    tolerance: float,
) -> Outcome:
    with mp.workdps(WORKING_DIGITS):
        for seed in SEEDS:
            point = draw(seed, result.lanes, result.rules)
            error = distance(predict(result.full, point), measure(point))
            if not error <= tolerance:
                size = mp.nstr(error, 3)
                return Outcome(False, f"off by {size} at seed {seed}; {tolerance:g} is allowed")
    return Outcome(True, f"within {tolerance:g} at {len(SEEDS)} points")


def distance(predicted: Any, measured: Any) -> Any:
    """The largest difference, relative to the largest prediction unless that is 0."""
    first, second = (
        [mp.mpmathify(z) for z in np.array(values, object).ravel()]
        for values in (predicted, measured)
    )
    if len(first) != len(second) or not all(map(mp.isfinite, first + second)):
        return mp.inf
    worst = max(abs(a - b) for a, b in zip(first, second, strict=True))
    return worst / (max(map(abs, first)) or 1)
