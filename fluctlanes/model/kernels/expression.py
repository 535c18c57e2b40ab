"""The expressions that a user types: a kernel in s, a density in x, or a formula in parameters."""

from __future__ import annotations

import contextlib
import functools
import re
import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ...checks import brief, suggestion
from ...errors import AccuracyWarning, InputError
from . import syntax
from .syntax import MAX_LENGTH, Refusal
from .trees import LEAVES, NUMPY, Operations, Tree, evaluate, fold, names

NAMED = {
    "exponential": "exp(-s)",
    "gaussian": "exp(-s**2/2)",
    "triangular": "Piecewise((1 - s, s < 1), (0, True))",
}


def kernel_text(kernel: object) -> str:
    """The text of a kernel given as a name, as text or as a SymPy expression."""
    sympy = sys.modules.get("sympy")
    if sympy is not None and isinstance(kernel, sympy.Basic):
        # As text, a symbol named e or pi would be read as the constant.
        if others := sorted({str(symbol) for symbol in kernel.free_symbols} - {"s"}):
            reason = f"the name {others[0]!r} is unknown. Its only symbol must be named s"
            raise Refusal(reason).about(str(kernel))
        kernel = str(kernel)
    if not isinstance(kernel, str):
        raise InputError(
            f"kernel is {brief(kernel)}, but must be one of {', '.join(NAMED)}, "
            "or an expression in s as text or SymPy, such as '(1+s)**-4'."
        )
    text = one_line(kernel)
    return text.lower() if text.lower() in NAMED else text


def one_line(text: str) -> str:
    """The lines joined, without their remarks. A remark runs from a # to the end of its line."""
    kept = []
    for line in text.splitlines():
        code, _, remark = line.partition("#")
        kept += code.split()
        if term := _term_in(remark):
            warnings.warn(
                f"{brief(term)} comes after a #, so it is left out as part of a remark. If it "
                "belongs to the expression, put it on a line of its own.",
                AccuracyWarning,
                stacklevel=2,
            )
    return " ".join(kept)


def _term_in(remark: str) -> str | None:
    """An ending such as "+ exp(-s/4)", which shows that a line break may have been lost."""
    for part in remark[:MAX_LENGTH].split("#"):
        for sign in re.finditer(r"(?:\s|\\n)([-+*/])", part):
            term = part[sign.start(1) :].strip()
            with contextlib.suppress(Refusal):
                if re.search(r"\b[sxSX]\b", term) and _tree(_x_as_s(f"1 {term}")):
                    return term
    return None


def _x_as_s(text: str) -> str:
    return re.sub(r"\b[xX]\b", "s", text)


def build(text: str, s: Any, table: Operations = NUMPY) -> Any:
    """The expression's value at `s`, with each operation taken from `table`."""
    return fold(parse(NAMED.get(text, text)), s, table)


def function_of_x(text: str) -> Callable[[np.ndarray], np.ndarray]:
    """The same language for a density on the road, with x in place of s."""
    try:
        tree = _tree(_x_as_s(one_line(text)))
    except Refusal as refusal:
        raise refusal.about(text, "The density", " (x is read as s)") from None
    return functools.partial(evaluate, tree)


@functools.lru_cache(maxsize=64)
def parse(text: str) -> Tree:
    try:
        return _tree(one_line(text))
    except Refusal as refusal:
        raise refusal.about(text) from None


@functools.lru_cache(maxsize=4096)
def formula(text: str) -> Tree:
    """An expression in named parameters, and not in s. A table's "name" gives their values."""
    return syntax.with_checked_powers(_s_as_name(syntax.read(text, "2 * rate or 0.15")))


def _s_as_name(tree: Tree) -> Tree:
    if tree == ("s",):
        return ("name", "s")
    return tree if tree[0] in LEAVES else (tree[0], *map(_s_as_name, tree[1:]))


def _tree(text: str) -> Tree:
    """An expression in s alone."""
    tree = syntax.read(text, "(1+s)*exp(-2*s)")
    for name in names(tree):
        raise Refusal(
            f"the name {brief(name)} is unknown.{suggestion(name, NAMED)} Give one of "
            f"{', '.join(NAMED)}, or an expression in s, pi and E"
        )
    return syntax.with_checked_powers(tree)
