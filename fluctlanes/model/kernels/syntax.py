"""Reads an expression's text into a tree, against a whitelist.

The text may come from someone else's file, so Python's parser only splits it up. Nothing is
evaluated but the operations listed in `trees`.
"""

from __future__ import annotations

import ast
import functools
import itertools
import math
import warnings

import numpy as np

from ...checks import brief, suggestion
from ...errors import InputError
from .trees import FUNCTIONS, LEAVES, NUMPY, Tree, fold

MAX_LENGTH = 1000
MAX_DEPTH = 40
MAX_POWER = 1e4  # product of the exponents of nested powers
MAX_NUMBER = 1e100

_ARITHMETIC = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "div", ast.Pow: "pow"}
_COMPARISONS = {ast.Lt: "lt", ast.LtE: "le", ast.Gt: "gt", ast.GtE: "ge"}
_LOGIC = {ast.And: "and", ast.BitAnd: "and", ast.Or: "or", ast.BitOr: "or"}
_CONDITIONS = {*_COMPARISONS.values(), "and", "or", "not", "true"}
_ALIASES = {"piecewise": "Piecewise", "ln": "log"}
_NAMES = {"s": "s", "pi": "pi", "e": "E"}
_CALLS = [*FUNCTIONS, "min", "max", "Piecewise"]
_TYPICAL = np.float64(0.7)  # any value of order 1, at which to judge the size of an exponent
_ZERO: Tree = ("number", 0)


class Refusal(Exception):
    """Why an expression cannot be used; `about` turns it into the user's error."""

    def about(self, text: str, what: str = "kernel", remark: str = "") -> InputError:
        return InputError(f"{what} {brief(text)} cannot be used{remark}: {self}.")


def read(text: str, example: str) -> Tree:
    if len(text) > MAX_LENGTH:
        raise Refusal(f"it has {len(text):,} characters, and the limit is {MAX_LENGTH:,}")
    try:
        with warnings.catch_warnings(action="ignore", category=SyntaxWarning):
            source = ast.parse(text.replace("^", "**").replace("−", "-"), mode="eval")
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        reason = getattr(error, "msg", "it is nested too deeply")
        raise Refusal(
            f"it is not an expression ({reason}); write, for example, {example}"
        ) from None
    return _number(source.body, 0)


def _number(node: ast.expr, depth: int) -> Tree:
    tree = _node(node, depth + 1)
    return ("where", tree, ("number", 1), _ZERO) if tree[0] in _CONDITIONS else tree


def _condition(node: ast.expr, depth: int) -> Tree:
    tree = _node(node, depth + 1)
    if tree[0] not in _CONDITIONS:
        raise Refusal(f"{brief(ast.unparse(node))} is not a condition such as (s < 1)")
    return tree


def _chain(name: str, operands: list[Tree]) -> Tree:
    if len(operands) > MAX_DEPTH:
        raise Refusal(f"{name} has {len(operands)} operands, and the limit is {MAX_DEPTH}")
    return functools.reduce(lambda a, b: (name, a, b), operands)


def _node(node: ast.expr, depth: int) -> Tree:
    if depth > MAX_DEPTH:
        raise Refusal(f"it is nested more than {MAX_DEPTH} operations deep")
    match node:
        case ast.Constant(value=True):
            return ("true",)
        case ast.Constant(value=int() | float() as value):
            if abs(value) > MAX_NUMBER:
                raise Refusal(f"it holds a number above {MAX_NUMBER:g}")
            return ("number", value + 0)
        case ast.Name(id=name) if name.lower() in _NAMES:
            return (_NAMES[name.lower()],)
        case ast.Name(id=name):
            return ("name", name)
        case ast.UnaryOp(op=ast.USub()):
            return ("neg", _number(node.operand, depth))
        case ast.UnaryOp(op=ast.UAdd()):
            return _number(node.operand, depth)
        case ast.UnaryOp():
            return ("not", _condition(node.operand, depth))
        case ast.BinOp(op=ast.Pow(), left=ast.Compare(), right=ast.Compare()):
            raise Refusal("^ is a power, not an exclusive or; join conditions with and, or, not")
        case ast.BinOp(op=op) if type(op) in _ARITHMETIC:
            return (_ARITHMETIC[type(op)], _number(node.left, depth), _number(node.right, depth))
        case ast.BinOp(op=op) if type(op) in _LOGIC:
            return (_LOGIC[type(op)], _condition(node.left, depth), _condition(node.right, depth))
        case ast.BoolOp():
            return _chain(_LOGIC[type(node.op)], [_condition(v, depth) for v in node.values])
        case ast.Compare(ops=ops) if len(ops) <= 2 and all(type(o) in _COMPARISONS for o in ops):
            # A chain repeats its middle term, so it counts as deep: nesting would double the work.
            sides = [
                _number(v, depth + 10 * (len(ops) - 1)) for v in (node.left, *node.comparators)
            ]
            links = [(_COMPARISONS[type(o)], sides[i], sides[i + 1]) for i, o in enumerate(ops)]
            return _chain("and", links)
        case ast.IfExp():
            branches = _number(node.body, depth), _number(node.orelse, depth)
            return ("where", _condition(node.test, depth), *branches)
        case ast.Call(func=ast.Name(id=name), keywords=[]):
            return _call(_ALIASES.get(name.lower(), name.lower()), node.args, depth)
    hint = " (write decimals with a point)" if isinstance(node, ast.Tuple) else ""
    raise Refusal(
        f"{brief(ast.unparse(node))} is not allowed{hint}; use numbers, s, + - * / **, "
        f"< <= > >= and the functions {', '.join(_CALLS)}"
    )


def _call(name: str, arguments: list[ast.expr], depth: int) -> Tree:
    if name not in _CALLS:
        raise Refusal(
            f"the function {brief(name)} is unknown.{suggestion(name, _CALLS)} "
            f"The functions are {', '.join(_CALLS)}"
        )
    if name == "Piecewise":
        tree = _ZERO
        for level, piece in reversed(list(enumerate(arguments, depth))):
            if not (isinstance(piece, ast.Tuple) and len(piece.elts) == 2):
                raise Refusal("Piecewise takes pairs, as in Piecewise((1 - s, s < 1), (0, True))")
            tree = ("where", _condition(piece.elts[1], level), _number(piece.elts[0], level), tree)
        return tree
    operands = [_number(argument, depth) for argument in arguments]
    if _has_decimal_comma(name, arguments):
        raise Refusal(f"the arguments of {name} seem to have a decimal comma; use a point")
    if name in ("min", "max"):
        if len(operands) < 2:
            raise Refusal(f"{name} takes two arguments or more")
        return _chain(name, operands)
    if name == "heaviside" and len(operands) in (1, 2):  # the second is its value at 0
        return (name, *operands, ("number", 0.5))[:3]
    if len(operands) != 1:
        raise Refusal(f"{name} takes one argument, not {len(operands)} (decimals need a point)")
    return (name, *operands)


def _has_decimal_comma(name: str, arguments: list[ast.expr]) -> bool:
    """As in min(s, 1,5) or heaviside(1,5 - s), which make no sense as they are written.

    max(0,1 - s) does make sense, and is taken as it is written.
    """
    is_number = [isinstance(argument, ast.Constant) for argument in arguments]
    touching = any(
        isinstance(first, ast.Constant)
        and type(first.value) is int
        and first.end_col_offset == second.col_offset - 1
        and ast.unparse(second)[0].isdigit()
        for first, second in itertools.pairwise(arguments)
    )
    if name == "heaviside":  # whose second argument is only its value at 0
        return touching and not all(is_number)
    # Of two plain numbers beside a third argument, one can never count.
    return touching and len(arguments) > 2 and sum(is_number) > 1


def with_checked_powers(tree: Tree) -> Tree:
    with np.errstate(all="ignore"):
        _check_powers(tree, 1.0)
    return tree


def _check_powers(tree: Tree, outer: float) -> None:
    """Refuse towers such as 9**9**9, which exact arithmetic would never finish."""
    name, *operands = tree
    if name == "pow":
        base, exponent = operands
        _check_powers(exponent, 1.0)
        size = abs(float(fold(exponent, _TYPICAL, {**NUMPY, "name": lambda name: _TYPICAL})))
        outer *= 1.0 if math.isnan(size) else max(size, 1.0)
        if outer > MAX_POWER:
            raise Refusal(
                f"it has a tower of powers with an exponent of {outer:.3g}, "
                f"and the limit is {MAX_POWER:g}"
            )
        _check_powers(base, outer)
    elif name not in LEAVES:
        for operand in operands:
            _check_powers(operand, outer)
