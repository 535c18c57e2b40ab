"""An expression as a tree of operations: its value, its parts, and the names that it uses."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

Tree = tuple[Any, ...]  # (operation, *operands); but ("number", value) and ("name", a parameter)
Operations = Mapping[str, Callable[..., Any]]


def _special(name: str) -> Callable[[Any], Any]:
    def function(x: Any) -> Any:
        import scipy.special  # slow to import, and rarely needed

        return getattr(scipy.special, name)(x)

    return function


FUNCTIONS: Operations = {
    **{name: getattr(np, name) for name in "exp log sqrt sin cos tan sinh cosh tanh".split()},  # noqa: SIM905
    "atan": np.arctan,
    "sech": lambda x: 1 / np.cosh(x),
    "erf": _special("erf"),
    "erfc": _special("erfc"),
    "abs": np.abs,
    "sign": np.sign,
    "heaviside": np.heaviside,
}
#: Every operation that `fold` can ask of a table, here with NumPy's meaning.
NUMPY: Operations = {
    **FUNCTIONS,
    "number": np.float64,
    "pi": lambda: np.float64(np.pi),
    "E": lambda: np.float64(math.e),
    "true": lambda: np.True_,
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "pow": operator.pow,
    "neg": operator.neg,
    "min": np.minimum,
    "max": np.maximum,
    "lt": operator.lt,
    "le": operator.le,
    "gt": operator.gt,
    "ge": operator.ge,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
    "where": np.where,
}
LEAVES = ("number", "name")
_COMPARED = ("lt", "le", "gt", "ge")


def evaluate(tree: Tree, s: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.broadcast_to(fold(tree, s), np.shape(s)).astype(float)


def fold(tree: Tree, s: Any, table: Operations = NUMPY) -> Any:
    name, *operands = tree
    if name == "s":
        return s
    if name in LEAVES:
        return table[name](*operands)
    return table[name](*(fold(operand, s, table) for operand in operands))


def _switch(tree: Tree) -> list[Tree]:
    name, *operands = tree
    if name in ("min", "max", *_COMPARED):
        return [("sub", *operands)]
    return operands[:1] if name in ("abs", "sign", "heaviside") else []


def parts(tree: Tree) -> list[Tree]:
    """The expression and those inside it, innermost first; a comparison is also a difference."""
    if len(tree) == 1 or tree[0] in LEAVES:
        return []
    return [*(part for operand in tree[1:] for part in parts(operand)), *_switch(tree), tree]


def switches(tree: Tree) -> list[Tree]:
    """The parts whose changes of sign make a step or a corner by definition."""
    return [switch for part in parts(tree) for switch in _switch(part)]


def names(tree: Tree) -> list[str]:
    """The parameters that it uses."""
    if tree[0] in LEAVES:
        return [tree[1]] if tree[0] == "name" else []
    return list(dict.fromkeys(name for operand in tree[1:] for name in names(operand)))
