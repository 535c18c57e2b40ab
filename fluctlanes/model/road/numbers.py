"""The numbers of a declared road: what each may be, and its value at a model's parameters."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ... import checks
from ...errors import InputError
from ..kernels import expression, trees
from .parts import Parts

#: What each key may be. The limits are those that the built-in road can reach, or wider.
RANGES = {
    "free_speed": (-1e4, 1e4),
    "size": (0.0, 1e3),
    "share": (0.0, 1.0),
    "rate": (0.0, 1e31),
    "incentive": (-1e6, 1e6),
}
_SLOWEST = 1e-50  # of the rates that are not 0; products of slower ones would underflow
_ROUNDING = 1e-12  # by which shares may add up to more than 1


def names_in(number: float | str) -> list[str]:
    """The parameters that a number or an expression uses."""
    return trees.names(expression.formula(number)) if isinstance(number, str) else []


def value(number: float | str, key: str, where: str, parameters: Mapping[str, float]) -> float:
    """The checked value of a state's or a move's number."""
    found, origin = number, ""
    if isinstance(number, str):
        table = {**trees.NUMPY, "name": lambda name: np.float64(parameters[name])}
        with np.errstate(all="ignore"):
            found = float(trees.fold(expression.formula(number), math.nan, table))
        used = ", ".join(f"{name} = {parameters[name]:g}" for name in names_in(number))
        origin = f"{number!r}, which with {used} is " if used else f"{number!r}, which is "
    assert not isinstance(found, str)
    low, high = RANGES[key]
    if not low <= found <= high or (key == "rate" and 0 < found < _SLOWEST):
        allowed = f"0, or from {_SLOWEST:g}" if key == "rate" else f"from {low:g}"
        causes = " or ".join(names_in(number))
        raise InputError(
            f"The {key} of {where} is {origin}{found:g}, but must be {allowed} to {high:g}.",
            f"Give {causes} another value, or change the expression." if causes else "Change it.",
        )
    return found + 0.0


def evaluated(parts: Parts, parameters: Mapping[str, float]) -> Parts:
    """The road in checked floats."""
    found = parts.evaluated(lambda number, key, where: value(number, key, where, parameters))
    check_shares({state.name: state.share for state in found.states if state.share is not None})
    return found


def check_shares(shares: Mapping[str, Any]) -> None:
    if sum(shares.values()) > 1 + _ROUNDING:
        listed = ", ".join(
            f"{share:g} on state {checks.brief(name)}" for name, share in shares.items()
        )
        raise InputError(
            f"The shares add up to {sum(shares.values()):g} ({listed}), which is more than 1.",
            "Lower them: the class that has no share takes the rest.",
        )
